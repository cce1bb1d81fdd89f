"""People one by one: moving in a square, or at the nodes of a network."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from surto.model.expression import Call, Expression, Name, Number, added
from surto.model.graph import Graph
from surto.model.model import Model, altered
from surto.model.terms import Term

STEP = "space step"
"""What an intervention on the step length changes. No parameter has a space."""


@dataclass(frozen=True, eq=False)
class Individuals(ABC):
    table: ClassVar[str]
    terms: tuple[Term, ...]
    """As the model has them."""
    is_matched: bool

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

    def well_mixed(self, model: Model) -> Model:
        """The model of people who have as many contacts, but ever with others."""
        if self.is_matched:
            return model
        counts: list[Expression] = [Name(name) for name in model.compartments]
        rates: list[list[Expression]] = [[] for _ in model.transitions]
        for term in self.hazards:
            rates[term.transition].append(_scaled(term, self.closeness).rate(counts[term.actor], counts))
        pairs = zip(model._transitions, rates, strict=True)
        return altered(model, [replace(each, rate=added(own)) for each, own in pairs])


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
    doubts: tuple[str, ...]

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


def _scaled(term: Term, factor: float) -> Term:
    if term.source is None:
        return term
    return replace(term, coefficient=Call("*", (Number(factor), term.coefficient)))
