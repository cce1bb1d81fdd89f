"""The gear for large populations: exact leaps, many runs at a time.

While at most `reach` events happen, and before a horizon, each rate stays within bounds low_j and
high_j, whose sums are L and H. Let candidate events come at rate H. With chance L/H a candidate is
*certain*: it is event j with chance low_j/L, whatever the state. So a leap takes the certain
candidates all at once, up to the first doubtful one or up to `reach` of them, and then settles one
more candidate against the true rates. Nothing is approximated, and a leap holds about √N events.

Each stage runs on packs, and then finishes the few lanes that need a branch.
"""

import math

import numpy as np

from surto.compiler.elementary_functions import positive_log
from surto.compiler.jit import Reals, helper, inline, kernel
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
from surto.compiler.random_streams import exponential, uniform
from surto.compiler.random_variates import (
    MOST_TRIALS,
    UNSETTLED,
    binomial,
    finish_binomial,
    finish_gamma,
    normal,
    try_binomial,
    try_gamma,
)
from surto.compiler.records import Record, fields, lane_of, pack_of, part_of
from surto.compiler.simd import WIDTH
from surto.compiler.tuples import dot, minus, pick, plus, running_total, scaled, total
from surto.engines.stochastic.run_record import (
    RUN,
    SIDE_STREAM,
    SLOT,
    SLOT_END,
    STACK,
    STACKED,
    STATE,
    STOP,
    STREAM,
    STRIDE,
    TIME,
    WINDOW,
)

from ..stochastic.thinning import adapt_window, arrive, is_sound
from .exact_peaks import find_peak, make_room, may_hold_peak, push
from .lane_scheduler import RUN_FIELDS, change_crew

TALLY = STATE + COMPARTMENTS  # each transition's events in the output step that is being filled
(
    BEGIN,
    LEVEL,  # prevalence at BEGIN
    HORIZON,
    ARRIVAL,  # of the last candidate
    CEILING,  # H
    CERTAIN,  # how many certain events are still to be shared among the transitions
    DOUBTFUL,  # 1 if the last candidate is known not to be certain
    WAIT,  # draws, kept for the stages and lanes that need them
    NORMAL,
    UNIFORM,
    CHANCE,
    LOW,
) = range(RUN_FIELDS, RUN_FIELDS + 12)
LOW_SUMS = LOW + TRANSITIONS
COUNTS = LOW_SUMS + TRANSITIONS
FIRED = COUNTS + TRANSITIONS  # by the last candidate

DOUBTS = 1.25  # doubtful candidates expected within a full stride; this makes leaps longest
ROUNDS = 8  # leaps between changes of crew


@helper
def plan(lanes: np.ndarray, packs: int, p: Reals) -> None:
    """Bound the rates, and draw how many certain events come first."""
    for index in range(packs):
        pack = pack_of(lanes, index)
        pack[WAIT] = exponential(part_of(pack, STREAM))
    for index in range(packs):
        pack = pack_of(lanes, index)
        t, x, stride = pack[TIME], fields(pack, STATE, COMPARTMENTS), pack[STRIDE]
        reach = floor(stride) - 1.0
        if TESTS:  # near a trigger, take one event, and try a shorter leap next
            near = may_cross(x, reach, p)
            reach, stride = select(near, 0.0, reach), select(near, larger(0.25 * stride, 0.5), stride)
        horizon = smaller(t + pack[WINDOW], pack[STOP]) if TIMED else pack[STOP]
        low, high = bounds(t, horizon, x, reach, p)
        ceiling = total(high)
        sure = larger(total(low) / ceiling, 0.0)
        # Geometric: the certain candidates before the first doubtful one.
        streak = select(sure >= 1.0, math.inf, floor(pack[WAIT] / (0.0 - positive_log(sure))))

        pack[BEGIN] = (t, prevalence(x), horizon)
        pack[CEILING] = (ceiling, smaller(streak, reach), select(streak < reach, 1.0, 0.0))
        pack[LOW] = low
        pack[LOW_SUMS] = running_total(low)
        # Doubts grow as the square of the stride, so this is Newton's step towards DOUBTS of them.
        growth = 2.0 * DOUBTS / (DOUBTS + (reach + 1.0) * (1.0 - sure))
        pack[STRIDE] = larger(smaller(stride * growth, MOST_TRIALS), 1.0)
        if TIMED:
            adapt_window(pack, ceiling, 1.5 * stride + 3.0)


@helper
def draw(lanes: np.ndarray, packs: int) -> None:
    for index in range(packs):
        pack = pack_of(lanes, index)
        pack[NORMAL] = normal(part_of(pack, STREAM))
        pack[UNIFORM] = uniform(part_of(pack, STREAM))


@helper
def time_leaps(lanes: np.ndarray, packs: int) -> None:
    """Draw when the last candidate comes. A leap that would pass its horizon stops there."""
    draw(lanes, packs)
    odd = 0
    for index in range(packs):
        pack = pack_of(lanes, index)
        wait = pack[WAIT] = try_gamma(pack[CERTAIN] + 1.0, pack[NORMAL], pack[UNIFORM])
        arrival = pack[ARRIVAL] = pack[BEGIN] + wait / pack[CEILING]
        odd |= lanes_where((wait == UNSETTLED) | (arrival >= pack[HORIZON])) << index * WIDTH
    while odd:
        lane = lane_of(lanes, first_lane(odd))
        odd &= odd - 1
        stream = part_of(lane, STREAM)
        if lane[WAIT] == UNSETTLED:
            lane[WAIT] = finish_gamma(lane[CERTAIN] + 1.0, lane[NORMAL], lane[UNIFORM], stream)
        span = lane[WAIT] / lane[CEILING]
        lane[ARRIVAL] = smaller(lane[BEGIN] + span, lane[HORIZON])
        if lane[ARRIVAL] == lane[HORIZON]:
            lane[CERTAIN] = binomial(lane[CERTAIN], (lane[HORIZON] - lane[BEGIN]) / span, stream)


@helper
def share(lanes: np.ndarray, packs: int) -> None:
    """Share the certain events among the transitions: a multinomial draw, as a chain of binomials."""
    for j in range(TRANSITIONS - 1, 0, -1):
        draw(lanes, packs)
        odd = 0
        for index in range(packs):
            pack = pack_of(lanes, index)
            chance = pack[CHANCE] = larger(pack[LOW + j] / pack[LOW_SUMS + j], 0.0)
            count = pack[COUNTS + j] = try_binomial(pack[CERTAIN], chance, pack[NORMAL], pack[UNIFORM])
            pack[CERTAIN] -= larger(count, 0.0)
            odd |= lanes_where(count == UNSETTLED) << index * WIDTH
        while odd:
            lane = lane_of(lanes, first_lane(odd))
            odd &= odd - 1
            count = finish_binomial(lane[CERTAIN], lane[CHANCE], lane[NORMAL], lane[UNIFORM])
            lane[COUNTS + j] = count
            lane[CERTAIN] -= count


@helper
def land(lanes: np.ndarray, packs: int, p: Reals) -> int:
    """Apply the certain events, and settle the last candidate. Gives the lanes with something to book."""
    odd = 0
    for index in range(packs):
        pack = pack_of(lanes, index)
        pack[COUNTS] = pack[CERTAIN]
        counts, t = fields(pack, COUNTS, TRANSITIONS), pack[ARRIVAL]
        x = changed(fields(pack, STATE, COMPARTMENTS), counts)
        now = rates(t, x, p)
        # A doubtful candidate is event j with chance (rate_j − low_j)/(H − L); any other, rate_j/H.
        spent = scaled(fields(pack, LOW, TRANSITIONS), pack[DOUBTFUL])
        mark = uniform(part_of(pack, STREAM)) * (pack[CEILING] - total(spent))
        sound = is_sound(pack, now, pack[CEILING])
        fired = pick(minus(now, spent), select(sound & (t < pack[HORIZON]), mark, math.inf))

        arrive(pack, t, x, changed(x, fired), sound, p)
        pack[FIRED] = fired
        pack[TALLY] = plus(fields(pack, TALLY, TRANSITIONS), plus(counts, fired))
        odd |= (
            lanes_where((t >= pack[SLOT_END]) | may_hold_peak(pack, pack[BEGIN], pack[LEVEL], counts))
            << index * WIDTH
        )
    return odd


@inline
def book(lane: Record, events: np.ndarray, times: np.ndarray, stacks: np.ndarray) -> None:
    """Split a leap at each output time within it, and stack its stretches for the peak."""
    start, stop, level = lane[BEGIN], lane[ARRIVAL], lane[LEVEL]
    while True:
        if lane[STACKED] >= STACK:
            make_room(lane, stacks)
        counts = fields(lane, COUNTS, TRANSITIONS)
        if lane[SLOT_END] > stop:
            push(lane, stacks, start, stop, level, counts)
            return
        cut = larger(lane[SLOT_END], start)
        close_slot(lane, events, times, (cut - start) / (stop - start) if cut < stop else 1.0)
        early = minus(counts, fields(lane, COUNTS, TRANSITIONS))
        push(lane, stacks, start, cut, level, early)
        start, level = cut, level + dot(early, RISE)
        if lane[SLOT] == len(times):
            find_peak(lane, stacks)


@helper
def close_slot(lane: Record, events: np.ndarray, times: np.ndarray, before: float) -> None:
    """Each certain event falls before the slot's end with this chance. COUNTS keeps those that do not."""
    slot = int(lane[SLOT])
    for j in range(TRANSITIONS):
        lane[COUNTS + j] -= binomial(lane[COUNTS + j], before, part_of(lane, SIDE_STREAM))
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
    p: Reals,
    most_people: float,
    budget: int,
    lanes: np.ndarray,
    stacks: np.ndarray,
) -> bool:
    """Take about `budget` leaps, and say whether all the runs have stopped."""
    busy, waiting = change_crew(lanes, 0, runs, 0, 0, most_people)
    while busy and budget > 0:
        packs = (busy + WIDTH - 1) // WIDTH
        for _ in range(ROUNDS):
            plan(lanes, packs, p)
            time_leaps(lanes, packs)
            share(lanes, packs)
            odd = land(lanes, packs, p) & ((1 << busy) - 1)
            while odd:
                book(lane_of(lanes, first_lane(odd)), events, times, stacks)
                odd &= odd - 1
        budget -= ROUNDS * busy
        busy, waiting = change_crew(lanes, busy, runs, waiting, ROUNDS, most_people)
    change_crew(lanes, busy, runs, len(runs), 0, -1.0)
    return busy == 0
