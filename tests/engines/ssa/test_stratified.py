"""The lanes and the leaps for groups and patches, against the forward equation and the event loop.

Each comparison has a false-alarm rate of ALARM, 1e-5.
"""

from functools import cache

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import surto
from surto.compiler import jit
from surto.engines.ssa.stratified import engine, leaps

from distributions import ALARM, alike, fit, forward
from scenarios import SEASONAL, move, run_algorithm
from structures import CONTACTS, both, force, sir

ALGORITHMS = ("lanes", "leaps")


@pytest.fixture
def tight_budgets(monkeypatch):
    """Let leaps empty a compartment, and give them budgets that are often passed."""
    monkeypatch.setattr(jit, "linked", {})
    monkeypatch.setattr(leaps, "BUDGET_SDS", -1.0)
    monkeypatch.setattr(leaps, "MAX_CHANGE", 1.0)


@cache
def two_ages_distribution(beta):
    people = np.array([[30, 20]])

    def moves(*infected):
        pressure = force(np.array([infected]), people, CONTACTS, np.eye(1))[0]
        for group, step in enumerate(np.eye(2, dtype=int)):
            yield beta * (people[0, group] - infected[group]) * pressure[group], tuple(infected + step)
            yield infected[group], tuple(infected - step)

    states, probabilities = forward((12, 8), moves, 1.5)
    table = np.zeros(31 * 21)
    table[states @ (21, 1)] = probabilities
    return table


def assert_two_ages_follow_the_forward_equation(algorithm):
    groups = {"populations": [30, 20], "contacts": CONTACTS, "balance": False}
    scenario = sir({"I": [12, 8]}, 1.5, "sis", beta=1.0, gamma=1.0, step=0.75, groups=groups)
    seen = run_algorithm(scenario, algorithm, 30_000, seed=1).paths[1, :, -1] @ (21, 1)
    assert fit(seen, two_ages_distribution(1.0)) > ALARM > fit(seen, two_ages_distribution(1.02))


@pytest.mark.parametrize("algorithm", ALGORITHMS)
def test_two_ages_follow_the_forward_equation_and_a_rate_2_percent_off_does_not(algorithm):
    assert_two_ages_follow_the_forward_equation(algorithm)


def test_leaps_that_are_cut_short_follow_it_too(tight_budgets):
    assert_two_ages_follow_the_forward_equation("leaps")


def outcomes(scenario, algorithm, runs, seed):
    """Return every outcome of the runs, by its name, with a column for each patch or group."""
    found = run_algorithm(scenario, algorithm, runs, seed)
    named = {name: getattr(found, name) for name in ("final_size", "peak", "peak_time", "duration")}
    named |= {name: values for name, (_, values) in found.stratum_outcomes.items()}
    named |= {"paths": np.moveaxis(found.paths[:, :, 2], 1, 0), "events": found.events[:, 2]}
    return {name: np.nan_to_num(values, nan=-1).reshape(runs, -1) for name, values in named.items()}


def least_p_value(ours, theirs):
    """Return the smallest p-value over all the outcomes, with Bonferroni's correction."""
    pairs = [pair for name in ours for pair in zip(ours[name].T, theirs[name].T, strict=True)]
    return min(alike(*pair) for pair in pairs) * len(pairs)


ACTS = [
    {"start": 8, "end": 14, "scale": {"beta": 0.5}, "groups": ["old"]},
    move("S", "R", fraction=0.1, at=5),
    move("S", "R", count=200, when="I > 300", once=True),
    move(None, "I", count=3, at=2),
]
TOWNS = {
    "plain": lambda: both(end=40, step=10, beta=0.5),
    "interventions": lambda: both(end=40, step=10, beta=0.5, interventions=ACTS),
    "seasonal": lambda: both(end=40, step=10, beta=SEASONAL.replace("b *", "0.5 *")),
}


@cache
def by_direct(name):
    return outcomes(TOWNS[name](), "direct", 2000, seed=1)


@pytest.mark.parametrize("algorithm", ALGORITHMS)
@pytest.mark.parametrize("name", TOWNS)
def test_towns_that_commute_and_migrate_agree_with_direct_in_every_outcome(name, algorithm):
    assert least_p_value(outcomes(TOWNS[name](), algorithm, 2000, seed=2), by_direct(name)) > ALARM


def test_leaps_that_are_cut_short_agree_too_and_a_rate_2_percent_off_does_not(tight_budgets):
    scenario = TOWNS["plain"]()
    assert least_p_value(outcomes(scenario, "leaps", 2000, seed=3), by_direct("plain")) > ALARM
    faster = outcomes(scenario.replace({"beta": 0.51}), "leaps", 2000, seed=3)
    assert least_p_value(faster, by_direct("plain")) < ALARM


def test_long_leaps_have_the_distribution_of_the_plain_model_and_a_rate_a_thousandth_off_does_not():
    keys = {"end": 60, "step": 20, "gamma": 0.2}
    plain = run_algorithm(sir({"S": 990_000, "I": 10_000}, beta=0.5, **keys), "leaps", 300, seed=1)
    for beta, agrees in ((0.5, True), (0.501, False)):
        split = sir({"I": [2000, 8000]}, beta=beta, groups={"populations": [200_000, 800_000]}, **keys)
        found = run_algorithm(split, "leaps", 300, seed=2)
        names = ("final_size", "peak", "peak_time")
        assert (min(alike(getattr(found, x), getattr(plain, x)) for x in names) > ALARM) == agrees


def test_the_peaks_within_leaps_are_those_of_an_immigration_and_death_process_taken_event_by_event():
    model = surto.Model(
        compartments=["I"], transitions={"in": "-> I: 2000", "out": "I -> : I"}, infected=["I"]
    )
    towns = {"count": 2, "layout": "line", "migration": {"rate": 0.5}}
    scenario = surto.Scenario(
        model=model, initial={"I": [2000, 2000]}, time={"end": 0.2, "step": 0.1}, patches=towns
    )
    ours, theirs = (outcomes(scenario, name, 4000, seed) for seed, name in enumerate(("leaps", "direct")))
    assert least_p_value(ours, theirs) > ALARM
    excess = [
        {"excess": each["patch_peak"].sum(axis=1, keepdims=True) - each["peak"]} for each in (ours, theirs)
    ]
    assert excess[0]["excess"].min() >= 0 and least_p_value(*excess) > ALARM


@settings(max_examples=25)
@given(
    people=st.lists(st.sampled_from([0, 1, 7, 300, 20_000]), min_size=3, max_size=3),
    model=st.sampled_from(["sir", "sis"]),
    migration=st.sampled_from([{"rate": 0.2}, {"count": 5, "every": 2}]),
    algorithm=st.sampled_from(ALGORITHMS),
)
def test_a_run_keeps_its_people_and_its_outcomes_agree_with_its_paths(people, model, migration, algorithm):
    patches = {"populations": people, "layout": "ring", "migration": migration, "commuting": {"share": 0.1}}
    scenario = sir({"I": [min(each, 50) for each in people]}, 6, model, beta=1.2, step=0.5, patches=patches)
    found = run_algorithm(scenario, algorithm, 3, seed=1)
    change, infected = scenario._resolved.system.change, found.paths[1]
    assert found.paths.min() >= 0 and (found.paths.sum(axis=(0, 3)) == sum(people)).all()
    totals = np.moveaxis(found.paths.sum(axis=3), 0, -1)
    assert (totals == totals[:, :1] + np.cumsum(found.events.sum(axis=2) @ change, axis=1)).all()
    patch_peaks = found.stratum_outcomes["patch_peak"][1]
    assert (patch_peaks >= infected.max(axis=1)).all() and (
        found.peak >= infected.sum(axis=2).max(axis=1)
    ).all()
    assert (patch_peaks.max(axis=1) <= found.peak).all() and (found.peak <= patch_peaks.sum(axis=1)).all()


def test_a_run_of_leaps_depends_neither_on_its_batch_nor_on_the_output_times(monkeypatch):
    city = both(interventions=ACTS).replace({"patches.populations": [10**5, 10**5, 10**4]})
    together = run_algorithm(city, "leaps", 40, seed=1)
    monkeypatch.setattr("surto.engines.stochastic.batch._SLICE", 20_000)
    alone = run_algorithm(city, "leaps", 1, seed=1, first=37)
    assert (alone.paths[:, 0] == together.paths[:, 37]).all() and alone.peak_time[0] == together.peak_time[37]
    coarse = run_algorithm(city.replace({"time.step": 30}), "leaps", 40, seed=1)
    assert (coarse.paths[:, :, -1] == together.paths[:, :, -1]).all()
    assert (coarse.duration == together.duration).all()


def test_a_population_that_outgrows_the_lanes_goes_on_by_leaps():
    model = surto.Model(compartments=["X"], transitions={"birth": "X -> 2 X: X"})
    growing = surto.Scenario(model=model, initial={"X": [100, 300]}, time={"end": 12}, groups={"count": 2})
    sizes = surto.simulate(growing, runs=64, seed=1).data.X.isel(time=-1).values / np.exp(12)
    # In a Yule process, the scaled size tends to a gamma variable whose shape is the initial count.
    assert (abs(sizes.mean(axis=0) - (100, 300)) < 4.5 * np.sqrt(np.array([100, 300]) / 64)).all()


@pytest.mark.parametrize("algorithm", ALGORITHMS)
def test_a_negative_rate_is_named_with_its_stratum(algorithm):
    with pytest.raises(surto.SurtoError, match=r"'recovery' is negative.*patch '1', group 'young'"):
        run_algorithm(both(gamma={"young": -0.1, "old": 0.1}), algorithm, 2, seed=1)


def test_many_patches_keep_the_event_loop():
    towns = sir(
        {"I": 1}, 5, patches={"populations": [10**6] * 500, "layout": "ring", "commuting": {"share": 0.1}}
    )
    assert engine.leaps_from(towns._resolved.system) == np.inf
    runs = [surto.simulate(towns, runs=2, seed=1, method=method).data.I for method in ("ssa", "direct")]
    assert runs[0].equals(runs[1])
