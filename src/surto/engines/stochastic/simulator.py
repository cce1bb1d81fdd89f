"""The driver, which allocates a batch of runs, has an engine simulate it, and collects the outcomes."""

from dataclasses import dataclass
from typing import Generic

import numpy as np

from surto.engines.stochastic import run_record
from surto.engines.stochastic.batch import Batch, RunProgress, Work
from surto.engines.stochastic.drift import factor_paths
from surto.engines.stochastic.engine import Counts, Engine
from surto.model.stages import stages_of
from surto.model.system import System

Log = tuple[np.ndarray, np.ndarray, np.ndarray]
"""Room for every event: the index of each run's first entry, and then the entries' times and codes."""


@dataclass(frozen=True, kw_only=True)
class Outcomes(Counts):
    """The engine's counts, with the outcomes [run] that every engine keeps in the runs' records."""

    duration: np.ndarray
    peak: np.ndarray
    peak_time: np.ndarray
    censored: np.ndarray
    """Whether infection is still present at the end, or is still to be imported."""


class Simulator(Generic[Work]):
    """Simulates runs of a system with an engine.

    The engine may be set up for `system.staged`, in which dwell times are Erlang stages. The paths and events
    of the stages are then summed back by compartment.
    """

    def __init__(self, system: System, engine: Engine[Work]) -> None:
        self.system, self.engine = system, engine

    def arrays(self, runs: int) -> tuple[np.ndarray, np.ndarray]:
        """Return zeroed events[run, time, *dims, kind], and empty paths[compartment, run, time, *dims].

        `dims` are the patch and group axes, if the engine keeps its outputs by stratum. The kinds of event
        are the transitions and then the schedule's moves.
        """
        structure, (kinds, compartments) = self.system.structure, self.system.change.shape
        shape = (runs, len(self.system.times), *(structure.shape if structure and self.engine.dims else ()))
        return np.zeros((*shape, kinds), np.int64), np.empty((compartments, *shape), np.int64)

    def outputs(self, runs: range, paths: np.ndarray) -> dict[str, np.ndarray]:
        """Return the scenario's `outputs` [run, time] for these runs' paths, each with its own drift."""
        system = self.system
        if system.outputs:
            system = system.drifted(factor_paths(system, self.engine.options.seed, np.array(runs)))
        return system.series(paths)

    def new_batch(
        self,
        first: int,
        events: np.ndarray,
        paths: np.ndarray,
        offset: int,
        progress: RunProgress,
        log: Log | None = None,
    ) -> Batch[Work]:
        """Return a batch in the initial state, before any moves. The arguments are those of `run`."""
        engine = self.engine
        runs = engine.plan.starting_records(engine.options.seed, first, len(events))
        runs[:, run_record.LOGGED], times, codes = log or (0, np.empty(0), np.empty(0, engine.log_type))
        return Batch(
            engine,
            engine.plan,
            first,
            runs,
            events,
            paths,
            offset,
            (times, codes),
            progress,
            engine.options.seed,
        )

    def run(
        self,
        first: int,
        events: np.ndarray,
        paths: np.ndarray,
        offset: int,
        progress: RunProgress,
        log: Log | None = None,
    ) -> Outcomes:
        """Simulate len(events) runs, from run `first` on, into the zeroed events and paths[:, offset:].

        `first` is a number in the whole ensemble, which picks the random streams. The two arrays are shaped
        as `arrays` makes them, and `offset` is on the run axis of `paths`. `progress` is called with the
        number of runs done, and `log`, if given, receives every event.

        If the engine simulates dwell times as Erlang stages, the runs fill arrays of their own, which are
        summed back by compartment, and nothing is logged. The duration of a run whose infection is not over
        at the end (a censored run) is the whole time span.
        """
        if self.engine.system is not self.system:
            staged, stages = Simulator(self.engine.system, self.engine), stages_of(self.system)
            stage_events, stage_paths = staged.arrays(len(events))
            outcomes = staged.run(first, stage_events, stage_paths, 0, progress)
            events[:] = stages.events(stage_events)
            paths[:, offset : offset + len(events)] = stages.states(stage_paths, 0)
            return outcomes

        batch = self.new_batch(first, events, paths, offset, progress, log)
        batch.apply_moves(at_break=True)
        self.engine.advance(batch)
        counts, system, runs = self.engine.collect(batch), self.system, batch.runs
        carriers = batch.states @ batch.plan.system.model.roles.carries
        censored = (carriers > 0) | system.imports_after(system.end)
        return Outcomes(
            **vars(counts),
            duration=np.where(censored, system.end, runs[:, run_record.CLEARED]) - system.start,
            peak=runs[:, run_record.PEAK].astype(np.int64),
            peak_time=runs[:, run_record.PEAK_TIME].copy(),
            censored=censored,
        )
