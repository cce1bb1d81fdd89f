"""Recognises the models with the final size of SIR: one infectious stage, and any stages before and after."""

from typing import NamedTuple

import numpy as np

from surto.engines.master_equation.chain_structure import ChainStructure
from surto.engines.master_equation.sir.random_walk import SIRWalk


class EquivalentSIR(NamedTuple):
    """The SIR outbreak that has the same final size as a model."""

    walk: SIRWalk
    past_cases: int
    """The initial cases who can infect nobody any more, but count in the final size."""
    same_duration: bool
    """Whether the duration is the same too, as it is when there is only one infected compartment."""


class _Move(NamedTuple):
    """A transition of one person at the rate coefficient·∏ factors. With no target, the person leaves."""

    source: int
    target: int | None
    factors: tuple[int, ...]
    coefficient: float


def as_sir(structure: ChainStructure) -> EquivalentSIR | None:
    """Return the SIR outbreak with the same final size as the chain, or None if there is none.

    Every transition must move one person. Infections take people from one compartment S at a rate
    proportional to S·I, and every other transition has a constant rate for each person and does not touch S.
    Everybody in a latent stage must reach I, must be able to leave I, and must never return. Latent stages
    then only delay the infections, so the people who start in them count as infectious.

    Here s and i are the indices of S and I, and a latent stage is any other compartment that leads to I.
    """
    system, infected = structure.system, structure.system.model.roles.carries
    infections, others = list[_Move](), list[_Move]()
    for j, (change, needs) in enumerate(zip(structure.change, structure.reactants, strict=True)):
        rate = structure.rates[j]
        if rate is None or len(rate) != 1 or min(rate.values()) < 0 or change[change < 0].tolist() != [-1]:
            return None
        ((factors, coefficient),) = rate.items()
        if change[change > 0].sum() > 1 or needs.max() > 1 or not set(np.flatnonzero(needs)) <= set(factors):
            return None
        source, target = int(change.argmin()), int(change.argmax()) if change.max() else None
        (infections if structure.cases[j] else others).append(_Move(source, target, factors, coefficient))

    if len({(move.source, move.factors) for move in infections}) != 1 or not structure.extinction_is_final:
        return None
    s, factors = infections[0].source, infections[0].factors
    i = sum(factors) - s  # This is the other factor of S·I, if there are just two.
    if len(factors) != 2 or s == i or infected[s] or not infected[i]:
        return None
    if any(move.factors != (move.source,) or s in (move.source, move.target) for move in others):
        return None

    latent = structure.leads_to[:, i].copy()
    latent[[s, i]] = False
    arrivals = [move.target for move in infections + others if move.source == s or latent[move.source]]
    removals = [move for move in others if move.source == i]
    if any(target is None or not (target == i or latent[target]) for target in arrivals):
        return None
    if not removals or any(move.target is not None and latent[move.target] for move in removals):
        return None
    active = int(system.initial[i] + system.initial @ latent)
    if not active or not infected[latent].all():
        return None

    contact, recovery = (sum(move.coefficient for move in moves) for moves in (infections, removals))
    walk = SIRWalk(int(system.initial[s]), active, contact, recovery)
    return EquivalentSIR(walk, int(system.initial_cases) - active, int(infected.sum()) == 1)
