"""A figure reaches the peak that its table gives, or says that it does not."""

import numpy as np
import pytest

import surto
from surto.plotting import peaks
from surto.plotting.time_range import even_columns, thinned, until_settled

FAST = surto.load("town").replace({"beta": 500, "gamma": 10})


def highest(line):
    return np.max(line.get_ydata())


@pytest.mark.parametrize(
    "scenario", [FAST, FAST.replace({"beta": 5000, "gamma": 1000}), surto.load("endemic")], ids=range(3)
)
def test_the_curve_reaches_its_peak_and_the_result_keeps_its_times(scenario, words):
    curve = surto.solve(scenario)
    before = curve.data.copy(deep=True)
    figure = curve.plot()
    assert highest(figure.axes[0].lines[1]) == pytest.approx(curve.summary()["peak"], rel=0.01)
    assert peaks.ODE_NOTE not in words(figure)
    assert curve.data.identical(before)


def test_rt_falls_through_1_at_the_peak():
    curve = surto.solve(FAST)
    times, rt = curve.plot("Rt").axes[0].lines[0].get_data()
    assert np.interp(-1, -rt, times) == pytest.approx(curve.summary()["peak_time"], rel=0.02)


def test_doing_nothing_reaches_its_own_peak():
    calmed = FAST.replace({"interventions": [{"start": 0, "scale": {"beta": 0.022}}]})
    lines = surto.solve(calmed, averted=True).plot().axes[0].lines
    (dotted,) = (line for line in lines if line.get_linestyle() == ":")
    assert highest(dotted) == pytest.approx(surto.solve(FAST).summary()["peak"], rel=0.01)


def test_patches_and_their_heat_map_reach_each_patchs_peak():
    ring = surto.solve(surto.load("ring-of-towns").replace({"time.step": 2000}))
    expected = ring.data.patch_peak.values
    drawn = [line[:, 1].max() for line in ring.plot("patches").axes[0].collections[0].get_segments()]
    assert drawn == pytest.approx(expected, rel=0.01)
    shares = ring.plot("heat_map").axes[0].images[0].get_array().max(axis=1)
    assert np.asarray(shares) == pytest.approx(expected / ring.data.population.values, rel=0.01)


def test_groups_reach_the_peaks_of_a_fine_grid():
    school = surto.load("school-closure")
    fine = surto.solve(school.replace({"time.step": 0.05})).data
    expected = sum(fine[name] for name in school.model.infected).max("time").values
    lines = surto.solve(school.replace({"time.step": 40})).plot("groups").axes[0].collections[0]
    assert [line[:, 1].max() for line in lines.get_segments()] == pytest.approx(expected, rel=0.01)


def test_a_curve_that_is_too_costly_to_solve_again_says_that_it_misses_its_peak(words):
    curve = surto.solve(FAST)
    curve.data.attrs["evaluations"] = 10**9
    assert peaks.ODE_NOTE in words(curve.plot()) and peaks.ODE_NOTE in words(curve.plot("Rt"))


@pytest.mark.parametrize("keep", ["paths", "outcomes", "totals"])
@pytest.mark.parametrize("runs", [2, 20])
def test_runs_say_so_when_their_output_times_miss_the_peak(keep, runs, words):
    options = {"runs": runs, "seed": 1, "keep": keep}
    assert peaks.RUNS_NOTE in words(surto.simulate(FAST, **options).plot())
    finer = FAST.replace({"time.step": 0.002, "time.end": 2})
    assert peaks.RUNS_NOTE not in words(surto.simulate(finer, **options).plot())


def test_exact_bands_say_so_when_their_output_times_miss_the_peak(words):
    small = FAST.replace({"initial.S": 20, "time.end": 1})
    assert peaks.EXACT_NOTE in words(surto.exact(small, parts=["compartments"]).plot("curves"))


def test_a_sweep_marks_the_peaks_that_its_curves_miss(words):
    scan = surto.sweep(FAST, {"beta": [12, 500]})
    figure = scan.plot("curves")
    assert peaks.SWEEP_NOTE in words(figure)
    (dot,) = figure.axes[1].collections[0].get_offsets().tolist()
    assert dot == [scan.data.peak_time[1], scan.data.peak[1]]
    assert figure.axes[1].get_xscale() == "log" and figure.axes[1].get_xlim()[0] < dot[0]
    assert peaks.SWEEP_NOTE not in words(surto.sweep("town", {"beta": [2, 3]}).plot("curves"))


@pytest.mark.parametrize("keep", ["paths", "outcomes", "totals"])
def test_a_sweep_of_runs_says_so_when_it_misses_a_peak(keep, words):
    options = {"runs": 12, "seed": 1, "keep": keep}
    assert peaks.SWEEP_NOTE in words(surto.sweep(FAST, {"beta": [400, 500]}, **options).plot("curves"))
    assert peaks.SWEEP_NOTE not in words(surto.sweep("town", {"beta": [2, 3]}, **options).plot("curves"))


def test_thinning_keeps_a_spike_and_a_dip_of_one_point():
    line = np.ones(100_003)
    line[[777, 50_001, 9]] = 5, -5, np.nan
    shown = thinned(line)
    assert {0, 777, 50_001, 100_002} <= set(shown) and len(shown) <= 1502
    assert even_columns(np.arange(len(line)), np.nan_to_num(line)[:, None]).max() == 5


def test_solver_error_does_not_keep_a_series_from_settling():
    times = np.arange(1000.0)
    falling, noisy = np.exp(-times / 10), 100 + 1e-11 * np.sin(times)
    assert until_settled(times, [falling, noisy]) == until_settled(times, [falling]) < 100
