"""SIR at scale: bands and the Fourier middle against a sweep of every state, and against simulation."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import surto
from surto.engines.master_equation.sir import fourier
from surto.engines.master_equation.sir.random_walk import Walk

import textbook
from distributions import ALARM, fit, has_mean, has_sd
from scenarios import builtin

ENDING = ["final_size", "duration"]


def assert_is_the_full_sweep(susceptible, infected, re):
    contact = re / susceptible
    scenario = builtin("sir-density", {"S": susceptible, "I": infected}, 1, beta=contact, gamma=1)
    law, full = surto.exact(scenario, parts=ENDING).data, textbook.sir(susceptible, infected, contact, 1.0)
    ours = np.bincount(law.final_size_value - infected, law.final_size_law, susceptible + 1)
    assert np.abs(ours - full[0]).sum() <= law.error_bound < 1e-9

    major = infected + np.arange(susceptible + 1) > law.outbreak_threshold
    for kind, chosen in (("all", True), ("major", major), ("minor", ~major)):
        chance, first, second = (full * chosen).sum(axis=1)
        if chance > 1e-3:
            expected = first / chance, np.sqrt(second / chance - (first / chance) ** 2)
            np.testing.assert_allclose(law.duration.sel(outbreak=kind)[:2], expected, rtol=1e-9)


@pytest.mark.parametrize(
    ("infected", "re", "crossed"),
    [(1, 2.83, True), (3, 1.5, True), (2, 40, True), (9000, 0.7, True), (1, 1, False), (5, 1.03, False)],
)
def test_the_law_is_the_full_sweeps_within_its_bound(infected, re, crossed):
    assert bool(fourier.plan(Walk(30_000, infected, re / 30_000, 1))) == crossed
    assert_is_the_full_sweep(30_000, infected, re)


@settings(max_examples=30)
@given(st.integers(2500, 12_000), st.floats(0, 4), st.floats(-1.5, 4))
def test_so_is_any_other(susceptible, log_infected, log_re):
    assert_is_the_full_sweep(susceptible, int(10**log_infected), np.exp(log_re))


def test_rare_sizes_of_a_village_keep_their_digits():
    law = surto.exact("measles-ilha-grande", parts=["final_size"]).data
    full = textbook.sir(220, 1, 6 / 9.5 / 454, 1 / 9.5)[0]
    np.testing.assert_allclose(law.final_size_law, full, rtol=1e-12)
    np.testing.assert_allclose(law.final_size_tail, full[::-1].cumsum()[::-1], rtol=1e-12)


def test_below_the_threshold_a_hundred_million_are_a_branching_process():
    law = surto.exact(builtin("sir", {"S": 10**8 - 1, "I": 1}, 1, beta=0.5, gamma=1), parts=ENDING).data
    assert law.final_size[0, 0] == pytest.approx(2, rel=1e-6)
    assert law.duration[0, 0] == pytest.approx(-np.log(0.5) / 0.5, rel=1e-6)


@pytest.mark.parametrize(
    ("name", "changes", "runs"),
    [
        ("covid-rio", {}, 6000),
        ("covid-rio", {"R0": 1.01, "initial.S": 10**6, "initial.I": 20, "time.end": 1e5}, 6000),
        ("measles-ilha-grande", {}, 100_000),
        ("quarantine", {}, 100_000),
    ],
)
def test_simulate_follows_the_law(name, changes, runs):
    scenario = surto.load(name).replace(changes)
    scenario = scenario.replace({"time.step": scenario.time["end"]})
    law, ensemble = surto.exact(scenario, parts=ENDING).data, surto.simulate(scenario, runs=runs, seed=3).data
    places = np.searchsorted(law.final_size_value, ensemble.final_size)
    assert fit(places, law.final_size_law.values) > ALARM
    for kind, chosen in (("major", ensemble.major), ("minor", ~ensemble.major)):
        mean, sd = law.duration.sel(outbreak=kind).values[:2]
        assert has_mean(ensemble.duration[chosen], mean) and has_sd(ensemble.duration[chosen], sd)

    wrong = surto.exact(
        scenario.replace({"beta": 1.02 * scenario._resolved.system.constants["beta"]}), parts=ENDING
    )
    places = np.searchsorted(wrong.data.final_size_value, ensemble.final_size)
    assert (
        fit(np.minimum(places, len(wrong.data.final_size_law) - 1), wrong.data.final_size_law.values) < ALARM
    )
