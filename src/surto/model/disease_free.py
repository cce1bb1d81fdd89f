"""The disease-free state, at which R0 is taken: nobody is infected, and everybody is susceptible.

Each person is returned to the susceptible compartment that they came from. Births, deaths and ageing then
take each population to its equilibrium. docs/reproduction-numbers.md gives the rules.
"""

from dataclasses import replace
from functools import lru_cache

import numpy as np

from surto.model.equilibrium import keeps_its_size, settled
from surto.model.flow_graph import FlowGraph, reachable
from surto.model.roles import Roles
from surto.model.system import System


def disease_free_states(system: System) -> list[np.ndarray]:
    """Return the state [point or part, compartment]; and then its alternatives, if the model leaves a choice.

    In the first, those who may have come from several compartments are shared among them in proportion.
    In each alternative, they all go to one. A state is NaN where its populations never settle.
    """
    rules, given = _rules(system.model.flow_graph, system.model.roles), system.disease_free
    states = np.atleast_2d(system.opening)
    is_given = np.zeros(states.shape[1], bool)
    if given is not None:
        is_given = ~np.isnan(np.atleast_2d(given)[0])
        states = np.where(is_given, 0, states)
    found = []
    for each in rules.returned(states):
        each = each if given is None else np.where(is_given, given, each)
        found.append(rules.at_equilibrium(system, each, is_given))
    return found


class _Rules:
    """What the form of a model says about its disease-free state."""

    def __init__(self, graph: FlowGraph, roles: Roles) -> None:
        self._graph, self._roles = graph, roles
        self._together = np.equal.outer(graph.population, graph.population)
        self._downstream = reachable(graph.moves)
        self._drifts_to = reachable(graph.spontaneous & np.outer(~roles.carries, ~roles.carries))
        self._born, self._produced, self._consumed = np.zeros((3, graph.size), bool)
        for row, births, actor, drive in zip(
            graph.change, graph.births, graph.actors, graph.drives, strict=True
        ):
            self._produced[births] = True
            self._born[births] |= drive.is_spontaneous and (actor is None or bool(graph.uninfected[actor]))
            self._consumed |= (row < 0) & (np.arange(graph.size) != actor)
        self._born &= ~roles.carries

        # These can hold somebody who has never been infected.
        after_infection = roles.carries @ self._downstream
        self._natural = (self._born | (roles.is_susceptible & ~after_infection)) @ self._drifts_to
        self.naive = self._naive()
        """[compartment]: the susceptible compartments that may hold people at R0."""
        self._origins = self._find_origins()
        self._immature = self._find_immature()
        self._members = self._settling_populations()

    def returned(self, states: np.ndarray) -> list[np.ndarray]:
        """Return the states with everybody back in a susceptible compartment, in each way that differs."""
        origins = self._origins
        is_open = (origins.sum(axis=1) > 1) & states.any(axis=0)
        if not is_open.any():
            return [states @ origins]
        # Nobody came from a compartment that is still empty, and fills only from another susceptible one.
        later = (self._downstream & ~np.eye(len(origins), dtype=bool))[self.naive].any(axis=0)
        weights = np.where(later, states, np.maximum(states, 1e-100))[:, None] * origins[is_open]
        weights = np.where(weights.any(axis=2, keepdims=True), weights, origins[is_open])
        choices = [weights]
        for k in np.flatnonzero(origins[is_open].any(axis=0)):
            choices.append(np.where(weights[..., [k]] > 0, np.arange(len(origins)) == k, weights))
        sure = states[:, ~is_open] @ origins[~is_open]
        shares = (each / each.sum(axis=2, keepdims=True) for each in choices)
        return [sure + np.einsum("ra,rab->rb", states[:, is_open], each) for each in shares]

    def at_equilibrium(self, system: System, states: np.ndarray, is_given: np.ndarray) -> np.ndarray:
        """Return the states once births, deaths and ageing have settled, with nobody left immune."""
        members = self._members[~(self._members @ is_given)]
        if not len(members):
            return states
        local, change = replace(system, structure=None), self._graph.change
        change = change * ~(change[:, self._roles.carries] != 0).any(axis=1, keepdims=True)

        def flows(states: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            table = local.rate_table(system.start, states)
            table = np.where(np.isnan(table) | ~change.any(axis=1), 0, table)  # 0/0 in an empty population
            return table @ change, np.abs(table) @ np.abs(change)

        with np.errstate(all="ignore"):
            is_open = keeps_its_size(flows, states, members)
            stays = self.naive | self._immature | ~self._roles.is_host
            if is_open.all() and ((members & stays).sum(axis=1) == 1).all():
                return states
            found = settled(flows, states, members, is_open)
        immune = members.any(axis=0) & ~stays
        for k in np.flatnonzero(immune).tolist():
            weights = np.maximum(found, 1e-100) * self._nearest_naive(k)
            found += found[:, [k]] * weights / weights.sum(axis=1, keepdims=True)
        return found * ~immune

    def _naive(self) -> np.ndarray:
        susceptible = self._roles.is_susceptible
        found = susceptible & self._natural
        # Where all can be reached by infection, as in SIRS, waning immunity leads to the naive ones.
        drains = (self._drifts_to & ~self._drifts_to.T) @ susceptible
        found |= susceptible & ~drains & ~(self._together @ found)
        found[(self._together & susceptible).argmax(axis=1)[susceptible]] = True
        return found @ self._drifts_to & susceptible

    def _find_origins(self) -> np.ndarray:
        """Return [a, b]: whether the members of a may be counted in b at the disease-free state."""
        graph, naive, unit = self._graph, self.naive, np.eye(self._graph.size, dtype=bool)
        direct = reachable(graph.moves & ~naive).T
        found = np.where(self._natural[:, None] & naive[:, None], unit, direct & naive)
        found |= (naive & ~self._natural)[:, None] & self._downstream.T & naive
        for fallback in (self._downstream & naive, self._together & naive, unit & self._lasts()):
            found = np.where(found.any(axis=1, keepdims=True), found, fallback)
        return found.astype(float)

    def _lasts(self) -> np.ndarray:
        """Find what is there with no infection. Free beds are; the recovered and a tally of cases are not."""
        by_infection = self._produced & ~self._born & ~self._consumed
        return ~(self._roles.carries @ self._downstream) & ~by_infection

    def _find_immature(self) -> np.ndarray:
        """Find stages such as larvae, which come before the susceptible and take no part in contacts."""
        graph, roles = self._graph, self._roles
        found = self._natural & ~(self.naive @ self._downstream) & (self._drifts_to @ self.naive)
        for j in np.flatnonzero(roles.infections(graph.change).any(axis=1)):
            found[list(graph.counts[j])] = False
        return found

    def _settling_populations(self) -> np.ndarray:
        """Return [population, compartment]: what moves towards an equilibrium, in each that has one."""
        graph, found = self._graph, []
        has_exit = (graph.change < 0).any(axis=0)
        moving = (self._born | self.naive) @ self._drifts_to & (has_exit | self.naive)
        for first in np.unique(graph.population[moving]):
            own = self._together[first]
            naive = np.flatnonzero(self.naive & own)
            if (self._born & own).any() or (len(naive) > 1 and self._drifts_to[np.ix_(naive, naive)].all()):
                found.append(moving & own)
        return np.array(found, bool).reshape(-1, graph.size)

    def _nearest_naive(self, compartment: int) -> np.ndarray:
        links, near = self._graph.moves | self._graph.moves.T, np.arange(self._graph.size) == compartment
        for _ in range(self._graph.size):
            if (near & self.naive).any():
                return near & self.naive
            near = near | near @ links
        return self._together[compartment] & self.naive


_rules = lru_cache(maxsize=64)(_Rules)
