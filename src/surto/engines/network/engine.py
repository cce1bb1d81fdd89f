"""The engine for a contact network."""

import numpy as np

from surto.engines.individuals.engine import STEP_BUDGET, IndividualEngine
from surto.engines.individuals.rules import ENDS_DWELL
from surto.engines.individuals.run_arrays import NODE_FIELDS, UNASSIGNED, NetworkState
from surto.engines.network import next_reaction, seeding
from surto.engines.network.event_heap import empty_heap
from surto.engines.stochastic.batch import Batch
from surto.engines.stochastic.engine import EngineOptions, EngineVariables, Tallies
from surto.engines.stochastic.workload import Workload
from surto.errors import SurtoError
from surto.locale import N_
from surto.model.individuals import Network
from surto.model.system import System


class NetworkEngine(IndividualEngine[NetworkState]):
    """Simulates each node exactly. A logged event's code is ((infector + 1)·nodes + node)·kinds + kind."""

    logs_moves = True

    def __init__(self, system: System, options: EngineOptions) -> None:
        """Check that the model can run on a network, and give the scenario's seed nodes their compartments.

        The rate that ends a dwell time must not depend on t, because the kernel's dwell-time clocks run at a
        constant rate between breaks. `_unplaced` counts the nodes of each compartment that each run has still
        to place.
        """
        super().__init__(system, options)
        assert isinstance(system.individuals, Network)
        self._graph, seeds, rules = system.individuals.graph, system.individuals.seeds, self._rules
        for term in filter(self._values.is_timed, np.flatnonzero(rules.sources == ENDS_DWELL).tolist()):
            name = list(system.model.transition_texts)[rules.transitions[term]]
            cause = N_(
                "on a network the rate of '{name}', which ends a dwell time, "
                "may change by steps but not with t",
                name=name,
            )
            raise SurtoError(cause, key=("stays", name))
        # The infected go to the nodes that the scenario names, if any. Each run places the rest at random.
        counts = system.initial.astype(np.int64)
        named = counts * system.model.is_infected * bool(len(seeds))
        self._node_states, self._unplaced = np.full(self._graph.nodes, UNASSIGNED, np.uint8), counts - named
        self._node_states[seeds] = np.repeat(np.arange(len(counts)), named)

    def advance(self, batch: Batch[NetworkState]) -> None:
        """Run the kernel in `next_reaction.py`, with no limit on the population, which cannot grow."""
        batch.run_kernel(next_reaction.advance, batch.log, budget=STEP_BUDGET, max_population=np.inf)

    def nanoseconds(self, work: Workload) -> float:
        """An event walks the edges of its node, and each piece of the schedule draws all the events anew."""
        degree = 2 * self._graph.edges / max(self._graph.nodes, 1)
        return work.total * (60 + 7 * degree) + 10.0 * self._graph.nodes * len(self.plan.breaks)

    def populate(self, batch: Batch[NetworkState]) -> NetworkState:
        """Return the arrays of a new batch, which `NetworkState` describes, with every node in a compartment.

        The compartment axes have one more entry, for the dead. `clocks` has a further column for the time of
        its reading, and `max_rates` has two for the terms that need no contact. `min_divisors` is empty
        unless some event changes a term's divisor, such as N. The nodes that the scenario does not name are
        placed at random in each run.
        """
        system, rules, runs = self.system, self._rules, len(batch.runs)
        nodes, compartments = self._graph.nodes, self.compartment_count
        clocks = np.zeros((runs, compartments + 2))
        clocks[:, -1] = system.start
        web = NetworkState(
            states=np.tile(self._node_states, (runs, 1)),
            ever_infected=np.zeros((runs, nodes), bool),
            dwell_ends=np.zeros((runs, nodes * bool(system.dwell_times))),
            clocks=clocks,
            outward=self._graph.outward,
            inward=self._graph.inward,
            nodes=np.empty((nodes, NODE_FIELDS)),
            heap=empty_heap(nodes),
            max_rates=np.zeros((compartments + 1, compartments + 3)),
            min_divisors=np.zeros(
                len(rules.divisors) * bool((rules.divisors[:, :-1] @ system.change.T).any())
            ),
            sources_change=bool((rules.infects & rules.at_risk).any()),
        )
        seeding.start(batch.runs, web, rules, self._unplaced, int(self._unplaced.argmax()))
        return web

    def kernel_arguments(self, batch: Batch[NetworkState], piece: int) -> tuple[object, ...]:
        """Return the batch's work arrays, and then the base class's arguments."""
        return batch.work, *super().kernel_arguments(batch, piece)

    def move_people(
        self, batch: Batch[NetworkState], rows: np.ndarray, move: int, people: np.ndarray
    ) -> None:
        """Apply the schedule's move of this index to people[k] random nodes of the run in rows[k].

        It is logged too, if a log is kept. The move's kind of event is numbered after the transitions.
        """
        event = (*self._source_and_target(move), self.transition_count + move, len(self.system.change))
        counts = people.reshape(len(rows), -1).astype(np.int64)
        seeding.shift(batch.runs, rows, batch.work, self._rules, event, counts, batch.log)

    def tallies(self, batch: Batch[NetworkState]) -> Tallies:
        """Return the number of runs in which each node was ever infected."""
        web = batch.work
        return {"infected": web.ever_infected.sum(axis=0)} if self.system.model.infected else {}

    def variables(self, tallies: Tallies, runs: int) -> EngineVariables:
        """Return each node's label and degree, and, if tallied, the share of the runs that infected it."""
        labels = self._graph.labels
        nodes = np.arange(self._graph.nodes) if labels is None else np.array(labels, object)
        columns = {"node": nodes, "degree": self._graph.degrees}
        columns |= {"infection_probability": tallies["infected"] / runs} if tallies else {}
        return {name: (("node",), values) for name, values in columns.items()}

    def decode_log(self, codes: np.ndarray) -> dict[str, np.ndarray]:
        """Split the codes, ((infector + 1)·nodes + node)·kinds + kind, into a column for each part.

        The infector is −1 for an event that needed no contact.
        """
        pairs, kinds = np.divmod(codes, len(self.system.change))
        infectors, nodes = np.divmod(pairs, self._graph.nodes)
        columns = {"transition": kinds, "node": nodes, "infector": infectors - 1}
        return {f"event_{name}": values.astype(np.int32) for name, values in columns.items()}
