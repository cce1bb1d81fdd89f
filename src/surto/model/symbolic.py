"""The formula of a model's R0, as text. The only user of sympy."""

import math
import operator
from collections.abc import Callable, Sequence
from typing import Any

import sympy

from surto.model.compartment_model import CompartmentModel
from surto.model.expression import fold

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


def r0_formula(
    model: CompartmentModel, occupied: Sequence[str], is_plain: bool, declares_n: bool
) -> str | None:
    """Return R0 in terms of the names in the rates, if it has a short closed form.

    Args:
        occupied: the compartments that hold anybody in the disease-free state. Each stands for its count.
        is_plain: whether everybody is in one of them, which the formula then calls N.
    """
    rates, carries = [each.rate for each in model.transitions], model.roles.carries
    if carries.sum() > _MOST_INFECTED:
        return None
    symbols = {name: sympy.Symbol(name) for name in (*model.used_names(), *model.compartments, "N")}
    try:
        flows = sympy.Matrix([fold(rate, symbols, _number, _call) for rate in rates])
    except KeyError:  # a condition or a kink
        return None
    if sympy.count_ops(flows) > _MOST_OPERATIONS:
        return None
    everybody = sympy.Symbol("population") if declares_n else symbols["N"]
    free = {symbols[name]: 0 for name in model.compartments if name not in occupied}
    free |= {symbols[occupied[0]]: everybody} if is_plain else {}
    slopes = flows.jacobian([symbols[name] for name in model.names_of(carries)]).subs(free)
    change, new = model.change[:, carries], model.new_infections[:, carries]
    infecting, leaving = sympy.Matrix(new.T) * slopes, sympy.Matrix((new - change).T) * slopes
    if slopes.has(sympy.nan, sympy.zoo) or leaving.det() == 0:
        return None
    strain = model.roles.strain[carries]
    blocks = [sympy.diag(*(strain == first).astype(int).tolist()) for first in model.roles.strains] or [1]
    radii = [_radius(block * infecting, leaving) for block in blocks]
    if None in radii:
        return None
    text = ", ".join(map(str, radii)).replace("**", "^")
    return f"max({text})" if radii[1:] else text


def _radius(infecting: Any, leaving: Any) -> Any:
    """Return the spectral radius where all cases are alike, or two kinds alternate; and otherwise None."""
    rank = infecting.rank(simplify=True)
    if rank > 2:
        return None
    matrix = leaving.LUsolve(infecting)
    trace = sympy.factor(matrix.trace())
    if rank < 2:
        return trace
    return sympy.sqrt(sympy.factor((matrix * matrix).trace() / 2), evaluate=False) if trace == 0 else None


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
