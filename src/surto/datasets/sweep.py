"""Reads a sweep's dataset, whose first dimensions are the swept keys. Points are numbered in C order."""

import json

import numpy as np
import xarray as xr

CLASH_PREFIX = "sweep."
"""Goes before the name of a sweep's own variable, where a swept key or a compartment has that name."""


def swept(data: xr.Dataset) -> dict[str, list[str]]:
    """Return each swept dimension, with the keys that change along it."""
    return dict(json.loads(data.attrs["swept"]))


def variable(data: xr.Dataset, name: str) -> xr.DataArray:
    """Return a variable of the sweep itself, which has `CLASH_PREFIX` if its plain name was taken."""
    return data[CLASH_PREFIX + name if CLASH_PREFIX + name in data else name]


def flat(data: xr.Dataset, values: xr.DataArray) -> np.ndarray:
    """Return a variable as [point, ...], with the swept dimensions made into one."""
    return values.values.reshape(-1, *values.shape[len(swept(data)) :])


def by_point(data: xr.Dataset, name: str) -> np.ndarray:
    """Return one of the sweep's own variables as [point, ...]."""
    return flat(data, variable(data, name))


def values_of(data: xr.Dataset) -> dict[str, np.ndarray]:
    """Return each swept key's value at each point."""
    dims = swept(data)
    indices = np.indices([data.sizes[dim] for dim in dims]).reshape(len(dims), -1)
    return {
        key: data[key].values[at] for keys, at in zip(dims.values(), indices, strict=True) for key in keys
    }


def errors(data: xr.Dataset) -> dict[int, str]:
    """Return why each failed point failed, by the point's number."""
    return {int(point): cause for point, cause in json.loads(data.attrs["errors"]).items()}


def censored(data: xr.Dataset) -> np.ndarray:
    """Return how many runs at each point still had infection at the end."""
    counts = flat(data, data["censored"])
    return np.asarray(np.nan_to_num(counts.reshape(len(counts), -1).sum(axis=1)), int)


def flag(data: xr.Dataset, name: str) -> np.ndarray:
    """Return a variable that is true or false at each point. It is false where a sweep does not record it."""
    if name not in data and CLASH_PREFIX + name not in data:
        return np.zeros(point_count(data), bool)
    return by_point(data, name)


def statistic(data: xr.Dataset, outcome: str, outbreak: str, name: str) -> xr.DataArray:
    """Return one statistic of an outcome at every point, over all, major or minor outbreaks."""
    return variable(data, "statistics").sel(outcome=outcome, outbreak=outbreak, statistic=name)


def point_count(data: xr.Dataset) -> int:
    return variable(data, "failed").size
