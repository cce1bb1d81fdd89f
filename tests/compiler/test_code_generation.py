"""The generated functions, against NumPy's value of the same expression."""

from functools import cache

import numba
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from surto.compiler.code_generation import generate
from surto.compiler.program import lower

from scenarios import builtin, own

RATES = [
    "a * A * B / N",
    "A / (1 + a * B) - B^2 + (A - t)^3",
    "exp(-a * A) * log(1 + B) + sqrt(A) * tanh(t - B)",
    "(1 + sin(t * a)) * A + cos(t - B) * B",
    "min(A, 3 * t) + max(B - 4, a, -t) + abs(A - B) + floor(t / 2)",
    "where(A > B and not t >= 3, A, 2) + (A == B or t != 1) + (B <= 5)",
    "A^a + 2^(t - 3) + 1 / (t - 2.5) + (t - 4)^5",
    "-(A - B) * (t - a) / (A - 3.5)",
]


def system(a):
    return own(
        [f"-> A: {rate}" for rate in RATES] + ["2 A -> B: 1", "B -> A: B"], {"A": 1, "B": 1}, 1, a=a
    )._resolved.system


@cache
def generated():
    names = {}
    exec(generate(lower(system(1))[0]), names)
    rates, bounds = names["rates"], names["bounds"]
    return numba.njit(lambda t, x, p: rates(t, x, p)), numba.njit(
        lambda t0, t1, x, m, p: bounds(t0, t1, x, m, p)
    )


counts = st.integers(0, 30).map(float)
factors = st.floats(-2, 2).map(lambda a: round(a, 3))


@given(st.floats(-8, 8), counts, counts, factors)
def test_rates_are_the_expressions(t, first, second, a):
    computed = generated()[0](t, (first, second), lower(system(a))[1])
    expected = system(a).rates(t, np.array([first, second]))
    np.testing.assert_allclose(computed[: len(RATES)], expected[: len(RATES)], rtol=1e-11, atol=1e-11)
    assert computed[-2] == (first >= 2)


@given(st.floats(-8, 8), st.floats(0, 5), counts, counts, st.integers(0, 5), factors)
def test_bounds_hold_every_rate_within_reach(t, span, first, second, reach, a):
    rates, bounds = generated()
    p, change = lower(system(a))[1], system(a).model.change
    low, high = map(np.array, bounds(t, t + span, (first, second), float(reach), p))
    random = np.random.default_rng(1)
    for _ in range(60):
        state = np.array([first, second]) + change[random.integers(-3, 0, random.integers(reach + 1))].sum(
            axis=0
        )
        if (state >= 0).all():
            now = np.array(rates(t + span * random.choice([0, 1, random.random()]), tuple(state), p))
            possible = np.isfinite(now) & (now >= 0)
            slack = 1e-12 * (1 + now[possible])
            assert (low[possible] <= now[possible] + slack).all() and (
                now[possible] - slack <= high[possible]
            ).all()


def test_the_source_holds_no_name_or_number_of_the_users():
    source = generate(
        lower(
            own(
                {"leak": "secret -> : hidden * secret * 1.2345"}, {"secret": 77}, 1, hidden=6.789
            )._resolved.system
        )[0]
    )
    assert not [word for word in ("secret", "hidden", "leak", "2345", "789", "77") if word in source]


@pytest.mark.parametrize("beta", [0, 1, 2, 1e-9])
def test_other_values_give_the_same_program(beta):
    def program(initial, end, **parameters):
        return lower(builtin("sir", initial, end, **parameters)._resolved.system)[0]

    assert program({"S": 5}, 1, beta=beta, gamma=1) == program(
        {"S": 10**6, "I": 3}, 9, beta=0.3, gamma="1 / 7"
    )
