"""Derivatives by finite differences of the second order.

A function here takes points [point, key] and returns [point, ...], which is not finite at an invalid point.
Each result is [key, ...].
"""

from collections.abc import Callable

import numpy as np

Function = Callable[[np.ndarray], np.ndarray]

_RELATIVE_STEP = 1e-5
_SMALLEST_SCALE = 1e-10  # A share of a smaller value is too short a step to be felt.
_ENOUGH_CHANGE = 1e-7  # A smaller relative change leaves too few digits after rounding.
_MAX_CHANGE, _NOISE, _MAX_TRIES = 3e-4, 1e-10, 8


def scales_of(values: np.ndarray) -> np.ndarray:
    """Return the magnitude of each value, which is 1 for a value of 0 and otherwise at least 1e-10."""
    return np.where(values == 0, 1.0, np.maximum(np.abs(values), _SMALLEST_SCALE))


def differences(function: Function, values: np.ndarray, steps: np.ndarray | None = None) -> np.ndarray:
    """Return the derivatives at values[key], by these steps or by a small share of each value.

    A difference is central, unless one of its sides is invalid, as below an initial count of 0.
    """
    steps = _RELATIVE_STEP * np.where(values == 0, 1.0, np.abs(values)) if steps is None else steps
    above, below = np.split(function(values + np.vstack([np.diag(steps), -np.diag(steps)])), 2)
    with np.errstate(invalid="ignore"):
        slopes = (above - below) / 2
        for key in np.flatnonzero(~np.isfinite(slopes).reshape(len(values), -1).all(axis=1)):
            side = 1 if np.isfinite(above[key]).all() else -1
            centre, near, far = function(values + np.outer([0, side, 2 * side], np.diag(steps)[key]))
            slopes[key] = side * _one_sided(near - centre, far - centre)
    return np.asarray(slopes / steps.reshape(-1, *[1] * (slopes.ndim - 1)))


def formula_differences(function: Function, values: np.ndarray) -> np.ndarray:
    """Return the derivatives [key, output] of plain formulas, whose outputs may be of any sizes.

    A step that suits a tiny value x is lost in an output such as 1 + x. Each output therefore takes the
    shortest of several steps that changes it enough.
    """
    scales, sizes = np.maximum(np.abs(values), _SMALLEST_SCALE), np.abs(function(values[None]))
    slopes = differences(function, values, _RELATIVE_STEP * scales)
    while (scales < 0.01).any():
        is_lost = np.abs(slopes) * (_RELATIVE_STEP * scales[:, None]) <= _ENOUGH_CHANGE * sizes
        scales = np.where(scales < 0.01, 100 * scales, scales)
        longer = differences(function, values, _RELATIVE_STEP * scales)
        slopes = np.where(is_lost & np.isfinite(longer), longer, slopes)
    return slopes


def solution_differences(function: Function, values: np.ndarray) -> np.ndarray:
    """Return the derivatives of an accurate numerical solution, which may have a kink or a jump in a key.

    A key's magnitude says little of its best step, as a time counts from any origin. So each step is adjusted
    until the solution changes by about a hundred-thousandth. If the two sides then disagree, the slope is
    that of the side which changes less, and so has no jump. It is NaN if neither side is continuous.
    """
    centre = function(values[None])[0]
    return np.array([_along(function, values, unit, centre) for unit in np.eye(len(values))])


def _along(function: Function, values: np.ndarray, unit: np.ndarray, centre: np.ndarray) -> np.ndarray:
    """Return the derivative along one key's unit vector, as `solution_differences` describes."""
    value, sizes = float(values @ unit), np.abs(centre) + 1e-3 * np.abs(centre).max() + 1e-300
    step, longest = _RELATIVE_STEP * float(scales_of(values) @ unit), 1e-3 * max(abs(value), 1.0)
    for _ in range(_MAX_TRIES):
        step = max((value + step) - value, float(np.spacing(abs(value))))  # Both sides then have this step.
        sides = function(values + np.outer([step, -step], unit)) - centre
        changes = np.nan_to_num((np.abs(sides) / sizes).reshape(2, -1).max(axis=1), nan=np.inf)
        felt = np.where(changes > _NOISE, changes, np.inf)
        change = felt.min() if felt.min() < np.inf else changes.min()
        if 10 * _ENOUGH_CHANGE <= change <= _MAX_CHANGE or (change <= _MAX_CHANGE and step >= 0.5 * longest):
            break
        step = min(step * float(np.clip(_RELATIVE_STEP / max(change, _NOISE), 1e-4, 1e4)), longest)
    else:
        return np.asarray(centre * (0.0 if changes.min() <= _NOISE else np.nan))
    if (np.abs(sides.sum(axis=0)) / sizes).max() <= 0.01 * change + _NOISE:
        return np.asarray((sides[0] - sides[1]) / (2 * step))
    side = int(np.abs(changes - change).argmin())
    step *= 1 - 2 * side
    far = function((values + 2 * step * unit)[None])[0] - centre
    return np.asarray(_one_sided(sides[side], far) / step)


def _one_sided(near: np.ndarray, far: np.ndarray) -> np.ndarray:
    """Return the slope times the step, from the changes after one step and after two."""
    return np.asarray(2 * near - far / 2)
