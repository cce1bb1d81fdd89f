"""The smooth trend behind one place's counts, with its uncertainty.

The counts are negative binomial about exp(trend). The prior is on the trend's *growth*: its excess over a
weighted mean of its earlier values. With the generation time's weights, that is log Rt to first order; with
the single weight 1, it is the rate of growth. Growth takes a random walk, whose steps are either independent
or persistent. The posterior is normal about its mode (Laplace's approximation). The steps' sd and the counts'
dispersion are not fixed at one estimate: the answers are averaged over a lattice of their values.
"""

import math
from collections.abc import Iterator
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from surto.surveillance import trend_kernels
from surto.surveillance.screening import interpolated

_SD_STEP, _SIZE_STEP = 0.6, 0.5  # These are the lattice's spacings, on the log scale.
_SD_PRIOR, _SIZE_PRIOR = 1.2, 2.0  # These are the sds of the log-normal priors.
_USUAL_SIZE = 30.0
_NEGLIGIBLE = 2.5  # The search stops at points this far below the best log posterior.
_KEPT = 12
_GROWTH_SD = 3.0  # A weak pull of growth towards 0, which bounds the trend through long runs of zeros.


class Mode(NamedTuple):
    """The posterior at one point of the lattice."""

    weight: float
    sd: float
    """The standard deviation of a step of the growth."""
    size: float
    trend: np.ndarray
    factor: np.ndarray
    """The banded Cholesky factor of the precision."""
    curvature: np.ndarray
    """Each count's own part of the precision."""


def first_case(counts: np.ndarray) -> int:
    """Return the index of the first count above 0, which is where a `Trend` should begin.

    A trend that began long before would be drawn towards no growth by the prior of all those empty periods.
    """
    return int(np.argmax(counts > 0))


class Trend:
    """The posterior of the log trend. It has `lead` values before the first count, and one after the last."""

    def __init__(self, counts: np.ndarray, exposure: np.ndarray, weights: np.ndarray, days: float) -> None:
        """Fit counts whose means are exposure·exp(trend). `weights` define growth, and `days` is a period.

        Zeros before the first case are left out, since they say only that the outbreak had not begun.
        """
        self.lead, self._weights = len(weights), tuple(weights.tolist())
        counts = np.where(np.cumsum(counts > 0) > 0, counts, np.nan)
        self._counts = np.concatenate([np.full(self.lead, np.nan), counts, [np.nan]])
        self._exposure = np.concatenate([np.ones(self.lead), exposure, [1.0]])
        start = interpolated(np.log((self._counts + 0.5) / np.maximum(self._exposure, 0.05)))
        # Growth per period changes by about 0.15 a week, and daily log Rt by about 0.02 a day.
        usual = 0.02 if self.lead > 1 else 0.15 * min(days / 7, 3) ** 1.5
        kinds = ((0.0, usual), (0.9, usual / 5)) if days < 4 else ((0.0, usual),)
        found = [mode for kind in kinds for mode in self._search(*kind, start)]
        found = sorted(found, key=lambda mode: -mode.weight)[:_KEPT]
        total = sum(math.exp(mode.weight - found[0].weight) for mode in found)
        self.modes = [mode._replace(weight=math.exp(mode.weight - found[0].weight) / total) for mode in found]

    def contrast(self, mode: Mode, weights: np.ndarray, log_sd: np.ndarray) -> np.ndarray:
        """Return the variance of Σ_k weights[r, k]·trend[i − k], for each of the last len(weights) times i.

        `log_sd` is the uncertainty of each count's log exposure, which is taken to err alike for all.
        """
        out = np.empty(len(weights))
        trend_kernels.variances(mode.factor, weights, np.empty_like(mode.factor), out)
        if log_sd.any():
            windows = np.lib.stride_tricks.sliding_window_view(self.shift(mode, log_sd), weights.shape[1])
            out += (windows[-len(out) :, ::-1] * weights).sum(axis=1) ** 2
        return out

    def shift(self, mode: Mode, log_sd: np.ndarray) -> np.ndarray:
        """Return how the mode moves if every log exposure rises by its sd."""
        shift: np.ndarray = -mode.curvature * np.pad(log_sd, (self.lead, 1))
        trend_kernels.solve(mode.factor, shift)
        return shift

    def _search(self, persistence: float, usual_sd: float, start: np.ndarray) -> Iterator[Mode]:
        """Yield the modes on the lattice, from the prior's centre to all the points that are not negligible.

        Each has its log posterior as its weight. The best point so far is always the next to be left from.
        """
        steps, fixed, rows = _prior(len(start), self._weights, persistence)
        found: dict[tuple[int, int], Mode] = {}
        waiting, done = [((0, 0), start)], set[tuple[int, int]]()
        while waiting:
            for (i, j), guess in waiting:
                sd, size = usual_sd * math.exp(_SD_STEP * i), _USUAL_SIZE * math.exp(_SIZE_STEP * j)
                trend, factor, work = guess.copy(), np.zeros_like(steps), np.empty((2, len(start)))
                arguments = (steps / sd**2 + fixed, self._counts, self._exposure, size, trend, factor, work)
                weight = (
                    trend_kernels.find_mode(*arguments)
                    - rows * math.log(sd)
                    + math.log1p(-(persistence**2)) / 2
                )
                weight -= ((_SD_STEP * i / _SD_PRIOR) ** 2 + (_SIZE_STEP * j / _SIZE_PRIOR) ** 2) / 2
                found[i, j] = Mode(
                    weight if math.isfinite(weight) else -math.inf, sd, size, trend, factor, work[0]
                )
            waiting, ranked = [], sorted(found, key=lambda point: -found[point].weight)
            for i, j in (
                x for x in ranked if x not in done and found[x].weight > found[ranked[0]].weight - _NEGLIGIBLE
            ):
                done.add((i, j))
                around = [(i - 1, j), (i + 1, j), (i, j - 1), (i, j + 1)]
                waiting = [
                    (x, found[i, j].trend)
                    for x in around
                    if x not in found and abs(x[0]) <= 6 and abs(x[1]) <= 10
                ]
                if waiting:
                    break
        return (mode for mode in found.values() if mode.weight > -math.inf)


@lru_cache(maxsize=8)
def _prior(length: int, weights: tuple[float, ...], persistence: float) -> tuple[np.ndarray, np.ndarray, int]:
    """Return the banded precision of the steps for an sd of 1, the rest of it, and the steps' count.

    The first step has the stationary variance. Before the counts begin, the trend is nearly a straight line.
    """
    lead, growth = len(weights), np.append(1, -np.array(weights))
    step = np.convolve(growth, [1, -1])
    steps, fixed = np.zeros((2, length, lead + 3))
    _add_squares(steps, np.convolve(step, [1, -persistence]), range(lead + 2, length))
    _add_squares(steps, step * math.sqrt(1 - persistence**2), range(lead + 1, lead + 2))
    _add_squares(fixed, growth / _GROWTH_SD, range(lead, length))
    _add_squares(fixed, np.array([1, -2, 1]) / 0.01, range(2, lead + 1))
    return steps, fixed, length - lead - 1


def _add_squares(band: np.ndarray, weights: np.ndarray, times: range) -> None:
    """Add the quadratic form Σ_i (Σ_k weights[k]·x[i − k])², over these times i, to a banded matrix."""
    for k, weight in enumerate(weights if times else ()):
        band[times.start - k : times.stop - k, : len(weights) - k] += weight * weights[k:]
