"""Finds where births, deaths and ageing take a population, by implicit Euler steps that grow longer."""

from collections.abc import Callable

import numpy as np

Flows = Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]
"""A function that gives each compartment's net change and gross flow at states[..., row, compartment]."""

_STEPS = 150
_RESIDUAL = 1e-12  # of the gross flows
_LONGEST = 1e9  # times the quickest rate; a longer step would magnify rounding
_EXTINCT = 1e-6  # of the size at the start


def keeps_its_size(flows: Flows, states: np.ndarray, members: np.ndarray) -> np.ndarray:
    """Return [row, population]: whether its flows are in proportion to its size, and so leave that open.

    Args:
        members: [population, compartment].
    """
    net, gross = flows(states * (1 + np.vstack([np.zeros(members.shape[1]), members]))[:, None])
    excess = (np.abs(net[1:] - 2 * net[0]) - 1e-9 * gross[1:]) * members[:, None]
    return (excess <= 0).all(axis=2).T


def settled(flows: Flows, states: np.ndarray, members: np.ndarray, is_open: np.ndarray) -> np.ndarray:
    """Return the equilibrium that each row tends to, or NaN where there is none.

    A population whose size `is_open` keeps that size, and only its shares settle. So does one that would
    die out or grow for ever.
    """
    found = _followed(flows, states, members, is_open)
    sizes, before = found @ members.T, states @ members.T
    if not (lost := ~(sizes >= _EXTINCT * before)).any():
        return found
    return _followed(flows, states, members, is_open | lost)


def _followed(flows: Flows, states: np.ndarray, members: np.ndarray, is_open: np.ndarray) -> np.ndarray:
    moving, states = np.flatnonzero(members.any(axis=0)), states.copy()
    sizes, unit = states @ members.T, np.eye(len(moving))

    def slopes(states: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        net, gross = flows(states)
        growth = is_open * (net @ members.T) / np.maximum(states @ members.T, 1e-300)
        return (net - states * (growth @ members))[..., moving], (gross @ members.T @ members)[..., moving]

    scale, step = slopes(states)[1], None
    for _ in range(_STEPS):
        nudges = 1e-6 * np.maximum(states @ members.T @ members, 1)[:, moving]
        nudged = np.repeat(states[None], len(moving) + 1, axis=0)
        nudged[1:, :, moving] += unit[:, None] * nudges
        net, gross = slopes(nudged)
        is_settled = np.abs(net[0]) <= _RESIDUAL * np.maximum(scale, gross[0])
        jacobian = (net[1:] - net[0]).transpose(1, 2, 0) / nudges[:, None]
        going = ~is_settled.all(axis=1) & np.isfinite(jacobian).all(axis=(1, 2)) & jacobian.any(axis=(1, 2))
        if not going.any():
            break
        jacobian[~going] = -unit
        quickest = np.abs(jacobian).max(axis=(1, 2))
        step = np.minimum(0.5 / quickest if step is None else 4 * step, _LONGEST / quickest)
        # A long implicit step would be drawn to an unstable equilibrium as well as to a stable one.
        step = np.minimum(step, 0.5 / np.maximum(np.linalg.eigvals(jacobian).real.max(axis=1), 1e-300))
        moved = np.linalg.solve(unit / step[:, None, None] - jacobian, net[0][..., None])[..., 0]
        states[:, moving] = np.maximum(states[:, moving] + np.where(going[:, None], moved, 0), 0)
        factors = np.where(is_open & (sizes > 0), sizes / np.maximum(states @ members.T, 1e-300), 1)
        states[:, moving] *= (factors @ members)[:, moving]
    states[:, moving] = np.where(is_settled, states[:, moving], np.nan)
    return states
