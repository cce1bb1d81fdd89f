"""Opens the data of a call, and prepares the counts that were known on any date."""

import os
import threading
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from datetime import date
from functools import cached_property
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
import xarray as xr

from surto.analysis.cases import panel_reader, time_option, was_cumulative, was_line_list
from surto.datasets import names
from surto.errors import SurtoError, printable, suggest
from surto.execution.arguments import Progress
from surto.inference.reader_keys import READER_OPTIONS
from surto.inference.reporting_delay import (
    CORRECTED,
    INCOMPLETE,
    LEAST_SHARE,
    Completeness,
    completeness,
    delay_warnings,
)
from surto.io import agency_terms
from surto.io.panel import Panel, by_place
from surto.locale import N_, Message
from surto.locale.attributes import read_messages
from surto.results import CasesResult, Result
from surto.results.result import open_result
from surto.scenario.files import case_file
from surto.surveillance import revisions, screening

Data: TypeAlias = str | os.PathLike[str] | Result | pd.DataFrame | pd.Series
"""A case file, a result of `read_cases`, or a table in memory."""

OPTIONS = ("value", "by", *READER_OPTIONS)
"""The options of `read_cases`, and the column of the dates of reports."""

SURPRISE = N_(
    "the last count is far from what was expected; if it is a backlog or is "
    "incomplete, the answer is unreliable"
)

_FOR_RESULTS = ("period", "weeks", "as_of", "by")


@dataclass(frozen=True)
class Snapshot:
    """The counts that were known on one date, ready for a model. The arrays are [place, time]."""

    panel: Panel
    days: float
    """The length of a period."""
    counts: np.ndarray
    """The counts to fit, with NaN for those that are missing or out of line."""
    completeness: Completeness
    weekday: np.ndarray
    """The factor of each count's weekday. It is 1 unless the counts are daily."""
    outliers: np.ndarray
    """Which counts are far out of line with their neighbours."""
    notes: list[Message]
    data_warnings: list[Message]
    """The warnings about the counts, but for those of the outliers."""

    @property
    def warnings(self) -> list[Message]:
        """The warnings for a method that leaves the outliers out."""
        return [*self.data_warnings, *self.outlier_warnings(_left_out)]

    def outlier_warnings(self, warning: Callable[[int, str], Message]) -> list[Message]:
        """Return `warning(count, latest time)` for the outliers of each place, with the latest ones first."""
        panel, found = self.panel, []
        latest = np.where(self.outliers, np.arange(len(panel.times)), -1).max(axis=1)
        for place in np.argsort(-latest, kind="stable")[: (latest >= 0).sum()]:
            time = panel.clock.label(panel.times[latest[place]])
            found.append((panel.places[place], warning(self.outliers[place].sum(), time)))
        return by_place(found)

    @cached_property
    def exposure(self) -> np.ndarray:
        """The mean of each count, as a multiple of the trend."""
        return np.asarray(np.maximum(self.completeness.share * self.weekday, 1e-6))

    def later_weekdays(self, horizon: int) -> np.ndarray:
        """Return the weekday factors [place, horizon] of the periods to come, which repeat every week."""
        last_week = self.weekday[:, -7:]
        return last_week[:, np.arange(horizon) % last_week.shape[1]]

    def periods_in(self, days: float) -> int:
        """Return how many periods make up so many days, and at least 1."""
        return max(1, round(days / self.days))

    def stale(self) -> np.ndarray:
        """Return which places have had no count for four weeks, or for four periods if those are longer."""
        return np.asarray(np.isnan(self.counts[:, -4 * self.periods_in(7) :]).all(axis=1))


def resolved_data(data: object) -> Any:
    """Return the data as the path of a table, a data frame or a result of `read_cases`."""
    if isinstance(data, str | os.PathLike):
        data = open_result(data) if case_file(data).suffix.lower() == ".nc" else case_file(data)
    if not isinstance(data, Path | pd.DataFrame | pd.Series | CasesResult):
        cause = N_(
            "the data must be a file, a data frame or a result of read_cases, not {value}",
            value=type(data).__name__,
        )
        raise SurtoError(cause)
    return pd.DataFrame(data) if isinstance(data, pd.Series) else data


class Source:
    """The data of a call, with the reader's options.

    Attributes:
        title: The name of the file, if there is one.
        as_of: The time that the option of that name gives, or inf.
    """

    def __init__(self, data: object, options: Mapping[str, Any], progress: Progress) -> None:
        for name in (name for name in options if name not in OPTIONS):
            raise SurtoError(
                N_("unknown option '{name}'", name=name), hint=suggest(name, OPTIONS, N_("options"))
            )
        self.title, self.options = "", {name: x for name, x in options.items() if x is not None}
        self._warnings: list[Message] = []
        self._is_line_list, self._panels = False, dict[float, Panel]()
        self._lock = threading.Lock()
        table = resolved_data(data)
        if isinstance(table, CasesResult):
            table = self._frame_of(table.data)
        elif isinstance(table, Path):
            self.title = printable(table.name)
        self.reader = panel_reader(table, self.options, progress)
        self.as_of = time_option("as_of", self.options.get("as_of"), self.reader.clock)

    def panel(self, as_of: float) -> Panel:
        """Return the counts as they were known at that time. A last period that holds today is left out."""
        versions = self.reader.versions
        as_of = np.max(versions[versions <= as_of], initial=-np.inf) if (versions <= as_of).any() else as_of
        with self._lock:  # The threads of a backtest share the reader and its cache.
            return self._cached_panel(as_of)

    def _cached_panel(self, as_of: float) -> Panel:
        if as_of not in self._panels:
            panel, today = self.reader.read(as_of), date.today().toordinal()
            if panel.clock.period and panel.step > 1 and abs(panel.times[-1] - today) < panel.step:
                panel = panel.finished_by(today)
            if len(self._panels) > (2 * revisions.VERSIONS if len(self.reader.versions) else 0):
                del self._panels[next(iter(self._panels))]
            self._panels[as_of] = panel
        return self._panels[as_of]

    def snapshot(self, as_of: float | None = None) -> Snapshot:
        """Return the counts that were known at a time, by default that of `as_of`, ready for a model."""
        as_of = self.as_of if as_of is None else as_of
        panel = self.panel(as_of)
        notes, warnings = list(panel.notes), [*self._warnings, *panel.warnings]
        days = _period_in_days(panel, notes)
        complete = Completeness(np.ones(panel.cases.shape), np.zeros(panel.cases.shape))
        if panel.delays is not None:
            complete = completeness(panel.delays, days == 1)
            warnings += delay_warnings(panel.delays, days == 1)
            notes.append(CORRECTED)
        elif len(self.reader.versions):
            complete = revisions.completeness(self._earlier_versions(as_of, panel), panel)
            notes += revisions.notes(panel, complete)
        elif panel.is_line_list or self._is_line_list:
            warnings.append(INCOMPLETE)
        if not panel.is_whole:
            warnings.append(
                N_("some counts are not whole; if they are rates or means, the intervals will be wrong")
            )
        counts = np.where(complete.share < LEAST_SHARE, np.nan, _counts_by_period(panel))
        counts, weekday, outliers = screening.screened(counts, complete.share, is_daily=days == 1)
        if panel.daily is not None and panel.delays is None:
            outliers |= screening.interrupted_weeks(panel.daily)
            counts[outliers] = np.nan
        return Snapshot(
            panel, days, counts, complete, weekday, outliers, notes, warnings + _late_warnings(panel)
        )

    def _earlier_versions(self, as_of: float, latest: Panel) -> list[Panel]:
        """Return the panels of earlier dates, a week or a longer period apart, with the oldest first."""
        versions = self.reader.versions
        dates = versions[versions <= as_of][-1] - max(
            latest.step, 7 if latest.clock.period else 1
        ) * np.arange(revisions.VERSIONS, 0, -1)
        panels = []
        for earlier in dates[dates >= versions[0]]:
            try:
                panels.append(self.panel(earlier))
            except SurtoError:  # A first version may hold no whole period.
                continue
        return panels

    def _frame_of(self, data: xr.Dataset) -> pd.DataFrame:
        """Return the counts of a result of `read_cases` as a table, and set the options that read it again.

        A count that holds earlier cases too, as the first of running totals does, is left out.
        """
        for name in (
            name for name, x in self.options.items() if name not in _FOR_RESULTS and x not in (False, {})
        ):
            raise SurtoError(N_("{name} is for a file, and these data have been read already", name=name))
        if "by" in self.options and "place" not in data.dims:
            raise SurtoError(N_("{name} is for a file, and these data have been read already", name="by"))
        understood = read_messages(data.attrs, "understood")
        self.title, self._warnings = names.title(data), read_messages(data.attrs, "warnings")
        self._is_line_list = was_line_list(understood)
        is_own = data["periods"] == 1
        if was_cumulative(understood):
            is_own &= (data["periods"].cumsum("time") > 1) | (data["cases"] == 0)
        frame = data["reported"].where(is_own).to_dataframe().reset_index()
        if (dates := names.dates(data, frame["time"].values)) is not None:
            frame["time"] = dates
        heading = (
            "start" if data.attrs.get("period") in ("week", "month") else understood["time"].rsplit(":", 1)[0]
        )
        self.options |= {"time": len(data.dims), "value": len(data.dims) + 1, "cumulative": False}
        self.options |= {"by": 1} if "place" in data.dims else {}
        return frame.rename(columns={"time": heading, "reported": "new cases"})


def _period_in_days(panel: Panel, notes: list[Message]) -> float:
    """Return the length of a period. Plain times count days, unless their heading says weeks or months."""
    steps = np.diff(panel.times)
    if len(steps) and steps.max() > 1.2 * steps.min():
        cause = N_(
            "the times are not evenly spaced: they are from {least:g} to {most:g} apart",
            least=steps.min(),
            most=steps.max(),
        )
        raise SurtoError(cause, hint=N_("Give a count for each day, week or month."))
    gaps = np.diff(panel.times[~np.isnan(panel.cases).all(axis=0)])
    is_yearly = not panel.clock.period and agency_terms.YEAR.fullmatch(panel.heading)
    if is_yearly or (panel.clock.period and len(gaps) and gaps.min() > 45):
        raise SurtoError(
            N_("the counts are over a month apart"), hint=N_("Give a count for each day, week or month.")
        )
    if panel.clock.period:
        return panel.step
    for pattern, days in ((agency_terms.WEEK, 7), (agency_terms.MONTH, 365.25 / 12)):
        if pattern.search(panel.heading):
            return panel.step * days
    if not agency_terms.DAY.search(panel.heading):
        notes.append(
            N_("The times have no dates, and are taken for days. A heading such as 'week' says otherwise.")
        )
    return panel.step


def _counts_by_period(panel: Panel) -> np.ndarray:
    """Return the counts that each belong to their own period.

    A running total's rise after a gap is spread evenly over the gap. The first total holds earlier cases too,
    and a negative correction hides its period's own cases, so both become missing.
    """
    counts = np.where(panel.reported < 0, np.nan, panel.cases)
    if panel.cumulative:
        counts[(np.cumsum(panel.periods, axis=1) == 1) & (counts > 0)] = np.nan
    for place, time in np.argwhere(panel.periods > 1):
        periods = panel.periods[place, time]
        counts[place, time + 1 - periods : time + 1] = counts[place, time] / periods
    return counts


def _late_warnings(panel: Panel) -> list[Message]:
    """Warn of the places whose counts stop before the last time."""
    found = []
    for place in np.flatnonzero(np.isnan(panel.cases[:, -1]) & ~np.isnan(panel.cases).all(axis=1)):
        time = panel.clock.label(panel.times[~np.isnan(panel.cases[place])][-1])
        found.append((panel.places[place], N_("there is no count after that of {time}", time=time)))
    return by_place(found)


def _left_out(count: int, time: str) -> Message:
    return N_(
        "left out {count:,} of the counts, the last on {time}, as far out of line with their "
        "neighbours, like a backlog or a holiday",
        count=count,
        time=time,
    )
