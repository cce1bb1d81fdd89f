"""The answers side by side, in plain words: one table for the terminal, the report and a spreadsheet."""

import csv
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from surto.datasets import names
from surto.datasets.summary import summarise
from surto.errors import printable
from surto.io.csv_escaping import safe_cell
from surto.scenario.resolved import from_json
from surto.tables.columns import Cell, TextTable, of_curve, of_ensemble, of_law
from surto.tables.fits import of_forecast
from surto.tables.formatting import facts, outcome_labels, plural
from surto.tables.individuals import explained
from surto.tables.listings import LISTINGS
from surto.tables.strata import of_parts
from surto.tables.transmission import count_notes, of_populations, r0_notes

_COLUMNS = {"curve": of_curve, "ensemble": of_ensemble, "law": of_law}


def tabulate(*results: xr.Dataset) -> list[TextTable]:
    """Curves, runs and laws share one table; every other result has its own."""
    shared = [each for each in results if each.attrs["kind"] in _COLUMNS]
    tables = [_side_by_side(*shared)] if shared else []
    tables += of_populations(shared[0]) + of_parts(shared[0]) if shared else []
    for each in (each for each in results if each.attrs["kind"] in LISTINGS):
        kind = each.attrs["kind"]
        tables.append(replace(LISTINGS[kind](each), title=f"The {kind}") if shared else LISTINGS[kind](each))
        tables += of_forecast(each) if kind == "fit" else []
    return tables


def _side_by_side(*results: xr.Dataset) -> TextTable:
    """Of results of one scenario."""
    data, units = results[0], plural(names.unit(results[0]))
    kinds = [each.attrs["kind"] for each in results]
    columns = [_COLUMNS[kind](each) for kind, each in zip(kinds, results, strict=True)]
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
    if "law" in kinds and any(np.any(each.get("censored", 0)) for each in results):
        notes.append("Exact does not stop at the end as those runs do, so its outcomes can be far larger.")
    notes = r0_notes(data.attrs) + count_notes(from_json(data.attrs["scenario"])) + notes
    notes += _out_of_time(data) + explained(results)
    return TextTable(printable(names.title(data)), facts(data.attrs), headings, rows, notes)


def _out_of_time(data: xr.Dataset) -> list[str]:
    system = from_json(data.attrs["scenario"]).system
    start, end, schedule = system.start, system.end, system.schedule
    windows = schedule.windows | {each.name: (each.start, each.end) for each in schedule.triggers}
    idle = [name for name, (first, last) in windows.items() if min(last, end) <= max(first, start)]
    timed = (each for each in schedule.moves if each.when is None and (len(each.times) or each.amount))
    idle += [each.name for each in timed if not len(each.times_within(start, end))]
    return [f"'{name}' does nothing within the time span." for name in idle]


def write_csv(path: Path, *results: xr.Dataset) -> None:
    """Every number of the summaries, in full, under its dotted key."""
    rows = [("key", "value")]
    for each in results:
        rows += _flat(names.COMMANDS[each.attrs["kind"]], summarise(each, briefly=True))
    with path.open("w", encoding="utf-8-sig", errors="replace", newline="") as file:
        csv.writer(file, quoting=csv.QUOTE_NONNUMERIC, lineterminator="\n").writerows(rows)


def _flat(key: str, value: Any) -> Iterator[tuple[str, Any]]:
    if isinstance(value, dict | list):
        for name, inner in value.items() if isinstance(value, dict) else enumerate(value, 1):
            yield from _flat(f"{key}.{name}", inner)
    else:
        yield safe_cell(key), safe_cell(value)
