"""Counts the infections that a scenario's interventions avert, against a baseline of doing nothing."""

import json
import math

import numpy as np
import xarray as xr

from surto.datasets.names import Z_95, finite
from surto.errors import SurtoError
from surto.locale import N_
from surto.scenario.resolved import ResolvedScenario


def baseline(scenario: ResolvedScenario, averted: object) -> ResolvedScenario | None:
    """Check the user's `averted` argument, and return the scenario without its interventions.

    This returns None if `averted` is False, or if there are no infected compartments or no interventions
    other than imported cases.
    """
    if not isinstance(averted, bool):
        raise SurtoError(N_("averted must be True or False, not {value}", value=repr(averted)))
    return scenario.doing_nothing() if averted and scenario.model.infected else None


def attributes(sizes: xr.Variable, baseline_sizes: xr.Variable, runs: int = 1) -> dict[str, str]:
    """Return the JSON attribute "averted": the mean infections averted, with a 95% confidence interval.

    The final sizes with and without the interventions are each one number, a value for each run, or a table
    [outbreak, statistic], whose first row is of all the runs and begins with their mean and sd. The two
    ensembles share a seed, so runs that were kept are compared in pairs. From tables, the standard error is
    that of two independent means. A single value has no interval.
    """
    standard_error = math.nan
    if "statistic" in sizes.dims:
        (mean, sd), (baseline_mean, baseline_sd) = sizes.values[0, :2], baseline_sizes.values[0, :2]
        standard_error = math.hypot(sd, baseline_sd) / math.sqrt(runs)
    else:
        mean, baseline_mean = sizes.values.mean(), baseline_sizes.values.mean()
        if runs > 1:
            standard_error = np.std(baseline_sizes.values - sizes.values, ddof=1) / math.sqrt(runs)
    averted = baseline_mean - mean
    summary = {
        "infections": averted,
        "low": averted - Z_95 * standard_error,
        "high": averted + Z_95 * standard_error,
        "share": averted / baseline_mean if baseline_mean else math.nan,
        "doing_nothing": baseline_mean,
    }
    return {"averted": json.dumps({key: finite(value) for key, value in summary.items()})}
