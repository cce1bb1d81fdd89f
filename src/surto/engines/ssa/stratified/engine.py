"""The engines for exact simulation with groups or patches."""

from functools import cached_property

import numpy as np

from surto import limits
from surto.compiler.jit import Kernel
from surto.engines.ssa.engine import LEAPS_FROM, idle_lanes
from surto.engines.ssa.stratified import event_loop, lanes, leaps, peaks
from surto.engines.ssa.stratified.lane_state import LaneStorage
from surto.engines.ssa.stratified.layout import Layout, channel_count, layout_of
from surto.engines.stochastic import run_record
from surto.engines.stochastic.batch import Batch
from surto.engines.stochastic.engine import EngineOptions
from surto.engines.stochastic.workload import Workload
from surto.engines.strata.engine import StratifiedEngine
from surto.engines.strata.run_arrays import StrataState
from surto.model.stratum_model import stratum_model_of
from surto.model.system import System

_MAX_LANE_COST = 180
"""The cost of a step up to which the lanes are faster than the event loop, in the units of `step_cost`."""
_MAX_LEAP_COST = 6_000
_MAX_LEAP_PATCHES = 100
_RUNS_PER_LEAP_BATCH = 2 * run_record.LANES  # Few, since each run has a large stack.
_STACK_VALUES = 2**15


def step_cost(system: System) -> float:
    """Return the work of one pass over all the strata, where each channel counts 1.

    A term of the mixing costs about a fifth of that. The cost is inf if a head count has a negative weight,
    since the bounds on the exposures would not hold.
    """
    stratum_model = stratum_model_of(system)
    structure, (weights, _, base) = stratum_model.structure, stratum_model.source_weights
    visits, layers = len(structure.visits.origins) * structure.groups, len(stratum_model.contacts)
    terms = (
        2 * visits + layers * (visits + len(structure) * structure.groups) + len(structure) * weights.shape[1]
    )
    if (weights < 0).any() or (base < 0).any():
        return np.inf
    return float(channel_count(stratum_model) + len(structure) + len(weights) * terms / 5)


def leaps_from(system: System) -> float:
    """Return the population from which leaps are the fastest algorithm, or inf if they never are.

    The events in a leap grow as the square root of the population, and its cost as the number of channels.
    The factors are measured on SEIR.
    """
    stratum_model = stratum_model_of(system)
    if step_cost(system) > _MAX_LEAP_COST or stratum_model.structure.patches > _MAX_LEAP_PATCHES:
        return np.inf
    channels = channel_count(stratum_model)
    return max(LEAPS_FROM, 1000 * channels, 8 * channels**2)


class StratifiedDirectEngine(StratifiedEngine):
    """Takes one event of one run at a time, at a cost that hardly grows with the number of strata."""

    def nanoseconds(self, work: Workload) -> float:
        return self.event_nanoseconds * work.total

    def advance(self, batch: Batch[StrataState]) -> None:
        batch.run_kernel(event_loop.advance, batch.log)


class StratifiedExactEngine(StratifiedDirectEngine):
    """The default: lanes for a small population, leaps for a large one, and the event loop for many strata.

    Attributes:
        uses_lanes: Whether a population that does not leap goes in the lanes, and not in the event loop.
        leaps_from: The population at the start from which the runs leap. A run in the lanes goes on by leaps
            once it has grown to four times that.
    """

    def __init__(self, system: System, options: EngineOptions) -> None:
        super().__init__(system, options)
        self._cost = step_cost(system)
        self.uses_lanes = self._cost <= _MAX_LANE_COST
        self.leaps_from = leaps_from(system) if options.pauses is None else np.inf

    @cached_property
    def _layout(self) -> Layout:
        return layout_of(stratum_model_of(self.system), self.plan.program)

    def batch_size(self, runs: int) -> int:
        """Return enough runs to fill the lanes, as far as memory allows. Leaps need more of it."""
        people = self.system.initial.sum()
        if people < self.leaps_from and not self.uses_lanes:
            return super().batch_size(runs)
        fitting = max(self.runs_in_memory, min(4 * self.runs_in_memory, run_record.LANES))
        size = min(fitting, max(runs // 16, min(-(-runs // 2), 2 * run_record.LANES)), 1024)
        may_grow = self.system.can_grow or self.system.arrivals
        return min(size, _RUNS_PER_LEAP_BATCH * (1 if people >= self.leaps_from else 4 if may_grow else 16))

    def nanoseconds(self, work: Workload) -> float:
        people, stratum_model = self.system.initial.sum(), stratum_model_of(self.system)
        if people < self.leaps_from and not self.uses_lanes:
            return super().nanoseconds(work)
        in_lanes = (6 + 0.45 * self._cost) * (2 if self.plan.program.timed else 1) * work.total
        if people < self.leaps_from and not (self.system.can_grow and self.leaps_from < np.inf):
            return in_lanes
        count = work.leaps(lambda length, expected: 2 * (expected + leaps.BUDGET_SDS * np.sqrt(expected) + 1))
        return min(in_lanes, (90 + 22 * channel_count(stratum_model) + 1.5 * self._cost) * count)

    def advance(self, batch: Batch[StrataState]) -> None:
        if self.system.initial.sum() < self.leaps_from:
            if not self.uses_lanes:
                super().advance(batch)
                return
            limit = min(4 * self.leaps_from, limits.GROWN_POPULATION)
            self._run_in_lanes(batch, lanes.advance, np.empty((0, 0, 0)), limit)
        if self.leaps_from < np.inf and (batch.runs[:, run_record.TIME] < self.system.end).any():
            fields = (
                peaks.FIRST_PREVALENCE + self._layout.series + self._layout.at.rates - self._layout.at.tally
            )
            rows = min(max(_STACK_VALUES // fields, 64), run_record.STACK_LIMIT) + peaks.BISECTION_ROOM
            stacks = np.empty((len(batch.runs), rows, fields))
            self._run_in_lanes(batch, leaps.advance, stacks, limits.GROWN_POPULATION)

    def _run_in_lanes(
        self, batch: Batch[StrataState], kernel: Kernel, stacks: np.ndarray, limit: float
    ) -> None:
        """Run the kernel of `lanes` or of `leaps`, until the runs end or grow past the population `limit`."""
        at = self._layout.at
        storage = (self._layout, np.zeros((len(batch.runs), at.rates - at.tally)), stacks)
        batch.run_kernel(
            kernel,
            idle_lanes(self, at.end),
            budget=max(self.plan.step_budget(4) * 8 // int(self._cost), 1),
            max_population=limit,
            arguments=lambda piece: (LaneStorage._make((*self.kernel_arguments(batch, piece), *storage)),),
        )
