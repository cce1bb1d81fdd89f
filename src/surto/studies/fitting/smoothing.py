"""A smooth surface through a particle filter's noisy heights, on which the search and the profiles can work.

Points are drawn ever closer about the highest, until they fill the region that intervals need. A Gaussian
process is then laid through them. Away from them it sinks, so it invents no second top.
"""

import numpy as np
from scipy.linalg import cho_factor, cho_solve
from scipy.optimize import minimize
from scipy.spatial.distance import cdist

from surto.studies.arguments import Progress
from surto.studies.fitting.climbing import spread_out
from surto.studies.fitting.likelihood import Surface

_ROUNDS = 40
_MOST = 700  # points of the process


class Smoothed(Surface):
    """`is_settled` says whether the points came to fill the region."""

    def __init__(self, rough: Surface, guesses: np.ndarray, seed: int, watch: Progress) -> None:
        axes = guesses.shape[1]
        self._depth = 4.0 + axes
        points, heights, self.is_settled = self._survey(
            rough, guesses, np.random.default_rng([seed, 2]), watch
        )
        order = np.argsort(-heights)[:_MOST]
        order = order[np.isfinite(heights[order])]
        self._top = np.median(heights[order[:5]]) if len(order) else -np.inf
        near = heights[order] > self._top - 2.5 * self._depth
        near[: 12 * axes] = True
        self.points, drops = points[order[near]], self._top - heights[order[near]]
        if len(self.points) > axes + 1:
            self._lay(drops)

    def _survey(
        self, rough: Surface, guesses: np.ndarray, random: np.random.Generator, watch: Progress
    ) -> tuple[np.ndarray, np.ndarray, bool]:
        axes = guesses.shape[1]
        few, enough = 8 + 4 * axes, 70 * axes
        nearby = np.repeat(guesses, few, axis=0) + 0.02 * random.normal(size=(few * len(guesses), axes))
        points = np.vstack([guesses, np.clip(nearby, 0, 1), spread_out(2 * few, axes)])
        heights = rough.at(points)
        for _ in range(_ROUNDS):
            order = np.argsort(-heights)
            inside = int((heights > np.median(heights[order[:5]]) - self._depth).sum())
            if inside >= enough or not np.isfinite(heights[order[0]]):
                return points, heights, True
            watch(inside / enough)
            best = points[order[: max(inside, few)]]
            # From each of the best by a share of their spread, which follows a curved ridge too.
            spread = np.atleast_2d(np.cov(best.T)) + 1e-14 * np.eye(axes)
            steps = random.multivariate_normal(np.zeros(axes), spread, 3 * few, method="eigh")
            steps *= random.choice([0.4, 0.9], (3 * few, 1))
            fresh = np.clip(best[random.integers(len(best), size=3 * few)] + steps, 0, 1)
            points, heights = np.vstack([points, fresh]), np.append(heights, rough.at(fresh))
        return points, heights, False

    def _lay(self, drops: np.ndarray) -> None:
        """The reach, the height and the noise of the process are those that make the points likeliest."""
        sizes, turns = np.linalg.eigh(np.atleast_2d(np.cov(self.points.T)))
        self._whitening = turns / np.sqrt(np.maximum(sizes, 1e-16))
        self._places = self.points @ self._whitening
        self._floor = max(drops.max(), self._depth) + self._depth
        rises, squares = self._floor - drops, cdist(self._places, self._places, "sqeuclidean")
        roughness = np.diag(
            1 + (2 * np.maximum(drops, 0) / self._depth) ** 2
        )  # the filter is noisier lower down

        def solved(logs: np.ndarray) -> tuple[np.ndarray, float]:
            factor = cho_factor(np.exp(-squares / np.exp(2 * logs[0]) / 2) + np.exp(2 * logs[1]) * roughness)
            weights = cho_solve(factor, rises)
            return weights, len(rises) / 2 * np.log(weights @ rises) + np.log(np.diag(factor[0])).sum()

        options = {"xatol": 0.1, "fatol": 0.3, "initial_simplex": [[1, -5], [1.5, -5], [1, -4]]}
        best = minimize(
            lambda logs: solved(logs)[1],
            [1, -5],
            method="Nelder-Mead",
            bounds=[(0, 3), (-10, 0)],
            options=options,
        )
        self._reach, self._weights = np.exp(best.x[0]), solved(best.x)[0]
        self._edge = np.sort(squares, axis=1)[:, 1].max()

    def at(self, points: np.ndarray) -> np.ndarray:
        if len(self.points) <= points.shape[1] + 1:
            return np.full(len(points), -np.inf)
        squares = cdist(points @ self._whitening, self._places, "sqeuclidean")
        rises = np.exp(-squares / self._reach**2 / 2) @ self._weights
        beyond = np.maximum(squares.min(axis=1) - self._edge, 0)
        return self._top - self._floor + rises - self._depth * beyond**2
