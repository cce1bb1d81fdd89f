"""Expression trees, and their value."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import reduce
from typing import Any, TypeVar

import numpy as np

from surto.errors import Span

T = TypeVar("T")


@dataclass(frozen=True)
class Number:
    value: float
    depth = 0


@dataclass(frozen=True)
class Name:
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


def _truth(test: Callable[..., Any]) -> Callable[..., Any]:
    return lambda *args: test(*args).astype(float)


# A condition is worth 1 or 0, and any number but 0 is true. The parser writes `a > b` as `b < a`.
OPERATIONS: dict[str, Callable[..., Any]] = {
    "+": np.add,
    "-": np.subtract,
    "*": np.multiply,
    "/": np.divide,
    "**": np.power,
    "neg": np.negative,
    "<": _truth(np.less),
    "<=": _truth(np.less_equal),
    "==": _truth(np.equal),
    "!=": _truth(np.not_equal),
    "and": _truth(np.logical_and),
    "or": _truth(np.logical_or),
    "not": _truth(np.logical_not),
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
    """Interpret a tree from its leaves up: `call(op, *arguments)` gives each inner node's meaning."""
    if isinstance(tree, Number):
        return number(tree.value)
    if isinstance(tree, Name):
        return values[tree.name]
    return call(tree.op, *[fold(arg, values, number, call) for arg in tree.args])


def apply(op: str, *args: Any) -> Any:
    """One operation on numbers or arrays. Like the compiled code, it gives inf or NaN and never raises."""
    with np.errstate(all="ignore"):
        return OPERATIONS[op](*args)


def evaluate(tree: Expression, values: Mapping[str, Any]) -> Any:
    return fold(tree, values, np.float64, apply)


def added(terms: Sequence[Expression]) -> Expression:
    return reduce(lambda a, b: Call("+", (a, b)), terms)


def substituted(tree: Expression, trees: Mapping[str, Expression]) -> Expression:
    if isinstance(tree, Call):
        return Call(tree.op, tuple(substituted(arg, trees) for arg in tree.args))
    return trees.get(tree.name, tree) if isinstance(tree, Name) else tree


def names(tree: Expression) -> Iterator[Name]:
    """Every use of a name, from left to right."""
    return (node for node in _nodes(tree) if isinstance(node, Name))


def operations(tree: Expression) -> set[str]:
    return {node.op for node in _nodes(tree) if isinstance(node, Call)}


def _nodes(tree: Expression) -> Iterator[Expression]:
    stack = [tree]
    while stack:
        node = stack.pop()
        yield node
        if isinstance(node, Call):
            stack.extend(reversed(node.args))
