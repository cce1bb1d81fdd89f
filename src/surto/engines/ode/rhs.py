"""The right-hand side of the ODEs for a model without strata, and the checks on its flows.

y holds the compartments, and then each transition's cumulative flow. p holds the constants. `stratified_rhs`
defines the same functions, so that `runge_kutta` can be compiled with either file.
"""

import math

import numpy as np

from surto.compiler.jit import Reals, helper, inline, kernel
from surto.compiler.model_functions import COMPARTMENTS, TRANSITIONS, crosses, derivative, prevalence

SIZE = COMPARTMENTS + TRANSITIONS


@inline
def equation_count(y: np.ndarray) -> int:
    """Return the length of y, as a compile-time constant."""
    return SIZE


@inline
def compartment_count(p: Reals) -> int:
    """Return how many of the items of y are compartments."""
    return COMPARTMENTS


@inline
def total_prevalence(y: np.ndarray, p: Reals) -> float:
    """Return the prevalence in y. Given dy/dt, it returns the derivative of prevalence."""
    return prevalence(y)


@inline
def tests_differ(a: np.ndarray, b: np.ndarray, p: Reals) -> bool:
    """Return whether any trigger's condition, or any comparison in one, differs between states a and b."""
    return crosses(a, b, p)


@inline
def after_step(
    t: float, h: float, ends: tuple[np.ndarray, ...], is_curved: bool, floors: np.ndarray, p: Reals
) -> None:
    """Do nothing. Only a stratified model has more than the overall peak to record after a step."""


@helper
def rhs(t: float, y: np.ndarray, lowest: float, p: Reals, out: np.ndarray) -> bool:
    """Write dy/dt into `out`, and return whether all flows are finite. No count is read below `lowest`."""
    derivative(t, y, lowest, p, out)
    total_flow = 0.0
    for i in range(COMPARTMENTS, SIZE):
        total_flow += abs(out[i])
    return total_flow < math.inf


@helper
def has_negative_flow(t: float, y: np.ndarray, flows: np.ndarray, p: Reals, scratch: np.ndarray) -> bool:
    """Return whether dy/dt, which is given as `flows`, has a flow more negative than the error in y explains.

    A rate such as r·(K − N) can fall just below 0 at equilibrium. So a flow counts as negative only if it
    stays so when each compartment in turn is nudged down and up by one part in a million.

    The counter `nudge` is twice the compartment's index, plus 1 for upwards. y is left as it was, and
    `scratch` is a work row as long as y.
    """
    for j in range(COMPARTMENTS, SIZE):
        negative = flows[j] < 0.0
        nudge = 0
        while negative and nudge < 2 * COMPARTMENTS:
            original = y[nudge >> 1]
            y[nudge >> 1] *= 1.0 + 1e-6 if nudge & 1 else 1.0 - 1e-6
            rhs(t, y, 0.0, p, scratch)
            y[nudge >> 1] = original
            negative = scratch[j] < 0.0
            nudge += 1
        if negative:
            return True
    return False


@kernel
def checked_rhs(t: float, y: np.ndarray, p: Reals, out: np.ndarray, scratch: np.ndarray) -> bool:
    """Write dy/dt into `out`, and return whether every flow is finite and not negative. LSODA calls this.

    A flow that the error in y could have made negative is let pass. `scratch` is a work row as long as y.
    """
    return rhs(t, y, 0.0, p, out) and not has_negative_flow(t, y, out, p, scratch)
