"""Posterior draws by emcee, and ArviZ's checks on them.

emcee keeps each walker's last height and does not ask for it again. So with a particle filter's unbiased
estimates this is particle marginal Metropolis-Hastings, whose target is the exact posterior.
"""

import math
from dataclasses import dataclass
from types import ModuleType
from typing import Any

import numpy as np
import xarray as xr

from surto.datasets.posterior import bayes_library
from surto.execution.arguments import Progress
from surto.inference.importance_sampling import Proposal, draw_points, heights_within
from surto.inference.levenberg_marquardt import climb, spread_out
from surto.inference.likelihood import Objective
from surto.inference.priors import Posterior, Priors
from surto.inference.profiles import covariance


@dataclass(frozen=True)
class Chains:
    points: np.ndarray
    """[walker, draw, axis]"""
    heights: np.ndarray
    acceptance: float


def sample(
    likelihood: Objective,
    smooth: Objective,
    priors: Priors,
    top: np.ndarray,
    draws: int,
    seed: int,
    watch: Progress,
) -> Chains:
    """`smooth` stands in for the likelihood while the walkers are placed. A third more steps warm them up."""
    emcee, axes, random = bayes_library("emcee"), len(top), np.random.default_rng([seed, 3])
    walkers = max(32 if likelihood.is_quick else 8, 2 * axes + 2)
    steps, target = max(math.ceil(draws / walkers), 10), Posterior(likelihood, priors)
    points, proposal = _places(Posterior(smooth, priors), top, walkers, random)
    state: Any = emcee.State(points, random_state=np.random.RandomState(random.integers(2**32)).get_state())
    phases, done = (steps // 6 + 1, steps // 6 + 1, steps), 0
    for length in phases:
        moves = _moves(emcee, proposal, random)
        sampler = emcee.EnsembleSampler(
            walkers, axes, lambda x: heights_within(target, x), moves=moves, vectorize=True
        )
        for state in sampler.sample(state, iterations=length, skip_initial_state_check=True):  # noqa: B020, B007
            done += 1
            watch(done / sum(phases))
        recent = sampler.get_chain(discard=length // 2, flat=True)
        if len(np.unique(recent[:, 0])) > 10 * axes:
            proposal = Proposal(recent.mean(axis=0), np.atleast_2d(np.cov(recent.T)))
    chains = sampler.get_chain().swapaxes(0, 1)
    return Chains(chains, sampler.get_log_prob().T, float(sampler.acceptance_fraction.mean()))


def _places(
    posterior: Objective, top: np.ndarray, walkers: int, random: np.random.Generator
) -> tuple[np.ndarray, Proposal]:
    """About the posterior's own top, which a prior may have moved far from the likelihood's."""
    starts = np.clip(top, 1e-3, 1 - 1e-3)[None]
    if not np.isfinite(posterior.at(starts)[0]):
        starts = spread_out(2000, len(top))
        starts = starts[np.argsort(-posterior.at(starts))[:4]]
    points, local, _ = climb(lambda some, _: posterior.local(some), starts, 1e-3, are_rivals=True)
    best = local.height.argmax()
    spread = covariance(local.curvature[best])
    return draw_points(posterior, points[best], spread, walkers, random), Proposal(points[best], spread)


def _moves(emcee: ModuleType, proposal: Proposal, random: np.random.Generator) -> list[tuple[Any, float]]:
    """Fresh draws from a law like the posterior mix fastest; differences cope where it is unlike."""

    def afresh(points: np.ndarray, _: Any) -> tuple[np.ndarray, np.ndarray]:
        fresh = proposal.draw(len(points), random)
        return fresh, proposal.log_density(points) - proposal.log_density(fresh)

    return [(emcee.moves.MHMove(afresh), 0.6), (emcee.moves.DEMove(), 0.3), (emcee.moves.StretchMove(), 0.1)]


def diagnostics(draws: np.ndarray) -> dict[str, np.ndarray]:
    """Of draws[quantity, walker, draw]. Each walker counts as a chain."""
    arviz = bayes_library("arviz")
    data = xr.Dataset({"x": (("chain", "draw", "quantity"), np.moveaxis(draws, 0, -1))})
    found = {"r_hat": arviz.rhat(data)}
    found |= {f"ess_{part}": arviz.ess(data, method=part) for part in ("bulk", "tail")}
    return {name: each["x"].values for name, each in found.items()}
