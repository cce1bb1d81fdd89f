"""Exact likelihoods, and the particle filter."""

import numpy as np
import pytest
from scipy import linalg, stats

import surto

from distributions import ALARM, Z, fit
from fits import values
from textbook import sir as final_sizes

PEOPLE, SEEN = 14, [2, 4, 6, 5, 3]
STATES = np.array([(s, i) for s in range(PEOPLE + 1) for i in range(PEOPLE + 1 - s)])


def small(observes="I", **table):
    return surto.Scenario(
        model="sir",
        parameters={"beta": 1.2, "gamma": 0.4},
        initial={"S": PEOPLE - 2, "I": 2},
        time={"end": 7},
        fit={"observes": observes, "estimate": {}, "data": {"day": [1, 2, 3, 4, 5], "count": SEEN}} | table,
    )


def day_matrix(beta=1.2, gamma=0.4):
    index, rates = {tuple(each): k for k, each in enumerate(STATES)}, np.zeros((len(STATES),) * 2)
    for k, (s, i) in enumerate(STATES):
        for rate, target in ((beta * s * i / PEOPLE, (s - 1, i + 1)), (gamma * i, (s, i - 1))):
            if rate:
                rates[k, index[target]] += rate
                rates[k, k] -= rate
    return linalg.expm(rates)


def forward(pmf, **parameters):
    """Return the log-likelihood and the last filtered distribution, given a report's pmf(count, I, new)."""
    filtered_pmf, matrix = (STATES == (PEOPLE - 2, 2)).all(axis=1) * 1.0, day_matrix(**parameters)
    infections = np.maximum(STATES[:, :1] - STATES[:, 0], 0)
    for count in SEEN:
        filtered_pmf = filtered_pmf @ (matrix * pmf(count, STATES[:, 1], infections))
    return np.log(filtered_pmf.sum()), filtered_pmf / filtered_pmf.sum()


def test_eyam_has_its_reference_fit():
    result = surto.fit("eyam", starts=1, intervals=False)
    assert values(result) == pytest.approx({"beta": 0.0196017, "gamma": 3.20384}, rel=3e-6)
    assert result.summary()["log_likelihood"] == pytest.approx(-40.517992, abs=1e-6)
    raggett = surto.fit(surto.load("eyam").replace({"fit.estimate": {}}), intervals=False)
    assert raggett.summary()["log_likelihood"] == pytest.approx(-40.958573, abs=1e-6)


def test_the_villages_50_cases_have_their_reference_interval():
    village = surto.load("measles-ilha-grande").replace(
        {"fit": {"final_size": 50, "estimate": {"R0": [0.5, 12]}}}
    )
    summary = surto.fit(village).summary()
    assert (summary["R0"], summary["Re"]) == pytest.approx((2.3152, 1.1219), abs=1e-4)
    for found in (summary["estimates"]["R0"], summary["R0_interval"]):
        assert (found["low"], found["high"]) == pytest.approx((1.558, 3.438), abs=1e-3)


def test_a_final_size_that_is_partly_reported_mixes_the_distribution():
    scenario = small().replace({"fit": {"final_size": 5, "reporting": 0.6, "estimate": {}}})
    probabilities = final_sizes(PEOPLE - 2, 2, 1.2 / PEOPLE, 0.4)[0]
    log_likelihood = np.log(probabilities @ stats.binom.pmf(5, 2 + np.arange(len(probabilities)), 0.6))
    assert surto.fit(scenario).summary()["log_likelihood"] == pytest.approx(log_likelihood, abs=1e-8)


@pytest.mark.parametrize("share", [1, 0.6])
def test_the_exact_likelihood_of_one_compartment_is_the_matrix_exponentials(share):
    found = surto.fit(small(likelihood="exact", reporting=share), intervals=False).summary()
    log_likelihood = forward(lambda count, ill, new: stats.binom.pmf(count, ill, share))[0]
    assert found["log_likelihood"] == pytest.approx(log_likelihood, abs=1e-9)


@pytest.mark.parametrize(
    ("observes", "table", "pmf"),
    [
        ("I", {"likelihood": "poisson"}, lambda count, ill, new: stats.poisson.pmf(count, 0.7 * ill)),
        ("infection", {"size": 3}, lambda count, ill, new: stats.nbinom.pmf(count, 3, 3 / (3 + 0.7 * new))),
    ],
)
def test_the_particle_filter_agrees_with_the_exact_likelihood(observes, table, pmf):
    scenario = small(observes, process="stochastic", reporting=0.7, particles=10_000, **table)
    found = surto.fit(scenario, intervals=False, seed=1).summary()
    assert found["log_likelihood_error"] < 0.01
    assert abs(found["log_likelihood"] - forward(pmf)[0]) < Z * found["log_likelihood_error"]


def test_a_fit_through_the_filter_finds_the_exact_optimum_and_interval():
    grid = np.geomspace(0.1, 10, 70)
    logs = np.array([forward(lambda n, ill, new: stats.poisson.pmf(n, ill), beta=each)[0] for each in grid])
    scenario = small(process="stochastic", likelihood="poisson", estimate={"beta": [0.02, 30]})
    found = surto.fit(scenario, draws=0, seed=1).summary()["estimates"]["beta"]
    drops = logs.max() - np.interp([found[side] for side in ("low", "value", "high")], grid, logs)
    assert drops == pytest.approx([1.92, 0, 1.92], abs=0.15)  # what the surrogate is held to


def test_a_forecast_starts_from_the_state_that_the_counts_imply():
    from surto.inference.setup import set_up

    filtered = {"process": "stochastic", "likelihood": "poisson", "particles": 200_000}
    for table, pmf in (
        ({"likelihood": "exact"}, stats.binom.pmf),
        (filtered, lambda n, ill, p: stats.poisson.pmf(n, ill * p)),
    ):
        filtered_pmf = forward(lambda count, ill, new, pmf=pmf: pmf(count, ill, 0.6))[1]
        likelihood = set_up(
            small(reporting=0.6, **table)._resolved, None, 1, 1, lambda: None
        ).series_likelihood
        runs = likelihood.simulate_true(np.empty(0), 2000, 1, lambda done: None)
        assert fit(runs[:, -1], np.bincount(STATES[:, 1], filtered_pmf @ day_matrix() @ day_matrix())) > ALARM


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"fit.data.count": [2, 3, 20, 3, 1]}, "cannot come to I = 20 at t = 3"),
        ({"fit.data.count": [2, 0, 1, 3, 1]}, "cannot come to I = 1 at t = 3"),
        ({"fit.data.count": [2, 2.5, 1, 3, 1]}, "whole counts"),
        ({"fit.observes": "infection"}, "counts events"),
        ({"fit.estimate": {"initial.I": [1, 5]}}, "known start"),
        ({"interventions": [{"start": 2, "scale": {"beta": 0.5}}]}, "no exact likelihood"),
        ({"fit": {"final_size": 99, "estimate": {"beta": [0.1, 5]}}}, "final size of 99 has no chance"),
    ],
)
def test_what_has_no_exact_likelihood_is_refused(changes, message):
    with pytest.raises(surto.SurtoError, match=message):
        surto.fit(small(likelihood="exact").replace(changes), intervals=False)


@pytest.mark.slow
def test_particle_mcmc_draws_from_the_exact_posterior():
    grid = np.linspace(0.02, 6, 80)
    density = np.exp([forward(lambda n, ill, new: stats.poisson.pmf(n, ill), beta=each)[0] for each in grid])
    density *= stats.gamma.pdf(grid, 2, scale=1 / 2)
    table = {"estimate": {"beta": [0.02, 6]}, "priors": {"beta": "gamma(2, 2)"}, "particles": 50}
    result = surto.fit(
        small(process="stochastic", likelihood="poisson", **table), method="mcmc", draws=2400, seed=1
    )
    draws, effective = result.to_pandas("draws").beta, result.summary()["convergence"]["ess_bulk"]["beta"]
    assert abs(draws.mean() - np.average(grid, weights=density)) < Z * draws.std() / np.sqrt(effective)
