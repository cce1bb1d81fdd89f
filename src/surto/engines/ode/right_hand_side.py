"""A system's ODEs and their Jacobian, as functions of the time and the state that Python can call."""

import threading
from dataclasses import replace

import numpy as np

from surto.engines.ode.solver import problem_for
from surto.engines.ode.tangents import fill_jacobian, fill_rhs
from surto.model.system import System


class RightHandSide:
    """The ODEs of a system that has no dwell times. A state is flat: [stratum·compartment]."""

    def __init__(self, system: System) -> None:
        self._problem = problem_for(replace(system, times=system.times[[0, -1]]), lambda done: None)
        self._changes, self._strata = system.breaks[1:-1], system.stratum_count
        self._lock = threading.Lock()  # The equations of strata have work arrays.

    def rhs(self, t: float, state: np.ndarray) -> np.ndarray:
        problem, out = self._problem, np.empty(self._problem.size)
        with self._lock:
            equations = problem.equations_in(int(self._changes.searchsorted(t, "right")))
            fill_rhs.for_model(problem.program)(t, state, equations, out)
        return out[: len(state)]

    def jacobian(self, t: float, state: np.ndarray) -> np.ndarray:
        problem, out = self._problem, np.empty((len(state), len(state)))
        work = (np.zeros((self._strata, problem.program.constants)), np.zeros((2, problem.size)))
        with self._lock:
            equations = problem.equations_in(int(self._changes.searchsorted(t, "right")))
            fill_jacobian.for_model(problem.program)(t, state, equations, *work, out)
        return out
