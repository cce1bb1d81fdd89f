"""The likelihood of counts that scatter about the deterministic (ODE) solution."""

from contextlib import suppress
from functools import partial

import numpy as np
from numpy.random import Generator

from surto.engines.differences import differences
from surto.engines.ode.solver import Solution, SolverOptions, integrate
from surto.engines.ode.stratified_problem import StratifiedSolution
from surto.engines.sensitivities import sensitivities
from surto.execution.arguments import Progress
from surto.inference.kernels.count_likelihoods import gauss_newton
from surto.inference.likelihood import Problem, Quadratic, SeriesLikelihood, Stencil
from surto.inference.observations import Observations
from surto.inference.particles import Particles, with_times_of
from surto.model.stages import stages_of
from surto.model.system import System
from surto.scenario.quantities import NotBatchable

_TOLERANCE = 1e-9  # The ODE solver's relative error.
_BATCH_BYTES = 2**25
_GRID, _GRID_ROUNDS = 17, 5


def counts_people(system: System) -> bool:
    """Return whether the state seems to be in people. Fractions and percentages can have no stochastic runs.

    It is a guess from the initial state. A total above 100.5 is too large for percentages, even if they were
    rounded. A smaller total is in people only if every count is whole and the total is not 1.
    """
    initial = system.initial
    return bool(initial.sum() > 100.5 or (initial.sum() != 1 and not (initial % 1).any()))


class ODELikelihood(SeriesLikelihood):
    """Solves the ODEs at each point, and scores the counts against the solution with the observation model.

    It `is_cheap` if the batched solver can take the points. Otherwise they are solved one by one, on threads.
    """

    def __init__(self, problem: Problem, rows: Observations) -> None:
        """Choose how the ODEs are solved, and plan the finite differences of `quadratic`.

        The batched solver cannot take an estimated start, or groups or patches. `_steps` are the differences'
        steps in the unit cube. A `Stencil` has as members a centre, a near neighbour along each axis, and
        then a far one along each. A negative binomial's size does not affect the ODEs, so only
        `_members_to_solve` are solved, and `_solution_of_member` gives each member the index of its solution
        among those.
        """
        super().__init__(problem, rows)
        space = problem.space
        estimates_start = any(parameter.path[0] == "time" for parameter in space.parameters)
        self.is_cheap = not estimates_start and space.model.is_batchable
        self._steps = np.where(space.is_size, 1e-4, 1e-5)
        # A stencil's neighbours along the axis of a size share the centre's solution, which has the index 0.
        needs_solving = np.concatenate([[True], ~space.is_size, ~space.is_size])
        self._members_to_solve = np.flatnonzero(needs_solving)
        self._solution_of_member = (np.cumsum(needs_solving) - 1) * needs_solving
        self._is_least_squares = problem.observation_model.kind == "least-squares"
        self._floor = 1e-20 * max(self.data.count @ self.data.count, 1e-100)
        """The solver's own error, which is added to a sum of squares to keep the likelihood finite."""

    def at_values(self, values: np.ndarray) -> np.ndarray:
        return self._score(self._means(values, self.data), values)

    def log_likelihood(self, values: np.ndarray, best_size: bool = False) -> np.ndarray:
        if not best_size:
            return super().log_likelihood(values)
        means, is_valid = self._means(values, self.data), self.problem.observation_model.is_valid(values)
        return np.where(is_valid, self._score(means, self._with_best_size(means, values)), -np.inf)

    def gradient(self, values: np.ndarray, best_size: bool = False) -> np.ndarray:
        """Return the gradient at values[axis], from the sensitivities of the ODE solution.

        The observation model's own parameters change no solution, and are differenced. A size at its best
        value adds nothing.
        """
        space, model, data = self.problem.space, self.problem.observation_model, self.data
        true = self._true_counts(values[None], data)
        if not len(values) or np.isnan(true).any() or not model.is_valid(values):
            return np.full(len(values), np.nan)
        found = sensitivities(space.model, values[space.in_model], _TOLERANCE, partial(with_times_of, data))
        if space.scenario.system.dwell_times:
            found = found.summed(stages_of(space.scenario.system), space.scenario.system.stratum_count)
        slopes = data.true_counts(np.moveaxis(found.states, -1, 0), found.events)

        def means_at(points: np.ndarray) -> np.ndarray:
            return np.asarray(true * self.problem.reporting(points, data))

        means = means_at(values[None])
        centre = self._with_best_size(means, values[None])[0] if best_size else values
        gradient = differences(lambda points: self._score(means_at(points), points), centre)
        by_mean = model.slopes(data.count, means[0], model.size.at(centre)[data.observable], self._floor)
        gradient[space.in_model] = slopes @ (by_mean * self.problem.reporting(centre, data))
        return gradient

    def _score(self, means: np.ndarray, values: np.ndarray) -> np.ndarray:
        """Return the log-likelihood of the fitted counts about means[point, row], at values[point, axis].

        The values give the negative binomial's size, and `_floor` keeps a sum of squares above 0.
        """
        data, model = self.data, self.problem.observation_model
        return model.log_likelihood(data.count, data.observable, means, model.size.at(values), self._floor)

    def _with_best_size(self, means: np.ndarray, values: np.ndarray) -> np.ndarray:
        """Return values[point, axis] with the size on the last axis set to its best for means[point, row].

        A grid of log sizes within the bounds closes in on its best point, and a parabola finishes the search.
        """
        size, rows, steps = (
            self.problem.space.parameters[-1],
            np.arange(len(values)),
            np.linspace(-1, 1, _GRID),
        )
        low, high = np.log([size.low, size.high])
        best, reach = np.full(len(values), (low + high) / 2), (high - low) / 2
        trials, repeated = np.repeat(values, _GRID, axis=0), np.repeat(means, _GRID, axis=0)
        for _ in range(_GRID_ROUNDS):
            grid = np.clip(best[:, None] + reach * steps, low, high)
            trials[:, -1] = np.exp(grid).ravel()
            logs = self._score(repeated, trials).reshape(-1, _GRID)
            index = logs.argmax(axis=1)
            best, reach = grid[rows, index], reach * (steps[1] - steps[0])
        left, middle, right = (logs[rows, np.clip(index + side, 0, _GRID - 1)] for side in (-1, 0, 1))
        shift = np.nan_to_num(0.5 * (right - left) / (2 * middle - left - right)).clip(-1, 1)
        return np.column_stack([values[:, :-1], np.exp(np.clip(best + reach * shift, low, high))])

    def quadratic(self, points: np.ndarray) -> Quadratic:
        """Return the Gauss-Newton approximation around each point, from finite differences of the means.

        For points[point, axis], it holds the log-likelihood, its gradient and its curvature. Each point's
        stencil has 2·axes + 1 members: the point, and two neighbours along each axis. The neighbours along
        the axis of a negative binomial's size have the same means as the point, so they reuse its ODE
        solution.
        """
        space, data, model = self.problem.space, self.data, self.problem.observation_model
        stencil, (count, axes) = Stencil(points, self._steps), points.shape
        values = space.values(stencil.points)
        to_solve = values[:, self._members_to_solve].reshape(count * len(self._members_to_solve), axes)
        means = self._means(to_solve, data).reshape(count, -1, len(data))
        means = means.take(self._solution_of_member, axis=1).reshape(-1, len(data))
        sizes = np.array(model.size.at(values).reshape(len(means), -1), order="C")
        logs = model.log_likelihood(data.count, data.observable, means, sizes, self._floor)
        gradient, curvature = np.zeros((count, axes)), np.zeros((count, axes, axes))
        inputs = (model.distribution, data.count, data.observable, means, sizes, logs, stencil.offsets)
        work = np.empty(axes)
        gauss_newton(*inputs, space.is_size, work, gradient, curvature)
        return Quadratic(logs[:: 2 * axes + 1], gradient, curvature)

    def simulate_true(self, point: np.ndarray, runs: int, seed: int, progress: Progress) -> np.ndarray:
        """Follow the ODE solution as far as the data go, and continue from its state with stochastic runs.

        Returns the true counts [run, row] at `point`, a row being one count of one observable. `present` is
        the index of the time at which the fitted data end. The runs start from the solution's finest state,
        by stratum and by stage of any dwell time. If there is nothing to forecast, or the model is not in
        people, every run is the ODE solution.
        """
        rows, present = self.rows, self.rows.present
        system = with_times_of(rows, self.problem.space.scenario_at(point).system)
        solution = integrate(system, SolverOptions(tolerance=_TOLERANCE), progress)
        ode_paths, ode_events = _as_one_run(solution.strata or solution)
        if present == len(rows.times) - 1 or not counts_people(self.problem.space.scenario.system):
            return np.repeat(rows.true_counts(ode_paths, ode_events), runs, axis=0)
        particles, past = Particles(system, rows, runs, seed, progress), slice(present + 1)
        staged_paths, staged_events = _as_one_run(solution.finest)
        particles.continue_solution(present, staged_paths[:, 0, present], staged_events[0, past].sum(axis=0))
        paths, events = particles.run_to_end()
        paths[..., past], events[:, past] = ode_paths[..., past], ode_events[:, past]
        return rows.true_counts(paths, events)

    def simulate_reported(
        self, point: np.ndarray, true: np.ndarray, rng: Generator, smooth: bool
    ) -> np.ndarray:
        """Draw reported counts [run, row] from true ones: as the base class does, except for least squares.

        Least squares adds normal errors, and cuts the result off at 0. Each run draws their variance from a
        scaled inverse χ²: the residual sum of squares, over a χ² with a degree of freedom for each fitted
        count. With `smooth`, all the rows of a run share one error, so that the bands come out smooth.
        """
        if not self._is_least_squares:
            return super().simulate_reported(point, true, rng, smooth)
        means = true * self.reporting_at(point)
        variances = self._squared_errors(means[:, self.rows.used]) / rng.chisquare(len(self.data), len(means))
        errors = np.sqrt(variances)[:, None] * rng.normal(size=(len(means), 1) if smooth else means.shape)
        return np.asarray(np.maximum(means + errors, 0))

    def moments(self, point: np.ndarray, seed: int) -> tuple[np.ndarray, np.ndarray]:
        """Return the mean and the variance of each row's reported count, about the ODE solution.

        A row is one count of one observable. For least squares the variance is the mean squared residual.
        Nothing is random, so `seed` is not used.
        """
        values, model = self.problem.space.values(point), self.problem.observation_model
        means = self._means(values[None], self.rows)[0]
        if np.isnan(means).any():  # The solver failed after the last count.
            means[self.rows.used] = self._means(values[None], self.data)[0]
        if self._is_least_squares:
            return means, np.full(len(means), self._squared_errors(means[self.rows.used]) / len(self.data))
        return means, model.variance(means, model.size.at(values)[self.rows.observable])

    def sum_of_squares(self, log_likelihood: float) -> float:
        """Return the residual sum of squares that gives a least-squares fit this log-likelihood.

        For n counts it inverts log-likelihood = −(n/2)·(log(2π·S/n) + 1), and takes from S the `_floor` that
        was added to keep it above 0.
        """
        n = len(self.data)
        return max(float(n * np.exp(-2 * log_likelihood / n - 1) / (2 * np.pi) - self._floor), 0.0)

    def _squared_errors(self, means: np.ndarray) -> np.ndarray:
        """Return the residual sum of squares of means[..., fitted count], kept above 0 by `_floor`."""
        return np.asarray(((means - self.data.count) ** 2).sum(axis=-1) + self._floor)

    def _means(self, values: np.ndarray, rows: Observations) -> np.ndarray:
        """Return the mean reported counts [point, row] at values[point, axis], or NaN where it fails."""
        return np.asarray(self._true_counts(values, rows) * self.problem.reporting(values, rows))

    def _true_counts(self, values: np.ndarray, rows: Observations) -> np.ndarray:
        """Return the true counts [point, row] at values[point, axis], or NaN where the model fails.

        A row is one count of `rows`, and `values` are the free parameters in the scenario's units. If the
        likelihood `is_cheap`, the points are solved together, in batches whose output takes about
        `_BATCH_BYTES`; otherwise all are solved singly. Valid points that the batched solver gives up on are
        solved singly too. So are invalid points until the problem has recorded a failure, since only that
        path raises an error that says what is wrong.
        """
        problem, true = self.problem, np.full((len(values), len(rows)), np.nan)
        is_pending = np.ones(len(values), bool)
        size = max(1, _BATCH_BYTES // (8 * len(rows.times) * sum(problem.space.scenario.system.change.shape)))
        for first in range(0, len(values) if self.is_cheap else 0, size):
            batch = slice(first, first + size)
            with suppress(NotBatchable):
                paths, events, is_valid, is_solved = problem.space.model.solve(
                    values[batch, problem.space.in_model], rows.times, _TOLERANCE, problem.check_cancelled
                )
                true[batch] = np.where(is_solved[:, None], rows.true_counts(paths, events), np.nan)
                is_pending[batch] = ~is_solved & (is_valid | (problem.failure is None))

        def solve_singly(k: int, progress: Progress) -> np.ndarray:
            system = with_times_of(rows, problem.space.system_with(values[is_pending][k]))
            solution = integrate(system, SolverOptions(tolerance=_TOLERANCE), progress)
            return rows.true_counts(*_as_one_run(solution.strata or solution)).ravel()

        if is_pending.any():
            true[is_pending] = problem.map(solve_singly, int(is_pending.sum()), np.full(len(rows), np.nan))
        return true


def _as_one_run(solution: Solution | StratifiedSolution) -> tuple[np.ndarray, np.ndarray]:
    """Return a solution as paths[compartment, 1, time] and events[1, time, kind], strata side by side."""
    times = len(solution.states)
    return solution.states.reshape(times, -1).T[:, None], solution.events.reshape(times, -1)[None]
