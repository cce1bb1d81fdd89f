"""What is kept of a run as it goes."""

import numpy as np

from surto.compiler.jit import helper, inline
from surto.compiler.model_functions import prevalence
from surto.compiler.primitives import smaller
from surto.compiler.records import Record
from surto.engines.stochastic.run_record import SLOT, STATE
from surto.engines.strata import outcomes
from surto.engines.strata.run_arrays import Field


@inline
def of_run(f: Field, k: int, first: int) -> Field:
    """`first` is the batch's place in the paths."""
    own = (f.x[k], f.own[k], f.places[k], f.felt, f.tree[k], f.patches[k], f.cases[k], f.events[k])
    return Field(*own, f.paths[:, first + k], f.prevalence, f.times, f.spare)


@helper
def write_slots(run: Record, f: Field, t: float) -> None:
    """The present state, at each output time before t. Events then go in the slot that it comes to."""
    slot, x, paths = int(run[SLOT]), f.x, f.paths
    while f.times[slot] < t:
        for c in range(len(paths)):
            if len(f.prevalence):
                paths[c, slot, 0] = run[STATE + c]
            else:
                for part in range(len(x)):
                    paths[c, slot, part] = x[part, c]
        for part in range(len(x) if len(f.prevalence) else 0):
            f.prevalence[slot, part] += prevalence(x[part])
        slot += 1
    run[SLOT] = slot


@inline
def note_level(patches: np.ndarray, patch: int, level: float, t: float) -> None:
    patches[patch, outcomes.LEVEL] = level
    if level > patches[patch, outcomes.PEAK]:
        patches[patch, outcomes.PEAK], patches[patch, outcomes.PEAK_TIME] = level, t
        patches[patch, outcomes.ARRIVAL] = smaller(patches[patch, outcomes.ARRIVAL], t)
