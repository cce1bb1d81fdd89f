"""Takes in a table's rows, of which there may be millions, and keeps a few bytes of each."""

from collections.abc import Iterable, Sequence
from itertools import islice

import numpy as np

from surto.io import agency_terms
from surto.io.column_detection import Layout
from surto.io.file_rows import Row

_CHUNK = 4096
_NAMED = 50  # values of a label column


class Texts:
    """A column, as codes for its distinct cells."""

    def __init__(self) -> None:
        self.code: dict[str, int] = {}
        self.first_line: list[int] = []
        self._parts: list[np.ndarray] = []

    def add(self, cells: Sequence[str], lines: Sequence[int]) -> None:
        first = dict(zip(reversed(cells), reversed(lines), strict=True))
        for cell in sorted(first.keys() - self.code.keys(), key=first.__getitem__):
            self.code[cell] = len(self.code)
            self.first_line.append(first[cell])
        self._parts.append(np.fromiter(map(self.code.__getitem__, cells), np.int32, len(cells)))

    def codes(self) -> np.ndarray:
        return np.concatenate(self._parts)

    def line_of(self, text: str) -> int:
        return next(
            (
                self.first_line[k]
                for cell, k in self.code.items()
                if agency_terms.fold(cell) == agency_terms.fold(text)
            ),
            0,
        )


class Label:
    """What a column says of the rows that share a time."""

    def __init__(self) -> None:
        self.values: set[str] = set()
        """Some of them."""
        self.whole: str | None = None
        """A value that may stand for all the others: an empty one, or a word such as Total."""
        self._times: set[tuple[str, bool]] = set()

    def add(self, cells: Sequence[str], times: Sequence[str]) -> None:
        distinct = set(cells)
        wholes = {cell for cell in distinct if agency_terms.WHOLE.fullmatch(agency_terms.fold(cell))}
        self.values.update(sorted(distinct)[: max(0, _NAMED - len(self.values))])
        self.whole = max([*wholes, self.whole or ""]).strip() if wholes else self.whole
        self._times.update(zip(times, map(wholes.__contains__, cells), strict=True))

    def is_mixed(self, times: set[str]) -> bool:
        """Whether one of these times has a row for the whole, and also one for a part."""
        return any(whole and time in times and (time, False) in self._times for time, whole in self._times)


class Gathered:
    def __init__(self, rows: Iterable[Row], layout: Layout) -> None:
        self.times, self.values, self.within = Texts(), Texts(), Texts()
        self.labels = {column: Label() for column in layout.labels if layout.value is not None}
        lines, identities, alone = [], [], []
        rows = iter(rows)
        while chunk := list(islice(rows, _CHUNK)):
            numbers, table = zip(*chunk, strict=True)
            columns = list(zip(*table, strict=True))
            times = columns[layout.time]
            blank = [""] * len(times)
            self.times.add(times, numbers)
            self.values.add(blank if layout.value is None else columns[layout.value], numbers)
            within = zip(*(columns[k] for k in layout.within), strict=True)
            self.within.add([*map("-".join, within)] or blank, numbers)
            for column, label in self.labels.items():
                label.add(columns[column], times)
            named = zip(blank, *(columns[k] for k in self.labels), strict=True)
            identities.append(np.fromiter(map(hash, named), np.int64, len(times)))
            if layout.value is None:
                alone += [cells.count("") >= len(cells) - 1 for cells in table]
            lines.append(np.array(numbers, np.int64))
        self.lines = np.concatenate(lines)
        self.is_alone = np.array(alone, bool)
        """Of a line list: whether a row has at most one cell, as a note has."""
        self.identities = np.concatenate(identities)
        """Equal for rows with the same labels."""
