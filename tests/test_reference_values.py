"""Values that were computed without surto: by SciPy's DOP853, Lambert's W, and recursions over the chain."""

from decimal import Decimal

import numpy as np
import pytest
from scipy.special import lambertw

import surto

from distributions import has_mean, has_sd
from scenarios import builtin

FLATTEN = builtin("sir-density", {"S": 1000, "I": 1}, 20000, 10, beta=1e-5, gamma=1e-3)

CURVES = [
    (
        "measles-ilha-grande",
        {},
        "Re 2.907489 R0 6.000000 peak 64.57507 peak_time 30.13704 final_size 206.67087",
    ),
    ("covid-rio", {}, "peak 4846107.7 peak_time 132.58668 final_size 16108179.4"),
    ("covid-rio", {"beta": "R0 * gamma * where(100 <= t < 160, 0.4, 1)"}, "S 1641661.0"),
    ("town", {}, "peak 2336.8376 peak_time 5.337148 final_size 8927.1811"),
    ("town", {"beta": 100}, "peak 9439.533 peak_time 0.1239762"),
    ("town", {"beta": 125, "gamma": 5}, "peak 8312.650"),
    ("town", {"beta": 75, "gamma": 10}, "peak 5980.796"),
    ("town", {"beta": 5, "gamma": 0.05}, "peak_time 2.479524 I 1461.603"),
    ("influenza", {}, "peak 499.18452 peak_time 90.96882 herd_immunity_threshold 0.800000"),
    ("influenza", {"initial.S": 999, "initial.I": 1}, "peak 478.31252 peak_time 211.59072"),
    ("influenza", {"beta": 0.01, "gamma": 0.05}, "S 878.37090"),
    ("influenza", {"beta": 0.05, "gamma": 0.05, "time.end": 3000}, "S 608.34128"),
    ("herd-immunity", {}, "peak 50.000000 peak_time 0.000000 S 23.64107 I 1.455187"),
    ("endemic", {}, "R0 2.450980 S 4080.000 I 116.07843"),
    ("quarantine", {}, "R0 2.000000"),
    (FLATTEN, {}, "R0 10.01000 peak 670.74149 peak_time 1031.601"),
]


def to_the_digits(text):
    return pytest.approx(float(text), abs=0.51 * 10.0 ** Decimal(text).as_tuple().exponent, rel=0)


@pytest.mark.parametrize(("name", "changes", "expected"), CURVES)
def test_curves(name, changes, expected):
    summary = surto.solve((surto.load(name) if isinstance(name, str) else name).replace(changes)).summary()
    words = expected.split()
    for key, text in zip(words[::2], words[1::2], strict=True):
        assert (summary | summary["final_state"])[key] == to_the_digits(text), key


def test_eulers_peak_lies_on_its_steps():
    assert surto.solve("influenza", method="euler", dt=5).summary()["peak"] == to_the_digits("513.84868")


@pytest.mark.parametrize("people", [1, 1e3, 1e12])
def test_the_final_size_is_lamberts_at_any_scale(people):
    s, i = (1 - 1e-9) * people, 1e-9 * people
    summary = surto.solve(builtin("sir", {"S": s, "I": i}, 200, beta=2, gamma=1)).summary()
    left = -lambertw(-2 * (1 - 1e-9) * np.exp(-2)).real / 2
    assert summary["final_size"] == pytest.approx(people * (1 - left), rel=1e-9)


def outcomes(scenario, runs):
    return surto.simulate(scenario, runs=runs, seed=11, keep="outcomes").to_pandas()


def test_the_village():
    runs = outcomes("measles-ilha-grande", 1_000_000)
    major = runs[runs.major]
    assert has_mean(runs.major, 0.65503938) and has_mean(runs.final_size == 1, 0.25591883)
    assert has_mean(runs.final_size, 135.248039) and has_mean(major.final_size, 205.675835)
    assert major.final_size.mode().item() == 208
    assert has_mean(runs.duration, 62.453617) and has_sd(runs.duration, 44.664152)
    assert has_mean(runs.peak, 47.12, error=0.04) and has_mean(runs.peak_time, 20.35, error=0.02)
    assert has_mean(major.peak, 71.19, error=0.02) and has_mean(major.peak_time, 30.62, error=0.01)


def test_the_village_is_told_from_one_that_is_2_percent_off():
    runs = outcomes(surto.load("measles-ilha-grande").replace({"R0": 6.12}), 1_000_000)
    assert not has_mean(runs.major, 0.65503938) and not has_mean(runs.final_size, 135.248039)


def test_rio():
    runs = outcomes("covid-rio", 6000)
    assert has_mean(runs.major, 0.64664306) and has_mean(runs.duration, 277.04, error=0.02)
    assert has_mean(runs.final_size[runs.major], 16_108_178.75) and has_sd(
        runs.final_size[runs.major], 1708.050
    )


def test_the_town():
    runs = outcomes("town", 40_000)
    assert has_mean(runs.major, 0.98971832) and has_mean(runs.final_size, 8834.22538)
    assert has_mean(runs.duration, 17.526240)


@pytest.mark.parametrize(
    ("scenario", "size", "duration", "sd"),
    [
        ("quarantine", 38.343187, 44.146348, 35.495850),
        (
            builtin("seir", {"S": 99, "I": 1}, 500, 50, beta=0.5, sigma=0.25, gamma=0.2),
            52.576656,
            47.438214,
            38.441220,
        ),
    ],
)
def test_models_with_two_infected_compartments(scenario, size, duration, sd):
    runs = outcomes(scenario, 300_000)
    assert has_mean(runs.final_size, size) and has_mean(runs.duration, duration) and has_sd(runs.duration, sd)


@pytest.mark.parametrize(
    ("people", "chance", "size", "sd", "duration"),
    [
        (1_000, 0.6457891013, 926.9620304, 13.0973338, 117.4481432),
        (10_000, 0.6465585168, 9275.004528, 41.0294286, 155.1723201),
        (100_000, 0.6466346581, 92755.38978, 129.6261777, 192.7962451),
    ],
)
def test_rios_outbreak_in_smaller_places(people, chance, size, sd, duration):
    changes = {"initial.S": people - 1, "outbreak_threshold": people / 10, "time.step": 73}
    runs = outcomes(surto.load("covid-rio").replace(changes), 40_000)
    assert has_mean(runs.major, chance) and has_mean(runs.duration, duration)
    assert has_mean(runs.final_size[runs.major], size) and has_sd(runs.final_size[runs.major], sd)


def rio_with(people):
    return surto.load("covid-rio").replace({"initial.S": people - 1, "outbreak_threshold": people / 10})


VARIABLES = [
    ("measles-ilha-grande", "P 0.65503938 size 135.248039 major 205.675835 time 62.453617 time_sd 44.664152"),
    ("covid-rio", "P 0.64664306 time 277.04 major 16108178.75 major_sd 1708.050"),
    ("town", "P 0.98971832 size 8834.22538 time 17.526240"),
    ("quarantine", "size 38.343187 time 44.146348 time_sd 35.495850"),
    (builtin("sir", {"S": 2, "I": 1}, 1, beta=2, gamma=1), "time 1.4304762"),
    (
        builtin("seir", {"S": 99, "I": 1}, 1, beta=0.5, sigma=0.25, gamma=0.2),
        "size 52.576656 time 47.438214 time_sd 38.441220",
    ),
    (rio_with(10**3), "P 0.6457891013 major 926.9620304 major_sd 13.0973338 time 117.4481432"),
    (rio_with(10**4), "P 0.6465585168 major 9275.004528 major_sd 41.0294286 time 155.1723201"),
    # The duration is from a sweep of every state in 80-bit arithmetic.
    (rio_with(10**5), "P 0.6466346581 major 92755.38978 major_sd 129.6261777 time 192.796245154"),
]


@pytest.mark.parametrize(("scenario", "expected"), VARIABLES)
def test_distributions(scenario, expected):
    summary = surto.exact(scenario, parts=["final_size", "duration"]).summary()
    found = {"P": summary["outbreak_probability"]}
    stats = {
        "size": summary["final_size"],
        "major": summary["major"]["final_size"],
        "time": summary["duration"],
    }
    for key, stat in stats.items():
        found |= {key: stat["mean"], f"{key}_sd": stat["sd"]}
    words = expected.split()
    for key, text in zip(words[::2], words[1::2], strict=True):
        assert found[key] == to_the_digits(text), key
    assert summary["error_bound"] <= 1e-9


def test_the_chances_of_single_sizes():
    three = surto.exact(builtin("sir", {"S": 2, "I": 1}, 1, beta=2, gamma=1)).to_pandas().probability
    assert dict(three) == pytest.approx({1: 3 / 7, 2: 36 / 175, 3: 64 / 175}, rel=1e-14)
    village = surto.exact("measles-ilha-grande", parts=["final_size"]).to_pandas().probability
    assert (village[1], village[50]) == (to_the_digits("0.25591883"), to_the_digits("3.4e-8"))
    assert village.loc[11:].idxmax() == 208


def test_the_villages_exact_peak_is_that_of_independent_runs():
    peak = surto.exact("measles-ilha-grande", parts=["peak"]).data.peak.sel(statistic="mean")
    assert peak[:2].values == pytest.approx([47.12, 71.19], abs=3 * 0.04)


def test_the_scans_of_the_town():
    peaks = [9439.533, 8312.650, 5980.796]
    assert surto.sweep("r0-scan").data.peak.values[:3] == pytest.approx(peaks, abs=1e-3)
    transmission = surto.sweep("transmission-scan").data.sel(beta=[100, 25, 7.5])
    assert transmission.peak.values == pytest.approx(peaks, abs=1e-3)
    assert float(transmission.peak_time[0]) == pytest.approx(0.1239762, abs=1e-7)
    slowest = surto.sweep("recovery-scan").data.sel(gamma=0.05)
    assert float(slowest.peak_time) == pytest.approx(2.479524, abs=1e-6)
    assert float(slowest.I.sel(time=40)) == pytest.approx(1461.603, abs=1e-3)


def test_flatten_the_curve():
    own = surto.sweep("flatten-the-curve").data.sel(beta=1e-5, gamma=1e-3)
    assert float(own.R0) == pytest.approx(10.01) and float(own.peak) == pytest.approx(670.74149, abs=1e-5)
    assert float(own.peak_time) == pytest.approx(1031.601, abs=1e-3)


def test_rio_lockdown():
    assert surto.solve("rio-lockdown").summary()["final_state"]["S"] == pytest.approx(1_641_661.0, abs=0.1)


def test_the_campaign_stops_the_outbreak_just_where_it_crosses_the_threshold():
    needed = 1 - 0.4 ** (1 / 8)
    data = surto.sweep(
        "vaccination", {"interventions.campaign.move.fraction": [needed - 1e-3, needed + 1e-3]}
    ).data
    assert data.peak[0] > 10 and data.peak[1] == 10
    assert float(surto.solve("vaccination").data.Rt.sel(time=60)) == pytest.approx(2.5 * 0.87**8)
