"""Posterior draws in ArviZ's layout."""

import warnings
from types import ModuleType
from typing import Any

import numpy as np
import xarray as xr

from surto.datasets import fits, names
from surto.errors import SurtoError, import_optional


def bayes_library(name: str) -> ModuleType:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FutureWarning)  # of ArviZ's next version
        return import_optional(name, "mcmc", "bayes")


def groups(data: xr.Dataset) -> dict[str, xr.Dataset]:
    if "posterior" not in data:
        raise SurtoError("this fit has no posterior draws", hint='Fit with the method "mcmc".')
    dims = ("chain", "draw")
    labels = {dim: np.arange(data.sizes[dim]) for dim in dims}
    draws = zip(fits.quantities(data), data["posterior"].values, strict=True)
    found = {
        "posterior": xr.Dataset({name: (dims, values) for name, values in draws}, labels, names.MARK),
        "sample_stats": xr.Dataset({"lp": (dims, data["log_posterior"].values)}, labels),
    }
    if "observed" in data:
        found["observed_data"] = data["observed"].where(data["used"]).dropna("time", how="all").to_dataset()
    return found


def to_arviz(data: xr.Dataset) -> Any:
    """ArviZ 1 takes xarray's DataTree in the place of its own InferenceData."""
    found, arviz = groups(data), bayes_library("arviz")
    return (
        arviz.InferenceData(**found) if arviz.__version__.startswith("0.") else xr.DataTree.from_dict(found)
    )
