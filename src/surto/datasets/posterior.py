"""Posterior draws in ArviZ's layout."""

import warnings
from types import ModuleType
from typing import Any

import numpy as np
import xarray as xr

from surto.datasets import fits, names
from surto.errors import SurtoError, import_optional
from surto.locale import N_


def bayes_library(name: str) -> ModuleType:
    """Import emcee or ArviZ, or say how to install it."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FutureWarning)  # ArviZ warns of its next version.
        return import_optional(name, "mcmc", "bayes")


def groups(data: xr.Dataset) -> dict[str, xr.Dataset]:
    """Return a fit's draws, their log posterior density and the fitted counts, as ArviZ's groups."""
    if "posterior" not in data:
        raise SurtoError(N_("this fit has no posterior draws"), hint=N_('Fit with the method "mcmc".'))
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
    """Return the groups as an `InferenceData`, or for ArviZ 1 as the `DataTree` that takes its place."""
    found, arviz = groups(data), bayes_library("arviz")
    return (
        arviz.InferenceData(**found) if arviz.__version__.startswith("0.") else xr.DataTree.from_dict(found)
    )
