"""Turns a scenario's validated tables into a `System`. [parameters] and [initial] are evaluated here."""

from collections.abc import Container, Iterator
from dataclasses import replace
from functools import lru_cache
from graphlib import CycleError, TopologicalSorter

import numpy as np

from surto import limits
from surto.errors import SurtoError, did_you_mean, suggest
from surto.locale import N_
from surto.model.compartment_model import CompartmentModel, check_name, with_formulas
from surto.model.drift import Drift
from surto.model.expression import Expression, Name, Number, evaluate, names
from surto.model.individuals import Network, Space
from surto.model.parser import normalise_name
from surto.model.schedule import Schedule, Value
from surto.model.stages import staged_system
from surto.model.stratum_model import stratum_model_of
from surto.model.system import System
from surto.scenario.disease_free import read_disease_free
from surto.scenario.drift import check_reaches_rates, read_drift
from surto.scenario.dwell_times import with_dwell_times
from surto.scenario.interventions import read_schedule
from surto.scenario.network import NetworkReader
from surto.scenario.quantities import Quantities, parsed
from surto.scenario.schema import MOVE_TO_TOP, FindFile, ScenarioTable, check_compatible
from surto.scenario.space import SpaceReader
from surto.scenario.strata import build_structure, initial_states
from surto.scenario.stratum_values import StratumValues
from surto.scenario.time_span import read_output_times
from surto.scenario.value_checks import negative_count


@lru_cache(maxsize=64)
def _dependency_order(dependencies: tuple[tuple[str, ...], ...]) -> tuple[str, ...]:
    """Sort names topologically. Each entry is a name, followed by the names that must come before it."""
    return tuple(TopologicalSorter({name: uses for name, *uses in dependencies}).static_order())


def _formulas_in(value: object) -> Iterator[object]:
    """Yield a parameter's single value, or else only the expressions among its values by stratum."""
    if not isinstance(value, list | dict):
        yield value
        return
    for item in value.values() if isinstance(value, dict) else value:
        yield from _formulas_in(item) if isinstance(item, str | list | dict) else ()


def _changing_values_error(name: str, other: str) -> SurtoError:
    """Return the error for a parameter whose values by stratum use one that changes during the run."""
    fields = {"name": name, "other": other}
    cause = N_("the values of '{name}' use '{other}', which changes during the run", **fields)
    hint = N_('Give plain numbers another name, and multiply: {name} = "{other} * factor".', **fields)
    return SurtoError(cause, key=("parameters", name), hint=hint)


class Resolver:
    """Resolves one scenario when it is constructed, or a batch of points if `shape` is (points,).

    Attributes:
        model: The model, read again with the parameters that depend on the state.
        system: The model with all its numbers, ready for an engine.
        valid: Whether each point of a batch passed the checks. See `Quantities`.
    """

    def __init__(
        self,
        table: ScenarioTable,
        model: CompartmentModel,
        find_file: FindFile,
        shape: tuple[int, ...] = (),
        strata: StratumValues | None = None,
    ) -> None:
        """Evaluate the parameters, the initial state, the times and the other tables, and build the system.

        `find_file` locates the files that the scenario names, and `strata` holds its groups and patches, if
        any. `shape` is () for one scenario, and (points,) for a batch, whose values may be arrays.
        """
        check_compatible(table, model)
        self._table, self.model, self._strata = table, model, strata
        self._network: NetworkReader | None = None
        self._parameters = {normalise_name(name): value for name, value in table.parameters.items()}
        known = [*self._parameters, *model.compartments, "t", "N"]
        quantities = self._quantities = Quantities(table.time, known, model.used_names(), shape)

        trees = self._parse_parameters()
        self._evaluate_constants(trees)
        for transition in model.transitions:
            self._check_builtin_parameters(transition.rate)
            quantities.check_known(transition.rate, transition.text, transition.key)
        model = self.model = with_formulas(model, self._state_dependent(trees))
        initial = self._initial_state(shape, find_file)
        times, step = read_output_times(table.time, quantities)
        span = (times[0], times[-1])
        with np.errstate(all="ignore"):  # The invalid points of a batch may overflow.
            schedule = read_schedule(table, model, self._parameters, quantities, span, strata)
        drift = read_drift(table, self._parameters, quantities, span)
        varying = self._varying(trees, schedule, drift)
        structure = build_structure(table, model, strata, quantities, initial, span) if strata else None
        constants = quantities.constants | quantities.by_stratum | {each.factor: 1.0 for each in drift}
        totals = initial.sum(axis=0) if strata else initial
        system = System(model, constants, varying, totals, times, step, schedule, structure=structure)
        outputs, disease_free = self._outputs(), read_disease_free(model, quantities, strata)
        system = replace(system, outputs=outputs, disease_free=disease_free, drift=drift)
        self.system = self._with_individuals(with_dwell_times(table, system, quantities))
        # Building the stages and the stratum model raises now any error that an engine would meet later.
        staged = staged_system(self.system)
        local = stratum_model_of(staged).system if staged.structure else staged
        if drift:
            check_reaches_rates(local)
        self._threshold, self.valid = self._declared_threshold(), quantities.valid

    @property
    def threshold(self) -> Value:
        """The number of cases above which an outbreak is major: by default, max(10, susceptibles^(2/3)).

        The susceptibles are those at the start, and their power 2/3 is the order of a large outbreak's size
        when R0 is 1. The absolute value keeps the power real at a batch's invalid points.
        """
        if self._threshold is not None:
            return self._threshold
        susceptible = np.abs(self.system.initial) @ self.model.counted_susceptible
        # It is rounded because 1000^(2/3) comes out just under 100.
        return np.maximum(10.0, np.round(susceptible ** (2 / 3), 6))

    def unused_parameters(self, exempt: Container[str] = ()) -> list[str]:
        """Return the parameters that nothing uses, even indirectly. Those in `exempt` count as used."""
        used = set(self._quantities.used)
        for name in reversed(self._dependencies):  # Each parameter comes before those that it uses.
            if name in used or name in exempt:
                used |= self._dependencies[name]
        return [name for name in self._parameters if name not in used and name not in exempt]

    def check_used(self, exempt: Container[str]) -> None:
        """Refuse a parameter that nothing uses, unless it is `exempt`, since it is usually a misspelling."""
        for name in self.unused_parameters(exempt):
            in_use = sorted(self._parameters.keys() - {"N", *self.unused_parameters()})
            hint = suggest(name, in_use, N_("parameters in use"))
            if name in ScenarioTable.model_fields:
                hint = MOVE_TO_TOP
            elif name == "R0":
                hint = N_('R0 is computed from the model. To set it, use it: beta = "R0 * gamma".')
            cause = N_("parameter '{name}' is not used by anything", name=name)
            raise SurtoError(cause, key=("parameters", name), hint=hint)

    def _outputs(self) -> tuple[str, ...]:
        """Return the parameters that `outputs` lists, each once."""
        outputs = tuple(dict.fromkeys(map(normalise_name, self._table.outputs or ())))
        for name in (name for name in outputs if name not in self._parameters):
            cause = N_("the output '{name}' is no parameter", name=name)
            raise SurtoError(cause, key=("outputs",), hint=suggest(name, self._parameters, N_("parameters")))
        self._quantities.used.update(outputs)
        return outputs

    def _with_individuals(self, system: System) -> System:
        """Add any space or network to the system, and replace its model by the well-mixed counterpart."""
        individuals: Space | Network
        if self._table.space:
            individuals = SpaceReader(self._table.space, system, self._quantities).space()
        elif self._network:
            individuals = self._network.network(system)
        else:
            return system
        model = individuals.well_mixed(system.model, system.schedule.effects)
        return replace(system, model=model, individuals=individuals)

    def _parse_parameters(self) -> dict[str, Expression]:
        """Return each parameter's formula by name, ordered so that it follows the parameters that it uses.

        `_dependencies` records the names that each uses, in the same order. The formula of a parameter with a
        list or a table of values by group or patch is just its own name.
        """
        trees, uses = dict[str, Expression](), dict[str, set[str]]()
        for name, value in self._parameters.items():
            key = ("parameters", name)
            check_name(name, key)
            if name in self.model.compartments:
                cause = N_("'{name}' is a compartment, so it cannot be a parameter", name=name)
                raise SurtoError(cause, key=key, hint=N_("Its starting value belongs in [initial]."))
            uses[name] = set()
            for formula in _formulas_in(value):
                tree = parsed(formula, key)
                self._quantities.check_known(tree, str(formula), key)
                uses[name] |= {use.name for use in names(tree)}
            trees[name] = Name(name) if isinstance(value, list | dict) else tree
        try:
            order = _dependency_order(tuple((name, *sorted(used)) for name, used in uses.items()))
        except CycleError as error:
            cycle = error.args[1][::-1]
            cause = N_("parameters are defined in a circle: {cycle}", cycle=" -> ".join(cycle))
            raise SurtoError(cause, key=("parameters", cycle[0])) from None
        self._dependencies = {name: uses[name] for name in order if name in trees}
        return {name: trees[name] for name in self._dependencies}

    def _evaluate_constants(self, trees: dict[str, Expression]) -> None:
        """Store in the `Quantities` the value of each parameter that depends on neither t nor the state.

        `trees` holds the formulas, each after those that it uses. A value goes in `by_stratum`, as an array
        [stratum], if it is given by group or patch or uses one that is. Otherwise it goes in `constants`.
        """
        quantities, strata = self._quantities, self._strata
        constants, by_stratum = quantities.constants, quantities.by_stratum
        for name, uses in self._dependencies.items():
            key = ("parameters", name)
            if strata and isinstance(self._parameters[name], list | dict):
                by_stratum[name] = strata.expand(self._parameters[name], key, quantities.number)[0]
            elif uses <= constants.keys():
                constants[name] = quantities.value_of(trees[name], key)
            elif strata and uses <= constants.keys() | by_stratum:
                values = by_stratum[name] = evaluate(trees[name], constants | by_stratum)
                for k in np.flatnonzero(~np.isfinite(values)):
                    value, where = values[k], strata.describe(k)
                    cause = N_("parameters.{name} is {value} in {where}", name=name, value=value, where=where)
                    raise SurtoError(cause, key=key)

    def _state_dependent(self, trees: dict[str, Expression]) -> dict[str, Expression]:
        """Return the formulas of the parameters that depend on the state, and one for any declared N.

        The state is the compartments, their sum N unless a parameter has that name, and any parameter that
        uses those. A declared N that is independent of the state gets the placeholder 1, which only tells
        `with_formulas` that N is not the sum of the compartments.
        """
        state, formulas = {*self.model.compartments, *({"N"} - trees.keys())}, dict[str, Expression]()
        for name, tree in trees.items():
            if self._dependencies[name] & state:
                formulas[name] = tree
                state.add(name)
            elif name == "N":
                formulas[name] = Number(1.0)
        return formulas

    def _varying(
        self, trees: dict[str, Expression], schedule: Schedule, drift: tuple[Drift, ...]
    ) -> dict[str, Expression]:
        """Return the formulas of the parameters that change during a run, with interventions and drift.

        A parameter changes if it depends on t or the state, if an intervention acts on it, if it drifts, or
        if it is derived from one that changes. Where an intervention acts on a constant, the parameter's own
        name in its formula stands for that constant value.
        """
        varying: dict[str, Expression] = {}
        for name, tree in trees.items():
            is_constant = name in self._quantities.constants or name in self._quantities.by_stratum
            changed = self._dependencies[name] & varying.keys()
            if changed or not is_constant:
                if isinstance(self._parameters[name], list | dict):
                    raise _changing_values_error(name, min(changed))
                varying[name] = tree
            for effect in schedule.effects:
                if effect.parameter == name:
                    varying[name] = effect.applied_to(varying.get(name, Name(name)))
            for each in (each for each in drift if each.parameter == name):
                varying[name] = each.applied_to(varying.get(name, Name(name)))
        return varying

    def _check_builtin_parameters(self, rate: Expression) -> None:
        """Refuse a scenario that lacks a parameter of a built-in model, and point out a misspelling.

        `rate` is that of one transition. A misspelling is an unused parameter whose name is close enough to
        the missing one for `suggest` to answer "Did you mean".
        """
        model, known = self._table.model, self._quantities.known
        for name in (use.name for use in names(rate) if isinstance(model, str) and use.name not in known):
            cause = N_("the model '{model}' needs the parameter '{name}'", model=model, name=name)
            used = self._quantities.used.union(*self._dependencies.values())
            for spare in self._parameters:
                if spare not in used and (hint := did_you_mean(spare, [name])):
                    cause = N_("{cause}, and has no '{name}'", cause=cause, name=spare)
                    raise SurtoError(cause, key=("parameters", spare), hint=hint)
            hint = N_("Add it to [parameters]: {name} = ...", name=name)
            raise SurtoError(cause, key=("parameters",), hint=hint)

    def _initial_state(self, shape: tuple[int, ...], find_file: FindFile) -> np.ndarray:
        """Return the initial counts: [stratum, compartment] with strata, and else [*shape, compartment].

        A network's graph is read here too, because its size completes the counts.
        """
        table, quantities = self._table, self._quantities
        counts = dict.fromkeys(self.model.compartments, 0.0)
        for written in (written for written in table.initial if normalise_name(written) not in counts):
            cause = N_(
                "unknown compartment '{name}' in {where}", name=normalise_name(written), where="[initial]"
            )
            hint = suggest(written, counts, N_("compartments"))
            raise SurtoError(cause, key=("initial", written), hint=hint)
        if self._strata:
            by_stratum = initial_states(table, self.model, self._strata, quantities)
            counts = dict(zip(counts, by_stratum.sum(axis=0), strict=True))
        for written, value in () if self._strata else table.initial.items():
            name, key = normalise_name(written), ("initial", written)
            count = counts[name] = quantities.number(value, key)
            if quantities.fails(count < 0):
                raise negative_count(f"initial.{name}", count, key)
        if table.network:
            declared = set(map(normalise_name, table.initial))
            self._network = NetworkReader(table.network, self.model, counts, declared, quantities, find_file)
        if quantities.fails((people := sum(counts.values())) > limits.POPULATION):
            cause = N_("the population is {people:.15g}; the limit is 10^12", people=people)
            raise SurtoError(cause, key=("initial", max(counts, key=counts.__getitem__)))
        if self._strata:
            return by_stratum
        initial = np.empty((*shape, len(counts)))
        for k, count in enumerate(counts.values()):
            initial[..., k] = count
        return initial

    def _declared_threshold(self) -> Value | None:
        """Return the value of `outbreak_threshold`, which cannot be negative, or None if it is left out."""
        if self._table.outbreak_threshold is None:
            return None
        threshold = self._quantities.number(self._table.outbreak_threshold, key := ("outbreak_threshold",))
        if self._quantities.fails(threshold < 0):
            raise SurtoError(N_("{key} is negative ({value:g})", key=key[0], value=threshold), key=key)
        return threshold
