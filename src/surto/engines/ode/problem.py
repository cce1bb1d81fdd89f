"""The state of one ODE solution in progress. Any solver can continue it from where another stopped."""

from collections.abc import Callable
from functools import lru_cache

import numpy as np

from surto import limits
from surto.compiler.program import Program, lower_pieces
from surto.engines.moves import Mover, evaluate_tests
from surto.engines.ode import solver_state as at
from surto.engines.ode.breakpoints import find_breaks
from surto.engines.ode.rhs import Differentiable, Equations, PlainEquations
from surto.engines.ode.tangents import TangentEquations, Tangents
from surto.errors import SurtoError
from surto.locale import N_
from surto.model.schedule import Value
from surto.model.system import System

_STOPS_PER_CHECK = 1000  # The pace of the stops at triggers is checked after every so many.
_EARLY_STAGES = 6
_SMOOTH_OPS = frozenset(("t", "x", "p", "+", "-", "*", "/", "exp", "sin", "cos"))


def is_smooth(program: Program) -> bool:
    """Return whether the rates need no search for times at which they jump, bend or pulse.

    That is so if they do not depend on t, or use only +, −, ×, ÷, exp, sin and cos. A power is not among
    those, because the search takes a zero of its base for the centre of a pulse.
    """
    ops = (step.op for step in program.steps)
    return not program.timed or (_SMOOTH_OPS.issuperset(ops) and not program.possible_squares)


def longest_step(system: System, program: Program) -> float:
    """Return the longest step allowed: the time span, or 1/500 of it if any rate depends on t.

    Such a rate can change while the state is at rest, and a long step could pass over the change unseen.
    """
    return (system.end - system.start) / (500 if program.timed else 1)


@lru_cache(maxsize=64)
def late_stages(program: Program) -> np.ndarray:
    """Return the infected compartments that people reach only through `_EARLY_STAGES` others or more.

    Such a compartment fills from nothing as a high power of t. To follow that to a relative error, from
    1e-300 up, would take millions of steps, and is of no use while the earlier stages hold far more people.
    """
    change = np.array(program.change) * program.in_subsystem
    is_entry = (change < 0).sum(axis=1) != 1
    reached = (change[is_entry] > 0).any(axis=0) | ~(change > 0).any(axis=0)
    for _ in range(_EARLY_STAGES - 1):
        reached |= (change[(change[:, reached] < 0).any(axis=1)] > 0).any(axis=0)
    has_early = (reached & program.in_subsystem).any()  # A closed cycle has no first stage.
    return np.flatnonzero(~reached & has_early)


def resolution(system: System) -> float:
    """Return the smallest difference between times that floating point can be relied on to keep."""
    return float(2 * np.spacing(max(abs(system.start), abs(system.end))))


def error_floor(initial: np.ndarray) -> Value:
    """Return the amount that is added to each value's magnitude when its relative error is measured.

    It is 1e-8 of the population initial[..., compartment], or the smallest positive count if that is less.

    It is never below 1e-100, and it is 1e-8 for an empty population, so that no error is divided by 0.
    """
    smallest = np.where(initial > 0, initial, np.inf).min(axis=-1)
    floor = np.maximum(np.minimum(1e-8 * initial.sum(axis=-1), smallest), 1e-100)
    return np.where(smallest < np.inf, floor, 1e-8)


class Problem:
    """An initial value problem with its interventions, and the solution so far.

    The schedule divides the time span into pieces, each with its own constants. A solver advances to the last
    of `breaks`, which ends the current piece, or until a trigger's test changes. It then calls `arrive`.
    `progress` is called now and then with the fraction that is done, and may raise to stop the work.

    Attributes:
        record: The solver's scalar state, with the fields of `solver_state`.
        work: The work array [row, equation]. The equations are the compartments, and then cumulative flows.
        size: The number of those equations. With `tangents`, their sensitivities to each key follow them.
        out: The solution [time, equation] at the output times. It is NaN where no solver has been.
        moved: The people moved since the previous output time, [time, stratum, move].
        breaks: The times in the current piece at which a rate may switch, and then the piece's end.
        equations: The ODEs, with the constants of the current piece.
        infected: The indices of the equations that make up prevalence.
        carriers: The indices of the equations in the infected subsystem.
    """

    equations: Equations

    def __init__(
        self, system: System, progress: Callable[[float], None], tangents: Tangents | None = None
    ) -> None:
        self.system, self._progress, self._tangents = system, progress, tangents
        self._edges, self._piece, self._stops = system.breaks, 0, 0
        self._last_check, self._earlier_peak = system.start, (-np.inf, system.start)
        self.program = self._lower()
        self.span, self.longest_step = system.end - system.start, longest_step(system, self.program)
        self.resolution = resolution(system)
        initial = system.initial_by_stratum.ravel()
        self.compartments = len(initial)
        self.infected = np.flatnonzero(np.tile(system.model.is_infected, system.stratum_count))
        self.carriers = np.flatnonzero(np.tile(system.model.roles.carries, system.stratum_count))

        self.size = sum(system.model.change.shape) * system.stratum_count
        starts = np.vstack([initial, tangents.initial]) if tangents else initial[None]
        size = self.size * len(starts)
        self.work = np.zeros((at.ROWS, size))
        self.work[at.NOW].reshape(len(starts), -1)[:, : self.compartments] = starts
        self.out = np.full((len(system.times), size), np.nan)
        self.out[0] = self.work[at.NOW]
        self.moved = np.zeros((len(system.times), system.stratum_count, len(system.schedule.moves)))
        self._trigger_status = np.zeros((1, len(system.schedule.triggers)))

        record = self.record = np.zeros(at.FIELDS)
        record[at.TIME] = record[at.PEAK_TIME] = system.start
        record[at.NEXT_OUTPUT] = 1
        record[at.NEGATIVE_SINCE] = np.inf
        record[at.PEAK] = system.initial_prevalence
        record[at.FLOOR] = self.work[at.FLOORS] = error_floor(system.initial) / system.stratum_count
        self.work[at.FLOORS, self.carriers] = at.INFECTED_FLOOR
        record[at.MARGIN] = 2 * self.resolution
        self._start_piece()
        self._intervene(at_break=True)

    @property
    def time(self) -> float:
        """The time that the solution has reached."""
        return float(self.record[at.TIME])

    def report_progress(self) -> None:
        self._progress((self.time - self.system.start) / self.span)

    def bad_rate(self, t: float, y: np.ndarray) -> SurtoError:
        """Return the error that names the rate which is negative or not finite at (t, y).

        The interventions in force are those of the current piece, and a negative count is read as 0.
        """
        state = np.maximum(y[: self.compartments], 0)
        return self.system.at(self._edges[self._piece]).bad_rate(t, state, is_discrete=False)

    def trigger_tests(self, ys: np.ndarray) -> np.ndarray:
        """Return [row, test]: whether each of the triggers' tests holds at ys[row, equation]."""
        return evaluate_tests(self.program, self._test_constants, ys)

    def update_peak(self, t: float, y: np.ndarray, growth: float) -> None:
        """Record the prevalence in y at time t, and its derivative `growth`, if it is the highest yet."""
        if (prevalence := y[self.infected].sum()) > self.record[at.PEAK]:
            self.record[[at.PEAK, at.PEAK_TIME, at.PEAK_GROWTH]] = prevalence, t, growth

    def after_step(self, t: float, y: np.ndarray, rhs: Callable[[float, np.ndarray], np.ndarray]) -> None:
        """Let a subclass record LSODA's step to (t, y), while `time` and `work` still hold its start."""

    def arrive(self) -> None:
        """Apply the interventions that are due at the current time, and start the next piece if one ended.

        A piece is the time between two breaks of the schedule. A solver that stops anywhere but at the end of
        one has stopped because a trigger's test changed, and such stops are counted against a limit.
        """
        at_break = self.time == self._edges[self._piece + 1]
        self._intervene(at_break)
        if at_break and self.time < self.system.end:
            self._piece += 1
            self._start_piece()
        if not at_break:
            self._count_stop()
        self.report_progress()

    def _count_stop(self) -> None:
        """Count a stop at a trigger, and raise an error at the limit.

        The error comes early if the stops are ten times as frequent as would use up the limit by the end.
        """
        self._stops += 1
        if self._stops % _STOPS_PER_CHECK:
            return
        is_too_slow = (self.time - self._last_check) * limits.BREAKS < 0.1 * _STOPS_PER_CHECK * self.span
        if is_too_slow or self._stops >= limits.BREAKS:
            cause = N_(
                "the conditions keep changing near t = {t:.6g}; the limit is {limit:,} times",
                t=self.time,
                limit=limits.BREAKS,
            )
            hint = N_("Look for a move that barely undoes its when, or for two that undo each other.")
            raise SurtoError(cause, key=("interventions",), hint=hint)
        self._last_check = self.time

    def _intervene(self, at_break: bool) -> None:
        """Make the moves that are due, and bring the outputs and the peak up to date with them.

        `at_break` says that the time is an edge of the schedule's pieces, where scheduled moves can be due.
        Otherwise the solver has stopped for a trigger. The people moved count towards the first output time
        that is not earlier. A peak that a move sets has a derivative of inf.
        """
        system, record, now = self.system, self.record, self.work[at.NOW, : self.compartments]
        if not system.schedule.moves and not system.structure:
            return
        moved, slot = self._make_moves(at_break), np.searchsorted(system.times, self.time)
        self.moved[slot] += moved
        if system.times[slot] == self.time:
            self.out[slot, : self.compartments] = now
        if moved.any():
            self.update_peak(self.time, now, np.inf)
        # A trigger can cap prevalence at the same value again and again. The peak is then the first of those.
        if not at_break and record[at.PEAK] <= self._earlier_peak[0] * (1 + 1e-9):
            record[at.PEAK_TIME] = self._earlier_peak[1]
        self._earlier_peak = (record[at.PEAK], record[at.PEAK_TIME])

    def _make_moves(self, at_break: bool) -> np.ndarray:
        """Apply scheduled and triggered moves to the current state. Return the people [stratum, move].

        Scheduled moves are made only if `at_break`, which says that the time is an edge of the schedule's
        pieces.
        """
        mover = Mover(self.system, self.work[at.NOW, : self.compartments][None], self.time)
        mover.scheduled(at_break)
        mover.triggered(self._trigger_status, self.program, self._test_constants)
        return mover.moved

    def _lower(self) -> Program:
        """Return the model's program, and keep the constants of every piece for `equations_in`.

        The program is the form of the rates that kernels are compiled from. A piece is the time between two
        successive breaks of the schedule.
        """
        program, self._table = lower_pieces(self.system, self._edges[:-1])
        self._test_constants = self._table[0]  # No intervention changes those that the triggers read.
        return program

    def equations_in(self, piece: int) -> Differentiable:
        """Return the model's own ODEs, with the constants of one piece of the schedule."""
        return PlainEquations(
            self._table[piece], self.compartments, bool(self.program.tests), late_stages(self.program)
        )

    def _start_piece(self) -> None:
        """Set the constants of the schedule's current piece, and the `breaks` at which solvers stop in it."""
        self.equations = own = self.equations_in(self._piece)
        if self._tangents:
            d_constants = self._tangents.constants[self._piece]
            self.equations = TangentEquations(own, self.size, d_constants, self.compartments, own.has_tests)
        end = self._edges[self._piece + 1]
        self.breaks = np.array([end]) if is_smooth(self.program) else self._find_breaks(self._piece)
        self.record[at.NEXT_BREAK] = 0

    def switch_times(self) -> np.ndarray:
        """Return the times, over the whole span, at which a rate that reads t may jump, bend or pulse."""
        pieces = () if is_smooth(self.program) else range(len(self._edges) - 1)
        return np.concatenate([[], *map(self._find_breaks, pieces)])

    def _find_breaks(self, piece: int) -> np.ndarray:
        """Return `_switch_times` for a piece's constants. A subclass with strata overrides this."""
        return self._switch_times(piece, self._table[piece])

    def _switch_times(self, piece: int, constants: np.ndarray) -> np.ndarray:
        """Return the times within a piece at which a rate may switch, and then its end.

        To switch is to jump, bend or pulse as a function of t, given these `constants`. More switches than
        `limits.BREAKS` raise an error.
        """
        breaks = np.empty(limits.BREAKS + 2)
        args = (*self._edges[piece : piece + 2], self.resolution, constants, breaks)
        count: int = find_breaks.for_model(self.program)(*args)
        if count == len(breaks):
            cause = N_(
                "the rates switch {limit:,} times, the limit, by t = {t:.6g}",
                limit=limits.BREAKS,
                t=breaks[-2],
            )
            raise SurtoError(
                cause, key=("time", "end"), hint=N_("Look at the conditions on t, and at floor.")
            )
        return breaks[:count].copy()
