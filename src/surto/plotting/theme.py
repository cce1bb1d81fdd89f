"""The colours, the layout, the legends and the axes that all figures share."""

import textwrap
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

import matplotlib
import numpy as np
import xarray as xr
from matplotlib import dates as mdates
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.colors import ListedColormap
from matplotlib.container import Container
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import LogLocator, MaxNLocator, NullFormatter
from numpy.typing import ArrayLike

from surto.datasets import names
from surto.locale import Message, _, translate
from surto.plotting import ticks
from surto.tables import formatting

Drawing = Callable[[Figure], None]
"""A function that fills an empty figure."""

Legend = dict[str, Artist | Container]
"""The entries of a legend: each label, with what it stands for."""

Style = dict[str, Any]
"""Keyword arguments for one of matplotlib's drawing functions."""

# Okabe and Ito's colours, which the colour-blind can tell apart. Their yellow is too pale for a line.
BLUE, VERMILION, GREEN, ORANGE, PURPLE, SKY = "#0072B2", "#D55E00", "#009E73", "#E69F00", "#CC79A7", "#56B4E9"
PALETTE = (BLUE, VERMILION, GREEN, ORANGE, PURPLE, SKY, "#000000")
MAJOR, MINOR = BLUE, ORANGE
ORDERED = ListedColormap(matplotlib.colormaps["viridis"](np.linspace(0, 0.92, 256)))
"""The colour map for ordered values: viridis without its palest yellows."""

ODE_MARK: Style = {"color": VERMILION, "linestyle": "--", "linewidth": 1.2}
"""The vertical line that marks the ODE solution's value on a histogram."""

RC_PARAMS: dict[Any, Any] = {
    "font.size": 9,
    "axes.titlesize": 9.5,
    "axes.titlelocation": "left",
    "axes.titley": 1.0,  # A fixed place saves measuring every label.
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

LEGEND_INCHES = 1.75
_WIDTH_INCHES = 7.2  # This is two columns of a journal.
_NOTE_INCHES = 0.17
_MIN_SPAN = 0.02  # An axis spans at least this share of the size of its values.


@contextmanager
def rendering() -> Iterator[None]:
    """Apply the theme, and silence the warning of a character that the font lacks: an SVG still has it."""
    with matplotlib.rc_context(RC_PARAMS), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        yield


def lay_out(
    figure: Figure,
    data: xr.Dataset,
    rows: int = 1,
    columns: int = 1,
    *,
    height: float,
    right: float = LEGEND_INCHES,
    left: float = 0.85,
    bottom: float = 0.55,
    row_gap: float = 0.85,
    column_gap: float = 0.22,
    notes: Sequence[Message] = (),
) -> np.ndarray:
    """Size the figure, write the scenario's title and the notes, and return empty axes[row, column].

    The `height` of a row, the three margins and `row_gap` are in inches, and `column_gap` is a share of a
    column's width. Each note takes a line under the panels.

    The title comes from the dataset `data`, and the top margin grows with its lines. The default right margin
    has room for a legend.
    """
    title = textwrap.wrap(formatting.title(data), 72, max_lines=3, placeholder=" …")
    top = 0.34 + 0.2 * len(title) + 0.1 * bool(title)
    bottom += _NOTE_INCHES * len(notes) + 0.05 * bool(notes)
    total, indent = top + rows * height + (rows - 1) * row_gap + bottom, 0.1 / _WIDTH_INCHES
    figure.set_size_inches(_WIDTH_INCHES, total)
    if title:
        figure.suptitle("\n".join(title), x=indent, y=1 - 0.1 / total, ha="left", fontsize=11, weight="bold")
    for line, note in enumerate(reversed(notes)):
        y = (0.1 + _NOTE_INCHES * line) / total
        figure.text(indent, y, translate(note), fontsize=8, style="italic", gid="note")
    spacing = {"hspace": row_gap / height, "wspace": column_gap}
    spacing |= {"left": left / _WIDTH_INCHES, "right": 1 - right / _WIDTH_INCHES}
    spacing |= {"top": 1 - top / total, "bottom": bottom / total}
    grid = figure.subplots(rows, columns, squeeze=False, gridspec_kw=spacing)
    for axes in grid.flat:
        for axis in (axes.xaxis, axes.yaxis):
            axis.set_major_formatter(ticks.Plain())
            axis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10]))
    return grid


def legend(axes: Axes, *sections: Mapping[str, Artist | Container], title: str | None = None) -> None:
    """Put a legend to the right of the axes.

    The sections are separate arguments so that no entry is lost when a group and an intervention, say, have
    the same name.
    """
    labels = [label for section in sections for label in section]
    handles: list[Any] = [handle for section in sections for handle in section.values()]
    place: Style = {"loc": "upper left", "bbox_to_anchor": (1.02, 1), "alignment": "left"}
    box = axes.legend(handles, ["x"] * len(labels), title=title, **place)
    for text, label in zip(box.get_texts(), labels, strict=True):
        text.set_text(label)  # It is set afterwards, since matplotlib drops a label that begins with "_".


def draw_bands(axes: Axes, x: np.ndarray, statistics: xr.DataArray, colour: str) -> Legend:
    """Shade the middle 50% and 95% of statistics[statistic, position], and return their legend's entries."""
    entries: Legend = {}
    for share, ends, alpha in (("50%", ["25%", "75%"], 0.25), ("95%", ["2.5%", "97.5%"], 0.15)):
        low, high = statistics.sel(statistic=ends).values
        band = axes.fill_between(x, low, high, color=colour, alpha=alpha, linewidth=0)
        entries[_("Middle {share}", share=share)] = band
    return entries


def first_entries(entries: Legend, limit: int) -> Legend:
    """Keep the first `limit` entries of a legend, and end with one that counts the rest.

    A single entry over the limit is kept, since the count would take its line anyway.
    """
    if len(entries) <= limit + 1:
        return entries
    rest = _("and {count:,} more", count=len(entries) - limit)
    return dict(list(entries.items())[:limit]) | {rest: Line2D([], [], linestyle="")}


def write_in_centre(axes: Axes, text: str) -> None:
    """Write in the middle of a panel, to say why it is empty."""
    axes.text(0.5, 0.5, text, ha="center", transform=axes.transAxes)


def start_at_zero(axes: Axes) -> None:
    """Start the vertical axis at 0, unless something is drawn visibly below 0."""
    if axes.dataLim.y0 >= -1e-6 * abs(axes.dataLim.y1):
        axes.set_ylim(bottom=0)


def limits_above_error(data: xr.Dataset, low: float, high: float) -> tuple[float, float]:
    """Widen the limits of an axis or a colour bar until the solver's error is too small to see on it.

    The range from `low` to `high` is widened about its middle, to at least `_MIN_SPAN` of the size of its
    values. For ODE solutions the share is 100 times the solver's tolerance if that is more, but at most 1.
    """
    share = min(max(_MIN_SPAN, 100 * data.attrs.get("tolerance", 0) * ("runs" not in data.attrs)), 1)
    missing = share * max(abs(low), abs(high)) - (high - low)
    return (low - missing / 2, high + missing / 2) if missing > 0 else (low, high)


def log_ticks(axis: Axis) -> None:
    """Give a logarithmic axis plain labels, since matplotlib's own are mathematical text.

    The ticks are at powers of ten, and also at 2 and 5 times those if the axis spans a factor of 50 or less.
    """
    low, high = axis.get_view_interval()
    axis.set_major_locator(LogLocator(subs=(1,) if high > 50 * low else (1, 2, 5), numticks=8))
    axis.set_major_formatter(ticks.Template("{x:,g}"))
    axis.set_minor_formatter(NullFormatter())


def time_positions(data: xr.Dataset, times: ArrayLike) -> np.ndarray:
    """Return where times go on an axis. If the scenario has dates, these are matplotlib's day numbers."""
    dates = names.dates(data, times)
    return np.asarray(times if dates is None else mdates.date2num(dates))


def time_axis(axes: Axes, data: xr.Dataset) -> None:
    """Give the horizontal axis the ticks and the label of the scenario's dates, or else of its times."""
    if names.dates(data, 0) is None:
        axes.xaxis.set_major_locator(MaxNLocator(8, steps=[1, 2, 5, 10]))
        axes.set_xlabel(_("Time ({units})", units=time_units(data)))
    else:
        date_axis(axes, _("Date"), max_ticks=10)


def date_axis(axes: Axes, label: str, max_ticks: int) -> None:
    """Put dates on the horizontal axis, and their years in its label. Its limits must be set already.

    The six `formats` are for ticks that are years, months, days, hours, minutes or seconds apart, and
    `zero_formats` are for a tick that begins the next larger unit, such as January among months. The outer 5%
    of the axis at each end is ignored in naming the years.
    """
    locator = mdates.AutoDateLocator(minticks=2 if max_ticks < 8 else 3, maxticks=max_ticks)
    formats = ["%Y", "%b", "%d %b", "%H:%M", "%H:%M", "%H:%M:%S"]
    zero_formats = ["%Y", "%Y", "%d %b", "%d %b", "%H:%M", "%H:%M"]
    axes.xaxis.set_major_locator(locator)
    axes.xaxis.set_major_formatter(ticks.Dates(locator, None, formats, None, zero_formats, show_offset=False))
    low, high = axes.get_xlim()
    margin = 0.05 * (high - low)
    first, last = (str(mdates.num2date(end).year) for end in (low + margin, high - margin))
    axes.set_xlabel(f"{label} ({first if first == last else formatting.interval(first, last)})")


def time_units(data: xr.Dataset) -> str:
    """Return the plural of the unit of time, short enough for a label."""
    return formatting.plural(names.unit(data))[:30]
