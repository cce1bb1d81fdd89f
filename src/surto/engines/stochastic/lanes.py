"""The gear for small populations: many runs take Gillespie's step together, one in each SIMD lane."""

import numpy as np

from surto.engines.stochastic.layout import RUN
from surto.kernels.contract import TRANSITIONS
from surto.kernels.jit import Reals, kernel
from surto.kernels.packs import WIDTH
from surto.kernels.primitives import ceil, larger, select, smaller
from surto.kernels.records import lane_of, pack_of
from surto.kernels.tuples import times as product
from surto.kernels.tuples import total

from .crew import RUN_FIELDS, change_crew
from .step import step

CELL = RUN_FIELDS  # where in `events` the latest event is counted
NUMBERS = tuple(float(j) for j in range(TRANSITIONS))
BLOCK = 16  # steps between changes of crew


@kernel
def advance(
    runs: np.ndarray, events: np.ndarray, times: np.ndarray, p: Reals, most_people: float, budget: int,
    lanes: np.ndarray, spacing: float,
) -> bool:
    """Take about `budget` steps, and say whether all the runs have stopped."""
    start, end, slots = times[0], times[-1], float(len(times))
    density = 1.0 / spacing
    cells = events.flat
    busy, waiting = change_crew(lanes, 0, runs, 0, 0, end, most_people)
    while busy and budget > 0:
        for _ in range(BLOCK):
            for index in range((busy + WIDTH - 1) // WIDTH):
                pack = pack_of(lanes, index)
                t, fired = step(pack, p, end)
                slot = smaller(larger(ceil((t - start) * density), 1.0), slots - 1.0)
                # A step with no event is counted in slot 0, which no real event reaches: no branch is needed.
                slot = select(total(fired) > 0.0, slot, 0.0)
                pack[CELL] = (pack[RUN] * slots + slot) * TRANSITIONS + total(product(fired, NUMBERS))
            for index in range(busy):
                cells[np.uint64(np.int64(lane_of(lanes, index)[CELL]))] += 1
        budget -= BLOCK * busy
        busy, waiting = change_crew(lanes, busy, runs, waiting, BLOCK, end, most_people)
    change_crew(lanes, busy, runs, len(runs), 0, end, -1.0)
    return busy == 0
