"""A sweep's points can each have their own random stream."""

import json

import numpy as np
import pytest
import xarray as xr
from distributed import Client
from scipy import stats

import surto
from surto import SurtoError
from surto.cli.main import execute
from surto.errors import SurtoWarning

PAIR = surto.Scenario(
    model="sir", parameters={"beta": 2, "gamma": 1}, initial={"S": 1, "I": 1}, time={"end": 100, "step": 50}
)


def draws(count):
    return [{"beta": beta} for beta in np.random.default_rng(1).uniform(1, 3, count).tolist()]


def test_the_pooled_runs_of_listed_draws_have_the_exact_distribution():
    """The first case recovers or infects after an exponential time, of rate beta / 2 + gamma.

    It infects the other person with probability beta / (beta + 2 gamma). If it does not, that time is the
    duration. Each of the two checks has a false-alarm rate of 0.1%.
    """
    data = surto.sweep(PAIR, draws(400), runs=1, seed=1, independent=True).data.isel(run=0)
    chance, spread = data.beta / (data.beta + 2), data.final_size == 2
    assert abs((spread - chance).sum()) < stats.norm.isf(0.0005) * np.sqrt((chance * (1 - chance)).sum())
    assert stats.kstest((data.duration * (data.beta / 2 + 1))[~spread], "expon").pvalue > 0.001


def test_a_point_can_be_simulated_again_from_its_documented_seed():
    result = surto.sweep(PAIR, {"beta": [1, 2], "gamma": [1, 3]}, runs=4, seed=7, independent=True)
    seed = int(np.random.SeedSequence(7, spawn_key=(2,)).generate_state(1, np.uint64)[0]) >> 1
    alone = surto.simulate(PAIR, runs=4, seed=seed)
    np.testing.assert_array_equal(result.data.duration.sel(beta=2, gamma=1), alone.data.duration)


@pytest.mark.filterwarnings("ignore:at .*the point is left out")
@pytest.mark.parametrize("count", [3, 70])
def test_threads_a_cluster_and_a_checkpoint_change_no_result(count):
    """A few points share out their runs, and many points are shared out whole."""
    values = [{"beta": -1}, *draws(count), {"time.end": 50}]
    options = {"runs": 2, "seed": 1, "independent": True}
    expected = surto.sweep(PAIR, values, threads=1, **options).data
    local = {"processes": False, "dashboard_address": None, "n_workers": 1, "threads_per_worker": 2}
    with Client(**local, set_as_default=False) as client:
        for where in ({"threads": 2}, {"checkpoint": "job"}, {"checkpoint": "job"}, {"scheduler": client}):
            xr.testing.assert_identical(surto.sweep(PAIR, values, **options, **where).data, expected)
    with pytest.raises(SurtoError, match="other options"):
        surto.sweep(PAIR, values, runs=2, seed=1, checkpoint="job")


def test_the_flag_is_recorded_in_the_saved_result():
    command = "sweep sir --vary beta=1,2 --set initial.S=5 --runs 1 --independent --out a.nc"
    assert execute(command.split()) == 0
    assert surto.open("a.nc").data.attrs["independent"] == 1
    assert "independent" not in surto.sweep(PAIR, draws(2), runs=1).data.attrs


def test_many_points_that_share_a_few_runs_are_warned_of():
    with pytest.warns(SurtoWarning, match="all 10 points use the same random numbers.*--independent"):
        assert json.loads(surto.sweep(PAIR, draws(10), runs=1).data.attrs["warnings"])
    for count, runs in ((9, 1), (10, 6), (10, None)):
        assert not json.loads(surto.sweep(PAIR, draws(count), runs=runs).data.attrs["warnings"])


@pytest.mark.parametrize(
    ("options", "message"),
    [({"independent": True}, "no stochastic runs"), ({"independent": "no", "runs": 1}, "True or False")],
)
def test_independent_is_refused_where_it_means_nothing(options, message):
    with pytest.raises(SurtoError, match=message):
        surto.sweep(PAIR, draws(2), **options)


@pytest.mark.parametrize(
    ("study", "values"),
    [
        (surto.sweep, {"fit.reporting": [0.2, 0.8]}),
        (surto.sweep, [{"beta": 1}, {"fit": {"size": 5}}]),
        (surto.sensitivity, {"beta": (1, 2), "fit.reporting": (0.2, 0.8)}),
    ],
)
def test_a_key_of_the_fit_table_cannot_be_varied(study, values):
    with pytest.raises(SurtoError, match=r"varying fit\.\w+ would change nothing"):
        study("boarding-school", values)
