"""SIR at scale: bands and the Fourier middle against a sweep of every state, and against simulation."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import surto
from surto.engines.master_equation.sir import fourier
from surto.engines.master_equation.sir.random_walk import SIRWalk

import textbook
from distributions import ALARM, fit, has_mean, has_sd
from scenarios import builtin

SIZE_AND_DURATION = ["final_size", "duration"]


def assert_is_the_full_sweep(susceptible, infected, re):
    contact = re / susceptible
    scenario = builtin("sir-density", {"S": susceptible, "I": infected}, 1, beta=contact, gamma=1)
    exact, full = (
        surto.exact(scenario, parts=SIZE_AND_DURATION).data,
        textbook.sir(susceptible, infected, contact, 1.0),
    )
    computed = np.bincount(exact.final_size_value - infected, exact.final_size_law, susceptible + 1)
    assert np.abs(computed - full[0]).sum() <= exact.error_bound < 1e-9

    major = infected + np.arange(susceptible + 1) > exact.outbreak_threshold
    for kind, mask in (("all", True), ("major", major), ("minor", ~major)):
        probability, first, second = (full * mask).sum(axis=1)
        if probability > 1e-3:
            expected = first / probability, np.sqrt(second / probability - (first / probability) ** 2)
            np.testing.assert_allclose(exact.duration.sel(outbreak=kind)[:2], expected, rtol=1e-9)


@pytest.mark.parametrize(
    ("infected", "re", "crossed"),
    [(1, 2.83, True), (3, 1.5, True), (2, 40, True), (9000, 0.7, True), (1, 1, False), (5, 1.03, False)],
)
def test_the_distribution_equals_a_full_sweep_within_its_error_bound(infected, re, crossed):
    assert bool(fourier.plan_stretches(SIRWalk(30_000, infected, re / 30_000, 1))) == crossed
    assert_is_the_full_sweep(30_000, infected, re)


@settings(max_examples=30)
@given(st.integers(2500, 12_000), st.floats(0, 4), st.floats(-1.5, 4))
def test_random_outbreaks_equal_a_full_sweep(susceptible, log_infected, log_re):
    assert_is_the_full_sweep(susceptible, int(10**log_infected), np.exp(log_re))


def test_rare_sizes_of_a_village_keep_their_digits():
    exact = surto.exact("measles-ilha-grande", parts=["final_size"]).data
    full = textbook.sir(220, 1, 6 / 9.5 / 454, 1 / 9.5)[0]
    np.testing.assert_allclose(exact.final_size_law, full, rtol=1e-12)
    np.testing.assert_allclose(exact.final_size_tail, full[::-1].cumsum()[::-1], rtol=1e-12)


def test_below_the_threshold_a_hundred_million_are_a_branching_process():
    exact = surto.exact(
        builtin("sir", {"S": 10**8 - 1, "I": 1}, 1, beta=0.5, gamma=1), parts=SIZE_AND_DURATION
    ).data
    assert exact.final_size[0, 0] == pytest.approx(2, rel=1e-6)
    assert exact.duration[0, 0] == pytest.approx(-np.log(0.5) / 0.5, rel=1e-6)


@pytest.mark.parametrize(
    ("name", "changes", "runs"),
    [
        ("covid-rio", {}, 6000),
        ("covid-rio", {"R0": 1.01, "initial.S": 10**6, "initial.I": 20, "time.end": 1e5}, 6000),
        ("measles-ilha-grande", {}, 100_000),
        ("quarantine", {}, 100_000),
    ],
)
def test_simulate_follows_the_exact_distribution(name, changes, runs):
    scenario = surto.load(name).replace(changes)
    scenario = scenario.replace({"time.step": scenario.time["end"]})
    exact, ensemble = (
        surto.exact(scenario, parts=SIZE_AND_DURATION).data,
        surto.simulate(scenario, runs=runs, seed=3).data,
    )
    bins = np.searchsorted(exact.final_size_value, ensemble.final_size)
    assert fit(bins, exact.final_size_law.values) > ALARM
    for kind, mask in (("major", ensemble.major), ("minor", ~ensemble.major)):
        mean, sd = exact.duration.sel(outbreak=kind).values[:2]
        assert has_mean(ensemble.duration[mask], mean) and has_sd(ensemble.duration[mask], sd)

    wrong = surto.exact(
        scenario.replace({"beta": 1.02 * scenario._resolved.system.constants["beta"]}),
        parts=SIZE_AND_DURATION,
    )
    bins = np.searchsorted(wrong.data.final_size_value, ensemble.final_size)
    assert fit(np.minimum(bins, len(wrong.data.final_size_law) - 1), wrong.data.final_size_law.values) < ALARM
