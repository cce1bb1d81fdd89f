"""Gillespie's step, for one run."""

import math

from surto.compiler.jit import Reals, inline
from surto.compiler.model_functions import COMPARTMENTS, TIMED, bounds, changed, rates
from surto.compiler.random_streams import uniform
from surto.compiler.records import Record, fields, part_of
from surto.compiler.tuples import pick, total
from surto.engines.stochastic.run_record import STATE, STOP, STREAM, TIME, WINDOW

from ..stochastic.thinning import adapt_window, arrive, is_sound


@inline
def one_event(run: Record, p: Reals) -> tuple[float, Reals]:
    """Go to the next candidate event. Gives its time, and a 1 for what fired."""
    t, x, stream = run[TIME], fields(run, STATE, COMPARTMENTS), part_of(run, STREAM)

    # Candidates come at a rate that no true total exceeds before the horizon. With no t in
    # the rates that is the total itself, and every candidate is an event.
    horizon, ceiling = run[STOP], total(rates(t, x, p))
    if TIMED:
        horizon = min(t + run[WINDOW], horizon)
        ceiling = total(bounds(t, horizon, x, 0.0, p)[1])
        adapt_window(run, ceiling, 4.0)
    if is_sound(run, rates(t, x, p), ceiling):
        t = min(t - math.log(uniform(stream)) / ceiling, horizon) if ceiling > 0.0 else horizon

    now = rates(t, x, p)
    sound = is_sound(run, now, ceiling)
    fired = pick(now, uniform(stream) * ceiling if sound and t < horizon else math.inf)
    arrive(run, t, x, changed(x, fired), sound, p)
    return t, fired
