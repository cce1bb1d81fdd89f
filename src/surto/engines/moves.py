"""What a schedule's moves do at one instant, to many runs or points at once. Every engine stops for it."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from surto import limits
from surto.compiler.cache import compiled
from surto.compiler.program import Program
from surto.errors import SurtoError
from surto.model.schedule import Move, Value
from surto.model.system import System

READY, HOLDING, SPENT = range(3)
"""A trigger's condition was false when last seen; or true; or the trigger will not fire again."""

Draw = Callable[[np.ndarray, float], np.ndarray]
"""How many of each row's people are chosen, each with this chance."""


def tested(program: Program, constants: tuple[float, ...], states: np.ndarray) -> np.ndarray:
    """[row, test]"""
    args = (np.ascontiguousarray(states), constants, np.empty((len(states), len(program.tests)), bool))
    compiled(program, Path(__file__).with_stem("triggers"), "test_each", *args)(*args)
    return args[-1]


class Mover:
    """Changes states[row, compartment], and counts the people in `moved[row, move]`."""

    def __init__(self, system: System, states: np.ndarray, t: Value, draw: Draw | None = None) -> None:
        self._system, self._states, self._t, self._draw = system, states, t, draw
        self.moved = np.zeros((len(states), len(system.schedule.moves)))
        self.on_move: Callable[[int, np.ndarray], None] | None = None
        """Told of each move as it is made: its index, and the people of each row."""
        self.uniforms: Callable[[np.ndarray], np.ndarray] | None = None
        """A draw for each of some rows, where chance picks the stages that people are taken from."""

    def scheduled(self, rows: Value = True) -> None:
        """In the order of the file, in those rows that have just come to a break."""
        for index, move in enumerate(self._system.schedule.moves):
            self._fire(index, rows & move.is_due(self._t))

    def triggered(self, status: np.ndarray, program: Program, constants: tuple[float, ...]) -> None:
        """One move may set off another, but none fires twice at an instant. Updates status[row, trigger]."""
        triggers = [each for each in enumerate(self._system.schedule.moves) if each[1].when is not None]
        fired, changed = np.zeros(status.shape, bool), bool(triggers)
        while changed:
            changed = False
            for k, (index, move) in enumerate(triggers):
                holds = tested(program, constants, self._totals())[:, k]
                holds &= (move.start <= self._t) & (self._t < move.end)
                due = holds & (status[:, k] == READY) & ~fired[:, k]
                due &= move.at_start | (self._t > self._system.start)
                spent = (status[:, k] == SPENT) | (due & move.once)
                status[:, k] = np.where(spent, SPENT, np.where(holds, HOLDING, READY))
                fired[:, k] |= due
                changed |= self._fire(index, due)

    def _totals(self) -> np.ndarray:
        return self._states

    def _fire(self, index: int, rows: Value) -> bool:
        if not np.any(rows):
            return False
        move, before = self._system.schedule.moves[index], self.moved[..., index].copy()
        if move.resets:
            self._reset(index, move, rows)
            return True
        columns: list[Any] = [move.source, *move.stages]
        if move.stages:  # it takes from them all as from one compartment
            held = self._states[..., columns]
            self._states[..., move.source] = held.sum(axis=-1)
        self._make(index, move, rows)
        people = self.moved[..., index] - before
        if move.stages:
            taken, self.moved[..., index] = self._shared(people, held), before
            self._states[..., columns] = held - taken
            self.moved[..., index : index + len(columns)] += taken
        if self.on_move:
            self.on_move(index, people)
        return True

    def _reset(self, index: int, move: Move, rows: Value) -> None:
        """A run rounds each new count to the nearest whole."""
        due, after = np.reshape(rows, (-1, 1)), self._system.reset(move, self._states, self._t)
        after = np.where(due, after.round() if self._draw else after, self._states)
        for k, (compartment, _) in enumerate(move.resets):
            counts = after[:, compartment]
            for count in counts[~((counts > -1e-9) & (counts <= limits.GROWN_POPULATION)) & due[:, 0]][:1]:
                cause = f"a reset would make {self._system.model.compartments[compartment]} {count:.6g}"
                raise SurtoError(cause, key=("interventions",), hint="A count must be from 0 to 10^13.")
            rise = counts - self._states[:, compartment]
            self.moved[:, index + 2 * k : index + 2 * k + 2] += np.maximum(np.outer(rise, (1, -1)), 0)
        self._states[:] = after

    def _shared(self, people: np.ndarray, held: np.ndarray) -> np.ndarray:
        """So many people[row, ...], picked evenly from held[row, ..., stage]."""
        totals = held.sum(axis=-1)
        taken = held * (people / np.where(totals > 0, totals, 1))[..., None]
        if not self.uniforms:
            return taken
        rows = np.flatnonzero(people.reshape(len(people), -1).any(axis=1))
        taken = np.diff(np.cumsum(taken, axis=-1).round(), prepend=0)  # for more than NumPy's sampler takes
        for row, draw in zip(rows, self.uniforms(rows), strict=True):
            random, left, rest = np.random.default_rng(int(draw * 2**53)), people[row], totals[row]
            for stage in range(held.shape[-1] if np.max(rest) < 1e9 else 0):
                rest = rest - held[row, ..., stage]
                counts = (np.asarray(each, np.int64) for each in (held[row, ..., stage], rest, left))
                taken[row, ..., stage] = random.hypergeometric(*counts)
                left = left - taken[row, ..., stage]
        return taken

    def _make(self, index: int, move: Move, rows: Value) -> None:
        if self._draw and move.is_fraction:
            people = self._draw(self._states[:, move.source] * rows, move.amount)
        else:
            people = np.where(rows, move.people(self._states), 0.0)
        self._states += np.multiply.outer(people, move.change(self._states.shape[1]))
        self.moved[:, index] += people
