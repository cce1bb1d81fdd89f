"""A handful of runs over time, each as a step line in its own panel beside the ODE solution."""

from typing import NamedTuple

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from surto.datasets import ensemble, names
from surto.datasets.outbreaks import FEW_RUNS
from surto.locale import N_, Message, _
from surto.plotting import compartments, peaks, theme
from surto.plotting.interventions import mark_interventions
from surto.plotting.time_series import draw_baseline, draw_series, finish_panel, until_both_settle
from surto.scenario.resolved import from_json
from surto.tables.formatting import ode_label

_ONLY_INFECTED = N_('Only the infected of each run were kept. Set keep to "paths" for its compartments.')
_ONLY_MEAN = N_('Only the mean of the runs was kept. Set keep to "paths" to draw each run.')


class _Panel(NamedTuple):
    title: str
    series: dict[str, xr.DataArray]
    """Each series has its own times. The name "prevalence", which no compartment has, is the infected."""


def has_few_runs(runs: xr.Dataset) -> bool:
    """Tell whether too few runs were kept over time for a median or bands.

    An ensemble that did not keep every path makes its bands from only its first "band_runs" runs.
    """
    return bool(runs.attrs.get("band_runs", runs.attrs["runs"]) <= FEW_RUNS)


def draw_runs(figure: Figure, ode: xr.Dataset | None, runs: xr.Dataset) -> None:
    """Draw each run in a panel, or in a panel for each population, with the ODE solution dashed.

    If the runs' paths were not kept, what was kept is drawn, with a note. A run that has its events' own
    times cannot miss its peak, so it gets no note about the output times. Panels of the same series share one
    scale, and only the first of them has a legend.
    """
    panels, notes = _panels(runs)
    notes += ([] if "event_time" in runs else peaks.notes(runs)) + peaks.notes(ode)
    shown_ode, shown_runs = until_both_settle(ode, runs)
    assert shown_runs is not None
    height = 2.6 if len(panels) == 1 else 1.5
    grid = theme.lay_out(figure, runs, len(panels), height=height, row_gap=0.75, notes=notes)[:, 0]
    axes_by_series: dict[tuple[str, ...], list[Axes]] = {}
    for axes, panel in zip(grid, panels, strict=True):
        sections = _draw_panel(axes, panel, shown_ode, shown_runs)
        if "prevalence" in panel.series or set(names.infected(runs)) <= panel.series.keys():
            sections.append(draw_baseline(axes, shown_ode, _("Infected, doing nothing")))
        marks = mark_interventions(axes, runs)
        if tuple(panel.series) not in axes_by_series:
            theme.legend(axes, *sections, marks if axes is grid[0] else {})
        axes_by_series.setdefault(tuple(panel.series), []).append(axes)
        finish_panel(axes, shown_runs)
    for same_series in axes_by_series.values():  # One scale lets the runs be compared.
        y_max = max(axes.get_ylim()[1] for axes in same_series)
        for axes in same_series:
            axes.set_ylim(top=y_max)


def _panels(runs: xr.Dataset) -> tuple[list[_Panel], list[Message]]:
    """List the panels that can be drawn from what the ensemble kept, and any note on what it did not keep.

    In order of preference, they show each run's path; the statistics, if "band_runs" says that those are of a
    single run; each run's prevalence alone; or the mean of the runs.
    """
    notes = []
    if "run" in runs["events"].dims:
        paths = {_run_title(run): _path(runs, run) for run in range(runs.sizes["run"])}
    elif runs.attrs["band_runs"] == 1:  # The median of one run is that run.
        paths = {_run_title(0): _statistic(runs, "50%")}
    elif names.infected(runs):
        title, samples = compartments.prevalence_title(runs), enumerate(runs["sample_prevalence"])
        return [_Panel(f"{_run_title(k)}. {title}", {"prevalence": x}) for k, x in samples], [_ONLY_INFECTED]
    else:
        paths, notes = {_("The mean of the runs"): _statistic(runs, "mean")}, [_ONLY_MEAN]
    return [
        _Panel(title, {name: path[name] for name in series})
        for title, path in paths.items()
        for series in compartments.panels(runs)
    ], notes


def _run_title(run: int) -> str:
    return _("Run {number}", number=run + 1)


def _statistic(runs: xr.Dataset, statistic: str) -> dict[str, xr.DataArray]:
    """Return one statistic over all the runs, such as "mean" or "50%", of each series over time."""
    return {name: runs[name].sel(outbreak="all", statistic=statistic) for name in names.series(runs)}


def _path(runs: xr.Dataset, run: int) -> dict[str, xr.DataArray]:
    """Return a run's series at its events' own times if those were kept, and else at the output times.

    The counts are rebuilt from the log of events, where change[transition, compartment] is what one event
    adds to a compartment. The scenario's outputs always stay at the output times.
    """
    path = {name: runs[name].isel(run=run) for name in names.series(runs)}
    if "event_time" not in runs:
        return path
    in_run = runs["event_run"].values == run
    transitions, (start, end) = runs["event_transition"].values[in_run], runs["time"].values[[0, -1]]
    times = np.concatenate([[start], runs["event_time"].values[in_run], [end]])
    change = from_json(runs.attrs["scenario"]).system.change
    for name, column in zip(names.compartments(runs), change.T, strict=True):
        moved = np.concatenate([[0], column[transitions], [0]]).cumsum()
        # Counting back from the end is right even where people are moved at the very start.
        path[name] = xr.DataArray(path[name].values[-1] - moved[-1] + moved, {"time": times}, "time")
    return path


def _draw_panel(axes: Axes, panel: _Panel, ode: xr.Dataset | None, runs: xr.Dataset) -> list[theme.Legend]:
    """Draw a panel's series up to the last time of `runs`, and return the sections of its legend.

    `runs` has been cut to the times to show. One further point is drawn, so that a step reaches the edge of
    the panel. The ODE solution of each series is dashed, in the same colour.
    """
    lines, colours = theme.Legend(), compartments.colours(runs) | {"prevalence": theme.MAJOR}
    for name, series in panel.series.items():
        count = np.searchsorted(series["time"].values, runs["time"].values[-1], "right") + 1
        style = theme.Style(color=colours[name], linewidth=1.1)
        lines[name] = draw_series(axes, runs, series[:count], drawstyle="steps-post", **style)
        if ode is not None:
            solved = ensemble.prevalence(ode) if name == "prevalence" else ode[name]
            draw_series(axes, ode, solved, linestyle="--", alpha=0.7, **style)
    axes.set_title(panel.title)
    return [
        {_("Infected"): lines["prevalence"]}
        if "prevalence" in lines
        else compartments.legend_entries(runs, lines),
        {} if ode is None else {ode_label(ode): Line2D([], [], color="grey", linestyle="--")},
    ]
