"""Kernels against the Python interpreter, which runs the same source."""

import math
import runpy
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import surto
from surto.compiler import entry_point
from surto.compiler.jit import helper, inline, kernel
from surto.compiler.language.emitter import KernelError
from surto.compiler.linker import link
from surto.compiler.model_functions import COMPARTMENTS

from scenarios import own

INTEGERS = st.integers(-(10**6), 10**6)
FLOATS = st.floats(-1e6, 1e6) | st.sampled_from([0.0, 1.0, math.nan, math.inf])


def assert_as_in_python(compiled, *args):
    """Check that a kernel returns what its source does in Python, and leaves the same in its arrays."""
    copies = [arg.copy() if isinstance(arg, np.ndarray) else arg for arg in args]
    with np.errstate(all="ignore"):
        expected = compiled._source.function(*copies)
    np.testing.assert_equal([compiled(*args), *args], [expected, *copies])


@kernel
def integer_arithmetic(a, b, out):
    out[0], out[1], out[2], out[3] = a + b, a - b * 3, -a, abs(a)
    out[4], out[5], out[6], out[7] = a & b, a | b, a ^ b, (a << 3) >> 5
    out[8], out[9], out[10] = min(a, b, 7), max(a, b), (a < b) + (a == b) * 2 + (not a)
    if b:
        out[11], out[12] = divmod(a, b)
        out[13], out[14], out[15] = a // b, a % b, a / b
    return a**2 > b


@given(INTEGERS, INTEGERS | st.integers(-3, 3))
def test_integers_behave_as_in_python(a, b):
    assert_as_in_python(integer_arithmetic, a, b, np.zeros(16))


@kernel
def float_arithmetic(a, b, out):
    out[0], out[1], out[2], out[3] = a + b, a * b - 2, a / b, -a
    out[4], out[5], out[6], out[7] = min(a, b), max(a, b), abs(a), math.isnan(a)
    out[8], out[9], out[10], out[11] = a < b, a >= b, a != b, 0.0 <= a < b <= 1e3
    out[12], out[13] = a > 0.0 and b > 0.0, a > 0.0 or not b
    if abs(a) < 1e9:
        out[14], out[15], out[16] = int(a), math.floor(a), math.ceil(a)
    return a if b else 1


@given(FLOATS, FLOATS)
def test_floats_behave_as_in_numpy(a, b):
    assert_as_in_python(float_arithmetic, np.float64(a), np.float64(b), np.zeros(17))


@kernel
def division_by_zero(a, b):
    return a // b + a % b


def test_a_whole_division_by_zero_does_not_crash():
    assert division_by_zero(5, 0) == 0


@kernel
def loops(start, stop, step, table):
    total, older, newer = 0, 0, 1
    for i in range(start, stop, step):
        if i % 5 == 0:
            continue
        older, newer = newer, older + newer * 0.5  # Both become floats, one turn after the other.
        for j in (i, 2, -i):
            if j > 11:
                break
            total += table[j % 4 - 2] * (10, 20, i)[j % 3]
        while total > 500:
            total -= 37
            if total < 505:
                return -total
    for item in table:
        total += item
    return total + older


@given(st.integers(-15, 15), st.integers(-15, 15), st.sampled_from([1, 2, 7, -1, -3]))
def test_loops_behave_as_in_python(start, stop, step):
    assert_as_in_python(loops, start, stop, step, np.array([1.5, -2, 3, 4]))


@kernel
def views(cube, i, first, stop, out):
    part = cube[first:stop]
    out[0], out[1], out[2] = len(part), cube[i][1, i], cube[:, i][-1, 2]
    for k in range(len(part)):
        out[3] += part[k, i, -1] * (k + 1)
    cube[i, i, i] += 100
    return cube.size + len(cube[:, first:stop][0])


@pytest.mark.parametrize("dtype", ["f8", "f4", "i8", "i4", "i2", "u4"])
@settings(max_examples=30)
@given(st.integers(-3, 2), st.integers(-6, 6), st.integers(-6, 6), st.booleans())
def test_arrays_are_indexed_and_sliced_as_in_numpy(dtype, i, first, stop, is_transposed):
    cube = (np.arange(60) - 20 * (dtype != "u4")).astype(dtype).reshape(4, 3, 5)
    assert_as_in_python(views, cube.T[::-1] if is_transposed else cube, i, first, stop, np.zeros(4))


class Pair(NamedTuple):
    scale: float
    items: np.ndarray

    @helper
    def scaled(self, k):
        return self.scale * self.items[k], Pair(-self.scale, self.items[1:])


@inline
def twice(x):
    return 2 * x


@kernel
def calls(pair):
    first, rest = pair.scaled(0)
    return twice(first) + rest.scaled(1)[0] + twice(3)


def test_named_tuples_and_their_methods_pass_through_helpers():
    assert calls(Pair(0.5, np.array([10.0, 20, 30]))) == 10 - 15 + 6
    assert calls(Pair(2, np.array([10, 20, 30]))) == 40 - 60 + 6


NAMES = st.sampled_from("abc")
EXPRESSIONS = st.recursive(
    NAMES | st.sampled_from(["1", "-2", "0.5", "out[0]"]),
    lambda inner: st.one_of(
        st.builds(template.format, inner, inner)
        for template in ("({} + {})", "({} - {})", "min({}, {})", "({} if a < b else {})", "int({} <= {})")
    ),
    max_leaves=4,
)


def statements(depth, in_loop):
    """Return a strategy for the lines of a random block, which holds branches and loops up to this depth."""
    kinds = [
        st.builds(lambda *parts: ["{} = {}".format(*parts)], NAMES, EXPRESSIONS),
        st.builds(lambda value: [f"out[0] = {value}"], EXPRESSIONS),
        st.just(["a, b = b, a"]),
        st.builds(
            lambda test, jump: [f"if {test} > c:", f"    {jump}"],
            EXPRESSIONS,
            st.sampled_from(["return b", *["break", "continue"] * in_loop]),
        ),
    ]
    if depth:
        inner, looped = (
            statements(depth - 1, flag).map(lambda lines: [f"    {line}" for line in lines])
            for flag in (in_loop, True)
        )
        kinds.append(
            st.builds(lambda x, yes, no: [f"if {x}:", *yes, "else:", *no], EXPRESSIONS, inner, inner)
        )
        kinds.append(
            st.builds(lambda x, body: [f"for {x} in range(n):", *body], st.sampled_from("_c"), looped)
        )
    return st.lists(st.one_of(kinds), min_size=1, max_size=3).map(lambda parts: [x for p in parts for x in p])


@settings(max_examples=60)
@given(statements(3, False))
def test_random_programs_behave_as_in_python(lines):
    body = "".join(f"    {line}\n" for line in [*lines, "return a + 2 * b + 3 * c"])
    path = Path(f"random_{hash(body):x}.py").absolute()
    path.write_text(f"@kernel\ndef function(a, b, c, n, out):\n{body}")
    compiled = runpy.run_path(str(path), {"kernel": kernel})["function"]
    for args in ((1, 2, 3, 0), (4, -1, 0, 2), (-3, 5, 9, 3)):
        assert_as_in_python(compiled, *args, np.ones(1))


@kernel
def unset_on_one_path(x):
    if x > 0:
        y = 1
    return y


@kernel
def float_index(x):
    return (1, 2)[x * 0.5]


@kernel
def list_of_numbers(x):
    return [x][0]


@kernel
def reads_the_model(x):
    return x + COMPARTMENTS


@pytest.mark.parametrize(
    ("faulty", "message"),
    [
        (unset_on_one_path, "'y' is not set"),
        (float_index, "must be an integer"),
        (list_of_numbers, "cannot use Python's List"),
        (reads_the_model, "for_model"),
    ],
)
def test_what_the_language_lacks_is_refused_with_its_line(faulty, message):
    with pytest.raises(KernelError, match=message) as caught:
        faulty(1)
    assert "line" in caught.value.__notes__[0]


def test_the_ode_solver_is_the_same_module_for_every_model(monkeypatch):
    linked = []
    monkeypatch.setattr(
        entry_point, "link", lambda modules, entry: linked.append(modules) or link(modules, entry)
    )
    surto.solve(own(["A -> B: k * A * tanh(1 + B)"], {"A": 9, "B": 0}, 1, k=1))
    surto.solve(
        own(["A -> B: k * A * sqrt(2 + C)", "B -> C: B", "C -> : C"], {"A": 9, "B": 0, "C": 0}, 1, k=1)
    )
    (engine, first), (same_engine, second) = linked
    assert engine == same_engine and first != second and len(engine) > 5 * len(second)
