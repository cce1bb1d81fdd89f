"""Arithmetic on whole tuples of floats or packs, such as a model's rates.

Every operation is unrolled, so the values can stay in registers. Sums are taken from left to right.
"""

import operator
from functools import reduce
from itertools import accumulate
from typing import Any

from surto.compiler.jit import Real, Reals
from surto.compiler.language.arrays import Array, item_type, offset
from surto.compiler.primitives import select, smaller, spread


def plus(xs: Reals, ys: Reals) -> Reals:
    return tuple(x + y for x, y in zip(xs, ys, strict=True))


def minus(xs: Reals, ys: Reals) -> Reals:
    return tuple(x - y for x, y in zip(xs, ys, strict=True))


def product(xs: Reals, ys: Reals) -> Reals:
    return tuple(x * y for x, y in zip(xs, ys, strict=True))


def scaled(xs: Reals, factor: Real) -> Reals:
    """Return the tuple with each item multiplied by `factor`."""
    return tuple(x * factor for x in xs)


def total(xs: Reals) -> Real:
    """Return the sum of the items."""
    return reduce(operator.add, xs)


def dot(xs: Reals, ys: Reals) -> Real:
    """Return the sum of the products of the matching items."""
    return total(product(xs, ys))


def running_total(xs: Reals) -> Reals:
    """Return the cumulative sums of the items."""
    return tuple(accumulate(xs))


def least(xs: Reals) -> Real:
    """Return the smallest item."""
    return reduce(smaller, xs)


def differ(xs: Reals, ys: Reals) -> Real:
    """Return whether any two matching items differ."""
    return reduce(operator.or_, (x != y for x, y in zip(xs, ys, strict=True)))


def pick(weights: Reals, position: Real) -> Reals:
    """Return a one-hot tuple, with 1 for the first weight whose cumulative sum exceeds `position`.

    A position that is not below the total, or is NaN, gives all zeros.
    """
    is_picked, chosen = False, []
    for edge in accumulate(weights):
        below = position < edge
        chosen.append(select(below & (is_picked ^ True), 1.0, 0.0))
        is_picked = below | is_picked
    return tuple(chosen)


def floats_at(array: Any, first: Any, count: int) -> Reals:
    """Return `count` successive items of a contiguous array, from the flat index `first`, as floats."""
    assert array.strides is None
    items = Array(array.dtype, offset(array.data, item_type(array.dtype), first), (count,))
    return tuple(spread(items[k], 0.0) for k in range(count))
