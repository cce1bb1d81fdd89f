"""Exact simulation of small stratified populations: Gillespie's step for a run in each SIMD lane."""

import math

import numpy as np

from surto.compiler.jit import Real, helper, inline, kernel
from surto.compiler.model_functions import COMPARTMENTS, TIMED, bounds
from surto.compiler.primitives import absolute, first_lane, lanes_where, select, smaller
from surto.compiler.random_streams import uniform
from surto.compiler.records import Record, fields, lane_of, pack_of, subrecord
from surto.compiler.simd import WIDTH
from surto.compiler.tuples import total
from surto.engines.ssa.exact_leaps import ARRIVAL, WAIT
from surto.engines.ssa.lane_scheduler import draw_waits, refill_lanes
from surto.engines.ssa.stratified.lane_rates import expose, fill_rates, state_and_constants
from surto.engines.ssa.stratified.lane_state import LaneStorage, apply_counts
from surto.engines.ssa.stratified.layout import Layout
from surto.engines.stochastic.run_record import SLOT_END, STATE, STOP, STREAM, TIME, WINDOW
from surto.engines.stochastic.thinning import adapt_window, are_valid, commit_step

ROUNDS = 16  # The steps that the lanes take before they are refilled.


@inline
def choose_channel(pack: Record, layout: Layout, selector: Real) -> None:
    """Fill the block `counts` with 1 for the first channel whose cumulative rate exceeds `selector`.

    The others get 0, and so do all if the selector is not below the total.
    """
    edge, is_picked = 0.0, False
    for channel in layout.drawn:
        edge += pack[layout.at.rates + channel]
        below = selector < edge
        pack[layout.at.counts + channel] = select(below & (not is_picked), 1.0, 0.0)
        is_picked |= below


@helper
def step(lanes: np.ndarray, index: int, busy: int, storage: LaneStorage) -> None:
    """Advance each lane of one pack to its next candidate event, as `ssa.lanes.step` does without strata.

    The field WAIT must hold a fresh unit exponential draw. Only the first `busy` lanes write outputs.
    """
    pack, layout = pack_of(lanes, index), storage.layout
    t, before, horizon = pack[TIME], fields(pack, STATE, COMPARTMENTS), pack[STOP]
    expose(pack, layout, storage.mixing, (layout.at.x,))
    if TIMED:
        horizon, max_rate = smaller(t + pack[WINDOW], horizon), 0.0
        for stratum in range(layout.strata):
            x, p = state_and_constants(pack, layout, stratum)
            max_rate += total(bounds(t, horizon, x, 0.0, p)[1])
        arrival = smaller(t + pack[WAIT] / max_rate, horizon)
        adapt_window(pack, max_rate, 4.0)
        valid = are_valid(pack, fill_rates(pack, layout, arrival), max_rate)
    else:
        extremes = fill_rates(pack, layout, t)
        max_rate = absolute(extremes[1])  # A total of −0 would send time backwards.
        valid = are_valid(pack, extremes, max_rate)
        arrival = select(valid, smaller(t + pack[WAIT] / max_rate, horizon), t)

    pack[ARRIVAL] = arrival
    pending = (lanes_where(pack[SLOT_END] < arrival) << index * WIDTH) & ((1 << busy) - 1)
    while pending:
        lane = lane_of(lanes, first_lane(pending))
        storage.write_outputs(lane, lane[ARRIVAL])
        pending &= pending - 1
    selector = uniform(subrecord(pack, STREAM)) * max_rate
    choose_channel(pack, layout, select(valid & (arrival < horizon), selector, math.inf))
    after = apply_counts(pack, layout, storage.mixing.weights.shape[1], arrival)
    commit_step(pack, arrival, before, after, valid)


@kernel
def advance(
    runs: np.ndarray, storage: LaneStorage, max_people: float, budget: int, lanes: np.ndarray
) -> bool:
    """Take about `budget` steps, and return whether all the runs have stopped.

    `lanes` is working memory, of shape [pack, field, lane]. The last refill copies every run back out of it.
    """
    busy, next_row = refill_lanes(lanes, 0, runs, 0, 0, max_people, storage)
    while busy and budget > 0:
        packs = (busy + WIDTH - 1) // WIDTH
        for _ in range(ROUNDS):
            draw_waits(lanes, packs, WAIT)
            for index in range(packs):
                step(lanes, index, busy, storage)
        budget -= ROUNDS * busy
        busy, next_row = refill_lanes(lanes, busy, runs, next_row, ROUNDS, max_people, storage)
    refill_lanes(lanes, busy, runs, len(runs), 0, -1.0, storage)
    return busy == 0
