"""What was read from a case file: in words, and as a small plot for a terminal."""

import numpy as np
import xarray as xr

from surto.datasets import names
from surto.datasets.names import Summary
from surto.datasets.places import MOST_PLACES
from surto.errors import printable
from surto.locale import N_, _, localise_digits, translate
from surto.locale.attributes import read_messages
from surto.tables.formatting import interval, number
from surto.tables.text_table import Cell, TextTable

_COLUMNS, _LINES, _BLOCKS = 64, 6, " ▁▂▃▄▅▆▇█"
_PERIODS = {N_("days"): {1}, N_("weeks"): {7}, N_("months"): {28, 29, 30, 31}}
_UNDERSTOOD = {x.lower(): x for x in (N_("File"), N_("Rows"), N_("Time"), N_("Counts"), N_("Places"))}


def cases_table(data: xr.Dataset, summary: Summary) -> TextTable:
    """Return how the file was understood, the span, total and peak of its counts, and a sketch of them."""
    understood = read_messages(data.attrs, "understood").items()
    facts = [
        (translate(_UNDERSTOOD.get(name, name)), printable(translate(text))) for name, text in understood
    ]
    span = interval(_label(summary["first"]), _label(summary["last"]))
    facts += [
        (_("Span"), f"{localise_digits(format(summary['rows'], ','))} {_periods(data)}, {span}"),
        (_("Total"), localise_digits(f"{summary['total']:,.12g}")),
        (
            _("Highest"),
            _("{count:,.12g}, at {time}", count=summary["peak"], time=_label(summary["peak_time"])),
        ),
    ]
    notes = [printable(translate(note)) for note in read_messages(data.attrs, "notes")]
    return TextTable(names.title(data), facts, [], [], notes, sketch=_sketch(data["cases"].values, summary))


def places_tables(summary: Summary) -> list[TextTable]:
    """Return a table with a row for each of the places with the most cases, if there are any places."""
    places = sorted(summary.get("places", {}).items(), key=lambda item: -item[1]["total"])
    rows = [
        (printable(place), [*(Cell(number(x[key])) for key in ("total", "peak", "missing"))])
        for place, x in places[:MOST_PLACES]
    ]
    notes = [
        _("The figures and the plot above are those of all the places added up."),
        *more_places(len(places)),
    ]
    columns = [_("Total"), _("Highest"), _("Missing counts")]
    return [TextTable(_("Places"), [], columns, rows, notes)] if places else []


def more_places(count: int) -> list[str]:
    """Return the note that a table shows only some of this many places, if so."""
    note = _(
        "These are the {shown} places with the most cases, of {count:,}.", shown=MOST_PLACES, count=count
    )
    return [note] if count > MOST_PLACES else []


def _periods(data: xr.Dataset) -> str:
    """Return what the counts are of: days, weeks or months, or else just times."""
    steps = set(np.diff(data["time"].values).tolist()) if "origin" in data.attrs else set()
    return next(
        (translate(name) for name, lengths in _PERIODS.items() if steps and steps <= lengths), _("times")
    )


def _label(time: str | float) -> str:
    return time if isinstance(time, str) else localise_digits(f"{time:g}")


def _sketch(cases: np.ndarray, summary: Summary) -> str:
    """Draw the counts as bars of block characters, above an axis with the first and last times.

    The times are divided among at most `_COLUMNS` bars, and few bars are each drawn up to 4 characters wide.
    A bar shows the highest count among its times, and has a dot under it if those are all missing. Heights
    are in eighths of a line, as the characters are, and the peak fills `_LINES` lines and labels the top one.
    """
    highest = np.array(
        [np.fmax.reduce(counts) for counts in np.array_split(cases, min(len(cases), _COLUMNS))]
    )
    highest = np.repeat(highest, min(_COLUMNS // len(highest), 4))
    eighths = np.ceil(np.nan_to_num(highest) / (summary["peak"] or 1) * 8 * _LINES).astype(int)
    lines = [
        "".join(_BLOCKS[k] for k in np.clip(eighths - 8 * line, 0, 8)) for line in reversed(range(_LINES))
    ]
    lines.append("".join("·" if np.isnan(top) else "─" for top in highest))
    first, last, top = _label(summary["first"]), _label(summary["last"]), number(summary["peak"])
    lines.append(f"{first} {last:>{max(0, len(highest) - len(first) - 1)}}")
    return "\n".join(
        f"  {label:>{len(top)}} {line}".rstrip() for label, line in zip([top, *[""] * 7], lines, strict=True)
    )
