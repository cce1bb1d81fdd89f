"""Expression trees as text, which parses back to the same tree."""

import math

from surto import limits
from surto.errors import SurtoError
from surto.model.expression import Expression, Name, Number
from surto.model.parser import BINDING, COMPARISON, NOT, POWER, SIGN

_ATOM = 9


def as_text(tree: Expression) -> str:
    if tree.depth > limits.EXPRESSION_DEPTH:
        raise SurtoError(f"an expression is too deep; the limit is {limits.EXPRESSION_DEPTH} operations")
    return _text(tree, 0)


def number_text(value: float) -> str:
    return (
        "pi"
        if value == math.pi
        else f"{value:.0f}"
        if value.is_integer() and abs(value) < 1e15
        else repr(value)
    )


def _text(tree: Expression, least: int) -> str:
    """In brackets, if it binds less tightly than that."""
    text, binding = _bare(tree)
    if len(text) > limits.EXPRESSION_LENGTH:  # which also ends the work on a tree that shares its branches
        raise SurtoError(f"an expression is too long; the limit is {limits.EXPRESSION_LENGTH:,} characters")
    return f"({text})" if binding < least else text


def _bare(tree: Expression) -> tuple[str, int]:
    if isinstance(tree, Number):
        return number_text(tree.value), SIGN if tree.value < 0 else _ATOM
    if isinstance(tree, Name):
        return tree.name, _ATOM
    if tree.op == "neg":
        return "-" + _text(tree.args[0], POWER), SIGN
    if tree.op == "not":
        return "not " + _text(tree.args[0], COMPARISON), NOT
    if tree.op not in BINDING:
        return f"{tree.op}({', '.join(_text(arg, 0) for arg in tree.args)})", _ATOM
    binding, (left, right), op = BINDING[tree.op], tree.args, tree.op
    if op == "**":
        return f"{_text(left, _ATOM)}^{_text(right, POWER)}", binding
    if op.startswith("<") and isinstance(left, Number) and not isinstance(right, Number):
        left, right, op = right, left, op.replace("<", ">")
    return f"{_text(left, binding + (binding == COMPARISON))} {op} {_text(right, binding + 1)}", binding
