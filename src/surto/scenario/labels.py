"""The labels of groups or patches, and the tables of numbers whose rows and columns are matched to them."""

import numbers
from collections.abc import Hashable, Mapping, Sequence
from functools import partial
from typing import Any, SupportsIndex

import numpy as np

from surto.errors import Key, SurtoError, suggest
from surto.io.matrices import ErrorFactory, LabelledNumbers, plain_label
from surto.locale import N_, Message, join
from surto.scenario.value_checks import LARGEST, check_unambiguous

NOUNS = {"patch": (N_("patch"), N_("patches")), "group": (N_("group"), N_("groups"))}
"""What messages call each kind, in the singular and in the plural."""

_LONGEST_HINT = 300


class Labels:
    """The names of the groups or of the patches, in order. `kind` is "group" or "patch"."""

    def __init__(self, kind: str, names: Sequence[str]) -> None:
        """Index the names exactly, and loosely by `plain_label`. A loose key that two share gets None."""
        self.kind, self.names, (self.noun, self.plural) = kind, tuple(names), NOUNS[kind]
        self._exact, self._loose = {name: k for k, name in enumerate(names)}, dict[str, int | None]()
        for k, name in enumerate(map(plain_label, names)):
            self._loose[name] = None if name in self._loose else k

    def __len__(self) -> int:
        return len(self.names)

    def describe(self, index: SupportsIndex) -> Message:
        """Return a phrase such as "patch 'Rio'"."""
        return N_("{kind} '{name}'", kind=self.noun, name=self.names[index])

    def find(self, label: str) -> int | None:
        """Return a label's index, or None.

        With no exact match, a unique match by `plain_label` will do, which ignores such differences as case
        and leading zeros.
        """
        return self._exact[label] if label in self._exact else self._loose.get(plain_label(label))

    def index(self, label: object, make_error: ErrorFactory, line: int = 0) -> int:
        """Return a label's index, or raise an error for the `line` on which it stands.

        The hint suggests a label, or lists them all as "The patches are: a, b, ...". A long list is cut at a
        comma.
        """
        if (index := self.find(str(label))) is None:
            hint = suggest(label, self.names, self.plural)
            if len(hint) >= _LONGEST_HINT:
                names = hint[:_LONGEST_HINT].rpartition(",")[0].partition(": ")[2]
                hint = N_("The {kind} are: {names}, ...", kind=self.plural, names=names)
            raise make_error(N_("there is no {kind} '{label}'", kind=self.noun, label=str(label)), hint, line)
        return index

    def indices(self, labels: Sequence[str], lines: Sequence[int], table: LabelledNumbers) -> np.ndarray:
        """Return the index of each of a table's labels. An error gives the first line with an unknown one."""
        index_of: dict[str, int] = {}
        for label, line in zip(labels, lines, strict=True):
            if label not in index_of:
                index_of[label] = self.index(label, table.make_error, line)
        return np.array([index_of[label] for label in labels], int)

    def square_matrix(self, table: LabelledNumbers) -> np.ndarray:
        """Return a matrix with its rows and columns in the order of these labels.

        If only the rows or only the columns have labels, those serve for both. If neither have, the matrix
        is taken to be in order already.
        """
        (rows, columns), size = table.values.shape, len(self)
        down, across = table.labels[0] if table.labels else None, table.headings
        if rows != columns:
            cause = N_("the matrix is not square: it has {m:,} rows and {n:,} columns", m=rows, n=columns)
            if down and across and (name := min({*down} ^ {*across}, default=None)) is not None:
                side = N_("row") if name in across else N_("column")
                cause = N_("{cause}, and no {side} for '{name}'", cause=cause, side=side, name=name)
            raise table.make_error(cause, None, table.lines[min(columns, rows - 1)])
        if not (down or across) and rows != size:
            fields = {"rows": rows, "n": size, "kind": self.plural}
            cause = N_("the matrix has {rows:,} rows, and there are {n:,} {kind}", **fields)
            raise table.make_error(cause, None, 0)
        order, header_lines = [], [table.header_line] * rows
        for labels, lines, side in ((down, table.lines, N_("row")), (across, header_lines, N_("column"))):
            names = labels or down or across or self.names
            order.append(self.indices(names, lines, table))
            check_distinct(order[-1].tolist(), names, lines, table)
            for k in np.setdiff1d(np.arange(size), order[-1]):
                cause = N_("the matrix has no {side} for the {place}", side=side, place=self.describe(k))
                raise table.make_error(cause, None, 0)
        matrix = np.empty(table.values.shape)
        matrix[np.ix_(*order)] = table.values
        return matrix


def check_distinct(
    ids: Sequence[Hashable], names: Sequence[str], lines: Sequence[int], table: LabelledNumbers
) -> None:
    """Refuse an empty name, or two names with the same id. Each sequence has an item for each label.

    An id is what a label stands for, such as its index, so that two spellings of one label are caught.
    `lines` and `table` let the error point at the row.
    """
    seen = set()
    for identity, name, line in zip(ids, names, lines, strict=True):
        if identity in seen or not name:
            cause = N_("'{name}' is listed twice", name=name) if name else N_("a label is empty")
            raise table.make_error(cause, None, line)
        seen.add(identity)


def check_not_negative(table: LabelledNumbers, names: Sequence[str]) -> None:
    """Refuse a negative entry. The error names it by the table's labels, or else by `names`.

    It gives the label of the row and, in a matrix, that of the column. In a list of flows, it gives the
    origin and the destination.
    """
    for row, column in np.argwhere(table.values < 0):
        labels = [side[row] for side in table.labels[: 1 + table.are_flows]] or list(names[row : row + 1])
        labels += (table.headings or names)[column : column + 1] if table.values.shape[1] > 1 else []
        entry = N_("the entry of '{label}'", label=labels[0]) if labels else N_("the entry")
        entry = N_("{entry} and '{label}'", entry=entry, label=labels[1]) if labels[1:] else entry
        cause = N_("{key} is negative ({value:g})", key=entry, value=table.values[row, column])
        raise table.make_error(cause, None, table.lines[row])


def row_error(key: Key, cause: Message, hint: Message | None = None, row: int = 0) -> SurtoError:
    """Return an error in a table that the scenario holds inline. Rows count from 1, and 0 means none."""
    place = N_("{key}, row {row}", key=".".join(key), row=row) if row else ".".join(key)
    return SurtoError(join(": ", [place, cause]), key=key, hint=hint)


def read_inline(data: object, key: Key) -> LabelledNumbers:
    """Read the populations, contacts or mobility at `key`, from lists or tables by label instead of a file.

    Populations have one number in each row, and contacts are a matrix. Mobility is a matrix, a list of
    [origin, destination, flow], or a table of such flows by origin and destination.
    """
    make_error = partial(row_error, key)

    def number(value: object, line: int) -> float:
        """Check one entry. A number of people that is written like 10.000 is refused as ambiguous."""
        if isinstance(value, bool) or not isinstance(value, numbers.Real) or not abs(float(value)) < LARGEST:
            raise make_error(N_("{value} is not a number", value=repr(value)[:40]), None, line)
        if key[1] != "contacts":
            check_unambiguous(value, key)
        return float(value)

    if not isinstance(data, list | Mapping) or not data:
        raise make_error(
            N_("a file's name, a list or a table is expected, not {value}", value=repr(data)[:40])
        )
    rows: list[Any] = list(data.values()) if isinstance(data, Mapping) else data
    labels, lines = [list(map(str, data))] * isinstance(data, Mapping), range(1, len(rows) + 1)
    if key[1] == "populations":
        return LabelledNumbers(
            np.array(list(map(number, rows, lines)))[:, None], labels, None, lines, make_error
        )
    if key[1] == "mobility":
        if isinstance(data, Mapping) and all(isinstance(row, Mapping) for row in rows):
            rows = [[str(origin), str(to), flow] for origin, row in data.items() for to, flow in row.items()]
            lines = range(1, len(rows) + 1)
        if all(isinstance(row, list) and len(row) == 3 and isinstance(row[0], str) for row in rows):
            values = np.array([number(row[2], line) for line, row in enumerate(rows, 1)])[:, None]
            ends = [[str(row[k]) for row in rows] for k in (0, 1)]
            return LabelledNumbers(values, ends, None, lines, make_error, are_flows=True)
    headings = list(map(str, rows[0])) if isinstance(rows[0], Mapping) else None
    for line, row in enumerate(rows, 1):
        if not isinstance(row, Mapping if headings else list):
            cause = N_("a list of numbers is expected, not {value}", value=repr(row)[:40])
            raise make_error(cause, N_("A matrix is a list of rows."), line)
        if (n := len(row)) != (m := len(rows[0])):
            cause = N_("the matrix is not square: this row has {n} entries, and the first {m}", n=n, m=m)
            raise make_error(cause, None, line)
        if headings and {*map(str, row)} != {*headings}:
            raise make_error(N_("its labels are not those of the first row"), None, line)
    if headings:
        rows = [[{str(name): x for name, x in row.items()}[name] for name in headings] for row in rows]
    values = np.array([[number(value, line) for value in row] for line, row in enumerate(rows, 1)])
    return LabelledNumbers(values, labels, headings, lines, make_error)
