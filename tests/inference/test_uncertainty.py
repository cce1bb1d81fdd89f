"""Posterior draws, and forecasts."""

import numpy as np
import pytest
from scipy import stats

import surto
from surto.inference.priors import parse_prior
from surto.inference.setup import set_up

from distributions import Z
from fits import new_cases, school, school_log_likelihood, town, values


def test_the_posterior_is_that_of_quadrature():
    grid = np.linspace(1.4, 2.1, 300)
    density = np.exp([school_log_likelihood("negative-binomial", each, 0.5, 10) for each in grid])
    density *= stats.lognorm.pdf(grid, 0.04, scale=np.exp(0.45))
    mean = np.average(grid, weights=density)
    sd = np.sqrt(np.average((grid - mean) ** 2, weights=density))
    scenario = school(size=10, estimate={"beta": [0.1, 5]}, priors={"beta": "lognormal(0.45, 0.04)"})
    result = surto.fit(scenario, method="mcmc", draws=8000, seed=1)
    draws, checks = result.to_arviz().posterior["beta"], result.summary()["convergence"]
    error = sd / np.sqrt(min(checks["ess_bulk"]["beta"], checks["ess_tail"]["beta"]))
    assert abs(draws.mean() - mean) < Z * error and abs(draws.std() - sd) < Z * error
    assert draws.dims == ("chain", "draw") and checks["r_hat"]["beta"] < 1.05
    assert result.summary()["R0_interval"]["low"] == pytest.approx(2 * values(result, "low")["beta"])


PRIORS = [
    ("uniform(0.2, 0.7)", stats.uniform(0.2, 0.5)),
    ("loguniform(0.2, 0.7)", stats.loguniform(0.2, 0.7)),
    ("normal(0.3, 0.1)", stats.norm(0.3, 0.1)),
    ("Half-Normal(0.3)", stats.halfnorm(scale=0.3)),
    ("lognormal(-1, 0.5)", stats.lognorm(0.5, scale=np.exp(-1))),
    ("exponential(4)", stats.expon(scale=0.25)),
    ("gamma(3, 8)", stats.gamma(3, scale=1 / 8)),
    ("beta(2, 5)", stats.beta(2, 5)),
]


@pytest.mark.parametrize(("text", "distribution"), PRIORS)
def test_a_prior_takes_its_arguments_as_the_manual_says(text, distribution):
    x = np.linspace(-0.495, 1.495, 200)
    assert parse_prior("beta", text)(x) == pytest.approx(distribution.logpdf(x), abs=1e-12)


def test_a_log_uniform_prior_may_start_at_zero():
    x = np.array([0.01, 0.1, 0.5])
    assert np.ptp(parse_prior("beta", "loguniform(0, 1)")(x) + np.log(x)) < 1e-12


@pytest.mark.parametrize(("text", "distribution"), [*PRIORS, (None, stats.uniform())])
def test_a_prior_is_its_distribution_whatever_scale_the_search_uses(text, distribution):
    scenario = school(size=5, estimate={"beta": [0, 1]}, priors={"beta": text} if text else {})
    setup, shares = set_up(scenario._resolved, None, 1, 1, lambda: None), (np.arange(20_000) + 0.5) / 20_000
    with np.errstate(all="ignore"):
        density = np.exp(setup.priors.log_density(shares[:, None]))
    cut = (distribution.cdf(setup.problem.space.values_along(0, shares)) - distribution.cdf(0)) / (
        distribution.cdf(1) - distribution.cdf(0)
    )
    assert np.cumsum(density) / density.sum() == pytest.approx(cut, abs=5e-4)


def test_too_few_draws_are_warned_of():
    with pytest.warns(UserWarning, match="have not converged"):
        surto.fit(school(), method="mcmc", draws=100, seed=1)


def spread(result, kind, time):
    own = result.data[kind].sel(time=time).squeeze("series")
    return float(own.sel(statistic="mean")), float(own.sel(statistic="sd"))


def test_bands_carry_the_reporting():
    mean = 0.3 * new_cases([39, 40])[0]
    data = {"day": range(1, 41), "cases": np.round(0.3 * new_cases(range(41)))}
    result = surto.fit(town(40, likelihood="negative-binomial", size=5, reporting=0.3), data, seed=1)
    found = result.data.reported.sel(time=40, statistic=["2.5%", "25%", "50%", "75%", "97.5%"]).values.ravel()
    shares = np.array([0.025, 0.25, 0.5, 0.75, 0.975])
    errors = np.sqrt(shares * (1 - shares) / 6000)
    assert (np.abs(stats.nbinom.cdf(found, 5, 5 / (5 + mean)) - shares) < Z * errors).all()


def test_bands_carry_the_process_after_the_data():
    """With no transmission, those who are still ill are binomial."""
    scenario = town(9, observes="I", likelihood="poisson").replace({"beta": 0, "initial.I": 300})
    result = surto.fit(scenario, {"day": [1, 2], "ill": [240, 200]}, seed=1)
    ill, stay = 300 * np.exp(-0.4), np.exp(-0.2 * 7)
    mean, sd = spread(result, "true", 9)
    assert abs(mean - ill * stay) < Z * sd / np.sqrt(2000)
    assert abs(sd - np.sqrt(ill * stay * (1 - stay))) < Z * sd / np.sqrt(4000)
    assert spread(result, "true", 2) == pytest.approx((ill, 0), abs=1e-5)


@pytest.mark.parametrize("process", ["ode", "stochastic"])
def test_a_large_outbreaks_forecast_follows_the_ode_solution_from_its_first_day(process):
    cases = new_cases(range(51))
    scenario = town(50, likelihood="poisson", process=process)
    result = surto.fit(scenario, {"day": range(1, 41), "cases": cases[:40].round()}, draws=20, seed=1)
    for day in (41, 42, 50):
        mean, sd = spread(result, "true", day)
        assert abs(mean - cases[day - 1]) < Z * sd / np.sqrt(20)  # the runs of a draw are correlated


def test_bands_carry_the_parameters():
    """Poisson counts of a flow in proportion to one unknown: the flow has a gamma distribution."""
    scenario = town(5, observes="recovery", likelihood="poisson", estimate={"initial.I": [10, 5000]})
    result = surto.fit(
        scenario.replace({"beta": 0}), {"day": range(1, 6), "well": [40, 31, 29, 20, 17]}, seed=1
    )
    mean, sd = spread(result, "true", 1)
    first = -np.expm1(-0.2) / -np.expm1(-1)
    assert abs(mean - 138 * first) < Z * sd / np.sqrt(200)
    assert abs(sd - np.sqrt(138) * first) < Z * sd / np.sqrt(400)


@pytest.mark.filterwarnings("ignore::surto.errors.SurtoWarning")
def test_a_lower_bound_near_0_does_not_move_the_forecast():
    early = (school({"fit.estimate.gamma": [low, 2]}, end=6) for low in (1e-3, 1e-9))
    (mean, sd), (other, _) = (spread(surto.fit(each, draws=400, seed=1), "true", 14) for each in early)
    assert abs(mean - other) < Z * sd * np.sqrt(2 / 400)


def test_a_seed_gives_the_same_fit_on_any_threads():
    first, second = (surto.fit("boarding-school", seed=3, threads=each) for each in (1, 2))
    assert first.data.equals(second.data) and first.summary()["forecast"]["I"]["last"] == 20


def test_the_fitted_scenario_is_ready_for_runs_and_interventions():
    result = surto.fit(
        school(likelihood="poisson", estimate={"beta": [1, 3], "initial.I": [0.1, 9], "gamma": [0.1, 1]}),
        draws=0,
    )
    fitted, found = result.scenario, values(result)
    assert (fitted.parameters["beta"], fitted.initial["I"]) == (found["beta"], found["initial.I"])
    with pytest.warns(UserWarning, match="the runs start with 1"):
        assert surto.simulate(fitted, runs=2, seed=1).data.I[0, 0] == 1
    shut = fitted.replace({"interventions": [{"start": 3, "scale": {"beta": 0.2}}]})
    assert surto.solve(shut).data.final_size < 0.5 * surto.solve(fitted).data.final_size
