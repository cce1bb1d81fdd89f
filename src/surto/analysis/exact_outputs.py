"""Turns the answers of the master equation into the variables of an exact result."""

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from surto.datasets import distributions
from surto.engines.master_equation.budget import Budget, TooExpensive
from surto.engines.master_equation.chain import absorption, forward
from surto.engines.master_equation.chain.state_graph import StateGraph
from surto.engines.master_equation.final_outcomes import FinalOutcomes
from surto.engines.master_equation.method_choice import MasterEquation
from surto.locale import N_

_Variables = dict[str, tuple[tuple[str, ...], np.ndarray]]
"""The dimensions and the values of each variable, as `xarray.Dataset` takes them."""

_BY_OUTBREAK = ("outbreak", "statistic")
_MIN_GRID_POINTS, _MAX_GRID_POINTS = 1000, 10**5


class ExactOutputs:
    """Collects the variables and attributes of an exact result, and the greatest error bound of any of them.

    Each name that `exact` takes in `parts` is a method here, which adds its variables or raises
    `TooExpensive`. Along the dimension "outbreak", values are conditional on the *kind* of outbreak: all,
    major or minor. If `brief`, the distribution of the duration goes only as far as a figure shows.
    """

    def __init__(self, equation: MasterEquation, brief: bool) -> None:
        self._equation, self._system, self._brief = equation, equation.structure.system, brief
        self.variables: _Variables = {}
        self.attrs: dict[str, float | str] = {}
        self.error_bound = 0.0

    def final_size(self, budget: Budget) -> None:
        """Add the distribution of the final size, its upper tail P(size ≥ value) and its statistics.

        The statistics are for each kind of outbreak: all, major and minor. They come from the distribution
        where it is complete, as it is if the state determines the number of cases, because moments about 0
        lose digits of the standard deviation. Otherwise the sizes may be unbounded, and the `remainder` is
        the probability of one above the last that is listed.
        """
        outcomes = self._equation.final_outcomes(budget, timed=False)
        by_kind, sizes = self._record_outcomes(outcomes), outcomes.sizes
        major = sizes > self._equation.threshold
        conditional = distributions.conditional(
            outcomes.probabilities * [np.ones_like(major), major, ~major], by_kind
        )
        if self._equation.structure.state_determines_cases and len(sizes):
            statistics = distributions.from_probabilities(sizes, conditional)
        else:
            quantiles = distributions.quantiles(sizes, conditional)
            statistics = distributions.from_moments(outcomes.size_moments, quantiles)
        tail = outcomes.probabilities[::-1].cumsum()[::-1] + outcomes.remainder
        self.attrs["remainder"] = outcomes.remainder
        self.variables |= {
            "final_size": (_BY_OUTBREAK, np.where(by_kind[:, None] > 0, statistics, np.nan)),
            "final_size_value": (("final_size_value",), sizes),
            "final_size_law": (("final_size_value",), outcomes.probabilities),
            "final_size_tail": (("final_size_value",), np.minimum(tail, 1)),
        }

    def duration(self, budget: Budget) -> None:
        """Add the mean and the standard deviation of the duration, for all, major and minor outbreaks.

        They are NaN for a kind of outbreak whose probability is negligible. `duration_law` adds the
        quantiles.
        """
        outcomes = self._equation.final_outcomes(budget, timed=True)
        if outcomes.time_moments is None:
            raise TooExpensive(N_("infection can return from nothing, so no event marks the end"))
        by_kind = self._record_outcomes(outcomes)
        statistics = distributions.from_moments(outcomes.time_moments)
        self.variables["duration"] = (_BY_OUTBREAK, np.where(by_kind[:, None] > 0, statistics, np.nan))

    def duration_law(self, budget: Budget) -> None:
        """Add the distribution function of the duration, and fill in the quantiles of "duration".

        A rough count of the passes over the states first refuses work that would take too long. Each kind of
        outbreak (all, major and minor) has a length, its mean duration plus 4 standard deviations. The
        longest sets the horizon, the time up to which the distribution is computed. A kind whose length is
        under a tenth of the horizon adds a finer grid of times, up to twice that length. A kind is NaN unless
        its probability is over 1,000 times the probability that was neglected.
        """
        structure, span = self._equation.structure, self._system.end - self._system.start
        self._equation.check_sweeps(budget, min(1.5 * structure.max_rate * span, 50 * structure.people))
        if "duration" not in self.variables:
            self.duration(Budget(budget.seconds, lambda fraction: budget.progress(0)))
        statistics, by_kind = self.variables["duration"][1], self.variables["outbreak_law"][1]
        with np.errstate(over="ignore"):
            lengths = statistics[:, 0] + 4 * statistics[:, 1]
        longest, outbreak = float(np.nanmax(lengths)), self._equation.outbreak_graph(budget)
        duration = forward.duration_distribution(outbreak, longest, budget, self._brief)

        shorter = [2 * length for length in lengths if 0 < 10 * length < duration.horizon]
        grid = partial(_time_grid, self._system.step, duration.clock_rate)
        times = np.unique(np.concatenate([grid(horizon) for horizon in (duration.horizon, *shorter)]))
        by_kind = np.where(by_kind > 1e3 * duration.dropped, by_kind, 0)
        cdfs = distributions.conditional(np.array([duration.cdf(kind, times) for kind in range(3)]), by_kind)
        for kind in np.flatnonzero(by_kind).tolist():
            cdf = partial(duration.cdf, kind, divisor=by_kind[kind])
            statistics[kind, 2:-1] = distributions.quantiles_by_bisection(cdf, duration.horizon)
        self._record_error(duration.dropped + duration.rounding)
        self.variables["duration_value"] = (("duration_value",), times)
        self.variables["duration_cdf"] = (("outbreak", "duration_value"), np.minimum(cdfs, 1))

    def peak(self, budget: Budget) -> None:
        """Add the distribution of the peak prevalence and its statistics, for each kind of outbreak.

        The kinds are all, major and minor, and `joint` is the probability of [kind, peak]. The cost is
        checked before any state is listed, in sweeps, which are passes over the states.
        """
        self._equation.check_sweeps(budget, absorption.peak_sweeps(self._equation.structure))
        self._equation.check_solvable(budget)
        outbreak = self._equation.outbreak_graph(budget)
        peaks, joint = absorption.peak_distribution(outbreak, budget)
        self._record_error(outbreak.graph.rounding)
        conditional = distributions.conditional(joint, self._record_kinds(joint.sum(axis=1)))
        self.variables["peak"] = (_BY_OUTBREAK, distributions.from_probabilities(peaks, conditional))
        self.variables["peak_value"] = (("peak_value",), peaks)
        self.variables["peak_law"] = (("outbreak", "peak_value"), conditional)

    def compartments(self, budget: Budget) -> None:
        """Add the distribution and statistics of each compartment, and of prevalence, at each output time.

        Two rough estimates refuse work that costs too much: 1.5 sweeps (passes over the states) for each step
        of the uniformised chain, and 50 ns and 48 bytes for each probability in [compartment, time, count].
        The chain starts in state 0, the initial state.
        """
        times = self._system.times
        steps = forward.steps_needed(self._equation.structure.max_rate * np.diff(times))
        self._equation.check_sweeps(budget, 1.5 * steps, by_kind=False)
        graph = self._equation.graph(budget)
        counts = _Marginals(graph, self._equation)
        shape = (len(counts.names), len(times), len(counts.values))
        task = N_("the distribution at {count:,} times", count=len(times))
        budget.check(task, 5e-8 * math.prod(shape), 48 * math.prod(shape))
        marginals, intervals = np.empty(shape), np.diff(times, prepend=times[0])
        solution = forward.distributions_over_time(graph, 0, intervals, budget)
        for k, (distribution, error) in enumerate(solution):
            marginals[:, k] = counts.marginalise(distribution)
            self._record_error(error)
        self.variables |= counts.labels | {"count_law": (("compartment", "time", "count_value"), marginals)}
        for name, marginal in zip(counts.names, marginals, strict=True):
            statistics = distributions.from_probabilities(counts.values, marginal)
            self.variables[name] = (("statistic", "time"), statistics.T)

    def quasi_stationary(self, budget: Budget) -> None:
        """Add the quasi-stationary distribution by compartment, and the exponential time to extinction.

        That is the distribution given that infection has long persisted. From it, the time T to extinction is
        exponential with mean m = exp(`log_mean`), so its quantile at p is −m·log(1 − p), and E[T²] = 2m². The
        error includes a heuristic allowance for stopping the iteration at its tolerance.
        """
        graph = self._equation.solvable_graph(budget)
        distribution, log_mean = absorption.quasi_stationary(graph, budget)
        unconverged = 10 * absorption.QUASI_STATIONARY_TOLERANCE * (1 + abs(log_mean) / 100)
        self._record_error(unconverged + graph.rounding)
        counts = _Marginals(graph, self._equation)
        with np.errstate(over="ignore"):
            quantiles = -np.log1p(-distributions.LEVELS) * np.exp(log_mean)
        log_moments = np.array([0, log_mean, 2 * log_mean + math.log(2)])
        self.variables |= counts.labels | {
            "quasi_stationary_law": (("compartment", "count_value"), counts.marginalise(distribution)),
            "extinction_time": (("statistic",), distributions.from_moments(log_moments, quantiles)),
        }

    def first_passage(self, test: Callable[[np.ndarray], np.ndarray], budget: Budget) -> None:
        """Add the probability that the state ever passes the test, and the time until then if it does.

        `test` takes counts [state, compartment] and returns a boolean for each state. `log_moments[k]` is log
        E[T^k; the test is ever passed], so the first is the log of the probability.
        """
        graph = self._equation.solvable_graph(budget)
        log_moments = absorption.first_passage(graph, test(self._equation.unstaged_states(graph)), budget)
        self._record_error(graph.rounding)
        self.attrs["until_probability"] = min(math.exp(log_moments[0]), 1.0)
        self.variables["first_passage"] = (("statistic",), distributions.from_moments(log_moments))

    def _record_outcomes(self, outcomes: FinalOutcomes) -> np.ndarray:
        """Record the outcomes' error, and record and return the probabilities of all, major and minor.

        Row 0 of `size_moments` holds their logarithms, and they are scaled so that the first is 1. A kind of
        outbreak is returned as 0 unless its probability is over 10,000 times the probability that was
        neglected.
        """
        self._record_error(outcomes.dropped + outcomes.rounding)
        by_kind = self._record_kinds(np.exp(outcomes.size_moments[0] - outcomes.size_moments[0, 0]))
        return np.where(by_kind > 1e4 * outcomes.dropped, by_kind, 0)

    def _record_kinds(self, by_kind: np.ndarray) -> np.ndarray:
        """Add the probabilities of all, major and minor outbreaks, unless an earlier output has.

        It returns the same array. If major and minor both have 0, they could not be told apart, and are set
        to NaN in place.
        """
        if not by_kind[1:].any():
            by_kind[1:] = np.nan
        self.variables.setdefault("outbreak_law", (("outbreak",), np.minimum(by_kind, 1)))
        return by_kind

    def _record_error(self, bound: float) -> None:
        self.error_bound = max(self.error_bound, bound)


def _time_grid(step: float, clock_rate: float, horizon: float) -> np.ndarray:
    """Return even times from 0 to the horizon, whose spacing is a rational multiple of the output `step`.

    There are at least about `_MIN_GRID_POINTS`, unless the horizon is 0. `clock_rate` is the rate at which
    the uniformised chain takes its steps. A point costs a sum over some √(clock_rate·horizon) of those steps,
    and the points are thinned so that the total is about 2e6, within bounds on their number. The factor 1 +
    1e-12 keeps a last point that rounding would lose, and the final rounding removes floating-point noise.
    """
    if horizon:
        step /= math.ceil(_MIN_GRID_POINTS * step / horizon)
        affordable = 2e6 / math.sqrt(1 + clock_rate * horizon)
        step *= math.ceil(horizon / step / np.clip(affordable, 2 * _MIN_GRID_POINTS, _MAX_GRID_POINTS))
    times = step * np.arange(math.floor(horizon / step * (1 + 1e-12)) + 1)
    return times.round(12 - min(0, math.floor(math.log10(step))))


class _Marginals:
    """Reduces a distribution over a graph's states to one for each compartment, and for prevalence.

    Attributes:
        names: The compartments, and then "prevalence" if the model has infected compartments.
        values: Every count that any of them takes, in order.
        labels: The same two, as the dataset's coordinates.
    """

    def __init__(self, graph: StateGraph, equation: MasterEquation) -> None:
        model = equation.unstaged.model
        columns = [*equation.unstaged_states(graph).T] + [graph.prevalence] * bool(model.infected)
        self.names = [*model.compartments] + ["prevalence"] * bool(model.infected)
        self.values = np.unique(np.concatenate([np.unique(column) for column in columns])).astype(np.int64)
        self._bins = [np.searchsorted(self.values, column) for column in columns]
        self.labels: _Variables = {"compartment": (("compartment",), np.array(self.names))}
        self.labels["count_value"] = (("count_value",), self.values)

    def marginalise(self, distribution: np.ndarray) -> np.ndarray:
        """Sum a distribution [state] into probabilities [name, count], over `names` and `values`."""
        return np.array([np.bincount(bins, distribution, len(self.values)) for bins in self._bins])
