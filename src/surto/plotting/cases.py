"""The figure of a series of case counts."""

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from surto.plotting import axes as look


def draw_cases(figure: Figure, data: xr.Dataset) -> None:
    axes = look.lay_out(figure, data, 1, 1, 2.4, 0.35)[0, 0]
    x, cases = look.moments(data, data["time"].values), data["cases"].values
    half = np.diff(x).min() / 2 if len(x) > 1 else 0.5
    edges = np.concatenate([[x[0] - half], (x[1:] + x[:-1]) / 2, [x[-1] + half]])
    axes.stairs(np.nan_to_num(cases), edges, fill=True, color=look.BLUE, linewidth=0)
    if np.isnan(cases).any():
        axes.stairs(
            np.isnan(cases), edges, fill=True, color="#e4e4e4", transform=axes.get_xaxis_transform(), zorder=0
        )
    axes.set(
        title="New cases" + " (grey: missing)" * bool(np.isnan(cases).any()),
        ylabel="Cases",
        xlim=edges[[0, -1]],
    )
    axes.set_ylim(0, 1.05 * np.nanmax(cases) or 1)
    look.time_axis(axes, data)
    if "origin" not in data.attrs:
        axes.set_xlabel("Time")
