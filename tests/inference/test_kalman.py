"""Fits with drift: the Kalman filter and smoother, against particle filters and against quadrature."""

import numpy as np
import pytest
from scipy import integrate, special, stats

import surto
from surto.errors import SurtoWarning
from surto.inference.setup import set_up

PEOPLE, SIZE, WEEKS = 2_000_000, 30, 20
CITY = surto.Scenario(
    model="sir",
    parameters={"beta": 0.3, "gamma": 0.2},
    initial={"S": PEOPLE - 2000, "I": 2000},
    time={"end": 7 * (WEEKS + 3), "step": 7},
    drift={"beta": {"sd": 0.12, "every": 7, "persistence": 0.8}},
)


def week(s, i, x):
    """Take the city through a week by the classical Runge-Kutta method."""

    def slopes(y):
        infections = 0.3 * np.exp(x) * y[0] * y[1] / PEOPLE
        return np.array([-infections, infections - 0.2 * y[1]])

    y = np.array([s, i])
    for _ in range(7):
        a = slopes(y)
        b = slopes(y + a / 2)
        c = slopes(y + b / 2)
        y = y + (a + 2 * b + 2 * c + slopes(y + c)) / 6
    return y


def simulated(seed, reporting):
    """Return reported weekly cases, and the true Rt at the start of each week."""
    rng, s, i, x, counts, rt = np.random.default_rng(seed), PEOPLE - 2000.0, 2000.0, 0.0, [], []
    for _ in range(WEEKS):
        rt.append(1.5 * np.exp(x) * s / PEOPLE)
        before, (s, i), x = s, week(s, i, x), 0.8 * x + 0.12 * rng.normal()
        counts.append(int(rng.negative_binomial(SIZE, SIZE / (SIZE + reporting * (before - s)))))
    return counts, np.array(rt)


def particle_smoother(counts, reporting, particles=60_000):
    """Return the log-likelihood, and draws of Rt [week, particle] and of the next week's cases."""
    rng, log_likelihood = np.random.default_rng(0), 0.0
    s, i, x = np.outer([PEOPLE - 2000.0, 2000, 0], np.ones(particles))
    rt = np.empty((0, particles))
    for count in counts:
        rt = np.vstack([rt, 1.5 * np.exp(x) * s / PEOPLE])
        before, (s, i) = s, week(s, i, x)
        weights = stats.nbinom.pmf(count, SIZE, SIZE / (SIZE + reporting * (before - s)))
        log_likelihood += np.log(weights.mean())
        kept = np.searchsorted(np.cumsum(weights) / weights.sum(), (np.arange(particles) + 0.5) / particles)
        s, i, rt, x = s[kept], i[kept], rt[:, kept], 0.8 * x[kept] + 0.12 * rng.normal(size=particles)
    return log_likelihood, rt, s - week(s, i, x)[0]


def with_fit(scenario, counts, **table):
    data = {"time": list(range(7, 7 * len(counts) + 1, 7)), "cases": counts}
    table = {
        "data": data,
        "observes": {"infection": "cases"},
        "size": SIZE,
        "cumulative": False,
        "estimate": {},
    } | table
    return scenario.replace({"fit": table})


@pytest.mark.parametrize(("seed", "reporting"), [(1, 0.3), (2, 0.01), (3, 0.0002)])
def test_the_filter_and_the_smoother_agree_with_an_independent_particle_filter(seed, reporting):
    """The last case has counts from 0 to 88. The tolerances are the accuracy that the manual gives."""
    counts, _ = simulated(seed, reporting)
    expected, rt, next_cases = particle_smoother(counts, reporting)
    data = surto.fit(with_fit(CITY, counts, reporting=reporting), seed=1).data
    assert data.attrs["log_likelihood"] == pytest.approx(expected, abs=0.4)
    mean, sd = data["Rt"].values[:2, 1:WEEKS]
    assert np.abs((mean - rt.mean(axis=1)[1:]) / sd).max() < 0.5
    np.testing.assert_allclose(sd, rt.std(axis=1)[1:], rtol=0.2)
    ahead = data["true"].sel(statistic=["25%", "50%", "75%"], time=7 * (WEEKS + 1)).values.ravel()
    errors = np.log(ahead / np.quantile(next_cases, [0.25, 0.5, 0.75]))
    assert np.abs(errors).max() < 0.25 * np.log(next_cases).std()


def test_the_filter_agrees_with_the_particle_filter_of_the_stochastic_model():
    scenario = with_fit(CITY, simulated(4, 0.1)[0], reporting=0.1)
    particles = surto.Likelihood(
        scenario.replace({"fit.process": "stochastic", "fit.particles": 2000}), seed=1
    )
    logs = particles(np.empty((6, 0)))
    error = 4 * logs.std(ddof=1) / np.sqrt(6)
    assert surto.Likelihood(scenario)([]) == pytest.approx(special.logsumexp(logs, b=1 / 6), abs=0.4 + error)


@pytest.mark.parametrize(("count", "size"), [(0, 5), (3, 5), (40, 2), (400, 1e14), (9, 1e14)])
def test_one_count_has_the_likelihood_that_quadrature_gives(count, size):
    """Arrivals are linear in their rate, so the filter has no linearisation error."""
    arrivals = surto.Scenario(
        model={"compartments": ["A"], "transitions": {"arrival": "-> A: k"}},
        parameters={"k": 20},
        initial={"A": 1},
        time={"end": 2},
        drift={"k": {"sd": 0.8}},
        fit={"data": {"time": [1, 2], "n": [20, count]}, "observes": {"arrival": "n"}, "estimate": {}}
        | ({"size": size} if size < 1e9 else {"likelihood": "poisson"}),
    )

    def pmf(n, mean):
        return stats.nbinom.pmf(n, size, size / (size + mean)) if size < 1e9 else stats.poisson.pmf(n, mean)

    x = np.linspace(-7, 7, 40_001)
    expected = pmf(20, 20) * integrate.trapezoid(pmf(count, 20 * np.exp(x)) * stats.norm.pdf(x, 0, 0.8), x)
    assert surto.Likelihood(arrivals)([]) == pytest.approx(np.log(expected), abs=2e-3)


STRUCTURES = {
    "a rate that jumps": {"gamma": "where(t < 31.5, 0.2, 0.25)"},
    "interventions": {
        "interventions": [
            {"start": 17, "end": 60, "scale": {"beta": 0.8}},
            {"at": [0, 21, 40], "move": {"from": "S", "to": "R", "fraction": 0.05}},
            {"name": "imports", "every": 10, "move": {"to": "I", "count": 500}},
        ],
        "fit.observes": {"infection + imports": "cases"},
    },
    "stages": {"stays": {"recovery": {"shape": 3}}},
    "groups": {
        "groups": {"count": 2, "contacts": [[1, 0.2], [0.2, 0.6]]},
        "stays": {"recovery": {"shape": 2}},
        "interventions": [{"at": 30, "move": {"from": "I", "to": "R", "fraction": 0.3}}],
    },
    "patches": {
        "patches": {"count": 2, "layout": "line", "migration": {"rate": 0.05}},
        "initial.I": [2000, 0],
    },
    "a level too": {"fit.observes": {"infection": "cases", "I": "cases"}},
}


@pytest.mark.parametrize("kind", STRUCTURES)
def test_with_no_drift_it_is_the_likelihood_of_the_ode_solution(kind):
    scenario = with_fit(CITY, simulated(1, 0.3)[0][:10], reporting=0.3).replace(STRUCTURES[kind])
    still, plain = scenario.replace({"drift.beta.sd": 0}), scenario.replace({"drift": {}})
    assert surto.Likelihood(still)([]) == pytest.approx(surto.Likelihood(plain)([]), rel=1e-5)


@pytest.mark.parametrize("kind", STRUCTURES)
def test_with_no_counts_its_variance_is_that_of_the_runs(kind):
    """A drift this small acts linearly, so the filter is exact. The tolerance is 4 standard errors."""
    scenario = with_fit(CITY, [1000], reporting=0.3).replace(STRUCTURES[kind])
    scenario = scenario.replace({"drift.beta.sd": 0.01, "time.end": 70})
    likelihood = set_up(scenario._resolved, None, 1, 1, lambda: None).likelihood
    runs = likelihood.simulate_true(np.empty(0), 4000, 1, lambda done: None)
    done = likelihood._run(np.empty(0), likelihood.rows, lambda done: None)
    knots = range(done.present + 1, len(done.filter.knots.times))
    done.filter.advance(done.belief, knots, likelihood._counts(np.empty(0), likelihood.rows), done.out)
    np.testing.assert_allclose(np.log(runs).var(axis=0), done.out.variance[0], 4 * np.sqrt(2 / 4000), 1e-12)


@pytest.mark.filterwarnings("ignore::surto.errors.SurtoWarning")
def test_the_band_of_rt_covers_the_truth():
    """Over 30 outbreaks, with the sd estimated. Their scatter gives the standard error."""
    covered = []
    for seed in range(30):
        counts, rt = simulated(100 + seed, 0.1)
        scenario = with_fit(CITY, counts, reporting=0.1, estimate={"drift.beta.sd": [0.01, 1]})
        low, high = surto.fit(scenario, seed=1, starts=1, draws=20).data["Rt"].values[[2, -1], 1:WEEKS]
        covered.append(((low <= rt[1:]) & (rt[1:] <= high)).mean())
    assert abs(np.mean(covered) - 0.95) < 3.5 * np.std(covered, ddof=1) / np.sqrt(30)


def test_a_fit_finds_the_drift_and_reports_it_the_same_way_everywhere():
    estimate = {"beta": [0.1, 1], "drift.beta.sd": [0.01, 1]}
    fit = surto.fit(with_fit(CITY, simulated(1, 0.3)[0], reporting=0.3, estimate=estimate), seed=1)
    summary, table = fit.summary(), fit.to_pandas("Rt")
    for key, truth in (("beta", 0.3), ("drift.beta.sd", 0.12)):
        assert summary["estimates"][key]["low"] < truth < summary["estimates"][key]["high"]
    assert fit.scenario._resolved.system.drift[0].sd == summary["estimates"]["drift.beta.sd"]["value"]
    last = table[~table["ahead"]].iloc[-1]
    assert summary["Rt"] == {"time": 140, "value": last["50%"], "low": last["2.5%"], "high": last["97.5%"]}
    assert "Kalman filter" in repr(fit) and f"{last['50%']:.4g}" in repr(fit)
    assert fit.plot("Rt").axes[0].lines[0].get_ydata()[-1] == last["50%"]


def test_a_fit_with_no_drift_has_the_rt_of_its_ode_solution():
    fit = surto.fit("boarding-school", seed=1)
    solved = surto.solve(fit.scenario).data["Rt"].interp(time=fit.data["Rt_time"].values)
    low, middle, high = fit.data["Rt"].sel(statistic=["25%", "50%", "75%"]).values
    assert ((low < solved) & (solved < high)).all() and middle[0] > 3 > 1 > middle[-1]


@pytest.mark.parametrize("changes", [{}, STRUCTURES["groups"]])
def test_the_particle_filter_has_the_kalman_filters_rt_at_the_last_count(changes):
    scenario = with_fit(CITY, simulated(1, 0.3)[0][:6], reporting=0.3).replace(changes | {"time.end": 49})
    kalman = surto.fit(scenario, seed=1, draws=10).data["Rt"].values[:2, -2:]
    particles = scenario.replace({"fit.process": "stochastic", "fit.particles": 300})
    mean, sd = surto.fit(particles, seed=1, draws=10).data["Rt"].values[:2, -2:]
    assert (abs(mean - kalman[0]) < 0.25 * sd).all() and np.allclose(sd, kalman[1], rtol=0.2)


def test_a_fit_with_groups_and_stages_and_no_drift_has_bands():
    scenario = with_fit(CITY, [900, 1500], reporting=0.3).replace(STRUCTURES["groups"] | {"drift": {}})
    data = surto.fit(scenario.replace({"time.end": 28}), seed=1, draws=4).data
    np.testing.assert_allclose(data["true"].sel(statistic="mean"), data["expected"] / 0.3, rtol=0.05)


def test_the_public_likelihood_has_the_gradient_of_its_own_values():
    estimate = {"beta": [0.1, 1], "drift.beta.sd": [0.01, 1]}
    likelihood = surto.Likelihood(with_fit(CITY, simulated(1, 0.3)[0], reporting=0.3, estimate=estimate))
    steps = 1e-3 * np.eye(2)
    expected = (likelihood(np.add([0.3, 0.1], steps)) - likelihood([0.3, 0.1] - steps)) / 2e-3
    np.testing.assert_allclose(likelihood.gradient([0.3, 0.1]), expected, rtol=0.01)


def test_what_the_filter_cannot_follow_is_refused():
    scenario = with_fit(CITY, [900, 1500, 2000])
    trigger = {"name": "cull", "when": "I > 9000", "move": {"from": "S", "to": "R", "fraction": 0.5}}
    with pytest.raises(surto.SurtoError, match=r"(?s)cannot follow 'cull'.*particle filter"):
        surto.fit(scenario.replace({"interventions": [trigger]}))
    with pytest.raises(surto.SurtoError, match=r"cannot follow a \[drift\]"):
        surto.fit(scenario.replace({"fit.likelihood": "least-squares"}))
    with pytest.raises(surto.SurtoError, match="its bounds must lie from 0 to 1"):
        surto.fit(scenario.replace({"fit.estimate": {"drift.beta.persistence": [0, 2]}}))
    with pytest.raises(surto.SurtoError, match="Give the parameter a"):
        surto.fit(scenario.replace({"fit.estimate": {"drift.gamma.sd": [0, 2]}}))
    with pytest.warns(SurtoWarning, match="no bands: the ODEs with drift cannot be solved"):
        surto.fit(scenario.replace({"gamma": "0.31 - beta", "fit.data.cases": [9000] * 3}), seed=1)
