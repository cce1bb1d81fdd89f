import numpy as np
import pytest

import surto

from scenarios import acting, builtin, move

# Nobody recovers, and all who are still susceptible are soon infected: each vaccination averts one case.
CERTAIN = acting(builtin("si", {"S": 400, "I": 1}, 60, beta=1), move("S", None, fraction=0.25, at=0))


def test_the_ode_solution_averts_the_difference_of_the_reference_sizes():
    averted = surto.solve("rio-lockdown", averted=True).summary()["averted"]
    assert averted["doing_nothing"] == pytest.approx(16_108_179.4, abs=0.1) and averted["low"] is None
    assert averted["infections"] == pytest.approx(16_108_179.4 - (17_366_189 - 1_641_661.0), abs=0.2)


@pytest.mark.parametrize("keep", ["paths", "totals"])
def test_the_interval_of_the_runs_is_that_of_the_binomial_mean(keep):
    averted = surto.simulate(CERTAIN, runs=2500, seed=1, keep=keep, averted=True).summary()["averted"]
    error = np.sqrt(400 * 0.25 * 0.75 / 2500)
    assert averted["infections"] == pytest.approx(100, abs=4.5 * error)
    assert averted["high"] - averted["low"] == pytest.approx(2 * 1.96 * error, rel=0.07)


def test_doing_nothing_keeps_the_imported_cases():
    assert surto.solve("vaccination", averted=True).summary()["averted"]["doing_nothing"] > 89_000
    imports = acting(surto.load("town"), move("S", "I", count=5, at=3))
    assert surto.solve(imports, averted=True).summary()["averted"] is None
