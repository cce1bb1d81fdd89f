"""Places series of counts on the scenario's time: which period each count covers, and whether it is fitted.

A "stamp" is a time on the data's own clock, which is a day number if the data have dates.
"""

import datetime
import re
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from surto import limits
from surto.errors import SurtoError
from surto.inference.observations import Observable, Observations
from surto.inference.reader_keys import with_table_keys
from surto.inference.reporting_delay import CORRECTED, INCOMPLETE, LEAST_SHARE, completeness, delay_warnings
from surto.io import agency_terms
from surto.io.case_series import CutOff, Series
from surto.io.timeline import Clock
from surto.locale import N_, Message
from surto.scenario.quantities import Quantities, days_in, round_times
from surto.scenario.resolved import ResolvedScenario
from surto.scenario.scenario import Table
from surto.scenario.schema import TimeTable

_DAY_ZERO = np.datetime64("0000-12-31")  # The date whose day number, as from `date.toordinal`, would be 0.
_END_WORD = re.compile(r"\b(end|ends|ending|ended|fim|fin|ende)\b")


class _Rows(NamedTuple):
    """One observable's columns of `Observations`, except that `first` and `last` are times, not indices."""

    label: np.ndarray
    first: np.ndarray
    last: np.ndarray
    counts: np.ndarray
    used: np.ndarray


@dataclass
class Aligner:
    """Makes the `Observations` of a fit from its series, and collects notes and warnings on how it did so."""

    scenario: ResolvedScenario
    table: Table
    latest_start: float | None
    """The upper bound of `time.start`, if that is estimated."""
    notes: list[Message] = field(default_factory=list)
    warnings: list[Message] = field(default_factory=list)

    def align(self, observables: list[Observable], series: list[Series]) -> Observations:
        """Return the rows of all the series, each continued at its own pace to the end of the scenario.

        A row is one count of one observable, with the period that it covers. `series[k]` holds the data of
        `observables[k]`. It is an error if no fitted count ends after the start.
        """
        blocks = [self._rows(*pair) for pair in zip(observables, series, strict=True)]
        observable = np.repeat(np.arange(len(blocks)), [len(block.counts) for block in blocks])
        label, first, last, count, used = map(np.concatenate, zip(*blocks, strict=True))
        start = self.scenario.system.start if self.latest_start is None else self.latest_start
        times, ends = np.unique(np.concatenate([[start], first, last]), return_inverse=True)
        first, last = np.split(ends[1:], 2)
        share = np.concatenate([self._completeness(*pair) for pair in zip(blocks, series, strict=True)])
        used &= share >= LEAST_SHARE
        rows = Observations(
            observables, times, observable, label, first, last, count, used, np.where(used, share, 1)
        )
        if not rows.present:
            raise SurtoError(N_("the data hold nothing after the start"), key=("fit", "data"))
        return rows

    def _completeness(self, rows: _Rows, series: Series) -> np.ndarray:
        """Return the share of each row's count that has been reported, by the dates of any reports."""
        if series.delays is None:
            cut_short = series.is_line_list and series.whole is None
            self.warnings += [with_table_keys(INCOMPLETE)] if cut_short else []
            return np.ones(len(rows.label))
        is_daily = _usual_step(series) == 1
        self.notes.append(CORRECTED)
        self.warnings += delay_warnings(series.delays[None], is_daily)
        share = completeness(series.delays[None], is_daily).share[0]
        return np.asarray(np.interp(rows.label, self._times_of(series.times, series), share))

    def _rows(self, observable: Observable, series: Series) -> _Rows:
        """Return an observable's rows: each period's times, its count, and whether it is fitted.

        The fitted rows come from `series`, which has the data up to the cut-off `fit.end` alone. If the cut-
        off left data out, `series.whole` has them all. Its periods after `present`, the last time of
        `series`, then replace the empty rows there, only for display.
        """
        fitted = self._fitted_rows(observable, series)
        if series.whole is None:
            return fitted
        try:  # A separate Aligner keeps the notes to those on the fitted counts.
            later, _, is_row = replace(self, notes=[], warnings=[])._all_periods(observable, series.whole)
        except SurtoError as error:
            warning = N_(
                "the counts of {name} after the cut-off are not shown, because {cause}",
                name=observable.name,
                cause=error.cause,
            )
            self.warnings.append(warning)
            return fitted
        present = self._times_of(series.times[-1:], series)[0]
        is_row &= (later.label > present) & ~self._is_early(later.first)
        is_row &= later.last <= self.scenario.system.end
        is_past = fitted.label <= present
        return _Rows(*(np.append(old[is_past], new[is_row]) for old, new in zip(fitted, later, strict=True)))

    def _all_periods(self, observable: Observable, series: Series) -> tuple[_Rows, np.ndarray, np.ndarray]:
        """Return all periods until past the scenario's end, none yet used; their stamps; and which are rows.

        A stamp is a time on the data's own clock. The periods after the data have NaN counts. A level has no
        length, so its period begins and ends at its stamp. The mask says which periods may become rows of the
        fit's table. That is all of them, except among running totals: the first total is no period's count,
        and the rise after a gap covers the whole gap, so the gap's own periods are left out.
        """
        name, count = observable.name, series.cases if observable.counts_events else series.reported
        zero, unit = _origin(self.scenario, series.clock)
        stamps = _continued_stamps(series, zero + self.scenario.system.end * unit)
        count = np.append(count, np.full(len(stamps) - 1 - len(count), np.nan))
        self._check_unit(series)
        first = last = stamps[:-1]
        if observable.counts_events:
            first, last = self._period_ends(series, stamps, name)
        is_row = np.ones(len(count), bool)
        if observable.counts_events and series.cumulative:
            first, known = first.copy(), np.flatnonzero(np.isfinite(count))
            first[known[1:]] = last[known[:-1]]
            is_row[: known[-1]], is_row[known[1:]] = False, True
            if count[known[0]]:
                note = N_(
                    "The first running total of {name} is no period's count, and is left out.", name=name
                )
                self.notes.append(note)
        label, first, last = (self._times_of(column, series) for column in (stamps[:-1], first, last))
        return _Rows(label, first, last, count, np.zeros(len(count), bool)), stamps[:-1], is_row

    def _is_early(self, first: np.ndarray) -> np.ndarray:
        """Return which periods begin too early to be fitted, given the times `first` at which they begin.

        Those begin before the scenario's start or, if the start is estimated, at or before its upper bound.
        """
        return first < self.scenario.system.start if self.latest_start is None else first <= self.latest_start

    def _fitted_rows(self, observable: Observable, series: Series) -> _Rows:
        """Return the rows within the time span. Those with a count from `fit.start` to `fit.end` are used.

        A row is one period with its count, and `used` marks the rows that the likelihood scores. There is a
        warning if positive counts that were asked for lie outside the time span. It is an error if a count is
        negative, if the data have dates but the scenario has no origin, or if no count is left to fit.
        """
        name, clock = observable.name, series.clock
        if (is_negative := (series.cases if observable.counts_events else series.reported) < 0).any():
            times = clock.list_times(series.times[is_negative])
            cause = N_("the counts of {name} are negative at {times}", name=name, times=times)
            raise SurtoError(cause, key=("fit", "data"))
        if clock.period and "origin" not in self.scenario.time:
            date = clock.label(series.times[0])
            hint = N_("Add the date of t = 0 to [time], such as: origin = {date}", date=date)
            raise SurtoError(N_("the data have dates, but there is no time.origin"), key=("time",), hint=hint)
        rows, stamps, is_row = self._all_periods(observable, series)

        start = _time_setting(self.scenario, self.table, "start", -np.inf)
        end = _time_setting(self.scenario, self.table, "end", np.inf)
        if end < start:
            raise SurtoError(N_("fit.end comes before fit.start"), key=("fit", "end"))
        is_wanted = is_row & np.isfinite(rows.counts) & (start <= rows.label) & (rows.label <= end)
        is_early, is_late = self._is_early(rows.first), rows.last > self.scenario.system.end
        is_row &= ~is_early & ~is_late
        if not (is_wanted & is_row).any():
            first, last = map(clock.label, (series.whole or series).times[[0, -1]])
            cause = N_(
                "no count of {name} lies within the times of the fit: the data run from {first} to {last}",
                name=name,
                first=first,
                last=last,
            )
            hint = N_("Look at time.start, time.end and time.origin; and at fit.start and fit.end.")
            raise SurtoError(cause, key=("fit", "data"), hint=hint)
        early = N_(
            "begin before time.start; widen the time span, or choose the counts with fit.start and fit.end"
        )
        late = N_("end after time.end; widen the time span, or choose the counts with fit.start and fit.end")
        if self.latest_start is not None:
            early = N_("do not come after the upper bound of time.start; lower that")
        for reason, is_lost in ((early, is_wanted & is_early), (late, is_wanted & is_late)):
            if (rows.counts[is_lost] > 0).any():
                warning = N_(
                    "left out {count:,} of the counts of {name} ({times}), which {reason}",
                    count=is_lost.sum(),
                    name=name,
                    times=clock.list_times(stamps[is_lost]),
                    reason=reason,
                )
                self.warnings.append(warning)
        return _Rows(*(column[is_row] for column in rows._replace(used=is_wanted)))

    def _check_unit(self, series: Series) -> None:
        """Warn if plain times have a heading that says weeks or months, and the scenario has another unit."""
        unit = self.scenario.time["unit"]
        suspects = ((agency_terms.WEEK, "week", N_("weeks")), (agency_terms.MONTH, "month", N_("months")))
        for pattern, name, periods in () if series.clock.period else suspects:
            if pattern.search(_time_heading(series)) and days_in(unit) not in (days_in(name), None):
                warning = N_(
                    "the data's times seem to count {periods}, and are read in the scenario's unit, {unit}; "
                    'give dates, or time.unit = "{name}" with rates to match',
                    periods=periods,
                    unit=unit,
                    name=name,
                )
                self.warnings.append(warning)

    def _period_ends(self, series: Series, stamps: np.ndarray, name: str) -> tuple[np.ndarray, np.ndarray]:
        """Return the stamps at which the period of each of stamps[:-1] begins and ends.

        A plain time ends its period, as in a result's `events`. A date is its period's first day, except that
        a month's last day, the day of a running total, and a date under a heading such as "week ending" are
        the last. `fit.time_marks` overrides these rules.

        A stamp is a time on the data's own clock, a day number if it has dates. `stamps` has one more than
        the periods, to end the last. A note tells how the series `name` was read if its dated counts cover
        more than a day each and are not running totals.
        """
        labels, is_dated = stamps[:-1], bool(series.clock.period)
        is_month_end = is_dated and _month_shift(series) == 1
        has_end_word = _END_WORD.search(_time_heading(series))
        is_called_end = series.clock.period == "day" and (series.cumulative or has_end_word)
        usual_mark = "end" if not is_dated or is_month_end or is_called_end else "start"
        first, last = labels, stamps[1:]
        if self.table.get("time_marks", usual_mark) == "end":
            first = np.append(2 * stamps[0] - stamps[1], labels[:-1])
            if is_month_end:
                first[0] = labels[0] - datetime.date.fromordinal(int(labels[0])).day
            first, last = first + is_dated, labels + is_dated  # A day ends when the next one begins.
        if is_dated and last[0] - first[0] > 1 and not series.cumulative:
            date, begins, ends = map(series.clock.label, (labels[0], first[0], last[0] - 1))
            note = N_(
                "The count of {name} at {date} is taken to cover {first} to {last}; see fit.time_marks.",
                name=name,
                date=date,
                first=begins,
                last=ends,
            )
            self.notes.append(note)
        return first, last

    def _times_of(self, stamps: np.ndarray, series: Series) -> np.ndarray:
        """Convert stamps, which are times on the data's own clock, to the scenario's time.

        A time that is within rounding of an intervention's, or of an end of the span, falls exactly on it.
        """
        (zero, unit), system = _origin(self.scenario, series.clock), self.scenario.system
        times: np.ndarray = round_times((stamps - zero) / unit, system.start, system.end)
        for edge in (system.start, system.end):
            times[times == round_times(edge, system.start, system.end)] = edge
        return times


def cut_off_of(scenario: ResolvedScenario, table: Table) -> CutOff | None:
    """Return `fit.end` as the readers take it, or None if the fit has no cut-off.

    The cut-off is a function, because the data's clock is known only once they are being read. Given that
    clock, it returns the last time on it whose data may be fitted.
    """
    if "end" not in table:
        return None
    system, end = scenario.system, _time_setting(scenario, table, "end", np.inf)
    rounding = 1e-13 * max(abs(system.start), abs(system.end))  # The data's times are compared once rounded.

    def last_stamp(clock: Clock) -> float:
        if clock.period and "origin" not in scenario.time:
            return np.inf  # The Aligner refuses this, and suggests an origin from the data.
        zero, unit = _origin(scenario, clock)
        return zero + (end + rounding) * unit

    return last_stamp


def _origin(scenario: ResolvedScenario, clock: Clock) -> tuple[float, float]:
    """Return the time on the data's clock of the scenario's t = 0, and the length there of a unit of time.

    With dates, these are the day number of `time.origin` and the days in `time.unit`, or 1 if that unit has
    no known length. Plain times are the scenario's own.
    """
    if not clock.period:
        return 0.0, 1.0
    return scenario.time["origin"].toordinal(), days_in(scenario.time["unit"]) or 1.0


def _time_setting(scenario: ResolvedScenario, table: Table, key: str, default: float) -> float:
    """Return `fit.start` or `fit.end`, which may be a number, a date or a formula, in the scenario's time."""
    if key not in table:
        return default
    system = scenario.system
    quantities = Quantities(TimeTable(**scenario.time), [], set(), ())
    quantities.constants |= system.constants
    return float(round_times(quantities.moment(table[key], ("fit", key)), system.start, system.end))


def _month_shift(series: Series) -> int | None:
    """Return 0 if a dated series has the first days of months, 1 if it has their last days, and else None.

    The result is thus the days to add to each date to reach the first of a month. A series counts as monthly
    only if its times name months, or if its usual step is 28 to 31 days.
    """
    days = _DAY_ZERO + series.times.astype(int)
    is_monthly = series.clock.period == "month" or 28 <= _usual_step(series) <= 31
    matches = [((days + shift).astype("datetime64[M]") == days + shift).all() for shift in (0, 1)]
    return matches.index(True) if is_monthly and any(matches) else None


def _usual_step(series: Series) -> float:
    """Return the median step between the series' times. With a lone time it is 7 for a week, and else 1."""
    steps = np.diff(series.times)
    return float(np.median(steps)) if len(steps) else 7.0 if series.clock.period == "week" else 1.0


def _continued_stamps(series: Series, end: float) -> np.ndarray:
    """Return the series' times, then more at the same pace: at least one, and until one is past `end`.

    All are stamps, that is, times on the data's own clock. A monthly series goes on by calendar months, whose
    number is reckoned from the shortest, of 28 days. It is an error if the forecast would have too many
    times.
    """
    shift = _month_shift(series) if series.clock.period else None
    count = max(0.0, (end - series.times[-1]) / (_usual_step(series) if shift is None else 28)) + 2
    if count > (limit := limits.FORECAST_TIMES):
        cause = N_(
            "the forecast would have {count:.3g} times; the limit is {limit:,}", count=count, limit=limit
        )
        hint = N_("Use an earlier time.end; and check that the data's times are in the scenario's unit.")
        raise SurtoError(cause, key=("time", "end"), hint=hint)
    ahead = np.arange(1, int(count) + 1)
    if shift is None:
        return np.append(series.times, series.times[-1] + _usual_step(series) * ahead)
    months = (_DAY_ZERO + int(series.times[-1]) + shift).astype("datetime64[M]") + ahead
    return np.append(series.times, (months.astype("datetime64[D]") - shift - _DAY_ZERO).astype(float))


def _time_heading(series: Series) -> str:
    """Return the heading of the data's time column as folded words, such as "week ending", or else "".

    The reader records that column in `understood["time"]` as "HEADING: how the times are written", so the
    heading is what comes before the last colon. Callers search it for words such as "week" or "end".
    """
    return agency_terms.spaced(series.understood.get("time", "").rsplit(":", 1)[0])
