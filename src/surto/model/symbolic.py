"""The formula of a model's R0, as text. This is the only module that uses SymPy.

Symbolic eigenvalues can take arbitrarily long, so a model above the size limits here gets no formula.
"""

import math
import operator
from collections.abc import Callable, Sequence

import sympy

from surto.model.compartment_model import CompartmentModel
from surto.model.expression import fold

_MAX_INFECTED = 6
_MAX_OPERATIONS = 120

_CALLS: dict[str, Callable[..., sympy.Expr]] = {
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
    """Return R0 in terms of the names in the rates, or None if it has no short closed form.

    R0 is the spectral radius of V⁻¹·F, where F (`infecting`) holds the rates of new infections and V
    (`leaving`) those of all other net losses, both from the Jacobian of the rates at the disease-free state.
    With several strains, each keeps only its own rows of F, and the result is the max of their formulas.

    Args:
        model: A model that names its infected compartments.
        occupied: The compartments that hold anybody in the disease-free state. Each stands for its count.
        is_plain: Whether everybody is in one of them, whose count the formula then calls N.
        declares_n: Whether N is a parameter. That count is then called "population" instead.
    """
    rates, carries = [transition.rate for transition in model.transitions], model.roles.carries
    if carries.sum() > _MAX_INFECTED:
        return None
    symbols = {name: sympy.Symbol(name) for name in (*model.used_names(), *model.compartments, "N")}
    try:
        flows = sympy.Matrix([fold(rate, symbols, _number, _call) for rate in rates])
    except KeyError:  # a condition or a kink
        return None
    if sympy.count_ops(flows) > _MAX_OPERATIONS:
        return None
    everybody = sympy.Symbol("population") if declares_n else symbols["N"]
    disease_free = {symbols[name]: 0 for name in model.compartments if name not in occupied}
    disease_free |= {symbols[occupied[0]]: everybody} if is_plain else {}
    jacobian = flows.jacobian([symbols[name] for name in model.names_of(carries)]).subs(disease_free)
    change, new = model.change[:, carries], model.new_infections[:, carries]
    infecting, leaving = sympy.Matrix(new.T) * jacobian, sympy.Matrix((new - change).T) * jacobian
    if jacobian.has(sympy.nan, sympy.zoo) or leaving.det() == 0:
        return None
    strain = model.roles.strain[carries]
    blocks = [sympy.diag(*(strain == first).astype(int).tolist()) for first in model.roles.strains] or [1]
    radii = [_radius(block * infecting, leaving) for block in blocks]
    if None in radii:
        return None
    text = ", ".join(map(str, radii)).replace("**", "^")
    return f"max({text})" if radii[1:] else text


def _radius(infecting: sympy.Matrix, leaving: sympy.Matrix) -> sympy.Expr | None:
    """Return the spectral radius of V⁻¹·F, or None if it has no simple form.

    `infecting` is F, the rates of new infections, and `leaving` is V, those of all other net losses. The
    radius is the trace if F has rank 0 or 1. If F has rank 2 and the trace is 0, as for a host and a vector,
    the eigenvalues are ±R0, so the trace of the square is 2·R0².
    """
    rank = infecting.rank(simplify=True)
    if rank > 2:
        return None
    matrix = leaving.LUsolve(infecting)
    trace = sympy.factor(matrix.trace())
    if rank < 2:
        return trace
    return sympy.sqrt(sympy.factor((matrix * matrix).trace() / 2), evaluate=False) if trace == 0 else None


def _number(value: float) -> sympy.Expr:
    """Return a literal for SymPy: pi, an exact integer if it is whole and from 0 to 999, or else a float."""
    if value == math.pi:
        return sympy.pi
    return sympy.Integer(int(value)) if value in range(1000) else sympy.Float(value)


def _call(op: str, *args: sympy.Expr) -> sympy.Expr:
    """Apply one operation in SymPy. Raise `KeyError` for one that is unsupported or would take too long.

    A power with a numeric exponent is refused if its base is a number too, or if the exponent is not real or
    is larger than 8 in size.
    """
    if op == "**" and args[1].is_number and (args[0].is_number or not args[1].is_real or abs(args[1]) > 8):
        raise KeyError(op)  # SymPy would work out 9^9^9, or expand (a + b)^999.
    return _CALLS[op](*args)
