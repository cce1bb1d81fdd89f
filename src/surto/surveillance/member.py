"""Fits one scenario of the forecast ensemble to the counts, and forecasts every place with it.

The places share the scenario's fitted constants. Each place has its own path of the drifting parameters.
"""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from itertools import repeat
from typing import NamedTuple

import numpy as np

from surto.engines import registry
from surto.engines.kalman.filter import KalmanFilter
from surto.engines.kalman.kernel import Belief, Counts
from surto.engines.kalman.plan import Measurements
from surto.engines.negative_binomial import MIN_MEAN
from surto.errors import SurtoError
from surto.execution.threads import in_batches
from surto.inference.levenberg_marquardt import maximise, starting_points
from surto.inference.likelihood import Objective, Quadratic
from surto.inference.observation_model import ObservationModel, implicit_size
from surto.inference.observations import read_observables
from surto.inference.parameters import ParameterSpace, read_free_parameters
from surto.locale import N_
from surto.scenario.resolved import ResolvedScenario

_TOLERANCE = 1e-3  # The ODE solver's relative error is far below that of any forecast.
_OUTLIERS = 0.02  # The probability that a count is an outlier.
_FITTED_PLACES = 30  # The constants are fitted to this many of the places with the most cases.
_PRIOR_SD = 0.15  # The prior of each constant is normal about the scenario's value, on its axis from 0 to 1.
_GAIN = 0.3  # The search stops when a step would add less than this to the log posterior.
_STEP = 1e-4
_BATCH = 128  # The places are filtered in batches of this size, whatever the number of threads.


@dataclass(frozen=True)
class Task:
    """What a member is to forecast from. The arrays are [place, period], and run on through the horizon."""

    counts: np.ndarray
    exposure: np.ndarray
    """A count's mean, as a multiple of what the scenario would report."""
    edges: np.ndarray
    """[period + 1]: the ends of the periods, in the scenario's time."""
    origins: np.ndarray
    """The periods after which a forecast is made, in order. The last is the present."""
    horizon: int

    @property
    def targets(self) -> np.ndarray:
        """[origin, horizon]: the period that each forecast is of."""
        return np.asarray(self.origins[:, None] + np.arange(1, self.horizon + 1))


class Predicted(NamedTuple):
    """A member's forecasts [place, origin, horizon], which are NaN where it fails."""

    median: np.ndarray
    """The median forecast of the expected count, for an exposure of 1."""
    pooled: np.ndarray
    """The median forecast if each place's drift is first moved halfway to the mean of all the places."""
    variance: np.ndarray
    """The variance of the logarithm of the expected count, plus that from the overdispersion."""
    constants: dict[str, float]


class Member(Objective):
    """The log posterior of a scenario's constants, given the counts of the largest places.

    The places of one country are far from independent, so their log-likelihood is divided by the square root
    of their number.
    """

    is_cheap = False

    def __init__(
        self, scenario: ResolvedScenario, task: Task, threads: int, poll: Callable[[], None]
    ) -> None:
        """Read what the scenario's [fit] table observes and estimates. Its own data are not used.

        By default the counts are of the infections, and the sd of each drift is estimated.
        """
        registry.FIT.refuse_tables(scenario)
        scenario = scenario.replace(
            {"time.end": float(task.edges[-1]), "time.step": float(np.ptp(task.edges))}
        )
        drifts = {f"drift.{name}.sd": [1e-3, 1] for name in scenario.values.get("drift", ())}
        defaults = {"observes": " + ".join(scenario.model.infections), "estimate": drifts}
        table = (defaults if scenario.model.infections else {"estimate": drifts}) | scenario.values.get(
            "fit", {}
        )
        observable, *others = read_observables(scenario, table)
        free = read_free_parameters(scenario, table)
        if others or any(parameter.path[0] == "time" for parameter in free):
            cause = N_("a forecast's scenario must observe one thing, and cannot estimate its start")
            raise SurtoError(cause, key=("fit",))
        free += [
            replace(size, low=0.5, high=1e4, guess=50)
            for size in implicit_size(table, [observable.name], free, 1)
        ]
        self._space = ParameterSpace(scenario, free)
        self._observation = ObservationModel(table, "negative-binomial", [observable.name], free)
        first = task.edges[:-1] if observable.counts_events else task.edges[1:]
        self._measurements = Measurements(
            np.array([observable.counts_events]),
            [observable.weights],
            np.zeros(len(first), int),
            first,
            task.edges[1:],
        )
        self._task, self._threads, self._poll = task, threads, poll
        self._fitted = np.argsort(-np.nansum(task.counts, axis=1), kind="stable")[:_FITTED_PLACES]

    def predict(self, starts: int) -> Predicted:
        """Fit the constants from so many starts, and forecast every place from each origin."""
        space, task, point = self._space, self._task, self._space.guess
        if len(space):
            point = maximise(self, starting_points(self, point, space.is_size, starts), _GAIN).points[0]
        places = np.arange(len(task.counts))
        batches = [
            _Batch(task, *self._start(point, places[first : first + _BATCH], lambda: None))
            for first in places[::_BATCH]
        ]
        found = []
        with ThreadPoolExecutor(self._threads) as pool:
            each = pool.map if self._threads > 1 and len(batches) > 1 else map
            for origin in task.origins.tolist():
                self._poll()
                drifts, counts = map(
                    np.concatenate, zip(*each(_Batch.filter_to, batches, repeat(origin)), strict=True)
                )
                # A place with few counts weighs less.
                weights = np.nan_to_num(counts / (counts + 10)) + 1e-12
                mean = weights @ np.nan_to_num(drifts) / weights.sum() if len(places) > 1 else None
                found.append(np.hstack(list(each(_Batch.look_ahead, batches, repeat(origin), repeat(mean)))))
        *medians, variance = np.stack(found, axis=2)
        if np.isnan(medians[0][:, -1]).all():
            raise batches[0].failure or SurtoError(N_("the data have no chance under the model"))
        values = space.values(point)
        own, pooled = np.array(medians) * self._observation.reporting.at(values)[0]
        constants = dict(zip(space.keys, values.tolist(), strict=True))
        return Predicted(own, pooled, variance + 1 / self._observation.size.at(values)[0], constants)

    def log_density(self, points: np.ndarray) -> np.ndarray:
        return np.array([found[0] for found in self._evaluate(points)])

    def quadratic(self, points: np.ndarray) -> Quadratic:
        """Use forward differences, and the Fisher information of the counts' logarithms as the curvature."""
        count, axes = points.shape
        found = Quadratic(
            np.empty(count), np.zeros((count, axes)), np.tile(np.eye(axes) / _PRIOR_SD**2, (count, 1, 1))
        )
        for k, point in enumerate(points):
            steps = np.where(point < 0.5, _STEP, -_STEP)
            (value, mean, variance), *nearby = self._evaluate(point + np.vstack([0 * steps, np.diag(steps)]))
            found.log_density[k] = value
            if value > -np.inf:
                changes = [
                    np.append((m - mean) / np.sqrt(variance), np.log(v / variance) / np.sqrt(2))
                    for _, m, v in nearby
                ]
                slopes = np.nan_to_num(changes) / steps[:, None]
                found.gradient[k] = np.nan_to_num([x[0] - value for x in nearby], neginf=0) / steps
                found.curvature[k] += slopes @ slopes.T / np.sqrt(len(self._fitted))
        return found

    def _evaluate(self, points: np.ndarray) -> list[tuple[float, np.ndarray, np.ndarray]]:
        """Return for each point its log posterior, and the mean and the variance of each known log count."""
        is_known = ~np.isnan(self._task.counts[self._fitted])

        def at_point(index: range, progress: Callable[[float], None]) -> tuple[float, np.ndarray, np.ndarray]:
            point, unknown = points[index.start], np.full(is_known.sum(), np.nan)
            with np.errstate(all="ignore"):
                try:
                    kalman, data, belief = self._start(point, self._fitted, lambda: progress(0))
                except SurtoError:  # The scenario is not valid at this point.
                    return -np.inf, unknown, unknown
                out = kalman.predictions(len(self._fitted))
                kalman.advance(
                    belief, range(kalman.knot_at(self._task.edges[self._task.origins[-1] + 1]) + 1), data, out
                )
                means = (out.true * data.reporting)[is_known] + MIN_MEAN
                value = out.log_likelihood[is_known].sum() / np.sqrt(len(self._fitted))
                value -= (((point - self._space.guess) / _PRIOR_SD) ** 2).sum() / 2
                variances = out.variance[is_known] + 1 / means + 1 / data.size[0, 0]
                return value if np.isfinite(value) else -np.inf, np.log(means), variances

        if self._threads == 1:
            return [at_point(range(k, k + 1), lambda done: self._poll()) for k in range(len(points))]
        found: list[tuple[float, np.ndarray, np.ndarray]] = []
        in_batches(at_point, found.append, len(points), 1, self._threads, lambda done: self._poll())
        return found

    def _start(
        self, point: np.ndarray, places: np.ndarray, poll: Callable[[], None]
    ) -> tuple[KalmanFilter, Counts, Belief]:
        """Return the filter at a point, with the data and the initial belief of some places.

        Each place starts from the scenario's state, with the infected scaled to match its first count, but to
        no more than a twentieth of the others. That scale is very uncertain, and each drift has already
        wandered as far as it does in the long run, or in ten steps.
        """
        values, task = self._space.values(point), self._task
        kalman = KalmanFilter(self._space.system_with(values), self._measurements, _TOLERANCE, poll)
        reporting = task.exposure[places] * self._observation.reporting.at(values)
        size = np.tile(self._observation.size.at(values), (len(places), 1))
        data, carriers = Counts(task.counts[places], reporting, size, _OUTLIERS), kalman.layout.carriers

        alone, no_counts = kalman.predictions(1), data._replace(counts=data.counts[:1] * np.nan)
        first_knots = range(kalman.knot_at(task.edges[1]) + 1)
        kalman.advance(kalman.belief(kalman.initial[None], np.zeros(1)), first_knots, no_counts, alone)
        first = np.arange(len(places)), np.argmax(~np.isnan(data.counts), axis=1)
        scale = np.nan_to_num(
            (data.counts[first] + 0.5) / (reporting[first] * alone.true[0, 0] + MIN_MEAN), nan=1
        )
        infected = kalman.initial[carriers].sum()
        others = kalman.initial.sum() - infected
        states = np.tile(kalman.initial, (len(places), 1))
        states[:, carriers] *= np.minimum(scale, max(others / 20 / (infected or 1), 1) if others else 1e9)[
            :, None
        ]

        covariance = np.zeros((len(kalman.initial),) * 2)
        covariance[np.ix_(carriers, carriers)] = 2
        for k, drift in enumerate(kalman.system.drift, kalman.layout.first_drift):
            covariance[k, k] = drift.sd**2 / max(1 - drift.persistence**2, 0.1)
        return kalman, data, kalman.belief(states, covariance)


class _Batch:
    """Some places that are filtered together, from one origin to the next."""

    def __init__(self, task: Task, kalman: KalmanFilter, data: Counts, belief: Belief) -> None:
        self._task, self._kalman, self._data, self._belief = task, kalman, data, belief
        self._no_counts = data._replace(counts=data.counts * np.nan)
        self._out, self._next_knot = kalman.predictions(len(data.counts)), 0
        self.failure: SurtoError | None = None
        """The error of a place whose latest forecast failed."""

    def filter_to(self, origin: int) -> tuple[np.ndarray, np.ndarray]:
        """Take in the counts up to a period. Returns the drifts [place, drift] and its expected counts."""
        kalman, stop = self._kalman, self._kalman.knot_at(self._task.edges[origin + 1]) + 1
        kalman.advance(self._belief, range(self._next_knot, stop), self._data, self._out)
        self._next_knot, expected = stop, self._out.true[:, origin] * self._data.reporting[:, origin]
        return self._belief.state[:, kalman.layout.first_drift :], expected

    def look_ahead(self, origin: int, mean_drift: np.ndarray | None) -> np.ndarray:
        """Return [3, place, horizon]: the medians, those with drifts halfway to any mean, and variances."""
        kalman, out, periods = self._kalman, self._out, slice(origin + 1, origin + 1 + self._task.horizon)
        knots, medians = range(self._next_knot, kalman.knot_at(self._task.edges[periods.stop]) + 1), []
        for target in (None,) if mean_drift is None else (mean_drift, None):
            ahead = Belief(*(x.copy() for x in self._belief))
            drifts = ahead.state[:, kalman.layout.first_drift :]
            drifts += 0 if target is None else (target - drifts) / 2
            kalman.advance(ahead, knots, self._no_counts, out)
            medians.append(out.true[:, periods].copy())
            out.true[:, periods], self.failure = np.nan, kalman.failure(ahead)
        return np.array([medians[-1], medians[0], out.variance[:, periods]])
