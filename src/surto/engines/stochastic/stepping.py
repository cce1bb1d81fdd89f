"""Takes many given states through one stretch of time, each with constants of its own if need be."""

from dataclasses import replace

import numpy as np

from surto.compiler.random_streams import seeded
from surto.engines.moves import HOLDING
from surto.engines.registry import choose_engine
from surto.engines.stochastic import run_record
from surto.engines.stochastic.batch import RunProgress
from surto.engines.stochastic.engine import EngineOptions
from surto.engines.stochastic.simulator import Simulator
from surto.model.system import System


class Stepper:
    """An engine that is set up for the time from t0 to t1, on a system that has no dwell times.

    The moves that are scheduled after t0, and up to t1, are made. Those at t0 are made only if that is the
    system's start. Otherwise a trigger whose condition holds at t0 is taken to have fired already.
    """

    def __init__(
        self,
        system: System,
        span: tuple[float, float],
        method: str,
        options: EngineOptions,
        largest: np.ndarray,
    ) -> None:
        """`largest` is the state [stratum·compartment] with the most people, which decides the algorithm."""
        self._is_start, totals = (
            span[0] == system.start,
            largest.reshape(system.stratum_count, -1).sum(axis=0),
        )
        system = replace(system, times=np.array(span), step=span[1] - span[0], initial=totals)
        self.engine = choose_engine(method, system).build(system, options)
        self._simulator = Simulator(system, self.engine)

    def step(
        self, states: np.ndarray, numbers: np.ndarray, constants: np.ndarray | None, progress: RunProgress
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the states [run, stratum·compartment] at t1, and the events [run, stratum·kind] on the way.

        Run k draws from the random stream of numbers[k]. constants[piece, run, stratum, constant], if given,
        take the place of the system's.
        """
        engine, size = self.engine, len(states)
        batch = self._simulator.new_batch(0, *self._simulator.arrays(size), 0, progress)
        if constants is not None:
            batch.plan = replace(batch.plan, constants=np.ascontiguousarray(constants))
        batch.runs[:, run_record.STREAM : run_record.STATE] = seeded(engine.options.seed, numbers, streams=2)
        batch.runs[:, run_record.PEAK] = np.inf  # This spares the leaps their search for the peak.
        engine.set_states(batch, states.reshape(size, engine.system.stratum_count, -1))
        if not self._is_start:
            batch.runs[:, batch.plan.piece_field + 1 :] = HOLDING
        batch.apply_moves(at_break=self._is_start)
        engine.advance(batch)
        batch.events[:, 0, ..., : len(engine.system.model.transitions)] = (
            0  # The lanes count idle steps here.
        )
        return engine.states(batch, slice(None)).reshape(size, -1), batch.events.sum(axis=1).reshape(size, -1)
