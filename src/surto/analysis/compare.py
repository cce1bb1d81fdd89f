"""The public call `compare`, which measures the error and the cost of each ODE method.

A trial is one method at one step size or tolerance.
"""

import time
from collections.abc import Iterator, Sequence
from typing import TypeVar

import numpy as np

from surto.datasets.names import TRIAL_VALUES, dataset
from surto.engines import registry
from surto.engines.ode.solver import FIXED_STEP, METHODS, Solution, SolverOptions, check_step, integrate
from surto.errors import SurtoError
from surto.execution.arguments import (
    Progress,
    check_memory,
    choice,
    issue_warnings,
    progress_between,
    progress_callback,
)
from surto.execution.ode_solution import checked_solver_options, solve_with_warnings
from surto.locale import N_, Message
from surto.model.system import System
from surto.results import SolverComparison
from surto.scenario.scenario import ScenarioLike, as_scenario
from surto.scenario.sweeps import plain

T = TypeVar("T")

_ADAPTIVE = ("rkf45", "auto", "lsoda")
_REFERENCE_TOLERANCE = 1e-13
_STEP_FACTORS = (5, 1, 0.2, 0.04)  # The default steps are these multiples of time.step.
_TOLERANCES = (1e-3, 1e-5, 1e-7, 1e-9)
_MAX_TIMINGS, _TIMING_SECONDS = 5, 0.2


def compare(
    scenario: ScenarioLike,
    *,
    method: str | Sequence[str] | None = None,
    dt: float | Sequence[float] | None = None,
    tolerance: float | Sequence[float] | None = None,
    progress: Progress | None = None,
) -> SolverComparison:
    """Solve the ODEs by each method at several steps or tolerances, and measure the error and the cost.

    Errors are measured against a reference solution, by the method "auto" at a tolerance of 1e-13.

    Args:
        scenario: A `Scenario`, the path of a scenario file, or the name of an example.
        method: One or several of the methods of `solve`. By default, all of them.
        dt: One or several steps for "euler", "rk2" and "rk4". By default they are 5, 1, 0.2 and 0.04 times
            `time.step`, or times a tenth of the time span if that is shorter.
        tolerance: One or several tolerances for "rkf45", "auto" and "lsoda". By default they are 1e-3, 1e-5,
            1e-7 and 1e-9. "rkf45" takes a tolerance as its `halve_above`.
        progress: A function that is called now and then with the fraction of the work that is done. It may
            raise an exception to stop the work.

    Returns:
        A row for each trial, with its error, the drift of the total population, the numbers of steps and of
        rate evaluations, and the seconds that it took. A trial that blows up gets a warning, not an error.

    Raises:
        SurtoError: If the scenario or an option is invalid, if none of the methods takes an option that was
            given, or if the scenario has a [space] or a [network].

    Examples:
        >>> trials = surto.compare("influenza", method=["euler", "rk4"], dt=1).to_pandas()
        >>> trials.sort_values("error")["method"].tolist()
        ['rk4', 'euler']
    """
    scenario, progress = as_scenario(scenario), progress_callback(progress)
    registry.COMPARE.refuse_tables(scenario)
    system = scenario.system
    trials = list(_trials(system, method, dt, tolerance))
    check_memory(6 * system.path_bytes, N_("the curves"), N_("Use a larger time.step."))
    stages = np.linspace(0, 1, len(trials) + 2)
    reference, warnings = solve_with_warnings(
        scenario, SolverOptions(tolerance=_REFERENCE_TOLERANCE), progress_between(progress, *stages[:2])
    )
    messages = [N_("the tight solution: {warning}", warning=warning) for warning in warnings]
    rows, warning_texts = [], []
    for k, options in enumerate(trials, 1):
        row = {"dt": options.dt, "tolerance": options.tolerance or options.halve_above}
        try:
            solution, seconds = _timed_solve(system, options, progress_between(progress, *stages[k : k + 2]))
            row |= _error_and_cost(solution, reference) | {"seconds": seconds}
            warnings = list(solution.warnings)
        except SurtoError as error:  # The reference solution met no error, so the step is to blame.
            warnings = [N_("the step is too large, and the solution blows up: {cause}", cause=error.cause)]
        messages += [_naming_trial(options, warning) for warning in warnings]
        rows.append(row)
        warning_texts.append("; ".join(warnings))

    columns = {
        "method": np.array([options.method for options in trials]),
        **{name: np.array([row.get(name) for row in rows], float) for name in TRIAL_VALUES},
        "warning": np.array(warning_texts),
    }
    variables = {name: (("trial",), column) for name, column in columns.items()}
    coords = {"trial": np.arange(1, len(rows) + 1)}
    attrs = {"method": "auto", "tolerance": _REFERENCE_TOLERANCE} | issue_warnings(messages)
    return SolverComparison(dataset(scenario, variables, coords, kind="solvers", **attrs))


def _trials(system: System, methods: object, steps: object, tolerances: object) -> Iterator[SolverOptions]:
    """Check the arguments of `compare`, and yield the options of each method at each step or tolerance.

    `methods`, `steps` and `tolerances` are the user's `method`, `dt` and `tolerance`. Default steps are
    rounded to 12 digits, to remove floating-point noise. Every tolerance is checked as one of "auto" would
    be, and "rkf45" takes it as its `halve_above`.
    """
    chosen = [choice("method", x, METHODS) for x in _as_list("method", methods, [*FIXED_STEP, *_ADAPTIVE])]
    for name, values, takers in (("dt", steps, FIXED_STEP), ("tolerance", tolerances, _ADAPTIVE)):
        if values is not None and not set(chosen) & set(takers):
            hint = N_("It is for {methods}.", methods=", ".join(takers))
            raise SurtoError(N_("none of the methods takes a {name}", name=name), hint=hint)
    step = min(system.step, (system.end - system.start) / 10)
    for method in chosen:
        if method in FIXED_STEP:
            for dt in _as_list("dt", steps, [float(f"{step * factor:.12g}") for factor in _STEP_FACTORS]):
                yield checked_solver_options(method, dt=dt)
                check_step(system, dt)
        else:
            for tolerance in _as_list("tolerance", tolerances, _TOLERANCES):
                checked = checked_solver_options("auto", tolerance=tolerance).tolerance
                yield SolverOptions(method, **{"halve_above" if method == "rkf45" else "tolerance": checked})


def _as_list(name: str, argument: object, default: Sequence[T]) -> Sequence[T]:
    """Return the values of an argument that may be one value, several, or None for the default.

    The caller must still check each value.
    """
    values = list(default) if argument is None else plain(argument)
    if values == []:
        raise SurtoError(N_("{name} is an empty list", name=name))
    return values if isinstance(values, list) else [values]


def _timed_solve(system: System, options: SolverOptions, progress: Progress) -> tuple[Solution, float]:
    """Solve the ODEs a few times, and return the solution and the shortest time in seconds.

    There are always at least two timings, because the first may include compiling or importing. Those two
    fill the progress. More follow, up to `_MAX_TIMINGS`, until all but the first have taken
    `_TIMING_SECONDS`.
    """
    seconds: list[float] = []
    while len(seconds) < 2 or (len(seconds) < _MAX_TIMINGS and sum(seconds[1:]) < _TIMING_SECONDS):
        began = time.perf_counter()
        solution = integrate(system, options, lambda share: progress(min(1, (len(seconds) + share) / 2)))
        seconds.append(time.perf_counter() - began)
    return solution, min(seconds)


def _error_and_cost(solution: Solution, reference: Solution) -> dict[str, float]:
    """Return a solution's numbers of steps and evaluations, its error and its drift.

    The error is the largest of any compartment at any output time, and the drift is the largest error of the
    compartments' sum. Both are fractions of the reference solution's greatest population.
    """
    people = reference.states.sum(axis=1).max() or 1.0
    with np.errstate(all="ignore"):
        errors = solution.states - reference.states
        error, drift = np.abs(errors).max(), np.abs(errors.sum(axis=1)).max()
    cost = {"steps": solution.steps, "evaluations": solution.evaluations}
    return cost | {"error": error / people, "drift": drift / people}


def _naming_trial(options: SolverOptions, warning: Message) -> Message:
    """Put a trial's method and its step or tolerance before a warning.

    A warning that begins "dt =" names them already, and is unchanged.
    """
    if warning.startswith("dt ="):
        return warning
    value = f"{options.dt or options.tolerance or options.halve_above or 0:g}"
    if options.dt:
        return N_("{method} at dt = {dt}: {warning}", method=options.method, dt=value, warning=warning)
    return N_("{method} at tolerance {value}: {warning}", method=options.method, value=value, warning=warning)
