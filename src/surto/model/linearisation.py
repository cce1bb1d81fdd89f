"""Splits each rate into what every infected individual contributes to it.

    rate = base + Σ_k share_k · x_k,   over the compartments k of the infected subsystem

With nobody infected, the shares are the partial derivatives that the next-generation matrix needs. Elsewhere
they are divided differences (secants) with N held fixed, so that the split is exact. The share of I in
beta·S·I/(S + I + R) is beta·S/(S + I + R), and Rt exceeds 1 just while the flow into a lone infected
compartment exceeds the flow out. The split is carried through each operation, as in forward-mode automatic
differentiation.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from surto.model.expression import apply
from surto.model.schedule import Value
from surto.model.system import System

_DERIVATIVES: dict[str, Callable[[Value], Value]] = {
    "exp": np.exp,
    "log": np.reciprocal,
    "sqrt": lambda x: 0.5 / np.sqrt(x),
    "sin": np.cos,
    "cos": lambda x: -np.sin(x),
    "tanh": lambda x: 1 - np.tanh(x) ** 2,
}


class _Split(NamedTuple):
    """An expression's value at each point, its base with nobody infected, and its shares."""

    value: Value
    base: Value
    shares: Value
    """[infected compartment, point], or 0."""


def split_rates(system: System, times: np.ndarray, states: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the bases [point, transition] and the shares [point, transition, infected compartment].

    Each rate is split as base + Σ_k share_k · x_k, over the counts x_k of the infected subsystem. The base is
    the rate with nobody infected, and a share is what one infected individual adds to it. They are taken at
    times[point] and states[point, compartment], with N held fixed.
    """
    infected = np.flatnonzero(system.model.roles.carries)
    state = [_constant(column) for column in states.T]
    for unit, index in zip(np.eye(len(infected)), infected, strict=True):
        state[index] = _Split(states[:, index], np.float64(0), unit[:, None])
    with np.errstate(all="ignore"):
        rates = system.interpret(_constant(times), state, _constant(states.sum(axis=1)), _constant, _call)
    bases = np.array([np.broadcast_to(rate.base, len(times)) for rate in rates])
    shares = np.array([np.broadcast_to(rate.shares, (len(infected), len(times))) for rate in rates])
    # Nothing leaves an empty compartment, whatever its rate expression says there.
    takes = np.array([transition.takes for transition in system.model.transitions])
    blocked = ((takes > 0) & ~system.model.roles.carries) @ (states.T <= 0)
    return np.where(blocked, 0, bases).T, np.where(blocked[:, None], 0, shares).transpose(2, 0, 1)


def _constant(value: Value) -> _Split:
    """Return the split of a value that does not depend on the infected: it is all base, with no shares."""
    return _Split(np.float64(value), np.float64(value), np.float64(0))


def _times(shares: Value, factor: Value) -> Value:
    """Multiply, such that 0 times anything, even inf or NaN, is 0."""
    return np.where((shares == 0) | (factor == 0), 0.0, shares * factor)


def _call(op: str, *args: _Split) -> _Split:
    """Return the split of one operation's result, from the splits of its arguments.

    A split writes a value as base + Σ_k share_k · x_k, over the infected counts x_k. Sums, products and
    quotients have exact rules that keep this identity, and a quotient whose numerator has the base 0 has the
    base 0, even over 0. A smooth function uses `_chain_rule`. A minimum or a maximum mixes its arguments'
    shares, with the `weight` on the second that keeps the identity. `where` takes the split of the branch
    that holds.

    A condition or a floor has no shares. Its arguments are nudged as if by 1e-200 infected individuals, which
    changes only a value that is all but 0.
    """
    value = apply(op, *(arg.value for arg in args))
    base = apply(op, *(arg.base for arg in args))
    a, b = args[0], args[-1]
    if op in ("+", "-", "neg"):
        return _Split(value, base, apply(op, *(arg.shares for arg in args)))
    if op == "*":
        # The factor that vanishes with the infection carries the product.
        by_a = _times(a.shares, b.value) + _times(b.shares, a.base)
        return _Split(value, base, np.where((b.base == 0) & (a.base != 0), _times(b.shares, a.value), by_a))
    if op == "/":
        base = np.where(a.base == 0, 0.0, base)
        return _Split(value, base, _times(a.shares - _times(b.shares, base), 1 / b.value))
    if op == "**":
        if np.any(b.shares):
            return _call("exp", _call("*", b, _call("log", a)))
        return _chain_rule(a, value, base, _times(b.value, a.value ** (b.value - 1)))
    if op in _DERIVATIVES:
        return _chain_rule(a, value, base, _DERIVATIVES[op](a.value))
    if op == "abs":
        return _call("max", a, _call("neg", a))
    if op in ("min", "max"):
        sign = 1 if op == "max" else -1
        lead, base_lead = sign * (b.value - a.value), sign * (b.base - a.base)
        # Where the two tie, take the one that pulls ahead as the infection grows.
        ahead = np.where(lead == 0, sign * np.atleast_2d(b.shares - a.shares).sum(axis=0) > 0, lead > 0)
        secant = (np.maximum(lead, 0) - np.maximum(base_lead, 0)) / (lead - base_lead)
        weight = np.where(lead == base_lead, ahead, secant)
        return _Split(value, base, _times(a.shares, 1 - weight) + _times(b.shares, weight))
    if op == "where":
        return _Split(*(np.where(a.value, yes, no) for yes, no in zip(args[1], b, strict=True)))
    # Conditions and floor are piecewise constant. Read them just after the outbreak begins, when I > 0 holds.
    return _constant(apply(op, *(arg.value + 1e-200 * np.atleast_2d(arg.shares).sum(axis=0) for arg in args)))


def _chain_rule(inner: _Split, value: Value, base: Value, derivative: Value) -> _Split:
    """Return the split of f(inner) into a base, with nobody infected, and the infected individuals' shares.

    `value` is f(inner.value), `base` is f(inner.base), and `derivative` is f′(inner.value). The shares of
    `inner` are scaled by f's divided difference between those two points. Where f changes by at most 1e-8 of
    itself, rounding would spoil that, so the derivative is used.
    """
    difference = inner.value - inner.base
    factor = np.where(np.abs(value - base) <= 1e-8 * np.abs(base), derivative, (value - base) / difference)
    return _Split(value, base, _times(inner.shares, factor))
