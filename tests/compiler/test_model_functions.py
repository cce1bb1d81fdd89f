"""The model's compiled functions, against NumPy's value of the same expression."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from surto.compiler import entry_point, model_functions
from surto.compiler.jit import kernel
from surto.compiler.language.values import FLOAT, literal
from surto.compiler.linker import link
from surto.compiler.listing import listing
from surto.compiler.program import lower
from surto.compiler.records import row_of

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


@kernel
def evaluate(t0, t1, x, reach, p, out):
    row_of(out, 0)[0] = model_functions.rates(t0, x, p)
    row_of(out, 1)[0], row_of(out, 2)[0] = model_functions.bounds(t0, t1, x, reach, p)


PROGRAM = lower(system(1))[0]


def rates_and_bounds(t0, t1, x, reach, p):
    out = np.empty((3, len(PROGRAM.rates)))
    evaluate.for_model(PROGRAM)(t0, t1, np.array(x), reach, np.array(p), out)
    return out


def rates(t, x, p):
    return rates_and_bounds(t, t, x, 0.0, p)[0]


def bounds(*args):
    return rates_and_bounds(*args)[1:]


counts = st.integers(0, 30).map(float)
factors = st.floats(-2, 2).map(lambda a: round(a, 3))


@given(st.floats(-8, 8), counts, counts, factors)
def test_rates_are_the_expressions(t, first, second, a):
    computed = rates(t, (first, second), lower(system(a))[1])
    expected = system(a).rates(t, np.array([first, second]))
    np.testing.assert_allclose(computed[: len(RATES)], expected[: len(RATES)], rtol=1e-11, atol=1e-11)
    assert computed[-2] == (first >= 2)


@given(st.floats(-8, 8), st.floats(0, 5), counts, counts, st.integers(0, 5), factors)
def test_bounds_hold_every_rate_within_reach(t, span, first, second, reach, a):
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


def test_the_machine_code_holds_no_name_or_number_of_the_users(monkeypatch):
    texts = []
    monkeypatch.setattr(
        entry_point, "link", lambda modules, entry: texts.extend(modules) or link(modules, entry)
    )
    scenario = own({"leak": "secret -> : hidden * secret^5 * 1.2345"}, {"secret": 7777}, 1, hidden=6.789)
    program, p = lower(scenario._resolved.system)
    evaluate.for_model(program)(0.0, 1.0, np.ones(1), 0.0, np.array(p), np.empty((3, 1)))
    numbers = [literal(number, FLOAT) for number in (1.2345, 6.789, 1.2345 * 6.789, 7777)]
    assert texts and not [word for word in ("secret", "hidden", "leak", *numbers) if word in "".join(texts)]


def test_the_listing_reads_as_python_that_gives_the_rates():
    sir = builtin("sir", {"S": 90, "I": 10}, 1, beta=2, gamma=0.5)._resolved.system
    names = {}
    exec(listing(sir), names)
    assert names["rates"](0, (90, 10, 0), lower(sir)[1]) == pytest.approx((18, 5))
    assert names["changed"]((90, 10, 0), (3, 1)) == (87, 12, 1)
    assert "# infection" in listing(sir) and "= 0.02" in listing(sir)


@pytest.mark.parametrize("beta", [0, 1, 2, 1e-9])
def test_other_values_give_the_same_program(beta):
    def program(initial, end, **parameters):
        return lower(builtin("sir", initial, end, **parameters)._resolved.system)[0]

    assert program({"S": 5}, 1, beta=beta, gamma=1) == program(
        {"S": 10**6, "I": 3}, 9, beta=0.3, gamma="1 / 7"
    )
