"""The one error that bad input raises. It says where, what, and what to do."""

import difflib
from collections.abc import Iterable
from importlib import import_module
from typing import Any

Key = tuple[str, ...]
"""The path to a value of a scenario, such as ("parameters", "beta")."""

Span = tuple[int, int]

_QUOTE_WIDTH = 100


class SurtoError(ValueError):
    """Input that surto cannot use, or work that it refuses.

    Whoever finds the cause raises it with the `key` at fault, and with the `quote` and `span` of
    an expression where there is one. Whoever knows the file then fills in `place`.
    """

    def __init__(
        self,
        cause: str,
        *,
        hint: str = "",
        key: Key = (),
        place: str = "",
        quote: str = "",
        span: Span | None = None,
    ) -> None:
        super().__init__(cause)
        self.cause, self.hint, self.key = cause, hint, key
        self.place, self.quote, self.span = place, quote, span

    def __str__(self) -> str:
        place = self.place or ".".join(self.key)
        lines = [f"{place}: {self.cause}" if place and not self.cause.startswith(f"{place} ") else self.cause]
        if self.quote:
            lines += ["    " + line for line in _underline(self.quote, self.span)]
        if self.hint:
            lines.append(self.hint)
        return "\n".join(printable(line) for line in lines)


class WorkStopped(SurtoError):
    """Of a cluster or a checkpoint: no fault of the point that was being worked on."""


class SurtoWarning(UserWarning):
    """A result that was computed as asked, but should not be trusted."""


def plain_error(error: SurtoError) -> SurtoError:
    """Fit to be pickled: of the base class, and with no traceback."""
    return SurtoError(
        error.cause, hint=error.hint, key=error.key, place=error.place, quote=error.quote, span=error.span
    )


def needed(module: str, by: str, extra: str, package: str = "") -> Any:
    """The module of an extra."""
    try:
        return import_module(module)
    except ImportError:
        package = package or module
        hint = f"Install it with: pip install {package}   (or, in surto's folder: pip install '.[{extra}]')"
        raise SurtoError(f"{by} needs {package.strip(chr(39))}, which is not installed", hint=hint) from None


def printable(text: str) -> str:
    """The text with a space for each control character, so that it cannot steer a terminal."""
    return "".join(c if c.isprintable() else " " for c in text)


def suggest(name: object, known: Iterable[str], kind: str = "choices") -> str:
    """A hint for an unknown name: the likeliest known one, or else all of them."""
    by_case = {k.casefold(): k for k in known}
    close = difflib.get_close_matches(str(name).casefold(), by_case, n=1)
    if close:
        return f"Did you mean '{by_case[close[0]]}'?"
    return f"The {kind} are: {', '.join(by_case.values())}." if by_case else ""


def _underline(text: str, span: Span | None) -> list[str]:
    start, stop = span or (0, 0)
    if len(text) > _QUOTE_WIDTH:
        cut = max(0, start - _QUOTE_WIDTH // 2)
        before, after = "..." * (cut > 0), "..." * (cut + _QUOTE_WIDTH < len(text))
        text = before + text[cut : cut + _QUOTE_WIDTH] + after
        start, stop = start - cut + len(before), min(stop - cut + len(before), len(text))
    return [text] if span is None else [text, " " * start + "^" * max(1, stop - start)]
