"""A batch of a structure's runs, on its way through the schedule."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from surto.engines.stochastic import run_record
from surto.engines.stochastic.batch import Batch
from surto.engines.strata.mixing import Mixing
from surto.engines.strata.moves import StratifiedMover, padded_totals
from surto.engines.strata.outcomes import note_patches
from surto.engines.strata.run_arrays import Field
from surto.errors import SurtoError
from surto.model.system import System


@dataclass(frozen=True)
class StratifiedBatch(Batch):
    """Its course has the part's system, and its `states` are totals."""

    whole: System
    field: Field
    first: int
    """Its place in the paths."""
    mixing: Mixing

    @property
    def by_stratum(self) -> np.ndarray:
        """[run, part, compartment]"""
        return self.field.x[..., : len(self.whole.initial)]

    def place(self, states: np.ndarray) -> None:
        self.by_stratum[:], self.states[:] = states, padded_totals(self.whole, states)
        self.runs[:, run_record.SLOT_END] = -np.inf
        note_patches(self.whole, self.field.patches, states, self.runs[:, [run_record.TIME]])

    def write_last(self) -> None:
        field, states, rows = self.field, self.by_stratum, slice(self.first, self.first + len(self.runs))
        if len(field.prevalence):
            field.prevalence[-1] += (states @ self.whole.model.is_infected).sum(axis=0)
            states = states.sum(axis=1, keepdims=True)
        field.paths[:, rows, -1] = np.moveaxis(states, 2, 0)

    def _given(self, piece: int) -> tuple[Any, ...]:
        return self.field, self.first, self.mixing, self.course.constants[piece]

    def _bad_rate(self, row: int, moment: float) -> SurtoError:
        return self.whole.stratum_model.bad_rate(
            self.runs[row, run_record.FAULT], moment, self.by_stratum[row], True
        )

    def _move(self, rows: np.ndarray, at_break: Any) -> None:
        whole, runs, field, course = self.whole, self.runs, self.field, self.course
        assert whole.structure
        runs[rows, run_record.SLOT_END] = -np.inf
        if not len(rows) or not (whole.schedule.moves or len(whole.structure.departures)):
            return
        states, t, status = (
            self.by_stratum[rows],
            runs[rows, run_record.TIME],
            runs[rows, course.piece_field + 1 :],
        )
        was_infected = self.states[rows] @ course.system.model.roles.carries > 0
        mover, patches = StratifiedMover(whole, states, t, partial(self._chance, rows)), field.patches[rows]
        mover.uniforms = partial(self._chance, rows)
        mover.scheduled(at_break)
        if course.program.tests:
            mover.triggered(status, course.program, tuple(course.constants[0][0].tolist()))
        note_patches(whole, patches, states, t[:, None])
        self.by_stratum[rows], field.patches[rows] = states, patches
        if whole.schedule.moves:
            self._settle(rows, padded_totals(whole, states), status, was_infected)
            self._book(rows, t, mover.moved.astype(np.int64))

    def _book(self, rows: np.ndarray, t: np.ndarray, moved: np.ndarray) -> None:
        field, first, kinds = self.field, len(self.whole.model.transition_texts), len(self.whole.change)
        kept = moved.sum(axis=1, keepdims=True) if len(field.prevalence) else moved
        field.events[rows, np.searchsorted(field.times, t), :, first:] += kept
        field.cases[rows] += moved @ self.whole.cases[first:]
        codes = np.add.outer(kinds * np.arange(self.whole.stratum_count), np.arange(first, kinds))
        self._log(rows, t, moved.reshape(len(rows), -1), codes.ravel())
