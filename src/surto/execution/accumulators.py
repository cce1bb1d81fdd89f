"""What an ensemble keeps of its runs.

A keeper's `work` runs in any thread; its `merge`, in the order of the runs. One that is made for only some of
the runs gives its `piece`, which the keeper of them all can `absorb`.
"""

import threading
from dataclasses import dataclass
from typing import Any

import numpy as np

from surto.datasets import ensemble
from surto.datasets.histogram import Histogram
from surto.datasets.moments import Moments
from surto.datasets.names import OUTCOMES, QUANTILES
from surto.engines.stochastic.batch import Watch
from surto.engines.stochastic.simulator import Outcomes, Simulator
from surto.engines.stochastic.sums import shifted_sums
from surto.model.individuals import Space
from surto.model.system import System

KEEPS = ("paths", "outcomes", "totals", "events")
EVENT_BYTES = 18

_PERSON_BYTES = 90
_HISTOGRAM_BYTES = 50_000
_BAND_RUNS = 5_000
_BAND_BYTES = 96 * 2**20
_TYPES = {
    "final_size": np.int64,
    "duration": float,
    "peak": np.int64,
    "peak_time": float,
    "major": bool,
    "censored": bool,
}

Variables = dict[str, Any]
Tallies = dict[str, np.ndarray]


def bytes_needed(system: System, runs: int, keep: str, threads: int, points: int = 1) -> int:
    """Of so many points of a sweep, of which each thread holds one more."""
    people = system.initial.sum() + system.arrivals if system.individuals else 0
    frames = len(system.individuals.snapshots) if isinstance(system.individuals, Space) else 0
    working = int(people) * (_PERSON_BYTES * min(threads, runs * points) + 18 * frames)
    return working + _bytes_kept(system, runs, keep, threads, points)


def _bytes_kept(system: System, runs: int, keep: str, threads: int, points: int) -> int:
    path, structure = system.path_bytes, system.structure
    each = 58 + (
        48 * structure.patches + 24 * structure.groups if structure else 0
    )  # and the summary's copies
    outcomes = 0 if keep == "totals" else each * runs
    held = 1 if points == 1 else min(threads, points)
    if keep in ("paths", "events"):
        return (runs * path + outcomes) * (held + points * (points > 1))
    means, path = 8 * len(system.times) * system.stratum_count * bool(structure), path // system.stratum_count
    working = outcomes + _BAND_BYTES + (60 + 20 * min(threads, runs)) * path  # the bands, and batches' sums
    working, outcomes = working + (2 + 3 * min(threads, runs)) * means, outcomes + means
    return held * working + (outcomes + 32 * path + _HISTOGRAM_BYTES) * points * (points > 1)


class _EachRun:
    """Each run's outcomes."""

    def __init__(self, runs: int) -> None:
        self.values = {name: np.empty(runs, kind) for name, kind in _TYPES.items()}
        self._parts: Variables = {}

    def store(self, start: int, outcomes: Outcomes, major: np.ndarray) -> None:
        rows: Variables = {name: (("run",), getattr(outcomes, name, major)) for name in self.values}
        self.absorb(
            start, rows | {name: (("run", dim), x) for name, (dim, x) in outcomes.stratum_outcomes.items()}
        )

    def rows(self) -> Variables:
        return {name: (("run",), values) for name, values in self.values.items()} | self._parts

    def absorb(self, start: int, rows: Variables) -> None:
        for name, (dims, values) in rows.items():
            blank = (dims, np.empty((len(self.values["major"]), *values.shape[1:])))
            whole = self.values[name] if name in self.values else self._parts.setdefault(name, blank)[1]
            whole[start : start + len(values)] = values

    def variables(self) -> Variables:
        found = self.rows()
        if "arrival_time" in found:
            found["arrival_probability"] = (("patch",), np.isfinite(found["arrival_time"][1]).mean(axis=0))
        return found


class Paths:
    """Everything. Each batch writes straight into its part of the result."""

    def __init__(self, simulator: Simulator, runs: range, threshold: float) -> None:
        self._simulator, self._threshold, self._start = simulator, threshold, runs.start
        self.events, self._paths = simulator.arrays(len(runs))
        self._each = _EachRun(len(runs))
        self._log: Variables = {}
        self.attrs: dict[str, Any] = {}
        self.tallies: Tallies = {}

    def work(self, batch: range, watch: Watch) -> Tallies:
        part, log = slice(batch.start - self._start, batch.stop - self._start), None
        if self._log:
            self.events[part] = 0
            log = (self._first_event[part], self._log["event_time"], self._log["event_transition"])
        outcomes = self._simulator.run(batch.start, self.events[part], self._paths, part.start, watch, log)
        self._each.store(part.start, outcomes, outcomes.final_size > self._threshold)
        return {} if self._log else outcomes.tallies

    def merge(self, tallies: Tallies) -> None:
        self.tallies = _together(self.tallies, tallies)

    def added(self, ours: Tallies, theirs: Tallies) -> Tallies:
        return _together(ours, theirs)

    def piece(self, tallies: Tallies) -> Any:
        """In the narrowest type that holds them, since they may be sent or written."""
        narrow = (x.astype(np.min_scalar_type(x.max(initial=0))) for x in (self.events, self._paths))
        return *narrow, self._each.rows(), tallies

    def absorb(self, start: int, piece: Any) -> None:
        events, paths, rows, tallies = piece
        self.events[start : start + len(events)], self._paths[:, start : start + len(events)] = events, paths
        self._each.absorb(start, rows)
        self.merge(tallies)

    def start_log(self) -> None:
        """Now that the events are counted, make room for them. The same runs, made again, fill it."""
        counts = self.events.reshape(len(self.events), -1).sum(axis=1)
        self._first_event = np.cumsum(counts) - counts
        self._log = {
            "event_run": np.repeat(np.arange(len(counts)), counts),
            "event_time": np.empty(counts.sum()),
            "event_transition": np.empty(counts.sum(), self._simulator.log_type),
        }

    def variables(self) -> Variables:
        system, dims, log = self._simulator.system, ("run", "time", *self._simulator.dims), dict(self._log)
        found: Variables = {
            name: (dims, path) for name, path in zip(system.model.compartments, self._paths, strict=True)
        }
        found |= {name: (dims, values) for name, values in system.series(self._paths).items()}
        found["events"] = ((*dims, "transition"), self.events)
        found |= self._each.variables() if system.model.infected else {}
        log |= self._simulator.unpacked(log["event_transition"]) if log else {}
        return found | {name: (("event",), values) for name, values in log.items()}


@dataclass(frozen=True)
class Sums:
    """Of some runs. Each list has the minor ones, and then the major ones."""

    moments: dict[str, list[Moments]]
    histograms: dict[str, list[Histogram]]
    censored: np.ndarray
    """How many of the minor runs, and of the major ones."""
    parts: dict[str, tuple[str, Moments]]
    prevalence: Any
    tallies: Tallies

    def __add__(self, other: "Sums") -> "Sums":
        def added(ours: dict[str, Any], theirs: dict[str, Any]) -> dict[str, Any]:
            return {
                name: [a + b for a, b in zip(pair, theirs[name], strict=True)] for name, pair in ours.items()
            }

        moments, histograms = added(self.moments, other.moments), added(self.histograms, other.histograms)
        parts = {name: (dim, each + other.parts[name][1]) for name, (dim, each) in self.parts.items()}
        censored, prevalence = self.censored + other.censored, self.prevalence + other.prevalence
        return Sums(moments, histograms, censored, parts, prevalence, _together(self.tallies, other.tallies))


def _together(ours: Tallies, theirs: Tallies) -> Tallies:
    return ours | {name: ours[name] + each if name in ours else each for name, each in theirs.items()}


class Reduced:
    """Bands over time, with each run's outcomes or only their totals.

    Means and standard deviations are of all the runs. The bands' quantiles are of the first ones.
    """

    def __init__(self, simulator: Simulator, runs: range, threshold: float, each_run: bool) -> None:
        self._simulator, self._threshold, self._start = simulator, threshold, runs.start
        system = self._system = simulator.system
        self._runs = len(runs)
        self._each = _EachRun(len(runs)) if each_run else None
        self._sums: Sums | None = None
        self._scratch = threading.local()

        per_run = 8 * len(system.times) * (sum(system.change.shape) + 1)
        band_runs = max(min(runs.stop, _BAND_RUNS, max(_BAND_BYTES // per_run, 1)) - runs.start, 0)
        self._first = {
            name: np.empty_like(values) for name, values in self._series(*simulator.arrays(band_runs)).items()
        }
        self._first_major = np.empty(band_runs, bool)
        self.attrs = {"band_runs": band_runs}

    def work(self, batch: range, watch: Watch) -> Sums:
        # Reused, since fresh memory costs a fair part of a small run.
        if len(getattr(self._scratch, "events", ())) != len(batch):
            self._scratch.events, self._scratch.paths = self._simulator.arrays(len(batch))
        events, paths = self._scratch.events, self._scratch.paths
        events.fill(0)
        outcomes = self._simulator.run(batch.start, events, paths, 0, watch)
        major = outcomes.final_size > self._threshold
        series = self._series(events, paths)

        start = batch.start - self._start
        self._keep_first(start, major, series)

        moments: dict[str, list[Moments]] = {}
        for name, values in series.items():
            alias = self._system.model.infected[0] if name == "prevalence" else None
            if alias and len(self._system.model.infected) == 1:
                moments[name] = moments[alias]
            elif name in self._system.outputs:
                moments[name] = [Moments.of(values[~major]), Moments.of(values[major])]
            else:
                moments[name] = [Moments.from_sums(*sums) for sums in shifted_sums(values, major)]
        histograms = {}
        if self._each:
            self._each.store(start, outcomes, major)
        else:
            for name in OUTCOMES:
                halves = getattr(outcomes, name)[~major], getattr(outcomes, name)[major]
                moments[name] = [Moments.of(half) for half in halves]
                histograms[name] = [
                    Histogram.of(half, ensemble.finest_scale(name, self._system.times)) for half in halves
                ]
        parts = {
            name: (dim, Moments.of_known(x))
            for name, (dim, x) in outcomes.stratum_outcomes.items()
            if not self._each
        }
        prevalence = 0 if outcomes.prevalence is None else outcomes.prevalence
        censored = np.bincount(major[outcomes.censored], minlength=2)
        return Sums(moments, histograms, censored, parts, prevalence, outcomes.tallies)

    def _keep_first(self, start: int, major: np.ndarray, series: dict[str, np.ndarray]) -> None:
        if (room := min(len(self._first_major) - start, len(major))) > 0:
            self._first_major[start : start + room] = major[:room]
            for name, values in series.items():
                self._first[name][start : start + room] = values[:room]

    def added(self, ours: Sums, theirs: Sums) -> Sums:
        return ours + theirs

    def piece(self, sums: Sums) -> Any:
        return self._first_major, self._first, self._each and self._each.rows(), sums

    def absorb(self, start: int, piece: Any) -> None:
        major, series, rows, sums = piece
        self._keep_first(start, major, series)
        if self._each:
            self._each.absorb(start, rows)
        self.merge(sums)

    @property
    def tallies(self) -> Tallies:
        return self._sums.tallies if self._sums else {}

    def merge(self, sums: Sums) -> None:
        self._sums = self._sums + sums if self._sums else sums

    def variables(self) -> Variables:
        assert self._sums is not None
        moments = {
            name: [each.mean_and_sd() for each in _outbreaks(*pair)]
            for name, pair in self._sums.moments.items()
        }
        found: Variables = {}
        for name, values in self._first.items():
            quantiles = [ensemble.quantiles(values[runs]) for runs in ensemble.by_outbreak(self._first_major)]
            dims = ("outbreak", "statistic", "time", "transition")[: values.ndim + 1]
            found[name] = (dims, np.concatenate([moments[name], quantiles], axis=1))
        if not self._system.model.infected:
            return found
        found["sample_prevalence"] = (
            ("sample", "time"),
            self._first["prevalence"][: ensemble.SAMPLES].copy(),
        )
        found["sample_major"] = (("sample",), self._first_major[: ensemble.SAMPLES].copy())
        if structure := self._system.structure:
            means = self._sums.prevalence.reshape(-1, *structure.shape) / self._runs
            found["mean_prevalence"] = (("time", *structure.dims), means)
        if self._each:
            return found | self._each.variables()
        for name, (dim, each) in self._sums.parts.items():
            unknown = np.full((len(QUANTILES), len(each.centre)), np.nan)
            found[name] = (("statistic", dim), np.concatenate([each.mean_and_sd(), unknown]))
            if name == "arrival_time":
                found["arrival_probability"] = ((dim,), each.runs / self._runs)
        for name in OUTCOMES:
            unknown = np.full((3, len(QUANTILES)), np.nan)
            found[name] = (("outbreak", "statistic"), np.concatenate([moments[name], unknown], axis=1))
        found["major"], found["censored"] = (
            ((), self._sums.moments["peak"][1].runs),
            ((), int(self._sums.censored.sum())),
        )
        self.attrs["undecided"] = int(self._sums.censored[0])
        histograms = {name: _outbreaks(*pair) for name, pair in self._sums.histograms.items()}
        return found | ensemble.histogram_variables(histograms)

    def _series(self, events: np.ndarray, paths: np.ndarray) -> dict[str, np.ndarray]:
        model = self._system.model
        series = dict(zip(model.compartments, paths, strict=True)) | self._system.series(paths)
        series["events"] = events
        if model.infected:
            first, *others = (series[name] for name in model.infected)
            series["prevalence"] = sum(others, first)
        return series


def _outbreaks(minor: Any, major: Any) -> list[Any]:
    """In the order of the dimension `outbreak`."""
    return [minor + major, major, minor]
