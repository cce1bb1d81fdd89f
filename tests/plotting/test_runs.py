"""Figures claim no more than their runs and their threshold can show."""

import json

import numpy as np
import pytest
from matplotlib.patches import StepPatch

import surto
from surto.plotting.figures import render_images
from surto.results.collection import ResultCollection

VILLAGE = surto.load("measles-ilha-grande")
KEEPS = ["paths", "outcomes", "totals"]


def titles(figure):
    return [axes.get_title("left") for axes in figure.axes]


def staircases(axes):
    return [line for line in axes.lines if line.get_drawstyle() == "steps-post"]


@pytest.mark.parametrize("keep", KEEPS)
@pytest.mark.parametrize("runs", [1, 5])
def test_a_handful_of_runs_are_staircases_in_a_panel_each(keep, runs, words):
    figure = surto.simulate(VILLAGE, runs=runs, seed=1, keep=keep).plot()
    paths = surto.simulate(VILLAGE, runs=runs, seed=1).data.I.values
    for axes, path in zip(figure.axes, paths, strict=True):
        infected = staircases(axes)[len(staircases(axes)) // 2].get_ydata()
        assert infected.tolist() == path[: len(infected)].tolist() and infected[-1] == 0
        assert not axes.collections and any(line.get_linestyle() == "--" for line in axes.lines)
    assert not any("Median" in text or "band" in text for text in words(figure))


def test_a_report_of_one_run_alone_draws_the_equations_beside_it():
    drawings = ResultCollection([surto.simulate(VILLAGE, runs=1, seed=1)]).drawings()
    assert b"Equations" in render_images(drawings)["curves"]["svg"]


def test_a_run_with_its_events_steps_at_their_own_times():
    doses = [
        {"at": 0, "move": {"from": "S", "to": "R", "count": 20}},
        {"at": 5, "move": {"to": "I", "count": 3}},
    ]
    data = surto.simulate(
        VILLAGE.replace({"interventions": doses}), runs=2, seed=1, method="direct", keep="events"
    )
    for run, axes in enumerate(data.plot().axes):
        times, infected = staircases(axes)[1].get_data()
        assert times[1:-1].tolist() == data.data.event_time[data.data.event_run == run].values.tolist()
        assert infected[0] == 1 and infected.max() == data.data.peak[run]


@pytest.mark.parametrize("keep", KEEPS)
def test_the_outcomes_of_a_handful_of_runs_are_dots(keep, words):
    runs = surto.simulate(VILLAGE, runs=4, seed=1, keep=keep)
    figure = runs.plot("outcomes")
    sizes = surto.simulate(VILLAGE, runs=4, seed=1).data.final_size.values
    assert sorted(figure.axes[0].lines[0].get_xdata()) == sorted(sizes)
    assert not figure.findobj(StepPatch) and "All runs" in words(figure)
    with pytest.raises(surto.SurtoError, match="no figure 'final_size'"):
        runs.plot("final_size")


@pytest.mark.parametrize("keep", KEEPS)
def test_bands_say_how_many_major_outbreaks_stand_behind_them(keep, words):
    runs = surto.simulate(VILLAGE, runs=60, seed=1, keep=keep)
    assert f"Infected (bands: {int(runs.data.major.sum())} major outbreaks)" in words(runs.plot())


def test_bands_count_only_the_runs_that_were_kept_for_them(words):
    short = VILLAGE.replace({"time.step": 5, "time.end": 150})
    runs = surto.simulate(short, runs=6000, seed=1, keep="outcomes")
    assert f"Infected (bands: {int(runs.data.major[:5000].sum()):,} major outbreaks)" in words(runs.plot())
    assert "(bands: about 3," in titles(surto.simulate(short, runs=6000, seed=1, keep="totals").plot())[0]


def test_very_few_major_outbreaks_get_no_bands_or_histograms_of_their_own(words):
    runs = surto.simulate(VILLAGE.replace({"R0": 1}), runs=150, seed=1)
    assert 0 < runs.data.major.sum() <= 5
    assert "Infected (bands: all 150 runs)" in words(runs.plot())
    major, minor = runs.plot("outcomes").axes[:2]
    assert not major.patches and minor.patches


@pytest.mark.parametrize("threshold", [5, 100])
def test_a_threshold_that_separates_nothing_is_never_mentioned(threshold, words):
    scenario = surto.load("herd-immunity").replace({"outbreak_threshold": threshold})
    runs, exact = surto.simulate(scenario, runs=30, seed=1), surto.exact(scenario, parts=["final_size"])
    scan = surto.sweep(scenario, {"beta": [0.04, 0.05], "gamma": [0.01, 0.02]}, runs=12, seed=1)
    figures = [runs.plot(name) for name in ("curves", "outcomes", "final_size")]
    figures += [exact.plot(name) for name in ("outcomes", "final_size")]
    figures += [scan.plot(name) for name in ("curves", "outcomes", "map")]
    texts = [text for figure in figures for text in words(figure)]
    assert not [text for text in texts if "major" in text.lower() or "minor" in text.lower()]
    assert {"30 runs", "All runs", "All outbreaks", "Infected (bands: all 30 runs)"} <= set(texts)


def test_a_sweep_of_a_handful_of_runs_has_no_median_or_bands(words):
    scan = surto.sweep("town", {"beta": [2, 3]}, runs=3, seed=1)
    assert "I, the mean of the runs" in words(scan.plot("curves"))
    assert not any(axes.collections for axes in scan.plot("outcomes").axes[:3])


def test_a_sweep_does_not_magnify_solver_error():
    scan = surto.sweep("town", {"beta": [30, 40], "initial.I": [5, 5.000001]})
    assert 0 < np.ptp(scan.data.final_size.values) < 1e-3
    for axes in scan.plot("outcomes").axes[2::4]:
        assert axes.get_title("left") == "Final size" and np.ptp(axes.get_ylim()) > 100
    (panel,) = (axes for axes in scan.plot("map").axes if axes.get_title("left") == "Final size")
    assert np.ptp(panel.images[0].get_clim()) > 100


HOSTS_AND_VECTORS = surto.Scenario(
    model={
        "compartments": ["Sh", "Ih", "Rh", "Sv", "Iv"],
        "infected": ["Ih", "Iv"],
        "transitions": {
            "bite": "Sh -> Ih: 0.003 * Sh * Iv",
            "recovery": "Ih -> Rh: 0.1 * Ih",
            "feed": "Sv -> Iv: 0.003 * Sv * Ih",
            "renewal": "Iv -> Sv: 0.1 * Iv",
        },
    },
    initial={"Sh": 95, "Ih": 5, "Sv": 2000},
    time={"end": 100},
)


def with_populations(result, *populations):
    result.data.attrs["population_compartments"] = json.dumps({each[0]: each for each in populations})
    return result


def test_each_population_has_a_panel_on_its_own_scale(words):
    populations = ["Sh", "Ih", "Rh"], ["Sv", "Iv"]
    hosts, vectors = with_populations(surto.solve(HOSTS_AND_VECTORS), *populations).plot().axes
    assert hosts.get_ylim()[1] < 110 < 2000 < vectors.get_ylim()[1]
    assert [text.get_text() for text in vectors.get_legend().get_texts()] == ["Sv", "Iv"]
    many = with_populations(surto.simulate(HOSTS_AND_VECTORS, runs=12, seed=1), *populations).plot()
    assert "Infected: Ih + Iv (bands: 12 major outbreaks)" in words(many)
    assert [axes.get_ylabel() for axes in many.axes] == ["Count"] * 3
    few = with_populations(surto.simulate(HOSTS_AND_VECTORS, runs=2, seed=1), *populations).plot()
    assert titles(few) == ["Run 1", "Run 1", "Run 2", "Run 2"]


def test_populations_past_the_fourth_share_the_last_panel():
    alone = [[name] for name in HOSTS_AND_VECTORS.model.compartments]
    figure = with_populations(surto.solve(HOSTS_AND_VECTORS), *alone).plot()
    assert [len(axes.lines) for axes in figure.axes] == [1, 1, 1, 2]
