"""The likelihood of noisy counts of the stochastic model, by the bootstrap particle filter.

Its estimate of the likelihood is unbiased, which is all that MCMC needs. Each call draws afresh.
"""

import numpy as np

from surto.execution.arguments import Progress
from surto.inference.likelihood import Likelihood, Problem
from surto.inference.observations import Rows
from surto.inference.particles import Particles, on_times


class ParticleFilter(Likelihood):
    is_quick = False

    def __init__(self, problem: Problem, rows: Rows, particles: int, seed: int) -> None:
        super().__init__(problem, rows)
        self.particles, self._random = particles, np.random.default_rng([seed, 1])

    def at(self, points: np.ndarray) -> np.ndarray:
        seeds = self._random.integers(2**63, size=len(points)).tolist()

        def height(k: int, watch: Progress) -> float:
            return self._filter(points[k], self.data, 0, seeds[k], watch)[0]

        return np.array(
            [-np.inf if each is None else each for each in self.problem.each(height, len(points))]
        )

    def futures(self, point: np.ndarray, runs: int, seed: int, watch: Progress) -> np.ndarray:
        return self._filter(point, self.rows, runs, seed, watch)[1].finish()

    def _filter(
        self, point: np.ndarray, rows: Rows, kept: int, seed: int, watch: Progress
    ) -> tuple[float, Particles]:
        space, noise = self.problem.space, self.problem.noise
        system, values = on_times(space.at(point).system, rows), space.values(point)
        size = max(self.particles, kept)
        shares, sizes = noise.reporting(values), np.tile(noise.sizes(values), (size, 1))
        particles = Particles(system, rows, size, seed, watch, kept)
        height = 0.0
        for _ in range(rows.present + 1):
            ending, true = particles.step()
            if (used := rows.used[ending]).any():
                own = rows.measure[ending[used]]
                logs = noise.log_chances(rows.count[ending[used]], own, true[:, used] * shares[own], sizes)
                weights = np.exp(logs - logs.max())
                height += logs.max() + np.log(weights.mean())
                particles.resample(weights)
        return height, particles
