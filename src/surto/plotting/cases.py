"""The figure of a series of case counts."""

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from surto.locale import _
from surto.plotting import theme


def draw_cases(figure: Figure, data: xr.Dataset) -> None:
    """Draw an epidemic curve: a bar for each count, and a grey column where the count is missing.

    The bars meet halfway between the times. A dataset with no "origin" has plain numbers for times, in no
    known unit.
    """
    axes = theme.lay_out(figure, data, height=2.4, right=0.35)[0, 0]
    x, cases = theme.time_positions(data, data["time"].values), data["cases"].values
    half_bar = np.diff(x).min() / 2 if len(x) > 1 else 0.5
    edges = np.concatenate([[x[0] - half_bar], (x[1:] + x[:-1]) / 2, [x[-1] + half_bar]])
    axes.stairs(np.nan_to_num(cases), edges, fill=True, color=theme.BLUE, linewidth=0)
    if (is_missing := np.isnan(cases)).any():
        axes.stairs(
            is_missing, edges, fill=True, color="#e4e4e4", transform=axes.get_xaxis_transform(), zorder=0
        )
    title = _("New cases (grey: missing)") if is_missing.any() else _("New cases")
    axes.set(title=title, ylabel=_("Cases"), xlim=edges[[0, -1]])
    axes.set_ylim(0, 1.05 * np.nanmax(cases) or 1)
    theme.time_axis(axes, data)
    if "origin" not in data.attrs:
        axes.set_xlabel(_("Time"))
