"""Runs of a system whose stays are Erlang stages, summed back by compartment."""

import numpy as np

from surto.engines.stochastic.batch import Watch
from surto.engines.stochastic.simulator import Log, Outcomes, Simulator
from surto.model.system import System


class StagedSimulator(Simulator):
    """`inner` simulates the stages."""

    def __init__(self, system: System, inner: Simulator) -> None:
        self.system, self.dims, self._inner = system, inner.dims, inner

    def batch_size(self, runs: int) -> int:
        return self._inner.batch_size(runs)

    def run(
        self,
        first: int,
        events: np.ndarray,
        paths: np.ndarray,
        offset: int,
        watch: Watch,
        log: Log | None = None,
    ) -> Outcomes:
        stages, (own_events, own_paths) = self.system.stages, self._inner.arrays(len(events))
        outcomes = self._inner.run(first, own_events, own_paths, 0, watch)
        events[:], paths[:, offset : offset + len(events)] = (
            stages.events(own_events),
            stages.states(own_paths, 0),
        )
        return outcomes
