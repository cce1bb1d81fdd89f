"""Gathers the points of a sweep into arrays with a row for each."""

import threading
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from surto.datasets.strata import DIMS
from surto.errors import SurtoError
from surto.execution.accumulators import Variables
from surto.model.system import System


class Stack:
    """Where the points differ in times, compartments or events it has them all; what one lacks is NaN."""

    def __init__(self, points: int, systems: Iterable[System]) -> None:
        self._points, self._lock = points, threading.Lock()
        self._variables: Variables = {}
        distinct = {self._layout(system): system for system in systems}.values()
        self._is_even = len(distinct) == 1
        self.infected = list(dict.fromkeys(name for each in distinct for name in each.model.infected))
        self.labels: dict[str, Any] = {
            "time": np.unique(np.concatenate([np.empty(0), *(each.times for each in distinct)])),
            "transition": list(dict.fromkeys(name for each in distinct for name in each.event_names)),
            "compartment": list(dict.fromkeys(name for each in distinct for name in each.model.compartments)),
        }
        for dim in DIMS:
            if found := [name for each in distinct for name in _parts_of(each).get(dim, ())]:
                self.labels[dim] = list(dict.fromkeys(found))
        if len({tuple(_parts_of(each)) for each in distinct}) > 1:
            raise SurtoError(
                "some points of the sweep have groups or patches, and others have none", key=("sweep",)
            )
        self._places = {
            dim: {x: k for k, x in enumerate(each)} for dim, each in self.labels.items() if dim != "time"
        }

    def put(self, rows: np.ndarray, system: System, variables: Variables) -> None:
        """Each variable's values have a row for each of these points. Any thread may call it."""
        own = {
            "transition": system.event_names,
            "compartment": system.model.compartments,
            **_parts_of(system),
        }
        self.put_labelled(rows, own | {"time": system.times}, variables)

    def put_labelled(self, rows: np.ndarray, labels: Mapping[str, Any], variables: Variables) -> None:
        own = {dim: names for dim, names in labels.items() if dim != "time"}
        places = {dim: [self._places[dim][name] for name in names] for dim, names in own.items()}
        for name, (dims, values) in variables.items():
            whole = self._room(name, dims, values)
            if self._is_even:
                whole[rows] = values
                continue
            places["time"] = np.searchsorted(self.labels["time"], labels["time"]).tolist()
            sizes = zip(dims, values.shape[1:], strict=True)
            inner = (np.array(places.get(dim, range(size))) for dim, size in sizes)
            whole[np.ix_(rows, *inner)] = values

    def adopt(self, variables: Variables) -> None:
        """Take these arrays, which have a row for every point, as they are."""
        self._variables |= variables

    def variables(self, failed: list[int]) -> Variables:
        for _, values in self._variables.values():
            values[failed] = False if values.dtype == bool else np.nan
        return self._variables

    def _room(self, name: str, dims: tuple[str, ...], values: np.ndarray) -> np.ndarray:
        with self._lock:
            if name not in self._variables:
                sizes = zip(dims, values.shape[1:], strict=True)
                shape = (self._points, *(len(self.labels.get(dim, range(size))) for dim, size in sizes))
                whole = np.zeros(shape, bool) if values.dtype == bool else np.empty(shape)
                if not self._is_even and values.dtype != bool:
                    whole.fill(np.nan)
                self._variables[name] = (dims, whole)
            return self._variables[name][1]

    @staticmethod
    def _layout(system: System) -> tuple[Any, ...]:
        names = (*system.model.compartments, "", *system.event_names, "", *system.model.infected)
        return system.start, system.end, system.step, names, tuple(_parts_of(system).items())


def _parts_of(system: System) -> Mapping[str, tuple[str, ...]]:
    return system.structure.labels if system.structure else {}
