"""The textbook method: one run at a time, one event at a time.

It shares nothing with the lanes and the leaps but the model and its checks, and is their oracle.
"""

import numpy as np

from surto.compiler.jit import Reals, kernel
from surto.compiler.model_functions import TRANSITIONS
from surto.compiler.records import row_of
from surto.engines.stochastic.run_record import LOGGED, SLOT, STEPS

from ..stochastic.thinning import is_going
from .gillespie_step import one_event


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
    for k in range(len(runs)):
        run = row_of(runs, k)
        while is_going(run, most_people):
            if budget == 0:
                return False
            budget -= 1
            run[STEPS] += 1.0
            t, fired = one_event(run, p)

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
