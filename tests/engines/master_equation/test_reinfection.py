"""SIS has closed forms, here in arithmetic that cannot overflow."""

from decimal import Decimal

import numpy as np
import pytest
from scipy import linalg

import surto

from distributions import ALARM, fit, has_mean, has_sd
from scenarios import builtin


def sis(people, r0, end=1):
    return builtin("sis", {"S": people - 1, "I": 1}, end, end, beta=r0, gamma=1)


def times_in_each_state(people, r0):
    """From one case, by the balance of the flows between i and i + 1."""
    times = [Decimal(1)]
    for i in range(1, people):
        times.append(times[-1] * Decimal(r0) * i * (people - i) / people / (i + 1))
    return times


@pytest.mark.parametrize(("people", "r0"), [(20, 0.5), (100, 1), (100, 2), (1000, 2.5), (10_000, 2.5)])
def test_extinction_keeps_its_digits_however_long_it_takes(people, r0):
    summary = surto.exact(sis(people, r0), parts=["duration"]).summary()
    assert summary["duration"]["log10_mean"] == pytest.approx(
        float(sum(times_in_each_state(people, r0)).log10()), abs=1e-9
    )
    assert (summary["duration"]["mean"] is None) == (people == 10_000)


@pytest.mark.parametrize(("people", "r0"), [(30, 0.8), (30, 2), (500, 2)])
def test_the_mean_size_is_the_mean_number_of_recoveries(people, r0):
    exact = surto.exact(sis(people, r0), parts=["final_size"]).data
    recoveries = sum(i * time for i, time in enumerate(times_in_each_state(people, r0), 1))
    assert exact.final_size[0, 0] == pytest.approx(float(recoveries), rel=1e-10)
    assert exact.final_size_law.sum() + exact.remainder == pytest.approx(1, abs=1e-10)
    assert (exact.remainder > 0.4) == (people == 500)


@pytest.mark.parametrize("r0", [0.5, 1, 2])
def test_the_quasi_stationary_distribution_is_the_leading_eigenvector(r0):
    i = np.arange(1, 31)
    up = r0 * i * (30 - i) / 30
    values, vectors = linalg.eig(np.diag(-up - i) + np.diag(up[:-1], -1) + np.diag(i[1:], 1))
    leading = vectors[:, values.argmax()].real
    exact = surto.exact(sis(30, r0), parts=["quasi_stationary"]).data
    error = np.abs(exact.quasi_stationary_law.sel(compartment="I")[1:] - leading / leading.sum()).sum()
    assert error <= exact.error_bound < 1e-10
    assert exact.extinction_time[0] == pytest.approx(-1 / values.max().real, rel=1e-9)


def test_an_astronomical_extinction_time_from_the_quasi_stationary_distribution():
    """The mean duration from one case is this time, multiplied by the probability of taking off."""
    times = times_in_each_state(10_000, 2.5)
    dying = [Decimal(1)]
    for i in range(1, 3000):
        dying.append(dying[-1] * 10_000 / (Decimal("2.5") * (10_000 - i)))
    summary = surto.exact(sis(10_000, 2.5), parts=["quasi_stationary"]).summary()["quasi_stationary"]
    expected = float((sum(times) * sum(dying)).log10())
    assert summary["extinction_time"]["log10_mean"] == pytest.approx(expected, abs=1e-8)


@pytest.mark.parametrize(
    "scenario",
    [sis(20, 1.6, 1e4), builtin("sirs", {"S": 58, "I": 2}, 1e4, 1e4, beta=2, gamma=1, omega=0.2)],
    ids=["sis", "sirs"],
)
def test_simulate_follows_the_exact_distributions(scenario):
    exact = surto.exact(scenario, parts=["final_size", "duration_law", "peak"]).data
    runs = surto.simulate(scenario, runs=100_000, seed=5).data
    assert exact.remainder < 1e-9
    assert fit(runs.final_size, np.bincount(exact.final_size_value, exact.final_size_law)) > ALARM
    assert fit(runs.peak, np.bincount(exact.peak_value, exact.peak_law[0])) > ALARM
    cdf = exact.duration_cdf[0].values
    assert (
        fit(np.searchsorted(exact.duration_value, runs.duration), np.diff(cdf, prepend=0, append=1)) > ALARM
    )
    for name in ("final_size", "duration", "peak"):
        mean, sd = exact[name].sel(outbreak="major").values[:2]
        assert has_mean(runs[name][runs.major], mean) and has_sd(runs[name][runs.major], sd)
