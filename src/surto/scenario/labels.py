"""The labels of groups or patches, and the tables of numbers that are matched to them."""

import numbers
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from surto.errors import Key, SurtoError, suggest
from surto.io.matrices import Numbers, plain_label
from surto.scenario.value_checks import LARGEST, check_marks

PLURAL = {"patch": "patches", "group": "groups"}


class Labels:
    def __init__(self, kind: str, names: Sequence[str]) -> None:
        self.kind, self.names = kind, tuple(names)
        self._exact, self._loose = {name: k for k, name in enumerate(names)}, dict[str, int | None]()
        for k, name in enumerate(map(plain_label, names)):
            self._loose[name] = None if name in self._loose else k

    def __len__(self) -> int:
        return len(self.names)

    def find(self, label: str) -> int | None:
        return self._exact[label] if label in self._exact else self._loose.get(plain_label(label))

    def index(self, label: object, blame: Callable[[str, str], SurtoError]) -> int:
        if (found := self.find(str(label))) is None:
            hint = suggest(label, self.names, PLURAL[self.kind])
            hint = hint if len(hint) < 300 else hint[:300].rpartition(",")[0] + ", ..."
            raise blame(f"there is no {self.kind} '{label}'", hint)
        return found

    def indices(self, labels: Sequence[str], lines: Sequence[int], table: Numbers) -> np.ndarray:
        firsts = dict(zip(reversed(labels), reversed(lines), strict=True))
        found = {
            label: self.index(label, lambda cause, hint, line=firsts[label]: table.blame(cause, hint, line))  # type: ignore[misc]
            for label in dict.fromkeys(labels)
        }
        return np.array([found[label] for label in labels], int)

    def square(self, table: Numbers) -> np.ndarray:
        """In the order of these labels. A side with none has those of the other side, or else these."""
        rows, columns = table.values.shape
        down, across = table.labels[0] if table.labels else None, table.headings
        if rows != columns:
            lost = sorted({*(down or ())} ^ {*(across or ())}) if down and across else []
            cause = f"the matrix is not square: it has {rows:,} rows and {columns:,} columns"
            cause += (
                f", and no {'row' if lost[0] in (across or ()) else 'column'} for '{lost[0]}'" if lost else ""
            )
            raise table.blame(cause, "", table.lines[min(columns, rows - 1)])
        if not (down or across) and rows != len(self):
            cause = f"the matrix has {rows:,} rows, and there are {len(self):,} {PLURAL[self.kind]}"
            raise table.blame(cause, "", 0)
        order = []
        for side, lines, word in ((down, table.lines, "row"), (across, [table.header_line] * rows, "column")):
            names = side or down or across or self.names
            order.append(self.indices(names, lines, table))
            check_distinct(order[-1].tolist(), names, lines, table)
            for k in np.setdiff1d(np.arange(len(self)), order[-1])[:1]:
                raise table.blame(f"the matrix has no {word} for the {self.kind} '{self.names[k]}'", "", 0)
        found = np.empty(table.values.shape)
        found[np.ix_(*order)] = table.values
        return found


def check_distinct(keys: Sequence[Any], names: Sequence[str], lines: Sequence[int], table: Numbers) -> None:
    seen = set()
    for key, name, line in zip(keys, names, lines, strict=True):
        if key in seen or not name:
            raise table.blame(f"'{name}' is listed twice" if name else "a label is empty", "", line)
        seen.add(key)


def check_signs(table: Numbers, names: Sequence[str]) -> None:
    """`names` serve where it has no labels."""
    for row, column in np.argwhere(table.values < 0)[:1]:
        whose = [each[row] for each in table.labels[: 1 + table.are_flows]] or list(names[row : row + 1])
        whose += (table.headings or names)[column : column + 1] if table.values.shape[1] > 1 else []
        entry = " of " * bool(whose) + " and ".join(f"'{name}'" for name in whose)
        raise table.blame(
            f"the entry{entry} is negative ({table.values[row, column]:g})", "", table.lines[row]
        )


def inline(given: Any, key: Key, depth: int) -> Numbers:
    """Populations, of `depth` 1; or a matrix or flows, of depth 2: in lists, or in tables by label."""

    def blame(cause: str, hint: str, line: int) -> SurtoError:
        return SurtoError(f"{'.'.join(key)}{f', row {line}' * bool(line)}: {cause}", key=key, hint=hint)

    def number(value: Any, line: int) -> float:
        if isinstance(value, bool) or not isinstance(value, numbers.Real) or not abs(float(value)) < LARGEST:
            raise blame(f"{value!r:.40} is not a number", "", line)
        if key[1] != "contacts":
            check_marks(value, key)
        return float(value)

    if not isinstance(given, list | Mapping) or not given:
        raise blame(f"a file's name, a list or a table is expected, not {given!r:.40}", "", 0)
    rows = list(given.values()) if isinstance(given, Mapping) else given
    labels, lines = [list(map(str, given))] * isinstance(given, Mapping), range(1, len(rows) + 1)
    if depth == 1:
        return Numbers(
            np.array([[number(*each)] for each in zip(rows, lines, strict=True)]), labels, None, lines, blame
        )
    if key[1] == "mobility" and isinstance(given, Mapping) and all(isinstance(row, Mapping) for row in rows):
        rows = [[str(origin), str(target), x] for origin, row in given.items() for target, x in row.items()]
        lines = range(1, len(rows) + 1)
    if key[1] == "mobility" and all(
        isinstance(row, list) and len(row) == 3 and isinstance(row[0], str) for row in rows
    ):
        values = np.array([[number(row[2], line)] for line, row in enumerate(rows, 1)]).reshape(-1, 1)
        return Numbers(
            values, [[str(row[k]) for row in rows] for k in (0, 1)], None, lines, blame, are_flows=True
        )
    headings = list(map(str, rows[0])) if isinstance(rows[0], Mapping) else None
    for line, row in enumerate(rows, 1):
        if not isinstance(row, Mapping if headings else list):
            raise blame(
                f"a list of numbers is expected, not {row!r:.40}", "A matrix is a list of rows.", line
            )
        if len(row) != len(rows[0]) or (headings and {*map(str, row)} != {*headings}):
            cause = f"the matrix is not square: this row has {len(row)} entries, and the first {len(rows[0])}"
            raise blame(
                cause if len(row) != len(rows[0]) else "its labels are not those of the first row", "", line
            )
    if headings:
        rows = [[{str(name): x for name, x in row.items()}[name] for name in headings] for row in rows]
    values = np.array([[number(each, line) for each in row] for line, row in enumerate(rows, 1)])
    return Numbers(values, labels, headings, lines, blame)
