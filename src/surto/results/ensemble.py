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
    """Return a row for each event. The dataset holds its transition, stratum and nodes as positions."""
    columns = {"run": data["event_run"].values, "time": data["event_time"].values}
    labels = {dim: dim for dim in ("transition", *strata.dims_of(data))}
    for name, dim in (labels | dict.fromkeys(("node", "infector") * ("node" in data.coords), "node")).items():
        columns[name] = pd.Categorical.from_codes(data[f"event_{name}"].values, data[dim].values)
    return pd.DataFrame(columns).rename_axis("event")


def _outcomes(data: xr.Dataset) -> pd.DataFrame:
    return pd.DataFrame({name: data[name].values for name in _RUN_COLUMNS}, data.get_index("run"))


def _bands(data: xr.Dataset) -> pd.DataFrame:
    extra = ["prevalence"] if names.infected(data) else []
    return over_time(ensemble.bands(strata.totals(data), [*names.series(data), *extra, "events"]), *extra)


def _histograms(data: xr.Dataset) -> pd.DataFrame:
    frame = ensemble.histograms(data).to_dataframe(["outcome", "outbreak", "bin"]).droplevel("bin")
    frame = frame[np.asarray(frame["histogram"] > 0)]
    return frame.rename(columns={"histogram": "runs"})[["bin_start", "bin_width", "runs"]]


def _stat(values: xr.DataArray, major: xr.DataArray | None = None) -> Summary:
    """Summarise a value over all runs, or over the major ones. Quantiles need every run's value."""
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
            rows=lambda data: 21 * data.sizes["time"],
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
        return (
            names.stat(ensemble.statistics(sizes))
            if sizes.ndim
            else {"mean": names.finite(sizes), "sd": None}
        )

    def _column(self) -> Column:
        return runs_column(self.data, self._summary(brief=True))

    def _method_note(self) -> str:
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
        from surto.plotting.individuals import ANIMATION_FRAMES, animation, individuals_kind

        if individuals_kind(self.data) != "space":
            return None
        totals = strata.totals(self.data)
        return animation(totals, first_run_frames(totals, ANIMATION_FRAMES))
