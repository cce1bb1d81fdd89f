"""Reads a table's rows, of which there may be millions, and keeps only a few bytes of each."""

import copy
from collections.abc import Iterable, Sequence
from functools import cached_property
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
        self._chunks = self._chunks if len(self._chunks) == 1 else [np.concatenate(self._chunks)]
        return self._chunks[0]

    @cached_property
    def texts(self) -> list[str]:
        """The cell of each code. It may be read only once all the rows are added."""
        return list(self.code)

    def select(self, rows: np.ndarray, lines: np.ndarray) -> "CodedColumn":
        """Return the column of these rows alone, with codes of its own. `lines` are those rows' lines."""
        column = CodedColumn()
        column.add([self.texts[k] for k in self.codes()[rows].tolist()], lines.tolist())
        return column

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
        labelled = layout.labels if layout.value is not None else []
        self._labels = {column: LabelColumn() for column in labelled if not layout.extras}
        self.columns = {
            column: CodedColumn() for column in (*labelled, *layout.extras.values()) if layout.extras
        }
        """The extra columns. If there are any, the labels are kept whole too, since rows will be selected."""
        self._labelled = labelled
        self._selected: slice | np.ndarray = slice(None)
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
            for column, label in self._labels.items():
                label.add(columns[column], times)
            for column, coded in self.columns.items():
                coded.add(columns[column], numbers)
            row_labels = zip(blank, *(columns[k] for k in labelled), strict=True)
            label_hashes.append(np.fromiter(map(hash, row_labels), np.int64, len(times)))
            if layout.value is None:
                is_single_cell += [cells.count("") >= len(cells) - 1 for cells in table]
            lines.append(np.array(numbers, np.int64))
        self.lines = np.concatenate(lines)
        self.is_single_cell = np.array(is_single_cell, bool)
        """For a line list only: whether each row has at most one filled cell, as a footnote has."""
        self.label_hashes = np.concatenate(label_hashes)
        """A hash for each row, which is equal for rows with the same labels."""

    @property
    def labels(self) -> dict[int, LabelColumn]:
        """A summary of each column of labels, by its position."""
        if not self.columns:
            return self._labels
        times, labels = [self.times.texts[k] for k in self.times.codes().tolist()], {}
        for column in self._labelled:
            coded, labels[column] = self.columns[column], LabelColumn()
            labels[column].add([coded.texts[k] for k in coded.codes()[self._selected].tolist()], times)
        return labels

    def select(self, rows: np.ndarray) -> "RowBuffer":
        """Return a buffer of these rows alone, whose times have been read already."""
        part = copy.copy(self)
        part.lines, part.label_hashes, part._selected = self.lines[rows], self.label_hashes[rows], rows
        part.times, part.values = (column.select(rows, part.lines) for column in (self.times, self.values))
        part.is_single_cell = self.is_single_cell[rows] if len(self.is_single_cell) else self.is_single_cell
        return part
