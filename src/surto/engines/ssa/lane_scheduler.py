"""Which runs are in the lanes. The busy lanes are always the first ones, so that idle packs are skipped."""

import numpy as np

from surto.compiler.jit import helper, inline
from surto.compiler.model_functions import COMPARTMENTS, TRANSITIONS
from surto.compiler.records import Record, lane_of, row_of
from surto.engines.stochastic.run_record import LANES, RUN, STATE, STEPS, STOP, TIME

from ..stochastic.thinning import is_going

RUN_FIELDS = STATE + COMPARTMENTS + TRANSITIONS


@inline
def copy_run(source: Record, target: Record) -> None:
    for field in range(RUN_FIELDS):
        target[field] = source[field]


@helper
def change_crew(
    lanes: np.ndarray, busy: int, runs: np.ndarray, waiting: int, steps: int, most_people: float
) -> tuple[int, int]:
    """After so many steps: put back the runs that have stopped, and take on others from row `waiting`.

    Gives the new `busy` and `waiting`. With `most_people` below 0, every run is put back.
    """
    for index in range(busy - 1, -1, -1):
        lane = lane_of(lanes, index)
        lane[STEPS] += steps
        if not is_going(lane, most_people):
            copy_run(lane, row_of(runs, int(lane[RUN])))
            busy -= 1
            last = lane_of(lanes, busy)
            copy_run(last, lane)
            last[STOP] = last[TIME]  # an idle lane in a busy pack is stepped too, to no effect
    while busy < LANES and waiting < len(runs):
        if is_going(row_of(runs, waiting), most_people):
            copy_run(row_of(runs, waiting), lane_of(lanes, busy))
            busy += 1
        waiting += 1
    return busy, waiting
