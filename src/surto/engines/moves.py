"""Carries out the interventions that move people, at one instant, in many runs or points at once.

Every engine stops at such an instant and hands its states to a `Mover`. A move is either scheduled for given
times, or is a trigger, which fires when its condition on the state becomes true.
"""

from collections.abc import Callable

import numpy as np

from surto import limits
from surto.compiler.program import Program
from surto.engines import triggers
from surto.errors import SurtoError
from surto.locale import N_
from surto.model.schedule import Move, Value
from surto.model.system import System

READY, HOLDING, SPENT = range(3)
"""A trigger's status: its condition was false when last tested, it was true, or it can never fire again."""

Draw = Callable[[np.ndarray, float], np.ndarray]
"""draw(people, probability) returns a binomial draw for each row's number of people."""


def evaluate_tests(program: Program, constants: np.ndarray, states: np.ndarray) -> np.ndarray:
    """Return [row, test]: whether each of the program's trigger tests holds in states[row, compartment].

    The tests are each trigger's condition, in order, and then each comparison within those conditions.
    """
    holds = np.empty((len(states), len(program.tests)), bool)
    args = (np.ascontiguousarray(states), constants, holds)
    triggers.evaluate_tests.for_model(program)(*args)
    return holds


class Mover:
    """Applies moves to states[row, compartment] in place, and counts the people in `moved[row, move]`.

    The time `t` is a number, or has a value for each row. With `draw`, a move of a fraction takes a random
    number of people, and without it the expected number.

    A row is one run of a simulation, or one point of a sweep or a fit.
    """

    def __init__(self, system: System, states: np.ndarray, t: Value, draw: Draw | None = None) -> None:
        self._system, self._states, self._t, self._draw = system, states, t, draw
        self.moved = np.zeros((len(states), len(system.schedule.moves)))
        self.on_move: Callable[[int, np.ndarray], None] | None = None
        """A callback for each move except a reset. It gets the move's index, and each row's people moved."""
        self.uniforms: Callable[[np.ndarray], np.ndarray] | None = None
        """Returns a uniform draw for each given row. If it is set, people leave from random stages."""

    def scheduled(self, rows: Value = True) -> None:
        """Make the moves that are scheduled for this time, in the scenario's order, in the rows of a mask."""
        for index, move in enumerate(self._system.schedule.moves):
            self._fire(index, rows & move.is_due(self._t))

    def triggered(self, status: np.ndarray, program: Program, constants: np.ndarray) -> None:
        """Fire each trigger whose condition has become true, and update status[row, trigger].

        A trigger is a move that waits for a condition, which is evaluated with the `program` and its
        `constants`. Its status is READY if the condition was false when last tested, HOLDING if it was true,
        and SPENT if it can never fire again. Only a READY trigger fires. One move may set off another, but no
        trigger fires twice at one instant.
        """
        triggers = [(k, move) for k, move in enumerate(self._system.schedule.moves) if move.when is not None]
        fired, changed = np.zeros(status.shape, bool), bool(triggers)
        while changed:
            changed = False
            for k, (index, move) in enumerate(triggers):
                holds = evaluate_tests(program, constants, self._totals())[:, k]
                holds &= (move.start <= self._t) & (self._t < move.end)
                due = holds & (status[:, k] == READY) & ~fired[:, k]
                due &= move.at_start | (self._t > self._system.start)
                spent = (status[:, k] == SPENT) | (due & move.once)
                status[:, k] = np.where(spent, SPENT, np.where(holds, HOLDING, READY))
                fired[:, k] |= due
                changed |= self._fire(index, due)

    def _totals(self) -> np.ndarray:
        """Return the states [row, compartment] on which the triggers' conditions are tested."""
        return self._states

    def _fire(self, index: int, rows: Value) -> bool:
        """Make the move `index` in the rows of a mask, and return whether there were any such rows.

        If the source is split into the stages of a dwell time, people are taken from all of those stages.
        `moved` then counts each stage in a column of its own, from `index` on.
        """
        if not np.any(rows):
            return False
        move, before = self._system.schedule.moves[index], self.moved[..., index].copy()
        if move.resets:
            self._reset(index, move, rows)
            return True
        columns: list[Value] = [move.source, *move.stages]
        if move.stages:  # The stages are pooled in the first, so that the move sees one compartment.
            by_stage = self._states[..., columns]
            self._states[..., move.source] = by_stage.sum(axis=-1)
        self._make(index, move, rows)
        people = self.moved[..., index] - before
        if move.stages:
            taken, self.moved[..., index] = self._split_over_stages(people, by_stage), before
            self._states[..., columns] = by_stage - taken
            self.moved[..., index : index + len(columns)] += taken
        if self.on_move:
            self.on_move(index, people)
        return True

    def _reset(self, index: int, move: Move, rows: Value) -> None:
        """Set compartments to new counts, and count who arrives and leaves. A stochastic run rounds them.

        The k-th compartment that is reset has two columns of `moved`, from index + 2·k on: one for a rise in
        its count, and one for a fall. A count that is negative beyond rounding, or too large, raises an
        error.
        """
        due, after = np.reshape(rows, (-1, 1)), self._system.reset(move, self._states, self._t)
        after = np.where(due, after.round() if self._draw else after, self._states)
        for k, (compartment, _) in enumerate(move.resets):
            counts = after[:, compartment]
            invalid = counts[~((counts > -1e-9) & (counts <= limits.GROWN_POPULATION)) & due[:, 0]]
            if len(invalid):
                name = self._system.model.compartments[compartment]
                cause = N_("a reset would make {name} {count:.6g}", name=name, count=invalid[0])
                raise SurtoError(cause, key=("interventions",), hint=N_("A count must be from 0 to 10^13."))
            rise = counts - self._states[:, compartment]
            self.moved[:, index + 2 * k : index + 2 * k + 2] += np.maximum(np.outer(rise, (1, -1)), 0)
        self._states[:] = after

    def _split_over_stages(self, people: np.ndarray, by_stage: np.ndarray) -> np.ndarray:
        """Return how many of people[row, ...] come from each stage of by_stage[row, ..., stage].

        Without `uniforms`, the split is proportional. With it, it is multivariate hypergeometric, from a
        generator that is seeded with the 53 bits of the row's uniform draw. A row with 10^9 people or more is
        beyond NumPy's sampler, and gets the proportional split in whole numbers.
        """
        totals = by_stage.sum(axis=-1)
        taken: np.ndarray = by_stage * (people / np.where(totals > 0, totals, 1))[..., None]
        if not self.uniforms:
            return taken
        rows = np.flatnonzero(people.reshape(len(people), -1).any(axis=1))
        taken = np.diff(np.cumsum(taken, axis=-1).round(), prepend=0)
        for row, draw in zip(rows, self.uniforms(rows), strict=True):
            random, to_take, remaining = np.random.default_rng(int(draw * 2**53)), people[row], totals[row]
            for stage in range(by_stage.shape[-1] if np.max(remaining) < 1e9 else 0):
                remaining = remaining - by_stage[row, ..., stage]
                counts = (np.asarray(n, np.int64) for n in (by_stage[row, ..., stage], remaining, to_take))
                taken[row, ..., stage] = random.hypergeometric(*counts)
                to_take = to_take - taken[row, ..., stage]
        return taken

    def _make(self, index: int, move: Move, rows: Value) -> None:
        """Transfer people from the move's source to its target, and add them to column `index` of `moved`.

        Only the rows of the mask `rows` change. A fraction of the source is drawn at random if there is a
        `draw`.
        """
        if self._draw and move.is_fraction:
            people = self._draw(self._states[:, move.source] * rows, move.amount)
        else:
            people = np.where(rows, move.people(self._states), 0.0)
        self._states += np.multiply.outer(people, move.change(self._states.shape[1]))
        self.moved[:, index] += people
