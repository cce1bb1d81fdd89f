"""Moves runs into and out of the SIMD lanes, and draws the waiting times with which each round begins.

The busy lanes are always the first ones, so that the kernels can skip idle packs.
"""

from typing import Any, NamedTuple

import numpy as np

from surto.compiler.jit import helper, inline
from surto.compiler.random_streams import exponential
from surto.compiler.records import Record, lane_of, pack_of, row_of, subrecord
from surto.engines.stochastic.run_record import LANES, RUN, RUN_FIELDS, STEPS, STOP, STREAM, TIME
from surto.engines.stochastic.thinning import is_active


class RecordsOnly(NamedTuple):
    """The `storage` of runs that are wholly in their records. `stratified.lane_state` has the other kind."""

    @inline
    def load(self, lane: Record) -> None:
        """Fill in the rest of a lane that has just been given a run's record."""

    @inline
    def store(self, lane: Record) -> None:
        """Save the rest of a lane, whose record is about to be copied out."""

    @inline
    def copy(self, source: Record, target: Record) -> None:
        """Copy the rest of a lane to another."""


@inline
def draw_waits(lanes: np.ndarray, packs: int, field: int) -> None:
    """Draw a unit exponential from each lane's own stream into `field`, in the first `packs` packs."""
    for index in range(packs):
        pack = pack_of(lanes, index)
        pack[field] = exponential(subrecord(pack, STREAM))


@inline
def copy_run(source: Record, target: Record) -> None:
    """Copy a run's record into or out of a lane, but not the lane's working values that follow it."""
    for field in range(RUN_FIELDS):
        target[field] = source[field]


@helper
def refill_lanes(
    lanes: np.ndarray, busy: int, runs: np.ndarray, next_row: int, steps: int, max_people: float, storage: Any
) -> tuple[int, int]:
    """Copy the runs that have stopped back into `runs`, and fill the free lanes from row `next_row` onwards.

    `busy` is the number of lanes in use, and each has taken `steps` more steps since the last call. Return
    the new `busy` and `next_row`. A negative `max_people` makes every run count as stopped, which empties the
    lanes.

    `lanes` is [pack, field, lane], and `runs` is [run, field]. `storage` moves whatever a run has besides its
    record. The last busy lane takes the place of one that has stopped, so that the busy lanes are always the
    first ones.
    """
    for index in range(busy - 1, -1, -1):
        lane = lane_of(lanes, index)
        lane[STEPS] += steps
        if not is_active(lane, max_people):
            storage.store(lane)
            copy_run(lane, row_of(runs, int(lane[RUN])))
            busy -= 1
            last = lane_of(lanes, busy)
            copy_run(last, lane)
            storage.copy(last, lane)
            last[STOP] = last[TIME]  # An idle lane is stepped with its pack, so it must not move.
    while busy < LANES and next_row < len(runs):
        if is_active(row_of(runs, next_row), max_people):
            copy_run(row_of(runs, next_row), lane_of(lanes, busy))
            storage.load(lane_of(lanes, busy))
            busy += 1
        next_row += 1
    return busy, next_row
