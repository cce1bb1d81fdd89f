"""A series of counts from columns that are already at hand: in a scenario, or in a data frame."""

import datetime
import math
import numbers
from collections.abc import Mapping, Sequence
from itertools import compress
from typing import Any

import numpy as np

from surto.errors import SurtoError, suggest
from surto.io import counts
from surto.io.agency_terms import MISSING, fold
from surto.io.case_series import CutOff, Series, with_whole
from surto.io.timeline import Clock

Columns = Mapping[str, Sequence[Any]]


def series_from(
    columns: Columns,
    value: str | int | None,
    time: str | int | None,
    cumulative: bool | None,
    cut_off: CutOff | None = None,
) -> Series:
    """Read a series from columns in memory, by the same rules as from a file.

    The times are in the column `time` or `date`, or else in the first.
    With a cut-off, the series is made from the rows up to that time alone.
    """
    usual = [name for name in columns if fold(name) in ("time", "date", "day", "t")]
    is_guessed = time is None and not usual
    time = (usual or list(columns))[0] if time is None else _named(columns, time)
    others = [name for name in columns if name != time]
    if value is None and len(others) != 1:
        raise SurtoError("it is not clear which column holds the counts", hint=suggest("", others, "columns"))
    value = others[0] if value is None else _named(columns, value)
    if len(columns[value]) != len(columns[time]):
        raise SurtoError(f"'{value}' has {len(columns[value])} values, and '{time}' has {len(columns[time])}")
    times, clock = _times(time, columns[time])
    if value == time and not is_guessed:
        raise SurtoError(f"'{time}' cannot be both the time and the value")
    if is_guessed and (
        value == time or not (clock.period or abs(np.sign(np.diff(times)).sum()) == len(times) - 1)
    ):
        raise SurtoError(
            "no column seems to hold the times", hint="Call one 'time' or 'date', or name it with --time."
        )
    cells, is_early = columns[value], times <= (cut_off(clock) if cut_off else np.inf)
    if is_early.all() or not is_early.any():
        return _series(clock, times, cells, time, value, cumulative)
    series = _series(clock, times[is_early], list(compress(cells, is_early)), time, value, cumulative)
    return with_whole(series, lambda: _series(clock, times, cells, time, value, series.cumulative))


def _series(
    clock: Clock, times: np.ndarray, cells: Sequence[Any], time: str, value: str, cumulative: bool | None
) -> Series:
    """Make a series from the counts at these times. `time` and `value` are the names of their columns."""
    totals = np.array([_count(value, cell) for cell in cells], float)
    distinct, first, repeats = np.unique(times, return_index=True, return_counts=True)
    if (repeats > 1).any():
        hint = "Give one row for each time."
        raise SurtoError(f"'{time}' has {clock.label(distinct[repeats.argmax()])} more than once", hint=hint)
    known = np.isfinite(totals[first])
    if not known.any():
        raise SurtoError(f"'{value}' has no counts")
    distinct, totals = distinct[known], totals[first][known]
    is_cumulative, doubt = counts.is_running_total(totals, cumulative, value, "")
    grid = clock.grid(distinct, dense=False)
    new = np.full(len(grid), np.nan)
    new[np.searchsorted(grid, distinct)] = totals
    new, periods = counts.from_cumulative(new) if is_cumulative else (new, np.isfinite(new).astype(int))
    cases = counts.corrected(new)
    warnings = [doubt] * bool(doubt) + list(counts.cautions(clock, grid, new, cases, is_cumulative))
    return Series(
        clock,
        grid,
        cases,
        new,
        periods,
        is_cumulative,
        {"counts": value, "time": f"{time}: {clock.form}"},
        [],
        warnings,
    )


def _named(columns: Columns, wanted: str | int) -> str:
    names = list(columns)
    found = [name for name in names if name == wanted] or [n for n in names if fold(n) == fold(str(wanted))]
    if not found and isinstance(wanted, int) and 1 <= wanted <= len(names):
        return names[wanted - 1]
    if not found:
        raise SurtoError(f"there is no column '{wanted}'", hint=suggest(wanted, names, "columns"))
    return found[0]


def _is_number(cell: Any) -> bool:
    return isinstance(cell, numbers.Real) and not isinstance(cell, bool) and not abs(float(cell)) >= 1e300


def _count(column: str, cell: Any) -> float:
    if cell is None or (isinstance(cell, str) and fold(cell) in MISSING):
        return math.nan
    if not _is_number(cell):
        raise SurtoError(f"{cell!r:.40} in '{column}' is not a number", hint="Write nan for a missing count.")
    return cell


def _times(column: str, cells: Sequence[Any]) -> tuple[np.ndarray, Clock]:
    if all(_is_number(cell) and cell == cell for cell in cells):
        return np.array(cells, float), Clock(None, "plain numbers")
    days = []
    for cell in cells:
        try:
            days.append(datetime.date.fromisoformat(str(cell)[:10] if "-" in str(cell) else "").toordinal())
        except ValueError:
            if not _is_number(cell) or days:
                hint = "The times must be all numbers, or all dates such as 2020-03-05."
                raise SurtoError(f"{cell!r:.40} in '{column}' is not a time", hint=hint) from None
    if len(days) < len(cells):
        raise SurtoError(f"'{column}' has a missing time, or both numbers and dates")
    return np.array(days, float), Clock("day", "dates")
