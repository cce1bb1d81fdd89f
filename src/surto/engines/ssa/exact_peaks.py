"""The exact peak of a run that leaps.

A *stretch* is a span of time with a known count of each transition's events, at independent uniform
times. Prevalence within it cannot pass its first value plus its rises. The stretches that could
reach the peak are stacked; most are overtaken later, and dropped. The rest are halved, again and
again, until they are ruled out or hold a single event. This works for jumps of any size.
"""

import numpy as np

from surto.compiler.jit import Real, Reals, helper, inline
from surto.compiler.model_functions import RISE, TRANSITIONS
from surto.compiler.random_streams import uniform
from surto.compiler.random_variates import binomial
from surto.compiler.records import Record, fields, part_of, row_of
from surto.compiler.tuples import dot, minus, product, total
from surto.engines.stochastic.run_record import (
    PEAK,
    PEAK_TIME,
    RUN,
    SIDE_STREAM,
    STACK,
    STACK_ROOM,
    STACKED,
    STRETCH_FIELDS,
)

CLIMB = tuple(max(rise, 0.0) for rise in RISE)
MATTERS = tuple(float(rise != 0.0) for rise in RISE)


@inline
def may_hold_peak(run: Record, start: Real, level: Real, counts: Reals) -> Real:
    climb = dot(counts, CLIMB)
    top = level + climb
    return (climb > 0.0) & ((top > run[PEAK]) | ((top == run[PEAK]) & (start < run[PEAK_TIME])))


@inline
def stretch_at(run: Record, stacks: np.ndarray, height: float) -> Record:
    return row_of(stacks, int(run[RUN] * STACK_ROOM + height))


@inline
def push(run: Record, stacks: np.ndarray, start: float, stop: float, level: float, counts: Reals) -> None:
    if may_hold_peak(run, start, level, counts):
        stretch = stretch_at(run, stacks, run[STACKED])
        stretch[0] = (start, stop, level)
        stretch[STRETCH_FIELDS] = product(counts, MATTERS)
        run[STACKED] += 1.0


@helper
def make_room(run: Record, stacks: np.ndarray) -> None:
    height = run[STACKED]
    run[STACKED] = 0.0
    for below in range(int(height)):
        stretch = stretch_at(run, stacks, float(below))
        push(run, stacks, stretch[0], stretch[1], stretch[2], fields(stretch, STRETCH_FIELDS, TRANSITIONS))
    if run[STACKED] > STACK / 2:
        find_peak(run, stacks)


@helper
def find_peak(run: Record, stacks: np.ndarray) -> None:
    """Empty the stack. Until then PEAK is a level that was reached, by PEAK_TIME at the latest."""
    stream = part_of(run, SIDE_STREAM)
    while run[STACKED] > 0.0:
        run[STACKED] -= 1.0
        stretch = stretch_at(run, stacks, run[STACKED])
        start, stop, level = fields(stretch, 0, STRETCH_FIELDS)
        counts = fields(stretch, STRETCH_FIELDS, TRANSITIONS)
        if not may_hold_peak(run, start, level, counts):
            continue
        if total(counts) == 1.0:
            note_level(run, start + uniform(stream) * (stop - start), level + dot(counts, RISE))
            continue
        for j in range(STRETCH_FIELDS, STRETCH_FIELDS + TRANSITIONS):
            stretch[j] = binomial(stretch[j], 0.5, stream)
        early = fields(stretch, STRETCH_FIELDS, TRANSITIONS)
        middle, reached = 0.5 * (start + stop), level + dot(early, RISE)
        note_level(run, middle, reached)
        push(run, stacks, middle, stop, reached, minus(counts, early))
        push(run, stacks, start, middle, level, early)


@inline
def note_level(run: Record, t: float, level: float) -> None:
    if level > run[PEAK] or (level == run[PEAK] and t < run[PEAK_TIME]):
        run[PEAK], run[PEAK_TIME] = level, t
