"""Estimates how much the latest counts will still be revised, from how earlier versions were."""

from itertools import pairwise

import numpy as np

from surto.inference.reporting_delay import Completeness
from surto.io.panel import Panel
from surto.locale import N_, Message

VERSIONS = 12
"""The number of earlier versions that are compared."""

_ROUNDS = 4  # A count is taken to be final after this many further versions.
_HALF_LIFE = 4  # The weight of a pair of versions halves with every so many later ones.
_POOLED, _NO_CHANGE = 3, 2
"""How many revisions the mean of all the places is worth beside one place's, and 0 beside that mean."""
_LARGEST = 0.4  # A change in a log count is cut off this far from the median change.


def completeness(earlier: list[Panel], latest: Panel) -> Completeness:
    """Return the latest counts as a share of their final values. `earlier` are versions at even intervals.

    For each age of a count, the mean change of its logarithm in the next version is estimated, for each
    place. The changes that a count has still to go through are added up. Small counts have less weight.
    """
    places, times = latest.cases.shape
    stride = max(1, round(7 / latest.step)) if latest.clock.period else 1
    ages = min(_ROUNDS * stride, times)
    changes, weights = [np.zeros((places, ages))], [np.zeros((places, ages))]
    for old, new in pairwise([*earlier, latest]):
        if (
            np.searchsorted(latest.times, new.times[-1]) - np.searchsorted(latest.times, old.times[-1])
            == stride
        ):
            wanted = np.append(np.full(ages, -np.inf), old.times)[: -ages - 1 : -1]
            before, after = (_at(panel, latest.places, wanted) for panel in (old, new))
            age = (latest.times[-1] - new.times[-1]) / latest.step / stride
            changes.append(np.nan_to_num(np.log1p(after) - np.log1p(before)))
            weights.append(np.nan_to_num(after / (after + 20) + 0 * before) * 0.5 ** (age / _HALF_LIFE))
    change, weight = np.array(changes), np.array(weights)
    for k in np.flatnonzero(weight.any(axis=(0, 1))).tolist():
        median = np.quantile(
            change[..., k].ravel(), 0.5, weights=weight[..., k].ravel(), method="inverted_cdf"
        )
        change[..., k] = np.clip(change[..., k], median - _LARGEST, median + _LARGEST)
    total = weight.sum(axis=(0, 1))
    common = (weight * change).sum(axis=(0, 1)) / (total + _NO_CHANGE / (1 + total))
    mean = ((weight * change).sum(axis=0) + _POOLED * common) / (weight.sum(axis=0) + _POOLED)
    squares = weight * (change - mean) ** 2
    pooled = squares.sum(axis=(0, 1)) / np.maximum(total, 1e-9)
    variance = (squares.sum(axis=0) + _POOLED * pooled) / (weight.sum(axis=0) + _POOLED)
    for k in reversed(range(ages - stride)):
        mean[:, k] += mean[:, k + stride]
        variance[:, k] += variance[:, k + stride]
    share, log_sd = np.ones((places, times)), np.zeros((places, times))
    share[:, -ages:], log_sd[:, -ages:] = np.exp(-mean[:, ::-1]), np.sqrt(variance[:, ::-1])
    return Completeness(share, log_sd)


def notes(panel: Panel, complete: Completeness) -> list[Message]:
    """Return the note on how much the last counts are corrected, if by 1% or more in all."""
    last = np.nan_to_num(panel.cases[:, -1])
    change = (last / complete.share[:, -1]).sum() / last.sum() - 1 if last.any() else 0
    note = N_(
        "The last counts are corrected by {change:+.0%}, as earlier versions were revised.", change=change
    )
    return [note] if abs(change) >= 0.01 else []


def _at(panel: Panel, places: list[str], times: np.ndarray) -> np.ndarray:
    """Return a panel's counts [place, time] for these places and times, with NaN for any that it lacks."""
    row_of = {place: row for row, place in enumerate(panel.places)}
    columns = np.minimum(np.searchsorted(panel.times, times), len(panel.times) - 1)
    counts = np.vstack(
        [np.where(panel.times[columns] == times, panel.cases[:, columns], np.nan), times * np.nan]
    )
    return counts[[row_of.get(place, -1) for place in places]]
