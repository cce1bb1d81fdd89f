"""Means and standard deviations that are gathered batch by batch."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Moments:
    """The count, the mean and the sum of squared deviations of some runs. Two of these can be added."""

    runs: int | np.ndarray
    """The number of runs. It is an array if some runs lack some of the values."""
    centre: np.ndarray
    squares: np.ndarray
    """The sum of the squared distances from the centre."""

    @classmethod
    def of(cls, values: np.ndarray) -> "Moments":
        """Return the moments over the first axis."""
        if not len(values):
            return cls(0, np.zeros(values.shape[1:]), np.zeros(values.shape[1:]))
        return cls(len(values), values.mean(axis=0), values.var(axis=0) * len(values))

    @classmethod
    def of_known(cls, values: np.ndarray) -> "Moments":
        """Return the moments over the first axis, leaving out NaN. No value may be infinite."""
        runs = np.isfinite(values).sum(axis=0)
        centre = np.nansum(values, axis=0) / np.maximum(runs, 1)
        return cls(runs, centre, np.nansum((values - centre) ** 2, axis=0))

    @classmethod
    def from_sums(cls, runs: int, shift: np.ndarray, first: np.ndarray, second: np.ndarray) -> "Moments":
        """Return the moments from `first`, the sum of (value - shift), and `second`, the sum of its square.

        Rounding could make the sum of squared deviations negative, so it is held at 0 or more.
        """
        offset = first / max(runs, 1)
        return cls(runs, shift + offset, np.maximum(second - first * offset, 0))

    def __add__(self, other: "Moments") -> "Moments":
        """Merge by the pairwise update of Chan, Golub and LeVeque, which subtracts no large sums."""
        if not np.any(self.runs) or not np.any(other.runs):
            return self if np.any(self.runs) else other
        runs, gap = self.runs + other.runs, other.centre - self.centre
        weight = other.runs / np.maximum(runs, 1)
        return Moments(
            runs, self.centre + weight * gap, self.squares + other.squares + self.runs * weight * gap**2
        )

    def mean_and_sd(self) -> np.ndarray:
        """Return [mean or sd, ...], with NaN where there are too few runs to define one."""
        variance = self.squares / np.where(self.runs > 1, self.runs - 1, np.nan)
        return np.array([np.where(self.runs > 0, self.centre, np.nan), np.sqrt(variance)])
