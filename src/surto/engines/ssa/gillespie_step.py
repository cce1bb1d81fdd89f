"""One step of Gillespie's direct method for a single run, with thinning where rates depend on t."""

import math

from surto.compiler.jit import Reals, inline
from surto.compiler.model_functions import COMPARTMENTS, TIMED, bounds, changed, rates
from surto.compiler.random_streams import uniform
from surto.compiler.records import Record, fields, subrecord
from surto.compiler.tuples import pick, total
from surto.engines.stochastic.run_record import STATE, STOP, STREAM, TIME, WINDOW, P
from surto.engines.stochastic.thinning import adapt_window, are_valid, commit_step


@inline
def gillespie_step(run: Record) -> tuple[float, Reals]:
    """Advance a run to its next candidate event. Return the time, and a count (0 or 1) for each transition.

    Candidates arrive at `max_rate`, which the total rate does not exceed before the horizon. If no rate
    depends on t, that is the total rate itself and every candidate is an event. Nothing fires if the
    candidate is rejected, or if the horizon comes first.

    The horizon is the run's STOP or, if rates depend on t, the end of its WINDOW if that is sooner. The
    window is resized to hold about four candidates. With invalid rates nothing
    fires, and the run ends with a FAULT.
    """
    t, x, stream = run[TIME], fields(run, STATE, COMPARTMENTS), subrecord(run, STREAM)
    p = subrecord(run, P)
    horizon, max_rate = run[STOP], total(rates(t, x, p))
    if TIMED:
        horizon = min(t + run[WINDOW], horizon)
        max_rate = total(bounds(t, horizon, x, 0.0, p)[1])
        adapt_window(run, max_rate, 4.0)
    if are_valid(run, rates(t, x, p), max_rate):
        t = min(t - math.log(uniform(stream)) / max_rate, horizon) if max_rate > 0.0 else horizon

    rates_now = rates(t, x, p)
    valid = are_valid(run, rates_now, max_rate)
    fired = pick(rates_now, uniform(stream) * max_rate if valid and t < horizon else math.inf)
    commit_step(run, t, x, changed(x, fired), valid)
    return t, fired
