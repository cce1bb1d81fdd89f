"""From a scenario's tables to numbers: parameters in order, the initial state and the output times."""

import math
from collections.abc import Container, Iterator
from dataclasses import replace
from functools import lru_cache
from graphlib import CycleError, TopologicalSorter
from typing import Any

import numpy as np

from surto import limits
from surto.errors import Key, SurtoError, suggest
from surto.model.compartment_model import CompartmentModel, check_name, with_formulas
from surto.model.expression import Expression, Name, Number, evaluate, names
from surto.model.individuals import Network, Space
from surto.model.parser import normal
from surto.model.schedule import Schedule, Value
from surto.model.system import System
from surto.scenario.disease_free import given_state
from surto.scenario.graphs import Locate
from surto.scenario.individuals import NetworkReader, SpaceReader, check_tables, with_dwell_times
from surto.scenario.interventions import read_schedule
from surto.scenario.quantities import DAYS_IN, Quantities, Uneven, days_in, parsed, tidy
from surto.scenario.schema import ScenarioTable, TimeTable
from surto.scenario.strata import Builder, initial_states
from surto.scenario.stratum_values import StratumValues


@lru_cache(maxsize=64)
def _in_order(needs: tuple[tuple[str, ...], ...]) -> tuple[str, ...]:
    """Each of the needs is a name, and those that must come before it."""
    return tuple(TopologicalSorter({name: uses for name, *uses in needs}).static_order())


def _leaves(value: Any) -> Iterator[Any]:
    """Of a value by part, only the formulas matter."""
    if not isinstance(value, list | dict):
        yield value
        return
    for each in value.values() if isinstance(value, dict) else value:
        yield from _leaves(each) if isinstance(each, str | list | dict) else ()


class Resolver:
    """Works out one scenario; or, with a `shape`, so many points at once: see `Quantities`."""

    def __init__(
        self,
        table: ScenarioTable,
        model: CompartmentModel,
        locate: Locate,
        shape: tuple[int, ...] = (),
        parts: StratumValues | None = None,
    ) -> None:
        check_tables(table, model)
        self._locate = locate
        self._network: NetworkReader | None = None
        self._table, self.model, self._parts = table, model, parts
        self._given = {normal(name): value for name, value in table.parameters.items()}
        self._known = [*self._given, *model.compartments, "t", *(["N"] * ("N" not in self._given))]
        self._used = model.used_names()
        quantities = self._quantities = Quantities(table.time, self._known, self._used, shape)

        trees = self._resolve_parameters()
        for each in model.transitions:
            self._check_known(each.rate, each.text, each.key, f"transition '{each.name}'")
        model = self.model = with_formulas(model, self._of_the_state(trees))
        initial = self._initial(shape)
        times, step = self._times(table.time)
        with np.errstate(all="ignore"):  # for the points that are not sound
            span = (times[0], times[-1])
            schedule = read_schedule(
                table.interventions or (), model, self._given, quantities, span, parts, bool(table.space)
            )
        varying = self._varying(trees, schedule)
        builder = Builder(table, model, parts, quantities, self._formula) if parts else None
        structure = builder.structure(initial, span) if builder else None
        constants, totals = (
            quantities.constants | quantities.by_stratum,
            initial.sum(axis=0) if parts else initial,
        )
        system = System(model, constants, varying, totals, times, step, schedule, structure=structure)
        system = replace(system, outputs=self._outputs(), disease_free=given_state(model, quantities, parts))
        self.system = self._with_individuals(with_dwell_times(table, system, quantities))
        chain = self.system.staged  # which, like its part, refuses what it cannot hold
        _ = chain.structure and chain.stratum_model
        self._threshold, self.sound = self._given_threshold(), quantities.sound

    @property
    def threshold(self) -> Value:
        if self._threshold is not None:
            return self._threshold
        susceptible = np.abs(self.system.initial) @ self.model.counted_susceptible
        # Rounded, since 1000^(2/3) comes out just under 100.
        return np.maximum(10.0, np.round(susceptible ** (2 / 3), 6))

    def idle(self, may_be_idle: Container[str]) -> list[str]:
        """The other parameters that nothing uses."""
        used = set(self._used)
        for name in reversed(self._needs):  # each parameter comes before those that it uses
            if name in used or name in may_be_idle:
                used |= self._needs[name]
        return [name for name in self._given if name not in used and name not in may_be_idle]

    def check_used(self, may_be_idle: Container[str]) -> None:
        for name in self.idle(may_be_idle):
            hint = suggest(name, sorted(self._given.keys() - {"N", *self.idle(())}), "parameters in use")
            if name in ScenarioTable.model_fields:
                hint = "Move it to the top of the file: below a [table] line, a key belongs to that table."
            elif name == "R0":
                hint = 'R0 is computed from the model. To set it, use it: beta = "R0 * gamma".'
            raise SurtoError(
                f"parameter '{name}' is not used by anything", key=("parameters", name), hint=hint
            )

    def _outputs(self) -> tuple[str, ...]:
        found = tuple(dict.fromkeys(map(normal, self._table.outputs or ())))
        for name in (name for name in found if name not in self._given):
            hint = suggest(name, self._given, "parameters")
            raise SurtoError(f"the output '{name}' is no parameter", key=("outputs",), hint=hint)
        self._used.update(found)
        return found

    def _with_individuals(self, system: System) -> System:
        people: Space | Network
        if self._table.space:
            people = SpaceReader(self._table.space, system, self._quantities, self._formula).space()
        elif self._network:
            people = self._network.network(system)
        else:
            return system
        return replace(
            system, model=people.well_mixed(system.model, system.schedule.effects), individuals=people
        )

    def _resolve_parameters(self) -> dict[str, Expression]:
        """Their formulas, each after those that it uses."""
        trees, needs = dict[str, Expression](), dict[str, set[str]]()
        for name, value in self._given.items():
            key = ("parameters", name)
            check_name(name, key)
            if name in self.model.compartments:
                hint = "Its starting value belongs in [initial]."
                raise SurtoError(
                    f"'{name}' is a compartment, so it cannot be a parameter", key=key, hint=hint
                )
            needs[name] = set()
            for each in _leaves(value):
                trees[name] = parsed(each, key)
                self._check_known(trees[name], str(each), key, f"parameter '{name}'")
                needs[name] |= {use.name for use in names(trees[name])}
            trees[name] = Name(name) if isinstance(value, list | dict) else trees[name]
        try:
            order = _in_order(tuple((name, *sorted(uses)) for name, uses in needs.items()))
            self._needs = {name: needs[name] for name in order if name in trees}
        except CycleError as error:
            circle = error.args[1][::-1]
            raise SurtoError(
                f"parameters are defined in a circle: {' -> '.join(circle)}", key=("parameters", circle[0])
            ) from None
        quantities, parts = self._quantities, self._parts
        for name, uses in self._needs.items():
            key = ("parameters", name)
            if parts and isinstance(self._given[name], list | dict):
                quantities.by_stratum[name] = parts.values(self._given[name], key, quantities.number)[0]
            elif uses <= quantities.constants.keys():
                quantities.constants[name] = quantities.value_of(trees[name], key)
            elif parts and uses <= quantities.constants.keys() | quantities.by_stratum:
                values = quantities.by_stratum[name] = evaluate(
                    trees[name], quantities.constants | quantities.by_stratum
                )
                for k in np.flatnonzero(~np.isfinite(values))[:1]:
                    raise SurtoError(f"parameters.{name} is {values[k]} in {parts.called(k)}", key=key)
        return {name: trees[name] for name in self._needs}

    def _of_the_state(self, trees: dict[str, Expression]) -> dict[str, Expression]:
        """Return the formulas of the parameters that depend on the state, and one for any declared N."""
        state, found = {*self.model.compartments, *({"N"} - trees.keys())}, dict[str, Expression]()
        for name, tree in trees.items():
            if self._needs[name] & state:
                found[name] = tree
                state.add(name)
            elif name == "N":
                found[name] = Number(1.0)
        return found

    def _varying(self, trees: dict[str, Expression], schedule: Schedule) -> dict[str, Expression]:
        """What an intervention does to a parameter reaches those that are derived from it."""
        varying: dict[str, Expression] = {}
        for name, tree in trees.items():
            is_constant = name in self._quantities.constants or name in self._quantities.by_stratum
            if not is_constant or self._needs[name] & varying.keys():
                if isinstance(self._given[name], list | dict):
                    changed = min(self._needs[name] & varying.keys())
                    cause = f"the values of '{name}' use '{changed}', which an intervention changes"
                    hint = f'Give plain numbers another name, and multiply: {name} = "{changed} * factor".'
                    raise SurtoError(cause, key=("parameters", name), hint=hint)
                varying[name] = tree
            for effect in schedule.effects:
                if effect.parameter == name:
                    varying[name] = effect.steer(varying.get(name, Name(name)))
        return varying

    def _formula(self, value: Any, key: Key) -> Expression:
        tree = parsed(value, key)
        self._check_known(tree, str(value), key, ".".join(key))
        self._used.update(use.name for use in names(tree))
        return tree

    def _check_known(self, tree: Expression, text: str, key: Key, where: str) -> None:
        for use in names(tree):
            if use.name in self._given or use.name in self._known:
                continue
            if key[0] == "model" and isinstance(self._table.model, str):
                raise self._missing(use.name)
            hint = suggest(use.name, self._known, "known names")
            raise SurtoError(
                f"unknown name '{use.name}' in {where}", key=key, quote=text, span=use.span, hint=hint
            )

    def _missing(self, name: str) -> SurtoError:
        """A built-in model lacks a parameter: perhaps it is there, misspelt."""
        cause = f"the model '{self._table.model}' needs the parameter '{name}'"
        wanted = self._used.union(*self._needs.values())
        for spare in self._given:
            if spare not in wanted and suggest(spare, [name]).startswith("Did"):
                return SurtoError(
                    f"{cause}, and has no '{spare}'",
                    key=("parameters", spare),
                    hint=f"Did you mean '{name}'?",
                )
        return SurtoError(cause, key=("parameters",), hint=f"Add it to [parameters]: {name} = ...")

    def _initial(self, shape: tuple[int, ...]) -> np.ndarray:
        counts = dict.fromkeys(self.model.compartments, 0.0)
        for given in (given for given in self._table.initial if normal(given) not in counts):
            hint = suggest(given, counts, "compartments")
            raise SurtoError(
                f"unknown compartment '{normal(given)}' in [initial]", key=("initial", given), hint=hint
            )
        if self._parts:
            by_stratum = initial_states(self._table, self.model, self._parts, self._quantities)
            counts = dict(zip(counts, by_stratum.sum(axis=0), strict=True))
        for given, value in () if self._parts else self._table.initial.items():
            name, key = normal(given), ("initial", given)
            counts[name] = self._quantities.number(value, key)
            if self._quantities.fails(counts[name] < 0):
                raise SurtoError(f"initial.{name} is negative ({counts[name]:g}); a count cannot be", key=key)
        if network := self._table.network:
            named = set(map(normal, self._table.initial))
            self._network = NetworkReader(network, self.model, counts, named, self._quantities, self._locate)
        if self._quantities.fails(sum(counts.values()) > limits.POPULATION):
            cause = f"the population is {sum(counts.values()):.15g}; the limit is 10^12"
            raise SurtoError(cause, key=("initial", max(counts, key=counts.__getitem__)))
        if self._parts:
            return by_stratum
        initial = np.empty((*shape, len(counts)))
        for k, count in enumerate(counts.values()):
            initial[..., k] = count
        return initial

    def _times(self, time: TimeTable) -> tuple[np.ndarray, float]:
        if time.origin is not None and days_in(time.unit) is None:
            cause = f"dates need a unit of known length, not '{time.unit}'"
            raise SurtoError(cause, key=("time", "unit"), hint=suggest(time.unit, DAYS_IN, "units"))
        start, end = (
            self._quantities.moment(getattr(time, name), ("time", name)) for name in ("start", "end")
        )
        step = self._quantities.number(time.step, ("time", "step"))
        if np.ndim(start + end + step):
            raise Uneven
        if end <= start:
            raise SurtoError(
                f"time.end ({end:g}) must come after time.start ({start:g})", key=("time", "end")
            )
        if step <= 0:
            raise SurtoError(f"time.step must be above 0, not {step:g}", key=("time", "step"))
        steps = (end - start) / step
        if steps > limits.OUTPUT_TIMES:
            cause = f"there would be {steps:.3g} output times; the limit is {limits.OUTPUT_TIMES:,}"
            raise SurtoError(
                cause, key=("time", "step"), hint="Use a larger time.step, or an earlier time.end."
            )
        if min(step, end - start) < 1e-9 * max(abs(start), abs(end)):
            cause = "time.start is too far from 0 for such short steps to be told apart"
            raise SurtoError(cause, key=("time", "start"), hint="Count time from nearer the start.")
        times = tidy(start + step * np.arange(max(1, math.ceil(steps * (1 - 1e-12))) + 1), start, end)
        times[0], times[-1] = start, end
        return times, step

    def _given_threshold(self) -> Value:
        given, key = self._table.outbreak_threshold, ("outbreak_threshold",)
        if given is None:
            return None
        threshold = self._quantities.number(given, key)
        if self._quantities.fails(threshold < 0):
            raise SurtoError(f"outbreak_threshold is negative ({threshold:g})", key=key)
        return threshold
