"""The figures of `sensitivity` and `compare`."""

import numpy as np
import xarray as xr
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from surto.datasets import names
from surto.plotting import axes as look
from surto.plotting.labels import shortened
from surto.tables.formatting import outcome_labels, short_key

_FLOOR = 1e-16  # of an error, on a logarithmic axis


def draw_indices(figure: Figure, data: xr.Dataset) -> None:
    keys = shortened((short_key(str(key)) for key in data["key"].values), 22)
    margin = 0.35 + 0.07 * max(map(len, keys))
    grid = look.lay_out(figure, data, 1, 3, 0.7 + 0.4 * len(keys), 1.3, left=margin, between=0.15)[0]
    for name, axes in zip(names.CURVE_OUTCOMES, grid, strict=True):
        found, legend = data.sel(outcome=name), {}
        for order, label, shift, colour in (
            ("first_order", "Alone", -0.19, look.BLUE),
            ("total", "With others", 0.19, look.ORANGE),
        ):
            places, value = np.arange(len(keys)) + shift, found[order].values
            legend[label] = axes.barh(places, value, 0.36, color=colour)
            ends = found[f"{order}_low"].values, found[f"{order}_high"].values
            interval = axes.hlines(places, *ends, color="black", linewidth=1)
        if np.isnan(value).all():
            axes.text(0.5, 0.5, "Does not vary", ha="center", transform=axes.transAxes)
        axes.set(title=outcome_labels(names.unit(data))[name][:24], xlim=(-0.04, 1.1), xticks=[0, 0.5, 1])
        axes.set_yticks(range(len(keys)), keys if axes is grid[0] else [])
        axes.set_ylim(len(keys) - 0.4, -0.6)
        axes.xaxis.set_major_formatter(PercentFormatter(1))
    grid[1].set_xlabel("Share of the variance")
    look.legend(grid[-1], legend | {"95% interval": interval})


def draw_work_precision(figure: Figure, data: xr.Dataset) -> None:
    grid = look.lay_out(figure, data, 1, 2, 2.8, 1.5, between=0.1)[0]
    methods, troubled = data["method"].values, data["warning"].values != ""
    errors = np.clip(data["error"].values, _FLOOR, 10)  # one that blows up stands at the top
    errors[np.isnan(errors)] = 10
    costs = {"Rate evaluations": data["evaluations"].values, "Time (ms)": 1e3 * data["seconds"].values}
    for (label, cost), axes in zip(costs.items(), grid, strict=True):
        legend = {}
        for method, colour, marker in zip(dict.fromkeys(methods), look.PALETTE, "os^Dv<", strict=False):
            own = np.flatnonzero(methods == method)
            own = own[np.argsort(-np.fmax(data["dt"].values, data["tolerance"].values)[own])]
            legend[method] = axes.plot(cost[own], errors[own], marker + "-", color=colour, markersize=4)[0]
        if troubled.any():
            legend["Has a warning"] = axes.plot(cost[troubled], errors[troubled], "kx", markersize=8)[0]
        axes.set(xscale="log", yscale="log", xlabel=label)
        axes.grid(color="#e4e4e4", linewidth=0.6)
        for axis in (axes.xaxis, axes.yaxis):
            look.logarithmic(axis)
    grid[0].set(
        title="Work and precision" + " (errors above 10 stand at 10)" * (errors == 10).any().item(),
        ylabel="Largest error, as a share of N",
    )
    grid[1].tick_params(labelleft=False)
    look.legend(grid[1], legend)
