"""Writes expression trees as text, which parses back to the same tree."""

import math

from surto import limits
from surto.errors import SurtoError
from surto.locale import N_
from surto.model.expression import Expression, Name, Number
from surto.model.parser import COMPARISON, NOT, POWER, PRECEDENCE, SIGN

_ATOM = 9
"""The precedence of a name, a number or a function call, which never needs brackets."""


def as_text(tree: Expression) -> str:
    """Return an expression as text. Raise a `SurtoError` if it is too deep or too long to be parsed back."""
    if tree.depth > (limit := limits.EXPRESSION_DEPTH):
        raise SurtoError(N_("an expression is too deep; the limit is {limit} operations", limit=limit))
    return _text(tree, 0)


def _number_text(value: float) -> str:
    """Return text that parses back to the number: "pi", a whole number below 1e15, or else its repr."""
    if value == math.pi:
        return "pi"
    return f"{value:.0f}" if value.is_integer() and abs(value) < 1e15 else repr(value)


def _text(tree: Expression, minimum: int) -> str:
    """Return the text, in brackets if its precedence is below the minimum.

    The length is checked at each node, which stops the work early on a tree that shares its branches.
    """
    text, precedence = _bare(tree)
    if len(text) > (limit := limits.EXPRESSION_LENGTH):
        raise SurtoError(N_("an expression is too long; the limit is {limit:,} characters", limit=limit))
    return f"({text})" if precedence < minimum else text


def _bare(tree: Expression) -> tuple[str, int]:
    """Return the text without outer brackets, and the precedence of its outermost operation.

    An inequality is turned round so that a number comes last: the tree of 50 < I is written I > 50. A right
    operand of equal precedence gets brackets, since operators group from the left. So does a comparison on
    the left of another, which would otherwise be read as a chain.
    """
    if isinstance(tree, Number):
        return _number_text(tree.value), SIGN if tree.value < 0 else _ATOM
    if isinstance(tree, Name):
        return tree.name, _ATOM
    if tree.op == "neg":
        return "-" + _text(tree.args[0], POWER), SIGN
    if tree.op == "not":
        return "not " + _text(tree.args[0], COMPARISON), NOT
    if tree.op not in PRECEDENCE:
        return f"{tree.op}({', '.join(_text(arg, 0) for arg in tree.args)})", _ATOM
    precedence, (left, right), op = PRECEDENCE[tree.op], tree.args, tree.op
    if op == "**":
        return f"{_text(left, _ATOM)}^{_text(right, POWER)}", precedence
    if op.startswith("<") and isinstance(left, Number) and not isinstance(right, Number):
        left, right, op = right, left, op.replace("<", ">")
    left_text = _text(left, precedence + (precedence == COMPARISON))
    return f"{left_text} {op} {_text(right, precedence + 1)}", precedence
