"""Takes the filter's state from one knot to the next, together with its Jacobian.

The ODEs and their tangents along each compartment and each drift are solved as one system, by the method of
Dormand and Prince. The tangents count in the error too, since they may be unstable where the state is at
rest.
"""

import math
from typing import NamedTuple

import numpy as np

from surto.compiler.jit import helper, inline
from surto.compiler.program import FIRST_DRIFT
from surto.engines.kalman.plan import Layout
from surto.engines.ode.rhs import Differentiable
from surto.engines.ode.tableaus import DORMAND_PRINCE

STAGES = len(DORMAND_PRINCE.c)
MAX_STEPS = 20_000
"""The most steps between two knots."""

_FLOOR = 1e-4  # An error is relative to a value plus this share of the infected.
_A, _C, _ERROR = DORMAND_PRINCE.a, DORMAND_PRINCE.c, DORMAND_PRINCE.error


class Integrator(NamedTuple):
    """The ODEs, with the work arrays of their solver.

    A *member* is the solution itself, which is the first, or one of its tangents. Its equations are the
    compartments, and then the flows since the last knot.
    """

    equations: Differentiable
    constants: np.ndarray
    """[stratum, constant]: the array that `equations` reads."""
    table: np.ndarray
    """[piece, stratum, constant]"""
    d_constants: np.ndarray
    """[1 + drift, stratum, constant]: zeros, and then the derivatives of the constants along each drift."""
    y: np.ndarray
    """[member, equation]"""
    trial: np.ndarray
    slopes: np.ndarray
    """[stage, member, equation]"""
    tolerance: float
    margin: float
    """How far inside a stretch its ends are evaluated, in case a rate jumps there."""

    @helper
    def begin(self, layout: Layout, piece: int, state: np.ndarray) -> None:
        """Set the constants and the members for a stretch of time that starts from the state."""
        for stratum in range(len(self.constants)):
            for k in range(self.constants.shape[1]):
                self.constants[stratum, k] = self.table[piece, stratum, k]
        for k in range(len(state) - layout.first_drift):
            factor = math.exp(state[layout.first_drift + k])
            for stratum in range(len(self.constants)):
                self.constants[stratum, FIRST_DRIFT + k] = factor
                self.d_constants[1 + k, stratum, FIRST_DRIFT + k] = factor
        for member in range(len(self.y)):
            for i in range(self.y.shape[1]):
                is_set = i < layout.compartments and (member == 0 or member == i + 1)
                self.y[member, i] = state[i] if is_set else 0.0

    @inline
    def evaluate(self, t: float, y: np.ndarray, out: np.ndarray) -> None:
        self.equations.rhs(t, y[0], 0.0, out[0])
        for member in range(1, len(y)):
            along = self.d_constants[max(member - self.equations.compartments, 0)]
            self.equations.tangent(t, y[0], y[member], along, out[member])

    @helper
    def try_step(self, layout: Layout, t: float, h: float, end: float) -> float:
        """Put the result of a step in `trial`, and return its error as a multiple of the tolerance."""
        y, trial, slopes = self.y, self.trial, self.slopes
        for stage in range(1, STAGES):
            for member in range(len(y)):
                for i in range(y.shape[1] if stage == STAGES - 1 else layout.compartments):
                    total = 0.0
                    for earlier in range(stage):
                        total += _A[stage, earlier] * slopes[earlier, member, i]
                    trial[member, i] = y[member, i] + h * total
            self.evaluate(min(t + _C[stage] * h, end - self.margin), trial, slopes[stage])
        floor, worst = 0.0, 0.0
        for i in layout.carriers:
            floor += _FLOOR * max(y[0, i], abs(trial[0, i]))
        for i in range(0 if floor > 0.0 else layout.compartments):
            floor += 1e-9 * y[0, i]
        for i in range(y.shape[1]):
            weight = h / (max(y[0, i], abs(trial[0, i])) + floor + 1e-300)
            for member in range(len(y)):
                error = 0.0
                for stage in range(STAGES):
                    error += _ERROR[stage] * slopes[stage, member, i]
                error = abs(error * weight)
                worst = max(worst, error) if error == error else math.inf
        return worst / self.tolerance

    @helper
    def solve(self, layout: Layout, start: float, end: float, step: float) -> float:
        """Take the members from `start` to `end`. Returns the step size to try next, or 0 after a failure.

        It fails if it needs too many steps, as where a rate is not finite, or if a flow runs backwards.
        """
        y, t, steps = self.y, start, 0
        self.evaluate(start + self.margin, y, self.slopes[0])
        while t < end and steps < MAX_STEPS:
            h, steps = min(step, end - t), steps + 1
            error = self.try_step(layout, t, h, end)
            proposed = h * min(max(0.9 * math.exp(-0.2 * math.log(error + 1e-10)), 0.1), 5.0)
            if error <= 1.0:
                t = end if h == end - t else t + h
                step = max(proposed, step) if h < step else proposed
                for member in range(len(y)):
                    for i in range(y.shape[1]):
                        y[member, i] = self.trial[member, i]
                        self.slopes[0, member, i] = self.slopes[STAGES - 1, member, i]
            else:
                step = proposed
                steps = steps if t + step > t else MAX_STEPS
        total, lowest = 0.0, 0.0
        for i in range(layout.compartments, y.shape[1]):
            total, lowest = total + abs(y[0, i]), min(lowest, y[0, i])
        return step if t >= end and lowest >= -self.tolerance * total else 0.0

    @helper
    def finish(self, layout: Layout, state: np.ndarray, jacobian: np.ndarray) -> None:
        """Store the solution in the state. If there are tangents, fill in its Jacobian on the log scale."""
        y, compartments = self.y, layout.compartments
        for i in range(len(state) if len(y) > 1 else 0):
            for j in range(len(state)):
                jacobian[i, j] = 1.0 if i == j and i >= layout.first_drift else 0.0
        for i in range(layout.first_drift):
            before, inverse = state[i], 0.0
            for member in range(len(y)):
                value = y[member, i] if i < compartments else 0.0
                for flow in range(0 if i < compartments else layout.flows.shape[1]):
                    value += layout.flows[i - compartments, flow] * y[member, compartments + flow]
                if member == 0:
                    state[i] = max(value, 0.0) + (0.0 if i < compartments else before)
                    inverse = 1.0 / state[i] if state[i] > 1e-290 else 0.0
                elif member <= compartments:
                    jacobian[i, member - 1] = value * inverse
                else:
                    jacobian[i, layout.first_drift + member - compartments - 1] = value * inverse
            if i >= compartments and len(y) > 1:
                jacobian[i, i] = before * inverse


@helper
def transform(jacobian: np.ndarray, covariance: np.ndarray, product: np.ndarray) -> None:
    """Replace the covariance P by J·P·Jᵀ, which comes out exactly symmetric. `product` is a work matrix."""
    size = len(covariance)
    for i in range(size):
        for j in range(size):
            total = 0.0
            for k in range(size):
                total += jacobian[i, k] * covariance[j, k]
            product[i, j] = total
    for i in range(size):
        for j in range(i + 1):
            total = 0.0
            for k in range(size):
                total += product[i, k] * jacobian[j, k]
            covariance[i, j] = total
            covariance[j, i] = total
