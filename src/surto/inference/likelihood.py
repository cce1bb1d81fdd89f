"""The interface of the likelihoods: their logarithm, and its derivatives, at many points of the unit cube."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple, TypeVar

import numpy as np
from numpy.random import Generator

from surto.engines.differences import differences
from surto.engines.ode.solver import SolverOptions, integrate
from surto.errors import SurtoError
from surto.execution.arguments import Progress
from surto.execution.threads import in_batches
from surto.inference.observation_model import ObservationModel
from surto.inference.observations import Observations
from surto.inference.parameters import ParameterSpace
from surto.inference.particles import with_times_of
from surto.model.stages import staged_system
from surto.model.system import System

T = TypeVar("T")


@dataclass
class Problem:
    """What every likelihood of a fit works with, apart from the data."""

    space: ParameterSpace
    observation_model: ObservationModel
    threads: int
    check_cancelled: Callable[[], None]
    """Called now and then, in the caller's thread. It may raise, to stop the work."""
    failure: SurtoError | None = None
    """The first error from a point at which the model could not be computed."""

    def reporting(self, values: np.ndarray, rows: Observations) -> np.ndarray:
        """Return the fraction [..., row] of each count that has been reported, at values[..., axis]."""
        return np.asarray(
            self.observation_model.reporting.at(values)[..., rows.observable] * rows.completeness, order="C"
        )

    def map(
        self,
        work: Callable[[int, Progress], T],
        count: int,
        failed: T,
        poll: Callable[[], None] | None = None,
    ) -> list[T]:
        """Return `work(k, progress)` for each k in range(count), computed on all the threads.

        Where `work` raises a `SurtoError`, the result is `failed`, and the first such error is kept as
        `failure`. While it waits, the caller's thread calls `poll`, or else `check_cancelled`.
        """

        def run_batch(indices: range, progress: Progress) -> list[T | SurtoError]:
            batch: list[T | SurtoError] = []
            for k in indices:
                try:
                    progress(0)
                    with np.errstate(all="ignore"):
                        batch.append(work(k, lambda done: progress(0)))
                except SurtoError as error:
                    batch.append(error.with_traceback(None))
            return batch

        results: list[T | SurtoError] = []
        size, poll = max(1, count // (4 * self.threads)), poll or self.check_cancelled
        in_batches(run_batch, results.extend, count, size, self.threads, lambda done: poll())
        self.failure = self.failure or next((x for x in results if isinstance(x, SurtoError)), None)
        return [failed if isinstance(result, SurtoError) else result for result in results]


class StateDraws(NamedTuple):
    """Draws of the model's state at the output times of `system`, which has its dwell times as stages."""

    system: System
    states: np.ndarray
    """[run, time, stratum·compartment]"""
    drift_factors: np.ndarray
    """[run, time, drift]"""


class Quadratic(NamedTuple):
    """The quadratic approximation of an objective around each of some points, which are the first index."""

    log_density: np.ndarray
    gradient: np.ndarray
    curvature: np.ndarray
    """An approximation to minus the Hessian, made to have no negative direction."""

    def select(self, index: int | np.ndarray) -> "Quadratic":
        """Return the approximation around the point with this index, or around those with these indices."""
        return Quadratic(*(field[index] for field in self))


class Stencil:
    """The points for finite differences: each centre, and two neighbours along each axis.

    The neighbours lie one step to either side, or one and two steps inwards where a bound is closer than a
    step. `offsets[side, centre, axis]` holds their signed distances, `near` and `far`. In `points[centre,
    member, axis]` the members are the centre, then the near neighbour along each axis, and then the far one
    along each.
    """

    def __init__(self, centres: np.ndarray, steps: np.ndarray | float) -> None:
        """Lay out the neighbours of centres[centre, axis], with one step for all axes or a step for each.

        The near neighbour is a step up, or a step down if that would leave the unit cube. The far one is
        opposite it, or twice as far on the same side if the centre is within a step of a face.
        """
        self.offsets = self.near, self.far = np.empty((2, *centres.shape))
        self.offsets[0] = np.where(centres + steps > 1, -steps, steps)
        self.offsets[1] = np.where((centres < steps) | (self.near < 0), 2, -1) * self.near
        count, axes = centres.shape
        self.points = np.repeat(centres[:, None], 2 * axes + 1, axis=1)
        for side, offsets in enumerate(self.offsets):  # The slice is the diagonal of this side's members.
            self.points.reshape(count, -1)[:, axes * (1 + side * axes) :: axes + 1][:, :axes] += offsets

    def derivatives(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return a function's first and second derivatives [centre, axis], from its values[centre, member].

        The members are the centre, its near neighbour along each axis, and then its far ones. `a` and `b` are
        the slopes from the centre to those two, and the derivatives are those of the parabola through the
        three values. If the model fails at one neighbour, the other gives a one-sided first derivative, and
        the second is 0.
        """
        axes = self.near.shape[1]
        a = (values[:, 1 : axes + 1] - values[:, :1]) / self.near
        b = (values[:, axes + 1 : 2 * axes + 1] - values[:, :1]) / self.far
        second = 2 * (a - b) / (self.near - self.far)
        if not np.isfinite(second).all():
            a = np.where(np.isfinite(a), a, np.where(np.isfinite(b), b, 0.0))
            second = np.where(np.isfinite(second), second, 0.0)
        return a - 0.5 * second * self.near, second


class Objective(ABC):
    """A log-likelihood or log-posterior over the unit cube, which is maximised or sampled."""

    is_cheap = True
    """Whether thousands of evaluations cost little. It sets the default numbers of starts and of draws."""

    @abstractmethod
    def log_density(self, points: np.ndarray) -> np.ndarray:
        """Return the objective at each of points[point, axis]. It is −inf where the model fails."""

    def check_maximum(self, log_density: float) -> None:
        """Raise a `SurtoError` if this maximum shows that the data are impossible. By default, none does."""
        return

    def quadratic(self, points: np.ndarray) -> Quadratic:
        """Return the quadratic approximation around each of points[point, axis], by finite differences.

        A mixed derivative comes from a corner, which is one step along each of two axes. The curvature is the
        Hessian with each eigenvalue replaced by its absolute value, so that a Newton step always goes uphill.
        Entries that are not finite count as 0.
        """
        stencil, (count, axes) = Stencil(points, 1e-4), points.shape
        i, j = np.triu_indices(axes, 1)
        corners = stencil.points[:, 1 + i] + stencil.points[:, 1 + j] - points[:, None]
        members = np.concatenate([stencil.points, corners], axis=1)
        logs = self.log_density(members.reshape(count * members.shape[1], axes)).reshape(count, -1)
        gradient, second = stencil.derivatives(logs)
        mixed = logs[:, 1 + 2 * axes :] - logs[:, 1 + i] - logs[:, 1 + j] + logs[:, :1]
        hessian = second[:, None] * np.eye(axes)
        hessian[:, i, j] = hessian[:, j, i] = mixed / (stencil.near[:, i] * stencil.near[:, j])
        eigenvalues, vectors = np.linalg.eigh(np.where(np.isfinite(hessian), hessian, 0.0))
        curvature = (vectors * np.abs(eigenvalues)[:, None]) @ vectors.swapaxes(1, 2)
        return Quadratic(logs[:, 0], gradient, curvature)


class DataLikelihood(Objective):
    """The likelihood of a fit's data. It can also be asked for in the scenario's units, beyond the bounds."""

    problem: Problem

    @abstractmethod
    def at_values(self, values: np.ndarray) -> np.ndarray:
        """Return the log-likelihood at each of values[point, axis], or −inf where the model fails."""

    def log_density(self, points: np.ndarray) -> np.ndarray:
        return self.at_values(self.problem.space.values(points))

    def log_likelihood(self, values: np.ndarray, best_size: bool = False) -> np.ndarray:
        """Return `at_values` for any values at all, with −inf for those that the observation model refuses.

        With `best_size`, which only the ODEs offer, the last axis is a size, and takes its best value.
        """
        logs, is_valid = np.full(len(values), -np.inf), self.problem.observation_model.is_valid(values)
        if is_valid.any():
            logs[is_valid] = self.at_values(values[is_valid])
        return np.where(logs > -np.inf, logs, -np.inf)

    def gradient(self, values: np.ndarray, best_size: bool = False) -> np.ndarray:
        """Return the gradient of `log_likelihood` at values[axis], or NaN if that is −inf there."""
        if not len(values) or self.log_likelihood(values[None])[0] == -np.inf:
            return np.full(len(values), np.nan)
        return differences(self.log_likelihood, values)


class SeriesLikelihood(DataLikelihood):
    """The log-likelihood of counts over time, which can also simulate such counts.

    `data` has only the rows that are fitted. `rows` also has the others, such as gaps and the future.
    """

    has_one_state = True
    """Whether the parameters fix the state that `draw_states` gives."""
    state_draws = 200
    """The most draws of the parameters at which `draw_states` is called."""

    def __init__(self, problem: Problem, rows: Observations) -> None:
        self.problem, self.rows, self.data = problem, rows, rows.only_used()

    def reporting_at(self, point: np.ndarray) -> np.ndarray:
        """Return the fraction of each of `rows` that has been reported, at a point of the unit cube."""
        return self.problem.reporting(self.problem.space.values(point), self.rows)

    @abstractmethod
    def simulate_true(self, point: np.ndarray, runs: int, seed: int, progress: Progress) -> np.ndarray:
        """Draw the model's true counts [run, row] at a point, each row given the data before it.

        A row is one of `rows`: a count of one observable at one time, whether fitted or not. A true count is
        the model's own, before under-reporting and noise.
        """

    def draw_states(self, point: np.ndarray, runs: int, seed: int, progress: Progress) -> StateDraws:
        """Draw the state at each time of `rows`, at a point. By default, every run is the ODE solution."""
        system = self.problem.space.system_with(self.problem.space.values(point))
        system = staged_system(with_times_of(self.rows, system))
        solution = integrate(system, SolverOptions(tolerance=1e-7), progress)
        states = np.tile((solution.strata or solution).states.reshape(len(system.times), -1), (runs, 1, 1))
        return StateDraws(system, states, np.ones((*states.shape[:2], len(system.drift))))

    def simulate_reported(
        self, point: np.ndarray, true: np.ndarray, rng: Generator, smooth: bool
    ) -> np.ndarray:
        """Draw reported counts [run, row] from true ones. The negative binomial is a gamma-Poisson mixture.

        With `smooth`, all the rows of a series in one run share a gamma factor. Each row keeps its own
        distribution, and the bands come out smooth, but sums over rows would be too variable.
        """
        model, observable = self.problem.observation_model, self.rows.observable
        means = np.maximum(true, 0) * self.reporting_at(point)
        if model.kind == "negative-binomial":
            sizes = model.size.at(self.problem.space.values(point))
            sizes = sizes if smooth else sizes[observable]
            factors = rng.gamma(sizes, 1 / sizes, (len(true), len(sizes)))
            means = means * (factors[:, observable] if smooth else factors)
        return np.asarray(rng.poisson(np.minimum(means, 1e18)))  # NumPy refuses a mean near 2**63.

    def moments(self, point: np.ndarray, seed: int) -> tuple[np.ndarray, np.ndarray]:
        """Return the mean and the variance of each row's reported count, estimated from 1,000 runs.

        A row is one count of one observable. The runs are simulated at `point`, a point of the unit cube.
        """
        true = self.simulate_true(point, 1000, seed, lambda done: self.problem.check_cancelled())
        reported = self.simulate_reported(point, true, np.random.default_rng(seed), smooth=False)
        means = self.reporting_at(point) * true.mean(axis=0)
        return means, reported.var(axis=0)
