"""A smooth surrogate for a particle filter's noisy log-likelihood, for the search and the profiles to use.

Points are drawn ever closer around the best, until they fill the region that the intervals need. A Gaussian
process is then fitted to them. It falls away where there are no points, so it invents no second optimum; and
wherever an answer depends on it, it is checked against the filter.
"""

import numpy as np
from scipy.linalg import cho_factor, cho_solve
from scipy.optimize import minimize
from scipy.spatial.distance import cdist

from surto.execution.arguments import Progress
from surto.inference.levenberg_marquardt import roberts_sequence
from surto.inference.likelihood import Objective

_MAX_ROUNDS = 40
_MAX_TRAINING_POINTS = 900
_TOLERANCE = 0.15
"""How far the surrogate may miss the log-likelihood, beyond the filter's own error."""


class Surrogate(Objective):
    """A Gaussian-process regression of a noisy objective, which is explored starting from `guesses`.

    `points` are its training points, the best first. It has none if the filter failed nearly everywhere.
    """

    def __init__(self, noisy: Objective, guesses: np.ndarray, seed: int, progress: Progress) -> None:
        """Evaluate `noisy` around guesses[guess, axis] of the unit cube, and fit the regression to it.

        `noisy` is the particle filter's log-likelihood. The region of interest is where that is within
        `_depth` of its maximum. The depth is a heuristic: it is more than the fall of 1.92 that ends a 95%
        interval, and grows by 1 for each axis. `_hyperparameters` are only where the first training starts
        its search. `_evaluated[point, axis]` and `_logs[point]`, empty at first, keep every evaluation with
        the best first. The 2 beside the seed gives the surrogate a random stream of its own.
        """
        self._noisy, self._rng, self._axes = noisy, np.random.default_rng([seed, 2]), guesses.shape[1]
        self._depth = 3.0 + self._axes
        """How far below the maximum the region of interest reaches, in log-likelihood."""
        self._hyperparameters = np.array([1.5, -6.0])
        """The logarithms of the length scale, and of the noise's sd relative to that of the process."""
        self._evaluated, self._logs = guesses[:0], np.empty(0)
        self._explore(guesses, progress)
        self._train()

    def log_density(self, points: np.ndarray) -> np.ndarray:
        """Return the process's mean, less a penalty that grows with the distance from the training points.

        The process is the Gaussian process that `_train` fitted, and distances are in its whitened
        coordinates. The penalty keeps a search where the filter has been run: it is `_depth` times the square
        of the distance to the nearest training point beyond `_spacing`, the usual gap between them. With no
        training points, the result is −inf.
        """
        if not len(self.points):
            return np.full(len(points), -np.inf)
        distances = cdist(points @ self._whitening, self._whitened)
        penalty = self._depth * np.maximum(distances.min(axis=1) - self._spacing, 0) ** 2
        mean = self._baseline + _matern(distances, self._hyperparameters[0]) @ self._weights
        return np.asarray(mean - penalty)

    def check_and_refine(self, optimum: np.ndarray, interval_ends: np.ndarray) -> bool:
        """Run the filter around these points and retrain. Returns whether the surrogate had them right.

        The filter is run at six multiples (`factors`) of the way from `optimum` to each target, which is the
        optimum itself or one of interval_ends[end, axis]. All six train the surrogate, and the middle four
        test it. A target is right if their median miss is within `_TOLERANCE` plus 2.5 standard errors of the
        filter's noise.
        """
        targets = np.vstack([optimum, interval_ends])
        factors = np.array([0.75, 0.9, 1, 1, 1.1, 1.3])[:, None, None]
        probes = np.clip(optimum + factors * (targets - optimum), 0, 1).reshape(-1, self._axes)
        predicted = self.log_density(probes).reshape(len(factors), -1)
        misses = (self._evaluate(probes).reshape(predicted.shape) - predicted)[1:-1]
        self._train()
        standard_error = np.nanmedian(misses.std(axis=0, ddof=1)) / np.sqrt(len(misses))
        return not (np.abs(np.median(misses, axis=0)) > _TOLERANCE + 2.5 * standard_error).any()

    def _evaluate(self, points: np.ndarray) -> np.ndarray:
        """Return the noisy objective at the points, and add them to those evaluated, the best first."""
        logs = self._noisy.log_density(points)
        all_points, all_logs = np.vstack([self._evaluated, points]), np.append(self._logs, logs)
        order = np.argsort(-all_logs, kind="stable")
        self._evaluated, self._logs = all_points[order], all_logs[order]
        return logs

    def _count_within(self, depth: float) -> int:
        """Count the evaluated points within `depth` of the maximum, taken as the median of the best five."""
        return int((self._logs > np.median(self._logs[:5]) - depth).sum())

    def _explore(self, guesses: np.ndarray, progress: Progress) -> None:
        """Evaluate points until the region of interest holds 50 for each axis, or the rounds run out.

        That region is where the log-likelihood is within `_depth` of its maximum. The first round has the
        guesses, points scattered close to them, and points spread over the whole unit cube. Each later point
        is a short or a long random step from one of the best, scaled by their covariance, so that the points
        can follow a curved ridge too. It gives up if the first round fails everywhere. The counts and scales
        are heuristics.
        """
        axes, rng = self._axes, self._rng
        batch, enough = 8 + 4 * axes, 50 * axes
        nearby = np.repeat(guesses, batch, axis=0) + 0.02 * rng.normal(size=(batch * len(guesses), axes))
        self._evaluate(np.vstack([guesses, np.clip(nearby, 0, 1), roberts_sequence(2 * batch, axes)]))
        for _ in range(_MAX_ROUNDS):
            inside = self._count_within(self._depth)
            if inside >= enough or self._logs[0] == -np.inf:
                return
            progress(inside / enough)
            best = self._evaluated[: max(inside, batch)]
            covariance = np.atleast_2d(np.cov(best.T)) + 1e-14 * np.eye(axes)
            steps = rng.multivariate_normal(np.zeros(axes), covariance, 3 * batch, method="eigh")
            steps *= rng.choice([0.4, 1.2], (3 * batch, 1))
            self._evaluate(np.clip(best[rng.integers(len(best), size=3 * batch)] + steps, 0, 1))

    def _train(self) -> None:
        """Fit the process to the best points, with the hyperparameters that maximise its marginal likelihood.

        The training points are those within 3·`_depth` of the maximum, but at least 12 for each axis and at
        most `_MAX_TRAINING_POINTS`, as far as their values are finite. If there are no more than axes + 4,
        none is kept. Distances are measured after whitening by the covariance of the `core`, the points
        within `_depth` of the maximum. Points with a lower log-likelihood are given more noise, as they have
        in the filter. These counts and the noise's formula are heuristics.

        Far from the points the process returns to `_baseline`, which is `_depth` below the worst of them.
        `_spacing` is the distance within which 90% of the points have a neighbour, or 1 if that is more.
        """
        finite = int(np.isfinite(self._logs).sum())
        count = min(max(self._count_within(3 * self._depth), 12 * self._axes), finite, _MAX_TRAINING_POINTS)
        self.points, logs = self._evaluated[: count * (count > self._axes + 4)], self._logs[:count]
        if not len(self.points):
            return
        core = self.points[: max(self._count_within(self._depth), 4 * self._axes + 1)]
        eigenvalues, eigenvectors = np.linalg.eigh(np.atleast_2d(np.cov(core.T)))
        self._whitening = eigenvectors / np.sqrt(np.maximum(eigenvalues, 1e-16))
        self._whitened, self._baseline = self.points @ self._whitening, logs[-1] - self._depth
        targets, distances = logs - self._baseline, cdist(self._whitened, self._whitened)
        noise = np.diag(1 + (2 * (logs[0] - logs) / self._depth) ** 4)

        def regress(hyperparameters: np.ndarray) -> tuple[np.ndarray, float]:
            """Return the regression's weights, and minus its log marginal likelihood up to a constant.

            The process's variance is set to its best value for these hyperparameters, and so drops out.
            """
            log_length, log_noise = hyperparameters
            factor = cho_factor(_matern(distances, log_length) + np.exp(2 * log_noise) * noise)
            weights = cho_solve(factor, targets)
            return weights, len(targets) / 2 * np.log(weights @ targets) + np.log(np.diag(factor[0])).sum()

        options = {"xatol": 0.2, "fatol": 1, "initial_simplex": self._hyperparameters + 0.5 * np.eye(3, 2)}
        search = {"method": "Nelder-Mead", "bounds": [(0, 3.5), (-11, 0)], "options": options}
        self._hyperparameters = minimize(lambda x: regress(x)[1], self._hyperparameters, **search).x
        self._weights = regress(self._hyperparameters)[0]
        self._spacing = max(1.0, np.quantile(np.sort(distances, axis=1)[:, 1], 0.9))


def _matern(distances: np.ndarray, log_length_scale: float) -> np.ndarray:
    """Return the Matérn correlation of order 5/2 at these distances.

    It is (1 + s + s²/3)·exp(−s) for s = distance / length scale, so the usual factor √5 is part of the scale.
    """
    scaled = distances / np.exp(log_length_scale)
    return np.asarray((1 + scaled + scaled**2 / 3) * np.exp(-scaled))
