"""Sums over runs, in one pass and with no copy."""

from pathlib import Path

import numpy as np

from surto.compiler.cache import called
from surto.compiler.jit import kernel


def shifted_sums(
    values: np.ndarray, major: np.ndarray
) -> list[tuple[int, np.ndarray, np.ndarray, np.ndarray]]:
    """For the minor runs of values[run, ...], and then the major ones: their number, the first of them,
    and the sums of the differences from it and of their squares. Such sums lose few digits."""
    rows, shape = values.reshape(len(values), -1), values.shape[1:]
    shifts = rows[[major.argmin(), major.argmax()]]
    sums = np.zeros((2, 2, rows.shape[1]))
    args = (rows, major.view(np.uint8), shifts, sums)
    called(Path(__file__), "add_up", *args)
    counts = len(major) - int(major.sum()), int(major.sum())
    return [
        (counts[g], shifts[g].reshape(shape), sums[g, 0].reshape(shape), sums[g, 1].reshape(shape))
        for g in range(2)
    ]


@kernel
def add_up(rows: np.ndarray, groups: np.ndarray, shifts: np.ndarray, sums: np.ndarray) -> None:
    for run in range(len(rows)):
        row, shift = rows[run], shifts[groups[run]]
        first, second = sums[groups[run], 0], sums[groups[run], 1]
        for i in range(len(row)):
            difference = float(row[i] - shift[i])
            first[i] += difference
            second[i] += difference * difference
