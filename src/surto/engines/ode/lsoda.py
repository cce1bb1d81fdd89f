"""Continues a solution with SciPy's LSODA, which switches to an implicit method for a stiff problem."""

import warnings
from collections.abc import Callable

import numpy as np
from scipy.integrate import LSODA
from scipy.optimize import brentq

from surto import limits
from surto.engines.ode import solver_state as at
from surto.engines.ode.problem import Problem
from surto.engines.ode.rhs import checked_rhs
from surto.engines.ode.work_arrays import pooled_work_arrays
from surto.model.schedule import Value
from surto.model.system import unbounded_growth

_STEPS_PER_CHECK = 10_000
_MIN_PROGRESS = 1e-3  # LSODA must cover this fraction of the time span between checks.

_Interpolant = Callable[[Value], np.ndarray]
"""Returns y[equation] at a time within a step, or y[equation, time] at several."""


def lsoda(problem: Problem, tolerance: float) -> bool:
    """Advance the problem to the end of its time span. Return False if LSODA fails or is too slow.

    LSODA starts afresh after each break, where a rate may switch, and wherever a trigger's test changes.
    """
    record = problem.record
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="scipy")  # The solver's status reports the same failures.
        while problem.time < problem.system.end:
            segment = _Segment(problem, problem.breaks[int(record[at.NEXT_BREAK])])
            if not segment.solve(tolerance):
                return False
            record[at.NEXT_BREAK] += problem.time == segment.stop
            if segment.crossed or problem.time == problem.breaks[-1]:
                problem.arrive()
    return True


class _Segment:
    """The integration from the problem's current time to the next break, or until a trigger's test changes.

    In that last case `crossed` becomes true.
    """

    def __init__(self, problem: Problem, stop: float) -> None:
        """Prepare to integrate up to the break at `stop`.

        The rates are read no later than `latest`, just before the break, so that they have not yet switched.
        `y` is a view of the problem's current state.
        """
        self.problem, self.stop, self.crossed = problem, stop, False
        self.latest = max(problem.time, stop - problem.record[at.MARGIN])
        self.y, self.scratch = problem.work[at.NOW], problem.work[at.SCRATCH]
        self.kernel = checked_rhs.for_model(problem.program)

    def solve(self, tolerance: float) -> bool:
        """Integrate the segment with the tightest error floors that work, and return whether any did.

        LSODA starts at first order, which cannot follow a rise from 0 to a relative tolerance. So if tight
        floors cannot be used at once, a few short steps at loose floors first fill the empty compartments.

        An error floor is the amount that is added to a value's magnitude when its relative error is measured.
        The tight floors are the problem's own, which are tiny for the `carriers` (the equations of the
        infected subsystem). The loose ones are the last resort.
        """
        tight, carriers = self.problem.work[at.FLOORS], self.problem.carriers
        if (self.y[carriers] > tight[carriers]).all() and self.integrate(tolerance, tight):
            return True
        if not self.integrate(tolerance, self.loose_floors(), warm_up=True):
            return False
        floors = np.where(self.y > tight, tight, self.loose_floors())
        return self.integrate(tolerance, floors) or self.integrate(tolerance, self.loose_floors())

    def loose_floors(self) -> np.ndarray:
        """Return error floors that keep the infected subsystem's total accurate, but not each compartment.

        An error floor is the amount that is added to a value's magnitude when its relative error is measured.
        Every equation gets the problem's general floor. Those of the infected subsystem get its total
        instead, if that is less and has not underflowed.
        """
        floors = np.full(len(self.y), self.problem.record[at.FLOOR])
        if (carried := self.y[self.problem.carriers].sum()) > at.INFECTED_FLOOR:
            floors[self.problem.carriers] = min(carried, floors[0])
        return floors

    def integrate(self, tolerance: float, floors: np.ndarray, warm_up: bool = False) -> bool:
        """Run a new solver to the break, or for ten short steps if `warm_up`. Return whether it succeeded.

        The absolute tolerance of each equation is a hundredth of `tolerance` times floors[equation]. Both
        tolerances have a lower limit, near that of floating point. Nothing is done if a trigger's test has
        already changed.
        """
        problem = self.problem
        if self.crossed:
            return True
        if self.stop - problem.time < 1e3 * problem.resolution:  # Too short for LSODA, or for y to change.
            self.accept_step(self.stop, self.y, lambda t: np.multiply.outer(self.y, np.ones_like(t)))
            return True
        solver = LSODA(
            self.rhs,
            problem.time,
            self.y.copy(),
            self.stop,
            rtol=max(tolerance, 1e-13),
            atol=np.maximum(1e-2 * tolerance * floors, 1e-305),
            max_step=1e-6 * problem.span if warm_up else problem.longest_step,
        )
        with pooled_work_arrays(solver):
            return self.advance(solver, warm_up)

    def advance(self, solver: LSODA, warm_up: bool) -> bool:
        """Take the solver's steps, and return False if it fails or makes too little progress.

        It stops at the break, where a trigger's test changes, or after ten steps if `warm_up`.
        """
        problem = self.problem
        steps, last_check = 0, problem.time
        while solver.status == "running" and not self.crossed and not (warm_up and steps == 10):
            solver.step()
            if solver.status == "failed" or solver.t == problem.time or not np.isfinite(solver.y).all():
                return False
            self.accept_step(solver.t, solver.y, solver.dense_output())
            steps += 1
            if steps % 100 == 0:
                problem.report_progress()
            if steps % _STEPS_PER_CHECK == 0:
                if solver.t - last_check < _MIN_PROGRESS * problem.span:
                    return False
                last_check = solver.t
        return True

    def rhs(self, t: float, y: np.ndarray, check: bool = False) -> np.ndarray:
        """Return dy/dt. With `check`, raise an error if a rate is negative or not finite.

        The rates are read no later than `latest`, so that a switch at the segment's end is not seen early.
        """
        out = np.empty(len(y))
        self.problem.record[at.EVALUATIONS] += 1
        t = min(t, self.latest)
        if not self.kernel(t, np.array(y), self.problem.equations, out, self.scratch) and check:
            raise self.problem.bad_rate(t, y)
        return out

    def growth(self, t: float, y: np.ndarray, check: bool = False) -> float:
        """Return the derivative of prevalence at (t, y). With `check`, an impossible rate is an error."""
        return float(self.rhs(t, y, check)[self.problem.infected].sum())

    def accept_step(self, t: float, y: np.ndarray, interpolant: _Interpolant) -> None:
        """Move the problem to the end (t, y) of a step, or to where a trigger's test changes within the step.

        On the way, record any maximum of prevalence and fill in the output times that the step passed.

        interpolant(t) is the solution within the step. A maximum is a root of the derivative of prevalence,
        and is sought if that turns from positive to negative. An impossible rate at either end raises an
        error.
        """
        problem, record, times = self.problem, self.problem.record, self.problem.system.times
        before, growth = self.growth(problem.time, self.y, check=True), self.growth(t, y, check=True)
        t_peak = problem.time
        if before > 0 > growth:
            # The interpolant's ends may differ in sign from the steps', by rounding.
            ends = {problem.time: before, t: growth}
            t_peak = brentq(
                lambda s: ends.get(s) or self.growth(s, interpolant(s)), problem.time, t, disp=False
            )
        if problem.program.tests:
            t, y = self.up_to_crossing(t, y, t_peak, interpolant)
        if problem.time < t_peak <= t:
            problem.update_peak(t_peak, interpolant(t_peak), 0.0)
        problem.update_peak(t, y, growth)
        problem.after_step(t, y, self.rhs)

        slots = slice(int(record[at.NEXT_OUTPUT]), int(np.searchsorted(times, t, side="right")))
        if slots.stop > slots.start:
            problem.out[slots] = interpolant(times[slots]).T
        record[at.NEXT_OUTPUT], record[at.TIME], self.y[:] = slots.stop, t, y
        record[at.STEPS] += 1
        if y[: problem.compartments].sum() > limits.GROWN_POPULATION:
            raise unbounded_growth(t)

    def up_to_crossing(
        self, t: float, y: np.ndarray, t_peak: float, interpolant: _Interpolant
    ) -> tuple[float, np.ndarray]:
        """Return the first (t, y) in the step at which a trigger's test has changed, or else the step's end.

        The first probes are evenly spaced, with one more at the peak. A grid of 64 points then narrows the
        bracket again and again, down to the resolution of time.

        The step goes from the problem's time to the given (t, y), and `t_peak` is the time of its maximum of
        prevalence, or its start if it has none. A change sets `crossed`.
        """
        problem, low = self.problem, self.problem.time
        probes = np.unique([t_peak, *np.linspace(low, t, at.PROBES + 1)])
        while len(inner := probes[(low < probes) & (probes < t)]) or not self.crossed:
            times, states = [low, *inner, t], np.vstack([self.y, interpolant(inner).T, y])
            tests = problem.trigger_tests(states)
            if not (first := int((tests != tests[0]).any(axis=1).argmax())):
                break
            self.crossed, low, t, y = True, times[first - 1], times[first], states[first]
            probes = np.linspace(low, t, 64 if t - low > problem.resolution else 0)
        return t, y
