"""The table that sets the ODE solution, the runs and the exact distributions side by side."""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from surto.datasets import names
from surto.errors import printable
from surto.locale import _
from surto.model.system import System
from surto.scenario.resolved import from_json
from surto.tables.columns import Column
from surto.tables.formatting import outcome_labels, plural, title
from surto.tables.text_table import Cell, TextTable
from surto.tables.transmission import count_notes, r0_notes, reproduction_facts


def side_by_side(results: Sequence[xr.Dataset], columns: Sequence[Column], has_exact: bool) -> TextTable:
    """Return the table of one scenario's results from their columns, with each row that any column has.

    `results` are the datasets of those columns, and the first gives the title and the reproduction numbers.
    `has_exact` says whether one of them is exact, which needs a note beside runs that were censored (still
    going at the end). A note that several columns have is shown once.
    """
    data, units = results[0], plural(names.unit(results[0]))
    labels = {
        "chance": _("Major outbreak"),
        **outcome_labels(names.unit(data)),
        "peak_date": _("Peak date"),
        "duration": _("Duration ({units})", units=units),
        "idle": _("Final size, doing nothing"),
        "averted": _("Infections averted"),
        "settled": _("Infected, if it persists"),
        "extinction": _("Then lasts ({units})", units=units),
        "until": _("Ever {condition}", condition=data.attrs.get("until")),
        "passage": _("If so, after ({units})", units=units),
        **{f"end {name}": _("{name} at the end", name=name) for name in names.series(data)},
    }
    rows = [
        (label, [column.cells.get(key, Cell()) for column in columns])
        for name, overall in labels.items()
        for key, label in ((name, printable(overall)), (f"major {name}", _("  if major")))
        if any(key in column.cells for column in columns)
    ]
    scenario = from_json(data.attrs["scenario"])
    notes = r0_notes(data.attrs) + count_notes(scenario)
    notes += dict.fromkeys(note for column in columns for note in column.notes)
    if has_exact and any(np.any(each.get("censored", 0)) for each in results):
        notes.append(_("Exact does not stop at the end as those runs do, so its outcomes can be far larger."))
    notes += [_("'{name}' does nothing within the time span.", name=x) for x in _inactive(scenario.system)]
    return TextTable(title(data), reproduction_facts(data.attrs), [x.heading for x in columns], rows, notes)


def _inactive(system: System) -> list[str]:
    """Return the names of the interventions that fall wholly outside the time span.

    One that acts over a window, or while a condition holds, has an interval that misses the span. One that
    moves people at set times has none of those times within the span.
    """
    start, end, schedule = system.start, system.end, system.schedule
    windows = schedule.windows | {each.name: (each.start, each.end) for each in schedule.triggers}
    outside = [name for name, (first, last) in windows.items() if min(last, end) <= max(first, start)]
    timed = (each for each in schedule.moves if each.when is None and (len(each.times) or each.amount))
    return outside + [each.name for each in timed if not len(each.times_within(start, end))]
