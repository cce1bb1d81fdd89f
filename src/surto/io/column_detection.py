"""Finds which columns of a table hold its times and its counts, if the user has not said."""

import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field

from surto.io import agency_terms as terms
from surto.io.dates import parse_date
from surto.io.table import DATE, NUMBER, TEXT, Table, column_kinds, distinct_steps
from surto.locale import N_

SAMPLE_ROWS = 2000
"""How many rows are examined to choose the columns."""


@dataclass(frozen=True)
class Layout:
    """The roles of a table's columns, which are given by position from 0."""

    time: int
    within: list[int]
    """The columns of the year, and of the month, if the time is only a week or a day within those."""
    value: int | None
    """The column of the counts, or None for a line list, in which each row is one case."""
    labels: list[int]
    """The columns that can tell apart the rows of one time."""
    extras: Mapping[str, int] = field(default_factory=dict)
    """The columns that the user gave to `by`, `version` or `reported`, by that option's name."""


def label_columns(table: Table, sample: Sequence[list[str]]) -> list[int]:
    """Return the columns that hold text or codes in the sample of rows, or are empty in it."""
    kinds = zip(column_kinds(sample), table.columns, strict=True)
    return [k for k, (kind, name) in enumerate(kinds) if kind in (TEXT, None) or terms.is_code(name)]


def detect_layout(
    table: Table,
    sample: Sequence[list[str]],
    time: str | None,
    value: str | None,
    line_list: bool,
    extras: Mapping[str, int],
) -> Layout:
    """Return the layout with the columns that the user named, and the rest detected from a sample of rows.

    `time` and `value` are the user's --time and --value, or None to detect that column. `line_list` says that
    each row is one case, so that no column of counts is looked for. `extras` are as in `Layout`, and have no
    other role.
    """
    detector, value_column = _Detector(table, sample, list(extras.values())), None
    time_column = detector.time_column() if time is None else table.column(time, "--time")
    if value is not None:
        value_column = table.column(value, "--value")
    elif not line_list:
        value_column = detector.value_column(time_column)
    if value_column == time_column:
        cause = N_("'{column}' cannot be both the time and the value", column=table.columns[time_column])
        raise table.error(cause, N_("Give --time and --value."))
    for option, column in extras.items():
        if [time_column, value_column, *extras.values()].count(column) > 1:
            cause = N_(
                "--{option} names '{column}', which has another role",
                option=option,
                column=table.columns[column],
            )
            raise table.error(cause)
    labels = [
        k for k in label_columns(table, sample) if k not in (time_column, value_column, *extras.values())
    ]
    return Layout(time_column, detector.within_columns(time_column), value_column, labels, extras)


class _Detector:
    """Chooses columns by their names and by the kinds of their cells in a sample of rows."""

    def __init__(self, table: Table, sample: Sequence[list[str]], extras: list[int]) -> None:
        """The columns in `extras` have their roles already, and are given no kind and no name here."""
        self._table, self._cells = table, list(zip(*sample, strict=True))
        self._kinds, self._names = column_kinds(sample), [terms.spaced(name) for name in table.columns]
        self._extras, self._dated_columns = extras, self._kinds.count(DATE)
        for k in extras:
            self._kinds[k], self._names[k] = TEXT, ""
        self._numeric = [k for k, kind in enumerate(self._kinds) if kind == NUMBER]
        self._serials = [k for k in range(len(self._names)) if self._is_serial(k)]

    def time_column(self) -> int:
        """Return the column of the times, or raise if there is no single best candidate.

        In order of preference, it holds dates, is named like a time, is a numeric column named like a year,
        or is the first column of an all-numeric table and counts in steps of 1. Of those named like a time,
        one whose cells can be read as dates comes first, and then a numeric one. Among equals, one that is
        named like "date" wins.
        """
        names, dated = self._names, [k for k, kind in enumerate(self._kinds) if kind == DATE]
        named = [k for k, name in enumerate(names) if _is_time(name) and not terms.CASES.search(name)]
        best = dated or [k for k in named if self._has_dates(k)] or [k for k in named if k in self._numeric]
        best = best or named or self._named(terms.YEAR.search, self._numeric)
        if not best and len(self._numeric) == len(names) > 1:
            best = [0] if distinct_steps(self._cells[0]) in ({1}, {-1}) else []
        for test in (terms.DATE.fullmatch, terms.DATE.search):
            best = self._named(test, best) or best
        if len(best) == 1:
            return best[0]
        if best:
            cause = N_("several columns hold times: {names}", names=self._listed(best))
            raise self._table.error(cause, N_("Name one with --time."))
        hint = N_("Name one with --time. The columns are: {names}.", names=self._listed(range(len(names))))
        raise self._table.error(N_("no column seems to hold dates"), hint)

    def within_columns(self, time: int) -> list[int]:
        """Return the columns that complete the time column: that of the year, and perhaps of the month.

        `time` is the position of the time column. A day of the month needs a year and a month, and a date, a
        week or a month takes only a year. The list is empty unless exactly one other numeric column is named
        like a year.
        """
        others, name = [k for k in self._numeric if k != time], self._names[time]
        years, months = self._named(terms.YEAR.search, others), self._named(terms.MONTH.search, others)
        if len(years) != 1:
            return []
        if self._kinds[time] == NUMBER and terms.DAY.fullmatch(name) and len(months) == 1:
            return years + months
        return years if self._kinds[time] == DATE or _is_period(name) else []

    def value_column(self, time: int) -> int | None:
        """Return the column of the counts, or None for a line list, in which each row is one case.

        `time` is the position of the time column. Serial numbers and codes are never counts. A column that is
        named like cases comes first, and new cases before cumulative ones. With no such column, the `others`
        are the numeric columns that are not covariates (such as age), years or times, and:

        The table is a line list if it has patient numbers, several columns of dates and repeated times; or if
        it has no `others`, and has either patient numbers or repeated times. If no time repeats, a single one
        of the `others` is taken. Anything else is ambiguous, and raises an error.
        """
        names = self._names
        free = [k for k in range(len(names)) if k not in (time, *self._serials, *self._extras)]
        free = [k for k in free if not terms.is_code(names[k])]
        named = [k for k in self._named(terms.CASES.search, free) if not terms.DERIVED.search(names[k])]
        # If the cases are withheld or missing, that is an error later, and no reason to take another column.
        best = [k for k in named if self._has_counts(k)] or [k for k in named if self._kinds[k] is None]
        for test in (terms.NEW.search, terms.CASES.fullmatch):
            best = self._named(test, best) or best
        preferred = [k for k in best if not terms.CUMULATIVE.search(names[k])] or best
        if len(preferred) == 1:
            return preferred[0]

        covariates = self._named(terms.COVARIATE.search, free) + self._named(terms.YEAR.search, free)
        others = [k for k in free if self._has_counts(k) and k not in covariates and not _is_time(names[k])]
        keys = list(zip(*(self._cells[k] for k in (time, *self._extras)), strict=True))
        repeats = len(set(keys)) < len(keys)
        has_ids = any(not names[k].startswith(("column", "unnamed")) for k in self._serials)
        if not best and has_ids and self._dated_columns > 1 and repeats:
            return None
        if not best and not others and (repeats or has_ids or self._extras):
            return None
        if not best and len(others) == 1 and not repeats:
            return others[0]
        hint = N_("Name one with --value; or give --line-list, if each row is one case.")
        if listed := self._listed(best or others):
            raise self._table.error(N_("the counts may be in: {names}", names=listed), hint)
        raise self._table.error(N_("no column seems to hold counts"), hint)

    def _is_serial(self, column: int) -> bool:
        """Return whether a column only identifies the rows: it is so named, and over 90% distinct.

        The names in a table with no header are made up, so none of its columns is taken for serial numbers.
        """
        name, cells = self._names[column], self._cells[column]
        if not self._table.header_line or len(set(cells)) <= 0.9 * len(cells):
            return False
        return bool(terms.SERIAL.fullmatch(name) or re.search(r"\bid\b", name))

    def _has_counts(self, column: int) -> bool:
        """Return whether a column is numeric, or has a suppressed count such as "<5"."""
        return self._kinds[column] == NUMBER or any(map(terms.WITHHELD.fullmatch, set(self._cells[column])))

    def _has_dates(self, column: int) -> bool:
        """Return whether most of a column's cells can be read as dates, as the number 202003 can."""
        return 2 * sum(bool(parse_date(cell)) for cell in self._cells[column]) > len(self._cells[column])

    def _named(self, test: Callable[[str], object], columns: Iterable[int]) -> list[int]:
        """Return those of the columns whose names pass the test."""
        return [k for k in columns if test(self._names[k])]

    def _listed(self, columns: Sequence[int]) -> str:
        """List the names of up to 20 columns, for a message."""
        return ", ".join(self._table.columns[k] for k in columns[:20]) + ", ..." * (len(columns) > 20)


def _is_period(name: str) -> bool:
    """Return whether a column's name mentions a week or a month."""
    return bool(terms.WEEK.search(name) or terms.MONTH.search(name))


def _is_time(name: str) -> bool:
    """Return whether a column's name mentions a week, a month, a date or a time."""
    return _is_period(name) or bool(terms.DATE.search(name) or terms.TIME.search(name))
