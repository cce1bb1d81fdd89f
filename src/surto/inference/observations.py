"""The data of a fit, set against the model: what each count measures, and over which times."""

import datetime
import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from surto import limits
from surto.errors import SurtoError, suggest
from surto.io import agency_terms
from surto.io.case_series import CutOff, Series
from surto.io.timeline import Clock
from surto.model.parser import normal
from surto.scenario.quantities import Quantities, days_in, tidy
from surto.scenario.resolved import ResolvedScenario
from surto.scenario.schema import TimeTable

_EPOCH = np.datetime64("0000-12-31")
_ENDING = re.compile(r"\b(end|ends|ending|ended|fim|fin|ende)\b")


@dataclass(frozen=True)
class Measure:
    """A sum of compartments; or of events, within each period."""

    name: str
    column: str | int | None
    of_events: bool
    weights: np.ndarray


@dataclass(frozen=True)
class Rows:
    """`first` and `last` are the ends of each one's period: places in `times`, whose 0 is the start."""

    measures: list[Measure]
    times: np.ndarray
    measure: np.ndarray
    label: np.ndarray
    """The time at which the data put it."""
    first: np.ndarray
    last: np.ndarray
    count: np.ndarray
    """NaN in a gap, and in the future."""
    used: np.ndarray

    def __len__(self) -> int:
        return len(self.count)

    def fitted(self) -> "Rows":
        """The used ones, with no other times."""
        rows = np.flatnonzero(self.used)
        ends = np.concatenate([[0], self.first[rows], self.last[rows]])
        kept, places = np.unique(ends, return_inverse=True)
        first, last = np.split(places[1:], 2)
        own = (self.measure[rows], self.label[rows], first, last, self.count[rows], self.used[rows])
        return Rows(self.measures, self.times[kept], *own)

    @property
    def present(self) -> int:
        """The time of the last count that is used."""
        return int(self.last[self.used].max())

    def read(self, paths: np.ndarray, events: np.ndarray) -> np.ndarray:
        """[point, row], from paths[compartment, point, time] and events[point, time, kind]."""
        found = np.empty((len(events), len(self)))
        for k, each in enumerate(self.measures):
            own = self.measure == k
            if each.of_events:
                totals = np.cumsum(events @ each.weights, axis=1)
                found[:, own] = totals[:, self.last[own]] - totals[:, self.first[own]]
            else:
                found[:, own] = paths[:, :, self.last[own]].transpose(1, 2, 0) @ each.weights
        return found


def read_measures(scenario: ResolvedScenario, table: Mapping[str, Any]) -> list[Measure]:
    model, events = scenario.model, scenario.system.event_names
    if "observes" not in table:
        hint = "Name a compartment, or a transition for its new events, and its column: observes = { "
        hint += f'{(model.infections or events)[0]} = "cases" }}'
        raise SurtoError("[fit] does not say what the data observe", key=("fit",), hint=hint)
    observes = {table["observes"]: ""} if isinstance(table["observes"], str) else table["observes"]
    found = []
    for name, column in observes.items():
        terms = [each for term in re.split(r"\+(?![^[]*\])", name) for each in _terms(scenario, term, name)]
        known = model.compartments if terms[0][0] in model.compartments else [normal(each) for each in events]
        weights = np.zeros((scenario.system.stratum_count, len(known)))
        for part, where in terms:
            if part not in known:
                cause = f"fit.observes has '{part}', which is no compartment or transition"
                hint = suggest(part, [*model.compartments, *events], "compartments and transitions")
                if part in (*model.compartments, *events):
                    cause, hint = f"fit.observes adds compartments to transitions in '{name}'", ""
                elif column in (*model.compartments, *events):
                    hint = f'The model\'s name comes first: {column} = "{part}"'
                raise SurtoError(cause, key=("fit", "observes", name), hint=hint)
            weights[where, known.index(part)] = 1
        found.append(
            Measure(name, None if column == "" else column, known is not model.compartments, weights.ravel())
        )
    return found


def _terms(scenario: ResolvedScenario, term: str, whole: str) -> list[tuple[str, Any]]:
    """Names, each with the parts in which it counts: I, I[children], or I[north, children]."""
    name, bracket, labels = term.strip().removesuffix("]").partition("[")
    key, where = ("fit", "observes", whole), np.arange(scenario.system.stratum_count)
    if bracket and not scenario.stratum_values:
        raise SurtoError(f"fit.observes has '{term.strip()}', and there are no groups or patches", key=key)
    if bracket and scenario.stratum_values:
        where = scenario.stratum_values.named(labels, key)
    is_sum = name.strip() == "prevalence" and scenario.model.infected
    return [(each, where) for each in (scenario.model.infected if is_sum else [normal(name.strip())])]


@dataclass
class Arranger:
    """Lays series out on the scenario's time. `latest` is the latest that an estimated start can be."""

    scenario: ResolvedScenario
    table: Mapping[str, Any]
    latest: float | None
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def rows(self, measures: list[Measure], series: list[Series]) -> Rows:
        parts = [self._columns(*each) for each in zip(measures, series, strict=True)]
        measure = np.repeat(np.arange(len(parts)), [len(each[0]) for each in parts])
        label, first, last, count, used = (np.concatenate(each) for each in zip(*parts, strict=True))
        times, places = np.unique(np.concatenate([[self._start], first, last]), return_inverse=True)
        first, last = np.split(places[1:], 2)
        rows = Rows(measures, times, measure, label, first, last, count, used)
        if not rows.present:
            raise SurtoError("the data hold nothing after the start", key=("fit", "data"))
        return rows

    @property
    def _start(self) -> float:
        return self.scenario.system.start if self.latest is None else self.latest

    def _columns(self, measure: Measure, series: Series) -> tuple[np.ndarray, ...]:
        """Return a measure's rows: their labels, the two ends of their periods, their counts, and their use.

        The fitted rows come from the data up to `fit.end` alone. Later counts are added only for display.
        """
        fitted = self._fitted_columns(measure, series)
        if series.whole is None:
            return fitted
        try:
            # A separate Arranger, so that the notes describe the fitted counts alone.
            _, label, first, last, count, kept = replace(self, notes=[], warnings=[])._laid_out(
                measure, series.whole
            )
        except SurtoError as error:
            self.warnings.append(
                f"the counts of {measure.name} after the cut-off are not shown, because {error.cause}"
            )
            return fitted
        present = self._on_our_time(series.times[-1:], series)[0]
        kept &= (label > present) & ~self._is_early(first) & (last <= self.scenario.system.end)
        later = (label, first, last, count, np.zeros(len(count), bool))
        return tuple(
            np.concatenate([before[fitted[0] <= present], after[kept]])
            for before, after in zip(fitted, later, strict=True)
        )

    def _laid_out(self, measure: Measure, series: Series) -> tuple[np.ndarray, ...]:
        """Return each period's stamp, label, two ends and count, and whether the period makes a row."""
        name, count = measure.name, series.cases if measure.of_events else series.reported
        stamps = _continued(series, self._stamp_of(self.scenario.system.end, series))
        count = np.append(count, np.full(len(stamps) - 1 - len(count), np.nan))
        self._check_unit(series)
        first, last = self._periods(series, stamps, name) if measure.of_events else (stamps[:-1], stamps[:-1])
        kept = np.ones(len(count), bool)
        if measure.of_events and series.cumulative:  # a rise after a gap covers the gap
            first, known = first.copy(), np.flatnonzero(np.isfinite(count))
            first[known[1:]] = last[known[:-1]]
            kept[: known[-1]], kept[known[1:]] = False, True
            if count[known[0]]:
                self.notes.append(f"The first running total of {name} is no period's count, and is left out.")
        label, first, last = (self._on_our_time(each, series) for each in (stamps[:-1], first, last))
        return stamps[:-1], label, first, last, count, kept

    def _is_early(self, first: np.ndarray) -> np.ndarray:
        return first < self.scenario.system.start if self.latest is None else first <= self.latest

    def _fitted_columns(self, measure: Measure, series: Series) -> tuple[np.ndarray, ...]:
        system, name = self.scenario.system, measure.name
        if (is_negative := (series.cases if measure.of_events else series.reported) < 0).any():
            where = series.clock.some(series.times[is_negative])
            raise SurtoError(f"the counts of {name} are negative at {where}", key=("fit", "data"))
        if series.clock.period and "origin" not in self.scenario.time:
            hint = f"Add the date of t = 0 to [time], such as: origin = {series.clock.label(series.times[0])}"
            raise SurtoError("the data have dates, but there is no time.origin", key=("time",), hint=hint)
        stamps, label, first, last, count, kept = self._laid_out(measure, series)

        start = _moment(self.scenario, self.table, "start", -np.inf)
        end = _moment(self.scenario, self.table, "end", np.inf)
        if end < start:
            raise SurtoError("fit.end comes before fit.start", key=("fit", "end"))
        wanted = kept & np.isfinite(count) & (start <= label) & (label <= end)
        early = self._is_early(first)
        wider = "widen the time span, or choose the counts with fit.start and fit.end"
        outside = {
            f"begin before time.start; {wider}": early,
            f"end after time.end; {wider}": last > system.end,
        }
        if self.latest is not None:
            outside = {"do not come after the upper bound of time.start; lower that": early} | dict(
                [*outside.items()][1:]
            )
        kept &= ~early & (last <= system.end)
        if not (wanted & kept).any():
            span = " to ".join(map(series.clock.label, (series.whole or series).times[[0, -1]]))
            cause = f"no count of {name} lies within the times of the fit: the data run from {span}"
            hint = "Look at time.start, time.end and time.origin; and at fit.start and fit.end."
            raise SurtoError(cause, key=("fit", "data"), hint=hint)
        for reason, lost in outside.items():
            if (count[wanted & lost] > 0).any():
                where = series.clock.some(stamps[wanted & lost])
                self.warnings.append(
                    f"left out {(wanted & lost).sum():,} of the counts of {name} ({where}), which {reason}"
                )
        return tuple(each[kept] for each in (label, first, last, count, wanted))

    def _check_unit(self, series: Series) -> None:
        unit = self.scenario.time["unit"]
        for word, name in (
            ((agency_terms.WEEK, "week"), (agency_terms.MONTH, "month")) if not series.clock.period else ()
        ):
            if word.search(_time_column(series)) and days_in(unit) not in (days_in(name), None):
                self.warnings.append(
                    f"the data's times seem to count {name}s, and are read in the scenario's unit, {unit}; "
                    f'give dates, or time.unit = "{name}" with rates to match'
                )

    def _periods(self, series: Series, stamps: np.ndarray, name: str) -> tuple[np.ndarray, np.ndarray]:
        """A plain time ends its period, as in a result's `events`. A date is its period's first day.

        But a month's last day, the day of a running total, and a date called an end close their periods.
        """
        own, is_dated = stamps[:-1], bool(series.clock.period)
        is_last = _month_shift(series) == 1 if is_dated else True
        is_last |= series.clock.period == "day" and (
            series.cumulative or bool(_ENDING.search(_time_column(series)))
        )
        first, last = own, stamps[1:]
        if self.table.get("time_marks", "end" if is_last else "start") == "end":
            first = np.append(2 * stamps[0] - stamps[1], own[:-1])
            if is_dated and _month_shift(series) == 1:
                first[0] = own[0] - datetime.date.fromordinal(int(own[0])).day
            first, last = first + is_dated, own + is_dated
        if is_dated and last[0] - first[0] > 1 and not series.cumulative:
            at, begins, ends = map(series.clock.label, (own[0], first[0], last[0] - 1))
            self.notes.append(
                f"The count of {name} at {at} is taken to cover {begins} to {ends}; see fit.time_marks."
            )
        return first, last

    def _stamp_of(self, t: float, series: Series) -> float:
        zero, unit = _origin(self.scenario, series.clock)
        return zero + t * unit

    def _on_our_time(self, stamps: np.ndarray, series: Series) -> np.ndarray:
        """A time that is within rounding of an intervention's, or of an end of the span, falls on it."""
        (zero, unit), system = _origin(self.scenario, series.clock), self.scenario.system
        times = tidy((stamps - zero) / unit, system.start, system.end)
        for edge in (system.start, system.end):
            times[times == tidy(edge, system.start, system.end)] = edge
        return times


def cut_off_of(scenario: ResolvedScenario, table: Mapping[str, Any]) -> CutOff | None:
    """Return `fit.end` as the readers take it, or None if the fit has no cut-off."""
    if "end" not in table:
        return None
    system, end = scenario.system, _moment(scenario, table, "end", np.inf)
    rounding = 1e-13 * max(abs(system.start), abs(system.end))  # The data's times are compared once tidied.

    def last_stamp(clock: Clock) -> float:
        if clock.period and "origin" not in scenario.time:
            return np.inf  # The Arranger refuses this, and suggests an origin from the data.
        zero, unit = _origin(scenario, clock)
        return zero + (end + rounding) * unit

    return last_stamp


def _origin(scenario: ResolvedScenario, clock: Clock) -> tuple[float, float]:
    """Return the stamp of t = 0 on the data's clock, and the number of stamps in a unit of time."""
    if not clock.period:
        return 0.0, 1.0
    return scenario.time["origin"].toordinal(), days_in(scenario.time["unit"]) or 1.0


def _moment(scenario: ResolvedScenario, table: Mapping[str, Any], key: str, default: float) -> float:
    if key not in table:
        return default
    system = scenario.system
    quantities = Quantities(TimeTable(**scenario.time), [], set(), ())
    quantities.constants |= system.constants
    return tidy(quantities.moment(table[key], ("fit", key)), system.start, system.end)


def _month_shift(series: Series) -> int | None:
    """0 if it has the first days of months, and 1 if their last."""
    days = _EPOCH + series.times.astype(int)
    is_monthly = series.clock.period == "month" or (series.clock.period and 28 <= _step(series) <= 31)
    starts = [((days + shift).astype("datetime64[M]") == days + shift).all() for shift in (0, 1)]
    return starts.index(True) if is_monthly and any(starts) else None


def _step(series: Series) -> float:
    steps = np.diff(series.times)
    return float(np.median(steps)) if len(steps) else 7.0 if series.clock.period == "week" else 1.0


def _continued(series: Series, end: float) -> np.ndarray:
    """Its stamps, and then more at the same pace: at least one, and until one is past the end."""
    shift = _month_shift(series) if series.clock.period else None
    more = max(0.0, (end - series.times[-1]) / (_step(series) if shift is None else 28)) + 2
    if more > limits.FORECAST_TIMES:
        cause = f"the forecast would have {more:.3g} times; the limit is {limits.FORECAST_TIMES:,}"
        hint = "Use an earlier time.end; and check that the data's times are in the scenario's unit."
        raise SurtoError(cause, key=("time", "end"), hint=hint)
    ahead = np.arange(1, int(more) + 1)
    if shift is None:
        return np.append(series.times, series.times[-1] + _step(series) * ahead)
    months = (_EPOCH + int(series.times[-1]) + shift).astype("datetime64[M]") + ahead
    return np.append(series.times, (months.astype("datetime64[D]") - shift - _EPOCH).astype(float))


def _time_column(series: Series) -> str:
    return agency_terms.spaced(series.understood.get("time", "").rsplit(":", 1)[0])
