"""What every engine does at a step. It compiles for one run and for a pack alike."""

import math

from surto import limits
from surto.compiler.jit import Real, Reals, inline
from surto.compiler.model_functions import COMPARTMENTS, TESTS, TIMED, carriers, crosses, prevalence
from surto.compiler.primitives import absolute, larger, select, smaller
from surto.compiler.records import Record, fields
from surto.compiler.tuples import least, total
from surto.engines.stochastic.run_record import (
    CLEARED,
    FAULT,
    PEAK,
    PEAK_TIME,
    STATE,
    STEPS,
    STOP,
    TIME,
    WINDOW,
)


@inline
def is_going(run: Record, most_people: float) -> bool:
    people = total(fields(run, STATE, COMPARTMENTS))
    return (run[TIME] < run[STOP]) & (people <= most_people) & (run[STEPS] <= limits.STEPS)


@inline
def adapt_window(run: Record, ceiling: Real, candidates: Real) -> None:
    """Aim at a window that holds so many candidate events. Any choice made from the past is exact."""
    window = run[WINDOW]
    run[WINDOW] = smaller(larger(candidates / ceiling, 0.5 * window), smaller(4.0 * window, 1e300))


@inline
def is_sound(run: Record, now: Reals, ceiling: Real) -> Real:
    """Whether these rates are possible ones; and, where they depend on t, some window bounds them."""
    sound = (least(now) >= 0.0) & (total(now) < math.inf)
    if TIMED:
        resolution = 1e-15 * larger(absolute(run[TIME]), absolute(run[STOP]))
        sound &= (ceiling < math.inf) | (run[WINDOW] > resolution)
    if TESTS:  # a lane that waits for its trigger's move is in a state that may not last
        sound |= run[TIME] >= run[STOP]
    return sound


@inline
def arrive(run: Record, t: Real, before: Reals, after: Reals, sound: Real, p: Reals) -> None:
    """Move a run to time t, at which its state goes from `before` to `after`.

    It stops there if a trigger's test changes. An unsound run ends.
    """
    level = prevalence(after)
    run[PEAK_TIME] = select(level > run[PEAK], t, run[PEAK_TIME])
    run[PEAK] = larger(level, run[PEAK])
    run[CLEARED] = select(carriers(before) > 0.0, t, run[CLEARED])
    run[FAULT] = select(sound, run[FAULT], smaller(run[FAULT], t))
    run[TIME] = select(sound, t, run[STOP])
    if TESTS:
        run[STOP] = select(crosses(before, after, p), t, run[STOP])
    run[STATE] = after
