"""One Levenberg-Marquardt step within the unit cube, for each of many searches for a maximum."""

import math

import numpy as np

from surto.compiler.jit import helper, kernel

DAMPING, DAMPING_GROWTH, PREDICTED_GAIN, STATE_FIELDS = range(4)
"""The columns of the state that each Levenberg-Marquardt search keeps between steps, and their number."""

MAX_STEP = 0.25
"""The longest step along any axis."""
NEGLIGIBLE_STEP = 1e-5
"""A last step that is shorter than this along every axis is taken without evaluating the objective."""
SAME_OPTIMUM = 3e-3
"""A search that comes this close to the best one along every axis is converging to the same optimum."""

STEP, FIXED, FACTOR = range(3)
"""The rows of `work`: the step, whether each axis is fixed, and from FACTOR on, the Cholesky factor."""


@helper
def solve_step(gradient: np.ndarray, curvature: np.ndarray, damping: float, work: np.ndarray) -> bool:
    """Solve (curvature + damping·I)·step = gradient into work[STEP], by Cholesky factorisation.

    The axes marked in work[FIXED] keep the step that they have. Returns False if the matrix is not positive
    definite on the other axes, so that the quadratic has no maximum.

    The rows of `work` from FACTOR on receive the lower-triangular factor. A pivot that is not above 1e-14
    times the curvature's diagonal entry counts as not positive, since it is within rounding error of 0.
    """
    axes = len(gradient)
    for i in range(axes):  # Factorise, and substitute forwards.
        if work[FIXED, i]:
            continue
        remainder = gradient[i]
        for j in range(axes):
            entry = curvature[i, j] + damping * (i == j)
            if work[FIXED, j]:
                remainder, work[FACTOR + i, j] = remainder - entry * work[STEP, j], 0.0
            elif j <= i:
                for k in range(j):
                    entry -= work[FACTOR + i, k] * work[FACTOR + j, k]
                if i == j and not entry > 1e-14 * curvature[i, i]:
                    return False
                work[FACTOR + i, j] = math.sqrt(entry) if i == j else entry / work[FACTOR + j, j]
                remainder -= work[FACTOR + i, j] * work[STEP, j] if j < i else 0.0
        work[STEP, i] = remainder / work[FACTOR + i, i]
    for i in range(axes - 1, -1, -1):  # Substitute backwards.
        if not work[FIXED, i]:
            for j in range(i + 1, axes):
                work[STEP, i] -= 0.0 if work[FIXED, j] else work[FACTOR + j, i] * work[STEP, j]
            work[STEP, i] /= work[FACTOR + i, i]
    return True


@helper
def propose_step(
    point: np.ndarray, gradient: np.ndarray, curvature: np.ndarray, damping: float, work: np.ndarray
) -> tuple[float, float]:
    """Fill work[STEP], and return the gain that the quadratic predicts for it and the damping that was used.

    Where the step would leave the cube, it stops at that face, and the other axes are solved for again. The
    damping doubles until there is a step, no longer than MAX_STEP, that predicts no loss.

    An axis is marked in work[FIXED] from the outset if the point is on a face of the unit cube and the
    gradient points outwards. If no damping below 1e200 gives a step, the gain is 0.
    """
    axes = len(point)
    while damping < 1e200:
        for i in range(axes):
            work[STEP, i] = 0.0
            work[FIXED, i] = gradient[i] < 0.0 if point[i] <= 0.0 else point[i] >= 1.0 and gradient[i] > 0.0
        is_valid = leaves_cube = True
        while is_valid and leaves_cube:
            is_valid, leaves_cube = solve_step(gradient, curvature, damping, work), False
            for i in range(axes):
                is_valid &= abs(work[STEP, i]) <= MAX_STEP
                if not work[FIXED, i] and not 0.0 <= point[i] + work[STEP, i] <= 1.0:
                    work[FIXED, i], work[STEP, i], leaves_cube = 1.0, (work[STEP, i] > 0.0) - point[i], True
        gain = 0.0
        for i in range(axes):
            gain += gradient[i] * work[STEP, i]
            for j in range(axes):
                gain -= 0.5 * work[STEP, i] * curvature[i, j] * work[STEP, j]
        if is_valid and gain >= 0.0:
            return gain, damping
        damping *= 2.0
    return 0.0, damping


@kernel
def advance(
    active: np.ndarray,
    trials: np.ndarray,
    at_trials: tuple[np.ndarray, np.ndarray, np.ndarray],
    points: np.ndarray,
    at_points: tuple[np.ndarray, np.ndarray, np.ndarray],
    state: np.ndarray,
    tolerance: float,
    best_only: bool,
    work: np.ndarray,
) -> int:
    """Move each active search to its trial if that is better, and propose its next trial.

    Search k = active[n] stands at points[k] and has tried trials[n]. `at_points` and `at_trials` hold the log
    density, gradient and curvature there. A search ends when no step predicts a gain above `tolerance`. With
    `best_only`, it also ends if it is far below the best search, or is converging to the same optimum.

    Returns the number of searches that go on. They come first in `active`, and their trials first in
    `trials`.

    `state[k]` holds a search's damping, the factor by which a rejected trial will raise it, and the gain
    predicted for its trial. That factor is 2 only just after a trial was accepted. `undamped_gain` is what a
    step with almost no damping predicts. A search that has just moved goes on if that is above `tolerance`,
    unless its damped gain is under a thousandth of the tolerance. A search is far below the best if its
    undamped gain is under a thousandth of its `deficit`. A negligible last step is taken unevaluated, and is
    credited with its predicted gain.
    """
    (log_density, gradient, curvature), axes, best = at_points, points.shape[1], 0
    for n in range(len(active)):
        k, gain, squared_step = active[n], at_trials[0][n] - log_density[active[n]], 1e-300
        for i in range(axes):
            squared_step += (trials[n, i] - points[k, i]) ** 2
        if gain > 0.0:  # The trial is accepted, and the damping follows Nielsen's rule.
            ratio = min(gain / state[k, PREDICTED_GAIN], 1.0)
            state[k, DAMPING] = max(state[k, DAMPING] * max(0.1, 1.0 - (2.0 * ratio - 1.0) ** 3), 1e-9)
            state[k, DAMPING_GROWTH], log_density[k] = 2.0, at_trials[0][n]
            for i in range(axes):
                points[k, i], gradient[k, i] = trials[n, i], at_trials[1][n, i]
                for j in range(axes):
                    curvature[k, i, j] = at_trials[2][n, i, j]
        else:  # The floor makes the next step shorter at once, however slight the damping was.
            floor = 0.5 * state[k, PREDICTED_GAIN] / squared_step
            state[k, DAMPING] = state[k, DAMPING_GROWTH] * max(state[k, DAMPING], floor)
            state[k, DAMPING_GROWTH] *= 2.0
    for k in range(len(log_density)):
        best = k if log_density[k] > log_density[best] else best

    count = 0
    for n in range(len(active)):
        k = active[n]
        if log_density[k] == -math.inf:
            continue
        undamped_gain = propose_step(points[k], gradient[k], curvature[k], 1e-9, work)[0]
        gain, state[k, DAMPING] = propose_step(points[k], gradient[k], curvature[k], state[k, DAMPING], work)
        state[k, PREDICTED_GAIN], was_accepted = gain, state[k, DAMPING_GROWTH] == 2.0
        step_length = distance_to_best = 0.0
        for i in range(axes):
            trials[count, i] = min(max(points[k, i] + work[STEP, i], 0.0), 1.0)
            step_length = max(step_length, abs(work[STEP, i]))
            distance_to_best = max(distance_to_best, abs(trials[count, i] - points[best, i]))
        deficit = log_density[best] - log_density[k]
        may_win = distance_to_best > SAME_OPTIMUM and undamped_gain > 1e-3 * deficit
        if not (gain > tolerance or (was_accepted and undamped_gain > tolerance and gain > 1e-3 * tolerance)):
            for i in range(axes if was_accepted and gain > 0.0 and step_length < NEGLIGIBLE_STEP else 0):
                points[k, i] = trials[count, i]
                log_density[k] += gain / axes
        elif not best_only or k == best or may_win:
            active[count] = k
            count += 1
    return count
