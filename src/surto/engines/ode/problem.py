"""A solution under way. Any solver can take it on from where another stopped."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from surto import limits
from surto.engines.ode import layout
from surto.errors import SurtoError
from surto.kernels.cache import compiled
from surto.kernels.program import lower
from surto.model.system import System

_SMOOTH = frozenset(("t", "x", "p", "+", "-", "*", "/", "exp", "sin", "cos"))


class Problem:
    """`watch` is called now and then with the share that is done. It may raise, to stop the work."""

    def __init__(self, system: System, watch: Callable[[float], None]) -> None:
        self.system, self._watch = system, watch
        self.program, self.constants = lower(system)
        self.span = system.end - system.start
        self.resolution = 2 * np.spacing(max(abs(system.start), abs(system.end)))
        self.compartments = len(system.initial)

        size = sum(system.model._change.shape)
        self.work = np.zeros((layout.ROWS, size))
        self.work[layout.NOW, : self.compartments] = system.initial
        self.out = np.full((len(system.times), size), np.nan)
        self.out[0] = self.work[layout.NOW]
        self.breaks = self._breaks()

        present = system.initial[system.initial > 0]
        record = self.record = np.zeros(layout.FIELDS)
        record[layout.TIME] = record[layout.PEAK_TIME] = system.start
        record[layout.SLOT] = 1
        record[layout.NEGATIVE_SINCE] = np.inf
        record[layout.PEAK] = system.initial_prevalence
        record[layout.FLOOR] = max(min(1e-8 * present.sum(), present.min()), 1e-100) if len(present) else 1e-8
        self.work[layout.FLOORS] = record[layout.FLOOR]
        self.work[layout.FLOORS, np.flatnonzero(system.model._is_infected)] = layout.DEEPEST
        record[layout.MARGIN] = 2 * self.resolution

    @property
    def time(self) -> float:
        return float(self.record[layout.TIME])

    @property
    def longest_step(self) -> float:
        """Rates that depend on t can change while the state is at rest, so they are looked at often."""
        return self.span / 500 if self.program.timed else self.span

    def kernel(self, engine: str, function: str, args: tuple[Any, ...]) -> Any:
        return compiled(self.program, Path(__file__).with_stem(engine), function, *args)

    def report(self) -> None:
        self._watch((self.time - self.system.start) / self.span)

    def bad_rate(self, t: float, y: np.ndarray) -> SurtoError:
        return self.system.bad_rate(t, np.maximum(y[: self.compartments], 0), whole=False)

    def _breaks(self) -> np.ndarray:
        if not self.program.timed or _SMOOTH.issuperset(s.op for s in self.program.steps):
            return np.array([self.system.end])
        breaks = np.empty(limits.BREAKS + 2)
        args = (self.system.start, self.system.end, self.resolution, self.constants, breaks)
        count = self.kernel("breaks", "find_breaks", args)(*args)
        if count == len(breaks):
            cause = f"the rates switch {limits.BREAKS:,} times, the limit, by t = {breaks[-2]:.6g}"
            raise SurtoError(cause, key=("time", "end"), hint="Look at the conditions on t, and at floor.")
        return breaks[:count].copy()
