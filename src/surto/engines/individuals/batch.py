"""A batch of runs of individuals, on its way through the schedule."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from surto.engines.individuals.rules import HORIZON, Values
from surto.engines.moves import Mover
from surto.engines.stochastic import run_record
from surto.engines.stochastic.batch import Batch
from surto.engines.strata.moves import StratifiedMover
from surto.errors import SurtoError

_SLICE = 5_000_000  # people or edges looked at, between returns to Python


@dataclass(frozen=True)
class IndividualBatch(Batch):
    """Its events are [run, time, group, kind]. A piece's constants are its values and the program's."""

    values: Values
    world: tuple[Any, ...]
    """The engine's first arguments."""
    shift: Callable[[np.ndarray, int, np.ndarray], None]
    """Makes a move, by its index, of people[row, group] in some rows."""

    def _given(self, piece: int) -> tuple[Any, ...]:
        values, constants = self.course.constants[piece]
        return *self.world, self.events, self.course.system.times, values.copy(), constants

    def _budget(self, engine: str) -> int:
        return _SLICE

    def _bad_rate(self, row: int, moment: float) -> SurtoError:
        return self.values.fault(self.runs[row, run_record.FAULT], moment)

    def _move(self, rows: np.ndarray, at_break: Any) -> None:
        course, system, runs = self.course, self.course.system, self.runs
        runs[rows, HORIZON] = -np.inf
        if not system.schedule.moves or not len(rows):
            return
        t, status = runs[rows, run_record.TIME], runs[rows, course.piece_field + 1 :]
        was_infected = self.states[rows] @ system.model.roles.carries > 0
        if system.structure:
            states = system.by_stratum + self.events[rows].sum(axis=1) @ system.change
            mover: Mover = StratifiedMover(system, states, t, partial(self._chance, rows))
        else:
            states = self.states[rows][:, None]
            mover = Mover(system, states[:, 0], t, partial(self._draw, rows))
        mover.on_move = lambda index, people: self.shift(
            rows, index, people.reshape(len(rows), -1).astype(np.int64)
        )
        mover.scheduled(at_break)
        mover.triggered(status, course.program, tuple(course.constants[0][1][0].tolist()))
        self._settle(rows, states.sum(axis=1), status, was_infected)
        moved = mover.moved.reshape(len(rows), system.stratum_count, -1).astype(np.int64)
        self.events[rows, np.searchsorted(system.times, t), :, len(system.model.transition_texts) :] += moved
