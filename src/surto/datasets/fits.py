"""The summary and the tables of a fit."""

import json
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from surto.datasets import names
from surto.datasets.names import finite

MODEL_R0 = "model.R0"
"""The label of the model's own R0 among the quantities, since a parameter may be called R0 too."""

CHECKS = ("r_hat", "ess_bulk", "ess_tail")

_OPTIONAL = ("sum_of_squares", "log_likelihood_error", "particles", "final_size")


def quantities(data: xr.Dataset) -> list[str]:
    """As people name them."""
    labels = data["quantity"].values.tolist()
    return ["R0" if each == MODEL_R0 and "R0" not in labels else each for each in labels]


def moment(data: xr.Dataset, time: float) -> str | float:
    """A date, if there is an origin."""
    date = names.dates(data, time)
    return float(time) if date is None else str(date.astype("datetime64[D]"))


def summary(data: xr.Dataset) -> dict[str, Any]:
    attrs = data.attrs
    columns = (data[name].values for name in ("key", "estimate", "low", "high"))
    found: dict[str, Any] = {
        "estimates": {str(key): _interval(*values) for key, *values in zip(*columns, strict=True)},
        "R0_interval": _interval(attrs["R0"], attrs["R0_low"], attrs["R0_high"]),
    }
    for key in data["key"].values[data["is_time"].values] if names.dates(data, 0) is not None else ():
        own = found["estimates"][key]
        own["date"] = {side: None if time is None else moment(data, time) for side, time in own.items()}
    found |= {name: finite(attrs[name]) for name in ("log_likelihood", "aic")}
    found |= {name: attrs[name] for name in ("likelihood", "process", "observations", "starts", "seed")}
    found |= {name: attrs.get(name) for name in _OPTIONAL}
    found |= {"forecast": _forecast(data) if "reported" in data else None, "convergence": None}
    if "posterior" in data:
        found["convergence"] = {
            name: data.sizes[dim] for name, dim in (("chains", "chain"), ("draws", "draw"))
        }
        found["convergence"]["acceptance"] = attrs["acceptance"]
        for name in CHECKS:
            found["convergence"][name] = dict(
                zip(quantities(data), map(finite, data[name].values), strict=True)
            )
    return found | {"notes": json.loads(attrs["notes"])}


def _interval(value: float, low: float, high: float) -> dict[str, float | None]:
    return {"value": finite(value), "low": finite(low), "high": finite(high)}


def _forecast(data: xr.Dataset) -> dict[str, Any] | None:
    found, middle = dict[str, Any](), data.sel(statistic=["50%", "2.5%", "97.5%"])
    for name in data["series"].values.tolist():
        own = middle.sel(series=name)
        if len(ahead := np.flatnonzero(own["ahead"].values)):
            first, last = (moment(data, time) for time in data["time"].values[ahead[[0, -1]]])
            found[name] = {
                "first": first,
                "last": last,
                "at_last": _interval(*own["reported"].values[:, ahead[-1]]),
            }
            found[name]["total"] = _interval(*own["total"].values) if own["of_events"] else None
    return found or None


def available(data: xr.Dataset) -> list[str]:
    needs = {"estimates": "estimate", "counts": "observed", "profiles": "profile_value", "draws": "posterior"}
    return [name for name, variable in needs.items() if variable in data]


def _estimates(data: xr.Dataset) -> pd.DataFrame:
    return data[["estimate", "low", "high", "lower_bound", "upper_bound"]].to_dataframe()


def _counts(data: xr.Dataset) -> pd.DataFrame:
    frame = data[["observed", "used", "ahead", "expected", "residual"]].to_dataframe(["series", "time"])
    for kind in ("reported", "true") if "reported" in data else ():
        for name in names.QUANTILES:
            frame[f"{kind}.{name}"] = data[kind].sel(statistic=name).values.ravel()
    if (dates := names.dates(data, frame.index.get_level_values("time"))) is not None:
        frame.insert(0, "date", dates)
    return frame[frame["expected"].notna() | frame["observed"].notna()]


def _profiles(data: xr.Dataset) -> pd.DataFrame:
    own = data[["profile_value", "profile_log_likelihood"]].assign_coords(quantity=quantities(data))
    frame = own.to_dataframe(["quantity", "step"]).dropna().droplevel("step")
    return frame.rename(columns=lambda name: name.removeprefix("profile_"))


def _draws(data: xr.Dataset) -> pd.DataFrame:
    index = pd.MultiIndex.from_product(map(range, data["log_posterior"].shape), names=["chain", "draw"])
    return pd.DataFrame(data["posterior"].values.reshape(-1, len(index)).T, index, quantities(data))


TABLES: dict[str, Callable[[xr.Dataset], pd.DataFrame]] = {
    "estimates": _estimates,
    "counts": _counts,
    "profiles": _profiles,
    "draws": _draws,
}
