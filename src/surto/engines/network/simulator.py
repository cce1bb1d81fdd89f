"""Runs on a network."""

from pathlib import Path
from typing import Any

import numpy as np

from surto.compiler.cache import called
from surto.engines.individuals.batch import IndividualBatch
from surto.engines.individuals.rules import ENDS_STAY
from surto.engines.individuals.run_arrays import FREE, NODE_FIELDS, Web
from surto.engines.individuals.simulator import IndividualSimulator
from surto.engines.network.event_heap import empty_heap
from surto.errors import SurtoError
from surto.model.individuals import Network
from surto.model.system import System

_SEEDING = Path(__file__).with_stem("seeding")


class NetworkSimulator(IndividualSimulator):
    """The kind in a log of events is ((infector + 1)·nodes + node)·kinds + kind."""

    def __init__(self, system: System, seed: int, by_stratum: bool = True) -> None:
        super().__init__(system, seed, by_stratum)
        assert isinstance(system.individuals, Network)
        self._graph, seeds, rules = system.individuals.graph, system.individuals.seeds, self._rules
        for term in (
            k for k in np.flatnonzero(rules.sources == ENDS_STAY).tolist() if self._values.is_timed(k)
        ):
            name = list(system.model.transition_texts)[rules.kinds[term]]
            cause = (
                f"on a network the rate of '{name}', which ends a stay, may change by steps but not with t"
            )
            raise SurtoError(cause, key=("stays", name))
        counts = system.initial.astype(np.int64)
        seated = counts * system.model.is_infected * bool(len(seeds))
        self._states, self._counts = np.full(self._graph.nodes, FREE, np.uint8), counts - seated
        self._states[seeds] = np.repeat(np.arange(len(counts)), seated)

    def _go(
        self, first: int, runs: np.ndarray, log: tuple[np.ndarray, np.ndarray], batch_of: Any
    ) -> tuple[IndividualBatch, dict[str, np.ndarray]]:
        system, rules, nodes, compartments = self.system, self._rules, self._graph.nodes, self._compartments
        clocks = np.zeros((len(runs), compartments + 2))
        clocks[:, -1] = system.start
        web = Web(
            states=np.tile(self._states, (len(runs), 1)),
            ever=np.zeros((len(runs), nodes), bool),
            due=np.zeros((len(runs), nodes * bool(system.dwell_times))),
            clocks=clocks,
            outward=self._graph.outward,
            inward=self._graph.inward,
            nodes=np.empty((nodes, NODE_FIELDS)),
            heap=empty_heap(nodes),
            ceilings=np.zeros((compartments + 1, compartments + 3)),
            floors=np.zeros(len(rules.heads) * bool((rules.heads[:, :-1] @ system.change.T).any())),
            is_fickle=bool((rules.infects & rules.at_risk).any()),
        )
        called(_SEEDING, "start", runs, web, rules, self._counts, int(self._counts.argmax()))

        def shift(rows: np.ndarray, index: int, people: np.ndarray) -> None:
            move = (*self._sides(index), self._transitions + index, len(system.change))
            called(_SEEDING, "shift", runs, rows, web, rules, move, people, log)

        batch = batch_of((web, rules), shift)
        batch.advance("network/next_reaction", np.inf, log)
        return batch, {"infected": web.ever.sum(axis=0)} if system.model.infected else {}

    def described(self, tallies: dict[str, np.ndarray], runs: int) -> dict[str, Any]:
        labels = self._graph.labels
        found = {"node": np.arange(self._graph.nodes) if labels is None else np.array(labels, object)}
        found |= {"degree": self._graph.degrees}
        found |= {"infection_probability": tallies["infected"] / runs} if tallies else {}
        return {name: (("node",), values) for name, values in found.items()}

    def unpacked(self, codes: np.ndarray) -> dict[str, np.ndarray]:
        rest, kinds = np.divmod(codes, len(self.system.change))
        infectors, nodes = np.divmod(rest, self._graph.nodes)
        found = {"transition": kinds, "node": nodes, "infector": infectors - 1}
        return {f"event_{name}": values.astype(np.int32) for name, values in found.items()}
