"""People in a square, against brute force, closed forms and the compartment model."""

import math
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from PIL import Image
from scipy import stats

import surto
from surto.compiler.jit import kernel
from surto.engines.agents.cell_list import candidate, candidates, empty_cells, fill, is_near, width_for
from surto.model.individuals import mean_adjacency

from distributions import ALARM, alike, fit, has_mean, has_sd
from scenarios import acting, builtin, move


def crowd(model, initial, end, space, step=1, **parameters):
    return builtin(model, initial, end, step, **parameters).replace(
        {"space": {"radius": 0.1, "step": 0.1} | space}
    )


def distances(a, b, has_walls):
    gaps = np.abs(a[:, None] - b[None])
    return np.hypot(*np.moveaxis(gaps if has_walls else np.minimum(gaps, 1 - gaps), -1, 0))


@kernel
def count_pairs(x, y, starts, cells, radius, wanted, has_walls, found):
    width = width_for(cells, radius, wanted)
    fill(cells, width, x, y, starts, 0, 1)
    for a in range(len(x)):
        for index in range(candidates(cells, width, x[a], y[a])):
            b = cells.members[candidate(cells, width, x[a], y[a], index)]
            found[a, b] += is_near(x[a] - x[b], y[a] - y[b], radius, has_walls)


def listed_pairs(x, y, *args):
    found = np.zeros((len(x), len(x)), np.int64)
    count_pairs(x, y, np.array([0, len(x), len(x)]), *args, found)
    return found


COORDINATE = st.floats(0, 1) | st.sampled_from([0, 1e-9, 0.2, 0.25, 1 / 3, 0.5, 2 / 3, 0.999, 1])


@given(
    points=st.lists(st.tuples(COORDINATE, COORDINATE), max_size=30),
    radius=st.floats(0.01, 0.35) | st.floats(1 / 3, 1.5) | st.sampled_from([0.2, 0.25, 1 / 3]),
    wanted=st.sampled_from([1.0, 10.0, 1e9, 1e9]),
    has_walls=st.booleans(),
)
def test_the_cell_list_finds_each_pair_that_brute_force_finds_once(points, radius, wanted, has_walls):
    points = np.vstack([np.reshape(points, (-1, 2)), np.random.default_rng(1).random((60, 2))])
    found = listed_pairs(*points.T.copy(), empty_cells(len(points)), radius, wanted, has_walls)
    apart = distances(points, points, has_walls)
    is_clear = np.abs(apart - radius) > 1e-12
    assert (found == (apart < radius))[is_clear].all() and found.max() == 1


@pytest.mark.parametrize("boundary", ["periodic", "walls"])
@pytest.mark.parametrize("radius", [0.03, 0.4])
def test_certain_infection_takes_just_the_neighbours_at_the_start_of_the_step(radius, boundary):
    space = {
        "radius": 3 * radius,
        "side": 3,
        "boundary": boundary,
        "contact": "per-pair",
        "snapshots": [0, 1],
    }
    scenario = crowd("si", {"S": 900, "I": 100 if radius < 0.1 else 2}, 1, space, beta=1e9)
    data = surto.simulate(scenario, runs=1, seed=1).data
    places, (before, after) = data.position.values[0] / 3, data.state.values
    near = distances(places, places[before == 1], boundary == "walls").min(axis=1) < radius
    assert (after == near).all() and 100 < near.sum() < 900


@pytest.mark.parametrize("has_walls", [False, True])
def test_the_probability_of_being_neighbours_is_that_of_random_pairs(has_walls):
    gaps = np.abs(np.subtract(*np.random.default_rng(1).random((2, 2, 10**6))))
    apart = np.hypot(*(gaps if has_walls else np.minimum(gaps, 1 - gaps)))
    for radius in (0.05, 0.4, 0.55, 0.68, 0.9, 1.1, 1.25, 1.5):
        assert has_mean(apart < radius, mean_adjacency(radius, has_walls)), radius


def walked(space, interventions=(), **parameters):
    """Moves over four days [person, axis], and the compartments."""
    space = {"side": 1000, "dt": 0.3, "snapshots": [0, 4]} | space
    still = crowd("sir", {"S": 20_000, "I": 20_000, "R": 20_000}, 4, space, beta=0, gamma=0, **parameters)
    data = surto.simulate(acting(still, *interventions), runs=1, seed=1).data
    return (data.position.diff("snapshot").values[0] + 500) % 1000 - 500, data.state.values[0]


def test_walkers_have_no_drift_and_normal_steps_whatever_dt():
    moves, states = walked({"step": {"I": 0.5, "others": 2}})
    for state, sd in enumerate((4, 1, 4)):
        x, y = moves[states == state].T
        assert has_mean(x, 0) and has_mean(y, 0) and has_mean(x * y, 0) and has_mean(x[1:] * x[:-1], 0)
        assert stats.kstest(np.append(x, y), stats.norm(0, sd).cdf).pvalue > ALARM
        assert has_sd(np.append(x, y), sd) and not has_sd(np.append(x, y), 1.03 * sd)


@pytest.mark.parametrize(
    ("change", "variance"),
    [
        ({"scale": {"step": 0}}, 3.9),
        ({"scale": {"space": {"step": 5}}}, 6.4),
        ({"set": {"space.step": 10}}, 13.9),
    ],
)
def test_an_intervention_shorter_than_a_step_acts_on_the_step_length(change, variance):
    assert has_sd(walked({"step": 1}, [{"start": 1.05, "end": 1.15} | change])[0].ravel(), variance**0.5)


def test_a_share_of_people_keep_their_distance():
    moves = walked({"step": 1, "distancing": {"share": 0.3}})[0]
    assert has_mean(~moves.any(axis=1), 0.3) and has_sd(moves[moves.any(axis=1)].ravel(), 2)
    space = {"radius": 1, "contact": "per-pair", "distancing": {"share": 0.3, "exposure": 0.5}}
    sizes = surto.simulate(
        crowd("si", {"S": 1, "I": 1}, 1, space, beta=1), runs=100_000, seed=1
    ).data.final_size
    assert has_mean(sizes - 1, np.dot([0.49, 0.42, 0.09], -np.expm1([-1, -0.5, -0.25])))


def test_walls_keep_people_inside_and_evenly_spread():
    space = {"step": 0.3, "boundary": "walls", "snapshots": 5}
    places = surto.simulate(crowd("si", {"S": 50_000}, 5, space, beta=1), runs=1, seed=1).data.position
    assert stats.kstest(places.values.ravel(), "uniform").pvalue > ALARM


@pytest.mark.parametrize(
    ("name", "changes", "expected"),
    [
        ("moving-agents", {}, {"peak": (553.3, 0.7), "final_size": (997.36, 0.06)}),
        ("moving-agents", {"space.step": 0.0045}, {"peak": (361.2, 0.8), "final_size": (948.5, 0.5)}),
        ("moving-agents-at-1", {}, {"final_size": (491.8, 1.6)}),
    ],
)
def test_moving_agents_have_their_reference_values(name, changes, expected):
    data = surto.simulate(surto.load(name).replace(changes), runs=400, seed=1, keep="outcomes").data
    assert all(has_mean(data[outcome].values, *known) for outcome, known in expected.items())


def test_the_summary_states_the_r0_that_radius_and_density_imply():
    result, nominal = surto.simulate("moving-agents", runs=1), math.log(0.95) / math.log(0.99)
    summary, implied = result.summary(), nominal * 1000 * math.pi * 0.02**2
    assert summary["R0"] == summary["individuals"]["implied_R0"] == pytest.approx(implied)
    assert summary["individuals"]["nominal_R0"] == pytest.approx(nominal) and "6.413" in repr(result)


RATES = {
    "sir": {"gamma": 1},
    "sis": {"gamma": 1},
    "seir": {"gamma": 1, "sigma": 2},
    "sair": {"gamma": 1, "kappa": 0.4, "p": 0.5},
    "siqr": {"gamma": 1, "alpha": 0.5, "eta": 0.5},
    "sird": {"gamma": 0.2, "delta": 0.8},
}


@pytest.mark.parametrize(
    ("model", "radius", "boundary"),
    [
        ("sir", 0.05, "periodic"),
        ("sis", 0.6, "periodic"),
        ("seir", 0.3, "walls"),
        ("sair", 1.2, "walls"),
        ("siqr", 2, "periodic"),
        ("sird", 0.2, "periodic"),
    ],
)
def test_matched_contact_with_long_steps_and_a_small_dt_is_the_compartment_model(model, radius, boundary):
    plain = builtin(model, {"S": 25, "I": 5}, 2, 2, beta=2.5, **RATES[model])
    space = {"radius": radius, "step": 100, "dt": 0.002, "boundary": boundary}
    data = surto.simulate(plain.replace({"space": space}), runs=2000, seed=1).data.isel(time=-1)
    faster = surto.simulate(plain.replace({"space": space, "beta": 2.8}), runs=2000, seed=1).data.isel(
        time=-1
    )
    expected = surto.simulate(plain, runs=20_000, seed=2, method="direct").data.isel(time=-1)
    for name in (*plain.model.compartments, "peak", "final_size"):
        assert alike(data[name].values, expected[name].values) > ALARM, name
    assert alike(faster.final_size.values, expected.final_size.values) < ALARM


def test_one_step_has_competing_risks_and_a_rate_at_its_middle():
    model = surto.load("siqr").model
    space = {"radius": 1, "contact": "per-pair", "dt": 2}
    scenario = crowd(model, {"S": 50, "I": 3}, 2, space, 2, beta="0.1 * t", alpha=0.3, eta=0.6, gamma=9)
    data = surto.simulate(scenario, runs=50_000, seed=1).data.isel(time=-1)
    for name, people, probability in (("S", 50, math.exp(-0.6)), ("Q", 3, -math.expm1(-1.8) * 2 / 3)):
        assert fit(data[name].values, stats.binom.pmf(range(people + 1), people, probability)) > ALARM
    with pytest.raises(surto.SurtoError, match="'infection' is negative at t = 1"):
        surto.simulate(scenario.replace({"beta": "0.1 * (0.5 - t)"}), runs=1)


def test_groups_have_their_own_parameters_and_interventions():
    scenario = surto.Scenario(
        model="sir",
        parameters={"beta": {"young": 2, "old": 0.5}, "gamma": [0.1, 0.7], "pace": [0.1, 0]},
        initial={"I": 10},
        time={"end": 1},
        groups={"populations": {"young": 60, "old": 40}},
        space={"radius": 1, "step": "pace", "snapshots": [0, 1]},
        interventions=[
            move("S", "R", count=5, at=0, groups=["old"]),
            {"scale": {"beta": 0.5}, "groups": ["young"]},
        ],
    )
    data = surto.simulate(scenario, runs=20_000, seed=1).data
    for group, (susceptible, beta, gamma) in enumerate(((50, 1, 0.1), (25, 0.5, 0.7))):
        infections, recoveries, _ = data.events.values[:, 1, group].T
        assert has_mean(infections, -susceptible * math.expm1(-0.2 * beta))
        assert has_mean(recoveries, -10 * math.expm1(-gamma))
    assert data.position.diff("snapshot").any("axis").sum() == 60
    totals = surto.simulate(scenario, runs=20_000, seed=1, keep="totals").data
    assert totals.mean_prevalence.values == pytest.approx(data.I.mean("run").values)
    assert totals.attack_rate.values[0] == pytest.approx(data.attack_rate.mean("run").values)


@given(seed=st.integers(0, 99), share=st.sampled_from([0, 0.4, 1]), dt=st.sampled_from([0.1, 0.7]))
def test_the_people_in_a_snapshot_are_those_counted_and_it_changes_no_run(seed, share, dt):
    space = {"dt": dt, "distancing": {"share": share, "movement": 0.3}}
    moves = [
        move(None, "I", count=2, every=1),
        move("S", "R", fraction=0.2, at=2),
        move("I", None, count=3, at=3),
    ]
    scenario = acting(crowd("sirs", {"S": 40, "I": 3}, 6, space, beta=1, gamma=0.4, omega=0.3), *moves)
    scenario = scenario.replace({"stays.recovery.shape": 2.5})
    data = surto.simulate(
        scenario.replace({"space.snapshots": [0, 2, 3, 6]}), runs=3, seed=seed, threads=1
    ).data
    for c, name in enumerate("SIR"):
        assert (data.state == c).sum("person").values.tolist() == data[name].values[0, [0, 2, 3, 6]].tolist()
    gone = (data.state[1] >= 0) & (data.state[2] < 0)
    assert (data.state[3][gone] < 0).all()
    other = surto.simulate(scenario.replace({"time.step": 1.5}), runs=40, seed=seed, keep="outcomes").data
    assert all((data[name].values == other[name].values[:3]).all() for name in ("final_size", "peak_time"))


def test_a_trigger_fires_at_the_end_of_the_step_that_meets_it():
    scenario = acting(surto.load("moving-agents"), move("S", "R", fraction=1, when="I > 200", name="all"))
    data = surto.simulate(scenario, runs=20, seed=1).data
    assert ((data.I > 200).argmax("time") == (data.S == 0).argmax("time")).all()
    assert (data.events.sel(transition="all").sum("time") == 1000 - data.final_size).all()


def test_an_animation_is_saved_and_never_over_another_file():
    result = surto.simulate("moving-agents-ten", runs=2, seed=1)
    result.save("ten.gif")
    result.save("ten.gif")
    with Image.open("ten.gif") as film:
        assert film.n_frames > 30
    Image.new("P", (4, 4)).save("mine.gif")
    with pytest.raises(surto.SurtoError, match="not a result that surto wrote"):
        result.save("mine.gif")
    with pytest.raises(surto.SurtoError, match=r"only runs in a \[space\]"):
        surto.solve("sir").save("curve.gif")
    assert not Path("curve.gif").exists()
