"""R0 of models that users write, against the textbooks' formulas and against plain linear algebra."""

import json
import pickle
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import brentq

import surto
from surto.cli.main import execute
from surto.datasets import transmission
from surto.errors import SurtoWarning

from scenarios import acting, move, own

SIR = ["S -> I: 0.5 * S * I / N", "I -> R: 0.2 * I"]
BITES = [
    "Sh -> Ih: 0.3 * Sh * Iv / (Sh + Ih + Rh)",
    "Ih -> Rh: 0.1 * Ih",
    "Sv -> Iv: 0.3 * Sv * Ih / (Sh + Ih + Rh)",
]
HOST_VECTOR = [*BITES, "Iv -> Sv: 0.1 * Iv"]
HOSTS = {"Sh": 99, "Ih": 1, "Rh": 900, "Sv": 10_000, "Iv": 0}
WATER = ["S -> I: 4e-5 * S * W", "I -> R: 0.2 * I", "W -> : W"]
CHOLERA = [*WATER, "I -> I + W: 10 * I"]
VILLAGE = {"S": 499, "I": 1, "W": 30, "R": 500}
LATENT = [
    "S -> E: 0.5 * S * I / N",
    "E -> I: E / 3",
    "I -> H: 0.01 * I",
    "I -> R: 0.19 * I",
    "H -> R: 0.1 * H",
]
WARD = {"S": 900, "E": 5, "I": 5, "H": 0, "R": 90}
LEAKY = [*SIR, "V -> I: 0.1 * V * I / N"]
VACCINATED = {"S": 400, "V": 300, "I": 10, "R": 290}
AGES = [
    "-> Sc: (Sa + Ia + Ra) / 60",
    "Sc -> Ic: Sc * (100 * Ic + 10 * Ia) / N",
    "Sa -> Ia: Sa * (10 * Ic + 20 * Ia) / N",
    *(f"I{age} -> R{age}: 10 * I{age}" for age in "ca"),
    *(f"{x}c -> {x}a: {x}c / 15" for x in "SIR"),
    *(f"{x}a -> : {x}a / 60" for x in "SIR"),
]
AGED = {"Sc": 1e5, "Ic": 100, "Rc": 4e5, "Sa": 1e5, "Ia": 100, "Ra": 7e5}


def deaths(*names, rate=0.01):
    return [f"{name} -> : {rate} * {name}" for name in names]


def radius(matrix):
    return np.abs(np.linalg.eigvals(matrix)).max()


AGES_R0 = radius(np.array([[20, 2], [8, 16]]) @ np.linalg.inv([[10 + 1 / 15, 0], [-1 / 15, 10 + 1 / 60]]))

TEXTBOOK = {
    "immune hosts": (HOST_VECTOR, HOSTS, ["Ih", "Iv"], 90**0.5),
    "vectors left out of infected": (HOST_VECTOR, HOSTS, ["Ih"], 90**0.5),
    "hosts left out of infected": (HOST_VECTOR, HOSTS, ["Iv"], 90**0.5),
    "vectors recruited at a fixed rate": (
        [*BITES, "-> Sv: 400", *deaths("Sv", "Iv", rate=0.1)],
        HOSTS,
        ["Ih"],
        (0.09 * 4 / 0.01) ** 0.5,
    ),
    "vectors with logistic growth": (
        [*BITES, "-> Sv: 0.5 * (Sv + Iv) * max(0, 1 - (Sv + Iv) / 5000)", *deaths("Sv", "Iv", rate=0.1)],
        HOSTS | {"Sv": 3},
        ["Ih"],
        (0.09 * 4 / 0.01) ** 0.5,
    ),
    "larvae are not adults": (
        [*BITES, "-> L: 800", "L -> Sv: 0.05 * L", "L -> : 0.05 * L", *deaths("Sv", "Iv", rate=0.1)],
        HOSTS | {"L": 7},
        ["Ih"],
        (0.09 * 4 / 0.01) ** 0.5,
    ),
    "susceptible vectors with no compartment": (
        [*BITES[:2], "-> Iv: 0.3 * (1e4 - Iv) * Ih / 1000", "Iv -> : 0.1 * Iv"],
        {"Sh": 99, "Ih": 1, "Rh": 900, "Iv": 0},
        ["Ih", "Iv"],
        90**0.5,
    ),
    "ages": (AGES, AGED, ["Ic", "Ia"], AGES_R0),
    "reinfection": ([*SIR, "R -> I: 0.05 * R * I / N"], {"S": 199, "I": 1, "R": 800}, "I", 2.5),
    "reinfection and waning": (
        [*SIR, "R -> I: 0.05 * R * I / N", "R -> S: 0.01 * R"],
        {"S": 199, "I": 1, "R": 800},
        "I",
        2.5,
    ),
    "reinfection and births": (
        [*SIR, "R -> I: 0.05 * R * I / N", "-> S: 0.05 * N", *deaths(*"SIR", rate=0.05)],
        {"R": 800, "S": 199, "I": 1},
        "I",
        2,
    ),
    "latent left out": (LATENT, WARD, "IH", 2.5),
    "only the hospital listed": (LATENT, WARD, "H", 2.5),
    "water": (CHOLERA, VILLAGE, "I", 2),
    "water among the infected": (CHOLERA, VILLAGE, "IW", 2),
    "shedding as a birth": ([*WATER, "-> W: 10 * I"], VILLAGE, "I", 2),
    "shedding at recovery": (["S -> I: 4e-5 * S * W", "I -> R + 50 W: 0.2 * I", "W -> : W"], VILLAGE, "I", 2),
    "a dose that saturates": (["S -> I: 0.4 * S * W / (1e4 + W)", *CHOLERA[1:]], VILLAGE, "I", 2),
    "water that grows a little": ([*CHOLERA, "W -> 2 W: 0.5 * W"], VILLAGE, "I", 4),
    "a chance of one contact or more": (["S -> E: S * (1 - exp(-0.5 * I / N))", *LATENT[1:]], WARD, "I", 2.5),
    "fear of the hospital": (["S -> E: 0.5 * S * I / N * (1 - H / N)", *LATENT[1:]], WARD, "I", 2.5),
    "imports and waning": (
        ["S -> E: 0.5 * S * (I + 1) / 1000", *LATENT[1:], "R -> S: 0.01 * R"],
        WARD,
        "I",
        2.5,
    ),
    "relapse": (
        [*SIR, "R -> I: 0.03 * R", "-> S: 0.01 * N", *deaths(*"SIR")],
        {"S": 900, "I": 10, "R": 90},
        "I",
        0.5 * 0.04 / (0.21 * 0.04 - 0.2 * 0.03),
    ),
    "tuberculosis with exogenous reinfection": (
        ["S -> L: 2 * S * I / N", "L -> I: L * (0.01 + I / N)", "I -> S: 0.2 * I", "L -> S: 0.03 * L"],
        {"S": 700, "L": 290, "I": 10},
        "I",
        2.5,
    ),
    "a fixed number of births": (
        ["S -> I: 1e-4 * S * I", SIR[1], "-> S: 50", *deaths(*"SIR")],
        {"S": 900, "I": 10, "R": 90},
        "I",
        1e-4 * 5000 / 0.21,
    ),
    "a population that grows": (
        [*SIR, "-> S: 0.03 * N", *deaths(*"SIR")],
        {"S": 900, "I": 10, "R": 90},
        "I",
        0.5 / 0.21,
    ),
    "a leaky vaccine, with births": (
        [*LEAKY, "S -> V: 0.03 * S", "-> S: 0.01 * N", *deaths(*"SVIR")],
        VACCINATED,
        "I",
        (0.5 / 4 + 0.1 * 3 / 4) / 0.21,
    ),
    "a leaky vaccine that wanes": (
        [*LEAKY, "S -> V: 0.03 * S", "V -> S: 0.01 * V"],
        VACCINATED,
        "I",
        (0.5 / 4 + 0.1 * 3 / 4) / 0.2,
    ),
    "the vaccinated, whom no transition touches": (SIR, VACCINATED, "I", 2.5),
    "the vaccinated at birth": (
        [*SIR, "-> S: 0.002 * N", "-> V: 0.008 * N", *deaths(*"SVIR")],
        VACCINATED,
        "I",
        0.5 / 0.21,
    ),
    "a tally of cases": (
        ["S -> C + I: 0.5 * S * I / (S + I + R)", SIR[1]],
        {"C": 500, "S": 900, "I": 10, "R": 90},
        "I",
        2.5,
    ),
    "free beds": (
        ["S -> I: 5e-4 * S * I", SIR[1], "I + B -> H: 0.001 * I * B", "H -> R + B: 0.1 * H"],
        {"S": 900, "I": 10, "H": 0, "R": 90, "B": 50},
        "IH",
        2,
    ),
    "susceptibles with no compartment": (
        ["-> I: 0.5 * (1000 - I - R) * I / 1000", SIR[1]],
        {"I": 10, "R": 300},
        "I",
        2.5,
    ),
    "larvae that enter a snail": (
        [
            *("S -> I: 1e-4 * S * C", "I -> S: 0.1 * I", "I -> I + M: 2 * I", "M + Ss -> Is: 1e-3 * M * Ss"),
            *("-> Ss: 50", "Is -> Is + C: 3 * Is", *deaths("Ss", "Is", rate=0.1), *deaths("M", "C", rate=1)),
        ],
        {"S": 990, "I": 10, "M": 0, "Ss": 500, "Is": 0, "C": 0},
        "I",
        (2 / 0.1 * 0.5 / 1.5 * 3 / 0.1 * 0.1) ** 0.5,
    ),
    "vectors that infect their eggs": (
        [
            *(*BITES, "-> Se: 0.1 * (Sv + 0.8 * Iv)", "-> Ie: 0.02 * Iv"),
            *("Se -> Sv: 0.1 * Se", "Ie -> Iv: 0.1 * Ie", *deaths("Sv", "Iv", rate=0.1)),
        ],
        {"Sh": 99, "Ih": 1, "Rh": 900, "Se": 1e4, "Ie": 0, "Sv": 1e4, "Iv": 0},
        ["Ih"],
        radius([[0, 3], [30, 0.2]]),
    ),
    "pairs that never part when rare": (
        ["S + I -> 2 I: 1e-3 * S * I", "2 I -> 2 R: 1e-3 * I * (I - 1)"],
        {"S": 999, "I": 1, "R": 0},
        "I",
        np.inf,
    ),
    "quarantine of contacts": (
        [*SIR, "S -> Q: 2 * S * I / N", "Q -> S: 0.1 * Q"],
        {"S": 800, "Q": 100, "I": 10, "R": 90},
        "I",
        2.5,
    ),
}


def textbook(name, end=1):
    transitions, initial, infected, _ = TEXTBOOK[name]
    return own(transitions, initial, end, infected=infected)


def numbers(scenario):
    return scenario._resolved.thresholds | transmission.summary(transmission.record(scenario._resolved))


@pytest.mark.parametrize("name", TEXTBOOK)
def test_r0_is_the_textbooks(name):
    assert numbers(textbook(name))["R0"] == pytest.approx(TEXTBOOK[name][-1], rel=1e-8)


@pytest.mark.parametrize(
    "name", ["immune hosts", "reinfection", "latent left out", "water", "a leaky vaccine that wanes"]
)
@pytest.mark.parametrize(
    "table",
    [{"groups": {"count": 2}}, {"patches": {"count": 110, "layout": "ring", "migration": {"rate": 0.01}}}],
)
def test_equal_groups_and_patches_have_the_r0_of_one(name, table):
    plain = textbook(name)
    stratified, alone = numbers(plain.replace(table)), numbers(plain)
    factor = 2 if name == "water" and "groups" in table else 1  # by density, each meets the water of both
    assert stratified["R0"] == pytest.approx(factor * TEXTBOOK[name][-1], rel=1e-5)
    assert stratified["Re"] == pytest.approx(factor * alone["Re"], rel=1e-5)
    if "populations" in alone:
        assert stratified["populations"]["Sh"]["type_reproduction_number"] == pytest.approx(90, rel=1e-5)


def test_a_dwell_time_in_an_unlisted_latent_class_leaves_r0_as_it_is():
    assert numbers(textbook("latent left out").replace({"stays": {"t1": {"shape": 4}}}))[
        "R0"
    ] == pytest.approx(2.5)


def test_the_force_of_infection_may_be_a_parameter():
    scenario = own(
        ["S -> E: force * S", *LATENT[1:]], WARD, 1, infected="I", force="0.5 * share", share="I / N"
    )
    assert numbers(scenario)["R0"] == pytest.approx(2.5)


@pytest.mark.parametrize("counted", [["t1"], ["t2"], []])
def test_what_counts_as_a_case_does_not_change_r0(counted):
    found = numbers(textbook("latent left out").replace({"model.infections": counted}))
    assert (found["R0"], found["Re"]) == pytest.approx((2.5, 2.25))


def test_vaccination_at_the_start_does_not_change_r0():
    scenario = acting(own(SIR, VACCINATED, 1, infected="I"), move("S", "V", fraction=0.5, at=0))
    assert (numbers(scenario)["R0"], numbers(scenario)["Re"]) == pytest.approx((2.5, 0.5))


def test_each_population_has_its_type_reproduction_number():
    """People also infect each other here, with 0.5 cases each, so the two numbers differ."""
    found = numbers(own([*HOST_VECTOR, "Sh -> Ih: 0.05 * Sh * Ih / 1000"], HOSTS, 1, infected=["Ih"]))
    hosts, vectors = found["populations"].values()
    assert hosts["type_reproduction_number"] == pytest.approx(90.5)
    assert vectors["type_reproduction_number"] == pytest.approx(90 / (1 - 0.5))
    assert found["herd_immunity_threshold"] == hosts["herd_immunity_threshold"] == pytest.approx(1 - 1 / 90.5)


def test_immunising_vectors_is_not_enough_if_people_keep_the_infection_going():
    found = numbers(own([*HOST_VECTOR, "Sh -> Ih: 0.2 * Sh * Ih / 1000"], HOSTS, 1, infected=["Ih"]))
    assert set(found["populations"]["Sv"].values()) == {None}
    assert found["herd_immunity_threshold"] == pytest.approx(1 - 1 / 92)


def test_two_species_stay_apart_though_their_dead_are_counted_together():
    flows = [*BITES, "Ih -> D: 0.1 * Ih", "Iv -> D: 0.1 * Iv"]
    scenario = own(flows, HOSTS | {"D": 0}, 1, infected=["Ih"])
    assert numbers(scenario)["herd_immunity_threshold"] == pytest.approx(1 - 1 / 45)
    assert scenario.model.infections == ("t0",)


def test_each_strain_has_its_r0_with_second_infections_and_mutation():
    flows = [
        *(f"S -> {x}: {beta} * S * ({x} + {x}2) / N" for x, beta in (("A", 0.3), ("B", 0.8))),
        "RB -> A2: 0.1 * RB * (A + A2) / N",
        "RA -> B2: 0.1 * RA * (B + B2) / N",
        *("A -> RA: 0.1 * A", "A -> B: 0.1 * A", "B -> RB: 0.2 * B", "A2 -> R: A2", "B2 -> R: B2"),
    ]
    initial = {"S": 500, "A": 1, "B": 1, "RA": 300, "RB": 100, "A2": 0, "B2": 0, "R": 98}
    found = numbers(own(flows, initial, 1, infected=["A", "B", "A2", "B2"]))
    assert found["strains"] == {"A": {"R0": pytest.approx(1.5)}, "B": {"R0": pytest.approx(4)}}
    assert found["R0"] == pytest.approx(4) and "strains" not in numbers(textbook("ages"))


def test_water_that_keeps_the_infection_by_itself_has_no_finite_r0():
    found = numbers(own([*CHOLERA, "W -> 2 W: 3 * W"], VILLAGE, 1, infected="I"))
    assert (
        found["R0"] == np.inf
        and np.isnan(found["herd_immunity_threshold"])
        and "reservoir" in found["R0_note"]
    )


def test_a_choice_that_changes_r0_gives_none_and_says_why(capsys, tmp_path):
    scenario = own(LEAKY, VACCINATED, 400, infected="I")
    with pytest.warns(SurtoWarning, match="no R0.* S, V .*disease_free"):
        result = surto.solve(scenario)
    summary = result.summary()
    assert (
        summary["R0"] is None
        and summary["herd_immunity_threshold"] is None
        and "disease_free" in repr(result)
    )
    assert summary["Re"] == pytest.approx((0.5 * 400 + 0.1 * 300) / 200)
    (tmp_path / "leaky.toml").write_text(scenario.to_toml())
    assert execute(["show", "leaky.toml"]) == 0 and "disease_free" in capsys.readouterr().out


def test_a_choice_that_changes_nothing_is_no_obstacle():
    assert numbers(own([*SIR, "V -> I: 0.5 * V * I / N"], VACCINATED, 1, infected="I"))[
        "R0"
    ] == pytest.approx(2.5)


def test_disease_free_settles_the_choice_and_is_kept():
    changes = {
        "parameters": {"cover": 0.3},
        "model.disease_free": {"S": "1000 * (1 - cover)", "V": "1000 * cover"},
    }
    scenario = own(LEAKY, VACCINATED, 400, infected="I").replace(changes)
    for copy in (
        scenario,
        surto.Scenario.from_toml(scenario.to_toml()),
        pickle.loads(pickle.dumps(scenario)),
    ):
        assert numbers(copy)["R0"] == pytest.approx(2.5 * 0.7 + 0.5 * 0.3)
    np.testing.assert_allclose(surto.sweep(scenario, {"cover": [0, 0.5, 1]}).data.R0, [2.5, 1.5, 0.5])
    by_group = {
        "groups": {"count": 2, "contacts": [[1, 0], [0, 1]]},
        "model.disease_free": {"S": [0, 1], "V": [1, 1]},
    }
    assert numbers(scenario.replace(by_group))["R0"] == pytest.approx(1.5)


def test_disease_free_leaves_other_populations_to_be_worked_out():
    scenario = textbook("immune hosts").replace({"model.disease_free.Sv": 1000})
    assert numbers(scenario)["disease_free"] == {"Sh": 1000, "Sv": 1000}
    assert numbers(scenario)["R0"] == pytest.approx(3)


@pytest.mark.parametrize(
    ("given", "cause"),
    [
        ({"X": 1}, "unknown compartment 'X'"),
        ({"S": -1}, "negative"),
        ({"S": 9, "E": 1}, "'E' carries infection"),
        ({"S": [1, 2]}, "must be a number"),
        ({"S": "many"}, "unknown name 'many'"),
        (["S"], "must be a table"),
    ],
)
def test_a_bad_disease_free_state_is_refused(given, cause):
    with pytest.raises(surto.SurtoError, match=cause):
        textbook("latent left out").replace({"model.disease_free": given})


def test_the_equilibrium_follows_each_point_of_a_sweep():
    flows = ["S -> I: 1e-4 * S * I", SIR[1], "-> S: births", *deaths(*"SIR")]
    scenario = own(flows, {"S": 900, "I": 0, "R": 90}, 1, infected="I", births=1)
    births = np.array([0.5, 9.9, 4000])
    np.testing.assert_allclose(
        surto.sweep(scenario, {"births": births}).data.R0, births / 100 / 0.21, rtol=1e-9
    )


def test_n_that_counts_water_as_people_gets_a_warning():
    flows = ["S -> I: S * (0.1 * I / N + 4e-5 * W)", *CHOLERA[1:]]
    assert 'N = "S + I + R"' in own(flows, VILLAGE, 1, infected="I")._resolved.system.warnings[0]
    assert not own(flows, VILLAGE, 1, infected="I", N="S + I + R")._resolved.system.warnings


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("ross-macdonald", lambda a, b, c, gamma, mu: (a * a * b * c * 5 / gamma / mu) ** 0.5),
        (
            "dengue",
            lambda a, b, c, sigma, gamma, nu, mu: (a * a * b * c * 3 * nu / (nu + mu) / gamma / mu) ** 0.5,
        ),
        ("siwr", lambda beta, beta_w, gamma, alpha, xi: (beta + beta_w * alpha / xi) / gamma),
        ("two-strain", lambda beta1, beta2, gamma1, gamma2: max(beta1 / gamma1, beta2 / gamma2)),
    ],
)
def test_show_gives_the_r0_of_the_builtin_models_with_vectors_water_and_strains(name, expected, capsys):
    assert execute(["show", name, "--json"]) == 0
    found = json.loads(capsys.readouterr().out)
    assert found["R0"] == pytest.approx(expected(**surto.load(name)._resolved.system.constants))
    assert ("populations" in found, "strains" in found) == (name[0] in "rd", name == "two-strain")


def test_the_final_size_counts_people_and_never_water():
    lost = brentq(lambda z: 999 * (1 - np.exp(-2e-3 * z)) + 1 - z, 2, 1000)
    scenario = own(CHOLERA, {"S": 999, "I": 1, "W": 0, "R": 0}, 600, infected="IW")
    result = surto.solve(scenario)
    assert result.summary()["final_size"] == pytest.approx(lost, rel=1e-6)
    assert "The peak adds together different populations: I + W." in repr(result)


def test_hosts_and_vectors_each_have_their_final_size():
    scenario = own([*BITES, "Iv -> Rv: 0.1 * Iv"], HOSTS | {"Iv": 4, "Rv": 0}, 900, infected=["Ih", "Iv"])
    result = surto.solve(scenario)
    summary = result.summary()
    hosts, vectors = (summary["populations"][name]["final_size"] for name in ("Sh", "Sv"))
    assert hosts == pytest.approx(100 - 99 * np.exp(-3e-3 * vectors), rel=1e-6)
    assert vectors == pytest.approx(10_004 - 10_000 * np.exp(-3e-3 * hosts), rel=1e-6)
    assert summary["final_size"] == pytest.approx(hosts + vectors)
    assert "adds together the cases of the populations Sh, Sv" in repr(result)


SMALL = {"S": 12, "E": 2, "I": 0, "R": 0}
SEIR = ["S -> E: 0.5 * S * I / N", "E -> I: 0.25 * E", "I -> R: 0.2 * I"]


@pytest.mark.parametrize("table", [{}, {"groups": {"count": 2}}, {"network": {"graph": "complete"}}])
def test_a_run_goes_on_while_an_unlisted_class_holds_anybody(table):
    """The same seed gives the same events, whatever prevalence counts."""
    listed, unlisted = (
        surto.simulate(
            own(SEIR, SMALL, 30, infected=infected).replace(table | {"outbreak_threshold": 0}),
            runs=200,
            seed=1,
        ).data
        for infected in ("EI", "I")
    )
    assert 0 < listed.censored.sum() < 200
    for name in ("final_size", "duration", "censored"):
        np.testing.assert_array_equal(unlisted[name], listed[name])


def test_exact_answers_go_on_while_an_unlisted_class_holds_anybody():
    """The values are from a plain recursion over the chain."""
    scenario = own(SEIR, {"S": 99, "E": 0, "I": 1, "R": 0}, 1, infected="I")
    summary = surto.exact(scenario, parts=["final_size", "duration"]).summary()
    assert summary["final_size"]["mean"] == pytest.approx(52.576656, rel=1e-7)
    assert summary["duration"]["mean"] == pytest.approx(47.438214, rel=1e-7)


def test_the_branching_probability_follows_infection_through_water():
    """A case sheds a geometric number of doses, and a dose infects a geometric number of people."""
    found = numbers(own(CHOLERA, {"S": 999, "I": 1, "W": 0, "R": 0}, 1, infected="I"))
    extinction = brentq(lambda q: 1 / (1 + 50 * (1 - 1 / (1 + 4e-5 * 999 * (1 - q)))) - q, 0, 0.9)
    assert found["branching_outbreak_probability"] == pytest.approx(1 - extinction)


def test_a_fits_r0_interval_is_that_of_the_whole_cycle():
    truth = surto.load("ross-macdonald").replace({"time.end": 60})
    data = {"time": list(range(5, 61, 5)), "Ih": surto.solve(truth).data.Ih[5::5].round().values.tolist()}
    table = {"data": data, "observes": {"Ih": "Ih"}, "likelihood": "poisson", "estimate": {"a": [0.1, 0.5]}}
    summary = surto.fit(truth.replace({"fit": table}), seed=1).summary()
    for end in ("value", "low", "high"):
        assert summary["R0_interval"][end] == pytest.approx(8 * summary["estimates"]["a"][end], rel=1e-3)


@st.composite
def random_models(draw):
    """Populations that infect each other, each with stages, and perhaps reinfection, waning and water.

    Returns the transitions, the chain of compartments of each population, and the compartments that infect.
    """
    rates = st.floats(0.05, 2).map(lambda x: round(x, 3))
    chains = [
        [f"S{p}", *(f"X{p}{k}" for k in range(draw(st.integers(1, 3)))), f"R{p}"]
        for p in range(draw(st.integers(1, 3)))
    ]
    flows, sources = [], []
    for p, chain in enumerate(chains):
        flows += [f"{a} -> {b}: {draw(rates)} * {a}" for a, b in pairwise(chain[1:])]
        sources.append(chain[-2])
        if draw(st.booleans()):
            flows += [f"-> W{p}: {draw(rates)} * {chain[-2]}", f"W{p} -> : {draw(rates)} * W{p}"]
            sources[-1] = f"W{p}"
    for p, chain in enumerate(chains):
        met = {sources[p - 1], *draw(st.sets(st.sampled_from(sources)))}
        force = f"({' + '.join(f'{draw(rates)} * {x}' for x in sorted(met))}) / ({' + '.join(chain)})"
        flows.append(f"{chain[0]} -> {chain[1]}: {chain[0]} * {force}")
        flows += [f"{chain[-1]} -> {chain[1]}: 0.3 * {chain[-1]} * {force}"] * draw(st.booleans())
        flows += [f"{chain[-1]} -> {chain[0]}: {draw(rates)} * {chain[-1]}"] * draw(st.booleans())
    return draw(st.permutations(flows)), chains, [name for name in sources if name[0] == "W"]


def growth_rate(flows, state, subsystem):
    """The leading eigenvalue of the subsystem's Jacobian, by complex steps on the transitions' text."""
    jacobian = np.zeros((len(subsystem),) * 2)
    for column, nudged in enumerate(subsystem):
        for text in flows:
            sides, rate = text.split(":")
            derivative = complex(eval(rate, {}, state | {nudged: 1e-20j})).imag / 1e-20
            for sign, name in zip((-1, 1), map(str.strip, sides.split("->")), strict=True):
                if name in subsystem:
                    jacobian[subsystem.index(name), column] += sign * derivative
    return np.linalg.eigvals(jacobian).real.max()


@given(random_models(), st.lists(st.floats(0, 1), min_size=3, max_size=3), st.data())
def test_r0_ignores_immunity_and_re_passes_1_just_when_infection_grows(model, immune, data):
    flows, chains, waters = model
    subsystem = [name for chain in chains for name in chain[1:-1]] + waters
    infected = data.draw(st.lists(st.sampled_from(subsystem), min_size=1, unique=True))
    found = []
    for shares in ([0] * 3, immune):
        state = dict.fromkeys([name for chain in chains for name in chain] + waters, 0.0)
        for p, (chain, share) in enumerate(zip(chains, shares, strict=False)):
            state |= {chain[0]: 100 * (p + 1) * (1 - share), chain[-1]: 100 * (p + 1) * share}
        found.append(numbers(own(flows, state, 1, infected=infected)))
        growth = growth_rate(flows, state, subsystem)
        assert abs(growth) < 1e-9 or (found[-1]["Re"] > 1) == (growth > 0)
    assert found[0]["R0"] == pytest.approx(found[0]["Re"], rel=1e-9)
    assert found[1]["R0"] == pytest.approx(found[0]["R0"], rel=1e-9)
