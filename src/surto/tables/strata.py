"""The tables of each group's and each patch's outcomes."""

import numpy as np
import xarray as xr

from surto.datasets import names, strata
from surto.errors import printable
from surto.locale import _
from surto.locale.scenario_text import unit_name
from surto.tables.formatting import number, outcome_labels, percent
from surto.tables.text_table import Cell, TextTable

_MOST_ROWS = 20


def stratum_tables(data: xr.Dataset) -> list[TextTable]:
    """Return the tables by patch and by group of an ODE solution or an ensemble, where it has several."""
    return [_table(data, dim) for dim in strata.dims_of(data) if data.sizes[dim] > 1 and names.infected(data)]


def source_note(data: xr.Dataset) -> str:
    """Return the note that says whether a table's values are means over runs, or the ODE solution's."""
    return (
        _("These are means over all the runs.") if "runs" in data.attrs else _("These are of the equations.")
    )


def _table(data: xr.Dataset, dim: str) -> TextTable:
    """Return a row for each patch or group, or for those with the most cases if there are many.

    `dim` is "patch" or "group". Runs are shown by their means, and for patches add the share that reach each.
    """
    labels = outcome_labels(names.unit(data)) | {
        "arrival_time": printable(_("Arrival {unit}", unit=unit_name(names.unit(data)))),
        "attack_rate": _("Attack rate"),
    }
    outcomes, people = strata.outcomes(data, dim), strata.populations(data, dim)
    shown, notes = np.arange(len(people)), [source_note(data)]
    if data.attrs.get("so_far"):
        notes.append(_("They are values so far, since the outbreak is not over at the end."))
    if len(shown) > _MOST_ROWS:
        shown = np.sort(np.argsort(-outcomes["final_size"][0], kind="stable")[:_MOST_ROWS])
        values = {
            "shown": _MOST_ROWS,
            "total": len(people),
            "name": "patches" if dim == "patch" else "groups",
        }
        notes.append(
            _("These {shown} of {total:,} have the most cases; the table `{name}` has them all.", **values)
        )
    columns = {_("People"): [number(each) for each in people[shown]]}
    if dim == "patch" and "runs" in data.attrs:
        columns[_("Reached")] = [percent(each) for each in data["arrival_probability"].values[shown]]
        notes.append(_("The arrival is that of the runs which reach the patch."))
    for name, means in outcomes.items():
        show, absent = (
            percent if name == "attack_rate" else number,
            _("never") if name == "arrival_time" else "",
        )
        columns[labels[name]] = [absent if np.isnan(each) else show(each) for each in means[0, shown]]
    rows = [
        (printable(str(label)), list(map(Cell, cells)))
        for label, *cells in zip(data[dim].values[shown], *columns.values(), strict=True)
    ]
    heading, corner = (_("By patch"), _("Patch")) if dim == "patch" else (_("By group"), _("Group"))
    return TextTable(heading, [], list(columns), rows, notes, corner)
