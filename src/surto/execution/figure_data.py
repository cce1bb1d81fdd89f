"""The solving that figures need: the ODE solution beside stochastic results, and a finer grid at a peak."""

from contextlib import suppress
from dataclasses import replace

import numpy as np
import xarray as xr

from surto.datasets import ensemble, names, strata
from surto.engines.ode.solver import FIXED_STEP, SolverOptions, integrate
from surto.errors import SurtoError
from surto.execution.ode_solution import METHODS_BY_CONTROL, derived_series, ode_dataset, solution_variables
from surto.scenario.resolved import from_json

_PEAK_ERROR = 0.01  # A drawn peak may fall short of the true peak by this share.
_LARGEST_CHANGE = 0.03  # An interval is divided if a series changes by this share of its range within it.
_SUBDIVISIONS = 16  # Such an interval is divided into this many.
_MAX_ROUNDS = 5
_MAX_NEW_TIMES = 20_000
_MAX_BYTES = 256 * 2**20
_MAX_WORK = 5e7  # This counts evaluations of the rates in each patch and group: a few seconds' work.


def ode_beside(result: xr.Dataset) -> xr.Dataset | None:
    """Return the ODE solution of a stochastic result's scenario, or None if it cannot be solved.

    The scenario is solved without its interventions too if the result has the infections averted.
    """
    with suppress(SurtoError):
        scenario, options = from_json(result.attrs["scenario"]), SolverOptions("auto")
        return ode_dataset(scenario, options, "averted" in result.attrs, lambda share: None)
    return None


def refined(ode: xr.Dataset) -> xr.Dataset:
    """Return an ODE solution with more times wherever its output times are too far apart to show a peak.

    It is returned unchanged if it needs no more times, if solving again would be slow, or if solving again
    gives another peak or final size than those in the tables.
    """
    if not names.infected(ode) or (ode.attrs["method"] in FIXED_STEP and "dt" not in ode.attrs):
        return ode  # A fixed step defaults to the output step, so there are no values in between.
    finer = ode
    for _ in range(_MAX_ROUNDS):
        peaks = _prevalences(finer).max(axis=0)
        if not _may_hide_a_peak(finer) or not _is_affordable(ode, times := _divided_times(finer)):
            break
        try:
            candidate = _solved_at(ode, times)
        except SurtoError:
            break
        if not all(np.isclose(candidate[name], ode[name], rtol=1e-3) for name in ("peak", "final_size")):
            break
        finer = candidate
        # A jump stays steep on any grid, so stop once the peaks no longer rise.
        if _reaches_its_peak(finer) and np.allclose(_prevalences(finer).max(axis=0), peaks, _PEAK_ERROR):
            break
    return finer


def _prevalences(ode: xr.Dataset) -> np.ndarray:
    """Return [time, series]: prevalence in total, in each patch and group, and with no interventions."""
    columns = [ensemble.prevalence(strata.totals(ode)).values]
    columns += [strata.prevalence(ode, dim) for dim in strata.dims_of(ode)]
    columns += [ode[names.BASELINE_PREVALENCE].values] if names.BASELINE_PREVALENCE in ode else []
    return np.column_stack(columns)


def _reaches_its_peak(ode: xr.Dataset) -> bool:
    """Return whether prevalence at some output time is close to the peak that the solver found."""
    return bool(ensemble.prevalence(strata.totals(ode)).max() >= (1 - _PEAK_ERROR) * ode["peak"])


def _visible(series: np.ndarray) -> np.ndarray:
    """Keep the columns of [time, series] that can be seen beside the tallest: over 1/10,000 of its height."""
    peaks = series.max(axis=0)
    return series.compress(peaks > 1e-4 * peaks.max(), axis=1)


def _may_hide_a_peak(ode: xr.Dataset) -> bool:
    """Return whether any visible series may rise well above its highest sample, between two output times."""
    series = _visible(_prevalences(ode))
    columns, highest = np.arange(series.shape[1]), series.argmax(axis=0)
    before, after = np.maximum(highest - 1, 0), np.minimum(highest + 1, len(series) - 1)
    neighbours = np.minimum(series[before, columns], series[after, columns])
    # A parabola rises above its highest sample by at most an eighth of the drop to the lower neighbour.
    is_steep = neighbours < (1 - 8 * _PEAK_ERROR) * series[highest, columns]
    return bool(is_steep.any()) or not _reaches_its_peak(ode)


def _divided_times(ode: xr.Dataset) -> np.ndarray:
    """Return the output times, with the steep intervals and those beside each peak cut into pieces.

    An interval is steep if a prevalence or a compartment changes within it by more than `_LARGEST_CHANGE` of
    its range. A range counts as at least a millionth of the series' size, so that a nearly constant series is
    not steep. Each chosen interval is cut into `_SUBDIVISIONS` equal pieces.
    """
    times, totals = ode["time"].values, strata.totals(ode)
    prevalences = _visible(_prevalences(ode))
    series = np.column_stack([prevalences, *(totals[name].values for name in names.compartments(ode))])
    ranges = np.maximum(np.ptp(series, axis=0), 1e-6 * np.abs(series).max(axis=0))
    steep = np.flatnonzero((np.abs(np.diff(series, axis=0)) > _LARGEST_CHANGE * ranges).any(axis=1))
    peak_rows = np.append(prevalences.argmax(axis=0), np.searchsorted(times, float(ode["peak_time"])))
    at_peaks = np.clip(np.concatenate([peak_rows - 1, peak_rows]), 0, len(times) - 2)
    # The earliest intervals come first, since the first wave is as a rule the sharpest.
    chosen = np.union1d(at_peaks, steep[: _MAX_NEW_TIMES // _SUBDIVISIONS])
    within = times[chosen, None] + np.diff(times)[chosen, None] * np.arange(1, _SUBDIVISIONS) / _SUBDIVISIONS
    return np.union1d(times, within)


def _is_affordable(ode: xr.Dataset, times: np.ndarray) -> bool:
    """Return whether solving again at these times would take little enough memory and time for a figure."""
    system = replace(from_json(ode.attrs["scenario"]).system, times=times)
    work = int(ode.attrs["evaluations"]) * system.stratum_count
    return system.path_bytes <= _MAX_BYTES and work <= _MAX_WORK


def _solved_at(ode: xr.Dataset, times: np.ndarray) -> xr.Dataset:
    """Solve the same scenario again by the same method, and return the dataset with these output times."""
    scenario = from_json(ode.attrs["scenario"])
    controls = {name: float(ode.attrs[name]) for name in METHODS_BY_CONTROL if name in ode.attrs}
    options, system = SolverOptions(ode.attrs["method"], **controls), replace(scenario.system, times=times)
    solution = integrate(system, options, lambda share: None)
    variables = solution_variables(system, solution) | derived_series(system, solution, "Rt" in ode)
    if names.BASELINE_PREVALENCE in ode and (baseline := scenario.doing_nothing()):
        states = integrate(replace(baseline.system, times=times), options, lambda share: None).states
        variables[names.BASELINE_PREVALENCE] = (("time",), states @ baseline.model.is_infected)
    return ode.drop_dims("time").assign_coords(time=("time", times, ode["time"].attrs)).assign(variables)
