"""Which times of a series a figure draws: those until it settles, thinned without losing a peak."""

from collections.abc import Iterable

import numpy as np

_STRETCHES = 750  # A page cannot show more columns than this, and each keeps its highest and lowest point.
_SOLVER_ERROR = 1e-8  # A series that changes by less than this share of its size is constant.


def until_settled(times: np.ndarray, lines: Iterable[np.ndarray]) -> int:
    """Count the times from the start until a little after all the lines have settled.

    A line has settled once it stays nearer to its last value than 0.1% of its greatest distance from it.

    Each line has a value at each of the `times`. The count goes on for 15% more time and two more points. It
    is all the times if no line moves by more than the solver's error, or if a line ends in NaN.
    """
    last = -1
    for line in lines:
        moved = np.nan_to_num(np.abs(line - line[-1].astype(float)), nan=np.inf)
        noise = _SOLVER_ERROR * np.abs(line[np.isfinite(line)]).max(initial=0)
        last = np.flatnonzero((moved >= 1e-3 * moved.max()) & (moved > noise)).max(initial=last)
    if last < 0:
        return len(times)
    end = times[0] + 1.15 * (times[last] - times[0])
    return min(int(np.searchsorted(times, end, "right")) + 2, len(times))


def thinned(*lines: np.ndarray) -> np.ndarray:
    """Return the indices to draw of lines of one length: the ends, and the extremes of each short stretch.

    Long lines are cut into at most `_STRETCHES` stretches, and each line keeps its highest and its lowest
    point in each, so that no peak is lost. NaN is passed over. Short lines keep all their points.
    """
    count = len(lines[0])
    if count <= 2 * _STRETCHES:
        return np.arange(count)
    length = -(-count // _STRETCHES)
    starts = np.arange(0, count, length)
    kept = [np.array([0, count - 1])]
    for line in lines:
        stretches = np.pad(line, (0, -count % length), "edge").reshape(-1, length)
        for extreme, missing in ((np.argmax, -np.inf), (np.argmin, np.inf)):
            kept.append(starts + extreme(np.where(np.isnan(stretches), missing, stretches), axis=1))
    return np.unique(np.minimum(np.concatenate(kept), count - 1))


def thinned_points(x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """Return the points[point, 2] to draw of one line, as a `LineCollection` takes them."""
    shown = thinned(y)
    return np.column_stack([x[shown], y[shown]])


def even_columns(times: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Resample values[time, row] at evenly spaced times for an image. A column keeps its highest value.

    There are at most `_STRETCHES` columns, and the result has the shape [column, row]. Each time belongs to
    its nearest column, and a column that gets no time takes the values at the nearest one.
    """
    centres = np.linspace(times[0], times[-1], min(len(times), _STRETCHES))
    nearest = np.interp(centres, times, np.arange(len(times))).round().astype(int)
    columns: np.ndarray = values[nearest]
    column_of_time = np.interp(times, centres, np.arange(len(centres))).round().astype(int)
    filled, firsts = np.unique(column_of_time, return_index=True)
    columns[filled] = np.maximum.reduceat(values, firsts)
    return columns
