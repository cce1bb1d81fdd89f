"""A result's summary: plain numbers, text and None, fit for strict JSON."""

import json
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from surto.datasets import distributions, fits, names, outbreaks, strata, sweep, transmission
from surto.datasets.ensemble import statistics
from surto.datasets.names import finite
from surto.scenario.resolved import from_json


def summarise(data: xr.Dataset, briefly: bool = False) -> dict[str, Any]:
    """`briefly` leaves out a sweep's points, and groups and patches, of which there may be millions."""
    attrs = data.attrs
    if attrs["kind"] == "cases":
        return _cases(data)
    found = {"title": names.title(data), "unit": names.unit(data), "method": attrs["method"]}
    found |= {name: finite(attrs[name]) for name in names.THRESHOLDS}
    found |= transmission.summary(attrs)
    is_split = attrs["kind"] in ("curve", "ensemble") and strata.dims_of(data)
    found |= _OWN[attrs["kind"]](strata.totals(data.isel(time=[-1])) if is_split else data)
    if "populations" in found and attrs["kind"] in ("curve", "ensemble"):
        for name, size in _final_sizes(strata.totals(data)).items():
            found["populations"][name]["final_size"] = size
    found |= strata.summary(data) if is_split and not briefly else {}
    if attrs["kind"] in ("curve", "ensemble"):
        found["averted"] = json.loads(attrs.get("averted", "null"))
    if "individuals" in attrs:
        found["individuals"] = json.loads(attrs["individuals"])
    if attrs["kind"] == "sweep" and not briefly:
        found["points"] = _points(data)
    return found | {"warnings": json.loads(attrs["warnings"])}


def _curve(data: xr.Dataset) -> dict[str, Any]:
    return {name: finite(data[name]) if name in data else None for name in names.CURVE_OUTCOMES} | {
        "final_state": {name: finite(data[name].values[-1]) for name in names.series(data)},
        "so_far": data.attrs.get("so_far", "").split(),
    }


def _final_sizes(data: xr.Dataset) -> dict[str, Any]:
    """Return each population's final size: a number for a curve, and a STAT for an ensemble."""
    events = data["events"]
    if "statistic" in events.dims:
        events = events.sel(outbreak="all", statistic="mean")
    sizes = transmission.final_sizes(from_json(data.attrs["scenario"]).system, events.sum("time").values)
    if data.attrs["kind"] == "curve":
        return {name: finite(each) for name, each in sizes.items()}
    return {
        name: _listed_stat(statistics(each)) if each.ndim else {"mean": finite(each), "sd": None}
        for name, each in sizes.items()
    }


def _ensemble(data: xr.Dataset) -> dict[str, Any]:
    runs = int(data.attrs["runs"])
    found: dict[str, Any] = {"runs": runs, "seed": int(data.attrs["seed"])}
    found |= dict.fromkeys(
        ("censored", "outbreak_threshold", "outbreak_probability", *names.OUTCOMES, "major")
    )
    if names.infected(data):
        found["censored"] = int(data["censored"].sum())
        found["outbreak_threshold"] = float(data.attrs["outbreak_threshold"])
        found["outbreak_probability"] = int(data["major"].sum()) / runs
        found["outbreak_threshold_fault"] = outbreaks.threshold_fault(data)
        found["undecided"] = outbreaks.undecided_runs(data)
        found |= {name: _stat(data[name]) for name in names.OUTCOMES}
        found["major"] = {name: _stat(data[name], data["major"]) for name in names.OUTCOMES}
    return found | {"final_state": {name: _stat(data[name].isel(time=-1)) for name in names.series(data)}}


def _stat(values: xr.DataArray, major: xr.DataArray | None = None) -> dict[str, Any]:
    """Quantiles are given only where every run's value was kept."""
    if "run" not in values.dims:
        values = values.sel(outbreak="all" if major is None else "major")
        return {name: finite(values.sel(statistic=name)) for name in ("mean", "sd")}
    return _listed_stat(statistics(values.values if major is None else values.values[major.values]))


def _listed_stat(values: np.ndarray, with_quantiles: bool = True) -> dict[str, Any]:
    mean, sd, *quantiles = map(finite, values)
    known = {"quantiles": dict(zip(names.QUANTILES, quantiles, strict=True))} if with_quantiles else {}
    return {"mean": mean, "sd": sd} | known


def _law(data: xr.Dataset) -> dict[str, Any]:
    attrs, series = data.attrs, names.compartments(data)

    def outcomes(kind: int) -> dict[str, Any]:
        return {
            name: _law_stat(data[name].values[kind] if name in data else None) for name in distributions.LAWS
        }

    found: dict[str, Any] = {
        "outbreak_threshold": float(attrs["outbreak_threshold"]),
        "outbreak_probability": finite(data["outbreak_law"].values[1]) if "outbreak_law" in data else None,
        "outbreak_threshold_fault": outbreaks.threshold_fault(data),
        **outcomes(0),
        "major": outcomes(1),
        "minor": outcomes(2),
        "remainder": attrs.get("remainder"),
        **dict.fromkeys(("final_state", "quasi_stationary", "first_passage")),
    }
    if "count_law" in data:
        found["final_state"] = {name: _law_stat(data[name].values[:, -1]) for name in series}
    if "extinction_time" in data:
        settled = distributions.from_chances(data["count_value"].values, data["quasi_stationary_law"].values)
        found["quasi_stationary"] = {
            "extinction_time": _law_stat(data["extinction_time"].values),
            "state": {name: _law_stat(each) for name, each in zip(series, settled, strict=False)},
        }
    if "first_passage" in data:
        passage = {"condition": attrs["until"], "probability": attrs["until_probability"]}
        found["first_passage"] = passage | {"time": _law_stat(data["first_passage"].values)}
    return found | {"error_bound": attrs["error_bound"], "left_out": json.loads(attrs["left_out"])}


def _law_stat(values: np.ndarray | None) -> dict[str, Any]:
    values = np.full(len(names.LAW_STATISTICS), np.nan) if values is None else values
    return _listed_stat(values[:-1]) | {"log10_mean": finite(values[-1])}


def _sweep(data: xr.Dataset) -> dict[str, Any]:
    found = {name: int(data.attrs[name]) if name in data.attrs else None for name in ("runs", "seed")}
    keys = [key for keys in sweep.swept(data).values() for key in keys]
    return found | {
        "swept": keys,
        "failed": len(sweep.errors(data)),
        "independent": "independent" in data.attrs,
    }


def _points(data: xr.Dataset) -> list[dict[str, Any]]:
    """Each with the keys of a curve's summary, or of an ensemble's."""

    def own(name: str) -> np.ndarray:
        return sweep.flat(data, sweep.own(data, name))

    def each(keys: Any, rows: Any, form: Any) -> list[dict[str, Any]]:
        return [dict(zip(keys, map(form, row), strict=True)) for row in rows]

    def plain(value: Any) -> Any:
        return finite(value) if isinstance(value, float) else value

    values, keep, series = sweep.values_of(data), data.attrs["keep"], names.compartments(data)
    columns: dict[str, Any] = {
        "values": each(values, zip(*(column.tolist() for column in values.values()), strict=True), plain)
    }
    columns |= {name: map(finite, own(name)) for name in names.THRESHOLDS}
    if "runs" not in data.attrs:
        columns |= {name: map(finite, own(name)) for name in names.CURVE_OUTCOMES if name in data}
        columns["final_state"] = each(series, own("final_state"), finite)
    else:
        if names.infected(data):
            stat, table = partial(_listed_stat, with_quantiles=keep != "totals"), own("statistics")
            columns["censored"] = sweep.censored(data).tolist()
            columns |= {
                name: map(finite, own(name)) for name in ("outbreak_threshold", "outbreak_probability")
            }
            columns |= {name: map(stat, table[:, k, 0]) for k, name in enumerate(names.OUTCOMES)}
            columns["major"] = each(names.OUTCOMES, table[:, :, 1], stat)
        columns["final_state"] = each(
            series, own("final_state"), partial(_listed_stat, with_quantiles=keep == "paths")
        )
    columns["error"] = map(sweep.errors(data).get, range(len(columns["values"])))
    return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]


def _sensitivity(data: xr.Dataset) -> dict[str, Any]:
    def index(found: xr.Dataset, order: str) -> dict[str, Any]:
        ends = {"value": order, "low": f"{order}_low", "high": f"{order}_high"}
        return {end: finite(found[name]) for end, name in ends.items()}

    def outcome(found: xr.Dataset) -> dict[str, Any]:
        return {name: finite(found[name]) for name in ("mean", "sd")} | {
            order: {key: index(found.sel(key=key), order) for key in ranges} for order in names.INDICES[::3]
        }

    ranges = json.loads(data.attrs["ranges"])
    found = {"samples": int(data.attrs["samples"]), "seed": int(data.attrs["seed"]), "ranges": ranges}
    return found | {name: outcome(data.sel(outcome=name)) for name in names.CURVE_OUTCOMES}


def _solvers(data: xr.Dataset) -> dict[str, Any]:
    def trial(k: int) -> dict[str, Any]:
        found: dict[str, Any] = {name: finite(data[name].values[k]) for name in names.TRIAL_VALUES}
        found |= {name: int(found[name]) for name in ("steps", "evaluations") if found[name] is not None}
        return {
            "method": str(data["method"].values[k]),
            **found,
            "warning": str(data["warning"].values[k]) or None,
        }

    return {"tolerance": data.attrs["tolerance"], "trials": [trial(k) for k in range(data.sizes["trial"])]}


def _cases(data: xr.Dataset) -> dict[str, Any]:
    cases, times = data["cases"].values, data["time"].values
    times = times[[0, -1, int(np.nanargmax(cases))]]
    dates = names.dates(data, times)
    first, last, peak_time = (times if dates is None else dates.astype("datetime64[D]").astype(str)).tolist()
    total, peak = (
        int(each) if each.is_integer() else float(each) for each in (np.nansum(cases), np.nanmax(cases))
    )
    return {
        "title": names.title(data),
        "rows": int(np.isfinite(cases).sum()),
        "first": first,
        "last": last,
        "total": total,
        "missing": int(np.isnan(cases).sum()),
        "corrections": int((data["reported"] < 0).sum()),
        "peak": peak,
        "peak_time": peak_time,
    } | {name: json.loads(data.attrs[name]) for name in ("understood", "notes", "warnings")}


_OWN = {
    "curve": _curve,
    "ensemble": _ensemble,
    "law": _law,
    "sweep": _sweep,
    "sensitivity": _sensitivity,
    "solvers": _solvers,
    "fit": fits.summary,
}
