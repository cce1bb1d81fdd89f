"""A scenario's interventions, as numbers: what they do to parameters, and whom they move.

Between two of a schedule's breaks every parameter keeps one formula, with constant *dials* in it. So
an engine takes the time span piece by piece, with other constants in each, and compiles nothing anew.

Each `Value` is a number; or, in a system of many points, it may be an array with one for each point.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from surto.model.expression import Call, Expression, Name, Number

Value = Any


@dataclass(frozen=True, eq=False)
class Effect:
    """What one intervention does to one parameter: values[k] from times[k] on, until the end."""

    name: str
    parameter: str
    replaces: bool
    times: np.ndarray
    """[knot], or [knot, point]"""
    values: np.ndarray
    end: Value
    linear: bool
    only: str | None = None
    """The constant that is 1 in those parts of a structure in which it acts."""

    def steer(self, tree: Expression) -> Expression:
        """The parameter's formula, with this effect's dials in it."""
        level: Expression = self._dial("level")
        if self.linear:
            since = Call("-", (Name("t"), self._dial("anchor")))
            level = Call("+", (level, Call("*", (self._dial("slope"), since))))
        kept: Expression = self._dial("kept")
        if self.only:
            kept = Call("where", (Name(self.only), kept, Number(1.0)))
            level = Call("where", (Name(self.only), level, Number(0.0 if self.replaces else 1.0)))
        return Call("+", (Call("*", (tree, kept)), level)) if self.replaces else Call("*", (tree, level))

    def controls(self, t: Value) -> dict[str, Value]:
        """From t to the next break."""
        knot = _passed(self.times, t, "right") - 1
        on = (knot >= 0) & (t < self.end)
        level, found = _taken(self.values, knot), {"kept": 1.0 - on}
        if self.linear:
            after = np.minimum(knot + 1, len(self.times) - 1)
            first, last = _taken(self.times, knot), _taken(self.times, after)
            rise = _taken(self.values, after) - level
            # Counted from the lower end, so that rounding cannot take a ramp to 0 below it.
            level, found["anchor"] = np.minimum(level, level + rise), np.where(rise < 0, last, first)
            found["slope"] = np.where(on, rise, 0.0) / np.where(last > first, last - first, 1.0)
        found["level"] = np.where(on, level, 0.0 if self.replaces else 1.0)
        return {self._dial(name).name: value for name, value in found.items()}

    def _dial(self, name: str) -> Name:
        return Name(f"{self.name} {self.parameter} {self.replaces} {name}")  # no parameter has a space


@dataclass(frozen=True, eq=False)
class Move:
    """People who change compartment at once. With no source they arrive, and with no target they leave."""

    name: str
    source: int | None
    target: int | None
    amount: Value
    is_fraction: bool
    times: np.ndarray
    """[time], or [time, point]; none for a move that waits for a condition."""
    when: Expression | None = None
    start: Value = -np.inf
    end: Value = np.inf
    once: bool = False
    tiers: tuple[np.ndarray, ...] = ()
    """The parts of a structure in which it acts, in their order of priority; by default, all alike."""
    stages: tuple[int, ...] = ()
    """The later stages of its source. For each, a move that is never due follows it, to count its people."""
    resets: tuple[tuple[int, Expression], ...] = ()
    """New counts, by compartment. Two moves for each, from this one on, count who arrives and who leaves."""
    at_start: bool = True
    """Whether a condition that holds at the very start fires then."""

    def is_due(self, t: Value) -> Value:
        return _passed(self.times, t, "right") > _passed(self.times, t, "left")

    def times_within(self, start: float, end: float) -> np.ndarray:
        return self.times[(start <= self.times) & (self.times <= end)]

    def change(self, compartments: int) -> np.ndarray:
        index = np.arange(compartments)
        return (index == self.target).astype(int) - (index == self.source)

    def people(self, states: np.ndarray) -> Value:
        """How many it moves on average, from states[row, compartment]."""
        there = np.inf if self.source is None else np.maximum(states[:, self.source], 0)
        return self.amount * there if self.is_fraction else np.minimum(self.amount, there)


@dataclass(frozen=True, eq=False)
class Schedule:
    effects: tuple[Effect, ...] = ()
    moves: tuple[Move, ...] = ()

    def __bool__(self) -> bool:
        return bool(self.effects or self.moves)

    @property
    def triggers(self) -> list[Move]:
        """The moves that wait for a condition."""
        return [move for move in self.moves if move.when is not None]

    @property
    def windows(self) -> dict[str, tuple[Value, Value]]:
        """The start and the end of each intervention that changes parameters."""
        return {effect.name: (effect.times[0], effect.end) for effect in self.effects}

    def controls(self, t: Value) -> dict[str, Value]:
        return {name: value for effect in self.effects for name, value in effect.controls(t).items()}

    def breaks(self, start: float, end: float, shape: tuple[int, ...] = ()) -> np.ndarray:
        """[break, *shape], in order: the start, each time at which something is done, and the end.

        Where the points differ, one of them may have the same break twice.
        """
        if not self:
            return np.multiply.outer([start, end], np.ones(shape))
        lists = [each.times for each in self.effects] + [each.times for each in self.moves]
        edges = [effect.end for effect in self.effects]
        edges += [edge for move in self.triggers for edge in (move.start, move.end)]
        lists += [np.asarray(edge)[None] for edge in (start, end, *edges)]
        shared = np.unique(np.clip(np.concatenate([each for each in lists if each.ndim == 1]), start, end))
        if not shape:
            return shared
        columns = [np.repeat(shared[:, None], shape[0], axis=1), *(each for each in lists if each.ndim > 1)]
        return np.sort(np.clip(np.concatenate(columns), start, end), axis=0)


def _passed(times: np.ndarray, t: Value, side: Any) -> Value:
    """How many of the times come before t; on the side "right", t itself too."""
    if times.ndim == 1:
        return np.searchsorted(times, t, side)
    return sum((row <= t if side == "right" else row < t for row in times), np.zeros(times.shape[1], int))


def _taken(values: np.ndarray, index: Value) -> Value:
    return values[index] if values.ndim == 1 else values[index, np.arange(values.shape[1])]
