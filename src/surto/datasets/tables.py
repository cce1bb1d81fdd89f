"""Results as pandas tables, and tables as CSV."""

import re
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from surto.datasets import distribution_tables, ensemble, fits, individuals, names, strata, sweep
from surto.errors import SurtoError, suggest
from surto.io.csv_escaping import safe_table

# The first line of each table that `to_csv` writes.
_HEADERS = re.compile(
    r"(run,|outbreak,statistic,)?time,[\w,\u0300-\u036f]+(,events\.[^,]+)+(,Rt)?"
    r"|run,final_size,duration,peak,peak_time,major,censored"
    r"|event,run,time,transition(,patch)?(,group)?(,node,infector)?"
    r"|node,degree(,infection_probability)?|snapshot,person,x,y,compartment"
    r"|outcome,outbreak,bin_start,bin_width,runs"
    r"|final_size,probability,at_least|(duration|peak),all,major,minor|compartment,(time,)?count,probability"
    r"|statistic,time,[\w,\u0300-\u036f]+|quantity,outbreak,mean,sd,.*,log10_mean"
    r"|.+,branching_outbreak_probability,.*,final_state\.[^,]+,(sweep\.)?error"
    r"|outcome,key,first_order,.*,total_high|trial,method,dt,tolerance,.*,warning"
    r"|(date|time),cases,reported,periods"
    r"|(patch|group),population(,(arrival_time|final_size).*)?"
    r"|key,estimate,low,high,lower_bound,upper_bound"
)
_ONLY = {"curve": "curve", "sensitivity": "indices", "solvers": "trials", "cases": "cases"}
_APART = {"law": distribution_tables, "sweep": sweep, "fit": fits}


def available(data: xr.Dataset) -> list[str]:
    """The tables that this result has; the first is its default."""
    kind = data.attrs["kind"]
    split = [name for name, dim in strata.TABLES.items() if dim in data.dims]
    if kind in _ONLY:
        return [_ONLY[kind], *split]
    if kind in _APART:
        return _APART[kind].available(data)
    has = {
        "events": "event_time" in data,
        "paths": "run" in data["events"].dims,
        "outcomes": "major" in data and "run" in data["major"].dims,
        "bands": True,
        "histograms": "major" in data,
        "nodes": "node" in data.coords and "individuals" in data.attrs,
        "snapshots": "snapshot" in data.coords and "individuals" in data.attrs,
    }
    return [name for name in has if has[name]] + split


def table(data: xr.Dataset, name: str | None = None) -> pd.DataFrame:
    choices = available(data)
    if name is not None and name not in choices:
        raise SurtoError(
            f"this result has no table '{name}'", hint=suggest(name, choices, "tables that it has")
        )
    kind = data.attrs["kind"]
    return (_APART[kind].TABLES if kind in _APART else _TABLES)[name or choices[0]](data)


def to_csv(frame: pd.DataFrame, path: Path) -> None:
    """Write a table as CSV, in which no text can be taken for a formula.

    The file is UTF-8. It has a byte-order mark where a spreadsheet would otherwise garble a name such as β.
    """
    frame = safe_table(frame)
    texts = [
        *frame.columns,
        *frame.index.names,
        *(text for level in _levels(frame.index) if level.inferred_type == "string" for text in level),
        *(text for name in frame if frame[name].dtype.kind == "O" for text in frame[name].unique()),
    ]
    frame.to_csv(
        path, encoding="utf-8" if "".join(map(str, texts)).isascii() else "utf-8-sig", lineterminator="\n"
    )


def _levels(index: pd.Index) -> list[pd.Index]:
    return list(getattr(index, "levels", [index]))


def is_own_csv(path: Path) -> bool:
    """Return whether the file's header is that of a table that surto writes."""
    with path.open(encoding="utf-8-sig", errors="replace") as file:
        return bool(_HEADERS.fullmatch(file.readline(100_000).rstrip("\n")))


def _over_time(data: xr.Dataset, series: list[str]) -> pd.DataFrame:
    """A row for each time, within any outer dimensions."""
    dims = [str(dim) for dim in data["events"].dims[:-1]]
    labels = [data[dim].values for dim in dims]
    index = pd.MultiIndex.from_product(labels, names=dims) if dims[1:] else pd.Index(labels[0], name="time")
    dates = names.dates(data, index.get_level_values("time"))
    columns = {} if dates is None else {"date": dates}
    columns |= {name: data[name].values.ravel() for name in series}
    for j, name in enumerate(data["transition"].values):
        columns[f"events.{name}"] = data["events"].values[..., j].ravel()
    if "Rt" in data:
        columns["Rt"] = np.repeat(data["Rt"].values, len(index) // data.sizes["time"])
    return pd.DataFrame(columns, index)


def _paths(data: xr.Dataset) -> pd.DataFrame:
    return _over_time(data, names.series(data))


def _bands(data: xr.Dataset) -> pd.DataFrame:
    series = names.series(data) + ["prevalence"] * bool(names.infected(data))
    return _over_time(ensemble.bands(strata.totals(data), [*series, "events"]), series)


def _outcomes(data: xr.Dataset) -> pd.DataFrame:
    return pd.DataFrame(
        {name: data[name].values for name in (*names.OUTCOMES, "major", "censored")}, data.get_index("run")
    )


def _events(data: xr.Dataset) -> pd.DataFrame:
    transition = pd.Categorical.from_codes(data["event_transition"].values, data["transition"].values)
    columns = {"run": data["event_run"].values, "time": data["event_time"].values, "transition": transition}
    columns |= {
        dim: pd.Categorical.from_codes(data[f"event_{dim}"].values, data[dim].values)
        for dim in strata.dims_of(data)
    }
    if "node" in data.coords:
        nodes = data.get_index("node")
        columns |= {
            name: pd.Categorical.from_codes(data[f"event_{name}"].values, nodes)
            for name in ("node", "infector")
        }
    return pd.DataFrame(columns).rename_axis("event")


def _cases(data: xr.Dataset) -> pd.DataFrame:
    frame, dates = data.to_dataframe(), names.dates(data, data["time"].values)
    frame = (
        frame.astype(int) if (frame % 1 == 0).all(axis=None) and frame.abs().max(axis=None) < 1e15 else frame
    )
    return frame if dates is None else frame.set_index(pd.Index(dates, name="date"))


def _histograms(data: xr.Dataset) -> pd.DataFrame:
    frame = ensemble.histograms(data).to_dataframe(["outcome", "outbreak", "bin"]).droplevel("bin")
    frame = frame[np.asarray(frame["histogram"] > 0)]
    return frame.rename(columns={"histogram": "runs"})[["bin_start", "bin_width", "runs"]]


_TABLES: dict[str, Callable[[xr.Dataset], pd.DataFrame]] = {
    "curve": _paths,
    "paths": _paths,
    "bands": _bands,
    "outcomes": _outcomes,
    "events": _events,
    "histograms": _histograms,
    "cases": _cases,
    "nodes": individuals.nodes,
    "snapshots": individuals.snapshots,
    **{name: partial(strata.table, dim=dim) for name, dim in strata.TABLES.items()},
    "indices": lambda data: data[list(names.INDICES)].to_dataframe(["outcome", "key"]),
    "trials": lambda data: data[["method", *names.TRIAL_VALUES, "warning"]].to_dataframe(),
}
