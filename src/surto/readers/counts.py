"""From reported numbers to new cases."""

import numpy as np


def from_cumulative(totals: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The rises, and how many periods each covers. That after a gap holds the gap's cases too."""
    known = np.flatnonzero(np.isfinite(totals))
    new, periods = np.full(len(totals), np.nan), np.zeros(len(totals), int)
    new[known], periods[known] = np.diff(totals[known], prepend=0), np.diff(known, prepend=known[0] - 1)
    return new, periods


def corrected(new: np.ndarray) -> np.ndarray:
    """A negative count becomes 0, and is taken from the counts before it, the latest first."""
    if not (new < 0).any():
        return new
    known, found = np.isfinite(new), new.copy()
    totals = np.minimum.accumulate(np.cumsum(new[known])[::-1])[::-1]
    found[known] = np.diff(np.maximum(totals, 0), prepend=0)
    return found
