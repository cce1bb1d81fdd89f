"""The state of an ODE solution in progress, for a system with groups or patches."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from surto.compiler.program import Program
from surto.engines.ode import solver_state as at
from surto.engines.ode.problem import Problem
from surto.engines.ode.rhs import Differentiable
from surto.engines.ode.stratified_rhs import StratifiedEquations, call_after_step
from surto.engines.ode.tangents import Tangents
from surto.engines.strata.mixing import mixing_buffers, mixing_of
from surto.engines.strata.moves import StratifiedMover, padded_totals
from surto.engines.strata.outcomes import blank_patches, note_patches, outcomes_of
from surto.engines.strata.piecewise_constants import PiecewiseConstants
from surto.errors import SurtoError
from surto.model.stratum_model import stratum_model_of
from surto.model.system import System


@dataclass(frozen=True)
class StratifiedSolution:
    """A solution in each stratum."""

    states: np.ndarray
    """[time, stratum, compartment]"""
    events: np.ndarray
    """[time, stratum, kind]"""
    outcomes: dict[str, tuple[str, np.ndarray]]
    """The dimension ("patch" or "group") and the values of each outcome, by its name."""


class StratifiedProblem(Problem):
    """A `Problem` with equations for every stratum. It also follows each patch's peak and arrival time."""

    def __init__(
        self, system: System, progress: Callable[[float], None], tangents: Tangents | None = None
    ) -> None:
        """Prepare the equations' arrays that never change, before the base class first needs them."""
        stratum, self._patches = stratum_model_of(system), blank_patches(system)
        scratch = np.zeros((2, sum(stratum.system.model.change.shape)))
        infected = np.flatnonzero(np.tile(system.model.roles.carries, system.stratum_count))
        buffers = mixing_buffers(stratum)
        self._arrays = (
            mixing_of(stratum),
            *buffers,
            self._patches,
            infected,
            scratch,
            np.zeros_like(buffers[0]),
        )
        super().__init__(system, progress, tangents)

    def bad_rate(self, t: float, y: np.ndarray) -> SurtoError:
        """Return the error that names an impossible rate at (t, y), in the first stratum that has one."""
        states = np.maximum(self._states(y[None])[0], 0)
        return stratum_model_of(self.system).bad_rate(t, self._edges[self._piece], states, is_discrete=False)

    def trigger_tests(self, ys: np.ndarray) -> np.ndarray:
        """Return [row, test], where the tests apply to the totals over all strata."""
        return super().trigger_tests(padded_totals(self.system, self._states(ys)))

    def after_step(self, t: float, y: np.ndarray, rhs: Callable[[float, np.ndarray], np.ndarray]) -> None:
        """Update the patches' records and the error floors with LSODA's step to (t, y).

        `time` and the row NOW of `work` still hold the step's start, and rhs(t, y) returns dy/dt. The work is
        done by `StratifiedEquations.after_step`.
        """
        now = self.work[at.NOW]
        ends = (now, np.array(y), rhs(self.time, now), rhs(t, y))
        args = (self.time, float(t - self.time), ends, self.work[at.FLOORS], self.equations)
        call_after_step.for_model(self.program)(*args)

    def solution(self, events: np.ndarray) -> StratifiedSolution:
        """Return the solution with these events[time, stratum, kind]. Its outcomes are NaN if it blew up."""
        system = self.system
        outcomes = outcomes_of(system, self._patches, events.sum(axis=0) @ system.cases)
        if self.time < system.end:
            outcomes = {name: (dim, values * np.nan) for name, (dim, values) in outcomes.items()}
        return StratifiedSolution(self._states(self.out), events, outcomes)

    def _states(self, ys: np.ndarray) -> np.ndarray:
        """Return a view [row, stratum, compartment] of the compartments in ys[row, equation]."""
        return ys[:, : self.compartments].reshape(len(ys), self.system.stratum_count, -1)

    def _lower(self) -> Program:
        """Return the program of one stratum, and keep every stratum's constants for each piece of time.

        The triggers' tests use the constants of the first piece and the first stratum throughout.
        """
        self._pieces = PiecewiseConstants(self.system, self._edges[:-1])
        self._test_constants = self._pieces[0][0]
        return self._pieces.program

    def equations_in(self, piece: int) -> Differentiable:
        constants, has_tests = self._pieces[piece], bool(self.program.tests)
        return StratifiedEquations(constants, self.compartments, has_tests, *self._arrays)

    def _make_moves(self, at_break: bool) -> np.ndarray:
        """Apply the moves and the migration that are due, and return the people moved [stratum, move].

        Scheduled ones are made only if `at_break`. Each patch's peak and arrival time are updated afterwards.
        At the start they are updated beforehand too, since no step has yet recorded the initial state.
        """
        states = self._states(self.work[at.NOW][None])
        mover = StratifiedMover(self.system, states, self.time)
        if self.time == self.system.start:
            note_patches(self.system, self._patches, states[0], self.time)
        mover.scheduled(at_break)
        if self.program.tests:
            mover.triggered(self._trigger_status, self.program, self._test_constants)
        note_patches(self.system, self._patches, states[0], self.time)
        return np.asarray(mover.moved[0])

    def _find_breaks(self, piece: int) -> np.ndarray:
        """Return the breaks of all the strata together. Strata with the same constants are searched once."""
        distinct = np.unique(self._pieces[piece], axis=0)
        return np.unique(np.concatenate([self._switch_times(piece, row) for row in distinct]))
