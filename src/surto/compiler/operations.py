"""Writes the steps of a program as instructions: their values, or their bounds in interval arithmetic."""

import operator
from collections.abc import Callable, Iterable, Sequence
from typing import Any

from surto.compiler import elementary_functions as elementary
from surto.compiler import interval_arithmetic as intervals
from surto.compiler import primitives
from surto.compiler.interval_arithmetic import Interval
from surto.compiler.jit import Real
from surto.compiler.primitives import absolute, larger, select, smaller
from surto.compiler.program import Step

Operation = Callable[..., Any]

_COMPARISONS = {"<": operator.lt, "<=": operator.le, "==": operator.eq, "!=": operator.ne}


def _indicator(test: Real) -> Real:
    return select(test, 1.0, 0.0)


def _comparison(op: str) -> Operation:
    return lambda a, b: _indicator(_COMPARISONS[op](a, b))


def _ordering_bounds(op: str) -> Operation:
    """Return the bounds of < or <=: whether the comparison surely holds, and whether it may."""
    return lambda a, b: (_indicator(_COMPARISONS[op](a[1], b[0])), _indicator(_COMPARISONS[op](a[0], b[1])))


def _increasing(function: Operation) -> Operation:
    """Return the bounds of a function that never decreases."""
    return lambda a: (function(a[0]), function(a[1]))


VALUES: dict[str, Operation] = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": operator.truediv,
    **{op: _comparison(op) for op in _COMPARISONS},
    **{op: getattr(primitives, op) for op in ("exp", "log", "sqrt", "tanh", "floor")},
    "sin": elementary.sin,
    "cos": elementary.cos,
    "square": lambda a: a * a,
    "**": primitives.power,
    "abs": absolute,
    "min": lambda a, b: select(a != a, a, smaller(a, b)),  # NaN in either operand must give NaN.
    "max": lambda a, b: select(a != a, a, larger(a, b)),
    "and": lambda a, b: _indicator((a != 0.0) & (b != 0.0)),
    "or": lambda a, b: _indicator((a != 0.0) | (b != 0.0)),
    "not": lambda a: _indicator(a == 0.0),
    "where": lambda test, yes, no: select(test != 0.0, yes, no),
}
"""The value of each operation, given those of its operands."""

_BOUNDS: dict[str, Operation] = {
    "+": lambda a, b: (a[0] + b[0], a[1] + b[1]),
    "-": lambda a, b: (a[0] - b[1], a[1] - b[0]),
    "*": intervals.product,
    "/": lambda a, b: intervals.product(a, intervals.reciprocal(b)),
    **{op: _ordering_bounds(op) for op in ("<", "<=")},
    **{op: _increasing(VALUES[op]) for op in ("exp", "tanh", "floor")},
    "log": _increasing(lambda x: primitives.log(larger(x, 0.0))),
    "sqrt": _increasing(lambda x: primitives.sqrt(larger(x, 0.0))),
    "sin": intervals.sin,
    "cos": intervals.cos,
    "square": lambda a: intervals.product_of_nonnegatives(intervals.magnitude(a), intervals.magnitude(a)),
    "**": intervals.power,
    "abs": intervals.magnitude,
    "min": lambda a, b: (smaller(a[0], b[0]), smaller(a[1], b[1])),
    "max": lambda a, b: (larger(a[0], b[0]), larger(a[1], b[1])),
    "==": intervals.equal,
    "!=": lambda a, b: intervals.negation(intervals.equal(a, b)),
    "not": lambda a: intervals.negation(intervals.truth(a)),
    "and": lambda a, b: intervals.product_of_nonnegatives(intervals.truth(a), intervals.truth(b)),
    "or": lambda a, b: intervals.either(intervals.truth(a), intervals.truth(b)),
    "where": lambda test, yes, no: intervals.where(intervals.truth(test), yes, no),
}

_NEVER_NEGATIVE = frozenset(("x", "exp", "sqrt", "abs", "square", *_COMPARISONS, "and", "or", "not"))
_KEEPS_SIGN = frozenset(("+", "*", "/", "min", "max"))  # These are negative only if an operand is.


def step_values(steps: Sequence[Step], t: Real, x: Any, p: Any) -> list[Real]:
    """Return the value of each step, at the time t and in the state x, with the constants p."""
    values: list[Real] = []
    for op, args in steps:
        if op in ("t", "x", "p"):
            values.append(primitives.spread(t if op == "t" else (x if op == "x" else p)[args[0]], 0.0))
        else:
            values.append(VALUES[op](*(values[arg] for arg in args)))
    return values


def step_bounds(
    steps: Sequence[Step], indices: Iterable[int], times: Interval, box: Sequence[Interval], p: Any
) -> dict[int, Interval]:
    """Return the bounds (low, high) of the steps at `indices`, which must include their own operands.

    The time lies within `times`, each compartment within its interval of `box`, and p holds the constants. A
    cheaper formula is used for a product or a quotient whose operands cannot be negative, and for a product
    with a constant.
    """
    bounds, nonnegative = dict[int, Interval](), set[int]()
    for index in indices:
        op, args = steps[index]
        if op in _NEVER_NEGATIVE or (op in _KEEPS_SIGN and nonnegative.issuperset(args)):
            nonnegative.add(index)
        if op in ("t", "x", "p"):
            low, high = times if op == "t" else box[args[0]] if op == "x" else (p[args[0]],) * 2
            bounds[index] = primitives.spread(low, 0.0), primitives.spread(high, 0.0)
            continue
        a, b = bounds[args[0]], bounds[args[-1]]
        if op in ("*", "/") and index in nonnegative:
            bounds[index] = intervals.product_of_nonnegatives(a, b if op == "*" else (1.0 / b[1], 1.0 / b[0]))
        elif op == "*" and steps[args[0]].op == "p":
            bounds[index] = intervals.scale(a[0], b)
        else:
            bounds[index] = _BOUNDS[op](*(bounds[arg] for arg in args))
    return bounds
