"""An outcome that the end of the time span cuts short is labelled, and warned of where it would mislead."""

import re

import numpy as np
import pytest

import surto
from surto.errors import SurtoWarning

from scenarios import builtin

pytestmark = pytest.mark.filterwarnings("error::surto.errors.SurtoWarning")


def influenza(end, **changes):
    return surto.load("influenza").replace({"time.end": end, **changes})


@pytest.mark.parametrize("changes", [{}, {"groups": {"count": 2}}, {"stays": {"recovery": {"shape": 3}}}])
def test_an_outbreak_that_is_still_rising_has_only_values_so_far(changes):
    with pytest.warns(SurtoWarning, match="still rising at the end, t = 60"):
        result = surto.solve(influenza(60, **changes))
    assert result.summary()["so_far"] == ["final_size", "peak", "peak_time"]
    assert len(re.findall(r"^(Final size|Peak infected|Peak day) +[\d.,]+ so far", repr(result), re.M)) == 3


def test_past_the_peak_only_the_final_size_is_unfinished():
    with pytest.warns(SurtoWarning, match="not over at the end"):
        summary = surto.solve(influenza(120)).summary()
    assert summary["so_far"] == ["final_size"] and summary["peak"] == pytest.approx(499.18452)


def test_a_second_wave_that_has_only_begun_may_be_the_higher_one():
    lockdown = surto.load("rio-lockdown").replace({"time.end": 165, "interventions.lockdown.scale.beta": 0.1})
    with pytest.warns(SurtoWarning, match="still rising"):
        assert surto.solve(lockdown).summary()["peak_time"] == 100


@pytest.mark.parametrize("name", ["influenza", "herd-immunity", "si", "vaccination", "dengue", "siwr"])
def test_a_finished_outbreak_is_not_labelled(name):
    assert surto.solve(name).summary()["so_far"] == []


@pytest.mark.parametrize("name", ["endemic", "sis"])
def test_the_cases_of_an_endemic_infection_are_labelled_with_no_warning(name):
    assert surto.solve(name).summary()["so_far"] == ["final_size"]


@pytest.mark.parametrize("method", ["auto", "rkf45"])
def test_a_sweep_marks_its_unfinished_points(method):
    with pytest.warns(SurtoWarning, match="not over at the end for 1 of the 3 points"):
        result = surto.sweep(influenza(200, **{"initial.I": 1}), {"beta": [0, 0.03, 0.5]}, method=method)
    assert result.data.peak_so_far.values.tolist() == [False, True, False]
    assert [line.split()[0] for line in repr(result).splitlines() if re.search(r"\d so far", line)] == [
        "0.03"
    ]


@pytest.mark.parametrize("keep", ["outcomes", "totals"])
def test_censored_runs_bound_the_outbreak_probability_that_they_distort(keep):
    """Branching theory gives 1 - 1/1.1. Four standard errors raise a false alarm once in 15,000 times."""
    scenario = builtin("sir", {"S": 10**7, "I": 1}, 45, beta=1.1, gamma=1)
    with pytest.warns(SurtoWarning, match="outbreak probability is only the share so far"):
        result = surto.simulate(scenario, runs=4000, seed=1, keep=keep)
    summary = result.summary()
    at_most = summary["outbreak_probability"] + summary["undecided"] / 4000
    assert summary["outbreak_probability"] < 0.01
    assert at_most == pytest.approx(1 / 11, abs=4 * np.sqrt(1 / 11 * 10 / 11 / 4000))
    assert re.search(r"Major outbreak +[\d.]+% so far", repr(result))
    with pytest.warns(SurtoWarning, match="at beta = 1.1: the outbreak probability"):
        swept = surto.sweep(scenario, {"beta": [0.5, 1.1]}, runs=500, seed=1, keep=keep)
    assert repr(swept).count("% so far") == 1
    assert swept.data.final_size_so_far.values.tolist() == [False, True]
    for figure in (result.plot("outcomes"), result.plot("curves"), swept.plot("outcomes")):
        assert any("could yet become major" in text.get_text() for text in figure.texts)
