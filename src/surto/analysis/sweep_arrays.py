"""Gathers the results of a sweep's points into arrays that have a row for each point."""

import threading
from collections.abc import Hashable, Iterable, Mapping, Sequence

import numpy as np

from surto.datasets.strata import DIMS
from surto.errors import SurtoError
from surto.execution.accumulators import Variables
from surto.locale import N_
from surto.model.system import System

Labels = Mapping[str, Sequence[str] | np.ndarray]
"""The coordinates of each dimension: an array for "time", and names for the others."""


class SweepArrays:
    """The variables of a sweep, each as its dimensions and an array [point, *dimensions].

    Points may differ in their times, compartments, transitions or strata. The arrays then span the union of
    those, and hold NaN or False for whatever a point lacks. `systems` must include one with each such layout
    that a point has.

    Attributes:
        times: The output times of all the points, sorted.
        labels: The coordinates of each dimension, over all the points.
        infected: The compartments that are infected at any point.
    """

    def __init__(self, point_count: int, systems: Iterable[System]) -> None:
        self._point_count, self._lock = point_count, threading.Lock()
        self._variables: Variables = {}
        distinct = {_layout(system): system for system in systems}.values()
        if len({tuple(_labels(system)) for system in distinct}) > 1:
            cause = N_("some points of the sweep have groups or patches, and others have none")
            raise SurtoError(cause, key=("sweep",))
        self._is_uniform = len(distinct) == 1
        self.infected = list(dict.fromkeys(name for system in distinct for name in system.model.infected))
        self.times = np.unique(np.concatenate([np.empty(0), *(system.times for system in distinct)]))
        self._positions: dict[str, dict[str, int]] = {}
        for dim in ("transition", "compartment", *DIMS):
            names = dict.fromkeys(name for system in distinct for name in _labels(system).get(dim, ()))
            if names or dim not in DIMS:
                self._positions[dim] = {name: k for k, name in enumerate(names)}
        self.labels: Labels = {"time": self.times, **{dim: list(x) for dim, x in self._positions.items()}}

    def put(self, rows: np.ndarray, system: System, variables: Variables) -> None:
        """Store the variables [len(rows), ...] of the points numbered `rows`. Any thread may call this.

        The points have the times, compartments, transitions and strata of `system`.
        """
        self.put_labelled(rows, {"time": system.times, **_labels(system)}, variables)

    def put_labelled(self, rows: np.ndarray, labels: Labels, variables: Variables) -> None:
        """Store the variables [len(rows), *dimensions] of the points numbered `rows`.

        `labels` are these points' own coordinates. If the sweep's points differ in theirs, each value goes to
        the position of its label among those of all the points. A dimension with no labels is taken in order.
        """
        positions = {dim: [self._positions[dim][x] for x in labels[dim]] for dim in labels if dim != "time"}
        for name, (dims, values) in variables.items():
            array = self._array(name, dims, values)
            if self._is_uniform:
                array[rows] = values
                continue
            positions["time"] = np.searchsorted(self.times, labels["time"]).tolist()
            sizes = zip(dims, values.shape[1:], strict=True)
            array[np.ix_(rows, *(np.array(positions.get(dim, range(size))) for dim, size in sizes))] = values

    def adopt(self, variables: Variables) -> None:
        """Take arrays that already have a row for every point, without copying them."""
        self._variables |= variables

    def variables(self, failed: list[int]) -> Variables:
        """Return all the variables, after setting the rows of the failed points to NaN or False."""
        for _, values in self._variables.values():
            values[failed] = False if values.dtype == bool else np.nan
        return self._variables

    def _array(self, name: str, dims: tuple[str, ...], values: np.ndarray) -> np.ndarray:
        """Return a variable's array for all points. The first call allocates it, to suit these values.

        It holds booleans if the values do, and otherwise floats. Floats start as NaN only if the points
        differ in their coordinates, since otherwise every entry will be overwritten.
        """
        with self._lock:
            if name not in self._variables:
                sizes = zip(dims, values.shape[1:], strict=True)
                shape = (self._point_count, *(len(self.labels.get(dim, range(size))) for dim, size in sizes))
                array = np.zeros(shape, bool) if values.dtype == bool else np.empty(shape)
                if not self._is_uniform and values.dtype != bool:
                    array.fill(np.nan)
                self._variables[name] = (dims, array)
            stored: np.ndarray = self._variables[name][1]
            return stored


def _labels(system: System) -> dict[str, tuple[str, ...]]:
    """Return the names along each of a system's dimensions, other than time."""
    strata = system.structure.labels if system.structure else {}
    return {"transition": tuple(system.event_names), "compartment": system.model.compartments, **strata}


def _layout(system: System) -> Hashable:
    """Return a key that is equal for systems with the same coordinates and infected compartments."""
    return system.start, system.end, system.step, system.model.infected, tuple(_labels(system).items())
