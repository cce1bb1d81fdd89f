"""Rebuilds the paths of the compartments from the counts of events in each output step."""

import numpy as np

from surto.compiler.jit import Reals, kernel
from surto.compiler.model_functions import CASES, COMPARTMENTS, TRANSITIONS, changed
from surto.compiler.tuples import dot, floats_at, plus, scaled


@kernel
def trace(
    events: np.ndarray,
    initial: Reals,
    initial_cases: float,
    moves: np.ndarray,
    paths: np.ndarray,
    first: int,
    final_size: np.ndarray,
) -> None:
    """Fill paths[compartment, first + run, time] and final_size[run] from events[run, time, kind].

    The kinds of event are the transitions and then the schedule's moves. A row of `moves` holds the change
    that moving one person makes to each compartment, and last to the final size.

    `initial` and `initial_cases` are the state and the final size at the start. The events at time index i
    are those since output time i − 1, so no transition can fire at index 0, and any count there is cleared.
    """
    for run in range(len(events)):
        x, size = initial, initial_cases
        for j in range(TRANSITIONS):
            events[run, 0, j] = 0  # `ssa.lanes` counts its steps without an event here.
        for slot in range(events.shape[1]):
            counts = floats_at(events, (run * events.shape[1] + slot) * events.shape[2], TRANSITIONS)
            x = changed(x, counts)
            size += dot(counts, CASES)
            for move in range(len(moves)):
                people = float(events[run, slot, TRANSITIONS + move])
                x = plus(x, scaled(floats_at(moves, move * (COMPARTMENTS + 1), COMPARTMENTS), people))
                size += people * moves[move, COMPARTMENTS]
            for i in range(COMPARTMENTS):
                paths[i, first + run, slot] = x[i]
        final_size[run] = size
