"""The whole probability distribution of the final size, with minor and major outbreaks on one scale."""

from typing import NamedTuple

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from surto.datasets import names
from surto.datasets.outbreaks import FEW_RUNS, threshold_fault
from surto.locale import N_, _
from surto.plotting import theme, ticks
from surto.tables.formatting import ode_label, percent

_MAX_SINGLE_SIZES = 300  # Up to this many sizes each have a bar of their own.
_BARS = 60
_BARS_PER_DECADE = 10
_TAIL = 1e-5  # This much of the exact distribution may be left out at each end.

_LOG_NOTE = N_("Further right, a bar takes in more sizes. Its height is their total.")
_CENSORED_NOTE = N_("A run that still has infection at the end counts with its size then.")


class _Sizes(NamedTuple):
    """The probabilities of some final sizes, in rising order, or of bins that start at those sizes."""

    values: np.ndarray
    probabilities: np.ndarray
    bin_width: int = 1

    def bar_heights(self, edges: np.ndarray) -> np.ndarray:
        """Return the total probability of the sizes between each two neighbouring edges."""
        return np.histogram(self.values, edges, weights=self.probabilities)[0]


def has_final_sizes(runs: xr.Dataset | None, exact: xr.Dataset | None) -> bool:
    """Tell whether there are enough runs, or an exact distribution, to draw."""
    return bool(_sampled_sizes(runs) or _exact_sizes(exact))


def draw_final_sizes(
    figure: Figure, ode: xr.Dataset | None, runs: xr.Dataset | None, exact: xr.Dataset | None
) -> None:
    """Draw the distribution of the final size: the runs' as bars under the exact one as a line.

    Without enough runs, the exact distribution is drawn as bars. Its line is left out if over 1% of the runs
    are censored, which means that they still had infection at the end. A dashed line marks the ODE solution's
    final size. A note gives the exact result's "remainder", the chance of a size beyond those computed, if
    that is over 0.1%.
    """
    sampled, computed = _sampled_sizes(runs), _exact_sizes(exact)
    data, bars = (runs, sampled) if sampled else (exact, computed)
    assert data is not None
    is_censored = bool(sampled) and data["censored"].sum() > 0.01 * data.attrs["runs"]
    line = computed if sampled and not is_censored else {}  # The exact distribution goes on to extinction.
    edges, is_log = _bar_edges([*bars.values(), *line.values()])

    notes = [_LOG_NOTE] * is_log + [_CENSORED_NOTE] * bool(is_censored)
    if not is_log and (width := edges[1] - edges[0]) > 1:
        notes.append(N_("Each bar takes in {width:,.0f} sizes.", width=width))
    if (line or not sampled) and exact is not None and exact.attrs["remainder"] > 1e-3:
        share = percent(exact.attrs["remainder"])
        notes.append(N_("Sizes beyond those computed exactly have a chance of {share}.", share=share))
    axes = theme.lay_out(figure, data, height=2.6, notes=notes)[0, 0]

    legend = _draw_bars(axes, data, bars, edges)
    if line:
        heights = np.sum([sizes.bar_heights(edges) for sizes in line.values()], axis=0)
        legend[_("Exact")] = axes.stairs(heights, edges, color="black", linewidth=0.8, baseline=None)
    if ode is not None and "final_size" in ode and edges[0] < ode["final_size"] < edges[-1]:
        legend[ode_label(ode)] = axes.axvline(float(ode["final_size"]), **theme.ODE_MARK)
    if sampled:
        title = _("The distribution of the final size, in all {runs:,} runs", runs=data.attrs["runs"])
    else:
        title = _("The distribution of the final size, computed exactly")
    axes.set(title=title, xlabel=_("Final size"), ylabel=_("Share of runs") if sampled else _("Probability"))
    _scale_axes(axes, edges, is_log)
    theme.legend(axes, legend)


def _sampled_sizes(runs: xr.Dataset | None) -> dict[str, _Sizes]:
    """Return the sizes of the "minor" and the "major" runs, as shares of all runs, if there are enough.

    A run is major if its final size exceeds the outbreak threshold. An ensemble that did not keep each run's
    size has a "histogram", whose filled bins stand in for the sizes. A kind with no runs is left out.
    """
    if runs is None or not names.infected(runs) or runs.attrs["runs"] <= FEW_RUNS:
        return {}
    total = runs.attrs["runs"]
    if "histogram" not in runs:
        values, counts = np.unique(runs["final_size"].values, return_counts=True)
        return _split_at_threshold(runs, values, counts / total)
    by_kind = {}
    for kind in ("minor", "major"):
        bins = runs[["histogram", "bin_start", "bin_width"]].sel(outcome="final_size", outbreak=kind)
        if (filled := bins["histogram"].values > 0).any():
            shares = bins["histogram"].values[filled] / total
            by_kind[kind] = _Sizes(bins["bin_start"].values[filled], shares, int(bins["bin_width"]))
    return by_kind


def _exact_sizes(exact: xr.Dataset | None) -> dict[str, _Sizes]:
    """Return the exact probabilities of "minor" and "major" sizes, without the thin tails.

    A size is major if it exceeds the outbreak threshold. Each tail that is dropped holds at most `_TAIL` of
    the probability. The result is empty if the distribution was not computed.
    """
    if exact is None or "final_size_law" not in exact:
        return {}
    values, probabilities = exact["final_size_value"].values, exact["final_size_law"].values
    inside = (probabilities.cumsum() > _TAIL) & (probabilities[::-1].cumsum()[::-1] > _TAIL)
    return _split_at_threshold(exact, values[inside], probabilities[inside])


def _split_at_threshold(data: xr.Dataset, values: np.ndarray, probabilities: np.ndarray) -> dict[str, _Sizes]:
    """Split sizes into "minor" and "major" (over the outbreak threshold), leaving out an empty kind."""
    is_major = values > data.attrs["outbreak_threshold"]
    masks = {"minor": ~is_major, "major": is_major}
    return {kind: _Sizes(values[mask], probabilities[mask]) for kind, mask in masks.items() if mask.any()}


def _bar_edges(distributions: list[_Sizes]) -> tuple[np.ndarray, bool]:
    """Choose the bars' edges, halfway between sizes, and say whether they need a logarithmic axis.

    A range of up to `_MAX_SINGLE_SIZES` sizes has a bar for each size, or for each of the widest bins if the
    sizes come in bins. A wider range has about `_BARS` equal bars of whole bins, if its top is under 20 times
    its bottom. Otherwise the edges are spaced logarithmically, and rounded to whole sizes.
    """
    low = min(sizes.values[0] for sizes in distributions)
    high = max(sizes.values[-1] + sizes.bin_width for sizes in distributions)
    coarsest = max(sizes.bin_width for sizes in distributions)
    if high - low <= _MAX_SINGLE_SIZES or high < 20 * low:
        bins_in_a_bar = 1 if high - low <= _MAX_SINGLE_SIZES else -(-(high - low) // (_BARS * coarsest))
        width = bins_in_a_bar * coarsest
        return np.arange(low // coarsest * coarsest, high + width, width) - 0.5, False
    powers = np.arange(np.ceil(_BARS_PER_DECADE * np.log10(high)) + 2) / _BARS_PER_DECADE
    edges = np.unique(np.append(np.round(10**powers), 0))
    for sizes in distributions:  # A bar must not cut through a bin of a kept histogram.
        within = (sizes.values[0] < edges) & (edges < sizes.values[-1] + sizes.bin_width)
        edges[within] -= edges[within] % sizes.bin_width
    edges = np.unique(edges)
    return edges[np.searchsorted(edges, low, "right") - 1 : np.searchsorted(edges, high) + 1] - 0.5, True


def _draw_bars(axes: Axes, data: xr.Dataset, by_kind: dict[str, _Sizes], edges: np.ndarray) -> theme.Legend:
    """Stack major outbreaks on minor ones, and return legend entries with the overall probability of each.

    `data` is the ensemble or the exact result that `by_kind` came from. Only an exact result has
    "outbreak_law", the probability of each kind. For runs, the summed shares are rounded to a whole number of
    runs. If the outbreak threshold cannot tell the kinds apart, they share a colour and an entry.
    """
    legend, below, has_kinds = theme.Legend(), np.zeros(len(edges) - 1), not threshold_fault(data)
    for kind, sizes in by_kind.items():
        above = below + sizes.bar_heights(edges)
        colour = theme.MINOR if kind == "minor" and has_kinds else theme.MAJOR
        bars = axes.stairs(above, edges, baseline=below, fill=True, color=colour, alpha=0.85, linewidth=0)
        if "outbreak_law" in data:
            probability = float(data["outbreak_law"].sel(outbreak=kind))
        else:
            probability = round(sizes.probabilities.sum() * data.attrs["runs"]) / data.attrs["runs"]
        if not has_kinds or not np.isfinite(probability):
            legend[_("All runs") if "runs" in data.attrs else _("All outbreaks")] = bars
        elif kind == "minor":
            legend[_("Minor: {share}", share=percent(probability))] = bars
        else:
            legend[_("Major: {share}", share=percent(probability))] = bars
        below = above
    return legend


def _scale_axes(axes: Axes, edges: np.ndarray, is_log: bool) -> None:
    """Set the scales, the limits and the ticks that suit bars with these edges."""
    axes.set_ylim(bottom=0)
    axes.yaxis.set_major_formatter(ticks.Percent(1))
    if not is_log:
        margin = max(0.02 * np.ptp(edges), 1)
        axes.set_xlim(edges[0] - margin, edges[-1] + margin)
        count = 8 if edges[-1] < 1e4 else 5
        axes.xaxis.set_major_locator(MaxNLocator(count, steps=[1, 2, 5, 10], integer=True, min_n_ticks=1))
        return
    if edges[0] > 0:
        axes.set(xscale="log", xlim=(edges[0] / 1.2, edges[-1] * 1.2))
        theme.log_ticks(axes.xaxis)
    else:  # A size of 0 has no logarithm, so the axis is linear up to 1.
        axes.set_xscale("symlog", linthresh=1, linscale=0.3)
        axes.set_xlim(edges[0], edges[-1] * 1.2)
    axes.xaxis.set_major_formatter(ticks.Plain())
