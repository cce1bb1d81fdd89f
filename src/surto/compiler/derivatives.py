"""Writes the derivative of a model's ODEs along a direction, by forward-mode automatic differentiation.

Beside each step's value goes its *tangent*: its rate of change as the state moves along dy, and the constants
along dp. A Jacobian's column is the tangent along one compartment. At a kink, such as that of max(x, 0) at 0,
the tangent is that of one side.
"""

from collections.abc import Callable
from itertools import compress
from typing import Any

from surto.compiler import elementary_functions as elementary
from surto.compiler.jit import Real
from surto.compiler.language.emitter import model_program
from surto.compiler.model_functions import write_derivatives
from surto.compiler.operations import step_values
from surto.compiler.primitives import larger, log, power, select, spread


def _times(slope: Real, tangent: Real) -> Real:
    """Return slope·tangent, or 0 if the tangent is 0, even where the slope is infinite."""
    return select(tangent != 0.0, slope * tangent, 0.0)


def _of_power(value: Real, a: Real, b: Real, da: Real, db: Real) -> Real:
    by_base = select(b != 0.0, b * power(a, b - 1.0), 0.0)
    return _times(by_base, da) + _times(select(value != 0.0, value * log(a), 0.0), db)


_RULES: dict[str, Callable[..., Real]] = {
    "+": lambda value, a, b, da, db: da + db,
    "-": lambda value, a, b, da, db: da - db,
    "*": lambda value, a, b, da, db: da * b + a * db,
    "/": lambda value, a, b, da, db: (da - value * db) / b,
    "**": _of_power,
    "square": lambda value, a, da: 2.0 * a * da,
    "exp": lambda value, a, da: value * da,
    "log": lambda value, a, da: _times(1.0 / a, da),
    "sqrt": lambda value, a, da: _times(0.5 / value, da),
    "tanh": lambda value, a, da: (1.0 - value * value) * da,
    "sin": lambda value, a, da: elementary.cos(a) * da,
    "cos": lambda value, a, da: -elementary.sin(a) * da,
    "abs": lambda value, a, da: select(a < 0.0, -da, da),
    "min": lambda value, a, b, da, db: select(a < b, da, db),
    "max": lambda value, a, b, da, db: select(a > b, da, db),
    "where": lambda value, test, yes, no, d_test, d_yes, d_no: select(test != 0.0, d_yes, d_no),
}
"""Each operation's tangent, from its value, its operands and their tangents. That of any other is 0."""


def tangent(t: Real, y: Any, dy: Any, p: Any, dp: Any, out: Any) -> None:
    """Write the tangent of `model_functions.derivative` into `out`. A count below 0 is read as 0."""
    program = model_program()
    x = [larger(0.0, y[i]) for i in range(len(program.infected))]
    dx = [select(y[i] < 0.0, 0.0, dy[i]) for i in range(len(x))]
    values, tangents = step_values(program.steps, t, x, p), list[Real]()
    for value, (op, args) in zip(values, program.steps, strict=True):
        if op in _RULES:
            tangents.append(_RULES[op](value, *(values[k] for k in args), *(tangents[k] for k in args)))
        else:
            tangents.append(dx[args[0]] if op == "x" else spread(dp[args[0]] if op == "p" else 0.0, 0.0))

    d_flows = []
    for rate, reactants in zip(program.rates, program.reactants, strict=True):
        flow, d_flow = values[rate], tangents[rate]
        for i in compress(range(len(x)), reactants):
            if i not in program.factors(rate, through=("*", "/")):
                # The flow fades out with its source. One that vanishes there by itself keeps its own slope.
                fade, d_fade = x[i] * p[0], dx[i] * p[0] + x[i] * dp[0]
                is_fading = (fade < 1.0) & ((x[i] > 0.0) | (flow != 0.0))
                d_flow = select(is_fading, d_flow * fade + flow * d_fade, d_flow)
                flow = select(is_fading, flow * fade, flow)
            d_flow = select(
                (x[i] == 0.0) & (d_flow != d_flow), 0.0, d_flow
            )  # It is 0/0 if everybody is gone.
        d_flows.append(d_flow)
    write_derivatives(d_flows, out)
