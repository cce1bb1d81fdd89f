"""Where a table keeps its times and its counts, if the user has not said."""

import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

from surto.io import agency_terms
from surto.io.dates import spelling
from surto.io.table import DATE, NUMBER, TEXT, Table, kinds_of, steps_of

SAMPLE = 2000  # rows, from which the columns are chosen


@dataclass(frozen=True)
class Layout:
    time: int
    within: list[int]
    """The columns of the year, and of the month, if the time is only a number within those."""
    value: int | None
    """None where each row is one case."""
    labels: list[int]
    """The columns that can tell apart the rows of one time."""


def labels_of(table: Table, sample: Sequence[list[str]]) -> list[int]:
    kinds = zip(kinds_of(sample), table.columns, strict=True)
    return [k for k, (kind, name) in enumerate(kinds) if kind in (TEXT, None) or _is_code(name)]


def choose(
    table: Table, sample: Sequence[list[str]], time: str | None, value: str | None, line_list: bool
) -> Layout:
    columns = _Columns(table, sample)
    when = columns.time() if time is None else table.column(time, "--time")
    counts = (
        table.column(value, "--value") if value is not None else None if line_list else columns.value(when)
    )
    if counts == when:
        cause = f"'{table.columns[when]}' cannot be both the time and the value"
        raise table.error(cause, "Give --time and --value.")
    labels = [k for k in labels_of(table, sample) if k not in (when, counts)]
    return Layout(when, columns.within(when), counts, labels)


class _Columns:
    def __init__(self, table: Table, sample: Sequence[list[str]]) -> None:
        self._table, self._cells = table, list(zip(*sample, strict=True))
        self._kinds, self._names = kinds_of(sample), [agency_terms.spaced(name) for name in table.columns]
        self._numbers = [k for k, kind in enumerate(self._kinds) if kind == NUMBER]
        self._serials = [k for k in range(len(self._names)) if self._is_serial(k)]

    def time(self) -> int:
        names, dated = self._names, [k for k, kind in enumerate(self._kinds) if kind == DATE]
        named = [k for k, name in enumerate(names) if _is_time(name) and not agency_terms.CASES.search(name)]
        found = dated or [k for k in named if self._is_dated(k)] or [k for k in named if k in self._numbers]
        found = found or named or self._named(agency_terms.YEAR.search, self._numbers)
        if not found and len(self._numbers) == len(names) > 1 and steps_of(self._cells[0]) in ({1}, {-1}):
            found = [0]
        for test in (agency_terms.DATE.fullmatch, agency_terms.DATE.search):
            found = self._named(test, found) or found
        if len(found) == 1:
            return found[0]
        if found:
            raise self._table.error(
                f"several columns hold times: {self._listed(found)}", "Name one with --time."
            )
        hint = f"Name one with --time. The columns are: {self._listed(range(len(names)))}."
        raise self._table.error("no column seems to hold dates", hint)

    def within(self, time: int) -> list[int]:
        others, name = [k for k in self._numbers if k != time], self._names[time]
        years, months = (
            self._named(agency_terms.YEAR.search, others),
            self._named(agency_terms.MONTH.search, others),
        )
        if len(years) != 1:
            return []
        if self._kinds[time] == NUMBER and agency_terms.DAY.fullmatch(name) and len(months) == 1:
            return years + months
        return years if self._kinds[time] == DATE or _is_period(name) else []

    def value(self, time: int) -> int | None:
        """None for a line list."""
        names = self._names
        free = [k for k, name in enumerate(names) if k not in (time, *self._serials) and not _is_code(name)]
        named = [
            k
            for k in self._named(agency_terms.CASES.search, free)
            if not agency_terms.DERIVED.search(names[k])
        ]
        # Also one whose counts are withheld or missing: that is an error, and no reason to take another.
        found = [k for k in named if self._has_counts(k)] or [k for k in named if self._kinds[k] is None]
        for test in (agency_terms.NEW.search, agency_terms.CASES.fullmatch):
            found = self._named(test, found) or found
        new = [k for k in found if not agency_terms.CUMULATIVE.search(names[k])]
        if len(new or found) == 1:
            return (new or found)[0]

        traits = self._named(agency_terms.TRAIT.search, free) + self._named(agency_terms.YEAR.search, free)
        others = [k for k in free if self._has_counts(k) and k not in traits and not _is_time(names[k])]
        repeats = len(set(self._cells[time])) < len(self._cells[time])
        has_ids = any(not names[k].startswith(("column", "unnamed")) for k in self._serials)
        if not found and has_ids and self._kinds.count(DATE) > 1 and repeats:
            return None
        if not found and not others and (repeats or has_ids):
            return None
        if not found and len(others) == 1 and not repeats:
            return others[0]
        listed = self._listed(found or others)
        cause = f"the counts may be in: {listed}" if listed else "no column seems to hold counts"
        raise self._table.error(cause, "Name one with --value; or give --line-list, if each row is one case.")

    def _is_serial(self, column: int) -> bool:
        """Whether it only numbers or names the rows."""
        name, cells = self._names[column], self._cells[column]
        if not self._table.header_line or len(set(cells)) <= 0.9 * len(cells):
            return False
        return bool(agency_terms.SERIAL.fullmatch(name) or re.search(r"\bid\b", name))

    def _has_counts(self, column: int) -> bool:
        cells = set(self._cells[column])
        return self._kinds[column] == NUMBER or any(map(agency_terms.WITHHELD.fullmatch, cells))

    def _is_dated(self, column: int) -> bool:
        return 2 * sum(bool(spelling(cell)) for cell in self._cells[column]) > len(self._cells[column])

    def _named(self, test: Callable[[str], object], columns: Iterable[int]) -> list[int]:
        return [k for k in columns if test(self._names[k])]

    def _listed(self, columns: Sequence[int]) -> str:
        return ", ".join(self._table.columns[k] for k in columns[:20]) + ", ..." * (len(columns) > 20)


def _is_code(name: str) -> bool:
    return bool(agency_terms.CODE.search(agency_terms.spaced(name)))


def _is_period(name: str) -> bool:
    return bool(agency_terms.WEEK.search(name) or agency_terms.MONTH.search(name))


def _is_time(name: str) -> bool:
    return _is_period(name) or bool(agency_terms.DATE.search(name) or agency_terms.TIME.search(name))
