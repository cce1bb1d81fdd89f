"""R0, Re and Rt by the next-generation matrix, and the branching-process outbreak probability."""

import numpy as np

from surto.model.generations import DENSE, Generations
from surto.model.linear import split_rates
from surto.model.schedule import Value
from surto.model.system import System

THRESHOLDS = ("R0", "Re", "herd_immunity_threshold", "branching_outbreak_probability")

_MATRIX_ENTRIES = 2_000_000  # held at once, over all the points of a series
_BRANCHING_TYPES = 64
_SERIES_ENTRIES = 10**7  # of a structure's matrices at all the times, past which it has no Rt


def thresholds(system: System) -> dict[str, Value]:
    """What the start of an outbreak says, with the rates as they are then. NaN where a value is undefined."""
    system = system.staged
    states = np.atleast_2d(system.opening)
    if not system.model.infected:
        return dict.fromkeys(THRESHOLDS, np.full(len(states), np.nan) if system.initial.ndim > 1 else np.nan)
    if system.structure:
        return _of_structure(system, states)
    times = np.full(len(states), system.start)
    r0 = basic_numbers(system)
    bases, shares = split_rates(system, times, states)
    infected = system.model._is_infected
    matters = system.model._change[:, infected].any(axis=1)
    change = system.model._change[matters][:, infected]
    values = (
        r0,
        _radius(system, shares),
        1 - 1 / np.maximum(r0, 1),
        _outbreak_probability(system, change, bases[:, matters], shares[:, matters], states[:, infected]),
    )
    found = dict(zip(THRESHOLDS, values, strict=True))
    return found if system.initial.ndim > 1 else {name: float(values[0]) for name, values in found.items()}


def _of_structure(system: System, states: np.ndarray) -> dict[str, Value]:
    r0, now, chance = (
        basic_numbers(system)[0],
        Generations(system.part, system.times[:1], states[None]),
        np.nan,
    )
    if now.types <= _BRANCHING_TYPES:
        infected, local = system.model._is_infected, system.part.system.model
        change, shares = now.events()
        matters, bases = change.any(axis=1), now.bases[..., local._change[:, local._is_infected].any(axis=1)]
        counts = states[:, infected].reshape(1, -1)
        chance = _outbreak_probability(
            system, change[matters], bases.reshape(1, -1), shares[None, matters], counts
        )[0]
    values = (r0, _radii(now)[0], 1 - 1 / np.maximum(r0, 1), chance)
    return dict(zip(THRESHOLDS, map(float, values), strict=True))


def _radii(generations: Generations) -> np.ndarray:
    with np.errstate(all="ignore"):
        if generations.types > DENSE:
            return np.array([generations.radius()])
        return _spectral_radius(*generations.matrices())


def quickest_rate(system: System) -> float:
    """Of an infected person's events, at the start."""
    system = system.staged
    if system.structure:
        return Generations(system.part, system.times[:1], system.opening[None]).quickest()
    return float(split_rates(system, system.times[:1], system.opening[None])[1].max())


def has_series(system: System) -> bool:
    """Whether Rt is defined, and within reach at every output time."""
    types = system.parts * len(system.staged.model.infected)
    return types > 0 and (
        system.parts == 1 or (types <= DENSE and len(system.times) * types**2 <= _SERIES_ENTRIES)
    )


def basic_numbers(system: System) -> np.ndarray:
    """R0 at each point, of a model that names its infected."""
    system = system.staged
    states = _all_susceptible(system, np.atleast_2d(system.opening))
    if system.structure:
        return _radii(Generations(system.part, system.times[:1], states[None]))
    return _radius(system, split_rates(system, np.full(len(states), system.start), states)[1])


def reproduction_numbers(system: System, times: np.ndarray, states: np.ndarray) -> np.ndarray:
    """The spectral radius of F·V⁻¹ at each state; inf where the infectious never stop being so."""
    batch = max(1, _MATRIX_ENTRIES // (system.model._change.size * system.parts**2))
    parts = (slice(first, first + batch) for first in range(0, len(times), batch))
    if system.structure:
        return np.concatenate([_radii(Generations(system.part, times[part], states[part])) for part in parts])
    split = (split_rates(system.at(times[part]), times[part], states[part]) for part in parts)
    return np.concatenate([_radius(system, shares) for _, shares in split])


def _radius(system: System, shares: np.ndarray) -> np.ndarray:
    model = system.model
    change = model._change[:, model._is_infected]
    new = np.maximum(change, 0) * (model._cases > 0)[:, None]
    with np.errstate(all="ignore"):
        return _spectral_radius(new.T @ shares, (new - change).T @ shares)


def _spectral_radius(infecting: np.ndarray, leaving: np.ndarray) -> np.ndarray:
    defined = np.isfinite(infecting + leaving).all(axis=(1, 2))
    infecting, leaving = (np.where(defined[:, None, None], m, 0) for m in (infecting, leaving))
    if leaving.shape[1] == 1:  # the same, without a call to LAPACK for each point
        return np.where(defined, np.abs(np.where(infecting == 0, 0, infecting / leaving))[:, 0, 0], np.nan)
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


def _all_susceptible(system: System, states: np.ndarray) -> np.ndarray:
    """Everybody in the susceptible compartments, in the proportions that they have."""
    model = system.model
    if not model.susceptible:
        return states * ~model._is_infected
    weights = states * np.isin(model.compartments, model.susceptible)
    weights[~weights.any(axis=1), model.compartments.index(model.susceptible[0])] = 1
    return weights / weights.sum(axis=1, keepdims=True) * states.sum(axis=1, keepdims=True)


def _outbreak_probability(
    system: System, change: np.ndarray, bases: np.ndarray, shares: np.ndarray, counts: np.ndarray
) -> np.ndarray:
    """One minus the chance that every line of infection dies out, were the initial state to last.

    An individual of type k meets transition j at its share of that rate, and leaves offspring
    e_k + change_j.
    """
    events, kinds = np.nonzero(shares.any(axis=0))
    types = np.eye(change.shape[1])
    offspring, shares = types[kinds] + change[events], shares[:, events, kinds]
    # Undefined where cases are imported, or individuals do not act on their own.
    possible = np.where((offspring < 0).any(axis=1), shares == 0, (shares >= 0) & np.isfinite(shares))
    defined = possible.all(axis=1) & ~bases.any(axis=1) & ~system.imports_after(system.start)
    shares = np.where(defined[:, None], shares, 0)
    totals = (shares @ types[kinds])[:, kinds]
    dying = _dying_out(shares / np.where(totals > 0, totals, 1), types[kinds], np.maximum(offspring, 0))
    return np.where(defined, 1 - np.prod(dying**counts, axis=1), np.nan)


def _dying_out(chances: np.ndarray, parents: np.ndarray, offspring: np.ndarray) -> np.ndarray:
    """[point, type], from chances[point, event] and each event's parents and offspring [event, type].

    It is the least fixed point of the offspring generating functions, to which Newton's method climbs from 0.
    """
    types = np.eye(parents.shape[1])
    dying, going = np.zeros((len(chances), len(types))), np.arange(len(chances))
    for _ in range(100):
        now = dying[going]
        excess = (chances[going] * np.prod(now[:, None] ** offspring, axis=2)) @ parents - now
        unsettled = np.abs(excess).max(axis=1) > 3e-16
        going, now, excess = going[unsettled], now[unsettled], excess[unsettled]
        if not len(going):
            break
        slopes = [
            (chances[going] * counts * np.prod(now[:, None] ** np.maximum(offspring - unit, 0), axis=2))
            @ parents
            for counts, unit in zip(offspring.T, types, strict=True)
        ]
        matrix = (1 + 1e-13) * types - np.stack(slopes, axis=2)  # not singular, even if some types never end
        step = (
            excess / matrix[:, 0] if len(types) == 1 else np.linalg.solve(matrix, excess[..., None])[..., 0]
        )
        dying[going] = np.clip(now + step, 0, 1)
    return np.where(dying > 1 - 1e-7, 1, dying)  # at Re = 1 the root is double, and has half of its digits
