"""Exact simulation of small populations: many runs take Gillespie's step at once, one in each SIMD lane."""

import math

import numpy as np

from surto.compiler.jit import Real, Reals, inline, kernel
from surto.compiler.model_functions import COMPARTMENTS, ORDINALS, TIMED, bounds, changed, rates
from surto.compiler.primitives import absolute, ceil, larger, select, smaller
from surto.compiler.random_streams import uniform
from surto.compiler.records import INDEX_BIAS, Record, count_into, fields, pack_of, subrecord
from surto.compiler.simd import WIDTH
from surto.compiler.tuples import dot, pick, total
from surto.engines.ssa.lane_scheduler import RecordsOnly, draw_waits, refill_lanes
from surto.engines.stochastic.run_record import RUN, RUN_FIELDS, STATE, STOP, STREAM, TIME, WINDOW, P
from surto.engines.stochastic.thinning import adapt_window, are_valid, commit_step

WAIT, CELL = RUN_FIELDS, RUN_FIELDS + 1
"""A lane's working values: a unit exponential draw, and the flat index in `events` of its last event."""
ROUNDS = 16  # The steps that the lanes take before they are refilled.


@inline
def step(pack: Record) -> tuple[Real, Reals]:
    """Advance each lane of a pack to its next candidate event, as `gillespie_step` does but with no branch.

    Return the time, and a count (0 or 1) for each transition.

    A pack is the lanes, one run in each, that a vector instruction serves.
    The field WAIT must hold a fresh unit exponential draw. Candidates arrive at `max_rate`, which bounds the
    total rate until the `horizon`. If rates depend on t, the WINDOW that sets the horizon is resized to hold
    about four candidates. A selector of inf makes `pick` fire nothing.
    """
    t, x, p = pack[TIME], fields(pack, STATE, COMPARTMENTS), subrecord(pack, P)
    if TIMED:
        horizon = smaller(t + pack[WINDOW], pack[STOP])
        max_rate = total(bounds(t, horizon, x, 0.0, p)[1])
        arrival = smaller(t + pack[WAIT] / max_rate, horizon)
        rates_now = rates(arrival, x, p)
        adapt_window(pack, max_rate, 4.0)
        valid = are_valid(pack, rates_now, max_rate)
    else:
        horizon = pack[STOP]
        rates_now = rates(t, x, p)
        max_rate = absolute(total(rates_now))  # A total of −0 would send time backwards.
        valid = are_valid(pack, rates_now, max_rate)
        arrival = select(valid, smaller(t + pack[WAIT] / max_rate, horizon), t)
    selector = uniform(subrecord(pack, STREAM)) * max_rate
    fired = pick(rates_now, select(valid & (arrival < horizon), selector, math.inf))
    commit_step(pack, arrival, x, changed(x, fired), valid)
    return arrival, fired


@kernel
def advance(
    runs: np.ndarray,
    events: np.ndarray,
    times: np.ndarray,
    max_people: float,
    budget: int,
    lanes: np.ndarray,
    spacing: float,
) -> bool:
    """Take about `budget` steps, and return whether all the runs have stopped.

    Events are counted in events[run, time, kind], and the output times must be `spacing` apart. `lanes` is
    working memory, of shape [pack, field, lane].

    Each lane holds one of the records in `runs`. A lane's `slot` is the
    output step that holds its event, and `ordinal` is 1 more than the transition that fired, or 0 for none.
    They give the event's flat index in `events`, to which INDEX_BIAS is added so that `count_into` can read
    the float's bits as an integer. The last refill copies every run back into `runs`.
    """
    start, slots, kinds = times[0], float(len(times)), float(events.shape[2])
    slots_per_time = 1.0 / spacing
    busy, next_row = refill_lanes(lanes, 0, runs, 0, 0, max_people, RecordsOnly())
    while busy and budget > 0:
        packs = (busy + WIDTH - 1) // WIDTH
        # The loops are short so that the processor overlaps the long dependency chains of successive packs.
        for _ in range(ROUNDS):
            draw_waits(lanes, packs, WAIT)
            for index in range(packs):
                pack = pack_of(lanes, index)
                t, fired = step(pack)
                slot = smaller(larger(ceil((t - start) * slots_per_time), 1.0), slots - 1.0)
                ordinal = dot(fired, ORDINALS)
                # A step with no event is counted in slot 0, which no real event reaches: no branch is needed.
                cell = select(ordinal > 0.0, slot * kinds + ordinal - 1.0, 0.0)
                pack[CELL] = pack[RUN] * (slots * kinds) + INDEX_BIAS + cell
            for index in range(packs):
                count_into(events, pack_of(lanes, index), CELL)
        budget -= ROUNDS * busy
        busy, next_row = refill_lanes(lanes, busy, runs, next_row, ROUNDS, max_people, RecordsOnly())
    refill_lanes(lanes, busy, runs, len(runs), 0, -1.0, RecordsOnly())
    return busy == 0
