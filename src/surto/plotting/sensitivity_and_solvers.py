"""The figures of `sensitivity` and `compare`."""

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from surto.datasets import names
from surto.locale import _
from surto.plotting import theme, ticks
from surto.plotting.labels import shortened
from surto.tables.formatting import outcome_labels, short_key

_MIN_ERROR = 1e-16  # A logarithmic axis has no place for an error of 0.


def draw_indices(figure: Figure, data: xr.Dataset) -> None:
    """Draw each key's first-order and total Sobol indices with their intervals, for each outcome.

    An index is a share of the outcome's variance: that due to the key alone (first order), or also to its
    interactions with other keys (total). A key's two bars are shifted to either side of its tick.
    """
    keys = shortened((short_key(str(key)) for key in data["key"].values), 22)
    height, left = 0.7 + 0.4 * len(keys), 0.35 + 0.07 * max(map(len, keys))
    grid = theme.lay_out(figure, data, 1, 3, height=height, right=1.6, left=left, column_gap=0.15)[0]
    orders = ("first_order", _("Alone"), -0.19, theme.BLUE), ("total", _("With others"), 0.19, theme.ORANGE)
    for outcome, axes in zip(names.ODE_OUTCOMES, grid, strict=True):
        indices, legend = data.sel(outcome=outcome), {}
        for order, label, shift, colour in orders:
            y = np.arange(len(keys)) + shift
            legend[label] = axes.barh(y, indices[order].values, 0.36, color=colour)
            ends = indices[f"{order}_low"].values, indices[f"{order}_high"].values
            interval = axes.hlines(y, *ends, color="black", linewidth=1)
        if indices["total"].isnull().all():
            theme.write_in_centre(axes, _("Does not vary"))
        axes.set(title=outcome_labels(names.unit(data))[outcome][:24], xlim=(-0.04, 1.1), xticks=[0, 0.5, 1])
        axes.set_yticks(range(len(keys)), keys if axes is grid[0] else [])
        axes.set_ylim(len(keys) - 0.4, -0.6)
        axes.xaxis.set_major_formatter(ticks.Percent(1))
    grid[1].set_xlabel(_("Share of the variance"))
    theme.legend(grid[-1], legend, {_("95% interval"): interval})


def draw_work_precision(figure: Figure, data: xr.Dataset) -> None:
    """Draw work-precision diagrams: each solver's error against its rate evaluations and its time.

    Each row of `data` is a trial of one method, and a method's line joins its trials from the largest step or
    tolerance to the smallest. Errors are clipped to lie between `_MIN_ERROR` and 10.
    """
    grid = theme.lay_out(figure, data, 1, 2, height=2.8, right=1.5, column_gap=0.1)[0]
    methods, warned = data["method"].values, data["warning"].values != ""
    errors = np.nan_to_num(np.clip(data["error"].values, _MIN_ERROR, 10), nan=10)  # NaN is a blow-up.
    costs = {_("Rate evaluations"): data["evaluations"].values, _("Time (ms)"): 1e3 * data["seconds"].values}
    for (label, cost), axes in zip(costs.items(), grid, strict=True):
        legend = {}
        for method, colour, marker in zip(dict.fromkeys(methods), theme.PALETTE, "os^Dv<", strict=False):
            rows = np.flatnonzero(methods == method)
            rows = rows[np.argsort(-np.fmax(data["dt"].values, data["tolerance"].values)[rows])]
            legend[method] = axes.plot(cost[rows], errors[rows], marker + "-", color=colour, markersize=4)[0]
        if warned.any():
            legend[_("Has a warning")] = axes.plot(cost[warned], errors[warned], "kx", markersize=8)[0]
        axes.set(xscale="log", yscale="log", xlabel=label)
        axes.grid(color="#e4e4e4", linewidth=0.6)
        for axis in (axes.xaxis, axes.yaxis):
            theme.log_ticks(axis)
    title = _("Work and precision (errors above 10 stand at 10)") if 10 in errors else _("Work and precision")
    grid[0].set(title=title, ylabel=_("Largest error, as a share of N"))
    grid[1].tick_params(labelleft=False)
    theme.legend(grid[1], legend)
