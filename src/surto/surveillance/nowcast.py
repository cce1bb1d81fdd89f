"""The public `nowcast`: how many recent cases there are, counting those that are still to be reported."""

from typing import Any

import numpy as np
from numpy.random import Generator

from surto.datasets.ensemble import statistics
from surto.datasets.names import STATISTICS
from surto.errors import SurtoError
from surto.execution.arguments import (
    Progress,
    checked_seed,
    issue_warnings,
    progress_between,
    progress_callback,
)
from surto.inference.reporting_delay import delay_distribution
from surto.locale import N_
from surto.results import NowcastResult
from surto.surveillance import trend_kernels
from surto.surveillance.source import Data, Snapshot, Source
from surto.surveillance.trend import Trend, first_case
from surto.surveillance.variables import place_dataset

_DRAWS = 2000
_HISTORY = 120  # The trend is fitted to this many periods before those that are incomplete.


def nowcast(
    data: Data,
    *,
    reported: str | int | None = None,
    seed: int | None = None,
    progress: Progress | None = None,
    **options: Any,
) -> NowcastResult:
    """Estimate the recent cases by their own date, including those that have not been reported yet.

    Args:
        data: A file or a data frame with a row for each case, or with a count for each pair of dates.
        reported: The column with the date on which each case was reported. The option `time` names the
            earlier date, such as that of onset.
        seed: The seed of the random numbers. By default one is drawn, and recorded in the result.
        progress: A function that is called now and then with the share of the work that is done.
        **options: Those of `read_cases`, such as `time`, `by` and `as_of`.

    Returns:
        The cases expected at each time and in the last week, with their intervals, and the reporting delay.

    Raises:
        SurtoError: If the data or an option cannot be used.

    Examples:
        >>> result = surto.nowcast("simulated-line-list", time="onset", reported="report", seed=1)
        >>> week = result.summary()["last_week"]
        >>> week["expected"]["low"] > week["reported"]
        True
    """
    if reported is None:
        hint = N_("Name its column with --reported, and that of the earlier date with --time.")
        raise SurtoError(N_("a nowcast needs the date on which each case was reported"), hint=hint)
    seed, progress = checked_seed(seed), progress_callback(progress)
    source = Source(data, options | {"reported": reported}, progress_between(progress, 0, 0.5))
    snapshot = source.snapshot()
    panel, rng, week = snapshot.panel, np.random.default_rng(seed), snapshot.periods_in(7)
    assert panel.delays is not None
    is_open = np.flatnonzero((snapshot.completeness.share < 1).any(axis=0))
    length = len(panel.times) - is_open.min(initial=max(len(panel.times) - week, 0))
    expected = np.repeat(panel.cases[None], len(STATISTICS), axis=0)
    expected[1] = 0
    last_week, total = np.empty((len(STATISTICS), len(panel.places))), np.zeros((_DRAWS, 1))
    # The places' delays are estimated together, and so err together.
    errors = rng.standard_normal((_DRAWS, 1))
    for place in range(len(panel.places)):
        progress(0.5 + 0.5 * place / len(panel.places))
        draws = panel.cases[place, -length:] + _still_to_come(snapshot, place, length, errors, rng)
        in_week = draws[:, -week:].sum(axis=1, keepdims=True)
        expected[:, place, -length:], last_week[:, place] = statistics(draws), statistics(in_week)[:, 0]
        total += in_week
    probabilities = delay_distribution(panel.delays, snapshot.days == 1)
    variables = {
        "expected": (("statistic", "place", "time"), expected),
        "last_week": (("statistic", "place"), last_week),
        "last_week_total": (("statistic",), statistics(total)[:, 0]),
        "delay_probability": (("delay",), probabilities),
    }
    attrs = {"kind": "nowcast", "method": "smooth", "seed": seed, "week": week} | issue_warnings(
        snapshot.warnings
    )
    labels = {"statistic": list(STATISTICS), "delay": snapshot.days * np.arange(len(probabilities))}
    return NowcastResult(place_dataset(source, snapshot, variables, [], **attrs).assign_coords(labels))


def _still_to_come(
    snapshot: Snapshot, place: int, length: int, errors: np.ndarray, rng: Generator
) -> np.ndarray:
    """Draw the unreported cases [draw, time] at the last `length` times of one place.

    A time's cases are Poisson, with the trend times a gamma factor as their mean. Those that have been
    reported tell of both. `errors[draw, 1]` are the standard normal errors of the estimated completeness.
    """
    since_first_case = snapshot.counts.shape[1] - first_case(snapshot.counts[place])
    used, last = slice(-min(max(since_first_case, length), length + _HISTORY), None), slice(-length, None)
    share, log_sd = (x[place, used] for x in snapshot.completeness)
    counts, weekday = snapshot.counts[place, used], snapshot.weekday[place, last]
    shares = np.minimum(share[last] * np.exp(log_sd[last] * errors), 1)
    seen = np.nan_to_num(counts[last])
    trend = (
        Trend(counts, snapshot.exposure[place, used], np.ones(1), snapshot.days)
        if (counts > 0).sum() >= 3
        else None
    )
    if trend is None or not trend.modes:  # With hardly any cases, the trend is a constant.
        level = rng.gamma(np.nansum(counts) + 0.5, 1 / max(share.sum(), 1), (_DRAWS, 1))
        return np.asarray(rng.poisson(level * (1 - shares)))
    chosen = rng.choice(len(trend.modes), _DRAWS, p=[mode.weight for mode in trend.modes])
    logs, sizes = np.empty((_DRAWS, length)), np.empty((_DRAWS, 1))
    for k, mode in enumerate(trend.modes):
        rows = chosen == k
        # The last values' draws need only the last rows of the factor.
        normals = rng.standard_normal((rows.sum(), length + 1))
        trend_kernels.draw(mode.factor[-length - 1 :], normals)
        means = mode.trend + trend.shift(mode, log_sd) * errors[rows]
        logs[rows], sizes[rows] = (means[:, -length - 1 :] + normals)[:, :-1], mode.size
    means = np.exp(np.minimum(logs, 27)) * weekday
    factors = rng.gamma(sizes + seen, 1 / (sizes + means * shares * ~np.isnan(counts[last])))
    return np.asarray(rng.poisson(means * factors * (1 - shares)))
