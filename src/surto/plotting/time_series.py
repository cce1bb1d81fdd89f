"""Figures over time: the ODE solution, the bands of many runs or of the exact distribution, and Rt."""

from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from surto.datasets import ensemble, names
from surto.datasets.outbreaks import ENOUGH_MAJOR_RUNS, threshold_fault
from surto.locale import _, ngettext
from surto.plotting import compartments, peaks, theme, unfinished
from surto.plotting.interventions import mark_interventions
from surto.plotting.time_range import thinned, thinned_points, until_settled
from surto.tables.formatting import ode_label


class _Bands(NamedTuple):
    """The statistics over time of an ensemble or of the exact distribution."""

    values: xr.Dataset
    centre: str
    """The statistic that is drawn as a line."""


def draw_curves(figure: Figure, ode: xr.Dataset | None, runs: xr.Dataset | None) -> None:
    """Draw the compartments over time, in a panel for each population, from the ODE solution, runs or both.

    Runs are drawn as a median with a band, and the ODE solution is then dashed. With runs, a panel of
    prevalence comes first. The baseline, which is the ODE's prevalence with no interventions, goes in the
    first panel; if there are several populations, it too calls for a panel of prevalence.
    """
    data = runs if runs is not None else ode
    assert data is not None
    notes = peaks.notes(runs) + peaks.notes(ode) + unfinished.notes(runs, of_outcomes=False)
    shown_ode, shown_runs = until_both_settle(ode, runs)
    bands, suffix = (None, "") if shown_runs is None else _bands_of(shown_runs)
    has_baseline = ode is not None and names.BASELINE_PREVALENCE in ode
    panels = compartments.panels(data)
    has_prevalence = bool(names.infected(data)) and (runs is not None or (has_baseline and len(panels) > 1))

    rows = has_prevalence + len(panels)
    grid = theme.lay_out(figure, data, rows, height=2.3 if rows < 4 else 1.8, notes=notes)[:, 0]
    legends = []
    if has_prevalence:
        legends.append([_draw_prevalence(grid[0], shown_ode, shown_runs, bands)])
        grid[0].set_title(compartments.prevalence_title(data) + suffix)
    for axes, series in zip(grid[int(has_prevalence) :], panels, strict=True):
        legends.append(_draw_compartments(axes, data, series, shown_ode, bands))
        axes.set_title(_("Compartments") + suffix)
    baseline_label = _("Doing nothing") if has_prevalence else _("Infected, doing nothing")
    legends[0].append(draw_baseline(grid[0], shown_ode, baseline_label))
    for axes, sections in zip(grid, legends, strict=True):
        marks = mark_interventions(axes, data, ode)
        theme.legend(axes, *sections, marks if axes is grid[0] else {})
        finish_panel(axes, shown_runs if runs is not None else shown_ode)


def draw_exact_bands(figure: Figure, ode: xr.Dataset | None, exact: xr.Dataset) -> None:
    """Draw the exact mean and 95% band of each compartment, beside the ODE solution."""
    notes = [peaks.EXACT_NOTE] * peaks.are_missed_at(exact["time"].values, ode)
    ode, shown = until_both_settle(ode, exact)
    assert shown is not None
    if ode is not None:
        shown = shown.assign_attrs(ode.attrs | exact.attrs)  # Only the ODE solution lists the populations.
    panels = [[name for name in series if name in exact] for series in compartments.panels(shown)]
    grid = theme.lay_out(figure, exact, len(panels), height=2.6, notes=notes)[:, 0]
    for axes, series in zip(grid, panels, strict=True):
        theme.legend(axes, *_draw_compartments(axes, shown, series, ode, _Bands(shown, "mean")))
        axes.set_title(_("Compartments (exact, over all outbreaks)"))
        finish_panel(axes, shown)


def draw_quasi_stationary(figure: Figure, exact: xr.Dataset) -> None:
    """Draw the distribution of each compartment, given that infection has long persisted."""
    axes, lines = theme.lay_out(figure, exact, height=2.0)[0, 0], {}
    for name, colour in compartments.colours(exact).items():
        probabilities = exact["quasi_stationary_law"].sel(compartment=name)
        shown = probabilities[probabilities > 1e-4 * probabilities.max()]
        (lines[name],) = axes.plot(
            shown["count_value"], shown, ".-" if len(shown) < 40 else "-", color=colour
        )
    axes.set_title(_("While infection persists: the quasi-stationary distribution"))
    axes.set(xlabel=_("People"), ylabel=_("Chance"), ylim=(0, None))
    theme.legend(axes, compartments.legend_entries(exact, lines))


def draw_rt(figure: Figure, ode: xr.Dataset) -> None:
    """Draw the effective reproduction number along the ODE solution."""
    shown = until_both_settle(ode, None)[0]
    assert shown is not None
    axes = theme.lay_out(figure, ode, height=2.0, notes=peaks.notes(ode))[0, 0]
    line = draw_series(axes, shown, shown["Rt"], color=theme.BLUE)
    threshold = axes.axhline(1, color="black", linewidth=0.8, linestyle=":")
    theme.legend(axes, {"Rt": line, "Rt = 1": threshold}, mark_interventions(axes, ode, ode))
    finish_panel(axes, shown)
    axes.set(title=_("New cases caused by each case, in the equations"), ylabel="Rt")


def until_both_settle(
    ode: xr.Dataset | None, stochastic: xr.Dataset | None
) -> tuple[xr.Dataset | None, xr.Dataset | None]:
    """Cut an ODE solution and a stochastic result, whose grids may differ, when both have settled.

    `stochastic` is an ensemble or an exact result, and either argument may be None. The cut is moved on to
    the next time of the stochastic result, whose grid is taken to be the coarser, so that both end together.
    """
    results = [data for data in (ode, stochastic) if data is not None]
    end = max(x["time"].values[until_settled(x["time"].values, _mean_lines(x)) - 1] for x in results)
    coarser = results[-1]["time"].values
    shown = slice(None, coarser[min(np.searchsorted(coarser, end), len(coarser) - 1)])
    return (
        None if ode is None else ode.sel(time=shown),
        None if stochastic is None else stochastic.sel(time=shown),
    )


def draw_series(axes: Axes, data: xr.Dataset, series: xr.DataArray, **style: Any) -> Line2D:
    """Draw one series against its own times."""
    shown = thinned(series.values)
    return axes.plot(theme.time_positions(data, series["time"].values[shown]), series.values[shown], **style)[
        0
    ]


def draw_baseline(axes: Axes, ode: xr.Dataset | None, label: str) -> theme.Legend:
    """Draw prevalence with no interventions, if the ODE solution has it, and return its legend entry."""
    if ode is None or names.BASELINE_PREVALENCE not in ode:
        return {}
    return {label: draw_series(axes, ode, ode[names.BASELINE_PREVALENCE], linestyle=":", color="#555555")}


def finish_panel(axes: Axes, shown: xr.Dataset | None) -> None:
    """Set the limits and labels of a panel of counts over the times that are shown."""
    assert shown is not None
    first_and_last = theme.time_positions(shown, shown["time"].values[[0, -1]])
    axes.set(ylabel=compartments.count_label(shown), xlim=first_and_last)
    theme.start_at_zero(axes)
    theme.time_axis(axes, shown)


def _mean_lines(data: xr.Dataset) -> list[np.ndarray]:
    """Return each compartment's mean over time, for any kind of result, and any baseline prevalence.

    The means are over all outbreaks, which is the first kind along "outbreak". The baseline is the ODE's
    prevalence with no interventions.
    """
    lines = [data[names.BASELINE_PREVALENCE].values] if names.BASELINE_PREVALENCE in data else []
    for name in names.compartments(data):
        values = data[name]
        if "statistic" in values.dims:
            values = values.sel(statistic="mean").isel(outbreak=0, missing_dims="ignore")
        lines.append(values.values.mean(axis=0) if "run" in values.dims else values.values)
    return lines


def _bands_of(runs: xr.Dataset) -> tuple[_Bands, str]:
    """Return the bands to draw, and the end of a title that says how many runs stand behind them.

    The bands are of the major outbreaks if there are enough of those, and else of all the runs.

    An ensemble that did not keep every path makes its bands from only its first "band_runs" runs.
    """
    total = int(runs.attrs["runs"])
    kept = int(runs.attrs.get("band_runs", total))
    series = names.series(runs) + ["prevalence"] * bool(names.infected(runs))
    bands = ensemble.bands(runs.isel(time=thinned(*_mean_lines(runs))), series)
    kind = "all"
    basis = (
        _("all {count:,} runs", count=kept) if kept == total else _("the first {count:,} runs", count=kept)
    )
    if names.infected(runs) and not threshold_fault(runs):
        # With keep="totals" only the number of major outbreaks among all the runs is known.
        is_estimate = "run" not in runs["major"].dims and kept < total
        major = int(runs["major"].isel(run=slice(kept), missing_dims="ignore").sum())
        major = round(major * kept / total) if is_estimate else major
        if major >= ENOUGH_MAJOR_RUNS:
            kind, basis = "major", _("{count:,} major outbreaks", count=major)
            basis = _("about {value}", value=basis) if is_estimate else basis
    return _Bands(bands.sel(outbreak=kind), "50%"), " " + _("(bands: {runs})", runs=basis)


def _draw_prevalence(
    axes: Axes, ode: xr.Dataset | None, runs: xr.Dataset | None, bands: _Bands | None
) -> theme.Legend:
    """Draw the number infected in some runs, in the bands and in the ODE solution, and return the legend."""
    legend = theme.Legend()
    if runs is not None and bands is not None:
        band = bands.values["prevalence"]
        legend |= _draw_sample_runs(axes, runs)
        legend[_("95% of runs")] = _draw_band(axes, runs, band, ["2.5%", "97.5%"], theme.MAJOR, 0.13)
        legend[_("50% of runs")] = _draw_band(axes, runs, band, ["25%", "75%"], theme.MAJOR, 0.28)
        median = band.sel(statistic="50%")
        legend[_("Median")] = draw_series(axes, runs, median, color=theme.MAJOR, linewidth=1.8, zorder=4)
    if ode is not None:
        style = {"color": "black", "linestyle": "-" if runs is None else "--", "zorder": 5}
        legend[ode_label(ode)] = draw_series(axes, ode, ensemble.prevalence(ode), **style)
    return legend


def _draw_sample_runs(axes: Axes, runs: xr.Dataset) -> theme.Legend:
    """Draw the prevalence of the first few runs as thin lines, coloured by their kind of outbreak."""
    x, legend = theme.time_positions(runs, runs["time"].values), theme.Legend()
    paths, is_major = ensemble.samples(runs)
    major, minor = paths[is_major], paths[~is_major]
    kinds = [
        (ngettext("{count} major run", "{count} major runs", len(major)), major, theme.MAJOR, 0.35),
        (ngettext("{count} minor run", "{count} minor runs", len(minor)), minor, theme.MINOR, 0.9),
    ]
    if threshold_fault(runs):
        kinds = [(ngettext("{count} run", "{count} runs", len(paths)), paths, theme.MAJOR, 0.35)]
    for label, of_kind, colour, alpha in kinds:
        if segments := [thinned_points(x, path) for path in of_kind]:
            legend[label] = lines = LineCollection(
                segments, colors=colour, linewidths=0.5, alpha=alpha, zorder=3
            )
            axes.add_collection(lines).set_clip_on(False)  # The axis would otherwise hide the minor runs.
    return legend


def _draw_compartments(
    axes: Axes, data: xr.Dataset, series: list[str], ode: xr.Dataset | None, bands: _Bands | None
) -> list[theme.Legend]:
    """Draw these series, and return the legend's entries for the series and for the styles of line.

    `bands` holds the statistics of runs or of the exact distribution, which are drawn as a line in a 95%
    band, and the ODE solution is then dashed. `data` gives the colours, the labels and any dates.
    """
    lines, styles, colours = theme.Legend(), theme.Legend(), compartments.colours(data)
    for name in series:
        colour = colours[name]
        if ode is not None:
            lines[name] = draw_series(axes, ode, ode[name], linestyle="--" if bands else "-", color=colour)
        if bands:
            band = bands.values[name]
            _draw_band(axes, data, band, ["2.5%", "97.5%"], colour, 0.18)
            lines[name] = draw_series(axes, data, band.sel(statistic=bands.centre), color=colour)
    if bands:
        label = _("Mean, 95% band") if bands.centre == "mean" else _("Median, 95% band")
        styles[label] = Line2D([], [], color="grey")
        if ode is not None:
            styles[ode_label(ode)] = Line2D([], [], color="grey", linestyle="--")
    return [compartments.legend_entries(data, lines), styles]


def _draw_band(
    axes: Axes, data: xr.Dataset, band: xr.DataArray, ends: list[str], colour: str, alpha: float
) -> Artist:
    """Shade between the two quantiles of band[statistic, time] that `ends` names."""
    low, high = band.sel(statistic=ends).values
    shown = thinned(low, high)
    x = theme.time_positions(data, band["time"].values[shown])
    return axes.fill_between(x, low[shown], high[shown], color=colour, alpha=alpha, linewidth=0)
