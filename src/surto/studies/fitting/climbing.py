"""Levenberg and Marquardt's method within the cube, for many climbers in step.

They take each step together because a hundred solutions at once cost little more than one.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from surto.studies.fitting.likelihood import Local, Surface

_STEPS = 300
_STRIDE = 0.25  # the longest step along an axis
_LAST = 1e-5


class Summits(NamedTuple):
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


def starting_points(surface: Surface, own: np.ndarray, kept: np.ndarray, starts: int) -> np.ndarray:
    """The scenario's own values, and the best of many others. The axes that are `kept` stay at their own."""
    if starts == 1 or kept.all():
        return own[None]
    points = np.tile(own, (starts * (8 if surface.is_quick else 4) * int((~kept).sum()), 1))
    points[:, ~kept] = spread_out(len(points), int((~kept).sum()))
    return np.vstack([own, points[np.argsort(-surface.at(points), kind="stable")[: starts - 1]]])


def climb(
    look: Callable[[np.ndarray, np.ndarray], Local], points: np.ndarray, gain: float, are_rivals: bool = False
) -> Summits:
    """Until no step promises `gain`. `look(points, climbers)` tells the ground under some of them.

    Of rivals, only the highest matters: one far below it, or on its heels, stops early.
    """
    points, axes = points.copy(), points.shape[1]
    going, eye = np.arange(len(points)), np.eye(axes)
    local = height, slope, curvature = look(points, going)
    going = going[np.isfinite(height)] if axes else going[:0]
    damping, growth = np.full(len(points), 1e-3), np.full(len(points), 2.0)
    for _ in range(_STEPS):
        here, rise = points[going], slope[going]
        free = ~(((here <= 0) & (rise < 0)) | ((here >= 1) & (rise > 0)))
        bend = curvature[going] * (free[:, None] & free[..., None])
        sizes, turns = np.linalg.eigh(bend)
        along = ((rise * free)[:, None] @ turns)[:, 0]
        sizes = np.maximum(sizes, 0)
        # Where the ground is flat, the damping must also keep the step within a stride.
        damping[going] = np.maximum(
            damping[going], (np.abs(along) / _STRIDE - sizes).max(axis=1, initial=1e-9)
        )
        steps = along / (sizes + damping[going, None])
        promise = (along * steps - 0.5 * sizes * steps**2).sum(axis=1)
        utmost = (along**2 / (2 * sizes + np.abs(along) + 1e-300)).sum(axis=1)
        stride = (turns @ steps[..., None])[..., 0]
        there = _within(here, stride, rise * free, bend + damping[going, None, None] * eye)
        is_smooth = growth[going] == 2
        wanted = (promise > gain) | ((utmost > gain) & is_smooth & (promise > 1e-3 * gain))
        if (last := ~wanted & is_smooth & (np.abs(stride).max(axis=1, initial=0) < _LAST)).any():
            points[going[last]] = there[last]  # so slight a step needs no look
            height[going[last]] += promise[last]
        if are_rivals and len(going) > 0 and len(points) > 1:
            leader = height.argmax()
            is_near = np.abs(there - points[leader]).max(axis=1) < 3e-3
            wanted &= (going == leader) | ((utmost > 1e-3 * (height[leader] - height[going])) & ~is_near)
        going, here, there, rise = going[wanted], here[wanted], there[wanted], rise[wanted]
        if not len(going):
            break
        step = there - here
        promise = ((rise - 0.5 * (step[:, None] @ curvature[going])[:, 0]) * step).sum(axis=1)
        found = look(there, going)
        ratio = (found.height - height[going]) / np.maximum(promise, 1e-300)
        higher = ratio > 0
        # Nielsen's rule; but a step that fails is also made shorter at once, however slight the damping was.
        along_step = promise / np.maximum((step**2).sum(axis=1), 1e-300)
        eased = damping[going] * np.maximum(0.1, 1 - (2 * np.clip(ratio, 0, 1) - 1) ** 3)
        damping[going] = np.where(higher, eased, growth[going] * np.maximum(damping[going], 0.5 * along_step))
        growth[going] = np.where(higher, 2.0, 2 * growth[going])
        moved = going[higher]
        points[moved] = there[higher]
        for own, new in zip(local, found, strict=True):
            own[moved] = new[higher]
    arrived = np.ones(len(points), bool)
    arrived[going] = False
    return Summits(points, local, arrived)


def _within(here: np.ndarray, step: np.ndarray, rise: np.ndarray, bend: np.ndarray) -> np.ndarray:
    """Where a step would leave the cube, those axes stop at its face and the others are solved for again."""
    there = here + step
    stopped, eye = np.zeros(here.shape, bool), np.eye(here.shape[1])
    while (out := (there < 0) | (there > 1)).any():
        stopped |= out
        faces = np.clip(there, 0, 1)
        matrix = np.where(stopped[..., None], eye, bend + 1e-14 * bend * eye)
        step = np.linalg.solve(matrix, np.where(stopped, faces - here, rise)[..., None])[..., 0]
        there = np.where(stopped, faces, here + step)
    return there
