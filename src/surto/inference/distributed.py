"""Runs the search from a fit's starts as tasks, which a cluster can share and a checkpoint can keep."""

import threading
from contextlib import suppress
from functools import lru_cache

import numpy as np

from surto.errors import SurtoError, plain_error
from surto.execution.arguments import Progress
from surto.execution.executor import Executor
from surto.inference.data import LoadedData
from surto.inference.kalman_likelihood import KalmanLikelihood
from surto.inference.likelihood import Objective, Quadratic
from surto.inference.ode_likelihood import ODELikelihood
from surto.inference.particle_filter import ParticleFilter
from surto.inference.setup import Setup, set_up
from surto.scenario.resolved import from_json

_Arrays = np.ndarray | tuple[np.ndarray, ...]


def starting_objective(setup: Setup) -> Objective:
    """Return what the starts maximise: the likelihood, or for a particle filter that of the ODEs."""
    if isinstance(setup.likelihood, ParticleFilter):
        with suppress(SurtoError):  # The Kalman filter cannot take every scenario.
            if setup.scenario.system.drift:
                return KalmanLikelihood(setup.problem, setup.likelihood.rows)
        return ODELikelihood(setup.problem, setup.likelihood.rows)
    return setup.likelihood


class DistributedObjective(Objective):
    """The starting objective, evaluated by an executor's tasks.

    It gives the same numbers, since a point's result does not depend on which points are computed with it.
    """

    def __init__(self, setup: Setup, executor: Executor) -> None:
        self._problem, self._executor = setup.problem, executor
        self._shared = (setup.scenario.to_json(), setup.loaded_data)
        self.is_cheap = starting_objective(setup).is_cheap

    def log_density(self, points: np.ndarray) -> np.ndarray:
        """Return the objective at each of points[point, axis], which are shared among at most 16 tasks."""
        batches = np.array_split(points, min(len(points), 16))
        return np.concatenate(self._run_tasks(batches, with_derivatives=False))

    def quadratic(self, points: np.ndarray) -> Quadratic:
        """Return the objective, its gradient and its curvature at points[point, axis], a task for each."""
        results = self._run_tasks(list(points[:, None]), with_derivatives=True)
        return Quadratic(*map(np.concatenate, zip(*results, strict=True)))

    def _run_tasks(self, batches: list[np.ndarray], with_derivatives: bool) -> list[_Arrays]:
        """Return the result for each batch of points, and pass the first failure on to the problem.

        A result is the log-densities or, `with_derivatives`, the fields of a `Quadratic`. A failure is the
        error from a point at which the model could not be computed, and is kept to explain the fit to the
        user.
        """
        problem, results = self._problem, []

        def merge(index: int, outcome: tuple[_Arrays, SurtoError | None]) -> None:
            results.append(outcome[0])
            problem.failure = problem.failure or outcome[1]

        tasks, poll = [(with_derivatives, batch) for batch in batches], problem.check_cancelled
        self._executor.run_tasks(_evaluate, self._shared, tasks, merge, problem.threads, lambda done: poll())
        return results


def _evaluate(
    shared: tuple[str, LoadedData | None], task: tuple[bool, np.ndarray], progress: Progress
) -> tuple[_Arrays, SurtoError | None]:
    """Run one task. Returns the log-densities or the quadratics, and the worker's first failure.

    `shared` is the scenario as JSON, and the data. `task` is whether derivatives are wanted, and
    points[point, axis]. The failure is the first error from a point at which the model could not be computed,
    in a form that can be pickled, or None.
    """
    with_derivatives, points = task
    with np.errstate(all="ignore"):
        setup, objective = _worker_setup(*shared, threading.get_ident())
        result = tuple(objective.quadratic(points)) if with_derivatives else objective.log_density(points)
    return result, setup.problem.failure and plain_error(setup.problem.failure)


@lru_cache(maxsize=16)
def _worker_setup(scenario_json: str, data: LoadedData | None, thread: int) -> tuple[Setup, Objective]:
    """Set the fit up once for each thread, since an objective reuses its arrays and cannot be shared.

    `thread` serves only as part of the cache's key. The seed is 0, since the starting objective draws no
    random numbers, and the setup has one thread, since the tasks are already run in parallel.
    """
    setup = set_up(from_json(scenario_json), data, 0, 1, lambda: None)
    return setup, starting_objective(setup)
