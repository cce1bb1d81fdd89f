"""Lays out the results of a fit as the variables of its dataset, which docs/fitting.md describes."""

import numpy as np

from surto.datasets.names import STATISTICS
from surto.inference.forecast import Bands
from surto.inference.observations import Observations
from surto.inference.parameters import ParameterSpace
from surto.inference.profiles import Profile

Variable = tuple[tuple[str, ...], np.ndarray]
"""The names of an array's dimensions, and the array."""


def estimate_variables(
    space: ParameterSpace, point: np.ndarray, intervals: np.ndarray
) -> dict[str, Variable]:
    """Return each free parameter's value at the point, with its intervals[axis, side] and its bounds."""
    columns = {"estimate": space.values(point), "low": intervals[:, 0], "high": intervals[:, 1]}
    columns |= {"lower_bound": space.low, "upper_bound": space.high}
    columns["is_time"] = np.array([parameter.is_time for parameter in space.parameters], bool)
    return {name: (("key",), column) for name, column in columns.items()}


def profile_variables(profiles: list[Profile]) -> dict[str, Variable]:
    """Return the profiles over [quantity, step], with NaN after the end of each shorter one."""
    table = np.full((2, len(profiles), max(len(profile.values) for profile in profiles)), np.nan)
    for k, profile in enumerate(profiles):
        table[:, k, : len(profile.values)] = profile.values, profile.log_likelihoods
    dims = ("quantity", "step")
    return {"profile_value": (dims, table[0]), "profile_log_likelihood": (dims, table[1])}


def series_variables(
    rows: Observations, means: np.ndarray, residuals: np.ndarray, bands: Bands | None
) -> tuple[dict[str, Variable], dict[str, object]]:
    """Return the counts, the fit and any bands over [series, time], and the labels of their dimensions.

    `rows` has a row for each count of each series, and `means` and `residuals` have a value for each row.
    "used" marks the fitted counts, and "ahead" the periods that end after the last fitted one.
    """
    times, time_index = np.unique(rows.label, return_inverse=True)

    def unstack(values: np.ndarray, missing: float = np.nan) -> Variable:
        """Spread values[..., row] over [..., series, time], with `missing` where a series has no row."""
        table = np.full((*values.shape[:-1], len(rows.observables), len(times)), missing)
        table[..., rows.observable, time_index] = values
        return ("statistic", "series", "time")[-table.ndim :], table

    variables = {
        "observed": unstack(rows.count),
        "used": unstack(rows.used, False),
        "ahead": unstack(rows.last > rows.present, False),
        "expected": unstack(means),
        "residual": unstack(residuals),
        "of_events": (("series",), np.array([observable.counts_events for observable in rows.observables])),
    }
    labels: dict[str, object] = {
        "time": times,
        "series": [observable.name for observable in rows.observables],
    }
    if bands:
        variables |= {"reported": unstack(bands.reported), "true": unstack(bands.true)}
        variables["total"] = (("statistic", "series"), bands.total)
        labels["statistic"] = list(STATISTICS)
    return variables, labels
