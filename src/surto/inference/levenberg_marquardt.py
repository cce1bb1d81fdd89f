"""Maximises an objective within the unit cube by the Levenberg-Marquardt method, from many starts at once.

The searches take each step together, because a hundred ODE solutions at once cost little more than one.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from surto.inference.kernels.levenberg_marquardt import DAMPING, STATE_FIELDS, advance
from surto.inference.likelihood import Objective, Quadratic

_MAX_STEPS = 300


class Optima(NamedTuple):
    """The points[search, axis] at which the searches ended, and the objective around each."""

    points: np.ndarray
    quadratic: Quadratic
    converged: np.ndarray
    """False for a search that was still improving when its steps ran out."""


def roberts_sequence(count: int, axes: int) -> np.ndarray:
    """Return points[count, axes] that fill the unit cube evenly: Roberts's low-discrepancy sequence.

    Point n is the fractional part of 0.5 + n·(1/φ, 1/φ², ...), where φ is the root of φ^(axes + 1) = φ + 1. A
    sequence from `scipy.stats.qmc` would serve too, but importing it adds about 20% to a `surto fit` command.
    """
    root = 2.0
    for _ in range(40):  # This fixed-point iteration converges to φ.
        root = (1 + root) ** (1 / (axes + 1))
    return (0.5 + np.outer(np.arange(count), root ** -np.arange(1.0, axes + 1))) % 1


def starting_points(objective: Objective, guess: np.ndarray, is_fixed: np.ndarray, starts: int) -> np.ndarray:
    """Return points[start, axis] of the unit cube: `guess`, and the best `starts` − 1 of many others.

    The candidates are spread evenly, 8 for each start and free axis, or 4 if the objective is costly. On the
    axes where `is_fixed` is true, every point has the guess's coordinate. If all are fixed, only `guess` is
    returned.
    """
    if starts == 1 or is_fixed.all():
        return guess[None]
    free_axes = int((~is_fixed).sum())
    points = np.tile(guess, (starts * (8 if objective.is_cheap else 4) * free_axes, 1))
    points[:, ~is_fixed] = roberts_sequence(len(points), free_axes)
    return np.vstack([guess, points[np.argsort(-objective.log_density(points), kind="stable")[: starts - 1]]])


def maximise(objective: Objective, starts: np.ndarray, tolerance: float) -> Optima:
    """Search for the global maximum from starts[search, axis], and return the optima with the best first.

    A search ends when no step predicts a gain above `tolerance`, or earlier if it cannot beat the best one.
    """
    points, quadratic, converged = maximise_each(
        lambda trials, searches: objective.quadratic(trials), starts, tolerance, best_only=True
    )
    order = np.argsort(-quadratic.log_density, kind="stable")
    return Optima(points[order], quadratic.select(order), converged[order])


def maximise_each(
    evaluate: Callable[[np.ndarray, np.ndarray], Quadratic],
    starts: np.ndarray,
    tolerance: float,
    best_only: bool = False,
) -> Optima:
    """Run a search from each of starts[search, axis], until no step predicts a gain above `tolerance`.

    `evaluate(trials, searches)` gives the objective around the trial points of the searches with those
    indices, so each search may have an objective of its own. With `best_only`, a search stops early if it is
    far below the best one, or is converging to the same optimum.

    The kernel `advance` takes the steps, and updates the arrays in place: `active` lists the searches that go
    on, `trials` has their next points, `state` has each one's damping, and `work` is scratch space. Every
    log-density starts at −inf, so that the first trial, which is the start, is accepted unless the model
    fails there.
    """
    count, axes = starts.shape
    quadratic = Quadratic(np.full(count, -np.inf), np.zeros((count, axes)), np.zeros((count, axes, axes)))
    active, trials, points = np.arange(count), np.array(starts, order="C"), np.array(starts, order="C")
    state, work = np.ones((count, STATE_FIELDS)), np.zeros((axes + 2, axes))
    state[:, DAMPING] = 1e-2
    for _ in range(_MAX_STEPS):
        at_trials = tuple(map(np.ascontiguousarray, evaluate(trials[: len(active)], active)))
        args = (active, trials, at_trials, points, tuple(quadratic), state, tolerance, best_only, work)
        active = active[: advance(*args)]
        if not len(active):
            break
    converged = np.ones(count, bool)
    converged[active] = False
    return Optima(points, quadratic, converged)
