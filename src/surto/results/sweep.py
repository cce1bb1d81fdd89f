"""The result of `sweep`."""

from collections.abc import Callable, Iterable
from functools import partial
from typing import Any, ClassVar

import numpy as np
import pandas as pd
import xarray as xr

from surto.datasets import names, strata, sweep
from surto.datasets.names import Summary, finite
from surto.errors import SurtoError
from surto.locale import N_, _
from surto.results.data_table import DataTable, has
from surto.results.result import Drawings, Result
from surto.tables.sweeps import sweep_table
from surto.tables.text_table import TextTable


def _points(data: xr.Dataset) -> pd.DataFrame:
    """Return a row for each point: its reproduction numbers, its outcomes, and the cause if it failed.

    Stochastic points have the mean final state, and statistics such as "peak.mean" over all runs and
    "major.peak.mean" over the major outbreaks. A column keeps `CLASH_PREFIX` if the user's own name clashes
    with it.
    """
    columns = {
        sweep.CLASH_PREFIX * (sweep.CLASH_PREFIX + name in data) + name: sweep.variable(data, name)
        for name in names.THRESHOLDS
    }
    ends = sweep.variable(data, "final_state")
    if "runs" not in data.attrs:
        columns |= {name: data[name] for name in names.ODE_OUTCOMES if name in data}
    else:
        ends = ends.sel(statistic="mean")
        if names.infected(data):
            columns["outbreak_probability"] = sweep.variable(data, "outbreak_probability")
            columns["censored"] = columns["outbreak_probability"].copy(
                data=sweep.censored(data).reshape(ends.shape[:-1])
            )
            columns |= {
                f"{prefix}{outcome}.{name}": sweep.statistic(data, outcome, outbreak, name)
                for outbreak, prefix in (("all", ""), ("major", "major."))
                for outcome in names.OUTCOMES
                for name in ("mean", "sd", "2.5%", "97.5%")
            }
    columns |= {f"final_state.{name}": ends.sel(compartment=name) for name in names.compartments(data)}
    frame = _frame(data, columns)
    causes = np.full(len(frame), "", object)
    for point, cause in sweep.errors(data).items():
        causes[point] = cause
    frame[sweep.CLASH_PREFIX * ("error" in data.coords) + "error"] = causes
    return frame


def _curves(data: xr.Dataset) -> pd.DataFrame:
    """Return each compartment and each transition's events, with a row for each point, time and any run."""
    columns = {name: data[name] for name in names.compartments(data)}
    events = data["events"]
    return _frame(
        data, columns | {f"events.{j}": events.sel(transition=j) for j in data["transition"].values}
    )


def _outcomes(data: xr.Dataset) -> pd.DataFrame:
    """Return a row for each run of each point, with its outcomes and whether it was major or censored."""
    return _frame(data, {name: data[name] for name in (*names.OUTCOMES, "major", "censored")})


def _frame(data: xr.Dataset, columns: dict[str, xr.DataArray]) -> pd.DataFrame:
    """Return a frame with a row for each element of these arrays, which share their dimensions.

    The swept keys that are not dimensions, as those of a list of cases are not, come first as columns, with
    any date. The swept dimensions lead in each array, so each point's value is repeated over consecutive
    rows.
    """
    first = next(iter(columns.values()))
    levels = [data.get_index(dim) for dim in first.dims]
    index = pd.MultiIndex.from_product(levels, names=first.dims) if levels[1:] else levels[0]
    leading: dict[str, Any] = {
        key: np.repeat(values, first.size // len(values))
        for key, values in sweep.values_of(data).items()
        if key not in first.dims
    }
    if "time" in first.dims and (dates := names.dates(data, index.get_level_values("time"))) is not None:
        leading["date"] = dates
    return pd.DataFrame(leading | {name: each.values.ravel() for name, each in columns.items()}, index)


def _mappings(
    keys: Iterable[str], rows: Iterable[Iterable[Any]], convert: Callable[..., object]
) -> list[Summary]:
    """Return a mapping for each row, from the keys to the row's converted values."""
    return [dict(zip(keys, map(convert, row), strict=True)) for row in rows]


def _point_summaries(data: xr.Dataset) -> list[Summary]:
    """Summarise each point, with the keys that the summary of `solve` or of `simulate` has.

    For runs, `table` is [point, outcome, outbreak, statistic], where outbreak 0 is all runs and 1 the major
    ones. Quantiles need each run's value, so the outcomes lack them if only totals were kept, and the final
    state has them only if paths were kept.
    """
    by_point = partial(sweep.by_point, data)
    values, keep, compartments = sweep.values_of(data), data.attrs["keep"], names.compartments(data)
    rows = zip(*(column.tolist() for column in values.values()), strict=True)
    points = _mappings(values, rows, lambda value: finite(value) if isinstance(value, float) else value)
    columns: dict[str, Iterable[object]] = {"values": points}
    columns |= {name: map(finite, by_point(name)) for name in names.THRESHOLDS}
    if "runs" not in data.attrs:
        columns |= {name: map(finite, by_point(name)) for name in names.ODE_OUTCOMES if name in data}
        columns["final_state"] = _mappings(compartments, by_point("final_state"), finite)
    else:
        if names.infected(data):
            stat, table = partial(names.stat, with_quantiles=keep != "totals"), by_point("statistics")
            columns["censored"] = sweep.censored(data).tolist()
            columns |= {x: map(finite, by_point(x)) for x in ("outbreak_threshold", "outbreak_probability")}
            columns |= {name: map(stat, table[:, k, 0]) for k, name in enumerate(names.OUTCOMES)}
            columns["major"] = _mappings(names.OUTCOMES, table[:, :, 1], stat)
        stat = partial(names.stat, with_quantiles=keep == "paths")
        columns["final_state"] = _mappings(compartments, by_point("final_state"), stat)
    columns["error"] = map(sweep.errors(data).get, range(len(points)))
    return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]


class SweepResult(Result, kind="sweep"):
    """ODE solutions or stochastic runs at many values, with a dimension for each swept key."""

    _command, _netcdf_file, _heading = "sweep", "sweep.nc", N_("The sweep")
    _tables: ClassVar = {
        "points": DataTable(
            _points,
            "sweep_points.csv",
            r".+,branching_outbreak_probability,.*,final_state\.[^,]+,(sweep\.)?error",
            rows=sweep.point_count,
        ),
        # The paths of stochastic runs are left to the NetCDF file, as they are for `simulate`.
        "curves": DataTable(
            _curves,
            "sweep_curves.csv",
            exists=has("events"),
            rows=lambda data: np.inf if "runs" in data.attrs else data[names.compartments(data)[0]].size,
        ),
        "outcomes": DataTable(
            _outcomes,
            "sweep_outcomes.csv",
            exists=lambda data: "major" in data and "run" in data["major"].dims,
            rows=lambda data: data["major"].size,
        ),
    }
    _captions: ClassVar = {
        "sweep_curves": N_("The sweep's curves, coloured by value, until they settle or time ends."),
        "sweep_outcomes": N_("The sweep's outcomes, against each value."),
        "sweep_map": N_("The sweep's outcomes, over two keys. Grey points failed, or have no such outcome."),
    }

    def _findings(self, brief: bool) -> Summary:
        """Return the runs, the seed, the swept keys, the count of failures and, unless brief, each point."""
        data, attrs = self.data, self.data.attrs
        summary: Summary = {name: int(attrs[name]) if name in attrs else None for name in ("runs", "seed")}
        summary["swept"] = [key for keys in sweep.swept(data).values() for key in keys]
        summary |= {"failed": len(sweep.errors(data)), "independent": "independent" in attrs}
        return summary if brief else summary | {"points": _point_summaries(data)}

    def _text_tables(self) -> list[TextTable]:
        return [sweep_table(self.data)]

    def _drawings(self) -> Drawings:
        from surto.plotting import sweeps

        data = strata.totals(self.data)
        figures = {
            "sweep_curves": (sweeps.draw_sweep_curves, "events" in data),
            "sweep_outcomes": (sweeps.draw_sweep_outcomes, names.infected(data)),
            "sweep_map": (sweeps.draw_sweep_map, names.infected(data) and sweeps.has_map(data)),
        }
        return {name: partial(draw, data=data) for name, (draw, exists) in figures.items() if exists}

    def _default_figure(self, choices: list[str]) -> str:
        if not choices:
            cause = N_("this sweep has no outcomes to draw, and kept no curves")
            raise SurtoError(cause, hint=N_("Set keep to paths."))
        return choices[0]

    def _method_note(self) -> str:
        attrs = self.data.attrs
        if "runs" not in attrs:
            return _("Sweep: {method}.", method=attrs["method"])
        values = {name: attrs[name] for name in ("method", "runs", "seed")}
        return _("Sweep: {method}, with {runs:,} runs a point and seed {seed}.", **values)
