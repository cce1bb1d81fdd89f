"""The checks of `make validate`: the tests' own kinds, with far more runs. Each prints what it found."""

import numpy as np
import pytest

import surto

import suite
from distributions import ALARM, fit, has_mean
from scenarios import builtin, run_algorithm

pytestmark = pytest.mark.long


@pytest.mark.parametrize("algorithm", suite.ALGORITHMS[::-1])
def test_the_stochastic_test_suite_at_a_million_runs(algorithm):
    assert suite.folder().is_dir(), "set SURTO_TEST_DATA to a folder that holds the suite, as dsmts"
    scores = []
    for case in suite.CASES:
        scores.append(found := suite.score(case, algorithm, 10**6))
        shown = f"{found.outside} of {found.points} outside; "
        shown += f"|Z| {found.worst_mean:.2f}, |Y| {found.worst_variance:.2f}"
        print(f"\n{algorithm} {case:05}: {shown}", end="", flush=True)
    shares = sum(each.outside / each.points for each in scores)
    print(
        f"\n{algorithm} shares {shares:.2f} of {suite.allowance(scores):.2f}; limit {suite.limit(scores):.2f}"
    )
    assert suite.passes(scores)


def _agrees(label, sizes, scenario):
    distribution = surto.exact(scenario, parts=["final_size"]).data
    probability = fit(
        sizes, np.bincount(distribution.final_size_value.values, distribution.final_size_law.values)
    )
    print(f"\n{label}: {len(sizes):,} runs, chi-square p = {probability:.3f}")
    return probability > ALARM


@pytest.mark.parametrize(
    ("name", "runs"), [("measles-ilha-grande", 10**7), ("town", 200_000), ("covid-rio", 20_000)]
)
def test_final_sizes_follow_the_exact_distribution(name, runs):
    scenario = surto.load(name).replace({"time.end": 5000, "time.step": 5000})
    assert _agrees(
        name, surto.simulate(scenario, runs=runs, seed=1, keep="outcomes").data.final_size.values, scenario
    )


def test_forced_leaps_follow_the_exact_distribution():
    village = surto.load("measles-ilha-grande").replace({"time.end": 5000, "time.step": 5000})
    assert _agrees("the village, in leaps", run_algorithm(village, "leaps", 500_000, 1).final_size, village)


def test_a_complete_graph_with_gamma_dwell_times_follows_the_exact_distribution():
    small = builtin("sir", {"S": 29, "I": 1}, 200, 200, beta=2, gamma=1).replace({"stays.recovery.shape": 3})
    data = surto.simulate(
        small.replace({"network.graph": "complete"}), runs=3 * 10**6, seed=1, keep="outcomes"
    ).data
    assert _agrees("a complete graph", data.final_size.values, small)


def test_moving_agents_have_their_reference_values():
    data = surto.simulate("moving-agents", runs=5000, seed=2, keep="outcomes").data
    print(f"\nmoving-agents: peak {data.peak.mean():.2f}, final size {data.final_size.mean():.3f}")
    assert has_mean(data.peak.values, 553.3, 0.7) and has_mean(data.final_size.values, 997.36, 0.06)
