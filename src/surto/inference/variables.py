"""The variables of a fit's dataset. docs/fitting.md describes them."""

from typing import Any

import numpy as np

from surto.datasets import names
from surto.inference.forecast import Bands
from surto.inference.observations import Rows
from surto.inference.parameters import ParameterSpace
from surto.inference.profiles import Profile

Variables = dict[str, Any]


def of_estimates(space: ParameterSpace, values: np.ndarray, ends: np.ndarray) -> Variables:
    columns = {"estimate": values, "low": ends[:, 0], "high": ends[:, 1]}
    columns["lower_bound"], columns["upper_bound"] = (
        np.array([getattr(each, side) for each in space.unknowns]) for side in ("low", "high")
    )
    columns["is_time"] = np.array([each.is_time for each in space.unknowns], bool)
    return {name: (("key",), column) for name, column in columns.items()}


def of_profiles(profiles: list[Profile]) -> Variables:
    table = np.full((2, len(profiles), max(len(each.values) for each in profiles)), np.nan)
    for k, each in enumerate(profiles):
        table[:, k, : len(each.values)] = each.values, each.heights
    dims = ("quantity", "step")
    return {"profile_value": (dims, table[0]), "profile_log_likelihood": (dims, table[1])}


def of_series(
    rows: Rows, means: np.ndarray, residuals: np.ndarray, bands: Bands | None
) -> tuple[Variables, dict[str, Any]]:
    """And their labels."""
    times, slots = np.unique(rows.label, return_inverse=True)

    def laid_out(values: np.ndarray, missing: Any = np.nan) -> tuple[tuple[str, ...], np.ndarray]:
        table = np.full((*values.shape[:-1], len(rows.measures), len(times)), missing)
        table[..., rows.measure, slots] = values
        return ("statistic", "series", "time")[-table.ndim :], table

    variables = {
        "observed": laid_out(rows.count),
        "used": laid_out(rows.used, False),
        "ahead": laid_out(rows.last > rows.present, False),
        "expected": laid_out(means),
        "residual": laid_out(residuals),
        "of_events": (("series",), np.array([each.of_events for each in rows.measures])),
    }
    labels = {"time": times, "series": [each.name for each in rows.measures]}
    if bands:
        variables |= {"reported": laid_out(bands.reported), "true": laid_out(bands.true)}
        variables["total"] = (("statistic", "series"), bands.total)
        labels["statistic"] = list(names.STATISTICS)
    return variables, labels
