"""Case counts, from a file."""

import json
import numbers
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from surto.errors import SurtoError, printable
from surto.readers import table
from surto.readers.cases import Request, Series, read_series
from surto.readers.dates import ORDERS
from surto.readers.numbers import DECIMALS
from surto.results import names
from surto.results.result import Result, path_of
from surto.studies.arguments import Progress, choice, warned, watcher, whole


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
) -> Result:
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
    for name, flag in (("cumulative", cumulative), ("sum", sum), ("line_list", line_list)):
        if not isinstance(flag, bool | None):
            raise SurtoError(f"{name} must be True or False, not {flag!r}")
    if line_list and (value is not None or cumulative):
        raise SurtoError("a line list has one case a row, so it takes no value and is not cumulative")
    request = Request(
        None if value is None else str(value),
        None if time is None else str(time),
        _conditions(where),
        cumulative,
        sum,
        line_list,
        dates and choice("dates", dates, ORDERS),
        decimal and choice("decimal", decimal, list(DECIMALS)),
        None if year is None else whole("year", year, 1500, 2199),
    )
    file = path_of(path)
    with table.opened(file, None if sheet is None else str(sheet), watcher(progress)) as found:
        series = read_series(found, request)
    return Result(_dataset(file, series).assign_attrs(warned(series.warnings)))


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
        record["origin"], times = clock.label(times[0]), times - times[0]
    variables = {
        name: ("time", np.asarray(getattr(series, name))) for name in ("cases", "reported", "periods")
    }
    return xr.Dataset(
        variables, {"time": ("time", times, {"unit": "day" if clock.period else "step"})}, record
    )
