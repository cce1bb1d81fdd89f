"""A result's summary: plain numbers, text and None, fit for strict JSON."""

import json
import math
from typing import Any

import numpy as np
import xarray as xr

from surto.results import law, names
from surto.results.ensemble import statistics


def summarise(data: xr.Dataset) -> dict[str, Any]:
    attrs = data.attrs
    common = {"title": names.title(data), "unit": names.unit(data), "method": attrs["method"]}
    common |= {name: _number(attrs[name]) for name in names.THRESHOLDS}
    own = {"curve": _curve, "ensemble": _ensemble, "law": _law}[attrs["kind"]](data)
    return common | own | {"warnings": json.loads(attrs["warnings"])}


def _curve(data: xr.Dataset) -> dict[str, Any]:
    outcomes = ("peak", "peak_time", "final_size")
    return {name: _number(data[name]) if name in data else None for name in outcomes} | {
        "final_state": {name: _number(data[name].values[-1]) for name in names.compartments(data)}
    }


def _ensemble(data: xr.Dataset) -> dict[str, Any]:
    runs = int(data.attrs["runs"])
    found: dict[str, Any] = {"runs": runs, "seed": int(data.attrs["seed"])}
    found |= dict.fromkeys(
        ("censored", "outbreak_threshold", "outbreak_probability", *names.OUTCOMES, "major")
    )
    if names.infected(data):
        found["censored"] = int(data["censored"].sum())
        found["outbreak_threshold"] = float(data.attrs["outbreak_threshold"])
        found["outbreak_probability"] = int(data["major"].sum()) / runs
        found |= {name: _stat(data[name]) for name in names.OUTCOMES}
        found["major"] = {name: _stat(data[name], data["major"]) for name in names.OUTCOMES}
    return found | {
        "final_state": {name: _stat(data[name].isel(time=-1)) for name in names.compartments(data)}
    }


def _stat(values: xr.DataArray, major: xr.DataArray | None = None) -> dict[str, Any]:
    """Quantiles are given only where every run's value was kept."""
    if "run" not in values.dims:
        values = values.sel(outbreak="all" if major is None else "major")
        return {name: _number(values.sel(statistic=name)) for name in ("mean", "sd")}
    mean, sd, *quantiles = map(
        _number, statistics(values.values if major is None else values.values[major.values])
    )
    return {"mean": mean, "sd": sd, "quantiles": dict(zip(names.QUANTILES, quantiles, strict=True))}


def _law(data: xr.Dataset) -> dict[str, Any]:
    attrs, series = data.attrs, names.compartments(data)

    def outcomes(kind: int) -> dict[str, Any]:
        return {name: _law_stat(data[name].values[kind] if name in data else None) for name in law.LAWS}

    found: dict[str, Any] = {
        "outbreak_threshold": float(attrs["outbreak_threshold"]),
        "outbreak_probability": _number(data["outbreak_law"].values[1]) if "outbreak_law" in data else None,
        **outcomes(0),
        "major": outcomes(1),
        "minor": outcomes(2),
        "remainder": attrs.get("remainder"),
        **dict.fromkeys(("final_state", "quasi_stationary", "first_passage")),
    }
    if "count_law" in data:
        found["final_state"] = {name: _law_stat(data[name].values[:, -1]) for name in series}
    if "extinction_time" in data:
        settled = law.from_chances(data["count_value"].values, data["quasi_stationary_law"].values)
        found["quasi_stationary"] = {
            "extinction_time": _law_stat(data["extinction_time"].values),
            "state": {name: _law_stat(each) for name, each in zip(series, settled, strict=False)},
        }
    if "first_passage" in data:
        passage = {"condition": attrs["until"], "probability": attrs["until_probability"]}
        found["first_passage"] = passage | {"time": _law_stat(data["first_passage"].values)}
    return found | {"error_bound": attrs["error_bound"], "left_out": json.loads(attrs["left_out"])}


def _law_stat(values: np.ndarray | None) -> dict[str, Any]:
    mean, sd, *quantiles, log10 = (
        [None] * len(names.LAW_STATISTICS) if values is None else map(_number, values)
    )
    return {
        "mean": mean,
        "sd": sd,
        "quantiles": dict(zip(names.QUANTILES, quantiles, strict=True)),
        "log10_mean": log10,
    }


def _number(value: Any) -> float | None:
    number = float(np.asarray(value))
    return number if math.isfinite(number) else None
