"""From libSBML's formulas to expression trees."""

import math
from collections.abc import Callable, Mapping
from functools import cache, reduce
from itertools import pairwise
from typing import Any

from surto.errors import SurtoError
from surto.io.sbml.document import libsbml
from surto.model.expression import Call, Expression, Name, Number
from surto.model.printing import as_text

ONE, ZERO = Number(1.0), Number(0.0)

PLAIN = {
    "FUNCTION_EXP": "exp",
    "FUNCTION_LN": "log",
    "FUNCTION_SIN": "sin",
    "FUNCTION_COS": "cos",
    "FUNCTION_TANH": "tanh",
    "FUNCTION_ABS": "abs",
    "FUNCTION_FLOOR": "floor",
    "LOGICAL_NOT": "not",
}
CHAINED = {
    "PLUS": "+",
    "TIMES": "*",
    "FUNCTION_MIN": "min",
    "FUNCTION_MAX": "max",
    "LOGICAL_AND": "and",
    "LOGICAL_OR": "or",
}
RELATIONS = {"RELATIONAL_LT": "<", "RELATIONAL_LEQ": "<=", "RELATIONAL_EQ": "==", "RELATIONAL_NEQ": "!="}
_MIRRORED = {"RELATIONAL_GT": "<", "RELATIONAL_GEQ": "<="}
_CONSTANTS = {"CONSTANT_E": math.e, "CONSTANT_PI": math.pi, "CONSTANT_TRUE": 1.0, "CONSTANT_FALSE": 0.0}
_CONSTANTS |= {"NAME_AVOGADRO": 6.02214179e23}
_MOST_NODES = 10**6  # visited in one file, as its functions are expanded


def call(op: str, *args: Expression) -> Expression:
    """With no factor or divisor of 1, as a compartment's size often is."""
    if op in ("*", "/") and args[1] == ONE:
        return args[0]
    return args[1] if op == "*" and args[0] == ONE else Call(op, args)


def _hyperbolic(op: str) -> Callable[[Expression], Expression]:
    return lambda x: call("/", call(op, call("exp", x), call("exp", call("neg", x))), Number(2.0))


def _quotient(a: Expression, b: Expression) -> Expression:
    ratio = call("/", a, b)
    return call("where", call("<", ratio, ZERO), _ceiling(ratio), call("floor", ratio))


def _ceiling(x: Expression) -> Expression:
    return call("neg", call("floor", call("neg", x)))


_SPELT_OUT: dict[tuple[str, int], Callable[..., Expression]] = {
    ("MINUS", 1): lambda x: call("neg", x),
    ("MINUS", 2): lambda a, b: call("-", a, b),
    ("DIVIDE", 2): lambda a, b: call("/", a, b),
    ("POWER", 2): lambda a, b: call("**", a, b),
    ("FUNCTION_POWER", 2): lambda a, b: call("**", a, b),
    ("FUNCTION_ROOT", 1): lambda x: call("sqrt", x),
    ("FUNCTION_ROOT", 2): lambda n, x: (
        call("sqrt", x) if n == Number(2) else call("**", x, call("/", ONE, n))
    ),
    ("FUNCTION_LOG", 1): lambda x: call("/", call("log", x), call("log", Number(10.0))),
    ("FUNCTION_LOG", 2): lambda base, x: call("/", call("log", x), call("log", base)),
    ("FUNCTION_CEILING", 1): _ceiling,
    ("FUNCTION_TAN", 1): lambda x: call("/", call("sin", x), call("cos", x)),
    ("FUNCTION_SINH", 1): _hyperbolic("-"),
    ("FUNCTION_COSH", 1): _hyperbolic("+"),
    ("FUNCTION_QUOTIENT", 2): _quotient,
    ("FUNCTION_REM", 2): lambda a, b: call("-", a, call("*", b, _quotient(a, b))),
    ("LOGICAL_XOR", 2): lambda a, b: call("!=", call("not", a), call("not", b)),
    ("LOGICAL_IMPLIES", 2): lambda a, b: call("or", call("not", a), b),
}


@cache
def _kinds() -> dict[int, str]:
    return {value: name[4:] for name, value in vars(libsbml()).items() if name.startswith("AST_")}


class Formulas:
    """`meaning` gives the tree of a symbol. The model's functions are expanded where they are called."""

    def __init__(self, model: Any, meaning: Callable[[str], Expression]) -> None:
        self._model, self._meaning, self._visited, self._open = model, meaning, 0, list[str]()

    def tree(self, node: Any, own: Mapping[str, Expression]) -> Expression:
        """`own` are the names that hide the model's: local parameters, or a function's arguments."""
        self._visited += 1
        if self._visited > _MOST_NODES:
            raise SurtoError(f"the formulas expand to more than {_MOST_NODES:,} operations")
        kind = _kinds().get(node.getType(), "")
        if node.isNumber():
            if not math.isfinite(value := float(node.getValue())):
                raise SurtoError(f"the number {value} is not supported")
            return Number(value)
        if kind in _CONSTANTS:
            return Number(_CONSTANTS[kind])
        if kind in ("NAME", "NAME_TIME"):
            return (
                Name("t") if kind == "NAME_TIME" else own.get(node.getName()) or self._meaning(node.getName())
            )
        args = [self.tree(node.getChild(k), own) for k in range(node.getNumChildren())]
        if kind == "FUNCTION":
            return self._expanded(node.getName(), args)
        if kind in PLAIN and len(args) == 1:
            return call(PLAIN[kind], *args)
        if kind in CHAINED:
            empty = ONE if kind in ("TIMES", "LOGICAL_AND") else ZERO
            return reduce(lambda a, b: call(CHAINED[kind], a, b), args or [empty])
        if (kind in RELATIONS or kind in _MIRRORED) and len(args) > 1:
            pairs = pairwise(args if kind in RELATIONS else args[::-1])
            return reduce(
                lambda a, b: call("and", a, b), (call((RELATIONS | _MIRRORED)[kind], *x) for x in pairs)
            )
        if kind == "FUNCTION_PIECEWISE" and args:  # with no `otherwise` the rest is undefined
            found = args.pop() if len(args) % 2 else Call("/", (ZERO, ZERO))
            while args:
                found = call("where", args.pop(), args.pop(), found)
            return found
        if (kind, len(args)) in _SPELT_OUT:
            return _SPELT_OUT[kind, len(args)](*args)
        name = kind.removeprefix("FUNCTION_").lower().replace("_of", "Of")
        raise SurtoError(
            f"the function '{name}' of {len(args)} argument{'s' * (len(args) != 1)} is not supported"
        )

    def _expanded(self, name: str, args: list[Expression]) -> Expression:
        function = self._model.getFunctionDefinition(name)
        if function is None or function.getBody() is None or function.getNumArguments() != len(args):
            raise SurtoError(f"there is no function '{name}' of {len(args)} arguments")
        if name in self._open:
            raise SurtoError(f"the function '{name}' calls itself")
        self._open.append(name)
        found = self.tree(
            function.getBody(), {function.getArgument(k).getName(): x for k, x in enumerate(args)}
        )
        as_text(found)  # which refuses one that has grown too large
        self._open.pop()
        return found
