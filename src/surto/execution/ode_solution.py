"""The deterministic curve."""

from typing import Any

import numpy as np
import xarray as xr

from surto.datasets import transmission
from surto.datasets.names import CURVE_OUTCOMES, IDLE_PREVALENCE, trajectory_dataset
from surto.engines.ode.solver import FIXED_STEP, METHODS, Solution, SolverOptions, integrate
from surto.engines.ode.solver_state import DEEPEST
from surto.errors import SurtoError
from surto.execution import averted as averting
from surto.execution import unfinished
from surto.execution.arguments import (
    Progress,
    check_memory,
    choice,
    positive,
    progress_between,
)
from surto.locale.attributes import message_attributes
from surto.model.expression import operations
from surto.model.reproduction import has_series, reproduction_numbers
from surto.model.system import System
from surto.scenario.resolved import ResolvedScenario

TAKEN_BY = {
    "dt": (*FIXED_STEP, "rkf45"),
    "tolerance": ("auto", "lsoda"),
    **dict.fromkeys(("dt_min", "dt_max", "halve_above", "double_below"), ("rkf45",)),
}
_FINEST_ERROR = 1e-14


def ode_dataset(
    scenario: ResolvedScenario, controls: SolverOptions, averted: bool, watch: Progress
) -> xr.Dataset:
    idle = averting.baseline(scenario, averted)
    check_memory(3 * scenario.system.path_bytes, "the curve", "Use a larger time.step.")
    solution, messages = curve(scenario, controls, progress_between(watch, 0, 0.5) if idle else watch)
    variables = curve_variables(scenario.system, solution)
    record = {"solver": solution.solver, "steps": solution.steps, "evaluations": solution.evaluations}
    variables |= {
        name: (("time",), each) for name, each in scenario.system.series(list(solution.states.T)).items()
    }
    if has_series(scenario.system):
        variables["Rt"] = (("time",), _rt(scenario.system, solution))
    messages += transmission.r0_warnings(scenario)
    if scenario.model.infected:
        found = unfinished.of_solution(scenario.system, solution)
        messages += unfinished.solution_warning(found, scenario.system)
        record["so_far"] = " ".join(found.outcomes())
    if idle:
        without, warnings = curve(idle, controls, progress_between(watch, 0.5, 1))
        messages += [f"doing nothing: {doubt}" for doubt in warnings if doubt not in messages]
        variables[IDLE_PREVALENCE] = (("time",), without.states @ idle.model.is_infected)
        record |= averting.record(xr.Variable((), solution.final_size), xr.Variable((), without.final_size))
    record |= given_controls(controls) | message_attributes("warnings", messages)
    return trajectory_dataset(scenario, variables, kind="curve", method=controls.method, **record)


def curve(scenario: ResolvedScenario, controls: SolverOptions, watch: Progress) -> tuple[Solution, list[str]]:
    """With the reasons to doubt it."""
    system = scenario.system
    with scenario.locating():
        solution = integrate(system, controls, watch)
    return solution, [
        *system.warnings,
        *left_out(system),
        *solution.warnings,
        *_lost_waves(system, solution),
        *_equalities(system),
    ]


def left_out(system: System) -> list[str]:
    """What the equations make of individuals."""
    if not system.individuals:
        return []
    found = f"the equations mix everybody evenly, and only simulate follows the [{system.individuals.table}]"
    names = system.model.compartments
    return [found] + [
        f"the equations give the stay in {names[stay.compartment]} the shape {stay.stages}"
        for stay in system.dwell_times
        if stay.stages != stay.shape
    ]


def given_controls(controls: SolverOptions) -> dict[str, float]:
    return {name: value for name, value in vars(controls).items() if name in TAKEN_BY and value is not None}


def check_controls(method: str, given: dict[str, Any]) -> SolverOptions:
    choice("method", method, METHODS)
    controls = {name: positive(name, value) for name, value in given.items() if value is not None}
    for name, value in controls.items():
        if method not in TAKEN_BY[name]:
            hint = f"It is for the method {' or '.join(TAKEN_BY[name])}."
            raise SurtoError(f"the method '{method}' takes no {name}", hint=hint)
        if name in ("tolerance", "halve_above") and not _FINEST_ERROR <= value < 1:
            raise SurtoError(f"{name} is a relative error, from {_FINEST_ERROR:g} to below 1, not {value:g}")
    for low, high in (
        ("dt_min", "dt_max"),
        ("dt_min", "dt"),
        ("dt", "dt_max"),
        ("double_below", "halve_above"),
    ):
        if controls.get(low, 0) > controls.get(high, np.inf):
            raise SurtoError(f"{low} ({controls[low]:g}) cannot be above {high} ({controls[high]:g})")
    return SolverOptions(method, **controls)


def _lost_waves(system: System, solution: Solution) -> list[str]:
    levels = solution.states @ system.model.roles.carries
    lost = np.maximum.accumulate((levels < 1e3 * DEEPEST) & (np.maximum.accumulate(levels) > 0))
    if system.schedule.moves:  # which may remove the infected altogether
        lost &= np.maximum.accumulate((levels > 0) & (levels < 1e-100))
    if (
        solution.warnings
        or not lost.any()
        or not has_series(system)
        or not (lost & (_rt(system, solution) > 1)).any()
    ):
        return []
    when = system.times[lost.argmax()]
    return [
        f"prevalence is below {1e3 * DEEPEST:g} at t = {when:.6g}, too little to follow into a later wave"
    ]


def _equalities(system: System) -> list[str]:
    return [
        f"'{move.name}' waits for an equality, which a curve passes in no time or never meets; use >= or <"
        for move in system.schedule.triggers
        if move.when is not None and "==" in operations(move.when)
    ]


def _rt(system: System, solution: Solution) -> np.ndarray:
    return reproduction_numbers(system.staged, system.times, solution.finest.states)


def curve_variables(system: System, solution: Solution) -> dict[str, Any]:
    model, structure, own = system.model, system.structure, solution.strata or solution
    dims, shape = (
        ("time", *(structure.dims if structure else ())),
        (len(system.times), *(structure.shape if structure else ())),
    )
    variables: dict[str, Any] = {
        name: (dims, own.states[..., i].reshape(shape).copy()) for i, name in enumerate(model.compartments)
    }
    events = own.events if solution.warnings else np.maximum(own.events, 0, out=own.events)
    variables["events"] = ((*dims, "transition"), events.reshape(*shape, -1))
    if solution.strata:
        variables |= {name: ((dim,), values) for name, (dim, values) in solution.strata.outcomes.items()}
    return variables | {name: ((), getattr(solution, name)) for name in CURVE_OUTCOMES if model.infected}
