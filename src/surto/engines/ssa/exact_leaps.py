"""Exact simulation of large populations by leaps (thinning with a squeeze), one run in each SIMD lane.

While at most `reach` events happen, and before a horizon, the rate of transition j stays between low_j and
high_j. Call their sums L and H, and let candidate events arrive at rate H. With probability L/H a candidate
is *certain*: it is event j with probability low_j/L, whatever the state. So a leap takes the certain
candidates all at once, up to the first *uncertain* one or up to `reach` of them, and then tests one more
candidate against the true rates. Nothing is approximated, and a leap holds about √N events.

Each stage of a leap runs on whole packs, and then finishes one by one the few lanes that need a branch. A set
of lanes is an integer with a bit for each. After its run's record, a lane has these working values:

    BEGIN            the time at which the leap begins
    BEGIN_INFECTED   the prevalence at that time
    HORIZON          the time until which the bounds hold
    ARRIVAL          the time of the last candidate, which ends the leap
    MAX_RATE         H
    CERTAIN          the number of certain events that are not yet allocated to a transition
    UNCERTAIN        1 if the last candidate is known to be uncertain, and else 0
    WAIT             an exponential draw, and later the gamma draw that gives the leap's length
    NORMAL, UNIFORM  the draws behind a gamma or binomial attempt, kept for the lanes that must finish it
    PROBABILITY      the probability of that binomial draw
    LOW, LOW_SUMS    low_j and its cumulative sums, for each transition
    COUNTS           each transition's certain events
    FIRED            1 for the transition that the last candidate fired, if any
"""

import math

import numpy as np

from surto.compiler.elementary_functions import positive_log
from surto.compiler.jit import Real, helper, inline, kernel
from surto.compiler.model_functions import (
    COMPARTMENTS,
    RISE,
    TESTS,
    TIMED,
    TRANSITIONS,
    bounds,
    changed,
    may_cross,
    prevalence,
    rates,
)
from surto.compiler.primitives import first_lane, floor, lanes_where, larger, select, smaller
from surto.compiler.random_streams import uniform
from surto.compiler.random_variates import (
    MAX_TRIALS,
    UNSETTLED,
    binomial,
    finish_binomial,
    finish_gamma,
    normal,
    try_binomial,
    try_gamma,
)
from surto.compiler.records import Record, fields, lane_of, pack_of, subrecord
from surto.compiler.simd import WIDTH
from surto.compiler.tuples import dot, minus, pick, plus, running_total, scaled, total
from surto.engines.ssa.exact_peaks import find_peak, may_hold_peak, prune_stack, push_segment
from surto.engines.ssa.lane_scheduler import RecordsOnly, draw_waits, refill_lanes
from surto.engines.stochastic.run_record import (
    RUN,
    RUN_FIELDS,
    SIDE_STREAM,
    SLOT,
    SLOT_END,
    STACK_LIMIT,
    STACK_SIZE,
    STATE,
    STOP,
    STREAM,
    STRIDE,
    TIME,
    WINDOW,
    P,
)
from surto.engines.stochastic.thinning import adapt_window, are_valid, commit_step

TALLY = STATE + COMPARTMENTS  # Each transition's events in the output step that is being filled.
BEGIN, BEGIN_INFECTED, HORIZON, ARRIVAL, MAX_RATE, CERTAIN, UNCERTAIN = (RUN_FIELDS + k for k in range(7))
WAIT, NORMAL, UNIFORM, PROBABILITY, LOW = (RUN_FIELDS + k for k in range(7, 12))
LOW_SUMS = LOW + TRANSITIONS
COUNTS = LOW_SUMS + TRANSITIONS
FIRED = COUNTS + TRANSITIONS
LANE_FIELDS = FIRED + TRANSITIONS

TARGET_UNCERTAIN = 1.25  # The expected uncertain candidates in a full stride that makes leaps longest.
ROUNDS = 8  # The leaps that the lanes take before they are refilled.


@inline
def leap_limits(pack: Record) -> tuple[Real, Real, Real]:
    """Return the next leap's reach, its stride and its horizon.

    The reach leaves room in the STRIDE for the last candidate. Near a trigger it is 0, so that one event is
    taken, and the stride is shortened for the next try.
    """
    stride = pack[STRIDE]
    reach = floor(stride) - 1.0
    if TESTS:
        near = may_cross(fields(pack, STATE, COMPARTMENTS), reach, subrecord(pack, P))
        reach, stride = select(near, 0.0, reach), select(near, larger(0.25 * stride, 0.5), stride)
    return reach, stride, smaller(pack[TIME] + pack[WINDOW], pack[STOP]) if TIMED else pack[STOP]


@inline
def draw_streak(
    pack: Record, reach: Real, stride: Real, horizon: Real, min_rate: Real, max_rate: Real
) -> None:
    """Draw the number of CERTAIN events in a leap from the field WAIT, and adapt the next leap's STRIDE.

    Candidates arrive at `max_rate`, the sum of the upper bounds. One is certain if it falls within
    `min_rate`, the sum of the lower bounds. The leap takes the streak of certain candidates, up to `reach` of
    them. If rates depend on t, the WINDOW is sized for somewhat more candidates than a stride, so that the
    horizon seldom cuts a leap short.
    """
    p_certain = larger(min_rate / max_rate, 0.0)
    # The number of certain candidates before the first uncertain one is geometric.
    streak = select(p_certain >= 1.0, math.inf, floor(pack[WAIT] / (0.0 - positive_log(p_certain))))
    pack[BEGIN], pack[HORIZON] = pack[TIME], horizon
    pack[MAX_RATE] = (max_rate, smaller(streak, reach), select(streak < reach, 1.0, 0.0))
    # Uncertain candidates grow as the square of the stride. This is Newton's step towards the target.
    growth = 2.0 * TARGET_UNCERTAIN / (TARGET_UNCERTAIN + (reach + 1.0) * (1.0 - p_certain))
    pack[STRIDE] = larger(smaller(stride * growth, MAX_TRIALS), 1.0)
    if TIMED:
        adapt_window(pack, max_rate, 1.5 * stride + 3.0)


@helper
def plan_leaps(lanes: np.ndarray, packs: int) -> None:
    """Bound the rates over the states within reach, and draw the number of certain events in each leap.

    This acts on the first `packs` of lanes[pack, field, lane].
    """
    draw_waits(lanes, packs, WAIT)
    for index in range(packs):
        pack = pack_of(lanes, index)
        x, (reach, stride, horizon) = fields(pack, STATE, COMPARTMENTS), leap_limits(pack)
        low, high = bounds(pack[TIME], horizon, x, reach, subrecord(pack, P))
        pack[BEGIN_INFECTED], pack[LOW], pack[LOW_SUMS] = prevalence(x), low, running_total(low)
        draw_streak(pack, reach, stride, horizon, total(low), total(high))


@helper
def draw_deviates(lanes: np.ndarray, packs: int) -> None:
    """Draw a new NORMAL and UNIFORM in each lane of the first `packs`, for one gamma or binomial draw."""
    for index in range(packs):
        pack = pack_of(lanes, index)
        pack[NORMAL] = normal(subrecord(pack, STREAM))
        pack[UNIFORM] = uniform(subrecord(pack, STREAM))


@helper
def draw_leap_ends(lanes: np.ndarray, packs: int) -> None:
    """Draw the ARRIVAL of each leap's last candidate, after a time of Gamma(CERTAIN + 1)/MAX_RATE.

    A leap that would pass its horizon ends there, and keeps a binomial share of its certain events.

    CERTAIN counts the events before that candidate, and the HORIZON is the time until which the bounds on the
    rates hold. The gamma draw is first tried on whole packs of lanes. `pending` has a bit for each lane whose
    draw is still UNSETTLED or whose leap reaches the horizon, and those are finished one by one.
    """
    draw_deviates(lanes, packs)
    pending = 0
    for index in range(packs):
        pack = pack_of(lanes, index)
        wait = pack[WAIT] = try_gamma(pack[CERTAIN] + 1.0, pack[NORMAL], pack[UNIFORM])
        arrival = pack[ARRIVAL] = pack[BEGIN] + wait / pack[MAX_RATE]
        pending |= lanes_where((wait == UNSETTLED) | (arrival >= pack[HORIZON])) << index * WIDTH
    while pending:
        lane = lane_of(lanes, first_lane(pending))
        pending &= pending - 1
        stream = subrecord(lane, STREAM)
        if lane[WAIT] == UNSETTLED:
            lane[WAIT] = finish_gamma(lane[CERTAIN] + 1.0, lane[NORMAL], lane[UNIFORM], stream)
        span = lane[WAIT] / lane[MAX_RATE]
        lane[ARRIVAL] = smaller(lane[BEGIN] + span, lane[HORIZON])
        if lane[ARRIVAL] == lane[HORIZON]:
            lane[CERTAIN] = binomial(lane[CERTAIN], (lane[HORIZON] - lane[BEGIN]) / span, stream)


@helper
def allocate_events(lanes: np.ndarray, packs: int) -> None:
    """Allocate each leap's CERTAIN events to the transitions, in proportion to the rates' lower bounds, LOW.

    This is a multinomial draw, made as a chain of binomials from the last transition down: transition j takes
    the share low_j/(low_0 + … + low_j) of what is left, into COUNTS. The count of transition 0 is what
    remains in CERTAIN. Each binomial is first tried on whole packs of lanes. `pending` has a bit for each
    lane whose draw is still UNSETTLED (−1), and those are finished one by one.
    """
    for j in range(TRANSITIONS - 1, 0, -1):
        draw_deviates(lanes, packs)
        pending = 0
        for index in range(packs):
            pack = pack_of(lanes, index)
            share = pack[PROBABILITY] = larger(pack[LOW + j] / pack[LOW_SUMS + j], 0.0)
            count = pack[COUNTS + j] = try_binomial(pack[CERTAIN], share, pack[NORMAL], pack[UNIFORM])
            pack[CERTAIN] -= larger(count, 0.0)
            pending |= lanes_where(count == UNSETTLED) << index * WIDTH
        while pending:
            lane = lane_of(lanes, first_lane(pending))
            pending &= pending - 1
            count = finish_binomial(lane[CERTAIN], lane[PROBABILITY], lane[NORMAL], lane[UNIFORM])
            lane[COUNTS + j] = count
            lane[CERTAIN] -= count


@helper
def apply_leaps(lanes: np.ndarray, packs: int) -> int:
    """Apply each leap's certain events, in COUNTS, and accept or reject its last candidate by the true rates.

    low_j is the lower bound on rate j, and L and H are the sums of the lower and the upper bounds. A
    candidate that is known to be UNCERTAIN did not fall within L, so the lower bounds (the `squeeze`) are
    taken off the rates. A leap that ends at its HORIZON has no last candidate. All the events are added to
    TALLY.

    Return a bit for each lane that needs `record_leap`, because it reached an output time or may hold the
    peak.
    """
    pending = 0
    for index in range(packs):
        pack = pack_of(lanes, index)
        pack[COUNTS] = pack[CERTAIN]
        counts, t = fields(pack, COUNTS, TRANSITIONS), pack[ARRIVAL]
        x = changed(fields(pack, STATE, COMPARTMENTS), counts)
        rates_now = rates(t, x, subrecord(pack, P))
        # An uncertain candidate is event j with probability (rate_j − low_j)/(H − L); any other, rate_j/H.
        squeeze = scaled(fields(pack, LOW, TRANSITIONS), pack[UNCERTAIN])
        selector = uniform(subrecord(pack, STREAM)) * (pack[MAX_RATE] - total(squeeze))
        valid = are_valid(pack, rates_now, pack[MAX_RATE])
        fired = pick(minus(rates_now, squeeze), select(valid & (t < pack[HORIZON]), selector, math.inf))

        commit_step(pack, t, x, changed(x, fired), valid)
        pack[FIRED] = fired
        pack[TALLY] = plus(fields(pack, TALLY, TRANSITIONS), plus(counts, fired))
        near_peak = may_hold_peak(pack, pack[BEGIN], pack[BEGIN_INFECTED], counts)
        pending |= lanes_where((t >= pack[SLOT_END]) | near_peak) << index * WIDTH
    return pending


@inline
def record_leap(lane: Record, events: np.ndarray, times: np.ndarray, stacks: np.ndarray) -> None:
    """Split a lane's leap at each output time within it, and stack the segments that may hold the peak.

    The peak is resolved when the last output step is closed.

    A segment is an interval of time with its first prevalence and its counts of events (see `exact_peaks`),
    and `stacks` holds each run's segments. The leap runs from BEGIN to ARRIVAL, and SLOT_END is the next
    output time. Each output step that ends within the leap is added to events[run, time, kind].
    """
    start, stop, infected = lane[BEGIN], lane[ARRIVAL], lane[BEGIN_INFECTED]
    while True:
        if lane[STACK_SIZE] >= STACK_LIMIT:
            prune_stack(lane, stacks)
        counts = fields(lane, COUNTS, TRANSITIONS)
        if lane[SLOT_END] > stop:
            push_segment(lane, stacks, start, stop, infected, counts)
            return
        cut = larger(lane[SLOT_END], start)
        close_slot(lane, events, times, (cut - start) / (stop - start) if cut < stop else 1.0)
        early = minus(counts, fields(lane, COUNTS, TRANSITIONS))
        push_segment(lane, stacks, start, cut, infected, early)
        start, infected = cut, infected + dot(early, RISE)
        if lane[SLOT] == len(times):
            find_peak(lane, stacks)


@helper
def close_slot(lane: Record, events: np.ndarray, times: np.ndarray, p_before: float) -> None:
    """Add the finished output step's TALLY to events[run, time, kind], and open the next output step.

    The tally already holds the whole of the present leap, so the leap's later events are held back for the
    next step. Each event in COUNTS falls before the step's end with probability `p_before`, and COUNTS keeps
    the others. The last candidate's event, FIRED, is always held back. The draws come from the side stream,
    so that the run does not depend on the output times.
    """
    slot = int(lane[SLOT])
    for j in range(TRANSITIONS):
        lane[COUNTS + j] -= binomial(lane[COUNTS + j], p_before, subrecord(lane, SIDE_STREAM))
        later = lane[COUNTS + j] + lane[FIRED + j]
        events[int(lane[RUN]), slot, j] += int(lane[TALLY + j] - later)
        lane[TALLY + j] = later
    lane[SLOT] += 1.0
    lane[SLOT_END] = times[slot + 1] if slot + 1 < len(times) else math.inf


@kernel
def advance(
    runs: np.ndarray,
    events: np.ndarray,
    times: np.ndarray,
    max_people: float,
    budget: int,
    lanes: np.ndarray,
    stacks: np.ndarray,
) -> bool:
    """Take about `budget` leaps, and return whether all the runs have stopped.

    Events are counted in events[run, time, kind]. `lanes` is working memory, of shape [pack, field, lane],
    and `stacks` holds each run's segments for `exact_peaks`.

    Each lane holds one of the records in `runs`. The module's docstring
    describes a leap. `pending` has a bit for each lane whose leap must be recorded, with the idle lanes
    masked out. The last refill copies every run back into `runs`.
    """
    busy, next_row = refill_lanes(lanes, 0, runs, 0, 0, max_people, RecordsOnly())
    while busy and budget > 0:
        packs = (busy + WIDTH - 1) // WIDTH
        for _ in range(ROUNDS):
            plan_leaps(lanes, packs)
            draw_leap_ends(lanes, packs)
            allocate_events(lanes, packs)
            pending = apply_leaps(lanes, packs) & ((1 << busy) - 1)
            while pending:
                record_leap(lane_of(lanes, first_lane(pending)), events, times, stacks)
                pending &= pending - 1
        budget -= ROUNDS * busy
        busy, next_row = refill_lanes(lanes, busy, runs, next_row, ROUNDS, max_people, RecordsOnly())
    refill_lanes(lanes, busy, runs, len(runs), 0, -1.0, RecordsOnly())
    return busy == 0
