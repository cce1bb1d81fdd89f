"""People one by one: moving in a square, or at the nodes of a network."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from surto.model.compartment_model import CompartmentModel, altered
from surto.model.contact_graph import Graph
from surto.model.expression import Call, Expression, Name, Number, added
from surto.model.individual_terms import Term
from surto.model.schedule import Effect
from surto.model.strata import CONTACTS, layer_control

STEP = "space step"
"""What an intervention on the step length changes. No parameter has a space."""


@dataclass(frozen=True, eq=False)
class Individuals(ABC):
    table: ClassVar[str]
    terms: tuple[Term, ...]
    """As the model has them."""
    contact: str
    """The contact rule: "matched", "per-pair" or "any-neighbour"."""

    @property
    def is_matched(self) -> bool:
        return self.contact == "matched"

    @property
    def saturates(self) -> bool:
        """Whether the hazard is that of the most infectious neighbour, rather than the sum over them all."""
        return self.contact == "any-neighbour"

    @property
    @abstractmethod
    def closeness(self) -> float:
        """The chance that two people are neighbours; or the mean weight between two nodes."""

    @property
    def hazards(self) -> list[Term]:
        """Each contact's is that between one pair of neighbours."""
        if self.is_matched:
            return [_scaled(term, 1 / self.closeness if self.closeness else 0.0) for term in self.terms]
        return [replace(term, heads=None) for term in self.terms]

    def well_mixed(self, model: CompartmentModel, effects: Sequence[Effect]) -> CompartmentModel:
        """Return the model of people who have as many neighbours, but new ones at every moment."""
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
                rates[term.transition].append(_scaled(term, self.closeness).rate(counts[term.actor], counts))
        for (transition, actor), by_source in contacts.items():
            sources = [(counts[source], added(own)) for source, own in by_source.items()]
            hazard = _mean_highest_hazard(sources, self.closeness)
            for effect in effects:  # Fewer contacts scale the hazard, and not the number of neighbours.
                if effect.parameter == layer_control(CONTACTS):
                    hazard = effect.steer(hazard)
            rates[transition].append(Call("*", (counts[actor], hazard)))
        saturating = {transition for transition, _ in contacts}
        transitions = [
            replace(each, rate=added(rates[j]), saturates=j in saturating)
            for j, each in enumerate(model.transitions)
        ]
        return altered(model, transitions)


@dataclass(frozen=True, eq=False)
class Space(Individuals):
    table = "space"
    side: float
    radius: float
    has_walls: bool
    dt: float
    steps: tuple[Expression, ...]
    """For each compartment: the sd of a move along an axis in a unit of time."""
    distancing: float
    """The share of people whom the next two factors act on."""
    movement: Expression
    exposure: Expression
    snapshots: np.ndarray

    @property
    def closeness(self) -> float:
        return closeness(self.radius / self.side, self.has_walls)


@dataclass(frozen=True, eq=False)
class Network(Individuals):
    table = "network"
    graph: Graph
    seeds: np.ndarray
    """The nodes that start infected. With none, they are drawn in each run."""
    warnings: tuple[str, ...]

    @property
    def closeness(self) -> float:
        return self.graph.mean_strength / max(self.graph.nodes - 1, 1)


def closeness(r: float, has_walls: bool) -> float:
    """The chance that two points of the unit square, or of its torus, lie within r."""
    if r * r >= (2 if has_walls else 0.5):
        return 1.0
    if not has_walls:  # a disc, less what reaches past the four sides
        cap = r * r * math.acos(0.5 / r) - 0.5 * math.sqrt(r * r - 0.25) if r > 0.5 else 0.0
        return math.pi * r * r - 4 * cap
    if r <= 1:
        return r * r * (math.pi - 8 * r / 3 + r * r / 2)
    corners = 4 / 3 * (2 * r * r + 1) * math.sqrt(r * r - 1) - 4 * r * r * math.acos(1 / r)
    return 1 / 3 + (math.pi - 2) * r * r - r**4 / 2 + corners


def _any_near(count: Expression, closeness: float) -> Expression:
    """Return the probability that any of `count` people is a neighbour: 1 − (1 − closeness)^count.

    Below one person it is linear. That keeps it exact at every whole number, and makes its slope at 0, from
    which R0 follows, the probability for one person.
    """
    log_apart = math.log1p(-closeness) if closeness < 1 else -700.0
    none_near = Call("exp", (Call("*", (Number(log_apart), count)),))
    few, many = Call("*", (Number(closeness), count)), Call("-", (Number(1.0), none_near))
    return Call("where", (Call("<", (count, Number(1.0))), few, many))


def _mean_highest_hazard(sources: list[tuple[Expression, Expression]], closeness: float) -> Expression:
    """Return the expected hazard from the most infectious neighbour, given each source's count and hazard.

    A source's hazard applies if one of its people is near, and nobody from a source that ranks above it. The
    ranks are expressions, because hazards may change with time or by group. Ties go to the earlier source.
    """
    found: list[Expression] = []
    for k, (count, hazard) in enumerate(sources):
        above: list[Expression] = [
            Call("*", (Call("<=" if j < k else "<", (hazard, other_hazard)), other_count))
            for j, (other_count, other_hazard) in enumerate(sources)
            if j != k
        ]
        chance = _any_near(added([*above, count]), closeness)
        if above:
            chance = Call("-", (chance, _any_near(added(above), closeness)))
        found.append(Call("*", (hazard, chance)))
    return added(found)


def _scaled(term: Term, factor: float) -> Term:
    if term.source is None:
        return term
    return replace(term, coefficient=Call("*", (Number(factor), term.coefficient)))
