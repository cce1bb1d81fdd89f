"""The gear for small populations: many runs take Gillespie's step together, one in each SIMD lane."""

import math

import numpy as np

from surto.compiler.jit import Real, Reals, inline, kernel
from surto.compiler.model_functions import COMPARTMENTS, TIMED, TRANSITIONS, bounds, changed, rates
from surto.compiler.primitives import absolute, ceil, larger, select, smaller
from surto.compiler.random_streams import exponential, uniform
from surto.compiler.records import INDEX_BIAS, Record, count_into, fields, pack_of, part_of
from surto.compiler.simd import WIDTH
from surto.compiler.tuples import dot, pick, total
from surto.engines.stochastic.run_record import RUN, STATE, STOP, STREAM, TIME, WINDOW

from ..stochastic.thinning import adapt_window, arrive, is_sound
from .lane_scheduler import RUN_FIELDS, change_crew

WAIT, CELL = RUN_FIELDS, RUN_FIELDS + 1
ORDINALS = tuple(j + 1.0 for j in range(TRANSITIONS))
BLOCK = 16  # steps between changes of crew


@inline
def step(pack: Record, p: Reals) -> tuple[Real, Reals]:
    """Go to the next candidate event, as `direct` does. Gives its time, and a 1 for what fired."""
    t, x = pack[TIME], fields(pack, STATE, COMPARTMENTS)
    if TIMED:
        horizon = smaller(t + pack[WINDOW], pack[STOP])
        ceiling = total(bounds(t, horizon, x, 0.0, p)[1])
        arrival = smaller(t + pack[WAIT] / ceiling, horizon)
        now = rates(arrival, x, p)
        adapt_window(pack, ceiling, 4.0)
        sound = is_sound(pack, now, ceiling)
    else:
        horizon = pack[STOP]
        now = rates(t, x, p)
        ceiling = absolute(total(now))  # −0 would send time backwards
        sound = is_sound(pack, now, ceiling)
        arrival = select(sound, smaller(t + pack[WAIT] / ceiling, horizon), t)
    mark = uniform(part_of(pack, STREAM)) * ceiling
    fired = pick(now, select(sound & (arrival < horizon), mark, math.inf))
    arrive(pack, arrival, x, changed(x, fired), sound, p)
    return arrival, fired


@kernel
def advance(
    runs: np.ndarray,
    events: np.ndarray,
    times: np.ndarray,
    p: Reals,
    most_people: float,
    budget: int,
    lanes: np.ndarray,
    spacing: float,
) -> bool:
    """Take about `budget` steps, and say whether all the runs have stopped."""
    start, slots, kinds = times[0], float(len(times)), float(events.shape[2])
    density = 1.0 / spacing
    busy, waiting = change_crew(lanes, 0, runs, 0, 0, most_people)
    while busy and budget > 0:
        packs = (busy + WIDTH - 1) // WIDTH
        # Short loops, so that the processor overlaps one pack's long chain of operations with the next's.
        for _ in range(BLOCK):
            for index in range(packs):
                pack = pack_of(lanes, index)
                pack[WAIT] = exponential(part_of(pack, STREAM))
            for index in range(packs):
                pack = pack_of(lanes, index)
                t, fired = step(pack, p)
                slot = smaller(larger(ceil((t - start) * density), 1.0), slots - 1.0)
                ordinal = dot(fired, ORDINALS)
                # A step with no event is counted in slot 0, which no real event reaches: no branch is needed.
                cell = select(ordinal > 0.0, slot * kinds + ordinal - 1.0, 0.0)
                pack[CELL] = pack[RUN] * (slots * kinds) + INDEX_BIAS + cell
            for index in range(packs):
                count_into(events, pack_of(lanes, index), CELL)
        budget -= BLOCK * busy
        busy, waiting = change_crew(lanes, busy, runs, waiting, BLOCK, most_people)
    change_crew(lanes, busy, runs, len(runs), 0, -1.0)
    return busy == 0
