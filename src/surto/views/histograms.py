"""The four outcomes of an ensemble. Minor and major outbreaks differ too much to share an axis."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, PercentFormatter

from surto.results import ensemble, names
from surto.views import axes as look
from surto.views.wording import percent

_BARS = 45


def draw_histograms(figure: Figure, runs: xr.Dataset) -> None:
    found = ensemble.histograms(runs)
    counts = found["histogram"].sel(outcome="final_size").sum("bin")
    shares = {kind: int(counts.sel(outbreak=kind)) / runs.attrs["runs"] for kind in ("major", "minor")}
    kinds = [kind for kind, share in shares.items() if share]
    grid = look.lay_out(figure, runs, len(names.OUTCOMES), len(kinds), 1.05, 0.35, gap=0.55)
    labels = ("Final size", f"Duration ({look.units(runs)})", "Peak", f"Peak {names.unit(runs)[:30]}")
    for kind, column in zip(kinds, grid.T, strict=True):
        column[0].set_title(f"{kind.capitalize()} outbreaks: {percent(shares[kind])} of the runs")
        for outcome, label, axes in zip(names.OUTCOMES, labels, column, strict=True):
            axes.set_xlabel(label, labelpad=2)
            colour = look.MAJOR if kind == "major" else look.MINOR
            _histogram(axes, runs, found.sel(outcome=outcome, outbreak=kind), colour)
    for axes in grid[:, 0]:
        axes.set_ylabel("Share")


def _histogram(axes: Axes, runs: xr.Dataset, found: xr.Dataset, colour: str) -> None:
    outcome, counts = found["outcome"].item(), np.trim_zeros(found["histogram"].values, "b")
    first, width = float(found["bin_start"][0]), float(found["bin_width"])
    merged = -(-len(counts) // int(min(_BARS, 3 + 1.5 * counts.sum() ** 0.5)))
    counts = np.add.reduceat(counts, np.arange(0, len(counts), merged))
    edges = first + width * merged * np.arange(len(counts) + 1)
    whole = outcome in ("final_size", "peak")
    if whole:
        edges -= 0.5
    elif len(counts) == 1:  # all alike, as when every run is censored
        edges = first + np.array([-0.01, 0.01]) * np.ptp(runs["time"].values)
    ends = edges[[0, -1]] + np.array([-1, 1]) * np.ptp(edges) * (2 if len(counts) == 1 else 0.04)

    dated = outcome == "peak_time" and names.dates(runs, 0) is not None
    axes.stairs(counts / counts.sum(), look.moments(runs, edges) if dated else edges, fill=True, color=colour)
    axes.set_xlim(*(look.moments(runs, ends) if dated else ends))
    axes.tick_params(labelsize=8, pad=2)
    axes.yaxis.set_major_locator(MaxNLocator(3, steps=[1, 2, 5, 10]))
    axes.yaxis.set_major_formatter(PercentFormatter(1, decimals=0))
    if dated:
        look.date_axis(axes, "Peak date", ticks=6)
    else:
        ticks = 6 if edges[-1] < 1e4 else 4 if edges[-1] < 1e8 else 3
        axes.xaxis.set_major_locator(MaxNLocator(ticks, steps=[1, 2, 4, 5, 10], integer=whole, min_n_ticks=1))
