"""The estimators of Rt from counts. Each is a function of one place, and is listed in `METHODS`."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.special import gammaincc, gammaincinv, ndtr

from surto.datasets.names import Z_95
from surto.errors import SurtoError
from surto.locale import N_
from surto.surveillance.generation_time import GenerationTime
from surto.surveillance.screening import interpolated
from surto.surveillance.source import Snapshot
from surto.surveillance.trend import Trend, first_case

_LONGEST_RENEWAL = 90
"""The longest generation time, in days, for the renewal equation. Beyond it, the growth rate gives Rt."""
_DAYS, _GENERATIONS = 21, 3  # An estimate averages over the infections of about the longer of these.
_WITHIN_PERIOD = 1 / 12
"""The variance of a period's mean growth about the trend's, as a share of the variance of a step of growth.

Sums over periods hide how growth changes within them. If it is a Brownian motion of variance 1 a period, the
trend's central difference errs by a variance of 11/240, and its second difference has a variance of 11/20.
"""


class RtSeries(NamedTuple):
    """The estimates of Rt and of growth for one place, at each time. NaN marks a time with no estimate."""

    Rt: np.ndarray
    Rt_low: np.ndarray
    Rt_high: np.ndarray
    growing: np.ndarray
    """The probability that Rt is above 1."""
    growth_rate: np.ndarray
    """Per day."""


def smooth(snapshot: Snapshot, place: int, generation: GenerationTime, window: int) -> RtSeries:
    """Estimate Rt from the smooth trend: daily by the renewal equation, and else from the rate of growth."""
    is_renewal = snapshot.days == 1 and len(generation.weights) <= _LONGEST_RENEWAL
    weights, first = generation.weights if is_renewal else np.ones(1), first_case(snapshot.counts[place])
    counts, log_sd = snapshot.counts[place, first:], snapshot.completeness.log_sd[place, first:]
    trend, times = Trend(counts, snapshot.exposure[place, first:], weights, snapshot.days), len(counts)
    mean, square = np.zeros((2, times))
    for mode in trend.modes:
        if is_renewal:
            windows = sliding_window_view(mode.trend, trend.lead + 1)[:, ::-1]
            parts = weights * np.exp(windows[:, 1:] - windows[:, :1])
            value = -np.log(parts.sum(axis=1))
            slopes = np.column_stack([np.ones(len(parts)), -parts * np.exp(value)[:, None]])
        else:  # The growth at a period's middle is half the rise from the period before it to the one after.
            value = (mode.trend[2:] - mode.trend[:-2]) / (2 * snapshot.days)
            slopes = np.tile(np.array([1, 0, -1]) / (2 * snapshot.days), (times, 1))
        variance = trend.contrast(mode, slopes, log_sd)
        if not is_renewal:
            variance += _WITHIN_PERIOD * (mode.sd / snapshot.days) ** 2
        mean += mode.weight * value[:times]
        square += mode.weight * (value**2 + variance)[:times]
    # The trend is that of the cases that happened, which differ by chance from those that Rt would give.
    level = sum((mode.weight * np.exp(mode.trend[trend.lead : -1]) for mode in trend.modes), np.zeros(times))
    chance = 1 / (1 + level * max(_DAYS, _GENERATIONS * generation.mean, snapshot.days) / snapshot.days)
    sd = np.sqrt(np.maximum(square - mean**2, 0) + chance / (1 if is_renewal else generation.mean**2))
    ends = mean + np.outer([0, -Z_95, Z_95], sd)
    rt = np.exp(ends if is_renewal else generation.log_rt(ends))
    found = np.vstack([rt, ndtr(mean / sd), generation.growth(mean) if is_renewal else mean])
    found = np.pad(found, ((0, 0), (first, 0)), constant_values=np.nan)
    return RtSeries(*np.where(bool(trend.modes), found, np.nan))


def cori(snapshot: Snapshot, place: int, generation: GenerationTime, window: int) -> RtSeries:
    """Estimate Rt over the `window` days up to each day, as EpiEstim does (Cori and others 2013).

    The posterior is gamma, from a prior with the mean 5 and the sd 5, and the estimate is its mean. The
    counts are taken as they are, outliers included. A missing day is left out of its windows, and is
    interpolated as a source of infection. An incomplete day has that much less infectiousness in its windows.
    """
    if snapshot.days != 1:
        raise SurtoError(N_("the method 'cori' needs daily counts"), hint=N_("Leave the method out."))
    share = snapshot.completeness.share[place]
    cases = np.where((snapshot.panel.periods[place] == 1) & (share > 0), snapshot.panel.cases[place], np.nan)
    completed = interpolated(np.where(share > 0.1, cases / np.maximum(share, 0.1), np.nan))
    completed[: np.argmax(~np.isnan(cases))] = 0
    infectiousness = np.convolve(completed, np.append(0, generation.probabilities(len(cases))))[: len(cases)]
    sums = [
        np.convolve(np.where(np.isnan(cases), 0, x), np.ones(window))[: len(cases)]
        for x in (cases, infectiousness * share)
    ]
    shape, rate = 1 + sums[0], 1 / 5 + sums[1]
    found = [shape / rate, *(gammaincinv(shape, p) / rate for p in (0.025, 0.975)), gammaincc(shape, rate)]
    is_defined = (np.arange(len(cases)) >= max(window, generation.mean)) & (sums[1] > 0)
    return RtSeries(*np.where(is_defined, [*found, generation.growth(np.log(found[0]))], np.nan))


METHODS: dict[str, Callable[[Snapshot, int, GenerationTime, int], RtSeries]] = {
    "smooth": smooth,
    "cori": cori,
}
