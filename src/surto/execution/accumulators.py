"""What an ensemble keeps of its runs: every path, or only summaries. Also estimates the memory for that."""

import threading
from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from typing import Any, TypeVar

import numpy as np

from surto.datasets import ensemble
from surto.datasets.histogram import Histogram
from surto.datasets.moments import Moments
from surto.datasets.names import OUTCOMES, QUANTILES
from surto.engines.stochastic.batch import RunProgress
from surto.engines.stochastic.engine import Tallies
from surto.engines.stochastic.simulator import Outcomes, Simulator
from surto.engines.stochastic.sums import shifted_sums
from surto.model.individuals import Space
from surto.model.system import System

KEEPS = ("paths", "outcomes", "totals", "events")
EVENT_BYTES = 18  # The memory allowed for one event in the log: its run, its time and its transition.

_PERSON_BYTES = 90
_HISTOGRAM_BYTES = 50_000
_BAND_RUNS = 5_000
_BAND_BYTES = 96 * 2**20
_OUTCOME_TYPES = {
    "final_size": np.int64,
    "duration": float,
    "peak": np.int64,
    "peak_time": float,
    "major": bool,
    "censored": bool,
}

Variables = dict[str, Any]
"""Variables for a dataset, each as its dimensions and its values."""

SavedChunk = tuple[Any, ...]
"""What an accumulator holds of one chunk of runs, in a form that can be pickled."""

Statistic = TypeVar("Statistic", Moments, Histogram)


def bytes_needed(system: System, runs: int, keep: str, threads: int, points: int = 1) -> int:
    """Estimate the peak memory of an ensemble, or of a sweep with an ensemble at each of several `points`.

    A sweep holds the results of all its points, and each thread holds the point that it is working on.

    `keep` is one of `KEEPS`, and the result is in bytes. With "paths" or "events" every run's path is stored;
    the log of events is checked later, once they are counted. Otherwise a point in progress holds the paths
    kept for the bands and the sums of its batches, and a finished point holds only summaries. A network or a
    space adds memory for each person. The numbers are rough allowances: bytes for a person, a run, a patch or
    a group, and multiples of the size of one path.
    """
    structure, busy_threads = system.structure, min(threads, runs)
    people = system.initial.sum() + system.arrivals if system.individuals else 0
    snapshots = len(system.individuals.snapshots) if isinstance(system.individuals, Space) else 0
    individuals = int(people) * (_PERSON_BYTES * min(threads, runs * points) + 18 * snapshots)
    # A run's outcomes, with the copies that a summary makes of them.
    run_bytes = 58 + (48 * structure.patches + 24 * structure.groups if structure else 0)
    outcomes = 0 if keep == "totals" else run_bytes * runs
    points_in_progress, points_stored = min(threads, points), points if points > 1 else 0
    if keep in ("paths", "events"):
        return individuals + (runs * system.path_bytes + outcomes) * (points_in_progress + points_stored)
    total_path = system.path_bytes // system.stratum_count
    stratum_means = 8 * len(system.times) * system.stratum_count if structure else 0
    batch_sums = (60 + 20 * busy_threads) * total_path + (2 + 3 * busy_threads) * stratum_means
    stored = outcomes + stratum_means + 32 * total_path + _HISTOGRAM_BYTES
    return individuals + points_in_progress * (outcomes + _BAND_BYTES + batch_sums) + points_stored * stored


@dataclass(frozen=True)
class Sums:
    """Statistics of some runs, which `+` combines. Each list has the minor outbreaks, and then the major."""

    tallies: Tallies = field(default_factory=dict)
    moments: dict[str, list[Moments]] = field(default_factory=dict)
    histograms: dict[str, list[Histogram]] = field(default_factory=dict)
    stratum_moments: dict[str, tuple[str, Moments]] = field(default_factory=dict)
    """The outcomes of each patch or group, with the name of that dimension."""
    censored: np.ndarray = field(default_factory=lambda: np.zeros(2, np.int64))
    """The number of censored runs among the minor outbreaks, and among the major."""
    prevalence: np.ndarray | int = 0
    """[time, stratum]: the sum over the runs, if there are strata."""

    def __add__(self, other: "Sums") -> "Sums":
        """Combine these with the sums of later runs. Only the tallies may differ in their names."""
        tallies = {
            name: self.tallies[name] + tally if name in self.tallies else tally
            for name, tally in other.tallies.items()
        }
        stratum_moments = {
            name: (dim, moments + other.stratum_moments[name][1])
            for name, (dim, moments) in self.stratum_moments.items()
        }
        return Sums(
            self.tallies | tallies,
            _add_pairs(self.moments, other.moments),
            _add_pairs(self.histograms, other.histograms),
            stratum_moments,
            self.censored + other.censored,
            self.prevalence + other.prevalence,
        )


def _add_pairs(
    first: dict[str, list[Statistic]], second: dict[str, list[Statistic]]
) -> dict[str, list[Statistic]]:
    """Add two sets of statistics name by name, each a pair for the minor outbreaks and for the major."""
    return {
        name: [minor + second[name][0], major + second[name][1]] for name, (minor, major) in first.items()
    }


def _by_outbreak(minor: Statistic, major: Statistic) -> list[Statistic]:
    """Return the statistic in the order of the dimension `outbreak`: all the runs, the major, the minor."""
    return [minor + major, major, minor]


class _RunOutcomes:
    """The outcomes of each run, as variables whose first dimension is the run."""

    def __init__(self, runs: int) -> None:
        self._runs = runs
        self.rows: Variables = {
            name: (("run",), np.empty(runs, kind)) for name, kind in _OUTCOME_TYPES.items()
        }

    def store(self, start: int, outcomes: Outcomes, major: np.ndarray) -> None:
        """Store a batch's outcomes from run `start` on, counted from the first run that is held here.

        `major[run]` says whether each is a major outbreak. It is the only outcome that is no attribute of
        `outcomes`, so `getattr` falls back on it.
        """
        rows: Variables = {name: (("run",), getattr(outcomes, name, major)) for name in _OUTCOME_TYPES}
        rows |= {name: (("run", dim), values) for name, (dim, values) in outcomes.stratum_outcomes.items()}
        self.load(start, rows)

    def load(self, start: int, rows: Variables) -> None:
        """Copy in `rows`, the outcomes of consecutive runs, from run `start` on.

        The outcomes of each patch or group are allocated when they first come.
        """
        for name, (dims, values) in rows.items():
            # Threads may get here at once, and `setdefault` is atomic.
            _, stored = self.rows.setdefault(name, (dims, np.empty((self._runs, *values.shape[1:]))))
            stored[start : start + len(values)] = values

    def variables(self) -> Variables:
        """Return the outcomes and, if there are patches, the share of the runs in which each was reached."""
        if "arrival_time" not in self.rows:
            return self.rows
        has_arrived = np.isfinite(self.rows["arrival_time"][1])
        return self.rows | {"arrival_probability": (("patch",), has_arrived.mean(axis=0))}


class Accumulator(ABC):
    """Simulates a range of an ensemble's runs, and keeps something of them.

    A run is a major outbreak if its final size is above `threshold`. `run_batch` may be called in any thread,
    but `merge` must be given the sums in the order of the runs. On a cluster or with a checkpoint, each chunk
    has an accumulator of its own, and what that can `save`, the accumulator of all the runs can `load`.
    """

    def __init__(self, simulator: Simulator[Any], runs: range, threshold: float) -> None:
        self._simulator, self._system = simulator, simulator.system
        self._runs, self._threshold, self._is_empty = runs, threshold, True
        self.sums = Sums()
        self.attrs: dict[str, int] = {}

    def merge(self, sums: Sums) -> None:
        """Add the sums of the next runs."""
        self.sums, self._is_empty = sums if self._is_empty else self.sums + sums, False

    @abstractmethod
    def run_batch(self, batch: range, progress: RunProgress) -> Sums:
        """Simulate a batch, store what is kept of each run, and return what is summed over the runs."""

    @abstractmethod
    def save(self, sums: Sums) -> SavedChunk:
        """Return all that is stored, together with the sums of its runs."""

    @abstractmethod
    def load(self, start: int, saved: SavedChunk) -> None:
        """Take in the saved chunk that begins at run `start`."""

    @abstractmethod
    def variables(self) -> Variables:
        """Return the dataset's variables, once all the runs are in. This also completes `attrs`."""


class PathAccumulator(Accumulator):
    """Keeps every run's paths, events and outcomes. Each batch writes straight into the result's arrays."""

    def __init__(self, simulator: Simulator[Any], runs: range, threshold: float) -> None:
        super().__init__(simulator, runs, threshold)
        self.events, self._paths = simulator.arrays(len(runs))
        self._outcomes = _RunOutcomes(len(runs))
        self._log: dict[str, np.ndarray] = {}

    def run_batch(self, batch: range, progress: RunProgress) -> Sums:
        """Simulate the runs in `batch` straight into the stored arrays, and return the engine's tallies.

        After `start_log`, this is the second pass over the same runs, which also writes each event into the
        log. The counts of events are then zeroed first, since the simulator adds to them.
        """
        rows, log = slice(batch.start - self._runs.start, batch.stop - self._runs.start), None
        if self._log:
            self.events[rows] = 0
            log = (self._first_event[rows], self._log["event_time"], self._log["event_transition"])
        outcomes = self._simulator.run(batch.start, self.events[rows], self._paths, rows.start, progress, log)
        self._outcomes.store(rows.start, outcomes, outcomes.final_size > self._threshold)
        return Sums({} if self._log else outcomes.tallies)  # The first pass has counted the tallies.

    def save(self, sums: Sums) -> SavedChunk:
        """Return the events, the paths, the outcomes and `sums`, as a chunk for `load`.

        The counts are given the narrowest type that holds them, since they will be sent or written.
        """
        narrow = (x.astype(np.min_scalar_type(x.max(initial=0))) for x in (self.events, self._paths))
        return *narrow, self._outcomes.rows, sums

    def load(self, start: int, saved: SavedChunk) -> None:
        """Copy in a chunk from `save`, whose first run is `start`, and add its sums."""
        events, paths, outcomes, sums = saved
        self.events[start : start + len(events)], self._paths[:, start : start + len(events)] = events, paths
        self._outcomes.load(start, outcomes)
        self.merge(sums)

    def start_log(self) -> None:
        """Allocate a log for the events that have been counted. Making the same runs again then fills it.

        The log has the runs' events one run after another, and `_first_event[run]` is where each run's begin.
        """
        counts = self.events.reshape(len(self.events), -1).sum(axis=1)
        self._first_event = np.cumsum(counts) - counts
        self._log = {
            "event_run": np.repeat(np.arange(len(counts)), counts),
            "event_time": np.empty(counts.sum()),
            "event_transition": np.empty(counts.sum(), self._simulator.engine.log_type),
        }

    def variables(self) -> Variables:
        """Return every run's compartments, outputs, counts of events and outcomes, and any log of events."""
        system, engine = self._system, self._simulator.engine
        dims = ("run", "time", *engine.dims)
        series = dict(zip(system.model.compartments, self._paths, strict=True))
        series |= self._simulator.outputs(self._runs, self._paths)
        variables: Variables = {name: (dims, values) for name, values in series.items()}
        variables["events"] = ((*dims, "transition"), self.events)
        variables |= self._outcomes.variables() if system.model.infected else {}
        log = self._log and self._log | engine.decode_log(self._log["event_transition"])
        return variables | {name: (("event",), values) for name, values in log.items()}


class SummaryAccumulator(Accumulator):
    """Keeps bands over time, with each run's outcomes or else only their moments and histograms.

    Means and standard deviations are of all the runs. The bands' quantiles are of the first runs, whose paths
    are kept: `_BAND_RUNS` of them, or as many as fit in `_BAND_BYTES`.
    """

    def __init__(
        self, simulator: Simulator[Any], runs: range, threshold: float, keeps_outcomes: bool
    ) -> None:
        """Allocate the paths that are kept for the bands, and each run's outcomes if `keeps_outcomes`.

        `band_runs` is how many of the whole ensemble's first runs fall within `runs`, so it is 0 for a late
        chunk. `run_bytes` allows 8 bytes at each time for each compartment, each kind of event, and
        prevalence.
        """
        super().__init__(simulator, runs, threshold)
        self._outcomes = _RunOutcomes(len(runs)) if keeps_outcomes else None
        self._scratch = threading.local()

        run_bytes = 8 * len(self._system.times) * (sum(self._system.change.shape) + 1)
        band_runs = max(min(runs.stop, _BAND_RUNS, max(_BAND_BYTES // run_bytes, 1)) - runs.start, 0)
        series = self._series(range(band_runs), *simulator.arrays(band_runs))
        self._band_series = {name: np.empty_like(values) for name, values in series.items()}
        self._band_major = np.empty(band_runs, bool)
        self.attrs["band_runs"] = band_runs

    def run_batch(self, batch: range, progress: RunProgress) -> Sums:
        """Simulate the runs in `batch`, keep those that the bands need, and return the moments of all.

        Each run's outcomes are stored if they are kept, and are otherwise summed as moments and histograms.
        Each thread reuses its arrays, since fresh memory costs a fair share of a small run. The simulator
        adds to the counts of events, so they are zeroed first.
        """
        if len(getattr(self._scratch, "events", ())) != len(batch):
            self._scratch.events, self._scratch.paths = self._simulator.arrays(len(batch))
        events, paths = self._scratch.events, self._scratch.paths
        events.fill(0)
        outcomes = self._simulator.run(batch.start, events, paths, 0, progress)
        major, start = outcomes.final_size > self._threshold, batch.start - self._runs.start
        series = self._series(batch, events, paths)
        self._store_band_runs(start, major, series)

        moments, histograms, stratum_moments = self._series_moments(series, major), {}, {}
        if self._outcomes:
            self._outcomes.store(start, outcomes, major)
        else:
            for name in OUTCOMES:
                halves = getattr(outcomes, name)[~major], getattr(outcomes, name)[major]
                scale = ensemble.finest_scale(name, self._system.times)
                moments[name] = [Moments.of(half) for half in halves]
                histograms[name] = [Histogram.of(half, scale) for half in halves]
            for name, (dim, values) in outcomes.stratum_outcomes.items():
                stratum_moments[name] = (dim, Moments.of_known(values))
        prevalence = 0 if outcomes.prevalence is None else outcomes.prevalence
        censored = np.bincount(major[outcomes.censored], minlength=2)
        return Sums(outcomes.tallies, moments, histograms, stratum_moments, censored, prevalence)

    def save(self, sums: Sums) -> SavedChunk:
        """Return the runs kept for the bands, any outcomes of each run, and `sums`, as a chunk for `load`."""
        return self._band_major, self._band_series, self._outcomes and self._outcomes.rows, sums

    def load(self, start: int, saved: SavedChunk) -> None:
        """Copy in a chunk from `save`, whose first run is `start`, and add its sums."""
        major, series, outcomes, sums = saved
        self._store_band_runs(start, major, series)
        if self._outcomes:
            self._outcomes.load(start, outcomes)
        self.merge(sums)

    def variables(self) -> Variables:
        """Return the bands of each series and, if the model has infected compartments, the outcomes.

        A band is [outbreak, statistic, time, ...]. The outbreaks are all the runs, the major and the minor;
        the statistics are the mean, the standard deviation and the quantiles. With the outcomes come the
        prevalence of the first few runs as samples, and the mean prevalence in any patches and groups.
        """
        variables: Variables = {}
        for name, values in self._band_series.items():
            quantiles = [ensemble.quantiles(values[runs]) for runs in ensemble.by_outbreak(self._band_major)]
            dims = ("outbreak", "statistic", "time", "transition")[: values.ndim + 1]
            variables[name] = (dims, np.concatenate([self._means_and_sds(name), quantiles], axis=1))
        if not self._system.model.infected:
            return variables
        samples = slice(ensemble.SAMPLES)
        variables["sample_prevalence"] = (("sample", "time"), self._band_series["prevalence"][samples].copy())
        variables["sample_major"] = (("sample",), self._band_major[samples].copy())
        if structure := self._system.structure:
            means = np.reshape(self.sums.prevalence, (-1, *structure.shape)) / len(self._runs)
            variables["mean_prevalence"] = (("time", *structure.dims), means)
        return variables | (self._outcomes.variables() if self._outcomes else self._outcome_totals())

    def _outcome_totals(self) -> Variables:
        """Return the outcomes' moments and histograms. Their quantiles are unknown, and are NaN.

        This serves when the outcomes of single runs are not kept. "major" and "censored" are then numbers of
        runs, and the attribute "undecided" is set to the censored runs that had not become major. In `sums`,
        index 0 is for the minor outbreaks and 1 for the major. The moments of an arrival time count only the
        runs in which the infection arrived.
        """
        sums, variables = self.sums, Variables()
        for name, (dim, moments) in sums.stratum_moments.items():
            unknown = np.full((len(QUANTILES), len(moments.centre)), np.nan)
            variables[name] = (("statistic", dim), np.concatenate([moments.mean_and_sd(), unknown]))
            if name == "arrival_time":
                variables["arrival_probability"] = ((dim,), moments.runs / len(self._runs))
        for name in OUTCOMES:
            statistics = np.hstack([self._means_and_sds(name), np.full((3, len(QUANTILES)), np.nan)])
            variables[name] = (("outbreak", "statistic"), statistics)
        variables["major"] = ((), sums.moments["peak"][1].runs)
        variables["censored"] = ((), int(sums.censored.sum()))
        self.attrs["undecided"] = int(sums.censored[0])
        histograms = {name: _by_outbreak(*pair) for name, pair in sums.histograms.items()}
        return variables | ensemble.histogram_variables(histograms)

    def _means_and_sds(self, name: str) -> np.ndarray:
        """Return [outbreak, mean or standard deviation, ...] of a series or an outcome."""
        return np.array([moments.mean_and_sd() for moments in _by_outbreak(*self.sums.moments[name])])

    def _series(self, runs: range, events: np.ndarray, paths: np.ndarray) -> dict[str, np.ndarray]:
        """Return all that gets a band, as [run, time, ...]: compartments, outputs, events and prevalence."""
        model = self._system.model
        series = dict(zip(model.compartments, paths, strict=True)) | self._simulator.outputs(runs, paths)
        series["events"] = events
        if model.infected:
            first, *others = (series[name] for name in model.infected)
            series["prevalence"] = sum(others, first)
        return series

    def _series_moments(self, series: dict[str, np.ndarray], major: np.ndarray) -> dict[str, list[Moments]]:
        """Return the moments of each series over the minor outbreaks, and over the major.

        `series` are [run, time, ...], and `major[run]` marks the major outbreaks. With one infected
        compartment, prevalence is that compartment, whose moments are reused.
        """
        infected, moments = self._system.model.infected, dict[str, list[Moments]]()
        for name, values in series.items():
            if name == "prevalence" and len(infected) == 1:
                moments[name] = moments[infected[0]]
            elif name in self._system.outputs:  # These are floats, and `shifted_sums` is compiled for counts.
                moments[name] = [Moments.of(values[~major]), Moments.of(values[major])]
            else:
                moments[name] = [Moments.from_sums(*sums) for sums in shifted_sums(values, major)]
        return moments

    def _store_band_runs(self, start: int, major: np.ndarray, series: dict[str, np.ndarray]) -> None:
        """Store the series of the runs from `start` on, as far as they are among those kept for the bands."""
        if (count := min(len(self._band_major) - start, len(major))) > 0:
            self._band_major[start : start + count] = major[:count]
            for name, values in series.items():
                self._band_series[name][start : start + count] = values[:count]
