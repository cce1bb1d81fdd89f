"""A model's populations and strains in words, with what its counts and its R0 refer to."""

import json
import math
from collections.abc import Mapping
from typing import Any

import xarray as xr

from surto.datasets import transmission
from surto.scenario.resolved import ResolvedScenario
from surto.tables.formatting import number, percent
from surto.tables.text_table import Cell, TextTable

_LISTED = 8  # compartments of the disease-free state


def r0_notes(attrs: Mapping[str, Any]) -> list[str]:
    """Return the notes that say where R0 is taken, or why there is none."""
    found = transmission.summary(attrs)
    if not attrs["infected"]:
        return ["There is no R0 or final size, since the model lists no infected compartments."]
    notes = [found["R0_note"]] if "R0_note" in found else []
    notes += ["R0 and Re are the highest of any strain, even one that is absent."] * ("strains" in found)
    if 0 < len(counts := found.get("disease_free", {})) <= _LISTED:
        listed = "; ".join(f"{name} = {number(count)}" for name, count in counts.items())
        notes.append(f"R0 is taken at the disease-free state {listed}.")
    return notes


def count_notes(scenario: ResolvedScenario) -> list[str]:
    """Return the notes that say whom the final size and the peak count, where that may be in doubt."""
    model, notes = scenario.model, []
    roles, names = model.roles, model.compartments
    counted = [names[first] for first in roles.hosts if roles.is_counted[first]]
    if len(counted) > 1:
        notes.append(f"The final size adds together the cases of the populations {', '.join(counted)}.")
    elif len(roles.hosts) > 1:
        notes.append(f"The final size counts the cases of the population {counted[0]} alone.")
    if len(set(roles.population[model.is_infected].tolist())) > 1:
        notes.append(f"The peak adds together different populations: {' + '.join(model.infected)}.")
    return notes


def of_populations(data: xr.Dataset, summary: dict[str, Any]) -> list[TextTable]:
    """Return the table with a row for each population, if the model has several."""
    members = json.loads(data.attrs["population_compartments"])
    rows = []
    for name, found in summary["populations"].items():
        size = found["final_size"]["mean"] if isinstance(found["final_size"], dict) else found["final_size"]
        texts = (number(size), *population_cells(found, data.attrs["R0"]))
        rows.append((", ".join(members[name]), list(map(Cell, texts))))
    is_unfinished = summary.get("censored") or "final_size" in summary.get("so_far", ())
    columns = ["Cases so far" if is_unfinished else "Final size", "Type reproduction number", "Herd immunity"]
    notes = [
        "These are of the equations." if "runs" not in data.attrs else "These are means over all the runs.",
        "The type reproduction number counts the cases that one case causes in its own population, directly "
        "or through the others. Herd immunity is the share to immunise, in that population alone.",
    ]
    return [TextTable("By population", [], columns, rows, notes, "Population")]


def population_cells(found: Mapping[str, Any], r0: float) -> tuple[str, str]:
    """Return a population's type reproduction number and its herd-immunity threshold, as text."""
    if math.isnan(r0):
        return "undefined", "undefined"
    reproduction, threshold = found["type_reproduction_number"], found["herd_immunity_threshold"]
    return (
        number(math.inf if reproduction is None else reproduction),
        "not enough alone" if threshold is None else percent(threshold),
    )
