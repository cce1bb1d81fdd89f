"""The parts of a step that the kernels for compartments share. They compile for one run or for a SIMD pack.

Rates that depend on t are sampled by thinning. Candidate events arrive at a constant rate that bounds the
total rate over a window of time, and each is accepted with probability (true rate)/(bound).
"""

import math

from surto import limits
from surto.compiler.jit import Real, Reals, inline
from surto.compiler.model_functions import COMPARTMENTS, TESTS, TIMED, carriers, crosses, prevalence
from surto.compiler.primitives import absolute, larger, select, smaller
from surto.compiler.records import Record, fields, subrecord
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
    P,
)


@inline
def is_active(run: Record, max_people: float) -> bool:
    """Return whether a run has yet to reach its STOP, and is within the limits on people and steps."""
    people = total(fields(run, STATE, COMPARTMENTS))
    return (run[TIME] < run[STOP]) & (people <= max_people) & (run[STEPS] <= limits.STEPS)


@inline
def adapt_window(run: Record, max_rate: Real, candidates: Real) -> None:
    """Resize the run's WINDOW to hold about this many candidate events at the rate `max_rate`.

    The window is how far ahead in time the rates are bounded: a long one gives loose bounds, and a short one
    wastes steps on reaching its end. It changes by a factor between 1/2 and 4, and is capped at 1e300 so that
    it stays finite. The sampling stays exact, since the choice depends only on the past.
    """
    window = run[WINDOW]
    run[WINDOW] = smaller(larger(candidates / max_rate, 0.5 * window), smaller(4.0 * window, 1e300))


@inline
def are_valid(run: Record, rates_now: Reals, max_rate: Real) -> Real:
    """Return whether the rates are finite and not negative.

    Where they depend on t, `max_rate`, the bound on their total over the run's WINDOW of time, must be finite
    too, unless the window can still be made shorter. The shortest window is 1e-15 of the time, which is near
    the resolution of a float.
    """
    valid = (least(rates_now) >= 0.0) & (total(rates_now) < math.inf)
    if TIMED:
        resolution = 1e-15 * larger(absolute(run[TIME]), absolute(run[STOP]))
        valid &= (max_rate < math.inf) | (run[WINDOW] > resolution)
    if TESTS:  # A run that has stopped at a trigger is excused, since the move may yet change its state.
        valid |= run[TIME] >= run[STOP]
    return valid


@inline
def commit_step(run: Record, t: Real, before: Reals, after: Reals, valid: Real) -> None:
    """Move a run to time t, at which its state goes from `before` to `after`, and update its outcomes.

    The outcomes are the peak and CLEARED, which follows t for as long as anyone was in the infected
    subsystem, and so stays at the time when it emptied. If a trigger's test changes, the run stops at t. If
    the step is not `valid`, t is recorded as the FAULT and the run jumps to its STOP, after which the driver
    raises the error.
    """
    infected = prevalence(after)
    run[PEAK_TIME] = select(infected > run[PEAK], t, run[PEAK_TIME])
    run[PEAK] = larger(infected, run[PEAK])
    run[CLEARED] = select(carriers(before) > 0.0, t, run[CLEARED])
    run[FAULT] = select(valid, run[FAULT], smaller(run[FAULT], t))
    run[TIME] = select(valid, t, run[STOP])
    if TESTS:
        run[STOP] = select(crosses(before, after, subrecord(run, P)), t, run[STOP])
    run[STATE] = after
