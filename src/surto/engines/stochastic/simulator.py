"""Drives the compiled engines over a batch of runs, in slices short enough to be interrupted."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from surto import limits
from surto.engines.stochastic import layout
from surto.errors import SurtoError
from surto.kernels.cache import compiled
from surto.kernels.packs import WIDTH
from surto.kernels.program import lower
from surto.kernels.streams import seeded
from surto.model.system import System, unbounded_growth

LEAPS_FROM = (
    20_000  # people; the gears are equally fast at about half this for SIR, and later with more transitions
)
_OUTGROWN = 4 * LEAPS_FROM  # a run that grows past this in the lanes is handed to the leaps
_SLICE = 4_000_000  # steps times transitions between returns to Python: tens of milliseconds
_BATCH_BYTES = 16 * 2**20

Watch = Callable[[float], None]
"""Called between slices with how many runs' worth of the batch is done. It may raise, to stop the work."""


@dataclass(frozen=True)
class Outcomes:
    """One value for each run."""

    final_size: np.ndarray
    duration: np.ndarray
    peak: np.ndarray
    peak_time: np.ndarray
    censored: np.ndarray


class Simulator:
    """Exact runs of one system. `gear` is "direct", "lanes" or "leaps"; by default the population chooses."""

    def __init__(self, system: System, seed: int, gear: str | None = None) -> None:
        self.system, self.seed = system, seed
        self.gear = gear or ("leaps" if system.initial.sum() >= LEAPS_FROM else "lanes")
        self._program, self._constants = lower(system)
        self._transitions, self._compartments = system.model._change.shape

    def batch_size(self, runs: int) -> int:
        """It does not depend on the threads, since sums over runs are merged batch by batch."""
        per_run = 8 * len(self.system.times) * (self._compartments + self._transitions)
        fits = max(1, _BATCH_BYTES // per_run)
        if self.gear == "leaps":
            fits = min(fits, 4 * layout.LANES)
        # Many batches, to keep every core busy; but long ones, to keep the lanes full.
        shared_out = max(runs // 16, min(-(-runs // 2), 2 * layout.LANES))
        return min(fits, shared_out, 2048)

    def arrays(self, runs: int) -> tuple[np.ndarray, np.ndarray]:
        """The zeroed events[run, time, transition], and room for paths[compartment, run, time]."""
        shape = (runs, len(self.system.times))
        return np.zeros((*shape, self._transitions), np.int64), np.empty(
            (self._compartments, *shape), np.int64
        )

    def run(
        self,
        first: int,
        events: np.ndarray,
        paths: np.ndarray,
        offset: int,
        watch: Watch,
        log: tuple[np.ndarray, np.ndarray, np.ndarray] | None = None,
    ) -> Outcomes:
        """Simulate runs `first` onwards, into the zeroed events[run, time, transition] and paths[:, offset:].

        With "direct", `log` takes every event: each run's first index, and the times and transitions.
        """
        system = self.system
        runs = self._starting_records(first, len(events))
        if self.gear == "direct":
            runs[:, layout.LOGGED], *arrays = log or (0, np.empty(0), np.empty(0, np.int16))
            self._advance("direct", runs, events, limits.GROWN_POPULATION, watch, *arrays)
        if self.gear == "lanes":
            most = max(_OUTGROWN, system.initial.sum())
            self._advance("lanes", runs, events, most, watch, self._idle_lanes(), system.step)
        if self.gear != "direct" and (runs[:, layout.TIME] < system.end).any():
            for start in range(0, len(runs), 4 * layout.LANES):  # the stacks are large
                part = slice(start, start + 4 * layout.LANES)
                runs[part, layout.RUN] -= start
                stacks = np.empty(
                    (len(runs[part]) * layout.STACK_ROOM, layout.STRETCH_FIELDS + self._transitions)
                )
                self._advance(
                    "leaps",
                    runs[part],
                    events[part],
                    limits.GROWN_POPULATION,
                    watch,
                    self._idle_lanes(),
                    stacks,
                )
        self._check(runs)

        final_size = np.empty(len(runs), np.int64)
        args = (events, tuple(system.initial.tolist()), paths, offset, final_size)
        self._kernel("paths", "trace", args)(*args)
        return Outcomes(
            final_size=final_size,
            duration=runs[:, layout.CLEARED] - system.start,
            peak=runs[:, layout.PEAK].astype(np.int64),
            peak_time=runs[:, layout.PEAK_TIME].copy(),
            censored=self._states(runs) @ system.model._is_infected > 0,
        )

    def _advance(
        self, engine: str, runs: np.ndarray, events: np.ndarray, most_people: float, watch: Watch, *extra: Any
    ) -> None:
        system = self.system
        budget = _SLICE // (
            len(self._program.steps) // 4 + self._transitions * (8 if engine == "leaps" else 1)
        )
        args = (runs, events, system.times, self._constants, float(most_people), budget, *extra)
        advance = self._kernel(engine, "advance", args)
        while not advance(*args):
            self._check(runs)
            watch(float(np.sum(runs[:, layout.TIME] - system.start)) / (system.end - system.start))

    def _kernel(self, engine: str, function: str, args: tuple[Any, ...]) -> Any:
        return compiled(self._program, Path(__file__).with_stem(engine), function, *args)

    def _starting_records(self, first: int, count: int) -> np.ndarray:
        runs = np.empty((count, layout.STATE + self._compartments + self._transitions))
        runs[:] = self._starting_record()
        runs[:, layout.RUN] = np.arange(count)
        runs[:, layout.STREAM : layout.STATE] = seeded(self.seed, np.arange(first, first + count), streams=2)
        return runs

    def _starting_record(self) -> np.ndarray:
        system = self.system
        run = np.zeros(layout.STATE + self._compartments + self._transitions)
        run[[layout.TIME, layout.PEAK_TIME, layout.CLEARED]] = system.start
        run[[layout.STRIDE, layout.SLOT]] = 1
        run[layout.SLOT_END] = system.times[1]
        run[layout.FAULT] = np.inf
        run[layout.PEAK] = system.initial_prevalence
        run[layout.WINDOW] = (system.end - system.start) / 64
        run[layout.STATE : layout.STATE + self._compartments] = system.initial
        return run

    def _idle_lanes(self) -> np.ndarray:
        shape = (layout.PACKS, layout.lane_fields(self._compartments, self._transitions), WIDTH)
        space = np.zeros(np.prod(shape) + 8)
        lanes = space[-space.ctypes.data % 64 // 8 :][: np.prod(shape)].reshape(shape)  # on a cache line
        record = self._starting_records(0, 1)[0]
        record[layout.TIME] = self.system.end
        lanes[:, : len(record)] = record[:, None]
        return lanes

    def _states(self, runs: np.ndarray) -> np.ndarray:
        return runs[:, layout.STATE : layout.STATE + self._compartments]

    def _check(self, runs: np.ndarray) -> None:
        faulty = runs[runs[:, layout.FAULT] < np.inf]
        if len(faulty):
            raise self.system.bad_rate(faulty[0, layout.FAULT], self._states(faulty)[0], whole=True)
        grown = runs[self._states(runs).sum(axis=1) > limits.GROWN_POPULATION]
        if len(grown):
            raise unbounded_growth(grown[0, layout.TIME])
        slow = runs[(runs[:, layout.STEPS] > limits.STEPS) & (runs[:, layout.TIME] < self.system.end)]
        if len(slow):
            raise SurtoError(
                f"a run took {limits.STEPS:,} steps, the limit, to reach t = {slow[0, layout.TIME]:.6g}",
                key=("time", "end"),
                hint="Look for a rate that is far too high, or shorten the time span.",
            )
