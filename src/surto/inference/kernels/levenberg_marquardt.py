"""A step of Levenberg and Marquardt's method within the unit cube, for each of many climbers."""

import math

import numpy as np

from surto.compiler.jit import helper, kernel
from surto.inference.kernels.calls import DAMPING, GROWTH, PROMISE

STRIDE = 0.25  # the longest step along an axis
SLIGHT = 1e-5  # a last step that is no longer than this needs no look
ON_ITS_HEELS = 3e-3

STEP, HELD, FACTOR = range(3)  # the rows of the working array; the factor has one for each axis


@helper
def solve(slope: np.ndarray, bend: np.ndarray, damping: float, work: np.ndarray) -> bool:
    """The step along the axes that are not HELD to theirs, by Cholesky's method. False if there is no top."""
    axes = len(slope)
    for i in range(axes):
        if work[HELD, i]:
            continue
        rest = slope[i]
        for j in range(axes):
            entry = bend[i, j] + damping * (i == j)
            if work[HELD, j]:
                rest, work[FACTOR + i, j] = rest - entry * work[STEP, j], 0.0
            elif j <= i:
                for k in range(j):
                    entry -= work[FACTOR + i, k] * work[FACTOR + j, k]
                if i == j and not entry > 1e-14 * bend[i, i]:
                    return False
                work[FACTOR + i, j] = math.sqrt(entry) if i == j else entry / work[FACTOR + j, j]
                rest -= work[FACTOR + i, j] * work[STEP, j] if j < i else 0.0
        work[STEP, i] = rest / work[FACTOR + i, i]
    for i in range(axes - 1, -1, -1):
        if not work[HELD, i]:
            for j in range(i + 1, axes):
                work[STEP, i] -= 0.0 if work[HELD, j] else work[FACTOR + j, i] * work[STEP, j]
            work[STEP, i] /= work[FACTOR + i, i]
    return True


@helper
def propose(
    here: np.ndarray, slope: np.ndarray, bend: np.ndarray, damping: float, work: np.ndarray
) -> tuple[float, float]:
    """Fill STEP. Gives the gain that it promises, and the damping, which may have had to grow.

    Where the step would leave the cube, it stops at that face, and the other axes are solved for again.
    """
    axes = len(here)
    while damping < 1e200:
        for i in range(axes):
            work[STEP, i] = 0.0
            work[HELD, i] = (here[i] <= 0.0 and slope[i] < 0.0) or (here[i] >= 1.0 and slope[i] > 0.0)
        sound = leaves = True
        while sound and leaves:
            sound, leaves = solve(slope, bend, damping, work), False
            for i in range(axes):
                sound &= abs(work[STEP, i]) <= STRIDE
                if not work[HELD, i] and not 0.0 <= here[i] + work[STEP, i] <= 1.0:
                    work[HELD, i], work[STEP, i], leaves = 1.0, (work[STEP, i] > 0.0) - here[i], True
        promise = 0.0
        for i in range(axes):
            promise += slope[i] * work[STEP, i]
            for j in range(axes):
                promise -= 0.5 * work[STEP, i] * bend[i, j] * work[STEP, j]
        if sound and promise >= 0.0:
            return promise, damping
        damping *= 2.0
    return 0.0, damping


@kernel
def advance(
    going: np.ndarray,
    trials: np.ndarray,
    found: tuple[np.ndarray, np.ndarray, np.ndarray],
    points: np.ndarray,
    local: tuple[np.ndarray, np.ndarray, np.ndarray],
    state: np.ndarray,
    gain: float,
    are_rivals: bool,
    work: np.ndarray,
) -> int:
    """Those climbers that are `going` have `found` the ground at their trials, and move if it is higher.

    Gives the number that go on. They are first in `going`, and their next trials first in `trials`.
    """
    (height, slope, bend), axes, leader = local, points.shape[1], 0
    for n in range(len(going)):
        k, rise, length = going[n], found[0][n] - height[going[n]], 1e-300
        for i in range(axes):
            length += (trials[n, i] - points[k, i]) ** 2
        if rise > 0.0:  # Nielsen's rule
            ratio = min(rise / state[k, PROMISE], 1.0)
            state[k, DAMPING] = max(state[k, DAMPING] * max(0.1, 1.0 - (2.0 * ratio - 1.0) ** 3), 1e-9)
            state[k, GROWTH], height[k] = 2.0, found[0][n]
            for i in range(axes):
                points[k, i], slope[k, i] = trials[n, i], found[1][n, i]
                for j in range(axes):
                    bend[k, i, j] = found[2][n, i, j]
        else:  # the next is shorter at once, however slight the damping was
            state[k, DAMPING] = state[k, GROWTH] * max(state[k, DAMPING], 0.5 * state[k, PROMISE] / length)
            state[k, GROWTH] *= 2.0
    for k in range(len(height)):
        leader = k if height[k] > height[leader] else leader

    count = 0
    for n in range(len(going)):
        k = going[n]
        if height[k] == -math.inf:
            continue
        utmost = propose(points[k], slope[k], bend[k], 1e-9, work)[0]
        promise, state[k, DAMPING] = propose(points[k], slope[k], bend[k], state[k, DAMPING], work)
        state[k, PROMISE], is_smooth, longest, apart = promise, state[k, GROWTH] == 2.0, 0.0, 0.0
        for i in range(axes):
            trials[count, i] = min(max(points[k, i] + work[STEP, i], 0.0), 1.0)
            longest = max(longest, abs(work[STEP, i]))
            apart = max(apart, abs(trials[count, i] - points[leader, i]))
        if not (promise > gain or (is_smooth and utmost > gain and promise > 1e-3 * gain)):
            for i in range(axes if is_smooth and promise > 0.0 and longest < SLIGHT else 0):
                points[k, i] = trials[count, i]
                height[k] += promise / axes
        elif (
            not are_rivals
            or k == leader
            or (apart > ON_ITS_HEELS and utmost > 1e-3 * (height[leader] - height[k]))
        ):
            going[count] = k
            count += 1
    return count
