"""The random steps of drifting parameters in stochastic runs.

A step depends only on the seed, the run's number, the drift and the step's own number. So a run has the same
drift under any method and any interventions, and its path can be worked out again after the run.
"""

import numpy as np

from surto.compiler.random_streams import indexed_normals
from surto.model.drift import Drift
from surto.model.system import System


def stepped(x: np.ndarray, drift: Drift, index: int, step: int, seed: int, runs: np.ndarray) -> np.ndarray:
    """Return x[run] after one step of the drift that has this index among the system's."""
    return np.asarray(drift.persistence * x + drift.sd * indexed_normals(seed, (index, step), runs))


def factor_paths(system: System, seed: int, runs: np.ndarray) -> list[np.ndarray]:
    """Return each drift's factor [run, time] at the output times."""
    paths = []
    for index, drift in enumerate(system.drift):
        steps_taken = np.searchsorted(drift.times, system.times, "right")
        x, path = np.zeros(len(runs)), np.zeros((len(runs), len(system.times)))
        for step in range(steps_taken[-1]):
            x = stepped(x, drift, index, step, seed, runs)
            path[:, slice(*np.searchsorted(steps_taken, [step + 1, step + 2]))] = x[:, None]
        paths.append(np.exp(path))
    return paths
