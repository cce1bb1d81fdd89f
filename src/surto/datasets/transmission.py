"""What a result records of a model's populations and strains, and of why it may have no R0."""

import json
import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from surto.locale import N_, Message, join
from surto.locale.attributes import message_attributes
from surto.model.reproduction import Reproduction
from surto.model.system import System
from surto.scenario.resolved import ResolvedScenario

_RESERVOIR = N_("R0 is infinite: the infection multiplies in its reservoir, with no need of a host")


def record(scenario: ResolvedScenario) -> dict[str, str]:
    """Return those attributes on populations, strains and R0 that apply to this scenario.

    "populations" summarises each population of hosts if there are several, and "population_compartments"
    lists the compartments of each, and of any reservoir. "strains" has each strain's R0. A population or a
    strain is named by its first compartment. "disease_free" has the counts at which R0 is taken, unless one
    compartment holds everybody. All those are JSON. "R0_note" says why R0 is missing or infinite.
    """
    if (reproduction := scenario.reproduction) is None:
        return {}
    model, found = scenario.model, dict[str, Any]()
    names, roles = model.compartments, model.roles
    if len(roles.hosts) > 1:
        found["populations"] = {names[first]: _population(reproduction, first) for first in roles.hosts}
    if len(roles.hosts) > 1 or roles.has_reservoir:
        firsts = np.unique(roles.population)
        found["population_compartments"] = {names[k]: model.names_of(roles.population == k) for k in firsts}
    if roles.strains:
        found["strains"] = {names[k]: {"R0": _finite(reproduction.of_strain(k)[0])} for k in roles.strains}
    if not math.isnan(reproduction.basic[0]) and sole_susceptible(scenario) is None:
        counts = zip(names, reproduction.disease_free.sum(axis=0).tolist(), strict=True)
        found["disease_free"] = {name: count for name, count in counts if count}
    attrs = {name: json.dumps(value) for name, value in found.items() if value}
    if problem := _r0_problem(scenario):
        note = problem if problem is _RESERVOIR else N_("There is no R0: {reason}", reason=problem)
        attrs |= message_attributes("R0_note", join("", [note, "."]))
    return attrs


def summary(attrs: Mapping[str, Any]) -> dict[str, Any]:
    """Return the keys of a summary that come from the attributes which `record` gives."""
    found = {
        name: json.loads(attrs[name]) for name in ("populations", "strains", "disease_free") if name in attrs
    }
    return found | ({"R0_note": attrs["R0_note"]} if "R0_note" in attrs else {})


def final_sizes(system: System, events: np.ndarray) -> dict[str, np.ndarray]:
    """Return the cases [...] of each population of hosts, by the name of its first compartment.

    `events[..., transition]` is how often each transition fired over the whole time span. The initial cases
    are included.
    """
    roles = system.model.roles
    sizes = system.initial @ roles.infected_hosts + events @ roles.infections(system.change)
    return {system.model.compartments[first]: sizes[..., k] for k, first in enumerate(roles.hosts)}


def sole_susceptible(scenario: ResolvedScenario) -> str | None:
    """Return the one compartment that holds every host in the disease-free state, if there is such a one."""
    if (reproduction := scenario.reproduction) is None:
        return None
    system, counts = scenario.system, reproduction.disease_free.sum(axis=0)
    people = np.atleast_2d(system.initial_after_moves)[:, system.model.roles.is_host].sum()
    if np.count_nonzero(counts) != 1 or not math.isclose(counts.sum(), people, rel_tol=1e-9):
        return None
    return system.model.compartments[int(counts.argmax())]


def _r0_problem(scenario: ResolvedScenario) -> Message | None:
    """Return why a model that names its infected has no R0, or has an infinite one."""
    if (reproduction := scenario.reproduction) is None:
        return None
    if reproduction.is_ambiguous[0]:
        return N_(
            "it depends on how many are in each of {names} when nobody is infected, "
            "and the transitions leave that open. Give those counts as disease_free in [model]",
            names=", ".join(scenario.model.names_of(reproduction.ambiguous_compartments)),
        )
    if np.isnan(reproduction.disease_free).any():
        return N_(
            "when nobody is infected, the counts settle at no equilibrium. "
            "Give those counts as disease_free in [model]"
        )
    if math.isnan(reproduction.basic[0]):
        return N_("the next-generation matrix cannot be worked out at the disease-free state")
    return _RESERVOIR if reproduction.grows_in_reservoir[0] else None


def r0_warnings(scenario: ResolvedScenario) -> list[Message]:
    """Return the warning that there is no finite R0, if so."""
    if (problem := _r0_problem(scenario)) is None:
        return []
    return [problem if problem is _RESERVOIR else N_("there is no R0: {reason}", reason=problem)]


def _population(reproduction: Reproduction, first: int) -> dict[str, float | None]:
    """Return the summary of the population whose first compartment has the index `first`.

    Its final size is None here, and is filled in when the result is summarised.
    """
    number, threshold = (_finite(each[0]) for each in reproduction.of_population(first))
    return {"final_size": None, "type_reproduction_number": number, "herd_immunity_threshold": threshold}


def _finite(value: float) -> float | None:
    return float(value) if math.isfinite(value) else None
