"""Reads labelled numbers from a table: populations, a contact matrix, or flows between places.

A label is always text, so a code such as 01000 keeps its zeros.
"""

import re
import unicodedata
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from surto.errors import SurtoError
from surto.io.agency_terms import MISSING, fold, is_total, spaced
from surto.io.file_rows import Row
from surto.io.numbers import AS_KEY, DECIMALS, decimal_mark, possible_marks, read_number
from surto.io.table import join_with, open_table
from surto.locale import N_, Message

ErrorFactory = Callable[[Message, Message | None, int], SurtoError]
"""Makes an error that says where the data came from, given a cause, a hint, and a line or 0."""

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
class LabelledNumbers:
    """A table of numbers with its labels, and with what an error needs in order to point at a row."""

    values: np.ndarray
    """The numbers, with shape [row, column]. Populations and a list of flows have one column."""
    labels: Sequence[Sequence[str]]
    """Each column that could name the rows. For a list of flows: the origins, and the destinations."""
    headings: Sequence[str] | None
    """The labels of a matrix's columns, if it has them."""
    lines: Sequence[int]
    """The line of each row."""
    make_error: ErrorFactory
    header_line: int = 0
    are_flows: bool = False
    """Whether each row is an origin, a destination and an amount, rather than a row of a matrix."""


def clean_label(cell: str) -> str:
    """Strip a cell and compose its accents (Unicode NFC), which some programs write apart from the letter."""
    return unicodedata.normalize("NFC", cell.strip())


def plain_label(label: str) -> str:
    """Return a label's key for loose matching: folded, and if it is a whole number, as its bare digits.

    Leading zeros and a final ".0" are dropped, since a spreadsheet may have made 1000 or 1000.0 of 01000.
    """
    return re.sub(r"^0*(\d+)([.,]0)?$", r"\1", fold(label))


class NumberTable:
    """A whole table in memory, without its titles and footnotes, to read as populations, a matrix or flows.

    `decimal` is a key of `DECIMALS`. `chosen` lists the columns that the user named, with the numbers last,
    and `option` is the scenario's key for that list.
    """

    def __init__(
        self, path: Path, decimal: str | None, option: str, chosen: Sequence[str | int] | None
    ) -> None:
        """Read all the rows, and drop footnotes, empty rows and (unless columns were chosen) empty columns.

        Any header is put back as the first row, without the names that `Table` makes up for empty headings,
        because each way of reading the table decides for itself whether it has a header.
        """
        with open_table(path, None, lambda share: None) as table:
            rows = [(line, [clean_label(cell) for cell in cells]) for line, cells in table.rows({})]
            self._chosen = [table.column(str(name), option) for name in chosen or ()]
        self._error, self._mark, self._option = table.error, decimal and DECIMALS[decimal], option
        if table.header_line:
            header = [re.sub(r"^column \d+$", "", clean_label(name)) for name in table.columns]
            rows.insert(0, (table.header_line, header))
            for line, cells in table.above[-1:]:  # A first row with no number in it can pass for the header.
                if len(cells) == len(header) and _is_amount_header(cells) and not _is_amount_header(header):
                    rows.insert(0, (line, cells))
        while len(rows) > 1 and _is_footnote(rows[-1], rows[-2][0]):
            rows.pop()
        kept = [k for k in range(len(rows[0][1])) if self._chosen or any(cells[k] for _, cells in rows)]
        self._rows = [(line, [cells[k] for k in kept]) for line, cells in rows if any(cells)]

    def populations(self) -> LabelledNumbers:
        """Read a population from each row, except a total. Every other column is a candidate label.

        The first row is a header if its last cell is no number. If the user chose columns, the last holds the
        populations and the rest are the labels.
        """
        header, rows = self._split(not _any_number(self._rows[0][1][-1:]) and len(self._rows) > 1)
        columns = range(len(rows[0][1]))
        column = self._chosen[-1] if self._chosen else self._amount_column(header, rows, _PEOPLE, columns)
        others = self._chosen[:-1] if self._chosen else [k for k in columns if k != column]
        others = [k for k in others if not header or header[k]] or others  # R's row numbers have no heading.
        rows = [row for row in rows if not any(is_total(row[1][k]) for k in others)] or rows
        return self._numbers(rows, [column], others, None)

    def matrix(self, are_counts: bool) -> LabelledNumbers:
        """Read a matrix, which may have a header, a first column of labels, both or neither.

        Labels may be numeric codes, so the matrix's shape helps to detect them. Totals are left out.
        `are_counts` is True for numbers of people, and False for contact rates.

        The first row is a header if it has no number after its first cell, or if that cell is a corner:
        empty, or a word that stands above numbers or above labels that mostly recur in the row
        (`labels_agree`). The first column holds labels if it is not all numbers. Under a header it also does
        if the labels agree, if the headings are numbers, or if the table is square with its header.
        """
        first, height = self._rows[0][1], len(self._rows)
        below = [cells[0] for _, cells in self._rows[1:]]
        labels_agree = len({*map(plain_label, below)} & {*map(plain_label, first[1:])}) > len(below) / 2
        has_corner = not first[0] or (not possible_marks(first[0]) and (labels_agree or _all_numbers(below)))
        # A numeric table with one row more than it has columns is a square matrix under a header of codes.
        is_tall = height == len(first) + 1 and _all_numbers(below) and _are_codes(first)
        has_header = is_tall or (height > 1 and (has_corner or not _any_number(first[1:] or first)))
        header, rows = self._split(has_header)
        has_labels = not _all_numbers([cells[0] for _, cells in rows]) or bool(
            header and not is_tall and (labels_agree or _all_numbers(first[1:]) or len(first) == height)
        )
        columns = [k for k in range(has_labels, len(first)) if not (header and is_total(header[k]) and k > 1)]
        rows = [row for row in rows if not is_total(row[1][0])] or rows
        headings = header and [header[k] for k in columns]
        return self._numbers(rows, columns, [0] if has_labels else [], headings, are_counts)

    def flows(self, places: Collection[str]) -> LabelledNumbers:
        """Read flows between places: from a matrix, or from rows of an origin, a destination and an amount.

        `places` holds the labels that are known so far, if any. They help to tell the two forms apart.

        With a header, the table is a matrix if at least half the headings after the first are known places;
        or, if none is known, if the last heading also labels a row. With no header, it is a list only if it
        has three columns and begins with two known places. Columns that the user chose always mean a list,
        and otherwise fewer than three columns mean a matrix. A list's rows of totals are left out.
        """
        first, known = self._rows[0][1], set(map(plain_label, places))
        header, rows = self._split(not _any_number(first) and len(self._rows) > 1)
        if header and known:
            is_matrix = 2 * sum(plain_label(name) in known for name in header[1:]) >= len(header) - 1
        elif header:
            is_matrix = plain_label(header[-1]) in {plain_label(cells[0]) for _, cells in rows}
        else:
            is_matrix = len(first) != 3 or not all(plain_label(cell) in known for cell in first[:2])
        if not self._chosen and (is_matrix or len(first) < 3):
            return self.matrix(True)
        ends = self._chosen[:2] or _end_columns(header, rows, known)
        rest = [k for k in range(len(first)) if k not in ends]
        column = self._chosen[2] if self._chosen else self._amount_column(header, rows, _AMOUNT, rest)
        rows = [row for row in rows if not (is_total(row[1][0]) and plain_label(row[1][0]) not in known)]
        return replace(self._numbers(rows, [column], ends, None), are_flows=True)

    def _split(self, has_header: bool) -> tuple[list[str] | None, list[Row]]:
        """Return the header, or None, and the rows of data."""
        return (self._rows[0][1], self._rows[1:]) if has_header else (None, self._rows)

    def _amount_column(
        self, header: list[str] | None, rows: list[Row], words: re.Pattern[str], among: Sequence[int]
    ) -> int:
        """Choose the column of the numbers from `among`, or raise if several are equally likely.

        In order of preference, it is numeric and has one of the `words` in its heading; is numeric and not
        the first column; has one of the words; or is the last.

        A column is numeric if at least half of its first 99 cells are numbers.
        """
        sample = [cells for _, cells in rows[:99]]
        numeric = [k for k in among if 2 * sum(bool(possible_marks(row[k])) for row in sample) >= len(sample)]
        named = [k for k in among if header and words.search(spaced(header[k]))]
        best = [k for k in named if k in numeric] or [k for k in numeric if k or len(among) == 1]
        if len(candidates := best or named or among[-1:]) != 1:
            names = join_with(N_("and"), (f"'{header[k]}'" if header else str(k + 1) for k in candidates[:6]))
            hint = N_("Name the columns to use, the numbers last: {key} = [...]", key=self._option)
            raise self._error(N_("the numbers could be in the columns {names}", names=names), hint, 0)
        return candidates[0]

    def _numbers(
        self,
        rows: list[Row],
        columns: list[int],
        label_columns: list[int],
        headings: list[str] | None,
        are_counts: bool = True,
    ) -> LabelledNumbers:
        """Parse these `columns` of the rows as numbers, and raise at the first cell that holds none.

        `label_columns` are the columns that may name the rows, and `headings` names the `columns` of a matrix
        that has a header. `are_counts` is True for numbers of people, and False for contact rates. In a
        matrix of counts with headings, a blank or a dash means zero.
        """
        labels = [[cells[k] for _, cells in rows] for k in label_columns]
        texts = {cells[k] for _, cells in rows for k in columns}
        mark = self._mark or self._infer_mark(sorted(texts), are_counts)
        numbers = {text: read_number(text, mark) for text in texts}
        if headings and are_counts:
            numbers |= {text: 0.0 for text in texts if fold(text) in ("", "-")}
        values = np.array([[numbers[cells[k]] for k in columns] for _, cells in rows], float)
        for row, column in np.argwhere(np.isnan(values))[:1]:
            entry = N_("the entry of '{label}'", label=labels[0][row]) if labels else N_("the entry")
            if headings:
                entry = N_("{entry} and '{label}'", entry=entry, label=headings[column])
            raise self._error(not_a_number(entry, rows[row][1][columns[column]]), None, rows[row][0])
        header_line = self._rows[0][0] if headings else 0
        return LabelledNumbers(values, labels, headings, [line for line, _ in rows], self._error, header_line)

    def _infer_mark(self, texts: list[str], are_counts: bool) -> str:
        """Infer the decimal mark of these cells, which are numbers of people if `are_counts`, or else rates.

        Unless some cell settles the mark, a contact rate such as 1,234 is a decimal, since nobody has
        thousands of contacts. For counts that is ambiguous, and an error gives the line of the cell.
        """
        if not are_counts and not any(len(possible_marks(text)) == 1 for text in texts):
            return "," if any("," in text for text in texts) else "."
        try:
            return decimal_mark(texts, (), AS_KEY)
        except SurtoError as error:
            line = next(line for line, cells in self._rows if error.quote in map(fold, cells))
            raise self._error(error.cause, error.hint, line) from None


def not_a_number(subject: Message, text: str) -> Message:
    """Return the cause of an error about a cell that should hold a number, such as "the weight"."""
    if fold(text) in MISSING:
        return N_("{subject} is missing", subject=subject)
    return N_("{subject} is '{text}', which is no number", subject=subject, text=text.strip())


def _end_columns(header: list[str] | None, rows: list[Row], known: set[str]) -> list[int]:
    """Return the columns of the origins and the destinations: by their headings, or else the first two.

    If several headings fit, such as those of a code and of a name, the column with most `known` labels wins.
    """

    def matches(column: int) -> int:
        return sum(plain_label(cells[column]) in known for _, cells in rows[:200])

    columns = range(len(rows[0][1]))
    named = [
        max((k for k in columns if header and words.search(spaced(header[k]))), key=matches, default=-1)
        for words in (_ORIGIN, _DESTINATION)
    ]
    if min(named) >= 0 and named[0] != named[1]:
        return named
    return [k for k in columns if not header or header[k]][:2]


def _any_number(cells: list[str]) -> bool:
    return any(map(possible_marks, cells))


def _all_numbers(cells: list[str]) -> bool:
    return all(map(possible_marks, cells))


def _is_amount_header(cells: list[str]) -> bool:
    """Return whether a row has no number, and has a word for a population or a flow after its first cell."""
    is_named = any(words.search(spaced(cell)) for cell in cells[1:] for words in (_PEOPLE, _AMOUNT))
    return is_named and not _any_number(cells)


def _are_codes(cells: list[str]) -> bool:
    """Return whether the cells are distinct whole numbers."""
    return all(cell.isdecimal() for cell in cells) and len(set(cells)) == len(cells)


def _is_footnote(row: Row, line_before: int) -> bool:
    """Return whether a row with no numbers stands apart from the row before it, or begins as a note does."""
    line, cells = row
    is_apart = line > line_before + 1 and not _any_number(cells)
    return is_apart or (not _any_number(cells[1:]) and bool(_NOTE.match(fold(cells[0]))))
