"""Parameters that drift, in a scenario and in stochastic runs."""

import numpy as np
import pytest
from scipy import stats

import surto
from surto.errors import SurtoWarning

DECAY = surto.Scenario(
    model={"compartments": ["A", "B"], "transitions": {"decay": "A -> B: rate * A"}},
    parameters={"k": 0.05, "rate": "2 * k"},
    initial={"A": 400},
    time={"end": 6},
    drift={"k": {"sd": 0.4, "every": 2, "persistence": 0.5}},
    outputs=["rate"],
)
GROUPS = {"groups": {"count": 2}, "outputs": [], "initial.A": [150, 250]}


def test_the_path_of_a_parameter_is_the_autoregressive_process():
    x = np.log(surto.simulate(DECAY, runs=20_000, seed=1).data["rate"].values / 0.1)
    assert not x[:, :2].round(12).any() and (x[:, 2] == x[:, 3]).all() and (x[:, 4] == x[:, 6]).all()
    steps = np.array([x[:, 2], x[:, 4] - 0.5 * x[:, 2]]) / 0.4
    assert min(stats.kstest(step, "norm").pvalue for step in steps) > 1e-3
    assert abs(np.corrcoef(steps)[0, 1]) < 4 / np.sqrt(len(x))


@pytest.mark.parametrize(
    ("method", "changes"),
    [
        ("ssa", {}),
        ("direct", {}),
        ("ssa", {"initial.A": 10**6}),
        ("ssa", GROUPS),
        ("ssa", GROUPS | {"initial.A": [10**6, 10**5]}),
        ("direct", GROUPS),
    ],
)
def test_each_run_follows_its_own_path_whatever_the_engine(method, changes):
    """Given the path, the survivors are binomial. A false alarm has a probability of about 1e-4."""
    runs = 2000
    rates = surto.simulate(DECAY, runs=runs, seed=2).data["rate"].values
    left = surto.simulate(DECAY.replace(changes), runs=runs, seed=2, method=method).data["A"].values
    left = left.reshape(runs, 7, -1).sum(axis=2)
    people, survival = left[0, 0], np.exp(-rates[:, :-1].sum(axis=1))
    z = (left[:, -1] - people * survival) / np.sqrt(people * survival * (1 - survival))
    assert abs(z.mean()) < 4 / np.sqrt(runs) and abs(z.var() - 1) < 4 * np.sqrt(2 / runs)


def test_a_run_keeps_its_drift_as_it_outgrows_the_lanes_and_under_tau_leaping():
    births = {"model.transitions.decay": "A -> 2 A: rate * A", "k": 0.5, "initial.A": 5000, "drift.k.sd": 0.2}
    for options in ({}, {"method": "tau", "tolerance": 0.01}):
        data = surto.simulate(DECAY.replace(births), runs=200, seed=3, **options).data
        expected = 5000 * np.exp(data["rate"].values[:, :-1].sum(axis=1))
        np.testing.assert_allclose(data["A"].values[:, -1], expected, rtol=5 / np.sqrt(5000) + 0.04)


def test_drift_does_not_depend_on_threads_or_on_what_is_kept():
    paths = surto.simulate(DECAY, runs=300, seed=4, threads=1).data
    totals = surto.simulate(DECAY, runs=300, seed=4, threads=2, keep="totals").data
    for name in ("rate", "A"):
        np.testing.assert_allclose(
            totals[name].sel(outbreak="all", statistic="mean"), paths[name].mean("run")
        )


def test_drift_stays_in_doing_nothing():
    town = surto.load("town").replace({"drift": {"beta": {"sd": 0.5, "every": 0.25}}, "time.end": 200})
    idle = town.replace({"interventions": [{"start": 3, "scale": {"beta": 1}}]})
    averted = surto.simulate(idle, runs=400, seed=1, averted=True).summary()["averted"]
    without_drift = surto.simulate("town", runs=400, seed=1).summary()["final_size"]["mean"]
    with_drift = surto.simulate(town, runs=400, seed=1).summary()["final_size"]["mean"]
    assert without_drift - with_drift > 1000 and averted["infections"] == pytest.approx(0, abs=200)


def test_the_ode_solution_says_that_it_leaves_the_drift_out():
    with pytest.warns(SurtoWarning, match="holds each parameter at its median"):
        assert surto.solve(DECAY).data["A"][-1] == pytest.approx(400 * np.exp(-0.6))
    with pytest.warns(SurtoWarning, match="holds each parameter at its median"):
        swept = surto.sweep(DECAY, {"drift.k.sd": [0.1, 0.2], "k": [0.05, 0.1]})
    np.testing.assert_allclose(swept.data["A"][..., -1], 400 * np.exp([[-0.6, -1.2]] * 2), rtol=1e-6)


def test_a_rate_that_drift_makes_negative_is_named():
    with pytest.raises(surto.SurtoError, match="transition 'decay' is negative"):
        surto.simulate(DECAY.replace({"rate": "0.06 - k"}), runs=50, seed=1)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"drift.kk": {"sd": 1}}, "'kk', which is no parameter"),
        ({"drift.k.sd": -1}, "drift.k.sd must be from 0 to 3"),
        ({"drift.k.persistence": 1.5}, "drift.k.persistence must be from 0 to 1"),
        ({"drift.k.every": 0}, "drift.k.every must be above 0"),
        ({"drift.k.every": 1e-9}, "the limit is 1,000,000"),
        ({"drift.k.sdd": 1}, "Did you mean 'sd'"),
        ({"drift.k": 0.1}, "drift.k must be a table"),
        ({"n": 4, "initial.A": "n", "drift.n": {"sd": 1}}, "no rate uses 'n'"),
        ({"network": {"graph": "complete"}}, r"both \[network\] and \[drift\]"),
    ],
)
def test_a_faulty_drift_is_refused(changes, message):
    with pytest.raises(surto.SurtoError, match=message):
        DECAY.replace(changes)


def test_a_scenario_with_drift_survives_its_own_file(tmp_path):
    (tmp_path / "s.toml").write_text(DECAY.to_toml())
    assert surto.load(tmp_path / "s.toml") == DECAY != DECAY.replace({"drift.k.sd": 0.3})
