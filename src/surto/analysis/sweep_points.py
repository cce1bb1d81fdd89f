"""The points of a sweep, numbered in the order of its grid, and which of them can be worked out together."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from surto import limits
from surto.errors import Key, SurtoError
from surto.model.system import System
from surto.scenario import dotted_keys
from surto.scenario.resolved import ResolvedScenario
from surto.scenario.sweeps import KEPT, Axis, label
from surto.scenario.value_checks import LARGEST, Many

_NUMERIC = ("parameters", "initial", "interventions", "outbreak_threshold")
"""The tables in which one number can take another's place, and leave the model and its times as they are."""


class Points:
    def __init__(self, scenario: ResolvedScenario, axes: list[Axis]) -> None:
        self.scenario, self.shape = scenario, tuple(map(len, axes))
        self.size = math.prod(self.shape)
        if self.size > limits.POINTS:
            cause = f"the sweep has {self.size:,} points; the limit is {limits.POINTS:,}"
            raise SurtoError(cause, key=("sweep",), hint="Use fewer values, or fewer keys.")
        self.places: dict[str, Key] = {}
        for name in (name for axis in axes for name in axis.columns):
            self.places[name] = self._place(name)
        self.axes = [Axis(axis.name, dict(map(self._filled, axis.columns.items()))) for axis in axes]
        self._numbers = {
            name: np.array(values, float)
            for axis in self.axes
            for name, values in axis.columns.items()
            if self._is_numeric(name, values)
        }

    def changes(self, point: int) -> dict[str, Any]:
        """A table comes before the keys within it."""
        indices = np.unravel_index(point, self.shape)
        found = {
            name: values[index]
            for axis, index in zip(self.axes, indices, strict=True)
            for name, values in axis.columns.items()
            if values[index] is not KEPT
        }
        return dict(sorted(found.items(), key=lambda change: self._is_within(change[0])))

    def at(self, point: int) -> ResolvedScenario:
        return self.scenario.replace(self.changes(point))

    def label(self, point: int) -> str:
        return ", ".join(f"{name} = {label(value)}" for name, value in self.changes(point).items())

    def groups(self) -> Iterator[np.ndarray]:
        """The points that differ in plain numbers alone."""
        group = np.zeros((), int)
        for axis in self.axes:
            others = [values for name, values in axis.columns.items() if name not in self._numbers]
            kinds = np.zeros(len(axis), int)
            if others:
                kinds = np.unique([repr(row) for row in zip(*others, strict=True)], return_inverse=True)[1]
            group = np.add.outer(group * len(axis), kinds)
        order = np.argsort(group, axis=None, kind="stable")
        groups = np.split(order, np.flatnonzero(np.diff(group.ravel()[order])) + 1)
        return iter(sorted(groups, key=lambda rows: rows[0]))

    def together(self, rows: np.ndarray) -> tuple[System, np.ndarray]:
        """Of points of one group: their system, and which of them are sound. It may raise `Uneven`."""
        changes = self.changes(rows[0])
        for axis, indices in zip(self.axes, np.unravel_index(rows, self.shape), strict=True):
            changes |= {
                name: Many(self._numbers[name][indices]) for name in axis.columns.keys() & self._numbers
            }
        return self.scenario.batched_system(changes, len(rows))

    def apart(self, rows: np.ndarray, base: ResolvedScenario) -> tuple[str, dict[str, list[Any]]]:
        """Points of one group, with no need of a file: `base` is any of them, and the others' numbers."""
        columns: dict[str, list[Any]] = {}
        for axis, indices in zip(self.axes, np.unravel_index(rows, self.shape), strict=True):
            columns |= {
                name: [values[k] for k in indices]
                for name, values in axis.columns.items()
                if name in self._numbers
            }
        return base.to_json(), columns or {"title": [base.title] * len(rows)}

    def _place(self, name: str) -> Key:
        try:
            place = dotted_keys.find(name, self.scenario.values, self.scenario.model)
        except SurtoError as error:
            if name.startswith("interventions."):
                error.hint += ", in a case, with that key in quotes."
            raise
        if place[0] == "interventions" and len(place) == 2 and self._own(place) is KEPT:
            place = tuple(name.split("."))  # it is added, and has no position yet
        if place in self.places.values():
            raise SurtoError(f"the sweep changes {name} twice", key=("sweep", name))
        if place[0] == "fit":
            cause = f"varying {name} would change nothing, because only a fit reads the table [fit]"
            hint = "Vary a value of the model instead, or run a fit for each value with --set."
            raise SurtoError(cause, key=("sweep", name), hint=hint)
        if place[0] == "sweep" or place == ("time",):
            hint = "Name a key within it, such as time.end." * (place[0] == "time")
            raise SurtoError(f"a sweep cannot change the table [{place[0]}]", key=("sweep", name), hint=hint)
        return place

    def _own(self, place: Key) -> Any:
        return dotted_keys.value_at(self.scenario.values, place, KEPT)

    def _is_within(self, name: str) -> int:
        """How many swept tables hold this key."""
        place = self.places[name]
        return sum(other == place[: len(other)] for other in self.places.values()) - 1

    def _filled(self, column: tuple[str, list[Any]]) -> tuple[str, list[Any]]:
        """A case that does not name the key shows the scenario's value; unless its table is swept too."""
        name, values = column
        if KEPT not in values or self._is_within(name):
            return column
        own = self._own(self.places[name])
        return name, [own if value is KEPT else value for value in values]

    def _is_numeric(self, name: str, values: list[Any]) -> bool:
        place = self.places[name]
        plain = set(map(type, values)) <= {int, float}
        return place[0] in _NUMERIC and plain and max(values) < LARGEST and min(values) > -LARGEST
