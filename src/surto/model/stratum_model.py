"""The model within one stratum, into whose rates the contact matrix and commuting have been written.

A *source* is what a contact term reads: a compartment over a head count, as in I/N, or a compartment alone.
The *exposure* of a stratum to a source in one layer is what each of its people meets:

    exposure[group a] = Σ_b contacts[a, b] · source[group b]

With commuting, a source is counted among those who are present in each patch, and the exposure is averaged
over the patches that the stratum's residents visit.
"""

from dataclasses import replace
from functools import cached_property

import numpy as np

from surto.errors import SurtoError
from surto.locale import N_
from surto.model.compartment_model import assembled
from surto.model.contact_terms import ContactRewriter
from surto.model.expression import Call, Expression, Name, Number, added, apply, names, substituted
from surto.model.individuals import HeadCount
from surto.model.schedule import Value
from surto.model.strata import CONTACTS, layer_control
from surto.model.system import System, cached_on_system
from surto.model.transition import Transition

_LEAVING_FACTOR = "leaving factor"
"""The name of the constant that scales each stratum's rate of migration."""


class StratumModel:
    """The one model that all the strata share. They differ only in their constants and their state.

    `system` has no structure. After the original compartments it has one for each exposure, in the order
    [source, layer], which no transition changes and an engine must fill in. After the original transitions it
    has one for each compartment whose people migrate at a rate.
    """

    def __init__(self, original: System) -> None:
        """Build `system`, by writing exposures in the place of the contact terms' sources, such as I/N.

        `_controlled` holds the parameters on which an intervention acts. A contact layer is kept apart only
        if it is among them, since each layer adds an exposure for every source.
        """
        assert original.structure is not None
        self.original, self.structure = original, original.structure
        self.sources: list[tuple[int, HeadCount | None]] = []
        """The compartment of each source, and the head count that divides it, if any."""
        self._controlled = {effect.parameter for effect in original.schedule.effects}
        merged: dict[str, np.ndarray] = {}
        for name, matrix in self.structure.layers.items():
            key = name if layer_control(name) in self._controlled and name != CONTACTS else ""
            merged[key] = merged.get(key, 0) + matrix
        self._layers, self.contacts = list(merged), np.array(list(merged.values()))
        """The contact matrices [layer, group, group met]. The layers that no intervention names are added
        into one, whose name is empty."""

        transitions = [*self._with_contacts(), *self._migration_transitions()]  # This fills `sources`.
        exposures = [self._name(k, layer) for k in range(len(self.sources)) for layer in self._layers]
        transitions = [each.widened(len(exposures), _guard_division_by_n(each.rate)) for each in transitions]
        model = assembled(original.model, exposures, transitions)
        initial = np.append(original.initial, (0,) * len(exposures))
        constants, varying = self._parameters()
        self.system = replace(
            original, model=model, initial=initial, structure=None, constants=constants, varying=varying
        )

    @property
    def travellers(self) -> tuple[int, ...]:
        """The compartments that migrate at a rate, in the order of their added transitions."""
        migration = self.structure.migration
        return migration.compartments if migration and migration.rate is not None else ()

    @cached_property
    def source_weights(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The weights [source, compartment], scale [stratum, source] and base [stratum, source].

        A source is what a contact term reads, such as I/N. That of compartment Y has the value scale·Y /
        (weights·state + base), where the base comes from a declared N, and the scale is 1. A
        density-dependent source has no divisor. Its scale is the initial ratio of the patch's size to the
        group's, so that the group stands for its whole patch.
        """
        structure, width = self.structure, len(self.original.initial) + 1
        table = np.reshape([head_count or [0] * width for _, head_count in self.sources], (-1, width))
        people = structure.initial.sum(axis=1).reshape(structure.patches, -1)
        patch_sizes = people.sum(axis=1, keepdims=True)
        patch_to_group = np.divide(patch_sizes, people, np.ones_like(people), where=people > 0)
        declared_n = np.zeros(len(structure)) + self.original.constants.get("N", 0.0)
        base = np.multiply.outer(declared_n, table[:, -1])
        return table[:, :-1].astype(float), np.where(self.divides, 1.0, patch_to_group.reshape(-1, 1)), base

    @property
    def divides(self) -> np.ndarray:
        """[source]: whether a head count divides it, as in I/N, so that it is frequency-dependent."""
        return np.array([head_count is not None for _, head_count in self.sources], bool)

    def divisors(self, states: np.ndarray) -> np.ndarray:
        """Return the reciprocal of each source's head count, such as the N of I/N, among those present.

        Those present in a patch are its residents and its visitors, by the share of their contacts that they
        make there. `states` is [..., stratum, compartment] and the result [..., stratum, source]. It is 0
        where nobody is present, and 1 for a source with no divisor.
        """
        weights, _, base = self.source_weights
        present = self._along_visits(states @ weights.T + base, to_visited=True)
        return np.where(self.divides, np.divide(1, present, np.zeros_like(present), where=present > 0), 1.0)

    def exposures(self, counts: np.ndarray, divisors: np.ndarray) -> np.ndarray:
        """Return [..., stratum, source·layer]: what each person meets of each source, in each contact layer.

        counts[..., stratum, source] holds each source's compartment, such as the I of I/N, and `divisors` is
        what the method of that name gives. The counts are added up in the patches that their people visit,
        divided by the head counts there, mixed among the groups by the contact matrices, and averaged over
        the patches that each stratum's residents visit.
        """
        present = self._along_visits(counts * self.source_weights[1], to_visited=True) * divisors
        outer, groups = present.shape[:-2], self.structure.groups
        by_patch = present.reshape(*outer, self.structure.patches, groups, len(self.sources))
        mixed = np.einsum("mab,...bs->...asm", self.contacts, by_patch, optimize=groups > 4)
        return self._along_visits(mixed.reshape(*outer, len(self.structure), -1), to_visited=False)

    def extended(self, states: np.ndarray) -> np.ndarray:
        """Append the exposures to states[..., stratum, compartment], which gives states of `system`."""
        counts = states[..., [index for index, _ in self.sources]]
        return np.concatenate([states, self.exposures(counts, self.divisors(states))], axis=-1)

    def bad_rate(self, t: float, moment: float, states: np.ndarray, is_discrete: bool) -> SurtoError:
        """Return the error for a negative, infinite or undefined rate in states[stratum, compartment] at t.

        It is `System.bad_rate` for the first stratum that has such a rate, and names that stratum. If none
        has, it is that of stratum 0, with no name. `moment` is the latest time at which the schedule changed,
        which decides the interventions that are in force. `is_discrete` says whether the counts are whole
        individuals.
        """
        system, states = self.system.at(moment), self.extended(states)
        rates = system.interpret(np.float64(t), list(states.T), 0.0, np.asarray, apply)
        is_bad = np.zeros(len(states), bool)
        for transition, rate in zip(system.model.transitions, rates, strict=True):
            can_fire = (states[:, np.array(transition.takes) > 0] > 0).all(axis=1)
            is_bad |= can_fire & ~((rate >= 0) & (rate < np.inf))
        k = int(is_bad.argmax())
        constants = {name: value[k] if np.ndim(value) else value for name, value in system.constants.items()}
        error = replace(system, constants=constants).bad_rate(t, states[k], is_discrete)
        if is_bad.any():
            stratum = self.structure.stratum_label(k)
            error.cause = N_("{cause}, in {stratum}", cause=error.cause, stratum=stratum)
        return error

    def _along_visits(self, values: np.ndarray, to_visited: bool) -> np.ndarray:
        """Multiply values[..., stratum, k] by the commuting matrix, along the patches.

        With `to_visited`, residents' values are added up in the patches that they visit. Otherwise the values
        of the visited patches are averaged for each patch's residents.
        """
        visits = self.structure.visits.transposed if to_visited else self.structure.visits
        if (visits.origins == visits.targets).all():
            return values
        from scipy import sparse  # slow to import

        matrix = sparse.csr_array((visits.weights, visits.targets, visits.starts), (visits.patches,) * 2)
        by_stratum = np.moveaxis(values, -2, 0)
        product: np.ndarray = matrix @ by_stratum.reshape(visits.patches, -1)
        return np.moveaxis(product.reshape(by_stratum.shape), 0, -2)

    def _name(self, source: int, layer: str) -> str:
        """Return the name of the exposure to the source with this index in a layer, such as "I met school".

        The word "again" is repeated as often as the index, which keeps apart sources that share a
        compartment. No user's name holds a space.
        """
        compartment = self.original.model.compartments[self.sources[source][0]]
        return f"{compartment} met{' again' * source} {layer}".strip()

    def _exposure(self, compartment: int, head_count: HeadCount | None) -> Expression:
        """Return what replaces a source, such as I/N, in a rate: what each person meets of it in all layers.

        The source is `compartment` over `head_count`, if any. An intervention on all contacts scales the
        result.
        """
        return self._with_control(self._exposure_in_layers(compartment, head_count), CONTACTS)

    def _exposure_in_layers(self, compartment: int, head_count: HeadCount | None) -> Expression:
        """Return the sum of a source's exposures over the layers, and add it to `sources` if it is new.

        The source is `compartment` over `head_count`, if any, and an exposure is what each person meets of
        it. An intervention on a layer scales that layer's term.
        """
        if (compartment, head_count) not in self.sources:
            self.sources.append((compartment, head_count))
        source = self.sources.index((compartment, head_count))
        return added([self._with_control(Name(self._name(source, layer)), layer) for layer in self._layers])

    def _among_all_groups(self, transition: Transition) -> Expression:
        """Return a rate under the contact rule "any-neighbour", with neighbours from all groups.

        Each compartment that the rate reads, other than the one that loses a person, counts possible
        neighbours, and is replaced by the exposure to it. `Individuals.well_mixed` has already applied any
        intervention on all contacts to such a rate.
        """
        read = {use.name for use in names(transition.rate)}
        neighbours = {
            name: self._exposure_in_layers(k, None)
            for k, name in enumerate(self.original.model.compartments)
            if name in read and transition.gives[k] >= transition.takes[k]
        }
        return substituted(transition.rate, neighbours)

    def _with_control(self, tree: Expression, layer: str) -> Expression:
        """Multiply an expression by the factor on a layer's contacts, if an intervention acts on them."""
        control = layer_control(layer)
        return Call("*", (Name(control), tree)) if control in self._controlled else tree

    def _with_contacts(self) -> list[Transition]:
        """Return the original transitions, with an exposure in the place of each contact term's source.

        In beta·S·I/N, the source I/N becomes what each person of the stratum meets of it, through the contact
        matrix and commuting. Nothing is replaced if each stratum meets only itself, and no intervention acts
        on contacts.

        Raises:
            SurtoError: If an infection depends on other infected people, but has no contact term.
        """
        model, transitions = self.original.model, []
        has_controls = layer_control(CONTACTS) in self._controlled or self._layers != [""]
        if not self.structure.mixes and not has_controls:
            return list(model.transitions)
        rewriter = ContactRewriter(self.original, self._exposure)
        for transition in model.transitions:
            if transition.saturates:
                transitions.append(replace(transition, rate=self._among_all_groups(transition)))
                continue
            rate, actor = rewriter.rewritten(transition), rewriter.actor(transition)
            spreads = model.infects(transition) and rewriter.reads(transition.rate) & model.carriers - {actor}
            if rate is None and actor and spreads:
                cause = N_(
                    "transition '{name}' has no contact term that groups or commuters could share",
                    name=transition.name,
                )
                hint = N_("Write it as those at risk times a sum of compartments, as in beta * S * I / N.")
                raise SurtoError(cause, key=transition.key, quote=transition.text, hint=hint)
            transitions.append(replace(transition, rate=rate or transition.rate))
        return transitions

    def _migration_transitions(self) -> list[Transition]:
        """Return a transition out of each compartment that migrates at a rate. Engines add the arrivals."""
        migration, names = self.structure.migration, self.original.model.compartments
        if not migration or migration.rate is None:
            return []
        rate = Call("*", (migration.rate, Name(_LEAVING_FACTOR)))
        units = np.eye(len(names), dtype=int).tolist()
        return [
            Transition("migration", "", tuple(units[k]), (0,) * len(names), Call("*", (rate, Name(names[k]))))
            for k in migration.compartments
        ]

    def _parameters(self) -> tuple[dict[str, Value], dict[str, Expression]]:
        """Return the constant and the varying parameters of `system`.

        To the original parameters they add those through which interventions scale the contact layers, each
        of which is 1 under no intervention, and each stratum's factor on the rate of migration, which is 0
        where no route leaves. They also define N, whose default would count the exposures as people.
        """
        original, migration = self.original, self.structure.migration
        constants, varying = dict(original.constants), dict[str, Expression]()
        if "N" not in (*constants, *original.varying, *original.model.compartments):
            varying["N"] = added([Name(name) for name in original.model.compartments])
        for effect in original.schedule.effects:
            if effect.parameter.startswith(layer_control("")):
                varying[effect.parameter] = effect.applied_to(varying.get(effect.parameter, Number(1.0)))
        if migration:
            factors = migration.amounts * (migration.routes.totals > 0)
            constants[_LEAVING_FACTOR] = np.repeat(factors, self.structure.groups)
        varying |= {name: _guard_division_by_n(tree) for name, tree in original.varying.items()}
        return constants, varying


stratum_model_of = cached_on_system(StratumModel)
"""Returns the `StratumModel` of a system that has a structure. It is built once for each system."""


def _guard_division_by_n(tree: Expression) -> Expression:
    """Replace each x / N by x / max(N, 1e-100), so that I/N is 0 in an empty stratum."""
    if not isinstance(tree, Call):
        return tree
    first, *others = map(_guard_division_by_n, tree.args)
    if tree.op == "/" and others == [Name("N")]:
        others = [Call("max", (others[0], Number(1e-100)))]
    return Call(tree.op, (first, *others))
