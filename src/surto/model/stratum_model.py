"""The model as one part of a structure sees it. All the parts share it, and differ in their constants.

It has more compartments, which no transition changes: for each *source* and each layer, what a person of
this part meets. It has more transitions too: one for each compartment whose people leave at a rate.
"""

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from surto.errors import SurtoError
from surto.model.compartment_model import Transition, assembled
from surto.model.contact_terms import Contacts
from surto.model.expression import Call, Expression, Name, Number, added, apply, names, substituted
from surto.model.individual_terms import Heads
from surto.model.strata import CONTACTS, layer_control
from surto.model.system import System

_LEAVING = "leaving factor"


class StratumModel:
    def __init__(self, whole: System) -> None:
        assert whole.structure is not None
        self.whole, self.structure, model = whole, whole.structure, whole.model
        self.sources: list[tuple[int, Heads | None]] = []
        """Each is a compartment, over a head count or none."""
        self._dials = {each.parameter for each in whole.schedule.effects}
        merged: dict[str, Any] = {}
        for name, matrix in self.structure.layers.items():  # those that nothing acts on count as one
            key = name if layer_control(name) in self._dials and name != CONTACTS else ""
            merged[key] = merged.get(key, 0) + matrix
        self._layers, self.contacts = list(merged), np.array(list(merged.values()))
        """[layer, group, group met]"""

        transitions = [*self._with_contacts(), *self._travel()]
        met = [self._name(k, layer) for k in range(len(self.sources)) for layer in self._layers]
        pad = (0,) * len(met)
        transitions = [
            replace(each, takes=each.takes + pad, gives=each.gives + pad, rate=_guarded(each.rate))
            for each in transitions
        ]
        local = assembled(model, met, transitions)
        initial = np.append(whole.initial, pad)
        self.system = replace(whole, model=local, initial=initial, structure=None, **self._parameters())

    @property
    def travellers(self) -> tuple[int, ...]:
        migration = self.structure.migration
        return migration.compartments if migration and migration.rate is not None else ()

    @cached_property
    def heads(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """A source is scale·Y/(weights·x + base): weights[source, compartment], the others [part, source].

        One of density has no divisor. Its scale makes the group stand for its whole patch, as at the start.
        """
        structure, compartments = self.structure, len(self.whole.initial)
        table = np.reshape(
            [heads or [0] * (compartments + 1) for _, heads in self.sources], (-1, compartments + 1)
        )
        people = structure.initial.sum(axis=1).reshape(structure.patches, -1)
        stands_for = np.divide(
            people.sum(axis=1, keepdims=True), people, np.ones_like(people), where=people > 0
        )
        base = np.multiply.outer(np.zeros(len(structure)) + self.whole.constants.get("N", 0.0), table[:, -1])
        return table[:, :-1].astype(float), np.where(self.divides, 1.0, stands_for.reshape(-1, 1)), base

    @property
    def divides(self) -> np.ndarray:
        return np.array([heads is not None for _, heads in self.sources], bool)

    def divisors(self, states: np.ndarray) -> np.ndarray:
        """One over those present, [..., part, source], from states[..., part, compartment]."""
        weights, _, base = self.heads
        present = self._carried(states @ weights.T + base, back=True)
        return np.where(self.divides, np.divide(1, present, np.zeros_like(present), where=present > 0), 1.0)

    def meeting(self, counts: np.ndarray, divisors: np.ndarray) -> np.ndarray:
        """What each part meets, [..., part, source·layer], of counts[..., part, source]."""
        present = self._carried(counts * self.heads[1], back=True) * divisors
        outer, groups = present.shape[:-2], self.structure.groups
        by_patch = present.reshape(*outer, self.structure.patches, groups, len(self.sources))
        felt = np.einsum("mab,...bs->...asm", self.contacts, by_patch, optimize=groups > 4)
        return self._carried(felt.reshape(*outer, len(self.structure), -1), back=False)

    def extended(self, states: np.ndarray) -> np.ndarray:
        """With what each part meets."""
        counts = states[..., [index for index, _ in self.sources]]
        return np.concatenate([states, self.meeting(counts, self.divisors(states))], axis=-1)

    def bad_rate(self, t: float, moment: float, states: np.ndarray, whole: bool) -> SurtoError:
        """As `System.bad_rate`, in the first part that has one. `moment` is when the piece began."""
        system, states = self.system.at(moment), self.extended(states)
        rates = system.interpret(np.float64(t), list(states.T), 0.0, np.asarray, apply)
        is_bad = np.zeros(len(states), bool)
        for each, rate in zip(system.model.transitions, rates, strict=True):
            is_bad |= (states[:, np.array(each.takes) > 0] > 0).all(axis=1) & ~((rate >= 0) & (rate < np.inf))
        k = int(is_bad.argmax())
        constants = {name: each[k] if np.ndim(each) else each for name, each in system.constants.items()}
        error = replace(system, constants=constants).bad_rate(t, states[k], whole)
        error.cause += f", in {self.structure.called(k)}" * bool(is_bad.any())
        return error

    def _carried(self, values: np.ndarray, back: bool) -> np.ndarray:
        """values[..., part, k] of the places visited, for the residents; or `back`, the other way."""
        visits = self.structure.visits.transposed if back else self.structure.visits
        if (visits.origins == visits.targets).all():
            return values
        from scipy import sparse  # slow to import

        matrix = sparse.csr_array((visits.weights, visits.targets, visits.starts), (visits.patches,) * 2)
        by_stratum = np.moveaxis(values, -2, 0)
        return np.moveaxis((matrix @ by_stratum.reshape(visits.patches, -1)).reshape(by_stratum.shape), 0, -2)

    def _name(self, source: int, layer: str) -> str:
        return (
            f"{self.whole.model.compartments[self.sources[source][0]]} met{' again' * source} {layer}".strip()
        )

    def _met(self, compartment: int, heads: Heads | None) -> Expression:
        return self._turned(self._met_in_layers(compartment, heads), CONTACTS)

    def _met_in_layers(self, compartment: int, heads: Heads | None) -> Expression:
        if (compartment, heads) not in self.sources:
            self.sources.append((compartment, heads))
        source = self.sources.index((compartment, heads))
        terms = [self._turned(Name(self._name(source, layer)), layer) for layer in self._layers]
        return added(terms)

    def _among_all_groups(self, each: Transition) -> Expression:
        """Return a saturating rate with the neighbours of all groups. It has the dial of contacts already."""
        read = {use.name for use in names(each.rate)}
        neighbours = {
            name: self._met_in_layers(k, None)
            for k, name in enumerate(self.whole.model.compartments)
            if name in read and each.gives[k] >= each.takes[k]
        }
        return substituted(each.rate, neighbours)

    def _turned(self, tree: Expression, layer: str) -> Expression:
        return Call("*", (Name(layer_control(layer)), tree)) if layer_control(layer) in self._dials else tree

    def _with_contacts(self) -> list[Transition]:
        model, found = self.whole.model, []
        if not self.structure.mixes and layer_control(CONTACTS) not in self._dials and self._layers == [""]:
            return list(model.transitions)
        contacts = Contacts(self.whole, self._met)
        for each in model.transitions:
            if each.saturates:
                found.append(replace(each, rate=self._among_all_groups(each)))
                continue
            rate, actor = contacts.rewritten(each), contacts.actor(each)
            spreads = model.infects(each) and contacts.reads(each.rate) & model.carriers - {actor}
            if rate is None and actor and spreads:
                cause = f"transition '{each.name}' has no contact term that groups or commuters could share"
                hint = "Write it as those at risk times a sum of compartments, as in beta * S * I / N."
                raise SurtoError(cause, key=each.key, quote=each.text, hint=hint)
            found.append(replace(each, rate=rate or each.rate))
        return found

    def _travel(self) -> list[Transition]:
        migration, names = self.structure.migration, self.whole.model.compartments
        if not migration or migration.rate is None:
            return []
        rate, units = Call("*", (migration.rate, Name(_LEAVING))), np.eye(len(names), dtype=int).tolist()
        return [
            Transition("migration", "", tuple(units[k]), (0,) * len(names), Call("*", (rate, Name(names[k]))))
            for k in migration.compartments
        ]

    def _parameters(self) -> dict[str, Any]:
        whole, migration = self.whole, self.structure.migration
        constants, varying = dict(whole.constants), dict[str, Expression]()
        if "N" not in constants and "N" not in whole.varying:
            varying["N"] = added([Name(name) for name in whole.model.compartments])
        for effect in whole.schedule.effects:
            if effect.parameter.startswith(layer_control("")):
                varying[effect.parameter] = effect.steer(varying.get(effect.parameter, Number(1.0)))
        if migration:
            factors = migration.amounts * (migration.routes.totals > 0)
            constants[_LEAVING] = np.repeat(factors, self.structure.groups)
        varying |= {name: _guarded(tree) for name, tree in whole.varying.items()}
        return {"constants": constants, "varying": varying}


def _guarded(tree: Expression) -> Expression:
    """In an empty part, I/N is 0."""
    if not isinstance(tree, Call):
        return tree
    first, *others = map(_guarded, tree.args)
    if tree.op == "/" and others == [Name("N")]:
        others = [Call("max", (others[0], Number(1e-100)))]
    return Call(tree.op, (first, *others))
