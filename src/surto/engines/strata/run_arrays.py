"""The arrays of a batch of runs. Each has the runs as its first axis, unless it says otherwise."""

from typing import NamedTuple

import numpy as np


class Field(NamedTuple):
    x: np.ndarray
    """This and the next three are those of `mixing.room`; but `felt` is working room that the runs share."""
    own: np.ndarray
    places: np.ndarray
    felt: np.ndarray
    tree: np.ndarray
    """Sums of the parts' ceilings on their rates: node n has the children 2n and 2n + 1."""
    patches: np.ndarray
    cases: np.ndarray
    """[run, part]"""
    events: np.ndarray
    """[run, time, part, kind]. This and the paths have a single part where only totals are kept."""
    paths: np.ndarray
    """[compartment, run, time, part]"""
    prevalence: np.ndarray
    """[time, part], summed over the runs; empty where the paths have it."""
    times: np.ndarray
    spare: np.ndarray
    """[2, field]: working records."""
