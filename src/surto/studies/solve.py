"""The deterministic curve."""

import json
import os
import warnings
from typing import Any

import numpy as np

from surto.engines.ode.layout import DEEPEST
from surto.engines.ode.solver import FIXED_STEP, METHODS, Controls, Solution, integrate
from surto.errors import SurtoError, SurtoWarning
from surto.model.reproduction import reproduction_numbers
from surto.model.system import System
from surto.results.names import dataset
from surto.results.result import Result
from surto.scenario.files import as_scenario
from surto.scenario.scenario import Scenario
from surto.studies.arguments import Progress, check_memory, choice, positive, watcher

_TAKEN_BY = {
    "dt": (*FIXED_STEP, "rkf45"),
    "tolerance": ("auto", "lsoda"),
    **dict.fromkeys(("dt_min", "dt_max", "halve_above", "double_below"), ("rkf45",)),
}
_FINEST_ERROR = 1e-14


def solve(
    scenario: Scenario | str | os.PathLike[str],
    *,
    method: str = "auto",
    dt: float | None = None,
    tolerance: float | None = None,
    dt_min: float | None = None,
    dt_max: float | None = None,
    halve_above: float | None = None,
    double_below: float | None = None,
    progress: Progress | None = None,
) -> Result:
    """Solve the scenario's differential equations.

    Args:
        method: "auto" (adaptive; LSODA where it is stiff), "euler", "rk2", "rk4", "rkf45" or "lsoda".
        dt: the step of "euler", "rk2" and "rk4", and the first step of "rkf45". By default, `time.step`.
        tolerance: the relative error of a step of "auto" or "lsoda". By default, 1e-10.
        dt_min, dt_max: the least and greatest step of "rkf45".
        halve_above, double_below: the relative errors at which "rkf45" halves and doubles its step.
        progress: called now and then with the share of the work that is done; it may raise, to stop it.
    """
    scenario = as_scenario(scenario)
    given = {
        "dt": dt,
        "tolerance": tolerance,
        "dt_min": dt_min,
        "dt_max": dt_max,
        "halve_above": halve_above,
        "double_below": double_below,
    }
    controls = _controls(choice("method", method, METHODS), given)
    system = scenario._system
    needed = 3 * 8 * len(system.times) * sum(system.change.shape)
    check_memory(needed, "the curve", "Use a larger time.step.")
    with scenario._locating():
        solution = integrate(system, Controls(method, **controls), watcher(progress))
    variables = _variables(system, solution)
    messages = [*solution.warnings, *_lost_waves(system, solution, variables)]
    for message in messages:
        warnings.warn(message, SurtoWarning, stacklevel=2)
    record = {"solver": solution.solver, "steps": solution.steps, "evaluations": solution.evaluations}
    record |= controls | {"warnings": json.dumps(messages)}
    return Result(dataset(scenario, variables, kind="curve", method=method, **record))


def _controls(method: str, given: dict[str, Any]) -> dict[str, float]:
    controls = {name: positive(name, value) for name, value in given.items() if value is not None}
    for name, value in controls.items():
        if method not in _TAKEN_BY[name]:
            hint = f"It is for the method {' or '.join(_TAKEN_BY[name])}."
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
    return controls


def _lost_waves(system: System, solution: Solution, variables: dict[str, Any]) -> list[str]:
    if "Rt" not in variables or solution.warnings:
        return []
    levels = solution.states @ system.model._is_infected
    lost = np.maximum.accumulate((levels < 1e3 * DEEPEST) & (np.maximum.accumulate(levels) > 0))
    if not (lost & (variables["Rt"][1] > 1)).any():
        return []
    when = system.times[lost.argmax()]
    return [
        f"prevalence is below {1e3 * DEEPEST:g} at t = {when:.6g}, too little to follow into a later wave"
    ]


def _variables(system: System, solution: Solution) -> dict[str, Any]:
    model, states = system.model, solution.states
    variables: dict[str, Any] = {
        name: (("time",), states[:, i].copy()) for i, name in enumerate(model.compartments)
    }
    events = solution.events
    variables["events"] = (("time", "transition"), events if solution.warnings else np.maximum(events, 0))
    if model.infected:
        variables["Rt"] = (("time",), reproduction_numbers(system, system.times, states))
        variables |= {
            "final_size": ((), solution.final_size),
            "peak": ((), solution.peak),
            "peak_time": ((), solution.peak_time),
        }
    return variables
