"""From [groups] and [patches] to a structure: who starts where, who meets whom, and who travels."""

import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from surto import limits
from surto.errors import Key, SurtoError, suggest
from surto.model.compartment_model import CompartmentModel
from surto.model.expression import Expression, Number
from surto.model.parser import normal
from surto.model.strata import CONTACTS, Links, Migration, Structure
from surto.scenario import groups_and_patches
from surto.scenario.quantities import Quantities, tidy
from surto.scenario.schema import MigrationTable, ScenarioTable
from surto.scenario.stratum_values import StratumValues

_RESERVED = frozenset(
    "population arrival_time arrival_probability attack_rate mean_prevalence event_patch event_group "  # noqa: SIM905
    "patch_peak patch_peak_time patch_final_size group_final_size".split()
)
_MIGRATION, _COMMUTING = ("patches", "migration"), ("patches", "commuting")


def initial_states(
    table: ScenarioTable, model: CompartmentModel, parts: StratumValues, quantities: Quantities
) -> np.ndarray:
    """[part, compartment]. A number that is for each part passes over those with no population."""
    for name in (name for name in model.compartments if name in _RESERVED):
        cause = f"the name '{name}' is reserved where there are groups or patches: results use it"
        raise SurtoError(cause, key=("model", "compartments"), hint="Choose another name.")
    found, people = np.zeros((parts.size, len(model.compartments))), parts.populations()
    for given, value in table.initial.items():
        name, key = normal(given), ("initial", given)
        if isinstance(value, str) and normal(value.strip()) in quantities.by_stratum:
            counts, is_named = quantities.by_stratum[normal(value.strip())], np.ones(parts.size, bool)
            quantities.used.add(normal(value.strip()))
        else:
            counts, is_named = parts.values(value, key, quantities.number, 0.0)
        for k in np.flatnonzero(counts < 0)[:1]:
            raise SurtoError(f"initial.{name} is negative ({counts[k]:g}) in {parts.called(k)}", key=key)
        found[:, model.compartments.index(name)] = (
            counts if people is None else counts * (is_named | (people > 0))
        )
    if people is None:
        return found
    first = model.remainder_compartment()
    rest, is_open = people - found.sum(axis=1), bool(first) and first not in map(normal, table.initial)
    for k in np.flatnonzero((-rest if is_open else np.abs(rest)) > 1e-9 * people)[:1]:
        cause = f"[initial] puts {found[k].sum():,.10g} people in {parts.called(k)}, "
        cause += f"whose population is {people[k]:,.10g}"
        hint = "A number there is for each part." + f" Leave {first} out, and it takes the rest." * (
            not is_open
        )
        raise SurtoError(cause, key=("initial",) if is_open else ("initial", first), hint=hint)
    if is_open:
        found[:, model.compartments.index(first)] = np.maximum(rest, 0)
    return found


class Builder:
    """`formula` checks an expression of any parameters, and gives its tree."""

    def __init__(
        self,
        table: ScenarioTable,
        model: CompartmentModel,
        parts: StratumValues,
        quantities: Quantities,
        formula: Callable[[Any, Key], Expression],
    ) -> None:
        self._table, self._model, self._parts = table, model, parts
        self._quantities, self._formula, self._warnings = quantities, formula, list[str]()

    def structure(self, initial: np.ndarray, span: tuple[float, float]) -> Structure:
        parts, table = self._parts, self._table.patches
        people = initial.sum(axis=1).reshape(-1, parts.group_count)
        self._residents = people.sum(axis=1)
        layers, visits = self._layers(people.sum(axis=0)), self._visits()
        migration = self._migration(table.migration, span) if table and table.migration else None
        if table and parts.patches:
            self._warnings += parts.patches.warnings
            if len(people) > 1 and parts.patches.flows and not (table.migration or table.commuting):
                self._warnings.append(
                    "nobody travels between the patches: give them a migration or commuting"
                )
        self._check_declared(people.ravel())
        labels = {each.kind: each.names for each in parts.levels}
        return Structure(labels, initial, layers, visits, migration, tuple(self._warnings))

    def _layers(self, people: np.ndarray) -> dict[str, np.ndarray]:
        groups, table = self._parts.groups, self._table.groups
        if not groups or not table or not groups.layers:  # in proportion to the groups' sizes
            return {
                CONTACTS: np.tile(people / people.sum() if people.any() else 1 + people, (len(people), 1))
            }
        if table.balance:
            return groups_and_patches.reciprocal(groups.layers, people)
        self._warnings += groups_and_patches.imbalance(groups.layers, people) if table.balance is None else []
        return groups.layers

    def _check_declared(self, people: np.ndarray) -> None:
        declared = {**self._quantities.constants, **self._quantities.by_stratum}.get("N")
        if (
            declared is not None
            and len(people) > 1
            and (far := (people > 0) & (np.abs(declared - people) > 0.3 * people)).any()
        ):
            k = int(far.argmax())
            self._warnings.append(
                f"N stands for each part's own people, and is {(declared + 0 * people)[k]:,.10g} "
                f"in {self._parts.called(k)}, which has {people[k]:,.10g}; "
                "leave it out, and they are counted"
            )

    def _flows(self, key: Key) -> Links:
        patches, size = self._parts.patches, len(self._residents)
        if patches and patches.flows:
            return patches.flows
        if size > 1:
            hint = 'Give the patches a layout ("ring", "line", "grid" or "complete") or a mobility table.'
            raise SurtoError(f"{key[1]} has no routes to follow", key=key, hint=hint)
        return Links.of(1)

    def _number(self, value: Any, key: Key, most: float = math.inf) -> float:
        number = self._quantities.number(value, key)
        if not 0 <= number <= most:
            limit = f"lie from 0 to {most:g}" if most < math.inf else "not be negative"
            raise SurtoError(f"{'.'.join(key)} is {number:g}; it must {limit}", key=key)
        return number

    def _visits(self) -> Links:
        table, patches, residents = self._table.patches, self._parts.patches, self._residents
        here = np.arange(len(residents))
        if not table or not patches or not table.commuting:
            return Links.of(len(here), here, here)
        flows, share = self._flows(_COMMUTING), self._number(table.commuting.share, (*_COMMUTING, "share"), 1)
        away = share * flows.shares
        if table.mobility is not None:
            for k in np.flatnonzero(flows.totals > residents * (1 + 1e-9))[:1]:
                cause = groups_and_patches.crowded(patches.labels.names[k], flows.totals[k], residents[k])
                raise patches.crowded or SurtoError(cause, key=("patches", "mobility"))
            away = share * flows.weights / residents[flows.origins]
        home = np.maximum(1 - np.bincount(flows.origins, away, len(here)), 0)
        return Links.of(
            len(here),
            *(np.append(*each) for each in ((flows.origins, here), (flows.targets, here), (away, home))),
        )

    def _migration(self, table: MigrationTable, span: tuple[float, float]) -> Migration:
        patches, known = self._table.patches, self._model.compartments
        assert patches
        given = [name for name in ("rate", "count", "scale") if getattr(table, name) is not None]
        if given not in (["scale"], ["rate"] if table.every is None else ["count"]):
            hint = (
                "Give a rate for each person; or a count and every; or a scale on the mobility table's flows."
            )
            raise SurtoError("migration must say, in one way, how many leave", key=_MIGRATION, hint=hint)
        if given == ["scale"] and patches.mobility is None:
            raise SurtoError("migration has a scale, and no mobility table for it to act on", key=_MIGRATION)
        for name in (name for name in table.compartments or () if normal(name) not in known):
            cause = f"unknown compartment '{name}' in migration"
            raise SurtoError(
                cause, key=(*_MIGRATION, "compartments"), hint=suggest(name, known, "compartments")
            )
        who = tuple(k for k, name in enumerate(known) if name in map(normal, table.compartments or known))
        routes, value, key = self._flows(_MIGRATION), getattr(table, given[0]), (*_MIGRATION, given[0])
        ones, none = np.ones(routes.patches), np.empty(0)
        if given == ["count"]:
            return self._scheduled(table, who, routes, span)
        rate = self._formula(value, key)
        if isinstance(rate, Number):
            self._number(value, key)
        if given == ["rate"]:
            return Migration(who, routes, ones, none, rate)
        if table.every is not None:
            raise SurtoError(
                "migration with a scale goes on all the time, so it takes no 'every'", key=_MIGRATION
            )
        for k in np.flatnonzero((routes.totals > 0) & (self._residents == 0))[:1]:
            name = self._parts.levels[0].names[k]
            cause = f"the mobility table has people leave the patch '{name}', which is empty"
            raise SurtoError(cause, key=("patches", "mobility"))
        return Migration(
            who, routes, routes.totals / np.where(self._residents > 0, self._residents, 1), none, rate
        )

    def _scheduled(
        self, table: MigrationTable, who: tuple[int, ...], routes: Links, span: tuple[float, float]
    ) -> Migration:
        count, period = (
            self._number(getattr(table, name), (*_MIGRATION, name)) for name in ("count", "every")
        )
        if count % 1:
            raise SurtoError(f"migration moves whole people, not {count:g}", key=(*_MIGRATION, "count"))
        if period * limits.BREAKS < span[1] - span[0]:
            cause = f"migration every {period:g} comes too often; the limit is {limits.BREAKS:,} times"
            raise SurtoError(cause, key=(*_MIGRATION, "every"))
        times = tidy(span[0] + period * np.arange(1, int((span[1] - span[0]) / period) + 2), *span)
        times[times == tidy(span[1], *span)] = span[1]
        here = np.arange(routes.patches)
        if self._table.patches and self._table.patches.layout == "ring" and len(here) > 1:
            routes = Links.of(len(here), here, np.roll(here, -1))
        return Migration(who, routes, np.full(len(here), count), times[times <= span[1]])


def without_files(values: Mapping[str, Any], parts: StratumValues) -> dict[str, Any]:
    """The scenario's tables, with what the files held in their place."""
    found, of_files = dict(values), ("decimal", "population_columns", "mobility_columns")
    for name, each in (("patches", parts.patches), ("groups", parts.groups)):
        if each and _names_a_file([values[name].get(key) for key in ("populations", "contacts", "mobility")]):
            found[name] = {key: x for key, x in values[name].items() if key not in of_files} | each.inlined
    return found


def _names_a_file(given: list[Any]) -> bool:
    return any(isinstance(x, str) or (isinstance(x, Mapping) and _names_a_file([*x.values()])) for x in given)
