"""The textbook method: one run at a time, one event at a time.

It shares nothing with the lanes and the leaps but the model and its checks, and is their oracle.
"""

import math

import numpy as np

from surto.engines.stochastic.layout import LOGGED, SLOT, STATE, STEPS, STREAM, TIME, WINDOW
from surto.kernels.contract import COMPARTMENTS, TIMED, TRANSITIONS, bounds, changed, rates
from surto.kernels.jit import Reals, kernel
from surto.kernels.records import fields, part_of, row_of
from surto.kernels.streams import uniform
from surto.kernels.tuples import pick, total

from .thinning import adapt_window, arrive, is_going, is_sound


@kernel
def advance(
    runs: np.ndarray,
    events: np.ndarray,
    times: np.ndarray,
    p: Reals,
    most_people: float,
    budget: int,
    log_time: np.ndarray,
    log_transition: np.ndarray,
) -> bool:
    """Take up to `budget` steps, and say whether all the runs have stopped. An empty log is not kept."""
    end = times[-1]
    for k in range(len(runs)):
        run = row_of(runs, k)
        stream = part_of(run, STREAM)
        while is_going(run, end, most_people):
            if budget == 0:
                return False
            budget -= 1
            run[STEPS] += 1.0
            t, x = run[TIME], fields(run, STATE, COMPARTMENTS)

            # Candidates come at a rate that no true total exceeds before the horizon. With no t in
            # the rates that is the total itself, and every candidate is an event.
            horizon, ceiling = end, total(rates(t, x, p))
            if TIMED:
                horizon = min(t + run[WINDOW], end)
                ceiling = total(bounds(t, horizon, x, 0.0, p)[1])
                adapt_window(run, ceiling, 4.0)
            if is_sound(run, rates(t, x, p), ceiling, end):
                t = min(t - math.log(uniform(stream)) / ceiling, horizon) if ceiling > 0.0 else horizon

            now = rates(t, x, p)
            sound = is_sound(run, now, ceiling, end)
            fired = pick(now, uniform(stream) * ceiling if sound and t < horizon else math.inf)
            arrive(run, t, x, changed(x, fired), sound, end)

            # Output step i holds the events in (times[i − 1], times[i]].
            while times[int(run[SLOT])] < t:
                run[SLOT] += 1.0
            for j in range(TRANSITIONS):
                if fired[j]:
                    events[k, int(run[SLOT]), j] += 1
                    if len(log_time):
                        log_time[int(run[LOGGED])], log_transition[int(run[LOGGED])] = t, j
                        run[LOGGED] += 1.0
    return True
