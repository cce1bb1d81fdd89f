"""Figures over time: the ODE solution, the bands of many runs or of the exact distribution, and Rt."""

from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from surto.datasets import ensemble, names
from surto.datasets.outbreaks import ENOUGH_MAJOR_RUNS, threshold_fault
from surto.plotting import axes as look
from surto.plotting import compartments, peaks, unfinished
from surto.plotting.interventions import mark
from surto.plotting.time_range import points, thinned, until_settled
from surto.tables.formatting import curve_label

LEGEND_INCHES = 1.75


class _Bands(NamedTuple):
    """The statistics over time of an ensemble or of the exact distribution."""

    values: xr.Dataset
    centre: str
    """The statistic that is drawn as a line."""


def draw_curves(figure: Figure, curve: xr.Dataset | None, runs: xr.Dataset | None) -> None:
    """Draw the compartments of the ODE solution, or those of many runs under a panel of their prevalence."""
    data = runs if runs is not None else curve
    assert data is not None
    notes, whole_curve = peaks.notes(runs) + peaks.notes(curve), curve
    notes += unfinished.notes(runs, of_outcomes=False)
    curve, runs = until_both_settle(curve, runs)
    bands, whose = (None, "") if runs is None else _bands_of(runs)
    has_idle = curve is not None and names.IDLE_PREVALENCE in curve
    panels = compartments.panels(data)
    has_prevalence = bool(names.infected(data)) and (runs is not None or (has_idle and len(panels) > 1))

    rows = has_prevalence + len(panels)
    grid = look.lay_out(figure, data, rows, 1, 2.3 if rows < 4 else 1.8, LEGEND_INCHES, notes=notes)[:, 0]
    legends = []
    if has_prevalence:
        legends.append([_prevalence(grid[0], curve, runs, bands)])
        grid[0].set_title(compartments.prevalence_title(data) + whose)
    for axes, series in zip(grid[int(has_prevalence) :], panels, strict=True):
        legends.append(_compartments(axes, data, series, curve, bands))
        axes.set_title("Compartments" + whose)
    legends[0].append(
        draw_idle(grid[0], curve, "Doing nothing" if has_prevalence else "Infected, doing nothing")
    )
    for axes, legend in zip(grid, legends, strict=True):
        marks = mark(axes, data, whole_curve)
        look.legend(axes, *legend, marks if axes is grid[0] else {})
        frame(axes, runs if runs is not None else curve)


def draw_law(figure: Figure, curve: xr.Dataset | None, law: xr.Dataset) -> None:
    """Draw the exact mean and 95% band of each compartment, beside the ODE solution."""
    notes = [peaks.EXACT_NOTE] * peaks.are_missed_at(law["time"].values, curve)
    curve, shown = until_both_settle(curve, law)
    assert shown is not None
    if curve is not None:
        shown = shown.assign_attrs(curve.attrs | law.attrs)  # Only the curve lists the populations.
    panels = [[name for name in each if name in law] for each in compartments.panels(shown)]
    grid = look.lay_out(figure, law, len(panels), 1, 2.6, LEGEND_INCHES, notes=notes)[:, 0]
    for axes, series in zip(grid, panels, strict=True):
        look.legend(axes, *_compartments(axes, shown, series, curve, _Bands(shown, "mean")))
        axes.set_title("Compartments (exact, over all outbreaks)")
        frame(axes, shown)


def draw_quasi_stationary(figure: Figure, law: xr.Dataset) -> None:
    """Draw the distribution of each compartment, given that infection has long persisted."""
    axes = look.lay_out(figure, law, 1, 1, 2.0, LEGEND_INCHES)[0, 0]
    lines = {}
    for name, colour in compartments.colours(law).items():
        chances = law["quasi_stationary_law"].sel(compartment=name)
        shown = chances[chances > 1e-4 * chances.max()]
        lines[name] = axes.plot(shown["count_value"], shown, ".-" if len(shown) < 40 else "-", color=colour)[
            0
        ]
    axes.set(title="While infection persists: the quasi-stationary law", xlabel="People", ylabel="Chance")
    axes.set_ylim(bottom=0)
    look.legend(axes, compartments.legend_entries(law, lines))


def draw_rt(figure: Figure, curve: xr.Dataset) -> None:
    """Draw the reproduction number along the ODE solution."""
    shown = until_both_settle(curve, None)[0]
    assert shown is not None
    axes = look.lay_out(figure, curve, 1, 1, 2.0, LEGEND_INCHES, notes=peaks.notes(curve))[0, 0]
    legend = {
        "Rt": draw_series(axes, shown, shown["Rt"], color=look.BLUE),
        "Rt = 1": axes.axhline(1, color="black", linewidth=0.8, linestyle=":"),
    }
    look.legend(axes, legend, mark(axes, curve, curve))
    frame(axes, shown)
    axes.set(title="New cases caused by each case, in the equations", ylabel="Rt")


def until_both_settle(
    curve: xr.Dataset | None, stochastic: xr.Dataset | None
) -> tuple[xr.Dataset | None, xr.Dataset | None]:
    """Cut a curve and a stochastic result, whose grids may differ, at the time when both have settled."""
    given = [each for each in (curve, stochastic) if each is not None]
    end = max(x["time"].values[until_settled(x["time"].values, _mean_lines(x)) - 1] for x in given)
    coarser = given[-1]["time"].values
    shown = slice(None, coarser[min(np.searchsorted(coarser, end), len(coarser) - 1)])
    return (
        None if curve is None else curve.sel(time=shown),
        None if stochastic is None else stochastic.sel(time=shown),
    )


def draw_series(axes: Axes, data: xr.Dataset, series: xr.DataArray, **style: Any) -> Line2D:
    """Draw one series against its own times."""
    times, values = points(series["time"].values, series.values)
    return axes.plot(look.moments(data, times), values, **style)[0]


def draw_idle(axes: Axes, curve: xr.Dataset | None, label: str) -> dict[str, Any]:
    """Draw prevalence with no interventions, if the curve has it, and return its entry of the legend."""
    if curve is None or names.IDLE_PREVALENCE not in curve:
        return {}
    return {label: draw_series(axes, curve, curve[names.IDLE_PREVALENCE], linestyle=":", color="#555555")}


def frame(axes: Axes, shown: xr.Dataset | None) -> None:
    """Set the limits and labels of a panel of counts over the times that are shown."""
    assert shown is not None
    axes.set(ylabel=compartments.count_label(shown), xlim=look.moments(shown, shown["time"].values[[0, -1]]))
    look.start_at_zero(axes)
    look.time_axis(axes, shown)


def _mean_lines(data: xr.Dataset) -> list[np.ndarray]:
    lines = [data[names.IDLE_PREVALENCE].values] if names.IDLE_PREVALENCE in data else []
    for name in names.compartments(data):
        values = data[name]
        if "statistic" in values.dims:
            values = values.sel(statistic="mean").isel(outbreak=0, missing_dims="ignore")
        lines.append(values.values.mean(axis=0) if "run" in values.dims else values.values)
    return lines


def _bands_of(runs: xr.Dataset) -> tuple[_Bands, str]:
    """Return the bands to draw, and the end of a title that says how many runs stand behind them."""
    total = int(runs.attrs["runs"])
    kept = int(runs.attrs.get("band_runs", total))
    wanted = names.series(runs) + ["prevalence"] * bool(names.infected(runs))
    bands = ensemble.bands(runs.isel(time=thinned(*_mean_lines(runs))), wanted)
    if names.infected(runs) and not threshold_fault(runs):
        # With keep="totals" only the number of major outbreaks among all the runs is known.
        is_estimate = "run" not in runs["major"].dims and kept < total
        major = int(runs["major"].isel(run=slice(kept), missing_dims="ignore").sum())
        major = round(major * kept / total) if is_estimate else major
        if major >= ENOUGH_MAJOR_RUNS:
            whose = f" (bands: {'about ' * is_estimate}{major:,} major outbreaks)"
            return _Bands(bands.sel(outbreak="major"), "50%"), whose
    whose = f" (bands: {'all' if kept == total else 'the first'} {kept:,} runs)"
    return _Bands(bands.sel(outbreak="all"), "50%"), whose


def _prevalence(
    axes: Axes, curve: xr.Dataset | None, runs: xr.Dataset | None, bands: _Bands | None
) -> dict[str, Any]:
    legend: dict[str, Any] = {}
    if runs is not None and bands is not None:
        band = bands.values["prevalence"]
        legend |= _sample_runs(axes, runs)
        legend["95% of runs"] = _band(axes, runs, band, ["2.5%", "97.5%"], look.MAJOR, 0.13)
        legend["50% of runs"] = _band(axes, runs, band, ["25%", "75%"], look.MAJOR, 0.28)
        median = band.sel(statistic="50%")
        legend["Median"] = draw_series(axes, runs, median, color=look.MAJOR, linewidth=1.8, zorder=4)
    if curve is not None:
        style = {"color": "black", "linestyle": "-" if runs is None else "--", "zorder": 5}
        legend[curve_label(curve)] = draw_series(axes, curve, ensemble.prevalence(curve), **style)
    return legend


def _sample_runs(axes: Axes, runs: xr.Dataset) -> dict[str, Any]:
    x = look.moments(runs, runs["time"].values)
    paths, major = ensemble.samples(runs)
    kinds = [("major run", major, look.MAJOR, 0.35), ("minor run", ~major, look.MINOR, 0.9)]
    if threshold_fault(runs):
        kinds = [("run", np.ones_like(major), look.MAJOR, 0.35)]
    legend = {}
    for label, chosen, colour, alpha in kinds:
        if chosen.any():
            segments = [np.column_stack(points(x, path)) for path in paths[chosen]]
            lines = LineCollection(segments, colors=colour, linewidths=0.5, alpha=alpha, zorder=3)
            axes.add_collection(lines).set_clip_on(False)  # The axis would otherwise hide the minor runs.
            legend[f"{len(segments)} {label}{'s' * (len(segments) > 1)}"] = lines
    return legend


def _compartments(
    axes: Axes, data: xr.Dataset, series: list[str], curve: xr.Dataset | None, bands: _Bands | None
) -> list[dict[str, Any]]:
    """Draw these series, and return the legend's entries for the series and for the styles of line."""
    lines, colours = {}, compartments.colours(data)
    for name in series:
        colour = colours[name]
        if curve is not None:
            style = "-" if bands is None else "--"
            lines[name] = draw_series(axes, curve, curve[name], linestyle=style, color=colour)
        if bands is not None:
            _band(axes, data, bands.values[name], ["2.5%", "97.5%"], colour, 0.18)
            lines[name] = draw_series(
                axes, data, bands.values[name].sel(statistic=bands.centre), color=colour
            )
    styles = {}
    if bands is not None:
        styles[f"{'Mean' if bands.centre == 'mean' else 'Median'}, 95% band"] = Line2D([], [], color="grey")
        if curve is not None:
            styles[curve_label(curve)] = Line2D([], [], color="grey", linestyle="--")
    return [compartments.legend_entries(data, lines), styles]


def _band(
    axes: Axes, data: xr.Dataset, band: xr.DataArray, ends: list[str], colour: str, alpha: float
) -> Any:
    low, high = band.sel(statistic=ends).values
    shown = thinned(low, high)
    x = look.moments(data, band["time"].values[shown])
    return axes.fill_between(x, low[shown], high[shown], color=colour, alpha=alpha, linewidth=0)
