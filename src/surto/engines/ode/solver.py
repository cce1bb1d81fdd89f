"""Solves one system's ODEs by the chosen method, and derives the outcomes from the solution."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np

from surto import limits
from surto.engines.ode import runge_kutta, tableaus
from surto.engines.ode import solver_state as at
from surto.engines.ode.problem import Problem, resolution
from surto.engines.ode.stratified_problem import StratifiedProblem, StratifiedSolution
from surto.engines.ode.tangents import Tangents
from surto.errors import SurtoError
from surto.locale import N_, Message
from surto.model.schedule import Value
from surto.model.stages import staged_system, stages_of
from surto.model.system import System, unbounded_growth

FIXED_STEP = {"euler": tableaus.EULER, "rk2": tableaus.MIDPOINT, "rk4": tableaus.RK4}
METHODS = ("auto", *FIXED_STEP, "rkf45", "lsoda")

TOLERANCE = 1e-10
"""The default relative tolerance of the methods "auto" and "lsoda"."""

_WORK_PER_CALL = 2_000_000  # The kernel's steps times its operations, between returns to Python.
_MAX_STEPS_AHEAD = 1e8  # Dormand-Prince hands over if the time span would take more steps at its pace.
_MAX_GROWING_STEPS = 1e6
_COARSE_STEPS = 1e6  # If no method meets the tolerance, the minimum step is the time span over this.

_SolutionT = TypeVar("_SolutionT", "Solution", StratifiedSolution)


@dataclass(frozen=True)
class SolverOptions:
    """The method and its step controls, as `surto.solve` documents them. None stands for the default."""

    method: str = "auto"
    dt: float | None = None
    tolerance: float | None = None
    dt_min: float | None = None
    dt_max: float | None = None
    halve_above: float | None = None
    double_below: float | None = None


@dataclass(frozen=True)
class Solution:
    """The solution at the output times, with its outcomes and a record of the solver's work."""

    states: np.ndarray
    """[time, compartment]"""
    events: np.ndarray
    """[time, kind]: the flow of each transition, and then of each move, since the previous output time."""
    final_size: float
    peak: float
    peak_time: float
    solver: str
    """The method that finished the work."""
    steps: int
    evaluations: int
    warnings: tuple[Message, ...]
    strata: StratifiedSolution | None = None
    """The solution in each stratum, if the system has strata. The other fields are then totals."""
    staged: "Solution | None" = None
    """The same solution with each stage as a compartment, if the system has dwell times."""
    tangents: np.ndarray | None = None
    """[key, time, equation]: the forward sensitivities of the counts, and then of the cumulative flows."""

    @property
    def finest(self) -> "Solution | StratifiedSolution":
        """The most detailed form of the solution: by stage and by stratum, where the system has those."""
        return self.staged.finest if self.staged else self.strata or self


def integrate(
    system: System,
    options: SolverOptions,
    progress: Callable[[float], None],
    tangents: Tangents | None = None,
) -> Solution:
    """Solve the system's ODEs over its time span.

    `progress` is called now and then with the fraction that is done, and may raise to stop the work. With
    `tangents`, the forward sensitivities are integrated too; the system must then have no moves and no dwell
    times.

    Raises:
        SurtoError: If a rate is impossible, the population grows without bound, or a limit is passed.
    """
    if system.dwell_times:
        staged = integrate(staged_system(system), options, progress)
        strata = staged.strata and _sum_stages(system, staged.strata)
        return replace(_sum_stages(system, staged), strata=strata, staged=staged)
    problem = problem_for(system, progress, tangents)
    if options.method in FIXED_STEP:
        solver, warnings = options.method, _solve_fixed_step(problem, options)
    elif options.method == "rkf45":
        solver, warnings = options.method, _solve_fehlberg(problem, options)
    else:
        solver, warnings = _solve_adaptive(problem, options)
    record, out = problem.record, problem.out[:, : problem.size]
    if options.method not in FIXED_STEP and record[at.NEGATIVE_SINCE] == np.inf:
        np.maximum(out, 0, out=out)  # Any negative value is smaller than the error.
    shape = (len(out), system.stratum_count, -1)
    states, flows = (columns.reshape(shape) for columns in np.hsplit(out, [problem.compartments]))
    steps, evaluations = int(record[at.STEPS]), int(record[at.EVALUATIONS])
    events = np.concatenate([np.diff(flows, axis=0, prepend=0), problem.moved], axis=2)
    total_events = np.append(flows[-1].sum(axis=0), problem.moved.sum(axis=(0, 1)))
    strata = problem.solution(events) if isinstance(problem, StratifiedProblem) else None
    states, events = (np.einsum("tsk->tk", array) if strata else array[:, 0] for array in (states, events))
    outcomes = (system.initial_cases + total_events @ system.cases, *_peak(problem, states))
    by_key = problem.out.reshape(len(out), -1, problem.size).swapaxes(0, 1)[1:] if tangents else None
    return Solution(
        states, events, *outcomes, solver, steps, evaluations, tuple(warnings), strata, None, by_key
    )


def problem_for(
    system: System, progress: Callable[[float], None], tangents: Tangents | None = None
) -> Problem:
    """Return the initial value problem of a system that has no dwell times."""
    return (StratifiedProblem if system.structure else Problem)(system, progress, tangents)


def _sum_stages(system: System, staged: _SolutionT) -> _SolutionT:
    """Return a solution of `staged_system(system)` in terms of the system's own compartments and events.

    The staged system has a series of compartments for each dwell time, and those are summed.
    """
    stages = stages_of(system)
    return replace(staged, states=stages.states(staged.states), events=stages.events(staged.events))


def check_step(system: System, dt: float) -> None:
    """Raise an error if a fixed step is so short that it takes too many steps, or is lost in rounding.

    The step must be at least 1e5 times the resolution of floating point at the system's times.
    """
    steps = (system.end - system.start) / dt
    if steps > limits.STEPS or dt < 1e5 * resolution(system):
        cause = N_("dt = {dt} is too small: it takes {steps:.3g} steps", dt=f"{dt:g}", steps=steps)
        hint = N_("The limit is {limit:,} steps, of 1e-10 of the time or more.", limit=limits.STEPS)
        raise SurtoError(cause, hint=hint)


def _solve_fixed_step(problem: Problem, options: SolverOptions) -> list[Message]:
    """Solve by one of the `FIXED_STEP` methods, and return any warnings."""
    dt = min(options.dt or problem.system.step, problem.span)
    check_step(problem.system, dt)
    problem.record[[at.RULE, at.STEP]] = at.FIXED, dt
    _run_explicit(problem, FIXED_STEP[options.method])
    cause = N_("dt = {dt} is too large for {method}", dt=f"{dt:g}", method=options.method)
    return _negative_warning(problem, cause)


def _solve_fehlberg(problem: Problem, options: SolverOptions) -> list[Message]:
    """Solve by Runge-Kutta-Fehlberg 4(5), halving and doubling the step, and return any warnings.

    Doubling a step makes its error 32 times as large, so the default thresholds lie a factor of 64 apart.

    An option that is not given has a default that keeps clear of those that are. The step is halved above an
    error of 1e-8, and is no shorter than 1e-8 of the time span. It is never below 8 times the resolution of
    time, so that rounding cannot swallow it.
    """
    max_step = options.dt_max or max(problem.longest_step, options.dt_min or 0)
    min_step = max(options.dt_min or min(problem.span * 1e-8, max_step), 8 * problem.resolution)
    halve_above = options.halve_above or max(1e-8, 64 * (options.double_below or 0))
    record = problem.record
    record[[at.RULE, at.MIN_STEP, at.MAX_STEP]] = at.HALVE_OR_DOUBLE, min_step, max_step
    record[at.STEP] = min(max(options.dt or problem.system.step, min_step), max_step)
    record[[at.TOLERANCE, at.DOUBLE_BELOW]] = halve_above, options.double_below or halve_above / 64
    if problem.span / max_step > limits.STEPS:
        cause = N_(
            "dt_max = {dt} is too small: the limit is {limit:,} steps", dt=f"{max_step:g}", limit=limits.STEPS
        )
        raise SurtoError(cause)
    _run_explicit(problem, tableaus.FEHLBERG)
    warnings = _negative_warning(problem, N_("the steps are too large for rkf45"))
    if not record[at.FORCED_STEPS]:
        return warnings
    forced = N_(
        "the error was above {tolerance} in {count:,} steps of the least size, {dt}",
        tolerance=f"{halve_above:g}",
        count=int(record[at.FORCED_STEPS]),
        dt=f"{min_step:g}",
    )
    return [*warnings, forced]


def _solve_adaptive(problem: Problem, options: SolverOptions) -> tuple[str, list[Message]]:
    """Solve to a tolerance, and return the name of the method that finished, with any warnings.

    "auto" starts with Dormand-Prince, and hands over to LSODA if the problem is stiff or progress is slow. If
    LSODA fails too, Dormand-Prince finishes with a minimum step, and accepts the errors. That serves a rate
    which switches with the state and holds the solution on the switch, as where(I > 100, ...) can hold I at
    100. No step is accurate there, but short ones converge to the sliding solution.

    A system with strata skips LSODA if it has more than `limits.IMPLICIT_EQUATIONS` equations. The first step
    that is tried is 1e-4 of the time span.
    """
    record, tolerance = problem.record, options.tolerance or TOLERANCE
    record[[at.RULE, at.TOLERANCE, at.STEP]] = at.CONTINUOUS, tolerance, problem.span * 1e-4
    record[[at.MIN_STEP, at.MAX_STEP]] = 8 * problem.resolution, problem.longest_step
    if options.method == "auto" and _run_explicit(problem, tableaus.DORMAND_PRINCE, may_give_up=True):
        _refuse_negative(problem, record[at.NEGATIVE_SINCE])
        return "dormand-prince", []

    from surto.engines.ode.lsoda import lsoda  # SciPy is slow to import.

    size, limit = problem.work.shape[1], limits.IMPLICIT_EQUATIONS
    is_large = problem.system.structure and size > limit
    if is_large and options.method == "lsoda":
        cause = N_("there are {count:,} equations; the limit of lsoda is {limit:,}", count=size, limit=limit)
        raise SurtoError(cause, hint=N_("Use the method auto."))
    if not is_large and lsoda(problem, tolerance):
        return "lsoda", []

    since, min_step = problem.time, problem.span / _COARSE_STEPS
    record[[at.MIN_STEP, at.STEP]] = min_step
    _run_explicit(problem, tableaus.DORMAND_PRINCE)
    _refuse_negative(problem, since)
    warning = N_(
        "from t = {t:.6g} the tolerance cannot be met, probably because a rate keeps switching with "
        "the state; the solution there is only as good as steps of {dt:.3g} allow",
        t=since,
        dt=min_step,
    )
    return "dormand-prince", [warning] if record[at.FORCED_STEPS] else []


def _refuse_negative(problem: Problem, since: float) -> None:
    """Raise an error if an adaptive method left a count clearly negative, as even its shortest step can."""
    if problem.record[at.NEGATIVE_SINCE] < np.inf:
        cause = N_("the equations cannot be solved past t = {t:.6g}", t=since)
        hint = N_("Look for a rate that is huge there, or divides by zero.")
        raise SurtoError(cause, key=("model",), hint=hint)


def _run_explicit(problem: Problem, tableau: tableaus.Tableau, may_give_up: bool = False) -> bool:
    """Run the Runge-Kutta kernel to the end of the time span, or until the values blow up.

    With `may_give_up`, stop early and return False if the problem is stiff or progress is too slow. An
    impossible rate is the model's fault, and raises an error, unless the method had already gone negative.

    Otherwise the result is True, even after a blow-up. The kernel returns after every `budget` steps, which
    is a roughly fixed amount of work, so that progress can be reported and the pace checked. It also returns
    at the end of each piece of the schedule and at triggers, where `arrive` applies the interventions.
    """
    record, work = problem.record, problem.work
    operations = len(problem.program.steps) + work.shape[1]
    budget = max(30, 1000 // problem.system.stratum_count, _WORK_PER_CALL // operations)
    stages = np.zeros((len(tableau.c), work.shape[1]))
    method = (stages, tableau.a, tableau.c, tableau.error, tableau.dense)
    args = (record[None], work, *method, problem.system.times)
    advance = runge_kutta.advance.for_model(problem.program)
    while problem.time < problem.system.end:
        before = problem.time
        reason = advance(*args, problem.breaks, problem.equations, problem.out, budget)
        if reason == at.ARRIVED:
            problem.arrive()
            continue
        if reason == at.UNBOUNDED:
            raise unbounded_growth(problem.time)
        if reason == at.BAD_RATE:
            if record[at.RULE] == at.FIXED and not (work[at.FAULT] >= 0).all():
                record[at.NEGATIVE_SINCE] = min(record[at.NEGATIVE_SINCE], record[at.FAULT_TIME])
            if record[at.NEGATIVE_SINCE] == np.inf:
                raise problem.bad_rate(record[at.FAULT_TIME], work[at.FAULT])
            break
        if may_give_up and (reason == at.STIFF or _is_too_slow(problem, before, budget)):
            return False
        record[at.STIFF_STEPS] = 0
        problem.report_progress()
    return True


def _is_too_slow(problem: Problem, before: float, steps: int) -> bool:
    """Return whether the steps since the time `before` were too short for the rest of the time span.

    They are not if the time since the start is growing fast enough in proportion. A long chain of stages
    fills from nothing by such steps, which lengthen as it does.
    """
    earlier, elapsed = before - problem.system.start, problem.time - problem.system.start
    if (elapsed - earlier) * _MAX_STEPS_AHEAD >= steps * problem.span:
        return False
    if not earlier:
        return not elapsed
    return bool(np.log(elapsed / earlier) * _MAX_GROWING_STEPS < steps * np.log(problem.span / elapsed))


def _negative_warning(problem: Problem, cause: Message) -> list[Message]:
    """Return a warning that begins with `cause` if a compartment went negative, and otherwise nothing.

    The warning adds that the values blew up if the solver stopped early, or if a count reached over ten times
    the initial population in a model that cannot grow.
    """
    since = problem.record[at.NEGATIVE_SINCE]
    if since == np.inf:
        return []
    warning = N_("{cause}: values go negative at t = {t:.6g}", cause=cause, t=since)
    largest = np.nanmax(np.abs(problem.out[:, : problem.compartments]))
    if problem.time < problem.system.end:
        return [N_("{warning}, and blow up after t = {t:.6g}", warning=warning, t=problem.time)]
    if largest > 10 * problem.system.initial.sum() and not problem.system.can_grow:
        return [N_("{warning}, and blow up to {value:.2g}", warning=warning, value=largest)]
    return [warning]


def _peak(problem: Problem, states: np.ndarray) -> tuple[float, float]:
    """Return the peak of prevalence and its time, which are NaN if the solution blew up before the end.

    It is the peak that the solver recorded, unless states[time, compartment] at the output times has a higher
    one. `settled_peak` then corrects it for rounding.
    """
    system = problem.system
    if problem.time < system.end:
        return np.nan, np.nan
    peak, when, growth = problem.record[[at.PEAK, at.PEAK_TIME, at.PEAK_GROWTH]]
    prevalence = states @ system.model.is_infected
    if (highest := prevalence.max()) > peak * (1 + 1e-9):  # Coarse steps can hide a maximum between them.
        peak, when = highest, system.times[prevalence.argmax()]
    peak, when = settled_peak(system, max(peak, highest), when, growth, prevalence[0], prevalence[-1])
    return float(peak), float(when)


def settled_peak(
    system: System, peak: Value, when: Value, growth: Value, first: Value, last: Value
) -> tuple[Value, Value]:
    """Return the peak and its time, corrected where rounding hides that the peak is at the start or the end.

    `growth` is the derivative of prevalence at the recorded peak, and `first` and `last` are the prevalence
    at the two ends. On the way to a plateau, prevalence never stops rising although its digits do, so its
    peak is at the end. Each argument is a number, or has a value for each point.

    `peak` and `when` are the recorded peak and its time. It is at the start if it is within a relative 1e-9
    of `first`. It is a plateau if `last` is within 1e-8 of it, and its growth would add less than 1e-5 of it
    over the whole time span.
    """
    is_at_start = peak <= first * (1 + 1e-9)
    is_plateau = (last >= peak * (1 - 1e-8)) & (growth * (system.end - system.start) < 1e-5 * peak)
    when = np.where(is_at_start, system.start, np.where(is_plateau, system.end, when))
    return np.where(is_at_start, first, peak), when
