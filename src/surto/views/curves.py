"""Figures over time: the curve, an ensemble's bands and sample runs, and Rt."""

from itertools import cycle
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from surto.results import ensemble, names
from surto.views import axes as look
from surto.views.marks import mark
from surto.views.wording import curve_label

_POINTS = 1500
_LEGEND = 1.75  # inches
_NAMED = 14  # compartments in a legend


def draw_curves(figure: Figure, curve: xr.Dataset | None, runs: xr.Dataset | None) -> None:
    data = runs if runs is not None else curve
    assert data is not None
    infected = bool(names.infected(data))
    series = names.series(data)
    shown, whole = _shown_times(curve, runs), curve
    curve, runs = (None if each is None else each.isel(time=shown) for each in (curve, runs))
    x = look.moments(data, data["time"].values[shown])

    bands, whose = None, ""
    if runs is not None:
        bands = ensemble.bands(runs, series + ["prevalence"] * infected)
        has_major = bool(np.isfinite(bands[series[0]].sel(outbreak="major", statistic="50%")).any())
        bands = bands.sel(outbreak="major" if has_major else "all")
        whose = " (bands: major outbreaks)" if has_major else " (bands: all runs)"

    grid = look.lay_out(figure, data, 1 + (infected and runs is not None), 1, 2.3, _LEGEND)[:, 0]
    legends = [_compartments(grid[-1], x, series, curve, bands)]
    if len(grid) == 2:
        assert runs is not None and bands is not None
        legends.insert(0, _prevalence(grid[0], x, curve, runs, bands["prevalence"]))
        grid[0].set_title("Infected" + whose)
    if curve is not None and names.IDLE_PREVALENCE in curve:
        label = "Doing nothing" if len(grid) == 2 else "Infected, doing nothing"
        legends[0][label] = grid[0].plot(x, curve[names.IDLE_PREVALENCE].values, ":", color="#555555")[0]
    grid[-1].set_title("Compartments" + whose)
    for axes, legend in zip(grid, legends, strict=True):
        marks = mark(axes, data, whole)
        look.legend(axes, legend | marks if axes is grid[0] else legend)
        axes.set_ylabel("People")
        axes.set_xlim(x[0], x[-1])
        if axes.dataLim.y0 >= 0:
            axes.set_ylim(bottom=0)
        look.time_axis(axes, data)


def draw_law(figure: Figure, curve: xr.Dataset | None, law: xr.Dataset) -> None:
    shown = _shown_times(curve, law)
    x = look.moments(law, law["time"].values[shown])
    axes = look.lay_out(figure, law, 1, 1, 2.6, _LEGEND)[0, 0]
    series = names.compartments(law)
    curve = None if curve is None else curve.isel(time=shown)
    look.legend(axes, _compartments(axes, x, series, curve, law.isel(time=shown), "mean"))
    axes.set(title="Compartments (exact, over all outbreaks)", ylabel="People", xlim=(x[0], x[-1]))
    axes.set_ylim(bottom=0)
    look.time_axis(axes, law)


def draw_quasi_stationary(figure: Figure, law: xr.Dataset) -> None:
    axes = look.lay_out(figure, law, 1, 1, 2.0, _LEGEND)[0, 0]
    legend = {}
    for name, colour in zip(names.compartments(law)[:_NAMED], cycle(look.PALETTE)):
        chances = law["quasi_stationary_law"].sel(compartment=name)
        shown = chances[chances > 1e-4 * chances.max()]
        legend[name[:18]] = axes.plot(
            shown["count_value"], shown, ".-" if len(shown) < 40 else "-", color=colour
        )[0]
    axes.set(title="While infection persists: the quasi-stationary law", xlabel="People", ylabel="Chance")
    axes.set_ylim(bottom=0)
    look.legend(axes, legend)


def draw_rt(figure: Figure, curve: xr.Dataset) -> None:
    whole, curve = curve, curve.isel(time=_shown_times(curve, None))
    x = look.moments(curve, curve["time"].values)
    axes = look.lay_out(figure, curve, 1, 1, 2.0, _LEGEND)[0, 0]
    legend = {
        "Rt": axes.plot(x, curve["Rt"].values, color=look.BLUE)[0],
        "Rt = 1": axes.axhline(1, color="black", linewidth=0.8, linestyle=":"),
    } | mark(axes, curve, whole)
    axes.set(title="New cases caused by each case, in the equations", ylabel="Rt", xlim=(x[0], x[-1]))
    axes.set_ylim(bottom=0)
    look.time_axis(axes, curve)
    look.legend(axes, legend)


def _shown_times(curve: xr.Dataset | None, runs: xr.Dataset | None) -> np.ndarray:
    lines = (
        [curve[names.IDLE_PREVALENCE].values] if curve is not None and names.IDLE_PREVALENCE in curve else []
    )
    for data in (curve, runs):
        for name in [] if data is None else names.compartments(data):
            assert data is not None
            values = data[name]
            if "statistic" in values.dims:
                values = values.sel(statistic="mean").isel(outbreak=0, missing_dims="ignore")
            lines.append(values.values.mean(axis=0) if "run" in values.dims else values.values)
    return until_settled(lines)


def until_settled(lines: list[np.ndarray]) -> np.ndarray:
    """The indices of the output times until all has settled, thinned to what a page can show."""
    moved = np.nan_to_num(np.abs(np.array(lines) - np.array(lines)[:, -1:]), nan=np.inf)
    active = np.flatnonzero((moved >= 1e-3 * moved.max(axis=1, keepdims=True)).any(axis=0, where=moved > 0))
    last = min(int(1.15 * active[-1]) + 2, len(lines[0]) - 1) if len(active) else len(lines[0]) - 1
    return np.linspace(0, last, min(last + 1, _POINTS)).round().astype(int)


def _prevalence(
    axes: Axes, x: np.ndarray, curve: xr.Dataset | None, runs: xr.Dataset, band: xr.DataArray
) -> dict[str, Any]:
    legend: dict[str, Any] = {}
    paths, major = ensemble.samples(runs)
    for label, chosen, colour, alpha in (
        ("major", major, look.MAJOR, 0.35),
        ("minor", ~major, look.MINOR, 0.9),
    ):
        if chosen.any():
            segments = [np.column_stack([x, path]) for path in paths[chosen]]
            lines = LineCollection(segments, colors=colour, linewidths=0.5, alpha=alpha, zorder=3)
            axes.add_collection(lines).set_clip_on(False)  # or the axis hides the minor ones
            legend[f"{chosen.sum()} {label} run{'s' * (len(segments) > 1)}"] = lines
    legend["95% of runs"] = _band(axes, x, band, "2.5%", "97.5%", look.MAJOR, 0.13)
    legend["50% of runs"] = _band(axes, x, band, "25%", "75%", look.MAJOR, 0.28)
    legend["Median"] = axes.plot(
        x, band.sel(statistic="50%").values, color=look.MAJOR, linewidth=1.8, zorder=4
    )[0]
    if curve is not None:
        legend[curve_label(curve)] = axes.plot(x, ensemble.prevalence(curve).values, "k--", zorder=5)[0]
    return legend


def _compartments(
    axes: Axes,
    x: np.ndarray,
    series: list[str],
    curve: xr.Dataset | None,
    bands: xr.Dataset | None,
    centre: str = "50%",
) -> dict[str, Any]:
    legend: dict[str, Any] = {}
    for name, colour in zip(series, cycle(look.PALETTE)):
        if curve is not None:
            line = axes.plot(x, curve[name].values, "-" if bands is None else "--", color=colour)[0]
        if bands is not None:
            _band(axes, x, bands[name], "2.5%", "97.5%", colour, 0.18)
            line = axes.plot(x, bands[name].sel(statistic=centre).values, color=colour)[0]
        if len(legend) < _NAMED:
            legend[name[:18]] = line
    if bands is not None:
        legend[f"{'Mean' if centre == 'mean' else 'Median'}, 95% band"] = Line2D([], [], color="grey")
        if curve is not None:
            legend[curve_label(curve)] = Line2D([], [], color="grey", linestyle="--")
    return legend


def _band(
    axes: Axes, x: np.ndarray, band: xr.DataArray, low: str, high: str, colour: str, alpha: float
) -> Any:
    return axes.fill_between(
        x, *band.sel(statistic=[low, high]).values, color=colour, alpha=alpha, linewidth=0
    )
