"""Histograms that merge exactly, in any order, with no range known beforehand."""

import math
from dataclasses import dataclass

import numpy as np

BINS = 256


@dataclass(frozen=True)
class Histogram:
    """Bin i counts the values in [(first + i)·2^scale, (first + i + 1)·2^scale).

    The scale is the finest at which the values fit in `BINS` bins. Bins at powers of two nest, so two
    histograms add exactly. An empty histogram has no bins.
    """

    scale: int
    first: int
    counts: np.ndarray

    @classmethod
    def of(cls, values: np.ndarray, finest: int) -> "Histogram":
        """Count these values, in bins that are at least 2^finest wide.

        Bins are numbered from the value 0. The width doubles `shift` times, until the values fit in `BINS`
        bins, and each doubling halves a bin's number.
        """
        if not len(values):
            return cls(finest, 0, np.zeros(0, np.int64))
        low, high = (math.floor(float(end) * 2.0**-finest) for end in (values.min(), values.max()))
        shift = _shift_to_fit(low, high)
        counts = np.zeros((high >> shift) - (low >> shift) + 1, np.int64)
        for start in range(0, len(values), 2**20):  # so that no copy of all the values is made
            bins = np.floor(values[start : start + 2**20] * 2.0 ** -(finest + shift)).astype(np.int64)
            counts += np.bincount(bins - (low >> shift), minlength=len(counts))
        return cls(finest + shift, low >> shift, counts)

    def __add__(self, other: "Histogram") -> "Histogram":
        """Merge two histograms at the coarser of their scales, widening the bins further if they must.

        Shifting a bin's number right by k gives the number of the bin, 2^k times as wide, that holds it.
        """
        if not len(self.counts) or not len(other.counts):
            return self if len(self.counts) else other
        scale = max(self.scale, other.scale)
        bins = np.concatenate(
            [(h.first + np.arange(len(h.counts))) >> (scale - h.scale) for h in (self, other)]
        )
        shift = _shift_to_fit(int(bins.min()), int(bins.max()))
        bins >>= shift
        counts = np.zeros(bins.max() - bins.min() + 1, np.int64)
        np.add.at(counts, bins - bins.min(), np.concatenate([self.counts, other.counts]))
        return Histogram(scale + shift, int(bins.min()), counts)


def _shift_to_fit(low: int, high: int) -> int:
    """Return how many times the bins must double in width for those from `low` to `high` to fit."""
    shift = 0
    while (high >> shift) - (low >> shift) >= BINS:
        shift += 1
    return shift
