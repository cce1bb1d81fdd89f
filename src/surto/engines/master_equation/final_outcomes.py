"""How an outbreak ends, in the form that every route gives."""

from dataclasses import dataclass

import numpy as np

EPSILON = float(np.finfo(float).eps)


@dataclass(frozen=True)
class FinalOutcomes:
    """Moments are the logarithms of E[X^k; outbreak], over [k, outbreak]: they may pass any float.

    k is 0, 1 and 2, and the outbreaks are all, major and minor.
    """

    sizes: np.ndarray
    chances: np.ndarray
    size_moments: np.ndarray
    time_moments: np.ndarray | None
    dropped: float
    """A bound on the probability that was neglected."""
    rounding: float
    remainder: float = 0.0
    """The chance of a size above the last, where they have no end."""


def from_sizes(
    sizes: np.ndarray, absorbed: np.ndarray, threshold: float, dropped: float, rounding: float
) -> FinalOutcomes:
    """From absorbed[k, size], which is E[T^k; size]."""
    major = sizes > threshold
    powers = absorbed[0] * sizes.astype(float) ** np.arange(3)[:, None]
    with np.errstate(divide="ignore"):
        size_moments, time_moments = (
            np.log(np.transpose([each.sum(axis=1), each @ major, each @ ~major]))
            for each in (powers, absorbed)
        )
    return FinalOutcomes(sizes, absorbed[0], size_moments, time_moments, dropped, rounding)
