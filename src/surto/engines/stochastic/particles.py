"""Runs that pause together, to be looked at, copied or placed: the particles of a filter or a forecast."""

from dataclasses import replace

import numpy as np

from surto import limits
from surto.engines.moves import HOLDING, SPENT
from surto.engines.stochastic import run_record
from surto.engines.stochastic.batch import Batch, RunPlan, Watch
from surto.engines.stochastic.simulator import LEAPS_FROM, Simulator
from surto.model.system import System


class ParticleSet(Simulator):
    """The system's output times are the pauses. A large population takes tau's steps, and a small one exact.

    Each particle keeps its own random stream, so the copies of one go separate ways.
    """

    def __init__(self, system: System, seed: int, size: int, watch: Watch) -> None:
        whole_span = replace(system, times=system.times[[0, -1]], step=system.end - system.start)
        algorithm = "tau" if system.initial.sum() >= LEAPS_FROM else "lanes"
        self._stops = system.times
        super().__init__(whole_span, seed, algorithm)
        self._batch = self._gathered(size, watch)

    def _gathered(self, size: int, watch: Watch) -> Batch:
        no_log = (np.empty(0), np.empty(0, np.int16))
        return Batch(self._course, self._starting_records(0, size), self.arrays(size)[0], watch, no_log)

    def _place(self, states: np.ndarray) -> None:
        self.states[:] = states

    def _pauses(self) -> np.ndarray:
        return np.union1d(self.system.breaks, self._stops)

    @property
    def states(self) -> np.ndarray:
        return self._batch.states

    def begin(self, states: np.ndarray) -> None:
        self._place(states)
        self._batch.begin()

    def resume(self, t: float, states: np.ndarray, fired: np.ndarray) -> None:
        """From these states at a pause, whose moves are made. `fired` says which moves have been, ever."""
        course, runs = self._course, self._batch.runs
        runs[:, run_record.TIME] = t
        self._place(states)
        runs[:, course.piece_field] = np.searchsorted(course.breaks, t)
        moves = zip(self.system.schedule.moves, fired, strict=True)
        status = runs[:, course.piece_field + 1 :]
        status[:] = [
            SPENT if move.once and done else HOLDING for move, done in moves if move.when is not None
        ]
        if status.size:
            self._batch.trigger()

    def advance(self, t: float) -> np.ndarray:
        """To a later pause. Gives the events[particle, kind] since the last one."""
        course = self._course
        so_far = replace(course, constants=course.constants[: np.searchsorted(course.breaks, t)])
        self._batch.events[:] = 0
        self._advance(replace(self._batch, course=so_far), limits.GROWN_POPULATION)
        return self._batch.events[:, 1].reshape(len(self._batch.runs), -1)

    def finish(self, size: int) -> tuple[np.ndarray, np.ndarray]:
        """The first so many go to the end: paths[compartment, particle, time], and events from now on."""
        course, runs, states = self._course, self._batch.runs[:size], self.states[:size].copy()
        breaks = np.union1d(self.system.breaks, runs[0, run_record.TIME])
        constants = course.constants[np.searchsorted(course.breaks, breaks[:-1])]
        onward = RunPlan(replace(self.system, times=self._stops), course.program, breaks, constants)
        runs[:, course.piece_field] = np.searchsorted(breaks, runs[0, run_record.TIME])
        runs[:, run_record.SLOT] = np.searchsorted(self._stops, runs[0, run_record.TIME]) + 1
        events = np.zeros((size, len(self._stops), len(self.system.change)), np.int64)
        self.algorithm = self.algorithm.replace("lanes", "direct")  # the lanes need even times
        self._advance(replace(self._batch, course=onward, runs=runs, events=events), limits.GROWN_POPULATION)
        paths = states[:, None] + np.cumsum(events @ self.system.change, axis=1)
        return np.moveaxis(paths, 2, 0), events.astype(float)

    def copy(self, parents: np.ndarray) -> None:
        """Each particle becomes its parent."""
        for part in (slice(run_record.TIME, run_record.STREAM), slice(run_record.STATE, None)):
            self._batch.runs[:, part] = self._batch.runs[parents, part]
