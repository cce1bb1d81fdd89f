"""The work that a stochastic run is expected to take, as read off the deterministic (ODE) solution.

Each engine turns this into a time for a *nominal core*, about that of a fast processor of 2025. The estimates
are meant to be right within a factor of three, and do not depend on the machine.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from surto.engines.ode.solver import SolverOptions, integrate
from surto.model.stages import staged_system
from surto.model.stratum_model import stratum_model_of
from surto.model.system import System

_INTERVALS = 200
_MAX_VALUES = 2**21  # Many strata get fewer intervals, so that the arrays stay small.


@dataclass(frozen=True)
class Workload:
    """The expected events of a major outbreak, in equal intervals of time, with dwell times as stages."""

    events: np.ndarray
    """[interval, stratum, transition], with migration as the last transitions."""
    counts: np.ndarray
    """[interval, stratum, transition]: the smallest count that it changes, of those that matter."""

    @cached_property
    def by_interval(self) -> np.ndarray:
        return np.asarray(self.events.sum(axis=(1, 2)))

    @property
    def total(self) -> float:
        return float(self.by_interval.sum())

    def leaps(self, spread: Callable[[np.ndarray, np.ndarray], np.ndarray]) -> float:
        """Return the number of exact leaps.

        A leap ends at its first uncertain event. An event is uncertain with a chance of about the spread of
        its counts' bounds over the counts. `spread(length, expected)` gives that for a leap of so many
        events, of which `expected` are the transition's own. The length is found by bisection on its
        logarithm.
        """
        shares = self.events / np.maximum(self.by_interval, 1e-300)[:, None, None]
        length = np.full((len(shares), 1, 1), 2.0**12)
        for factor in 2.0 ** np.array([6, 3, 1.5, 0.75, 0.375]):
            chances = np.minimum(spread(length, length * shares) / (self.counts + 1), 1)
            uncertain = length * (shares * chances).sum(axis=(1, 2), keepdims=True)
            length = np.where(uncertain > 1, length / factor, length * factor)
        return float((self.by_interval / length.ravel()).sum())

    def tau_steps(self, tolerance: float) -> np.ndarray:
        """Return the adaptive steps of tau-leaping [interval], were no event taken singly."""
        return np.asarray(
            (self.events / np.maximum(self.counts, 10 / tolerance)).max(axis=(1, 2)) / tolerance
        )


def workload_of(system: System, progress: Callable[[float], None]) -> Workload:
    """Solve the system's ODEs roughly, and return its workload.

    Raises:
        SurtoError: If the ODEs cannot be solved.
    """
    system = staged_system(system)
    intervals = int(np.clip(_MAX_VALUES // (system.stratum_count * sum(system.change.shape)), 4, _INTERVALS))
    times = np.linspace(system.start, system.end, intervals + 1)
    rough = replace(system, times=times, step=times[1] - times[0])
    solution = integrate(rough, SolverOptions(tolerance=1e-4), progress).finest
    states, events = (
        x.reshape(len(times), system.stratum_count, -1) for x in (solution.states, solution.events)
    )
    states, model = (states[1:] + states[:-1]) / 2, system.model
    events, change = events[1:, :, : len(model.transitions)], model.change
    if system.structure and (stratum := stratum_model_of(system)).travellers:
        migration = stratum.system.rate_table(system.start, stratum.extended(states))[..., len(change) :]
        events = np.concatenate([events, np.nan_to_num(migration) * rough.step], axis=2)
        change = stratum.system.model.change[:, : change.shape[1]]
    matters = (change != 0) & ((change < 0).any(axis=0) | model.roles.carries)
    counts = np.stack([states[..., row].min(axis=2, initial=np.inf) for row in matters], axis=2)
    return Workload(np.maximum(events, 0), counts)
