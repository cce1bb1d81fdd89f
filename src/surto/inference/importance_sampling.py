"""Draws points of the unit cube in proportion to a density, for the bands and for the start of MCMC."""

import numpy as np
from numpy.random import Generator

from surto.inference.likelihood import Objective

_DEGREES_OF_FREEDOM = 5


class Proposal:
    """A multivariate Student's t distribution, whose tails are heavier than a likelihood's.

    `scipy.stats.multivariate_t` is not used, since importing it adds about 20% to a `surto fit` command.
    """

    def __init__(self, centre: np.ndarray, scale_matrix: np.ndarray) -> None:
        """Keep the principal axes of `scale_matrix[axis, axis]`, and a scale above 0 along each."""
        eigenvalues, self._eigenvectors = np.linalg.eigh(scale_matrix)
        self._centre, self._scales = centre, np.sqrt(np.maximum(eigenvalues, 1e-24))

    def draw(self, count: int, rng: Generator) -> np.ndarray:
        """Return points[count, axis]: normal draws about the centre, each divided by its own √(χ²/ν)."""
        normal = rng.normal(size=(count, len(self._centre))) * self._scales
        divisor = np.sqrt(rng.chisquare(_DEGREES_OF_FREEDOM, (count, 1)) / _DEGREES_OF_FREEDOM)
        return np.asarray(self._centre + normal @ self._eigenvectors.T / divisor)

    def log_density(self, points: np.ndarray) -> np.ndarray:
        """Return the log-density at each point, up to a constant."""
        squares = (((points - self._centre) @ self._eigenvectors / self._scales) ** 2).sum(axis=1)
        exponent = -0.5 * (_DEGREES_OF_FREEDOM + len(self._centre))
        return np.asarray(exponent * np.log1p(squares / _DEGREES_OF_FREEDOM))


def bounded_log_density(target: Objective, points: np.ndarray) -> np.ndarray:
    """Return the target's log-density at each point, or −inf for a point outside the unit cube."""
    is_inside, logs = ((points >= 0) & (points <= 1)).all(axis=1), np.full(len(points), -np.inf)
    if is_inside.any():
        logs[is_inside] = target.log_density(points[is_inside])
    return logs


def draw_points(
    target: Objective, mode: np.ndarray, covariance: np.ndarray, count: int, rng: Generator
) -> np.ndarray:
    """Return points[count, axis] drawn from the target, by sampling-importance-resampling around its mode.

    Points from a Student's t `Proposal`, with `covariance` as its scale, are resampled in proportion to
    target / proposal. At least 8 for each axis are kept, as the population for the next stage.

    Differential-evolution Metropolis steps then spread the points along any ridge. Each step is a multiple of
    the difference of two random points, plus a little noise. The multiple is the method's usual
    2.38/√(2·axes), or 1.7/√axes, shrunk at random. The weights are poor if their effective sample size is
    under 15%. A cheap target gets 400 steps if they are poor, and else 20; a costly one gets 10, or none.
    These numbers are heuristics.
    """
    if not len(mode):
        return np.empty((count, 0))
    proposal = Proposal(mode, covariance)
    points = np.vstack([mode, proposal.draw(max(count * (10 if target.is_cheap else 2), 200), rng)])
    logs = bounded_log_density(target, points)
    log_weights = logs - proposal.log_density(points)
    weights = np.exp(log_weights - log_weights.max())
    weights /= weights.sum()
    chosen = rng.choice(len(points), max(count, 8 * len(mode)), p=weights)
    points, logs = points[chosen], logs[chosen]
    is_poor = 1 / (weights @ weights) < 0.15 * len(weights)
    for _ in range((400 if is_poor else 20) if target.is_cheap else 10 * is_poor):
        a, b = (points[rng.integers(len(points), size=len(points))] for _ in range(2))
        scales = 1.7 / np.sqrt(len(mode)) * rng.choice([1, 0.3, 0.05], (len(points), 1))
        trials = points + scales * (a - b + 0.1 * (proposal.draw(len(points), rng) - mode))
        trial_logs = bounded_log_density(target, trials)
        accepted = trial_logs - logs > np.log(rng.random(len(points)))
        points[accepted], logs[accepted] = trials[accepted], trial_logs[accepted]
    return points[:count]
