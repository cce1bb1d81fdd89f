"""Profile likelihoods of each free parameter and of R0, and the intervals that they give.

A point of a profile maximises the log-likelihood less a stiff quadratic penalty, which pulls the quantity to
a target. Wherever that maximum lies, no other point with the same value of the quantity is more likely. So
one method serves both a parameter and a function of all the parameters.

A quantity's "level" is its coordinate in the unit cube, or for R0 a scaled logarithm. A point's "root" is the
square root of its deviance, √(2·(maximum − log-likelihood)), which is nearly linear in the level.
"""

from bisect import insort_left
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from surto.inference.levenberg_marquardt import maximise_each
from surto.inference.likelihood import Objective, Quadratic, Stencil
from surto.inference.parameters import ParameterSpace

_ROOT_STEP = 0.5
"""The rise in the root that is aimed at from one point of a profile to the next."""
_MAX_LEVEL_STEP, _MAX_ROUNDS = 0.08, 100
_TOLERANCE = 1e-5


def covariance(curvature: np.ndarray) -> np.ndarray:
    """Return the estimates' covariance in the unit cube, from the curvature at the optimum.

    Adding 12 to each eigenvalue keeps every variance within 1/12, that of a uniform draw from the cube.
    """
    eigenvalues, eigenvectors = np.linalg.eigh(curvature)
    return np.asarray((eigenvectors / (np.maximum(eigenvalues, 0) + 12)) @ eigenvectors.T)


class _Node(NamedTuple):
    """A point of a profile. Its level is multiplied by its branch's side, so that it grows outwards."""

    point: np.ndarray
    level: float
    root: float


@dataclass
class _Branch:
    """One side of one quantity's profile, traced outwards from the optimum by continuation."""

    quantity: int
    """The axis of a free parameter, or the number of axes for R0."""
    side: int
    """−1 for the branch below the estimate, and 1 for the branch above it."""
    step: float
    tangent: np.ndarray
    """The change in the point for each unit of level, which predicts the next point."""
    nodes: list[_Node]
    is_active: bool = True

    def extend(self, node: _Node, final_root: float) -> None:
        """Take a node as the next one and adapt the step, or only shorten the step if the root rose too far.

        A node's level is the profiled quantity on the search's scale, and its root is √(2·(maximum − log-
        likelihood)). The step in level is scaled, by a factor from 0.5 to 2, towards a rise of `_ROOT_STEP`
        in the root. A rise of 2.5 times that is rejected. The branch ends once its root reaches `final_root`,
        or when its level moves by under 5% of the step, as at a bound. These factors are heuristics.
        """
        last = self.nodes[-1]
        rise, moved = node.root - last.root, node.level - last.level
        if not rise < 2.5 * _ROOT_STEP and self.step > 1e-9:
            self.step *= 0.4
            return
        self.is_active = bool(node.root < final_root and moved > 0.05 * self.step)
        if moved > 0 and node.root < np.inf:
            self.tangent = (node.point - last.point) / moved
            self.nodes.append(node)
        self.step = min(self.step * np.clip(_ROOT_STEP / max(rise, 1e-9), 0.5, 2), _MAX_LEVEL_STEP)

    def crosses(self, root: float) -> bool:
        """Return whether the branch ends above `root`, a value of √(2·(maximum − log-likelihood))."""
        return bool(self.nodes[-1].root > root)

    def crossing(self, root: float) -> _Node:
        """Interpolate the node at which the branch last rises through `root`, or return its last node.

        A root is √(2·(maximum − log-likelihood)). It is nearly linear along a branch, so the interpolation is
        linear.
        """
        if not self.crosses(root):
            return self.nodes[-1]
        k = max(k for k, node in enumerate(self.nodes) if node.root <= root)
        a, b = self.nodes[k : k + 2]
        fraction = (root - a.root) / (b.root - a.root)
        return _Node(a.point + fraction * (b.point - a.point), a.level + fraction * (b.level - a.level), root)


@dataclass(frozen=True)
class Profile:
    """The greatest log-likelihood at each of some values of one quantity, and the interval that results."""

    values: np.ndarray
    log_likelihoods: np.ndarray
    interval: tuple[float, float]
    is_open: tuple[bool, bool]
    """For each end of the interval, whether the bounds set it and not the data."""
    end_points: np.ndarray
    """[side, axis]: the points at the two ends of the interval."""


class Profiler:
    """Traces all the profiles of a fit together. Intervals end where the log-likelihood falls by `drop`."""

    def __init__(
        self,
        objective: Objective,
        space: ParameterSpace,
        optimum: np.ndarray,
        quadratic: Quadratic,
        drop: float,
    ) -> None:
        """Prepare to profile around `optimum`, a point of the unit cube where the objective is `quadratic`.

        `_critical_root` is √(2·drop), the square root of the deviance at the end of an interval. `_gradients`
        has the gradient at the optimum of each quantity to be profiled: each coordinate, and then log R0 if
        that depends on the point. Log R0 is divided by `_r0_scale`, so that its gradient's absolute values
        add up to 1, as a coordinate's do, and the same steps suit it.
        """
        self._objective, self._space, self._optimum = objective, space, optimum
        self._maximum, self._covariance = float(quadratic.log_density), covariance(quadratic.curvature)
        self._critical_root = np.sqrt(2 * drop)
        self.better_point: np.ndarray | None = None
        """The first point that was found to be clearly more likely than the supposed optimum."""
        self._r0 = space.r0(optimum[None])[0] if space.scenario.model.infected else np.nan
        self._r0_scale, self._gradients = 1.0, list(np.eye(len(optimum)))
        if 0 < self._r0 < np.inf:
            gradient = self._levels(optimum[None], np.array([len(optimum)]))[1][0]
            if np.abs(gradient).sum() > 1e-7:
                self._r0_scale = float(np.abs(gradient).sum())
                self._gradients.append(gradient / self._r0_scale)

    def profiles(self) -> list[Profile]:
        """Return the profile of each free parameter, and then that of R0 if it depends on them.

        Each quantity has two branches, one to either side of the optimum. They are traced until their root,
        √(2·(maximum − log-likelihood)), is a step past the critical root that ends an interval. Each crossing
        of the critical root is then refined twice. The 30 and the 100 are the stiffness with which
        `_maximise_near` holds a point to its target, more tightly at the crossings.
        """
        branches = [self._branch(k, side) for k in range(len(self._gradients)) for side in (-1, 1)]
        for _ in range(_MAX_ROUNDS):
            if not (active := [branch for branch in branches if branch.is_active]):
                break
            starts = [branch.nodes[-1].point + branch.tangent * branch.step for branch in active]
            targets = [branch.nodes[-1].level + branch.step for branch in active]
            for branch, node in zip(active, self._maximise_near(active, starts, targets, 30), strict=True):
                branch.extend(node, self._critical_root + _ROOT_STEP)
        for _ in range(2):
            if active := [branch for branch in branches if branch.crosses(self._critical_root)]:
                crossings = [branch.crossing(self._critical_root) for branch in active]
                starts, targets = [node.point for node in crossings], [node.level for node in crossings]
                nodes = self._maximise_near(active, starts, targets, 100)
                for branch, node in zip(active, nodes, strict=True):
                    if np.isfinite(node.root):
                        insort_left(branch.nodes, node, key=lambda x: x.level)
        return [self._profile(*branches[k : k + 2]) for k in range(0, len(branches), 2)]

    def _branch(self, quantity: int, side: int) -> _Branch:
        """Start a branch at the optimum, with the step and the tangent that the quadratic there predicts.

        `quantity` is an axis, or the number of axes for R0, and `side` is −1 below the estimate or 1 above
        it. The first step is `_ROOT_STEP` standard deviations of the quantity, at most `_MAX_LEVEL_STEP`. The
        tangent is the most likely change in the point for a unit change in the quantity.
        """
        gradient = self._gradients[quantity]
        variance = gradient @ self._covariance @ gradient
        level = self._levels(self._optimum[None], np.array([quantity]))[0][0]
        step = min(_ROOT_STEP * np.sqrt(variance), _MAX_LEVEL_STEP)
        tangent = side * self._covariance @ gradient / variance
        return _Branch(quantity, side, step, tangent, [_Node(self._optimum, side * level, 0.0)])

    def _levels(self, points: np.ndarray, quantities: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the level of quantities[k] at points[k], and its gradient [k, axis].

        A quantity is an axis, whose level is the point's coordinate there, or else the number of axes, which
        stands for R0. The level of R0 is in proportion to log(R0 / its estimate + 0.01), which stays finite
        at 0.
        """
        axes = points.shape[1]
        gradients = np.eye(axes + 1, axes)[quantities]
        levels = (gradients * points).sum(axis=1)
        if (is_r0 := quantities == axes).any():
            stencil = Stencil(points[is_r0], 1e-5)
            r0 = self._space.r0(stencil.points.reshape(-1, axes)).reshape(is_r0.sum(), -1)
            logs = np.log(r0 / self._r0 + 0.01) / self._r0_scale
            levels[is_r0], gradients[is_r0] = logs[:, 0], stencil.derivatives(logs)[0]
        return levels, gradients

    def _maximise_near(
        self, branches: list[_Branch], starts: list[np.ndarray], targets: list[float], stiffness: float
    ) -> list[_Node]:
        """Return a node for each branch: the most likely point whose level a penalty holds near its target.

        A level is the profiled quantity on the search's scale, and `targets` are levels times their branch's
        side. The searches begin at `starts`. The penalty is (stiffness · (level − target) / the branch's
        step)² / 2, and is taken out again to give each node's log-likelihood. The first point that beats the
        supposed maximum by more than 0.01 is kept as `better_point`.
        """
        quantities, sides = np.array([(branch.quantity, branch.side) for branch in branches]).T
        weights, aims = (stiffness / np.array([branch.step for branch in branches])) ** 2, sides * targets

        def penalised(points: np.ndarray, searches: np.ndarray) -> Quadratic:
            logs, gradient, curvature = self._objective.quadratic(points)
            levels, normals = self._levels(points, quantities[searches])
            pull = weights[searches] * (levels - aims[searches])
            logs = np.nan_to_num(logs - 0.5 * pull * (levels - aims[searches]), nan=-np.inf, neginf=-np.inf)
            penalty_curvature = weights[searches, None, None] * normals[:, None] * normals[..., None]
            return Quadratic(logs, gradient - pull[:, None] * normals, curvature + penalty_curvature)

        points, quadratic, _ = maximise_each(penalised, np.clip(starts, 0, 1), _TOLERANCE)
        levels = self._levels(points, quantities)[0]
        logs = quadratic.log_density + 0.5 * weights * (levels - aims) ** 2
        logs[np.isnan(logs)] = -np.inf
        if logs.max() > self._maximum + 0.01 and self.better_point is None:
            self.better_point = points[logs.argmax()]
        return list(map(_Node, points, sides * levels, np.sqrt(2 * np.maximum(self._maximum - logs, 0))))

    def _profile(self, below: _Branch, above: _Branch) -> Profile:
        """Join the two branches of a quantity, and convert their levels to its values.

        A level is the quantity on the scale of `_levels`, which this inverts, with the 0.01 that it adds for
        R0. The lower branch holds its levels negated, and its first node, the optimum, is dropped as a
        duplicate. The interval's two ends are put first, to be converted with the rest.
        """
        low, high = below.crossing(self._critical_root), above.crossing(self._critical_root)
        lower_nodes = below.nodes[:0:-1]
        levels = np.array([-node.level for node in lower_nodes] + [node.level for node in above.nodes])
        levels = np.append([-low.level, high.level], levels)
        if above.quantity < len(self._optimum):
            values = self._space.values_along(above.quantity, levels)
        else:
            values = self._r0 * np.maximum(np.exp(levels * self._r0_scale) - 0.01, 0)
        logs = self._maximum - np.array([node.root for node in lower_nodes + above.nodes]) ** 2 / 2
        is_open = not below.crosses(self._critical_root), not above.crosses(self._critical_root)
        return Profile(values[2:], logs, (values[0], values[1]), is_open, np.array([low.point, high.point]))
