"""Finds the equilibrium to which births, deaths and ageing take a population.

The method is pseudo-transient continuation: linearly implicit Euler steps that grow longer, until they are
nearly Newton steps. Throughout, `states` is [row, compartment], and members[population, compartment] marks
the compartments of each population that may change.
"""

from collections.abc import Callable

import numpy as np

Flows = Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]
"""A function that gives each compartment's net change and gross flow at states[..., row, compartment]."""

_MAX_STEPS = 150
_RESIDUAL = 1e-12
"""The net change, as a share of the gross flows, below which a compartment has settled."""
_MAX_STEP_LENGTH = 1e9
"""The longest step, times the fastest rate. A longer step would magnify rounding errors."""
_EXTINCT = 1e-6
"""The share of its initial size below which a population has died out."""


def has_free_size(flows: Flows, states: np.ndarray, members: np.ndarray) -> np.ndarray:
    """Return [row, population]: whether its flows are proportional to its size, and so do not fix that size.

    The test is whether doubling the population doubles its net flows, to within 1e-9 of its gross flows,
    which allows for rounding. `flows` gives both for each compartment of states[row, compartment], and
    members[population, compartment] marks each population's compartments.
    """
    net, gross = flows(states * (1 + np.vstack([np.zeros(members.shape[1]), members]))[:, None])
    excess = (np.abs(net[1:] - 2 * net[0]) - 1e-9 * gross[1:]) * members[:, None]
    return np.asarray((excess <= 0).all(axis=2).T)


def equilibrium(
    flows: Flows, states: np.ndarray, members: np.ndarray, size_is_free: np.ndarray
) -> np.ndarray:
    """Return the equilibrium that each row of states[row, compartment] tends to, or NaN where there is none.

    `flows` gives each compartment's net change and gross flow, and members[population, compartment] marks the
    compartments that may change. A population marked in size_is_free[row, population] keeps its size, and
    only its shares settle. So does one that would die out or grow for ever, which a first attempt reveals.
    """
    result = _continuation(flows, states, members, size_is_free)
    sizes, before = result @ members.T, states @ members.T
    is_lost = ~(sizes >= _EXTINCT * before)
    return _continuation(flows, states, members, size_is_free | is_lost) if is_lost.any() else result


def _continuation(
    flows: Flows, states: np.ndarray, members: np.ndarray, size_is_free: np.ndarray
) -> np.ndarray:
    """Step each row until it settles, and give NaN to the compartments that have not settled in the end.

    The arguments are those of `equilibrium`. Each step is a linearly implicit Euler step of length h, which
    solves (1/h − J)·move = net change. The Jacobian J comes from forward differences, with nudges of 1e-6 of
    the population's size. The first h is half the time scale of J's largest entry, and each may be four times
    the one before, so that the steps approach Newton's. But h stays within half the time scale of any growing
    mode.

    After each step, a population whose size is free is scaled back to its initial size. A row that has
    settled, or whose Jacobian is zero or not finite, does not move: its J is replaced only to keep the system
    solvable. The floors of 1e-300 prevent division by 0.
    """
    moving, states = np.flatnonzero(members.any(axis=0)), states.copy()
    sizes, unit = states @ members.T, np.eye(len(moving))

    def derivatives(states: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the moving compartments' net change, less any free growth, and their populations' flow."""
        net, gross = flows(states)
        growth = size_is_free * (net @ members.T) / np.maximum(states @ members.T, 1e-300)
        return (net - states * (growth @ members))[..., moving], (gross @ members.T @ members)[..., moving]

    scale, step = derivatives(states)[1], None
    for _ in range(_MAX_STEPS):
        nudges = 1e-6 * np.maximum(states @ members.T @ members, 1)[:, moving]
        nudged = np.repeat(states[None], len(moving) + 1, axis=0)
        nudged[1:, :, moving] += unit[:, None] * nudges
        net, gross = derivatives(nudged)
        is_settled = np.abs(net[0]) <= _RESIDUAL * np.maximum(scale, gross[0])
        jacobian = (net[1:] - net[0]).transpose(1, 2, 0) / nudges[:, None]
        is_usable = np.isfinite(jacobian).all(axis=(1, 2)) & jacobian.any(axis=(1, 2))
        is_active = ~is_settled.all(axis=1) & is_usable
        if not is_active.any():
            break
        jacobian[~is_active] = -unit
        fastest = np.abs(jacobian).max(axis=(1, 2))
        step = np.minimum(0.5 / fastest if step is None else 4 * step, _MAX_STEP_LENGTH / fastest)
        # A long implicit step would be drawn to an unstable equilibrium as well as to a stable one.
        step = np.minimum(step, 0.5 / np.maximum(np.linalg.eigvals(jacobian).real.max(axis=1), 1e-300))
        moved = np.linalg.solve(unit / step[:, None, None] - jacobian, net[0][..., None])[..., 0]
        states[:, moving] = np.maximum(states[:, moving] + np.where(is_active[:, None], moved, 0), 0)
        factors = np.where(size_is_free & (sizes > 0), sizes / np.maximum(states @ members.T, 1e-300), 1)
        states[:, moving] *= (factors @ members)[:, moving]
    states[:, moving] = np.where(is_settled, states[:, moving], np.nan)
    return states
