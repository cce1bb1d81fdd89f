"""R0, Re and Rt by the next-generation matrix, and the branching-process outbreak probability."""

import math

import numpy as np

from surto.model.linear import split_rates
from surto.model.system import System

_MATRIX_ENTRIES = 2_000_000  # held at once, over all the points of a series


def thresholds(system: System) -> dict[str, float]:
    """What the start of an outbreak says, with the rates as they are then. NaN where a value is undefined."""
    states = np.array([_all_susceptible(system), system.initial])
    r0, re = map(float, reproduction_numbers(system, system.times[[0, 0]], states))
    return {
        "R0": r0,
        "Re": re,
        "herd_immunity_threshold": 0.0 if r0 <= 1 else 1 - 1 / r0,
        "branching_outbreak_probability": _outbreak_probability(system),
    }


def reproduction_numbers(system: System, times: np.ndarray, states: np.ndarray) -> np.ndarray:
    """The spectral radius of F·V⁻¹ at each state; inf where the infectious never stop being so."""
    model = system.model
    if not model.infected:
        return np.full(len(times), np.nan)
    change = model._change[:, model._is_infected]
    new = np.maximum(change, 0) * (model._cases > 0)[:, None]
    batch = max(1, _MATRIX_ENTRIES // change.size)
    found = []
    for first in range(0, len(times), batch):
        _, shares = split_rates(system, times[first : first + batch], states[first : first + batch])
        with np.errstate(all="ignore"):
            found.append(_spectral_radius(new.T @ shares, (new - change).T @ shares))
    return np.concatenate(found)


def _spectral_radius(infecting: np.ndarray, leaving: np.ndarray) -> np.ndarray:
    defined = np.isfinite(infecting + leaving).all(axis=(1, 2))
    infecting, leaving = (np.where(defined[:, None, None], m, 0) for m in (infecting, leaving))
    # A compartment with no way out makes V singular. Give it a slight leak: if the answer then
    # hangs on the leak, its members infect for ever; if not, they infect nobody.
    closed = np.linalg.slogdet(leaving).sign == 0
    scale = np.abs(leaving).max(axis=(1, 2)) + np.abs(infecting).max(axis=(1, 2)) + 1e-100
    leak = (1e-14 * closed * scale)[:, None, None] * np.eye(leaving.shape[1])

    def radius(leaving: np.ndarray) -> np.ndarray:
        return np.abs(np.linalg.eigvals(np.linalg.solve(leaving, infecting))).max(axis=1)

    found = radius(leaving + leak)
    if closed.any():
        found[found > 1.5 * radius(leaving + 4 * leak)] = np.inf
    return np.where(defined, found, np.nan)


def _all_susceptible(system: System) -> np.ndarray:
    """Everybody in the susceptible compartments, in the proportions that they start with."""
    model = system.model
    if not model.susceptible:
        return system.initial * ~model._is_infected
    weights = system.initial * np.isin(model.compartments, model.susceptible)
    if not weights.any():
        weights[model.compartments.index(model.susceptible[0])] = 1
    return weights / weights.sum() * system.initial.sum()


def _outbreak_probability(system: System) -> float:
    """One minus the chance that every line of infection dies out, were the initial state to last.

    An individual of type k meets transition j at its share of that rate, and leaves offspring
    e_k + change_j. The chances q of dying out are the least fixed point of the offspring generating
    functions, to which Newton's method climbs from 0.
    """
    model = system.model
    if not model.infected:
        return math.nan
    bases, shares = (part[0] for part in split_rates(system, system.times[:1], system.initial[None]))
    change = model._change[:, model._is_infected]
    matters = change.any(axis=1)
    change, shares = change[matters], shares[matters].T
    types = np.eye(change.shape[1])
    kinds, events = np.nonzero(shares)
    offspring = types[kinds] + change[events]
    if bases[matters].any() or not ((shares >= 0) & np.isfinite(shares)).all() or (offspring < 0).any():
        return math.nan  # cases are imported, or individuals do not act on their own
    chances = types[:, kinds] * shares[kinds, events] / shares.sum(axis=1)[kinds]

    dying = np.zeros(len(types))
    for _ in range(100):
        excess = chances @ np.prod(dying**offspring, axis=1) - dying
        if np.abs(excess).max() < 1e-16:
            break
        slopes = [
            offspring[:, k] * np.prod(dying ** np.maximum(offspring - unit, 0), axis=1)
            for k, unit in enumerate(types)
        ]
        dying = np.clip(dying + np.linalg.lstsq(types - chances @ np.transpose(slopes), excess)[0], 0, 1)
    dying[dying > 1 - 1e-7] = 1  # at Re = 1 the root is double, so only half of its digits can be had
    return float(1 - np.prod(dying ** system.initial[model._is_infected]))
