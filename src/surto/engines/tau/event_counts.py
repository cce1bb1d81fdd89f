"""The events of one of tau's steps: how long it may be, and how many of each it holds."""

import math

import numpy as np

from surto.compiler.jit import Reals, helper, inline
from surto.compiler.model_functions import CHANGE, COMPARTMENTS, TRANSITIONS, WATCHED
from surto.compiler.primitives import absolute, floor, larger, smaller
from surto.compiler.random_variates import poisson, quick_binomial
from surto.compiler.records import Record

# Each row is a transition, a watched compartment that it changes, and by how much.
TERMS = np.array(
    [(j, i, n) for j, row in enumerate(CHANGE) for i, n in enumerate(row) if n and WATCHED[i]], np.int64
).reshape(-1, 3)
# The compartment from which a transition takes one individual, and nobody else; or −1.
SOURCE = np.array([row.index(-1) if sum(min(n, 0) for n in row) == -1 else -1 for row in CHANGE])

# The fields of the working record: for each transition, and then for each compartment.
SINGLE, COUNTS, MEANS = range(0, 3 * TRANSITIONS, TRANSITIONS)
INFLOW, OUTFLOW, LEFT, REST = range(3 * TRANSITIONS, 3 * TRANSITIONS + 4 * COMPARTMENTS, COMPARTMENTS)

FEW = 10.0  # a count is small if a step may change it by fewer people than this


@inline
def turnover(state: Record, work: Record, flows: Reals, fewest: float) -> float:
    """The greatest flow into or out of a compartment, over its count; or, inwards, over `fewest`."""
    work[MEANS] = flows
    for i in range(COMPARTMENTS):
        work[INFLOW + i] = work[OUTFLOW + i] = 0.0
    for k in range(len(TERMS)):
        side = INFLOW if TERMS[k, 2] > 0 else OUTFLOW
        work[side + TERMS[k, 1]] += abs(TERMS[k, 2]) * work[MEANS + TERMS[k, 0]]
    most = 0.0
    for i in range(COMPARTMENTS):
        if WATCHED[i]:
            most = larger(work[INFLOW + i] / larger(state[i], fewest), most)
            most = larger(work[OUTFLOW + i] / state[i], most)
    return most


@inline
def is_close(a: Reals, b: Reals, span: float, tolerance: float) -> bool:
    """Whether each rate's two values are alike, or differ by a slight part of an event."""
    close = True
    for j in range(TRANSITIONS):
        close &= absolute(b[j] - a[j]) * span <= 2.0 * tolerance * (a[j] * span + 0.1 * tolerance)
    return close


@helper
def draw(state: Record, stream: Record, work: Record, classic: bool) -> None:
    """COUNTS, from MEANS. Each compartment's exits are one multinomial draw, so no count goes below 0."""
    for i in range(COMPARTMENTS):
        work[LEFT + i], work[OUTFLOW + i], work[REST + i] = state[i], 0.0, 1.0
    for j in range(TRANSITIONS):
        if SOURCE[j] >= 0:
            work[OUTFLOW + SOURCE[j]] += work[MEANS + j]
    for j in range(TRANSITIONS):
        i, work[COUNTS + j] = SOURCE[j], 0.0
        if i >= 0 and work[MEANS + j] > 0.0:
            exits = work[OUTFLOW + i] / state[i]
            # The means of an adaptive step allow already for the source's emptying and refilling.
            leaving = -math.expm1(-exits) if classic else smaller(exits, 1.0)
            chance = leaving * work[MEANS + j] / work[OUTFLOW + i]
            work[COUNTS + j] = quick_binomial(work[LEFT + i], chance / larger(work[REST + i], chance), stream)
            work[LEFT + i] -= work[COUNTS + j]
            work[REST + i] -= chance
    for j in range(TRANSITIONS):
        if SOURCE[j] < 0:
            work[COUNTS + j] = poisson(work[MEANS + j], stream)
            for k in range(len(TERMS)):
                if TERMS[k, 0] == j and TERMS[k, 2] < 0:
                    work[COUNTS + j] = smaller(
                        work[COUNTS + j], floor(work[LEFT + TERMS[k, 1]] / -TERMS[k, 2])
                    )
            for k in range(len(TERMS)):
                if TERMS[k, 0] == j and TERMS[k, 2] < 0:
                    work[LEFT + TERMS[k, 1]] += TERMS[k, 2] * work[COUNTS + j]


@inline
def fixed_stop(t: float, start: float, dt: float, last: float) -> float:
    """The end of a step: by multiplication, so that a break does not shift the grid."""
    stop = start + (floor((t - start) / dt + 1e-5) + 1.0) * dt
    return last if stop > last - 1e-9 * dt else stop
