"""The scores of quantile forecasts, and the flat baseline against which they are measured."""

from typing import Any

import numpy as np

from surto.errors import SurtoError
from surto.io.agency_terms import matched_places
from surto.io.panel import Panel
from surto.locale import N_

LEVELS = np.array([0.01, 0.025, *(k / 20 for k in range(1, 20)), 0.975, 0.99])
"""The 23 quantile levels of the forecast hubs."""

OTHER_PERIODS = N_("the truth has other periods than the forecasts")

_BASELINE_DRAWS = 2000


def check_period(length: float, expected: float) -> None:
    """Raise an error unless a period is as long as expected, to within a fifth, since months differ."""
    if abs(length - expected) > 0.2 * expected:
        raise SurtoError(OTHER_PERIODS)


def weighted_interval_score(quantiles: np.ndarray, levels: np.ndarray, observed: np.ndarray) -> np.ndarray:
    """Return the WIS of each of quantiles[forecast, level], which is twice the mean pinball loss."""
    errors = observed[:, None] - quantiles
    return np.asarray(2 * np.maximum(levels * errors, (levels - 1) * errors).mean(axis=1))


def score_variables(
    quantiles: np.ndarray, levels: np.ndarray, observed: np.ndarray, prefix: str = ""
) -> dict[str, Any]:
    """Return each forecast's WIS, its WIS of log(1 + count), and whether its intervals hold the count.

    All are NaN where there is no count, and a coverage also if the levels lack the ends of its interval.
    """
    logs = np.log1p(np.maximum(quantiles, 0)), levels, np.log1p(observed)
    found = {
        "wis": weighted_interval_score(quantiles, levels, observed),
        "log_wis": weighted_interval_score(*logs),
    }
    for name, tail in (("coverage_50", 0.25), ("coverage_95", 0.025)):
        found[name] = np.full(len(observed), np.nan)
        if len(ends := np.flatnonzero(np.isclose(np.minimum(levels, 1 - levels), tail))) == 2:
            low, high = quantiles[:, ends].T
            found[name] = np.where(np.isnan(observed), np.nan, (low <= observed) & (observed <= high))
    return {prefix + name: (("forecast",), values) for name, values in found.items()}


def flat_baseline(panel: Panel, places: np.ndarray, horizon: int) -> np.ndarray:
    """Return the baseline's quantiles [place, horizon, level] for some of the panel's places.

    Its median is the last count. It spreads by sums of past one-period changes, taken with both signs, and is
    cut off at 0. The sums are drawn with a fixed seed, and the first step's quantiles are exact.
    """
    uniform = np.random.default_rng(0).random((_BASELINE_DRAWS, horizon))
    found = np.empty((len(places), horizon, len(LEVELS)))
    for k, counts in enumerate(panel.cases[places]):
        changes = np.diff(counts)
        changes = changes[~np.isnan(changes)] if (~np.isnan(changes)).any() else np.zeros(1)
        changes = np.sort(np.append(changes, -changes))
        sums = np.cumsum(changes[(uniform * len(changes)).astype(int)], axis=1)
        spread = np.quantile(np.vstack([sums, -sums]), LEVELS, axis=0).T
        spread[0] = np.quantile(changes, LEVELS)
        found[k] = np.maximum(counts[~np.isnan(counts)][-1] + spread, 0)
    return found


def true_counts(
    truth: Panel, places: list[str], times: np.ndarray, is_final: np.ndarray | None = None
) -> np.ndarray:
    """Return the count for each pair of a place and a time, or NaN if there is none, or if it is not final.

    A time may be the first or the last day of its period. A count is the one that was reported for its own
    period, so a later negative correction does not change it.
    """
    row_of = {name: row for row, name in enumerate(truth.places)}
    matched = matched_places(places, truth.places)
    rows = np.array([row_of[matched[place]] if place in matched else -1 for place in places], int)
    counts = np.where(
        (truth.periods == 1) & (True if is_final is None else is_final), np.maximum(truth.reported, 0), np.nan
    )
    found = np.full(len(times), np.nan)
    ends = truth.times + truth.days_before_end
    starts = np.append(ends[0] - truth.step, ends[:-1]) + 1 if truth.clock.period else ends
    for labels in (starts, ends):
        columns = np.minimum(np.searchsorted(labels, times), len(labels) - 1)
        matches = np.isclose(labels[columns], times, rtol=0, atol=1e-6) & (rows >= 0)
        found[matches] = counts[rows, columns][matches]
    return found
