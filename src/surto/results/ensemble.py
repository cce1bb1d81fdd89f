"""The result of `simulate`."""

from typing import ClassVar

import numpy as np
import pandas as pd
import xarray as xr

from surto.datasets import ensemble, individuals, names, outbreaks, strata
from surto.datasets.names import Summary
from surto.locale import _
from surto.results.data_table import DataTable, has
from surto.results.side_by_side import first_run_frames
from surto.results.trajectories import TIME_HEADER, TrajectoryResult, over_time, stratum_data_tables
from surto.tables.columns import Column, runs_column

_RUN_COLUMNS = (*names.OUTCOMES, "major", "censored")


def _events(data: xr.Dataset) -> pd.DataFrame:
    """Return a row for each event: its run, time and transition, and any patch, group, node and infector.

    The dataset holds all but the run and the time as positions along a dimension, which become labels here.
    On a network, both the node and its infector are positions along "node".
    """
    columns = {"run": data["event_run"].values, "time": data["event_time"].values}
    labels = {dim: dim for dim in ("transition", *strata.dims_of(data))}
    for name, dim in (labels | dict.fromkeys(("node", "infector") * ("node" in data.coords), "node")).items():
        columns[name] = pd.Categorical.from_codes(data[f"event_{name}"].values, data[dim].values)
    return pd.DataFrame(columns).rename_axis("event")


def _outcomes(data: xr.Dataset) -> pd.DataFrame:
    """Return a row for each run: its outcomes, whether it was major, and whether it was censored.

    A censored run is one that was still going at the end of the time span.
    """
    return pd.DataFrame({name: data[name].values for name in _RUN_COLUMNS}, data.get_index("run"))


def _bands(data: xr.Dataset) -> pd.DataFrame:
    """Return the runs' statistics at each time, for all, major and minor outbreaks, with strata summed."""
    extra = ["prevalence"] if names.infected(data) else []
    return over_time(ensemble.bands(strata.totals(data), [*names.series(data), *extra, "events"]), *extra)


def _histograms(data: xr.Dataset) -> pd.DataFrame:
    """Return a row for each bin that holds any runs, by outcome, for all, major and minor outbreaks."""
    frame = ensemble.histograms(data).to_dataframe(["outcome", "outbreak", "bin"]).droplevel("bin")
    frame = frame[np.asarray(frame["histogram"] > 0)]
    return frame.rename(columns={"histogram": "runs"})[["bin_start", "bin_width", "runs"]]


def _stat(values: xr.DataArray, major: xr.DataArray | None = None) -> Summary:
    """Summarise a value over all runs, or over the major ones if the mask `major` is given.

    `values` is over "run", or is already reduced to [outbreak, statistic]. Quantiles need every run's value,
    so a reduced one gives only its mean and sd.
    """
    if "run" not in values.dims:
        values = values.sel(outbreak="all" if major is None else "major")
        return {name: names.finite(values.sel(statistic=name)) for name in ("mean", "sd")}
    return names.stat(ensemble.statistics(values.values if major is None else values.values[major.values]))


class EnsembleResult(TrajectoryResult, kind="ensemble"):
    """Stochastic runs: their paths, their outcomes or only their totals, as `keep` asked."""

    _command, _netcdf_file, _role, _other_files = "simulate", "runs.nc", "runs", ("animation.gif",)
    _tables: ClassVar = {
        "events": DataTable(
            _events,
            "events.csv",
            "event,run,time,transition(,patch)?(,group)?(,node,infector)?",
            has("event_time"),
            lambda data: data.sizes["event"],
        ),
        "paths": DataTable(over_time, None, f"run,{TIME_HEADER}", lambda data: "run" in data["events"].dims),
        "outcomes": DataTable(
            _outcomes,
            "outcomes.csv",
            ",".join(("run", *_RUN_COLUMNS)),
            lambda data: "major" in data and "run" in data["major"].dims,
            lambda data: data.sizes["run"],
        ),
        "bands": DataTable(
            _bands,
            "bands.csv",
            f"outbreak,statistic,{TIME_HEADER}",
            rows=lambda data: 21 * data.sizes["time"],  # 3 kinds of outbreak times 7 statistics
        ),
        "histograms": DataTable(
            _histograms, "histograms.csv", "outcome,outbreak,bin_start,bin_width,runs", has("major")
        ),
        "nodes": DataTable(
            individuals.nodes,
            "nodes.csv",
            "node,degree(,infection_probability)?",
            lambda data: "node" in data.coords and "individuals" in data.attrs,
            lambda data: data.sizes["node"],
        ),
        "snapshots": DataTable(
            individuals.snapshots,
            "snapshots.csv",
            "snapshot,person,x,y,compartment",
            lambda data: "snapshot" in data.coords and "individuals" in data.attrs,
            lambda data: data["state"].size,
        ),
        **stratum_data_tables("runs_"),
    }

    def _outcomes(self, totals: xr.Dataset) -> Summary:
        """Summarise the runs' outcomes and final state, from a dataset that is summed over any strata.

        "censored" counts the runs that were still going at the end, and "undecided" those of them that were
        below the outbreak threshold. "major" has the outcomes of the major outbreaks alone. If the model has
        no infected compartments, the outcomes are None.
        """
        runs = int(totals.attrs["runs"])
        summary: Summary = {"runs": runs, "seed": int(totals.attrs["seed"])}
        summary |= dict.fromkeys(
            ("censored", "outbreak_threshold", "outbreak_probability", *names.OUTCOMES, "major")
        )
        if names.infected(totals):
            summary["censored"] = int(totals["censored"].sum())
            summary["outbreak_threshold"] = float(totals.attrs["outbreak_threshold"])
            summary["outbreak_probability"] = int(totals["major"].sum()) / runs
            summary["outbreak_threshold_fault"] = outbreaks.threshold_fault(totals)
            summary["undecided"] = outbreaks.undecided_runs(totals)
            summary |= {name: _stat(totals[name]) for name in names.OUTCOMES}
            summary["major"] = {name: _stat(totals[name], totals["major"]) for name in names.OUTCOMES}
        return summary | {"final_state": {x: _stat(totals[x].isel(time=-1)) for x in names.series(totals)}}

    def _population_size(self, sizes: np.ndarray) -> object:
        """Summarise one population's final size, from each run's value or from their mean alone."""
        return (
            names.stat(ensemble.statistics(sizes))
            if sizes.ndim
            else {"mean": names.finite(sizes), "sd": None}
        )

    def _column(self) -> Column:
        return runs_column(self.data, self._summary(brief=True))

    def _method_note(self) -> str:
        """Say how the runs were made, and whether the bands over time rest on only the first of them."""
        attrs = self.data.attrs
        method = _("person by person") if "individuals" in attrs else attrs["method"]
        note = _(
            "Runs: {method}, {runs:,} of them with seed {seed}",
            method=method,
            runs=attrs["runs"],
            seed=attrs["seed"],
        )
        if attrs.get("band_runs", attrs["runs"]) < attrs["runs"]:
            return _("{note}; bands from the first {runs:,}.", note=note, runs=attrs["band_runs"])
        return f"{note}."

    def _animation(self) -> bytes | None:
        """Return a GIF of the first run, which is simulated again for it, or None if there is no space."""
        from surto.plotting.individuals import ANIMATION_FRAMES, animation, individuals_kind

        if individuals_kind(self.data) != "space":
            return None
        totals = strata.totals(self.data)
        return animation(totals, first_run_frames(totals, ANIMATION_FRAMES))
