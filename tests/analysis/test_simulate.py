import numpy as np
import pytest
import xarray as xr

import surto
from surto import SurtoError

from scenarios import builtin, own

VILLAGE = surto.load("measles-ilha-grande").replace({"time.step": 10})
CITY = VILLAGE.replace({"initial.S": 50_000})
OUTCOMES = ["final_size", "duration", "peak", "peak_time"]

each_algorithm = pytest.mark.parametrize(
    ("scenario", "method"), [(VILLAGE, "direct"), (VILLAGE, "ssa"), (CITY, "ssa")]
)


@each_algorithm
@pytest.mark.parametrize("keep", ["paths", "outcomes", "totals"])
def test_threads_do_not_change_the_result(scenario, method, keep):
    one, five = (
        surto.simulate(scenario, runs=700, seed=3, method=method, keep=keep, threads=n) for n in (1, 5)
    )
    xr.testing.assert_identical(one.data, five.data)


@each_algorithm
def test_run_k_depends_on_the_seed_and_k_alone(scenario, method):
    many, few, other = (
        surto.simulate(scenario, runs=runs, seed=seed, method=method).data
        for runs, seed in ((700, 3), (9, 3), (9, 4))
    )
    xr.testing.assert_equal(many.isel(run=slice(9)), few)
    assert len({*many.duration.values, *other.duration.values}) == 709


def test_a_seed_is_drawn_and_recorded():
    first, second = surto.simulate(VILLAGE, runs=5), surto.simulate(VILLAGE, runs=5)
    assert first.summary()["seed"] != second.summary()["seed"]
    assert surto.simulate(VILLAGE, runs=5, seed=first.summary()["seed"]).summary() == first.summary()


@each_algorithm
def test_paths_events_and_outcomes_tell_one_story(scenario, method):
    data = surto.simulate(scenario.replace({"time.end": 45}), runs=300, seed=1, method=method).data
    so_far = data.events.cumsum("time")
    assert (so_far.sel(transition="infection") == scenario.initial["S"] - data.S).all()
    assert (so_far.sel(transition="recovery") == data.R - 233).all()
    assert (data.final_size == (data.I + data.R - 233).isel(time=-1)).all()
    assert (data.peak >= data.I.max("time")).all() and (data.major == (data.final_size > 10)).all()
    assert (data.censored == (data.I.isel(time=-1) > 0)).all() and 0 < data.censored.sum() < 300
    assert (data.duration[data.censored] == 45).all()


def test_the_log_of_events_replays_into_the_paths_and_the_outcomes():
    """So each recorded state is the one before the first event past its time."""
    result = surto.simulate(
        VILLAGE.replace({"time.start": 5}), runs=90, seed=2, method="direct", keep="events"
    )
    for run, events in result.to_pandas().groupby("run"):
        data = result.data.isel(run=run)
        times = np.append(5, events.time)
        infected = np.cumsum(np.append(1, np.where(events.transition == "infection", 1, -1)))
        np.testing.assert_array_equal(data.I, infected[np.searchsorted(times, data.time, "right") - 1])
        assert (data.peak, data.peak_time, data.duration) == (
            infected.max(),
            times[infected.argmax()],
            times[-1] - 5,
        )
    assert run == 89


@pytest.mark.parametrize("scenario", [VILLAGE, CITY])
def test_lighter_keeps_give_the_statistics_of_the_paths(scenario):
    paths, outcomes, totals = (
        surto.simulate(scenario, runs=3000, seed=5, keep=keep) for keep in ("paths", "outcomes", "totals")
    )
    assert outcomes.to_pandas().equals(paths.to_pandas("outcomes"))
    assert totals.to_pandas("histograms").equals(paths.to_pandas("histograms"))
    major = paths.data.isel(run=paths.data.major)
    expected = [
        major.I.mean("run"),
        major.I.std("run", ddof=1),
        *major.I.quantile([0.025, 0.25, 0.5, 0.75, 0.975], "run"),
    ]
    for lighter in (outcomes, totals):
        np.testing.assert_allclose(lighter.data.I.sel(outbreak="major"), expected, rtol=1e-9, atol=1e-9)
        np.testing.assert_allclose(lighter.data.events[0, 0], paths.data.events.mean("run"), atol=1e-9)
        summary = lighter.summary()
        assert summary["outbreak_probability"] == major.sizes["run"] / 3000
        for name in OUTCOMES:
            assert summary[name]["mean"] == pytest.approx(paths.data[name].values.mean())
            assert summary["major"][name]["sd"] == pytest.approx(major[name].values.std(ddof=1))


@pytest.mark.parametrize("keep", ["paths", "outcomes", "totals"])
def test_a_model_with_nobody_infected_has_no_epidemic_summaries(keep):
    summary = surto.simulate(own(["A -> B: 50"], {"A": 3, "B": 0}, 8), runs=1, keep=keep).summary()
    assert summary["R0"] is summary["peak"] is None and summary["final_state"]["B"]["mean"] == 3


def test_fractions_are_for_solve_alone():
    scenario = VILLAGE.replace({"initial.I": 0.5})
    assert surto.solve(scenario).data.I[0] == 0.5
    with pytest.raises(SurtoError, match=r"initial.I is 0.5, but chance acts on whole"):
        surto.simulate(scenario)
    assert surto.simulate(VILLAGE.replace({"initial.I": "0.29 * 100"}), runs=1).data.I[0, 0] == 29


def every_engine(scenario):
    yield lambda: surto.solve(scenario)
    yield lambda: surto.simulate(scenario, runs=50, seed=1)
    yield lambda: surto.simulate(scenario, runs=50, seed=1, method="direct")


@pytest.mark.parametrize("people", [500, 50_000])
@pytest.mark.parametrize(("a", "b", "cause"), [(-1, 9, "negative"), (9, -1, "not a number")])
def test_a_rate_that_turns_bad_on_the_way_is_named(people, a, b, cause):
    rate = "(1 + a * t / 3) * (1 + sqrt(1 + b * t / 3)) * A / 100"
    for work in every_engine(own({"leak": f"A -> : {rate}"}, {"A": people}, 9, a=a, b=b)):
        with pytest.raises(SurtoError, match=f"transition 'leak' is {cause}.* at t = "):
            work()


def test_growth_without_bound_is_refused():
    for work in every_engine(own(["A -> 2 A: A"], {"A": 1}, 100)):
        with pytest.raises(SurtoError, match="grows without bound"):
            work()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"runs": 0}, "runs must be a whole number"),
        ({"runs": 2.5}, "runs must be a whole number"),
        ({"seed": -1}, "seed must be a whole number"),
        ({"threads": 0}, "threads must be a whole number"),
        ({"method": "SSA"}, "Did you mean 'ssa'"),
        ({"keep": "events"}, "'direct' can"),
        ({"runs": 10**11}, "GB of memory(.|\n)*outcomes or totals"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(SurtoError, match=message):
        surto.simulate(VILLAGE, **options)


def test_progress_rises_to_one_and_can_stop_the_work():
    shares = []
    surto.simulate(VILLAGE, runs=20_000, progress=shares.append)
    assert shares == sorted(shares) and shares[-1] == 1

    def stop(share):
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        surto.simulate(
            builtin("sir", {"S": 10**11, "I": 99}, 99, beta=2, gamma=1),
            runs=10**9,
            keep="totals",
            progress=stop,
        )
