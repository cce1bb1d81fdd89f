"""A solution under way. Any solver can take it on from where another stopped."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from surto import limits
from surto.compiler.cache import compiled
from surto.compiler.program import Program, lower_pieces
from surto.engines.moves import Mover, tested
from surto.engines.ode import solver_state
from surto.errors import SurtoError
from surto.model.schedule import Value
from surto.model.system import System

_STOPS = 1000  # at triggers, between looks at their pace
_SMOOTH = frozenset(("t", "x", "p", "+", "-", "*", "/", "exp", "sin", "cos"))


def is_smooth(program: Program) -> bool:
    """Whether no function of t can jump, bend or pulse."""
    return not program.timed or _SMOOTH.issuperset(step.op for step in program.steps)


def longest_step(system: System, program: Program) -> float:
    """Rates that depend on t can change while the state is at rest, so they are looked at often."""
    return (system.end - system.start) / (500 if program.timed else 1)


def resolution(system: System) -> float:
    """The least difference of times that can be relied on."""
    return float(2 * np.spacing(max(abs(system.start), abs(system.end))))


def error_floor(initial: np.ndarray) -> Value:
    """Errors are relative to each value plus this."""
    fewest = np.where(initial > 0, initial, np.inf).min(axis=-1)
    return np.where(
        fewest < np.inf, np.maximum(np.minimum(1e-8 * initial.sum(axis=-1), fewest), 1e-100), 1e-8
    )


class Problem:
    """`watch` is called now and then with the share that is done. It may raise, to stop the work.

    A solver goes as far as the last of `breaks`, or until a trigger's test changes; and then calls `arrive`.
    """

    def __init__(self, system: System, watch: Callable[[float], None]) -> None:
        self.system, self._watch = system, watch
        self._edges, self._piece, self._stops = system.breaks, 0, 0
        self._milestone, self._crest = system.start, (-np.inf, system.start)
        self.program, self._table = self._lower()
        self.span, self.longest_step = system.end - system.start, longest_step(system, self.program)
        self.resolution = resolution(system)
        initial = system.by_stratum.ravel()
        self.compartments = len(initial)
        self.infected = np.flatnonzero(np.tile(system.model.is_infected, system.stratum_count))
        self.carriers = np.flatnonzero(np.tile(system.model.roles.carries, system.stratum_count))

        size = sum(system.model.change.shape) * system.stratum_count
        self.work = np.zeros((solver_state.ROWS, size))
        self.work[solver_state.NOW, : self.compartments] = initial
        self.out = np.full((len(system.times), size), np.nan)
        self.out[0] = self.work[solver_state.NOW]
        self.moved = np.zeros((len(system.times), system.stratum_count, len(system.schedule.moves)))
        self._status = np.zeros((1, len(system.schedule.triggers)))

        record = self.record = np.zeros(solver_state.FIELDS)
        record[solver_state.TIME] = record[solver_state.PEAK_TIME] = system.start
        record[solver_state.SLOT] = 1
        record[solver_state.NEGATIVE_SINCE] = np.inf
        record[solver_state.PEAK] = system.initial_prevalence
        record[solver_state.FLOOR] = self.work[solver_state.FLOORS] = (
            error_floor(system.initial) / system.stratum_count
        )
        self.work[solver_state.FLOORS, self.carriers] = solver_state.DEEPEST
        record[solver_state.MARGIN] = 2 * self.resolution
        self._enter()
        self._move(at_break=True)

    @property
    def time(self) -> float:
        return float(self.record[solver_state.TIME])

    def kernel(self, engine: str, function: str, args: tuple[Any, ...]) -> Any:
        return compiled(self.program, Path(__file__).with_stem(engine), function, *args)

    def report(self) -> None:
        self._watch((self.time - self.system.start) / self.span)

    def bad_rate(self, t: float, y: np.ndarray) -> SurtoError:
        state = np.maximum(y[: self.compartments], 0)
        return self.system.at(self._edges[self._piece]).bad_rate(t, state, whole=False)

    def tested(self, ys: np.ndarray) -> np.ndarray:
        return tested(self.program, self.constants, ys)

    def note_step(self, t: float, y: np.ndarray, slope: Callable[[float, np.ndarray], np.ndarray]) -> None:
        """Of a solver that is not compiled, before it moves on to y."""

    def arrive(self) -> None:
        """Do what the interventions ask for at this time."""
        at_break = self.time == self._edges[self._piece + 1]
        self._move(at_break)
        if at_break and self.time < self.system.end:
            self._piece += 1
            self._enter()
        if not at_break:
            self._count_stop()
        self.report()

    def _count_stop(self) -> None:
        """At a pace ten times that which would use up the limit, there is no use in waiting for it."""
        self._stops += 1
        if self._stops % _STOPS:
            return
        crawls = (self.time - self._milestone) * limits.BREAKS < 0.1 * _STOPS * self.span
        if crawls or self._stops >= limits.BREAKS:
            cause = (
                f"the conditions keep changing near t = {self.time:.6g}; the limit is {limits.BREAKS:,} times"
            )
            hint = "Look for a move that barely undoes its when, or for two that undo each other."
            raise SurtoError(cause, key=("interventions",), hint=hint)
        self._milestone = self.time

    def _move(self, at_break: bool) -> None:
        system, record, now = self.system, self.record, self.work[solver_state.NOW, : self.compartments]
        if not system.schedule.moves and not system.structure:
            return
        moved, slot = self._moved(at_break), np.searchsorted(system.times, self.time)
        self.moved[slot] += moved
        if system.times[slot] == self.time:
            self.out[slot, : self.compartments] = now
        if moved.any() and (level := now[self.infected].sum()) > record[solver_state.PEAK]:
            record[[solver_state.PEAK, solver_state.PEAK_TIME, solver_state.PEAK_SLOPE]] = (
                level,
                self.time,
                np.inf,
            )
        # A trigger can hold prevalence to one level again and again. The first time is the peak's.
        if not at_break and record[solver_state.PEAK] <= self._crest[0] * (1 + 1e-9):
            record[solver_state.PEAK_TIME] = self._crest[1]
        self._crest = (record[solver_state.PEAK], record[solver_state.PEAK_TIME])

    def _moved(self, at_break: bool) -> np.ndarray:
        mover = Mover(self.system, self.work[solver_state.NOW, : self.compartments][None], self.time)
        mover.scheduled(at_break)
        mover.triggered(self._status, self.program, self.constants)
        return mover.moved

    def _lower(self) -> tuple[Program, Any]:
        return lower_pieces(self.system, self._edges[:-1])

    def _constants(self) -> Any:
        return tuple(self._table[self._piece].tolist())

    def _enter(self) -> None:
        self.constants = self._constants()
        self.breaks = self._breaks(self._edges[self._piece], self._edges[self._piece + 1], self.constants)
        self.record[solver_state.PIECE] = 0

    def _breaks(self, start: float, end: float, constants: Any) -> np.ndarray:
        if is_smooth(self.program):
            return np.array([end])
        breaks = np.empty(limits.BREAKS + 2)
        args = (start, end, self.resolution, constants, breaks)
        count = self.kernel("breakpoints", "find_breaks", args)(*args)
        if count == len(breaks):
            cause = f"the rates switch {limits.BREAKS:,} times, the limit, by t = {breaks[-2]:.6g}"
            raise SurtoError(cause, key=("time", "end"), hint="Look at the conditions on t, and at floor.")
        return breaks[:count].copy()
