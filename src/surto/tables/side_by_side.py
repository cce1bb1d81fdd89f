"""The answers side by side, in plain words: one table for the terminal, the report and a spreadsheet."""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from surto.datasets import names
from surto.errors import printable
from surto.scenario.resolved import from_json
from surto.tables.columns import Column
from surto.tables.formatting import facts, outcome_labels, plural
from surto.tables.text_table import Cell, TextTable
from surto.tables.transmission import count_notes, r0_notes


def side_by_side(results: Sequence[xr.Dataset], columns: Sequence[Column], has_exact: bool) -> TextTable:
    """Return the table of one scenario's results, from the column of each."""
    data, units = results[0], plural(names.unit(results[0]))
    labels = {
        "chance": "Major outbreak",
        **outcome_labels(names.unit(data)),
        "peak_date": "Peak date",
        "duration": f"Duration ({units})",
        "idle": "Final size, doing nothing",
        "averted": "Infections averted",
        "settled": "Infected, if it persists",
        "extinction": f"Then lasts ({units})",
        "until": f"Ever {data.attrs.get('until')}",
        "passage": f"If so, after ({units})",
        **{f"end {name}": f"{name} at the end" for name in names.series(data)},
    }
    rows = [
        (label, [column.cells.get(key, Cell()) for column in columns])
        for name, own in labels.items()
        for key, label in ((name, printable(own)), (f"major {name}", "  if major"))
        if any(key in column.cells for column in columns)
    ]
    headings = [column.heading for column in columns]
    notes = list(dict.fromkeys(note for column in columns for note in column.notes))
    if has_exact and any(np.any(each.get("censored", 0)) for each in results):
        notes.append("Exact does not stop at the end as those runs do, so its outcomes can be far larger.")
    notes = r0_notes(data.attrs) + count_notes(from_json(data.attrs["scenario"])) + notes
    notes += _out_of_time(data)
    return TextTable(printable(names.title(data)), facts(data.attrs), headings, rows, notes)


def _out_of_time(data: xr.Dataset) -> list[str]:
    system = from_json(data.attrs["scenario"]).system
    start, end, schedule = system.start, system.end, system.schedule
    windows = schedule.windows | {each.name: (each.start, each.end) for each in schedule.triggers}
    idle = [name for name, (first, last) in windows.items() if min(last, end) <= max(first, start)]
    timed = (each for each in schedule.moves if each.when is None and (len(each.times) or each.amount))
    idle += [each.name for each in timed if not len(each.times_within(start, end))]
    return [f"'{name}' does nothing within the time span." for name in idle]
