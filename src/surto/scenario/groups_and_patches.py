"""Reads what [groups] and [patches] have in common: labels and populations, from files or written inline.

`contact_matrix` adds the contacts between groups, and `mobility` the flows between patches.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from surto import limits
from surto.errors import Key, SurtoError
from surto.io.matrices import LabelledNumbers, NumberTable, plain_label
from surto.locale import N_, Message
from surto.model.strata import Links
from surto.scenario.labels import NOUNS, Labels, check_distinct, check_not_negative, read_inline
from surto.scenario.schema import FindFile, PlacesTable


@dataclass
class Places:
    """The groups, or the patches, as they were read. Nothing here depends on a parameter.

    Attributes:
        labels: Their names, in order.
        populations: The number of people in each, if the table gives them.
        inlined: The table's keys as they would be written with no file.
        layers: For groups, each layer of the contact matrix by its name, as [group, group met].
        flows: For patches, the routes between them. Those of a mobility table are weighted by its flows.
        commuter_error: The error to raise if the flows turn out to be commuters, and exceed the residents.
        warnings: Warnings on how the table was read.
    """

    labels: Labels
    populations: np.ndarray | None
    inlined: dict[str, object]
    layers: dict[str, np.ndarray] = field(default_factory=dict)
    flows: Links | None = None
    commuter_error: SurtoError | None = None
    warnings: list[Message] = field(default_factory=list)


class PlacesReader:
    """Reads a [groups] or a [patches] table. `kind` is "group" or "patch"."""

    def __init__(self, kind: str, table: PlacesTable, find_file: FindFile) -> None:
        """Check the table's `count`, and read any populations. A single number applies to every place."""
        self._kind, self._table, self._find_file, self._people = kind, table, find_file, None
        self._name, self._most = ("patches", limits.PATCHES) if kind == "patch" else ("groups", limits.GROUPS)
        if table.count is not None and not 1 <= table.count <= self._most:
            fields = {"table": self._name, "most": self._most, "count": table.count}
            cause = N_("{table}.count must be from 1 to {most:,}, not {count}", **fields)
            raise SurtoError(cause, key=(self._name, "count"))
        if table.populations is not None:
            key, people = (self._name, "populations"), table.populations
            if isinstance(people, int | float):
                people = [people] * (table.count or len(table.labels or ()) or 1)
            self._people = self.numbers(key, people, NumberTable.populations, table.population_columns)

    @property
    def known_labels(self) -> list[str]:
        """The labels that a mobility table may use: those declared, those of the populations, or 1 to n."""
        columns = [self._table.labels] if self._table.labels else self._people.labels if self._people else []
        size = self._table.count or (len(self._people.values) if self._people else 0)
        return [name for column in columns or [_numbered(size)] for name in column]

    def numbers(
        self,
        key: Key,
        value: object,
        read: Callable[[NumberTable], LabelledNumbers],
        columns: list[str] | None = None,
    ) -> LabelledNumbers:
        """Return the populations, contacts or mobility at `key`, such as ("patches", "mobility").

        `value` holds them inline, or names a file. `read` then extracts them from that file, using any
        `columns` that the user chose in `population_columns` or `mobility_columns`.
        """
        option, is_flows = f"{key[1].removesuffix('s')}_columns", key[1] == "mobility"
        if not isinstance(value, str):
            if columns is not None:
                raise SurtoError(N_("{option} is for a file", option=option), key=(self._name, option))
            return read_inline(value, key)
        if columns is not None and len(columns) != (3 if is_flows else 2):
            of_flows = N_(
                "mobility_columns must name the columns of the origin, the destination and the flow"
            )
            of_people = N_("population_columns must name the columns of the labels and the numbers")
            raise SurtoError(of_flows if is_flows else of_people, key=(self._name, option))
        return read(NumberTable(self._find_file(key, value), self._table.decimal, option, columns))

    def places(self, matrix: LabelledNumbers | None) -> Places:
        """Return the labels and the populations. `matrix` holds the contacts or the flows, if there are any.

        The labels are the first of these that exist: the key `labels`, those of the populations, those of the
        matrix, and the numbers from 1. A matrix's labels are those of its rows, or else of its columns; those
        of a list of flows are its origins and destinations. If they are only some of the numbers 1 to n, and
        the populations or `count` give n, all those numbers are the labels.
        """
        table, people, name, plural = self._table, self._people, self._name, NOUNS[self._kind][1]
        sides = [*matrix.labels, matrix.headings or ()][: 1 + matrix.are_flows] if matrix else []
        of_matrix = list(dict.fromkeys(label for side in sides for label in side))
        of_people = self._population_labels(table.labels or of_matrix)
        size = len(people.values) if people else table.count or (len(matrix.values) if matrix else 0)
        is_numbered = bool(people or table.count) and {*of_matrix} <= {*_numbered(size)}
        names = table.labels or of_people or (_numbered(size) if is_numbered or not of_matrix else of_matrix)
        if not names:
            cause = N_("[{table}] does not say what {kind} there are", table=name, kind=plural)
            raise SurtoError(cause, key=(name,), hint=N_("Give {table}.populations, or a count.", table=name))
        fields = {"n": len(names), "kind": plural}
        if len(names) > self._most:
            cause = N_("there are {n:,} {kind}; the limit is {most:,}", most=self._most, **fields)
            raise SurtoError(cause, key=(name,))
        for key, count in (
            ("count", table.count),
            ("populations", size if people and not of_people else None),
        ):
            if count not in (None, len(names)):
                fields |= {"key": f"{name}.{key}", "count": count}
                cause = N_("{key} gives {count:,} {kind}, and there are {n:,} labels", **fields)
                raise SurtoError(cause, key=(name, key))
        labels = Labels(self._kind, names)
        if not people:
            return Places(labels, None, {"labels": list(names)})
        populations = _in_order(people, of_people, labels)
        return Places(labels, populations, {"labels": list(names), "populations": populations.tolist()})

    def _population_labels(self, wanted: Sequence[str]) -> Sequence[str] | None:
        """Choose the column that labels the populations, which may have both codes and names.

        It is the column with the most of the `wanted` labels, and then with the most distinct entries.
        """
        people, known = self._people, set(map(plain_label, wanted))
        if not people or not people.labels:
            return None
        best = max(people.labels, key=lambda names: (len(known & {*map(plain_label, names)}), len({*names})))
        check_distinct(best, best, people.lines, people)
        return best


def _in_order(people: LabelledNumbers, row_labels: Sequence[str] | None, labels: Labels) -> np.ndarray:
    """Return the populations in the order of `labels`. With no `row_labels`, they keep their order.

    `row_labels` names the rows of `people`. A negative population is refused, and so is a label that has
    none.
    """
    check_not_negative(replace(people, labels=[row_labels] if row_labels else []), labels.names)
    populations = np.full(len(labels), np.nan)
    populations[labels.indices(row_labels or labels.names, people.lines, people)] = people.values[:, 0]
    for k in np.flatnonzero(np.isnan(populations)):
        raise people.make_error(N_("the {place} has no population", place=labels.describe(k)), None, 0)
    return populations


def _numbered(size: int) -> list[str]:
    return [str(k) for k in range(1, size + 1)]
