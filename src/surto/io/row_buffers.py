"""Reads a table's rows, of which there may be millions, and keeps only a few bytes of each."""

from collections.abc import Iterable, Sequence
from itertools import islice

import numpy as np

from surto.io.agency_terms import AGGREGATE, fold
from surto.io.column_detection import Layout
from surto.io.file_rows import Row

_CHUNK_ROWS = 4096
_KEPT_LABELS = 50


class CodedColumn:
    """A dictionary-encoded column: each distinct cell has a code, from 0 in order of first appearance."""

    def __init__(self) -> None:
        self.code: dict[str, int] = {}
        self.first_line: list[int] = []
        """For each code, the line on which its cell first appears."""
        self._chunks: list[np.ndarray] = []

    def add(self, cells: Sequence[str], lines: Sequence[int]) -> None:
        """Append a chunk of cells, which stand on these lines of the file.

        The chunk is reversed to make `first`, so that each cell's earliest line is the one that is kept.
        """
        first = dict(zip(reversed(cells), reversed(lines), strict=True))
        for cell in sorted(first.keys() - self.code.keys(), key=first.__getitem__):
            self.code[cell] = len(self.code)
            self.first_line.append(first[cell])
        self._chunks.append(np.fromiter(map(self.code.__getitem__, cells), np.int32, len(cells)))

    def codes(self) -> np.ndarray:
        """Return the code of each row's cell."""
        return np.concatenate(self._chunks)

    def line_of(self, text: str) -> int:
        """Return the first line whose cell equals the text after folding, or 0 if there is none."""
        return next((self.first_line[k] for cell, k in self.code.items() if fold(cell) == fold(text)), 0)


class LabelColumn:
    """A summary of a column of labels, such as places, that is enough to detect a total among its parts."""

    def __init__(self) -> None:
        self.values: set[str] = set()
        """Up to 50 of the distinct labels."""
        self.aggregate: str | None = None
        """A label that may stand for all the others: an empty one, or a word such as Total."""
        self._seen: set[tuple[str, bool]] = set()
        """Each pair of a time cell and whether its row's label is an aggregate."""

    def add(self, cells: Sequence[str], times: Sequence[str]) -> None:
        """Take in a chunk of labels, with the time cell of each one's row.

        An aggregate is a label that may stand for all the others, such as "Total" or an empty cell. The last
        of them in sorted order is remembered, so a word is preferred to an empty cell.
        """
        distinct = set(cells)
        aggregates = {cell for cell in distinct if AGGREGATE.fullmatch(fold(cell))}
        self.values.update(sorted(distinct)[: max(0, _KEPT_LABELS - len(self.values))])
        self.aggregate = max([*aggregates, self.aggregate or ""]).strip() if aggregates else self.aggregate
        self._seen.update(zip(times, map(aggregates.__contains__, cells), strict=True))

    def is_mixed(self, times: set[str]) -> bool:
        """Return whether one of these times has both an aggregate row and an ordinary row."""
        return any((time, True) in self._seen and (time, False) in self._seen for time in times)


class RowBuffer:
    """The columns that a `Layout` names, for all the rows of a table."""

    def __init__(self, rows: Iterable[Row], layout: Layout) -> None:
        """Read the rows in chunks, keeping each row's line, the codes of its cells and a hash of its labels.

        A line list, in which each row is one case, has no column of values. Its values are blank, and its
        labels are not kept. `blank` also gives a row something to hash when there are no labels.
        """
        self.times, self.values = CodedColumn(), CodedColumn()
        self.within = CodedColumn()
        """Each row's year, or its year and month as "2020-3"; or "" if the layout has no such columns."""
        self.labels = {column: LabelColumn() for column in layout.labels if layout.value is not None}
        lines, label_hashes, is_single_cell = [], [], []
        rows = iter(rows)
        while chunk := list(islice(rows, _CHUNK_ROWS)):
            numbers, table = zip(*chunk, strict=True)
            columns = list(zip(*table, strict=True))
            times, blank = columns[layout.time], [""] * len(chunk)
            self.times.add(times, numbers)
            self.values.add(blank if layout.value is None else columns[layout.value], numbers)
            within = zip(*(columns[k] for k in layout.within), strict=True)
            self.within.add([*map("-".join, within)] or blank, numbers)
            for column, label in self.labels.items():
                label.add(columns[column], times)
            row_labels = zip(blank, *(columns[k] for k in self.labels), strict=True)
            label_hashes.append(np.fromiter(map(hash, row_labels), np.int64, len(times)))
            if layout.value is None:
                is_single_cell += [cells.count("") >= len(cells) - 1 for cells in table]
            lines.append(np.array(numbers, np.int64))
        self.lines = np.concatenate(lines)
        self.is_single_cell = np.array(is_single_cell, bool)
        """For a line list only: whether each row has at most one filled cell, as a footnote has."""
        self.label_hashes = np.concatenate(label_hashes)
        """A hash for each row, which is equal for rows with the same labels."""
