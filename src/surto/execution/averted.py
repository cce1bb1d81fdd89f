"""The infections that a scenario's interventions avert, against doing nothing."""

import json
import math

import numpy as np
import xarray as xr

from surto.datasets.names import Z_95
from surto.errors import SurtoError
from surto.scenario.resolved import ResolvedScenario


def baseline(scenario: ResolvedScenario, asked: object) -> ResolvedScenario | None:
    """The scenario to compare with, if that is asked for and there is one."""
    if not isinstance(asked, bool):
        raise SurtoError(f"averted must be True or False, not {asked!r}")
    return scenario.doing_nothing() if asked and scenario.model.infected else None


def record(acting: xr.Variable, idle: xr.Variable, runs: int = 1) -> dict[str, str]:
    """From the final sizes. Runs share their seed, so those that were kept are compared in pairs."""
    error = math.nan
    if "statistic" in acting.dims:
        (ours, sd), (theirs, their_sd) = acting.values[0, :2], idle.values[0, :2]
        error = math.hypot(sd, their_sd) / math.sqrt(runs)
    else:
        ours, theirs = acting.values.mean(), idle.values.mean()
        if runs > 1:
            error = np.std(idle.values - acting.values, ddof=1) / math.sqrt(runs)
    mean = theirs - ours
    found = {
        "infections": mean,
        "low": mean - Z_95 * error,
        "high": mean + Z_95 * error,
        "share": mean / theirs if theirs else math.nan,
        "doing_nothing": theirs,
    }
    return {"averted": json.dumps({key: float(x) if math.isfinite(x) else None for key, x in found.items()})}
