"""The whole probability distribution of the final size, with minor and major outbreaks on one scale."""

from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, PercentFormatter

from surto.datasets import names
from surto.datasets.outbreaks import FEW_RUNS, threshold_fault
from surto.plotting import axes as look
from surto.tables.formatting import curve_label, percent

_SINGLE_SIZES = 300  # Up to this many sizes each have a bar of their own.
_BARS = 60
_BARS_PER_DECADE = 10
_TAIL = 1e-5  # This much of the exact distribution may be left out at each end.

_LOGARITHMIC_NOTE = "Further right, a bar takes in more sizes. Its height is their total."
_CENSORED_NOTE = "A run that still has infection at the end counts with its size then."


class _Sizes(NamedTuple):
    """The probabilities of some sizes, or of bins that start at those sizes."""

    values: np.ndarray
    probabilities: np.ndarray
    bin_width: int = 1


def has_final_sizes(runs: xr.Dataset | None, law: xr.Dataset | None) -> bool:
    """Tell whether there are enough runs, or an exact distribution, to draw."""
    return bool(_sampled(runs) or _exact(law))


def draw_final_sizes(
    figure: Figure, curve: xr.Dataset | None, runs: xr.Dataset | None, law: xr.Dataset | None
) -> None:
    """Draw the runs' distribution as bars under the exact one as a line, or else the exact one as bars."""
    sampled, exact = _sampled(runs), _exact(law)
    data, kinds = (runs, sampled) if sampled else (law, exact)
    assert data is not None
    is_censored = bool(sampled) and data["censored"].sum() > 0.01 * data.attrs["runs"]
    line = exact if sampled and not is_censored else {}  # The exact distribution goes on to extinction.
    edges, is_logarithmic = _edges([*kinds.values(), *line.values()])

    notes = [_LOGARITHMIC_NOTE] * is_logarithmic + [_CENSORED_NOTE] * bool(is_censored)
    if not is_logarithmic and (width := edges[1] - edges[0]) > 1:
        notes.append(f"Each bar takes in {width:,.0f} sizes.")
    if (line or not sampled) and law is not None and law.attrs["remainder"] > 1e-3:
        notes.append(
            f"Sizes beyond those computed exactly have a chance of {percent(law.attrs['remainder'])}."
        )
    axes = look.lay_out(figure, data, 1, 1, 2.6, 1.75, notes=notes)[0, 0]

    legend = _draw_bars(axes, data, kinds, edges)
    if line:
        heights = np.sum([_heights(each, edges) for each in line.values()], axis=0)
        legend["Exact"] = axes.stairs(heights, edges, color="black", linewidth=0.8, baseline=None)
    if curve is not None and "final_size" in curve and edges[0] < curve["final_size"] < edges[-1]:
        style: dict[str, Any] = {"color": look.VERMILION, "linestyle": "--", "linewidth": 1.2}
        legend[curve_label(curve)] = axes.axvline(float(curve["final_size"]), **style)
    whose = f"in all {data.attrs['runs']:,} runs" if sampled else "computed exactly"
    axes.set(title=f"The distribution of the final size, {whose}", xlabel="Final size")
    axes.set_ylabel("Share of runs" if sampled else "Probability")
    _scale(axes, edges, is_logarithmic)
    look.legend(axes, legend)


def _sampled(runs: xr.Dataset | None) -> dict[str, _Sizes]:
    if runs is None or not names.infected(runs) or runs.attrs["runs"] <= FEW_RUNS:
        return {}
    total = runs.attrs["runs"]
    if "histogram" not in runs:
        values, counts = np.unique(runs["final_size"].values, return_counts=True)
        return _by_kind(runs, values, counts / total)
    found = {}
    for kind in ("minor", "major"):
        own = runs[["histogram", "bin_start", "bin_width"]].sel(outcome="final_size", outbreak=kind)
        if (filled := own["histogram"].values > 0).any():
            shares = own["histogram"].values[filled] / total
            found[kind] = _Sizes(own["bin_start"].values[filled], shares, int(own["bin_width"]))
    return found


def _exact(law: xr.Dataset | None) -> dict[str, _Sizes]:
    if law is None or "final_size_law" not in law:
        return {}
    values, probabilities = law["final_size_value"].values, law["final_size_law"].values
    inside = (probabilities.cumsum() > _TAIL) & (probabilities[::-1].cumsum()[::-1] > _TAIL)
    return _by_kind(law, values[inside], probabilities[inside])


def _by_kind(data: xr.Dataset, values: np.ndarray, probabilities: np.ndarray) -> dict[str, _Sizes]:
    major = values > data.attrs["outbreak_threshold"]
    kinds = {"minor": ~major, "major": major}
    return {kind: _Sizes(values[own], probabilities[own]) for kind, own in kinds.items() if own.any()}


def _edges(distributions: list[_Sizes]) -> tuple[np.ndarray, bool]:
    """Choose the bars' edges, halfway between sizes, and say whether they need a logarithmic axis."""
    low = min(each.values[0] for each in distributions)
    high = max(each.values[-1] + each.bin_width for each in distributions)
    coarsest = max(each.bin_width for each in distributions)
    if high - low <= _SINGLE_SIZES or high < 20 * low:
        bins_in_a_bar = 1 if high - low <= _SINGLE_SIZES else -(-(high - low) // (_BARS * coarsest))
        width = bins_in_a_bar * coarsest
        return np.arange(low // coarsest * coarsest, high + width, width) - 0.5, False
    powers = np.arange(np.ceil(_BARS_PER_DECADE * np.log10(high)) + 2) / _BARS_PER_DECADE
    edges = np.unique(np.append(np.round(10**powers), 0))
    for each in distributions:  # A bar must not cut through a bin of a kept histogram.
        within = (each.values[0] < edges) & (edges < each.values[-1] + each.bin_width)
        edges[within] -= edges[within] % each.bin_width
    edges = np.unique(edges)
    return edges[np.searchsorted(edges, low, "right") - 1 : np.searchsorted(edges, high) + 1] - 0.5, True


def _heights(sizes: _Sizes, edges: np.ndarray) -> np.ndarray:
    return np.histogram(sizes.values, edges, weights=sizes.probabilities)[0]


def _draw_bars(axes: Axes, data: xr.Dataset, kinds: dict[str, _Sizes], edges: np.ndarray) -> dict[str, Any]:
    """Stack major outbreaks on minor ones, and return legend entries with the overall chance of each."""
    legend, below, has_kinds = {}, np.zeros(len(edges) - 1), not threshold_fault(data)
    for kind, sizes in kinds.items():
        top = below + _heights(sizes, edges)
        colour = look.MINOR if kind == "minor" and has_kinds else look.MAJOR
        bars = axes.stairs(top, edges, baseline=below, fill=True, color=colour, alpha=0.85, linewidth=0)
        if "outbreak_law" in data:
            chance = float(data["outbreak_law"].sel(outbreak=kind))
        else:
            chance = round(sizes.probabilities.sum() * data.attrs["runs"]) / data.attrs["runs"]
        if has_kinds and np.isfinite(chance):
            legend[f"{kind.capitalize()}: {percent(chance)}"] = bars
        else:
            legend["All runs" if "runs" in data.attrs else "All outbreaks"] = bars
        below = top
    return legend


def _scale(axes: Axes, edges: np.ndarray, is_logarithmic: bool) -> None:
    axes.set_ylim(bottom=0)
    axes.yaxis.set_major_formatter(PercentFormatter(1))
    if not is_logarithmic:
        margin = max(0.02 * np.ptp(edges), 1)
        axes.set_xlim(edges[0] - margin, edges[-1] + margin)
        ticks = 8 if edges[-1] < 1e4 else 5
        axes.xaxis.set_major_locator(MaxNLocator(ticks, steps=[1, 2, 5, 10], integer=True, min_n_ticks=1))
        return
    if edges[0] > 0:
        axes.set(xscale="log", xlim=(edges[0] / 1.2, edges[-1] * 1.2))
        look.logarithmic(axes.xaxis)
    else:  # A size of 0 has no logarithm, so the axis is linear up to 1.
        axes.set_xscale("symlog", linthresh=1, linscale=0.3)
        axes.set_xlim(edges[0], edges[-1] * 1.2)
    axes.xaxis.set_major_formatter(look.Plain())
