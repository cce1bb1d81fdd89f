"""The likelihood of counts under ODEs whose parameters drift, by the extended Kalman filter."""

from functools import partial
from typing import NamedTuple

import numpy as np

from surto.engines.kalman.filter import KalmanFilter, check_supported
from surto.engines.kalman.kernel import Belief, Counts, History, Predictions
from surto.engines.kalman.plan import Measurements
from surto.engines.kalman.smoother import smooth
from surto.engines.negative_binomial import MIN_MEAN
from surto.execution.arguments import Progress
from surto.inference.likelihood import Problem, Quadratic, SeriesLikelihood, StateDraws, Stencil
from surto.inference.observations import Observations
from surto.inference.particles import with_times_of

_TOLERANCE = 1e-6
_POISSON_SIZE = 1e14  # With this size, a negative binomial is a Poisson distribution for any real count.
_STEP = 1e-4


class _Pass(NamedTuple):
    """A filter that has been run as far as the last fitted count, which is at the knot `present`."""

    filter: KalmanFilter
    present: int
    belief: Belief
    out: Predictions
    history: History


def measurements_of(rows: Observations) -> Measurements:
    """Return the rows in the form that the filter takes."""
    counts_events = np.array([observable.counts_events for observable in rows.observables])
    weights = [observable.weights for observable in rows.observables]
    return Measurements(
        counts_events, weights, rows.observable, rows.times[rows.first], rows.times[rows.last]
    )


def fisher_scoring(stencil: Stencil, logs: np.ndarray, means: np.ndarray, variances: np.ndarray) -> Quadratic:
    """Return the quadratic approximation of a filter's log-likelihood about each centre of a stencil.

    `logs` is [centre, member]. `means` and `variances` are [centre, member, count], and are those of each
    count's logarithm given the counts before it. The curvature is the Fisher information of normal counts.
    """
    axes = stencil.near.shape[1]
    near, far, width = slice(1, axes + 1), slice(axes + 1, None), (stencil.near - stencil.far)[..., None]
    slopes = [
        (means[:, near] - means[:, far]) / np.sqrt(variances[:, :1]),
        np.log(variances[:, near] / variances[:, far]) / np.sqrt(2),
    ]
    joined = np.nan_to_num(np.concatenate(slopes, axis=2) / width, posinf=0, neginf=0)
    return Quadratic(logs[:, 0], stencil.derivatives(logs)[0], joined @ joined.swapaxes(1, 2))


class KalmanLikelihood(SeriesLikelihood):
    """The likelihood with the paths of the drifting parameters integrated out."""

    is_cheap = has_one_state = False
    state_draws = 100

    def __init__(self, problem: Problem, rows: Observations) -> None:
        super().__init__(problem, rows)
        check_supported(problem.space.scenario.system)

    def at_values(self, values: np.ndarray) -> np.ndarray:
        return self._evaluate(values)[0]

    def quadratic(self, points: np.ndarray) -> Quadratic:
        stencil = Stencil(points, _STEP)
        count, members, axes = stencil.points.shape
        found = self._evaluate(self.problem.space.values(stencil.points.reshape(count * members, axes)))
        return fisher_scoring(stencil, *(x.reshape(count, members, *x.shape[1:]) for x in found))

    def simulate_true(self, point: np.ndarray, runs: int, seed: int, progress: Progress) -> np.ndarray:
        """Draw true counts [run, row]: each given the counts before it, and then on from the last state.

        Up to the last count, a run keeps to one quantile, so that the bands come out smooth.
        """
        done, rng = (
            self._run(self.problem.space.values(point), self.rows, progress),
            np.random.default_rng(seed),
        )
        past = done.out.true * np.exp(np.sqrt(done.out.variance) * rng.standard_normal((runs, 1)))
        future = self._continue(done, runs, rng, parts=0)[0].true
        return np.where(self.rows.last <= self.rows.present, past, future)

    def draw_states(self, point: np.ndarray, runs: int, seed: int, progress: Progress) -> StateDraws:
        """Draw the state at each time given all the counts, by the smoother; and then into the future."""
        done = self._run(self.problem.space.values(point), self.rows, progress, parts=4)
        kalman, rng = done.filter, np.random.default_rng(seed)
        changes, covariances = smooth(kalman.knots, done.history, done.present)
        knots = kalman.knot_at(kalman.system.times)
        past, future = knots[knots <= done.present], knots[knots > done.present]
        states = kalman.draw(done.history.states[0, past], changes[past], covariances[past], runs, rng)
        states = np.hstack([states, self._continue(done, runs, rng, parts=1)[1].states[:, future]])
        layout = kalman.layout
        return StateDraws(
            kalman.system, states[..., : layout.compartments], np.exp(states[..., layout.first_drift :])
        )

    def moments(self, point: np.ndarray, seed: int) -> tuple[np.ndarray, np.ndarray]:
        """Return the mean and the variance of each row's reported count, given the fitted counts before it.

        After the last of those, the mean is that of the drift's median path.
        """
        values, rows = self.problem.space.values(point), self.rows
        done = self._run(values, rows, lambda done: self.problem.check_cancelled())
        data = self._counts(values, rows)
        done.filter.advance(
            done.belief, range(done.present + 1, len(done.filter.knots.times)), data, done.out
        )
        spread = np.exp(np.where(rows.last <= rows.present, done.out.variance[0], 0))
        means = data.reporting[0] * done.out.true[0] * np.sqrt(spread)
        return means, means + means**2 * (spread * (1 + 1 / data.size[0, rows.observable]) - 1)

    def _evaluate(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return the log-likelihood [point], and the mean and the variance [point, row] of each log count."""
        failed = np.full((3, len(self.data)), np.nan)
        found = np.array(self.problem.map(partial(self._at_point, values), len(values), failed))
        logs = found[:, 0].sum(axis=1)
        return np.where(np.isnan(logs), -np.inf, logs), found[:, 1], found[:, 2]

    def _at_point(self, values: np.ndarray, point: int, progress: Progress) -> np.ndarray:
        data, rows = self._counts(values[point], self.data), self.data
        out = self._run(values[point], rows, progress).out
        means = data.reporting[0] * out.true[0] + MIN_MEAN
        variances = out.variance[0] + 1 / means + 1 / data.size[0, rows.observable]
        return np.array([out.log_likelihood[0], np.log(means), variances])

    def _counts(self, values: np.ndarray, rows: Observations) -> Counts:
        model = self.problem.observation_model
        reporting, size = self.problem.reporting(values[None], rows), np.array(model.size.at(values)[None])
        size = size if model.kind == "negative-binomial" else np.full_like(size, _POISSON_SIZE)
        return Counts(np.where(rows.used, rows.count, np.nan)[None], reporting, size, 0.0)

    def _run(self, values: np.ndarray, rows: Observations, progress: Progress, parts: int = 0) -> _Pass:
        """Filter the fitted counts among the rows at values[axis], recording `parts` of the history."""
        system = with_times_of(rows, self.problem.space.system_with(values))
        kalman = KalmanFilter(system, measurements_of(rows), _TOLERANCE, lambda: progress(0))
        belief, present = (
            kalman.belief(kalman.initial[None], np.zeros(1)),
            kalman.knot_at(rows.times[rows.present]),
        )
        out, history = kalman.predictions(1), kalman.history(1, parts)
        kalman.advance(belief, range(present + 1), self._counts(values, rows), out, history)
        if error := kalman.failure(belief):
            raise error
        return _Pass(kalman, present, belief, out, history)

    def _continue(
        self, done: _Pass, runs: int, rng: np.random.Generator, parts: int
    ) -> tuple[Predictions, History]:
        """Draw states at the last count, and solve the ODEs on from each, while its parameters drift."""
        kalman, last = done.filter, done.belief
        belief = kalman.belief(kalman.draw(last.state, np.zeros(1), last.covariance, runs, rng)[:, 0], None)
        out, history = kalman.predictions(runs), kalman.history(runs, parts)
        no_data = Counts(np.full(out.true.shape, np.nan), np.empty((0, 0)), np.empty((0, 0)), 0.0)
        kalman.advance(belief, range(done.present + 1, len(kalman.knots.times)), no_data, out, history, rng)
        if error := kalman.failure(belief):
            raise error
        return out, history
