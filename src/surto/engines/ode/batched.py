"""Solves a system of many points in the lanes."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from surto.compiler.cache import compiled
from surto.compiler.program import Program, lower, lower_pieces
from surto.compiler.simd import WIDTH, empty_lanes
from surto.engines.moves import Mover
from surto.engines.ode import solver_state
from surto.engines.ode.problem import error_floor, is_smooth, longest_step, resolution
from surto.engines.ode.solver import settled_peak
from surto.engines.ode.solver_state import Outputs
from surto.model.system import System

_SLICE = 4_000_000  # steps of a pack times operations between returns to Python
_ENGINE = Path(__file__).with_stem("batched_kernel")


@dataclass(frozen=True)
class Solutions:
    """Each has a value for each point, which means nothing where that is not `solved`."""

    solved: np.ndarray
    final_state: np.ndarray
    final_size: np.ndarray
    peak: np.ndarray
    peak_time: np.ndarray


def can_batch(system: System) -> bool:
    """Triggers, and functions of t that jump, need a search that one lane cannot make alone."""
    return not system.dwell_times and not system.schedule.triggers and is_smooth(lower(system)[0])


def outputs(system: System, points: int) -> tuple[np.ndarray, np.ndarray]:
    """Room for paths[compartment, point, time] and events[point, time, kind]."""
    kinds, compartments = system.change.shape
    return np.empty((compartments, points, len(system.times))), np.empty((points, len(system.times), kinds))


def integrate_many(
    system: System, wanted: np.ndarray, tolerance: float, out: Outputs, watch: Callable[[], None]
) -> "Lanes":
    """Of the points that are `wanted`. `watch` is called now and then; it may raise, to stop the work."""
    breaks = system.breaks
    program, table = lower_pieces(system, breaks[:-1])
    lanes = Lanes(system, wanted, program.constants, out)
    driver = _Driver(system, program, tolerance)
    lanes.move(breaks[0], wanted)
    for start, stop, constants in zip(breaks[:-1], breaks[1:], table, strict=True):
        lanes.aim(start, stop)
        lanes.put(driver.constants_field, constants)
        driver.run(lanes.block, out, watch)
        lanes.move(stop, (start < stop) & lanes.going)
        watch()
    return lanes


class _Driver:
    def __init__(self, system: System, program: Program, tolerance: float) -> None:
        size = sum(system.model.change.shape)
        self._program, self.constants_field = program, solver_state.LANE_STATE + size
        infected = np.where(system.model.roles.carries, solver_state.DEEPEST, np.inf)
        control = (tolerance, 8 * resolution(system), longest_step(system, program))
        self._args = (infected, control, np.append(system.times, np.inf))
        self._budget = max(100, _SLICE // (6 * (len(program.steps) + 8 * size)))

    def run(self, block: np.ndarray, out: Outputs, watch: Callable[[], None]) -> None:
        """Each lane to its stop."""
        rest, fresh = (*self._args, out, self._budget), True
        advance = compiled(self._program, _ENGINE, "advance", block, fresh, *rest)
        while not advance(block, fresh, *rest):
            fresh = False
            watch()


class Repeated:
    """Solves one system with no interventions again and again, at little cost beside the kernel's."""

    def __init__(self, system: System, program: Program, tolerance: float) -> None:
        self._system, self._driver = system, _Driver(system, program, tolerance)
        one = replace(system, initial=system.initial[None])
        lanes = Lanes(one, np.ones(1, bool), program.constants, (*outputs(one, 1), 0))
        lanes.aim(system.times[:1], system.times[-1:])
        self._lane = lanes.block[0, :, 0]

    def solve(
        self, constants: np.ndarray, initial: np.ndarray | None, wanted: np.ndarray, watch: Callable[[], None]
    ) -> tuple[tuple[np.ndarray, np.ndarray], np.ndarray]:
        """The paths and the events, and which points were solved. Their peaks are not kept."""
        points, packs, first = len(wanted), -(-len(wanted) // WIDTH), self._driver.constants_field
        heads = np.empty((packs * WIDTH, first + constants.shape[1]))
        heads[:] = self._lane[: heads.shape[1]]
        heads[:points, first:], heads[:points, solver_state.LANE_GAVE_UP] = constants, ~wanted
        heads[points:, solver_state.LANE_GAVE_UP] = 1
        if initial is not None:
            heads[:points, solver_state.LANE_STATE : solver_state.LANE_STATE + initial.shape[1]] = initial
            heads[:points, solver_state.LANE_FLOOR] = error_floor(initial)
        block = empty_lanes(packs, len(self._lane))
        block[:, : heads.shape[1]] = heads.reshape(packs, WIDTH, -1).swapaxes(1, 2)
        paths, events = outputs(self._system, points)
        paths[..., 0], events[:, 0] = self._system.initial[:, None] if initial is None else initial.T, 0
        self._driver.run(block, (paths, events, 0), watch)
        watch()
        return (paths, events), block[:, solver_state.LANE_GAVE_UP].ravel()[:points] == 0


class Lanes:
    def __init__(self, system: System, wanted: np.ndarray, constants: int, out: Outputs) -> None:
        self._system, self._points = system, len(wanted)
        self._packs, self._places = np.divmod(np.arange(self._points), WIDTH)
        self._transitions, self._compartments = system.model.change.shape
        size = (
            solver_state.LANE_STATE
            + constants
            + solver_state.LANE_ROWS * (self._transitions + self._compartments)
        )
        self.block = empty_lanes(-(-self._points // WIDTH), size)
        rows = slice(out[2], out[2] + self._points)
        self.paths, self.events = out[0][:, rows], out[1][rows]
        self.paths[..., 0], self.events[:, 0], self.events[..., self._transitions :] = system.initial.T, 0, 0
        self._moved = np.zeros((self._points, len(system.schedule.moves)))

        self.block[:, solver_state.LANE_GAVE_UP] = 1  # in the lanes that the last pack has to spare
        self.block[:, solver_state.LANE_TIME] = self.block[:, solver_state.LANE_PEAK_TIME] = system.start
        self.block[:, solver_state.LANE_STEP] = 1e-4 * (system.end - system.start)
        self.block[:, solver_state.LANE_SLOT], self.block[:, solver_state.LANE_DUE] = 1, system.times[1]
        self.put(solver_state.LANE_GAVE_UP, ~wanted[:, None])
        self.put(
            solver_state.LANE_FLOOR, np.column_stack([error_floor(system.initial), system.initial_prevalence])
        )
        self.put(solver_state.LANE_STATE, system.initial)

    def get(self, field: int, count: int = 1) -> np.ndarray:
        """[point, field]: a copy."""
        return self.block[self._packs, field : field + count, self._places]

    def put(self, field: int, values: np.ndarray) -> None:
        self.block[self._packs, field : field + values.shape[1], self._places] = values

    def aim(self, start: np.ndarray, stop: np.ndarray) -> None:
        latest = np.maximum(start, stop - 2 * resolution(self._system))
        self.put(solver_state.LANE_STOP, np.column_stack([stop, latest]))

    @property
    def going(self) -> np.ndarray:
        return self.get(solver_state.LANE_GAVE_UP)[:, 0] == 0

    def move(self, t: np.ndarray, arrived: np.ndarray) -> None:
        system = self._system
        if not system.schedule.moves:
            return
        states, peaks = (
            self.get(solver_state.LANE_STATE, self._compartments),
            self.get(solver_state.LANE_PEAK, 3),
        )
        mover = Mover(system, states, t)
        mover.scheduled(arrived)
        slots = np.searchsorted(system.times, t)
        self._moved += mover.moved
        self.events[np.arange(self._points), slots, self._transitions :] += mover.moved
        shown = arrived & (system.times[slots] == t)
        self.paths[:, shown, slots[shown]] = np.maximum(states[shown].T, 0)
        level = states @ system.model.is_infected
        higher = mover.moved.any(axis=1) & (level > peaks[:, 0])
        peaks[higher] = np.column_stack([level, t, np.full(len(t), np.inf)])[higher]
        self.put(solver_state.LANE_STATE, states)
        self.put(solver_state.LANE_PEAK, peaks)

    def solutions(self) -> Solutions:
        system, infected = self._system, self._system.model.is_infected
        states, flows = np.hsplit(
            self.get(solver_state.LANE_STATE, self._compartments + self._transitions), [self._compartments]
        )
        final_size = system.initial_cases + np.column_stack([flows, self._moved]) @ system.cases
        peak, when, rising = self.get(solver_state.LANE_PEAK, 3).T
        peak, peak_time = settled_peak(
            system, peak, when, rising, infected @ self.paths[..., 0], states @ infected
        )
        return Solutions(self.going, np.maximum(states, 0), final_size, peak, peak_time)
