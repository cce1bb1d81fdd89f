"""Finds the exact peak of prevalence, and its time, in a run that takes exact leaps.

A *segment* is an interval of time with a known count of each transition's events, which fall at independent
uniform times. Prevalence within it cannot exceed its first value plus all its rises. The segments that could
reach the peak go on the run's stack, where most are overtaken later and dropped. The rest are bisected until
they are ruled out or hold a single event (branch and bound). This works for jumps of any size.
"""

import numpy as np

from surto.compiler.jit import Real, Reals, helper, inline
from surto.compiler.model_functions import CHANGES_PREVALENCE, POSITIVE_RISE, RISE, TRANSITIONS
from surto.compiler.random_streams import uniform
from surto.compiler.random_variates import binomial
from surto.compiler.records import Record, fields, row_of, subrecord
from surto.compiler.tuples import dot, minus, product, total
from surto.engines.stochastic.run_record import (
    PEAK,
    PEAK_TIME,
    RUN,
    SEGMENT_FIELDS,
    SIDE_STREAM,
    STACK_CAPACITY,
    STACK_LIMIT,
    STACK_SIZE,
)


@inline
def may_hold_peak(run: Record, start: Real, infected: Real, counts: Reals) -> Real:
    """Return whether a segment of a run could exceed the run's peak, or equal it at an earlier time.

    The segment is an interval that begins at time `start` with the prevalence `infected`, and holds
    counts[transition] events in an unknown order. Prevalence is highest if all the rises come first.
    """
    max_rise = dot(counts, POSITIVE_RISE)
    highest = infected + max_rise
    return (max_rise > 0.0) & ((highest > run[PEAK]) | ((highest == run[PEAK]) & (start < run[PEAK_TIME])))


@inline
def segment_at(run: Record, stacks: np.ndarray, position: float) -> Record:
    """Return the record at a position in the run's stack, counted from the bottom.

    stacks[row, field] gives each run STACK_CAPACITY rows in turn. A row is a segment of the run: its start,
    its end, its first prevalence, and then its count of each transition's events.
    """
    return row_of(stacks, int(run[RUN] * STACK_CAPACITY + position))


@inline
def push_segment(
    run: Record, stacks: np.ndarray, start: float, stop: float, infected: float, counts: Reals
) -> None:
    """Put a segment on the run's stack if it may hold the peak.

    The segment is the interval from `start` to `stop`, which begins with the prevalence `infected` and holds
    counts[transition] events. Only the events that change prevalence are kept.
    """
    if may_hold_peak(run, start, infected, counts):
        segment = segment_at(run, stacks, run[STACK_SIZE])
        segment[0] = (start, stop, infected)
        segment[SEGMENT_FIELDS] = product(counts, CHANGES_PREVALENCE)
        run[STACK_SIZE] += 1.0


@helper
def prune_stack(run: Record, stacks: np.ndarray) -> None:
    """Make room on the run's stack of segments, the intervals that may hold its peak of prevalence.

    Each is pushed again, which drops those that the peak has since overtaken. If more than half of
    STACK_LIMIT remain, `find_peak` resolves them all.
    """
    size = run[STACK_SIZE]
    run[STACK_SIZE] = 0.0
    for position in range(int(size)):
        segment = segment_at(run, stacks, float(position))
        counts = fields(segment, SEGMENT_FIELDS, TRANSITIONS)
        push_segment(run, stacks, segment[0], segment[1], segment[2], counts)
    if run[STACK_SIZE] > STACK_LIMIT / 2:
        find_peak(run, stacks)


@helper
def find_peak(run: Record, stacks: np.ndarray) -> None:
    """Empty the stack by bisection, which makes PEAK and PEAK_TIME exact.

    Until then, PEAK is only a prevalence that the run reached, at PEAK_TIME or before.

    Each segment on the stack is an interval with its first prevalence and its counts of events, which fall at
    independent uniform times. So each event is in the first half with probability 1/2, and a segment's only
    event is at a uniform time. The draws come from the side stream, and so do not change the run.
    """
    stream = subrecord(run, SIDE_STREAM)
    while run[STACK_SIZE] > 0.0:
        run[STACK_SIZE] -= 1.0
        segment = segment_at(run, stacks, run[STACK_SIZE])
        start, stop, infected = fields(segment, 0, SEGMENT_FIELDS)
        counts = fields(segment, SEGMENT_FIELDS, TRANSITIONS)
        if not may_hold_peak(run, start, infected, counts):
            continue
        if total(counts) == 1.0:
            update_peak(run, start + uniform(stream) * (stop - start), infected + dot(counts, RISE))
            continue
        for j in range(SEGMENT_FIELDS, SEGMENT_FIELDS + TRANSITIONS):
            segment[j] = binomial(segment[j], 0.5, stream)
        early = fields(segment, SEGMENT_FIELDS, TRANSITIONS)
        middle, reached = 0.5 * (start + stop), infected + dot(early, RISE)
        update_peak(run, middle, reached)
        push_segment(run, stacks, middle, stop, reached, minus(counts, early))
        push_segment(run, stacks, start, middle, infected, early)


@inline
def update_peak(run: Record, t: float, infected: float) -> None:
    """Record a prevalence that is above the run's peak, or equal to it and earlier."""
    if infected > run[PEAK] or (infected == run[PEAK] and t < run[PEAK_TIME]):
        run[PEAK], run[PEAK_TIME] = infected, t
