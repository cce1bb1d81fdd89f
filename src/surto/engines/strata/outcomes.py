"""Each patch's own outcomes. A patch is reached when it first has one infected person."""

from typing import Any

import numpy as np

from surto.model.system import System

LEVEL, PEAK, PEAK_TIME, ARRIVAL, FIELDS = range(5)  # of a patch's record


def blank_patches(system: System, *outer: int) -> np.ndarray:
    assert system.structure
    patches = np.zeros((*outer, system.structure.patches, FIELDS))
    patches[..., PEAK_TIME], patches[..., ARRIVAL] = system.start, np.inf
    return patches


def note_patches(system: System, patches: np.ndarray, states: np.ndarray, t: Any) -> None:
    """patches[..., patch, field], from states[..., part, compartment]."""
    level = (states @ system.model.is_infected).reshape(*patches.shape[:-1], -1).sum(axis=-1)
    patches[..., PEAK_TIME] = np.where(level > patches[..., PEAK] * (1 + 1e-14), t, patches[..., PEAK_TIME])
    patches[..., LEVEL], patches[..., PEAK] = level, np.maximum(level, patches[..., PEAK])
    patches[..., ARRIVAL] = np.minimum(patches[..., ARRIVAL], np.where(level >= 1, t, np.inf))


def outcomes_of(system: System, patches: np.ndarray, cases: np.ndarray) -> dict[str, tuple[str, np.ndarray]]:
    """Each with its last dimension, from patches[..., patch, field] and the new cases[..., part]."""
    structure, found = system.structure, dict[str, tuple[str, np.ndarray]]()
    assert structure
    sizes = (cases + structure.initial @ system.model.roles.is_case).reshape(*patches.shape[:-1], -1)
    if "patch" in structure.dims and system.model.infected:
        arrival = np.where(patches[..., ARRIVAL] < np.inf, patches[..., ARRIVAL], np.nan)
        own = {"arrival_time": arrival, "patch_peak": patches[..., PEAK].copy()}
        own |= {"patch_peak_time": patches[..., PEAK_TIME].copy(), "patch_final_size": sizes.sum(axis=-1)}
        found |= {name: ("patch", values) for name, values in own.items()}
    if "group" in structure.dims and system.model.infected:
        people = system.people_by_stratum.reshape(structure.patches, -1).sum(axis=0)
        found["group_final_size"] = ("group", sizes.sum(axis=-2))
        found["attack_rate"] = ("group", sizes.sum(axis=-2) / np.where(people > 0, people, np.nan))
    return found
