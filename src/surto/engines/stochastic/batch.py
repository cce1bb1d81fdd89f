"""Takes a batch of runs through the schedule, in slices of work that are short enough to be interrupted."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from surto import limits
from surto.compiler.cache import called, compiled
from surto.compiler.program import Program
from surto.engines.moves import Mover
from surto.engines.stochastic import run_record
from surto.errors import SurtoError
from surto.model.system import System, unbounded_growth

_CHOOSING = Path(__file__).with_stem("random_moves")
_SLICE = 4_000_000  # steps times transitions between returns to Python: tens of milliseconds

Watch = Callable[[float], None]
"""Called between slices with how many runs' worth of the batch is done. It may raise, to stop the work."""


@dataclass(frozen=True)
class RunPlan:
    """What all the batches share."""

    system: System
    program: Program
    breaks: np.ndarray
    constants: Any
    """[piece, constant]"""

    @property
    def piece_field(self) -> int:
        """After the fields that the engines know: the run's piece, and then each trigger's status."""
        return run_record.STATE + sum(self.system.model.change.shape)

    def call(self, engine: str, function: str, *args: Any) -> Any:
        return compiled(self.program, Path(__file__).parents[1] / f"{engine}.py", function, *args)(*args)


@dataclass(frozen=True)
class Batch:
    course: RunPlan
    runs: np.ndarray
    events: np.ndarray
    watch: Watch
    log: tuple[np.ndarray, np.ndarray]
    """The time and the kind of every event; empty if they are not kept."""

    @property
    def states(self) -> np.ndarray:
        return self.runs[:, run_record.STATE : run_record.STATE + len(self.course.system.initial)]

    def begin(self) -> None:
        self._move(np.arange(len(self.runs)), True)

    def trigger(self) -> None:
        """Look at the conditions, between two breaks."""
        self._move(np.arange(len(self.runs)), False)

    def advance(self, engine: str, most_people: float, *extra: Any, function: str = "advance") -> None:
        """To the end; but a run that grows past `most_people` is left where it is."""
        course, runs = self.course, self.runs
        pieces, times = runs[:, course.piece_field], course.system.times
        runs[:, run_record.STOP] = runs[:, run_record.TIME]
        for piece in range(int(pieces.min()), len(course.constants)):
            rows, stop = np.flatnonzero(pieces == piece), course.breaks[piece + 1]
            args = (runs, *self._given(piece), float(most_people), self._budget(engine))
            while len(rows):  # again after each trigger
                runs[rows, run_record.STOP] = stop
                done = False
                while not done:
                    done = course.call(engine, function, *args, *extra)
                    self._check(piece)
                    self.watch(float(np.sum(runs[:, run_record.TIME] - times[0]) / (times[-1] - times[0])))
                rows = rows[runs[rows, run_record.TIME] >= runs[rows, run_record.STOP]]
                arrived = runs[rows, run_record.TIME] >= stop
                self._move(rows, arrived)
                pieces[rows[arrived]] += 1
                rows = rows[~arrived]

    def _given(self, piece: int) -> tuple[Any, ...]:
        return self.events, self.course.system.times, tuple(self.course.constants[piece].tolist())

    def _budget(self, engine: str) -> int:
        program = self.course.program
        return _SLICE // (
            len(program.steps) // 4 + len(program.rates) * (1 if engine in ("ssa/direct", "ssa/lanes") else 8)
        )

    def _draw(self, rows: np.ndarray, people: np.ndarray, chance: float) -> np.ndarray:
        called(_CHOOSING, "choose", self.runs, rows, people, float(chance))
        return people

    def _chance(
        self, rows: np.ndarray, due: np.ndarray, people: np.ndarray | None = None, each: float = 0.0
    ) -> np.ndarray:
        """A `parts.moves.Chance`, within these rows."""
        if people is None:
            found = np.empty(len(due))
            called(_CHOOSING, "offsets", self.runs, rows[due], found)
            return found
        return self._draw(np.repeat(rows[due], people.shape[1]), people.flatten(), each).reshape(people.shape)

    def _move(self, rows: np.ndarray, at_break: Any) -> None:
        course, system, runs = self.course, self.course.system, self.runs
        if not system.schedule.moves or not len(rows):
            return
        states, t, status = (
            self.states[rows],
            runs[rows, run_record.TIME],
            runs[rows, course.piece_field + 1 :],
        )
        was_infected = states @ system.model.roles.carries > 0
        mover = Mover(system, states, t, partial(self._draw, rows))
        mover.uniforms = partial(self._chance, rows)
        mover.scheduled(at_break)
        mover.triggered(status, course.program, tuple(course.constants[0].tolist()))
        self._settle(rows, states, status, was_infected)
        self._book(rows, t, mover.moved.astype(np.int64))

    def _settle(self, rows: np.ndarray, states: np.ndarray, status: np.ndarray, was_infected: Any) -> None:
        runs, system, t = self.runs, self.course.system, self.runs[rows, run_record.TIME]
        self.states[rows], runs[rows, self.course.piece_field + 1 :] = states, status
        runs[rows[was_infected], run_record.CLEARED] = t[was_infected]
        level = states @ system.model.is_infected
        higher = level > runs[rows, run_record.PEAK]
        runs[rows[higher], run_record.PEAK], runs[rows[higher], run_record.PEAK_TIME] = (
            level[higher],
            t[higher],
        )

    def _book(self, rows: np.ndarray, t: np.ndarray, moved: np.ndarray) -> None:
        first_move = len(self.course.program.rates)
        self.events[rows, np.searchsorted(self.course.system.times, t), first_move:] += moved
        self._log(rows, t, moved, first_move + np.arange(moved.shape[1]))

    def _log(self, rows: np.ndarray, t: np.ndarray, moved: np.ndarray, kinds: np.ndarray) -> None:
        log_time, log_kind = self.log
        for k, move in zip(*np.nonzero(moved), strict=True) if len(log_time) else ():
            place = int(self.runs[rows[k], run_record.LOGGED])
            entries = slice(place, place + moved[k, move])
            log_time[entries], log_kind[entries] = t[k], kinds[move]
            self.runs[rows[k], run_record.LOGGED] = entries.stop

    def _bad_rate(self, row: int, moment: float) -> SurtoError:
        return self.course.system.at(moment).bad_rate(
            self.runs[row, run_record.FAULT], self.states[row], True
        )

    def _check(self, piece: int) -> None:
        runs, system = self.runs, self.course.system
        if (faulty := runs[:, run_record.FAULT] < np.inf).any():
            raise self._bad_rate(int(faulty.argmax()), self.course.breaks[piece])
        if (grown := self.states.sum(axis=1) > limits.GROWN_POPULATION).any():
            raise unbounded_growth(runs[grown.argmax(), run_record.TIME])
        if (
            slow := (runs[:, run_record.STEPS] > limits.STEPS) & (runs[:, run_record.TIME] < system.end)
        ).any():
            reached = runs[slow.argmax(), run_record.TIME]
            raise SurtoError(
                f"a run took {limits.STEPS:,} steps, the limit, to reach t = {reached:.6g}",
                key=("time", "end"),
                hint="Look for a rate that is far too high, or shorten the time span.",
            )
