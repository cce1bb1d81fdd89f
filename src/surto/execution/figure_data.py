"""The solving that figures need: the ODE solution beside stochastic results, and a finer grid at a peak."""

from contextlib import suppress
from dataclasses import replace

import numpy as np
import xarray as xr

from surto.datasets import ensemble, names, strata
from surto.engines.ode.solver import FIXED_STEP, SolverOptions, integrate
from surto.errors import SurtoError
from surto.execution.ode_solution import TAKEN_BY, curve_variables, ode_dataset
from surto.model.reproduction import reproduction_numbers
from surto.scenario.resolved import from_json

_PEAK_ERROR = 0.01  # A drawn peak may fall short of the true peak by this share.
_LARGEST_CHANGE = 0.03  # An interval is divided if a series changes by this share of its range within it.
_PIECES = 16
_ROUNDS = 5
_MOST_NEW_TIMES = 20_000
_MOST_BYTES = 256 * 2**20
_MOST_WORK = 5e7  # This counts evaluations of the rates in each patch and group: a few seconds' work.


def ode_beside(result: xr.Dataset) -> xr.Dataset | None:
    """Solve the equations of a stochastic result's scenario, or return None if they cannot be solved."""
    with suppress(SurtoError):
        scenario, options = from_json(result.attrs["scenario"]), SolverOptions("auto")
        return ode_dataset(scenario, options, "averted" in result.attrs, lambda share: None)
    return None


def refined(curve: xr.Dataset) -> xr.Dataset:
    """Return the curve with more times wherever its output times are too far apart to show a peak.

    The curve itself is returned if it needs no more times, if solving again would be slow, or if solving
    again gives another solution than the one in the tables.
    """
    if not names.infected(curve) or (curve.attrs["method"] in FIXED_STEP and "dt" not in curve.attrs):
        return curve  # A fixed step defaults to the output step, so such a curve has nothing in between.
    finer = curve
    for _ in range(_ROUNDS):
        heights = _prevalences(finer).max(axis=0)
        if not _may_hide_a_peak(finer) or not _is_affordable(curve, times := _divided_times(finer)):
            break
        try:
            candidate = _solved_at(curve, times)
        except SurtoError:
            break
        if not all(np.isclose(candidate[name], curve[name], rtol=1e-3) for name in ("peak", "final_size")):
            break
        finer = candidate
        # A jump stays steep on any grid, so stop once the peaks no longer rise.
        if _reaches_its_peak(finer) and np.allclose(_prevalences(finer).max(axis=0), heights, _PEAK_ERROR):
            break
    return finer


def _prevalences(curve: xr.Dataset) -> np.ndarray:
    """Return [time, series]: prevalence in all, in each patch and group, and with no interventions."""
    columns = [ensemble.prevalence(strata.totals(curve)).values]
    columns += [strata.prevalence(curve, dim) for dim in strata.dims_of(curve)]
    columns += [curve[names.IDLE_PREVALENCE].values] if names.IDLE_PREVALENCE in curve else []
    return np.column_stack(columns)


def _reaches_its_peak(curve: xr.Dataset) -> bool:
    return bool(ensemble.prevalence(strata.totals(curve)).max() >= (1 - _PEAK_ERROR) * curve["peak"])


def _visible(series: np.ndarray) -> np.ndarray:
    """Keep the columns of [time, series] that are tall enough to be seen beside the tallest."""
    heights = series.max(axis=0)
    return series[:, heights > 1e-4 * heights.max()]


def _may_hide_a_peak(curve: xr.Dataset) -> bool:
    series = _visible(_prevalences(curve))
    columns, top = np.arange(series.shape[1]), series.argmax(axis=0)
    neighbours = np.minimum(
        series[np.maximum(top - 1, 0), columns], series[np.minimum(top + 1, len(series) - 1), columns]
    )
    # A parabola rises above its highest sample by at most an eighth of the drop to the lower neighbour.
    is_steep = neighbours < (1 - 8 * _PEAK_ERROR) * series[top, columns]
    return bool(is_steep.any()) or not _reaches_its_peak(curve)


def _divided_times(curve: xr.Dataset) -> np.ndarray:
    """Return the curve's times, with its steep intervals and those beside each peak cut into pieces."""
    times, totals = curve["time"].values, strata.totals(curve)
    prevalences = _visible(_prevalences(curve))
    series = np.column_stack([prevalences, *(totals[name].values for name in names.compartments(curve))])
    ranges = np.maximum(np.ptp(series, axis=0), 1e-6 * np.abs(series).max(axis=0))
    steep = np.flatnonzero((np.abs(np.diff(series, axis=0)) > _LARGEST_CHANGE * ranges).any(axis=1))
    tops = np.append(prevalences.argmax(axis=0), np.searchsorted(times, float(curve["peak_time"])))
    at_peaks = np.clip(np.concatenate([tops - 1, tops]), 0, len(times) - 2)
    # The earliest intervals come first, since the first wave is as a rule the sharpest.
    chosen = np.union1d(at_peaks, steep[: _MOST_NEW_TIMES // _PIECES])
    within = times[chosen, None] + np.diff(times)[chosen, None] * np.arange(1, _PIECES) / _PIECES
    return np.union1d(times, within)


def _is_affordable(curve: xr.Dataset, times: np.ndarray) -> bool:
    system = replace(from_json(curve.attrs["scenario"]).system, times=times)
    return (
        system.path_bytes <= _MOST_BYTES and curve.attrs["evaluations"] * system.stratum_count <= _MOST_WORK
    )


def _solved_at(curve: xr.Dataset, times: np.ndarray) -> xr.Dataset:
    """Solve the curve's scenario again by the curve's own method, and keep the solution at these times."""
    scenario = from_json(curve.attrs["scenario"])
    given = {name: float(curve.attrs[name]) for name in TAKEN_BY if name in curve.attrs}
    controls, system = SolverOptions(curve.attrs["method"], **given), replace(scenario.system, times=times)
    solution = integrate(system, controls, lambda share: None)
    variables = curve_variables(system, solution)
    variables |= {name: (("time",), each) for name, each in system.series(list(solution.states.T)).items()}
    if "Rt" in curve:
        variables["Rt"] = (("time",), reproduction_numbers(system.staged, times, solution.finest.states))
    if names.IDLE_PREVALENCE in curve and (idle := scenario.doing_nothing()):
        states = integrate(replace(idle.system, times=times), controls, lambda share: None).states
        variables[names.IDLE_PREVALENCE] = (("time",), states @ idle.model.is_infected)
    return curve.drop_dims("time").assign_coords(time=("time", times, curve["time"].attrs)).assign(variables)
