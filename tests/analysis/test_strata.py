"""Sweeps, fits and reports of groups and patches."""

import json
from pathlib import Path

import numpy as np
import pytest

import surto
from surto.cli.main import execute
from surto.compiler import jit

from distributions import Z
from fits import values
from structures import both, sir


def test_a_sweep_has_each_points_own_result():
    scan = surto.sweep(both(), {"patches.commuting.share": [0.1, 0.9], "initial.I.1.young": [1, 5]})
    alone = surto.solve(both().replace({"patches.commuting.share": 0.9})).data
    assert np.array_equal(scan.data.I[1, 1], alone.I) and np.array_equal(
        scan.data.arrival_time[1, 1], alone.arrival_time
    )
    assert (
        scan.summary()["points"][3]["R0"] == alone.R0
        and scan.plot("curves").axes
        and len(scan.to_pandas("curves"))
    )
    runs = surto.sweep(both(), {"beta": [0.2, 0.3]}, runs=5, seed=1)
    assert np.array_equal(runs.data.I[1], surto.simulate(both(), runs=5, seed=1).data.I)
    assert runs.summary()["points"][1]["final_state"]["R"]["mean"] == runs.data.R[1, :, -1].sum() / 5


def test_the_number_of_patches_can_be_swept_with_nothing_compiled_anew():
    ring = surto.load("ring-of-towns").replace({"time.end": 300})
    surto.solve(ring)
    before = len(jit.linked)
    data = surto.sweep(ring, {"patches.count": [2, 400]}).data
    assert data.S.count("patch")[:, 0].values.tolist() == [2, 400] and len(jit.linked) == before
    assert data.R0.values == pytest.approx(20.1)


def test_a_fit_finds_values_by_group_from_counts_by_group():
    truth = (
        surto.solve(both(beta={"young": 0.25, "old": 0.4}, end=30))
        .data.events[1:]
        .sel(transition="infection")
    )
    data = {"day": range(1, 31), "a": truth[:, :, 0].sum("patch").values, "b": truth[:, 1, 1].values}
    table = {
        "observes": {"infection[young]": "a", "infection[2, old]": "b"},
        "likelihood": "least-squares",
        "end": 20,
    }
    table |= {
        "estimate": {"beta.young": [0.1, 1], "beta.old": [0.1, 1], "patches.commuting.share": [0, 1]},
        "cumulative": False,
    }
    start = both(beta={"young": 0.3, "old": 0.3}, end=30, fit=table).replace({"patches.commuting.share": 0.2})
    result = surto.fit(start, data, starts=1, intervals=False)
    assert list(values(result).values()) == pytest.approx([0.25, 0.4, 0.5], rel=1e-5)
    ahead = surto.fit(result.scenario.replace({"fit": table | {"estimate": {}}}), data, draws=50, seed=1)
    mean, sd = ahead.data.true.sel(series="infection[young]", time=21, statistic=["mean", "sd"]).values
    assert abs(mean - data["a"][20]) < Z * sd / np.sqrt(500)


def test_the_particle_filter_of_groups_that_mix_in_proportion_is_the_plain_one():
    table = {"observes": "I", "data": {"day": [1, 2, 3, 4], "ill": [3, 5, 4, 6]}, "estimate": {}}
    table |= {"likelihood": "poisson", "process": "stochastic", "particles": 5000}
    pair = (
        sir({"S": 18, "I": 2}, 6, beta=0.9, fit=table),
        sir({"S": [3, 15], "I": [2, 0]}, 6, beta=0.9, fit=table, groups={"count": 2}),
    )
    plain, split = (surto.fit(each, intervals=False, seed=1).summary() for each in pair)
    error = np.hypot(plain["log_likelihood_error"], split["log_likelihood_error"])
    assert abs(plain["log_likelihood"] - split["log_likelihood"]) < Z * error < 0.05


def test_run_reports_each_group_and_patch(capsys):
    Path("both.toml").write_text(both().to_toml())
    assert execute(["run", "both.toml", "--runs", "20", "--json", "--out", "out"]) == 0
    found = json.loads(capsys.readouterr().out, parse_constant=pytest.fail)
    assert found["exact"] is None and "[patches]" in found["notes"][0]
    assert sum(each["final_size"] for each in found["solve"]["patches"].values()) == pytest.approx(
        found["solve"]["final_size"]
    )
    assert found["simulate"]["groups"]["old"]["attack_rate"].keys() == {"mean", "sd"}
    figures = {f"{name}.png" for name in ("patches", "heat_map", "groups", "attack_rates", "contacts")}
    assert {*found["files"]} >= figures | {"patches.csv", "groups.csv", "runs_patches.csv"}
    assert execute(["show", "both.toml"]) == 0 and "young" in capsys.readouterr().out
