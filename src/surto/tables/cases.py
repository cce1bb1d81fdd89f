"""What was read from a case file: in words, as a small plot for a terminal, and as a figure."""

from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from surto.datasets import names
from surto.datasets.summary import summarise
from surto.errors import printable
from surto.tables.columns import TextTable
from surto.tables.formatting import number

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_COLUMNS, _LINES, _BLOCKS = 64, 6, " ▁▂▃▄▅▆▇█"


def of_cases(data: xr.Dataset) -> TextTable:
    summary = summarise(data)
    facts = [(name.capitalize(), printable(text)) for name, text in summary["understood"].items()]
    span = f"{summary['rows']:,} {_periods(data)}, {_label(summary['first'])} to {_label(summary['last'])}"
    facts += [("Span", span), ("Total", f"{summary['total']:,.12g}")]
    facts += [("Highest", f"{summary['peak']:,.12g}, at {_label(summary['peak_time'])}")]
    return TextTable(
        names.title(data),
        facts,
        [],
        [],
        list(map(printable, summary["notes"])),
        sketch=_sketch(data["cases"].values, summary),
    )


def draw_cases(figure: "Figure", data: xr.Dataset) -> None:
    from surto.plotting import axes as look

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


def _periods(data: xr.Dataset) -> str:
    steps = set(np.diff(data["time"].values).tolist()) if "origin" in data.attrs else set()
    known = {"days": {1}, "weeks": {7}, "months": {28, 29, 30, 31}}
    return next((name for name, lengths in known.items() if steps and steps <= lengths), "times")


def _label(time: str | float) -> str:
    return time if isinstance(time, str) else f"{time:g}"


def _sketch(cases: np.ndarray, summary: dict[str, Any]) -> str:
    """Each column shows the highest count of its share of the times, or a dot if those are all missing."""
    tops = np.array([np.fmax.reduce(part) for part in np.array_split(cases, min(len(cases), _COLUMNS))])
    tops = np.repeat(tops, min(_COLUMNS // len(tops), 4))
    eighths = np.ceil(np.nan_to_num(tops) / (summary["peak"] or 1) * 8 * _LINES).astype(int)
    lines = [
        "".join(_BLOCKS[k] for k in np.clip(eighths - 8 * line, 0, 8)) for line in reversed(range(_LINES))
    ]
    lines.append("".join("·" if np.isnan(top) else "─" for top in tops))
    first, last, top = _label(summary["first"]), _label(summary["last"]), number(summary["peak"])
    lines.append(f"{first} {last:>{max(0, len(tops) - len(first) - 1)}}")
    return "\n".join(
        f"  {label:>{len(top)}} {line}".rstrip() for label, line in zip([top, *[""] * 7], lines, strict=True)
    )
