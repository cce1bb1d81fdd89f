"""The member of a forecast which says that the counts stay as they are."""

import numpy as np

from surto.surveillance.member import Task

_SURPRISE = 4.0  # A count is cut off this many sds from its forecast.
_ENOUGH = 0.6  # The level rests on counts that are worth at least this share of a complete week or period.
_FEWEST_CASES, _LONGEST = 10, 8  # It rests on so many cases too, if within so many weeks or periods.


def flat_line(
    task: Task, expected: np.ndarray, variances: np.ndarray, week: int
) -> tuple[np.ndarray, np.ndarray]:
    """Return the flat forecasts of log(1 + count), and whether each place's last count was a surprise.

    Those, another member's `expected` log(1 + count) and its `variances` are [place, origin, horizon]. `week`
    is the number of periods in a week, or 1. The level is that of the last week or period, and reaches
    further back if counts are few, missing or incomplete. Unless the counts are daily, each is first cut off
    some way from what was expected, so that one backlog cannot carry the line away.
    """
    counts, origins, is_surprise = task.counts.copy(), task.origins, np.zeros(len(task.counts), bool)
    if week == 1 and len(origins) > 1:
        centre, latest = expected[:, :-1, 0], counts[:, origins[1:]]
        reach = _SURPRISE * np.sqrt(variances[:, :-1, 0] + np.exp(-centre))
        low, high = np.expm1(centre - reach), np.expm1(centre + reach)
        counts[:, origins[1:]] = np.where(latest < low, low, np.where(latest > high, high, latest))
        is_surprise = (latest[:, -1] < low[:, -1]) | (latest[:, -1] > high[:, -1])
    exposure = task.exposure * np.diff(task.edges) / np.diff(task.edges).mean()  # Months differ in length.
    cases, worth = (
        np.pad(np.cumsum(np.where(np.isnan(counts), 0, x), axis=1), ((0, 0), (1, 0)))
        for x in (counts, exposure)
    )
    levels, last = np.empty((len(counts), len(origins))), origins + 1
    for place in range(len(counts)):
        first = np.searchsorted(worth[place], worth[place, last] - _ENOUGH * week, "right") - 1
        with_enough = np.searchsorted(cases[place], cases[place, last] - _FEWEST_CASES, "right") - 1
        first = np.minimum(first, np.maximum(with_enough, last - _LONGEST * week))
        first = np.clip(first, 0, np.maximum(last - week, 0))
        levels[place] = (cases[place, last] - cases[place, first]) / (
            worth[place, last] - worth[place, first]
        )
    return np.log1p(levels[..., None] * exposure[:, task.targets]), is_surprise


def latest_level(task: Task, is_surprise: np.ndarray, week: int) -> np.ndarray:
    """Return log(1 + count) [place, horizon] if a jump in the last counts were real and lasted, or else NaN.

    A jump is a last period that was a surprise, or three last days with over twice the level of the week
    before.
    """
    present, recent = task.origins[-1] + 1, 1 if week == 1 else 3
    exposure = np.where(np.isnan(task.counts), 0, task.exposure)
    level, before = (
        np.nansum(task.counts[:, times], axis=1) / exposure[:, times].sum(axis=1)
        for times in (
            slice(present - recent, present),
            slice(max(present - recent - week, 0), present - recent),
        )
    )
    is_jump = is_surprise | ((week > 1) & (level > 2 * before + 2))
    return np.where(is_jump[:, None], np.log1p(level[:, None] * task.exposure[:, task.targets[-1]]), np.nan)
