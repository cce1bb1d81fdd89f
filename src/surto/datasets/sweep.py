"""Reading a sweep's dataset: its points, and their tables."""

import json

import numpy as np
import xarray as xr

OWN = "sweep."
"""Goes before the name of a sweep's own variable, where a swept key or a compartment has that name."""


def swept(data: xr.Dataset) -> dict[str, list[str]]:
    """Each swept dimension, with the keys that change along it."""
    return json.loads(data.attrs["swept"])


def own(data: xr.Dataset, name: str) -> xr.DataArray:
    return data[OWN + name if OWN + name in data else name]


def flat(data: xr.Dataset, values: xr.DataArray) -> np.ndarray:
    """[point, ...]"""
    return values.values.reshape(-1, *values.shape[len(swept(data)) :])


def values_of(data: xr.Dataset) -> dict[str, np.ndarray]:
    """Each key's value at each point."""
    dims = swept(data)
    indices = np.indices([data.sizes[dim] for dim in dims]).reshape(len(dims), -1)
    return {
        key: data[key].values[at] for keys, at in zip(dims.values(), indices, strict=True) for key in keys
    }


def errors(data: xr.Dataset) -> dict[int, str]:
    return {int(point): cause for point, cause in json.loads(data.attrs["errors"]).items()}


def censored(data: xr.Dataset) -> np.ndarray:
    counts = flat(data, data["censored"])
    return np.nan_to_num(counts.reshape(len(counts), -1).sum(axis=1)).astype(int)


def flag(data: xr.Dataset, name: str) -> np.ndarray:
    """Return a variable that is true or false at each point. It is false where a sweep does not record it."""
    if name not in data and OWN + name not in data:
        return np.zeros(point_count(data), bool)
    return flat(data, own(data, name))


def statistic(data: xr.Dataset, outcome: str, outbreak: str, name: str) -> xr.DataArray:
    return own(data, "statistics").sel(outcome=outcome, outbreak=outbreak, statistic=name)


def point_count(data: xr.Dataset) -> int:
    return own(data, "failed").size
