"""Stochastic runs that step from one time of the data to the next, and are measured at each.

This is the only module of the package that uses the stochastic engines.
"""

from dataclasses import replace

import numpy as np

from surto.engines.stochastic.particles import ParticleSet
from surto.execution.arguments import Progress, rounded
from surto.inference.observations import Observations
from surto.model.stages import staged_system, stages_of
from surto.model.system import System


def with_times_of(rows: Observations, system: System) -> System:
    """Return the system with the rows' times as output times. It keeps its start, which may be estimated."""
    return replace(system, times=np.append(system.start, rows.times[1:]))


class Particles:
    """`size` stochastic runs of a system whose output times are those of `rows`.

    `time_index` is their position in `rows.times`, or −1 before the first step. The first `recorded`
    particles, by default all, keep each row's true count as it was before any resampling on that row's data.
    """

    def __init__(
        self, system: System, rows: Observations, size: int, seed: int, progress: Progress, recorded: int = -1
    ) -> None:
        """Set up the engine, with each stage of a dwell time as a compartment and whole people in moves.

        The particles get their initial state at the first `step`. `_record[particle, row]` holds the true
        counts of the first `recorded` particles, or of all if that is negative.
        """
        self._stages, system = stages_of(system) if system.dwell_times else None, staged_system(system)
        self._system, self._rows, self._size = system, rows, size
        engine = ParticleSet
        self._particle_set = engine(replace(system, schedule=rounded(system).schedule), seed, size, progress)
        self.rng, self.time_index = np.random.default_rng(seed), -1
        self._record = np.empty((size if recorded < 0 else recorded, len(rows)))
        self._current = np.zeros((size, len(rows.observables)))
        """Each observable's level, or its events since its period began."""

    def step(self) -> tuple[np.ndarray, np.ndarray]:
        """Go to the next time. Returns the rows that end there, and their true counts [particle, row].

        A row is one count of one observable, and is returned as its index in `rows`. The first step only sets
        the initial state. An observable's running sum of events is reset to 0 wherever one of its periods
        begins.
        """
        if self.time_index < 0:
            self._particle_set.begin(self._round_randomly(self._system.initial_by_stratum.ravel()))
            events = np.zeros((self._size, len(self._system.change) * self._system.stratum_count))
        else:
            events = self._particle_set.advance(self._system.times[self.time_index + 1])
        states, events = self._sum_stages(self._particle_set.states, events, -1)
        self.time_index += 1
        rows = self._rows
        for k, observable in enumerate(rows.observables):
            if observable.counts_events:
                self._current[:, k] += events @ observable.weights
            else:
                self._current[:, k] = states @ observable.weights
        completed = np.flatnonzero(rows.last == self.time_index)
        true = self._current[:, rows.observable[completed]]
        self._record[:, completed] = true[: len(self._record)]
        self._current[:, rows.observable[rows.first == self.time_index]] = 0
        return completed, true

    def snapshot(self, count: int) -> np.ndarray:
        """Return the first particles as rows: the counts by stage, and then the drifts' factors."""
        return np.hstack([self._particle_set.states[:count], self._particle_set.drift_factors[:count]])

    def continue_solution(self, time_index: int, state: np.ndarray, events: np.ndarray) -> None:
        """Start every particle from an ODE solution's state at `rows.times[time_index]`, rounded at random.

        `state` is flattened from [stratum, compartment], and `events`, the totals so far, from [stratum,
        kind]. Both list the stages of any dwell time separately. The kinds after the transitions are the
        moves, whose totals tell which have been made already.
        """
        self.time_index = time_index
        totals = events.reshape(self._system.stratum_count, -1).sum(axis=0)
        self.set_states(self._round_randomly(state), totals[len(self._system.model.transition_texts) :] > 0)

    def set_states(self, states: np.ndarray, fired: np.ndarray) -> None:
        """Put the particles in states[particle, compartment] at the present time.

        `fired[move]` says whether each of the interventions' moves was ever made, so that a move which
        happens only once is not repeated.
        """
        self._particle_set.resume(self._system.times[self.time_index], states, fired)

    def resample(self, weights: np.ndarray) -> None:
        """Resample systematically: each particle's number of copies is within one of its expectation."""
        positions = (self.rng.random() + np.arange(self._size)) / self._size
        totals = np.cumsum(weights)
        parents = np.minimum(np.searchsorted(totals, positions * totals[-1], "right"), self._size - 1)
        if len(self._record):  # Unless they are shuffled, the recorded particles would share their parents.
            parents = self.rng.permutation(parents)
        self._particle_set.copy(parents)
        self._current = self._current[parents]

    def run_to_end(self) -> tuple[np.ndarray, np.ndarray]:
        """Finish the recorded runs. Returns paths[compartment, particle, time], and the events from now."""
        return self._sum_stages(*self._particle_set.finish(len(self._record)), 0)

    def finish_counts(self) -> np.ndarray:
        """Finish the recorded runs, and return their true counts [particle, row] for all the rows.

        A row is one count of one observable. The rows that have ended keep their recorded counts. A row whose
        period is under way adds the events `so_far` to those still to come.
        """
        rows = self._rows
        if (is_later := rows.last > self.time_index).any():
            so_far = self._current[: len(self._record), rows.observable] * (rows.first < self.time_index)
            self._record[:, is_later] = (rows.true_counts(*self.run_to_end()) + so_far)[:, is_later]
        return self._record

    def _sum_stages(self, states: np.ndarray, events: np.ndarray, axis: int) -> tuple[np.ndarray, np.ndarray]:
        """Merge the stages of dwell times into the model's compartments, along `axis`, and its events."""
        stages = self._stages
        return (stages.states(states, axis), stages.events(events)) if stages else (states, events)

    def _round_randomly(self, state: np.ndarray) -> np.ndarray:
        """Round the state for each particle. This keeps every mean, and the total if that is whole.

        Returns states[particle, compartment]. It is systematic rounding: the running sum of the fractional
        parts is shifted by one uniform number for each particle, and a compartment is rounded up where that
        sum passes a whole number. Rounding the sum to 9 decimals removes floating-point error.
        """
        totals = np.floor(np.cumsum(state % 1).round(9) + self.rng.random((self._size, 1)))
        return np.asarray(np.floor(state) + np.diff(totals, prepend=0))
