"""Fits of the ODE solution: estimates, intervals and warnings."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from scipy.integrate import solve_ivp
from scipy.optimize import minimize

import surto
from surto.compiler import jit

from distributions import ALARM
from fits import IN_BED, new_cases, school, school_log_likelihood, sir, town, values

DAYS = np.arange(61)


@pytest.mark.parametrize(
    ("kind", "expected", "key", "figure"),
    [
        ("least-squares", [1.669226, 0.443450], "sum_of_squares", 4121.941),
        ("poisson", [1.689435, 0.476116], "log_likelihood", -76.28908),
        ("negative-binomial", [1.726641, 0.541046, 11.974], "log_likelihood", -60.83501),
    ],
)
def test_the_school_has_its_reference_fits(kind, expected, key, figure):
    result = surto.fit(school(likelihood=kind), intervals=False)
    found, summary = list(values(result).values()), result.summary()
    assert found[:2] == pytest.approx(expected[:2], abs=1e-6)
    assert found[2:] == pytest.approx(expected[2:], abs=1e-3)
    assert summary[key] == pytest.approx(figure, rel=2e-7)
    assert summary["log_likelihood"] == pytest.approx(school_log_likelihood(kind, *found), abs=1e-5)
    assert summary["aic"] == pytest.approx(2 * (2 + (kind != "poisson")) - 2 * summary["log_likelihood"])


@pytest.mark.parametrize("kind", ["least-squares", "poisson", "negative-binomial"])
def test_an_interval_ends_where_an_independent_profile_has_fallen_far_enough(kind):
    summary = surto.fit(school(likelihood=kind), draws=0).summary()
    drop = stats.chi2.ppf(0.95, 1) / 2 if kind == "poisson" else 7 * np.log1p(stats.f.ppf(0.95, 1, 12) / 12)
    start = np.log([0.5, 10])[: 1 + (kind == "negative-binomial")]
    for side in ("low", "high"):
        beta, r0 = summary["estimates"]["beta"][side], summary["R0_interval"][side]
        for held in (lambda gamma, beta=beta: beta, lambda gamma, r0=r0: r0 * gamma):
            found = minimize(
                lambda x, held=held: -school_log_likelihood(kind, held(np.exp(x[0])), *np.exp(x)),
                start,
                method="Nelder-Mead",
            )
            assert summary["log_likelihood"] + found.fun == pytest.approx(drop, abs=0.01)


@pytest.mark.slow
def test_intervals_cover_the_truth_in_95_of_100_outbreaks():
    random, mean = np.random.default_rng(7), sir(1.7, 0.5, np.arange(15))[1, 1:]
    scenario, hits = school(likelihood="poisson"), np.zeros(3, int)
    for _ in range(200):
        summary = surto.fit(
            scenario, {"day": range(1, 15), "in_bed": random.poisson(mean)}, draws=0
        ).summary()
        found = [*summary["estimates"].values(), summary["R0_interval"]]
        hits += [
            each["low"] <= true <= each["high"] for each, true in zip(found, (1.7, 0.5, 3.4), strict=True)
        ]
    assert all(stats.binomtest(each, 200, 0.95).pvalue > ALARM for each in hits)


@settings(max_examples=25)
@given(beta=st.floats(0.3, 1.2), infected=st.floats(2, 300), share=st.floats(0.02, 0.9))
def test_counts_with_no_noise_give_back_their_values(beta, infected, share):
    estimate = {"beta": [0.05, 3], "initial.I": [1, 1000], "fit.reporting": [0.01, 1]}
    data = {"day": DAYS[1:], "cases": share * new_cases(DAYS, beta, infected=infected)}
    found = values(surto.fit(town(estimate=estimate, cumulative=False), data, intervals=False))
    assert list(found.values()) == pytest.approx([beta, infected, share], rel=1e-4)


def test_the_time_and_the_strength_of_an_intervention_are_found():
    def rhs(t, x, beta):
        infections = beta * x[0] * x[1] / 100_020
        return -infections, infections - 0.2 * x[1]

    options = {"rtol": 1e-11, "atol": 1e-9, "dense_output": True, "method": "DOP853"}
    before = solve_ivp(rhs, (0, 24.3), [100_000, 20], args=(0.45,), **options)
    after = solve_ivp(rhs, (24.3, 60), before.y[:, -1], args=(0.45 * 0.35,), **options)
    cases = -np.diff(np.append(before.sol(DAYS[:25])[0], after.sol(DAYS[25:])[0]))
    estimate = {
        "beta": [0.1, 2],
        "interventions.shut.start": [5, 50],
        "interventions.shut.scale.beta": [0, 1],
    }
    scenario = town(interventions=[{"name": "shut", "start": 15, "scale": {"beta": 0.8}}], estimate=estimate)
    result = surto.fit(scenario, {"day": DAYS[1:], "cases": cases}, intervals=False)
    assert list(values(result).values()) == pytest.approx([0.45, 24.3, 0.35], rel=1e-5)
    assert surto.solve(result.scenario).data.events[1:, 0].values == pytest.approx(cases, rel=1e-4)


def test_the_start_is_found():
    data = {"day": DAYS[1:], "cases": new_cases(DAYS + 7.5)}
    found = values(surto.fit(town(estimate={"time.start": [-20, -1]}), data, starts=2, intervals=False))
    assert found["time.start"] == pytest.approx(-7.5, abs=1e-5)


def test_two_series_have_each_its_own_reporting():
    data = {
        "day": DAYS[1:],
        "cases": 0.3 * new_cases(DAYS),
        "ill": 0.05 * sir(0.4, 0.2, DAYS, 100_000, 20)[1, 1:],
    }
    estimate = {"gamma": [0.05, 1], "fit.reporting.infection": [0.01, 1], "fit.reporting.I": [0.01, 1]}
    scenario = town(observes={"infection": "cases", "I": "ill"}, estimate=estimate).replace({"gamma": 0.1})
    found = values(surto.fit(scenario, data, intervals=False))
    assert list(found.values()) == pytest.approx([0.2, 0.3, 0.05], rel=1e-5)


def test_a_parameter_that_others_follow_is_fitted_alike_with_and_without_an_idle_intervention():
    changes = {"parameters": {"R0": 2, "gamma": 0.5, "beta": "R0 * gamma"}}
    scenario = school(changes, likelihood="poisson", estimate={"R0": [1, 9], "gamma": [0.1, 2]})
    for each in (scenario, scenario.replace({"interventions": [{"start": 5, "scale": {"beta": 1}}]})):
        found = values(surto.fit(each, intervals=False))
        assert found == pytest.approx({"R0": 1.689435 / 0.476116, "gamma": 0.476116}, rel=3e-6)


def test_with_nothing_to_estimate_the_likelihood_is_worked_out():
    summary = surto.fit(school(estimate={}, size=4), draws=0).summary()
    assert summary["log_likelihood"] == pytest.approx(school_log_likelihood("negative-binomial", 1.5, 0.5, 4))
    assert not summary["estimates"]


def test_no_fit_recompiles():
    surto.fit(school(), intervals=False)
    before = len(jit.linked)
    for kind in ("poisson", "least-squares"):
        data = {"day": range(1, 11), "in_bed": 2 * IN_BED[:10]}
        surto.fit(school({"initial.S": 2000}, likelihood=kind), data, draws=0)
    assert len(jit.linked) == before


def test_an_estimate_on_a_bound_is_warned_of():
    with pytest.warns(UserWarning, match=r"beta sits on its upper bound \(1.2\)"):
        result = surto.fit(school(likelihood="poisson", estimate={"beta": [0.1, 1.2]}), draws=0)
    assert values(result) == values(result, "high") == {"beta": 1.2}


def test_keys_that_act_only_together_are_warned_of_and_r0_keeps_its_interval():
    changes = {"parameters": {"contacts": 10, "risk": 0.1, "gamma": 0.476116, "beta": "contacts * risk"}}
    scenario = school(changes, likelihood="poisson", estimate={"contacts": [1, 50], "risk": [0.01, 1]})
    with pytest.warns(UserWarning) as caught:
        summary = surto.fit(scenario, draws=0).summary()
    assert any("cannot tell contacts and risk apart" in str(each.message) for each in caught)
    alone = surto.fit(school({"gamma": 0.476116}, likelihood="poisson", estimate={"beta": [1, 3]}), draws=0)
    assert summary["R0_interval"] == pytest.approx(alone.summary()["R0_interval"], rel=1e-4)


def test_a_key_that_acts_after_the_data_is_warned_of():
    late = {"interventions": [{"name": "late", "start": 16, "scale": {"beta": 0.5}}]}
    scenario = school(late, estimate={"beta": [1, 3], "interventions.late.scale.beta": [0, 1]})
    with pytest.warns(UserWarning, match="the data say nothing of interventions.late.scale.beta"):
        surto.fit(scenario, draws=0)


def test_counts_that_scatter_more_than_poisson_ones_are_remarked_on():
    assert (
        "times the variance" in surto.fit(school(likelihood="poisson"), intervals=False).summary()["notes"][0]
    )
