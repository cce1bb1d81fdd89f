"""A swarm of a structure's runs. Its states and events have every part's side by side."""

from dataclasses import replace

import numpy as np

from surto.engines.stochastic import run_record
from surto.engines.stochastic.batch import Watch
from surto.engines.stochastic.particles import ParticleSet
from surto.engines.strata.batch import StratifiedBatch
from surto.engines.strata.simulator import StratifiedSimulator


class StratifiedParticleSet(ParticleSet, StratifiedSimulator):
    _batch: StratifiedBatch

    def _gathered(self, size: int, watch: Watch) -> StratifiedBatch:
        return self._batch_of(0, *self.arrays(size), 0, watch)

    @property
    def states(self) -> np.ndarray:
        return self._batch.by_stratum.reshape(len(self._batch.runs), -1)

    def _place(self, states: np.ndarray) -> None:
        self._batch.place(states.reshape(self._batch.by_stratum.shape))

    def finish(self, size: int) -> tuple[np.ndarray, np.ndarray]:
        batch = self._batch
        batch = self._batch = replace(batch, runs=batch.runs[:size], events=batch.events[:size])
        self._batch = replace(batch, field=batch.field._replace(x=batch.field.x[:size]))
        paths = np.repeat(self.states[:, None], len(self._stops), axis=1)
        events = np.zeros((size, len(self._stops), batch.events[0, 0].size))
        for k in np.flatnonzero(self._stops > batch.runs[0, run_record.TIME]):
            events[:, k] = self.advance(self._stops[k])
            paths[:, k] = self.states
        return np.moveaxis(paths, 2, 0), events

    def copy(self, parents: np.ndarray) -> None:
        super().copy(parents)
        self._place(self.states[parents])
