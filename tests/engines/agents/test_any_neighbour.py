"""The contact rule "any-neighbour", against closed forms, a plain NumPy simulation and SciPy.

Each statistical check has the false-alarm rate ALARM.
"""

import math

import numpy as np
import pytest
from scipy import stats
from scipy.integrate import solve_ivp

import surto

from distributions import ALARM, alike, fit, has_mean
from scenarios import acting, builtin, own

pytestmark = pytest.mark.filterwarnings("ignore:the equations mix everybody evenly")

EVERYBODY = 1
"""A radius within which all the people of the periodic unit square lie."""


def in_space(scenario, radius, **space):
    return scenario.replace({"space": {"radius": radius, "step": 0.05, "contact": "any-neighbour"} | space})


def at_end(scenario, runs=40_000):
    return surto.simulate(scenario, runs=runs, seed=1).data.isel(time=-1)


def plain_sir(runs, days, beta, gamma, radius, has_walls, people=40, infected=8):
    """Return the counts [compartment, run] at the end and the peaks, by measuring every distance."""
    rng = np.random.default_rng(2)
    places, states = rng.random((2, runs, people)), np.zeros((runs, people), int)
    states[:, :infected], peaks = 1, np.full(runs, infected)
    for _ in range(days):
        gaps = np.abs(places[..., None] - places[..., None, :])
        gaps = gaps if has_walls else np.minimum(gaps, 1 - gaps)
        is_exposed = (((gaps**2).sum(axis=0) < radius**2) & (states == 1)[:, None]).any(axis=2)
        hazards = np.select([(states == 0) & is_exposed, states == 1], [beta, gamma])
        states += rng.random(states.shape) < -np.expm1(-hazards)
        places += 0.05 * rng.standard_normal(places.shape)
        places = 1 - np.abs(places % 2 - 1) if has_walls else places % 1
        peaks = np.maximum(peaks, (states == 1).sum(axis=1))
    return [(states == k).sum(axis=1) for k in range(3)], peaks


@pytest.mark.parametrize("boundary", ["periodic", "walls"])
def test_runs_have_the_distribution_of_a_plain_simulation_and_per_pair_runs_do_not(boundary):
    counts, peaks = plain_sir(3000, 10, 0.25, 0.1, 0.17, boundary == "walls")
    scenario = in_space(builtin("sir", {"S": 32, "I": 8}, 10, beta=0.25, gamma=0.1), 0.17, boundary=boundary)
    data = at_end(scenario, 20_000)
    for name, expected in zip(("S", "I", "R", "peak"), (*counts, peaks), strict=True):
        assert alike(data[name].values, expected) > ALARM, name
        assert has_mean(data[name].values, expected.mean(), stats.sem(expected)), name
    assert alike(at_end(scenario.replace({"space.contact": "per-pair"}), 2000).S.values, counts[0]) < ALARM


@pytest.mark.parametrize("radius", [0.03, 0.4])
def test_certain_infection_takes_just_those_with_an_infectious_neighbour(radius):
    scenario = builtin("si", {"S": 900, "I": 100 if radius < 0.1 else 1}, 1, beta=1e9)
    data = surto.simulate(in_space(scenario, radius, snapshots=[0, 1]), runs=1, seed=1).data
    places, (before, after) = data.position.values[0], data.state.values
    gaps = np.abs(places[:, None] - places[before == 1])
    assert (after == (np.linalg.norm(np.minimum(gaps, 1 - gaps), axis=2).min(axis=1) < radius)).all()


@pytest.mark.parametrize("infected", [1, 30])
def test_many_neighbours_give_one_trial_and_a_rate_2_percent_off_is_noticed(infected):
    scenario = in_space(builtin("si", {"S": 50, "I": infected}, 2, 2, beta=0.2), EVERYBODY, dt=2)
    expected = stats.binom.pmf(range(51), 50, math.exp(-0.4))
    assert fit(at_end(scenario).S.values, expected) > ALARM
    assert fit(at_end(scenario.replace({"beta": 0.204})).S.values, expected) < ALARM


def two_sources(kappa, end=1):
    initial = {"S": 20, "E": 0, "I": 3, "A": 6}
    return own(
        ["S -> E: beta * S * (I + kappa * A) / N"], initial, end, infected="EIA", beta=0.6, kappa=kappa
    )


@pytest.mark.parametrize("kappa", [0, 0.4, 1, 2.5])
def test_the_most_infectious_neighbour_sets_the_hazard(kappa):
    scenario = in_space(two_sources(kappa), 0.2)
    no_i, no_a = (1 - math.pi * 0.2**2) ** np.array([3, 6])
    probabilities = np.outer([no_i, 1 - no_i], [no_a, 1 - no_a])
    hazards = 0.6 * np.maximum.outer([0, 1], [0, kappa])
    assert has_mean(at_end(scenario).E.values, 20 * np.sum(probabilities * -np.expm1(-hazards)))
    left = surto.solve(scenario).data.S.values[-1]
    assert left == pytest.approx(20 * math.exp(-np.sum(probabilities * hazards)))


def test_transitions_compete_and_imported_infections_add_to_the_hazard():
    strains = ["S -> X: 0.3 * S * I + 0.1 * S", "S -> Y: 0.6 * S * A"]
    scenario = in_space(own(strains, {"S": 20, "X": 0, "Y": 0, "I": 3, "A": 6}, 1), EVERYBODY)
    data, solution = at_end(scenario), surto.solve(scenario).data
    for name, share in (("X", 0.4), ("Y", 0.6)):
        probability = -math.expm1(-1) * share
        assert fit(data[name].values, stats.binom.pmf(range(21), 20, probability)) > ALARM
        assert solution[name].values[-1] == pytest.approx(20 * probability)


@pytest.mark.parametrize("exposure", [0, 0.5, 2])
def test_distancing_scales_each_pair_before_the_highest_hazard_is_taken(exposure):
    distancing = {"share": 0.6, "exposure": exposure}
    scenario = in_space(builtin("si", {"S": 1, "I": 2}, 1, beta=1), EVERYBODY, distancing=distancing)
    factors, probabilities = np.array([1, exposure]), np.array([0.4, 0.6])
    hazards = np.multiply.outer(factors, np.maximum.outer(factors, factors))
    expected = np.einsum("a,b,c,abc", probabilities, probabilities, probabilities, np.exp(-hazards))
    assert has_mean(at_end(scenario, 100_000).S.values, expected)


def test_an_intervention_within_a_step_scales_the_hazard_for_its_duration():
    scenario = in_space(two_sources(0.5), EVERYBODY)
    scenario = acting(scenario, {"start": 0.25, "end": 0.75, "set": {"kappa": 2}})
    probability = math.exp(-0.5 * 0.6 - 0.5 * 1.2)
    assert fit(at_end(scenario).S.values, stats.binom.pmf(range(21), 20, probability)) > ALARM
    assert surto.solve(scenario).data.S.values[-1] == pytest.approx(20 * probability)


def test_groups_meet_the_neighbours_of_all_groups_and_fewer_contacts_scale_the_hazard():
    scenario = surto.Scenario(
        model="si",
        parameters={"beta": [0.8, 0.2]},
        initial={"I": [2, 5]},
        time={"end": 1},
        groups={"populations": {"young": 30, "old": 10}},
        interventions=[{"scale": {"contacts": 0.5}, "groups": ["young"]}],
    )
    scenario, hazards, start = in_space(scenario, 0.2), np.array([0.4, 0.2]), np.array([28, 5])
    apart = 1 - math.pi * 0.2**2
    for left, hazard, people in zip(at_end(scenario).S.values.T, hazards, start, strict=True):
        assert has_mean(left, people * (1 + (1 - apart**7) * math.expm1(-hazard)))
    expected = solve_ivp(lambda t, s: -hazards * s * (1 - apart ** (40 - s.sum())), (0, 1), start, rtol=1e-10)
    assert surto.solve(scenario).data.S.values[-1] == pytest.approx(expected.y[:, -1])


def saturating_sir(t, x, stages):
    """S, and then the stages of I, with beta = 0.5, gamma = 0.2 and a radius of 0.1."""
    infected, near = x[1:].sum(), math.pi * 0.1**2
    infections = 0.5 * x[0] * (1 - (1 - near) ** infected if infected > 1 else near * infected)
    return -np.diff([0, infections, *(0.2 * stages * x[1:])])


@pytest.mark.parametrize("groups", [False, True])
@pytest.mark.parametrize("stages", [1, 3])
def test_the_well_mixed_solution_saturates_and_r0_is_that_of_a_lone_case(stages, groups):
    transitions = {"infection": "S + I -> 2 I: 0.5 * S * I / N", "recovery": "I -> R: 0.2 * I"}
    model = {"compartments": ["S", "I", "R"], "infected": ["I"], "transitions": transitions}
    initial = {"S": [147, 48], "I": [3, 2]} if groups else {"S": 195, "I": 5}
    tables = {"groups": {"labels": ["a", "b"]}} if groups else {}
    tables |= {"stays": {"recovery": {"shape": stages}}} if stages > 1 else {}
    result = surto.solve(
        in_space(surto.Scenario(model=model, initial=initial, time={"end": 40}, **tables), 0.1)
    )
    start, days = [195, 5] + [0] * (stages - 1), result.data.time.values
    expected = solve_ivp(
        saturating_sir, (0, 40), start, t_eval=days, args=(stages,), rtol=1e-11, atol=1e-12
    ).y
    infected = result.data.I.values.reshape(len(days), -1).sum(axis=1)
    assert infected == pytest.approx(expected[1:].sum(axis=0), rel=1e-6)
    assert result.summary()["R0"] == pytest.approx(0.5 / 0.2 * 200 * math.pi * 0.1**2)


def test_people_in_a_dwell_time_are_at_risk_throughout_it():
    transitions = {"infection": "V -> E: 0.3 * V * I", "waning": "V -> S: 0.5 * V"}
    scenario = own(transitions, {"V": 20, "S": 0, "E": 0, "I": 4}, 2).replace({"stays.waning.shape": 3})
    scenario = in_space(scenario, EVERYBODY, dt=0.002)
    probability = math.exp(-0.6) * stats.gamma.sf(2, 3, scale=2 / 3)
    assert has_mean(at_end(scenario, 3000).V.values, 20 * probability)
    assert surto.solve(scenario).data.V.values[-1] == pytest.approx(20 * probability)


def test_r0_adds_up_over_infectious_compartments_as_under_per_pair():
    scenario = in_space(builtin("sair", {"S": 95, "I": 5}, 5, beta=0.5, gamma=0.2, kappa=0.4, p=0.3), 0.1)
    found, pairwise = (
        surto.solve(x).summary() for x in (scenario, scenario.replace({"space.contact": "per-pair"}))
    )
    assert found["R0"] == pytest.approx(pairwise["R0"]) and found["Re"] < pairwise["Re"]


def test_with_long_steps_and_a_small_dt_the_runs_approach_the_well_mixed_solution():
    scenario = in_space(
        builtin("sir", {"S": 4500, "I": 500}, 15, beta=0.5, gamma=0.2), 0.02, step=10, dt=0.02
    )
    runs = surto.simulate(scenario, runs=20, seed=1).data.isel(time=[5, 15])
    solution = surto.solve(scenario).data.isel(time=[5, 15])
    assert all(has_mean(runs.I.values[:, k], solution.I.values[k]) for k in (0, 1))


def test_a_network_refuses_the_rule_by_name():
    with pytest.raises(surto.SurtoError, match=r'\[network\] cannot have contact = "any-neighbour"'):
        surto.load("small-world").replace({"network.contact": "any-neighbour"})


def test_immunity_protects_those_who_are_not_immune():
    protected = surto.load("moving-agents-immune")
    unprotected = protected.replace({"initial.S": 900, "initial.R": 0})
    with_immune, without = (surto.simulate(x, runs=100, seed=1) for x in (protected, unprotected))
    assert with_immune.summary()["Re"] < 1 < without.summary()["Re"]
    assert with_immune.data.S[:, -1].mean() / 100 > 0.35 and without.data.S[:, -1].mean() / 900 < 0.01
    assert with_immune.data.peak.mean() < 110 and without.data.peak.mean() > 450


def test_among_ten_people_the_infection_hardly_spreads():
    result = surto.simulate("moving-agents-ten", runs=4000, seed=1)
    people, implied = (
        result.summary()["individuals"],
        math.log(0.95) / math.log(0.99) * 10 * math.pi * 0.02**2,
    )
    assert people["contact"] == "any-neighbour" and people["implied_R0"] == pytest.approx(implied)
    assert "Contact is any-neighbour" in repr(result)
    assert (result.data.final_size == 1).mean() > 0.93 and not result.data.major.any()
