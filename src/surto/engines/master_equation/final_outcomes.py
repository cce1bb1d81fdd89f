"""The final size and the duration of an outbreak, in the form that every method returns."""

from dataclasses import dataclass

import numpy as np

EPSILON = float(np.finfo(float).eps)


@dataclass(frozen=True)
class FinalOutcomes:
    """The distribution of the final size, and the moments of the final size and of the duration.

    A table of moments holds log E[X^k; kind] at [k, kind], for k = 0, 1 and 2, and for all, major and minor
    outbreaks. E[X; event] is the mean of X times the event's indicator, so row 0 is the log probability of
    each kind. They are logarithms because a moment may be too large for a float.
    """

    sizes: np.ndarray
    probabilities: np.ndarray
    """The probability of each of `sizes`."""
    size_moments: np.ndarray
    time_moments: np.ndarray | None
    """None if no event marks the end of the outbreak."""
    dropped: float
    """A bound on the probability that was neglected."""
    rounding: float
    """An allowance for the rounding error of all the probabilities together."""
    remainder: float = 0.0
    """The probability of a size above the last of `sizes`, where reinfection leaves the size unbounded."""


def outcomes_by_size(
    sizes: np.ndarray, absorbed: np.ndarray, threshold: float, dropped: float, rounding: float
) -> FinalOutcomes:
    """Build the outcomes from absorbed[k, size] = E[T^k; that final size], where T is the duration.

    k is 0, 1 or 2, and the columns belong to the final `sizes`. An outbreak is major if its size is above
    `threshold`. `dropped` bounds the probability that was neglected, and `rounding` allows for rounding
    error.
    """
    major = sizes > threshold
    size_powers = absorbed[0] * sizes.astype(float) ** np.arange(3)[:, None]
    with np.errstate(divide="ignore"):
        size_moments, time_moments = (
            np.log(np.transpose([terms.sum(axis=1), terms @ major, terms @ ~major]))
            for terms in (size_powers, absorbed)
        )
    return FinalOutcomes(sizes, absorbed[0], size_moments, time_moments, dropped, rounding)
