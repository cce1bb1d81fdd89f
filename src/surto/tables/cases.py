"""What was read from a case file: in words, as a small plot for a terminal, and as a figure."""

from typing import Any

import numpy as np
import xarray as xr

from surto.datasets import names
from surto.errors import printable
from surto.tables.formatting import number
from surto.tables.text_table import TextTable

_COLUMNS, _LINES, _BLOCKS = 64, 6, " ▁▂▃▄▅▆▇█"


def of_cases(data: xr.Dataset, summary: dict[str, Any]) -> TextTable:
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
