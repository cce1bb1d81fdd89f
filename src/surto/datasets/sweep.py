"""Reading a sweep's dataset: its points, and their tables."""

import json
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from surto.datasets import names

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
        return np.zeros(rows(data, "points"), bool)
    return flat(data, own(data, name))


def statistic(data: xr.Dataset, outcome: str, outbreak: str, name: str) -> xr.DataArray:
    return own(data, "statistics").sel(outcome=outcome, outbreak=outbreak, statistic=name)


def available(data: xr.Dataset) -> list[str]:
    has = {
        "points": True,
        "curves": "events" in data,
        "outcomes": "major" in data and "run" in data["major"].dims,
    }
    return [name for name in has if has[name]]


def rows(data: xr.Dataset, table: str) -> int:
    return own(data, {"points": "failed", "outcomes": "major"}.get(table, names.compartments(data)[0])).size


def _points(data: xr.Dataset) -> pd.DataFrame:
    columns = {OWN * (OWN + name in data) + name: own(data, name) for name in names.THRESHOLDS}
    ends = own(data, "final_state")
    if "runs" not in data.attrs:
        columns |= {name: data[name] for name in names.CURVE_OUTCOMES if name in data}
    else:
        ends = ends.sel(statistic="mean")
        if names.infected(data):
            columns["outbreak_probability"] = own(data, "outbreak_probability")
            columns["censored"] = columns["outbreak_probability"].copy(
                data=censored(data).reshape(ends.shape[:-1])
            )
            columns |= {
                f"{prefix}{outcome}.{name}": statistic(data, outcome, outbreak, name)
                for outbreak, prefix in (("all", ""), ("major", "major."))
                for outcome in names.OUTCOMES
                for name in ("mean", "sd", "2.5%", "97.5%")
            }
    columns |= {f"final_state.{name}": ends.sel(compartment=name) for name in names.compartments(data)}
    frame = _frame(data, columns)
    causes = np.full(len(frame), "", object)
    for point, cause in errors(data).items():
        causes[point] = cause
    frame[OWN * ("error" in data.coords) + "error"] = causes
    return frame


def _curves(data: xr.Dataset) -> pd.DataFrame:
    columns = {name: data[name] for name in names.compartments(data)}
    events = data["events"]
    return _frame(
        data, columns | {f"events.{j}": events.sel(transition=j) for j in data["transition"].values}
    )


def _outcomes(data: xr.Dataset) -> pd.DataFrame:
    return _frame(data, {name: data[name] for name in (*names.OUTCOMES, "major", "censored")})


def _frame(data: xr.Dataset, columns: dict[str, xr.DataArray]) -> pd.DataFrame:
    """The columns share their dimensions, which make the index. The keys of listed cases come first."""
    first = next(iter(columns.values()))
    levels = [data.get_index(dim) for dim in first.dims]
    index = pd.MultiIndex.from_product(levels, names=first.dims) if levels[1:] else levels[0]
    found: dict[str, Any] = {
        key: np.repeat(values, first.size // len(values))
        for key, values in values_of(data).items()
        if key not in first.dims
    }
    if "time" in first.dims and (dates := names.dates(data, index.get_level_values("time"))) is not None:
        found["date"] = dates
    return pd.DataFrame(found | {name: each.values.ravel() for name, each in columns.items()}, index)


TABLES: dict[str, Callable[[xr.Dataset], pd.DataFrame]] = {
    "points": _points,
    "curves": _curves,
    "outcomes": _outcomes,
}
