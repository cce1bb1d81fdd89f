"""The public `read_cases`, and the conversions between a `Series` of counts and its dataset."""

import datetime
import numbers
import os
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from surto.datasets import names
from surto.errors import SurtoError, printable
from surto.execution.arguments import Progress, choice, issue_warnings, progress_callback, whole_number
from surto.io.case_series import CutOff, ReadOptions, Series, SeriesReader, attach_whole
from surto.io.counts import redistribute_negatives
from surto.io.dates import ORDERS
from surto.io.frame_rows import FrameRows
from surto.io.numbers import DECIMALS
from surto.io.panel import WEEKS, Panel
from surto.io.panel_reader import PanelReader
from surto.io.table import Table, open_table
from surto.io.timeline import Clock
from surto.locale import N_, verbatim
from surto.locale.attributes import message_attributes, read_messages
from surto.results import CasesResult
from surto.scenario.files import case_file

_VARIABLES = ("cases", "reported", "periods")


def read_cases(
    path: str | os.PathLike[str],
    *,
    value: str | int | None = None,
    time: str | int | None = None,
    where: Mapping[str, object] | None = None,
    cumulative: bool | None = None,
    sum: bool = False,
    line_list: bool = False,
    dates: str | None = None,
    decimal: str | None = None,
    year: int | None = None,
    sheet: str | None = None,
    by: str | int | None = None,
    period: str | None = None,
    weeks: str | None = None,
    as_of: str | datetime.date | float | None = None,
    version: str | int | None = None,
    progress: Progress | None = None,
) -> CasesResult:
    """Read new cases over time from a CSV, TSV or spreadsheet file.

    The header, the columns and the formats of dates and numbers are detected. If the file leaves one of them
    ambiguous, the error names the argument that settles it. The table may have a row for each time, a column
    for each time, or a row for each case. The rows that share a time are added up. A gap is missing and not
    zero, except in a line list. A negative count is taken from the earlier counts, in proportion.

    Args:
        path: The file. A text file may be compressed with gzip or zip.
        value: The column of the counts, by name or by position from 1.
        time: The column of the times, by name or by position from 1.
        where: The rows to take: for each column, a value or a list of values. "" matches empty cells.
        cumulative: Whether the counts are running totals. By default, they are if the column's name says so.
        sum: Whether to add up the rows of each time even if they may be a total and its parts.
        line_list: Whether each row is one case.
        dates: "day-first" or "month-first", for dates such as 01/02/2020.
        decimal: The decimal mark, "point" or "comma".
        year: The year of weeks or dates that name none.
        sheet: The name of the sheet, if a spreadsheet has several tables.
        by: A column with a series for each of its values, such as places.
        period: "week" sums daily counts by week, and leaves out a week that is not finished.
        weeks: "cdc" for epidemiological weeks, from Sunday; or "iso" for ISO weeks, from Monday. It applies
            to `period`, and to the file's own numbers of weeks.
        as_of: A date. Only what was known on that day is read.
        version: The column that says when each row was published. Each count is then its latest version.
        progress: A function that is called now and then with the share of a text file that has been read.

    Returns:
        A result whose dataset has three variables over `time`: `cases`; `reported`, the new counts before
        negative ones are redistributed; and `periods`, the number of periods that each count covers.
        With `by`, they are over `place` and `time`.

    Raises:
        SurtoError: If the file cannot be read, is ambiguous, or has a cell that cannot be used.

    Examples:
        >>> import pathlib, tempfile
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     file = pathlib.Path(folder, "states.csv")
        ...     size = file.write_text("day,state,totalCases\\n1,RJ,3\\n1,SP,5\\n2,RJ,11\\n2,SP,9\\n")
        ...     rio = surto.read_cases(file, where={"state": "RJ"})
        >>> rio.data["cases"].values.tolist()
        [3.0, 8.0]
    """
    file = case_file(path)
    options: dict[str, Any] = {
        "value": value,
        "time": time,
        "where": where,
        "cumulative": cumulative,
        "sum": sum,
    }
    options |= {"line_list": line_list, "dates": dates, "decimal": decimal, "year": year, "sheet": sheet}
    options |= {"by": by, "period": period, "weeks": weeks, "as_of": as_of, "version": version}
    series: Series | Panel
    if by is None:
        series = series_from_file(file, options, progress_callback(progress))
    else:
        reader = panel_reader(file, options, progress_callback(progress))
        series = reader.read(time_option("as_of", as_of, reader.clock))
    return CasesResult(_dataset(file, series).assign_attrs(issue_warnings(series.warnings)))


def series_from_file(
    file: Path, options: Mapping[str, Any], progress: Progress, cut_off: CutOff | None = None
) -> Series:
    """Read a file's series, up to the cut-off if there is one. The options are those of `read_cases`.

    `cut_off` is a function that is given the series' time scale, and returns the last time that may be used.
    """
    if all(options.get(name) is None for name in ("period", "as_of", "version", "reported")):
        with open_table(file, _text(options.get("sheet")), progress) as table:
            return SeriesReader(table, _checked(options)).read(cut_off)
    reader = panel_reader(file, options, progress)
    as_of = time_option("as_of", options.get("as_of"), reader.clock)
    series = reader.read(as_of, cut_off(reader.clock) if cut_off else np.inf).series()
    shown = attach_whole(series, lambda: reader.read(as_of).series()) if cut_off else series
    return series if shown.whole and shown.whole.times[-1] == series.times[-1] else shown


def panel_reader(source: Path | pd.DataFrame, options: Mapping[str, Any], progress: Progress) -> PanelReader:
    """Read the rows of a file or a data frame, with the options of `read_cases` and `reported`."""
    if isinstance(source, pd.DataFrame):
        return PanelReader(Table(FrameRows(source)), _checked(options))
    with open_table(source, _text(options.get("sheet")), progress) as table:
        return PanelReader(table, _checked(options))


def time_option(name: str, value: object, clock: Clock, default: float = np.inf) -> float:
    """Return an argument as a time on the data's clock: a date if they have dates, and else a number."""
    if value is None:
        return default
    with suppress(ValueError):
        if clock.period and "-" in (text := str(value)) and text[10:11] in ("", " ", "T"):
            return datetime.date.fromisoformat(text[:10]).toordinal()
        if not clock.period and not isinstance(value, bool) and np.isfinite(time := float(str(value))):
            return time
    fields = {"name": name, "value": repr(value)[:40]}
    if clock.period:
        raise SurtoError(N_("{name} must be a date such as 2020-03-05, not {value}", **fields))
    raise SurtoError(N_("the data have no dates, so {name} must be a number, not {value}", **fields))


def _text(value: object) -> str | None:
    return None if value is None else str(value)


def _checked(options: Mapping[str, Any]) -> ReadOptions:
    """Check the options of `read_cases`."""
    option = options.get
    for name in ("cumulative", "sum", "line_list"):
        if not isinstance(flag := option(name), bool | None):
            raise SurtoError(N_("{name} must be True or False, not {value}", name=name, value=repr(flag)))
    if option("line_list") and (option("value") is not None or option("cumulative")):
        raise SurtoError(N_("a line list has one case a row, so it takes no value and is not cumulative"))
    has_reports = option("reported") is not None
    if has_reports and (option("version") is not None or option("cumulative")):
        raise SurtoError(N_("with the dates of reports, the counts have no version and are not cumulative"))
    return ReadOptions(
        _text(option("value")),
        _text(option("time")),
        _conditions(option("where")),
        False if has_reports else option("cumulative"),
        bool(option("sum")),
        bool(option("line_list")),
        option("dates") and choice("dates", option("dates"), ORDERS),
        option("decimal") and choice("decimal", option("decimal"), list(DECIMALS)),
        None if option("year") is None else whole_number("year", option("year"), 1500, 2199),
        option("weeks") and choice("weeks", option("weeks"), list(WEEKS)),
        option("period") and choice("period", option("period"), ("week",)),
        *(_text(option(name)) for name in ("by", "version", "reported")),
    )


def was_cumulative(understood: Mapping[str, str]) -> bool:
    """Return whether a result's counts came from running totals, and have not been summed by week since.

    A saved result records this only in the English text on how its file was understood.
    """
    return "cumulative counts" in understood["counts"] and "summed by" not in understood["time"]


def was_line_list(understood: Mapping[str, str]) -> bool:
    """Return whether a result's counts came from a line list, by the text on how its file was understood."""
    return understood["counts"] == "one case a row"


def series_from_dataset(data: xr.Dataset, cut_off: CutOff | None = None) -> Series:
    """Return the series that a result of `read_cases` holds, up to the cut-off if there is one.

    `cut_off` is a function that is given the series' time scale, and returns the last time that may be used.
    The dataset counts days from its `origin`, whereas a series has the day numbers of `date.toordinal`.
    """
    if "place" in data.dims:
        hint = N_("Read one place, with where in the place of by.")
        raise SurtoError(N_("these are the counts of several places"), hint=hint)
    attrs, times = data.attrs, data["time"].values
    clock = Clock(attrs.get("period", "day") if "origin" in attrs else None, verbatim(""))
    if clock.period:
        times = times + datetime.date.fromisoformat(attrs["origin"]).toordinal()
    understood = read_messages(attrs, "understood")
    cases, reported, periods = (data[name].values for name in _VARIABLES)
    series = Series(clock, times, cases, reported, periods, was_cumulative(understood), understood, [], [])
    series = replace(series, is_line_list=was_line_list(understood))
    return _up_to(series, cut_off(clock)) if cut_off else series


def _up_to(series: Series, last: float) -> Series:
    """Rebuild a series from what was reported up to `last`, since later rows shaped its steps and counts.

    The grid of times, the periods that each count covers and the redistribution of negative counts are all
    worked out again. The series is returned whole if it ends by `last`, or has no count by then.
    """
    known = np.isfinite(series.reported) & (series.times <= last)
    if series.times[-1] <= last or not known.any():
        return series
    times, reported = series.clock.fill_gaps(series.times[known], series.reported[known])
    positions, periods = np.searchsorted(times, series.times[known]), np.zeros(len(times), int)
    periods[positions] = np.diff(positions, prepend=-1) if series.cumulative else 1
    cases = redistribute_negatives(reported)
    return replace(series, times=times, cases=cases, reported=reported, periods=periods, whole=series)


def _conditions(where: object) -> dict[str, list[str]]:
    """Check the argument `where`, and return the accepted cells of each column as text. None becomes ""."""
    if not isinstance(where, Mapping | None):
        cause = N_('where must be a mapping such as {{"state": "RJ"}}, not {value}', value=repr(where)[:40])
        raise SurtoError(cause)
    conditions = {}
    for column, wanted in (where or {}).items():
        values = list(wanted) if isinstance(wanted, list | tuple | set) else [wanted]
        if not values or not all(isinstance(value, str | numbers.Integral | None) for value in values):
            fields = {"column": str(column), "value": repr(wanted)[:40]}
            cause = N_(
                "where needs text or a whole number for {column}, or a list of them, not {value}", **fields
            )
            raise SurtoError(cause)
        conditions[str(column)] = ["" if value is None else str(value) for value in values]
    return conditions


def _dataset(file: Path, series: Series | Panel) -> xr.Dataset:
    """Store a series as a dataset. Dates become days since the first, which is the attribute `origin`."""
    clock, times = series.clock, series.times
    record = names.MARK | {"kind": "cases", "method": "table", "title": printable(file.name)}
    record |= message_attributes("understood", series.understood) | message_attributes("notes", series.notes)
    if clock.period:
        record |= {"origin": clock.label(times[0]), "period": clock.period}
        times = times - times[0]
    coords: dict[str, Any] = {"place": series.places} if isinstance(series, Panel) else {}
    coords["time"] = ("time", times, {"unit": "day" if clock.period else "step"})
    variables = {name: (tuple(coords), np.asarray(getattr(series, name))) for name in _VARIABLES}
    return xr.Dataset(variables, coords, record)
