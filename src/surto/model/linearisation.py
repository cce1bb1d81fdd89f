"""Each rate, split into what every infected individual contributes to it.

    rate = base + Σ_k share_k · x_k,   over the compartments k of the infected subsystem

With nobody infected the shares are the partial derivatives that the next-generation matrix asks
for. Elsewhere they are slopes of secants, with N held fixed, so that the split is exact: the share
of I in beta·S·I/(S + I + R) is beta·S/(S + I + R), and Rt exceeds 1 just while the flow into a
lone infected compartment exceeds the flow out.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from surto.model.expression import apply
from surto.model.system import System

_DERIVATIVES: dict[str, Callable[[Any], Any]] = {
    "exp": np.exp,
    "log": np.reciprocal,
    "sqrt": lambda x: 0.5 / np.sqrt(x),
    "sin": np.cos,
    "cos": lambda x: -np.sin(x),
    "tanh": lambda x: 1 - np.tanh(x) ** 2,
}


class _Split(NamedTuple):
    value: Any
    base: Any
    shares: Any  # [infected compartment, point], or 0


def split_rates(system: System, times: np.ndarray, states: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The bases [point, transition] and shares [point, transition, infected] at states[point]."""
    infected = np.flatnonzero(system.model.roles.carries)
    state = [_fixed(column) for column in states.T]
    for unit, index in zip(np.eye(len(infected)), infected, strict=True):
        state[index] = _Split(states[:, index], np.float64(0), unit[:, None])
    with np.errstate(all="ignore"):
        rates = system.interpret(_fixed(times), state, _fixed(states.sum(axis=1)), _fixed, _call)
    bases = np.array([np.broadcast_to(rate.base, len(times)) for rate in rates])
    shares = np.array([np.broadcast_to(rate.shares, (len(infected), len(times))) for rate in rates])
    # Nothing leaves an empty compartment, whatever its rate expression says there.
    takes = np.array([each.takes for each in system.model.transitions]) * ~system.model.roles.carries
    blocked = (takes > 0) @ (states.T <= 0)
    return np.where(blocked, 0, bases).T, np.where(blocked[:, None], 0, shares).transpose(2, 0, 1)


def _fixed(value: Any) -> _Split:
    return _Split(np.float64(value), np.float64(value), np.float64(0))


def _times(shares: Any, factor: Any) -> Any:
    """A product in which nothing times anything, even inf or NaN, is nothing."""
    return np.where((shares == 0) | (factor == 0), 0.0, shares * factor)


def _call(op: str, *args: _Split) -> _Split:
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
        return _along(a, value, base, _times(b.value, a.value ** (b.value - 1)))
    if op in _DERIVATIVES:
        return _along(a, value, base, _DERIVATIVES[op](a.value))
    if op == "abs":
        return _call("max", a, _call("neg", a))
    if op in ("min", "max"):
        sign = 1 if op == "max" else -1
        lead, first_lead = sign * (b.value - a.value), sign * (b.base - a.base)
        # Where the two tie, the one that pulls ahead as the infection grows.
        ahead = np.where(lead == 0, sign * np.atleast_2d(b.shares - a.shares).sum(axis=0) > 0, lead > 0)
        weight = np.where(
            lead == first_lead, ahead, (np.maximum(lead, 0) - np.maximum(first_lead, 0)) / (lead - first_lead)
        )
        return _Split(value, base, _times(a.shares, 1 - weight) + _times(b.shares, weight))
    if op == "where":
        return _Split(*(np.where(a.value, yes, no) for yes, no in zip(args[1], b, strict=True)))
    # Conditions and floor are flat. Read them a hair into the outbreak, where I > 0 holds.
    return _fixed(apply(op, *(arg.value + 1e-200 * np.atleast_2d(arg.shares).sum(axis=0) for arg in args)))


def _along(inner: _Split, value: Any, base: Any, derivative: Any) -> _Split:
    """A function of one argument: its secant, or its tangent where the secant would be all rounding."""
    run = inner.value - inner.base
    slope = np.where(np.abs(value - base) <= 1e-8 * np.abs(base), derivative, (value - base) / run)
    return _Split(value, base, _times(inner.shares, slope))
