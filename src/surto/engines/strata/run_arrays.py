"""The arrays that the kernels keep for a batch of runs with groups or patches."""

from typing import NamedTuple

import numpy as np

from surto.compiler.jit import inline


class StrataState(NamedTuple):
    """The state and the outputs of a batch of stratified runs. `recorder.select_run` drops the run axis."""

    x: np.ndarray
    """[run, stratum, compartment]: the counts, and then the exposures (see `mixing`)."""
    residents: np.ndarray
    """[run, stratum, source, field]: what each stratum's residents contribute to each source."""
    places: np.ndarray
    """[run, place, source, field]: the totals of each source among those present in each place."""
    exposure: np.ndarray
    """[patch, source·layer, group]: working memory for `mixing.mix`, which the runs share."""
    tree: np.ndarray
    """[run, node]: a sum tree of the strata's rate bounds.

    Node 1 is the root, node n has the children 2n and 2n + 1, and the second half are the leaves.
    """
    patches: np.ndarray
    """[run, patch, field]: each patch's record (see `outcomes`)."""
    cases: np.ndarray
    """[run, stratum]: the new cases so far."""
    events: np.ndarray
    """[run, time, stratum, kind]. This and `paths` have a single stratum where only totals are kept."""
    paths: np.ndarray
    """[compartment, run, time, stratum]"""
    prevalence: np.ndarray
    """[time, stratum], summed over the runs. It is empty where `paths` is kept by stratum."""
    times: np.ndarray
    """The output times."""
    scratch: np.ndarray
    """[2, field]: two working records, which the runs share."""


@inline
def constants_of_run(all_p: np.ndarray, k: int) -> np.ndarray:
    """Return run k's part of all_p[run, stratum, constant], which has one run if all are alike."""
    return all_p[min(k, len(all_p) - 1)]
