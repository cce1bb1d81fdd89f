"""Whether the times of a result miss its peak, and the note that says so on a figure."""

import numpy as np
import xarray as xr

from surto.datasets import ensemble, names, strata

CURVE_NOTE = "The output times miss the peak of the equations. Use a smaller time.step to draw it."
RUNS_NOTE = "Runs are kept only at the output times, which miss their peak. Use a smaller time.step."
EXACT_NOTE = (
    "The exact bands are kept only at the output times, which miss the peak. Use a smaller time.step."
)
SWEEP_NOTE = "The output times miss the peak of some curves. Use a smaller time.step to draw it."

_CURVE_SHARE = 0.98
_RUNS_SHARE = 0.9  # Chance alone takes a run a few percent above its values at the output times.


def notes(data: xr.Dataset | None) -> list[str]:
    """Return the note for a curve or an ensemble whose times miss its peak, and otherwise no notes."""
    if data is None or not are_missed(data):
        return []
    return [RUNS_NOTE if "runs" in data.attrs else CURVE_NOTE]


def are_missed(data: xr.Dataset) -> bool:
    """Tell whether a curve, an ensemble or one point of a sweep falls visibly short of its own peak."""
    if not names.infected(data):
        return False
    if "runs" not in data.attrs:
        short = _highest(ensemble.prevalence(strata.totals(data)).values) < _CURVE_SHARE * data["peak"]
        return bool(short) or _patch_peaks_are_missed(data)
    if "run" in data["events"].dims:
        first = strata.totals(data.isel(run=slice(ensemble.SAMPLES)))
        return _runs_fall_short(ensemble.prevalence(first).values, first["peak"].values)
    if "sample_prevalence" in data and "run" in data["peak"].dims:
        paths = data["sample_prevalence"].values
        return _runs_fall_short(paths, data["peak"].values[: len(paths)])
    return _bands_fall_short(data)


def are_missed_at(times: np.ndarray, curve: xr.Dataset | None) -> bool:
    """Tell whether these times would miss the peak of a curve that has a finer grid."""
    if curve is None or not names.infected(curve):
        return False
    at_times = np.interp(times, curve["time"].values, ensemble.prevalence(curve).values)
    return bool(at_times.max() < _RUNS_SHARE * curve["peak"])


def _highest(values: np.ndarray) -> np.ndarray:
    """Take the maximum over the last axis, skipping the times that a point of a sweep lacks."""
    return np.fmax.reduce(values, axis=-1)


def _patch_peaks_are_missed(curve: xr.Dataset) -> bool:
    if "runs" in curve.attrs or "patch_peak" not in curve:
        return False
    peaks = curve["patch_peak"].values
    short = strata.prevalence(curve, "patch").max(axis=0) < _CURVE_SHARE * peaks
    return bool(short[peaks > 0.01 * peaks.max()].any())


def _runs_fall_short(paths: np.ndarray, peaks: np.ndarray) -> bool:
    # One person is allowed for, since a tiny outbreak often peaks by one case between two output times.
    return bool((_highest(paths) + 1).sum() < _RUNS_SHARE * peaks.sum())


def _bands_fall_short(data: xr.Dataset) -> bool:
    """Compare the top of the 95% band with the mean peak, where the runs' own paths and peaks are not kept.

    Runs that peak at very different times also lower the band, but then their mean is not steep.
    """
    if "run" in data["peak"].dims:
        peak = data["peak"].values.mean()
    else:
        peak = data["peak"].sel(outbreak="all", statistic="mean").item()
    band = data["prevalence"].sel(outbreak="all").dropna("time", how="all")
    if not band.sizes["time"]:
        return False
    mean, top = band.sel(statistic="mean").values, _highest(band.sel(statistic="97.5%").values)
    is_steep = np.abs(np.diff(mean)).max() >= 0.25 * mean.max()
    return bool(is_steep and top + 1 < _RUNS_SHARE * peak)
