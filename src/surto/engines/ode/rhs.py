"""The right-hand side of the ODEs, as the solvers see it, and its form for a model without strata.

y holds the compartments, and then each transition's cumulative flow.
"""

import math
from typing import Any, NamedTuple, Protocol

import numpy as np

from surto.compiler.derivatives import tangent
from surto.compiler.jit import helper, inline, kernel
from surto.compiler.model_functions import (
    COMPARTMENTS,
    TRANSITIONS,
    carriers,
    crosses,
    derivative,
    prevalence,
)
from surto.compiler.primitives import larger
from surto.engines.ode.solver_state import INFECTED_FLOOR, RELATIVE_FLOOR


class Equations(Protocol):
    """What a solver's kernel asks of a system of ODEs. It is a named tuple whose methods are compiled.

    A solver reads the model only through these methods, and so its machine code serves every model.
    """

    @property
    def compartments(self) -> int:
        """How many of the items of y are compartments."""

    @property
    def has_tests(self) -> bool:
        """Whether the scenario has triggers."""

    def rhs(self, t: float, y: np.ndarray, lowest: float, out: np.ndarray) -> bool:
        """Write dy/dt into `out`, and return whether all flows are finite. Counts are raised to `lowest`."""

    def has_negative_flow(self, t: float, y: np.ndarray, flows: np.ndarray, scratch: np.ndarray) -> bool:
        """Return whether dy/dt, which is given as `flows`, has a flow that is surely negative.

        A rate such as r·(K − N) can fall just below 0 at equilibrium, by the error in y. So a flow counts as
        negative only if it stays so when each compartment in turn is nudged down and up by one part in a
        million. y is left as it was, and `scratch` is a work row as long as y.
        """

    def prevalence(self, y: np.ndarray) -> float:
        """Return the prevalence in y. Given dy/dt, it returns the derivative of prevalence."""

    def tests_differ(self, a: np.ndarray, b: np.ndarray) -> bool:
        """Return whether any trigger's condition, or any comparison in one, differs between two states."""

    def after_step(
        self, t: float, h: float, ends: tuple[np.ndarray, ...], is_curved: bool, floors: np.ndarray
    ) -> None:
        """Record whatever else is needed of the step from t to t + h, and perhaps change the error floors.

        `ends` holds y at the step's start and end, and then dy/dt at both. The path between them is a
        straight line unless `is_curved`.
        """


class Differentiable(Equations, Protocol):
    """The `Equations` of a model itself, which have a derivative."""

    def tangent(
        self, t: float, y: np.ndarray, dy: np.ndarray, d_constants: np.ndarray, out: np.ndarray
    ) -> None:
        """Write the derivative of dy/dt along dy and d_constants[stratum, constant] into `out`.

        `rhs` must have been called last at the same y, since it may leave values that this needs.
        """


class PlainEquations(NamedTuple):
    """The `Equations` of a model without strata."""

    constants: np.ndarray
    compartments: int
    has_tests: bool
    late_stages: np.ndarray
    """The compartments that `problem.late_stages` lists."""

    @helper
    def rhs(self, t: float, y: np.ndarray, lowest: float, out: np.ndarray) -> bool:
        derivative(t, y, lowest, self.constants, out)
        total_flow = 0.0
        for i in range(COMPARTMENTS, COMPARTMENTS + TRANSITIONS):
            total_flow += abs(out[i])
        return total_flow < math.inf

    @helper
    def tangent(
        self, t: float, y: np.ndarray, dy: np.ndarray, d_constants: np.ndarray, out: np.ndarray
    ) -> None:
        tangent(t, y, dy, self.constants, d_constants[0], out)

    @helper
    def has_negative_flow(self, t: float, y: np.ndarray, flows: np.ndarray, scratch: np.ndarray) -> bool:
        """The counter `nudge` is twice the compartment's index, plus 1 for upwards."""
        for j in range(self.compartments, len(y)):
            negative = flows[j] < 0.0
            nudge = 0
            while negative and nudge < 2 * self.compartments:
                original = y[nudge >> 1]
                y[nudge >> 1] *= 1.0 + 1e-6 if nudge & 1 else 1.0 - 1e-6
                self.rhs(t, y, 0.0, scratch)
                y[nudge >> 1] = original
                negative = scratch[j] < 0.0
                nudge += 1
            if negative:
                return True
        return False

    @helper
    def prevalence(self, y: np.ndarray) -> float:
        return prevalence(y)

    @helper
    def tests_differ(self, a: np.ndarray, b: np.ndarray) -> bool:
        return crosses(a, b, self.constants)

    @helper
    def carriers(self, y: np.ndarray) -> float:
        return carriers(y)

    @inline
    def after_step(self, t: float, h: float, ends: Any, is_curved: bool, floors: np.ndarray) -> None:
        """Let the error floors of any late stages follow the size of the infected subsystem."""
        floor = (
            larger(RELATIVE_FLOOR * self.carriers(ends[1]), INFECTED_FLOOR) if len(self.late_stages) else 0.0
        )
        for i in self.late_stages:
            floors[i] = floor


@kernel
def checked_rhs(t: float, y: np.ndarray, equations: Equations, out: np.ndarray, scratch: np.ndarray) -> bool:
    """Write dy/dt into `out`, and return whether every flow is finite and not negative. LSODA calls this.

    A flow that the error in y could have made negative is let pass. `scratch` is a work row as long as y.
    """
    return equations.rhs(t, y, 0.0, out) and not equations.has_negative_flow(t, y, out, scratch)
