"""The tables of each group's and each patch's outcomes."""

import numpy as np
import xarray as xr

from surto.datasets import names, strata
from surto.errors import printable
from surto.tables.formatting import number, outcome_labels, percent
from surto.tables.text_table import Cell, TextTable

_ROWS = 20


def of_parts(data: xr.Dataset) -> list[TextTable]:
    """Of a curve, or an ensemble."""
    dims = [dim for dim in strata.dims_of(data) if data.sizes[dim] > 1]
    return [_listed(data, dim) for dim in dims if names.infected(data)]


def _listed(data: xr.Dataset, dim: str) -> TextTable:
    unit, plural = names.unit(data), "patches" if dim == "patch" else "groups"
    labels = outcome_labels(unit) | {
        "arrival_time": printable(f"Arrival {unit}"),
        "attack_rate": "Attack rate",
    }
    found, people = strata.outcomes(data, dim), strata.populations(data, dim)
    shown, is_curve = np.arange(len(people)), "runs" not in data.attrs
    notes = ["These are of the equations." if is_curve else "These are means over all the runs."]
    notes += ["They are values so far, since the outbreak is not over at the end."] * bool(
        data.attrs.get("so_far")
    )
    if len(shown) > _ROWS:
        shown = np.sort(np.argsort(-found["final_size"][0], kind="stable")[:_ROWS])
        notes.append(
            f"These {_ROWS} of {len(people):,} have the most cases; the table `{plural}` has them all."
        )
    columns = {"People": [number(each) for each in people[shown]]}
    if dim == "patch" and not is_curve:
        columns["Reached"] = [percent(each) for each in data["arrival_probability"].values[shown]]
        notes.append("The arrival is that of the runs which reach the patch.")
    for name, values in found.items():
        form, absent = (
            (percent, "") if name == "attack_rate" else (number, "never" * (name == "arrival_time"))
        )
        columns[labels[name]] = [absent if np.isnan(each) else form(each) for each in values[0, shown]]
    rows = [
        (printable(str(label)), list(map(Cell, cells)))
        for label, *cells in zip(data[dim].values[shown], *columns.values(), strict=True)
    ]
    return TextTable(f"By {dim}", [], list(columns), rows, notes, dim.capitalize())
