"""Rates as polynomials in the compartments, which show a model's form however its rates are written."""

from collections import defaultdict
from collections.abc import Container, Iterable
from itertools import product

import numpy as np

from surto.model.expression import apply
from surto.model.system import System

Polynomial = dict[tuple[int, ...], float]
"""The coefficient of each product of compartments, keyed by their sorted indices. Zero has no terms."""

_MAX_TERMS = 400


def polynomials(system: System, empty: Container[int] = ()) -> list[Polynomial | None]:
    """Return each transition's rate as a polynomial, or None for a rate that is not one.

    The compartments in `empty` are taken to be 0. If no transition that can then fire changes the total, N is
    a constant, so that beta·S·I/N is a polynomial.

    A polynomial maps each product of compartments, as their sorted indices, to its coefficient. The rates are
    read once with N as a sum, to see which are 0, and then again if N proves to be constant.
    """
    state: list[Polynomial | None] = [{} if i in empty else {(i,): 1.0} for i in range(len(system.initial))]
    everybody = _collected(term for count in state for term in (count or {}).items())
    population: Polynomial = everybody

    def call(op: str, *args: Polynomial | None) -> Polynomial | None:
        """Apply an operation, but take a divisor that is the sum of all the compartments for N."""
        if op == "/" and args[1] == everybody:  # S + I + R, written out
            return _call(op, args[0], population)
        return _call(op, *args)

    rates = system.interpret(None, state, population, _constant, call)
    if not system.model.change[[rate != {} for rate in rates]].sum(axis=1).any():
        population = _constant(float(system.initial.sum()))
        rates = system.interpret(None, state, population, _constant, call)
    return rates


def _constant(value: float) -> Polynomial:
    """Return a number as a polynomial: its one term has no factors, and 0 has no term."""
    return {(): value} if value else {}


def _collected(terms: Iterable[tuple[tuple[int, ...], float]]) -> Polynomial:
    """Add up like terms, and drop those whose coefficient is 0."""
    sums: Polynomial = defaultdict(float)
    for factors, coefficient in terms:
        sums[factors] += coefficient
    return {factors: coefficient for factors, coefficient in sums.items() if coefficient}


def _call(op: str, *args: Polynomial | None) -> Polynomial | None:
    """Apply one operation to polynomials. None stands for anything that is not a polynomial, such as t.

    A polynomial maps each product of compartments to its coefficient, so {} is 0, and one whose only key is
    () is a constant. Any operation is allowed on constants, and so is a `where` with a constant test. 0 times
    anything, or over anything, is 0. Otherwise only sums, differences, negation, division by a constant, and
    products of up to `_MAX_TERMS` terms give a polynomial.
    """
    a, b = args[0], args[-1]
    if op == "where" and a is not None and a.keys() <= {()}:
        return args[1] if a else b
    if all(arg is not None and arg.keys() <= {()} for arg in args) and (op != "/" or a):
        value = float(apply(op, *(np.float64((arg or {}).get((), 0)) for arg in args)))
        return _constant(value) if np.isfinite(value) else None
    if (op == "*" and {} in args) or (op == "/" and a == {}):
        return {}
    if a is None or b is None:
        return None
    if op == "neg":
        return {factors: -value for factors, value in a.items()}
    if op in ("+", "-"):
        signed = ((factors, value if op == "+" else -value) for factors, value in b.items())
        return _collected([*a.items(), *signed])
    if op == "/" and b.keys() == {()}:
        return {factors: value / b[()] for factors, value in a.items()}
    if op == "*" and len(a) * len(b) <= _MAX_TERMS:
        return _collected((tuple(sorted(x + y)), a[x] * b[y]) for x, y in product(a, b))
    return None
