"""The ODE methods, against SciPy, closed forms and Butcher's order conditions."""

import itertools

import numpy as np
import pytest
from scipy import stats
from scipy.integrate import solve_ivp

import surto
from surto.engines.ode import tableaus
from surto.errors import SurtoWarning

from scenarios import SEASONAL, builtin, own

METHODS = ("auto", "euler", "rk2", "rk4", "rkf45", "lsoda")
ADAPTIVE = ("auto", "rkf45", "lsoda")


def sir_by_scipy(beta, gamma, start, times):
    def rhs(t, y):
        infection = beta(t) * y[0] * y[1] / y.sum()
        return [-infection, infection - gamma * y[1], gamma * y[1]]

    return solve_ivp(rhs, times[[0, -1]], start, "DOP853", times, rtol=1e-13, atol=1e-13).y


@pytest.mark.parametrize("timed", [False, True])
@pytest.mark.parametrize(("method", "order"), [("euler", 1), ("rk2", 2), ("rk4", 4), ("rkf45", 4)])
def test_each_method_shows_its_order(method, order, timed):
    """With a rate that depends on t, a stage that is evaluated at the wrong time lowers the order."""
    parameters = {"b": 1.5, "beta": SEASONAL} if timed else {"beta": 1.5}
    scenario = builtin("sir", {"S": 95, "I": 5}, 9, start=1, gamma=0.5, **parameters)
    beta = lambda t: 1.5 * (1 + timed * 0.8 * np.cos(2 * np.pi * t / 5))  # noqa: E731
    exact = sir_by_scipy(beta, 0.5, [95, 5, 0], np.arange(1.0, 10))[1]
    errors = []
    for dt in (1 / 64, 1 / 128):
        options = {"dt_min": dt, "dt_max": dt} if method == "rkf45" else {"dt": dt}
        errors.append(np.abs(surto.solve(scenario, method=method, **options).data.I - exact).max())
    assert np.log2(errors[0] / errors[1]) == pytest.approx(order, abs=0.25)


def order_defect(tableau, weights, theta, order):
    """Return the largest violation of Butcher's conditions up to `order`, by the weights of a step of θh."""
    a, c = tableau.a, tableau.c
    trees = [(c**0, 1, 1), (c, 2, 2), (c**2, 3, 3), (a @ c, 3, 6)]
    trees += [(c**3, 4, 4), (c * (a @ c), 4, 8), (a @ c**2, 4, 12), (a @ a @ c, 4, 24)]
    trees += [(c**4, 5, 5), (c**2 * (a @ c), 5, 10), ((a @ c) ** 2, 5, 20), (c * (a @ c**2), 5, 15)]
    trees += [(c * (a @ a @ c), 5, 30), (a @ c**3, 5, 20), (a @ (c * (a @ c)), 5, 40)]
    trees += [(a @ a @ c**2, 5, 60), (a @ a @ a @ c, 5, 120)]
    return max(abs(weights @ phi - theta**size / density) for phi, size, density in trees if size <= order)


@pytest.mark.parametrize(
    ("name", "order", "embedded", "dense"),
    [
        ("EULER", 1, 1, 1),
        ("MIDPOINT", 2, 2, 2),
        ("RK4", 4, 4, 3),
        ("FEHLBERG", 4, 5, 4),
        ("DORMAND_PRINCE", 5, 4, 4),
    ],
)
def test_tableaus_meet_the_order_conditions(name, order, embedded, dense):
    tableau = getattr(tableaus, name)
    assert order_defect(tableau, tableau.a[-1], 1, order) < 1e-14
    assert order_defect(tableau, tableau.a[-1] - tableau.error, 1, embedded) < 1e-14
    for theta in (0.2, 0.5, 0.9, 1):
        assert order_defect(tableau, tableau.dense @ theta ** np.arange(1, 5), theta, dense) < 1e-14


@pytest.mark.parametrize("method", METHODS)
def test_every_method_conserves_people_and_its_events_add_up(method):
    data = surto.solve("influenza", method=method).data
    np.testing.assert_allclose(data.S + data.I + data.R, 1000, rtol=1e-11)
    np.testing.assert_allclose(data.events.sel(transition="infection").cumsum(), 900 - data.S, atol=1e-7)


@pytest.mark.parametrize("method", ADAPTIVE)
def test_dense_output_matches_scipy(method):
    scenario = builtin("sir", {"S": 999, "I": 1}, 40, 0.037, b=1.5, beta=SEASONAL, gamma=0.5)
    data = surto.solve(scenario, method=method).data
    exact = sir_by_scipy(
        lambda t: 1.5 * (1 + 0.8 * np.cos(2 * np.pi * t / 5)), 0.5, [999, 1, 0], data.time.values
    )
    np.testing.assert_allclose(
        [data.S, data.I, data.R], exact, rtol=1e-5 if method == "rkf45" else 1e-7, atol=1e-9
    )


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("start", [0, 7.3, 1000])
def test_a_window_of_a_thousandth_of_a_day_is_not_stepped_over(method, start):
    scenario = own(["-> A: where(s <= t < s + 0.001, 5000, 0)"], {"A": 0}, 2000, 100, s=start)
    assert surto.solve(scenario, method=method).summary()["final_state"]["A"] == pytest.approx(5, rel=1e-7)


@pytest.mark.parametrize("method", ADAPTIVE)
@pytest.mark.parametrize(
    "exponent",
    ["-((t - 50.3) / 0.001)^2", "-(t - 50.3) * (t - 50.3) / 1e-6", "1e6 * (50.3 - t) * (t - 50.3)"],
)
def test_a_narrow_smooth_pulse_is_found(method, exponent):
    scenario = own([f"-> A: exp({exponent})"], {"A": 1}, 400, 400)
    final = surto.solve(scenario, method=method).summary()["final_state"]["A"]
    assert final == pytest.approx(1 + 0.001 * np.sqrt(np.pi), abs=1e-6)


def test_a_weekly_schedule_is_followed():
    scenario = own(["-> A: where(t - 7 * floor(t / 7) < 5, 1, 0)"], {"A": 0}, 700)
    assert surto.solve(scenario).summary()["final_state"]["A"] == pytest.approx(500, rel=1e-10)


def test_a_stiff_problem_is_handed_to_lsoda():
    """With so short a latent stage, SEIR is SIR."""
    stiff = surto.solve(builtin("seir", {"S": 900, "I": 100}, 1000, beta=0.05, sigma=1e8, gamma=0.01))
    assert stiff.data.attrs["solver"] == "lsoda" and stiff.data.attrs["steps"] < 20_000
    assert stiff.summary()["peak"] == pytest.approx(499.18452, abs=1e-5)
    assert stiff.summary()["peak_time"] == pytest.approx(90.96882, abs=1e-5)
    assert surto.solve("influenza").data.attrs["solver"] == "dormand-prince"


@pytest.mark.parametrize("method", ADAPTIVE)
@pytest.mark.parametrize("depth", [40, 500])
def test_a_wave_that_grows_from_a_tiny_trough_comes_on_time(method, depth):
    """One strain falls by e^-depth and grows back by as much, while another stays common."""
    transitions = ["-> I: where(t < d, 0, 2) * I", "I -> : I"]
    data = surto.solve(
        own(transitions, {"J": 1e6, "I": 1}, 2 * depth, infected="IJ", d=depth), method=method
    ).data
    assert data.I[-1] == pytest.approx(1, rel=1e-3 if method == "rkf45" else 1e-6)


def test_a_trough_too_deep_for_floats_gets_a_warning():
    transitions = ["-> I: where(t < d, 0, 2) * I", "I -> : I"]
    with pytest.warns(SurtoWarning, match="too little to follow"):
        surto.solve(own(transitions, {"J": 0, "I": 1}, 1100, infected="IJ", d=1000))


@pytest.mark.parametrize("method", ["auto", "lsoda"])
@pytest.mark.parametrize("sigma", [100, 1e7])
def test_a_stiff_outbreak_returns_after_a_long_lockdown(method, sigma):
    lockdown = builtin(
        "seir", {"S": 1e6, "I": 1}, 800, beta="0.5 * where(10 <= t < 310, 0, 1)", gamma=0.2, sigma=sigma
    )
    # In the lockdown log I falls by 0.2 a day for 300 days, and must then regain that at the growth rate.
    growth = max(np.linalg.eigvals([[-sigma, 0.5], [sigma, -0.2]]))
    late, free = (
        surto.solve(scenario, method=method).data for scenario in (lockdown, lockdown.replace({"beta": 0.5}))
    )
    assert late.peak_time - free.peak_time == pytest.approx(300 + 60 / growth, abs=0.1)


def test_a_solution_that_slides_along_a_switch_is_found_with_a_warning():
    with pytest.warns(SurtoWarning, match="keeps switching"):
        data = surto.solve(surto.load("town").replace({"beta": "where(I > 100, 0.5, 2.5)"})).data
    np.testing.assert_allclose(data.I.sel(time=slice(3, 40)), 100, atol=0.02)


@pytest.mark.parametrize("method", ADAPTIVE)
def test_a_constant_exit_stops_at_an_empty_compartment(method):
    data = surto.solve(own(["A -> B: 10"], {"A": 35, "B": 0}, 6), method=method, **tight_options(method)).data
    np.testing.assert_allclose(data.A, [35, 25, 15, 5, 0, 0, 0], atol=1e-5)


def tight_options(method):
    return {"dt_min": 1e-12} if method == "rkf45" else {}


def test_fehlbergs_options_set_its_steps():
    def steps(**options):
        return surto.solve("influenza", method="rkf45", **options).data.attrs["steps"]

    assert steps(dt_max=0.5) == 2000
    assert steps(dt=1, halve_above=1e-3, double_below=1e-300) == 1000
    assert steps(halve_above=1e-12) > 3 * steps(halve_above=1e-7)
    with pytest.warns(SurtoWarning, match="least size"):
        assert steps(dt_min=20, halve_above=1e-13) == 50


def test_too_large_a_step_warns_and_never_gives_nan_in_the_summary():
    with pytest.warns(SurtoWarning, match="go negative at t = 0.6, and blow up"):
        summary = surto.solve(surto.load("town").replace({"beta": 100}), method="euler").summary()
    assert summary["peak"] is None and summary["final_state"]["S"] is None


@pytest.mark.parametrize("method", ["auto", "lsoda"])
def test_a_plateau_peaks_at_the_end_unless_it_is_truly_reached(method):
    assert (
        surto.solve(surto.load("sis").replace({"time.end": 900}), method=method).summary()["peak_time"] == 900
    )
    stopped = surto.load("si").replace({"beta": "where(t < 10, 0.3, 0)"})
    assert surto.solve(stopped, method=method).summary()["peak_time"] == pytest.approx(10)


def test_a_flow_at_rest_is_not_taken_for_a_negative_one():
    data = surto.solve(own(["-> A: A * (1 - A / 1000)"], {"A": 1}, 500)).data
    np.testing.assert_allclose(data.A, 1000 / (1 + 999 * np.exp(-data.time)), rtol=1e-8)


def test_a_long_chain_of_stages_is_solved_in_few_steps_and_follows_the_gamma_distribution():
    names = [f"E{k}" for k in range(120)]
    chain = [f"{a} -> {b}: 3 * {a}" for a, b in itertools.pairwise([*names, "R"])]
    scenario = own(
        ["S -> E0: 1e-9 * S * E119", *chain], {"S": 0, "E0": 1000} | dict.fromkeys([*names[1:], "R"], 0), 80
    )
    scenario = scenario.replace({"model.infected": names})
    data = surto.solve(scenario).data
    assert data.solver == "dormand-prince" and data.steps < 20_000
    np.testing.assert_allclose(data.R, 1000 * stats.gamma.cdf(data.time, 120, scale=1 / 3), atol=1e-6)
