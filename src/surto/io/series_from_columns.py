"""Reads a series of counts from columns that are already in memory: in a scenario, or in a data frame."""

import datetime
import math
import numbers
from collections.abc import Mapping, Sequence
from itertools import compress
from typing import TypeGuard

import numpy as np

from surto.errors import SurtoError, suggest
from surto.io.agency_terms import MISSING, fold
from surto.io.case_series import CutOff, Series, attach_whole, build_series
from surto.io.counts import detect_cumulative
from surto.io.timeline import Clock
from surto.locale import N_, join, verbatim

Columns = Mapping[str, Sequence[object]]


def series_from_columns(
    columns: Columns,
    value: str | int | None,
    time: str | int | None,
    cumulative: bool | None,
    cut_off: CutOff | None = None,
) -> Series:
    """Read a series from columns in memory. Gaps and corrections are treated as they are in a file.

    `value` and `time` choose columns by name, or by position from 1. By default, the times are in the column
    "time", "date", "day" or "t"; or else in the first, which must then hold dates or monotonic numbers. The
    counts are by default in the only other column. `cumulative` says whether they are running totals, or is
    None to detect that.

    `cut_off` gives the last time to use. If rows lie on both sides of it, the series is made from the earlier
    ones, and that of all the rows is attached for display.
    """
    time_names = [name for name in columns if fold(name) in ("time", "date", "day", "t")]
    is_guessed = time is None and not time_names
    time = (time_names or list(columns))[0] if time is None else _column_name(columns, time)
    others = [name for name in columns if name != time]
    if value is None and len(others) != 1:
        hint = suggest("", others, N_("columns"))
        raise SurtoError(N_("it is not clear which column holds the counts"), hint=hint)
    value = others[0] if value is None else _column_name(columns, value)
    cells = columns[value]
    if len(cells) != len(columns[time]):
        lengths = {"value": value, "values": len(cells), "time": time, "times": len(columns[time])}
        raise SurtoError(N_("'{value}' has {values} values, and '{time}' has {times}", **lengths))
    times, clock = _parse_times(time, columns[time])
    if value == time and not is_guessed:
        raise SurtoError(N_("'{column}' cannot be both the time and the value", column=time))
    is_monotonic = abs(np.sign(np.diff(times)).sum()) == len(times) - 1
    if is_guessed and (value == time or not (clock.period or is_monotonic)):
        hint = N_("Call one 'time' or 'date', or name it with --time.")
        raise SurtoError(N_("no column seems to hold the times"), hint=hint)
    is_early = times <= (cut_off(clock) if cut_off else np.inf)
    if is_early.all() or not is_early.any():
        return _series(clock, times, cells, time, value, cumulative)
    series = _series(clock, times[is_early], list(compress(cells, is_early)), time, value, cumulative)
    return attach_whole(series, lambda: _series(clock, times, cells, time, value, series.cumulative))


def _series(
    clock: Clock, times: np.ndarray, cells: Sequence[object], time: str, value: str, cumulative: bool | None
) -> Series:
    """Make a series from the counts at these times. `time` and `value` are the names of their columns.

    The times are sorted and must not repeat. Missing counts at the ends are dropped, and those within become
    NaN on a regular grid. `cumulative` says whether the counts are running totals, or is None to detect that.
    """
    values = np.array([_parse_count(value, cell) for cell in cells], float)
    times, order, repeats = np.unique(times, return_index=True, return_counts=True)
    if (repeats > 1).any():
        cause = N_("'{name}' has {time} more than once", name=time, time=clock.label(times[repeats.argmax()]))
        raise SurtoError(cause, hint=N_("Give one row for each time."))
    known = np.isfinite(values[order])
    if not known.any():
        raise SurtoError(N_("'{column}' has no counts", column=value))
    times, values = clock.fill_gaps(times[known], values[order][known])
    is_cumulative, warnings = detect_cumulative(values, cumulative, value, "")
    understood = {"counts": verbatim(value), "time": join(": ", [time, clock.form])}
    return build_series(clock, times, values, is_cumulative, understood, warnings)


def _column_name(columns: Columns, wanted: str | int) -> str:
    """Find a column by its exact name, or else by its folded name, or else by its position from 1."""
    names = list(columns)
    if matches := [n for n in names if n == wanted] or [n for n in names if fold(n) == fold(str(wanted))]:
        return matches[0]
    if isinstance(wanted, int) and 1 <= wanted <= len(names):
        return names[wanted - 1]
    hint = suggest(wanted, names, N_("columns"))
    raise SurtoError(N_("there is no column '{name}'", name=str(wanted)), hint=hint)


def _is_number(cell: object) -> TypeGuard[float]:
    """Return whether a cell is NaN or a real number below 1e300 in size. True and False are not numbers."""
    return isinstance(cell, numbers.Real) and not isinstance(cell, bool) and not abs(float(cell)) >= 1e300


def _parse_count(column: str, cell: object) -> float:
    """Return a cell's number, or NaN if the cell is None or a word for a missing value."""
    if cell is None or (isinstance(cell, str) and fold(cell) in MISSING):
        return math.nan
    if not _is_number(cell):
        cause = N_("{cell} in '{column}' is not a number", cell=repr(cell)[:40], column=column)
        raise SurtoError(cause, hint=N_("Write nan for a missing count."))
    return cell


def _parse_times(column: str, cells: Sequence[object]) -> tuple[np.ndarray, Clock]:
    """Return the times and their clock. The cells must be all numbers, or all dates in ISO 8601 form.

    A date becomes its day number (`date.toordinal`). Only its first ten characters are read, which drops any
    time of day, and it must have a hyphen, so that a number such as 20200305 is not taken for a date.
    """
    if all(_is_number(cell) and not math.isnan(cell) for cell in cells):
        return np.array(cells, float), Clock(None, N_("plain numbers"))
    days = []
    for cell in cells:
        try:
            days.append(datetime.date.fromisoformat(str(cell)[:10] if "-" in str(cell) else "").toordinal())
        except ValueError:
            if not _is_number(cell) or days:
                cause = N_("{cell} in '{column}' is not a time", cell=repr(cell)[:40], column=column)
                hint = N_("The times must be all numbers, or all dates such as 2020-03-05.")
                raise SurtoError(cause, hint=hint) from None
    if len(days) < len(cells):
        raise SurtoError(N_("'{column}' has a missing time, or both numbers and dates", column=column))
    return np.array(days, float), Clock("day", N_("dates"))
