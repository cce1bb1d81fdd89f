"""`surto.Likelihood`, against SciPy's distributions and finite differences."""

import pickle

import numpy as np
import pytest
from scipy import optimize, stats
from scipy.integrate import odeint

import surto

from structures import both, sir

IN_BED = np.array([3, 8, 26, 76, 225, 298, 258, 233, 189, 128, 68, 29, 14, 4])
BOUNDS = {"beta": [0.1, 5], "gamma": [0.05, 2]}


def school(**fit):
    return surto.load("boarding-school").replace({f"fit.{key}": value for key, value in fit.items()})


def means(beta, gamma):
    def slopes(x, t):
        return -beta * x[0] * x[1] / 763, beta * x[0] * x[1] / 763 - gamma * x[1]

    return odeint(slopes, [762, 1], np.arange(15), rtol=1e-12, atol=1e-12)[1:, 1]


def negative_binomial(mean, size):
    return stats.nbinom.logpmf(IN_BED, size, size / (size + mean)).sum()


@pytest.mark.parametrize("values", [(1.7, 0.5), (0.9, 0.3), (6.0, 0.04)])
def test_it_is_scipys_likelihood_within_the_bounds_and_beyond(values):
    mean = means(*values)
    assert surto.Likelihood(school(likelihood="poisson"))(values) == pytest.approx(
        stats.poisson.logpmf(IN_BED, mean).sum(), rel=1e-7
    )
    sd = np.sqrt(np.mean((IN_BED - mean) ** 2))
    assert surto.Likelihood(school(likelihood="least-squares"))(values) == pytest.approx(
        stats.norm.logpdf(IN_BED, mean, sd).sum(), rel=1e-7
    )
    listed = surto.Likelihood(school(estimate={"fit.size": [1, 99], "fit.reporting": [0, 1]} | BOUNDS))
    assert listed.keys == ["fit.size", "fit.reporting", "beta", "gamma"]
    assert listed([7, 0.8, *values]) == pytest.approx(negative_binomial(0.8 * mean, 7), rel=1e-7)
    best = optimize.minimize_scalar(lambda x: -negative_binomial(mean, np.exp(x)), (-1, 3))
    assert surto.Likelihood(school())(values) == pytest.approx(-best.fun, rel=1e-7)


@pytest.mark.parametrize("name", ["boarding-school", "eyam"])
def test_ones_own_optimiser_finds_the_fit(name):
    loglik, fitted = surto.Likelihood(name), surto.fit(name, intervals=False).summary()
    scale = loglik.values
    found = optimize.minimize(
        lambda x: -loglik(x * scale),
        np.ones(2),
        jac=lambda x: -loglik.gradient(x * scale) * scale,
        bounds=[(0.3, 3)] * 2,
    )
    assert found.x * scale == pytest.approx(
        [fitted["estimates"][key]["value"] for key in loglik.keys], rel=1e-3
    )
    assert -found.fun == pytest.approx(fitted["log_likelihood"], abs=1e-5)


CASES = {"day": list(range(1, 15)), "cases": [1, 2, 2, 4, 3, 7, 9, 8, 14, 12, 19, 22, 21, 30]}
INCIDENCE = {"observes": {"infection": "cases"}, "data": CASES, "size": 9}
SCENARIOS = {
    "best size": school,
    "least squares": lambda: school(likelihood="least-squares"),
    "all kinds": lambda: school(
        estimate=BOUNDS | {"initial.I": [0.1, 9], "fit.size": [1, 99], "fit.reporting": [0, 1]}, reporting=0.9
    ),
    "start": lambda: school(estimate={"time.start": [-3, 0.5], "beta": [1, 3]}, likelihood="poisson"),
    "stages": lambda: sir(
        {"S": 990, "I": 5}, stays={"recovery": {"shape": 2}}, fit=INCIDENCE | {"estimate": BOUNDS}
    ),
    "strata": lambda: both(fit=INCIDENCE | {"estimate": BOUNDS}),
    "only reporting": lambda: both(fit=INCIDENCE | {"estimate": {"fit.reporting": [0, 1]}, "reporting": 0.6}),
    "exact": lambda: surto.load("eyam"),
}


@pytest.mark.filterwarnings("ignore::surto.errors.SurtoWarning")
@pytest.mark.parametrize("name", SCENARIOS)
def test_the_gradient_matches_finite_differences(name):
    loglik = surto.Likelihood(SCENARIOS[name]())
    point = loglik.values * 1.03 - 0.7 * (loglik.values == 0)
    steps = np.diag(1e-3 * np.abs(point))
    near, far = (loglik(point + k * steps) - loglik(point - k * steps) for k in (1, 2))
    expected = (8 * near - far) / (12 * steps.diagonal())
    assert loglik.gradient(point) == pytest.approx(expected, rel=2e-5)
    assert (loglik.gradient([point, point]) == loglik.gradient(point)).all()


def test_an_invalid_point_has_no_likelihood_and_no_gradient():
    loglik = surto.Likelihood(school(estimate=BOUNDS | {"fit.size": [1, 99], "fit.reporting": [0, 1]}))
    points = [[-1, 0.5, 5, 1], [np.nan, 0.5, 5, 1], [1.7, 0.5, -5, 1], [1.7, 0.5, 5, 1.2], [1.7, 0.5, 5, 1]]
    assert np.isneginf(loglik(points)).tolist() == [True] * 4 + [False]
    assert np.isnan(loglik.gradient(points)).all(axis=1).tolist() == [True] * 4 + [False]
    assert surto.Likelihood(school())([-1, 0.5]) == -np.inf
    with pytest.raises(surto.SurtoError, match=r"needs 4 numbers: \[beta, gamma"):
        loglik([1, 2])


def test_other_data_take_the_tables_place_and_survive_a_pickle():
    data = {"day": [1, 2, 3], "in_bed": [2, 9, 30]}
    loglik = surto.Likelihood(school(likelihood="poisson"), data)
    expected = stats.poisson.logpmf(data["in_bed"], means(1.7, 0.5)[:3]).sum()
    assert loglik([1.7, 0.5]) == pytest.approx(expected) == pickle.loads(pickle.dumps(loglik))([1.7, 0.5])


def test_a_particle_filter_is_seeded_and_has_no_gradient():
    noisy = school(process="stochastic", particles=200, size=20)
    first, again = (surto.Likelihood(noisy, seed=1) for _ in range(2))
    assert first([1.8, 0.5]) == again([1.8, 0.5]) != first([1.8, 0.5])
    with pytest.raises(surto.SurtoError, match="no gradient"):
        first.gradient([1.8, 0.5])
    with pytest.raises(surto.SurtoError, match="size must be given"):
        surto.Likelihood(school(process="stochastic"))
