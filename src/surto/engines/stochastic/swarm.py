"""Runs that pause together, to be looked at, copied or placed: the particles of a filter or a forecast."""

from dataclasses import replace

import numpy as np

from surto import limits
from surto.engines.moves import HOLDING, SPENT, Mover
from surto.engines.stochastic import layout
from surto.engines.stochastic.batch import Batch, Course, Watch
from surto.engines.stochastic.simulator import LEAPS_FROM, Simulator
from surto.model.system import System


class Swarm(Simulator):
    """The system's output times are the pauses. A large population takes tau's steps, and a small one exact.

    Each particle keeps its own random stream, so the copies of one go separate ways.
    """

    def __init__(self, system: System, seed: int, size: int, watch: Watch) -> None:
        whole_span = replace(system, times=system.times[[0, -1]], step=system.end - system.start)
        gear = "tau" if system.initial.sum() >= LEAPS_FROM else "lanes"
        self._stops = system.times
        super().__init__(whole_span, seed, gear)
        self._runs, self._events = self._starting_records(0, size), self.arrays(size)[0]
        no_log = (np.empty(0), np.empty(0, np.int16))
        self._batch = Batch(self._course, self._runs, self._events, watch, no_log)

    def _pauses(self) -> np.ndarray:
        return np.union1d(self.system.breaks, self._stops)

    @property
    def states(self) -> np.ndarray:
        return self._batch.states

    def begin(self, states: np.ndarray) -> None:
        self.states[:] = states
        self._batch.begin()

    def resume(self, t: float, states: np.ndarray, fired: np.ndarray) -> None:
        """From these states at a pause, whose moves are made. `fired` says which moves have been, ever."""
        course, runs = self._course, self._runs
        self.states[:], runs[:, layout.TIME] = states, t
        runs[:, course.piece_field] = np.searchsorted(course.breaks, t)
        moves = zip(self.system.schedule.moves, fired, strict=True)
        status = runs[:, course.piece_field + 1 :]
        status[:] = [
            SPENT if move.once and done else HOLDING for move, done in moves if move.when is not None
        ]
        Mover(self.system, self.states, t).triggered(
            status, course.program, tuple(course.constants[0].tolist())
        )

    def advance(self, t: float) -> np.ndarray:
        """To a later pause. Gives the events[particle, kind] since the last one."""
        course = self._course
        so_far = replace(course, constants=course.constants[: np.searchsorted(course.breaks, t)])
        self._events[:] = 0
        self._advance(replace(self._batch, course=so_far), limits.GROWN_POPULATION)
        return self._events[:, 1]

    def finish(self, size: int) -> np.ndarray:
        """The first so many go to the end with no pause. Gives their events[particle, time, kind]."""
        course, runs = self._course, self._runs[:size]
        breaks = np.union1d(self.system.breaks, runs[0, layout.TIME])
        constants = course.constants[np.searchsorted(course.breaks, breaks[:-1])]
        onward = Course(replace(self.system, times=self._stops), course.program, breaks, constants)
        runs[:, course.piece_field] = np.searchsorted(breaks, runs[0, layout.TIME])
        runs[:, layout.SLOT] = np.searchsorted(self._stops, runs[0, layout.TIME]) + 1
        events = np.zeros((size, len(self._stops), self._events.shape[2]), np.int64)
        self.gear = self.gear.replace("lanes", "direct")  # the lanes need even times
        self._advance(replace(self._batch, course=onward, runs=runs, events=events), limits.GROWN_POPULATION)
        return events

    def copy(self, parents: np.ndarray) -> None:
        """Each particle becomes its parent."""
        for part in (slice(layout.TIME, layout.STREAM), slice(layout.STATE, None)):
            self._runs[:, part] = self._runs[parents, part]
