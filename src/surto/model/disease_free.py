"""The disease-free state, at which R0 is taken: nobody is infected, and everybody is susceptible.

Each person is returned to the susceptible compartment that they came from. Births, deaths and ageing then
take each population to its equilibrium. docs/reproduction-numbers.md gives the rules.
"""

from dataclasses import replace
from functools import lru_cache

import numpy as np

from surto.model.equilibrium import equilibrium, has_free_size
from surto.model.flow_graph import FlowGraph, reachable
from surto.model.roles import Roles
from surto.model.system import System


def disease_free_states(system: System) -> list[np.ndarray]:
    """Return the disease-free state, and then its alternatives if the model leaves a choice.

    Each is [point or stratum, compartment]. In the first, people who may have come from several compartments
    are shared among those in proportion. In each alternative they all go to one. A state is NaN where its
    populations never settle. Populations that the model's `disease_free` table names keep the declared
    counts.
    """
    rules, declared = _rules(system.model.flow_graph, system.model.roles), system.disease_free
    states = np.atleast_2d(system.initial_after_moves)
    is_declared = np.zeros(states.shape[1], bool)
    if declared is not None:
        is_declared = ~np.isnan(np.atleast_2d(declared)[0])
        states = np.where(is_declared, 0, states)
    candidates = []
    for state in rules.returned(states):
        state = state if declared is None else np.where(is_declared, declared, state)
        candidates.append(rules.at_equilibrium(system, state, is_declared))
    return candidates


class _Rules:
    """What the form of a model says about its disease-free state, whatever its parameters are.

    A *naive* compartment is a susceptible one that may hold people at the disease-free state. Not every
    susceptible compartment is naive: R is not, in a model with reinfection.
    """

    def __init__(self, graph: FlowGraph, roles: Roles) -> None:
        """Work out the masks that the rules need, from the model's flow graph and its compartments' roles.

        `_downstream[a, b]` says whether any moves lead from a to b. Three masks are by compartment.
        `_produced` marks those in which a transition makes something new. `_born` marks those among them,
        outside the infected subsystem, for which that needs no infection. `_consumed` marks those that a
        transition uses up besides the individual to whom it happens, as an admission uses up a free bed.
        """
        self._graph, self._roles = graph, roles
        self._same_population = np.equal.outer(graph.population, graph.population)
        self._downstream = reachable(graph.moves)
        self._drifts_to = reachable(graph.spontaneous & np.outer(~roles.carries, ~roles.carries))
        """[a, b]: whether spontaneous moves outside the infected subsystem lead from a to b."""
        self._born, self._produced, self._consumed = np.zeros((3, graph.size), bool)
        flows = zip(graph.change, graph.births, graph.actors, graph.drives, strict=True)
        for row, births, actor, drive in flows:
            self._produced[births] = True
            self._born[births] |= drive.is_spontaneous and (actor is None or bool(graph.uninfected[actor]))
            self._consumed |= (row < 0) & (np.arange(graph.size) != actor)
        self._born &= ~roles.carries

        after_infection = roles.carries @ self._downstream
        self._before_infection = (self._born | (roles.is_susceptible & ~after_infection)) @ self._drifts_to
        """[compartment]: whether it can hold somebody who has never been infected."""
        self.naive = self._find_naive()
        """[compartment]: whether it is naive."""
        self._origins = self._find_origins()
        self._immature = self._find_immature()
        self._settling = self._settling_populations()

    def returned(self, states: np.ndarray) -> list[np.ndarray]:
        """Return states[row, compartment] with everybody back in a naive compartment, in each possible way.

        A row is a point or a stratum. A naive compartment is a susceptible one that may hold people at the
        disease-free state, and a compartment is ambiguous if its people may have come from several of those.
        The first way shares such people in proportion to the naive compartments' counts. Each further way
        sends all that it can to one naive compartment.

        The floor of 1e-100 keeps an empty compartment a possible origin. Where no origin has any weight, all
        count equally.
        """
        origins = self._origins
        is_ambiguous = (origins.sum(axis=1) > 1) & states.any(axis=0)
        if not is_ambiguous.any():
            return [states @ origins]
        # Nobody came from a compartment that is still empty, and fills only from another susceptible one.
        later = (self._downstream & ~np.eye(len(origins), dtype=bool))[self.naive].any(axis=0)
        weights = np.where(later, states, np.maximum(states, 1e-100))[:, None] * origins[is_ambiguous]
        weights = np.where(weights.any(axis=2, keepdims=True), weights, origins[is_ambiguous])
        choices = [weights]
        for k in np.flatnonzero(origins[is_ambiguous].any(axis=0)):
            choices.append(np.where(weights[..., [k]] > 0, np.arange(len(origins)) == k, weights))
        certain = states[:, ~is_ambiguous] @ origins[~is_ambiguous]
        shares = (choice / choice.sum(axis=2, keepdims=True) for choice in choices)
        return [certain + np.einsum("ra,rab->rb", states[:, is_ambiguous], choice) for choice in shares]

    def at_equilibrium(self, system: System, states: np.ndarray, is_declared: np.ndarray) -> np.ndarray:
        """Return states[row, compartment] once births, deaths and ageing have settled, with nobody immune.

        Only transitions that leave the infected subsystem alone act, at their rates of the start. Whoever
        ends up immune is then counted in the nearest naive compartments, which are the susceptible ones of
        the disease-free state. They are shared in proportion to the counts there, or equally if all are
        empty. A population with a compartment in is_declared[compartment] has counts that the user gave, and
        is left as it is.

        The search is skipped if nothing could change: if no population's size is fixed by its flows, and each
        has only one compartment in which its people can remain.
        """
        members = self._settling[~(self._settling @ is_declared)]
        if not len(members):
            return states
        unstratified, change = replace(system, structure=None), self._graph.change
        change = change * ~(change[:, self._roles.carries] != 0).any(axis=1, keepdims=True)

        def flows(states: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            table = unstratified.rate_table(system.start, states)
            table = np.where(np.isnan(table) | ~change.any(axis=1), 0, table)  # 0/0 in an empty population
            return table @ change, np.abs(table) @ np.abs(change)

        with np.errstate(all="ignore"):
            size_is_free = has_free_size(flows, states, members)
            remains = self.naive | self._immature | ~self._roles.is_host
            if size_is_free.all() and ((members & remains).sum(axis=1) == 1).all():
                return states
            settled_states = equilibrium(flows, states, members, size_is_free)
        immune = members.any(axis=0) & ~remains
        for k in np.flatnonzero(immune).tolist():
            weights = np.maximum(settled_states, 1e-100) * self._nearest_naive(k)
            settled_states += settled_states[:, [k]] * weights / weights.sum(axis=1, keepdims=True)
        return np.asarray(settled_states * ~immune)

    def _find_naive(self) -> np.ndarray:
        """Return [compartment]: whether it is naive: susceptible, and able to hold people when R0 is taken.

        These are the susceptible compartments that can hold somebody who was never infected. A population
        with none takes those that do not drain for good into another susceptible compartment. The first
        susceptible compartment of each population is always naive, and so is any to which a naive one leads
        by spontaneous moves outside the infected subsystem.
        """
        susceptible = self._roles.is_susceptible
        naive = susceptible & self._before_infection
        # Where all can be reached by infection, as in SIRS, waning immunity leads to the naive ones.
        drains = (self._drifts_to & ~self._drifts_to.T) @ susceptible
        naive |= susceptible & ~drains & ~(self._same_population @ naive)
        naive[(self._same_population & susceptible).argmax(axis=1)[susceptible]] = True
        return np.asarray(naive @ self._drifts_to & susceptible)

    def _find_origins(self) -> np.ndarray:
        """Return [a, b]: 1 if the members of a may be counted in b at the disease-free state, and else 0.

        People go back to the naive (fully susceptible) compartments that lead to theirs without passing
        through another. Those who are in a naive compartment stay there, but if only infection leads to it,
        they may also go to any naive one that leads to it. Where that gives no origin, people go to a naive
        compartment that they lead to, or else to any in their population, or else they remain if their
        compartment needs no infection. A row of zeros empties the compartment.
        """
        graph, naive, unit = self._graph, self.naive, np.eye(self._graph.size, dtype=bool)
        direct = reachable(graph.moves & ~naive).T
        origins = np.where(self._before_infection[:, None] & naive[:, None], unit, direct & naive)
        origins |= (naive & ~self._before_infection)[:, None] & self._downstream.T & naive
        remains = unit & self._exists_without_infection()
        for fallback in (self._downstream & naive, self._same_population & naive, remains):
            origins = np.where(origins.any(axis=1, keepdims=True), origins, fallback)
        return origins.astype(float)

    def _exists_without_infection(self) -> np.ndarray:
        """Return [compartment]: whether it can hold anything when there is no infection.

        Free beds can. The recovered cannot, since moves lead to them from the infected subsystem. Nor can a
        tally of cases, which is added to only through infection and is never used up.
        """
        by_infection = self._produced & ~self._born & ~self._consumed
        return np.asarray(~(self._roles.carries @ self._downstream) & ~by_infection)

    def _find_immature(self) -> np.ndarray:
        """Return [compartment]: whether, like larvae, it precedes the susceptible and is in no contact.

        Its members have never been infected, and go on by themselves to a naive (fully susceptible)
        compartment, from which none come back. No rate of infection counts them, even through N.
        """
        graph, roles = self._graph, self._roles
        immature = self._before_infection & ~(self.naive @ self._downstream) & (self._drifts_to @ self.naive)
        for j in np.flatnonzero(roles.infections(graph.change).any(axis=1)):
            immature[list(graph.counts[j])] = False
        return np.asarray(immature)

    def _settling_populations(self) -> np.ndarray:
        """Return [population, compartment]: the compartments that move towards an equilibrium.

        A population has a row if it has births, or if it has several naive (fully susceptible) compartments
        that all lead to one another by spontaneous moves. The row marks the compartments that the newborn and
        the naive reach without infection, except for dead ends that are not naive, such as a tally of deaths,
        which would never settle.
        """
        graph, populations = self._graph, []
        has_exit = (graph.change < 0).any(axis=0)
        moving = (self._born | self.naive) @ self._drifts_to & (has_exit | self.naive)
        for first in np.unique(graph.population[moving]):
            members = self._same_population[first]
            naive = np.flatnonzero(self.naive & members)
            exchanges = len(naive) > 1 and self._drifts_to[np.ix_(naive, naive)].all()
            if exchanges or (self._born & members).any():
                populations.append(moving & members)
        return np.array(populations, bool).reshape(-1, graph.size)

    def _nearest_naive(self, compartment: int) -> np.ndarray:
        """Return a mask of the naive (fully susceptible) compartments nearest to `compartment`.

        Distance is the number of moves, in either direction. If no move leads to any, the mask holds all
        those of the compartment's population.
        """
        links, near = self._graph.moves | self._graph.moves.T, np.arange(self._graph.size) == compartment
        for _ in range(self._graph.size):
            if (near & self.naive).any():
                return np.asarray(near & self.naive)
            near = near | near @ links
        return np.asarray(self._same_population[compartment] & self.naive)


_rules = lru_cache(maxsize=64)(_Rules)
