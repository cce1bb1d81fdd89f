"""What every likelihood gives: its logarithm at many points of the cube, with its slopes."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple, TypeVar

import numpy as np

from surto.errors import SurtoError
from surto.execution.arguments import Progress
from surto.execution.threads import in_batches
from surto.inference.observation_noise import Noise
from surto.inference.observations import Rows
from surto.inference.parameters import ParameterSpace

T = TypeVar("T")


@dataclass
class Problem:
    space: ParameterSpace
    noise: Noise
    threads: int
    pulse: Callable[[], None]
    """Called now and then, in the caller's thread. It may raise, to stop the work."""
    failure: SurtoError | None = None
    """The first, of a point at which the model could not be worked out."""

    def each(
        self, work: Callable[[int, Progress], T], count: int, pulse: Callable[[], None] | None = None
    ) -> list[T | None]:
        """work(k, watch) for each k, on all the cores; None where it fails."""

        def batch(rows: range, watch: Progress) -> list[T | SurtoError]:
            found: list[T | SurtoError] = []
            for row in rows:
                try:
                    watch(0)
                    with np.errstate(all="ignore"):
                        found.append(work(row, lambda done: watch(0)))
                except SurtoError as error:
                    found.append(error.with_traceback(None))
            return found

        done: list[T | SurtoError] = []
        size = max(1, count // (4 * self.threads))
        in_batches(batch, done.extend, count, size, self.threads, lambda share: (pulse or self.pulse)())
        self.failure = self.failure or next((each for each in done if isinstance(each, SurtoError)), None)
        return [None if isinstance(each, SurtoError) else each for each in done]


class Local(NamedTuple):
    """Near each point. The curvature is minus the second derivative, with no direction negative."""

    height: np.ndarray
    slope: np.ndarray
    curvature: np.ndarray


class Stencil:
    """Each point, and two more along each axis: on both sides of it, or on one where a bound is near."""

    def __init__(self, points: np.ndarray, steps: np.ndarray | float) -> None:
        self.distances = self.near, self.far = np.empty((2, *points.shape))
        self.distances[0] = np.where(points + steps > 1, -steps, steps)
        self.distances[1] = np.where((points < steps) | (self.near < 0), 2, -1) * self.near
        count, axes = points.shape
        self.points = np.repeat(points[:, None], 2 * axes + 1, axis=1)
        for side, distances in enumerate(self.distances):  # along the diagonals
            self.points.reshape(count, -1)[:, axes * (1 + side * axes) :: axes + 1][:, :axes] += distances

    def derivatives(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The first and the second along each axis, [point, axis, ...], from values[point, member, ...].

        A side on which the model fails is done without.
        """
        axes, shape = self.near.shape[1], (*self.near.shape, *[1] * (values.ndim - 2))
        near, far = self.near.reshape(shape), self.far.reshape(shape)
        a = (values[:, 1 : axes + 1] - values[:, :1]) / near
        b = (values[:, axes + 1 : 2 * axes + 1] - values[:, :1]) / far
        second = 2 * (a - b) / (near - far)
        if not np.isfinite(second).all():
            a = np.where(np.isfinite(a), a, np.where(np.isfinite(b), b, 0.0))
            second = np.where(np.isfinite(second), second, 0.0)
        return a - 0.5 * second * near, second


class Objective(ABC):
    """Something to climb. −inf is a point at which the model fails."""

    is_quick = True
    """Whether thousands of points cost little."""
    step = 1e-4

    @abstractmethod
    def at(self, points: np.ndarray) -> np.ndarray:
        """The height at each."""

    def check_top(self, height: float) -> None:
        """Refuse a greatest height which shows that the data are impossible. By default, none does."""
        return

    def local(self, points: np.ndarray) -> Local:
        stencil, (count, axes) = Stencil(points, self.step), points.shape
        i, j = np.triu_indices(axes, 1)
        corners = stencil.points[:, 1 + i] + stencil.points[:, 1 + j] - points[:, None]
        members = np.concatenate([stencil.points, corners], axis=1)
        heights = self.at(members.reshape(count * members.shape[1], axes)).reshape(count, -1)
        slope, second = stencil.derivatives(heights)
        mixed = heights[:, 1 + 2 * axes :] - heights[:, 1 + i] - heights[:, 1 + j] + heights[:, :1]
        bends = second[:, None] * np.eye(axes)
        bends[:, i, j] = bends[:, j, i] = mixed / (stencil.near[:, i] * stencil.near[:, j])
        sizes, turns = np.linalg.eigh(np.where(np.isfinite(bends), bends, 0.0))
        return Local(heights[:, 0], slope, (turns * np.abs(sizes)[:, None]) @ turns.swapaxes(1, 2))


class Likelihood(Objective):
    """Of counts over time. `rows` also has those that are not fitted, such as gaps and the future."""

    def __init__(self, problem: Problem, rows: Rows) -> None:
        self.problem, self.rows, self.data = problem, rows, rows.fitted()

    @abstractmethod
    def futures(self, point: np.ndarray, runs: int, seed: int, watch: Progress) -> np.ndarray:
        """The model's true counts [run, row] at a point, each row given the data before it."""

    def reported(
        self, point: np.ndarray, true: np.ndarray, random: np.random.Generator, steady: bool
    ) -> np.ndarray:
        """If `steady`, a run keeps its luck from row to row: the laws are the same, and bands are smooth."""
        noise, values, own = self.problem.noise, self.problem.space.values(point), self.rows.measure
        means = np.maximum(true, 0) * noise.reporting(values)[own]
        if noise.kind == "negative-binomial":
            sizes = noise.sizes(values) if steady else noise.sizes(values)[own]
            luck = random.gamma(sizes, 1 / sizes, (len(true), len(sizes)))
            means = means * (luck[:, own] if steady else luck)
        return random.poisson(np.minimum(means, 1e18))

    def moments(self, point: np.ndarray, seed: int) -> tuple[np.ndarray, np.ndarray]:
        """The mean and the variance of each row's reported count."""
        true = self.futures(point, 1000, seed, lambda done: self.problem.pulse())
        shares = self.problem.noise.reporting(self.problem.space.values(point))[self.rows.measure]
        return shares * true.mean(axis=0), self.reported(point, true, np.random.default_rng(seed), False).var(
            axis=0
        )
