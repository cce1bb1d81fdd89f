"""The parts of an exact result. Each adds its variables, or raises `TooExpensive`."""

import math
from functools import partial
from typing import Any

import numpy as np

from surto.datasets import distributions
from surto.engines.master_equation.budget import Budget, TooExpensive
from surto.engines.master_equation.chain import absorption, forward
from surto.engines.master_equation.chain.state_graph import StateGraph
from surto.engines.master_equation.final_outcomes import FinalOutcomes
from surto.engines.master_equation.method_choice import Routes

_BY_OUTBREAK = ("outbreak", "statistic")
_DURATION_POINTS = 1000  # at least; their spacing divides the output step, or is a multiple of it
_MOST_POINTS = 10**5


class ExactOutputs:
    def __init__(self, routes: Routes, brief: bool) -> None:
        self._routes, self._system, self._brief = routes, routes.structure.system, brief
        self.variables: dict[str, Any] = {}
        self.attrs: dict[str, Any] = {}
        self.error_bound = 0.0

    def final_size(self, work: Budget) -> None:
        ending = self._routes.ending(work, timed=False)
        chances, sizes = self._note(ending), ending.sizes
        major = sizes > self._routes.threshold
        laws = distributions.given(ending.chances * [np.ones_like(major), major, ~major], chances)
        if self._routes.structure.state_tells_cases and len(sizes):  # moments about 0 lose digits of the sd
            statistics = distributions.from_chances(sizes, laws)
        else:
            statistics = distributions.from_moments(ending.size_moments, distributions.quantiles(sizes, laws))
        tail = ending.chances[::-1].cumsum()[::-1] + ending.remainder
        self.attrs["remainder"] = ending.remainder
        self.variables |= {
            "final_size": (_BY_OUTBREAK, _where_possible(statistics, chances)),
            "final_size_value": (("final_size_value",), sizes),
            "final_size_law": (("final_size_value",), ending.chances),
            "final_size_tail": (("final_size_value",), np.minimum(tail, 1)),
        }

    def duration(self, work: Budget) -> None:
        ending = self._routes.ending(work, timed=True)
        if ending.time_moments is None:
            raise TooExpensive("infection can return from nothing, so no event marks the end")
        statistics = distributions.from_moments(ending.time_moments)
        self.variables["duration"] = (_BY_OUTBREAK, _where_possible(statistics, self._note(ending)))

    def duration_law(self, work: Budget) -> None:
        structure, span = self._routes.structure, self._system.end - self._system.start
        self._routes.check_sweeps(work, min(1.5 * structure.speed * span, 50 * structure.people))
        if "duration" not in self.variables:
            self.duration(Budget(work.seconds, lambda share: work.watch(0)))
        statistics, chances = self.variables["duration"][1], self.variables["outbreak_law"][1]
        with np.errstate(over="ignore"):
            lengths = statistics[:, 0] + 4 * statistics[:, 1]
        longest = float(np.nanmax(lengths))
        found = forward.durations(self._routes.outbreak(work), longest, work, self._brief)

        # A short kind of outbreak gets a finer grid of its own.
        horizons = [found.horizon, *(2 * each for each in lengths if 0 < 10 * each < found.horizon)]
        times = np.unique(np.concatenate([_grid(self._system.step, each, found.speed) for each in horizons]))
        # What the series neglects must be slight beside the chance of the kind of outbreak.
        chances = np.where(chances > 1e3 * found.neglected, chances, 0)
        cdfs = distributions.given(np.array([found.chance_by(kind, times) for kind in range(3)]), chances)
        for kind in np.flatnonzero(chances).tolist():
            statistics[kind, 2:-1] = distributions.inverted(
                partial(found.chance_by, kind, given=chances[kind]), found.horizon
            )
        self.error_bound = max(self.error_bound, found.neglected + found.rounding)
        self.variables |= {
            "duration_value": (("duration_value",), times),
            "duration_cdf": (("outbreak", "duration_value"), np.minimum(cdfs, 1)),
        }

    def peak(self, work: Budget) -> None:
        self._routes.check_sweeps(work, absorption.peak_sweeps(self._routes.structure))
        self._routes.check_solvable(work)
        outbreak = self._routes.outbreak(work)
        peaks, joint = absorption.peak_law(outbreak, work)
        self._solved(outbreak.graph)
        self._note_kinds(joint.sum(axis=1))
        laws = distributions.given(joint, joint.sum(axis=1))
        self.variables |= {
            "peak": (_BY_OUTBREAK, distributions.from_chances(peaks, laws)),
            "peak_value": (("peak_value",), peaks),
            "peak_law": (("outbreak", "peak_value"), laws),
        }

    def compartments(self, work: Budget) -> None:
        times = self._system.times
        ticks = forward.ticks_over(self._routes.structure.speed * np.diff(times))
        self._routes.check_sweeps(work, 1.5 * ticks, by_kind=False)
        graph = self._routes.graph(work)
        counts = _Counts(graph, self._routes)
        shape = (len(counts.names), len(times), len(counts.values))
        work.check(f"the law at {len(times):,} times", 5e-8 * math.prod(shape), 48 * math.prod(shape))
        laws, spans = np.empty(shape), np.diff(times, prepend=times[0])
        for k, (chances, error) in enumerate(forward.laws_over_time(graph, 0, spans, work)):
            laws[:, k], self.error_bound = counts.marginals(chances), max(self.error_bound, error)
        self.variables |= counts.labels | {"count_law": (("compartment", "time", "count_value"), laws)}
        for name, each in zip(counts.names, laws, strict=True):
            self.variables[name] = (("statistic", "time"), distributions.from_chances(counts.values, each).T)

    def quasi_stationary(self, work: Budget) -> None:
        self._routes.check_solvable(work)
        graph = self._routes.graph(work)
        chances, time = absorption.quasi_stationary(graph, work)
        self._solved(graph, 10 * absorption.UNSETTLED * (1 + abs(time) / 100))
        counts = _Counts(graph, self._routes)
        with np.errstate(over="ignore"):  # the time left is exponential
            quantiles = -np.log1p(-distributions.LEVELS) * np.exp(time)
        statistics = distributions.from_moments(np.array([0, time, 2 * time + math.log(2)]), quantiles)
        self.variables |= counts.labels | {
            "quasi_stationary_law": (("compartment", "count_value"), counts.marginals(chances)),
            "extinction_time": (("statistic",), statistics),
        }

    def first_passage(self, work: Budget, holds: Any) -> None:
        self._routes.check_solvable(work)
        graph = self._routes.graph(work)
        moments = absorption.first_passage(graph, holds(self._routes.states(graph)), work)[:, 0]
        self._solved(graph)
        self.attrs["until_probability"] = min(math.exp(moments[0]), 1.0)
        self.variables["first_passage"] = (("statistic",), distributions.from_moments(moments))

    def _note(self, ending: FinalOutcomes) -> np.ndarray:
        """Gives the chance of each kind of outbreak; 0 for one that is lost in what was neglected."""
        chances = np.exp(ending.size_moments[0] - ending.size_moments[0, 0])
        self.error_bound = max(self.error_bound, ending.dropped + ending.rounding)
        return np.where(self._note_kinds(chances) > 1e4 * ending.dropped, chances, 0)

    def _note_kinds(self, chances: np.ndarray) -> np.ndarray:
        if not chances[1:].any():  # they could not be told apart
            chances[1:] = np.nan
        self.variables.setdefault("outbreak_law", (("outbreak",), np.minimum(chances, 1)))
        return chances

    def _solved(self, graph: StateGraph, neglected: float = 0.0) -> None:
        self.error_bound = max(self.error_bound, neglected + graph.rounding)


def _grid(step: float, horizon: float, speed: float) -> np.ndarray:
    if horizon:
        step /= math.ceil(_DURATION_POINTS * step / horizon)
        # Each point sums over some √ticks of them.
        most = np.clip(2e6 / math.sqrt(1 + speed * horizon), 2 * _DURATION_POINTS, _MOST_POINTS)
        step *= math.ceil(horizon / step / most)
    times = step * np.arange(math.floor(horizon / step * (1 + 1e-12)) + 1)
    return times.round(12 - min(0, math.floor(math.log10(step))))


def _where_possible(statistics: np.ndarray, chances: np.ndarray) -> np.ndarray:
    return np.where(chances[:, None] > 0, statistics, np.nan)


class _Counts:
    """From the law of the states to that of each compartment, and of prevalence."""

    def __init__(self, graph: StateGraph, routes: Routes) -> None:
        model = routes.whole.model
        columns = [*routes.states(graph).T] + [graph.prevalence] * bool(model.infected)
        self.names = [*model.compartments] + ["prevalence"] * bool(model.infected)
        self.values = np.unique(np.concatenate([np.unique(each) for each in columns])).astype(np.int64)
        self._places = [np.searchsorted(self.values, each) for each in columns]
        self.labels = {
            "compartment": (("compartment",), self.names),
            "count_value": (("count_value",), self.values),
        }

    def marginals(self, chances: np.ndarray) -> np.ndarray:
        return np.array([np.bincount(places, chances, len(self.values)) for places in self._places])
