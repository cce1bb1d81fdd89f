"""The Jacobian of the ODEs, and the equations of their forward sensitivities."""

from typing import Any, NamedTuple

import numpy as np

from surto.compiler.jit import helper, inline, kernel
from surto.engines.ode.rhs import Differentiable


class Tangents(NamedTuple):
    """The derivatives of a system's numbers with respect to some keys."""

    initial: np.ndarray
    """[key, stratum·compartment]"""
    constants: np.ndarray
    """[piece, key, stratum, constant]"""


class TangentEquations(NamedTuple):
    """The `Equations` of a system together with its forward sensitivities.

    y holds the system's own `size` equations, and then their derivatives with respect to each key in turn.
    """

    base: Differentiable
    size: int
    d_constants: np.ndarray
    """[key, stratum, constant]"""
    compartments: int
    has_tests: bool

    @helper
    def rhs(self, t: float, y: np.ndarray, lowest: float, out: np.ndarray) -> bool:
        is_finite = self.base.rhs(t, y, lowest, out)
        for key in range(len(self.d_constants)):
            first = (key + 1) * self.size
            self.base.tangent(t, y, y[first:], self.d_constants[key], out[first:])
        for i in range(self.size, len(out)):
            is_finite &= out[i] - out[i] == 0.0
        return is_finite

    @inline
    def has_negative_flow(self, t: float, y: np.ndarray, flows: np.ndarray, scratch: np.ndarray) -> bool:
        return self.base.has_negative_flow(t, y[: self.size], flows, scratch)

    @inline
    def prevalence(self, y: np.ndarray) -> float:
        return self.base.prevalence(y)

    @inline
    def tests_differ(self, a: np.ndarray, b: np.ndarray) -> bool:
        return self.base.tests_differ(a, b)

    @inline
    def after_step(self, t: float, h: float, ends: Any, is_curved: bool, floors: np.ndarray) -> None:
        self.base.after_step(t, h, ends, is_curved, floors)


@kernel
def fill_rhs(t: float, y: np.ndarray, equations: Differentiable, out: np.ndarray) -> None:
    """Write dy/dt into `out`, whatever the flows are."""
    equations.rhs(t, y, 0.0, out)


@kernel
def fill_jacobian(
    t: float,
    y: np.ndarray,
    equations: Differentiable,
    no_change: np.ndarray,
    work: np.ndarray,
    out: np.ndarray,
) -> None:
    """Set out[i, j] to the derivative of dy[i]/dt with respect to the compartment y[j].

    `no_change` is zeros [stratum, constant], and `work` is zeros [2, equation].
    """
    direction, column = work[0], work[1]
    equations.rhs(t, y, 0.0, column)
    for j in range(len(out)):
        direction[j] = 1.0
        equations.tangent(t, y, direction, no_change, column)
        direction[j] = 0.0
        for i in range(len(out)):
            out[i, j] = column[i]
