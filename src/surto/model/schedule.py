"""A scenario's interventions as numbers: how they change parameters, and which people they move.

A *break* is a time at which an intervention starts, ends, changes or moves people. Each parameter keeps one
formula throughout, which holds *controls*: constants whose values change only at breaks. An engine therefore
takes the time span piece by piece, with other constants in each piece, and compiles the model only once.
"""

from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from surto.model.expression import Call, Expression, Name, Number

Value = Any
"""A number or, in a system of many points, possibly an array with a number for each point.

It is `Any` because only the caller knows which of the two a system holds.
"""


@dataclass(frozen=True, eq=False)
class Effect:
    """What one intervention does to one parameter: values[k] applies from times[k] on, until `end`."""

    name: str
    parameter: str
    replaces: bool
    """Whether the values replace the parameter. Otherwise they multiply it."""
    times: np.ndarray
    """The knots, as [knot] or [knot, point]."""
    values: np.ndarray
    end: Value
    linear: bool
    """Whether the values are interpolated linearly between the knots, rather than held."""
    only: str | None = None
    """If it acts in only some strata, the name of a constant that is 1 in those and 0 in the others."""

    def applied_to(self, tree: Expression) -> Expression:
        """Return a parameter's formula with this effect applied, in terms of its controls.

        The controls are the constants level, kept, slope and anchor, whose values `controls` gives for each
        piece of time. The result is tree·kept + level if the effect replaces the parameter, and otherwise
        tree·level. A linear effect adds slope·(t − anchor) to the level. In a stratum where the effect does
        not act, the result is the value of `tree`.
        """
        level: Expression = self._control("level")
        if self.linear:
            since = Call("-", (Name("t"), self._control("anchor")))
            level = Call("+", (level, Call("*", (self._control("slope"), since))))
        kept: Expression = self._control("kept")
        if self.only:
            kept = Call("where", (Name(self.only), kept, Number(1.0)))
            level = Call("where", (Name(self.only), level, Number(0.0 if self.replaces else 1.0)))
        return Call("+", (Call("*", (tree, kept)), level)) if self.replaces else Call("*", (tree, level))

    def controls(self, t: Value) -> dict[str, Value]:
        """Return the constants of `applied_to`, by name, from t until the schedule next changes.

        While the effect is on, `kept` is 0 and `level` is the value at the latest knot, which is the last of
        `times` up to t. While it is off, they leave the parameter as it was. A linear effect has the value
        level + slope·(t − anchor) between two knots, where `level` is the lower of their values and `anchor`
        is its time.
        """
        knot = _count_before(self.times, t, "right") - 1
        is_on = (knot >= 0) & (t < self.end)
        level, controls = _at_knot(self.values, knot), {"kept": 1.0 - is_on}
        if self.linear:
            after = np.minimum(knot + 1, len(self.times) - 1)
            first, last = _at_knot(self.times, knot), _at_knot(self.times, after)
            rise = _at_knot(self.values, after) - level
            # Counted from the lower end, so that rounding cannot take a ramp to 0 below it.
            level, controls["anchor"] = np.minimum(level, level + rise), np.where(rise < 0, last, first)
            controls["slope"] = np.where(is_on, rise, 0.0) / np.where(last > first, last - first, 1.0)
        controls["level"] = np.where(is_on, level, 0.0 if self.replaces else 1.0)
        return {self._control(name).name: value for name, value in controls.items()}

    def _control(self, name: str) -> Name:
        """Return the constant through which this effect's `name`, such as "level", enters a formula.

        Its full name holds spaces, and so cannot clash with a user's.
        """
        return Name(f"{self.name} {self.parameter} {self.replaces} {name}")


@dataclass(frozen=True, eq=False)
class Move:
    """People who change compartment at once. With no source they arrive, and with no target they leave."""

    name: str
    source: int | None
    target: int | None
    amount: Value
    """The number of people or, if `is_fraction`, the share of the source."""
    is_fraction: bool
    times: np.ndarray
    """[time] or [time, point]. It is empty for a move that waits for a condition."""
    when: Expression | None = None
    """The condition that triggers the move between `start` and `end`, and only the first time if `once`."""
    start: Value = -np.inf
    end: Value = np.inf
    once: bool = False
    tiers: tuple[np.ndarray, ...] = ()
    """The strata in which it acts, as sets in their order of priority. By default it acts in all alike."""
    stages: tuple[int, ...] = ()
    """The later Erlang stages of its source, from which it also takes people. In the schedule it is followed
    by a move for each of these, which is never due and only counts the people taken from that stage.
    """
    resets: tuple[tuple[int, Expression], ...] = ()
    """Compartments, each with the expression of its new count. Each has two moves in the schedule, starting
    with this one, which count the people who arrive and those who leave.
    """
    at_start: bool = True
    """Whether a condition that holds at the very start fires then."""

    def is_due(self, t: Value) -> Value:
        """Return whether t is exactly one of the move's scheduled times, for each point."""
        return _count_before(self.times, t, "right") > _count_before(self.times, t, "left")

    def times_within(self, start: float, end: float) -> np.ndarray:
        return self.times[(start <= self.times) & (self.times <= end)]

    def change(self, compartments: int) -> np.ndarray:
        """Return [compartment]: the net change for each person who is moved."""
        index = np.arange(compartments)
        return np.asarray((index == self.target).astype(int) - (index == self.source))

    def people(self, states: np.ndarray) -> Value:
        """Return the expected number of people that this move takes, [row], from states[row, compartment].

        That is the share `amount` of the source if `is_fraction`, or else `amount` people, but no more than
        are there. With no source they arrive from outside, and the result is `amount`, which may be a single
        number. Only the source's own column is read, so any later `stages` must be pooled in it first.
        """
        available = np.inf if self.source is None else np.maximum(states[:, self.source], 0)
        return self.amount * available if self.is_fraction else np.minimum(self.amount, available)


@dataclass(frozen=True, eq=False)
class Schedule:
    """All the interventions of a scenario. It is false if there are none."""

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
        """Return the constants through which the effects act, by name, from t until the next change."""
        return {name: value for effect in self.effects for name, value in effect.controls(t).items()}

    def breaks(self, start: float, end: float, shape: tuple[int, ...] = ()) -> np.ndarray:
        """Return the sorted breaks [break, *shape]: the start, each time when something is done, and the end.

        Something is done when an effect starts, changes or ends, when a move is due, and when a trigger's
        window opens or closes. `shape` is () or, for a system of many points, (points,). Where the points
        have different breaks, a point may have the same one twice.
        """
        if not self:
            return np.multiply.outer([start, end], np.ones(shape))
        lists = [effect.times for effect in self.effects] + [move.times for move in self.moves]
        edges = [effect.end for effect in self.effects]
        edges += [edge for move in self.triggers for edge in (move.start, move.end)]
        lists += [np.asarray(edge)[None] for edge in (start, end, *edges)]
        shared = np.unique(np.clip(np.concatenate([times for times in lists if times.ndim == 1]), start, end))
        if not shape:
            return shared
        columns = [np.repeat(shared[:, None], shape[0], axis=1)]
        columns += [times for times in lists if times.ndim > 1]
        return np.sort(np.clip(np.concatenate(columns), start, end), axis=0)


def _count_before(times: np.ndarray, t: Value, side: Literal["left", "right"]) -> Value:
    """Count how many of the sorted times[time] or times[time, point] are before t, for each point.

    On the side "right", t itself counts too.
    """
    if times.ndim == 1:
        return np.searchsorted(times, t, side)
    return sum((row <= t if side == "right" else row < t for row in times), np.zeros(times.shape[1], int))


def _at_knot(values: np.ndarray, index: Value) -> Value:
    """Return values[index]. With values[knot, point], each point has its own index."""
    return values[index] if values.ndim == 1 else values[index, np.arange(values.shape[1])]
