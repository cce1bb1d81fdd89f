"""Finds the weekday pattern of daily counts, and the counts that are far out of line."""

from collections.abc import Iterator

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

_HALF_LIFE = 10  # The weight of another week in a weekday's factor halves with every so many weeks.
_LEAST_FACTOR = 0.03  # A weekday with a lower factor has no reports to speak of.
_FEWEST_WEEKS = 1.8  # There is a pattern only if each weekday has been seen, in effect, this often.
_LEAST_LEVEL = 20
_RECENT_WEEKS = 8  # The days of this many weekly sums are searched for pauses in reporting.
_DISTORTION = 0.15  # A week is left out if a pause has changed its sum by this share.
_SDS, _RATIO = 6.0, 3.0
"""An outlier is this many robust sds from the running median, and this many times above or below it."""


def screened(
    counts: np.ndarray, share: np.ndarray, is_daily: bool
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the counts without outliers, the weekdays' factors, and the outliers, all [place, time].

    `share` is how complete each count is. The weekdays' factors are found again once the outliers are out.
    """
    weekday, complete = np.ones(counts.shape), np.where(share >= 0.5, counts / np.maximum(share, 0.5), np.nan)
    if is_daily:
        weekday = _weekday_factors(complete)
    usual, reach = np.where(weekday < _LEAST_FACTOR, np.nan, complete), 7 if is_daily else 1
    outliers = np.zeros(counts.shape, bool)
    for place, times, _ in _pauses(usual, weekday, reach):
        outliers[place, times] = True
    outliers |= _outliers(np.where(outliers, np.nan, usual), weekday, reach)
    if is_daily and outliers.any():
        weekday = _weekday_factors(np.where(outliers, np.nan, complete))
    return np.where(outliers | (weekday < _LEAST_FACTOR), np.nan, counts), weekday, outliers


def interrupted_weeks(daily: np.ndarray) -> np.ndarray:
    """Return which sums [place, week] of daily[place, week, day] are distorted by a pause in reporting.

    Such a pause has moved cases into a later week, or still goes on. The sums alone hide it.
    """
    counts = daily[:, -_RECENT_WEEKS:].reshape(len(daily), -1)
    weekday = _weekday_factors(counts)
    usual = np.where(weekday < _LEAST_FACTOR, np.nan, counts)
    repaired = counts.copy()
    for place, times, level in _pauses(usual, weekday, 7):
        shares, backlog = weekday[place, times], counts[place, times].sum()
        if backlog:
            repaired[place, times] = backlog * shares / shares.sum()
        elif np.isnan(usual[place, times[-1] + 1 :]).all():
            repaired[place, times] = level * shares
    reported, due = (x.reshape(len(daily), -1, 7).sum(axis=2) for x in (counts, repaired))
    is_distorted = np.abs(reported - due) > _DISTORTION * due
    return np.pad(is_distorted, ((0, 0), (daily.shape[1] - due.shape[1], 0)))


def _weekday_factors(counts: np.ndarray) -> np.ndarray:
    """Return each day's factor [place, time], with the mean 1 over a week. It may change slowly.

    A factor is the mean ratio of its weekday's counts to the moving average of seven days. A pattern that
    chance could explain is shrunk towards none, by the rule of James and Stein.
    """
    places, days = counts.shape
    if days < 14:
        return np.ones(counts.shape)
    filled = np.array([interpolated(row) for row in counts])
    average = np.pad(sliding_window_view(filled, 7, axis=1).mean(axis=2), ((0, 0), (3, 3)))
    # The days on which an outbreak takes off from nothing say nothing of their weekdays.
    level = np.minimum(average, 3 * np.pad(average, ((0, 0), (4, 0)))[:, :days])
    weight = np.where(np.isnan(counts), 0, level / (level + 20))
    ratio = np.divide(counts, average, np.zeros(counts.shape), where=weight > 0)
    weight, ratio = (np.pad(x, ((0, 0), (-days % 7, 0))).reshape(places, -1, 7) for x in (weight, ratio))
    weeks = np.arange(weight.shape[1])
    near = 0.5 ** (np.abs(weeks[:, None] - weeks) / _HALF_LIFE)
    total = near @ weight
    factor = (near @ (weight * ratio) + 1e-9) / (total + 1e-9)
    effective = np.maximum(total**2 / (near**2 @ weight**2 + 1e-18), 1)
    scatter = (near @ (weight * (ratio - factor) ** 2)).sum(axis=2) / (total.sum(axis=2) + 1e-9)
    errors = scatter * (1 / np.maximum(effective - 1, 0.1)).mean(axis=2)
    factor /= np.maximum(factor.mean(axis=2, keepdims=True), 1e-9)
    kept = np.clip(1 - 4 * errors / (((factor - 1) ** 2).sum(axis=2) + 1e-12), 0, 1)
    is_seen = (
        np.pad(~np.isnan(counts), ((0, 0), (-days % 7, 0))).reshape(weight.shape).any(axis=1, keepdims=True)
    )
    kept *= ((effective >= _FEWEST_WEEKS) | ~is_seen).all(axis=2)
    return np.asarray(1 + kept[..., None] * (factor - 1)).reshape(places, -1)[:, -days:]


def _pauses(counts: np.ndarray, weekday: np.ndarray, week: int) -> Iterator[tuple[int, np.ndarray, float]]:
    """Yield each pause in reporting: its place, the times of its zeros and any backlog, and the level before.

    The zeros begin where at least `_LEAST_LEVEL` cases were due, last no more than two weeks or periods,
    and either reach the end or give way to counts of the former size.
    """
    for place in np.flatnonzero((counts == 0).any(axis=1) & (counts >= _LEAST_LEVEL).any(axis=1)).tolist():
        times = np.flatnonzero(~np.isnan(counts[place]))
        adjusted = counts[place, times] / weekday[place, times]
        edges = np.flatnonzero(np.diff(np.r_[0, adjusted == 0, 0]))
        for first, stop in edges.reshape(-1, 2).tolist():
            level = np.median(adjusted[max(first - week, 0) : first]) if first else 0
            resumes = stop == len(times) or adjusted[stop] >= level / 2
            if level * weekday[place, times[first]] >= _LEAST_LEVEL and stop - first <= 2 * week and resumes:
                is_backlog = stop < len(times) and adjusted[stop] > 1.5 * level
                yield place, times[first : stop + is_backlog], level


def last_jumps(counts: np.ndarray) -> np.ndarray:
    """Return which places' last counts are far from the one before, and from the line through two."""
    if counts.shape[1] < 3:
        return np.zeros(len(counts), bool)
    earlier, before, last = np.log(counts[:, -3:].T + _LEAST_LEVEL)
    return np.asarray(np.minimum(abs(last - before), abs(last - 2 * before + earlier)) > np.log(_RATIO))


def _outliers(counts: np.ndarray, weekday: np.ndarray, reach: int) -> np.ndarray:
    """Return which counts [place, time] are far from the median of those up to `reach` periods either way.

    With a reach of 1, the first and last counts have no neighbours on both sides, and are never outliers: a
    jump in the last week may be real. Near the ends of daily counts, the window holds only the last seven.
    """
    logs = np.log1p(counts / np.maximum(weekday, _LEAST_FACTOR))
    days, half = counts.shape[1], min(reach, 3)
    if days < 2 * reach + 3:
        return np.zeros(counts.shape, bool)
    filled = np.array([interpolated(row) for row in logs])
    median = np.median(sliding_window_view(filled, 2 * half + 1, axis=1), axis=2)
    median = np.pad(median, ((0, 0), (half, half)), "edge")
    residuals = np.nan_to_num(logs - median)
    residuals[:, [0, -1] if reach == 1 else []] = 0
    # A late high count may begin an outbreak, and is kept unless it stands alone above a steady level.
    beside = np.pad(filled, ((0, 0), (1, 1)))
    stands_alone = (logs - np.maximum(beside[:, :-2], beside[:, 2:]) > np.log(_RATIO)) & (
        median > np.log(_LEAST_LEVEL / 2)
    )
    residuals[:, -half:] *= ((residuals < 0) | stands_alone)[:, -half:]
    # Second differences measure the noise whatever the trend: their median size is 1.65 sds.
    noise = np.median(np.abs(np.diff(filled, 2, axis=1)), axis=1, keepdims=True) / 1.65
    # The square root of a Poisson count has an sd of 1/2, even where the count is small.
    is_rare = 2 * np.abs(np.exp(logs / 2) - np.exp(median / 2)) * np.sqrt(weekday) > _SDS
    return np.asarray(is_rare & (np.abs(residuals) > np.maximum(_SDS * noise, np.log(_RATIO))))


def interpolated(values: np.ndarray) -> np.ndarray:
    """Return one series with its gaps filled by straight lines, and its ends by the nearest value."""
    known = np.flatnonzero(~np.isnan(values))
    return np.interp(np.arange(len(values)), known, values[known]) if len(known) else np.zeros(len(values))
