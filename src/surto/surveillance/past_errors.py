"""What a forecast learns from its own past errors: how far to pool the places, and how to weigh the members.

Every array is [place, origin, horizon], and holds log(1 + count). `observed` is NaN where no count has
followed.
"""

import numpy as np

_HALF_LIFE = 26  # The weight of a past forecast halves with every so many later origins.
_HALFWAY_WORTH = 0.2  # How much pooling halfway is worth, beside what the errors say.
_EQUAL_WORTH = 10  # How many errors the members' having equal weights is worth.
_LARGEST = 1.5  # An error is cut off here for the pooling, which least squares would let it decide.


def error_weights(forecasts: np.ndarray, observed: np.ndarray) -> np.ndarray:
    """Return the weight of each past error.

    It is higher if the forecast is recent, and if it was made near its place's peaks, which decide the score.
    A forecast of under two cases says nothing of the trend, and has none.
    """
    level = np.exp(np.nan_to_num(forecasts))
    recency = 0.5 ** (np.arange(forecasts.shape[1])[::-1, None] / _HALF_LIFE)
    is_useful = np.isfinite(observed) & (level >= 3)
    return np.where(is_useful, recency * level / level.mean(axis=1, keepdims=True), 0)


def partly_pooled(own: np.ndarray, halfway: np.ndarray, observed: np.ndarray) -> np.ndarray:
    """Return a member's forecasts with the pooling, from none to three quarters, that has erred least.

    `own` are the forecasts of each place by itself, and `halfway` those with the drifts pooled halfway. So
    places that rise and fall together learn from each other, and those that go their own ways are left to.
    """
    weights, change = _by_horizon(error_weights(own, observed)), np.nan_to_num(halfway - own)
    errors = np.clip(np.nan_to_num(observed - own), -_LARGEST, _LARGEST)
    best = ((weights * change * errors).sum() + 1e-12) / ((weights * change**2).sum() + 1e-12)
    return np.asarray(own + np.clip((best + _HALFWAY_WORTH) / (1 + _HALFWAY_WORTH), 0, 1.5) * change)


def combined(members: np.ndarray, observed: np.ndarray, trust: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the weighted mean of members[member, ...], and the weights. A member is left out where it fails.

    A member's weight is the inverse square of its mean absolute error, and is nearer to the others' while
    there are few errors; it is then multiplied by its `trust`. Weights that are fitted by regression follow
    the past more closely, and forecast worse.
    """
    works = np.isfinite(members)
    weights = _by_horizon(error_weights(members.mean(axis=0), observed))
    errors = (np.nan_to_num(np.abs(observed - members)) * weights).sum(axis=(1, 2, 3)) + 1e-9
    evidence = weights.sum() / np.sqrt(members.shape[1])  # The places' errors are far from independent.
    shares = trust * errors ** (-2 * evidence / (evidence + _EQUAL_WORTH))
    shares /= shares.sum()
    return np.tensordot(shares, np.nan_to_num(members), 1) / np.tensordot(shares, works, 1), shares


def _by_horizon(weights: np.ndarray) -> np.ndarray:
    """Divide the weights by the horizon, with which errors grow, so that the last does not decide."""
    return np.asarray(weights / np.arange(1, weights.shape[2] + 1))
