"""Each algorithm against exact distributions and against `direct`. Leaps are forced on where errors show."""

from functools import cache

import numpy as np
import pytest
from scipy import stats

from distributions import ALARM, alike, fit, forward, has_mean
from scenarios import SEASONAL, builtin, own, run_algorithm

ALGORITHMS = ("direct", "lanes", "leaps")
OUTCOMES = ("final_size", "duration", "peak", "peak_time")
RUNS = 150_000
END = 6  # the distributions are taken at 4, within the run, and at END

VITAL = ["S -> I: beta * S * I / N", "I -> S: gamma * I", "-> S: born", "S -> : mu * S", "I -> : mu * I"]
PAIRS = ["2 S -> 2 I: beta * S * (S - 1) * I / N / N", "I -> R: gamma * I", "3 I -> 3 R: 0.5"]


def sir(s, i, r):
    return [(1.5 * s * i / 120, (s - 1, i + 1, r)), (0.5 * i, (s, i - 1, r + 1))]


def seir(s, e, i, r):
    return [
        (2.5 * s * i / 40, (s - 1, e + 1, i, r)),
        (e, (s, e - 1, i + 1, r)),
        (0.5 * i, (s, e, i - 1, r + 1)),
    ]


def sis(s, i):
    return [(1.5 * s * i / 300, (s - 1, i + 1)), (0.7 * i, (s + 1, i - 1))]


def siqr(s, i, q, r):
    exits = [
        (0.2 * i, (s, i - 1, q, r + 1)),
        (0.3 * i, (s, i - 1, q + 1, r)),
        (0.4 * q, (s, i, q - 1, r + 1)),
    ]
    return [(1.5 * s * i / 40, (s - 1, i + 1, q, r)), *exits]


def vital(s, i):
    births = 12 * (
        s + i < 130
    )  # the population dwell times near Poisson(60), which passes 130 with probability 1e-15
    infection = (1.5 * s * i / max(s + i, 1), (s - 1, i + 1))
    return [
        infection,
        (0.5 * i, (s + 1, i - 1)),
        (births, (s + 1, i)),
        (0.2 * s, (s - 1, i)),
        (0.2 * i, (s, i - 1)),
    ]


def pairs(s, i, r):
    exits = [(0.5 * i, (s, i - 1, r + 1)), (0.5 * (i >= 3), (s, i - 3, r + 3))]
    return [(1.0 * s * (s - 1) * i / 100**2, (s - 2, i + 2, r)), *exits]


def season(t):
    return 1 + 0.8 * np.cos(2 * np.pi * t / 5)


# The scenario, its moves written out by hand, and the parameter to put 2% off.
CASES = {
    "sir": (builtin("sir", {"S": 115, "I": 5}, END, 2, beta=1.5, gamma=0.5), sir, "beta"),
    "seir": (builtin("seir", {"S": 36, "I": 4}, END, 2, beta=2.5, sigma=1, gamma=0.5), seir, "beta"),
    "sis": (builtin("sis", {"S": 290, "I": 10}, END, 2, beta=1.5, gamma=0.7), sis, "gamma"),
    "siqr": (
        builtin("siqr", {"S": 36, "I": 4}, END, 2, beta=1.5, alpha=0.2, eta=0.3, gamma=0.4),
        siqr,
        "beta",
    ),
    "births": (
        own(VITAL, {"S": 55, "I": 5}, END, 2, 0, "I", beta=1.5, gamma=0.5, born=12, mu=0.2),
        vital,
        "born",
    ),
    "seasonal": (builtin("sir", {"S": 115, "I": 5}, END, 2, b=1.5, beta=SEASONAL, gamma=0.5), sir, "b"),
    "pairs": (own(PAIRS, {"S": 92, "I": 8, "R": 0}, END, 2, 0, "I", beta=1.0, gamma=0.5), pairs, "beta"),
}


@cache
def distribution(case, time):
    scenario, moves, _ = CASES[case]
    start = tuple(int(count) for count in scenario._resolved.system.initial)
    return forward(start, moves, time, season if case == "seasonal" else lambda t: 1.0)


def least_p_value(case, runs):
    """Over each compartment at two times, with Bonferroni's allowance."""
    found = []
    for slot, time in ((2, 4), (3, END)):
        states, probabilities = distribution(case, time)
        found += [
            fit(path[:, slot], np.bincount(states[:, i], probabilities)) for i, path in enumerate(runs.paths)
        ]
    return min(found) * len(found)


@pytest.mark.parametrize("algorithm", ALGORITHMS)
@pytest.mark.parametrize("case", CASES)
def test_compartments_follow_the_forward_equation_and_a_rate_2_percent_off_does_not(case, algorithm):
    scenario, _, name = CASES[case]
    assert (
        least_p_value(case, run_algorithm(scenario, algorithm, RUNS, seed=ALGORITHMS.index(algorithm)))
        > ALARM
    )
    wrong = scenario.replace({name: 1.02 * scenario.parameters[name]})
    assert least_p_value(case, run_algorithm(wrong, algorithm, RUNS, seed=9)) < ALARM


@pytest.mark.parametrize("case", ["sir", "pairs"])
@pytest.mark.slow
def test_the_peak_is_that_of_the_path_not_of_the_output_times(case):
    scenario, moves, _ = CASES[case]
    s, i, r = (int(count) for count in scenario._resolved.system.initial)

    def with_peak(s, i, r, peak):
        return [(rate, (*state, max(peak, state[1]))) for rate, state in moves(s, i, r)]

    states, probabilities = forward((s, i, r, i), with_peak, END)
    for algorithm in ALGORITHMS:
        assert (
            fit(
                run_algorithm(scenario, algorithm, RUNS, seed=3).peak,
                np.bincount(states[:, 3], probabilities),
            )
            > ALARM
        ), algorithm


@pytest.mark.parametrize("algorithm", ["lanes", "leaps"])
@pytest.mark.parametrize(("scale", "runs"), [(1, 100_000), (25, 8_000)])
@pytest.mark.parametrize("case", CASES)
@pytest.mark.slow
def test_outcomes_agree_in_distribution_with_direct(case, scale, runs, algorithm):
    scenario, _, name = CASES[case]
    changes = {f"initial.{each}": scale * count for each, count in scenario.initial.items()}
    scenario = scenario.replace(
        changes
        | {"time.end": 7 if case in ("sis", "births") else 20}
        | ({"born": 12 * scale} if case == "births" else {})
    )
    ours, oracle = run_algorithm(scenario, algorithm, runs, seed=4), direct(scenario, runs)
    for outcome in OUTCOMES:
        assert alike(getattr(ours, outcome), getattr(oracle, outcome)) > ALARM, outcome
    for j in range(ours.events.shape[2]):
        assert alike(ours.events[:, 2, j], oracle.events[:, 2, j]) > ALARM
    if scale > 1:
        wrong = run_algorithm(
            scenario.replace({name: 1.02 * scenario.parameters[name]}), algorithm, runs, seed=4
        )
        assert alike(wrong.final_size, oracle.final_size) < ALARM


@cache
def direct(scenario, runs):
    return run_algorithm(scenario, "direct", runs, seed=5)


@pytest.mark.parametrize("case", [case for case in CASES if case != "seasonal"])
def test_lanes_replay_direct_event_for_event(case):
    """Where rates depend on t, the two spend their random numbers differently."""
    lanes, plain = (
        run_algorithm(CASES[case][0], algorithm, 500, seed=6) for algorithm in ("lanes", "direct")
    )
    np.testing.assert_array_equal(lanes.events, plain.events)
    np.testing.assert_array_equal(lanes.peak, plain.peak)
    np.testing.assert_allclose(lanes.peak_time, plain.peak_time, rtol=1e-11)


@pytest.mark.parametrize("algorithm", ALGORITHMS)
def test_the_time_of_an_event_says_nothing_of_its_kind(algorithm):
    """It would, were one random number drawn for both."""
    runs = run_algorithm(builtin("sir", {"S": 2, "I": 1}, 100, 100, beta=2, gamma=1), algorithm, RUNS, seed=7)
    assert fit(runs.final_size, [0, 3 / 7, 36 / 175, 64 / 175]) > ALARM
    assert has_mean(runs.duration, 1.4304762)
    assert stats.kstest(runs.duration[runs.final_size == 1], stats.expon(scale=3 / 7).cdf).pvalue > ALARM


@pytest.mark.parametrize("algorithm", ALGORITHMS)
def test_a_rate_is_not_frozen_between_events_nor_a_short_pulse_missed(algorithm):
    rate = "where(30 <= t < 30.001, 2000, 0) + 0.1 * max(t - 40, 0)"
    runs = run_algorithm(own([f"-> A: {rate}"], {"A": 0}, 50, 10, start=-10), algorithm, 40_000, seed=8)
    assert not runs.paths[0, :, :5].any()
    assert fit(runs.paths[0, :, 5], stats.poisson(2).pmf(range(30))) > ALARM
    assert fit(runs.events[:, 6, 0], stats.poisson(5).pmf(range(40))) > ALARM


@pytest.mark.parametrize("algorithm", ALGORITHMS)
def test_a_constant_exit_stops_at_an_empty_compartment(algorithm):
    runs = run_algorithm(own(["A -> B: 50"], {"A": 200, "B": 0}, 8, 4), algorithm, 20_000, seed=9)
    assert runs.paths.min() == 0
    probabilities = stats.poisson(200).pmf(range(201))
    probabilities[200] = stats.poisson(200).sf(199)
    assert fit(runs.paths[1, :, 1], probabilities) > ALARM


@pytest.mark.parametrize("algorithm", ALGORITHMS)
@pytest.mark.parametrize("initial", [{"S": 9, "I": 0}, {"S": 0, "I": 0}])
def test_a_run_in_which_nothing_can_happen_ends(algorithm, initial):
    runs = run_algorithm(builtin("sir", initial, 10, start=3, beta=1, gamma=1), algorithm, 5, seed=1)
    assert not runs.events.any() and not runs.duration.any() and not runs.censored.any()
    assert (runs.peak_time == 3).all()


@pytest.mark.parametrize("algorithm", ALGORITHMS)
def test_a_run_depends_on_neither_its_batch_nor_the_output_step(algorithm):
    scenario = CASES["sir"][0].replace({"time.end": 40})
    whole, part = (
        run_algorithm(scenario, algorithm, 300, seed=1),
        run_algorithm(scenario, algorithm, 7, seed=1, first=200),
    )
    finer = run_algorithm(scenario.replace({"time.step": 0.3}), algorithm, 300, seed=1)
    for name in (*OUTCOMES, "events"):
        np.testing.assert_array_equal(getattr(whole, name)[200:207], getattr(part, name))
    np.testing.assert_array_equal(whole.final_size, finer.final_size)
    np.testing.assert_array_equal(whole.duration, finer.duration)
    assert (finer.peak >= finer.paths[1].max(axis=1)).all()


def test_counts_past_two_to_the_31_keep_their_distribution():
    people = 10**12
    runs = run_algorithm(builtin("sir", {"I": people}, 0.01, 0.005, beta=1, gamma=1), "leaps", 2000, seed=2)
    probability = -np.expm1(-0.005)
    scores = (runs.paths[2, :, 1] - people * probability) / np.sqrt(people * probability * (1 - probability))
    assert stats.kstest(scores, "norm").pvalue > ALARM
    assert (runs.paths.sum(axis=0) == people).all()


def test_a_run_that_outgrows_the_lanes_goes_on_exactly_in_leaps():
    """A Yule process from one individual is geometric."""
    runs = run_algorithm(own(["A -> 2 A: A"], {"A": 1}, 13, 6.5, infected="A"), "lanes", 3000, seed=3)
    assert stats.kstest(runs.paths[0, :, -1], stats.geom(np.exp(-13)).cdf).pvalue > ALARM
    np.testing.assert_array_equal(runs.peak, runs.paths[0, :, -1])
