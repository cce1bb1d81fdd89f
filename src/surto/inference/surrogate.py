"""A smooth surface through a particle filter's noisy heights, on which the search and the profiles can work.

Points are drawn ever closer about the highest, until they fill the region that intervals need. A Gaussian
process is then laid through them. Away from them it sinks, so it invents no second top; and wherever an
answer hangs on it, it is checked against the filter.
"""

import numpy as np
from scipy.linalg import cho_factor, cho_solve
from scipy.optimize import minimize
from scipy.spatial.distance import cdist

from surto.execution.arguments import Progress
from surto.inference.levenberg_marquardt import spread_out
from surto.inference.likelihood import Objective

_ROUNDS = 40
_MOST = 900  # points of the process
_AGREEMENT = 0.15  # in the log-likelihood, beside the filter's own error


class Surrogate(Objective):
    """`points` are those that it rests on, the highest first. None: the filter failed nearly everywhere."""

    def __init__(self, rough: Objective, guesses: np.ndarray, seed: int, watch: Progress) -> None:
        self._rough, self._random, self._axes = rough, np.random.default_rng([seed, 2]), guesses.shape[1]
        self._depth, self._shape = 3.0 + self._axes, np.array([1.5, -6.0])
        self._seen, self._heights = guesses[:0], np.empty(0)
        self._survey(guesses, watch)
        self._lay()

    def at(self, points: np.ndarray) -> np.ndarray:
        if not len(self.points):
            return np.full(len(points), -np.inf)
        distances = cdist(points @ self._whitening, self._places)
        beyond = np.maximum(distances.min(axis=1) - self._gap, 0)
        return self._floor + _likeness(distances, self._shape[0]) @ self._weights - self._depth * beyond**2

    def check(self, top: np.ndarray, ends: np.ndarray) -> bool:
        """Run the filter about these points, and take that in. Says whether the surface had them right."""
        spots, reach = np.vstack([top, ends]), np.array([0.75, 0.9, 1, 1, 1.1, 1.3])[:, None, None]
        probes = np.clip(top + reach * (spots - top), 0, 1).reshape(-1, self._axes)
        expected = self.at(probes).reshape(len(reach), -1)
        misses = (self._look(probes).reshape(expected.shape) - expected)[1:-1]
        self._lay()
        error = np.nanmedian(misses.std(axis=0, ddof=1)) / np.sqrt(len(misses))
        return not (np.abs(np.median(misses, axis=0)) > _AGREEMENT + 2.5 * error).any()

    def _look(self, points: np.ndarray) -> np.ndarray:
        heights = self._rough.at(points)
        seen, every = np.vstack([self._seen, points]), np.append(self._heights, heights)
        order = np.argsort(-every, kind="stable")
        self._seen, self._heights = seen[order], every[order]
        return heights

    def _within(self, depth: float) -> int:
        return int((self._heights > np.median(self._heights[:5]) - depth).sum())

    def _survey(self, guesses: np.ndarray, watch: Progress) -> None:
        axes, random = self._axes, self._random
        few, enough = 8 + 4 * axes, 50 * axes
        nearby = np.repeat(guesses, few, axis=0) + 0.02 * random.normal(size=(few * len(guesses), axes))
        self._look(np.vstack([guesses, np.clip(nearby, 0, 1), spread_out(2 * few, axes)]))
        for _ in range(_ROUNDS):
            inside = self._within(self._depth)
            if inside >= enough or self._heights[0] == -np.inf:
                return
            watch(inside / enough)
            best = self._seen[: max(inside, few)]
            # From each of the best by a share of their spread, which follows a curved ridge too.
            spread = np.atleast_2d(np.cov(best.T)) + 1e-14 * np.eye(axes)
            steps = random.multivariate_normal(np.zeros(axes), spread, 3 * few, method="eigh")
            steps *= random.choice([0.4, 1.2], (3 * few, 1))
            self._look(np.clip(best[random.integers(len(best), size=3 * few)] + steps, 0, 1))

    def _lay(self) -> None:
        """The reach and the noise of the process are those that make the points likeliest."""
        possible = int(np.isfinite(self._heights).sum())
        count = min(max(self._within(3 * self._depth), 12 * self._axes), possible, _MOST)
        self.points, heights = self._seen[: count * (count > self._axes + 4)], self._heights[:count]
        if not len(self.points):
            return
        core = self.points[: max(self._within(self._depth), 4 * self._axes + 1)]
        sizes, turns = np.linalg.eigh(np.atleast_2d(np.cov(core.T)))
        self._whitening = turns / np.sqrt(np.maximum(sizes, 1e-16))
        self._places, self._floor = self.points @ self._whitening, heights[-1] - self._depth
        rises, distances = heights - self._floor, cdist(self._places, self._places)
        roughness = np.diag(1 + (2 * (heights[0] - heights) / self._depth) ** 4)  # it is noisier lower down

        def solved(shape: np.ndarray) -> tuple[np.ndarray, float]:
            factor = cho_factor(_likeness(distances, shape[0]) + np.exp(2 * shape[1]) * roughness)
            weights = cho_solve(factor, rises)
            return weights, len(rises) / 2 * np.log(weights @ rises) + np.log(np.diag(factor[0])).sum()

        options = {"xatol": 0.2, "fatol": 1, "initial_simplex": self._shape + 0.5 * np.eye(3, 2)}
        search = {"method": "Nelder-Mead", "bounds": [(0, 3.5), (-11, 0)], "options": options}
        self._shape = minimize(lambda shape: solved(shape)[1], self._shape, **search).x
        self._weights = solved(self._shape)[0]
        self._gap = max(1.0, np.quantile(np.sort(distances, axis=1)[:, 1], 0.9))


def _likeness(distances: np.ndarray, log_reach: float) -> np.ndarray:
    """Matérn's, of order 5/2."""
    scaled = distances / np.exp(log_reach)
    return (1 + scaled + scaled**2 / 3) * np.exp(-scaled)
