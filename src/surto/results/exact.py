"""The result of `exact`."""

from functools import partial
from typing import ClassVar

import numpy as np
import pandas as pd
import xarray as xr

from surto.datasets import distributions, names, outbreaks
from surto.datasets.names import Summary
from surto.errors import SurtoError
from surto.locale import N_, _
from surto.results.data_table import NAMES, DataTable, has
from surto.results.side_by_side import OutbreakResult
from surto.tables.columns import Column, exact_column


def _final_size(data: xr.Dataset) -> pd.DataFrame:
    """Return a row for each final size, with its probability and that of a size at least as large."""
    columns = {"probability": data["final_size_law"].values, "at_least": data["final_size_tail"].values}
    return pd.DataFrame(columns, pd.Index(data["final_size_value"].values, name="final_size"))


def _by_outbreak(outcome: str, data: xr.Dataset) -> pd.DataFrame:
    """Return an outcome's distribution, with a column each for all, major and minor outbreaks.

    For the duration the values are cumulative probabilities, and for the peak they are probabilities.
    """
    index = pd.Index(data[f"{outcome}_value"].values, name=outcome)
    return pd.DataFrame(data[distributions.VARIABLES[outcome]].values.T, index, list(names.OUTBREAKS))


def _compartments(data: xr.Dataset) -> pd.DataFrame:
    """Return a row for each statistic and time, with a column for each compartment and for any prevalence."""
    frame = data[data["compartment"].values.tolist()].to_dataframe(["statistic", "time"])
    if (dates := names.dates(data, frame.index.get_level_values("time"))) is not None:
        frame.insert(0, "date", dates)
    return frame


def _counts(variable: str, data: xr.Dataset) -> pd.DataFrame:
    """Return the probability of each count that a compartment can have, leaving out those that are 0.

    `variable` is "count_law", which is also by time, or "quasi_stationary_law".
    """
    probabilities = data[variable].rename(count_value="count").to_series()
    return probabilities[probabilities > 0].to_frame("probability")


def _statistics(data: xr.Dataset) -> pd.DataFrame:
    """Return a row of statistics for each quantity that was computed, over all, major and minor outbreaks.

    The extinction time and the first passage time have one row each, which is labelled "all".
    """
    rows = {
        (name, outbreak): values
        for name in (*distributions.VARIABLES, "extinction_time", "first_passage")
        if name in data
        for outbreak, values in zip(
            names.OUTBREAKS, data[name].values.reshape(-1, data.sizes["statistic"]), strict=False
        )
    }
    index = pd.MultiIndex.from_tuples(rows, names=["quantity", "outbreak"])
    return pd.DataFrame(list(rows.values()), index, list(names.EXACT_STATISTICS))


def _stat(values: np.ndarray | None) -> Summary:
    """Summarise a distribution from its `EXACT_STATISTICS`. One that was not computed has None for each."""
    values = np.full(len(names.EXACT_STATISTICS), np.nan) if values is None else values
    return names.stat(values[:-1]) | {"log10_mean": names.finite(values[-1])}


class ExactResult(OutbreakResult, kind="law"):
    """Exact probability distributions from the master equation: of the final size, the duration and more."""

    _command, _netcdf_file, _role = "exact", "exact.nc", "exact"
    _tables: ClassVar = {
        "final_size": DataTable(
            _final_size,
            "exact_final_size.csv",
            "final_size,probability,at_least",
            has("final_size_law"),
            lambda data: data.sizes["final_size_value"],
        ),
        **{
            name: DataTable(
                partial(_by_outbreak, name), f"exact_{name}.csv", f"{name},all,major,minor", has(x)
            )
            for name, x in (("duration", "duration_cdf"), ("peak", "peak_law"))
        },
        "compartments": DataTable(
            _compartments,
            "exact_compartments.csv",
            f"statistic,time,{NAMES}",
            has("count_law"),
            lambda data: len(names.EXACT_STATISTICS) * data.sizes["time"],
        ),
        "counts": DataTable(
            partial(_counts, "count_law"), None, "compartment,time,count,probability", has("count_law")
        ),
        "quasi_stationary": DataTable(
            partial(_counts, "quasi_stationary_law"),
            "exact_quasi_stationary.csv",
            "compartment,count,probability",
            has("quasi_stationary_law"),
        ),
        "statistics": DataTable(
            _statistics, None, "quantity,outbreak,mean,sd,.*,log10_mean", has("statistic")
        ),
    }

    def _findings(self, brief: bool) -> Summary:
        """Summarise each exact output. One that was not computed has None in place of its numbers.

        "remainder" is the probability of a final size above the last that is listed, and "left_out" says why
        outputs are missing. "outbreak_law" holds the probabilities of all, major and minor outbreaks.
        `settled` is the statistics of the quasi-stationary distribution, whose last row, prevalence, is not
        reported.
        """
        data, attrs, compartments = self.data, self.data.attrs, names.compartments(self.data)
        every, major, minor = (
            {name: _stat(data[name].values[k] if name in data else None) for name in distributions.VARIABLES}
            for k in range(len(names.OUTBREAKS))
        )
        summary: Summary = {
            "outbreak_threshold": float(attrs["outbreak_threshold"]),
            "outbreak_probability": names.finite(data["outbreak_law"].values[1])
            if "outbreak_law" in data
            else None,
            "outbreak_threshold_fault": outbreaks.threshold_fault(data),
            **every,
            "major": major,
            "minor": minor,
            "remainder": attrs.get("remainder"),
            **dict.fromkeys(("final_state", "quasi_stationary", "first_passage")),
        }
        if "count_law" in data:
            summary["final_state"] = {name: _stat(data[name].values[:, -1]) for name in compartments}
        if "extinction_time" in data:
            settled = distributions.from_probabilities(
                data["count_value"].values, data["quasi_stationary_law"].values
            )
            summary["quasi_stationary"] = {
                "extinction_time": _stat(data["extinction_time"].values),
                "state": dict(zip(compartments, map(_stat, settled), strict=False)),
            }
        if "first_passage" in data:
            passage = {"condition": attrs["until"], "probability": attrs["until_probability"]}
            summary["first_passage"] = passage | {"time": _stat(data["first_passage"].values)}
        return summary | {"error_bound": attrs["error_bound"]} | names.json_attributes(data, "left_out")

    def _column(self) -> Column:
        return exact_column(self.data)

    def _default_figure(self, choices: list[str]) -> str:
        """Return the figure that `plot` draws by default: the first of a preferred order that exists."""
        for name in ("outcomes", "curves", "quasi_stationary", "final_size"):
            if name in choices:
                return name
        hint = N_("Ask exact for more parts, such as final_size.")
        raise SurtoError(N_("this result has no distribution to draw"), hint=hint)

    def _method_note(self) -> str:
        return _("Exact: the distribution of the Markov chain, with no sampling.")
