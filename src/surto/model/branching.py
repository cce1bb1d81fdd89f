"""The probability of a major outbreak, by the theory of multi-type branching processes."""

import numpy as np

from surto.model.system import System


def outbreak_probability(
    system: System, change: np.ndarray, bases: np.ndarray, shares: np.ndarray, counts: np.ndarray
) -> np.ndarray:
    """Return [point]: the probability that the infection never dies out, were the initial state to last.

    An individual of type k undergoes event j at the rate shares[point, j, k], and is replaced by the
    offspring e_k + change[j]. The result is NaN where cases are imported, by a rate or a later move, and
    where individuals do not act independently.

    A type is a compartment of the infected subsystem in one stratum, and e_k is one individual of type k. A
    point is one set of parameter values. Independence fails if a share is negative or not finite, or if an
    individual drives an event that removes somebody else who is infected.

    Args:
        system: The system, whose schedule may import cases.
        change: [event, type], the net change that one event makes.
        bases: [point, event], the rates with nobody infected.
        shares: [point, event, type], what one individual adds to each rate.
        counts: [point, type], the individuals at the start.
    """
    events, parents = np.nonzero(shares.any(axis=0))
    types = np.eye(change.shape[1])
    offspring, shares = types[parents] + change[events], shares[:, events, parents]
    possible = np.where((offspring < 0).any(axis=1), shares == 0, (shares >= 0) & np.isfinite(shares))
    defined = possible.all(axis=1) & ~bases.any(axis=1) & ~system.imports_after(system.start)
    shares = np.where(defined[:, None], shares, 0)
    totals = (shares @ types[parents])[:, parents]
    probabilities = shares / np.where(totals > 0, totals, 1)
    extinction = _extinction_probability(probabilities, types[parents], np.maximum(offspring, 0))
    return np.where(defined, 1 - np.prod(extinction**counts, axis=1), np.nan)


def _extinction_probability(
    probabilities: np.ndarray, parents: np.ndarray, offspring: np.ndarray
) -> np.ndarray:
    """Return [point, type]: the probability that the line of one individual of that type dies out.

    An individual of the type marked in the one-hot row parents[event, type] next undergoes that event with
    probabilities[point, event], and is replaced by offspring[event, type] individuals. The answer is the
    least fixed point q of the offspring generating functions G(q) = Σ probability · Π q^offspring.

    Newton's method finds it from q = 0, in at most 100 steps. A point stops being `active` once G(q) − q is
    down to rounding error. A result within 1e-7 of 1 is taken as certain extinction.
    """
    types = np.eye(parents.shape[1])
    extinction, active = np.zeros((len(probabilities), len(types))), np.arange(len(probabilities))
    for _ in range(100):
        q = extinction[active]
        excess = (probabilities[active] * np.prod(q[:, None] ** offspring, axis=2)) @ parents - q
        unsettled = np.abs(excess).max(axis=1) > 3e-16
        active, q, excess = active[unsettled], q[unsettled], excess[unsettled]
        if not len(active):
            break
        gradients = [
            (probabilities[active] * counts * np.prod(q[:, None] ** np.maximum(offspring - unit, 0), axis=2))
            @ parents
            for counts, unit in zip(offspring.T, types, strict=True)
        ]
        matrix = (1 + 1e-13) * types - np.stack(gradients, axis=2)  # Regular even if a type never ends.
        if len(types) == 1:
            step = excess / matrix[:, 0]
        else:
            step = np.linalg.solve(matrix, excess[..., None])[..., 0]
        extinction[active] = np.clip(q + step, 0, 1)
    return np.where(extinction > 1 - 1e-7, 1, extinction)  # A double root, at Re = 1, has 8 digits.
