"""The data of a fit, set against the model: what each count measures, and over which times."""

import datetime
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from surto import limits
from surto.errors import SurtoError, suggest
from surto.model.parser import normal
from surto.model.system import System
from surto.readers.cases import Series
from surto.scenario.quantities import Quantities, days_in, tidy
from surto.scenario.scenario import Scenario
from surto.scenario.schema import TimeTable

_EPOCH = np.datetime64("0000-12-31")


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


def read_measures(system: System, table: Mapping[str, Any]) -> list[Measure]:
    model, events = system.model, system.event_names
    if "observes" not in table:
        hint = "Name a compartment, or a transition for its new events, and its column: observes = { "
        hint += f'{(model.infections or events)[0]} = "cases" }}'
        raise SurtoError("[fit] does not say what the data observe", key=("fit",), hint=hint)
    observes = {table["observes"]: ""} if isinstance(table["observes"], str) else table["observes"]
    found = []
    for name, column in observes.items():
        parts = [normal(part.strip()) for part in name.split("+")]
        parts = list(model.infected) if parts == ["prevalence"] and model.infected else parts
        known = model.compartments if parts[0] in model.compartments else [normal(each) for each in events]
        for part in (part for part in parts if part not in known):
            cause = f"fit.observes has '{part}', which is no compartment or transition"
            hint = suggest(part, [*model.compartments, *events], "compartments and transitions")
            if part in (*model.compartments, *events):
                cause, hint = f"fit.observes adds compartments to transitions in '{name}'", ""
            elif column in (*model.compartments, *events):
                hint = f'The model\'s name comes first: {column} = "{part}"'
            raise SurtoError(cause, key=("fit", "observes", name), hint=hint)
        weights = np.array([each in parts for each in known], float)
        found.append(
            Measure(name, None if column == "" else column, known is not model.compartments, weights)
        )
    return found


@dataclass
class Arranger:
    """Lays series out on the scenario's time. `latest` is the latest that an estimated start can be."""

    scenario: Scenario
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
        return self.scenario._system.start if self.latest is None else self.latest

    def _columns(self, measure: Measure, series: Series) -> tuple[np.ndarray, ...]:
        system, name = self.scenario._system, measure.name
        count = series.cases if measure.of_events else series.reported
        if (count < 0).any():
            where = series.clock.some(series.times[count < 0])
            raise SurtoError(f"the counts of {name} are negative at {where}", key=("fit", "data"))
        stamps = _continued(series, self._stamp_of(system.end, series))
        count = np.append(count, np.full(len(stamps) - 1 - len(count), np.nan))
        first, last = _periods(series, stamps) if measure.of_events else (stamps[:-1], stamps[:-1])
        kept = np.ones(len(count), bool)
        if measure.of_events and series.cumulative:  # a rise after a gap covers the gap
            first, known = first.copy(), np.flatnonzero(np.isfinite(count))
            first[known[1:]] = last[known[:-1]]
            kept[: known[-1]], kept[known[1:]] = False, True
            if count[known[0]]:
                self.notes.append(f"The first running total of {name} is no period's count, and is left out.")
        label, first, last = (self._on_our_time(each, series) for each in (stamps[:-1], first, last))

        start, end = (self._moment(key, default) for key, default in (("start", -np.inf), ("end", np.inf)))
        wanted = kept & np.isfinite(count) & (start <= label) & (label <= end)
        early = first < system.start if self.latest is None else first <= self.latest
        outside = {"begin before time.start": early, "end after time.end": last > system.end}
        kept &= ~early & (last <= system.end)
        if not (wanted & kept).any():
            span = " to ".join(map(series.clock.label, series.times[[0, -1]]))
            cause = f"no count of {name} lies within the times of the fit: the data run from {span}"
            hint = "Look at time.start, time.end and time.origin; and at fit.start and fit.end."
            raise SurtoError(cause, key=("fit", "data"), hint=hint)
        for reason, lost in outside.items():
            if (count[wanted & lost] > 0).any():
                where = series.clock.some(stamps[:-1][wanted & lost])
                self.warnings.append(
                    f"left out {(wanted & lost).sum():,} of the counts of {name} ({where}), which {reason}; "
                    "widen the time span, or choose the counts with fit.start and fit.end"
                )
        return tuple(each[kept] for each in (label, first, last, count, wanted))

    def _origin(self, series: Series) -> tuple[float, float]:
        """The stamp of t = 0, and the stamps in a unit of time."""
        time = self.scenario.time
        if not series.clock.period:
            return 0.0, 1.0
        if "origin" not in time:
            hint = f"Add the date of t = 0 to [time], such as: origin = {series.clock.label(series.times[0])}"
            raise SurtoError("the data have dates, but there is no time.origin", key=("time",), hint=hint)
        return time["origin"].toordinal(), days_in(time["unit"]) or 1.0

    def _stamp_of(self, t: float, series: Series) -> float:
        zero, unit = self._origin(series)
        return zero + t * unit

    def _on_our_time(self, stamps: np.ndarray, series: Series) -> np.ndarray:
        """A time that is within rounding of an intervention's, or of an end of the span, falls on it."""
        (zero, unit), system = self._origin(series), self.scenario._system
        times = tidy((stamps - zero) / unit, system.start, system.end)
        for edge in (system.start, system.end):
            times[times == tidy(edge, system.start, system.end)] = edge
        return times

    def _moment(self, key: str, default: float) -> float:
        if key not in self.table:
            return default
        system = self.scenario._system
        quantities = Quantities(TimeTable(**self.scenario.time), [], set(), ())
        quantities.constants |= system.constants
        return tidy(quantities.moment(self.table[key], ("fit", key)), system.start, system.end)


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


def _periods(series: Series, stamps: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A plain time ends its period, as in a result's `events`. A date is its period's first day.

    But a month's last day, and the day of a running total, are the last days of theirs.
    """
    ends = stamps[:-1]
    begins = np.append(2 * stamps[0] - stamps[1], ends[:-1])
    if not series.clock.period:
        return begins, ends
    if _month_shift(series) == 1:
        begins[0] = ends[0] - datetime.date.fromordinal(int(ends[0])).day
    elif not (series.cumulative and series.clock.period == "day"):
        return ends, stamps[1:]
    return begins + 1, ends + 1
