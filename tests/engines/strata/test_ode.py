"""The equations and R0 of groups and patches."""

import os
from pathlib import Path

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.optimize import brentq, minimize_scalar

import surto
from surto.model.compartment_model import builtin_names
from surto.model.expression import apply
from surto.model.stratified_next_generation import StratifiedNextGeneration
from surto.model.stratum_model import stratum_model_of

from scenarios import move, own
from structures import COMMUTERS, CONTACTS, both, force, sir

PEOPLE = np.outer([1000, 2000, 500], [0.6, 0.4])
AWAY = 0.5 * COMMUTERS / PEOPLE.sum(axis=1, keepdims=True)
VISITS = AWAY + np.diag(1 - AWAY.sum(axis=1))
TRAVEL = 0.01 * ((COMMUTERS / COMMUTERS.sum(axis=1, keepdims=True)).T - np.eye(3))
needs_data = pytest.mark.skipif("SURTO_TEST_DATA" not in os.environ, reason="SURTO_TEST_DATA is not set")


def by_scipy(beta=lambda t: 0.3, gamma=0.2):
    def slopes(t, y):
        s, i, r, _ = y.reshape(4, 3, 2)
        new = beta(t) * s * force(i, s + i + r, CONTACTS, VISITS)
        return np.ravel([TRAVEL @ s - new, TRAVEL @ i + new - gamma * i, TRAVEL @ r + gamma * i, new])

    first = np.eye(1, 6).reshape(3, 2) * 5
    start = np.ravel([PEOPLE - first, first, 0 * first, first])
    found = solve_ivp(
        slopes, (0, 60), start, "DOP853", rtol=1e-12, atol=1e-12, dense_output=True, max_step=0.5
    )
    return lambda t: found.sol(t).reshape(4, 3, 2, *np.shape(t))


@pytest.mark.parametrize(
    ("every", "peak", "day", "last"),
    [(10, 15800.64, 613, 10345), (100, 11874.29, 1330, 10792), (1000, 2611.33, 9532, 17464)],
)
def test_the_ring_has_its_reference_values(every, peak, day, last):
    data = surto.sweep("ring-of-towns", {"patches.migration.every": [every]}).data.squeeze()
    infected = data.I.sum("patch").values
    assert (round(infected.max(), 2), infected.argmax(), np.flatnonzero(infected >= 1)[-1]) == (
        peak,
        day,
        last,
    )
    assert data.arrival_time.values[:2].tolist() == [0, every]


@needs_data
def test_brazil_has_its_reference_values():
    folder = Path(os.environ["SURTO_TEST_DATA"], "contacts")
    groups = {"populations": folder / "population_BRA_2020.csv", "contacts": folder / "prem2021_BRA_all.csv"}
    changes = {
        "beta": 0.03,
        "sigma": 0.25,
        "gamma": 0.2,
        "groups": groups,
        "initial": {"I": 10},
        "interventions": [],
    }
    found = surto.solve(surto.load("school-closure").replace(changes | {"time.end": 700})).summary()
    assert found["R0"] == pytest.approx(2.363911, abs=1e-6)
    assert found["final_size"] / sum(found["final_state"].values()) == pytest.approx(0.826416, abs=1e-6)
    rates = [found["groups"][age]["attack_rate"] for age in ("0-4", "15-19", "75+")]
    assert rates == pytest.approx([0.792048, 0.933144, 0.595234], abs=1e-6)


@pytest.mark.parametrize("options", [{}, {"method": "lsoda"}, {"method": "rk4", "dt": 0.05}])
def test_commuting_migration_and_ages_together_follow_scipy(options):
    data, solution = surto.solve(both(), **options).data, by_scipy()
    assert data.I.dims == ("time", "patch", "group")
    assert data.I.values == pytest.approx(np.moveaxis(solution(data.time.values)[1], 2, 0), abs=1e-5)
    assert data.patch_final_size.values == pytest.approx(solution(60)[3].sum(axis=1), rel=1e-7)
    assert data.attack_rate.values == pytest.approx(
        solution(60)[3].sum(axis=0) / PEOPLE.sum(axis=0), rel=1e-7
    )
    for patch in (1, 2):
        top = minimize_scalar(
            lambda t, k=patch: -solution(t)[1, k].sum(), bounds=(1, 59), options={"xatol": 1e-8}
        )
        assert (data.patch_peak[patch], data.patch_peak_time[patch]) == pytest.approx(
            (-top.fun, top.x), rel=1e-4
        )
        arrival = brentq(lambda t, k=patch: solution(t)[1, k].sum() - 1, 0, top.x)
        assert data.arrival_time[patch] == pytest.approx(arrival, rel=1e-5)


def test_values_by_stratum_and_an_intervention_on_some_strata_follow_scipy():
    shield = {"start": 10, "end": 30, "scale": {"beta": 0.25}, "groups": ["old"], "patches": [2, 3]}
    data = surto.solve(both(gamma={"young": 0.25, "old": "1 / 8"}, interventions=[shield])).data
    scale = np.array([[1, 1], [1, 0.25], [1, 0.25]])
    solution = by_scipy(lambda t: 0.3 * (scale if 10 <= t < 30 else 1), np.array([0.25, 0.125]))
    assert data.R.values[-1] == pytest.approx(solution(60)[2], rel=1e-7)


def test_r0_and_rt_are_those_of_the_whole_next_generation_matrix():
    data = surto.solve(both()).data
    stays = np.linalg.inv(0.2 * np.eye(6) - np.kron(TRAVEL, np.eye(2)))

    def radius(susceptible, people):
        infecting = [
            (0.3 * susceptible * force(one.reshape(3, 2), people, CONTACTS, VISITS)).ravel()
            for one in np.eye(6)
        ]
        return np.abs(np.linalg.eigvals(np.transpose(infecting) @ stays)).max()

    assert pytest.approx(radius(PEOPLE, PEOPLE)) == data.R0
    assert data.Rt[20] == pytest.approx(radius(data.S[20].values, (data.S + data.I + data.R)[20].values))


@pytest.mark.parametrize("rate", [0, 0.01, 5])
def test_the_sparse_radius_is_the_dense_one(rate):
    system = both(beta=[0.2, 0.5, 0.3]).replace({"patches.migration.rate": rate})._resolved.system
    generations = StratifiedNextGeneration(
        stratum_model_of(system), system.times[:1], system.initial_after_moves[None]
    )
    infecting, leaving = generations.matrices()
    assert generations.radius() == pytest.approx(
        np.abs(np.linalg.eigvals(infecting @ np.linalg.inv(leaving))).max(), rel=1e-6
    )


def shared_out(plain, shares, **tables):
    initial = {
        name: [count * share for share in shares]
        for name, count in zip(plain.model.compartments, plain._resolved.system.initial, strict=True)
    }
    return plain.replace({"initial": initial, **tables})


FORMS = [
    "b * S * I / N",
    "S * (b * I + 0.1 * I) / (S + I + R)",
    "b * S * I / (N - R)",
    "(b * S * I + 0.01 * I * S) / N",
    "S * (b * I / N + 0.001)",
    "S * (b * I + 0.002 * N) / N",
    "where(t < 5, b, 0.1) * I * S / 1000",
    "S * where(t < 5, b * I, 0.1 * I) / N",
    "pressure * S",
]


@pytest.mark.parametrize("name", [*builtin_names(), *FORMS])
def test_groups_that_mix_in_proportion_have_the_plain_models_rates_and_r0(name):
    if name in FORMS:
        plain = own(
            [f"S -> I: {name}", "I -> R: 0.2 * I"],
            {"S": 900, "I": 40, "R": 60},
            9,
            infected=["I"],
            **({"pressure": "0.5 * I / N"} if "pressure" in name else {"b": 0.5}),
        )
    else:
        plain = surto.load(name)
    split, states = shared_out(plain, [0.2, 0.8], groups={"count": 2}), plain._resolved.system.initial + 7
    part = stratum_model_of(split._resolved.system)
    rates = part.system.interpret(
        1.0, list(part.extended(np.outer([0.2, 0.8], states)).T), 0.0, np.asarray, apply
    )
    assert np.sum(rates, axis=1) == pytest.approx(plain._resolved.system.rates(1.0, states))
    assert split._resolved.thresholds == pytest.approx(plain._resolved.thresholds, nan_ok=True)


@pytest.mark.parametrize(
    "tables", [{"groups": {"contacts": [[1]]}}, {"patches": {"count": 1, "layout": "ring"}}]
)
def test_one_group_or_one_patch_is_the_plain_model(tables):
    acts = [
        {"start": 5, "scale": {"beta": 0.9}},
        move("S", "R", fraction=0.3, when="I > 20"),
        move(None, "I", count=3, at=2),
    ]
    plain, split = (
        surto.solve(sir({"S": 999, "I": 1}, beta=0.6, interventions=acts, **each)) for each in ({}, tables)
    )
    assert split.data.I.values.ravel() == pytest.approx(plain.data.I.values, rel=1e-7)
    for key in ("R0", "Re", "peak", "peak_time", "final_size", "final_state"):
        assert split.summary()[key] == pytest.approx(plain.summary()[key], rel=1e-7)


def test_closing_a_layer_is_leaving_it_out():
    town = surto.load("school-closure").replace(
        {"interventions.closure.start": 0, "interventions.closure.end": 300}
    )
    without = town.replace({"interventions": [], "groups.contacts.school": [[0] * 3] * 3})
    assert town._resolved.thresholds == pytest.approx(without._resolved.thresholds)
    assert surto.solve(town).data.R.values == pytest.approx(surto.solve(without).data.R.values, abs=1e-4)


def test_doses_go_to_the_listed_groups_in_turn():
    doses = move("S", "R", count=1000, every=1, groups=["old", "young"], name="doses")
    data = surto.solve(both(beta=0, end=5, interventions=[doses])).data
    given = data.events.sel(transition="doses").sum("patch").values[1:]
    assert given == pytest.approx(np.array([[0, 1000], [600, 400], [1000, 0], [495, 0], [0, 0]]), abs=1e-6)


def test_migration_at_a_rate_has_its_closed_form():
    patches = {"populations": [300, 100], "mobility": [[0, 30], [5, 0]], "migration": {"scale": 2}}
    data = surto.solve(sir({}, patches=patches)).data
    assert data.S[:, 0].values == pytest.approx(400 / 3 + (300 - 400 / 3) * np.exp(-0.3 * data.time.values))


def test_an_empty_stratum_is_fine():
    changes = {"patches.populations": [1000, 2000, 0], "patches.mobility": [[0, 9, 9], [9, 0, 0], [0, 0, 0]]}
    found = surto.solve(both().replace(changes | {"groups.populations.old": 0, "initial.I": 1})).summary()
    assert found["groups"]["old"] == {"population": 0, "final_size": 0, "attack_rate": None}
    assert (
        sum(found["final_state"].values()) == pytest.approx(3000) and found["patches"]["3"]["final_size"] > 0
    )


def test_a_negative_rate_is_named_with_its_stratum():
    with pytest.raises(surto.SurtoError, match=r"'recovery' is negative.*patch '1', group 'young'"):
        surto.solve(both(gamma={"young": -0.1, "old": 0.1}))
