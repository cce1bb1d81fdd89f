"""A model's reproduction numbers, populations and strains in words, with what its counts refer to."""

import json
import math

import xarray as xr

from surto.datasets.names import Attributes, Summary
from surto.locale import _, translate
from surto.locale.attributes import read_messages
from surto.scenario.resolved import ResolvedScenario
from surto.tables.formatting import number, percent
from surto.tables.strata import source_note
from surto.tables.text_table import Cell, TextTable

_MOST_LISTED = 8  # A disease-free state with more occupied compartments than this is not spelt out.


def reproduction_facts(attrs: Attributes) -> list[tuple[str, str]]:
    """Return the reproduction numbers and thresholds among a result's attributes, each with its label.

    A value that is undefined is left out. With several populations, the herd-immunity threshold is the
    first's.
    """
    populations, strains, state = (
        json.loads(attrs.get(x, "{}")) for x in ("populations", "strains", "disease_free")
    )
    # With more occupied compartments than populations, some people may be vaccinated or less susceptible.
    where = (
        _("at the disease-free state")
        if len(state) > max(len(populations), 1)
        else _("everybody susceptible")
    )
    mixed = _(", if well mixed") if "individuals" in attrs else ""
    first = next(iter(populations), None)
    herd = _("Herd-immunity threshold of {name}", name=first) if first else _("Herd-immunity threshold")
    takes_off = _("Chance of taking off (branching theory{mixed})", mixed=mixed)
    facts = (
        (f"R0 ({where}{mixed})", attrs["R0"], number),
        *((_("R0 of the strain {name}", name=name), each["R0"], number) for name, each in strains.items()),
        (_("Re (at the start{mixed})", mixed=mixed), attrs["Re"], number),
        (herd, attrs["herd_immunity_threshold"], percent),
        (takes_off, attrs["branching_outbreak_probability"], percent),
    )
    return [
        (label, show(value)) for label, value, show in facts if value is not None and not math.isnan(value)
    ]


def r0_notes(attrs: Attributes) -> list[str]:
    """Return the notes that say where R0 is taken, or why there is none."""
    if not attrs["infected"]:
        return [_("There is no R0 or final size, since the model lists no infected compartments.")]
    notes = [translate(read_messages(attrs, "R0_note", is_json=False))] if "R0_note" in attrs else []
    if "strains" in attrs:
        notes.append(_("R0 and Re are the highest of any strain, even one that is absent."))
    if 0 < len(counts := json.loads(attrs.get("disease_free", "{}"))) <= _MOST_LISTED:
        state = "; ".join(f"{name} = {number(count)}" for name, count in counts.items())
        notes.append(_("R0 is taken at the disease-free state {state}.", state=state))
    return notes


def count_notes(scenario: ResolvedScenario) -> list[str]:
    """Return the notes that say whom the final size and the peak count, if there are several populations."""
    model, roles, notes = scenario.model, scenario.model.roles, []
    counted = [model.compartments[first] for first in roles.hosts if roles.is_counted[first]]
    if len(counted) > 1:
        notes.append(
            _("The final size adds together the cases of the populations {x}.", x=", ".join(counted))
        )
    elif len(roles.hosts) > 1:
        notes.append(_("The final size counts the cases of the population {name} alone.", name=counted[0]))
    if len(set(roles.population[model.is_infected].tolist())) > 1:
        notes.append(
            _("The peak adds together different populations: {sum}.", sum=" + ".join(model.infected))
        )
    return notes


def population_table(data: xr.Dataset, summary: Summary) -> TextTable:
    """Return the table with a row for each population, such as people and mosquitoes."""
    members, rows = json.loads(data.attrs["population_compartments"]), []
    for name, population in summary["populations"].items():
        size = population["final_size"]
        texts = (
            number(size["mean"] if isinstance(size, dict) else size),
            *population_cells(population, data.attrs["R0"]),
        )
        rows.append((", ".join(members[name]), list(map(Cell, texts))))
    is_unfinished = summary.get("censored") or "final_size" in summary.get("so_far", ())
    columns = [
        _("Cases so far") if is_unfinished else _("Final size"),
        _("Type reproduction number"),
        _("Herd immunity"),
    ]
    meaning = _(
        "The type reproduction number counts the cases that one case causes in its own population, directly "
        "or through the others. Herd immunity is the share to immunise, in that population alone."
    )
    return TextTable(_("By population"), [], columns, rows, [source_note(data), meaning], _("Population"))


def population_cells(population: Summary, r0: float) -> tuple[str, str]:
    """Return a population's type reproduction number and its herd-immunity threshold, as text.

    `population` is its summary, where None stands for an infinite number, and for a threshold that immunising
    this population alone cannot reach. Both are undefined if the model's `r0` is NaN.
    """
    if math.isnan(r0):
        return number(None), number(None)
    reproduction, threshold = population["type_reproduction_number"], population["herd_immunity_threshold"]
    return (
        number(math.inf if reproduction is None else reproduction),
        _("not enough alone") if threshold is None else percent(threshold),
    )
