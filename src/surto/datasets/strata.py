"""Reads a dataset that has groups or patches: its totals, and each patch's or group's outcomes."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from surto.datasets import names
from surto.datasets.moments import Moments
from surto.datasets.names import finite

DIMS = ("patch", "group")
TABLES = {"patches": "patch", "groups": "group"}

_OUTCOMES = {
    "patch": {
        name.removeprefix("patch_"): name
        for name in ("arrival_time", "patch_peak", "patch_peak_time", "patch_final_size")
    },
    "group": {"final_size": "group_final_size", "attack_rate": "attack_rate"},
}


def dims_of(data: xr.Dataset) -> list[str]:
    """Return those of the dimensions "patch" and "group" that the dataset has."""
    return [dim for dim in DIMS if dim in data.dims]


def totals(data: xr.Dataset) -> xr.Dataset:
    """Return the dataset with its compartments and events summed over all strata."""
    dims = dims_of(data)
    series = [name for name in (*names.compartments(data), "events") if name in data] if dims else []
    wide = [name for name in series if dims[0] in data[name].dims]
    return data.assign({name: _summed(data[name].variable, dims) for name in wide}) if wide else data


def _summed(values: xr.Variable, dims: list[str]) -> xr.Variable:
    """Sum over these dimensions. NaN marks a stratum that a sweep's point lacks, or a failed point.

    The sum skips NaN, and is NaN only where all its terms are. Values with no NaN are summed by `einsum`,
    which is given the axes to keep.
    """
    if values.dtype.kind == "f" and np.isnan(values.values).any():
        return values.sum(dims, min_count=1)
    kept = [k for k, dim in enumerate(values.dims) if dim not in dims]
    return xr.Variable([values.dims[k] for k in kept], np.einsum(values.values, range(values.ndim), kept))


def prevalence(data: xr.Dataset, dim: str) -> np.ndarray:
    """Return the prevalence over [time, patch or group]. For an ensemble, that is the mean of its runs."""
    if "mean_prevalence" in data:
        series = [data["mean_prevalence"]]
    else:
        series = [data[name] for name in names.infected(data)]
    found = sum(
        each.sum([d for d in each.dims if d not in ("time", dim)], skipna=False).values for each in series
    )
    return np.asarray(found / (data.sizes["run"] if "run" in series[0].dims else 1))


def populations(data: xr.Dataset, dim: str) -> np.ndarray:
    """Return the initial number of people in each patch, or in each group."""
    return data["population"].sum([each for each in dims_of(data) if each != dim]).values


def outcomes(data: xr.Dataset, dim: str) -> dict[str, np.ndarray]:
    """Return each outcome by its name, as [1, label], or for an ensemble as [mean or sd, label].

    The labels are those of `dim`, which is "patch" or "group". The statistics of the arrival time are over
    the runs in which the infection arrives. A model with no infected compartments has no outcomes.
    """
    found = {}
    for key, name in _OUTCOMES[dim].items() if names.infected(data) else ():
        values = data[name].values
        found[key] = (
            Moments.of_known(values).mean_and_sd() if "run" in data[name].dims else np.atleast_2d(values)[:2]
        )
    return found


def summary(data: xr.Dataset) -> dict[str, Any]:
    """Return the keys "patches" and "groups" of a summary, with the outcomes under each label.

    An outcome of the ODE solution is a number, and one of an ensemble is a mean and an sd.
    """
    found = {}
    for key, dim in ((key, dim) for key, dim in TABLES.items() if dim in data.dims):
        columns: dict[str, Any] = {"population": map(finite, populations(data, dim))}
        for name, values in outcomes(data, dim).items():
            spreads = ({"mean": finite(mean), "sd": finite(sd)} for mean, sd in values.T)
            columns[name] = list(map(finite, values[0]) if len(values) == 1 else spreads)
        if dim == "patch" and names.infected(data) and "arrival_probability" in data:
            columns["arrival_probability"] = map(finite, data["arrival_probability"].values)
        rows = (dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True))
        found[key] = dict(zip(map(str, data[dim].values), rows, strict=True))
    return found


def table(data: xr.Dataset, dim: str) -> pd.DataFrame:
    """Return a row for each patch or group, with its population and its outcomes."""
    columns = {"population": populations(data, dim)}
    for name, values in outcomes(data, dim).items():
        columns |= (
            {name: values[0]} if len(values) == 1 else {f"{name}.mean": values[0], f"{name}.sd": values[1]}
        )
    if dim == "patch" and names.infected(data) and "arrival_probability" in data:
        columns["arrival_probability"] = data["arrival_probability"].values
    return pd.DataFrame(columns, data.get_index(dim))
