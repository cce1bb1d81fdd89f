"""Converts MathML formulas, as libSBML parses them, into surto's expression trees.

The tables are keyed by libSBML's node types, without the prefix `AST_`.
"""

import math
from collections.abc import Callable, Mapping
from functools import cache, partial, reduce
from itertools import pairwise

from surto.errors import SurtoError
from surto.io.sbml.document import Element, libsbml
from surto.locale import N_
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
"""The functions of one argument that surto has too."""
CHAINED = {
    "PLUS": "+",
    "TIMES": "*",
    "FUNCTION_MIN": "min",
    "FUNCTION_MAX": "max",
    "LOGICAL_AND": "and",
    "LOGICAL_OR": "or",
}
"""The operations that take any number of arguments in MathML, and two in surto."""
RELATIONS = {"RELATIONAL_LT": "<", "RELATIONAL_LEQ": "<=", "RELATIONAL_EQ": "==", "RELATIONAL_NEQ": "!="}
_MIRRORED = {"RELATIONAL_GT": "<", "RELATIONAL_GEQ": "<="}
_CONSTANTS = {"CONSTANT_E": math.e, "CONSTANT_PI": math.pi, "CONSTANT_TRUE": 1.0, "CONSTANT_FALSE": 0.0}
_CONSTANTS |= {"NAME_AVOGADRO": 6.02214179e23}
_MAX_NODES = 10**6  # This limits the nodes that are visited in one file, as its functions are expanded.


def call(op: str, *args: Expression) -> Expression:
    """Return a `Call`, but drop a factor or a divisor of 1, which a compartment's size often is."""
    if op in ("*", "/") and args[1] == ONE:
        return args[0]
    return args[1] if op == "*" and args[0] == ONE else Call(op, args)


def _hyperbolic(op: str) -> Callable[[Expression], Expression]:
    """Return the builder of (exp(x) op exp(-x)) / 2, which is sinh for "-" and cosh for "+"."""
    return lambda x: call("/", call(op, call("exp", x), call("exp", call("neg", x))), Number(2.0))


def _quotient(a: Expression, b: Expression) -> Expression:
    """Return a / b, rounded towards zero."""
    ratio = call("/", a, b)
    return call("where", call("<", ratio, ZERO), _ceiling(ratio), call("floor", ratio))


def _ceiling(x: Expression) -> Expression:
    """Return the ceiling of x as -floor(-x), since surto's expressions have only `floor`."""
    return call("neg", call("floor", call("neg", x)))


def _root(degree: Expression, x: Expression) -> Expression:
    return call("sqrt", x) if degree == Number(2) else call("**", x, call("/", ONE, degree))


_BUILDERS: dict[tuple[str, int], Callable[..., Expression]] = {
    ("MINUS", 1): lambda x: call("neg", x),
    ("MINUS", 2): lambda a, b: call("-", a, b),
    ("DIVIDE", 2): lambda a, b: call("/", a, b),
    ("POWER", 2): lambda a, b: call("**", a, b),
    ("FUNCTION_POWER", 2): lambda a, b: call("**", a, b),
    ("FUNCTION_ROOT", 1): lambda x: call("sqrt", x),
    ("FUNCTION_ROOT", 2): _root,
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
"""How to build each other operation from surto's own, by node type and number of arguments."""


@cache
def _node_types() -> dict[int, str]:
    """Return the name of each of libSBML's node types, by its code."""
    return {value: name[4:] for name, value in vars(libsbml()).items() if name.startswith("AST_")}


class FormulaConverter:
    """Converts one model's formulas, and inlines calls of its functions.

    `resolve` returns the expression that an identifier of the model stands for.
    """

    def __init__(self, model: Element, resolve: Callable[[str], Expression]) -> None:
        self._model, self._resolve, self._visited, self._call_stack = model, resolve, 0, list[str]()

    def convert(self, node: Element, scope: Mapping[str, Expression]) -> Expression:
        """Convert a formula. `scope` has the local parameters or arguments, which hide the model's names.

        A chain such as a < b < c becomes pairs joined by "and", and ">" and ">=" are mirrored into "<" and
        "<=". The children of `piecewise` are value, condition, value, condition and so on, and then any
        `otherwise`. They become nested calls of where(condition, value, rest), which are built from the last.
        """
        self._visited += 1
        if self._visited > _MAX_NODES:
            raise SurtoError(N_("the formulas expand to more than {limit:,} operations", limit=_MAX_NODES))
        kind = _node_types().get(node.getType(), "")
        if node.isNumber():
            if not math.isfinite(value := float(node.getValue())):
                raise SurtoError(N_("the number {value} is not supported", value=value))
            return Number(value)
        if kind in _CONSTANTS:
            return Number(_CONSTANTS[kind])
        if kind == "NAME_TIME":
            return Name("t")
        if kind == "NAME":
            return scope.get(node.getName()) or self._resolve(node.getName())
        args = [self.convert(node.getChild(k), scope) for k in range(node.getNumChildren())]
        if kind == "FUNCTION":
            return self._inline(node.getName(), args)
        if kind in PLAIN and len(args) == 1:
            return call(PLAIN[kind], *args)
        if kind in CHAINED:
            identity = ONE if kind in ("TIMES", "LOGICAL_AND") else ZERO
            return reduce(partial(call, CHAINED[kind]), args or [identity])
        if (op := RELATIONS.get(kind) or _MIRRORED.get(kind)) and len(args) > 1:
            pairs = pairwise(args if kind in RELATIONS else args[::-1])
            return reduce(partial(call, "and"), (call(op, *pair) for pair in pairs))
        if kind == "FUNCTION_PIECEWISE" and args:  # With no `otherwise`, the remaining case is undefined.
            tree = args.pop() if len(args) % 2 else Call("/", (ZERO, ZERO))
            while args:
                tree = call("where", args.pop(), args.pop(), tree)
            return tree
        if (kind, len(args)) in _BUILDERS:
            return _BUILDERS[kind, len(args)](*args)
        name = kind.removeprefix("FUNCTION_").lower().replace("_of", "Of")
        arguments = N_("1 argument") if len(args) == 1 else N_("{count} arguments", count=len(args))
        raise SurtoError(N_("the function '{name}' of {args} is not supported", name=name, args=arguments))

    def _inline(self, name: str, args: list[Expression]) -> Expression:
        """Return the body of one of the model's functions, with these arguments substituted."""
        function = self._model.getFunctionDefinition(name)
        if function is None or function.getBody() is None or function.getNumArguments() != len(args):
            raise SurtoError(N_("there is no function '{name}' of {n} arguments", name=name, n=len(args)))
        if name in self._call_stack:
            raise SurtoError(N_("the function '{name}' calls itself", name=name))
        self._call_stack.append(name)
        scope = {function.getArgument(k).getName(): arg for k, arg in enumerate(args)}
        tree = self.convert(function.getBody(), scope)
        as_text(tree)  # This refuses a tree that has grown too large.
        self._call_stack.pop()
        return tree
