"""The right-hand side of the equations, and its checks."""

import math

import numpy as np

from surto.compiler.jit import Reals, helper, inline, kernel
from surto.compiler.model_functions import COMPARTMENTS, TRANSITIONS, crosses, derivative, prevalence

SIZE = COMPARTMENTS + TRANSITIONS


@inline
def size(y: np.ndarray) -> int:
    return SIZE


@inline
def held(p: Reals) -> int:
    """How many of y are compartments."""
    return COMPARTMENTS


@inline
def level(y: np.ndarray, p: Reals) -> float:
    return prevalence(y)


@inline
def differs(a: np.ndarray, b: np.ndarray, p: Reals) -> bool:
    return crosses(a, b, p)


@inline
def note_step(
    t: float, h: float, ends: tuple[np.ndarray, ...], is_curved: bool, floors: np.ndarray, p: Reals
) -> None:
    """Only a structure has more to note than the peak."""


@helper
def slope(t: float, y: np.ndarray, lowest: float, p: Reals, out: np.ndarray) -> bool:
    """Fill `out`, and say whether it is finite."""
    derivative(t, y, lowest, p, out)
    amount = 0.0
    for i in range(COMPARTMENTS, SIZE):
        amount += abs(out[i])
    return amount < math.inf


@helper
def flows_backwards(t: float, y: np.ndarray, flows: np.ndarray, p: Reals, spare: np.ndarray) -> bool:
    """Whether a flow is negative by more than the error in y explains, as it does for r·(K − N) at rest."""
    for j in range(COMPARTMENTS, SIZE):
        negative = flows[j] < 0.0
        nudge = 0
        while negative and nudge < 2 * COMPARTMENTS:
            kept = y[nudge >> 1]
            y[nudge >> 1] *= 1.0 + 1e-6 if nudge & 1 else 1.0 - 1e-6
            slope(t, y, 0.0, p, spare)
            y[nudge >> 1] = kept
            negative = spare[j] < 0.0
            nudge += 1
        if negative:
            return True
    return False


@kernel
def checked_slope(t: float, y: np.ndarray, p: Reals, out: np.ndarray, spare: np.ndarray) -> bool:
    """For solvers that are not compiled: fill `out`, and say whether its flows are possible ones."""
    return slope(t, y, 0.0, p, out) and not flows_backwards(t, y, out, p, spare)
