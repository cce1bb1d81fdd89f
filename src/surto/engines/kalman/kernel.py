"""The filter's kernel, which takes many series of counts through some of the knots."""

import math
from typing import NamedTuple

import numpy as np

from surto.compiler.jit import helper, kernel
from surto.engines.kalman.plan import Knots, Layout
from surto.engines.kalman.propagation import Integrator, transform
from surto.engines.kalman.update import displace, score_count
from surto.engines.negative_binomial import MIN_MEAN


class Counts(NamedTuple):
    """The data, and how they scatter about the model's true counts."""

    counts: np.ndarray
    """[series, row]. NaN is a count that is only predicted."""
    reporting: np.ndarray
    """[series, row]: a count's mean is this times the true count."""
    size: np.ndarray
    """[series, observable]: that of the negative binomial."""
    outliers: float
    """The probability that a count is an outlier."""


class Belief(NamedTuple):
    """What is known of each series at the knot that has been reached."""

    state: np.ndarray
    """[series, state]"""
    covariance: np.ndarray
    """[series, state, state]; or empty, if the states are draws that `shocks` drive."""
    failed_at: np.ndarray
    """[series]: the time from which the ODEs could not be solved, or inf."""


class Predictions(NamedTuple):
    """Arrays [series, row] on each count, given those before it. They start as NaN."""

    true: np.ndarray
    """The median of the true count."""
    variance: np.ndarray
    """The variance of its logarithm."""
    log_likelihood: np.ndarray


class History(NamedTuple):
    """What is recorded on the way. An array with no series is not filled."""

    states: np.ndarray
    """[series, knot, state], after all that is done at the knot."""
    covariances: np.ndarray
    """[series, knot, state, state]"""
    jacobians: np.ndarray
    """[series, knot, state, state]: that of the way to the knot."""
    updates: np.ndarray
    """[series, row, 3, state]: the gradient h of the log mean; P·h; and the derivatives of `score_count`."""


@helper
def _observe(
    layout: Layout, state: np.ndarray, covariance: np.ndarray, observable: int, work: np.ndarray
) -> tuple[float, float]:
    """Return an observable's true count and the variance of its logarithm. `work` gets h, and P·h."""
    true, variance = 0.0, 0.0
    for i in range(layout.first_drift):
        true += layout.readout[observable, i] * state[i]
    for i in range(len(covariance)):
        work[0, i] = layout.readout[observable, i] * state[i] / true if true > 1e-290 else 0.0
    for i in range(len(covariance)):
        total = 0.0
        for j in range(layout.first_drift):
            total += covariance[i, j] * work[0, j]
        work[1, i] = total
        variance += total * work[0, i]
    return true, max(variance, 0.0)


@helper
def _take_counts(
    layout: Layout,
    knots: Knots,
    knot: int,
    series: int,
    data: Counts,
    state: np.ndarray,
    covariance: np.ndarray,
    out: Predictions,
    updates: np.ndarray,
    work: np.ndarray,
) -> None:
    """Predict each count that ends at the knot, and condition the state on those that are known."""
    for row in knots.rows[knots.starts[knot] : knots.starts[knot + 1]]:
        observable, count = knots.observable[row], data.counts[series, row]
        true, variance = _observe(layout, state, covariance, observable, work)
        out.true[series, row] = true
        out.variance[series, row] = variance
        if count == count:
            mean, size = data.reporting[series, row] * true, data.size[series, observable]
            score = score_count(count, size, data.outliers, math.log(mean + MIN_MEAN), variance)
            out.log_likelihood[series, row] = score[0]
            for i in range(len(state)):
                work[2, i] = work[1, i] * score[1]
                for j in range(len(state)):
                    covariance[i, j] -= work[1, i] * work[1, j] * score[2]
            displace(layout, state, work[2])
            if len(updates):
                for i in range(len(state)):
                    updates[series, row, 0, i] = work[0, i]
                    updates[series, row, 1, i] = work[1, i]
                updates[series, row, 2, 0] = score[1]
                updates[series, row, 2, 1] = score[2]


@helper
def _renew(layout: Layout, knots: Knots, knot: int, state: np.ndarray, covariance: np.ndarray) -> None:
    """Restart the running sums and step the drifts that are due, but for a step's own random part."""
    for i in range(layout.compartments, len(state)):
        kept = knots.kept[knot, i]
        state[i] *= kept
        for j in range(len(covariance) if kept != 1.0 else 0):
            covariance[i, j] *= kept
            covariance[j, i] *= kept
    for i in range(layout.first_drift, len(covariance)):
        covariance[i, i] += knots.step_sd[knot, i - layout.first_drift] ** 2


@helper
def _copy(source: np.ndarray, target: np.ndarray) -> None:
    for i in range(len(source)):
        for j in range(len(source)):
            target[i, j] = source[i, j]


@kernel
def advance(
    integrator: Integrator,
    layout: Layout,
    knots: Knots,
    first: int,
    stop: int,
    data: Counts,
    belief: Belief,
    shocks: np.ndarray,
    out: Predictions,
    history: History,
    work: np.ndarray,
) -> None:
    """Take each series through the knots from `first` to before `stop`.

    `shocks[series, knot − first, drift]` are standard normal draws for the steps of the drifts, or are empty.
    `work` is [3, at least 3, state].
    """
    for series in range(len(belief.state)):
        state, covariance, step = belief.state[series], belief.covariance[series], math.inf
        for knot in range(first, stop if belief.failed_at[series] == math.inf else first):
            start, end = knots.times[max(knot - 1, 0)], knots.times[knot]
            if end > start:
                integrator.begin(layout, knots.piece[knot], state)
                step = integrator.solve(layout, start, end, step)
                if step == 0.0:
                    belief.failed_at[series] = start
                    break
                integrator.finish(layout, state, work[0])
                transform(work[0], covariance, work[1])
                if len(history.jacobians):
                    _copy(work[0, : len(state)], history.jacobians[series, knot])
            _take_counts(layout, knots, knot, series, data, state, covariance, out, history.updates, work[2])
            _renew(layout, knots, knot, state, covariance)
            for k in range(shocks.shape[2]):
                state[layout.first_drift + k] += knots.step_sd[knot, k] * shocks[series, knot - first, k]
            for i in range(len(state) if len(history.states) else 0):
                history.states[series, knot, i] = state[i]
            if len(history.covariances):
                _copy(covariance, history.covariances[series, knot])


@kernel
def displace_all(layout: Layout, states: np.ndarray, changes: np.ndarray) -> None:
    """Add changes[draw, state] on the log scale to states[draw, state]."""
    for draw in range(len(states)):
        displace(layout, states[draw], changes[draw])
