"""A handful of runs over time, each as a staircase in its own panel beside the ODE solution."""

from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from surto.datasets import ensemble, names
from surto.datasets.outbreaks import FEW_RUNS
from surto.plotting import axes as look
from surto.plotting import compartments, peaks
from surto.plotting.interventions import mark
from surto.plotting.time_series import LEGEND_INCHES, draw_idle, draw_series, frame, until_both_settle
from surto.scenario.resolved import from_json
from surto.tables.formatting import curve_label

_ONLY_INFECTED = 'Only the infected of each run were kept. Set keep to "paths" for its compartments.'
_ONLY_MEAN = 'Only the mean of the runs was kept. Set keep to "paths" to draw each run.'


class _Panel(NamedTuple):
    title: str
    series: dict[str, xr.DataArray]
    """Each series has its own times. The name "prevalence", which no compartment has, is the infected."""


def are_few(runs: xr.Dataset) -> bool:
    """Tell whether too few runs were kept over time for a median or bands."""
    return runs.attrs.get("band_runs", runs.attrs["runs"]) <= FEW_RUNS


def draw_runs(figure: Figure, curve: xr.Dataset | None, runs: xr.Dataset) -> None:
    """Draw each run in a panel, or in a panel for each population."""
    panels, notes = _panels(runs)
    notes += ([] if "event_time" in runs else peaks.notes(runs)) + peaks.notes(curve)
    shown_curve, shown = until_both_settle(curve, runs)
    assert shown is not None
    height = 2.6 if len(panels) == 1 else 1.5
    grid = look.lay_out(figure, runs, len(panels), 1, height, LEGEND_INCHES, gap=0.75, notes=notes)[:, 0]
    alike: dict[tuple[str, ...], list[Axes]] = {}
    for axes, panel in zip(grid, panels, strict=True):
        legend = _draw_panel(axes, panel, shown_curve, shown)
        if "prevalence" in panel.series or set(names.infected(runs)) <= panel.series.keys():
            legend.append(draw_idle(axes, shown_curve, "Infected, doing nothing"))
        marks = mark(axes, runs)
        if tuple(panel.series) not in alike:
            look.legend(axes, *legend, marks if axes is grid[0] else {})
        alike.setdefault(tuple(panel.series), []).append(axes)
        frame(axes, shown)
    for same_series in alike.values():  # One scale lets the runs be compared.
        top = max(axes.get_ylim()[1] for axes in same_series)
        for axes in same_series:
            axes.set_ylim(top=top)


def _panels(runs: xr.Dataset) -> tuple[list[_Panel], list[str]]:
    """List the panels that what was kept allows, and any note on what was not kept."""
    notes = []
    if "run" in runs["events"].dims:
        paths = {f"Run {k + 1}": _path(runs, k) for k in range(runs.sizes["run"])}
    elif runs.attrs["band_runs"] == 1:  # The median of one run is that run.
        paths = {"Run 1": _statistic(runs, "50%")}
    elif names.infected(runs):
        title, samples = compartments.prevalence_title(runs), runs["sample_prevalence"]
        panels = [_Panel(f"Run {k + 1}. {title}", {"prevalence": each}) for k, each in enumerate(samples)]
        return panels, [_ONLY_INFECTED]
    else:
        paths, notes = {"The mean of the runs": _statistic(runs, "mean")}, [_ONLY_MEAN]
    return [
        _Panel(title, {name: path[name] for name in series})
        for title, path in paths.items()
        for series in compartments.panels(runs)
    ], notes


def _statistic(runs: xr.Dataset, statistic: str) -> dict[str, xr.DataArray]:
    return {name: runs[name].sel(outbreak="all", statistic=statistic) for name in names.series(runs)}


def _path(runs: xr.Dataset, run: int) -> dict[str, xr.DataArray]:
    """Return a run's series at its events' own times if those were kept, and else at the output times."""
    path = {name: runs[name].isel(run=run) for name in names.series(runs)}
    if "event_time" not in runs:
        return path
    own = runs["event_run"].values == run
    transitions, (start, end) = runs["event_transition"].values[own], runs["time"].values[[0, -1]]
    times = np.concatenate([[start], runs["event_time"].values[own], [end]])
    change = from_json(runs.attrs["scenario"]).system.change
    for name, column in zip(names.compartments(runs), change.T, strict=True):
        moved = np.concatenate([[0], column[transitions], [0]]).cumsum()
        # Counting back from the end is right even where people are moved at the very start.
        path[name] = xr.DataArray(path[name].values[-1] - moved[-1] + moved, {"time": times}, "time")
    return path


def _draw_panel(
    axes: Axes, panel: _Panel, curve: xr.Dataset | None, runs: xr.Dataset
) -> list[dict[str, Any]]:
    lines, colours = {}, compartments.colours(runs) | {"prevalence": look.MAJOR}
    for name, series in panel.series.items():
        count = np.searchsorted(series["time"].values, runs["time"].values[-1], "right") + 1
        style: dict[str, Any] = {"color": colours[name], "linewidth": 1.1}
        lines[name] = draw_series(axes, runs, series[:count], drawstyle="steps-post", **style)
        if curve is not None:
            solved = ensemble.prevalence(curve) if name == "prevalence" else curve[name]
            draw_series(axes, curve, solved, linestyle="--", alpha=0.7, **style)
    axes.set_title(panel.title)
    return [
        {"Infected": lines["prevalence"]}
        if "prevalence" in lines
        else compartments.legend_entries(runs, lines),
        {} if curve is None else {curve_label(curve): Line2D([], [], color="grey", linestyle="--")},
    ]
