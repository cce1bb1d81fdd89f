"""Histograms of the final size, the duration, the peak and its time.

Minor and major outbreaks differ too much to share an axis, so each kind has a column of panels. The kind is
"all" where the threshold cannot tell them apart, or there are only a few runs.
"""

from typing import NamedTuple

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from numpy.typing import ArrayLike

from surto.datasets import ensemble, names
from surto.datasets.distributions import distribution
from surto.datasets.outbreaks import FEW_RUNS, threshold_fault
from surto.locale import N_, _, translate
from surto.plotting import theme, ticks, unfinished
from surto.tables.formatting import ode_label, outcome_labels, percent

_BARS = 45
_INTEGER_OUTCOMES = ("final_size", "peak")
_CONDITIONS = {"major": N_("if major"), "minor": N_("if minor")}

_RESCALED_NOTE = N_(
    "The bars of each panel add up to 100% of that kind of outbreak. They are not overall chances."
)
_DOTS_NOTE = N_("Each dot is one run, where there are too few for a histogram.")


class Histogram(NamedTuple):
    """The bars of one outcome. If there are too few runs for bars, `dots` holds their values instead."""

    shares: np.ndarray
    edges: np.ndarray
    dots: np.ndarray | None = None


def outcome_histograms(runs: xr.Dataset | None, exact: xr.Dataset | None) -> dict[str, dict[str, Histogram]]:
    """Return the histograms by kind of outbreak and by outcome: those of any runs, or else the exact ones.

    The kinds are "major" and "minor", or just "all" if the outbreak threshold cannot tell them apart, the
    runs are few, or the exact probability of a kind (in "outbreak_law") is unknown. A kind with no runs, or
    with a probability of 1e-9 or less, is left out.
    """
    by_kind: dict[str, dict[str, Histogram]] = {}
    if runs is not None and names.infected(runs):
        bins = ensemble.histograms(runs)
        is_pooled = threshold_fault(runs) or runs.attrs["runs"] <= FEW_RUNS
        for kind in ("all",) if is_pooled else ("major", "minor"):
            if bins["histogram"].sel(outbreak=kind).any():
                by_kind[kind] = {
                    x: _of_runs(runs, bins.sel(outcome=x, outbreak=kind)) for x in names.OUTCOMES
                }
    elif exact is not None and "outbreak_law" in exact:
        shares = exact["outbreak_law"].to_series()
        for kind in ("all",) if shares.isna().any() or threshold_fault(exact) else ("major", "minor"):
            for outcome in names.OUTCOMES:
                if shares[kind] > 1e-9 and (histogram := _of_exact(exact, outcome, kind)):
                    by_kind.setdefault(kind, {})[outcome] = histogram
    return by_kind


def draw_histograms(
    figure: Figure,
    histograms: dict[str, dict[str, Histogram]],
    ode: xr.Dataset | None,
    runs: xr.Dataset | None,
    exact: xr.Dataset | None,
) -> None:
    """Draw a column for each kind of outbreak, with a row for each outcome.

    `histograms` comes from `outcome_histograms`, and is of the runs if there are any, or else of the exact
    distributions. A column with too few runs for bars has a dot for each run. The runs' bars lie under a line
    for the exact distribution, unless over 1% of them still had infection at the end. A dashed line marks the
    ODE solution, except among minor outbreaks.
    """
    data = exact if runs is None else runs
    assert data is not None
    outcomes = [name for name in names.OUTCOMES if any(name in column for column in histograms.values())]
    dotted = [kind for kind, column in histograms.items() if any(x.dots is not None for x in column.values())]
    notes = [_RESCALED_NOTE] * bool(histograms.keys() - {"all", *dotted}) + [_DOTS_NOTE] * bool(dotted)
    notes += unfinished.notes(runs)
    sizes = theme.Style(height=1.05 if outcomes[2:] else 1.6, right=0.35, row_gap=0.55, column_gap=0.3)
    grid = theme.lay_out(figure, data, len(outcomes), len(histograms), notes=notes, **sizes)
    labels = outcome_labels(names.unit(data)[:30])
    labels |= {"peak": _("Peak"), "duration": _("Duration ({units})", units=theme.time_units(data))}
    legend = theme.Legend()
    for kind, column in zip(histograms, grid.T, strict=True):
        column[0].set_title(_column_title(data, kind))
        for outcome, axes in zip(outcomes, column, strict=True):
            axes.set_xlabel(labels[outcome], labelpad=2)
            if (histogram := histograms[kind].get(outcome)) is None:
                theme.write_in_centre(axes, _("Mostly beyond the range computed"))
                axes.set(xticks=[], yticks=[])
                continue
            edges = histogram.edges
            _draw_panel(axes, data, outcome, histogram, theme.MINOR if kind == "minor" else theme.MAJOR)
            if kind not in dotted:
                ylabel = _("Chance") if runs is None else _("Share")
                axes.set_ylabel(ylabel if kind == "all" else f"{ylabel},\n{translate(_CONDITIONS[kind])}")
                shares = None if exact is None or runs is None else _exact_shares(exact, outcome, kind, edges)
                if shares is not None and not _are_censored(data, kind):
                    x = _positions(data, outcome, edges)
                    legend[_("Exact")] = axes.stairs(shares, x, color="black", linewidth=1, baseline=None)
            if ode is not None and outcome in ode and kind != "minor" and edges[0] < ode[outcome] < edges[-1]:
                x = _positions(data, outcome, float(ode[outcome]))
                legend[ode_label(ode)] = axes.axvline(float(x), **theme.ODE_MARK)
    if legend:
        grid[0, 0].legend(
            legend.values(), legend, loc="upper left", fontsize=7.5, handlelength=1.6, borderpad=0
        )


def _are_censored(runs: xr.Dataset, kind: str) -> bool:
    """Tell whether over 1% of the runs of this kind ("all", "major" or "minor") had infection at the end.

    Such runs cannot be compared with the exact distribution, which goes on to extinction. If only totals were
    kept, the censored runs of every kind count against this one.
    """
    censored, major, total = runs["censored"].values, runs["major"].values, runs.attrs["runs"]
    if not censored.ndim:  # With keep="totals" these are counts.
        return bool(censored > 0.01 * {"all": total, "major": major, "minor": total - major}[kind])
    return bool(censored[_runs_of_kind(runs, kind)].mean() > 0.01)


def _runs_of_kind(runs: xr.Dataset, kind: str) -> slice | np.ndarray:
    """Return the index that selects the runs of a kind of outbreak: "all", "major" or "minor"."""
    return ensemble.by_outbreak(runs["major"].values)[names.OUTBREAKS.index(kind)]


def _column_title(data: xr.Dataset, kind: str) -> str:
    """Name a kind of outbreak, with its probability or its share of the runs.

    Only an exact result has "outbreak_law", which holds the probability of each kind.
    """
    if kind == "all":
        return _("All runs") if "runs" in data.attrs else _("All outbreaks")
    if "outbreak_law" in data:
        share = _("a chance of {share}", share=percent(float(data["outbreak_law"].sel(outbreak=kind))))
    else:
        major = int(data["major"].sum()) / data.attrs["runs"]
        share = _("{share} of the runs", share=percent(major if kind == "major" else 1 - major))
    if kind == "major":
        return _("Major outbreaks: {share}", share=share)
    return _("Minor outbreaks: {share}", share=share)


def _of_runs(runs: xr.Dataset, bins: xr.Dataset) -> Histogram:
    """Merge the fine bins of one outcome and one kind of outbreak into as many bars as the runs justify.

    `bins` is the part of `ensemble.histograms` for that outcome and kind. As a heuristic, n runs get at most
    3 + 1.5 sqrt(n) bars, and never over `_BARS`. The edges of a whole-number outcome lie halfway between its
    values. Up to `FEW_RUNS` runs get dots instead, and the two edges then only give the range of the axis.
    """
    counts, outcome = np.trim_zeros(bins["histogram"].values, "b"), bins["outcome"].item()
    first, width, time_span = (
        float(bins["bin_start"][0]),
        float(bins["bin_width"]),
        np.ptp(runs["time"].values),
    )
    if counts.sum() <= FEW_RUNS:
        if "run" in runs[outcome].dims:
            dots = runs[outcome].values[_runs_of_kind(runs, bins["outbreak"].item())]
        else:  # With keep="totals" a run's outcome is known to within 1/128 of the runs' range.
            dots = np.repeat(bins["bin_start"].values, bins["histogram"].values)
        margin = max(0.1 * dots.max(), 1 if outcome in _INTEGER_OUTCOMES else 1e-3 * time_span)
        return Histogram(np.empty(0), np.array([dots.min() - margin, dots.max() + margin]), dots)
    bins_in_a_bar = -(-len(counts) // int(min(_BARS, 3 + 1.5 * counts.sum() ** 0.5)))
    counts = np.add.reduceat(counts, np.arange(0, len(counts), bins_in_a_bar))
    edges = first + width * bins_in_a_bar * np.arange(len(counts) + 1)
    if outcome in _INTEGER_OUTCOMES:
        edges -= 0.5
    elif len(counts) == 1:  # All the values are alike, as when every run is censored.
        edges = first + np.array([-0.01, 0.01]) * time_span
    return Histogram(counts / counts.sum(), edges)


def _of_exact(exact: xr.Dataset, outcome: str, kind: str) -> Histogram | None:
    """Bin the exact distribution of an outcome, given the kind of outbreak, without its thin tails.

    The bars run from the 0.02% to the 99.95% quantile of what was computed. A whole-number outcome has up to
    3 * `_BARS` bars, with edges halfway between its values, and a time has 2 * `_BARS`. Returns None if under
    half of the probability was computed, or if the bars would have no width.
    """
    values, cumulative = distribution(exact, outcome, kind) or (np.zeros(1), np.zeros(1))
    if cumulative[-1] < 0.5:
        return None
    low, high = values[np.searchsorted(cumulative, np.array([2e-4, 0.9995]) * cumulative[-1])]
    if outcome in _INTEGER_OUTCOMES:
        width = (high - low) // (3 * _BARS) + 1
        edges = np.arange(low, high + width + 1, width) - 0.5
    else:
        edges = np.linspace(values[max(np.searchsorted(values, low) - 1, 0)], high, 2 * _BARS + 1)
    shares = _exact_shares(exact, outcome, kind, edges)
    return None if shares is None or edges[0] == edges[-1] else Histogram(shares, edges)


def _exact_shares(exact: xr.Dataset, outcome: str, kind: str, edges: np.ndarray) -> np.ndarray | None:
    """Return the probability between each two edges, given the kind of outbreak, if it was computed.

    The cumulative distribution is a step function for a whole-number outcome, and is interpolated linearly
    for a time.
    """
    if (cdf := distribution(exact, outcome, kind)) is None:
        return None
    values, cumulative = cdf
    if outcome in _INTEGER_OUTCOMES:
        at_edges: np.ndarray = np.append(0, cumulative)[np.searchsorted(values, edges)]
    else:
        at_edges = np.interp(edges, values, cumulative)
    return np.diff(at_edges)


def _positions(data: xr.Dataset, outcome: str, values: ArrayLike) -> np.ndarray:
    """Return where an outcome's values go on its axis. Only the time of the peak can be a date."""
    return theme.time_positions(data, values) if outcome == "peak_time" else np.asarray(values)


def _draw_panel(axes: Axes, data: xr.Dataset, outcome: str, histogram: Histogram, colour: str) -> None:
    """Draw one histogram, or its dots, and set the limits and the ticks.

    A single bar gets wide margins, so that it does not fill the panel. Larger numbers have longer labels, and
    so get fewer ticks.
    """
    shares, edges, dots = histogram
    if dots is None:
        axes.stairs(
            shares, _positions(data, outcome, edges), fill=True, color=colour, alpha=0.75, linewidth=0
        )
        axes.yaxis.set_major_locator(MaxNLocator(3, steps=[1, 2, 5, 10]))
        axes.yaxis.set_major_formatter(ticks.Percent(1, decimals=int(shares.max() < 0.03)))
    else:  # Each run has a height of its own, so that equal values do not hide each other.
        axes.plot(_positions(data, outcome, dots), np.arange(len(dots)), "o", color=colour, markersize=5)
        axes.set(yticks=[], ylim=(len(dots), -1))
    limits = edges[[0, -1]] + np.array([-1, 1]) * np.ptp(edges) * (2 if len(shares) == 1 else 0.04)
    axes.set_xlim(*_positions(data, outcome, limits))
    axes.tick_params(labelsize=8, pad=2)
    if outcome == "peak_time" and names.dates(data, 0) is not None:
        theme.date_axis(axes, _("Peak date"), max_ticks=6)
    else:
        count = 6 if edges[-1] < 1e4 else 4 if edges[-1] < 1e8 else 3
        locator = MaxNLocator(
            count, steps=[1, 2, 4, 5, 10], integer=outcome in _INTEGER_OUTCOMES, min_n_ticks=1
        )
        axes.xaxis.set_major_locator(locator)
