"""A table as people save it: found under its titles, with columns that can be named in any letter case."""

import re
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from itertools import chain, islice, pairwise
from pathlib import Path

from surto.errors import suggest
from surto.io.agency_terms import MISSING, fold
from surto.io.dates import looks_like_one, spelling
from surto.io.file_rows import Row, Source
from surto.io.numbers import marks_of

NUMBER, DATE, TEXT = "number", "date", "text"

_UNIT = re.compile(r"[(\[].*[)\]]")
_HEAD = 300  # rows, among which the header is looked for
_SUGGESTED = 20_000  # cells of a column


@contextmanager
def opened(path: Path, sheet: str | None, watch: Callable[[float], None]) -> Iterator["Table"]:
    with ExitStack() as stack:
        yield Table(Source(path, sheet, stack, watch))


def kind_of(cell: str) -> str | None:
    """None for a missing value."""
    if fold(cell) in MISSING:
        return None
    return NUMBER if marks_of(cell) else DATE if looks_like_one(cell) else TEXT


def kinds_of(rows: Sequence[Sequence[str]]) -> list[str | None]:
    """The commonest of each column."""
    counts = [Counter[str | None]() for _ in range(max(map(len, rows), default=0))]
    for cells in rows:
        for count, kind in zip(counts, map(kind_of, cells), strict=False):
            count[kind] += kind is not None
    return [max(count, key=count.__getitem__) if count.total() else None for count in counts]


class Table:
    """Its rows can be gone through once."""

    def __init__(self, source: Source) -> None:
        self.error, self.form, self._separator = source.error, source.form, source.separator
        head = [
            (line, [cell.strip() for cell in cells]) for line, cells in islice(_filled(source.rows), _HEAD)
        ]
        if not head:
            raise self.error("the file is empty")
        header, first = _find_header([cells for _, cells in head])
        self.above = head[: first if header is None else header]
        self.titles = [" ".join(cells) for _, cells in self.above]
        self.head = [cells for _, cells in head[first:]]
        if not self.head:
            raise self.error("the table has no rows under its header")
        given = [""] * len(self.head[0]) if header is None else head[header][1]
        if all(len(cells) == len(given) + 1 for cells in self.head[:20]) and (
            kind_of(self.head[0][1]) == DATE or (self._separator != "," and self.head[0][0] == "1")
        ):
            given = ["", *given]  # R gives its row names no heading
        self.columns = [" ".join(cell.split()) or f"column {k}" for k, cell in enumerate(given, 1)]
        self.header_line = 0 if header is None else head[header][0]
        self._rows = chain(head[first:], source.rows)

    def column(self, wanted: str, option: str) -> int:
        """By its name, or its position from 1."""
        for same in (str.strip, fold, lambda name: re.sub(r"[\W_]", "", fold(name))):
            found = [k for k, name in enumerate(self.columns) if same(name) == same(wanted)]
            if len(found) == 1:
                return found[0]
            if found:
                places = " and ".join(str(k + 1) for k in found)
                raise self.error(
                    f"columns {places} are all called '{wanted}'", f"Give {option} one's number."
                )
        if wanted.isdecimal() and 1 <= int(wanted) <= len(self.columns):
            return int(wanted) - 1
        raise self.error(
            f"there is no column '{wanted}', for {option}", suggest(wanted, self.columns[:40], "columns")
        )

    def rows(self, where: Mapping[int, Sequence[str]]) -> Iterator[Row]:
        """Those with one of the wanted values in each of these columns, padded to the header's width."""
        width, matched = len(self.columns), False
        kinds = dict(enumerate(kinds_of(self.head)))
        tests = [(k, _Accepted(values, kinds.get(k) != TEXT)) for k, values in where.items()]
        for row in self._rows:
            cells = row[1]
            if len(cells) < width:
                if self._separator == " " and len(cells) > 1 and NUMBER in map(kind_of, cells[1:]):
                    hint = "With spaces between the cells, write NA for an empty one."
                    raise self.error(f"this row has {len(cells)} cells, and the header {width}", hint, row[0])
                cells += [""] * (width - len(cells))
            elif len(cells) > width:
                self._check_overflow(*row)
                del cells[width:]
            for column, accepted in tests:
                if not accepted[cells[column]]:
                    break
            else:
                if any(cells):
                    matched = True
                    yield row
        for column, accepted in tests:
            seen = {accepted.plain(cell): cell.strip() for cell in accepted}
            for value in (value for value in where[column] if accepted.plain(value) not in seen):
                hint = suggest(value, [*seen.values()][:_SUGGESTED], "values")
                others = " among those that the other conditions leave" * (column != tests[0][0])
                cause = f"no row has {self.columns[column]} = '{value}'{others}"
                raise self.error(cause, hint if len(hint) < 300 else hint[:300].rpartition(",")[0] + ", ...")
        if not matched:
            raise self.error("the table has no rows under its header")

    def _check_overflow(self, line: int, cells: list[str]) -> None:
        """A note may have any number of cells, and a row of data may not."""
        kinds = [kind_of(cell) for cell in cells]
        if any(kinds[len(self.columns) :]) and (kinds.count(NUMBER) + kinds.count(DATE)) > 1:
            hint = "Put quotes around a cell that holds the separator, such as a number with a comma."
            raise self.error(
                f"this row has {len(cells)} cells, and the header {len(self.columns)}", hint, line
            )


class _Accepted(dict[str, bool]):
    """Remembers its verdict on each cell that it has seen."""

    def __init__(self, values: Sequence[str], is_numeric: bool) -> None:
        self._is_numeric = is_numeric
        self._wanted = set(map(self.plain, values))

    def plain(self, cell: str) -> str:
        """In a column of codes with gaps, pandas writes 33 as 33.0, and R an empty cell as NA."""
        text = fold(cell)
        return re.sub(r"^(\d+)[.,]0$|^na$", r"\1", text) if self._is_numeric else text

    def __missing__(self, cell: str) -> bool:
        verdict = self.plain(cell) in self._wanted
        if verdict or len(self) < _SUGGESTED:
            self[cell] = verdict
        return verdict


def _filled(rows: Iterator[Row]) -> Iterator[Row]:
    return (row for row in rows if "".join(row[1]).strip())


def _find_header(rows: list[list[str]]) -> tuple[int | None, int]:
    """The header's row, if any, and the first of the data: which has the kinds of cell that most have."""
    full = [cells for cells in rows if {NUMBER, DATE} & set(map(kind_of, cells))]
    kinds = kinds_of(full[len(full) // 3 :])
    typed = [k for k, kind in enumerate(kinds) if kind in (NUMBER, DATE)]

    def matches(cells: list[str]) -> list[bool]:
        return [kind_of(cells[k]) == kinds[k] for k in typed if k < len(cells) and kind_of(cells[k])]

    def is_data(cells: list[str]) -> bool:
        found = matches(cells)
        return bool(found) and found[0] and 2 * sum(found) >= len(found)

    def width(cells: list[str]) -> int:
        return sum(fold(cell) not in MISSING and not _UNIT.fullmatch(cell) for cell in cells)

    widest = max(map(width, full), default=1)
    data = [k for k, cells in enumerate(rows) if is_data(cells) and 2 * len(cells) > widest]
    first = next((k for k in data if k + 1 in data), data[0] if data else 1)
    above = [k for k in range(first) if 2 * width(rows[k]) > widest - (widest > 2) or widest == 1]
    while (
        len(above) > 1
        and above[-1] == first - 1
        and any(matches(rows[above[-1]]))
        and width(rows[above[-2]]) >= widest
    ):
        first = above.pop()  # a row of data with a fault in it
    if data and are_periods(rows[first]) and not (above and width(rows[above[-1]]) >= widest - 1):
        return first, first + 1
    if not above:
        return None, first
    if above[-1] - 1 in above and width(rows[above[-1] - 1]) > width(rows[above[-1]]):
        above.pop()  # a row of units
    blank = [k for k in range(above[-1] + 1, first) if any(map(kind_of, rows[k])) and len(rows[k]) >= widest]
    return above[-1], min([first, *blank])


def are_periods(cells: list[str]) -> bool:
    """Whether these are the headings of a wide table, in numbers: 1, 2, 3, ... or 202052, 202053, 202101."""
    numbers = [cell for cell in cells if cell.isdecimal()]
    if len(numbers) < 4 or len(numbers) == len(cells):
        return False
    steps = steps_of(numbers)
    is_ordered = bool(steps) and min(steps) * max(steps) > 0
    return is_ordered and (steps in ({1}, {7}, {-1}, {-7}) or all(map(spelling, numbers)))


def steps_of(cells: Sequence[str]) -> set[int]:
    return {b - a for a, b in pairwise(int(cell) for cell in cells if cell.isdecimal() and len(cell) < 20)}
