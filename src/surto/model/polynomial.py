"""Rates as polynomials in the compartments, where they are: what a model *is*, whatever it is called."""

from collections import defaultdict
from collections.abc import Container, Iterable
from itertools import product

import numpy as np

from surto.model.expression import apply
from surto.model.system import System

Polynomial = dict[tuple[int, ...], float]
"""The coefficient of each product of compartments, by their sorted indices. Zero has no terms."""

_MOST_TERMS = 400


def polynomials(system: System, empty: Container[int] = ()) -> list[Polynomial | None]:
    """Each rate, while the compartments `empty` are; None for one that is no polynomial."""
    state: list[Polynomial | None] = [{} if i in empty else {(i,): 1.0} for i in range(len(system.initial))]
    everybody = _gathered(term for each in state for term in (each or {}).items())
    population: Polynomial = everybody

    def call(op: str, *args: Polynomial | None) -> Polynomial | None:
        if op == "/" and args[1] == everybody:  # S + I + R, written out
            return _call(op, args[0], population)
        return _call(op, *args)

    rates = system.interpret(None, state, population, _constant, call)
    if not system.model.change[[rate != {} for rate in rates]].sum(axis=1).any():
        population = _constant(float(system.initial.sum()))
        rates = system.interpret(None, state, population, _constant, call)
    return rates


def _constant(value: float) -> Polynomial:
    return {(): value} if value else {}


def _gathered(terms: Iterable[tuple[tuple[int, ...], float]]) -> Polynomial:
    found: Polynomial = defaultdict(float)
    for factors, coefficient in terms:
        found[factors] += coefficient
    return {factors: coefficient for factors, coefficient in found.items() if coefficient}


def _call(op: str, *args: Polynomial | None) -> Polynomial | None:
    a, b = args[0], args[-1]
    if op == "where" and a is not None and a.keys() <= {()}:
        return args[1] if a else b
    if all(each is not None and each.keys() <= {()} for each in args) and (op != "/" or a):
        value = float(apply(op, *(np.float64((each or {}).get((), 0)) for each in args)))
        return _constant(value) if np.isfinite(value) else None
    if (op == "*" and {} in args) or (op == "/" and a == {}):
        return {}
    if a is None or b is None:
        return None
    if op == "neg":
        return {factors: -value for factors, value in a.items()}
    if op in ("+", "-"):
        return _gathered(
            [*a.items(), *((factors, value if op == "+" else -value) for factors, value in b.items())]
        )
    if op == "/" and b.keys() == {()}:
        return {factors: value / b[()] for factors, value in a.items()}
    if op == "*" and len(a) * len(b) <= _MOST_TERMS:
        return _gathered((tuple(sorted(x + y)), a[x] * b[y]) for x, y in product(a, b))
    return None
