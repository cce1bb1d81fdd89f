"""The starts of a fit, each of whose steps is a task for a cluster or a checkpoint."""

import threading
from functools import lru_cache
from typing import Any

import numpy as np

from surto.errors import SurtoError, plain_error
from surto.execution.arguments import Progress
from surto.execution.executor import Executor
from surto.inference.data import Counts
from surto.inference.likelihood import Local, Objective
from surto.inference.ode_likelihood import ODELikelihood
from surto.inference.particle_filter import ParticleFilter
from surto.inference.setup import Setup, set_up
from surto.scenario.resolved import from_json


def first_surface(setup: Setup) -> Objective:
    """What the starts climb: a particle filter's search begins from the equations' fit."""
    return (
        ODELikelihood(setup.problem, setup.surface.rows)
        if isinstance(setup.surface, ParticleFilter)
        else setup.surface
    )


class Elsewhere(Objective):
    """The first surface. A point's height does not depend on which others are worked out with it."""

    def __init__(self, setup: Setup, executor: Executor) -> None:
        self._problem, self._executor = setup.problem, executor
        self._shared = (setup.scenario.to_json(), setup.counts)
        self.is_quick = first_surface(setup).is_quick

    def at(self, points: np.ndarray) -> np.ndarray:
        return np.concatenate(self._shared_out("at", np.array_split(points, min(len(points), 16))))

    def local(self, points: np.ndarray) -> Local:
        return Local(
            *map(np.concatenate, zip(*self._shared_out("local", list(points[:, None])), strict=True))
        )

    def _shared_out(self, method: str, parts: list[np.ndarray]) -> list[Any]:
        problem, found = self._problem, []

        def merge(index: int, piece: tuple[Any, SurtoError | None]) -> None:
            found.append(piece[0])
            problem.failure = problem.failure or piece[1]

        tasks = [(method, part) for part in parts]
        self._executor.each(_look, self._shared, tasks, merge, problem.threads, lambda share: problem.pulse())
        return found


def _look(shared: tuple[str, Counts | None], task: tuple[str, np.ndarray], watch: Progress) -> Any:
    with np.errstate(all="ignore"):
        setup, surface = _set_up(*shared, threading.get_ident())
        found = getattr(surface, task[0])(task[1])
    failure = setup.problem.failure
    return tuple(found) if task[0] == "local" else found, failure and plain_error(failure)


@lru_cache(maxsize=16)
def _set_up(scenario: str, counts: Counts | None, thread: int) -> tuple[Setup, Objective]:
    """For each thread, since a surface reuses its arrays."""
    setup = set_up(from_json(scenario), counts, 0, 1, lambda: None)
    return setup, first_surface(setup)
