"""The chance that an outbreak takes off, by the theory of multi-type branching processes."""

import numpy as np

from surto.model.system import System


def outbreak_probability(
    system: System, change: np.ndarray, bases: np.ndarray, shares: np.ndarray, counts: np.ndarray
) -> np.ndarray:
    """Return the chance that some line of infection never dies out, were the initial state to last.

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
    """Return [point, type]: the chance that the line of one individual of that type dies out.

    `chances` is [point, event], and each event's `parents` and `offspring` are [event, type]. The answer
    is the least fixed point of the offspring generating functions, by Newton's method from 0.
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
