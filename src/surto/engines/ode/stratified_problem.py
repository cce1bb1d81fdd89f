"""A structure's solution under way."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from surto.compiler.cache import compiled
from surto.engines.moves import tested
from surto.engines.ode import solver_state
from surto.engines.ode.problem import Problem, is_smooth
from surto.engines.strata.mixing import Mixing, mixing_of, room
from surto.engines.strata.moves import StratifiedMover, padded_totals
from surto.engines.strata.outcomes import blank_patches, note_patches, outcomes_of
from surto.engines.strata.piecewise_constants import Pieces
from surto.errors import SurtoError
from surto.model.system import System


class Context(NamedTuple):
    """In the place of a plain model's constants."""

    constants: np.ndarray
    mixing: Mixing
    x: np.ndarray
    own: np.ndarray
    places: np.ndarray
    felt: np.ndarray
    patches: np.ndarray
    infected: np.ndarray
    """Their places in the state."""
    spare: np.ndarray


@dataclass(frozen=True)
class StratifiedSolution:
    states: np.ndarray
    """[time, part, compartment]"""
    events: np.ndarray
    """[time, part, kind]"""
    outcomes: dict[str, tuple[str, np.ndarray]]


class StratifiedProblem(Problem):
    def __init__(self, system: System, watch: Callable[[float], None]) -> None:
        part, self._patches = system.stratum_model, blank_patches(system)
        spare = np.zeros((2, sum(part.system.model.change.shape)))
        infected = np.flatnonzero(np.tile(system.model.roles.carries, system.stratum_count))
        self._context = (mixing_of(part), *room(part), self._patches, infected, spare)
        super().__init__(system, watch)

    def kernel(self, engine: str, function: str, args: tuple[Any, ...]) -> Any:
        path = Path(__file__).with_stem("stratified_rhs" if engine == "rhs" else engine)
        return compiled(self.program, path, function, *args, instead=("rhs", "stratified_rhs"))

    def bad_rate(self, t: float, y: np.ndarray) -> SurtoError:
        states = np.maximum(self._by_part(y[None])[0], 0)
        return self.system.stratum_model.bad_rate(t, self._edges[self._piece], states, whole=False)

    def tested(self, ys: np.ndarray) -> np.ndarray:
        return tested(self.program, self._test_constants, padded_totals(self.system, self._by_part(ys)))

    def note_step(self, t: float, y: np.ndarray, slope: Callable[[float, np.ndarray], np.ndarray]) -> None:
        now = self.work[solver_state.NOW]
        ends = (now, np.array(y), slope(self.time, now), slope(t, y))
        args = (self.time, float(t - self.time), ends, self.work[solver_state.FLOORS], self.constants)
        self.kernel("rhs", "noted_step", args)(*args)

    def by_stratum(self, events: np.ndarray) -> StratifiedSolution:
        system = self.system
        outcomes = outcomes_of(system, self._patches, events.sum(axis=0) @ system.cases)
        if self.time < system.end:
            outcomes = {name: (dim, values * np.nan) for name, (dim, values) in outcomes.items()}
        return StratifiedSolution(self._by_part(self.out), events, outcomes)

    def _by_part(self, ys: np.ndarray) -> np.ndarray:
        return ys[:, : self.compartments].reshape(len(ys), self.system.stratum_count, -1)

    def _lower(self) -> tuple[Any, Any]:
        pieces = Pieces(self.system, self._edges[:-1])
        return pieces.program, pieces

    @property
    def _test_constants(self) -> tuple[float, ...]:
        return tuple(self._table[0][0].tolist())

    def _constants(self) -> Any:
        return Context(self._table[self._piece], *self._context)

    def _moved(self, at_break: bool) -> np.ndarray:
        states = self._by_part(self.work[solver_state.NOW][None])
        mover = StratifiedMover(self.system, states, self.time)
        if self.time == self.system.start:
            note_patches(self.system, self._patches, states[0], self.time)
        mover.scheduled(at_break)
        if self.program.tests:
            mover.triggered(self._status, self.program, self._test_constants)
        note_patches(self.system, self._patches, states[0], self.time)
        return mover.moved[0]

    def _breaks(self, start: float, end: float, constants: Any) -> np.ndarray:
        if is_smooth(self.program):
            return np.array([end])
        find = super()._breaks
        return np.unique(
            np.concatenate([find(start, end, tuple(row)) for row in np.unique(constants[0], axis=0).tolist()])
        )
