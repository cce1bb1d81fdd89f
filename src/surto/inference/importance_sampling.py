"""Points of the cube in proportion to the likelihood, for the bands and as the start of MCMC."""

import numpy as np

from surto.inference.likelihood import Objective

_FREEDOM = 5


class Proposal:
    """Student's t, whose tails are heavier than a likelihood's."""

    def __init__(self, centre: np.ndarray, covariance: np.ndarray) -> None:
        sizes, self._turns = np.linalg.eigh(covariance)
        self._centre, self._scales = centre, np.sqrt(np.maximum(sizes, 1e-24))

    def draw(self, count: int, random: np.random.Generator) -> np.ndarray:
        normal = random.normal(size=(count, len(self._centre))) * self._scales
        return self._centre + normal @ self._turns.T / np.sqrt(
            random.chisquare(_FREEDOM, (count, 1)) / _FREEDOM
        )

    def log_density(self, points: np.ndarray) -> np.ndarray:
        squares = (((points - self._centre) @ self._turns / self._scales) ** 2).sum(axis=1)
        return -0.5 * (_FREEDOM + len(self._centre)) * np.log1p(squares / _FREEDOM)


def heights_within(surface: Objective, points: np.ndarray) -> np.ndarray:
    inside, found = ((points >= 0) & (points <= 1)).all(axis=1), np.full(len(points), -np.inf)
    if inside.any():
        found[inside] = surface.at(points[inside])
    return found


def draw_points(
    surface: Objective, top: np.ndarray, covariance: np.ndarray, count: int, random: np.random.Generator
) -> np.ndarray:
    """By importance sampling; then Metropolis steps along differences, which spread them along a ridge."""
    if not len(top):
        return np.empty((count, 0))
    proposal = Proposal(top, covariance)
    points = proposal.draw(max(count * (10 if surface.is_quick else 2), 200), random)
    points = np.vstack([top, points])
    heights = heights_within(surface, points)
    logs = heights - proposal.log_density(points)
    weights = np.exp(logs - logs.max())
    weights /= weights.sum()
    chosen = random.choice(len(points), max(count, 8 * len(top)), p=weights)
    points, heights = points[chosen], heights[chosen]
    is_poor = 1 / (weights @ weights) < 0.15 * len(weights)
    rounds = (400 if is_poor else 20) if surface.is_quick else 10 * is_poor
    for _ in range(rounds):
        a, b = (points[random.integers(len(points), size=len(points))] for _ in range(2))
        scales = 1.7 / np.sqrt(len(top)) * random.choice([1, 0.3, 0.05], (len(points), 1))
        trial = points + scales * (a - b + 0.1 * (proposal.draw(len(points), random) - top))
        found = heights_within(surface, trial)
        moved = found - heights > np.log(random.random(len(points)))
        points[moved], heights[moved] = trial[moved], found[moved]
    return points[:count]
