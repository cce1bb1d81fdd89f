"""Posterior draws by emcee, and ArviZ's checks of their convergence.

emcee keeps each walker's last log-density and does not ask for it again. So with a particle filter's unbiased
estimates this is particle marginal Metropolis-Hastings, whose target is the exact posterior.
"""

import math
from dataclasses import dataclass
from functools import partial
from types import ModuleType

import numpy as np
import xarray as xr
from numpy.random import Generator

from surto.datasets.posterior import bayes_library
from surto.execution.arguments import Progress
from surto.inference.importance_sampling import Proposal, bounded_log_density, draw_points
from surto.inference.levenberg_marquardt import maximise, roberts_sequence
from surto.inference.likelihood import Objective
from surto.inference.profiles import covariance


@dataclass(frozen=True)
class Chains:
    """The points[walker, draw, axis] after warm-up, their log-posteriors, and the acceptance rate."""

    points: np.ndarray
    log_posterior: np.ndarray
    acceptance: float


def sample(
    posterior: Objective, smooth: Objective, guess: np.ndarray, draws: int, seed: int, progress: Progress
) -> Chains:
    """Return at least `draws` draws from the posterior, shared among the walkers, which are emcee's chains.

    `smooth` is the posterior with no Monte Carlo noise, whose mode is sought from `guess` to place the
    walkers. There are 32 walkers, or 8 if the posterior is costly, and always more than the two for each axis
    that emcee needs. Two phases of warm-up add a third more steps, and are discarded. After each, the
    Student's t proposal is fitted again to the second half of that phase, if that has more than 10 distinct
    draws for each axis.
    """
    emcee, axes, rng = bayes_library("emcee"), len(guess), np.random.default_rng([seed, 3])
    walkers = max(32 if posterior.is_cheap else 8, 2 * axes + 2)
    steps, target = max(math.ceil(draws / walkers), 10), partial(bounded_log_density, posterior)
    points, proposal = _place_walkers(smooth, guess, walkers, rng)
    state = emcee.State(points, random_state=np.random.RandomState(rng.integers(2**32)).get_state())
    phases, done = (steps // 6 + 1, steps // 6 + 1, steps), 0
    for length in phases:
        moves = _moves(emcee, proposal, rng)
        sampler = emcee.EnsembleSampler(walkers, axes, target, moves=moves, vectorize=True)
        for state in sampler.sample(state, iterations=length, skip_initial_state_check=True):  # noqa: B020, B007
            done += 1
            progress(done / sum(phases))
        recent = sampler.get_chain(discard=length // 2, flat=True)
        if len(np.unique(recent[:, 0])) > 10 * axes:
            proposal = Proposal(recent.mean(axis=0), np.atleast_2d(np.cov(recent.T)))
    points = sampler.get_chain().swapaxes(0, 1)
    return Chains(points, sampler.get_log_prob().T, float(sampler.acceptance_fraction.mean()))


def _place_walkers(
    posterior: Objective, guess: np.ndarray, count: int, rng: Generator
) -> tuple[np.ndarray, Proposal]:
    """Return walkers and a proposal around the posterior's mode, which a prior may put far from `guess`.

    The walkers are points[count, axis] of the unit cube. The search for the mode starts from `guess`, moved
    just off the faces. If the posterior is 0 there, it starts from the best 4 of 2,000 evenly spread points.
    """
    starts = np.clip(guess, 1e-3, 1 - 1e-3)[None]
    if not np.isfinite(posterior.log_density(starts)[0]):
        starts = roberts_sequence(2000, len(guess))
        starts = starts[np.argsort(-posterior.log_density(starts))[:4]]
    optima = maximise(posterior, starts, 1e-3)
    mode, scale_matrix = optima.points[0], covariance(optima.quadratic.curvature[0])
    return draw_points(posterior, mode, scale_matrix, count, rng), Proposal(mode, scale_matrix)


def _moves(emcee: ModuleType, proposal: Proposal, rng: Generator) -> list[tuple[object, float]]:
    """Return emcee's moves, with the probability of each.

    Independent draws mix fastest if the proposal resembles the posterior. Differential-evolution and stretch
    moves cope where it does not. The probabilities are heuristics.
    """

    def independent(points: np.ndarray, emcee_rng: object) -> tuple[np.ndarray, np.ndarray]:
        """Return a fresh draw for each walker, and the log of the Hastings ratio q(point) / q(trial)."""
        trials = proposal.draw(len(points), rng)
        return trials, proposal.log_density(points) - proposal.log_density(trials)

    moves = emcee.moves
    return [(moves.MHMove(independent), 0.6), (moves.DEMove(), 0.3), (moves.StretchMove(), 0.1)]


def convergence_checks(draws: np.ndarray) -> dict[str, np.ndarray]:
    """Return R-hat and the effective sample sizes of draws[quantity, walker, draw]. A walker is a chain."""
    arviz = bayes_library("arviz")
    data = xr.Dataset({"x": (("chain", "draw", "quantity"), np.moveaxis(draws, 0, -1))})
    checks = {"r_hat": arviz.rhat(data)}
    checks |= {f"ess_{method}": arviz.ess(data, method=method) for method in ("bulk", "tail")}
    return {name: check["x"].values for name, check in checks.items()}
