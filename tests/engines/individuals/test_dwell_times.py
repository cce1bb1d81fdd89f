"""Gamma-distributed dwell times, in every engine."""

import math
from fractions import Fraction

import numpy as np
import pytest
from scipy import stats
from scipy.integrate import solve_ivp

import surto

from distributions import ALARM, alike, fit, has_mean
from scenarios import acting, builtin, move


def staged(initial, end=60, step=1, **rates):
    plain = builtin("sir", initial, end, step, **{"beta": 2, "gamma": 1} | rates)
    return plain.replace({"stays.recovery.shape": 3})


def ball(susceptible, pair_rate, shape):
    """Return the final size's distribution, for one case and a mean dwell time of 1 (Ball's equations)."""
    distribution = []
    for top in range(susceptible + 1):
        escape = (1 + pair_rate * (susceptible - top) / shape) ** -shape
        earlier = sum(
            math.comb(susceptible - k, top - k) * p / escape ** (k + 1) for k, p in enumerate(distribution)
        )
        distribution.append((math.comb(susceptible, top) - earlier) * escape ** (top + 1))
    return np.array([0, *map(float, distribution)])


def test_the_final_size_has_balls_distribution_by_exact_by_runs_and_on_a_complete_graph():
    scenario, distribution = staged({"S": 14, "I": 1}, step=60), ball(14, Fraction(2, 15), 3)
    exact = surto.exact(scenario, parts=["final_size", "compartments"], until="I >= 2")
    assert exact.data.final_size_law.values == pytest.approx(distribution[1:], abs=1e-12)
    assert exact.summary()["final_state"]["R"]["mean"] == pytest.approx(distribution @ np.arange(16))
    assert exact.summary()["first_passage"]["probability"] == pytest.approx(1 - distribution[1])
    for each, method in ((scenario, "direct"), (scenario.replace({"network.graph": "complete"}), "ssa")):
        data = surto.simulate(each, runs=100_000, seed=1, method=method).data
        assert (
            fit(data.final_size.values, distribution)
            > ALARM
            > fit(data.final_size.values, ball(14, Fraction(2, 15), 4))
        )
        assert (data.R[:, -1] == data.events.sel(transition="recovery").sum("time")).all()


def test_the_ode_solution_is_that_of_the_stages_summed_with_a_move_from_each():
    def slopes(t, y):
        flows = np.array([2 * y[0] * y[1:4].sum() / 1000, *(3 * y[1:4])])
        return np.append(0, flows) - np.append(flows, 0)

    first = solve_ivp(slopes, (0, 3), [990, 10, 0, 0, 0], rtol=1e-11, atol=1e-11).y[:, -1]
    first = first * [1, 0.5, 0.5, 0.5, 1] + [0, 0, 0, 0, first[1:4].sum() / 2]
    last = solve_ivp(slopes, (3, 6), first, rtol=1e-11, atol=1e-11).y[:, -1]
    scenario = acting(staged({"S": 990, "I": 10}, 6), move("I", "R", fraction=0.5, at=3, name="cure"))
    data = surto.solve(scenario).data
    assert [data[name].values[-1] for name in "SIR"] == pytest.approx([last[0], last[1:4].sum(), last[4]])
    assert data.transition.values.tolist() == ["infection", "recovery", "cure"]
    assert data.events.sum("time").values[1:].sum() == pytest.approx(last[4])
    assert data.Rt.values == pytest.approx(data.S.values / 500)
    assert surto.sweep(scenario, {"beta": [2]}).data.I.values[0] == pytest.approx(data.I.values)
    split = scenario.replace({"initial": {"I": 5}, "groups": {"populations": [300, 700]}})
    assert surto.solve(split).data.I.sum("group").values == pytest.approx(data.I.values)


def test_r0_and_the_probability_of_taking_off_allow_for_the_shape():
    probability = 1 - surto.solve(staged({"S": 1e9, "I": 1}, 1)).summary()["branching_outbreak_probability"]
    assert probability == pytest.approx((1 + 2 * (1 - probability) / 3) ** -3) and probability < 0.9
    isolating = builtin("siqr", {"S": 99, "I": 1}, 9, beta=2, alpha=1, eta=0.5, gamma=1)
    assert isolating.replace({"stays.recovery.shape": 3})._resolved.thresholds["R0"] == pytest.approx(
        4 * (1 - (6 / 7) ** 3)
    )
    both = isolating.replace({"stays": {"recovery": {"shape": 3}, "isolation": {"shape": 3}}})
    assert both._resolved.thresholds["R0"] == pytest.approx(2 / 1.5)


@pytest.mark.parametrize("shared", [False, True])
@pytest.mark.slow
def test_stages_and_individuals_agree_where_exits_compete(shared):
    stays = {"recovery": {"shape": 3}} | ({"death": {"shape": 3}} if shared else {})
    plain = builtin("sird", {"S": 27, "I": 3}, 3, 3, beta=3, gamma=1, delta=0.5).replace({"stays": stays})
    plain = acting(
        plain, {"start": 1, "scale": {"gamma": 0.5}}, move("I", "R", fraction=0.5, when="I > 9", once=True)
    )
    plain = plain.replace({"interventions.ward": move("I", "R", count=2, every=0.7)})
    expected = surto.simulate(plain, runs=20_000, seed=2, method="direct").data.isel(time=-1)
    space = {"radius": 1, "step": 0, "dt": 0.002}
    for table, runs in (({"network.graph": "complete"}, 20_000), ({"space": space}, 3000)):
        data = surto.simulate(plain.replace(table), runs=runs, seed=1).data.isel(time=-1)
        for name in (*"SIRD", "final_size"):
            assert alike(data[name].values, expected[name].values) > ALARM, name


def test_a_dwell_time_in_a_space_ends_with_the_step_in_which_it_is_over():
    scenario = staged({"I": 1}, beta=0, gamma=0.2).replace(
        {"space": {"radius": 1, "step": 0}, "stays.recovery.shape": 2.5}
    )
    days = surto.simulate(scenario, runs=100_000, seed=1, keep="outcomes").data.duration.values
    assert fit(days, np.diff(stats.gamma(2.5, scale=2).cdf(np.arange(61)), prepend=0)) > ALARM
    assert has_mean(days, 5.5)


def test_a_fit_finds_the_values_behind_a_staged_solution_and_forecasts():
    scenario = staged({"S": 9990, "I": 10}, 12)
    counts = surto.solve(scenario).data.I.values.round()
    table = {"observes": {"I": "ill"}, "likelihood": "poisson", "estimate": {"beta": [1, 4]}}
    result = surto.fit(
        scenario.replace({"fit": table, "beta": 3}),
        {"day": range(1, 7), "ill": counts[1:7]},
        starts=1,
        draws=20,
        seed=1,
    )
    assert result.summary()["estimates"]["beta"]["value"] == pytest.approx(2, rel=1e-3)
    low, high = result.data["true"].sel(statistic=["2.5%", "97.5%"], time=8).values.ravel()
    assert low < counts[8] < high


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"stays.recovery.shape": 2.5}, "counts its stages, 1 to 50, and cannot be 2.5"),
        ({"stays.recovery.shape": 0}, "from 0.01"),
        ({"stays.infection.shape": 2}, "'infection' is by contact"),
        ({"stays.recover.shape": 2}, "(?s)unknown transition 'recover'.*recovery"),
        ({"stays.recovery": 2}, "such as { shape = 3 }"),
    ],
)
def test_a_bad_dwell_time_is_refused(changes, message):
    with pytest.raises(surto.SurtoError, match=message):
        staged({"S": 9, "I": 1}).replace(changes)
