"""Runs on networks, against the forward equation of every node's state, and exact distributions."""

import math
import os
from pathlib import Path

import numpy as np
import pytest
from scipy import sparse, stats
from scipy.integrate import solve_ivp

import surto

from distributions import ALARM, alike, fit, forward, has_mean
from scenarios import SEASONAL, acting, builtin, move, own

WEIGHTS = np.array([[0, 2, 0.5, 0], [0, 0, 1, 0.3], [1.5, 0, 0, 1], [0, 0.7, 0, 0]])
RUMOUR = ["S -> I: beta * S * I / N", "I -> R: (0.3 + 2 * R / N) * I", "R -> S: 0.4 * R + 1.5 * R * I / N"]


def by_node(data, nodes, first=(1, 0, 0, 0)):
    """Each run's last state, as a number, from the log of events."""
    targets = np.array([{"t0": 1, "t1": 2, "t2": 0}[name] for name in data.transition.values])
    states = np.tile(first, (data.sizes["run"], 1))
    states[data.event_run.values, data.event_node.values] = targets[data.event_transition.values]
    return states @ 3 ** np.arange(nodes)


def rumour_distribution(beta, forcing):
    """Sources are at risk too, and are changed by contact while they infect."""

    def moves(*state):
        ill, over = (np.equal(state, c) @ WEIGHTS for c in (1, 2))
        rates = [(beta * ill[k], 0.3 + 2 * over[k], 0.4 + 1.5 * ill[k])[c] for k, c in enumerate(state)]
        return [(rate, (*state[:k], (state[k] + 1) % 3, *state[k + 1 :])) for k, rate in enumerate(rates)]

    states = list(np.ndindex(3, 3, 3, 3))
    plain, forced = np.zeros((2, 81, 81))
    for here, state in enumerate(states):
        for k, (rate, target) in enumerate(moves(*state)):
            matrix = plain if state[k] else forced
            matrix[states.index(target), here] += rate
            matrix[here, here] -= rate
    start = np.eye(81)[states.index((1, 0, 0, 0))]
    distribution = solve_ivp(
        lambda t, p: (plain + forcing(t) * forced) @ p, (0, 3), start, rtol=1e-9, atol=1e-12
    ).y[:, -1]
    return distribution[np.argsort(np.array(states) @ 3 ** np.arange(4))]


@pytest.mark.parametrize("timed", [False, True])
def test_a_weighted_directed_graph_follows_the_forward_equation_and_a_rate_3_percent_off_does_not(timed):
    beta = SEASONAL.replace("b *", "1.2 *") if timed else 1.2
    scenario = own(RUMOUR, {"S": 3, "I": 1, "R": 0}, 3, 3, infected=["I"], beta=beta)
    network = {"edges": sparse.csr_array(WEIGHTS), "contact": "per-pair", "infected": [0]}
    data = surto.simulate(scenario.replace({"network": network}), runs=400_000, seed=1, keep="events").data
    forcing = (lambda t: 1 + 0.8 * math.cos(2 * math.pi * t / 5)) if timed else lambda t: 1
    assert fit(by_node(data, 4), rumour_distribution(1.2, forcing)) > ALARM
    assert fit(by_node(data, 4), rumour_distribution(1.2 * 1.03, forcing)) < ALARM


def complete(scenario):
    return scenario.replace({"network": {"graph": "complete"}})


def test_a_complete_graph_gives_the_exact_distribution_of_the_final_size():
    def moves(s, i):
        return [(beta * s * i / 40, (s - 1, i + 1)), (i, (s, i - 1))]

    scenario = complete(builtin("sir", {"S": 30, "I": 2, "R": 8}, 100, 100, beta=2.5, gamma=1))
    sizes = surto.simulate(scenario, runs=200_000, seed=1).data.final_size.values
    for beta, agrees in ((2.5, True), (2.55, False)):  # noqa: B007
        states, probabilities = forward((30, 2), moves, 100)
        assert (fit(sizes, np.bincount(32 - states[:, 0], probabilities)) > ALARM) == agrees


ACTS = [
    {"start": 1, "end": 1.2, "scale": {"beta": 4}},
    move("S", "R", fraction=0.3, when="I > 12", once=True),
    move("S", "I", count=2, at=2),
    move("R", None, count=4, every=1),
]


@pytest.mark.parametrize(
    ("model", "rates", "acts"),
    [
        ("sis", {}, []),
        ("sird", {"delta": 1.5, "beta": 7}, []),
        ("sair", {"kappa": 0.4, "p": 0.5}, []),
        ("sir", {}, ACTS),
        ("sir", {"gamma": "1 + 0.9 * sin(3 * t)"}, []),
    ],
)
def test_a_complete_graph_is_the_compartment_model(model, rates, acts):
    plain = acting(builtin(model, {"S": 37, "I": 3}, 4, 2, **{"beta": 2.5, "gamma": 1} | rates), *acts)
    data = surto.simulate(complete(plain), runs=20_000, seed=1).data.isel(time=-1)
    expected = surto.simulate(plain, runs=20_000, seed=2, method="direct").data.isel(time=-1)
    for name in (*plain.model.compartments, "final_size", "peak", "peak_time", "duration"):
        assert alike(data[name].values, expected[name].values) > ALARM, name


def line(nodes, **network):
    edges = [[k, k + 1] for k in range(nodes - 1)]
    network = {"edges": edges, "contact": "per-pair", "infected": ["0"]} | network
    return surto.Scenario(
        model="sir", parameters={"beta": 3, "gamma": 1}, time={"end": 99, "step": 9}, network=network
    )


@pytest.mark.parametrize("shape", [1, 0.4, 7.5])
def test_each_nodes_probability_falls_along_a_line_by_the_transmissibility_of_a_dwell_time(shape):
    result = surto.simulate(
        line(6).replace({"stays.recovery.shape": shape}), runs=100_000, seed=1, keep="totals"
    )
    expected = (1 - (1 + 3 / shape) ** -shape) ** np.arange(6)
    found = result.to_pandas("nodes").infection_probability.values
    assert (
        np.abs(found - expected) <= stats.norm.isf(ALARM / 12) * np.sqrt(expected * (1 - expected) / 1e5)
    ).all()


def test_a_gamma_dwell_time_is_paused_and_hurried_by_interventions():
    acts = [{"start": 0.5, "end": 2.5, "scale": {"gamma": 0}}, {"start": 2.5, "scale": {"gamma": 4}}]
    scenario = acting(line(2).replace({"beta": 0, "stays.recovery.shape": 3.3}), *acts)
    stays = surto.simulate(scenario, runs=50_000, seed=1).data.duration.values
    clock = np.where(stays < 0.5, stays, 0.5 + 4 * (stays - 2.5))
    assert stats.kstest(clock, stats.gamma(3.3, scale=1 / 3.3).cdf).pvalue > ALARM


def test_who_infected_whom_is_a_tree_along_the_edges():
    scenario = acting(line(30, infected=["10"]), move("S", "R", count=2, at=0.5, name="shot"))
    result = surto.simulate(scenario, runs=50, seed=1, keep="events")
    events = result.to_pandas("events")
    assert (
        events.groupby("run").size().tolist()
        == result.data.events.sum(["time", "transition"]).values.tolist()
    )
    cases = events[events.transition == "infection"]
    nodes, infectors = cases.node.astype(int), cases.infector.astype(int)
    assert (infectors == nodes - np.sign(nodes - 10)).all() and events.infector.count() == len(cases) > 100
    shares = cases.groupby("node", observed=False).size() / 50 + (result.data.node.values == "10")
    assert shares.values == pytest.approx(result.data.infection_probability.values)


def test_the_first_infected_are_drawn_evenly_and_a_run_depends_on_its_seed_and_number_alone():
    scenario = surto.load("small-world").replace({"network.nodes": 50, "initial.R": 30})
    probabilities = surto.simulate(
        scenario.replace({"beta": 0}), runs=20_000, seed=1
    ).data.infection_probability
    assert stats.chisquare(
        20_000 * probabilities.values
    ).pvalue > ALARM and probabilities.sum() == pytest.approx(5)
    scenario = acting(scenario, *ACTS)
    few = surto.simulate(scenario, runs=5, seed=3, threads=1).data
    many = surto.simulate(scenario.replace({"time.step": 7}), runs=200, seed=3, keep="outcomes").data
    assert all((few[name].values == many[name].values[:5]).all() for name in ("final_size", "duration"))


def test_contacts_that_infect_nobody_cost_no_events():
    scenario = builtin("si", {"S": 399, "I": 1}, 1e6, 1e6, beta=1e9).replace({"network.graph": "lattice"})
    assert (surto.simulate(scenario, runs=4, seed=1).data.final_size == 400).all()


@pytest.mark.skipif("SURTO_TEST_DATA" not in os.environ, reason="SURTO_TEST_DATA is not set")
def test_the_workplace_has_its_reference_value():
    edges = Path(os.environ["SURTO_TEST_DATA"], "networks", "workplace_InVS_edges.csv")
    scenario = line(2, edges=edges, infected=["15"]).replace({"beta": 0.1})
    assert has_mean(surto.simulate(scenario, runs=50_000, seed=1).data.final_size.values, 13.97, 0.17)
