"""Interventions on a time axis: a window is shaded, and each move of people has a marker at the top."""

from itertools import cycle

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from surto.locale import N_, translate
from surto.plotting import theme
from surto.plotting.labels import shortened
from surto.scenario.resolved import ResolvedScenario, from_json

_SHADES = (("#555555", ""), (theme.PURPLE, "//"), (theme.GREEN, "\\\\"), (theme.ORANGE, ".."))
_MARKERS = "vDsxo"
_MAX_LEGEND_ENTRIES = 5
_MAX_MARKERS = 400


def mark_interventions(axes: Axes, data: xr.Dataset, ode: xr.Dataset | None = None) -> theme.Legend:
    """Mark the scenario's interventions on the axes, and return their entries of the legend.

    A window, the span of time in which an intervention changes parameters, is shaded. One that lasts over 70%
    of the time span would cover the figure, so it is a strip along the bottom, in one of four rows.

    A move of people between compartments has a row of markers at the top, thinned to at most `_MAX_MARKERS`.
    A move that waits for a condition is marked at the times when it fires in `ode`, if that is given.
    """
    scenario = from_json(data.attrs["scenario"])
    system, labels, legend = scenario.system, _labels(scenario), theme.Legend()
    strips = 0
    for (name, window), (colour, hatch) in zip(system.schedule.windows.items(), cycle(_SHADES)):
        ends = np.clip(window, system.start, system.end)
        first, last = theme.time_positions(data, ends)
        if first < last:  # The edge keeps even the briefest window in sight.
            style = theme.Style(facecolor=(colour, 0.1), edgecolor=(colour, 0.3), hatch=hatch, linewidth=0.7)
            is_long = np.ptp(ends) > 0.7 * (system.end - system.start)
            heights = (0.05 * (strips % 4), 0.05 * (strips % 4 + 1)) if is_long else (0, 1)
            strips += is_long
            legend[labels[name]] = axes.axvspan(first, last, *heights, zorder=0, **style)
    for row, (move, marker) in enumerate(zip(system.schedule.moves, cycle(_MARKERS))):
        times = move.times_within(system.start, system.end)
        if move.when is not None and ode is not None:
            moved = ode["events"].sel(transition=move.name).values
            times = ode["time"].values[moved.reshape(len(moved), -1).any(axis=1)]
        if len(times):
            x = theme.time_positions(data, times[:: -(-len(times) // _MAX_MARKERS)])
            y = np.full(len(x), 0.98 - 0.05 * (row % len(_MARKERS)))
            style = theme.Style(transform=axes.get_xaxis_transform(), scalex=False, scaley=False)
            style |= {"color": "#333333", "markersize": 4 if len(x) < 40 else 1.5}
            legend[labels[move.name]] = axes.plot(x, y, marker, **style)[0]
            axes.margins(y=0.16)  # This makes room for the markers.
    return theme.first_entries(legend, _MAX_LEGEND_ENTRIES)


def _labels(scenario: ResolvedScenario) -> dict[str, str]:
    """Return each intervention's short label, by its name.

    An intervention that the user did not name is called "intervention 1" and so on, by its position. Only
    those default names are translated.
    """
    schedule, tables = scenario.system.schedule, enumerate(scenario.values.get("interventions", ()), 1)
    defaults = [N_("intervention {position}", position=k) for k, table in tables if "name" not in table]
    translations: dict[str, str] = {name: translate(name) for name in defaults}
    names = dict.fromkeys([*schedule.windows, *(move.name for move in schedule.moves)])
    return dict(zip(names, shortened((translations.get(name, name) for name in names), 22), strict=True))
