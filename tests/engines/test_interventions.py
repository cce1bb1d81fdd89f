"""Interventions in every engine, against equations and chains that are worked out here by hand."""

from functools import cache
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse, stats
from scipy.integrate import solve_ivp

import surto

from distributions import ALARM, alike, fit, has_mean
from scenarios import acting, builtin, move, run_algorithm

EXACT = ("direct", "lanes", "leaps")
METHODS = {"auto": {}, "lsoda": {}, "rkf45": {"halve_above": 1e-11}, "rk4": {"dt": 0.01}}
PEOPLE, END = 60, 6
SMALL = builtin("sir", {"S": PEOPLE - 4, "I": 4}, END, 2, beta=1.5, gamma=0.5)
TOWN = surto.load("town").replace({"time.end": 20, "time.step": 1})

WINDOWS = [
    {"start": 1, "end": 3, "scale": {"beta": 0.4}},
    {"start": 2, "end": 4.5, "scale": {"beta": 0.5}, "set": {"gamma": 0.2}},
]
RAMP = [{"times": [1, 3, 5], "set": {"beta": [1.5, 0.2, 2.5]}, "interpolate": "linear"}]
MOVES = [move("S", "R", fraction=0.1, every=1.5), move("S", "I", count=7, at=[0, 4])]
TRIGGER = [move("I", "R", count=6, when="I >= 12")]
CASES = {"windows": WINDOWS, "ramp": RAMP, "moves": MOVES, "trigger": TRIGGER}
EDGES = (0, 1, 1.5, 2, 3, 4, 4.5, 5, END)


def rates_of(case, since, t):
    """beta and gamma at t, within the piece that began at `since`."""
    if case == "windows":
        return 1.5 * 0.4 ** (1 <= since < 3) * 0.5 ** (2 <= since < 4.5), 0.2 if 2 <= since < 4.5 else 0.5
    return np.interp(t, [1, 3, 5], [1.5, 0.2, 2.5]) if case == "ramp" else 1.5, 0.5


@cache
def distribution(case):
    """The probabilities [S, I] at each edge, by the forward equation."""
    side = PEOPLE + 1
    s, i = np.divmod(np.arange(side**2), side)

    def jumps(weights, new_s, new_i):
        new_i = np.where((case == "trigger") & (new_i >= 12), new_i - 6, new_i)
        target = np.clip(new_s * side + new_i, 0, side**2 - 1)
        return sparse.csr_array((weights, (target, np.arange(side**2))), shape=(side**2,) * 2)

    infecting, recovering = s * i / PEOPLE * (s + i <= PEOPLE), 1.0 * i
    infection = jumps(infecting, s - 1, i + 1) - sparse.diags_array(infecting)
    recovery = jumps(recovering, s, i - 1) - sparse.diags_array(recovering)
    vaccination = stats.binom.pmf(np.arange(side)[:, None], np.arange(side), 0.9)

    def moved(p, t):
        if case == "moves" and t and t % 1.5 == 0:
            p = (vaccination @ p.reshape(side, side)).ravel()
        if case == "moves" and t in (0, 4):
            p = jumps(np.ones(side**2), s - np.minimum(s, 7), i + np.minimum(s, 7)) @ p
        return p

    def slope(t, p, since):
        beta, gamma = rates_of(case, since, t)
        return beta * (infection @ p) + gamma * (recovery @ p)

    found = {0: moved(1.0 * ((s == PEOPLE - 4) & (i == 4)), 0)}
    for first, last in pairwise(EDGES):
        p = solve_ivp(slope, (first, last), found[first], args=(first,), rtol=1e-8, atol=1e-12).y[:, -1]
        found[last] = moved(np.maximum(p, 0), last)
    return {t: p.reshape(side, side) for t, p in found.items()}


def least_p_value(case, runs):
    found = [
        fit(runs.paths[k, :, t // 2], distribution(case)[t].sum(axis=1 - k))
        for t in (2, 4, END)
        for k in (0, 1)
    ]
    return min(found) * len(found)


@pytest.mark.parametrize("algorithm", EXACT)
@pytest.mark.parametrize("case", CASES)
def test_runs_follow_the_forward_equation_and_a_rate_2_percent_off_does_not(case, algorithm):
    scenario = acting(SMALL, *CASES[case])
    assert (
        least_p_value(case, run_algorithm(scenario, algorithm, 150_000, seed=EXACT.index(algorithm))) > ALARM
    )
    assert (
        least_p_value(case, run_algorithm(scenario.replace({"gamma": 0.51}), algorithm, 150_000, seed=9))
        < ALARM
    )


EVERYTHING = acting(
    TOWN.replace({"initial.I": 20}),
    {"start": 3.3, "end": 6.1, "scale": {"beta": 0.5}},
    move("S", "R", fraction=0.03, every=2.5),
    move(None, "I", count=40, at=9),
    move("I", "R", fraction=0.3, when="I > 700", once=True),
    move("S", "R", count=500, when="R > 3000 and I < 900"),
)


@cache
def by_direct():
    return run_algorithm(EVERYTHING, "direct", 6000, seed=0)


@pytest.mark.parametrize("algorithm", ["lanes", "leaps"])
@pytest.mark.slow
def test_long_leaps_agree_with_direct_across_windows_moves_and_triggers(algorithm):
    def least(runs):
        found = [
            alike(getattr(runs, name), getattr(by_direct(), name))
            for name in ("final_size", "duration", "peak", "peak_time")
        ]
        found += [
            alike(runs.paths[k, :, t], by_direct().paths[k, :, t]) for k in range(3) for t in (4, 9, 12)
        ]
        return min(found) * len(found)

    assert least(run_algorithm(EVERYTHING, algorithm, 12_000, seed=1)) > ALARM
    assert least(run_algorithm(EVERYTHING.replace({"beta": 2.55}), algorithm, 6000, seed=2)) < ALARM


def test_tau_follows_them_too():
    runs = run_algorithm(EVERYTHING, "tau", 12_000, seed=1)
    for name in ("final_size", "peak", "peak_time"):
        ours = getattr(runs, name)
        assert has_mean(getattr(by_direct(), name), ours.mean(), stats.sem(ours)), name


def by_scipy(case):
    """The states at each edge, and at each whole time."""

    def slope(t, y, since):
        beta, gamma = rates_of(case, since, t)
        return [-beta * y[0] * y[1] / PEOPLE, beta * y[0] * y[1] / PEOPLE - gamma * y[1], gamma * y[1]]

    def crossing(t, y, since):
        return y[1] - 12 if case == "trigger" else -1

    crossing.terminal = True
    y = np.array([PEOPLE - 4.0, 4, 0]) + (case == "moves") * np.array([-7, 7, 0])
    found = {0: y}
    for t, last in pairwise(EDGES):
        while t < last:
            part = solve_ivp(
                slope, (t, last), y, "DOP853", args=(t,), events=crossing, rtol=1e-12, atol=1e-12
            )
            t, y = part.t[-1], part.y[:, -1] + part.status * np.array([0, -6, 6])
        if case == "moves":
            y = y + 0.1 * y[0] * (t % 1.5 == 0) * np.array([-1, 0, 1])
            y = y + min(7, y[0]) * (t == 4) * np.array([-1, 1, 0])
        found[last] = y
    return np.array([found[t] for t in (0, 2, 4, END)])


def states(data):
    return np.stack([data[name].values for name in "SIR"], axis=-1)


@pytest.mark.parametrize("case", CASES)
def test_the_ode_solution_is_scipys_by_every_method_and_in_a_sweep(case):
    scenario, expected = acting(SMALL, *CASES[case]), by_scipy(case)
    for method, options in METHODS.items():
        solution = surto.solve(scenario, method=method, **options).data
        np.testing.assert_allclose(states(solution), expected, atol=1e-6, err_msg=method)
    swept = surto.sweep(scenario, {"gamma": [0.4, 0.5]}).data.sel(gamma=0.5)
    np.testing.assert_allclose(states(swept), expected, atol=1e-6)
    for name in ("events", "final_size", "peak", "peak_time"):
        np.testing.assert_allclose(swept[name], solution[name], atol=1e-6)


BRIEF = acting(
    builtin("sir", {"S": 0, "I": 100_000}, 100, 10, beta=0, gamma=0),
    {"start": 43.21, "end": 43.211, "set": {"gamma": 100}},
)


def test_no_solver_steps_over_a_thousandth_of_a_day():
    left = {"euler": 0.9, "rk2": 0.905}  # one step of each
    for method in ("auto", "lsoda", "rkf45", "rk4", "rk2", "euler"):
        found = surto.solve(BRIEF, method=method).summary()["final_state"]["I"]
        assert found == pytest.approx(1e5 * left.get(method, np.exp(-0.1)), rel=1e-6), method
    swept = surto.sweep(BRIEF, {"interventions.1.end": [43.211, 43.212]}).data
    assert swept.I.values[:, -1] == pytest.approx(1e5 * np.exp([-0.1, -0.2]))


@pytest.mark.parametrize(
    ("algorithm", "step_control"),
    [*((algorithm, {}) for algorithm in EXACT), ("tau", {"tolerance": 0.01}), ("tau", {"dt": 7})],
)
def test_no_run_steps_over_a_thousandth_of_a_day(algorithm, step_control):
    infected = run_algorithm(BRIEF, algorithm, 200, seed=1, **step_control).paths[1]
    assert (infected[:, 4] == 1e5).all() and has_mean(infected[:, 5], 1e5 * np.exp(-0.1))


@pytest.mark.parametrize("algorithm", [*EXACT, "tau"])
def test_a_run_is_not_over_while_an_import_is_to_come(algorithm):
    quiet = builtin("sir", {"S": 50, "I": 1}, 200, 10, beta=0, gamma=1)
    runs = run_algorithm(acting(quiet, move(None, "I", count=1, at=100)), algorithm, 4000, seed=1)
    assert (runs.final_size == 2).all() and not runs.censored.any() and has_mean(runs.duration, 101)
    later = run_algorithm(acting(quiet, move(None, "I", count=1, at=300)), algorithm, 10, seed=1)
    assert later.censored.all() and (later.duration == 200).all() and (later.final_size == 1).all()


def test_a_move_of_more_people_than_there_are_moves_those_who_are_there():
    scenario = acting(SMALL.replace({"beta": 0}), move("S", "R", count=10**6, at=2, name="all"))
    for result in (
        surto.solve(scenario),
        *(surto.simulate(scenario, runs=3, method=m) for m in ("ssa", "tau")),
    ):
        assert (result.data.S.sel(time=2) == 0).all()
        assert (result.data.events.sel(transition="all").sum("time") == PEOPLE - 4).all()


def test_the_log_of_direct_holds_each_person_moved():
    data = surto.simulate(acting(SMALL, *MOVES), runs=5, seed=1, method="direct", keep="events").data
    assert np.bincount(data.event_transition).tolist() == data.events.sum(["run", "time"]).values.tolist()
    assert (np.diff(data.event_time.values[data.event_run.values == 0]) >= 0).all()


def test_a_parameter_derived_from_a_scaled_one_follows_it():
    rio = surto.load("rio-lockdown")
    by_r0 = rio.replace({"interventions.lockdown.scale": {"R0": 0.4}})
    assert surto.solve(by_r0).data.S.values == pytest.approx(surto.solve(rio).data.S.values)
    rt = surto.solve(rio).data.Rt
    assert float(rt.sel(time=100) / rt.sel(time=99)) == pytest.approx(0.4, rel=0.02)


def test_a_trigger_at_a_level_just_under_the_peak_fires():
    peak = surto.solve(TOWN).summary()["peak"]
    for method in ("auto", "lsoda"):
        scenario = acting(TOWN, move("S", "R", count=1, when=f"I > {peak - 1e-3}", name="late"))
        assert surto.solve(scenario, method=method).data.events.sel(transition="late").sum() == 1


def test_a_peak_that_a_trigger_caps_is_at_its_first_time():
    capped = acting(SMALL, move("I", "R", count=1, when="I >= 12"))
    first = solve_ivp(
        lambda t, y: [-y[0] * y[1] / 40, y[0] * y[1] / 40 - y[1] / 2],
        (0, END),
        [56, 4],
        events=lambda t, y: y[1] - 12,
        rtol=1e-10,
    ).t_events[0][0]
    for method, options in METHODS.items():
        assert surto.solve(capped, method=method, **options).summary()["peak_time"] == pytest.approx(
            first, 1e-5
        )


def test_a_move_that_barely_undoes_its_condition_is_an_error_and_no_hang():
    with pytest.raises(surto.SurtoError, match="keep changing"):
        surto.solve(acting(SMALL, move("I", "R", fraction=1e-9, when="I >= 12")))


def test_the_ode_solution_warns_of_a_trigger_that_waits_for_an_equality():
    with pytest.warns(UserWarning, match="waits for an equality"):
        surto.solve(acting(SMALL, move("S", "R", count=1, when="I == 0")))


def test_exact_refuses_interventions_by_name():
    for call in (surto.exact, surto.Chain):
        with pytest.raises(surto.SurtoError, match=r"\[\[interventions\]\]"):
            call(acting(SMALL, *WINDOWS))


times = st.integers(-10, 70).map(lambda tenths: tenths / 10)
sides = st.sampled_from([("S", "R"), ("S", "I"), ("I", "R"), ("R", "S")])
amounts = st.one_of(
    st.fixed_dictionaries({"count": st.integers(0, 80)}), st.fixed_dictionaries({"fraction": st.floats(0, 1)})
)
timings = st.one_of(
    st.fixed_dictionaries({"at": times}),
    st.fixed_dictionaries({"every": st.sampled_from([0.7, 1, 2])}, optional={"start": times}),
)
moves = st.builds(lambda pair, amount, timing: move(*pair, **amount, **timing), sides, amounts, timings)


@settings(max_examples=40)
@given(st.lists(moves, min_size=1, max_size=4))
def test_any_moves_conserve_people_and_the_events_account_for_each_change(interventions):
    scenario = acting(SMALL, *interventions)
    solution = surto.solve(scenario).data
    swept = surto.sweep(scenario, {"beta": [1.5]}).data.isel(beta=0)
    np.testing.assert_allclose(states(swept), states(solution), atol=1e-6)
    for data in (
        solution,
        swept,
        *(surto.simulate(scenario, runs=9, seed=1, method=m).data for m in ("ssa", "tau")),
    ):
        changes = data.events.values.cumsum(axis=-2) @ scenario._resolved.system.change
        np.testing.assert_allclose(states(data), scenario._resolved.system.initial + changes, atol=1e-6)
        assert states(data).min() >= 0
