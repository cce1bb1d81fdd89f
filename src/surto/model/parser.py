"""Text to expression trees. Nothing here, or anywhere, hands a user's text to Python."""

import math
import re
import unicodedata
from collections.abc import Iterator
from typing import NamedTuple, NoReturn

from surto import limits
from surto.errors import Span, SurtoError, suggest
from surto.model.expression import Call, Expression, Name, Number

KEYWORDS = ("and", "or", "not")
NAME = r"[^\W\d][\w\u0300-\u036f]*"

_ARGUMENTS = dict.fromkeys(("exp", "log", "sqrt", "sin", "cos", "tanh", "abs", "floor"), 1) | {
    "min": 2,
    "max": 2,
    "where": 3,
}
NOT, COMPARISON, SIGN, POWER = 3, 4, 7, 8
BINDING = {"or": 1, "and": 2, "+": 5, "-": 5, "*": 6, "/": 6, "**": POWER} | dict.fromkeys(
    ("<", "<=", ">", ">=", "==", "!="), COMPARISON
)
# What word processors and papers put in place of the plain signs.
_SPELLINGS = {"^": "**", "−": "-", "–": "-", "×": "*", "·": "*", "≤": "<=", "≥": ">=", "≠": "!="}
_TOKEN = re.compile(
    rf"(?P<number>(?:[0-9]+(?:_[0-9]+)*\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)|(?P<name>{NAME})"
    r"|(?P<sign>\*\*|[<>=!]=|\S)"
)
_LANGUAGE = (
    "An expression is not Python: it has numbers, names, + - * / ^, comparisons, and "
    + ", ".join(_ARGUMENTS)
    + "."
)


class _Token(NamedTuple):
    kind: str
    text: str
    span: Span


def parse(text: str, start: int = 0) -> Expression:
    """The tree of `text[start:]`. Spans count from the start of the whole text."""
    if len(text) > limits.EXPRESSION_LENGTH:
        raise SurtoError(
            f"the expression has {len(text):,} characters; the limit is {limits.EXPRESSION_LENGTH:,}",
            hint="Give parts of it names of their own in [parameters].",
        )
    if date := re.compile(r"(?<![\w.])\d{4}-[01]?\d-[0-3]\d(?![\w.])").search(text, start):
        hint = "Give the time since the origin as a number. If a subtraction is meant, put spaces in it."
        raise SurtoError("an expression cannot hold a date", quote=text, span=date.span(), hint=hint)
    parser = _Parser(text, start)
    tree = parser.expression(0)
    if parser.ahead.kind != "end":
        parser.unexpected()
    return tree


def normal(name: str) -> str:
    """One spelling for an accented name, however the keyboard composed it."""
    return unicodedata.normalize("NFC", name)


def decimal_comma(number: str) -> str:
    """The hint for a number that was written with a comma."""
    if re.fullmatch(r"[1-9]\d{0,2}(,\d{3})+", number):
        return f"Write numbers with a decimal point and no thousands mark: {number.replace(',', '')}."
    return f"Write decimals with a point, not a comma: {number.replace('.', '').replace(',', '.')}."


def _tokens(text: str, start: int) -> Iterator[_Token]:
    for match in _TOKEN.finditer(text, start):
        word = match.group()
        kind = "sign" if word in KEYWORDS else str(match.lastgroup)
        yield _Token(kind, _SPELLINGS.get(word, word), match.span())
    yield _Token("end", "", (len(text), len(text) + 1))


class _Parser:
    """Precedence climbing, with the precedence of Python and of mathematics: -2^2 is -4."""

    def __init__(self, text: str, start: int) -> None:
        self.text = text
        self.tokens = _tokens(text, start)
        self.ahead = next(self.tokens)
        self.nesting = 0

    def expression(self, weakest: int) -> Expression:
        self.nesting += 1
        self.check_depth(self.nesting)
        left = self.operand()
        compared: Expression | None = None
        while self.ahead.kind == "sign" and (binding := BINDING.get(self.ahead.text, -1)) > weakest:
            op = self.take().text
            right = self.expression(SIGN if binding == POWER else binding)
            if binding == COMPARISON:  # 30 <= t < 60 means 30 <= t and t < 60
                test = _compare(op, compared or left, right)
                left = self.call("and", left, test) if compared else test
                compared = right
            else:
                left = self.call(op, left, right)
        self.nesting -= 1
        return left

    def operand(self) -> Expression:
        token = self.ahead
        if token.kind == "number":
            if math.isinf(float(token.text)):
                self.fail("this number is too large", token.span)
            return Number(float(self.take().text))
        if token.kind == "name":
            self.take()
            if self.ahead.text == "(":
                return self.function(token)
            return Number(math.pi) if token.text == "pi" else Name(normal(token.text), token.span)
        if token.text not in ("(", "-", "+", "not"):
            self.unexpected(after_operand=False)
        self.take()
        if token.text == "(":
            inner = self.expression(0)
            self.close(token)
            return inner
        if token.text == "not":
            return self.call("not", self.expression(NOT))
        inner = self.expression(SIGN)
        return inner if token.text == "+" else self.call("neg", inner)

    def function(self, name: _Token) -> Expression:
        if name.text not in _ARGUMENTS:
            hint = (
                suggest(name.text, _ARGUMENTS, "functions")
                + " An expression is not Python; a product needs its '*'."
            )
            self.fail(f"unknown function '{name.text}'", name.span, hint)
        opening = self.take()
        args = [self.expression(0)]
        while self.ahead.text == ",":
            self.take()
            args.append(self.expression(0))
        span = (name.span[0], self.ahead.span[1])
        self.close(opening)
        wanted = _ARGUMENTS[name.text]
        comma = re.search(r"(?<![\w.])\d+,\d+(?![\w.])", self.text[slice(*span)])
        if name.text in ("min", "max"):
            # Any number of arguments is legal here, so min(0,5 * I, 10) would pass for three of them.
            while len(args) > wanted and not comma:
                args[-2:] = [self.call(name.text, *args[-2:])]
        if len(args) != wanted:
            hint = (
                decimal_comma(comma.group()) + " Put a space after a comma between arguments."
                if comma
                else ""
            )
            self.fail(f"{name.text} takes {wanted} argument{'s' * (wanted > 1)}, not {len(args)}", span, hint)
        return self.call(name.text, *args)

    def call(self, op: str, *args: Expression) -> Expression:
        tree = Call(op, args)
        self.check_depth(tree.depth)
        return tree

    def take(self) -> _Token:
        token, self.ahead = self.ahead, next(self.tokens)
        return token

    def close(self, opening: _Token) -> None:
        if self.ahead.kind == "end":
            self.fail("this bracket is never closed", opening.span)
        if self.ahead.text != ")":
            self.unexpected()
        self.take()

    def check_depth(self, depth: int) -> None:
        if depth > limits.EXPRESSION_DEPTH:
            self.fail(
                f"the expression is too deep; the limit is {limits.EXPRESSION_DEPTH} operations or brackets",
                self.ahead.span,
                "Give parts of it names of their own in [parameters].",
            )

    def unexpected(self, after_operand: bool = True) -> NoReturn:
        token = self.ahead
        if token.kind == "end":
            self.fail("the expression ends where a number or a name should follow", token.span)
        for number in re.finditer(r"\d[\d.]*(,\d+)+", self.text):
            if number.start() < token.span[0] < number.end():
                self.fail(f"'{number.group()}' is not a number", number.span(), decimal_comma(number.group()))
        juxtaposed = after_operand and (token.kind != "sign" or token.text == "(")
        if juxtaposed and token.text not in ("if", "for", "in", "is"):
            self.fail(f"an operator is missing before '{token.text}'", token.span, "A product needs its '*'.")
        self.fail(
            f"unexpected '{token.text}'",
            token.span,
            "To compare, write ==." if token.text == "=" else _LANGUAGE,
        )

    def fail(self, cause: str, span: Span, hint: str = "") -> NoReturn:
        raise SurtoError(cause, quote=self.text, span=span, hint=hint)


def _compare(op: str, left: Expression, right: Expression) -> Call:
    return Call(op.replace(">", "<"), (right, left)) if ">" in op else Call(op, (left, right))
