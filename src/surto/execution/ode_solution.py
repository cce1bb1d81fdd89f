"""Solves a scenario's ODEs, checks whether the solution can be trusted, and builds its dataset."""

from functools import reduce

import numpy as np
import xarray as xr

from surto.datasets import transmission
from surto.datasets.names import BASELINE_PREVALENCE, ODE_OUTCOMES, trajectory_dataset
from surto.engines.ode.solver import FIXED_STEP, METHODS, Solution, SolverOptions, integrate
from surto.engines.ode.solver_state import INFECTED_FLOOR
from surto.errors import SurtoError
from surto.execution import averted as averting
from surto.execution import unfinished
from surto.execution.accumulators import Variables
from surto.execution.arguments import Progress, check_memory, choice, positive, progress_between
from surto.locale import N_, Message
from surto.locale.attributes import message_attributes
from surto.model.expression import operations
from surto.model.reproduction import has_rt_series, reproduction_numbers
from surto.model.stages import staged_system
from surto.model.system import System
from surto.scenario.resolved import ResolvedScenario

METHODS_BY_CONTROL = {
    "dt": (*FIXED_STEP, "rkf45"),
    "tolerance": ("auto", "lsoda"),
    **dict.fromkeys(("dt_min", "dt_max", "halve_above", "double_below"), ("rkf45",)),
}
"""The methods that take each control of the step size."""

_ORDERED_CONTROLS = (
    ("dt_min", "dt_max"),
    ("dt_min", "dt"),
    ("dt", "dt_max"),
    ("double_below", "halve_above"),
)
_MIN_TOLERANCE = 1e-14


def ode_dataset(
    scenario: ResolvedScenario, options: SolverOptions, averted: bool, progress: Progress
) -> xr.Dataset:
    """Solve the ODEs and return the dataset of `solve`. Its warnings are recorded, but not issued.

    With `averted`, the scenario is solved without its interventions too, if it has any.
    """
    system, baseline = scenario.system, averting.baseline(scenario, averted)
    check_memory(3 * system.path_bytes, N_("the curve"), N_("Use a larger time.step."))
    first_stage = progress_between(progress, 0, 0.5) if baseline else progress
    solution, messages = solve_with_warnings(scenario, options, first_stage)
    variables = solution_variables(system, solution) | derived_series(system, solution, has_rt_series(system))
    attrs = {"solver": solution.solver, "steps": solution.steps, "evaluations": solution.evaluations}
    messages += transmission.r0_warnings(scenario) + drift_warnings(system)
    if scenario.model.infected:
        so_far = unfinished.of_solution(system, solution)
        messages += unfinished.solution_warning(so_far, system)
        attrs["so_far"] = " ".join(so_far.outcomes())
    if baseline:
        without, warnings = solve_with_warnings(baseline, options, progress_between(progress, 0.5, 1))
        messages += [N_("doing nothing: {warning}", warning=x) for x in warnings if x not in messages]
        variables[BASELINE_PREVALENCE] = (("time",), without.states @ baseline.model.is_infected)
        attrs |= averting.attributes(
            xr.Variable((), solution.final_size), xr.Variable((), without.final_size)
        )
    attrs |= solver_attributes(options) | message_attributes("warnings", messages)
    return trajectory_dataset(scenario, variables, kind="curve", method=options.method, **attrs)


def solve_with_warnings(
    scenario: ResolvedScenario, options: SolverOptions, progress: Progress
) -> tuple[Solution, list[Message]]:
    """Return the ODE solution, and any warnings about the scenario or the solution's accuracy."""
    system = scenario.system
    with scenario.locating():
        solution = integrate(system, options, progress)
    warnings = [*system.warnings, *well_mixed_warnings(system), *solution.warnings]
    return solution, warnings + _underflow_warnings(system, solution) + _equality_warnings(system)


def solution_variables(system: System, solution: Solution) -> Variables:
    """Return a solution's compartments [time, *strata], events [time, *strata, transition] and outcomes.

    Negative counts of events are set to 0 in place, unless the solver warned that it was inaccurate.
    """
    model, structure, detailed = system.model, system.structure, solution.strata or solution
    dims = ("time", *(structure.dims if structure else ()))
    shape = (len(system.times), *(structure.shape if structure else ()))
    variables: Variables = {
        name: (dims, detailed.states[..., i].reshape(shape).copy())
        for i, name in enumerate(model.compartments)
    }
    events = detailed.events if solution.warnings else np.maximum(detailed.events, 0, out=detailed.events)
    variables["events"] = ((*dims, "transition"), events.reshape(*shape, -1))
    if solution.strata:
        variables |= {name: ((dim,), values) for name, (dim, values) in solution.strata.outcomes.items()}
    return variables | {name: ((), getattr(solution, name)) for name in ODE_OUTCOMES if model.infected}


def derived_series(system: System, solution: Solution, with_rt: bool) -> Variables:
    """Return the scenario's outputs over time, and the effective reproduction number Rt if it is wanted."""
    series = system.series(list(solution.states.T)) | ({"Rt": _rt(system, solution)} if with_rt else {})
    return {name: (("time",), values) for name, values in series.items()}


def checked_solver_options(method: str, **arguments: object) -> SolverOptions:
    """Check the user's method and controls of the step size. A control that is None keeps its default."""
    choice("method", method, METHODS)
    controls = {name: positive(name, value) for name, value in arguments.items() if value is not None}
    quoted = {name: f"{value:g}" for name, value in controls.items()}
    for name, value in controls.items():
        if method not in METHODS_BY_CONTROL[name]:
            methods = reduce(
                lambda x, y: N_("{first} or {second}", first=x, second=y), METHODS_BY_CONTROL[name]
            )
            cause = N_("the method '{method}' takes no {name}", method=method, name=name)
            raise SurtoError(cause, hint=N_("It is for the method {method}.", method=methods))
        if name in ("tolerance", "halve_above") and not _MIN_TOLERANCE <= value < 1:
            fields = {"name": name, "least": _MIN_TOLERANCE, "value": quoted[name]}
            raise SurtoError(
                N_("{name} is a relative error, from {least:g} to below 1, not {value}", **fields)
            )
    for low, high in _ORDERED_CONTROLS:
        if controls.get(low, 0) > controls.get(high, np.inf):
            fields = {"low": low, "low_value": quoted[low], "high": high, "high_value": quoted[high]}
            raise SurtoError(N_("{low} ({low_value}) cannot be above {high} ({high_value})", **fields))
    return SolverOptions(method, **controls)


def solver_attributes(options: SolverOptions) -> dict[str, float]:
    """Return the controls that the user set, for a dataset's attributes."""
    return {
        name: value
        for name, value in vars(options).items()
        if name in METHODS_BY_CONTROL and value is not None
    }


def well_mixed_warnings(system: System) -> list[Message]:
    """Return warnings of what the ODEs ignore in a scenario of individuals.

    The first says that they ignore the [space] or the [network]. The others name each dwell time whose gamma
    shape they replace by a whole number of stages.
    """
    if not system.individuals:
        return []
    table, names = system.individuals.table, system.model.compartments
    warnings = [
        N_("the equations mix everybody evenly, and only simulate follows the [{table}]", table=table)
    ]
    for dwell in system.dwell_times:
        if dwell.stages != dwell.shape:
            fields = {"name": names[dwell.compartment], "shape": dwell.stages}
            warnings.append(N_("the equations give the dwell time in {name} the shape {shape}", **fields))
    return warnings


def drift_warnings(system: System) -> list[Message]:
    """Return the warning that the ODE solution leaves out any drift."""
    warning = N_("the ODE solution holds each parameter at its median; simulate and fit follow the [drift]")
    return [warning] if system.drift else []


def _underflow_warnings(system: System, solution: Solution) -> list[Message]:
    """Warn if prevalence falls too low for the solver to follow, and Rt is above 1 then or later.

    The solution may then miss a later wave. A solution that already has a warning gets no other here.

    Too low is under 1,000 times `INFECTED_FLOOR`, the solver's error floor for the infected. `is_lost[time]`
    is true from the first such time after there was any infection. If interventions move people, prevalence
    must also have been seen between 0 and 1e-100, which tells a decay from the removal of all the infected.
    """
    prevalence, floor = solution.states @ system.model.roles.carries, 1e3 * INFECTED_FLOOR
    is_lost = np.maximum.accumulate((prevalence < floor) & (np.maximum.accumulate(prevalence) > 0))
    if system.schedule.moves:  # A move may remove all the infected, so look for a gradual decay as well.
        is_lost &= np.maximum.accumulate((prevalence > 0) & (prevalence < 1e-100))
    may_miss_a_wave = not solution.warnings and is_lost.any() and has_rt_series(system)
    if not may_miss_a_wave or not (is_lost & (_rt(system, solution) > 1)).any():
        return []
    fields = {"floor": floor, "t": system.times[is_lost.argmax()]}
    return [
        N_("prevalence is below {floor:g} at t = {t:.6g}, too little to follow into a later wave", **fields)
    ]


def _equality_warnings(system: System) -> list[Message]:
    """Warn of each trigger whose condition uses `==`, which a continuous solution may never meet."""
    return [
        N_(
            "'{name}' waits for an equality, which a curve passes in no time or never meets; use >= or <",
            name=move.name,
        )
        for move in system.schedule.triggers
        if move.when is not None and "==" in operations(move.when)
    ]


def _rt(system: System, solution: Solution) -> np.ndarray:
    """Return the effective reproduction number at each output time."""
    return reproduction_numbers(staged_system(system), system.times, solution.finest.states)
