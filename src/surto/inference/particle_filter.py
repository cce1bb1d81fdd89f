"""The likelihood of noisy counts of the stochastic model, by the bootstrap particle filter."""

import numpy as np

from surto.errors import SurtoError
from surto.execution.arguments import Progress
from surto.inference.likelihood import Problem, SeriesLikelihood, StateDraws
from surto.inference.observations import Observations
from surto.inference.particles import Particles, with_times_of
from surto.locale import N_
from surto.model.stages import staged_system


class ParticleFilter(SeriesLikelihood):
    """An unbiased estimate of the likelihood, which is all that MCMC needs. Each evaluation draws afresh."""

    is_cheap = has_one_state = False
    state_draws = 40

    def __init__(self, problem: Problem, rows: Observations, particles: int, seed: int) -> None:
        """Keep the number of particles. The 1 beside the seed gives the filter a random stream of its own."""
        super().__init__(problem, rows)
        self.particles, self._rng = particles, np.random.default_rng([seed, 1])

    def at_values(self, values: np.ndarray) -> np.ndarray:
        """Run the filter at each of values[point, axis], and return its estimates of the log-likelihood.

        The seeds are drawn before the threads start, so that the results do not depend on the threads. An
        estimate is −inf where the model fails.
        """
        seeds = self._rng.integers(2**63, size=len(values)).tolist()

        def filter_point(k: int, progress: Progress) -> float:
            return self._filter(values[k], self.data, 0, seeds[k], progress)[0]

        return np.array(self.problem.map(filter_point, len(values), -np.inf))

    def gradient(self, values: np.ndarray, best_size: bool = False) -> np.ndarray:
        cause = N_("a particle filter's log-likelihood is a random estimate, and has no gradient")
        raise SurtoError(cause, hint=N_("Use a method that needs none, such as a Metropolis sampler."))

    def simulate_true(self, point: np.ndarray, runs: int, seed: int, progress: Progress) -> np.ndarray:
        """Return true counts [run, row] from `runs` of the particles, each given the counts before it."""
        return self._filter(self.problem.space.values(point), self.rows, runs, seed, progress)[
            1
        ].finish_counts()

    def draw_states(self, point: np.ndarray, runs: int, seed: int, progress: Progress) -> StateDraws:
        """Return `runs` of the particles at each time, given the counts up to that time."""
        values, snapshots = self.problem.space.values(point), list[np.ndarray]()
        particles = self._filter(values, self.rows, runs, seed, progress, snapshots)[1]
        for _ in self.rows.times[self.rows.present + 1 :]:
            particles.step()
            snapshots.append(particles.snapshot(runs))
        system = staged_system(with_times_of(self.rows, self.problem.space.system_with(values)))
        return StateDraws(system, *np.split(np.stack(snapshots, 1), [system.initial_by_stratum.size], axis=2))

    def _filter(
        self,
        values: np.ndarray,
        rows: Observations,
        recorded: int,
        seed: int,
        progress: Progress,
        snapshots: list[np.ndarray] | None = None,
    ) -> tuple[float, Particles]:
        """Run the filter at values[axis]. Returns the log-likelihood, and the particles at the last count.

        The particles step through the times of `rows` as far as `rows.present`, the index of the last fitted
        time. At a time with fitted counts, each particle is weighted by their probability given its own true
        counts. The mean weight is a factor of the likelihood, and the particles are resampled by weight. The
        first `recorded` particles keep their true counts, for `simulate_true`, and their states at each time
        are added to any list of `snapshots`.
        """
        space, model = self.problem.space, self.problem.observation_model
        system = with_times_of(rows, space.system_with(values))
        particle_count = max(self.particles, recorded)
        reporting, sizes = (
            self.problem.reporting(values, rows),
            np.tile(model.size.at(values), (particle_count, 1)),
        )
        particles = Particles(system, rows, particle_count, seed, progress, recorded)
        log_likelihood = 0.0
        for _ in range(rows.present + 1):
            completed, true = particles.step()
            if (used := rows.used[completed]).any():
                counts, observable = rows.count[completed[used]], rows.observable[completed[used]]
                means = true[:, used] * reporting[completed[used]]
                log_weights = model.log_likelihood(counts, observable, means, sizes)
                weights = np.exp(log_weights - log_weights.max())
                log_likelihood += log_weights.max() + np.log(weights.mean())
                particles.resample(weights)
            if snapshots is not None:
                snapshots.append(particles.snapshot(recorded))
        return log_likelihood, particles
