"""The probability of going from one set of states to another in a given time, for exact likelihoods.

A *bridge* holds only the states that lie on some path between the two sets, and those are few beside the
whole chain. It does not hold the rates, so one bridge serves every set of parameters that a fit tries.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import dijkstra

from surto.engines.master_equation.budget import TooExpensive, amount
from surto.engines.master_equation.chain import bridge_kernel
from surto.engines.master_equation.chain.state_graph import StateGraph
from surto.engines.master_equation.kernel_calls import run_kernel
from surto.locale import N_
from surto.model.expression import apply
from surto.model.system import System

_MAX_STATE_STEPS = 5e9


@dataclass(frozen=True)
class Bridge:
    """The states on the paths from `starts` to `ends`, which are both indices into `states`."""

    states: np.ndarray
    """[state, compartment]"""
    has_edge: np.ndarray
    """[transition, state]: whether the transition could fire there when the graph was listed."""
    sources: np.ndarray
    """[transition, state]: the state from which the transition enters this one.

    Where there is none, it is one past the last state, which holds no probability. The transitions are padded
    to an even number.
    """
    starts: np.ndarray
    ends: np.ndarray

    def cross(self, system: System, initial: np.ndarray, interval: float) -> tuple[np.ndarray, float]:
        """Advance a distribution over the starts by an interval, at the system's rates, by uniformisation.

        The clock rate is a little above the greatest total rate, so that every state keeps some probability.

        Uniformisation takes steps at the events of a Poisson process with that rate. `initial` has a
        probability for each of `starts`. `TooExpensive` is raised if the steps times the states pass a limit.

        Returns:
            Weights for the ends, and a logarithmic scale. Their probabilities are weights·exp(scale).
        """
        rates, size = self._rates(system), len(self.states)
        totals = rates.sum(axis=0)
        clock_rate = max(1.02 * totals.max(), 1e-300)
        steps = clock_rate * interval
        if steps * size > _MAX_STATE_STEPS:
            task = N_("{sweeps} sweeps of {count} states", sweeps=amount(steps), count=amount(size))
            raise TooExpensive(N_("{task} would take too long", task=task), None)
        padded = np.zeros((len(self.sources), size + 1))
        padded[: len(rates), :size] = rates / clock_rate
        buffers, weights = np.zeros((2, size + 1)), np.zeros(len(self.ends))
        buffers[0, self.starts] = initial
        inflows = np.take_along_axis(padded, self.sources, axis=1)
        args = (buffers, self.sources, inflows, 1 - totals / clock_rate, steps, self.ends, weights)
        return weights, run_kernel(bridge_kernel.propagate, *args, slow=steps * size > 1e8)

    def _rates(self, system: System) -> np.ndarray:
        """Return the system's rates [transition, state], which are 0 where a transition lacks the people.

        A rate that is negative or not finite is an error. So is a rate above 0 where the transition could not
        fire when the states were listed, since the bridge may then lack states that can now be reached.
        """
        columns, population = list(self.states.T), self.states.sum(axis=1)
        values = system.interpret(np.float64(0), columns, population, np.float64, apply)
        rates = np.empty(self.has_edge.shape)
        for j, transition in enumerate(system.model.transitions):
            rates[j] = np.where((self.states >= transition.takes).all(axis=1), values[j], 0.0)
        if (invalid := ~((rates >= 0) & (rates < math.inf))).any():
            raise system.bad_rate(None, self.states[invalid.any(axis=0).argmax()], is_discrete=True)
        if rates[~self.has_edge].any():
            raise TooExpensive(N_("which states can be reached changes with the estimated values"), None)
        return rates


class Bridges:
    """Finds bridges within one state graph."""

    def __init__(self, graph: StateGraph) -> None:
        """Build the graph's sparse adjacency matrix, and its transpose for searching backwards."""
        self._graph = graph
        origins, transitions = np.nonzero(graph.targets >= 0)
        edges = (np.ones(len(origins)), (origins, graph.targets[origins, transitions]))
        self._forward = sparse.csr_matrix(edges, shape=(len(graph), len(graph)))
        self._backward = self._forward.T.tocsr()

    def between(self, starts: np.ndarray, allowed: np.ndarray) -> tuple[Bridge, np.ndarray] | None:
        """Return the bridge from the states with the indices `starts` to the states of the mask `allowed`.

        Also return the graph's indices of the allowed states that can be reached. If none can, return None.

        The bridge keeps the starts, and the states that can be reached from a start and can reach an allowed
        state. `position` renumbers those from 0.
        """
        graph, ahead = self._graph, _reachable_from(self._forward, starts)
        ends = np.flatnonzero(ahead & allowed)
        if not len(ends):
            return None
        inside = ahead & _reachable_from(self._backward, ends)
        inside[starts] = True
        members, position = np.flatnonzero(inside), np.cumsum(inside) - 1
        targets = graph.targets[members].T
        transitions, origins = np.nonzero((targets >= 0) & inside[targets])
        sources = np.full((len(targets) + len(targets) % 2, len(members)), len(members), np.uint32)
        sources[transitions, position[targets[transitions, origins]]] = origins
        return Bridge(graph.states[members], targets >= 0, sources, position[starts], position[ends]), ends


def _reachable_from(adjacency: sparse.csr_matrix, starts: np.ndarray) -> np.ndarray:
    """Return the mask of the states that some path reaches from any of `starts`, those included."""
    return np.asarray(dijkstra(adjacency, indices=starts, unweighted=True, min_only=True)) < math.inf
