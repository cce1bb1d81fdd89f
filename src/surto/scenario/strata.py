"""Assembles [groups] and [patches] into a `Structure`: who starts where, who meets whom, and who travels.

A stratum is one group within one patch.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from surto.errors import SurtoError
from surto.locale import N_, Message, join
from surto.model.compartment_model import CompartmentModel
from surto.model.parser import normalise_name
from surto.model.strata import Links, Structure
from surto.scenario.contact_matrix import contact_layers
from surto.scenario.mobility import TravelReader
from surto.scenario.quantities import Quantities
from surto.scenario.schema import ScenarioTable, reserved_name
from surto.scenario.stratum_values import StratumValues

_RESERVED = frozenset(
    "population arrival_time arrival_probability attack_rate mean_prevalence event_patch event_group "  # noqa: SIM905
    "patch_peak patch_peak_time patch_final_size group_final_size".split()
)


def initial_states(
    table: ScenarioTable, model: CompartmentModel, strata: StratumValues, quantities: Quantities
) -> np.ndarray:
    """Return the initial counts [stratum, compartment], where a stratum is one group within one patch.

    A count that is not given for one stratum alone applies to each, except to those whose population is 0. A
    count that is just the name of a parameter with values by stratum takes those values. If there are
    populations, the counts must add up to them, to a relative 1e-9, or else the model's remainder
    compartment, usually S, must be left out of [initial] to take the rest.
    """
    for name in (name for name in model.compartments if name in _RESERVED):
        raise reserved_name(name, N_("where there are groups or patches"))
    state, people = np.zeros((strata.size, len(model.compartments))), strata.populations()
    for written, value in table.initial.items():
        name, key = normalise_name(written), ("initial", written)
        if isinstance(value, str) and (parameter := normalise_name(value.strip())) in quantities.by_stratum:
            counts, is_named = quantities.by_stratum[parameter], np.ones(strata.size, bool)
            quantities.used.add(parameter)
        else:
            counts, is_named = strata.expand(value, key, quantities.number, 0.0)
        for k in np.flatnonzero(counts < 0):
            fields = {"name": name, "count": counts[k], "where": strata.describe(k)}
            raise SurtoError(N_("initial.{name} is negative ({count:g}) in {where}", **fields), key=key)
        is_filled = True if people is None else is_named | (people > 0)
        state[:, model.compartments.index(name)] = counts * is_filled
    if people is None:
        return state
    remainder, rest = model.remainder_compartment(), people - state.sum(axis=1)
    takes_rest = bool(remainder) and remainder not in map(normalise_name, table.initial)
    for k in np.flatnonzero((-rest if takes_rest else np.abs(rest)) > 1e-9 * people):
        fields = {"count": state[k].sum(), "where": strata.describe(k), "n": people[k]}
        cause = N_("[initial] puts {count:,.10g} people in {where}, whose population is {n:,.10g}", **fields)
        hint = N_("A number there is for each part.")
        if not takes_rest:
            hint = join(" ", [hint, N_("Leave {name} out, and it takes the rest.", name=remainder)])
        raise SurtoError(cause, key=("initial",) if takes_rest else ("initial", remainder), hint=hint)
    if takes_rest:
        state[:, model.compartments.index(remainder)] = np.maximum(rest, 0)
    return state


def build_structure(
    table: ScenarioTable,
    model: CompartmentModel,
    strata: StratumValues,
    quantities: Quantities,
    initial: np.ndarray,
    span: tuple[float, float],
) -> Structure:
    """Return the structure of a population whose counts at the start are `initial` [stratum, compartment].

    The structure holds the labels, the contact matrices between groups, the share of contacts that each
    patch's residents make in each patch (`visits`), any migration, and the warnings on those. `span` is the
    run's start and end.
    """
    people = initial.sum(axis=1).reshape(-1, strata.group_count)  # [patch, group]
    layers, warnings = contact_layers(table.groups, strata.groups, people.sum(axis=0))
    visits, migration, patches, index = None, None, table.patches, np.arange(len(people))
    if patches and strata.patches:
        travel = TravelReader(patches, strata.patches, people.sum(axis=1), quantities)
        visits = travel.visits(patches.commuting.share) if patches.commuting else None
        if patches.migration:
            migration = travel.migration(patches.migration, model.compartments, span)
        warnings += strata.patches.warnings
        if len(people) > 1 and strata.patches.flows and not (migration or visits):
            warnings.append(N_("nobody travels between the patches: give them a migration or commuting"))
    warnings += _declared_total_warnings(strata, quantities, people.ravel())
    labels = {level.kind: level.names for level in strata.levels}
    visits = visits or Links.from_entries(len(index), index, index)  # All contacts are then made at home.
    return Structure(labels, initial, layers, visits, migration, tuple(warnings))


def _declared_total_warnings(
    strata: StratumValues, quantities: Quantities, people: np.ndarray
) -> list[Message]:
    """Warn if a declared N is over 30% away from a stratum's `people`, as when it is the whole population.

    In the rates, the parameter N stands for the people of one stratum. Only the first stratum at fault is
    named, and empty ones are ignored. Adding 0 · people gives a single N a value for each stratum.
    """
    declared = (quantities.constants | quantities.by_stratum).get("N")
    if declared is None or len(people) == 1:
        return []
    return [
        N_(
            "N stands for each part's own people, and is {declared:,.10g} in {where}, which has "
            "{people:,.10g}; leave it out, and they are counted",
            declared=(declared + 0 * people)[k],
            where=strata.describe(k),
            people=people[k],
        )
        for k in np.flatnonzero((people > 0) & (np.abs(declared - people) > 0.3 * people))[:1]
    ]


def with_files_inlined(values: Mapping[str, Any], strata: StratumValues) -> dict[str, Any]:
    """Return a scenario's values, with the contents of the files of its groups and patches inline."""
    inlined, file_options = dict(values), ("decimal", "population_columns", "mobility_columns")
    for name, places in (("patches", strata.patches), ("groups", strata.groups)):
        table = values.get(name, {})
        if places and any(_names_a_file(table.get(key)) for key in ("populations", "contacts", "mobility")):
            inlined[name] = {key: x for key, x in table.items() if key not in file_options} | places.inlined
    return inlined


def _names_a_file(value: object) -> bool:
    """Return whether a value is a file's name, or a table, such as one of contact layers, that holds one."""
    return isinstance(value, str) or (isinstance(value, Mapping) and any(map(_names_a_file, value.values())))
