"""The likelihood of counts that scatter about the equations' curve."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from surto.engines.ode.batched import can_batch, integrate_many, outputs
from surto.engines.ode.solver import Solution, SolverOptions, integrate
from surto.engines.ode.stratified_problem import StratifiedSolution
from surto.execution.arguments import Progress
from surto.inference.direct_inputs import Shortcut, has_shortcut
from surto.inference.kernels.calls import call
from surto.inference.likelihood import Likelihood, Local, Problem, Stencil
from surto.inference.observations import Rows
from surto.inference.particles import Particles, on_times
from surto.model.system import System
from surto.scenario.quantities import Uneven

_TOLERANCE = 1e-9
_BATCH_BYTES = 2**25


class ODELikelihood(Likelihood):
    def __init__(self, problem: Problem, rows: Rows) -> None:
        super().__init__(problem, rows)
        space = problem.space
        moves_start = any(each.place[0] == "time" for each in space.unknowns)
        self.is_quick = (
            not moves_start and not space.scenario.stratum_values and can_batch(space.scenario.system)
        )
        self._is_size = np.array([each.is_size for each in space.unknowns], bool)
        self._steps = np.where(self._is_size, 1e-4, 1e-5)
        # The members of a stencil that need solving, and which of those each has the curve of.
        differs = np.concatenate([[True], ~self._is_size, ~self._is_size])
        self._solved, self._same = np.flatnonzero(differs), (np.cumsum(differs) - 1) * differs
        self._shortcut = Shortcut(space, _TOLERANCE) if self.is_quick and has_shortcut(space) else None
        self._is_normal = problem.noise.kind == "least-squares"
        self._least_squares = 1e-20 * max(self.data.count @ self.data.count, 1e-100)  # the solver's own error

    @property
    def has_people(self) -> bool:
        """Or else shares or percentages, on which chance cannot act."""
        initial = self.problem.space.scenario.system.initial
        return bool(initial.sum() > 100.5 or (initial.sum() != 1 and not (initial % 1).any()))

    def at(self, points: np.ndarray) -> np.ndarray:
        values, data, noise = self.problem.space.values(points), self.data, self.problem.noise
        means = self._means(values, data)
        return noise.log_chances(data.count, data.measure, means, noise.sizes(values), self._least_squares)

    def local(self, points: np.ndarray) -> Local:
        noise, stencil, (count, axes) = self.problem.noise, Stencil(points, self._steps), points.shape
        values = self.problem.space.values(stencil.points)
        means = self._means(values[:, self._solved].reshape(count * len(self._solved), axes), self.data)
        means = means.reshape(count, -1, len(self.data)).take(self._same, axis=1).reshape(-1, len(self.data))
        sizes = np.array(noise.sizes(values).reshape(len(means), -1), order="C")
        heights = noise.log_chances(self.data.count, self.data.measure, means, sizes, self._least_squares)
        slope, curvature = np.zeros((count, axes)), np.zeros((count, axes, axes))
        given = (self.data.count, self.data.measure, means, sizes, heights, stencil.distances, self._is_size)
        call("count_likelihoods", "slopes", noise.code, *given, np.empty(axes), slope, curvature)
        return Local(heights[:: 2 * axes + 1], slope, curvature)

    def futures(self, point: np.ndarray, runs: int, seed: int, watch: Progress) -> np.ndarray:
        """The curve as far as the data go; and from its state there, stochastic runs."""
        rows, present = self.rows, self.rows.present
        system = on_times(self.problem.space.at(point).system, rows)
        solution = _solved(system, watch)
        states, events = _flat(solution.strata or solution)
        if present == len(rows.times) - 1 or not self.has_people:
            return np.repeat(rows.read(states.T[:, None], events[None]), runs, axis=0)
        particles = Particles(system, rows, runs, seed, watch)
        staged, passed = _flat(solution.finest)
        particles.take_over(present, staged[present], passed[: present + 1].sum(axis=0))
        paths, flows = particles.ahead()
        paths[..., : present + 1], flows[:, : present + 1] = (
            states.T[:, None, : present + 1],
            events[: present + 1],
        )
        return rows.read(paths, flows)

    def reported(
        self, point: np.ndarray, true: np.ndarray, random: np.random.Generator, steady: bool
    ) -> np.ndarray:
        if not self._is_normal:
            return super().reported(point, true, random, steady)
        means = true * self.problem.noise.reporting(self.problem.space.values(point))[self.rows.measure]
        variances = self._squares(means[:, self.rows.used]) / random.chisquare(len(self.data), len(means))
        return np.maximum(
            means
            + np.sqrt(variances)[:, None] * random.normal(size=(len(means), 1) if steady else means.shape),
            0,
        )

    def moments(self, point: np.ndarray, seed: int) -> tuple[np.ndarray, np.ndarray]:
        values = self.problem.space.values(point)
        means = self._means(values[None], self.rows)[0]
        if np.isnan(means).any():  # the equations fail after the data
            means[self.rows.used] = self._means(values[None], self.data)[0]
        if self._is_normal:
            return means, np.full(len(means), self._squares(means[self.rows.used]) / len(self.data))
        return means, self.problem.noise.variance(means, self.problem.noise.sizes(values)[self.rows.measure])

    def sum_of_squares(self, height: float) -> float:
        counts = len(self.data)
        return max(float(counts * np.exp(-2 * height / counts - 1) / (2 * np.pi) - self._least_squares), 0.0)

    def _squares(self, means: np.ndarray) -> np.ndarray:
        return ((means - self.data.count) ** 2).sum(axis=-1) + self._least_squares

    def _means(self, values: np.ndarray, rows: Rows) -> np.ndarray:
        """[point, row]; NaN where the model fails."""
        space, found = self.problem.space, np.full((len(values), len(rows)), np.nan)
        left = np.ones(len(values), bool)
        size = max(1, _BATCH_BYTES // (8 * len(rows.times) * sum(space.scenario.system.change.shape)))
        for first in range(0, len(values) if self.is_quick else 0, size):
            part = slice(first, first + size)
            with suppress(Uneven):
                out, sound, solved = self._together(values[part], rows.times)
                found[part] = np.where(solved[:, None], rows.read(*out), np.nan)
                left[part] = ~solved & (sound | (self.problem.failure is None))  # one unsound point tells why

        def alone(k: int, watch: Progress) -> np.ndarray:
            system = space.scenario.replace(space.changes(values[left][k].tolist())).system
            solution = _solved(on_times(system, rows), watch)
            states, events = _flat(solution.strata or solution)
            return rows.read(states.T[:, None], events[None])[0]

        if left.any():
            found[left] = [
                np.full(len(rows), np.nan) if x is None else x
                for x in self.problem.each(alone, int(left.sum()))
            ]
        return found * self.problem.noise.reporting(values)[:, rows.measure]

    def _together(
        self, values: np.ndarray, times: np.ndarray
    ) -> tuple[tuple[np.ndarray, np.ndarray], np.ndarray, np.ndarray]:
        if self._shortcut:
            return self._shortcut.solve(values, times, self.problem.pulse)
        system, sound = self.problem.space.together(values)
        system = replace(system, times=times)
        out = outputs(system, len(sound))
        return out, sound, integrate_many(system, sound, _TOLERANCE, (*out, 0), self.problem.pulse).going


def _solved(system: System, watch: Progress) -> Solution:
    return integrate(system, SolverOptions(tolerance=_TOLERANCE), watch)


def _flat(own: Solution | StratifiedSolution) -> tuple[np.ndarray, np.ndarray]:
    """states[time, compartment] and events[time, kind], with every part's side by side."""
    return own.states.reshape(len(own.states), -1), own.events.reshape(len(own.states), -1)
