"""Exact laws as pandas tables."""

from collections.abc import Callable
from functools import partial

import pandas as pd
import xarray as xr

from surto.datasets import distributions, names

_NEEDS = {
    **distributions.LAWS,
    "compartments": "count_law",
    "counts": "count_law",
    "quasi_stationary": "quasi_stationary_law",
    "statistics": "statistic",
}


def available(data: xr.Dataset) -> list[str]:
    return [name for name, variable in _NEEDS.items() if variable in data.variables]


def _final_size(data: xr.Dataset) -> pd.DataFrame:
    columns = {"probability": data["final_size_law"].values, "at_least": data["final_size_tail"].values}
    return pd.DataFrame(columns, pd.Index(data["final_size_value"].values, name="final_size"))


def _by_outbreak(name: str, data: xr.Dataset) -> pd.DataFrame:
    index = pd.Index(data[f"{name}_value"].values, name=name)
    return pd.DataFrame(data[_NEEDS[name]].values.T, index, list(names.OUTBREAKS))


def _compartments(data: xr.Dataset) -> pd.DataFrame:
    frame = data[data["compartment"].values.tolist()].to_dataframe(["statistic", "time"])
    if (dates := names.dates(data, frame.index.get_level_values("time"))) is not None:
        frame.insert(0, "date", dates)
    return frame


def _counts(name: str, data: xr.Dataset) -> pd.DataFrame:
    chances = data[_NEEDS[name]].rename(count_value="count").to_series()
    return chances[chances > 0].to_frame("probability")


def _statistics(data: xr.Dataset) -> pd.DataFrame:
    rows = {
        (name, outbreak): values
        for name in (*distributions.LAWS, "extinction_time", "first_passage")
        if name in data
        for outbreak, values in zip(
            names.OUTBREAKS, data[name].values.reshape(-1, data.sizes["statistic"]), strict=False
        )
    }
    index = pd.MultiIndex.from_tuples(rows, names=["quantity", "outbreak"])
    return pd.DataFrame(list(rows.values()), index, list(names.LAW_STATISTICS))


TABLES: dict[str, Callable[[xr.Dataset], pd.DataFrame]] = {
    "final_size": _final_size,
    "duration": partial(_by_outbreak, "duration"),
    "peak": partial(_by_outbreak, "peak"),
    "compartments": _compartments,
    "counts": partial(_counts, "counts"),
    "quasi_stationary": partial(_counts, "quasi_stationary"),
    "statistics": _statistics,
}
