"""Levenberg and Marquardt's method within the cube, for many climbers in step.

They take each step together because a hundred solutions at once cost little more than one.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from surto.inference.kernels import calls
from surto.inference.likelihood import Local, Objective

_STEPS = 300


class Optima(NamedTuple):
    points: np.ndarray
    local: Local
    arrived: np.ndarray
    """False for one that was still climbing when its steps ran out."""


def spread_out(count: int, axes: int) -> np.ndarray:
    """Roberts's sequence: points that fill the cube evenly, in any number."""
    root = 2.0
    for _ in range(40):
        root = (1 + root) ** (1 / (axes + 1))
    return (0.5 + np.outer(np.arange(count), root ** -np.arange(1.0, axes + 1))) % 1


def starting_points(surface: Objective, own: np.ndarray, kept: np.ndarray, starts: int) -> np.ndarray:
    """The scenario's own values, and the best of many others. The axes that are `kept` stay at their own."""
    if starts == 1 or kept.all():
        return own[None]
    points = np.tile(own, (starts * (8 if surface.is_quick else 4) * int((~kept).sum()), 1))
    points[:, ~kept] = spread_out(len(points), int((~kept).sum()))
    return np.vstack([own, points[np.argsort(-surface.at(points), kind="stable")[: starts - 1]]])


def climb(
    look: Callable[[np.ndarray, np.ndarray], Local], points: np.ndarray, gain: float, are_rivals: bool = False
) -> Optima:
    """Until no step promises `gain`. `look(points, climbers)` tells the ground under some of them.

    Of rivals, only the highest matters: one far below it, or on its heels, stops early.
    """
    count, axes = points.shape
    local = Local(np.full(count, -np.inf), np.zeros((count, axes)), np.zeros((count, axes, axes)))
    going, trials, points = np.arange(count), np.array(points, order="C"), np.array(points, order="C")
    state, work = np.ones((count, calls.FIELDS)), np.zeros((axes + 2, axes))
    state[:, calls.DAMPING] = 1e-2
    for _ in range(_STEPS):
        found = tuple(map(np.ascontiguousarray, look(trials[: len(going)], going)))
        args = (going, trials, found, points, tuple(local), state, gain, are_rivals, work)
        going = going[: calls.call("levenberg_marquardt", "advance", *args)]
        if not len(going):
            break
    arrived = np.ones(count, bool)
    arrived[going] = False
    return Optima(points, local, arrived)
