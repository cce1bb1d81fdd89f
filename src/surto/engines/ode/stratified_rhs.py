"""The `slopes` of a structure. y holds every part's state, and then every part's flows."""

import math
from typing import Any

import numpy as np

from surto.compiler.jit import helper, inline, kernel
from surto.compiler.model_functions import (
    COMPARTMENTS,
    CONSTANTS,
    TRANSITIONS,
    crosses,
    derivative,
    prevalence,
)
from surto.compiler.primitives import larger
from surto.compiler.records import fields, row_of
from surto.engines.ode.solver_state import DEEPEST
from surto.engines.strata.mixing import mix, spread_over_routes
from surto.engines.strata.outcomes import ARRIVAL, PEAK, PEAK_TIME

Context = Any
"""`part_problem.Context`"""

FOLLOWED = 1e-6  # the share of all the infected down to which a part's own keep their digits


@inline
def size(y: np.ndarray) -> int:
    return len(y)


@inline
def held(p: Context) -> int:
    return len(p.x) * p.mixing.weights.shape[1]


@inline
def summed(y: np.ndarray, p: Context, first: int, last: int, out: np.ndarray) -> np.ndarray:
    compartments = p.mixing.weights.shape[1]
    for c in range(COMPARTMENTS):
        out[c] = 0.0
    for part in range(first, last):
        for c in range(compartments):
            out[c] += y[part * compartments + c]
    return out


@helper
def level(y: np.ndarray, p: Context) -> float:
    return prevalence(summed(y, p, 0, len(p.x), p.spare[0]))


@helper
def differs(a: np.ndarray, b: np.ndarray, p: Context) -> bool:
    first, second = summed(a, p, 0, len(p.x), p.spare[0]), summed(b, p, 0, len(p.x), p.spare[1])
    return crosses(first, second, fields(row_of(p.constants, 0), 0, CONSTANTS))


@helper
def slope(t: float, y: np.ndarray, lowest: float, p: Context, out: np.ndarray) -> bool:
    m, x, local = p.mixing, p.x, p.spare[0]
    compartments, kinds, amount = m.weights.shape[1], TRANSITIONS - len(m.travellers), 0.0
    for part in range(len(x)):
        for c in range(compartments):
            x[part, c], out[part * compartments + c] = larger(lowest, y[part * compartments + c]), 0.0
    mix(m, x, p.own, p.places, p.felt, 1.0)
    for part in range(len(x)):
        derivative(t, x[part], lowest, fields(row_of(p.constants, part), 0, CONSTANTS), local)
        for c in range(compartments):
            out[part * compartments + c] += local[c]
        for j in range(kinds):
            out[held(p) + part * kinds + j] = local[COMPARTMENTS + j]
        for j in range(TRANSITIONS):
            amount += abs(local[COMPARTMENTS + j])
        for k in range(len(m.travellers)):
            leaving = local[COMPARTMENTS + kinds + k]
            spread_over_routes(m, part, leaving, out, m.travellers[k], compartments)
            amount += math.inf if leaving < 0.0 <= x[part, m.travellers[k]] else 0.0
    return amount < math.inf


@helper
def flows_backwards(t: float, y: np.ndarray, flows: np.ndarray, p: Context, spare: np.ndarray) -> bool:
    """As in `slopes`, with the counts of the flow's own part nudged. p.x is near enough to y for that."""
    kinds, compartments = TRANSITIONS - len(p.mixing.travellers), p.mixing.weights.shape[1]
    local, nudged = p.spare[0], p.spare[1]
    for j in range(held(p), len(y)):
        negative, nudge = flows[j] < 0.0, 0
        while negative and nudge < 2 * compartments:
            part, kind = divmod(j - held(p), kinds)
            for c in range(COMPARTMENTS):
                nudged[c] = y[part * compartments + c] if c < compartments else p.x[part, c]
            nudged[nudge >> 1] *= 1.0 + 1e-6 if nudge & 1 else 1.0 - 1e-6
            derivative(t, nudged, 0.0, fields(row_of(p.constants, part), 0, CONSTANTS), local)
            negative, nudge = local[COMPARTMENTS + kind] < 0.0, nudge + 1
        if negative:
            return True
    return False


@inline
def cubic(a: float, b: float, rise: float, fall: float, s: float) -> float:
    """Hermite's, from a to b, with these slopes at 0 and 1."""
    return a + s * (b - a) + s * (1.0 - s) * ((1.0 - s) * (rise - b + a) - s * (fall - b + a))


@helper
def note_step(
    t: float, h: float, ends: tuple[np.ndarray, ...], is_curved: bool, floors: np.ndarray, p: Context
) -> None:
    """Each patch's peak and arrival within a step. `ends` are its two states, and then their slopes."""
    patches, work, groups, everybody = p.patches, p.spare[0], p.mixing.contacts.shape[1], 0.0
    for patch in range(len(patches)):
        first, last = patch * groups, (patch + 1) * groups
        a = prevalence(summed(ends[0], p, first, last, work))
        b = prevalence(summed(ends[1], p, first, last, work))
        rise = h * prevalence(summed(ends[2], p, first, last, work)) if is_curved else b - a
        fall = h * prevalence(summed(ends[3], p, first, last, work)) if is_curved else b - a
        everybody, top = everybody + b, 1.0
        if rise > 0.0 > fall:
            top, reach = 0.5, 0.25
            while reach > 1e-12:
                rising = (1.0 - top) * (1.0 - 3.0 * top) * rise + top * (3.0 * top - 2.0) * fall
                top += reach if rising + 6.0 * top * (1.0 - top) * (b - a) > 0.0 else -reach
                reach *= 0.5
        highest = cubic(a, b, rise, fall, top)
        if highest > patches[patch, PEAK]:
            patches[patch, PEAK], patches[patch, PEAK_TIME] = highest, t + top * h
        if highest >= 1.0 and patches[patch, ARRIVAL] == math.inf:
            low = 0.0
            while top - low > 1e-12:
                middle = 0.5 * (low + top)
                low, top = (low, middle) if cubic(a, b, rise, fall, middle) >= 1.0 else (middle, top)
            patches[patch, ARRIVAL] = t + top * h
    for i in p.infected:
        floors[i] = larger(FOLLOWED * everybody, DEEPEST)


@kernel
def noted_step(t: float, h: float, ends: tuple[np.ndarray, ...], floors: np.ndarray, p: Context) -> None:
    """For solvers that are not compiled."""
    note_step(t, h, ends, True, floors, p)


@kernel
def checked_slope(t: float, y: np.ndarray, p: Context, out: np.ndarray, spare: np.ndarray) -> bool:
    return slope(t, y, 0.0, p, out) and not flows_backwards(t, y, out, p, spare)
