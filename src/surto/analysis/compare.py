"""The ODE methods side by side: what each step or tolerance costs, and how far off it is."""

import time
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from surto.datasets.names import TRIAL_VALUES, dataset
from surto.engines.ode.solver import FIXED_STEP, METHODS, Solution, SolverOptions, check_step, integrate
from surto.errors import SurtoError
from surto.execution.arguments import (
    Progress,
    check_memory,
    choice,
    issue_warnings,
    progress_between,
    progress_callback,
    refuse_tables,
)
from surto.execution.ode_solution import check_controls, curve
from surto.model.system import System
from surto.results import SolverComparison
from surto.scenario.scenario import ScenarioLike, as_scenario
from surto.scenario.sweeps import plain

REFERENCE = 1e-13

_STEPS = (5, 1, 0.2, 0.04)  # of time.step
_TOLERANCES = (1e-3, 1e-5, 1e-7, 1e-9)
_TIMINGS, _TIMING_SECONDS = 5, 0.2


def compare(
    scenario: ScenarioLike,
    *,
    method: str | Sequence[str] | None = None,
    dt: float | Sequence[float] | None = None,
    tolerance: float | Sequence[float] | None = None,
    progress: Progress | None = None,
) -> SolverComparison:
    """Solve the equations by each method at several steps, and measure each against a tight solution.

    Args:
        method: one or several of `solve`'s. By default, all.
        dt: the steps of "euler", "rk2" and "rk4". By default `time.step` times 5, 1, 0.2 and 0.04.
        tolerance: those of "rkf45", "auto" and "lsoda". By default 1e-3, 1e-5, 1e-7 and 1e-9.
    """
    scenario, watch = as_scenario(scenario), progress_callback(progress)
    refuse_tables(scenario, "compare")
    system = scenario.system
    trials = list(_trials(system, method, dt, tolerance))
    check_memory(6 * system.path_bytes, "the curves", "Use a larger time.step.")
    stages = np.linspace(0, 1, len(trials) + 2)
    reference, warnings = curve(
        scenario, SolverOptions(tolerance=REFERENCE), progress_between(watch, *stages[:2])
    )
    messages, rows = [f"the tight solution: {doubt}" for doubt in warnings], []
    for k, controls in enumerate(trials, 1):
        setting = {"dt": controls.dt, "tolerance": controls.tolerance or controls.halve_above}
        try:
            solution, seconds = _timed(system, controls, progress_between(watch, *stages[k : k + 2]))
            measured, troubles = _measured(solution, reference) | {"seconds": seconds}, solution.warnings
        except SurtoError as error:  # the tight solution met none, so it is the step's doing
            measured, troubles = {}, (f"the step is too large, and the solution blows up: {error.cause}",)
        where = f"{controls.method} at tolerance {setting['tolerance'] or 0:g}"
        where = f"{controls.method} at dt = {controls.dt:g}" if controls.dt else where
        messages += [each if each.startswith("dt =") else f"{where}: {each}" for each in troubles]
        rows.append(setting | measured | {"trouble": "; ".join(troubles)})

    variables: dict[str, Any] = {"method": (("trial",), np.array([each.method for each in trials]))}
    variables |= {
        name: (("trial",), np.array([row.get(name) for row in rows], float)) for name in TRIAL_VALUES
    }
    variables["warning"] = (("trial",), np.array([row["trouble"] for row in rows]))
    record = {"method": "auto", "tolerance": REFERENCE} | issue_warnings(messages)
    return SolverComparison(
        dataset(scenario, variables, {"trial": np.arange(1, len(rows) + 1)}, kind="solvers", **record)
    )


def _trials(system: System, methods: object, steps: object, tolerances: object) -> Iterator[SolverOptions]:
    every = [*FIXED_STEP, "rkf45", "auto", "lsoda"]
    chosen = [choice("method", each, METHODS) for each in _listed("method", methods, every)]
    for name, given, takers in (("dt", steps, FIXED_STEP), ("tolerance", tolerances, every[3:])):
        if given is not None and not set(chosen) & set(takers):
            raise SurtoError(f"none of the methods takes a {name}", hint=f"It is for {', '.join(takers)}.")
    step = min(system.step, (system.end - system.start) / 10)
    for method in chosen:
        if method in FIXED_STEP:
            for dt in _listed("dt", steps, [float(f"{step * factor:.12g}") for factor in _STEPS]):
                yield check_controls(method, {"dt": dt})
                check_step(system, dt)
        else:
            for tolerance in _listed("tolerance", tolerances, _TOLERANCES):
                checked = check_controls("auto", {"tolerance": tolerance}).tolerance
                yield SolverOptions(method, **{"halve_above" if method == "rkf45" else "tolerance": checked})


def _listed(name: str, given: object, default: Sequence[Any]) -> Sequence[Any]:
    values = default if given is None else plain(given)
    if values == []:
        raise SurtoError(f"{name} is an empty list")
    return values if given is None or isinstance(values, list) else [values]


def _timed(system: System, controls: SolverOptions, watch: Progress) -> tuple[Solution, float]:
    """The least of a few times. The first, which may compile or import, is never the only one."""
    times: list[float] = []
    while len(times) < 2 or (len(times) < _TIMINGS and sum(times[1:]) < _TIMING_SECONDS):
        began = time.perf_counter()
        solution = integrate(system, controls, lambda share: watch(min(1, (len(times) + share) / 2)))
        times.append(time.perf_counter() - began)
    return solution, min(times)


def _measured(solution: Solution, reference: Solution) -> dict[str, float]:
    """Both are shares of the greatest population: the largest error of a compartment, and of their sum."""
    people = reference.states.sum(axis=1).max() or 1.0
    with np.errstate(all="ignore"):
        gaps = solution.states - reference.states
        error, drift = np.abs(gaps).max(), np.abs(gaps.sum(axis=1)).max()
    counts = {"steps": solution.steps, "evaluations": solution.evaluations}
    return counts | {"error": error / people, "drift": drift / people}
