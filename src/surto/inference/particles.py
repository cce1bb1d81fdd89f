"""Stochastic runs that go from one of the data's times to the next, and are measured at each."""

from dataclasses import replace

import numpy as np

from surto.engines.stochastic.particles import ParticleSet
from surto.engines.strata.particles import StratifiedParticleSet
from surto.execution.arguments import Progress, rounded
from surto.inference.observations import Rows
from surto.model.system import System


def on_times(system: System, rows: Rows) -> System:
    """The start stays the system's own, since it may be estimated."""
    return replace(system, times=np.append(system.start, rows.times[1:]))


class Particles:
    """`seen[particle, row]` keeps what the first few of them measured, before the data had their say."""

    def __init__(
        self, system: System, rows: Rows, size: int, seed: int, watch: Progress, kept: int = -1
    ) -> None:
        self._stages, system = system.stages if system.dwell_times else None, system.staged
        self._system, self._rows, self._size = system, rows, size
        self._swarm = (StratifiedParticleSet if system.structure else ParticleSet)(
            replace(system, schedule=rounded(system).schedule), seed, size, watch
        )
        self.random, self.time = np.random.default_rng(seed), -1
        self.seen = np.empty((size if kept < 0 else kept, len(rows)))
        self._counted = np.zeros((size, len(rows.measures)))
        """The events of each measure, since its period began."""

    def step(self) -> tuple[np.ndarray, np.ndarray]:
        """To the next time. Gives the rows that end there, and their true counts [particle, row]."""
        if self.time < 0:
            self._swarm.begin(self._whole(self._system.by_stratum.ravel()))
            events = np.zeros((self._size, len(self._system.change) * self._system.stratum_count))
        else:
            events = self._swarm.advance(self._system.times[self.time + 1])
        return self._measure(*self._summed(self._swarm.states, events, -1))

    def take_over(self, time: int, state: np.ndarray, events: np.ndarray) -> None:
        """From a curve that has come to this state, by so many events of each kind; both by stage."""
        self.time = time
        totals = events.reshape(self._system.stratum_count, -1).sum(axis=0)
        self.place(self._whole(state), totals[len(self._system.model.transition_texts) :] > 0)

    def place(self, states: np.ndarray, fired: np.ndarray) -> None:
        self._swarm.resume(self._system.times[self.time], states, fired)

    def resample(self, weights: np.ndarray) -> None:
        """Systematically: each has within one of its fair number of copies."""
        marks = (self.random.random() + np.arange(self._size)) / self._size
        totals = np.cumsum(weights)
        parents = np.minimum(np.searchsorted(totals, marks * totals[-1], "right"), self._size - 1)
        parents = self.random.permutation(parents) if len(self.seen) else parents  # or the first few are kin
        self._swarm.copy(parents)
        self._counted = self._counted[parents]

    def ahead(self) -> tuple[np.ndarray, np.ndarray]:
        """Those that are kept go on to the end: paths[compartment, particle, time] and events from now on."""
        return self._summed(*self._swarm.finish(len(self.seen)), 0)

    def finish(self) -> np.ndarray:
        rows = self._rows
        if (later := rows.last > self.time).any():
            begun = self._counted[: len(self.seen), rows.measure] * (rows.first < self.time)
            self.seen[:, later] = (rows.read(*self.ahead()) + begun)[:, later]
        return self.seen

    def _summed(self, states: np.ndarray, events: np.ndarray, axis: int) -> tuple[np.ndarray, np.ndarray]:
        stages = self._stages
        return (stages.states(states, axis), stages.events(events)) if stages else (states, events)

    def _measure(self, states: np.ndarray, events: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        self.time += 1
        rows = self._rows
        ending = np.flatnonzero(rows.last == self.time)
        for k, measure in enumerate(rows.measures):
            if measure.of_events:
                self._counted[:, k] += events @ measure.weights
            else:
                self._counted[:, k] = states @ measure.weights
        true = self._counted[:, rows.measure[ending]]
        self.seen[:, ending] = true[: len(self.seen)]
        self._counted[:, rows.measure[rows.first == self.time]] = 0
        return ending, true

    def _whole(self, state: np.ndarray) -> np.ndarray:
        """Rounded at random, with the right means; a whole total stays as it is."""
        totals = np.floor(np.cumsum(state % 1).round(9) + self.random.random((self._size, 1)))
        return np.floor(state) + np.diff(totals, prepend=0)
