"""The chance of going from one set of states to another in a given time.

A bridge holds only the states that lie on some path between the two. Those are few beside the whole chain.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import dijkstra

from surto.engines.master_equation.budget import TooExpensive, call, count
from surto.engines.master_equation.chain.state_graph import StateGraph
from surto.model.expression import apply
from surto.model.system import System

_MOST_WORK = 5e9  # states times ticks


@dataclass(frozen=True)
class Bridge:
    states: np.ndarray
    """[state, compartment]"""
    open: np.ndarray
    """[transition, state]: whether the graph has that way out."""
    sources: np.ndarray
    """[transition, state]: the state that it comes from; or one past the last, which holds nothing."""
    starts: np.ndarray
    ends: np.ndarray

    def cross(self, system: System, law: np.ndarray, span: float) -> tuple[np.ndarray, float]:
        """From a law over the starts: the chances of the ends, and the log of a factor that they lack."""
        rates, size = self._rates(system), len(self.states)
        totals = rates.sum(axis=0)
        pace = max(1.02 * totals.max(), 1e-300)  # a little more, so that every state can keep some
        if pace * span * size > _MOST_WORK:
            raise TooExpensive(f"{count(pace * span)} sweeps of {count(size)} states would take too long", "")
        padded = np.zeros((len(self.sources), size + 1))
        padded[: len(rates), :size] = rates / pace
        laws, out = np.zeros((2, size + 1)), np.zeros(len(self.ends))
        laws[0, self.starts] = law
        inflows = np.take_along_axis(padded, self.sources, axis=1)
        args = (laws, self.sources, inflows, 1 - totals / pace, pace * span, self.ends, out)
        return out, call("chain/bridge_kernel", "carry", *args, long=pace * span * size > 1e8)

    def _rates(self, system: System) -> np.ndarray:
        columns = list(self.states.T)
        found = system.interpret(np.float64(0), columns, self.states.sum(axis=1), np.float64, apply)
        takes = np.array([each.takes for each in system.model.transitions])
        rates = np.empty(self.open.shape)
        for j, rate in enumerate(found):
            rates[j] = np.where((self.states >= takes[j]).all(axis=1), rate, 0.0)
        if (bad := ~((rates >= 0) & (rates < math.inf))).any():
            raise system.bad_rate(None, self.states[bad.any(axis=0).argmax()], whole=True)
        if rates[~self.open].any():
            raise TooExpensive("which states can be reached changes with the estimated values", "")
        return rates


class Bridges:
    def __init__(self, graph: StateGraph) -> None:
        self._graph = graph
        origins, kinds = np.nonzero(graph.targets >= 0)
        links = (np.ones(len(origins)), (origins, graph.targets[origins, kinds]))
        self._forward = sparse.csr_matrix(links, shape=(len(graph), len(graph)))
        self._backward = self._forward.T.tocsr()

    def between(self, starts: np.ndarray, allowed: np.ndarray) -> tuple[Bridge, np.ndarray] | None:
        """From some states to those that are `allowed`. Also the ones among these that can be reached."""
        graph, ahead = self._graph, _reached(self._forward, starts)
        ends = np.flatnonzero(ahead & allowed)
        if not len(ends):
            return None
        inside = ahead & _reached(self._backward, ends)
        inside[starts] = True
        members, place = np.flatnonzero(inside), np.cumsum(inside) - 1
        targets = graph.targets[members].T
        kinds, origins = np.nonzero((targets >= 0) & inside[targets])
        sources = np.full((len(targets) + len(targets) % 2, len(members)), len(members), np.uint32)
        sources[kinds, place[targets[kinds, origins]]] = origins
        return Bridge(graph.states[members], targets >= 0, sources, place[starts], place[ends]), ends


def _reached(links: sparse.csr_matrix, starts: np.ndarray) -> np.ndarray:
    return np.isfinite(dijkstra(links, indices=starts, unweighted=True, min_only=True))
