"""Runs of a system with a structure."""

from dataclasses import replace

import numpy as np

from surto import limits
from surto.engines.stochastic import run_record
from surto.engines.stochastic.batch import Batch, RunPlan, Watch
from surto.engines.stochastic.simulator import TOLERANCE, Log, Outcomes, Simulator
from surto.engines.strata.batch import StratifiedBatch
from surto.engines.strata.mixing import mixing_of, room
from surto.engines.strata.outcomes import blank_patches, outcomes_of
from surto.engines.strata.piecewise_constants import Pieces
from surto.engines.strata.run_arrays import Field
from surto.model.system import System

_BATCH_BYTES = 32 * 2**20


class StratifiedSimulator(Simulator):
    """Every gear but "tau" is the one exact method. Unless `by_stratum`, paths and events are totals.

    The kind in a log of events is part·kinds + kind.
    """

    log_type = np.int64

    def __init__(
        self,
        system: System,
        seed: int,
        algorithm: str | None = None,
        dt: float = 0.0,
        tolerance: float = TOLERANCE,
        by_stratum: bool = True,
    ) -> None:
        super().__init__(system, seed, algorithm, dt, tolerance)
        assert system.structure
        self._structure, self._mixing = system.structure, mixing_of(system.stratum_model)
        self.dims = self._structure.dims if by_stratum else ()

    def _course_of(self, system: System, breaks: np.ndarray) -> RunPlan:
        pieces = Pieces(system, breaks[:-1])
        return RunPlan(system.stratum_model.system, pieces.program, breaks, pieces)

    def batch_size(self, runs: int) -> int:
        parts = self.system.stratum_count
        each = self.system.path_bytes // (1 if self.dims else parts) + 100 * parts * self._compartments
        return min(max(1, _BATCH_BYTES // each), -(-runs // 8), 1024)

    def unpacked(self, codes: np.ndarray) -> dict[str, np.ndarray]:
        places = np.unravel_index(codes, (*self._structure.shape, len(self.system.change)))
        named = zip((*self.dims, "transition"), places, strict=True)
        return {f"event_{dim}": each.astype(np.int32) for dim, each in named}

    def run(
        self,
        first: int,
        events: np.ndarray,
        paths: np.ndarray,
        offset: int,
        watch: Watch,
        log: Log | None = None,
    ) -> Outcomes:
        batch = self._batch_of(first, events, paths, offset, watch, log)
        batch.place(np.broadcast_to(self._structure.initial, batch.by_stratum.shape))
        batch.begin()
        self._advance(batch, limits.GROWN_POPULATION)
        batch.write_last()
        field = batch.field
        sizes = (field.cases.sum(axis=1) + self.system.initial_cases).astype(np.int64)
        parts = outcomes_of(self.system, field.patches, field.cases)
        return replace(
            self._outcomes(batch, sizes),
            stratum_outcomes=parts,
            prevalence=None if self.dims else field.prevalence,
        )

    def _batch_of(
        self,
        first: int,
        events: np.ndarray,
        paths: np.ndarray,
        offset: int,
        watch: Watch,
        log: Log | None = None,
    ) -> StratifiedBatch:
        system, runs = self.system, self._starting_records(first, len(events))
        runs[:, run_record.LOGGED], log_time, log_kind = log or (0, np.empty(0), np.empty(0, self.log_type))
        runs[:, run_record.SLOT] = 0
        x, own, places, felt = room(system.stratum_model, len(runs))
        field = Field(
            *(x, own, places, felt[0], np.zeros((len(runs), 2 * system.stratum_count))),
            *(blank_patches(system, len(runs)), np.zeros((len(runs), system.stratum_count))),
            events.reshape(*events.shape[:2], -1, events.shape[-1]),
            paths.reshape(*paths.shape[:3], -1),
            np.zeros((0 if self.dims else len(system.times), system.stratum_count)),
            system.times,
            np.zeros((2, run_record.tau_fields(self._compartments, self._transitions))),
        )
        return StratifiedBatch(
            self._course, runs, events, watch, (log_time, log_kind), system, field, offset, self._mixing
        )

    def _advance(self, batch: Batch, most_in_lanes: float) -> None:
        most, (dt, tolerance) = limits.GROWN_POPULATION, self._leaping
        spare = np.zeros((2, self.system.stratum_count, self._compartments))
        if self.algorithm != "tau":
            batch.advance("ssa/stratified", most, batch.log)
        elif dt:
            batch.advance("tau/stratified", most, spare, dt, function="step_fixed")
        else:
            opening = np.zeros((self.system.stratum_count, self._transitions))
            batch.advance(
                "tau/stratified", most, spare, opening, tolerance, batch.log, function="step_adapting"
            )
