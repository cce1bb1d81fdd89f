"""The engines for exact simulation of a compartment model."""

from dataclasses import replace
from typing import Any

import numpy as np

from surto.compiler.language.model_constant import value_in
from surto.compiler.simd import empty_lanes
from surto.engines.ssa import direct, exact_leaps, lanes
from surto.engines.stochastic import run_record
from surto.engines.stochastic.batch import Batch
from surto.engines.stochastic.engine import Engine, EngineOptions
from surto.engines.stochastic.workload import Workload
from surto.model.system import System

LEAPS_FROM = 20_000
"""The population from which to leap. Lanes are as fast at half of it for SIR, later with more transitions."""

_MAX_IN_LANES = 4 * LEAPS_FROM
_RUNS_PER_LEAP_BATCH = 4 * run_record.LANES  # Few, since each run has a large stack.


def idle_lanes(engine: Engine[Any], fields: Any = exact_leaps.LANE_FIELDS) -> np.ndarray:
    """Return lanes [pack, field, lane] that each hold a valid run which has stopped.

    Idle lanes are stepped with the rest of their pack, so each has its STOP at its TIME, and stays put.
    """
    plan = engine.plan
    idle = empty_lanes(run_record.PACKS, value_in(plan.program, fields))
    idle[:, : plan.piece_field] = plan.idle_record[:, None]
    return idle


class DirectEngine(Engine[None]):
    """Gillespie's direct method as in the textbooks, one run and one event at a time."""

    @staticmethod
    def advance(batch: Batch[None]) -> None:
        """Run the kernel in `direct.py`. This is static so that it can also finish another engine's batch."""
        batch.run_kernel(direct.advance, *batch.log, budget=batch.plan.step_budget(1))


class LanesEngine(Engine[None]):
    """The direct method for many runs at once, one in each SIMD lane."""

    def advance(self, batch: Batch[None]) -> None:
        """Run the kernel in `lanes.py`, which needs the output times to be `system.step` apart."""
        batch.run_kernel(lanes.advance, idle_lanes(self), self.system.step, budget=self.plan.step_budget(1))


class ExactEngine(LanesEngine):
    """The default: lanes for a small population, and exact leaps for one that is large or grows large."""

    def __init__(self, system: System, options: EngineOptions) -> None:
        super().__init__(system, options)
        self.starts_in_lanes = system.initial.sum() < LEAPS_FROM

    def batch_size(self, runs: int) -> int:
        """Return the usual batch size, capped if the runs leap from the start, which takes much memory."""
        size = super().batch_size(runs)
        return size if self.starts_in_lanes else min(size, _RUNS_PER_LEAP_BATCH)

    def nanoseconds(self, work: Workload) -> float:
        timed = 2 if self.plan.program.timed else 1
        in_lanes = (1 + 0.25 * len(self.plan.program.steps)) * timed * work.total
        in_leaps = (35.0 * len(self.plan.program.rates) - 25) * work.leaps(
            lambda length, expected: 2 * length
        )
        if not self.starts_in_lanes:
            return in_leaps
        return min(in_lanes, in_leaps) if self.system.can_grow else in_lanes

    def advance(self, batch: Batch[None]) -> None:
        """Simulate a small population in the lanes, and one that is or grows large by exact leaps.

        The lanes leave a run unfinished once it passes _MAX_IN_LANES people. Leaps are taken by a slice of
        the batch at a time, since each run needs a large stack for finding its peak (see `exact_peaks`). The
        field RUN is renumbered from 0 in each slice, because it indexes the slice's records, events and
        stacks.
        """
        system = self.system
        if self.starts_in_lanes:
            budget, limit = self.plan.step_budget(1), max(_MAX_IN_LANES, system.initial.sum())
            batch.run_kernel(
                lanes.advance, idle_lanes(self), system.step, budget=budget, max_population=limit
            )
        if (batch.runs[:, run_record.TIME] < system.end).any():
            for start in range(0, len(batch.runs), _RUNS_PER_LEAP_BATCH):
                rows = slice(start, start + _RUNS_PER_LEAP_BATCH)
                leaping = replace(
                    batch, first_run=batch.first_run + start, runs=batch.runs[rows], events=batch.events[rows]
                )
                leaping.runs[:, run_record.RUN] -= start
                fields = run_record.SEGMENT_FIELDS + self.transition_count
                stacks = np.empty((len(leaping.runs) * run_record.STACK_CAPACITY, fields))
                leaping.run_kernel(exact_leaps.advance, idle_lanes(self), stacks)
