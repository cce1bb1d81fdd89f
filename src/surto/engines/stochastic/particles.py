"""Runs that pause together, to be measured, copied or set: the particles of a filter or a forecast."""

from dataclasses import replace
from typing import Any

import numpy as np

from surto.engines.moves import HOLDING, SPENT
from surto.engines.registry import choose_engine
from surto.engines.ssa.engine import LEAPS_FROM, DirectEngine, LanesEngine
from surto.engines.stochastic import run_record
from surto.engines.stochastic.batch import RunPlan, RunProgress
from surto.engines.stochastic.engine import Engine, EngineOptions
from surto.engines.stochastic.simulator import Simulator
from surto.model.system import System


class ParticleSet:
    """`size` runs that pause at the system's output times. The system may have strata, but no dwell times.

    A large population is simulated by tau-leaping, and a small one exactly. Each particle keeps its own
    random stream, so the copies of a particle go separate ways. States and events have the strata side by
    side: their last axis is stratum·compartment, or stratum·kind.
    """

    def __init__(self, system: System, seed: int, size: int, progress: RunProgress) -> None:
        self._pauses, options = system.times, EngineOptions(seed, pauses=system.times)
        # With a single output step, the engine adds up all the events since they were last cleared.
        self._system = system = replace(system, times=system.times[[0, -1]], step=system.end - system.start)
        is_large = system.initial.sum() >= LEAPS_FROM
        if is_large or system.structure:
            engine: Engine[Any] = choose_engine("tau" if is_large else "ssa", system).build(system, options)
        else:
            engine = LanesEngine(system, options)
        simulator, self._engine, self._advance = Simulator(system, engine), engine, engine.advance
        self._batch = simulator.new_batch(0, *simulator.arrays(size), 0, progress)

    @property
    def states(self) -> np.ndarray:
        """The present counts [particle, stratum·compartment], with the strata side by side."""
        return self._engine.states(self._batch, slice(None)).reshape(len(self._batch.runs), -1)

    @property
    def drift_factors(self) -> np.ndarray:
        """The present factors [particle, drift] of the parameters that drift."""
        return self._batch.drift_factors.copy()

    def begin(self, states: np.ndarray) -> None:
        """Start from states[particle, compartment], and make the moves that are due at the start."""
        self._set_states(states)
        self._batch.apply_moves(at_break=True)

    def resume(self, t: float, states: np.ndarray, fired: np.ndarray) -> None:
        """Start from states[particle, compartment] at the pause t, whose scheduled moves are already made.

        fired[move] says whether each move has ever been made, so that one with `once` is not made again.

        Every other trigger is marked as HOLDING and then tested. One whose condition is already true
        therefore does not fire, and one whose condition is false becomes ready to.
        """
        plan, runs = self._batch.plan, self._batch.runs
        runs[:, run_record.TIME] = t
        self._set_states(states)
        runs[:, plan.piece_field] = np.searchsorted(plan.breaks, t)
        moves = zip(self._system.schedule.moves, fired, strict=True)
        status = [SPENT if move.once and done else HOLDING for move, done in moves if move.when is not None]
        if status:
            runs[:, plan.piece_field + 1 :] = status
            self._batch.apply_moves(at_break=False)

    def advance(self, t: float) -> np.ndarray:
        """Go on to the later pause t, and return the events [particle, kind] since the last one.

        All the events fall in output step 1, since the engine is given only the start and the end as output
        times.
        """
        batch = self._batch
        batch.events[:] = 0
        batch.piece_count = int(np.searchsorted(batch.plan.breaks, t))
        self._advance(batch)
        return batch.events[:, 1].reshape(len(batch.runs), -1)

    def copy(self, parents: np.ndarray) -> None:
        """Give particle k the state of particle parents[k], but leave it its own row and random streams."""
        for fields in (slice(run_record.TIME, run_record.STREAM), slice(run_record.STATE, None)):
            self._batch.runs[:, fields] = self._batch.runs[parents, fields]
        if self._system.structure:  # The strata's counts are not in the records.
            self._set_states(self.states[parents])

    def finish(self, size: int) -> tuple[np.ndarray, np.ndarray]:
        """Take the first `size` particles to the end.

        Returns paths[compartment, particle, time] and events[particle, time, kind] at all the pauses. Up to
        the present time, the paths hold the present state and there are no events.
        """
        finish = self._finish_pause_by_pause if self._system.structure else self._finish_without_pausing
        paths, events = finish(size, self._batch.runs[0, run_record.TIME])
        return np.moveaxis(paths, 2, 0), events

    def _finish_pause_by_pause(self, size: int, now: float) -> tuple[np.ndarray, np.ndarray]:
        """Drop all but the first `size` particles, and advance them through each pause after the time `now`.

        Returns paths[particle, time, compartment] and events[particle, time, kind], read off at each pause.
        """
        batch = self._batch
        batch.runs, batch.events = batch.runs[:size], batch.events[:size]
        paths = np.repeat(self.states[:, None], len(self._pauses), axis=1)
        events = np.zeros((size, len(self._pauses), batch.events[0, 0].size))
        for k in np.flatnonzero(self._pauses > now):
            events[:, k] = self.advance(self._pauses[k])
            paths[:, k] = self.states
        return paths, events

    def _finish_without_pausing(self, size: int, now: float) -> tuple[np.ndarray, np.ndarray]:
        """Take the first `size` particles from the time `now` to the end, with no return at the pauses.

        They run under a new plan, in which the pauses are output times and only the schedule has breaks. Each
        record is pointed at its piece and its next output step in that plan. Returns paths[particle, time,
        compartment], summed from the events, and events[particle, time, kind].
        """
        system, plan = self._system, self._batch.plan
        runs, states = self._batch.runs[:size], self.states[:size].copy()
        breaks = np.union1d(system.stochastic_breaks, now)
        constants = [plan.constants[piece] for piece in np.searchsorted(plan.breaks, breaks[:-1])]
        onward = RunPlan(replace(system, times=self._pauses), plan.program, breaks, constants)
        runs[:, plan.piece_field] = np.searchsorted(breaks, now)
        runs[:, run_record.SLOT] = np.searchsorted(self._pauses, now) + 1
        events = np.zeros((size, len(self._pauses), len(system.change)), np.int64)
        if isinstance(self._engine, LanesEngine):  # The lanes need evenly spaced output times.
            self._advance = DirectEngine.advance
        self._advance(replace(self._batch, plan=onward, runs=runs, events=events, piece_count=None))
        return states[:, None] + np.cumsum(events @ system.change, axis=1), events.astype(float)

    def _set_states(self, states: np.ndarray) -> None:
        """Give the engine states[particle, stratum·compartment], with the strata on an axis of their own."""
        self._engine.set_states(self._batch, states.reshape(len(states), self._system.stratum_count, -1))
