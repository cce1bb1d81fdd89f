"""The statistics of an ensemble, in one form whatever it kept."""

import math
from collections.abc import Mapping

import numpy as np
import xarray as xr

from surto.datasets import names
from surto.datasets.histogram import BINS, Histogram
from surto.datasets.moments import Moments

SAMPLES = 40
"""How many runs keep their prevalence over time for figures, when the paths are not kept."""
_SORTED_AT_ONCE = 2**22  # Sorting more values than this at once would hold up Ctrl-C.


def quantiles(values: np.ndarray) -> np.ndarray:
    """Return [quantile, ...] over the first axis, interpolated as NumPy's are; NaN if there are no runs.

    The levels are `names.QUANTILES`. The columns are sorted a few at a time, so that Ctrl-C is not held up.
    """
    found = np.full((len(names.QUANTILES), math.prod(values.shape[1:])), np.nan)
    if len(values):
        columns, width = values.reshape(len(values), -1), max(1, _SORTED_AT_ONCE // len(values))
        rank = np.array(list(names.QUANTILES.values())) * (len(values) - 1)
        below, above = np.floor(rank).astype(int), np.ceil(rank).astype(int)
        for first in range(0, found.shape[1], width):
            ordered = columns[:, first : first + width].T.copy()
            ordered.sort(axis=1)
            low, high = ordered[:, below], ordered[:, above]
            found[:, first : first + width] = (low + (high - low) * (rank - below)).T
    return found.reshape(-1, *values.shape[1:])


def statistics(values: np.ndarray) -> np.ndarray:
    """Return [statistic, ...] over the first axis: the mean, the sd and the quantiles."""
    return np.concatenate([Moments.of(values).mean_and_sd(), quantiles(values)])


def wilson(share: float | np.ndarray, runs: int) -> tuple[np.ndarray, np.ndarray]:
    """Return Wilson's 95% confidence interval for a proportion, which stays valid at 0 and 1."""
    z = names.Z_95
    centre = (share + z**2 / (2 * runs)) / (1 + z**2 / runs)
    half = z * np.sqrt(share * (1 - share) / runs + (z / (2 * runs)) ** 2) / (1 + z**2 / runs)
    return np.where(share == 0, 0.0, centre - half), np.where(share == 1, 1.0, centre + half)


def by_outbreak(major: np.ndarray) -> tuple[slice | np.ndarray, ...]:
    """Return the indices that select all runs, the major ones and the minor ones."""
    return slice(None), major, ~major


def major_runs(data: xr.Dataset) -> np.ndarray:
    """Return whether each run is a major outbreak. None is, in a model with no infected compartments."""
    return data["major"].values if "major" in data else np.zeros(data.sizes["run"], bool)


def bands(data: xr.Dataset, wanted: list[str]) -> xr.Dataset:
    """Return the `wanted` compartments, "prevalence" or "events" over (outbreak, statistic, time, ...).

    These are the mean, the sd and the quantiles at each time, of all, major and minor outbreaks. An ensemble
    that kept its paths has them worked out here. Any other has them already.
    """
    if "statistic" in data["events"].dims:
        return data[wanted]
    found = {}
    for name in wanted:
        series = prevalence(data) if name == "prevalence" else data[name]
        stacked = np.array([statistics(series.values[runs]) for runs in by_outbreak(major_runs(data))])
        found[name] = (("outbreak", "statistic", *series.dims[1:]), stacked)
    labels = {"outbreak": list(names.OUTBREAKS), "statistic": list(names.STATISTICS)}
    return xr.Dataset(found, labels | {dim: data[dim] for dim in ("time", "transition")}, data.attrs)


def prevalence(data: xr.Dataset) -> xr.DataArray:
    """Return the sum of the infected compartments."""
    first, *others = (data[name] for name in names.infected(data))
    return sum(others, first)


def samples(data: xr.Dataset) -> tuple[np.ndarray, np.ndarray]:
    """Return the prevalence [sample, time] of the first runs, and which of those runs are major."""
    if "sample_prevalence" in data:
        return data["sample_prevalence"].values, data["sample_major"].values
    first = data.isel(run=slice(SAMPLES))
    return prevalence(first).values, first["major"].values


def finest_scale(outcome: str, times: np.ndarray) -> int:
    """Return log2 of the narrowest useful bin: 1 for a count, and a millionth of the span for a time."""
    return 0 if outcome in ("final_size", "peak") else math.floor(math.log2(times[-1] - times[0])) - 20


def histograms(data: xr.Dataset) -> xr.Dataset:
    """Return `histogram` over (outcome, outbreak, bin), with its `bin_start` and `bin_width`.

    They are counted here from each run's outcomes, unless the ensemble kept only totals and so has them
    already.
    """
    if "histogram" in data:
        return data[["histogram", "bin_start", "bin_width"]]
    found = {
        name: [
            Histogram.of(data[name].values[runs], finest_scale(name, data["time"].values))
            for runs in by_outbreak(data["major"].values)
        ]
        for name in names.OUTCOMES
    }
    labels = {"outcome": list(names.OUTCOMES), "outbreak": list(names.OUTBREAKS)}
    return xr.Dataset(histogram_variables(found), labels, data.attrs)


def histogram_variables(
    found: Mapping[str, list[Histogram]],
) -> dict[str, tuple[tuple[str, ...], np.ndarray]]:
    """Return the variables "histogram", "bin_start" and "bin_width" of a dataset.

    `found` holds each outcome's histograms of all, major and minor outbreaks. Each is padded with zeros to
    `BINS` bins, so that they fit one array.
    """
    rows = [found[name] for name in names.OUTCOMES]
    width = np.array([[2.0**each.scale for each in row] for row in rows])
    first = np.array([[each.first for each in row] for row in rows])
    counts = np.array([[np.pad(each.counts, (0, BINS - len(each.counts))) for each in row] for row in rows])
    return {
        "histogram": (("outcome", "outbreak", "bin"), counts),
        "bin_start": (
            ("outcome", "outbreak", "bin"),
            (first[..., None] + np.arange(BINS)) * width[..., None],
        ),
        "bin_width": (("outcome", "outbreak"), width),
    }
