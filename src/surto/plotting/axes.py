"""The look that all the figures share."""

import textwrap
from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr
from matplotlib import colormaps
from matplotlib import dates as mdates
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import Formatter, LogLocator, MaxNLocator, NullFormatter

from surto.datasets import names
from surto.errors import printable
from surto.tables.formatting import plural

# Okabe and Ito's colours, which the colour-blind can tell apart. Their yellow is too pale for a line.
BLUE, VERMILION, GREEN, ORANGE, PURPLE, SKY = "#0072B2", "#D55E00", "#009E73", "#E69F00", "#CC79A7", "#56B4E9"
PALETTE = (BLUE, VERMILION, GREEN, ORANGE, PURPLE, SKY, "#000000")
MAJOR, MINOR = BLUE, ORANGE
ORDERED = ListedColormap(colormaps["viridis"](np.linspace(0, 0.92, 256)))  # the last yellows are too pale

STYLE: dict[Any, Any] = {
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
NOTE = "note"  # This id marks the notes under a figure, which are translated though its title is not.

_NOTE_INCHES = 0.17
_LEAST_SPAN = 0.02  # An axis spans at least this share of the size of its values.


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
    figure: Figure,
    data: xr.Dataset,
    rows: int,
    columns: int,
    height: float,
    right: float,
    gap: float = 0.85,
    left: float = 0.85,
    between: float = 0.22,
    bottom: float = 0.55,
    notes: Sequence[str] = (),
) -> np.ndarray:
    """Axes [row, column] under the title.

    In inches: a row's height, the margins and the rows' gap. The gap `between` columns is a share of one.
    Each of the `notes` is written on a line of its own under the panels.
    """
    title = textwrap.wrap(printable(names.title(data)), 72, max_lines=3, placeholder=" …")
    top = 0.34 + 0.2 * len(title) + 0.1 * bool(title)
    bottom += _NOTE_INCHES * len(notes) + 0.05 * bool(notes)
    total = top + rows * height + (rows - 1) * gap + bottom
    figure.set_size_inches(WIDTH, total)
    if title:
        figure.suptitle(
            "\n".join(title), x=0.1 / WIDTH, y=1 - 0.1 / total, ha="left", fontsize=11, weight="bold"
        )
    for line, note in enumerate(reversed(notes)):
        figure.text(
            0.1 / WIDTH, (0.1 + _NOTE_INCHES * line) / total, note, fontsize=8, style="italic", gid=NOTE
        )
    spacing = {"hspace": gap / height, "wspace": between, "left": left / WIDTH, "right": 1 - right / WIDTH}
    edges = {"top": 1 - top / total, "bottom": bottom / total}
    grid = figure.subplots(rows, columns, squeeze=False, gridspec_kw=spacing | edges)
    for axes in grid.flat:
        for axis in (axes.xaxis, axes.yaxis):
            axis.set_major_formatter(Plain())
            axis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10]))
    return grid


def legend(axes: Axes, *sections: dict[str, Any], title: str | None = None) -> None:
    """Put a legend to the right of the axes.

    Each section maps labels to what is drawn. The sections are kept apart so that no entry is lost when a
    group and an intervention, say, have the same name.
    """
    entries = [entry for section in sections for entry in section.items()]
    place: dict[str, Any] = {"loc": "upper left", "bbox_to_anchor": (1.02, 1), "alignment": "left"}
    drawn = axes.legend([artist for _, artist in entries], ["x"] * len(entries), title=title, **place)
    for text, (label, _) in zip(drawn.get_texts(), entries, strict=True):
        text.set_text(label)  # afterwards, since matplotlib drops a label that begins with _


def first_entries(entries: dict[str, Any], most: int) -> dict[str, Any]:
    """Keep as many entries as a legend has room for, and end with one that counts the rest."""
    if len(entries) <= most + 1:
        return entries
    return dict(list(entries.items())[:most]) | {
        f"and {len(entries) - most:,} more": Line2D([], [], linestyle="")
    }


def start_at_zero(axes: Axes) -> None:
    """Start the vertical axis at 0, unless something is drawn visibly below 0."""
    if axes.dataLim.y0 >= -1e-6 * abs(axes.dataLim.y1):
        axes.set_ylim(bottom=0)


def limits_above_error(data: xr.Dataset, low: float, high: float) -> tuple[float, float]:
    """Widen the limits of an axis or a colour bar until the solver's error is too small to see on it."""
    share = min(max(_LEAST_SPAN, 100 * data.attrs.get("tolerance", 0) * ("runs" not in data.attrs)), 1)
    missing = share * max(abs(low), abs(high)) - (high - low)
    return (low - missing / 2, high + missing / 2) if missing > 0 else (low, high)


def logarithmic(axis: Axis) -> None:
    """Plain labels for an axis on that scale, since matplotlib's own are mathematical text."""
    low, high = axis.get_view_interval()
    axis.set_major_locator(LogLocator(subs=(1,) if high > 50 * low else (1, 2, 5), numticks=8))
    axis.set_major_formatter("{x:,g}")
    axis.set_minor_formatter(NullFormatter())


def moments(data: xr.Dataset, times: Any) -> Any:
    """Times as they go on an axis: matplotlib's day numbers, if the scenario has dates."""
    dates = names.dates(data, times)
    return times if dates is None else mdates.date2num(dates)


def time_axis(axes: Axes, data: xr.Dataset) -> None:
    if names.dates(data, 0) is None:
        axes.xaxis.set_major_locator(MaxNLocator(8, steps=[1, 2, 5, 10]))
        axes.set_xlabel(f"Time ({units(data)})")
    else:
        date_axis(axes, "Date", ticks=10)


def date_axis(axes: Axes, label: str, ticks: int) -> None:
    locator = mdates.AutoDateLocator(minticks=2 if ticks < 8 else 3, maxticks=ticks)
    formats = ["%Y", "%b", "%d %b", "%H:%M", "%H:%M", "%H:%M:%S"]
    firsts = ["%Y", "%Y", "%d %b", "%d %b", "%H:%M", "%H:%M"]
    axes.xaxis.set_major_locator(locator)
    axes.xaxis.set_major_formatter(mdates.ConciseDateFormatter(locator, None, formats, None, firsts, False))
    low, high = axes.get_xlim()
    margin = 0.05 * (high - low)
    years = dict.fromkeys(str(mdates.num2date(end).year) for end in (low + margin, high - margin))
    axes.set_xlabel(f"{label} ({' to '.join(years)})")


def units(data: xr.Dataset) -> str:
    return plural(names.unit(data))[:30]
