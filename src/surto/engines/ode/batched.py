"""Solves the ODEs at many points of a sweep or a fit at once, with one point in each SIMD lane.

`batched_kernel` takes the steps. This module lays out the lanes, and applies the interventions at the breaks.
The callback `poll` is called now and then, and may raise an exception to stop the work.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from surto.compiler.program import Program, lower, lower_pieces
from surto.compiler.simd import WIDTH, empty_lanes
from surto.engines.moves import Mover
from surto.engines.ode import batched_kernel
from surto.engines.ode import lane_state as at
from surto.engines.ode.problem import error_floor, is_smooth, longest_step, resolution
from surto.engines.ode.solver import settled_peak
from surto.engines.ode.solver_state import INFECTED_FLOOR
from surto.model.system import System

_WORK_PER_CALL = 32_000_000  # A pack's steps times its operations, between returns to Python.


@dataclass(frozen=True)
class Solutions:
    """The outcomes, each with a value for every point. They are meaningless where `solved` is false."""

    solved: np.ndarray
    final_state: np.ndarray
    final_size: np.ndarray
    peak: np.ndarray
    peak_time: np.ndarray


def can_batch(system: System, program: Program | None = None) -> bool:
    """Return whether the system can be solved in SIMD lanes, with one point of a sweep or a fit in each.

    Triggers, and functions of t that jump, need a search that one lane cannot make alone. Dwell times with
    stages are not supported either. Groups and patches are not checked here, and the caller must rule them
    out. The system's `program` is lowered if it is not given.
    """
    return not system.dwell_times and not system.schedule.triggers and is_smooth(program or lower(system)[0])


def allocate_outputs(system: System, points: int) -> tuple[np.ndarray, np.ndarray]:
    """Allocate paths[compartment, point, time] and events[point, time, kind], without initialising them."""
    kinds, compartments = system.change.shape
    return np.empty((compartments, points, len(system.times))), np.empty((points, len(system.times), kinds))


def integrate_many(
    system: System, wanted: np.ndarray, tolerance: float, out: at.Outputs, poll: Callable[[], None]
) -> "Lanes":
    """Solve the system's points in the mask `wanted`, write into `out`, and return the finished lanes.

    A point is one set of the system's values, and is solved in a SIMD lane of its own. `out` holds
    paths[compartment, point, time], events[point, time, kind], and the index in those of the system's first
    point. The lanes go from one break of the schedule to the next, where people are moved. A point whose lane
    gave up is false in the result's `is_solved`.
    """
    breaks = system.breaks
    program, table = lower_pieces(system, breaks[:-1])
    lanes = Lanes(system, wanted, program.constants, out)
    driver = _Driver(system, program, tolerance)
    lanes.move(breaks[0], wanted)
    for start, stop, constants in zip(breaks[:-1], breaks[1:], table, strict=True):
        lanes.set_stop(start, stop)
        lanes.put(driver.constants_field, constants)
        driver.run(lanes.block, out, poll)
        lanes.move(stop, (start < stop) & lanes.is_solved)
        poll()
    return lanes


def step_control(
    system: System, program: Program, tolerance: float
) -> tuple[np.ndarray, tuple[float, float, float], np.ndarray]:
    """Return the arguments `floors`, `control` and `times` of `batched_kernel.advance_lanes`."""
    floors = np.where(system.model.roles.carries, INFECTED_FLOOR, np.inf)
    control = (float(tolerance), 8 * resolution(system), longest_step(system, program))
    return floors, control, np.append(system.times, np.inf)


class _Driver:
    """Calls the kernel with the arguments that stay the same throughout a solution."""

    def __init__(self, system: System, program: Program, tolerance: float) -> None:
        """Prepare the arguments that `batched_kernel.advance_lanes` documents.

        The budget of steps for each call is `_WORK_PER_CALL` over a rough count of the operations in a step's
        six stages. `constants_field` is the field of a lane at which the program's constants start.
        """
        size = sum(system.model.change.shape)
        self._program, self.constants_field = program, at.STATE + size
        self._args = step_control(system, program, tolerance)
        self._budget = max(100, _WORK_PER_CALL // (6 * (len(program.steps) + 8 * size)))

    def run(self, block: np.ndarray, out: at.Outputs, poll: Callable[[], None]) -> None:
        """Advance every lane of the block until it reaches its stop or gives up.

        `block` is [pack, field, lane], and the paths and events go into `out`. `poll` is called between the
        kernel's calls, and may raise to stop the work.
        """
        rest, is_new_piece = (*self._args, out, self._budget), True
        advance = batched_kernel.advance.for_model(self._program)
        while not advance((block, is_new_piece, *rest)):
            is_new_piece = False
            poll()


class Lanes:
    """The kernel's block [pack, field, lane] for the points of a system, and their rows of the outputs."""

    def __init__(self, system: System, wanted: np.ndarray, constants: int, out: at.Outputs) -> None:
        """Put each point in a lane at its initial state, and write the outputs of the first time.

        A point that is not in the mask `wanted` starts as given up, and so takes no steps. `constants` is the
        number of the program's constants. `out` holds the paths, the events, and the index in those of the
        first point. The first step that is tried is 1e-4 of the time span.
        """
        self._system, self._points = system, len(wanted)
        self._packs, self._lanes = np.divmod(np.arange(self._points), WIDTH)
        self._transitions, self._compartments = system.model.change.shape
        size = at.STATE + constants + at.ROWS * (self._transitions + self._compartments)
        self.block = empty_lanes(-(-self._points // WIDTH), size)
        rows = slice(out[2], out[2] + self._points)
        self.paths, self.events = out[0][:, rows], out[1][rows]
        self.paths[..., 0], self.events[:, 0], self.events[..., self._transitions :] = system.initial.T, 0, 0
        self._moved = np.zeros((self._points, len(system.schedule.moves)))

        self.block[:, at.GAVE_UP] = 1  # This stays so in the unused lanes of the last pack.
        self.block[:, at.TIME] = self.block[:, at.PEAK_TIME] = system.start
        self.block[:, at.STEP] = 1e-4 * (system.end - system.start)
        self.block[:, at.NEXT_OUTPUT], self.block[:, at.DUE] = 1, system.times[1]
        self.put(at.GAVE_UP, ~wanted[:, None])
        # PEAK is the field after FLOOR, so this sets both.
        self.put(at.FLOOR, np.column_stack([error_floor(system.initial), system.initial_prevalence]))
        self.put(at.STATE, system.initial)

    def get(self, field: int, count: int = 1) -> np.ndarray:
        """Return a copy [point, field] of `count` successive fields."""
        return self.block[self._packs, field : field + count, self._lanes]

    def put(self, field: int, values: np.ndarray) -> None:
        """Write values[point, field] into successive fields, from `field` on."""
        self.block[self._packs, field : field + values.shape[1], self._lanes] = values

    def set_stop(self, start: np.ndarray, stop: np.ndarray) -> None:
        """Set each lane's STOP and LATEST, for the piece from start[point] to stop[point].

        STOP is where the lane halts. LATEST is the last time at which it reads the rates, which is just
        before the stop, so that they have not yet switched.
        """
        latest = np.maximum(start, stop - 2 * resolution(self._system))
        self.put(at.STOP, np.column_stack([stop, latest]))

    @property
    def is_solved(self) -> np.ndarray:
        """A mask of the points that were wanted and have not given up."""
        return np.asarray(self.get(at.GAVE_UP)[:, 0] == 0)

    def move(self, t: np.ndarray, arrived: np.ndarray) -> None:
        """Make the moves that are scheduled for t[point], at the points in the mask `arrived`.

        The people moved count as events of the next output time, and a move may set a new peak.

        The three fields from PEAK on are the peak, its time, and the derivative of prevalence there, which is
        inf after a move.
        """
        system = self._system
        if not system.schedule.moves:
            return
        states, peaks = self.get(at.STATE, self._compartments), self.get(at.PEAK, 3)
        mover = Mover(system, states, t)
        mover.scheduled(arrived)
        slots = np.searchsorted(system.times, t)
        self._moved += mover.moved
        self.events[np.arange(self._points), slots, self._transitions :] += mover.moved
        is_output = arrived & (system.times[slots] == t)
        self.paths[:, is_output, slots[is_output]] = np.maximum(states[is_output].T, 0)
        infected = states @ system.model.is_infected
        higher = mover.moved.any(axis=1) & (infected > peaks[:, 0])
        peaks[higher] = np.column_stack([infected, t, np.full(len(t), np.inf)])[higher]
        self.put(at.STATE, states)
        self.put(at.PEAK, peaks)

    def solutions(self) -> Solutions:
        """Return the outcomes, once the lanes have reached the end of the time span."""
        system, infected = self._system, self._system.model.is_infected
        values = self.get(at.STATE, self._compartments + self._transitions)
        states, flows = np.hsplit(values, [self._compartments])
        final_size = system.initial_cases + np.column_stack([flows, self._moved]) @ system.cases
        peak, when, growth = self.get(at.PEAK, 3).T
        first, last = infected @ self.paths[..., 0], states @ infected
        peak, peak_time = settled_peak(system, peak, when, growth, first, last)
        return Solutions(self.is_solved, np.maximum(states, 0), final_size, peak, peak_time)
