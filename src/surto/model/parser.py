"""Parses text into expression trees. A user's text is never handed to Python, here or anywhere else."""

import math
import re
import unicodedata
from collections.abc import Iterator
from typing import NamedTuple, NoReturn

from surto import limits
from surto.errors import Span, SurtoError, suggest
from surto.locale import N_, Message
from surto.model.expression import Call, Expression, Name, Number

KEYWORDS = ("and", "or", "not")
NAME = r"[^\W\d][\w\u0300-\u036f]*"

_ARITY = dict.fromkeys(("exp", "log", "sqrt", "sin", "cos", "tanh", "abs", "floor"), 1)
_ARITY |= {"min": 2, "max": 2, "where": 3}
NOT, COMPARISON, SIGN, POWER = 3, 4, 7, 8
PRECEDENCE = {"or": 1, "and": 2, "+": 5, "-": 5, "*": 6, "/": 6, "**": POWER}
"""The precedence of each binary operator. A higher one binds more tightly."""
PRECEDENCE |= dict.fromkeys(("<", "<=", ">", ">=", "==", "!="), COMPARISON)
_SPELLINGS = {"^": "**", "−": "-", "–": "-", "×": "*", "·": "*", "≤": "<=", "≥": ">=", "≠": "!="}
"""The signs that word processors and papers use in place of the plain ones."""
_TOKEN = re.compile(
    rf"(?P<number>(?:[0-9]+(?:_[0-9]+)*\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)|(?P<name>{NAME})"
    r"|(?P<sign>\*\*|[<>=!]=|\S)"
)
_SYNTAX_HINT = N_(
    "An expression is not Python: it has numbers, names, + - * / ^, comparisons, and {functions}.",
    functions=", ".join(_ARITY),
)
_SPLIT_HINT = N_("Give parts of it names of their own in [parameters].")


class _Token(NamedTuple):
    """One word of an expression. Its kind is "number", "name", "sign" or "end"."""

    kind: str
    text: str
    span: Span


def parse(text: str, start: int = 0) -> Expression:
    """Parse `text[start:]`. The spans of names and errors count from the start of the whole text.

    Text such as 2020-03-15 is refused as a date, since it would otherwise be read as a subtraction.
    """
    if (size := len(text)) > (limit := limits.EXPRESSION_LENGTH):
        cause = N_("the expression has {size:,} characters; the limit is {limit:,}", size=size, limit=limit)
        raise SurtoError(cause, hint=_SPLIT_HINT)
    if date := re.compile(r"(?<![\w.])\d{4}-[01]?\d-[0-3]\d(?![\w.])").search(text, start):
        hint = N_("Give the time since the origin as a number. If a subtraction is meant, put spaces in it.")
        raise SurtoError(N_("an expression cannot hold a date"), quote=text, span=date.span(), hint=hint)
    parser = _Parser(text, start)
    tree = parser.expression(0)
    if parser.ahead.kind != "end":
        parser.unexpected()
    return tree


def normalise_name(name: str) -> str:
    """Return a name in Unicode form NFC, so that it matches however the keyboard composed its accents."""
    return unicodedata.normalize("NFC", name)


def decimal_comma_hint(number: str) -> Message:
    """Return the hint for a number that was written with a comma, as in 0,5 or 1,000.

    Commas before groups of three digits are taken for thousands marks, unless the number begins with 0.
    Otherwise the comma is taken for a decimal mark, and any points for thousands marks, as in 1.000,5.
    """
    if re.fullmatch(r"[1-9]\d{0,2}(,\d{3})+", number):
        number = number.replace(",", "")
        return N_("Write numbers with a decimal point and no thousands mark: {number}.", number=number)
    number = number.replace(".", "").replace(",", ".")
    return N_("Write decimals with a point, not a comma: {number}.", number=number)


def _tokens(text: str, start: int) -> Iterator[_Token]:
    """Yield the tokens of `text[start:]`, and then one of kind "end". The keywords count as signs."""
    for match in _TOKEN.finditer(text, start):
        word = match.group()
        kind = "sign" if word in KEYWORDS else str(match.lastgroup)
        yield _Token(kind, _SPELLINGS.get(word, word), match.span())
    yield _Token("end", "", (len(text), len(text) + 1))


class _Parser:
    """A precedence-climbing parser, with the precedence of Python and of mathematics: -2^2 is -4."""

    def __init__(self, text: str, start: int) -> None:
        self.text = text
        self.tokens = _tokens(text, start)
        self.ahead = next(self.tokens)
        self.nesting = 0

    def expression(self, above: int) -> Expression:
        """Parse operands and operators for as long as the operators' precedence is higher than `above`.

        The exponent of a power is parsed at the lower precedence of a sign, so that a^b^c is a^(b^c).
        `compared` is the right side of the last comparison, with which a chain of comparisons goes on.
        """
        self.nesting += 1
        self.check_depth(self.nesting)
        left = self.operand()
        compared: Expression | None = None
        while self.ahead.kind == "sign" and (precedence := PRECEDENCE.get(self.ahead.text, -1)) > above:
            op = self.take().text
            right = self.expression(SIGN if precedence == POWER else precedence)
            if precedence == COMPARISON:  # 30 <= t < 60 means 30 <= t and t < 60
                test = _compare(op, compared or left, right)
                left = self.call("and", left, test) if compared else test
                compared = right
            else:
                left = self.call(op, left, right)
        self.nesting -= 1
        return left

    def operand(self) -> Expression:
        """Parse a number, a name, a function call, an expression in brackets, or a unary operation."""
        token = self.ahead
        if token.kind == "number":
            if math.isinf(float(token.text)):
                self.fail(N_("this number is too large"), token.span)
            return Number(float(self.take().text))
        if token.kind == "name":
            self.take()
            if self.ahead.text == "(":
                return self.function(token)
            return Number(math.pi) if token.text == "pi" else Name(normalise_name(token.text), token.span)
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
        """Parse the arguments of a function, whose name has just been taken.

        min and max take two or more arguments, which are nested in pairs. More than two are refused if a
        comma stands directly between two whole numbers, since it may be a decimal comma.
        """
        if name.text not in _ARITY:
            hint = N_(
                "{suggestion} An expression is not Python; a product needs its '*'.",
                suggestion=suggest(name.text, _ARITY, N_("functions")),
            )
            self.fail(N_("unknown function '{name}'", name=name.text), name.span, hint)
        bracket = self.take()
        args = [self.expression(0)]
        while self.ahead.text == ",":
            self.take()
            args.append(self.expression(0))
        span = (name.span[0], self.ahead.span[1])
        self.close(bracket)
        arity = _ARITY[name.text]
        comma = re.search(r"(?<![\w.])\d+,\d+(?![\w.])", self.text[slice(*span)])
        if name.text in ("min", "max"):
            # Any number of arguments is legal here, so min(0,5 * I, 10) would pass for three of them.
            while len(args) > arity and not comma:
                args[-2:] = [self.call(name.text, *args[-2:])]
        if len(args) != arity:
            takes = N_("1 argument") if arity == 1 else N_("{count} arguments", count=arity)
            cause = N_("{name} takes {takes}, not {count}", name=name.text, takes=takes, count=len(args))
            if not comma:
                self.fail(cause, span)
            advice = decimal_comma_hint(comma[0])
            self.fail(cause, span, N_("{advice} Put a space after a comma between arguments.", advice=advice))
        return self.call(name.text, *args)

    def call(self, op: str, *args: Expression) -> Expression:
        """Build an operation, and refuse it if its tree is too deep."""
        tree = Call(op, args)
        self.check_depth(tree.depth)
        return tree

    def take(self) -> _Token:
        """Return the next token, and move past it."""
        token, self.ahead = self.ahead, next(self.tokens)
        return token

    def close(self, bracket: _Token) -> None:
        """Take the ")" that matches an opening bracket."""
        if self.ahead.kind == "end":
            self.fail(N_("this bracket is never closed"), bracket.span)
        if self.ahead.text != ")":
            self.unexpected()
        self.take()

    def check_depth(self, depth: int) -> None:
        """Raise an error at the next token if brackets or operations nest deeper than the limit."""
        if depth > (limit := limits.EXPRESSION_DEPTH):
            cause = N_("the expression is too deep; the limit is {limit} operations or brackets", limit=limit)
            self.fail(cause, self.ahead.span, _SPLIT_HINT)

    def unexpected(self, after_operand: bool = True) -> NoReturn:
        """Raise the most helpful error for the next token, which cannot stand where it does.

        It looks in turn for an early end, a comma inside a number, and a missing operator. The last is
        possible only `after_operand`, that is, where an operator was due rather than an operand. A Python
        keyword such as `if` gets the hint that an expression is not Python instead.
        """
        token = self.ahead
        if token.kind == "end":
            self.fail(N_("the expression ends where a number or a name should follow"), token.span)
        for number in re.finditer(r"\d[\d.]*(,\d+)+", self.text):
            if number.start() < token.span[0] < number.end():
                cause = N_("'{text}' is not a number", text=number[0])
                self.fail(cause, number.span(), decimal_comma_hint(number[0]))
        juxtaposed = after_operand and (token.kind != "sign" or token.text == "(")
        if juxtaposed and token.text not in ("if", "for", "in", "is"):
            cause = N_("an operator is missing before '{text}'", text=token.text)
            self.fail(cause, token.span, N_("A product needs its '*'."))
        hint = N_("To compare, write ==.") if token.text == "=" else _SYNTAX_HINT
        self.fail(N_("unexpected '{text}'", text=token.text), token.span, hint)

    def fail(self, cause: Message, span: Span, hint: Message | None = None) -> NoReturn:
        raise SurtoError(cause, quote=self.text, span=span, hint=hint)


def _compare(op: str, left: Expression, right: Expression) -> Call:
    """Build a comparison, with a > b written as b < a."""
    return Call(op.replace(">", "<"), (right, left)) if ">" in op else Call(op, (left, right))
