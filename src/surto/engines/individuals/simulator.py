"""What runs in a space and runs on a network share."""

from abc import ABC, abstractmethod
from dataclasses import replace
from typing import Any

import numpy as np

from surto.engines.individuals.batch import IndividualBatch
from surto.engines.individuals.rules import Values
from surto.engines.stochastic import run_record
from surto.engines.stochastic.batch import RunPlan, Watch
from surto.engines.stochastic.simulator import Log, Outcomes, Simulator
from surto.engines.strata.outcomes import blank_patches, outcomes_of
from surto.model.schedule import Schedule
from surto.model.system import System

_BATCH_PEOPLE = 2**19
_BATCH_BYTES = 16 * 2**20


class IndividualSimulator(Simulator, ABC):
    """Unless `by_stratum`, the paths and events of groups are totals."""

    log_type = np.int64

    def __init__(self, system: System, seed: int, by_stratum: bool = True) -> None:
        self._values = Values(system)
        self._rules, self._people = self._values.rules(), int(system.initial.sum() + system.arrivals)
        super().__init__(system, seed)
        self.dims = system.structure.dims if system.structure and by_stratum else ()

    def _course_of(self, system: System, breaks: np.ndarray) -> RunPlan:
        values, edges = self._values, Schedule(system.schedule.effects).breaks(system.start, system.end)[:-1]
        pieces = [(values.at(t, t), values.constants(t)) for t in edges]
        for t, (found, _) in zip(edges, pieces, strict=True):
            if not ((found >= 0) & (found < np.inf)).all():
                raise values.fault(t, t)
        constants = [pieces[k - 1] for k in np.searchsorted(edges, breaks[:-1], "right")]
        return RunPlan(system, values.program, breaks, constants)

    def batch_size(self, runs: int) -> int:
        return max(
            1,
            min(
                _BATCH_PEOPLE // (self._people + 1),
                _BATCH_BYTES // self.system.path_bytes,
                -(-runs // 16),
                2048,
            ),
        )

    def run(
        self,
        first: int,
        events: np.ndarray,
        paths: np.ndarray,
        offset: int,
        watch: Watch,
        log: Log | None = None,
    ) -> Outcomes:
        system, runs = self.system, self._starting_records(first, len(events))
        runs[:, run_record.LOGGED], log_time, log_kind = log or (0, np.empty(0), np.empty(0, self.log_type))
        is_summed = system.stratum_count > 1 and not self.dims
        shape = (*events.shape[:2], system.stratum_count, len(system.change))
        own = np.zeros(shape, np.int64) if is_summed else events.reshape(shape)

        def batch_of(world: tuple[Any, ...], shift: Any) -> IndividualBatch:
            batch = IndividualBatch(
                self._course, runs, own, watch, (log_time, log_kind), self._values, world, shift
            )
            batch.begin()
            return batch

        batch, tallies = self._go(first, runs, (log_time, log_kind), batch_of)
        states = system.by_stratum + np.cumsum(own.astype(float) @ system.change.astype(float), axis=1)
        cases, kept = own.sum(axis=1) @ system.cases, paths[:, offset : offset + len(runs)]
        kept[:] = np.moveaxis(states.sum(axis=2) if is_summed else states, -1, 0).reshape(kept.shape)
        if is_summed:
            events[:] = own.sum(axis=2)
        found = self._outcomes(batch, cases.sum(axis=1) + int(system.initial_cases))
        if system.structure:
            parts, levels = (
                outcomes_of(system, blank_patches(system, len(runs)), cases),
                states @ system.model.is_infected,
            )
            found = replace(
                found, stratum_outcomes=parts, prevalence=None if self.dims else levels.sum(axis=0)
            )
        return replace(found, tallies=tallies)

    @abstractmethod
    def _go(
        self, first: int, runs: np.ndarray, log: tuple[np.ndarray, np.ndarray], batch_of: Any
    ) -> tuple[IndividualBatch, dict[str, np.ndarray]]:
        """Take the runs to the end. `batch_of` begins a batch, from its `world` and its `shift`."""

    def _sides(self, index: int) -> tuple[int, int]:
        """A move's source and target, as the rules number them."""
        move, nowhere = self.system.schedule.moves[index], self._compartments
        return (
            nowhere if move.source is None else move.source,
            nowhere if move.target is None else move.target,
        )
