"""Turns a forecast's medians into a distribution, whose width is learnt from its own past errors.

The errors are those of log(1 + count). Each is Student's t, times the sd that the model expects, times a
factor for the horizon and one for the place.
"""

from dataclasses import dataclass, replace

import numpy as np
from numpy.random import Generator
from scipy.special import gammaln, stdtrit

from surto.datasets.names import Z_95
from surto.surveillance.past_errors import error_weights

_FREEDOM = 6
_MEAN_SIZE = np.sqrt(_FREEDOM / np.pi) * np.exp(gammaln((_FREEDOM - 1) / 2) - gammaln(_FREEDOM / 2))
"""The mean absolute value of Student's t."""
_OPTIMISM = 4
"""The constants were fitted to the past errors. After n periods, new ones are 1 + this/n as large."""
_MODEL_WORTH, _COMMON_WORTH = 3, 32
"""How many errors the model's own sd is worth beside all the places', and theirs beside one place's."""
_LEAST_FACTOR = 0.25  # However well it has done, a forecast is not trusted further than this.
_SPARSE = 0.6  # This is the factor on the sd for a mean near 0. The learnt one takes over by a mean of 9.
_NORMAL_SCALE = Z_95 / stdtrit(_FREEDOM, 0.975)
"""The scale at which Student's t has the 95% interval of a standard normal distribution."""
_LARGEST_ERROR, _LARGEST_SCALE = 8.0, 1.2
_LARGEST_JUMP = 5  # A level is not taken to have changed by more than this factor in one period.


@dataclass(frozen=True)
class Distribution:
    """The forecast of log(1 + count) for each [place, horizon]."""

    centre: np.ndarray
    scale: np.ndarray
    correlation: float
    """The correlation between the forecast errors of any two places."""
    highest: np.ndarray
    """[place]: the largest possible count, which may be inf."""
    is_whole: bool

    def quantiles(self, levels: np.ndarray) -> np.ndarray:
        """Return the counts [place, horizon, level]."""
        return np.moveaxis(self._counts(stdtrit(_FREEDOM, levels)[:, None, None]), 0, -1)

    def paths(self, count: int, rng: Generator) -> np.ndarray:
        """Draw counts [path, place, horizon], with those quantiles. An error builds up over the horizons."""
        places, horizon = self.centre.shape
        steps = np.sqrt(1 - self.correlation) * rng.standard_normal((count, places, horizon))
        steps += np.sqrt(self.correlation) * rng.standard_normal((count, 1, horizon))
        variance = np.maximum.accumulate(self.scale**2 * (1 + 0.01 * np.arange(horizon)), axis=1)
        normal = np.cumsum(steps * np.sqrt(np.diff(variance, prepend=0)), axis=2) / np.sqrt(variance)
        return self._counts(normal / np.sqrt(rng.chisquare(_FREEDOM, (count, 1, 1)) / _FREEDOM))

    def reaching(self, levels: np.ndarray) -> "Distribution":
        """Return the distribution, widened where its middle 90% would not reach levels[place, horizon].

        Those are log(1 + count), or NaN to leave a forecast as it is.
        """
        distance = np.minimum(np.abs(levels - self.centre), np.log(_LARGEST_JUMP))
        return replace(self, scale=np.fmax(self.scale, distance / stdtrit(_FREEDOM, 0.95)))

    def _counts(self, errors: np.ndarray) -> np.ndarray:
        logs = np.minimum(self.centre + self.scale * errors, 40)
        counts = np.clip(np.expm1(logs), 0, self.highest[:, None])
        return np.asarray(counts.round() if self.is_whole else counts)


def calibrated(
    means: np.ndarray, variances: np.ndarray, observed: np.ndarray, unsettled: np.ndarray
) -> tuple[np.ndarray, np.ndarray, float]:
    """Return the centre and the scale [place, horizon] of the last forecast, and the places' correlation.

    The first three arguments are [place, origin, horizon]: the forecast means, the variances of their
    logarithms, and the counts that followed, or NaN. `unsettled[place]` is the sd by which the last log
    counts may still be revised.
    """
    centre, share = np.log1p(means), means / (1 + means)
    poisson_variance = (means + 0.05) / (1 + means) ** 2
    sd = np.sqrt(variances * share**2 + poisson_variance)
    errors = (np.log1p(observed) - centre) / sd
    weights = error_weights(centre, errors)
    errors = np.clip(np.nan_to_num(errors), -_LARGEST_ERROR, _LARGEST_ERROR)

    by_horizon, expected = np.empty(means.shape[2]), np.sqrt(2 / np.pi)
    for k in range(len(by_horizon)):  # A horizon with few errors keeps the factor of the one before it.
        total = (weights[..., k] * np.abs(errors[..., k])).sum() + _MODEL_WORTH * expected
        by_horizon[k] = expected = total / (weights[..., k].sum() + _MODEL_WORTH)
    errors /= by_horizon
    worth = _COMMON_WORTH * means.shape[2] / 4
    by_place = ((weights * np.abs(errors)).sum(axis=(1, 2)) + worth) / (weights.sum(axis=(1, 2)) + worth)
    factor = (
        np.maximum(by_horizon, _LEAST_FACTOR)
        * by_place[:, None]
        / _MEAN_SIZE
        * (1 + _OPTIMISM / (means.shape[1] + 2))
    )
    # Lucky errors must not make a later horizon surer than an earlier one, or a count surer than Poisson.
    factor = np.maximum.accumulate(factor * np.sqrt(variances[:, -1]), axis=1) / np.sqrt(variances[:, -1])
    factor = np.maximum(factor, _NORMAL_SCALE * np.sqrt(poisson_variance[:, -1]) / sd[:, -1])
    # The factor was learnt from larger counts. The smallest scatter by chance alone, with light tails.
    scale = sd[:, -1] * (_SPARSE + (factor - _SPARSE) * np.minimum(share[:, -1] / 0.9, 1) ** 2)
    scale = np.minimum(np.hypot(scale, share[:, -1] * unsettled[:, None]), _LARGEST_SCALE)

    errors, weights = errors / by_place[:, None, None], np.sqrt(weights)
    pairs = ((weights * errors).sum(axis=0) ** 2 - (weights**2 * errors**2).sum(axis=0)).sum()
    alone = (
        (weights * errors**2).sum(axis=0) * weights.sum(axis=0) - (weights**2 * errors**2).sum(axis=0)
    ).sum()
    return centre[:, -1], scale, float(np.clip(pairs / (alone + 1e-9), 0, 0.95))
