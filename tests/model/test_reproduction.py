import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import brentq

import surto

from scenarios import builtin, own

rates = st.floats(0.01, 10)

R0 = {
    "si": lambda beta: np.inf,
    "sis": lambda beta, gamma: beta / gamma,
    "sir": lambda beta, gamma: beta / gamma,
    "sir-density": lambda beta, gamma: beta * 100 / gamma,
    "sirs": lambda beta, gamma, omega: beta / gamma,
    "sir-endemic": lambda beta, gamma, mu: beta / (gamma + mu),
    "sird": lambda beta, gamma, delta: beta / (gamma + delta),
    "seir": lambda beta, gamma, sigma: beta / gamma,
    "mseir": lambda beta, gamma, sigma, mu, delta: beta * sigma / (sigma + mu) / (gamma + mu),
    "sair": lambda beta, gamma, kappa, p: beta * (1 - p + p * kappa) / gamma,
    "siqr": lambda beta, gamma, alpha, eta: beta / (alpha + eta),
}


@pytest.mark.parametrize("name", R0)
@given(st.lists(rates, min_size=5, max_size=5))
def test_r0_of_each_builtin_model_is_the_textbooks(name, values):
    code = R0[name].__code__
    parameters = dict(zip(code.co_varnames[: code.co_argcount], values, strict=False))
    if "p" in parameters:
        parameters["p"] /= 10
    found = builtin(name, {"S": 90, "I": 10}, 1, **parameters)._resolved.thresholds
    assert found["R0"] == pytest.approx(R0[name](**parameters), rel=1e-9)
    assert found["Re"] == pytest.approx(0.9 * found["R0"], rel=1e-9)
    assert found["herd_immunity_threshold"] == pytest.approx(max(0, 1 - 1 / found["R0"]))


@given(st.integers(1, 5), st.floats(0.1, 20))
def test_the_outbreak_probability_comes_from_re_not_r0(infected, r0):
    found = builtin(
        "sir", {"S": 220, "I": infected, "R": 233}, 1, R0=r0, gamma=0.1, beta="R0 * gamma"
    )._resolved.thresholds
    re = r0 * 220 / (453 + infected)
    assert found["branching_outbreak_probability"] == pytest.approx(max(0, 1 - re**-infected), abs=1e-6)


def test_two_infectious_stages_make_an_outbreak_likelier():
    """The offspring are then the sum of two geometric counts."""
    stages = ["S -> A: 2 * S * (A + B) / N", "A -> B: 2 * A", "B -> : 2 * B"]
    found = own(stages, {"S": 1e9, "A": 1, "B": 0}, 1, infected="AB")._resolved.thresholds
    extinction = brentq(lambda q: (2 - q) ** -2 - q, 0, 0.9)
    assert found["R0"] == pytest.approx(2) and found["branching_outbreak_probability"] == pytest.approx(
        1 - extinction
    )


def test_a_host_and_a_vector_give_the_geometric_mean():
    bites = ["S -> I: 0.3 * S * V / 100", "U -> V: 0.2 * U * I / 100", "I -> S: 0.1 * I", "V -> U: 0.5 * V"]
    scenario = own(bites, {"S": 100, "I": 0, "U": 400, "V": 0}, 1, infected="IV")
    assert scenario._resolved.thresholds["R0"] == pytest.approx(np.sqrt(0.3 / 0.5 * 0.2 * 4 / 0.1))


def test_two_transitions_between_the_same_compartments_each_count_once():
    twice = ["S -> I: 0.2 * S * I / N", "S -> I: 0.3 * S * I / N", "I -> R: 0.15 * I", "I -> R: 0.05 * I"]
    split = surto.solve(own(twice, {"S": 99, "I": 1, "R": 0}, 60, infected="I")).summary()
    whole = surto.solve(builtin("sir", {"S": 99, "I": 1}, 60, beta=0.5, gamma=0.2)).summary()
    assert split["R0"] == pytest.approx(2.5)
    assert split["final_size"] == pytest.approx(whole["final_size"], rel=1e-8)


def test_r0_sees_through_derived_parameters_and_ignores_one_called_r0():
    flows = ["S -> I: force * S", "I -> : gamma * I"]
    scenario = own(
        flows, {"S": 99, "I": 1}, 1, infected="I", force="R0 * I / N", R0=3, gamma="1 / days", days=2
    )
    assert scenario._resolved.thresholds["R0"] == pytest.approx(6)


def test_rt_follows_the_susceptibles_and_the_season():
    scenario = builtin("sir", {"S": 999, "I": 1}, 50, start=3, beta="0.5 * (1 + sin(t) / 2)", gamma=0.2)
    data = surto.solve(scenario).data
    np.testing.assert_allclose(data.Rt, 2.5 * (1 + np.sin(data.time) / 2) * data.S / 1000)
    assert data.attrs["R0"] == pytest.approx(2.5 * (1 + np.sin(3) / 2))


def test_imported_cases_leave_the_branching_probability_undefined():
    scenario = own(["-> I: 0.1 + 2 * I", "I -> : I"], {"I": 1}, 1, infected="I")
    assert np.isnan(scenario._resolved.thresholds["branching_outbreak_probability"])
