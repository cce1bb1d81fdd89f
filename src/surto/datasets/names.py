"""Builds a result's dataset, and names the dimensions and attributes that all results share."""

import datetime
import json
import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from surto._version import __version__
from surto.datasets import individuals, transmission
from surto.model.reproduction import THRESHOLDS as THRESHOLDS
from surto.scenario.quantities import days_in
from surto.scenario.resolved import ResolvedScenario

Summary = dict[str, Any]
"""Plain numbers, text, lists, mappings and None, as strict JSON can hold them."""

Attributes = Mapping[str, Any]
"""The attributes of a dataset."""

FORMAT = 1
CREATOR = "surto"
MARK: dict[str, Any] = {"creator": CREATOR, "format": FORMAT, "version": __version__}

OUTCOMES = ("final_size", "duration", "peak", "peak_time")
OUTBREAKS = ("all", "major", "minor")
QUANTILES = {"2.5%": 0.025, "25%": 0.25, "50%": 0.5, "75%": 0.75, "97.5%": 0.975}
STATISTICS = ("mean", "sd", *QUANTILES)
EXACT_STATISTICS = (*STATISTICS, "log10_mean")
EXACT_OUTPUTS = ("final_size", "duration", "duration_law", "peak", "compartments", "quasi_stationary")
ODE_OUTCOMES = ("peak", "peak_time", "final_size")
INDICES = tuple(f"{order}{end}" for order in ("first_order", "total") for end in ("", "_low", "_high"))
TRIAL_VALUES = ("dt", "tolerance", "error", "drift", "steps", "evaluations", "seconds")
BASELINE_PREVALENCE = "doing_nothing.prevalence"  # No compartment has a dot in its name.
Z_95 = 1.959964


def dataset(
    scenario: ResolvedScenario,
    variables: dict[str, Any],
    own_labels: dict[str, Any] | None = None,
    /,
    **attrs: Any,
) -> xr.Dataset:
    """Return a dataset of these variables, with its coordinates and the record of how it was made.

    `own_labels` adds coordinates, or replaces the usual ones. `attrs` are added to the scenario, its
    reproduction numbers and the file format. They must include the result's `kind`, its `method`, and the
    `warnings` that `execution.arguments.issue_warnings` returns.
    """
    model = scenario.model
    labels = {
        "transition": scenario.system.event_names,
        "outbreak": list(OUTBREAKS),
        "statistic": list(STATISTICS),
        "outcome": list(OUTCOMES),
    }
    used = {dim for dims, _ in variables.values() for dim in dims}
    record = {
        **MARK,
        "scenario": scenario.to_json(),
        "compartments": " ".join(model.compartments),
        "infected": " ".join(model.infected),
        **scenario.thresholds,
        **individuals.record(scenario),
        **transmission.record(scenario),
    }
    coords: dict[str, Any] = {"time": scenario.system.times.copy()}
    coords |= {dim: labels[dim] for dim in labels if dim in used and dim not in variables} | (
        own_labels or {}
    )
    coords["time"] = ("time", coords["time"], {"unit": _storable(scenario.time["unit"])})
    return xr.Dataset(variables, coords, record | attrs)


def trajectory_dataset(scenario: ResolvedScenario, variables: dict[str, Any], /, **attrs: Any) -> xr.Dataset:
    """Return the dataset of an ODE solution or of runs, which also records the outputs and any strata."""
    system, labels = scenario.system, {}
    if structure := system.structure:
        labels = {dim: list(each) for dim, each in structure.labels.items()}
        variables = variables | {
            "population": (structure.dims, system.people_by_stratum.reshape(structure.shape))
        }
    outputs = {"outputs": " ".join(system.outputs)} if system.outputs else {}
    return dataset(scenario, variables, labels, **outputs, **attrs)


def json_attributes(data: xr.Dataset, *wanted: str) -> dict[str, Any]:
    """Return the parsed value of each of these JSON attributes that the dataset has."""
    return {name: json.loads(data.attrs[name]) for name in wanted if name in data.attrs}


def stat(values: np.ndarray, with_quantiles: bool = True) -> dict[str, Any]:
    """Return the mean, the sd and the quantiles for a summary, from values in the order of `STATISTICS`."""
    mean, sd, *quantiles = map(finite, values)
    known = {"quantiles": dict(zip(QUANTILES, quantiles, strict=True))} if with_quantiles else {}
    return {"mean": mean, "sd": sd} | known


def finite(value: ArrayLike) -> float | None:
    """Return a number as a float, or None if it is NaN or infinite, which strict JSON cannot hold."""
    number = float(np.asarray(value))
    return number if math.isfinite(number) else None


def compartments(data: xr.Dataset) -> list[str]:
    return str(data.attrs["compartments"]).split()


def series(data: xr.Dataset) -> list[str]:
    """Return the names of the compartments, and then of any outputs."""
    return compartments(data) + str(data.attrs.get("outputs", "")).split()


def infected(data: xr.Dataset) -> list[str]:
    return str(data.attrs["infected"]).split()


def title(data: xr.Dataset) -> str:
    return str(_scenario_values(data)["title"])


def unit(data: xr.Dataset) -> str:
    return str(data["time"].attrs["unit"])


def dates(data: xr.Dataset, times: ArrayLike) -> np.ndarray | None:
    """Return the dates of these times, to the second, or None if there is no origin.

    It is also None if the dataset's times come within 400 days of either end of Python's calendar, the years
    1 to 9999, or pass it. A unit of time of unknown length counts as a day.
    """
    origin = _scenario_values(data)["time"].get("origin")
    if origin is None:
        return None
    days = days_in(unit(data)) or 1
    first, last = datetime.date.fromisoformat(origin).toordinal() + days * data["time"].values[[0, -1]]
    if first < 400 or last > datetime.date.max.toordinal() - 400:
        return None
    seconds = np.round(np.asarray(times) * days * 86400).astype("timedelta64[s]")
    return np.asarray(np.datetime64(origin, "s") + seconds)


def _scenario_values(data: xr.Dataset) -> dict[str, Any]:
    """Return the scenario's values. Case counts have no scenario, and hold a title and an origin alone."""
    attrs = data.attrs
    return json.loads(attrs["scenario"]) if "scenario" in attrs else {"title": attrs["title"], "time": attrs}


def _storable(text: str) -> str:
    """Return the text without its unprintable characters, for an attribute of a NetCDF file."""
    return "".join(c for c in text if c.isprintable())
