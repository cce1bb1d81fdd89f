"""Finds a table's header below any titles, looks up its columns by name, and filters its rows."""

import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from itertools import chain, islice, pairwise
from pathlib import Path
from typing import TYPE_CHECKING

from surto.errors import suggest
from surto.io.agency_terms import MISSING, fold
from surto.io.dates import looks_like_date, parse_date
from surto.io.file_rows import Row, TableFile
from surto.io.numbers import possible_marks
from surto.locale import N_, Message, join, verbatim

if TYPE_CHECKING:
    from surto.io.frame_rows import FrameRows

NUMBER, DATE, TEXT = "number", "date", "text"

_UNIT = re.compile(r"[(\[].*[)\]]")
_HEAD_ROWS = 300  # The header is looked for among this many rows.
_REMEMBERED_CELLS = 20_000


@contextmanager
def open_table(path: Path, sheet: str | None, progress: Callable[[float], None]) -> Iterator["Table"]:
    """Open a file as a `Table` within the block. `progress` is told what share of it has been read."""
    with ExitStack() as stack:
        yield Table(TableFile(path, sheet, stack, progress))


def kind_of(cell: str) -> str | None:
    """Classify a cell as NUMBER, DATE or TEXT, or as None if it is a missing value."""
    if fold(cell) in MISSING:
        return None
    return NUMBER if possible_marks(cell) else DATE if looks_like_date(cell) else TEXT


def column_kinds(rows: Sequence[Sequence[str]]) -> list[str | None]:
    """Return the commonest kind of cell in each column, or None if all its values are missing."""
    counts = [Counter[str | None]() for _ in range(max(map(len, rows), default=0))]
    for cells in rows:
        for count, kind in zip(counts, map(kind_of, cells), strict=False):
            count[kind] += kind is not None
    return [max(count, key=count.__getitem__) if count.total() else None for count in counts]


def has_data(cells: Sequence[str]) -> bool:
    """Return whether a row has a number or a date in it."""
    return any(kind_of(cell) in (NUMBER, DATE) for cell in cells)


def join_with(word: Message, texts: Iterable[str]) -> Message:
    """Join texts with a translatable word, such as "and", between them."""
    return join(" ", [item for text in texts for item in (word, text)][1:])


class Table:
    """A file's rows, with its header found. The rows are streamed, so `rows` can be called only once.

    Attributes:
        columns: The headings. A column that has none is called "column 1", "column 2" and so on.
        header_line: The line of the header, or 0 if there is none.
        above: The rows above the header. `titles` holds each as one string.
        head: The first rows of data, as a sample.
        error: Makes an error that names the file, from a cause, a hint and a line.
        description: The kind of file, in words.
    """

    def __init__(self, file: "TableFile | FrameRows") -> None:
        """Find the header among the file's first rows that are not blank, and name the columns.

        R writes row names with no heading, so its rows are one cell longer than its header. That is assumed
        if the second cell is a date, or if the first is "1" and commas do not separate the cells (where they
        do, the extra cell may come from a number with a comma).
        """
        self.error, self.description, self._separator = file.error, file.description, file.separator
        filled = (row for row in file.rows if "".join(row[1]).strip())
        head = [(line, [cell.strip() for cell in cells]) for line, cells in islice(filled, _HEAD_ROWS)]
        if not head:
            raise self.error(N_("the file is empty"))
        header, first = (0, 1) if file.has_header else _find_header([cells for _, cells in head])
        self.above = head[: first if header is None else header]
        self.titles = [" ".join(cells) for _, cells in self.above]
        self.head = [cells for _, cells in head[first:]]
        if not self.head:
            raise self.error(N_("the table has no rows under its header"))
        self.header_line, headings = (0, [""] * len(self.head[0])) if header is None else head[header]
        if all(len(cells) == len(headings) + 1 for cells in self.head[:20]) and (
            kind_of(self.head[0][1]) == DATE or (self._separator != "," and self.head[0][0] == "1")
        ):
            headings = ["", *headings]  # R gives its row names no heading.
        self.columns = [" ".join(cell.split()) or f"column {k}" for k, cell in enumerate(headings, 1)]
        self._rows = chain(head[first:], file.rows)

    def column(self, name: str, option: str) -> int:
        """Return the index of the column that the user gave to `option`, by name or by position from 1.

        An exact name is tried first, then one in any letter case and accents, then one with any punctuation.
        """
        for normalise in (str.strip, fold, lambda text: re.sub(r"[\W_]", "", fold(text))):
            matches = [k for k, heading in enumerate(self.columns) if normalise(heading) == normalise(name)]
            if len(matches) == 1:
                return matches[0]
            if matches:
                positions = join_with(N_("and"), (str(k + 1) for k in matches))
                cause = N_("columns {positions} are all called '{name}'", positions=positions, name=name)
                raise self.error(cause, N_("Give {option} one's number.", option=option))
        if name.isdecimal() and 1 <= int(name) <= len(self.columns):
            return int(name) - 1
        cause = N_("there is no column '{name}', for {option}", name=name, option=option)
        raise self.error(cause, suggest(name, self.columns[:40], N_("columns")))

    def rows(self, where: Mapping[int, Sequence[str]]) -> Iterator[Row]:
        """Yield the rows that meet the conditions, each padded or cut to the header's width.

        `where` gives the wanted values by the index of their column, and a row must have one of them in each
        such column. After the last row, this raises if a wanted value never occurred, or if no row matched.
        """
        width, matched = len(self.columns), False
        kinds = dict(enumerate(column_kinds(self.head)))
        filters = [(k, _Filter(values, kinds.get(k) != TEXT)) for k, values in where.items()]
        for row in self._rows:
            cells = row[1]
            if len(cells) != width:
                self._fit_to_header(*row)
            for column, accepts in filters:
                if not accepts[cells[column]]:
                    break
            else:
                if any(cells):
                    matched = True
                    yield row
        for column, accepts in filters:
            seen = {accepts.normalise(cell): cell.strip() for cell in accepts}
            for value in (value for value in where[column] if accepts.normalise(value) not in seen):
                cause = N_("no row has {column} = '{value}'", column=self.columns[column], value=value)
                if column != filters[0][0]:
                    cause = N_("{cause} among those that the other conditions leave", cause=cause)
                raise self.error(cause, _suggest_value(value, [*seen.values()][:_REMEMBERED_CELLS]))
        if not matched:
            raise self.error(N_("the table has no rows under its header"))

    def _fit_to_header(self, line: int, cells: list[str]) -> None:
        """Pad or cut a row, in place, to the header's width.

        A note may have any number of cells. A row of data is refused if its cells may have shifted: if it has
        values beyond the last column, or is short in a file that has only spaces between its cells.
        """
        width, hint = len(self.columns), None
        if len(cells) > width:
            kinds = [kind_of(cell) for cell in cells]
            if any(kinds[width:]) and kinds.count(NUMBER) + kinds.count(DATE) > 1:
                hint = N_("Put quotes around a cell that holds the separator, such as a number with a comma.")
        elif self._separator == " " and NUMBER in map(kind_of, cells[1:]):
            hint = N_("With spaces between the cells, write NA for an empty one.")
        if hint:
            cause = N_("this row has {count} cells, and the header {width}", count=len(cells), width=width)
            raise self.error(cause, hint, line)
        cells[width:] = [""] * (width - len(cells))


class _Filter(dict[str, bool]):
    """Maps each cell to whether it is one of the wanted values.

    Verdicts are cached, both for speed and so that an error can suggest one of the cells that were seen.
    """

    def __init__(self, values: Sequence[str], is_numeric: bool) -> None:
        """Take the wanted values. `is_numeric` says that the column is not mostly text, so may hold codes."""
        self._is_numeric = is_numeric
        self._wanted = set(map(self.normalise, values))

    def normalise(self, cell: str) -> str:
        """Fold a cell. In a column of codes with gaps, undo pandas's 33.0 for 33 and R's NA for a blank."""
        text = fold(cell)
        return re.sub(r"^(\d+)[.,]0$|^na$", r"\1", text) if self._is_numeric else text

    def __missing__(self, cell: str) -> bool:
        """Judge a new cell. A wanted cell is always remembered, and others only while the cache has room."""
        verdict = self.normalise(cell) in self._wanted
        if verdict or len(self) < _REMEMBERED_CELLS:
            self[cell] = verdict
        return verdict


def _suggest_value(value: str, known: list[str]) -> Message:
    """Return the hint of `suggest` for a column's values, cut at a comma to about 300 characters."""
    hint = suggest(value, known, N_("values"))
    if len(hint) < 300:
        return hint
    start, is_list, names = (hint[:300].rpartition(",")[0] + ", ...").partition("The values are: ")
    return N_("The values are: {names}", names=names) if is_list else verbatim(start)


def _find_header(rows: list[list[str]]) -> tuple[int | None, int]:
    """Return the index of the header, or None if there is none, and the index of the first row of data.

    The kind of each column is taken from the last two thirds of the rows that have a number or a date. A row
    of data agrees with those kinds in its first filled column of numbers or dates, and in at least half of
    them. The data begin at the first two such rows in succession, or else at the first one.

    The header is the last row above the data that fills about half the table's width or more, and so is no
    title. That row is passed over if it is a faulty row of data or a row of units. In a wide table whose
    headings are numbers, such as weeks, the first row that looks like data is itself the header. Any `sparse`
    rows below the header, which have the full length but did not look like data, count as data too.
    """
    with_data = list(filter(has_data, rows))
    kinds = column_kinds(with_data[len(with_data) // 3 :])
    typed = [k for k, kind in enumerate(kinds) if kind in (NUMBER, DATE)]

    def matches(cells: list[str]) -> list[bool]:
        """Say, for each filled cell in a column of numbers or dates, whether it is of that kind."""
        return [kind_of(cells[k]) == kinds[k] for k in typed if k < len(cells) and kind_of(cells[k])]

    def is_data(cells: list[str]) -> bool:
        """Return whether the first of those cells, and at least half of them, are of the expected kind."""
        agreement = matches(cells)
        return bool(agreement) and agreement[0] and 2 * sum(agreement) >= len(agreement)

    def width(cells: list[str]) -> int:
        """Count the cells that are neither missing nor a unit in brackets."""
        return sum(fold(cell) not in MISSING and not _UNIT.fullmatch(cell) for cell in cells)

    widest = max(map(width, with_data), default=1)
    data = [k for k, cells in enumerate(rows) if is_data(cells) and 2 * len(cells) > widest]
    first = next((k for k in data if k + 1 in data), data[0] if data else 1)
    above = [k for k in range(first) if 2 * width(rows[k]) > widest - (widest > 2) or widest == 1]
    while above[1:] and above[-1] == first - 1:
        if not any(matches(rows[above[-1]])) or width(rows[above[-2]]) < widest:
            break
        first = above.pop()  # This is a row of data with a fault in it.
    if data and are_period_headings(rows[first]) and not (above and width(rows[above[-1]]) >= widest - 1):
        return first, first + 1
    if not above:
        return None, first
    if above[-1] - 1 in above and width(rows[above[-1] - 1]) > width(rows[above[-1]]):
        above.pop()  # This is a row of units.
    sparse = [k for k in range(above[-1] + 1, first) if any(map(kind_of, rows[k])) and len(rows[k]) >= widest]
    return above[-1], min([first, *sparse])


def are_period_headings(cells: list[str]) -> bool:
    """Return whether these are a wide table's headings in numbers: 1, 2, 3, ... or 202052, 202053, 202101.

    There must be at least four whole numbers, and some other cell. The numbers must all rise or all fall:
    always by 1, always by 7, or by any steps if each can be read as a date, a week or a month.
    """
    numbers = [cell for cell in cells if cell.isdecimal()]
    if len(numbers) < 4 or len(numbers) == len(cells):
        return False
    steps = distinct_steps(numbers)
    is_ordered = bool(steps) and min(steps) * max(steps) > 0
    return is_ordered and (steps in ({1}, {7}, {-1}, {-7}) or all(map(parse_date, numbers)))


def distinct_steps(cells: Sequence[str]) -> set[int]:
    """Return the differences between successive whole numbers among the cells."""
    return {b - a for a, b in pairwise(int(cell) for cell in cells if cell.isdecimal() and len(cell) < 20)}
