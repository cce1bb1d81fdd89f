"""Gillespie's direct method: one run at a time, one event at a time.

It shares only the model and `stochastic.thinning` with the SIMD kernels (`lanes` and `exact_leaps`), so the
tests use it as their reference.
"""

import numpy as np

from surto.compiler.jit import kernel
from surto.compiler.model_functions import TRANSITIONS
from surto.compiler.records import row_of
from surto.engines.ssa.gillespie_step import gillespie_step
from surto.engines.stochastic.run_record import LOGGED, SLOT, STEPS
from surto.engines.stochastic.thinning import is_active


@kernel
def advance(
    runs: np.ndarray,
    events: np.ndarray,
    times: np.ndarray,
    max_people: float,
    budget: int,
    log_time: np.ndarray,
    log_transition: np.ndarray,
) -> bool:
    """Take up to `budget` steps, and return whether all the runs have stopped.

    `runs` holds a record for each run, and events are counted in events[run,
    time, kind]. Each event's time and transition also go in the log, unless its arrays are empty.

    A run stops at the time in its field STOP, or when it passes `max_people` or the limit on steps. `times`
    are the output times.
    """
    for k in range(len(runs)):
        run = row_of(runs, k)
        while is_active(run, max_people):
            if budget == 0:
                return False
            budget -= 1
            run[STEPS] += 1.0
            t, fired = gillespie_step(run)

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
