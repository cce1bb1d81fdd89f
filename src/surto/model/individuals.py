"""Populations of separate individuals, who move in a square or sit at the nodes of a network."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from surto.locale import Message
from surto.model.compartment_model import CompartmentModel, altered
from surto.model.contact_graph import Graph
from surto.model.expression import Call, Expression, Name, Number, added
from surto.model.schedule import Effect
from surto.model.strata import CONTACTS, layer_control

STEP = "space step"
"""The parameter that an intervention on the step length changes. No user's name holds a space."""

HeadCount = tuple[int, ...]
"""A sum of compartments that divides a rate: each compartment's weight, and last that of a declared N."""


@dataclass(frozen=True)
class Term:
    """One term of a transition's rate: coefficient · actor · source / heads."""

    transition: int
    actor: int
    """The compartment of the person to whom the event happens."""
    target: int | None
    """The compartment that the person enters, or None for a death."""
    source: int | None
    """The compartment that the person must meet, or None if the term is spontaneous."""
    coefficient: Expression
    heads: HeadCount | None
    """The divisor of a frequency-dependent contact."""

    def rate(self, actor: Expression, counts: list[Expression]) -> Expression:
        """Return the term as an expression: coefficient · actor · source / heads.

        `actor` is the count of those to whom it can happen, and counts[compartment] gives the source and the
        members of the head count that divides it.
        """
        rate = Call("*", (self.coefficient, actor))
        if self.source is not None:
            rate = Call("*", (rate, counts[self.source]))
        if self.heads is None:
            return rate
        members = [count for count, weight in zip([*counts, Name("N")], self.heads, strict=True) if weight]
        return Call("/", (rate, added(members)))


@dataclass(frozen=True, eq=False)
class Individuals(ABC):
    """What a space and a network share: the rates per person, and the rule for neighbours' contacts."""

    table: ClassVar[str]
    """The name of the scenario's table that describes them."""
    terms: tuple[Term, ...]
    """The terms of the model's rates, before the contact rule is applied."""
    contact: str
    """The contact rule: "matched", "per-pair" or "any-neighbour"."""

    @property
    def is_matched(self) -> bool:
        """Whether contact hazards are scaled so that the mean force of infection is that of the model."""
        return self.contact == "matched"

    @property
    def saturates(self) -> bool:
        """Whether the hazard is that of the most infectious neighbour, rather than the sum over them all."""
        return self.contact == "any-neighbour"

    @property
    @abstractmethod
    def mean_adjacency(self) -> float:
        """The probability that two people are neighbours, or the mean weight between two nodes."""

    @property
    def hazards(self) -> list[Term]:
        """The terms, with each contact's coefficient turned into that for one pair of neighbours.

        Under the contact rule "matched", it is divided by the mean adjacency, which is the probability that
        two people are neighbours, so that the mean force of infection stays the model's. The other rules keep
        the coefficient, and drop the term's divisor, such as N.
        """
        if self.is_matched:
            factor = 1 / self.mean_adjacency if self.mean_adjacency else 0.0
            return [_scaled(term, factor) for term in self.terms]
        return [replace(term, heads=None) for term in self.terms]

    def well_mixed(self, model: CompartmentModel, effects: Sequence[Effect]) -> CompartmentModel:
        """Return the model of people who have as many neighbours, but new ones at every moment.

        Under the contact rule "matched" that is `model` itself. Under "per-pair", each contact's hazard is
        multiplied by the probability that two people are neighbours. Under "any-neighbour", a person has the
        expected hazard of the most infectious neighbour, and the transition is marked as one that
        `saturates`. Only that hazard uses the interventions' `effects`, and only those that act on all
        contacts.
        """
        if self.is_matched:
            return model
        counts: list[Expression] = [Name(name) for name in model.compartments]
        rates: list[list[Expression]] = [[] for _ in model.transition_texts]
        contacts: dict[tuple[int, int], dict[int, list[Expression]]] = {}
        for term in self.hazards:
            if self.saturates and term.source is not None:
                by_source = contacts.setdefault((term.transition, term.actor), {})
                by_source.setdefault(term.source, []).append(term.coefficient)
            else:
                rate = _scaled(term, self.mean_adjacency).rate(counts[term.actor], counts)
                rates[term.transition].append(rate)
        for (transition, actor), by_source in contacts.items():
            sources = [(counts[source], added(coefficients)) for source, coefficients in by_source.items()]
            hazard = _mean_highest_hazard(sources, self.mean_adjacency)
            for effect in effects:  # Fewer contacts scale the hazard, and not the number of neighbours.
                if effect.parameter == layer_control(CONTACTS):
                    hazard = effect.applied_to(hazard)
            rates[transition].append(Call("*", (counts[actor], hazard)))
        saturating = {transition for transition, _ in contacts}
        transitions = [
            replace(original, rate=added(rates[j]), saturates=j in saturating)
            for j, original in enumerate(model.transitions)
        ]
        return altered(model, transitions)


@dataclass(frozen=True, eq=False)
class Space(Individuals):
    """A square in which people make Gaussian steps every `dt`, and meet those within `radius`."""

    table = "space"
    warnings: ClassVar[tuple[Message, ...]] = ()
    side: float
    radius: float
    has_walls: bool
    """Whether the square is bounded by walls. Otherwise it is a torus."""
    dt: float
    steps: tuple[Expression, ...]
    """For each compartment, the standard deviation of the movement along one axis in a unit of time."""
    distancing: float
    """The share of people to whom the factors `movement` and `exposure` apply."""
    movement: Expression
    exposure: Expression
    snapshots: np.ndarray
    """The times at which everybody's position is recorded."""

    @property
    def mean_adjacency(self) -> float:
        """The probability that two people, placed uniformly in the square, are within `radius`."""
        return mean_adjacency(self.radius / self.side, self.has_walls)


@dataclass(frozen=True, eq=False)
class Network(Individuals):
    """A contact network with one person at each node."""

    table = "network"
    graph: Graph
    seeds: np.ndarray
    """The nodes that start infected. If it is empty, they are drawn afresh in each run."""
    warnings: tuple[Message, ...]

    @property
    def mean_adjacency(self) -> float:
        """The mean weight between two nodes: the mean weighted degree, over the number of other nodes."""
        return self.graph.mean_strength / max(self.graph.nodes - 1, 1)


def mean_adjacency(r: float, has_walls: bool) -> float:
    """Return the probability that two uniform points of the unit square, or of its torus, lie within r.

    The square has walls if `has_walls`. The formulas for that case are the distribution function of the
    distance between two uniform points ("square line picking"). No two points are further apart than √2, or
    than √½ on the torus.
    """
    if r * r >= (2 if has_walls else 0.5):
        return 1.0
    if not has_walls:  # a disc, less what reaches past the four sides
        cap = r * r * math.acos(0.5 / r) - 0.5 * math.sqrt(r * r - 0.25) if r > 0.5 else 0.0
        return math.pi * r * r - 4 * cap
    if r <= 1:
        return r * r * (math.pi - 8 * r / 3 + r * r / 2)
    corners = 4 / 3 * (2 * r * r + 1) * math.sqrt(r * r - 1) - 4 * r * r * math.acos(1 / r)
    return 1 / 3 + (math.pi - 2) * r * r - r**4 / 2 + corners


def _any_near(count: Expression, mean_adjacency: float) -> Expression:
    """Return the probability that any of `count` people is a neighbour: 1 − (1 − p)^count.

    Here p is `mean_adjacency`, the probability for one person. Below one person the result is linear. That
    keeps it exact at every whole number, and makes its derivative at 0, from which R0 follows, equal to p. At
    p = 1, −700 stands in for log 0: it is finite, and its exponential is all but 0.
    """
    log_apart = math.log1p(-mean_adjacency) if mean_adjacency < 1 else -700.0
    none_near = Call("exp", (Call("*", (Number(log_apart), count)),))
    few, many = Call("*", (Number(mean_adjacency), count)), Call("-", (Number(1.0), none_near))
    return Call("where", (Call("<", (count, Number(1.0))), few, many))


def _mean_highest_hazard(sources: list[tuple[Expression, Expression]], mean_adjacency: float) -> Expression:
    """Return the expected hazard from the most infectious neighbour.

    `sources` holds, for each infectious compartment, its count and the hazard from one of its people. Each
    person is a neighbour with the probability `mean_adjacency`. A source's hazard applies if one of its
    people is near, and nobody from a source with a higher hazard. The ranks are expressions, because hazards
    may change with time or by group. Ties go to the earlier source.
    """
    terms: list[Expression] = []
    for k, (count, hazard) in enumerate(sources):
        above: list[Expression] = [
            Call("*", (Call("<=" if j < k else "<", (hazard, other_hazard)), other_count))
            for j, (other_count, other_hazard) in enumerate(sources)
            if j != k
        ]
        probability = _any_near(added([*above, count]), mean_adjacency)
        if above:
            probability = Call("-", (probability, _any_near(added(above), mean_adjacency)))
        terms.append(Call("*", (hazard, probability)))
    return added(terms)


def _scaled(term: Term, factor: float) -> Term:
    """Multiply the coefficient of a contact term by a factor. A spontaneous term is unchanged."""
    if term.source is None:
        return term
    return replace(term, coefficient=Call("*", (Number(factor), term.coefficient)))
