"""Expression trees, which hold every rate and formula, and the functions that evaluate and transform them."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import reduce
from typing import Any, TypeVar

import numpy as np

from surto.errors import Span

T = TypeVar("T")


@dataclass(frozen=True)
class Number:
    """A literal number."""

    value: float
    depth = 0


@dataclass(frozen=True)
class Name:
    """A compartment, a parameter, N or t. `span` is its place in the user's text, for error messages."""

    name: str
    span: Span = field(default=(0, 0), compare=False)
    depth = 0


@dataclass(frozen=True)
class Call:
    """An operator or a function, named as in `OPERATIONS`."""

    op: str
    args: tuple["Expression", ...]
    depth: int = field(init=False, compare=False)

    def __post_init__(self) -> None:
        object.__setattr__(self, "depth", 1 + max(arg.depth for arg in self.args))


Expression = Number | Name | Call


def _as_number(test: Callable[..., Any]) -> Callable[..., Any]:
    """Wrap a NumPy test so that it gives 1.0 or 0.0."""
    return lambda *args: test(*args).astype(float)


# A condition is worth 1 or 0, and any number but 0 is true. The parser writes `a > b` as `b < a`.
OPERATIONS: dict[str, Callable[..., Any]] = {
    "+": np.add,
    "-": np.subtract,
    "*": np.multiply,
    "/": np.divide,
    "**": np.power,
    "neg": np.negative,
    "<": _as_number(np.less),
    "<=": _as_number(np.less_equal),
    "==": _as_number(np.equal),
    "!=": _as_number(np.not_equal),
    "and": _as_number(np.logical_and),
    "or": _as_number(np.logical_or),
    "not": _as_number(np.logical_not),
    "exp": np.exp,
    "log": np.log,
    "sqrt": np.sqrt,
    "sin": np.sin,
    "cos": np.cos,
    "tanh": np.tanh,
    "abs": np.abs,
    "min": np.minimum,
    "max": np.maximum,
    "floor": np.floor,
    "where": np.where,
}


def fold(
    tree: Expression, values: Mapping[str, T], number: Callable[[float], T], call: Callable[..., T]
) -> T:
    """Interpret a tree from its leaves up, in any arithmetic.

    `values` gives the meaning of each name, `number` of each literal, and `call(op, *arguments)` of each
    operation.
    """
    if isinstance(tree, Number):
        return number(tree.value)
    if isinstance(tree, Name):
        return values[tree.name]
    return call(tree.op, *[fold(arg, values, number, call) for arg in tree.args])


def apply(op: str, *args: Any) -> Any:
    """Apply one operation to numbers or arrays. Like compiled code, it gives inf or NaN and never raises."""
    with np.errstate(all="ignore"):
        return OPERATIONS[op](*args)


def evaluate(tree: Expression, values: Mapping[str, Any]) -> Any:
    """Return the value of an expression, given a number or an array for each name."""
    return fold(tree, values, np.float64, apply)


def added(terms: Sequence[Expression]) -> Expression:
    """Return the sum of one or more expressions, from left to right."""
    return reduce(lambda a, b: Call("+", (a, b)), terms)


def substituted(tree: Expression, replacements: Mapping[str, Expression]) -> Expression:
    """Return the expression with each name that is in `replacements` replaced, in a single pass."""
    if isinstance(tree, Call):
        return Call(tree.op, tuple(substituted(arg, replacements) for arg in tree.args))
    return replacements.get(tree.name, tree) if isinstance(tree, Name) else tree


def names(tree: Expression) -> Iterator[Name]:
    """Yield every use of a name in an expression, from left to right."""
    return (node for node in _nodes(tree) if isinstance(node, Name))


def operations(tree: Expression) -> set[str]:
    """Return the operators and functions that an expression uses."""
    return {node.op for node in _nodes(tree) if isinstance(node, Call)}


def _nodes(tree: Expression) -> Iterator[Expression]:
    """Yield all the nodes of a tree in pre-order, without recursion."""
    stack = [tree]
    while stack:
        node = stack.pop()
        yield node
        if isinstance(node, Call):
            stack.extend(reversed(node.args))
