"""The base of the engines that follow single people, in a space or on a network."""

from abc import abstractmethod

import numpy as np

from surto.engines.individuals.rules import TermValues
from surto.engines.stochastic.batch import Batch, RunPlan, Work
from surto.engines.stochastic.engine import BATCH_BYTES, Counts, Engine, EngineOptions, Tallies
from surto.engines.strata.outcomes import blank_patches, outcomes_of
from surto.errors import SurtoError
from surto.model.schedule import Schedule
from surto.model.system import System

STEP_BUDGET = 5_000_000
"""The number of people or edges that a kernel looks at between returns to Python."""

_BATCH_PEOPLE = 2**19


class IndividualEngine(Engine[Work]):
    """Gives its kernel the model as tables of rules, and rebuilds the paths from the events of each group."""

    log_type = np.int64
    caches_rates = True

    def __init__(self, system: System, options: EngineOptions) -> None:
        self._values = TermValues(system)
        self._rules, self._people = self._values.rules(), int(system.initial.sum() + system.arrivals)
        super().__init__(system, options)
        self._sums_groups = system.stratum_count > 1 and not self.dims

    @abstractmethod
    def populate(self, batch: Batch[Work]) -> Work:
        """Return the work arrays of a new batch, with every person in their initial compartment."""

    @abstractmethod
    def tallies(self, batch: Batch[Work]) -> Tallies:
        """Return what a finished batch adds to the tallies from which `variables` describes single people."""

    def make_plan(self, breaks: np.ndarray) -> RunPlan:
        """Return the plan for the pieces between the breaks, and keep the hazards' coefficients for each.

        The coefficients [group, k], which `TermValues` lays out, are evaluated once for each time at which
        interventions change them. `in_force` is the latest such time for each piece. It raises a SurtoError
        if a coefficient is negative or not finite at one of those times.
        """
        system, values = self.system, self._values
        changes = Schedule(system.schedule.effects).breaks(system.start, system.end)[:-1]
        coefficients, constants = [values.at(t, t) for t in changes], [values.constants(t) for t in changes]
        for t, table in zip(changes, coefficients, strict=True):
            if not ((table >= 0) & (table < np.inf)).all():
                raise values.fault(t, t)
        in_force = np.searchsorted(changes, breaks[:-1], "right") - 1
        self._coefficients = [coefficients[k] for k in in_force]
        return RunPlan(system, values.program, breaks, [constants[k] for k in in_force])

    def batch_size(self, runs: int) -> int:
        """Return a sixteenth of the runs, but at most 2,048, and no more than fit in memory.

        A batch holds at most _BATCH_PEOPLE people and BATCH_BYTES of outputs, unless a single run is larger.
        """
        fitting = min(_BATCH_PEOPLE // (self._people + 1), BATCH_BYTES // self.system.path_bytes)
        return max(1, min(fitting, -(-runs // 16), 2048))

    def allocate(self, batch: Batch[Work]) -> Work:
        """Return a new batch's work arrays. If only totals are kept, also give it events for each group."""
        if self._sums_groups:  # The kernels always count by group, so they need an array of their own.
            runs, times, kinds = batch.events.shape
            batch.stratum_events = np.zeros((runs, times, self.system.stratum_count, kinds), np.int64)
        return self.populate(batch)

    def kernel_arguments(self, batch: Batch[Work], piece: int) -> tuple[object, ...]:
        """Return the arguments that both kernels take after their own work arrays.

        They are the rules, events[run, time, group, kind], the output times, and this piece's coefficients
        [group, k] and constants [group, constant].
        """
        coefficients = self._coefficients[piece].copy()  # The kernel overwrites those that depend on t.
        return self._rules, batch.stratum_events, self.system.times, coefficients, batch.plan.constants[piece]

    def states(self, batch: Batch[Work], rows: np.ndarray | slice) -> np.ndarray:
        """Return the counts [row, group, compartment] of some runs.

        A run's record holds only totals, so each group's counts are rebuilt from its events so far.
        """
        if not self.system.structure:
            return super().states(batch, rows)
        changes: np.ndarray = batch.stratum_events[rows].sum(axis=1) @ self.system.change
        return np.asarray(self.system.initial_by_stratum + changes)

    def rate_error(self, batch: Batch[Work], row: int, t: float, piece_start: float) -> SurtoError:
        """Return the error for the coefficient that is invalid at time t, which is the same in every run."""
        return self._values.fault(t, piece_start)

    def collect(self, batch: Batch[Work]) -> Counts:
        """Fill in the paths of a finished batch, and return its final sizes, outcomes by group, and tallies.

        The states [run, time, group, compartment] are the initial ones plus the running sum of the events'
        changes. If only totals are kept, the paths and events are summed over the groups, and each group's
        prevalence, summed over the runs, is returned too. Individuals have no patches, so the patches'
        records are blank.
        """
        system, events, runs = self.system, batch.stratum_events, len(batch.runs)
        states = system.initial_by_stratum + np.cumsum(
            events.astype(float) @ system.change.astype(float), axis=1
        )
        cases, paths = events.sum(axis=1) @ system.cases, batch.paths[:, batch.offset : batch.offset + runs]
        paths[:] = np.moveaxis(states.sum(axis=2) if self._sums_groups else states, -1, 0).reshape(
            paths.shape
        )
        if self._sums_groups:
            batch.events[:] = events.sum(axis=2)
        final_size = cases.sum(axis=1) + int(system.initial_cases)
        if not system.structure:
            return Counts(final_size, tallies=self.tallies(batch))
        group_outcomes = outcomes_of(system, blank_patches(system, runs), cases)
        prevalence = None if self.dims else (states @ system.model.is_infected).sum(axis=0)
        return Counts(final_size, group_outcomes, prevalence, self.tallies(batch))

    def _source_and_target(self, index: int) -> tuple[int, int]:
        """Return the compartments that the schedule's move number `index` takes people from and to.

        "Outside the population" has the number after the last compartment's.
        """
        move, outside = self.system.schedule.moves[index], self.compartment_count
        return (
            outside if move.source is None else move.source,
            outside if move.target is None else move.target,
        )
