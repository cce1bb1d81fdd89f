"""The look that all the figures share."""

import textwrap
from typing import Any

import numpy as np
import xarray as xr
from matplotlib import dates as mdates
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import Formatter, MaxNLocator

from surto.errors import printable
from surto.results import names
from surto.views.wording import plural

# Okabe and Ito's colours, which stay apart under each kind of colour blindness. Their yellow is too pale for a line.
BLUE, VERMILION, GREEN, ORANGE, PURPLE, SKY = "#0072B2", "#D55E00", "#009E73", "#E69F00", "#CC79A7", "#56B4E9"
PALETTE = (BLUE, VERMILION, GREEN, ORANGE, PURPLE, SKY, "#000000")
MAJOR, MINOR = BLUE, ORANGE

STYLE: dict[str, Any] = {
    "font.size": 9,
    "axes.titlesize": 9.5,
    "axes.titlelocation": "left",
    "axes.titley": 1.0,  # a fixed place saves measuring every label
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.linewidth": 0.7,
    "legend.frameon": False,
    "legend.fontsize": 8.5,
    "lines.linewidth": 1.5,
    "text.parse_math": False,
    "text.usetex": False,
    "svg.fonttype": "none",
    "svg.hashsalt": "surto",
}

WIDTH = 7.2  # inches: two columns of a journal


class Plain(Formatter):
    """Whole numbers with thousands marks, or in millions and billions where that is exact."""

    def format_ticks(self, values: Any) -> list[str]:
        step = abs(values[1] - values[0]) if len(values) > 1 else 1
        for size, letter in ((1e9, " bn"), (1e6, " M")):
            if size / 10 <= step and size <= max(map(abs, values)) < 1e15:
                return [f"{value / size:,g}{letter}" if value else "0" for value in values]
        return [self(0.0 if abs(value) < 1e-9 * step else value) for value in values]

    def __call__(self, value: float, pos: int | None = None) -> str:
        return f"{value:,.13g}"


def lay_out(
    figure: Figure, data: xr.Dataset, rows: int, columns: int, height: float, right: float
) -> np.ndarray:
    """Axes [row, column], each row so many inches high, under the title. `right` inches are left for legends."""
    title = textwrap.wrap(printable(names.title(data)), 72, max_lines=3, placeholder=" …")
    top = 0.34 + 0.2 * len(title) + 0.1 * bool(title)
    total = top + rows * height + (rows - 1) * 0.85 + 0.55
    figure.set_size_inches(WIDTH, total)
    if title:
        figure.suptitle(
            "\n".join(title), x=0.1 / WIDTH, y=1 - 0.1 / total, ha="left", fontsize=11, weight="bold"
        )
    spacing = {"hspace": 0.85 / height, "wspace": 0.3, "left": 0.85 / WIDTH, "right": 1 - right / WIDTH}
    edges = {"top": 1 - top / total, "bottom": 0.55 / total}
    grid = figure.subplots(rows, columns, squeeze=False, gridspec_kw=spacing | edges)
    for axes in grid.flat:
        for axis in (axes.xaxis, axes.yaxis):
            axis.set_major_formatter(Plain())
            axis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10]))
    return grid


def moments(data: xr.Dataset, times: Any) -> Any:
    """Times as they go on an axis: matplotlib's day numbers, if the scenario has dates."""
    dates = names.dates(data, times)
    return times if dates is None else mdates.date2num(dates)


def time_axis(axes: Axes, data: xr.Dataset, ticks: int = 9) -> None:
    if names.dates(data, 0) is None:
        axes.xaxis.set_major_locator(MaxNLocator(ticks - 1, steps=[1, 2, 5, 10]))
        axes.set_xlabel(f"Time ({units(data)})")
    else:
        locator = mdates.AutoDateLocator(minticks=max(1, ticks // 3), maxticks=ticks)
        axes.xaxis.set_major_locator(locator)
        axes.xaxis.set_major_formatter(mdates.ConciseDateFormatter(locator))


def units(data: xr.Dataset) -> str:
    return plural(names.unit(data))[:30]
