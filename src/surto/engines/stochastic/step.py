"""Gillespie's step, with Lewis and Shedler's thinning where rates depend on t."""

import math

from surto.engines.stochastic.layout import STATE, STREAM, TIME, WINDOW
from surto.kernels.contract import COMPARTMENTS, TIMED, bounds, changed, rates
from surto.kernels.jit import Real, Reals, inline
from surto.kernels.primitives import select, smaller, spread
from surto.kernels.records import Record, fields, part_of
from surto.kernels.streams import exponential, uniform
from surto.kernels.tuples import pick, total

from .thinning import adapt_window, arrive, is_sound


@inline
def step(run: Record, p: Reals, end: float) -> tuple[Real, Reals]:
    """Go to the next candidate event. Gives its time, and a 1 for the transition that fired, if any did."""
    t, x = run[TIME], fields(run, STATE, COMPARTMENTS)
    stream = part_of(run, STREAM)
    wait, choice = exponential(stream), uniform(stream)

    if TIMED:
        horizon = smaller(t + run[WINDOW], end)
        ceiling = total(bounds(t, horizon, x, 0.0, p)[1])
        arrival = smaller(t + wait / ceiling, horizon)
        now = rates(arrival, x, p)
        adapt_window(run, ceiling, 4.0)
    else:
        horizon = spread(end, t)
        now = rates(t, x, p)
        ceiling = total(now) + 0.0  # a ceiling of −0 would send time backwards
        arrival = smaller(t + wait / ceiling, horizon)

    sound = is_sound(run, now, ceiling, end)
    fired = pick(now, select(sound & (arrival < horizon), choice * ceiling, math.inf))
    arrive(run, arrival if TIMED else select(sound, arrival, t), x, changed(x, fired), sound, end)
    return arrival, fired
