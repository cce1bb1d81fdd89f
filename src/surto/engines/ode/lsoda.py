"""Stiff problems, by SciPy's LSODA."""

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.integrate import LSODA
from scipy.optimize import brentq

from surto import limits
from surto.engines.ode import solver_state
from surto.engines.ode.problem import Problem
from surto.engines.ode.work_arrays import pooled_work_arrays
from surto.model.system import unbounded_growth

_PATIENCE = 10_000  # steps in which it must cover _HEADWAY of the time span
_HEADWAY = 1e-3


def lsoda(problem: Problem, tolerance: float) -> bool:
    """Go on to the end, or give False where LSODA fails or crawls."""
    record = problem.record
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="scipy")  # its status says the same
        while problem.time < problem.system.end:
            piece = _Piece(problem, problem.breaks[int(record[solver_state.PIECE])])
            if not piece.solve(tolerance):
                return False
            record[solver_state.PIECE] += problem.time == piece.stop
            if piece.crossed or problem.time == problem.breaks[-1]:
                problem.arrive()
    return True


class _Piece:
    """From the present time to the next break, or until a trigger's test has `crossed`."""

    def __init__(self, problem: Problem, stop: float) -> None:
        self.problem, self.stop, self.crossed = problem, stop, False
        self.latest = max(problem.time, stop - problem.record[solver_state.MARGIN])
        self.y, self.spare = problem.work[solver_state.NOW], problem.work[solver_state.SLOPE]
        self.infected, self.carriers = problem.infected, problem.carriers
        self.kernel = problem.kernel("rhs", "checked_slope", (0.0, self.y, problem.constants, self.y, self.y))

    def solve(self, tolerance: float) -> bool:
        deep = self.problem.work[solver_state.FLOORS]
        if (self.y[self.carriers] > deep[self.carriers]).all() and self.steps(tolerance, deep):
            return True
        # LSODA starts at first order, which cannot follow a rise from nothing to a relative tolerance.
        if not self.steps(tolerance, self.shallow(), opening=True):
            return False
        floors = np.where(self.y > deep, deep, self.shallow())
        return self.steps(tolerance, floors) or self.steps(tolerance, self.shallow())

    def shallow(self) -> np.ndarray:
        """Floors at which the infected keep their digits together, though not each compartment of them."""
        floors = np.full(len(self.y), self.problem.record[solver_state.FLOOR])
        if (level := self.y[self.carriers].sum()) > solver_state.DEEPEST:
            floors[self.carriers] = min(level, floors[0])
        return floors

    def steps(self, tolerance: float, floors: np.ndarray, opening: bool = False) -> bool:
        """To the break; or, as an opening, ten short steps."""
        problem = self.problem
        if self.crossed:
            return True
        if self.stop - problem.time < 1e3 * problem.resolution:  # too short for LSODA, and for any change
            self.arrive(self.stop, self.y, lambda t: np.multiply.outer(self.y, np.ones_like(t)))
            return True
        solver = LSODA(
            self.slope,
            problem.time,
            self.y.copy(),
            self.stop,
            rtol=max(tolerance, 1e-13),
            atol=np.maximum(1e-2 * tolerance * floors, 1e-305),
            max_step=1e-6 * problem.span if opening else problem.longest_step,
        )
        with pooled_work_arrays(solver):
            return self.advance(solver, opening)

    def advance(self, solver: LSODA, opening: bool) -> bool:
        """Take the solver's steps, and return False if it fails or makes too little headway."""
        problem = self.problem
        steps, milestone = 0, problem.time
        while solver.status == "running" and not self.crossed and not (opening and steps == 10):
            solver.step()
            if solver.status == "failed" or solver.t == problem.time or not np.isfinite(solver.y).all():
                return False
            self.arrive(solver.t, solver.y, solver.dense_output())
            steps += 1
            if steps % 100 == 0:
                problem.report()
            if steps % _PATIENCE == 0:
                if solver.t - milestone < _HEADWAY * problem.span:
                    return False
                milestone = solver.t
        return True

    def slope(self, t: float, y: np.ndarray, check: bool = False) -> np.ndarray:
        out = np.empty(len(y))
        self.problem.record[solver_state.EVALUATIONS] += 1
        t = min(t, self.latest)
        if not self.kernel(t, np.array(y), self.problem.constants, out, self.spare) and check:
            raise self.problem.bad_rate(t, y)
        return out

    def rising(self, t: float, y: np.ndarray, check: bool = False) -> float:
        return float(self.slope(t, y, check)[self.infected].sum())

    def arrive(self, t: float, y: np.ndarray, between: Callable[[Any], np.ndarray]) -> None:
        problem, record, times = self.problem, self.problem.record, self.problem.system.times
        before, rising = self.rising(problem.time, self.y, check=True), self.rising(t, y, check=True)
        top = problem.time
        if before > 0 > rising:
            # The interpolant's ends may differ in sign from the steps', by rounding.
            ends = {problem.time: before, t: rising}
            top = brentq(lambda s: ends.get(s) or self.rising(s, between(s)), problem.time, t, disp=False)
        if problem.program.tests:
            t, y = self.up_to_crossing(t, y, top, between)
        if problem.time < top <= t:
            self.note_level(top, between(top), 0.0)
        self.note_level(t, y, rising)
        problem.note_step(t, y, self.slope)

        slots = slice(int(record[solver_state.SLOT]), int(np.searchsorted(times, t, side="right")))
        if slots.stop > slots.start:
            problem.out[slots] = between(times[slots]).T
        record[solver_state.SLOT], record[solver_state.TIME], self.y[:] = slots.stop, t, y
        record[solver_state.STEPS] += 1
        if y[: problem.compartments].sum() > limits.GROWN_POPULATION:
            raise unbounded_growth(t)

    def up_to_crossing(
        self, t: float, y: np.ndarray, top: float, between: Callable[[Any], np.ndarray]
    ) -> tuple[float, np.ndarray]:
        """The step's end, cut back to where a test first differs."""
        problem, low = self.problem, self.problem.time
        probes = np.unique([top, *np.linspace(low, t, solver_state.PROBES + 1)])
        while len(inner := probes[(low < probes) & (probes < t)]) or not self.crossed:
            times, states = [low, *inner, t], np.vstack([self.y, between(inner).T, y])
            tests = problem.tested(states)
            if not (first := int((tests != tests[0]).any(axis=1).argmax())):
                break
            self.crossed, low, t, y = True, times[first - 1], times[first], states[first]
            probes = np.linspace(low, t, 64 if t - low > problem.resolution else 0)
        return t, y

    def note_level(self, t: float, y: np.ndarray, rising: float) -> None:
        record, level = self.problem.record, y[self.infected].sum()
        if level > record[solver_state.PEAK]:
            record[[solver_state.PEAK, solver_state.PEAK_TIME, solver_state.PEAK_SLOPE]] = level, t, rising
