import json
import warnings

import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import lambertw

import surto
from surto import SurtoError
from surto.compiler import jit
from surto.locale.attributes import read_messages

from distributions import has_mean
from scenarios import SEASONAL, acting, builtin, move, own

TOWN = surto.load("town")


def test_a_grid_has_the_peaks_and_sizes_of_sirs_closed_forms():
    data = surto.sweep(
        TOWN.replace({"time.end": 150}), {"beta": np.linspace(1.5, 9, 37), "initial.I": [1, 5, 50]}
    ).data
    assert data.S.dims == ("beta", "initial.I", "time")
    people = 9995 + data["initial.I"]
    level = people / data.beta
    xr.testing.assert_allclose(data.peak, (people - level * (1 + np.log(9995 / level))).T, rtol=1e-8)
    left = -level.values * lambertw(-9995 / level.values * np.exp(-(people / level).values)).real
    np.testing.assert_allclose(data.final_size.T, people.values[:, None] - left, rtol=1e-8)
    np.testing.assert_allclose(data.branching_outbreak_probability.T, 1 - (level / 9995) ** data["initial.I"])


def assert_each_point_is_a_solve(scenario, key, values, **options):
    data = surto.sweep(scenario, {key: values}, **options).data
    for k, value in enumerate(values):
        solution = surto.solve(scenario.replace({key: value}), **options)
        point = data.isel({key: k}).sel(time=solution.data.time, transition=solution.data.transition)
        for name in solution.data.data_vars.keys() - {"Rt"}:
            np.testing.assert_allclose(
                point[name], solution.data[name], 1e-6, 1e-5, err_msg=f"{name} at {value}"
            )
        ends = solution.summary()["final_state"]
        assert point.final_state.sel(compartment=list(ends)).values == pytest.approx(
            list(ends.values()), 1e-6, 1e-5
        )
        np.testing.assert_allclose(point.get("sweep.R0", point.R0), solution.data.attrs["R0"])
    return data


WEEKLY = acting(TOWN, move("S", "R", fraction=0.05, every=1, name="jab"))


@pytest.mark.parametrize(
    ("scenario", "key", "values", "options"),
    [
        ("covid-rio", "R0", [0.5, 2.83], {}),
        ("town", "beta", [2, "3 * gamma", "2 + sin(t)", "where(t < 3, 4, 1)"], {}),
        ("town", "beta", [2, 3], {"method": "rk4", "dt": 0.1}),
        ("town", "gamma", [0, 1, 50, 1e7], {}),
        ("town", "initial.I", [0, 0.5, 1e6], {}),
        ("town", "time.end", [10, 20.1], {}),
        ("town", "time.step", [1, 0.4], {}),
        ("sis", "model", ["si", "sis", "sir"], {}),
        ("endemic", "mu", [0.01, 0.02], {}),
        ("rio-lockdown", "interventions.lockdown.start", [-5, 0, 100, "2020-07-01", 160], {}),
        ("rio-lockdown", "interventions.lockdown.end", [100, 150, 1000], {}),
        ("vaccination", "interventions.travellers.at", [0, 7, 14.5, 730, 800], {}),
        (WEEKLY, "interventions.jab.every", [0.2, 1, 3.3, 50], {}),
        (TOWN.replace({"time.end": "40 / gamma"}), "gamma", [1, 2], {}),
        (builtin("sir", {"S": 990, "I": 10}, 30, b=1.5, beta=SEASONAL, gamma=0.5), "b", [0.7, 1.5], {}),
        (own(["A -> B: k * A"], {"A": 10, "B": 0}, 5, k=1), "k", [1, 2], {}),
    ],
)
def test_any_key_that_set_reaches_can_be_swept(scenario, key, values, options):
    scenario = surto.load(scenario) if isinstance(scenario, str) else scenario
    assert_each_point_is_a_solve(scenario, key, values, **options)


@settings(max_examples=25)
@given(
    st.lists(st.floats(0, 50).map(lambda x: round(x, 3)), min_size=1, max_size=40, unique=True),
    st.integers(1, 4),
)
def test_a_point_does_not_depend_on_its_neighbours_or_the_threads(values, threads):
    together = surto.sweep(TOWN, {"beta": values}, threads=threads).data.isel(beta=[-1])
    xr.testing.assert_allclose(together, surto.sweep(TOWN, {"beta": values[-1:]}, threads=1).data, 1e-13, 0)


def test_what_a_point_lacks_is_nan():
    data = surto.sweep(TOWN, {"time.end": [10, 20]}).data
    assert data.S.isnull().sum("time").values.tolist() == [50, 0]


def test_other_values_compile_nothing():
    surto.sweep("rio-lockdown", {"R0": [2, 3]})
    before = len(jit.linked)
    surto.sweep(
        "rio-lockdown", {"gamma": [0.1, 0.2], "interventions.1.scale.beta": [0, 1], "initial.R": [0, 9]}
    )
    assert len(jit.linked) == before


def test_cases_keep_what_they_do_not_name_and_cross_with_lists():
    scan = surto.sweep(TOWN, {"cases": [{"beta": 5}, {"gamma": 0.25}], "initial.I": "1:3:3"})
    assert scan.data.peak.dims == ("case", "initial.I") and scan.data.beta.values.tolist() == [5, 2.5]
    assert scan.data.R0.values[:, 0] == pytest.approx([5, 10])
    assert scan.summary()["points"][4]["values"] == {"beta": 2.5, "gamma": 0.25, "initial.I": 2}
    assert list(scan.to_pandas())[:3] == ["beta", "gamma", "R0"] and len(scan.to_pandas("curves")) == 6 * 201


def test_cases_can_add_change_and_remove_interventions():
    rio, masks = surto.load("rio-lockdown"), {"start": 10, "scale": {"beta": 0.8}}
    cases = [
        {"interventions.lockdown.end": 200},
        {"interventions": []},
        {"interventions.masks": masks},
        {"interventions.schools": masks | {"end": 50}},
        {},
    ]
    sizes = [surto.solve(rio.replace(case)).summary()["final_size"] for case in cases]
    assert surto.sweep(rio, cases).data.final_size.values == pytest.approx(sizes) and len(set(sizes)) == 5


def test_a_range_of_dates_and_the_figures_hold_the_nearest():
    scan = surto.sweep(
        "rio-lockdown", {"R0": [2, 3], "interventions.lockdown.start": "2020-05-01:2020-06-30:3"}
    )
    assert scan.data["interventions.lockdown.start"].values.tolist() == [
        "2020-05-01",
        "2020-05-31",
        "2020-06-30",
    ]
    assert scan.plot().axes[0].get_title("left").endswith("2020-05-31")


def test_a_swept_r0_or_a_compartment_keeps_its_name():
    data = surto.sweep("vaccination", {"R0": [2, 3]}).data
    assert data["sweep.R0"].dims == ("R0",)
    model = own(["case -> failed: k * case"], {"case": 10, "failed": 0}, 5, k=1)
    scan = surto.sweep(model, [{"k": 1}, {"k": 2}])
    assert scan.data["failed"].dims == ("sweep.case", "time") and scan.summary()["failed"] == 0


@pytest.mark.parametrize("keep", ["paths", "outcomes", "totals"])
def test_each_stochastic_point_is_simulate_with_the_same_seed(keep):
    values = list(range(2, 11))
    scan = surto.sweep("measles-ilha-grande", {"R0": values}, runs=300, seed=5, keep=keep)
    alone = surto.simulate("measles-ilha-grande", runs=300, seed=5, keep=keep)
    point = scan.summary()["points"][values.index(6)]
    for name in point.keys() - {"values", "error"}:
        assert json.dumps(point[name]) == json.dumps(alone.summary()[name]), name
    np.testing.assert_array_equal(scan.data.I.sel(R0=6), alone.data.I)


def test_a_stochastic_sweep_has_the_exact_probabilities():
    data = surto.sweep("measles-ilha-grande", {"R0": [3, 6]}, runs=20_000, seed=1, keep="outcomes").data
    exact = surto.exact(surto.load("measles-ilha-grande").replace({"R0": 3}), parts=["final_size"])
    assert has_mean(data.major[0], exact.summary()["outbreak_probability"]) and has_mean(
        data.major[1], 0.65503938
    )


@pytest.mark.parametrize("options", [{}, {"method": "rk4"}, {"runs": 5}])
@pytest.mark.parametrize(
    ("key", "cause"), [("beta", "'infection' is negative"), ("initial.I", "is negative")]
)
def test_one_failing_point_is_reported_and_the_others_are_kept(key, cause, options):
    with pytest.warns(UserWarning, match=f"at {key} = -1: .*{cause}"):
        scan = surto.sweep(TOWN, {key: [2, -1, 3]}, **options)
    assert scan.data.failed.values.tolist() == [False, True, False]
    assert scan.data.S[1].isnull().all() and scan.data.S[[0, 2]].notnull().all()
    assert [bool(point["error"]) for point in scan.summary()["points"]] == [False, True, False]
    assert cause in scan.to_pandas().error.iloc[1] and "failed" in repr(scan)


def test_a_points_warning_is_stored_with_the_message_inside_it():
    with pytest.warns(UserWarning, match="at beta = -1"):
        scan = surto.sweep(TOWN, {"beta": [2, -1]})
    (warning,) = read_messages(scan.data.attrs, "warnings")
    assert warning.values["point"] == "beta = -1"
    assert warning.values["message"].template == "{cause}; the point is left out"


def test_many_failures_make_few_warnings():
    with warnings.catch_warnings(record=True) as seen:
        warnings.simplefilter("always")
        scan = surto.sweep(TOWN, {"initial.I": range(-30, 2)})
    assert len(seen) == 11 and scan.summary()["failed"] == 30


@pytest.mark.parametrize(
    ("values", "options", "message"),
    [
        (None, {}, "nothing to sweep"),
        ({"bta": [1, 2]}, {}, "Did you mean 'beta'"),
        ({"initial.X": [1, 2]}, {}, "unknown compartment"),
        ({"interventions.x.end": [1, 2]}, {}, "no intervention 'x'"),
        ({"beta": []}, {}, "needs a list"),
        ({"beta": 3}, {}, "needs a list"),
        ({"beta": [1, 1.0]}, {}, "twice"),
        ({"beta": [1], "parameters.beta": [2]}, {}, "twice"),
        ({"beta": "0:1:5:log"}, {}, "above 0"),
        ({"beta": "1:2:5000", "gamma": "1:2:5000"}, {}, "25,000,000 points"),
        ({"beta": "1:2:3000", "gamma": "1:2:3000"}, {"runs": 10**4}, "GB of memory"),
        ({"beta": "1:2:100000", "time.step": [1e-4]}, {}, "GB of memory"),
        ({"beta": [1]}, {"method": "rk4", "runs": 5}, "takes no runs"),
        ({"beta": [1]}, {"keep": "totals"}, "unknown keep"),
        ("beta", {}, "must be a mapping"),
    ],
)
def test_a_bad_sweep_is_refused_before_any_work(values, options, message):
    with pytest.raises(SurtoError, match=message):
        surto.sweep(TOWN, values, **options, progress=pytest.fail)


def test_a_sweep_in_which_every_point_fails_is_an_error():
    with pytest.raises(SurtoError, match=r"(?s)negative.*No point"):
        surto.sweep(TOWN, {"beta": [-1, -2]})


@pytest.mark.parametrize("options", [{}, {"keep": "outcomes"}, {"runs": 3, "seed": 1}])
def test_the_order_of_the_variables_does_not_depend_on_which_job_ends_first(options):
    one, two = (list(surto.sweep(TOWN, {"beta": [2, 3]}, threads=n, **options).data) for n in (1, 2))
    assert one == two and one[:2] == ["R0", "Re"]
