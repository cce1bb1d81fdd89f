"""Sums over runs for means and variances, taken in one pass and without copying the values."""

import numpy as np

from surto.compiler.jit import kernel


def shifted_sums(
    values: np.ndarray, major: np.ndarray
) -> list[tuple[int, np.ndarray, np.ndarray, np.ndarray]]:
    """Return (count, shift, Σ(x − shift), Σ(x − shift)²) for the minor outbreaks, and then the major ones.

    The sums are over the first axis of values[run, ...], and major[run] is boolean. A group's shift is its
    first run, which avoids most of the cancellation in a variance (the shifted-data algorithm).
    """
    rows, shape = values.reshape(len(values), -1), values.shape[1:]
    shifts = rows[[major.argmin(), major.argmax()]]
    sums = np.zeros((2, 2, rows.shape[1]))
    add_shifted(rows, major.view(np.uint8), shifts, sums)
    counts = len(major) - int(major.sum()), int(major.sum())
    return [
        (counts[g], shifts[g].reshape(shape), sums[g, 0].reshape(shape), sums[g, 1].reshape(shape))
        for g in range(2)
    ]


@kernel
def add_shifted(rows: np.ndarray, groups: np.ndarray, shifts: np.ndarray, sums: np.ndarray) -> None:
    """Add each row's difference from its group's shift to sums[group, 0], and its square to [group, 1]."""
    for run in range(len(rows)):
        row, shift = rows[run], shifts[groups[run]]
        linear, squares = sums[groups[run], 0], sums[groups[run], 1]
        for i in range(len(row)):
            difference = float(row[i] - shift[i])
            linear[i] += difference
            squares[i] += difference * difference
