"""Runs of groups and patches, against the forward equation and the plain model."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import surto

from distributions import ALARM, alike, fit, forward, has_mean
from scenarios import SEASONAL, move
from structures import CONTACTS, both, force, sir

STOP = [move("I", "R", fraction=1, when="I > 40")]
FLOWS = np.array([[0, 1], [1, 0]])


def tiny():
    """Five people, in two towns of two ages."""
    patches = {
        "mobility": FLOWS,
        "commuting": {"share": 0.9},
        "migration": {"rate": 0.3, "compartments": ["I"]},
    }
    initial = {"S": [[1, 1], [1, 1]], "I": [[1, 0], [0, 0]]}
    return sir(initial, 3, beta=1.0, gamma=[0.3, 0.6], patches=patches, groups={"contacts": CONTACTS})


def tiny_distribution(beta=1.0):
    visits = np.array([[0.7, 0.3], [0.45, 0.55]])

    def moves(*state):
        x = np.reshape(state, (3, 2, 2))
        pressure = force(x[1], x.sum(axis=0), CONTACTS, visits)
        for p, g in np.ndindex(2, 2):
            for rate, source, target in (
                (beta * x[0, p, g] * pressure[p, g], (0, p, g), (1, p, g)),
                ((0.3, 0.6)[p] * x[1, p, g], (1, p, g), (2, p, g)),
                (0.3 * x[1, p, g], (1, p, g), (1, 1 - p, g)),
            ):
                after = x.copy()
                after[source] -= 1
                after[target] += 1
                yield rate, tuple(after.ravel().tolist())

    return forward((1, 1, 1, 1, 1, 0, 0, 0, 0, 0, 0, 0), moves, 3)


@pytest.mark.parametrize("method", ["ssa", "direct", "tau"])
def test_a_tiny_structure_follows_the_forward_equation(method):
    data = surto.simulate(tiny(), runs=200_000, seed=1, method=method).data.isel(time=-1)
    digits = 6 ** np.arange(12)
    seen = np.column_stack([data[name].values.reshape(-1, 4) for name in "SIR"]) @ digits
    for beta, agrees in ((1.0, True), (1.03, False)):
        states, probabilities = tiny_distribution(beta)
        order = np.argsort(states @ digits)
        ranks = np.searchsorted((states @ digits)[order], seen)
        assert (fit(ranks, probabilities[order]) > ALARM) == agrees


@pytest.mark.parametrize("timed", [False, True])
def test_groups_that_mix_in_proportion_are_the_plain_model_in_distribution(timed):
    acts = [move("S", "R", fraction=0.2, when="I > 25", once=True), move("S", "R", count=15, at=4)]
    beta = SEASONAL.replace("b *", "0.5 *") if timed else 0.5
    keys = {"beta": beta, "interventions": [] if timed else acts, "end": 200, "step": 50}
    plain = surto.simulate(sir({"S": 198, "I": 2}, **keys), runs=20_000, seed=1, method="direct").data
    split = sir({"I": [2, 0, 0]}, groups={"populations": [20, 60, 120]}, **keys)
    found = surto.simulate(split, runs=20_000, seed=2).data
    for name in ("final_size", "peak", "peak_time", "duration"):
        assert alike(found[name].values, plain[name].values) > ALARM, name


def test_the_branching_probability_is_that_of_the_runs():
    large = both(end=500, step=500, beta=0.15, interventions=STOP)
    large = large.replace({"patches.populations": [10**6] * 3, "initial.I.1.young": 1})
    large = large.replace({"patches.migration.compartments": ["I"]})
    found = surto.simulate(large, runs=10_000, seed=1).data
    assert has_mean(found.peak.values > 40, found.branching_outbreak_probability)


@pytest.mark.filterwarnings("ignore:dt = 2 is too large")
def test_a_fixed_step_is_the_euler_multinomial_chain():
    data = surto.simulate(
        both(end=2).replace({"initial.I": 50}), runs=20_000, seed=1, method="tau", dt=2
    ).data
    people = data.population.values
    away = 0.5 * np.array([[0, 400, 0], [100, 0, 300], [50, 0, 0]]) / people.sum(axis=1, keepdims=True)
    hazard = 0.3 * force(np.full((3, 2), 50), people, CONTACTS, away + np.diag(1 - away.sum(axis=1)))[1, 0]
    probability = -np.expm1(-2 * (hazard + 0.01)) * hazard / (hazard + 0.01)
    assert (
        fit(
            data.events[:, 2, 1, 0, 0].values, stats.binom.pmf(np.arange(400), people[1, 0] - 50, probability)
        )
        > ALARM
    )
    assert not data.events[:, 1].any()


@pytest.mark.slow
def test_steps_that_adapt_are_near_the_exact_runs():
    town = both(end=120).replace({"patches.populations": [10_000, 20_000, 5_000], "initial.I.1.young": 1})
    exact, leaps = (
        surto.simulate(town, runs=600, seed=seed, method=method, keep="outcomes").data
        for seed, method in ((1, "ssa"), (2, "tau"))
    )
    for name in ("final_size", "peak", "peak_time"):
        assert alike(exact[name].values, leaps[name].values) > ALARM, name
    assert alike(*(each.arrival_time[:, 2].fillna(-1).values for each in (exact, leaps))) > ALARM


@settings(max_examples=40)
@given(
    people=st.lists(st.integers(0, 400), min_size=4, max_size=4),
    layout=st.sampled_from(["ring", "line", "grid", "complete"]),
    migration=st.sampled_from([{"rate": 0.3}, {"count": 1, "every": 0.5}, {"count": 70, "every": 3}]),
    dt=st.sampled_from([None, 0.7]),
)
def test_travel_conserves_people(people, layout, migration, dt):
    patches = {"populations": people, "layout": layout, "migration": migration, "commuting": {"share": 0.1}}
    scenario = sir({"I": [min(each, 2) for each in people]}, 10, patches=patches)
    for data in (
        surto.simulate(scenario, runs=3, seed=1, **({"method": "tau", "dt": dt} if dt else {})).data,
        surto.solve(scenario).data,
    ):
        assert (data.S + data.I + data.R).sum("patch").values == pytest.approx(sum(people))
        assert min(data[name].min() for name in "SIR") >= 0


def test_scheduled_migration_takes_whole_people_from_all_patches_at_once():
    ring = {"count": 3, "layout": "ring", "migration": {"compartments": ["S"], "count": 2, "every": 1}}
    for study, first, then in (
        (surto.solve, [2.7, 0.7, 1], [1.7, 2.7, 0]),
        (surto.simulate, [3, 0, 1], [2, 2, 0]),
    ):
        assert study(sir({"S": first}, 1, model="sir-density", patches=ring)).data.S.isel(
            time=1
        ).values.reshape(-1, 3)[0] == pytest.approx(then)


def test_a_run_depends_only_on_its_seed_and_number():
    acts = [
        move("S", "R", count=101, every=7),
        move("S", "R", fraction=0.1, at=3, groups=["old"]),
        move(None, "I", count=1, at=5),
    ]
    scenario = both(interventions=acts)
    full = surto.simulate(scenario, runs=20, seed=3, threads=2).data
    others = {
        keep: surto.simulate(scenario.replace({"time.step": 5}), runs=20, seed=3, threads=1, keep=keep)
        for keep in ("outcomes", "totals")
    }
    for name in ("final_size", "duration", "arrival_time", "patch_peak", "group_final_size"):
        assert full[name].equals(others["outcomes"].data[name])
    assert others["totals"].data.mean_prevalence.values == pytest.approx(full.I.mean("run")[::5].values)
    assert others["totals"].to_pandas("patches").values == pytest.approx(
        others["outcomes"].to_pandas("patches").values
    )
    assert (full.patch_final_size.sum("patch") == full.final_size).all()
    assert (full.events[:, 7].sel(transition="intervention 1").sum(["patch", "group"]) == 101).all()
    assert full.I[:5].equals(surto.simulate(scenario, runs=5, seed=3).data.I)


def test_every_event_can_be_kept_with_its_stratum():
    result = surto.simulate(
        both(interventions=[move("S", "R", count=9, at=1)]), runs=2, seed=1, method="direct", keep="events"
    )
    counts = result.to_pandas().groupby(["run", "patch", "group", "transition"], observed=False).size()
    assert counts.tolist() == result.data.events.sum("time").values.ravel().tolist()


@pytest.mark.parametrize("options", [{}, {"method": "tau"}, {"method": "tau", "dt": 0.5}])
def test_a_negative_rate_is_named_with_its_stratum(options):
    with pytest.raises(surto.SurtoError, match=r"'recovery' is negative.*patch '1', group 'young'"):
        surto.simulate(both(gamma={"young": -0.1, "old": 0.1}), runs=2, **options)
