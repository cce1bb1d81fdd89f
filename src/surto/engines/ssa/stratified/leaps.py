"""Exact simulation of large stratified populations by leaps, one run in each SIMD lane.

The method, and the fields of a lane, are those of `ssa.exact_leaps`. There the rates are bounded as if all of
a leap's events might fall on any one compartment. With many strata such bounds would be far too wide. So here
each channel (see `layout`) has a *budget*, a little above the events that it is expected to have, and the
rates are bounded over the states that the budgets can reach. A channel that would change a small count has a
budget of 0, and its events are tested one by one.

The certain events are drawn without regard to the budgets. If a channel turns out to have more than its
budget, the leap is cut short at the first event beyond it. The bounds held until that moment, so the result
is still exact.
"""

import math

import numpy as np

from surto.compiler.jit import Real, Reals, helper, inline, kernel
from surto.compiler.model_functions import (
    COMPARTMENTS,
    TRANSITIONS,
    bounds_within,
    extremes_after,
    scarcest_changed,
)
from surto.compiler.primitives import first_lane, floor, lanes_where, larger, select, smaller, sqrt
from surto.compiler.random_streams import uniform
from surto.compiler.random_variates import (
    UNSETTLED,
    binomial,
    finish_binomial,
    finish_gamma,
    normal,
    try_binomials,
)
from surto.compiler.records import Record, fields, lane_of, pack_of, subrecord
from surto.compiler.simd import WIDTH
from surto.compiler.tuples import total
from surto.engines.ssa.exact_leaps import (
    ARRIVAL,
    BEGIN,
    CERTAIN,
    HORIZON,
    MAX_RATE,
    NORMAL,
    PROBABILITY,
    ROUNDS,
    UNCERTAIN,
    WAIT,
    draw_leap_ends,
    draw_streak,
    leap_limits,
)
from surto.engines.ssa.lane_scheduler import draw_waits, refill_lanes
from surto.engines.ssa.stratified.lane_rates import (
    expose,
    fill_rates,
    split_over_links,
    state_and_constants,
)
from surto.engines.ssa.stratified.lane_state import LaneStorage, apply_counts, sum_links
from surto.engines.ssa.stratified.layout import FORCED, Layout
from surto.engines.ssa.stratified.peaks import find_peaks, leap_may_hold_peak, push_leap
from surto.engines.stochastic.run_record import RUN, SIDE_STREAM, SLOT, SLOT_END, STREAM, TIME
from surto.engines.stochastic.thinning import are_valid, commit_step
from surto.engines.strata.mixing import Mixing

BUDGET_SDS = 3.0  # A budget lies this many standard deviations above a channel's expected events.
MAX_CHANGE = 0.25  # No budget is above this share of any count that its channel changes.


def budget_of(expected: Real, scarcest: Real, reach: Real) -> Real:
    """Return a channel's budget, given its expected events and the smallest count that it changes."""
    wanted = select(expected > 0.0, expected + BUDGET_SDS * sqrt(expected) + 1.5, 0.0)
    return floor(smaller(wanted, smaller(MAX_CHANGE * scarcest, reach)))


def budgets_of(rates_before: Reals, span: Real, x: Record, reach: Real) -> Reals:
    """Return the budgets of a stratum's transitions, for a leap that is expected to last `span`."""
    pairs = zip(rates_before, scarcest_changed(x), strict=True)
    return tuple(budget_of(rate * span, scarcest, reach) for rate, scarcest in pairs)


@inline
def set_budgets(pack: Record, layout: Layout, reach: Real) -> None:
    """Share `reach` events among the channels by their latest rates, and bound the counts that can follow."""
    at, links, total_rate = layout.at, layout.strata * TRANSITIONS, 0.0
    for stratum in range(layout.strata):
        total_rate += total(fields(pack, at.rates + stratum * TRANSITIONS, TRANSITIONS))
    span = reach / total_rate
    for stratum in range(layout.strata):
        rates_before = fields(pack, at.rates + stratum * TRANSITIONS, TRANSITIONS)
        x = subrecord(pack, at.x + stratum * COMPARTMENTS)
        pack[at.budgets + stratum * TRANSITIONS] = budgets_of(rates_before, span, x, reach)
    for link in range(len(layout.link_origins)):
        scarcest = smaller(pack[at.x + layout.link_sources[link]], pack[at.x + layout.link_targets[link]])
        pack[at.budgets + links + link] = budget_of(pack[at.rates + links + link] * span, scarcest, reach)
    sum_links(pack, layout, at.budgets)

    for stratum in range(layout.strata):
        first, budgets = stratum * COMPARTMENTS, subrecord(pack, at.budgets + stratum * TRANSITIONS)
        pack[at.x_low + first], pack[at.x_high + first] = extremes_after(
            subrecord(pack, at.x + first), budgets
        )
    for link in range(len(layout.link_origins)):
        pack[at.x_high + layout.link_targets[link]] += pack[at.budgets + links + link]


@helper
def plan_leaps(pack: Record, layout: Layout, mixing: Mixing) -> None:
    """Bound the rates, and draw the number of certain events in each leap. WAIT must hold a fresh draw."""
    at, (reach, stride, horizon) = layout.at, leap_limits(pack)
    set_budgets(pack, layout, reach)
    expose(pack, layout, mixing, (at.x_low, at.x_high))
    max_rate = low_sum = 0.0
    for stratum in range(layout.strata):
        first, p = stratum * COMPARTMENTS, state_and_constants(pack, layout, stratum)[1]
        lowest, highest = subrecord(pack, at.x_low + first), subrecord(pack, at.x_high + first)
        pack[at.low + stratum * TRANSITIONS], high = bounds_within(pack[TIME], horizon, lowest, highest, p)
        max_rate += total(high)
    split_over_links(pack, layout, at.low)
    for channel in layout.drawn:
        low = pack[at.low + channel] = select(pack[at.budgets + channel] > 0.0, pack[at.low + channel], 0.0)
        low_sum = pack[at.low_sums + channel] = low_sum + low
    pack[FORCED] = -1.0
    draw_streak(pack, reach, stride, horizon, low_sum, max_rate)


@inline
def allocate_share(lanes: np.ndarray, packs: int, layout: Layout, channel: int) -> None:
    """Give a channel its binomial share of the CERTAIN events that it and the channels before it have left.

    `pending` has a bit for each lane whose draw is still UNSETTLED (−1), and those are finished one by one.
    """
    at, pending = layout.at, 0
    for index in range(packs):
        pack = pack_of(lanes, index)
        stream = subrecord(pack, STREAM)
        share = pack[PROBABILITY] = larger(pack[at.low + channel] / pack[at.low_sums + channel], 0.0)
        count, pack[NORMAL] = try_binomials(pack[CERTAIN], share, uniform(stream), uniform(stream))
        pack[at.counts + channel], pack[CERTAIN] = count, pack[CERTAIN] - larger(count, 0.0)
        pending |= lanes_where(count == UNSETTLED) << index * WIDTH
    while pending:
        lane = lane_of(lanes, first_lane(pending))
        pending &= pending - 1
        count = lane[at.counts + channel] = finish_binomial(
            lane[CERTAIN], lane[PROBABILITY], lane[NORMAL], 1.0
        )
        lane[CERTAIN] -= count


@helper
def allocate_events(lanes: np.ndarray, packs: int, layout: Layout) -> int:
    """Allocate each leap's CERTAIN events to the channels. Return a bit for each lane over a budget."""
    at, pending = layout.at, 0
    for position in range(len(layout.drawn) - 1, 0, -1):
        allocate_share(lanes, packs, layout, layout.drawn[position])
    for index in range(packs):
        pack, is_over = pack_of(lanes, index), False
        pack[at.counts + layout.drawn[0]] = pack[CERTAIN]
        for channel in layout.drawn:
            is_over |= pack[at.counts + channel] > pack[at.budgets + channel]
        pending |= lanes_where(is_over) << index * WIDTH
    return pending


@helper
def cut_short(lane: Record, layout: Layout) -> None:
    """End a leap at the first event that is beyond its channel's budget, and mark that channel as FORCED.

    The events fall at independent uniform times. So event number b + 1 of n comes at a fraction Beta(b + 1,
    n − b) of the leap, and each event of another channel comes before it with that probability. A later
    channel that is still over its budget then cuts the leap again.
    """
    counts, stream = subrecord(lane, layout.at.counts), subrecord(lane, STREAM)
    for channel in layout.drawn:
        budget = lane[layout.at.budgets + channel]
        if counts[channel] > budget:
            before = finish_gamma(budget + 1.0, normal(stream), uniform(stream), stream)
            after = finish_gamma(counts[channel] - budget, normal(stream), uniform(stream), stream)
            fraction = before / (before + after)
            for other in layout.drawn:
                counts[other] = budget if other == channel else binomial(counts[other], fraction, stream)
            lane[ARRIVAL], lane[FORCED] = lane[BEGIN] + fraction * (lane[ARRIVAL] - lane[BEGIN]), channel


@helper
def record_leap(lane: Record, storage: LaneStorage) -> None:
    """Take a lane's leap as far as each output time within it, and stack the segments that may hold a peak.

    The events after the last such time stay in the block `counts`. The block `budgets`, which is no longer
    needed, holds the later events meanwhile. The draws come from the side stream, so that the run does not
    depend on the output times.
    """
    layout, stack, stream = storage.layout, storage.stacks[int(lane[RUN])], subrecord(lane, SIDE_STREAM)
    counts, later = subrecord(lane, layout.at.counts), subrecord(lane, layout.at.budgets)
    start, end = lane[BEGIN], lane[ARRIVAL]
    while lane[SLOT_END] < end:
        cut, events, later_events = larger(lane[SLOT_END], start), 0.0, 0.0
        for channel in layout.drawn:
            early = (
                binomial(counts[channel], (cut - start) / (end - start), stream) if counts[channel] else 0.0
            )
            counts[channel], later[channel] = early, counts[channel] - early
            events, later_events = events + early, later_events + later[channel]
        if events:
            if leap_may_hold_peak(lane, layout, start):
                push_leap(lane, layout, stack, start, cut)
            apply_counts(lane, layout, storage.mixing.weights.shape[1], cut)
        next_time = storage.batch.times[int(lane[SLOT]) + 1]
        storage.write_outputs(lane, smaller(end, next_time) if later_events else end)
        for channel in layout.drawn:
            counts[channel] = later[channel]
        start = cut
    if leap_may_hold_peak(lane, layout, start):
        push_leap(lane, layout, stack, start, end)


@helper
def apply_leaps(pack: Record, layout: Layout, mixing: Mixing) -> None:
    """Apply each leap's certain events, and then its last one: the FORCED event, or a tested candidate.

    A candidate that is known to be UNCERTAIN did not fall within the lower bounds, so those are taken off the
    rates while it is tested.
    """
    at, t, compartments = layout.at, pack[ARRIVAL], mixing.weights.shape[1]
    before = apply_counts(pack, layout, compartments, t)
    expose(pack, layout, mixing, (at.x,))
    valid = are_valid(pack, fill_rates(pack, layout, t), pack[MAX_RATE])
    squeeze = pack[UNCERTAIN] * pack[at.low_sums + layout.drawn[-1]]
    selector = uniform(subrecord(pack, STREAM)) * (pack[MAX_RATE] - squeeze)
    selector = select(valid & (t < pack[HORIZON]) & (pack[FORCED] < 0.0), selector, math.inf)
    edge, is_picked = 0.0, False
    for channel in layout.drawn:
        edge += pack[at.rates + channel] - pack[UNCERTAIN] * pack[at.low + channel]
        below = selector < edge
        pack[at.counts + channel] = select((below & (not is_picked)) | (pack[FORCED] == channel), 1.0, 0.0)
        is_picked |= below
    commit_step(pack, t, before, apply_counts(pack, layout, compartments, t), valid)


@kernel
def advance(
    runs: np.ndarray, storage: LaneStorage, max_people: float, budget: int, lanes: np.ndarray
) -> bool:
    """Take about `budget` leaps, and return whether all the runs have stopped.

    `lanes` is working memory, of shape [pack, field, lane]. `pending` has a bit for each lane that needs a
    step of its own, with the idle lanes masked out. A run's peaks are resolved when it reaches the end.
    """
    layout, mixing = storage.layout, storage.mixing
    busy, next_row = refill_lanes(lanes, 0, runs, 0, 0, max_people, storage)
    while busy and budget > 0:
        packs = (busy + WIDTH - 1) // WIDTH
        for _ in range(ROUNDS):
            draw_waits(lanes, packs, WAIT)
            for index in range(packs):
                plan_leaps(pack_of(lanes, index), layout, mixing)
            draw_leap_ends(lanes, packs)
            pending = allocate_events(lanes, packs, layout)
            while pending:
                cut_short(lane_of(lanes, first_lane(pending)), layout)
                pending &= pending - 1
            for index in range(packs):
                pack = pack_of(lanes, index)
                is_due = (pack[SLOT_END] < pack[ARRIVAL]) | leap_may_hold_peak(pack, layout, pack[BEGIN])
                pending |= lanes_where(is_due) << index * WIDTH
            pending &= (1 << busy) - 1
            while pending:
                record_leap(lane_of(lanes, first_lane(pending)), storage)
                pending &= pending - 1
            for index in range(packs):
                apply_leaps(pack_of(lanes, index), layout, mixing)
        for index in range(busy):
            lane = lane_of(lanes, index)
            if lane[TIME] >= storage.batch.times[-1]:
                find_peaks(lane, layout, storage.stacks[int(lane[RUN])])
        budget -= ROUNDS * busy
        busy, next_row = refill_lanes(lanes, busy, runs, next_row, ROUNDS, max_people, storage)
    refill_lanes(lanes, busy, runs, len(runs), 0, -1.0, storage)
    return busy == 0
