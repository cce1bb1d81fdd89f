import math
from contextlib import suppress

import pytest
from hypothesis import given
from hypothesis import strategies as st

from surto import SurtoError
from surto.model.expression import evaluate
from surto.model.parser import parse


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("-2^2", -4),
        ("2^3^2", 512),
        ("2 ** -1", 0.5),
        ("8 / 4 / 2 - 1 - 1", -1),
        ("1_000 * 1e-3 + .5", 1.5),
        ("3 × 2 − 1", 5),
        ("(1 < 2) + (2 <= 2) + (1 > 2) + (3 >= 4) + (1 == 1) + (1 != 1)", 3),
        ("(3 > 2 > 1) + 2 * (1 < 3 < 2)", 1),
        ("not 1 > 2 and 0 or 0", 0),
        ("min(3, 2, 5) + max(1, 4) + abs(-1) + floor(-0.5)", 6),
        ("where(0, 1 / 0, 7)", 7),
        ("exp(1) + log(2) + sqrt(2) + tanh(1)", math.e + math.log(2) + 2**0.5 + math.tanh(1)),
        ("sin(pi / 6) + cos(pi)", -0.5),
    ],
)
def test_values(text, value):
    assert evaluate(parse(text), {}) == pytest.approx(value)


sums = st.recursive(
    st.sampled_from(["2.0", "0.5", "x", "-x", "xx", "3.0 ** 2.0", "-2.0 ** -2.0"]),
    lambda inner: (
        st.builds("{} {} {}".format, inner, st.sampled_from("+-*/"), inner) | inner.map("({})".format)
    ),
)


@given(sums)
def test_precedence_is_pythons(text):
    values = {"x": 1.25, "xx": -7.0}
    with suppress(ZeroDivisionError):
        assert evaluate(parse(text), values) == eval(text, {}, values)


@given(st.text("01.,e_x()+-*/^<=> notmin'[]:", max_size=30) | st.text(max_size=20))
def test_any_text_parses_or_is_refused_with_a_place_inside_it(text):
    try:
        parse(text)
    except SurtoError as error:
        assert 0 <= error.span[0] <= len(text) and error.quote == text


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("__import__('os').system('true')", "unknown function '__import__'"),
        ("x.real", "not Python"),
        ("1 if x else 2", "not Python"),
        ("[x][0]", "not Python"),
        ("0,5 * x", "point, not a comma: 0.5"),
        ("min(0,5 * x, 10)", "point, not a comma: 0.5"),
        ("2 x", "operator is missing before 'x'"),
        ("(1 + x", "never closed"),
        ("x *", "ends where"),
        ("exp(1, 2)", "takes 1 argument"),
        ("1e999", "too large"),
        pytest.param("1+" * 6000 + "1", "limit is 10,000", id="long"),
        pytest.param("(" * 3000 + "1" + ")" * 3000, "too deep", id="brackets"),
        pytest.param("1+" * 3000 + "1", "too deep", id="sum"),
        pytest.param("-" * 3000 + "1", "too deep", id="signs"),
    ],
)
def test_refusals(text, message):
    with pytest.raises(SurtoError, match=message):
        parse(text)
