"""Runs of one system: which engine takes them, in what batches, and how they turn out."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from surto import limits
from surto.compiler.program import lower_pieces
from surto.compiler.random_streams import seeded
from surto.compiler.simd import empty_lanes
from surto.engines.stochastic import run_record
from surto.engines.stochastic.batch import Batch, RunPlan, Watch
from surto.model.system import System

TOLERANCE = 0.1  # of tau
LEAPS_FROM = (
    20_000  # people; the gears are equally fast at about half this for SIR, and later with more transitions
)
_OUTGROWN = 4 * LEAPS_FROM  # a run that grows past this in the lanes is handed to the leaps
_BATCH_BYTES = 16 * 2**20


Log = tuple[np.ndarray, np.ndarray, np.ndarray]
"""Room for every event: each run's first index, and the times and kinds."""


@dataclass(frozen=True)
class Outcomes:
    """One value for each run."""

    final_size: np.ndarray
    duration: np.ndarray
    peak: np.ndarray
    peak_time: np.ndarray
    censored: np.ndarray
    stratum_outcomes: dict[str, tuple[str, np.ndarray]] = field(default_factory=dict)
    """Of a structure: each patch's or group's outcomes, with that dimension."""
    prevalence: np.ndarray | None = None
    """[time, part]: the sum over the runs, where their paths are only totals."""
    tallies: dict[str, np.ndarray] = field(default_factory=dict)
    """Sums over these runs, for `Simulator.described`."""


class Simulator:
    """`gear` is "direct", "lanes", "leaps" or "tau"; by default the population chooses an exact one.

    "tau" takes steps of `dt`; or, with none, as long as the `tolerance` allows.
    """

    dims: tuple[str, ...] = ()
    """Of its paths and events, after the time."""
    log_type: type = np.int16

    def __init__(
        self,
        system: System,
        seed: int,
        algorithm: str | None = None,
        dt: float = 0.0,
        tolerance: float = TOLERANCE,
    ) -> None:
        self.system, self.seed, self._leaping = system, seed, (float(dt), float(tolerance))
        self.algorithm = algorithm or ("leaps" if system.initial.sum() >= LEAPS_FROM else "lanes")
        self._course = self._course_of(system, self._pauses())
        self._transitions, self._compartments = self._course.system.model.change.shape

    def _course_of(self, system: System, breaks: np.ndarray) -> RunPlan:
        program, constants = lower_pieces(system, breaks[:-1])
        return RunPlan(system, program, breaks, constants)

    def _pauses(self) -> np.ndarray:
        return self.system.breaks

    def batch_size(self, runs: int) -> int:
        """It does not depend on the threads, since sums over runs are merged batch by batch."""
        fits = max(1, _BATCH_BYTES // self.system.path_bytes)
        if self.algorithm == "leaps":
            fits = min(fits, 4 * run_record.LANES)
        # Many batches, to keep every core busy; but long ones, to keep the lanes full.
        shared_out = max(runs // 16, min(-(-runs // 2), 2 * run_record.LANES))
        return min(fits, shared_out, 2048)

    def arrays(self, runs: int) -> tuple[np.ndarray, np.ndarray]:
        """The zeroed events[run, time, kind], and room for paths[compartment, run, time]."""
        structure, (kinds, compartments) = self.system.structure, self.system.change.shape
        shape = (runs, len(self.system.times), *(structure.shape if structure and self.dims else ()))
        return np.zeros((*shape, kinds), np.int64), np.empty((compartments, *shape), np.int64)

    def run(
        self,
        first: int,
        events: np.ndarray,
        paths: np.ndarray,
        offset: int,
        watch: Watch,
        log: Log | None = None,
    ) -> Outcomes:
        """Simulate runs `first` onwards, into the zeroed events[run, time, kind] and paths[:, offset:]."""
        system = self.system
        runs = self._starting_records(first, len(events))
        runs[:, run_record.LOGGED], log_time, log_kind = log or (0, np.empty(0), np.empty(0, self.log_type))
        batch = Batch(self._course, runs, events, watch, (log_time, log_kind))
        batch.begin()
        self._advance(batch, max(_OUTGROWN, system.initial.sum()))
        if (runs[:, run_record.TIME] < system.end).any():
            self._leap(batch)

        final_size = np.empty(len(runs), np.int64)
        moves = np.column_stack([system.change, system.cases])[self._transitions :].astype(float, order="C")
        start = (tuple(system.initial.tolist()), float(system.initial_cases))
        self._course.call("stochastic/paths", "trace", events, *start, moves, paths, offset, final_size)
        return self._outcomes(batch, final_size)

    def described(self, tallies: dict[str, np.ndarray], runs: int) -> dict[str, Any]:
        """A result's variables, from the tallies of all its runs."""
        return {}

    def unpacked(self, codes: np.ndarray) -> dict[str, np.ndarray]:
        """A result's columns, from the kinds in a log."""
        return {"event_transition": codes}

    def _outcomes(self, batch: Batch, final_size: np.ndarray) -> Outcomes:
        system, runs = self.system, batch.runs
        carriers = batch.states @ self._course.system.model.roles.carries
        censored = (carriers > 0) | system.imports_after(system.end)
        return Outcomes(
            final_size=final_size,
            duration=np.where(censored, system.end, runs[:, run_record.CLEARED]) - system.start,
            peak=runs[:, run_record.PEAK].astype(np.int64),
            peak_time=runs[:, run_record.PEAK_TIME].copy(),
            censored=censored,
        )

    def _advance(self, batch: Batch, most_in_lanes: float) -> None:
        if self.algorithm == "direct":
            batch.advance("ssa/direct", limits.GROWN_POPULATION, *batch.log)
        elif self.algorithm == "tau":
            scratch = np.empty((1, run_record.tau_fields(self._compartments, self._transitions)))
            batch.advance("tau/leaping", limits.GROWN_POPULATION, scratch, *self._leaping)
        elif self.algorithm == "lanes":
            batch.advance("ssa/lanes", most_in_lanes, self._idle_lanes(), self.system.step)

    def _leap(self, batch: Batch) -> None:
        for start in range(0, len(batch.runs), 4 * run_record.LANES):  # the stacks are large
            rows = slice(start, start + 4 * run_record.LANES)
            part = replace(batch, runs=batch.runs[rows], events=batch.events[rows])
            part.runs[:, run_record.RUN] -= start
            stacks = np.empty(
                (len(part.runs) * run_record.STACK_ROOM, run_record.STRETCH_FIELDS + self._transitions)
            )
            part.advance("ssa/exact_leaps", limits.GROWN_POPULATION, self._idle_lanes(), stacks)

    def _starting_records(self, first: int, count: int) -> np.ndarray:
        runs = np.tile(self._starting_record(), (count, 1))
        runs[:, run_record.RUN] = np.arange(count)
        runs[:, run_record.STREAM : run_record.STATE] = seeded(
            self.seed, np.arange(first, first + count), streams=2
        )
        return runs

    def _starting_record(self) -> np.ndarray:
        system = self._course.system
        run = np.zeros(self._course.piece_field + 1 + len(system.schedule.triggers))
        run[[run_record.TIME, run_record.PEAK_TIME, run_record.CLEARED]] = system.start
        run[[run_record.STRIDE, run_record.SLOT]] = 1
        run[run_record.SLOT_END] = system.times[1]
        run[run_record.FAULT] = np.inf
        run[run_record.PEAK] = system.initial_prevalence
        run[run_record.WINDOW] = (system.end - system.start) / 64
        run[run_record.STATE : run_record.STATE + self._compartments] = system.initial
        return run

    def _idle_lanes(self) -> np.ndarray:
        lanes = empty_lanes(run_record.PACKS, run_record.lane_fields(self._compartments, self._transitions))
        lanes[:, : len(self._idle_record)] = self._idle_record[:, None]
        return lanes

    @cached_property
    def _idle_record(self) -> np.ndarray:
        record = self._starting_records(0, 1)[0, : self._course.piece_field]
        record[run_record.STOP] = record[run_record.TIME]
        return record
