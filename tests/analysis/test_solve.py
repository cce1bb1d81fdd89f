import pytest

import surto
from surto import SurtoError
from surto.scenario.files import example_names


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "rk5"}, "unknown method 'rk5'"),
        ({"dt": 1}, "'auto' takes no dt"),
        ({"method": "rk4", "dt": 0}, "dt must be a number above 0"),
        ({"method": "rk4", "dt": 1e-12}, "limit"),
        ({"tolerance": 1e-20}, "relative error"),
        ({"method": "rkf45", "dt_min": 2, "dt_max": 1}, "cannot be above dt_max"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(SurtoError, match=message):
        surto.solve("influenza", **options)


@pytest.mark.filterwarnings(
    "ignore:the equations mix everybody evenly", "ignore:the ODE solution holds each parameter"
)
@pytest.mark.parametrize("name", example_names())
def test_two_unrelated_solvers_agree_on_every_example(name):
    ours, lsoda = (surto.solve(name, method=method).summary() for method in ("auto", "lsoda"))
    for key in ("peak", "final_size", "final_state"):
        assert ours[key] == pytest.approx(lsoda[key], rel=1e-6, abs=1e-6)
