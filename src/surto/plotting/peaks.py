"""Tells whether a result's output times miss its peak, and gives the note that says so on a figure."""

import numpy as np
import xarray as xr

from surto.datasets import ensemble, names, strata
from surto.locale import N_, Message

ODE_NOTE = N_("The output times miss the peak of the equations. Use a smaller time.step to draw it.")
RUNS_NOTE = N_("Runs are kept only at the output times, which miss their peak. Use a smaller time.step.")
EXACT_NOTE = N_(
    "The exact bands are kept only at the output times, which miss the peak. Use a smaller time.step."
)
SWEEP_NOTE = N_("The output times miss the peak of some curves. Use a smaller time.step to draw it.")

_ODE_SHARE = 0.98  # A line that stays under this share of the recorded peak has missed it.
_RUNS_SHARE = 0.9  # Chance alone takes a run a few percent above its values at the output times.


def notes(data: xr.Dataset | None) -> list[Message]:
    """Return the note for an ODE solution or an ensemble whose times miss its peak, or else no notes."""
    if data is None or not are_missed(data):
        return []
    return [RUNS_NOTE if "runs" in data.attrs else ODE_NOTE]


def are_missed(data: xr.Dataset) -> bool:
    """Tell whether an ODE solution, runs or a point of a sweep fall visibly short of their recorded peak.

    The peak of prevalence is recorded as it happens, but lines are drawn only through the output times. Runs
    are judged by the best that was kept: the first runs' whole paths, or else the samples of their
    prevalence, or else the bands.
    """
    if not names.infected(data):
        return False
    if "runs" not in data.attrs:
        short = _highest(ensemble.prevalence(strata.totals(data)).values) < _ODE_SHARE * data["peak"]
        return bool(short) or _patch_peaks_are_missed(data)
    if "run" in data["events"].dims:
        first = strata.totals(data.isel(run=slice(ensemble.SAMPLES)))
        return _runs_fall_short(ensemble.prevalence(first).values, first["peak"].values)
    if "sample_prevalence" in data and "run" in data["peak"].dims:
        paths = data["sample_prevalence"].values
        return _runs_fall_short(paths, data["peak"].values[: len(paths)])
    return _bands_fall_short(data)


def are_missed_at(times: np.ndarray, ode: xr.Dataset | None) -> bool:
    """Tell whether these times would miss the peak of an ODE solution that has a finer grid.

    They do if the solution's prevalence at all of them is under `_RUNS_SHARE` of its peak.
    """
    if ode is None or not names.infected(ode):
        return False
    at_times = np.interp(times, ode["time"].values, ensemble.prevalence(ode).values)
    return bool(at_times.max() < _RUNS_SHARE * ode["peak"])


def _highest(values: np.ndarray) -> np.ndarray:
    """Take the maximum over the last axis, skipping the times that a point of a sweep lacks."""
    highest: np.ndarray = np.fmax.reduce(values, axis=-1)
    return highest


def _patch_peaks_are_missed(ode: xr.Dataset) -> bool:
    """Tell whether the prevalence of any patch, at the output times, falls short of its recorded peak.

    A patch whose peak is at most 1% of the highest is ignored.
    """
    if "patch_peak" not in ode:
        return False
    peaks = ode["patch_peak"].values
    short = strata.prevalence(ode, "patch").max(axis=0) < _ODE_SHARE * peaks
    return bool(short[peaks > 0.01 * peaks.max()].any())


def _runs_fall_short(paths: np.ndarray, peaks: np.ndarray) -> bool:
    """Tell whether the highest values of prevalence, in paths[run, time], fall short of the true peaks[run].

    Both are summed over the runs. One person is allowed for in each, since a tiny outbreak often peaks by one
    case between two output times.
    """
    return bool((_highest(paths) + 1).sum() < _RUNS_SHARE * peaks.sum())


def _bands_fall_short(data: xr.Dataset) -> bool:
    """Tell whether the top of the 95% band of prevalence, plus one person, is well under the mean peak.

    This serves where no run's own path is kept. Runs that peak at very different times also lower the band,
    but then their mean is not steep. So the mean must also change by a quarter of its height between two
    neighbouring output times.
    """
    if "run" in data["peak"].dims:
        peak = data["peak"].values.mean()
    else:
        peak = data["peak"].sel(outbreak="all", statistic="mean").item()
    band = data["prevalence"].sel(outbreak="all").dropna("time", how="all")
    if not band.sizes["time"]:
        return False
    mean, upper = band.sel(statistic="mean").values, _highest(band.sel(statistic="97.5%").values)
    is_steep = np.abs(np.diff(mean)).max() >= 0.25 * mean.max()
    return bool(is_steep and upper + 1 < _RUNS_SHARE * peak)
