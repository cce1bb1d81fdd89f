"""The outcomes of each patch and each group: peak, time of arrival, final size and attack rate."""

import numpy as np

from surto.model.system import System

PREVALENCE, PEAK, PEAK_TIME, ARRIVAL, FIELDS = range(5)
"""The fields of a patch's record. ARRIVAL is when it first has one infected person, and inf until then."""


def blank_patches(system: System, *outer: int) -> np.ndarray:
    """Return the records [*outer, patch, field] of patches that the infection has not reached."""
    assert system.structure
    patches = np.zeros((*outer, system.structure.patches, FIELDS))
    patches[..., PEAK_TIME], patches[..., ARRIVAL] = system.start, np.inf
    return patches


def note_patches(system: System, patches: np.ndarray, states: np.ndarray, t: float | np.ndarray) -> None:
    """Update patches[..., patch, field] from states[..., stratum, compartment] at time t.

    A rise that is within rounding error does not move the time of the peak.
    """
    infected = (states @ system.model.is_infected).reshape(*patches.shape[:-1], -1).sum(axis=-1)
    is_higher = infected > patches[..., PEAK] * (1 + 1e-14)
    patches[..., PEAK_TIME] = np.where(is_higher, t, patches[..., PEAK_TIME])
    patches[..., PREVALENCE], patches[..., PEAK] = infected, np.maximum(infected, patches[..., PEAK])
    patches[..., ARRIVAL] = np.minimum(patches[..., ARRIVAL], np.where(infected >= 1, t, np.inf))


def outcomes_of(system: System, patches: np.ndarray, cases: np.ndarray) -> dict[str, tuple[str, np.ndarray]]:
    """Return the outcomes by patch and by group, as {variable: (name of its last dimension, values)}.

    They come from the records patches[..., patch, field] and the new cases[..., stratum]. A patch that was
    never reached has an arrival time of NaN, and an empty group has an attack rate of NaN.
    """
    structure, outcomes = system.structure, dict[str, tuple[str, np.ndarray]]()
    assert structure
    sizes = (cases + structure.initial @ system.model.roles.is_case).reshape(*patches.shape[:-1], -1)
    if "patch" in structure.dims and system.model.infected:
        arrival = np.where(patches[..., ARRIVAL] < np.inf, patches[..., ARRIVAL], np.nan)
        outcomes["arrival_time"] = ("patch", arrival)
        outcomes["patch_peak"] = ("patch", patches[..., PEAK].copy())
        outcomes["patch_peak_time"] = ("patch", patches[..., PEAK_TIME].copy())
        outcomes["patch_final_size"] = ("patch", sizes.sum(axis=-1))
    if "group" in structure.dims and system.model.infected:
        people = system.people_by_stratum.reshape(structure.patches, -1).sum(axis=0)
        outcomes["group_final_size"] = ("group", sizes.sum(axis=-2))
        outcomes["attack_rate"] = ("group", sizes.sum(axis=-2) / np.where(people > 0, people, np.nan))
    return outcomes
