"""Records the paths and the patches' outcomes of a stratified run as it advances."""

import numpy as np

from surto.compiler.jit import helper, inline
from surto.compiler.model_functions import prevalence
from surto.compiler.primitives import smaller
from surto.compiler.records import Record
from surto.engines.stochastic.run_record import SLOT, STATE
from surto.engines.strata import outcomes
from surto.engines.strata.run_arrays import StrataState


@inline
def select_run(batch: StrataState, k: int, first: int) -> StrataState:
    """Return views of the arrays of run k. `first` is the index in `paths` of the batch's first run."""
    state = (batch.x[k], batch.residents[k], batch.places[k], batch.exposure, batch.tree[k])
    outputs = (batch.patches[k], batch.cases[k], batch.events[k], batch.paths[:, first + k])
    return StrataState(*state, *outputs, batch.prevalence, batch.times, batch.scratch)


@helper
def write_slots(run: Record, strata: StrataState, t: float) -> None:
    """Write the present state to the paths at each output time before t that has not been written yet.

    The run's SLOT is left at the output step that holds t, in which the next events are counted.

    `strata` holds this run's arrays. If `strata.prevalence` is not empty, only totals are kept: the paths get
    the totals from the run's record, and each stratum's prevalence is added to that sum over the runs.
    """
    slot, x, paths = int(run[SLOT]), strata.x, strata.paths
    while strata.times[slot] < t:
        for c in range(len(paths)):
            if len(strata.prevalence):
                paths[c, slot, 0] = run[STATE + c]
            else:
                for stratum in range(len(x)):
                    paths[c, slot, stratum] = x[stratum, c]
        for stratum in range(len(x) if len(strata.prevalence) else 0):
            strata.prevalence[slot, stratum] += prevalence(x[stratum])
        slot += 1
    run[SLOT] = slot


@inline
def update_patch(patches: np.ndarray, patch: int, infected: float, t: float) -> None:
    """Record a patch's prevalence at time t, and update its peak and its time of arrival.

    `patches` is [patch, field]. The peak starts at 0, so the first infection always raises it, and the
    arrival need only be tested then.
    """
    patches[patch, outcomes.PREVALENCE] = infected
    if infected > patches[patch, outcomes.PEAK]:
        patches[patch, outcomes.PEAK], patches[patch, outcomes.PEAK_TIME] = infected, t
        patches[patch, outcomes.ARRIVAL] = smaller(patches[patch, outcomes.ARRIVAL], t)
