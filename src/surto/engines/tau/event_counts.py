"""What both tau-leaping kernels need to choose a step's length and to draw its events.

Their working record, `work`, has these blocks of fields:

    CRITICAL         [transition]: 1 if it must fire one event at a time, and else 0
    COUNTS           [transition]: the number of events drawn
    MEANS            [transition]: the expected number of events; `turnover` puts the flows here
    INFLOW, OUTFLOW  [compartment]: the total flow into it and out of it
    LEFT             [compartment]: its people whom no event has taken yet
    REST             [compartment]: the probability that its multinomial draw has not allocated yet
"""

import math

import numpy as np

from surto.compiler.jit import Reals, helper, inline
from surto.compiler.language.model_constant import model_constant
from surto.compiler.model_functions import COMPARTMENTS, TRANSITIONS, WATCHED
from surto.compiler.primitives import absolute, floor, larger, smaller
from surto.compiler.program import Program
from surto.compiler.random_variates import poisson, quick_binomial
from surto.compiler.records import Record


def _entries(program: Program) -> np.ndarray:
    changes = ((j, i, n) for j, row in enumerate(program.change) for i, n in enumerate(row) if n)
    return np.array([entry for entry in changes if program.watched[entry[1]]], np.int64).reshape(-1, 3)


def _sources(program: Program) -> np.ndarray:
    return np.array([row.index(-1) if sum(min(n, 0) for n in row) == -1 else -1 for row in program.change])


ENTRIES = model_constant(_entries)
"""The stoichiometry's nonzero entries for watched compartments: rows of (transition, compartment, change)."""
SOURCE = model_constant(_sources)
"""For a transition that takes exactly one person, that person's compartment; for any other, −1."""

CRITICAL, COUNTS, MEANS = 0, TRANSITIONS, 2 * TRANSITIONS
INFLOW, OUTFLOW, LEFT, REST = (3 * TRANSITIONS + k * COMPARTMENTS for k in range(4))

MIN_CHANGE = 10.0
"""A count is small if the tolerance lets a step change it by fewer people than this."""


@inline
def turnover(state: Record, work: Record, flows: Reals, min_count: float) -> float:
    """Return the highest ratio of a watched compartment's inflow or outflow to its count.

    For an inflow, the count is taken to be at least `min_count`. The flows are left in MEANS.

    A step of tolerance/turnover then changes no such compartment by more than that fraction, at these flows.
    A compartment is watched if it is in the infected subsystem, is a transition's source, or is read by a
    rate. `state` holds the counts, `flows` has a rate for each transition, and `work` is the working record.
    A ratio of 0/0 is NaN, which `larger` passes over.
    """
    work[MEANS] = flows
    for i in range(COMPARTMENTS):
        work[INFLOW + i] = work[OUTFLOW + i] = 0.0
    for k in range(len(ENTRIES)):
        side = INFLOW if ENTRIES[k, 2] > 0 else OUTFLOW
        work[side + ENTRIES[k, 1]] += abs(ENTRIES[k, 2]) * work[MEANS + ENTRIES[k, 0]]
    fastest = 0.0
    for i in range(COMPARTMENTS):
        if WATCHED[i]:
            fastest = larger(work[INFLOW + i] / larger(state[i], min_count), fastest)
            fastest = larger(work[OUTFLOW + i] / state[i], fastest)
    return fastest


@inline
def is_close(a: Reals, b: Reals, span: float, tolerance: float) -> bool:
    """Return whether each rate b differs from a by at most the fraction 2·tolerance.

    A further difference of 0.2·tolerance² events over the time `span` is allowed, for rates near zero.
    """
    close = True
    for j in range(TRANSITIONS):
        close &= absolute(b[j] - a[j]) * span <= 2.0 * tolerance * (a[j] * span + 0.1 * tolerance)
    return close


@helper
def draw_counts(state: Record, stream: Record, work: Record, is_fixed: bool) -> None:
    """Draw COUNTS from MEANS, such that no compartment of `state` goes below 0.

    The transitions that take one person from the same compartment share a multinomial draw. Any other has a
    Poisson count, capped by the people who are left. With m expected exits from a count X, each person leaves
    with probability 1 − exp(−m/X) in a fixed step (Euler-multinomial), and min(m/X, 1) in an adaptive one.

    MEANS and COUNTS are each transition's expected and drawn events, in the record `work`. The multinomial is
    a chain of binomials, in which LEFT is the people and REST the probability that are not yet allocated.
    SOURCE is the compartment of a transition that takes one person, and a row of ENTRIES is (transition,
    compartment, change).
    """
    for i in range(COMPARTMENTS):
        work[LEFT + i], work[OUTFLOW + i], work[REST + i] = state[i], 0.0, 1.0
    for j in range(TRANSITIONS):
        if SOURCE[j] >= 0:
            work[OUTFLOW + SOURCE[j]] += work[MEANS + j]
    for j in range(TRANSITIONS):
        i, work[COUNTS + j] = SOURCE[j], 0.0
        if i >= 0 and work[MEANS + j] > 0.0:
            exits = work[OUTFLOW + i] / state[i]
            # The means of an adaptive step already allow for the source's emptying and refilling.
            p_exit = -math.expm1(-exits) if is_fixed else smaller(exits, 1.0)
            share = p_exit * work[MEANS + j] / work[OUTFLOW + i]
            work[COUNTS + j] = quick_binomial(work[LEFT + i], share / larger(work[REST + i], share), stream)
            work[LEFT + i] -= work[COUNTS + j]
            work[REST + i] -= share
    for j in range(TRANSITIONS):
        if SOURCE[j] < 0:
            work[COUNTS + j] = poisson(work[MEANS + j], stream)
            for k in range(len(ENTRIES)):
                if ENTRIES[k, 0] == j and ENTRIES[k, 2] < 0:
                    possible = floor(work[LEFT + ENTRIES[k, 1]] / -ENTRIES[k, 2])
                    work[COUNTS + j] = smaller(work[COUNTS + j], possible)
            for k in range(len(ENTRIES)):
                if ENTRIES[k, 0] == j and ENTRIES[k, 2] < 0:
                    work[LEFT + ENTRIES[k, 1]] += ENTRIES[k, 2] * work[COUNTS + j]


@inline
def fixed_step_end(t: float, start: float, dt: float, last: float) -> float:
    """Return the first time after t on the grid start + k·dt, or `last` if that comes sooner.

    The time comes from a multiplication rather than from t + dt, so that a break does not shift the grid.

    Two margins keep rounding from making a sliver of a step: a t within 1e-5 steps below a grid point counts
    as on it, and an end within 1e-9 steps of `last` becomes `last`.
    """
    stop = start + (floor((t - start) / dt + 1e-5) + 1.0) * dt
    return last if stop > last - 1e-9 * dt else stop
