"""The formula of a model's R0, as text. The only user of sympy."""

import math
import operator
from collections.abc import Callable
from typing import Any

import sympy

from surto.model.expression import fold
from surto.model.model import Model

# Symbolic eigenvalues can take for ever; past these sizes only the number is shown.
_MOST_INFECTED = 6
_MOST_OPERATIONS = 120

_CALLS: dict[str, Callable[..., Any]] = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": operator.truediv,
    "**": operator.pow,
    "neg": operator.neg,
    **{name: getattr(sympy, name) for name in ("exp", "log", "sqrt", "sin", "cos", "tanh")},
}


def r0_formula(model: Model, susceptible: str, declares_n: bool) -> str | None:
    """Return R0 in terms of the names in the rates, if the next-generation matrix has rank one.

    In the disease-free state, everybody must be in the one compartment `susceptible`.
    """
    rates, carries = [each.rate for each in model._transitions], model._roles.carries
    if carries.sum() > _MOST_INFECTED:
        return None
    symbols = {name: sympy.Symbol(name) for name in (*model._uses(), *model.compartments, "N")}
    try:
        flows = sympy.Matrix([fold(rate, symbols, _number, _call) for rate in rates])
    except KeyError:  # a condition or a kink
        return None
    if sympy.count_ops(flows) > _MOST_OPERATIONS:
        return None
    everybody = sympy.Symbol("population") if declares_n else symbols["N"]
    free = {symbols[name]: everybody if name == susceptible else 0 for name in model.compartments}
    slopes = flows.jacobian([symbols[name] for name in model._named(carries)]).subs(free)
    change, new = model._change[:, carries], model._new_infections[:, carries]
    infecting, leaving = sympy.Matrix(new.T) * slopes, sympy.Matrix((new - change).T) * slopes
    if slopes.has(sympy.nan, sympy.zoo) or leaving.det() == 0 or infecting.rank(simplify=True) > 1:
        return None
    return str(sympy.factor(leaving.LUsolve(infecting).trace())).replace("**", "^")


def _number(value: float) -> Any:
    return (
        sympy.pi
        if value == math.pi
        else sympy.Integer(int(value))
        if value in range(1000)
        else sympy.Float(value)
    )


def _call(op: str, *args: Any) -> Any:
    if (
        op == "**"
        and args[1].is_number
        and not (args[1].is_real and abs(args[1]) <= 8 and not args[0].is_number)
    ):
        raise KeyError(op)  # sympy would work out 9^9^9, or expand (a + b)^999
    return _CALLS[op](*args)
