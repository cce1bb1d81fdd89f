"""Interventions on a time axis: a window is shaded, and a move has a tick at the top."""

from itertools import cycle
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from surto.plotting import axes as look
from surto.plotting.labels import shortened
from surto.scenario.resolved import from_json

_SHADES = (("#555555", ""), (look.PURPLE, "//"), (look.GREEN, "\\\\"), (look.ORANGE, ".."))
_MARKERS = "vDsxo"
_NAMED = 5
_MOST_TICKS = 400


def mark(axes: Axes, data: xr.Dataset, curve: xr.Dataset | None = None) -> dict[str, Any]:
    """Gives the legend's entries. A move that waits for a condition is shown where it fires in the curve."""
    system, legend = from_json(data.attrs["scenario"]).system, dict[str, Any]()
    interventions = list(dict.fromkeys([*system.schedule.windows, *(x.name for x in system.schedule.moves)]))
    labels = dict(zip(interventions, shortened(interventions, 22), strict=True))
    strips, has_ticks = 0, False
    for (name, window), (colour, hatch) in zip(system.schedule.windows.items(), cycle(_SHADES)):
        ends = np.clip(window, system.start, system.end)
        first, last = look.moments(data, ends)
        if first < last:  # the edge keeps the briefest one in sight
            style: Any = {
                "facecolor": (colour, 0.1),
                "edgecolor": (colour, 0.3),
                "hatch": hatch,
                "linewidth": 0.7,
            }
            is_long = np.ptp(ends) > 0.7 * (system.end - system.start)
            heights = (0.05 * (strips % 4), 0.05 * (strips % 4 + 1)) if is_long else (0, 1)
            strips += is_long  # along the bottom, since it would otherwise cover the figure
            legend[labels[name]] = axes.axvspan(first, last, *heights, zorder=0, **style)
    for row, (move, marker) in enumerate(zip(system.schedule.moves, cycle(_MARKERS))):
        times = move.times_within(system.start, system.end)
        if move.when is not None and curve is not None:
            moved = curve["events"].sel(transition=move.name).values
            times = curve["time"].values[moved.reshape(len(moved), -1).any(axis=1)]
        if len(times):
            x = look.moments(data, times[:: -(-len(times) // _MOST_TICKS)])
            place: Any = {"transform": axes.get_xaxis_transform(), "scalex": False, "scaley": False}
            height = np.full(len(x), 0.98 - 0.05 * (row % len(_MARKERS)))
            place |= {"color": "#333333", "markersize": 4 if len(x) < 40 else 1.5}
            legend[labels[move.name]] = axes.plot(x, height, marker, **place)[0]
            has_ticks = True
    if has_ticks:
        axes.margins(y=0.16)  # room for the ticks
    return look.first_entries(legend, _NAMED)
