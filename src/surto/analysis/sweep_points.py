"""Numbers the points of a sweep, builds the scenario at each, and finds those that can be batched."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from surto import limits
from surto.engines.compiled_model import CompiledModel
from surto.errors import Key, SurtoError
from surto.locale import N_, Message
from surto.model.system import System
from surto.scenario import dotted_keys
from surto.scenario.resolved import ResolvedScenario
from surto.scenario.sweeps import UNCHANGED, Axis, label
from surto.scenario.value_checks import LARGEST

Column = list[Any]
"""The values that one key takes along an axis. They are whatever a scenario file can hold."""

_BATCHABLE_TABLES = ("parameters", "initial", "interventions", "outbreak_threshold")
"""The tables in which one number can take another's place, and leave the model and its times as they are."""


class SweepPoints:
    """The grid of a sweep: every combination of one position on each axis.

    A point is known by its row, which is its position in the grid when that is flattened in C order.

    Attributes:
        scenario: The scenario that each point changes.
        axes: The axes. Where a case does not name a key, its column holds the scenario's value if it can.
        shape: The length of each axis.
        size: The number of points.
        keys: The path within the scenario of each swept key, by the dotted name that the user gave.
    """

    def __init__(self, scenario: ResolvedScenario, axes: list[Axis]) -> None:
        self.scenario, self.shape = scenario, tuple(map(len, axes))
        self.size = math.prod(self.shape)
        if self.size > limits.POINTS:
            cause = N_(
                "the sweep has {count:,} points; the limit is {limit:,}", count=self.size, limit=limits.POINTS
            )
            raise SurtoError(cause, key=("sweep",), hint=N_("Use fewer values, or fewer keys."))
        self.keys: dict[str, Key] = {}
        for name in (name for axis in axes for name in axis.columns):
            self.keys[name] = self._checked_key(name)
        self.axes = [Axis(axis.name, dict(map(self._with_defaults, axis.columns.items()))) for axis in axes]
        self._numeric_columns = {
            name: np.array(column, float)
            for axis in self.axes
            for name, column in axis.columns.items()
            if self._is_batchable(name, column)
        }
        self._model = CompiledModel(scenario, list(self._numeric_columns))

    def scenario_at(self, row: int) -> ResolvedScenario:
        """Return the scenario at one point, or raise `SurtoError` if its values are invalid."""
        return self.scenario.replace(self._changes(row))

    def naming_point(self, row: int, message: Message) -> Message:
        """Return a message with a point's values before it, as in "at beta = 2: ..."."""
        values = ", ".join(f"{name} = {label(value)}" for name, value in self._changes(row).items())
        return N_("at {point}: {message}", point=values, message=message)

    def batchable_sets(self) -> list[np.ndarray]:
        """Partition the rows (the points' numbers) into sets that differ only in numeric columns.

        A column is numeric if `_is_batchable` accepts it, so the points of a set can share one batched
        system. On each axis, positions with the same values in the other columns get the same id. A point's
        ids are then combined, like the digits of a number, into the id of its set. The sets are in the order
        of their first rows.
        """
        set_ids = np.zeros((), int)
        for axis in self.axes:
            others = [column for name, column in axis.columns.items() if name not in self._numeric_columns]
            ids = np.zeros(len(axis), int)
            if others:
                ids = np.unique([repr(values) for values in zip(*others, strict=True)], return_inverse=True)[
                    1
                ]
            set_ids = np.add.outer(set_ids * len(axis), ids)
        order = np.argsort(set_ids, axis=None, kind="stable")
        sets = np.split(order, np.flatnonzero(np.diff(set_ids.ravel()[order])) + 1)
        return sorted(sets, key=lambda rows: rows[0])

    def batched_system(self, rows: np.ndarray) -> tuple[System, np.ndarray]:
        """Return one system for the points numbered `rows`, and whether each point's values are valid.

        The points must be of one of the `batchable_sets`, so that they differ only in numbers, which the
        system holds as arrays [point]. It raises `NotBatchable` if the points cannot share a system after
        all, as when they have strata.
        """
        numeric, changes = self._numeric_columns, self._changes(rows[0])
        columns = [numeric[name][at] for name, _, at in self._columns(rows) if name in numeric]
        model = (
            self._model
            if changes.keys() == numeric.keys()
            else CompiledModel(self.scenario, [*numeric], changes)
        )
        return model.systems(np.reshape(columns, (-1, len(rows))).T.copy())

    def serialised(self, rows: np.ndarray, base: ResolvedScenario) -> tuple[str, dict[str, Column]]:
        """Describe these points of a batchable set for a worker, which may not have the scenario's files.

        `base` is the scenario at any of the points. This returns its JSON and the points' numeric columns.
        If no column is numeric, a column of unchanged titles stands in to give the number of points.
        """
        columns = {
            name: [column[k] for k in at]
            for name, column, at in self._columns(rows)
            if name in self._numeric_columns
        }
        return base.to_json(), columns or {"title": [base.title] * len(rows)}

    def _columns(self, rows: np.ndarray | int) -> Iterator[tuple[str, Column, np.ndarray]]:
        """Yield each swept key's name, its column, and the positions of these points in that column."""
        for axis, positions in zip(self.axes, np.unravel_index(rows, self.shape), strict=True):
            for name, column in axis.columns.items():
                yield name, column, positions

    def _changes(self, row: int) -> dict[str, object]:
        """Return a point's values by dotted key. A table comes before the keys that change it further."""
        changes = {name: column[at] for name, column, at in self._columns(row) if column[at] is not UNCHANGED}
        return dict(sorted(changes.items(), key=lambda change: self._nesting_depth(change[0])))

    def _checked_key(self, name: str) -> Key:
        """Return the path of a dotted key, or refuse a key that cannot be swept or is swept already."""
        try:
            key = dotted_keys.find(name, self.scenario.values, self.scenario.model)
        except SurtoError as error:
            if name.startswith("interventions."):  # The hint ends by saying how to add an intervention.
                error.hint = N_("{hint}, in a case, with that key in quotes.", hint=error.hint)
            raise
        if key[0] == "interventions" and len(key) == 2 and self._scenario_value(key) is UNCHANGED:
            key = tuple(name.split("."))  # The sweep adds this intervention, so it has no position yet.
        if key in self.keys.values():
            raise SurtoError(N_("the sweep changes {name} twice", name=name), key=("sweep", name))
        if key[0] == "fit":
            cause = N_(
                "varying {key} would change nothing, because only a fit reads the table [fit]", key=name
            )
            hint = N_("Vary a value of the model instead, or run a fit for each value with --set.")
            raise SurtoError(cause, key=("sweep", name), hint=hint)
        if key[0] == "sweep" or key == ("time",):
            cause = N_("a sweep cannot change the table [{table}]", table=key[0])
            advice = N_("Name a key within it, such as time.end.") if key[0] == "time" else None
            raise SurtoError(cause, key=("sweep", name), hint=advice)
        return key

    def _scenario_value(self, key: Key) -> object:
        """Return the scenario's own value at a path, or `UNCHANGED` if it has none."""
        return dotted_keys.value_at(self.scenario.values, key, UNCHANGED)

    def _nesting_depth(self, name: str) -> int:
        """Count the other swept keys that are tables holding this one, as "initial" holds "initial.I"."""
        key = self.keys[name]
        return sum(other == key[: len(other)] for other in self.keys.values()) - 1

    def _with_defaults(self, named_column: tuple[str, Column]) -> tuple[str, Column]:
        """Give the scenario's value to the cases that do not name a key, unless its table is swept too.

        It takes and returns a swept key's name and column. `UNCHANGED` marks a case that does not name the
        key.
        """
        name, column = named_column
        if UNCHANGED not in column or self._nesting_depth(name):
            return named_column
        default = self._scenario_value(self.keys[name])
        return name, [default if value is UNCHANGED else value for value in column]

    def _is_batchable(self, name: str, column: Column) -> bool:
        """Return whether a column is numeric: it holds plain numbers that a batched system can vary.

        The key must also lie in one of `_BATCHABLE_TABLES`, where a number leaves the model and its times as
        they are. Booleans, and numbers as large as `LARGEST`, are not plain.
        """
        is_plain = self.keys[name][0] in _BATCHABLE_TABLES and set(map(type, column)) <= {int, float}
        return is_plain and max(column) < LARGEST and min(column) > -LARGEST
