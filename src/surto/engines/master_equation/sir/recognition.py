"""Which models have the final size of SIR: one infectious stage, with any stages before and after it."""

from typing import NamedTuple

import numpy as np

from surto.engines.master_equation.chain_structure import ChainStructure
from surto.engines.master_equation.sir.random_walk import Walk


class Likeness(NamedTuple):
    walk: Walk
    settled: int
    """The initially infected who are past infecting."""
    same_duration: bool


def as_sir(structure: ChainStructure) -> Likeness | None:
    system, change = structure.system, structure.change
    infected = system.model.roles.carries
    moves = []
    for row, takes, rate in zip(change, structure.takes, structure.rates, strict=True):
        if rate is None or len(rate) != 1 or min(rate.values()) < 0 or row[row < 0].tolist() != [-1]:
            return None
        ((factors, coefficient),) = rate.items()
        if row[row > 0].sum() > 1 or takes.max() > 1 or not set(np.flatnonzero(takes)) <= set(factors):
            return None
        moves.append((int(row.argmin()), int(row.argmax()) if row.max() else None, factors, coefficient))

    infections = [move for move, cases in zip(moves, structure.cases, strict=True) if cases]
    others = [move for move, cases in zip(moves, structure.cases, strict=True) if not cases]
    if len({(move[0], move[2]) for move in infections}) != 1 or not structure.is_closed:
        return None
    s, _, factors, _ = infections[0]
    i = sum(factors) - s
    if len(factors) != 2 or s == i or infected[s] or not infected[i]:
        return None
    if any(factors != (source,) or s in (source, target) for source, target, factors, _ in others):
        return None

    # Everybody on the way to I must get there, nobody may come back, and every case must end.
    latent = structure.leads_to[:, i].copy()
    latent[[s, i]] = False
    arriving = [target for source, target, _, _ in moves if source == s or latent[source]]
    leaving = [(target, rate) for source, target, _, rate in others if source == i]
    if any(target is None or not (target == i or latent[target]) for target in arriving):
        return None
    if not leaving or any(target is not None and latent[target] for target, _ in leaving):
        return None
    if not infected[latent].all():
        return None

    active = int(system.initial[i] + system.initial @ latent)
    contact, recovery = sum(move[3] for move in infections), sum(rate for _, rate in leaving)
    walk = Walk(int(system.initial[s]), active, contact, recovery)
    return Likeness(walk, int(system.initial_cases) - active, int(infected.sum()) == 1) if active else None
