"""The statistics of exact laws, and the variables that hold them."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
import xarray as xr

from surto.datasets import names

LEVELS = np.array(list(names.QUANTILES.values()))
LAWS = {"final_size": "final_size_law", "duration": "duration_cdf", "peak": "peak_law"}


def from_moments(logs: np.ndarray, quantiles: Any = math.nan) -> np.ndarray:
    """[..., statistic] from the logarithms of E[X^k; an event], over [k, ...], given that event."""
    found = np.empty((*logs.shape[1:], len(names.LAW_STATISTICS)))
    with np.errstate(all="ignore"):
        mean, square = logs[1] - logs[0], logs[2] - logs[0]
        spread = np.expm1(square - 2 * mean)
        spread = np.where(spread < 1e-14, 0, spread)  # the rounding of a law with one value
        found[..., 0] = np.exp(mean)
        found[..., 1] = np.where(np.isinf(mean), np.exp(mean), np.exp(mean + np.log(spread) / 2))
    found[..., 2:-1], found[..., -1] = quantiles, mean / math.log(10)
    return found


def quantiles(values: np.ndarray, chances: np.ndarray) -> np.ndarray:
    """[..., quantile]: the least values at which chances[..., value] add up to each; NaN if they never do."""
    below = (chances.cumsum(axis=-1)[..., None, :] < LEVELS[:, None] - 1e-12).sum(axis=-1)
    return np.where(np.isnan(chances).any(axis=-1, keepdims=True), np.nan, np.append(values, np.nan)[below])


def from_chances(values: np.ndarray, chances: np.ndarray) -> np.ndarray:
    """[..., statistic] of whole laws."""
    shift = values[np.nan_to_num(chances).argmax(axis=-1)][..., None]
    mean = shift + (chances * (values - shift)).sum(axis=-1, keepdims=True)
    sd = np.sqrt((chances * (values - mean) ** 2).sum(axis=-1, keepdims=True))
    with np.errstate(divide="ignore"):
        return np.concatenate([mean, sd, quantiles(values, chances), np.log10(mean)], axis=-1)


def inverted(cdf: Callable[[np.ndarray], np.ndarray], horizon: float) -> np.ndarray:
    """The quantiles of a continuous law, by bisection; NaN for those past the horizon."""
    low, high = np.zeros(len(LEVELS)), np.full(len(LEVELS), horizon)
    known = cdf(high) >= LEVELS
    for _ in range(44):
        middle = (low + high) / 2
        early = cdf(middle) < LEVELS
        low, high = np.where(early, middle, low), np.where(early, high, middle)
    return np.where(known, low, np.nan)


def given(joint: np.ndarray, chances: np.ndarray) -> np.ndarray:
    """joint[outbreak, ...] over the chance of each kind of outbreak; NaN for one that has none."""
    return joint / np.where(chances > 0, chances, np.nan)[:, None]


def distribution(data: xr.Dataset, outcome: str, outbreak: str) -> tuple[np.ndarray, np.ndarray] | None:
    """Values, and the chance of each or less, given the kind of outbreak. None if the result lacks it."""
    if LAWS.get(outcome) not in data:
        return None
    values, law = data[f"{outcome}_value"].values, data[LAWS[outcome]]
    if outcome == "final_size":
        major = values > data.attrs["outbreak_threshold"]
        chosen = {"all": np.ones_like(major), "major": major, "minor": ~major}[outbreak]
        chance = float(data["outbreak_law"].sel(outbreak=outbreak))
        return (values[chosen], law.values[chosen].cumsum() / chance) if chance > 0 and chosen.any() else None
    chances = law.sel(outbreak=outbreak).values
    return (
        None if np.isnan(chances).any() else (values, chances if outcome == "duration" else chances.cumsum())
    )
