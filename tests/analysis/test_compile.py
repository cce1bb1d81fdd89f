"""`surto.compile`, against SciPy, finite differences, the forward equation and `surto.solve`."""

import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from scipy.integrate import solve_ivp

import surto
from surto.compiler import jit
from surto.engines import sensitivities

from distributions import ALARM, alike, fit, forward
from scenarios import SEASONAL, builtin, move, own
from structures import both, sir

SCHOOL = {"name": "school", "start": 10, "end": 25, "scale": {"beta": 0.4}}
ODD_RATES = [
    "A -> B: a * A * B^b / (1 + sqrt(B + 1)) + exp(-a * t) * A",
    "B -> C: min(b * B, 30) * (1 + sin(a * t) / 2) + log(1 + B) * tanh(C / 50)",
    "2 C -> A: abs(A - 1000) * C^2 * a / 1e5",
    "-> A: max(2, 9 - t) + cos(b)",
]
CASES = {
    "sir": lambda: (surto.load("town"), ["beta", "gamma", "initial.I"]),
    "derived": lambda: (surto.load("measles-ilha-grande"), ["R0", "gamma", "initial.S"]),
    "odd rates": lambda: (own(ODD_RATES, {"A": 100, "B": 5, "C": 1}, 20, a=0.02, b=0.7), ["a", "b"]),
    "seasonal": lambda: (builtin("sir", {"S": 990, "I": 10}, 20, beta=SEASONAL, b=0.6, gamma=0.2), ["b"]),
    "level": lambda: (
        sir({"S": 990, "I": 10}, interventions=[SCHOOL]),
        ["beta", "interventions.school.scale.beta"],
    ),
    "stages": lambda: (sir({"S": 990, "I": 10}, stays={"recovery": {"shape": 3}}), ["gamma", "initial.I"]),
    "strata": lambda: (both(interventions=[SCHOOL]), ["beta", "gamma"]),
    "strata's own": lambda: (both(gamma={"young": 0.2, "old": 0.1}), ["gamma.old", "patches.migration.rate"]),
    "strata's start": lambda: (both(), ["initial.I.1.young"]),
    "start": lambda: (
        sir({"S": 990, "I": 10}, interventions=[SCHOOL | {"start": 9.5}]),
        ["interventions.school.start"],
    ),
    "switch": lambda: (
        builtin("sir", {"S": 990, "I": 10}, 40, beta="where(t < c, 0.5, 0.1)", c=7.3, gamma=0.2),
        ["c"],
    ),
    "moves": lambda: (
        sir({"S": 990, "I": 10}, interventions=[move("S", "R", fraction=0.3, when="I > 40")]),
        ["beta"],
    ),
    "commuting": lambda: (both(), ["patches.commuting.share"]),
}
BY_DIFFERENCES = ("start", "switch", "moves", "commuting")


def five_point_difference(function, x, relative_step):
    """Return the derivatives of a function by each item of x, on a last axis, to the fourth order."""
    columns = []
    for step in np.diag(relative_step * np.maximum(np.abs(x), 1e-3)):
        near, far = (function(x + k * step) - function(x - k * step) for k in (1, 2))
        columns.append((8 * near - far) / (12 * step.sum()))
    return np.stack(columns, axis=-1)


def assert_close_by_key(found, expected, tolerance):
    scales = np.abs(expected).max(axis=tuple(range(expected.ndim - 1)))
    assert (np.abs(found - expected) <= tolerance * scales).all() and scales.all()


@pytest.mark.parametrize("name", CASES)
def test_a_solution_is_that_of_the_scenario_with_those_values(name):
    scenario, keys = CASES[name]()
    model = surto.compile(scenario, keys)
    points = model.values * np.array([[1.1], [0.93]])
    together, events = model.solve(points, events=True)
    for point, in_batch, counted in zip(points, together, events, strict=True):
        data = surto.solve(scenario.replace(dict(zip(keys, point.tolist(), strict=True)))).data
        for compartment in scenario.model.compartments:
            columns = [k for k, label in enumerate(model.compartments) if label[0] == compartment]
            expected = data[compartment].values.reshape(len(model.times), -1)
            for states in (in_batch, model.solve(point)):
                found = states[:, columns].reshape(*expected.shape, -1).sum(axis=2)
                np.testing.assert_allclose(found, expected, rtol=1e-6, atol=1e-6)
        if name != "stages":
            np.testing.assert_allclose(
                counted, data.events.values.reshape(counted.shape), rtol=1e-6, atol=1e-6
            )


@pytest.mark.parametrize("name", CASES)
def test_sensitivities_match_finite_differences(name, monkeypatch):
    model, solved = surto.compile(*CASES[name](), tolerance=1e-13), []
    integrate = sensitivities.integrate
    monkeypatch.setattr(sensitivities, "integrate", lambda *args: solved.append(1) or integrate(*args))
    found = surto.compile(*CASES[name]()).sensitivities(events=True)
    for k in range(2):
        expected = five_point_difference(lambda x, k=k: model.solve(x, events=True)[k], model.values, 2e-4)
        assert_close_by_key(found[k], expected, 1e-6)
    assert (len(solved) > 1) == (name in BY_DIFFERENCES)


def test_the_sensitivities_of_decay_are_the_formulas_even_from_a_count_of_zero():
    model = surto.compile(own(["X -> : k * X"], {"X": 50}, 4, k=0.5), ["k", "initial.X"])
    t = model.times
    for start in (50, 0):
        expected = np.column_stack([-start * t * np.exp(-0.5 * t), np.exp(-0.5 * t)])
        np.testing.assert_allclose(model.sensitivities([0.5, start])[:, 0], expected, rtol=1e-7, atol=1e-9)


@pytest.mark.parametrize(
    "name", ["sir", "odd rates", "seasonal", "level", "stages", "strata", "strata's own"]
)
def test_the_jacobian_matches_finite_differences(name):
    model, random = surto.compile(*CASES[name]()), np.random.default_rng(1)
    for t in (0.0, 12.3):
        state, values = random.uniform(5, 300, len(model.compartments)), model.values * 1.2
        expected = five_point_difference(lambda x, t=t, values=values: model.rhs(t, x, values), state, 1e-3)
        assert np.abs(model.jacobian(t, state, values) - expected).max() < 1e-8 * np.abs(expected).max()


def test_the_jacobian_at_an_empty_compartment_is_the_slope_from_above():
    model = surto.compile(own(["A -> B: 3 * A / (1 + A)", "B -> : 2 * B + B^2"], {"A": 5, "B": 5}, 1))
    assert model.jacobian(0, [0, 0]).tolist() == [[-3, 0], [3, -2]]


@pytest.mark.parametrize("name", ["level", "strata"])
def test_scipy_integrates_the_right_hand_side_to_the_solution(name):
    model = surto.compile(*CASES[name]())
    options = {"t_eval": model.times, "rtol": 1e-9, "atol": 1e-9, "jac": model.jacobian, "max_step": 1}
    theirs = solve_ivp(model.rhs, model.times[[0, -1]], model.initial(), "LSODA", **options).y.T
    np.testing.assert_allclose(model.solve(), theirs, rtol=1e-5, atol=1e-5)


def test_n_is_the_sum_of_the_state_that_is_given():
    model = surto.compile("town", ["beta", "gamma"])
    assert model.rhs(0, [30, 10, 0], [2, 1]) == pytest.approx([-15, 5, 10])


@settings(max_examples=40)
@given(st.lists(st.floats(-1, 8).map(lambda x: round(x, 2)), min_size=3, max_size=3))
def test_formulas_give_the_system_that_resolving_gives_or_its_error(values):
    parameters = {"beta": "R0 * gamma * exp(-c)", "gamma": "1 / days", "R0": 2, "days": 4, "c": 0.5}
    scenario = builtin("sir", {"S": "1000 - 10^c", "I": "10^c - R0"}, 10, **parameters)
    model, changes = (
        surto.compile(scenario, ["R0", "days", "c"]),
        dict(zip(("R0", "days", "c"), values, strict=True)),
    )
    try:
        expected = surto.solve(scenario.replace(changes)).data.I.values
    except surto.SurtoError as error:
        with pytest.raises(surto.SurtoError, match=error.cause[:12]):
            model.solve(values)
    else:
        np.testing.assert_allclose(model.solve(values)[:, 1], expected, rtol=1e-6, atol=1e-7)


def test_other_values_and_other_keys_compile_nothing_and_threads_and_pickles_agree():
    model = surto.compile("town", ["beta"])
    points = np.linspace(1, 3, 64)[:, None]
    expected, _, before = model.solve(points), model.solve(), len(jit.linked)
    with ThreadPoolExecutor(4) as pool:
        assert (np.array(list(pool.map(model.solve, points))) == expected).all()
    assert (pickle.loads(pickle.dumps(model)).solve(points) == expected).all()
    surto.compile("town", ["gamma", "initial.S"]).solve([0.7, 500])
    assert len(jit.linked) == before


@pytest.mark.parametrize("method", ["ssa", "direct"])
def test_steps_follow_the_forward_equation_with_each_states_own_values_and_total(method):
    model = surto.compile(
        sir({"S": 500, "I": 1}, 5, "sis", interventions=[SCHOOL | {"start": 2.5}]), ["beta"]
    )
    starts, betas = np.tile([[15, 5], [8, 2]], (20_000, 1)), np.tile([[1.0], [2.0]], (20_000, 1))
    middle = model.step(starts, 1, 2, betas, seed=1, method=method)
    found = model.step(middle, 2, 3, betas, seed=2, method=method)
    for k, (people, first) in enumerate([(20, 5), (10, 2)]):
        for factor, agrees in ((1, True), (1.03, False)):
            beta = betas[k, 0] * factor / people

            def moves(i, beta=beta, people=people):
                return [(beta * i * (people - i), (i + 1,)), (0.2 * i, (i - 1,))]

            states, chances = forward((first,), moves, 2, lambda t: 1.0 if t < 1.5 else 0.4)
            assert (fit(found[k::2, 1], chances[np.argsort(states[:, 0])]) > ALARM) == agrees


@pytest.mark.parametrize("people", [300, 10**6])
@pytest.mark.parametrize("method", ["ssa", "tau"])
@pytest.mark.parametrize("key", ["gamma", "gamma.b"])
def test_each_state_of_groups_decays_at_its_own_rate(key, method, people):
    groups = {"populations": {"a": people, "b": people}}
    model = surto.compile(
        sir({"I": people}, 3, gamma={"a": 0.2, "b": 0.2} if "." in key else 0.2, groups=groups), [key]
    )
    rates = np.tile([[0.1], [0.5]], (100, 1))
    states, events = model.step([model.initial()] * 200, 0, 2, rates, seed=1, method=method, events=True)
    infected = states[:, model.compartments.index("I[b]")]
    assert (infected + events[:, model.events.index("recovery[b]")] == people).all()
    for k in range(2):
        survives = np.exp(-2 * rates[k, 0])
        assert stats.binomtest(int(infected[k::2].sum()), 100 * people, survives).pvalue > ALARM


def test_steps_make_each_move_once_and_agree_with_simulate():
    acts = [move(None, "R", count=7, at=[0, 2, 3]), move("S", "R", fraction=0.5, when="I > 25")]
    scenario = sir({"S": 180, "I": 20}, 4, beta=0.5, interventions=acts)
    model, moved = surto.compile(scenario), 0
    states = np.tile(model.initial(), (4000, 1))
    for t in range(4):
        states, events = model.step(states, t, t + 1, seed=t, events=True)
        moved += events[:, 2]
    assert (moved == 21).all()
    runs = surto.simulate(scenario, runs=4000, seed=9, method="direct").data
    assert (
        alike(states[:, 0], runs.S.values[:, -1]) > ALARM
        and alike(states[:, 1], runs.I.values[:, -1]) > ALARM
    )


def test_a_step_depends_on_its_seed_and_not_on_threads_or_on_how_the_values_are_given():
    model = surto.compile("town", ["beta"])
    states = np.tile([900, 100, 0], (3000, 1))
    first = model.step(states, 0, 0.1, [2.0], seed=1, threads=1)
    assert (model.step(states, 0, 0.1, np.full((3000, 1), 2.0), seed=1, threads=2) == first).all()
    assert (model.step(states[0], 0, 0.1, [2.0], seed=1) == first[0]).all()
    assert (model.step(states, 0, 0.1, [2.0], seed=2) != first).any() and (states == [900, 100, 0]).all()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda model: surto.compile("town", "beta"), "list of keys"),
        (lambda model: surto.compile("town", ["bta"]), "(?s)bta cannot be free.*beta"),
        (lambda model: surto.compile("town", ["beta", "parameters.beta"]), "same as beta"),
        (lambda model: surto.compile("town", ["time.end"]), "no number of the model"),
        (lambda model: surto.compile(both(gamma=[0.1, 0.2, 0.3]), ["gamma"]), "differs between"),
        (lambda model: surto.compile("small-world"), r"cannot take \[network\]"),
        (lambda model: surto.compile("town", tolerance=1e-20), "1e-13"),
        (lambda model: model.solve([1]), r"shape \(1,\).*\[beta, initial.I\]"),
        (lambda model: model.solve("ab"), "array of numbers"),
        (lambda model: model.solve([1, -5]), "initial.I is negative"),
        (lambda model: model.solve([[1, 5], [-1, 5]]), r"values\[1\].*'infection' is negative"),
        (lambda model: model.solve([np.nan, 5]), "beta"),
        (lambda model: model.rhs(None, [1, 1, 1]), "t must be"),
        (lambda model: model.jacobian(0, [1, 1]), r"\[S, I, R\]"),
        (lambda model: model.step([[1, 0.5, 0]], 0, 1), r"states\[0, 1\] is 0.5"),
        (lambda model: model.step([[1, 1, 0]], 2, 1), "forwards"),
        (lambda model: model.step([[1, 1, 0]], 0, 99), "from 0 to 40"),
        (lambda model: model.step([[9, 1, 0]] * 2, 0, 1, [[1, 1]]), "2 states"),
        (
            lambda model: model.step([[9, 1, 0]] * 2, 0, 1, [[1, 1], [-3, 1]]),
            r"values\[1\].*negative \(-2.7\)",
        ),
        (
            lambda model: surto.compile(
                sir({"S": 9, "I": 1}, interventions=[move("S", "R", count=1, when="I > 3", once=True)])
            ).step([9, 1, 0], 0, 1),
            "only once",
        ),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(surto.SurtoError, match=message):
        call(surto.compile("town", ["beta", "initial.I"]))


@pytest.mark.parametrize("acts", [[], [move("S", "R", fraction=0.1, at=1)]])
@pytest.mark.parametrize("value", [0, 1e-30, 1e-12])
def test_a_key_that_is_zero_or_tiny_has_its_sensitivity_whether_that_is_huge_or_small(value, acts):
    rates = ["S -> I: e * S", "I -> 2 I: (0.5 + d) * I * S / 1e6", "R -> : (1 + d) * R"]
    scenario = own(rates, {"S": 1e6, "I": 0, "R": 1000}, 40, 1, e=0, d=0).replace({"interventions": acts})
    by_e, by_d = np.moveaxis(surto.compile(scenario, ["e", "d"]).sensitivities([value, value]), -1, 0)
    growth = np.exp((0.45 if acts else 0.5) * 39)
    assert by_e[-1, 1] == pytest.approx(2e6 * (np.expm1(0.5) * growth + growth - 1), rel=1e-5)
    assert by_d[1, 2] == pytest.approx(-1000 / np.e, rel=1e-5)


def test_the_sensitivity_to_a_time_does_not_depend_on_the_origin_of_the_clock():
    def slopes(origin):
        scenario = sir({"S": 990, "I": 10}, 1, beta=180, gamma=73, step=0.01)
        acts = [{"name": "x", "start": origin + 0.035, "scale": {"beta": 0.3}}]
        scenario = scenario.replace({"time.start": origin, "time.end": origin + 1, "interventions": acts})
        return surto.compile(scenario, ["interventions.x.start"]).sensitivities()

    assert_close_by_key(slopes(2020), slopes(0), 1e-4)


def test_a_move_on_an_output_time_has_the_slope_of_the_continuous_side():
    decay = own(["X -> : X"], {"X": 0}, 4, 1).replace({"interventions": [move(None, "X", count=100, at=2)]})
    slopes = surto.compile(decay, ["interventions.1.at"]).sensitivities()[:, 0, 0]
    assert slopes == pytest.approx([0, 0, 100, 100 / np.e, 100 / np.e**2], rel=1e-6, abs=1e-6)


def test_a_rate_too_high_for_any_step_is_an_error_and_complex_values_are_refused():
    model = surto.compile(sir({"S": 990, "I": 10}, 40), ["beta"])
    with pytest.raises(surto.SurtoError, match="cannot be solved"):
        model.solve([1e15])
    with pytest.raises(surto.SurtoError, match="array of numbers"):
        model.solve(np.array([0.5 + 1e-20j]))
