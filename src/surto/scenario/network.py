"""Reads [network]: who is at the nodes of a contact network. `graphs` builds the graph itself."""

import numpy as np

from surto.errors import SurtoError
from surto.io.edge_list import suggest_node
from surto.io.matrices import plain_label
from surto.locale import N_, Message, join
from surto.model.compartment_model import CompartmentModel
from surto.model.contact_graph import Graph
from surto.model.individual_terms import TermReader
from surto.model.individuals import Network, Term
from surto.model.system import System
from surto.scenario import graphs
from surto.scenario.quantities import Quantities
from surto.scenario.schema import FindFile, NetworkTable

_INFECTED = ("network", "infected")


class NetworkReader:
    """Reads a [network] in two steps: the initial state needs the graph, and the network needs the system.

    The constructor builds the graph and completes `counts`, the initial count by compartment, in place.
    Of the compartments that are not `declared` in [initial], the first infected one takes the nodes of
    `network.infected`, and the model's remainder compartment takes the nodes that are left.
    """

    def __init__(
        self,
        table: NetworkTable,
        model: CompartmentModel,
        counts: dict[str, float],
        declared: set[str],
        quantities: Quantities,
        find_file: FindFile,
    ) -> None:
        """Build the graph, and complete `counts` in place so that they add up to its number of nodes.

        `declared` holds the compartments that [initial] names. If it has no infected one, the first of those
        takes the nodes of `network.infected`. The remainder compartment, usually S, takes the nodes that are
        left, unless it is declared. A generated graph with no `nodes` has one for each person. Totals are
        compared to a relative 1e-9, which forgives rounding error.
        """
        graphs.check_keys(table)
        if table.contact == "any-neighbour":
            cause = N_('a [network] cannot have contact = "any-neighbour", which is a rule for a [space]')
            hint = N_('Use "matched" or "per-pair": on a network, each edge transmits independently.')
            raise SurtoError(cause, key=("network", "contact"), hint=hint)
        self._table, self._notes = table, tuple[Message, ...]()
        if table.infected:
            _count_seeds(len(table.infected), model, counts, declared)
        remainder, people = model.remainder_compartment(), sum(counts.values())
        takes_rest = bool(remainder) and remainder not in declared
        if table.edges is not None:
            self._graph, self._notes = graphs.graph_from_edges(table.edges, table, find_file)
        else:
            if table.nodes is None and takes_rest:
                cause = N_("the graph has no size: give network.nodes, or initial.{name}", name=remainder)
                raise SurtoError(cause, key=("network",))
            key = ("network", "nodes")
            nodes = people if table.nodes is None else quantities.number(table.nodes, key)
            if abs(nodes - round(nodes)) > 1e-9 * abs(nodes):
                raise SurtoError(N_("a graph cannot have {nodes:,.15g} nodes", nodes=nodes), key=key)
            self._graph = graphs.generated_graph(table, round(nodes), quantities.number)
        rest = (size := self._graph.nodes) - people
        if (-rest if takes_rest else abs(rest)) > 1e-9 * people:
            cause = N_("[initial] has {k:,.10g} people, and the network {n:,} nodes", k=people, n=size)
            hints = []
            if remainder and not takes_rest:
                hints.append(N_("Leave {name} out, and it takes the rest.", name=remainder))
            if rest < 0 and not table.graph:
                hints.append(N_("A node with no edges belongs in network.nodes."))
            at_fault = ("initial",) if takes_rest else ("initial", remainder)
            raise SurtoError(cause, key=at_fault, hint=join(" ", hints))
        if takes_rest:
            counts[remainder] = max(rest, 0)

    def network(self, system: System) -> Network:
        """Return the network for a system that is otherwise complete.

        Its seeds are the nodes that `network.infected` names. A move with no source compartment is refused,
        since the number of nodes is fixed.
        """
        for move in (move for move in system.schedule.moves if move.source is None):
            cause = N_("'{name}' brings people in, and a network has no nodes for them", name=move.name)
            raise SurtoError(cause, key=("interventions",), hint=N_('To import cases, move them from = "S".'))
        seeds = _find_nodes(self._table.infected or [], self._graph)
        contact = self._table.contact or "matched"
        return Network(individual_terms(system, "network"), contact, self._graph, seeds, self._notes)


def _count_seeds(seeds: int, model: CompartmentModel, counts: dict[str, float], declared: set[str]) -> None:
    """Count the `seeds` nodes of `network.infected` as infected, in `counts`, which is by compartment.

    If no infected compartment is `declared` in [initial], the first one takes them all. Otherwise the
    declared counts must add up to their number.
    """
    if not model.infected:
        raise SurtoError(N_("the model names no infected compartments"), key=_INFECTED)
    if declared.isdisjoint(model.infected):
        counts[model.infected[0]] = seeds
    if (n := sum(counts[name] for name in model.infected)) != seeds:
        cause = N_("network.infected names {k:,} nodes, and [initial] has {n:,.10g} infected", k=seeds, n=n)
        raise SurtoError(cause, key=_INFECTED, hint=N_("Leave the infected out of [initial]."))


def _find_nodes(wanted: list[str], graph: Graph) -> np.ndarray:
    """Return the indices of the nodes that `network.infected` names, which must be distinct.

    A label is matched exactly, or else by `plain_label`, which ignores such differences as case and leading
    zeros. In a graph with no labels, a node is named by its number, from 0.
    """
    labels, nodes = graph.labels, list[int]()
    index_of = {name: k for k, name in enumerate(labels or ())} if wanted else {}
    if not index_of.keys() >= set(wanted):
        index_of = {plain_label(name): k for name, k in index_of.items()} | index_of
    for name in wanted:
        node = index_of.get(name, index_of.get(plain_label(name)))
        if labels is None and name.isdecimal() and int(name) < graph.nodes:
            node = int(name)
        if node is None:
            numbered = N_("The nodes are numbered 0 to {last}.", last=graph.nodes - 1)
            hint = suggest_node(name, labels) if labels else numbered
            raise SurtoError(N_("the network has no node '{name}'", name=name), key=_INFECTED, hint=hint)
        nodes.append(node)
    if len(set(nodes)) < len(nodes):
        raise SurtoError(N_("network.infected names a node twice"), key=_INFECTED)
    return np.array(nodes, np.int64)


def individual_terms(system: System, table: str) -> tuple[Term, ...]:
    """Split every transition into the terms that act on one person, as a "space" or a "network" needs.

    A term is one summand of a rate: either spontaneous, or a contact with another compartment. `table` is the
    word "space" or "network", for the error if a rate cannot be split so.
    """
    terms, why = TermReader(system), N_("a [{table}] runs each person on their own", table=table)
    return tuple(term for j in range(len(system.model.transition_texts)) for term in terms.of(j, why))
