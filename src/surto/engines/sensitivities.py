"""The derivatives of a compiled model's ODE solution with respect to its keys.

They are integrated beside the solution, as forward sensitivities. That does not allow for a solution that
jumps, for a time of change that moves with a key, or for a key that changes the mixing between strata. In
those cases they are finite differences of very accurate solutions instead.
"""

from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from surto.compiler.program import Program, lower, operands
from surto.engines.compiled_model import CompiledModel
from surto.engines.differences import formula_differences, scales_of, solution_differences
from surto.engines.ode.solver import SolverOptions, integrate
from surto.engines.ode.tangents import Tangents
from surto.errors import SurtoError
from surto.model.stages import Stages, staged_system
from surto.model.stratum_model import stratum_model_of
from surto.model.system import System
from surto.scenario.quantities import NotBatchable

_DIFFERENCE_TOLERANCE = 1e-13  # The differences divide the solver's error by the step.
_JUMPS = frozenset(("<", "<=", "==", "!=", "floor", "and", "or", "not", "where"))


class Sensitivities(NamedTuple):
    """The derivatives by each key, with the strata side by side and any dwell times as stages."""

    states: np.ndarray
    """[key, time, stratum·compartment]"""
    events: np.ndarray
    """[key, time, stratum·kind]"""

    def summed(self, stages: Stages, strata: int) -> "Sensitivities":
        """Return the derivatives of the original compartments and events, which are sums over stages."""
        states, events = (x.reshape(*x.shape[:2], strata, x.shape[2] // strata) for x in self)
        sums = stages.states(states), stages.events(events)
        return Sensitivities(*(x.reshape(*x.shape[:2], strata * x.shape[3]) for x in sums))


def sensitivities(
    model: CompiledModel,
    values: np.ndarray,
    tolerance: float,
    prepare: Callable[[System], System] = lambda x: x,
) -> Sensitivities:
    """Return the derivatives of the solution at values[key]. `prepare` may give a system other output times.

    Raises:
        SurtoError: If the values are invalid, or the ODEs cannot be solved there.
    """
    system = staged_system(prepare(model.system_at(values)))
    size, scales = system.initial_by_stratum.size, scales_of(values)
    if not len(values):
        return Sensitivities(
            *(np.empty((0, len(system.times), n * system.stratum_count)) for n in system.change.shape[::-1])
        )
    with suppress(
        NotBatchable, SurtoError
    ):  # A slope that is infinite, as that of √I at 0, stops the solver.
        tangents = _tangents(model, values, system)
        found = integrate(system, SolverOptions(tolerance=tolerance), lambda done: None, tangents)
        assert found.tangents is not None
        states, flows = np.split(found.tangents / scales[:, None, None], [size], axis=2)
        if not found.warnings:
            return Sensitivities(states, np.diff(flows, axis=1, prepend=0))

    def solution(point: np.ndarray) -> np.ndarray:
        options = SolverOptions(tolerance=_DIFFERENCE_TOLERANCE)
        solved = integrate(staged_system(prepare(model.system_at(point))), options, lambda done: None).finest
        return np.hstack([array.reshape(len(array), -1) for array in (solved.states, solved.events)])

    invalid = solution(values) * np.nan

    def solutions(points: np.ndarray) -> np.ndarray:
        found = np.array([invalid] * len(points))
        for k, point in enumerate(points):
            with suppress(SurtoError):
                found[k] = solution(point)
        return found

    return Sensitivities(*np.split(solution_differences(solutions, values), [size], axis=2))


def _tangents(model: CompiledModel, values: np.ndarray, system: System) -> Tangents:
    """Return the derivatives of the system's numbers, each times its key's scale, or raise `NotBatchable`.

    The numbers are plain formulas of the values, so differences give their derivatives to nine digits. With
    the scale, a sensitivity is of the size of the counts, and the solver's error floor suits it.
    """
    if system.schedule.moves or (system.structure and len(system.structure.departures)):
        raise NotBatchable
    starts, size = system.breaks[:-1], system.initial_by_stratum.size

    def numbers(points: np.ndarray) -> np.ndarray:
        initial, constants, is_valid = model.inputs(np.vstack([values, points]), starts)
        flat = np.hstack([initial, constants.swapaxes(0, 1).reshape(len(initial), -1)])
        return np.where(is_valid[:, None], flat, np.nan)[1:]

    slopes = formula_differences(numbers, values) * scales_of(values)[:, None]
    constants = slopes[:, size:].reshape(len(values), len(starts), system.stratum_count, -1).swapaxes(0, 1)
    program = lower(stratum_model_of(system).system if system.structure else system)[0]
    if not np.isfinite(slopes).all() or _may_jump(program, constants.any(axis=(0, 1, 2))):
        raise NotBatchable
    return Tangents(slopes[:, :size], np.ascontiguousarray(constants))


def _may_jump(program: Program, is_varied: np.ndarray) -> bool:
    """Return whether a rate may jump at a time that depends on the state, or on a constant that is varied."""
    moving: set[int] = set()
    for index, step in enumerate(program.steps):
        deciding = operands(step)[: 1 if step.op == "where" else None]
        if step.op in _JUMPS and moving.intersection(deciding):
            return True
        if (
            step.op == "x"
            or (step.op == "p" and is_varied[step.args[0]])
            or moving.intersection(operands(step))
        ):
            moving.add(index)
    return False
