"""Solves one model again and again, going from the parameters' values to the solutions in a single call."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from surto.compiler.formulas import Formulas, Tape
from surto.compiler.jit import inline, kernel
from surto.compiler.model_functions import COMPARTMENTS, CONSTANTS, TRANSITIONS
from surto.compiler.primitives import larger, smaller
from surto.compiler.records import Record, lane_of, width_of
from surto.compiler.simd import WIDTH, empty_lanes
from surto.engines.ode import lane_state as at
from surto.engines.ode.batched import Lanes, allocate_outputs, step_control
from surto.engines.ode.batched_kernel import P, advance_lanes
from surto.model.system import System

_POINTS_PER_CALL = 256
_NO_BUDGET = 2**62  # A lane gives up by itself after a bounded number of steps.


class SolvedBatch(NamedTuple):
    """ODE solutions at many points: paths[compartment, point, time] and events[point, time, kind]."""

    paths: np.ndarray
    events: np.ndarray
    is_valid: np.ndarray
    """Whether the point's values make a valid scenario."""
    is_solved: np.ndarray


class _Setup(NamedTuple):
    """What stays the same between solutions. The last three are as in `batched_kernel.advance_lanes`."""

    tape: Tape
    template: np.ndarray
    """A lane at the start, whose state and constants are still to be filled in."""
    floors: np.ndarray
    control: tuple[float, float, float]
    times: np.ndarray


@inline
def _start_lane(lane: Record, setup: _Setup, registers: np.ndarray) -> bool:
    """Put a point's initial state and constants in a lane, and return whether its values are valid.

    The error floor is that of `problem.error_floor`.
    """
    outputs, people, smallest = setup.tape.outputs, 0.0, math.inf
    for i in range(COMPARTMENTS):
        count = lane[at.STATE + i] = registers[outputs[i]]
        people, smallest = people + count, smaller(count, smallest) if count > 0.0 else smallest
    lane[at.FLOOR] = larger(smaller(1e-8 * people, smallest), 1e-100) if smallest < math.inf else 1e-8
    for k in range(CONSTANTS):
        lane[P + k] = registers[outputs[COMPARTMENTS + k]]
    lane[at.PEAK] = math.inf  # No peak is wanted.
    return bool(registers[outputs[COMPARTMENTS + CONSTANTS]])


@kernel
def _solve(
    setup: _Setup,
    lanes: np.ndarray,
    registers: np.ndarray,
    values: np.ndarray,
    out: at.Outputs,
    status: np.ndarray,
) -> int:
    """Solve values[point, key] in `lanes`, which has room for them all. Return the number that were solved.

    status[0, point] is set to whether the point is valid, and status[1, point] to whether it was solved.
    `registers` is a copy of the tape's.
    """
    (paths, events, first), solved = out, 0
    for point in range(len(lanes) * width_of(lanes)):
        lane = lane_of(lanes, point)
        for field in range(len(setup.template)):
            lane[field] = setup.template[field]
        lane[at.GAVE_UP] = 1.0
        if point < len(values):
            setup.tape.run(values[point], registers)
            is_valid = status[0, first + point] = _start_lane(lane, setup, registers)
            lane[at.GAVE_UP] = not is_valid
            for i in range(COMPARTMENTS):
                paths[i, first + point, 0] = lane[at.STATE + i]
            for j in range(TRANSITIONS):
                events[first + point, 0, j] = 0.0
    advance_lanes(lanes, True, setup.floors, setup.control, setup.times, out, _NO_BUDGET)
    for point in range(len(values)):
        is_solved = status[1, first + point] = lane_of(lanes, point)[at.GAVE_UP] == 0.0
        solved += is_solved
    return solved


class RepeatedSolver:
    """Solves a system that has no interventions, and that `batched.can_batch` accepts, at other values."""

    def __init__(self, system: System, formulas: Formulas, tolerance: float) -> None:
        self._system, self._program = system, formulas.program
        single = replace(system, initial=system.initial[None])
        lanes = Lanes(single, np.ones(1, bool), self._program.constants, (*allocate_outputs(single, 1), 0))
        lanes.set_stop(system.times[:1], system.times[-1:])
        control = step_control(system, self._program, tolerance)
        self._setup = _Setup(formulas.tape, lanes.block[0, :, 0].copy(), *control)
        self._idle_calls: list[tuple[Callable[[], int], np.ndarray, np.ndarray, np.ndarray]] = []

    def solve(self, values: np.ndarray, poll: Callable[[], None]) -> SolvedBatch:
        """Solve each of values[point, key] in a SIMD lane. `poll` may raise to stop the work."""
        setup, solve = self._setup, _solve.for_model(self._program)
        out, status = allocate_outputs(self._system, len(values)), np.empty((2, len(values)), bool)
        for first in range(0, len(values), _POINTS_PER_CALL):
            some = np.ascontiguousarray(values[first : first + _POINTS_PER_CALL])
            lanes = empty_lanes(-(-len(some) // WIDTH), len(setup.template))
            solve(setup, lanes, setup.tape.registers.copy(), some, (*out, first), status)
            poll()
        return SolvedBatch(*out, *status)

    def solve_one(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray] | None:
        """Return states[time, compartment] and events[time, kind] at values[key], or None if that fails.

        The kernel then runs on plain numbers, and not on packs. Its arguments are prepared once. A thread
        borrows such a prepared call from a list, whose pop and append are atomic.
        """
        try:
            borrowed = self._idle_calls.pop()
        except IndexError:
            borrowed = self._prepare_call(len(values))
        call, slot, states, events = borrowed
        slot[0] = values
        solution = (states.copy(), events.copy()) if call() else None
        self._idle_calls.append(borrowed)
        return solution

    def _prepare_call(self, keys: int) -> tuple[Callable[[], int], np.ndarray, np.ndarray, np.ndarray]:
        """Return a call of the kernel for one point, with its arrays of values, of states and of events."""
        setup, (kinds, compartments), times = self._setup, self._system.change.shape, len(self._system.times)
        values, states, events = (
            np.empty((1, keys)),
            np.empty((times, compartments)),
            np.empty((times, kinds)),
        )
        arrays = (np.empty((1, len(setup.template))), setup.tape.registers.copy(), values)
        out = (states.T[:, None], events[None], 0)
        return (
            _solve.bound(self._program, setup, *arrays, out, np.empty((2, 1), bool)),
            values,
            states,
            events,
        )
