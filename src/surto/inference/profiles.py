"""Profile likelihoods: of each unknown, and of R0.

A profile's point is the highest of the likelihood less a stiff spring that pulls the quantity to a target.
Wherever that comes to rest, no other point with the same value of the quantity is higher; so one method
serves an axis and a function of all the axes alike.
"""

from dataclasses import dataclass, field

import numpy as np

from surto.inference.levenberg_marquardt import climb
from surto.inference.likelihood import Local, Objective, Stencil
from surto.inference.parameters import ParameterSpace

_PACE = 0.5  # of the root, √(2·drop), from one point to the next
_LONGEST, _ROUNDS = 0.08, 100
_GAIN = 1e-5


def covariance(curvature: np.ndarray) -> np.ndarray:
    """Of the estimates, by the curvature at the top. No direction is wider than the cube."""
    sizes, turns = np.linalg.eigh(curvature)
    return (turns / (np.maximum(sizes, 0) + 12)) @ turns.T


@dataclass
class _Walk:
    """One side of one profile, outwards from the top."""

    quantity: int
    side: int
    step: float
    tangent: np.ndarray
    points: list[np.ndarray]
    levels: list[float]
    """Of the quantity, times the side."""
    roots: list[float] = field(default_factory=lambda: [0.0])
    is_going: bool = True

    def note(self, far: float, point: np.ndarray, level: float, root: float) -> None:
        rise, moved = root - self.roots[-1], level - self.levels[-1]
        if not rise < 2.5 * _PACE and self.step > 1e-9:
            self.step *= 0.4
            return
        self.is_going = bool(root < far and moved > 0.05 * self.step)
        if moved > 0 and root < np.inf:
            self.tangent = (point - self.points[-1]) / moved
            self.insert(point, level, root)
        self.step = min(self.step * np.clip(_PACE / max(rise, 1e-9), 0.5, 2), _LONGEST)

    def insert(self, point: np.ndarray, level: float, root: float) -> None:
        k = int(np.searchsorted(self.levels, level))
        self.points.insert(k, point)
        self.levels.insert(k, level)
        self.roots.insert(k, root)

    def crossing(self, cut: float) -> tuple[np.ndarray, float, bool]:
        """Its point and level, and whether there is one; else the last that was reached."""
        k = max(k for k, root in enumerate(self.roots) if root <= cut)
        if k == len(self.roots) - 1:
            return self.points[k], self.levels[k], False
        share = (cut - self.roots[k]) / (self.roots[k + 1] - self.roots[k])
        point = self.points[k] + share * (self.points[k + 1] - self.points[k])
        return point, self.levels[k] + share * (self.levels[k + 1] - self.levels[k]), True


@dataclass(frozen=True)
class Profile:
    values: np.ndarray
    heights: np.ndarray
    ends: tuple[float, float]
    is_open: tuple[bool, bool]
    """Whether the bounds ended that side, and not the data."""
    edges: np.ndarray
    """[side, axis]: the points at the two ends."""


class Profiler:
    """`drop` is how far the likelihood falls at the end of an interval."""

    def __init__(
        self, surface: Objective, space: ParameterSpace, top: np.ndarray, local: Local, drop: float
    ) -> None:
        self._surface, self._space, self._top, self._height = surface, space, top, float(local.height)
        self._cut, self._spread = np.sqrt(2 * drop), covariance(local.curvature)
        self.higher: np.ndarray | None = None
        """A point that it found above the top."""
        self._r0 = space.r0(top[None])[0] if space.scenario.model.infected else np.nan
        self._unit, self._slopes = 1.0, list(np.eye(len(top)))
        if 0 < self._r0 < np.inf:
            slope = self._quantities(top[None], np.array([len(top)]))[1][0]
            if np.abs(slope).sum() > 1e-7:
                self._unit = float(np.abs(slope).sum())
                self._slopes.append(slope / self._unit)

    def profiles(self) -> list[Profile]:
        """Of each unknown; and then of R0, if it depends on them."""
        walks = [self._walk(quantity, side) for quantity in range(len(self._slopes)) for side in (-1, 1)]
        for _ in range(_ROUNDS):
            if not (going := [walk for walk in walks if walk.is_going]):
                break
            starts = [walk.points[-1] + walk.tangent * walk.step for walk in going]
            targets = [walk.levels[-1] + walk.step for walk in going]
            for walk, *found in zip(going, *self._settle(going, starts, targets, 30), strict=True):
                walk.note(self._cut + _PACE, *found)
        for _ in range(2):
            if going := [walk for walk in walks if walk.crossing(self._cut)[2]]:
                starts, targets, _ = map(
                    list, zip(*(walk.crossing(self._cut) for walk in going), strict=True)
                )
                for walk, *found in zip(going, *self._settle(going, starts, targets, 100), strict=True):
                    if np.isfinite(found[2]):
                        walk.insert(*found)
        return [self._profile(*walks[k : k + 2]) for k in range(0, len(walks), 2)]

    def _walk(self, quantity: int, side: int) -> _Walk:
        slope = self._slopes[quantity]
        variance = slope @ self._spread @ slope
        level = self._quantities(self._top[None], np.array([quantity]))[0][0]
        step, tangent = min(_PACE * np.sqrt(variance), _LONGEST), side * self._spread @ slope / variance
        return _Walk(quantity, side, step, tangent, [self._top], [side * level])

    def _quantities(self, points: np.ndarray, which: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each point's own quantity, and its slope. R0's is a logarithm that stays finite at 0."""
        axes = points.shape[1]
        slopes = np.eye(axes + 1, axes)[which]
        levels = (slopes * points).sum(axis=1)
        if (own := which == axes).any():
            stencil = Stencil(points[own], 1e-5)
            r0 = self._space.r0(stencil.points.reshape(-1, axes)).reshape(own.sum(), -1)
            logs = np.log(r0 / self._r0 + 0.01) / self._unit
            levels[own], slopes[own] = logs[:, 0], stencil.derivatives(logs)[0]
        return levels, slopes

    def _settle(
        self, walks: list[_Walk], starts: list[np.ndarray], targets: list[float], stiffness: float
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The points, their levels and their roots."""
        which, sides = np.array([(walk.quantity, walk.side) for walk in walks]).T
        springs, aims = (stiffness / np.array([walk.step for walk in walks])) ** 2, sides * targets

        def look(points: np.ndarray, some: np.ndarray) -> Local:
            height, slope, curvature = self._surface.local(points)
            levels, slopes = self._quantities(points, which[some])
            pull = springs[some] * (levels - aims[some])
            height = height - 0.5 * pull * (levels - aims[some])
            bend = springs[some, None, None] * slopes[:, None] * slopes[..., None]
            return Local(
                np.nan_to_num(height, nan=-np.inf, neginf=-np.inf),
                slope - pull[:, None] * slopes,
                curvature + bend,
            )

        points, local, _ = climb(look, np.clip(starts, 0, 1), _GAIN)
        levels = self._quantities(points, which)[0]
        heights = local.height + 0.5 * springs * (levels - aims) ** 2
        heights[np.isnan(heights)] = -np.inf
        if heights.max() > self._height + 0.01 and self.higher is None:
            self.higher = points[heights.argmax()]
        return points, sides * levels, np.sqrt(2 * np.maximum(self._height - heights, 0))

    def _profile(self, down: _Walk, up: _Walk) -> Profile:
        (first, low, closes), (last, high, ends) = (walk.crossing(self._cut) for walk in (down, up))
        levels = np.array([-low, high, *(-each for each in down.levels[:0:-1]), *up.levels])
        if up.quantity < len(self._top):
            values = self._space.along(up.quantity, levels)
        else:
            values = self._r0 * np.maximum(np.exp(levels * self._unit) - 0.01, 0)
        heights = self._height - np.array(down.roots[:0:-1] + up.roots) ** 2 / 2
        return Profile(
            values[2:], heights, (values[0], values[1]), (not closes, not ends), np.array([first, last])
        )
