"""Interval arithmetic, with which a kernel bounds a model's rates.

Each function takes intervals (low, high). It returns an interval that holds the operation's result for all
operands within them at which the operation is defined. A condition has the interval (1, 1) if it surely
holds, (0, 0) if it surely fails, and (0, 1) if it may do either.

Rounding is not directed, so a bound may be off by an ulp, as the rates themselves are.
"""

import math

from surto.compiler import elementary_functions, primitives
from surto.compiler.jit import Real
from surto.compiler.primitives import absolute, ceil, larger, select, smaller

Interval = tuple[Real, Real]


def _times(x: Real, y: Real) -> Real:
    """Return x·y, or 0 where that is NaN. An infinite bound stands for a finite value, so 0 times it is 0."""
    product = x * y
    return select(product == product, product, 0.0)


def product_of_nonnegatives(a: Interval, b: Interval) -> Interval:
    """Bound a·b, for intervals (low, high) that hold no negative number."""
    return a[0] * b[0], _times(a[1], b[1])


def scale(factor: Real, a: Interval) -> Interval:
    """Bound factor·a, for a plain number of either sign."""
    x, y = _times(factor, a[0]), _times(factor, a[1])
    return smaller(x, y), larger(x, y)


def product(a: Interval, b: Interval) -> Interval:
    """Bound a·b, for intervals (low, high) of any sign. The extremes are among the products of their ends."""
    first, second = scale(a[0], b), scale(a[1], b)
    return smaller(first[0], second[0]), larger(first[1], second[1])


def reciprocal(a: Interval) -> Interval:
    """Bound 1/a. An interval that reaches 0 gives an infinite bound."""
    low, high = a
    return (
        select(((low < 0.0) & (high >= 0.0)) | (high == 0.0), -math.inf, 1.0 / high),
        select((low <= 0.0) & (high >= 0.0), math.inf, 1.0 / low),
    )


def magnitude(a: Interval) -> Interval:
    """Bound |a|."""
    return larger(larger(a[0], 0.0 - a[1]), 0.0), larger(absolute(a[0]), absolute(a[1]))


def power(a: Interval, b: Interval) -> Interval:
    """Bound a^b, for intervals (low, high).

    The extremes of |a|^b lie at the corners. A negative base is defined only for integer exponents, and gives
    a negative result for an odd one. The result is therefore not negative if the base is not, or if the
    exponent is one known number that is not odd. It is negative if the base is, and the exponent is known to
    be odd. Otherwise either sign is allowed.
    """
    size = magnitude(a)
    w, x = primitives.power(size[0], b[0]), primitives.power(size[0], b[1])
    y, z = primitives.power(size[1], b[0]), primitives.power(size[1], b[1])
    low, high = smaller(smaller(w, x), smaller(y, z)), larger(larger(w, x), larger(y, z))
    fixed, parity = b[0] == b[1], b[0] - 2.0 * primitives.floor(0.5 * b[0])
    positive = (a[0] >= 0.0) | (fixed & (parity != 1.0))
    negative = (a[1] < 0.0) & fixed & (parity == 1.0)
    return select(positive, low, 0.0 - high), select(negative, 0.0 - low, high)


def _sinusoid(a: Interval, x: Real, y: Real, peak_phase: float) -> Interval:
    """Bound a sinusoid of period 2π that is x and y at the ends of a, and peaks at 2π·peak_phase.

    `first` and `last` are the ends of a, in periods since a peak. The bound is 1 if a whole number lies
    between them, and −1 if a whole number and a half does. Otherwise the extreme is at an end.
    """
    first, last = a[0] * (0.5 / math.pi) - peak_phase, a[1] * (0.5 / math.pi) - peak_phase
    return (
        select(ceil(first - 0.5) <= last - 0.5, -1.0, smaller(x, y)),
        select(ceil(first) <= last, 1.0, larger(x, y)),
    )


def sin(a: Interval) -> Interval:
    """Bound the sine over an interval (low, high). It peaks a quarter of a period after 0."""
    return _sinusoid(a, elementary_functions.sin(a[0]), elementary_functions.sin(a[1]), 0.25)


def cos(a: Interval) -> Interval:
    """Bound the cosine over an interval (low, high). It peaks at 0."""
    return _sinusoid(a, elementary_functions.cos(a[0]), elementary_functions.cos(a[1]), 0.0)


def equal(a: Interval, b: Interval) -> Interval:
    """Bound the condition a == b: the pair is whether it surely holds and whether it may, each 1 or 0."""
    surely, possibly = (a[0] == b[1]) & (a[1] == b[0]), (a[0] <= b[1]) & (b[0] <= a[1])
    return select(surely, 1.0, 0.0), select(possibly, 1.0, 0.0)


def truth(a: Interval) -> Interval:
    """Bound the condition a != 0: the pair is whether it surely holds and whether it may, each 1 or 0."""
    return select((a[0] > 0.0) | (a[1] < 0.0), 1.0, 0.0), select((a[0] == 0.0) & (a[1] == 0.0), 0.0, 1.0)


def negation(test: Interval) -> Interval:
    """Bound the condition `not test`."""
    return 1.0 - test[1], 1.0 - test[0]


def either(a: Interval, b: Interval) -> Interval:
    """Bound the condition `a or b`, where a and b are conditions."""
    return larger(a[0], b[0]), larger(a[1], b[1])


def where(test: Interval, yes: Interval, no: Interval) -> Interval:
    """Bound `yes if test else no`.

    `test` is (1, 1) if it surely holds, (0, 0) if it surely fails, and otherwise (0, 1).
    """
    surely, never = test[0] == 1.0, test[1] == 0.0
    return (
        select(surely, yes[0], select(never, no[0], smaller(yes[0], no[0]))),
        select(surely, yes[1], select(never, no[1], larger(yes[1], no[1]))),
    )


def low_rate(low: Real) -> Real:
    """Clip a rate's lower bound at 0. NaN becomes 0."""
    return larger(low, 0.0)


def high_rate(high: Real) -> Real:
    """Clip a rate's upper bound at 0. NaN becomes inf, which is no bound at all."""
    return larger(smaller(high, math.inf), 0.0)
