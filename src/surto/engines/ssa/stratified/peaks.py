"""Finds the exact peak of each patch, and of the whole population, in a stratified run that takes leaps.

The method is the branch and bound of `ssa.exact_peaks`. Here a segment has a first prevalence for each series
and a count for each channel (see `layout`), and it is kept while it may hold the peak of any series. One
bisection serves them all, so the peaks belong to the same path.

A row of stack[position, field] is a segment: its start, its end, its prevalences, and then its counts.
"""

import numpy as np

from surto.compiler.jit import Real, helper, inline
from surto.compiler.random_streams import uniform
from surto.compiler.random_variates import binomial
from surto.compiler.records import Record, row_of, subrecord
from surto.engines.ssa.stratified.lane_state import series_of, update_peak
from surto.engines.ssa.stratified.layout import Layout
from surto.engines.stochastic.run_record import SIDE_STREAM, STACK_SIZE
from surto.engines.strata.outcomes import PEAK, PEAK_TIME, PREVALENCE

START, END, FIRST_PREVALENCE = range(3)

BISECTION_ROOM = 192
"""The spare rows of a stack. Each level adds one, and a depth past 120 has a chance below 2^-60."""


@inline
def rise_of(layout: Layout, series: int, counts: Record) -> tuple[Real, Real]:
    """Return the sum of the rises that these events make in a series, and their net change."""
    (starts, channels, rises), gain, net = layout.rises, 0.0, 0.0
    for entry in range(max(starts[series], 0), starts[series + 1]):
        count = counts[channels[entry]]
        gain, net = gain + max(rises[entry], 0.0) * count, net + rises[entry] * count
    return gain, net


@inline
def may_beat(series: Record, start: Real, infected: Real, gain: Real) -> Real:
    """Return whether a prevalence that rises by up to `gain` could pass the peak, or equal it earlier."""
    highest, peak = infected + gain, series[PEAK]
    return (gain > 0.0) & ((highest > peak) | ((highest == peak) & (start < series[PEAK_TIME])))


@helper
def leap_may_hold_peak(record: Record, layout: Layout, start: Real) -> Real:
    """Return whether the events in the block `counts`, which are not yet applied, may make any peak."""
    may_hold = False
    for k in range(layout.series):
        series, gain = (
            series_of(record, layout, k),
            rise_of(layout, k, subrecord(record, layout.at.counts))[0],
        )
        may_hold |= may_beat(series, start, series[PREVALENCE], gain)
    return may_hold


@inline
def counts_of(segment: Record, layout: Layout) -> Record:
    return subrecord(segment, FIRST_PREVALENCE + layout.series)


@helper
def may_hold_peak(lane: Record, layout: Layout, segment: Record) -> bool:
    """Return whether a segment may hold the peak of any series."""
    for k in range(layout.series):
        gain = rise_of(layout, k, counts_of(segment, layout))[0]
        if may_beat(series_of(lane, layout, k), segment[START], segment[FIRST_PREVALENCE + k], gain):
            return True
    return False


@helper
def push_leap(lane: Record, layout: Layout, stack: np.ndarray, start: float, end: float) -> None:
    """Put the events in the block `counts`, which are not yet applied, on the stack as a segment."""
    if lane[STACK_SIZE] >= len(stack) - BISECTION_ROOM:
        prune_stack(lane, layout, stack)
    segment = row_of(stack, int(lane[STACK_SIZE]))
    lane[STACK_SIZE] += 1.0
    segment[START] = (start, end)
    for k in range(layout.series):
        segment[FIRST_PREVALENCE + k] = series_of(lane, layout, k)[PREVALENCE]
    for channel in layout.changing:
        counts_of(segment, layout)[channel] = lane[layout.at.counts + channel]


@helper
def prune_stack(lane: Record, layout: Layout, stack: np.ndarray) -> None:
    """Drop the segments that the peaks have overtaken. If the stack is still half full, resolve them all."""
    kept = 0
    for position in range(int(lane[STACK_SIZE])):
        if may_hold_peak(lane, layout, row_of(stack, position)):
            for field in range(stack.shape[1]):
                stack[kept, field] = stack[position, field]
            kept += 1
    lane[STACK_SIZE] = kept
    if 2 * kept > len(stack) - BISECTION_ROOM:
        find_peaks(lane, layout, stack)


@helper
def find_peaks(lane: Record, layout: Layout, stack: np.ndarray) -> None:
    """Empty the stack by bisection, which makes the peak of every series, and its time, exact.

    A segment's events fall at independent uniform times. So each is in the first half with probability 1/2,
    and a segment's only event is at a uniform time. The second half takes the segment's place, and the first
    goes above it. The draws come from the side stream, and so do not change the run.
    """
    stream, size = subrecord(lane, SIDE_STREAM), int(lane[STACK_SIZE])
    lane[STACK_SIZE] = 0.0
    while size:
        late, early, events = row_of(stack, size - 1), row_of(stack, size), 0.0
        if not may_hold_peak(lane, layout, late):
            size -= 1
            continue
        late_counts, early_counts = counts_of(late, layout), counts_of(early, layout)
        for channel in layout.changing:
            events += late_counts[channel]
        start, end = late[START], late[END]
        cut = start + (end - start) * (uniform(stream) if events == 1.0 else 0.5)
        for channel in layout.changing:
            early_counts[channel] = binomial(late_counts[channel], 1.0 if events == 1.0 else 0.5, stream)
            late_counts[channel] -= early_counts[channel]
        early[START], late[START] = (start, cut), cut
        for k in range(layout.series):
            early[FIRST_PREVALENCE + k] = late[FIRST_PREVALENCE + k]
            late[FIRST_PREVALENCE + k] += rise_of(layout, k, early_counts)[1]
            update_peak(series_of(lane, layout, k), cut, late[FIRST_PREVALENCE + k])
        size += -1 if events == 1.0 else 1
