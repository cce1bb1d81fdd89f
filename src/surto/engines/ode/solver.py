"""Solves a system's differential equations, by the method asked for."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from surto import limits
from surto.engines.ode import solver_state, tableaus
from surto.engines.ode.problem import Problem, resolution
from surto.engines.ode.stratified_problem import StratifiedProblem, StratifiedSolution
from surto.errors import SurtoError
from surto.model.schedule import Value
from surto.model.system import System, unbounded_growth

FIXED_STEP = {"euler": tableaus.EULER, "rk2": tableaus.MIDPOINT, "rk4": tableaus.RK4}
METHODS = ("auto", *FIXED_STEP, "rkf45", "lsoda")

TOLERANCE = 1e-10

_SLICE = 2_000_000  # steps times operations between returns to Python
_CRAWL = 1e8  # steps to the end, at the present pace, past which the default gives up on its tolerance
_COARSE_STEPS = 1e6  # over the time span, when no method meets the tolerance


@dataclass(frozen=True)
class SolverOptions:
    """None leaves a control to its default."""

    method: str = "auto"
    dt: float | None = None
    tolerance: float | None = None
    dt_min: float | None = None
    dt_max: float | None = None
    halve_above: float | None = None
    double_below: float | None = None


@dataclass(frozen=True)
class Solution:
    states: np.ndarray
    """[time, compartment]"""
    events: np.ndarray
    """[time, kind]: those since the previous output time."""
    final_size: float
    peak: float
    peak_time: float
    solver: str
    """The method that finished the work."""
    steps: int
    evaluations: int
    warnings: tuple[str, ...]
    strata: StratifiedSolution | None = None
    """Of a structure, whose totals the others are."""
    staged: "Solution | None" = None
    """Of a system with stays: the same, stage by stage."""

    @property
    def finest(self) -> "Solution | StratifiedSolution":
        """By stage and by part, where there are any."""
        return self.staged.finest if self.staged else self.strata or self


def integrate(system: System, controls: SolverOptions, watch: Callable[[float], None]) -> Solution:
    if system.dwell_times:
        staged, stages = integrate(system.staged, controls, watch), system.stages

        def summed(own: Any) -> Any:
            return own and replace(own, states=stages.states(own.states), events=stages.events(own.events))

        return replace(summed(staged), strata=summed(staged.strata), staged=staged)
    problem = (StratifiedProblem if system.structure else Problem)(system, watch)
    solver, warnings = controls.method, []
    if controls.method in FIXED_STEP:
        warnings = _fixed_step(problem, controls)
    elif controls.method == "rkf45":
        warnings = _fehlberg(problem, controls)
    else:
        solver, warnings = _to_tolerance(problem, controls)
    record, out = problem.record, problem.out
    if controls.method not in FIXED_STEP and record[solver_state.NEGATIVE_SINCE] == np.inf:
        np.maximum(out, 0, out=out)  # what lies below is smaller than the error
    states, flows = (
        each.reshape(len(out), system.stratum_count, -1) for each in np.hsplit(out, [problem.compartments])
    )
    steps, evaluations = int(record[solver_state.STEPS]), int(record[solver_state.EVALUATIONS])
    events = np.concatenate([np.diff(flows, axis=0, prepend=0), problem.moved], axis=2)
    every = np.append(flows[-1].sum(axis=0), problem.moved.sum(axis=(0, 1)))
    strata = problem.by_stratum(events) if isinstance(problem, StratifiedProblem) else None
    states, events = (np.einsum("tuk->tk", each) if strata else each[:, 0] for each in (states, events))
    outcomes = (system.initial_cases + every @ system.cases, *_peak(problem, states))
    return Solution(states, events, *outcomes, solver, steps, evaluations, tuple(warnings), strata)


def check_step(system: System, dt: float) -> None:
    steps = (system.end - system.start) / dt
    if steps > limits.STEPS or dt < 1e5 * resolution(system):
        cause = f"dt = {dt:g} is too small: it takes {steps:.3g} steps"
        raise SurtoError(cause, hint=f"The limit is {limits.STEPS:,} steps, of 1e-10 of the time or more.")


def _fixed_step(problem: Problem, controls: SolverOptions) -> list[str]:
    dt = min(controls.dt or problem.system.step, problem.span)
    check_step(problem.system, dt)
    problem.record[[solver_state.RULE, solver_state.STEP]] = solver_state.FIXED, dt
    _explicit(problem, FIXED_STEP[controls.method])
    return _too_coarse(problem, f"dt = {dt:g} is too large for {controls.method}")


def _fehlberg(problem: Problem, controls: SolverOptions) -> list[str]:
    greatest = controls.dt_max or max(problem.longest_step, controls.dt_min or 0)
    least = max(controls.dt_min or min(problem.span * 1e-8, greatest), 8 * problem.resolution)
    halve_above = controls.halve_above or max(1e-8, 64 * (controls.double_below or 0))
    record = problem.record
    record[solver_state.RULE] = solver_state.HALVE_OR_DOUBLE
    record[solver_state.STEP] = min(max(controls.dt or problem.system.step, least), greatest)
    record[[solver_state.LEAST_STEP, solver_state.GREATEST_STEP]] = least, greatest
    # Doubling a step makes its error 32 times as large, so this leaves room to spare.
    record[[solver_state.TOLERANCE, solver_state.DOUBLE_BELOW]] = (
        halve_above,
        controls.double_below or halve_above / 64,
    )
    if problem.span / greatest > limits.STEPS:
        raise SurtoError(f"dt_max = {greatest:g} is too small: the limit is {limits.STEPS:,} steps")
    _explicit(problem, tableaus.FEHLBERG)
    warnings = _too_coarse(problem, "the steps are too large for rkf45")
    if forced := int(record[solver_state.FORCED]):
        warnings.append(
            f"the error was above {halve_above:g} in {forced:,} steps of the least size, {least:g}"
        )
    return warnings


def _to_tolerance(problem: Problem, controls: SolverOptions) -> tuple[str, list[str]]:
    """Dormand and Prince's method; LSODA where that is slow; short steps where both fail."""
    record, tolerance = problem.record, controls.tolerance or TOLERANCE
    record[[solver_state.RULE, solver_state.TOLERANCE, solver_state.STEP]] = (
        solver_state.SMOOTH,
        tolerance,
        problem.span * 1e-4,
    )
    record[[solver_state.LEAST_STEP, solver_state.GREATEST_STEP]] = (
        8 * problem.resolution,
        problem.longest_step,
    )
    if controls.method == "auto" and _explicit(problem, tableaus.DORMAND_PRINCE, may_give_up=True):
        return "dormand-prince", []

    from surto.engines.ode.lsoda import lsoda  # SciPy is slow to import

    is_large = problem.system.structure and problem.work.shape[1] > limits.IMPLICIT_EQUATIONS
    if is_large and controls.method == "lsoda":
        equations, most = problem.work.shape[1], limits.IMPLICIT_EQUATIONS
        cause = f"there are {equations:,} equations; the limit of lsoda is {most:,}"
        raise SurtoError(cause, hint="Use the method auto.")
    if not is_large and lsoda(problem, tolerance):
        return "lsoda", []

    # A rate that switches with the state can hold the solution on the switch, as in where(I > 100, ...)
    # with I at 100. No step is accurate there, but short ones converge to the sliding solution.
    since, least = problem.time, problem.span / _COARSE_STEPS
    record[[solver_state.LEAST_STEP, solver_state.STEP]] = least
    _explicit(problem, tableaus.DORMAND_PRINCE)
    if record[solver_state.NEGATIVE_SINCE] < np.inf:
        cause = f"the equations cannot be solved past t = {since:.6g}"
        raise SurtoError(
            cause, key=("model",), hint="Look for a rate that is huge there, or divides by zero."
        )
    note = (
        f"from t = {since:.6g} the tolerance cannot be met, probably because a rate keeps switching with "
        f"the state; the solution there is only as good as steps of {least:.3g} allow"
    )
    return "dormand-prince", [note] * bool(record[solver_state.FORCED])


def _explicit(problem: Problem, tableau: tableaus.Tableau, may_give_up: bool = False) -> bool:
    """Step to the end, or until the values blow up. False if it gave up."""
    record, work = problem.record, problem.work
    budget = max(
        30, 1000 // problem.system.stratum_count, _SLICE // (len(problem.program.steps) + work.shape[1])
    )
    slopes = np.zeros((len(tableau.c), work.shape[1]))
    method = (slopes, tableau.a, tableau.c, tableau.error, tableau.dense)
    args = (record[None], work, *method, problem.system.times)
    advance = problem.kernel(
        "runge_kutta", "advance", (*args, problem.breaks, problem.constants, problem.out, budget)
    )
    while problem.time < problem.system.end:
        before = problem.time
        reason = advance(*args, problem.breaks, problem.constants, problem.out, budget)
        if reason == solver_state.ARRIVED:
            problem.arrive()
            continue
        if reason == solver_state.GROWN:
            raise unbounded_growth(problem.time)
        if reason == solver_state.BAD_RATE:
            if record[solver_state.RULE] == solver_state.FIXED and not (work[solver_state.FAULT] >= 0).all():
                record[solver_state.NEGATIVE_SINCE] = min(
                    record[solver_state.NEGATIVE_SINCE], record[solver_state.FAULT_TIME]
                )
            if record[solver_state.NEGATIVE_SINCE] == np.inf:
                raise problem.bad_rate(record[solver_state.FAULT_TIME], work[solver_state.FAULT])
            break
        if may_give_up and (
            reason == solver_state.STIFF or (problem.time - before) * _CRAWL < budget * problem.span
        ):
            return False
        record[solver_state.STIFF_STEPS] = 0
        problem.report()
    return True


def _too_coarse(problem: Problem, cause: str) -> list[str]:
    since = problem.record[solver_state.NEGATIVE_SINCE]
    if since == np.inf:
        return []
    blown = f", and blow up after t = {problem.time:.6g}" * (problem.time < problem.system.end)
    most = np.nanmax(np.abs(problem.out[:, : problem.compartments]))
    if not blown and most > 10 * problem.system.initial.sum() and not problem.system.can_grow:
        blown = f", and blow up to {most:.2g}"
    return [f"{cause}: values go negative at t = {since:.6g}{blown}"]


def _peak(problem: Problem, states: np.ndarray) -> tuple[float, float]:
    system = problem.system
    if problem.time < system.end:
        return np.nan, np.nan
    peak, when, rising = problem.record[[solver_state.PEAK, solver_state.PEAK_TIME, solver_state.PEAK_SLOPE]]
    levels = states @ system.model.is_infected
    if levels.max() > peak * (1 + 1e-9):  # coarse steps can hide a crest between them
        peak, when = levels.max(), system.times[levels.argmax()]
    peak, when = settled_peak(system, max(peak, levels.max()), when, rising, levels[0], levels[-1])
    return float(peak), float(when)


def settled_peak(
    system: System, peak: Value, when: Value, rising: Value, first: Value, last: Value
) -> tuple[Value, Value]:
    """The peak and its time, where rounding hides them. `first` and `last` are the prevalence at each end."""
    at_once = peak <= first * (1 + 1e-9)
    # On the way to a plateau prevalence never stops rising, though its digits do.
    never = (last >= peak * (1 - 1e-8)) & (rising * (system.end - system.start) < 1e-5 * peak)
    return np.where(at_once, first, peak), np.where(at_once, system.start, np.where(never, system.end, when))
