"""Labelled numbers in a table: populations, a matrix, or flows. A label is text, and keeps its zeros."""

import re
import unicodedata
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from surto.errors import SurtoError
from surto.io.agency_terms import MISSING, fold, is_total, spaced
from surto.io.numbers import DECIMALS, decimal_mark, marks_of, read_number
from surto.io.table import opened

Blame = Callable[[str, str, int], SurtoError]
"""The error for a cause, a hint and a line; 0 for none."""

_PEOPLE = re.compile(
    r"\b(pop\w*|pobla\w*|habit\w*|resident\w*|people|pessoas|einwohner|size|count|total|n)\b"
)
_ORIGIN = re.compile(r"\b(ori\w*|from|source|home|resid\w*|de|von)\b")
_DESTINATION = re.compile(r"\b(dest\w*|to|target|work\w*|para|nach|ziel)\b")
_AMOUNT = re.compile(
    r"\b(amount|flow\w*|flux\w*|commuters|workers|trips|weight|value|count|people|total|n)\b"
)
_NOTE = re.compile(r"[#*(]|(source|fonte|fuente|quelle|not[ae]s?)\b|.*:|(\S+ ){5}")


@dataclass(frozen=True)
class Numbers:
    """values[row, column]"""

    values: np.ndarray
    labels: Sequence[Sequence[str]]
    """Each column that could name the rows. Of flows: the origins, and the destinations."""
    headings: Sequence[str] | None
    lines: Sequence[int]
    blame: Blame
    header_line: int = 0
    are_flows: bool = False


def label_of(cell: str) -> str:
    """Some programs write an accent apart from its letter."""
    return unicodedata.normalize("NFC", cell.strip())


def plain_label(label: str) -> str:
    """For matching, where no label is the very same: a spreadsheet may have made 1000 of the code 01000."""
    return re.sub(r"^0*(\d+)([.,]0)?$", r"\1", fold(label))


class Sheet:
    """A whole table. `option` is the key that chooses its columns, and `decimal` a key of DECIMALS."""

    def __init__(
        self, path: Path, decimal: str | None, option: str, chosen: Sequence[str | int] | None
    ) -> None:
        with opened(path, None, lambda share: None) as table:
            rows = [(line, [label_of(cell) for cell in cells]) for line, cells in table.rows({})]
            self._chosen = [table.column(str(name), option) for name in chosen or ()]
        self._blame, self._mark, self._option = table.error, decimal and DECIMALS[decimal], option
        if table.header_line:
            header = [re.sub(r"^column \d+$", "", label_of(name)) for name in table.columns]
            rows.insert(0, (table.header_line, header))
            for line, cells in table.above[-1:]:  # a first row with no number in it can pass for the header
                if len(cells) == len(header) and _names_amounts(cells) and not _names_amounts(header):
                    rows.insert(0, (line, cells))
        while len(rows) > 1 and _is_note(rows[-1], rows[-2][0]):
            rows.pop()
        filled = [k for k in range(len(rows[0][1])) if any(cells[k] for _, cells in rows)]
        filled = list(range(len(rows[0][1]))) if self._chosen else filled
        self._rows = [(line, [cells[k] for k in filled]) for line, cells in rows if any(cells)]

    def populations(self) -> Numbers:
        header, rows = self._split(not any(map(marks_of, self._rows[0][1][-1:])) and len(self._rows) > 1)
        width = len(rows[0][1])
        column = self._chosen[-1] if self._chosen else self._amounts(header, rows, _PEOPLE, range(width))
        others = self._chosen[:-1] if self._chosen else [k for k in range(width) if k != column]
        others = [
            k for k in others if others[1:] == [] or not header or header[k]
        ] or others  # R's row numbers
        rows = [row for row in rows if not any(is_total(row[1][k]) for k in others)] or rows
        labels = [[cells[k] for _, cells in rows] for k in others]
        return self._numbers(rows, [column], labels, None)

    def matrix(self, are_counts: bool) -> Numbers:
        first, size = self._rows[0][1], len(self._rows)
        is_numeric = all(map(marks_of, first[1:]))
        below = [cells[0] for _, cells in self._rows[1:]]
        names_rows = len({*map(plain_label, below)} & {*map(plain_label, first[1:])}) > len(below) / 2
        has_corner = not first[0] or (not marks_of(first[0]) and (names_rows or all(map(marks_of, below))))
        is_tall = size == len(first) + 1 and all(map(marks_of, below)) and _are_codes(first)
        has_header = is_tall or (size > 1 and (has_corner or not any(map(marks_of, first[1:] or first))))
        header, rows = self._split(has_header)
        has_labels = not all(marks_of(cells[0]) for _, cells in rows) or bool(
            header and not is_tall and (names_rows or is_numeric or len(first) == size)
        )
        columns = [k for k in range(has_labels, len(first)) if not (header and is_total(header[k]) and k > 1)]
        rows = [row for row in rows if not is_total(row[1][0])] or rows
        labels = [[cells[0] for _, cells in rows]] * has_labels
        return self._numbers(rows, columns, labels, header and [header[k] for k in columns], are_counts)

    def flows(self, places: Collection[str]) -> Numbers:
        """A matrix, unless it has a row for each origin and destination."""
        first, known = self._rows[0][1], set(map(plain_label, places))
        header, rows = self._split(not any(map(marks_of, first)) and len(self._rows) > 1)
        if header and known:
            is_matrix = 2 * sum(plain_label(name) in known for name in header[1:]) >= len(header) - 1
        elif header:
            is_matrix = plain_label(header[-1]) in {plain_label(cells[0]) for _, cells in rows}
        else:
            is_matrix = len(first) != 3 or not all(plain_label(x) in known for x in first[:2])
        if not self._chosen and (is_matrix or len(first) < 3):
            return self.matrix(True)
        ends = self._chosen[:2] if self._chosen else self._ends(header, rows, known)
        rest = [k for k in range(len(first)) if k not in ends]
        column = self._chosen[2] if self._chosen else self._amounts(header, rows, _AMOUNT, rest)
        rows = [row for row in rows if not (is_total(row[1][0]) and plain_label(row[1][0]) not in known)]
        found = self._numbers(rows, [column], [[cells[k] for _, cells in rows] for k in ends], None)
        return replace(found, are_flows=True)

    def _split(self, has_header: bool) -> tuple[list[str] | None, list[tuple[int, list[str]]]]:
        return (self._rows[0][1], self._rows[1:]) if has_header else (None, self._rows)

    def _ends(
        self, header: list[str] | None, rows: list[tuple[int, list[str]]], known: set[str]
    ) -> list[int]:
        def fitness(k: int) -> tuple[float, bool]:
            matches = sum(plain_label(cells[k]) in known for _, cells in rows[:200])
            return matches, bool(header and header[k])

        columns = range(len(rows[0][1]))
        named = [
            max((k for k in columns if header and words.search(spaced(header[k]))), key=fitness, default=-1)
            for words in (_ORIGIN, _DESTINATION)
        ]
        if min(named) >= 0 and named[0] != named[1]:
            return named
        return [k for k in columns if not header or header[k]][:2]

    def _amounts(
        self,
        header: list[str] | None,
        rows: list[tuple[int, list[str]]],
        words: re.Pattern[str],
        among: Sequence[int],
    ) -> int:
        numeric = [
            k for k in among if 2 * sum(bool(marks_of(cells[k])) for _, cells in rows[:99]) >= len(rows[:99])
        ]
        named = [k for k in among if header and words.search(spaced(header[k]))]
        found = (
            [k for k in named if k in numeric]
            or [k for k in numeric if k or len(among) == 1]
            or named
            or among[-1:]
        )
        if len(found) != 1:
            columns = " and ".join(f"'{header[k]}'" if header else str(k + 1) for k in found[:6])
            hint = f"Name the columns to use, the numbers last: {self._option} = [...]"
            raise self._blame(f"the numbers could be in the columns {columns}", hint, 0)
        return found[0]

    def _numbers(
        self,
        rows: list[tuple[int, list[str]]],
        columns: list[int],
        labels: list[list[str]],
        headings: list[str] | None,
        are_counts: bool = True,
    ) -> Numbers:
        texts = {cells[k] for _, cells in rows for k in columns}
        mark = self._mark or self._found_mark(sorted(texts), are_counts)
        numbers = {text: read_number(text, mark) for text in texts}
        if headings and are_counts:  # no flow
            numbers |= {text: 0.0 for text in texts if fold(text) in ("", "-")}
        values = np.array([[numbers[cells[k]] for k in columns] for _, cells in rows], float)
        for row, column in np.argwhere(np.isnan(values))[:1]:
            text, whose = rows[row][1][columns[column]], "".join(f" of '{each[row]}'" for each in labels[:1])
            whose += f" and '{headings[column]}'" if headings else ""
            cause = f"the entry{whose} is " + (
                "missing" if fold(text) in MISSING else f"'{text}', which is no number"
            )
            raise self._blame(cause, "", rows[row][0])
        header_line = self._rows[0][0] * bool(headings)
        return Numbers(values, labels, headings, [line for line, _ in rows], self._blame, header_line)

    def _found_mark(self, texts: list[str], are_counts: bool) -> str:
        shown = [each for each in map(marks_of, texts) if len(each) == 1]
        if not (are_counts or shown):  # nobody has thousands of contacts
            return "," if any("," in text for text in texts) else "."
        try:
            return decimal_mark(texts, ())
        except SurtoError as error:
            line = next(line for line, cells in self._rows if error.quote in map(fold, cells))
            raise self._blame(
                error.cause, re.sub(r"--decimal (\w+)", r'decimal = "\1"', error.hint), line
            ) from None


def _names_amounts(cells: list[str]) -> bool:
    is_named = any(words.search(spaced(cell)) for cell in cells[1:] for words in (_PEOPLE, _AMOUNT))
    return is_named and not any(map(marks_of, cells))


def _are_codes(cells: list[str]) -> bool:
    return all(cell.isdecimal() for cell in cells) and len(set(cells)) == len(cells)


def _is_note(row: tuple[int, list[str]], line_before: int) -> bool:
    line, cells = row
    has_number = any(map(marks_of, cells))
    is_apart = line > line_before + 1 and not has_number
    return is_apart or (not any(map(marks_of, cells[1:])) and bool(_NOTE.match(fold(cells[0]))))
