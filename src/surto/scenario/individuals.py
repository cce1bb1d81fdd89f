"""From [space], [network] and [stays] to a system that has them."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from surto import limits
from surto.errors import Key, SurtoError, suggest
from surto.io.edge_list import near_node
from surto.io.matrices import plain_label
from surto.model.compartment_model import CompartmentModel
from surto.model.contact_graph import Graph
from surto.model.dwell_times import DwellTime
from surto.model.expression import Expression, Number, evaluate, names
from surto.model.individual_terms import Term, Terms
from surto.model.individuals import Network, Space
from surto.model.parser import normal
from surto.model.system import System
from surto.scenario import graphs
from surto.scenario.quantities import Quantities, Uneven, tidy
from surto.scenario.schema import NetworkTable, ScenarioTable, SpaceTable

_RESERVED = {
    "space": ("snapshot", "person", "axis", "position", "state"),
    "network": ("node", "degree", "infection_probability", "event_node", "event_infector"),
}
_OTHERS = "others"


def check_tables(table: ScenarioTable, model: CompartmentModel) -> None:
    """Refuse what cannot go together."""
    for other in (
        name for name in ("groups", "patches", "space", "network", "stays") if getattr(table, name)
    ):
        if any(each.reset for each in table.interventions or ()):
            raise SurtoError(
                f"a scenario with [{other}] cannot have a reset", key=(other,), hint="Use a move."
            )
        if table.outputs and other in ("groups", "patches"):
            raise SurtoError(f"a scenario with [{other}] cannot have outputs", key=("outputs",))
    for own in (name for name in _RESERVED if getattr(table, name)):
        others = ["patches", *(["network"] if own == "space" else ["groups"])]
        for other in (name for name in others if getattr(table, name)):
            raise SurtoError(f"a scenario cannot have both [{own}] and [{other}]", key=(own,))
        if table.groups and table.groups.contacts is not None:
            cause = "in a [space], distance decides who meets whom, so its groups take no contacts"
            raise SurtoError(cause, key=("groups", "contacts"))
        for name in (name for name in model.compartments if name in _RESERVED[own]):
            cause = f"the name '{name}' is reserved where there is a [{own}]: results use it"
            raise SurtoError(cause, key=("model", "compartments"), hint="Choose another name.")


class NetworkReader:
    """Making one reads the graph, and completes the `counts` of [initial]."""

    def __init__(
        self,
        table: NetworkTable,
        model: CompartmentModel,
        counts: dict[str, float],
        named: set[str],
        quantities: Quantities,
        locate: graphs.Locate,
    ) -> None:
        graphs.check_keys(table)
        if table.contact == "any-neighbour":
            cause = 'a [network] cannot have contact = "any-neighbour", which is a rule for a [space]'
            hint = 'Use "matched" or "per-pair": on a network, each edge transmits independently.'
            raise SurtoError(cause, key=("network", "contact"), hint=hint)
        self._table, self._notes, listed = table, tuple[str, ...](), len(table.infected or ())
        if listed and not model.infected:
            raise SurtoError("the model names no infected compartments", key=("network", "infected"))
        if listed and not named & {*model.infected}:
            counts[model.infected[0]] = listed
        if listed and (infected := sum(counts[name] for name in model.infected)) != listed:
            cause = f"network.infected names {listed:,} nodes, and [initial] has {infected:,.10g} infected"
            raise SurtoError(cause, key=("network", "infected"), hint="Leave the infected out of [initial].")
        first, people = model.remainder_compartment(), sum(counts.values())
        is_open = bool(first) and first not in named
        if table.edges is not None:
            self._graph, self._notes = graphs.given_graph(table, locate)
        else:
            if table.nodes is None and is_open:
                cause = f"the graph has no size: give network.nodes, or initial.{first}"
                raise SurtoError(cause, key=("network",))
            nodes = people if table.nodes is None else quantities.number(table.nodes, ("network", "nodes"))
            if abs(nodes - round(nodes)) > 1e-9 * abs(nodes):
                raise SurtoError(f"a graph cannot have {nodes:,.15g} nodes", key=("network", "nodes"))
            self._graph = graphs.generated_graph(table, round(nodes), quantities.number)
        rest = self._graph.nodes - people
        if (-rest if is_open else abs(rest)) > 1e-9 * people:
            cause = f"[initial] has {people:,.10g} people, and the network {self._graph.nodes:,} nodes"
            hint = f"Leave {first} out, and it takes the rest." * (not is_open and bool(first))
            hint += " A node with no edges belongs in network.nodes." * (rest < 0 and not table.graph)
            raise SurtoError(cause, key=("initial",) if is_open else ("initial", first), hint=hint.strip())
        if is_open:
            counts[first] = max(rest, 0)

    def network(self, system: System) -> Network:
        for move in (move for move in system.schedule.moves if move.source is None):
            cause = f"'{move.name}' brings people in, and a network has no nodes for them"
            raise SurtoError(cause, key=("interventions",), hint='To import cases, move them from = "S".')
        seeds, contact = _nodes(self._table.infected or [], self._graph), self._table.contact or "matched"
        return Network(_terms(system, "network"), contact, self._graph, seeds, self._notes)


def _nodes(wanted: list[str], graph: Graph) -> np.ndarray:
    labels, found = graph.labels, list[int]()
    places = {name: k for k, name in enumerate(labels or ())} if wanted else {}
    if not places.keys() >= set(wanted):
        places = {plain_label(name): k for name, k in places.items()} | places
    for name in wanted:
        place = places.get(name, places.get(plain_label(name)))
        if labels is None and name.isdecimal() and int(name) < graph.nodes:
            place = int(name)
        if place is None:
            hint = near_node(name, labels) if labels else f"The nodes are numbered 0 to {graph.nodes - 1}."
            raise SurtoError(f"the network has no node '{name}'", key=("network", "infected"), hint=hint)
        found.append(place)
    if len(set(found)) < len(found):
        raise SurtoError("network.infected names a node twice", key=("network", "infected"))
    return np.array(found, np.int64)


class SpaceReader:
    """`formula` checks an expression of any parameters, and gives its tree."""

    def __init__(
        self,
        table: SpaceTable,
        system: System,
        quantities: Quantities,
        formula: Callable[[Any, Key], Expression],
    ) -> None:
        self._table, self._system, self._quantities, self._formula = table, system, quantities, formula

    def space(self) -> Space:
        table, system, distancing = self._table, self._system, self._table.distancing
        contact, share, movement, exposure = table.contact or "matched", 0.0, Number(1.0), Number(1.0)
        side, dt = self._positive(table.side, "side"), self._positive(table.dt, "dt")
        radius = self._positive(table.radius, "radius", may_be_zero=contact != "matched")
        if 0 < radius < 1e-9 * side:
            raise SurtoError("space.radius is under a billionth of the side", key=("space", "radius"))
        if dt < 1e-9 * max(system.end - system.start, abs(system.start), abs(system.end)):
            raise SurtoError(f"space.dt = {dt:g} is too small: the limit is 10^9 steps", key=("space", "dt"))
        self._check_people()
        factors: tuple[Expression, ...] = (movement, exposure)
        if distancing:
            share = self._positive(distancing.share, "distancing", "share", may_be_zero=True)
            if share > 1:
                hint = f"For {share:g}%, write {share / 100:g}." * (share <= 100)
                raise SurtoError("a share cannot be above 1", key=("space", "distancing", "share"), hint=hint)
            factors = tuple(
                self._free(getattr(distancing, x), "distancing", x) for x in ("movement", "exposure")
            )
        return Space(
            terms=_terms(system, "space"),
            contact=contact,
            side=side,
            radius=radius,
            has_walls=table.boundary == "walls",
            dt=dt,
            steps=self._steps(),
            distancing=share,
            movement=factors[0],
            exposure=factors[1],
            snapshots=self._snapshots(),
        )

    def _positive(self, value: Any, *inner: str, may_be_zero: bool = False) -> float:
        key = ("space", *inner)
        number = self._quantities.number(value, key)
        if number < 0 or not (number or may_be_zero):
            cause = f"is negative ({number:g})" if number else "must be above 0"
            raise SurtoError(f"{'.'.join(key)} {cause}", key=key)
        return number

    def _free(self, value: Any, *inner: str) -> Expression:
        """It may use t, and parameters that interventions change or that differ by group."""
        key, constants = ("space", *inner), self._system.constants
        tree = self._formula(value, key)
        if Terms(self._system).follows_state(tree):
            raise SurtoError(f"{'.'.join(key)} cannot depend on the compartments", key=key)
        if all(use.name in constants for use in names(tree)):
            for found in (x for x in np.ravel(evaluate(tree, constants)) if not 0 <= x < np.inf):
                raise SurtoError(
                    f"{'.'.join(key)} is {'negative' if found < 0 else 'not finite'} ({found:g})", key=key
                )
        return tree

    def _steps(self) -> tuple[Expression, ...]:
        given, compartments = self._table.step, self._system.model.compartments
        if not isinstance(given, Mapping):
            return (self._free(given, "step"),) * len(compartments)
        steps = {normal(name): self._free(value, "step", name) for name, value in given.items()}
        for name in (name for name in steps if name not in (*compartments, _OTHERS)):
            hint = suggest(name, [*compartments, _OTHERS], "keys")
            raise SurtoError(f"unknown compartment '{name}' in space.step", key=("space", "step"), hint=hint)
        for name in (name for name in compartments if name not in steps and _OTHERS not in steps):
            hint = f"Give it one; or give all the rest one, as in {_OTHERS} = 0.02."
            raise SurtoError(f"space.step has no value for {name}", key=("space", "step"), hint=hint)
        return tuple(steps[name if name in steps else _OTHERS] for name in compartments)

    def _snapshots(self) -> np.ndarray:
        given, key, span = self._table.snapshots, ("space", "snapshots"), self._system.times[[0, -1]]
        listed = [] if given is None else given if isinstance(given, list) else [given]
        times = np.unique(tidy(np.array([self._quantities.moment(each, key) for each in listed]), *span))
        for time in times[(times < tidy(span[0], *span)) | (times > tidy(span[1], *span))]:
            raise SurtoError(f"the snapshot at {time:g} is outside the time span", key=key)
        return times

    def _check_people(self) -> None:
        system = self._system
        for move in (move for move in system.schedule.triggers if move.source is None and not move.once):
            cause = f"'{move.name}' may bring people into the space without end"
            raise SurtoError(cause, key=("interventions",), hint="Give it once = true, or times.")
        if (people := system.initial.sum() + system.arrivals) > limits.INDIVIDUALS:
            cause = f"the space has {people:,.0f} people; the limit is {limits.INDIVIDUALS:,}"
            raise SurtoError(cause, key=("initial",))


def _terms(system: System, table: str) -> tuple[Term, ...]:
    terms, why = Terms(system), f"a [{table}] runs each person on their own"
    return tuple(term for j in range(len(system.model.transition_texts)) for term in terms.of(j, why))


def with_dwell_times(table: ScenarioTable, system: System, quantities: Quantities) -> System:
    model, found, terms = system.model, dict[int, DwellTime](), Terms(system)
    for name, given in (table.stays or {}).items():
        key = ("stays", name)
        if name not in model.transition_texts:
            hint = suggest(name, model.transition_texts, "transitions")
            raise SurtoError(f"unknown transition '{name}' in [stays]", key=key, hint=hint)
        index = list(model.transition_texts).index(name)
        own, shape = terms.of(index, "has a stay"), quantities.number(given.shape, (*key, "shape"))
        if np.ndim(shape):
            raise Uneven
        if any(term.source is not None for term in own):
            raise SurtoError(
                f"transition '{name}' is by contact, and only a spontaneous one has a stay", key=key
            )
        if not 0.01 <= shape <= 1e6:
            raise SurtoError(f"the shape of '{name}' must be from 0.01 to 10^6, not {shape:g}", key=key)
        stay = found.get(own[0].actor, DwellTime(own[0].actor, shape, ()))
        if stay.shape != shape:
            cause = f"the stay in {model.compartments[stay.compartment]} has two shapes"
            raise SurtoError(cause, key=key, hint="The transitions that end one stay share its shape.")
        if stay.stages != shape and not (table.space or table.network):
            cause = f"the shape of '{name}' counts its stages, 1 to {limits.STAGES}, and cannot be {shape:g}"
            raise SurtoError(cause, key=key, hint="Only a [space] or a [network] takes any shape.")
        found[stay.compartment] = replace(stay, transitions=(*stay.transitions, index))
    return replace(system, dwell_times=tuple(found.values())) if found else system
