"""Case counts, from a file."""

import datetime
import json
import numbers
import os
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from surto.datasets import names
from surto.errors import SurtoError, printable
from surto.execution.arguments import Progress, choice, issue_warnings, progress_callback, whole
from surto.io import counts, table
from surto.io.case_series import CutOff, Request, Series, read_series
from surto.io.dates import ORDERS
from surto.io.numbers import DECIMALS
from surto.io.safe_writing import path_of
from surto.io.timeline import Clock
from surto.results import CasesResult

_VARIABLES = ("cases", "reported", "periods")


def read_cases(
    path: str | os.PathLike[str],
    *,
    value: str | int | None = None,
    time: str | int | None = None,
    where: Mapping[str, Any] | None = None,
    cumulative: bool | None = None,
    sum: bool = False,
    line_list: bool = False,
    dates: str | None = None,
    decimal: str | None = None,
    year: int | None = None,
    sheet: str | None = None,
    progress: Progress | None = None,
) -> CasesResult:
    """New cases over time, from a CSV, TSV or spreadsheet file. What is not given is found, or asked for.

    >>> read_cases("states.csv", value="newCases", where={"state": "RJ"})

    Args:
        value, time: the columns of the counts and of the times, by name or by position from 1.
        where: the rows to take: a value, or a list of them, by column. "" matches empty cells.
        cumulative: whether the counts are running totals. By default, if the column's name says so.
        sum: add up the rows of each time, even if they may be a total and its parts.
        line_list: each row is one case.
        dates: "day-first" or "month-first".
        decimal: the decimal mark, "point" or "comma".
        year: of weeks or dates that name none.
        sheet: of a spreadsheet.
    """
    file = path_of(path)
    options = {"value": value, "time": time, "where": where, "cumulative": cumulative, "sum": sum}
    options |= {"line_list": line_list, "dates": dates, "decimal": decimal, "year": year, "sheet": sheet}
    series = series_in(file, options, progress_callback(progress))
    return CasesResult(_dataset(file, series).assign_attrs(issue_warnings(series.warnings)))


def series_in(
    file: Path, options: Mapping[str, Any], watch: Progress, cut_off: CutOff | None = None
) -> Series:
    """Read a file's series, up to the cut-off if there is one. The options are those of `read_cases`."""
    given = options.get
    for name in ("cumulative", "sum", "line_list"):
        if not isinstance(given(name), bool | None):
            raise SurtoError(f"{name} must be True or False, not {given(name)!r}")
    if given("line_list") and (given("value") is not None or given("cumulative")):
        raise SurtoError("a line list has one case a row, so it takes no value and is not cumulative")
    value, time, sheet = (
        None if given(name) is None else str(given(name)) for name in ("value", "time", "sheet")
    )
    request = Request(
        value,
        time,
        _conditions(given("where")),
        given("cumulative"),
        bool(given("sum")),
        bool(given("line_list")),
        given("dates") and choice("dates", given("dates"), ORDERS),
        given("decimal") and choice("decimal", given("decimal"), list(DECIMALS)),
        None if given("year") is None else whole("year", given("year"), 1500, 2199),
    )
    with table.opened(file, sheet, watch) as found:
        return read_series(found, request, cut_off)


def series_of(data: xr.Dataset, cut_off: CutOff | None = None) -> Series:
    """Return the series that a result of `read_cases` holds, up to the cut-off if there is one."""
    attrs, times = data.attrs, data["time"].values
    clock = Clock(attrs.get("period", "day") if "origin" in attrs else None, "")
    if clock.period:
        times = times + datetime.date.fromisoformat(attrs["origin"]).toordinal()
    understood = json.loads(attrs["understood"])
    cases, reported, periods = (data[name].values for name in _VARIABLES)
    is_cumulative = "cumulative counts" in understood["counts"]
    whole = Series(clock, times, cases, reported, periods, is_cumulative, understood, [], [])
    return _up_to(whole, cut_off(clock)) if cut_off else whole


def _up_to(whole: Series, last: float) -> Series:
    """Rebuild a series from what was reported up to `last`, since later rows shaped its steps and counts."""
    known = np.isfinite(whole.reported) & (whole.times <= last)
    if whole.times[-1] <= last or not known.any():
        return whole
    times = whole.clock.grid(whole.times[known], dense=False)
    places, reported = np.searchsorted(times, whole.times[known]), np.full(len(times), np.nan)
    reported[places] = whole.reported[known]
    periods = np.zeros(len(times), int)
    periods[places] = np.diff(places, prepend=-1) if whole.cumulative else 1
    cases = counts.corrected(reported)
    return replace(whole, times=times, cases=cases, reported=reported, periods=periods, whole=whole)


def _conditions(where: object) -> dict[str, list[str]]:
    if not isinstance(where, Mapping | None):
        raise SurtoError(f'where must be a mapping such as {{"state": "RJ"}}, not {where!r:.40}')
    found = {}
    for name, given in (where or {}).items():
        values = list(given) if isinstance(given, list | tuple | set) else [given]
        if not values or not all(isinstance(each, str | numbers.Integral | None) for each in values):
            raise SurtoError(
                f"where needs text or a whole number for {name}, or a list of them, not {given!r:.40}"
            )
        found[str(name)] = ["" if each is None else str(each) for each in values]
    return found


def _dataset(file: Path, series: Series) -> xr.Dataset:
    clock, times = series.clock, series.times
    record = names.MARK | {"kind": "cases", "method": "table", "title": printable(file.name)}
    record |= {"understood": json.dumps(series.understood), "notes": json.dumps(series.notes)}
    if clock.period:
        record |= {"origin": clock.label(times[0]), "period": clock.period}
        times = times - times[0]
    variables = {name: ("time", np.asarray(getattr(series, name))) for name in _VARIABLES}
    return xr.Dataset(
        variables, {"time": ("time", times, {"unit": "day" if clock.period else "step"})}, record
    )
