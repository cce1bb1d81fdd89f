"""Who is where, by [groups] and [patches]: labels, populations, contacts and flows. Files are read here."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from surto import limits
from surto.errors import Key, SurtoError
from surto.io.matrices import Numbers, Sheet, plain_label
from surto.model.strata import CONTACTS, Links
from surto.scenario.labels import PLURAL, Labels, check_distinct, check_signs, inline
from surto.scenario.schema import GroupsTable, PatchesTable, PlacesTable

Finder = Callable[[Key, str], Path]
"""The file that the value at a key names."""

_UNRECIPROCATED = 0.25  # of all the contacts


@dataclass
class Places:
    """The groups, or the patches."""

    labels: Labels
    populations: np.ndarray | None
    layers: dict[str, np.ndarray] = field(default_factory=dict)
    flows: Links | None = None
    crowded: SurtoError | None = None
    """What to raise if the flows are commuters: there are more than residents."""
    warnings: list[str] = field(default_factory=list)
    inlined: dict[str, Any] = field(default_factory=dict)
    """The keys of the table as they would be with no file."""


def read_groups(table: GroupsTable, find: Finder) -> Places:
    given, reader = table.contacts, _Reader("group", table, find)
    is_layered = isinstance(given, Mapping) and bool(given) and all(map(_is_matrix, given.values()))
    layers = given if is_layered else {} if given is None else {CONTACTS: given}
    matrices = {
        name: reader.numbers(
            ("groups", "contacts", *[name] * is_layered), each, lambda sheet: sheet.matrix(False)
        )
        for name, each in layers.items()
    }
    found = reader.places(next(iter(matrices.values()), None))
    for name, matrix in matrices.items():
        found.layers[name] = found.labels.square(matrix)
        check_signs(matrix, found.labels.names)
    if layers:
        lists = {name: matrix.tolist() for name, matrix in found.layers.items()}
        found.inlined["contacts"] = lists if is_layered else lists[CONTACTS]
    return found


def read_patches(table: PatchesTable, find: Finder) -> Places:
    reader, key = _Reader("patch", table, find), ("patches", "mobility")
    if table.layout and table.mobility is not None:
        raise SurtoError("the patches have both a layout and a mobility table", key=key, hint="Give one.")
    if table.columns is not None and table.layout != "grid":
        raise SurtoError('patches.columns is for layout = "grid"', key=("patches", "columns"))
    if table.mobility is None:
        found = reader.places(None)
        found.flows = _laid_out(table, len(found.labels)) if table.layout else None
        return found
    flows = reader.numbers(
        key, table.mobility, lambda sheet: sheet.flows(reader.known), table.mobility_columns
    )
    found = reader.places(flows)
    names, size = found.labels.names, len(found.labels)
    if flows.are_flows:
        origins, targets = (found.labels.indices(each, flows.lines, flows) for each in flows.labels)
        amounts, lines = flows.values[:, 0], np.array(flows.lines)
        if repeats := len(origins) - len(np.unique(origins * size + targets)):
            found.warnings.append(
                f"{repeats:,} rows of the mobility table repeat a pair of places, and are added up"
            )
    else:
        matrix = found.labels.square(flows)
        origins, targets = np.nonzero(matrix)
        rows = (
            np.argsort(found.labels.indices(flows.labels[0], flows.lines, flows))
            if flows.labels
            else range(size)
        )
        amounts, lines = matrix[origins, targets], np.array(flows.lines)[rows][origins]
    check_signs(flows, names)
    links = found.flows = Links.of(size, origins, targets, amounts * (origins != targets))
    columns = (links.origins.tolist(), links.targets.tolist(), links.weights.tolist())
    listed = [[names[a], names[b], x] for a, b, x in zip(*columns, strict=True)]
    found.inlined["mobility"] = listed or [[names[0], names[0], 0]]
    if found.populations is not None and (over := links.totals > found.populations * (1 + 1e-9)).any():
        k = int(over.argmax())
        own = np.flatnonzero((origins == k) & (targets != k))
        line = lines[own[(np.cumsum(amounts[own]) > found.populations[k]).argmax()]]
        found.crowded = flows.blame(crowded(names[k], links.totals[k], found.populations[k]), "", int(line))
    return found


def crowded(name: str, commuters: float, residents: float) -> str:
    return f"the patch '{name}' has more commuters ({commuters:,.10g}) than residents ({residents:,.10g})"


def reciprocal(layers: dict[str, np.ndarray], people: np.ndarray) -> dict[str, np.ndarray]:
    """The contacts between two groups become the mean of what each of them reports."""
    each = people[:, None]
    return {
        name: np.divide(each * matrix + (each * matrix).T, 2 * each, matrix.copy(), where=(each * people) > 0)
        for name, matrix in layers.items()
    }


def imbalance(layers: dict[str, np.ndarray], people: np.ndarray) -> list[str]:
    totals = people[:, None] * sum(layers.values()) * (people > 0)
    share = np.abs(totals - totals.T).sum() / max(2 * totals.sum(), 1e-300)
    return [
        f"the contacts are far from reciprocal: {share:.0%} of them are not returned; a row must hold the "
        "contacts of one person of its group, and groups.balance = true evens them out"
    ] * bool(share > _UNRECIPROCATED)


def _is_matrix(given: Any) -> bool:
    rows = list(given.values()) if isinstance(given, Mapping) else given
    return isinstance(given, str) or (
        isinstance(rows, list) and any(isinstance(x, list | Mapping) for x in rows)
    )


def _laid_out(table: PatchesTable, size: int) -> Links:
    here = np.arange(size)
    if table.layout == "complete":
        if size**2 > limits.LINKS:
            cause = f"{size:,} patches that are all joined have too many links; the limit is {limits.LINKS:,}"
            raise SurtoError(cause, key=("patches", "layout"))
        return Links.of(size, *np.nonzero(here[:, None] != here))
    width = table.columns or math.isqrt(size) if table.layout == "grid" else size
    if width < 1 or (table.layout == "grid" and table.columns is None and width**2 != size):
        cause = f"{size:,} patches make no square grid" if width > 0 else "patches.columns must be above 0"
        raise SurtoError(cause, key=("patches", "layout"), hint="Give the grid's width: columns = ...")
    across, down = here[(here % width < width - 1) & (here < size - 1)], here[: max(size - width, 0)]
    first, second = np.append(across, down), np.append(across + 1, down + width)
    if table.layout == "ring" and size > 2:
        first, second = np.append(first, size - 1), np.append(second, 0)
    return Links.of(size, np.append(first, second), np.append(second, first))


class _Reader:
    def __init__(self, kind: str, table: PlacesTable, find: Finder) -> None:
        self._kind, self._table, self._find, self._top = kind, table, find, PLURAL[kind]
        self._people, self._most = None, limits.PATCHES if kind == "patch" else limits.GROUPS
        if table.count is not None and not 1 <= table.count <= self._most:
            cause = f"{self._top}.count must be from 1 to {self._most:,}, not {table.count}"
            raise SurtoError(cause, key=(self._top, "count"))
        if table.populations is not None:
            key, given = (self._top, "populations"), table.populations
            if isinstance(given, int | float):
                given = [given] * (table.count or len(table.labels or "."))
            self._people = self.numbers(key, given, Sheet.populations, table.population_columns, depth=1)

    @property
    def known(self) -> list[str]:
        """Every label that another table might use."""
        columns = [self._table.labels] if self._table.labels else self._people.labels if self._people else []
        size = self._table.count or (len(self._people.values) if self._people else 0)
        return [name for column in columns or [_numbered(size)] for name in column]

    def numbers(
        self, key: Key, given: Any, read: Callable[[Sheet], Numbers], columns: Any = None, depth: int = 2
    ) -> Numbers:
        option = f"{key[1].removesuffix('s')}_columns"
        if isinstance(given, str):
            if columns is not None and len(columns) != depth + 1:
                wanted = (
                    "the labels and the numbers" if depth == 1 else "the origin, the destination and the flow"
                )
                raise SurtoError(f"{option} must name the columns of {wanted}", key=(self._top, option))
            return read(Sheet(self._find(key, given), self._table.decimal, option, columns))
        if columns is not None:
            raise SurtoError(f"{option} is for a file", key=(self._top, option))
        return inline(given, key, depth)

    def places(self, other: Numbers | None) -> Places:
        """`other` is the matrix or the flows, which may show what the labels are."""
        table, people = self._table, self._people
        theirs = [*(other.labels if other else ()), *([other.headings] if other and other.headings else ())]
        theirs = theirs[:2] if other and other.are_flows else theirs[:1]
        wanted = list(dict.fromkeys(name for column in theirs for name in column))
        own = self._own_labels(table.labels or wanted)
        size = len(people.values) if people else table.count or (len(other.values) if other else 0)
        is_numbered = bool(people or table.count) and {*wanted} <= {*_numbered(size)}
        names = table.labels or own or (_numbered(size) if is_numbered or not wanted else wanted)
        if not names:
            hint = f"Give {self._top}.populations, or a count."
            raise SurtoError(
                f"[{self._top}] does not say what {self._top} there are", key=(self._top,), hint=hint
            )
        if len(names) > self._most:
            raise SurtoError(
                f"there are {len(names):,} {self._top}; the limit is {self._most:,}", key=(self._top,)
            )
        for field_name, count in (
            ("count", table.count),
            ("populations", None if own or not people else size),
        ):
            if count not in (None, len(names)):
                cause = f"{self._top}.{field_name} gives {count:,} {self._top}, "
                cause += f"and there are {len(names):,} labels"
                raise SurtoError(cause, key=(self._top, field_name))
        labels = Labels(self._kind, names)
        populations = self._populations(labels, own)
        inlined = {"labels": list(names)} | (
            {} if populations is None else {"populations": populations.tolist()}
        )
        return Places(labels, populations, inlined=inlined)

    def _own_labels(self, wanted: Sequence[str]) -> Sequence[str] | None:
        """The populations' column that the other table uses; or the first that tells their rows apart."""
        people, known = self._people, set(map(plain_label, wanted))
        if not people or not people.labels:
            return None
        own = max(people.labels, key=lambda each: (len(known & {*map(plain_label, each)}), len({*each})))
        check_distinct(own, own, people.lines, people)
        return own

    def _populations(self, labels: Labels, own: Sequence[str] | None) -> np.ndarray | None:
        if not (people := self._people):
            return None
        check_signs(replace(people, labels=[own] if own else []), labels.names)
        found = np.full(len(labels), np.nan)
        found[labels.indices(own or labels.names, people.lines, people)] = people.values[:, 0]
        for k in np.flatnonzero(np.isnan(found))[:1]:
            raise people.blame(f"the {self._kind} '{labels.names[k]}' has no population", "", 0)
        return found


def _numbered(size: int) -> list[str]:
    return [str(k) for k in range(1, size + 1)]
