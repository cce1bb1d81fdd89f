"""The statistics of exact probability distributions, in the order of `names.EXACT_STATISTICS`."""

import math
from collections.abc import Callable

import numpy as np
import xarray as xr

from surto.datasets import names

LEVELS = np.array(list(names.QUANTILES.values()))
VARIABLES = {"final_size": "final_size_law", "duration": "duration_cdf", "peak": "peak_law"}
"""The variable that holds each outcome's distribution."""


def from_moments(logs: np.ndarray, quantiles: float | np.ndarray = math.nan) -> np.ndarray:
    """Return statistics[..., statistic] of X given an event, from logs[k, ...] = log E[X^k; event].

    k is 0, 1 and 2, and E[X; event] is the mean of X times the event's indicator. Logarithms are used since
    the mean of an extinction time can be too large for a float. The statistics are the mean, the sd, the
    `quantiles` as given, and log10 of the mean. `spread` is the variance divided by the square of the mean.
    """
    statistics = np.empty((*logs.shape[1:], len(names.EXACT_STATISTICS)))
    with np.errstate(all="ignore"):
        mean, square = logs[1] - logs[0], logs[2] - logs[0]
        spread = np.expm1(square - 2 * mean)
        spread = np.where(spread < 1e-14, 0, spread)  # This is rounding error, where X is constant.
        statistics[..., 0] = np.exp(mean)
        statistics[..., 1] = np.where(np.isinf(mean), np.exp(mean), np.exp(mean + np.log(spread) / 2))
    statistics[..., 2:-1], statistics[..., -1] = quantiles, mean / math.log(10)
    return statistics


def quantiles(values: np.ndarray, probabilities: np.ndarray) -> np.ndarray:
    """Return [..., quantile]: the least value at which the cumulative probability reaches each of `LEVELS`.

    The probabilities are over [..., value], and the values increase. A sum within 1e-12 of a level reaches
    it, to allow for rounding. A level that is never reached gives NaN, as does a distribution that holds a
    NaN.
    """
    below = (probabilities.cumsum(axis=-1)[..., None, :] < LEVELS[:, None] - 1e-12).sum(axis=-1)
    return np.where(
        np.isnan(probabilities).any(axis=-1, keepdims=True), np.nan, np.append(values, np.nan)[below]
    )


def from_probabilities(values: np.ndarray, probabilities: np.ndarray) -> np.ndarray:
    """Return statistics[..., statistic] from whole distributions over [..., value].

    The mean is taken about the mode, which keeps its rounding error small.
    """
    shift = values[np.nan_to_num(probabilities).argmax(axis=-1)][..., None]
    mean = shift + (probabilities * (values - shift)).sum(axis=-1, keepdims=True)
    sd = np.sqrt((probabilities * (values - mean) ** 2).sum(axis=-1, keepdims=True))
    with np.errstate(divide="ignore"):
        return np.concatenate([mean, sd, quantiles(values, probabilities), np.log10(mean)], axis=-1)


def quantiles_by_bisection(cdf: Callable[[np.ndarray], np.ndarray], horizon: float) -> np.ndarray:
    """Return the quantiles of a continuous distribution by bisection, with NaN for those past the horizon.

    `cdf` is the distribution function, which is known from 0 to `horizon`. The 44 halvings find each of
    `LEVELS` to within 6e-14 of the horizon.
    """
    low, high = np.zeros(len(LEVELS)), np.full(len(LEVELS), horizon)
    known = cdf(high) >= LEVELS
    for _ in range(44):
        middle = (low + high) / 2
        early = cdf(middle) < LEVELS
        low, high = np.where(early, middle, low), np.where(early, high, middle)
    return np.where(known, low, np.nan)


def conditional(joint: np.ndarray, probabilities: np.ndarray) -> np.ndarray:
    """Divide joint[outbreak, value] by the probability of each kind of outbreak; NaN if that is zero."""
    return np.asarray(joint / np.where(probabilities > 0, probabilities, np.nan)[:, None])


def distribution(data: xr.Dataset, outcome: str, outbreak: str) -> tuple[np.ndarray, np.ndarray] | None:
    """Return an outcome's values and cumulative probabilities, given a kind of outbreak.

    Returns None if the dataset lacks that distribution, or that kind of outbreak cannot happen.

    `outbreak` is "all", "major" or "minor". The final size is stored as one distribution, which is cut here
    at the outbreak threshold. The others are stored for each kind, and the duration's is cumulative already.
    """
    if VARIABLES.get(outcome) not in data:
        return None
    values, variable = data[f"{outcome}_value"].values, data[VARIABLES[outcome]]
    if outcome == "final_size":
        major = values > data.attrs["outbreak_threshold"]
        chosen = {"all": np.ones_like(major), "major": major, "minor": ~major}[outbreak]
        probability = float(data["outbreak_law"].sel(outbreak=outbreak))
        return (
            (values[chosen], variable.values[chosen].cumsum() / probability)
            if probability > 0 and chosen.any()
            else None
        )
    probabilities = variable.sel(outbreak=outbreak).values
    return (
        None
        if np.isnan(probabilities).any()
        else (values, probabilities if outcome == "duration" else probabilities.cumsum())
    )
