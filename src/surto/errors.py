"""The error that bad input raises, and the warning on a result that should not be trusted."""

import difflib
import errno
import os
from collections.abc import Iterable
from importlib import import_module
from types import ModuleType

from surto.locale import LANGUAGES, N_, Message, translate, verbatim

Key = tuple[str, ...]
"""The path to a value of a scenario, such as ("parameters", "beta")."""

Span = tuple[int, int]
"""The start and the end of a stretch of text, as character positions."""

_QUOTE_WIDTH = 100
_CHOICES = N_("choices")
_OS_REASONS = {
    errno.ENOENT: N_("No such file or directory"),
    errno.EISDIR: N_("Is a directory"),
    errno.ENOTDIR: N_("Not a directory"),
    errno.EACCES: N_("Permission denied"),
    errno.ENOSPC: N_("No space left on device"),
}


class SurtoError(ValueError):
    """Input that surto cannot use, or work that it refuses.

    The text of the error says where the fault is, what it is, and what to do. Each argument is also an
    attribute. The code that finds a fault gives its `key`, and the code that knows the file adds the `place`.

    Args:
        cause: What is wrong.
        hint: What the user could do about it.
        key: The path to the scenario's value that is at fault.
        place: The file and line, or the flag, that is at fault.
        quote: The user's own text, such as an expression, to show under the cause.
        span: The part of `quote` to underline.

    Examples:
        >>> try:
        ...     surto.load("sir").replace({"model": "sri"})
        ... except surto.SurtoError as error:
        ...     print(error.cause)
        unknown model 'sri'
    """

    def __init__(
        self,
        cause: Message,
        *,
        hint: Message | None = None,
        key: Key = (),
        place: str = "",
        quote: str = "",
        span: Span | None = None,
    ) -> None:
        super().__init__(str(cause))
        self.cause, self.hint, self.key = cause, hint or verbatim(""), key
        self.place, self.quote, self.span = place, quote, span

    def __str__(self) -> str:
        """Return "place: cause", then any quote and any hint, in the active language.

        The dotted key stands in for a missing place. Neither is shown if the cause already begins with it.
        """
        place, cause = translate(self.place) or ".".join(self.key), translate(self.cause)
        lines = [f"{place}: {cause}" if place and not cause.startswith(f"{place} ") else cause]
        if self.quote:
            lines += ["    " + line for line in _underline(self.quote, self.span)]
        if self.hint:
            lines.append(translate(self.hint))
        return "\n".join(printable(line) for line in lines)


class WorkStopped(SurtoError):
    """A failure of a cluster or a checkpoint. It ends a whole sweep, since no single point is at fault."""


class SurtoWarning(UserWarning):
    """A result that was computed as asked, but should not be trusted."""


def plain_error(error: SurtoError) -> SurtoError:
    """Return a copy of the error that can be pickled: it is of the base class, and has no traceback."""
    return SurtoError(
        error.cause, hint=error.hint, key=error.key, place=error.place, quote=error.quote, span=error.span
    )


def import_optional(module: str, feature: str, extra: str, package: str = "") -> ModuleType:
    """Import an optional dependency of `feature`, or say how to install it alone or with surto's `extra`.

    `feature` is what the user asked for, as the error names it. `package` is the name to give to pip, with
    any quotes that a shell needs; by default it is the module's name.
    """
    try:
        return import_module(module)
    except ImportError:
        package = package or module
        hint = N_(
            "Install it with: pip install {package}   (or, in surto's folder: pip install '.[{extra}]')",
            package=package,
            extra=extra,
        )
        cause = N_("{feature} needs {name}, which is not installed", feature=feature, name=package.strip("'"))
        raise SurtoError(cause, hint=hint) from None


def os_reason(error: OSError) -> Message:
    """Return why the operating system refused. The common reasons are translated."""
    return _OS_REASONS.get(error.errno or 0) or verbatim(
        os.strerror(error.errno) if error.errno else str(error)
    )


def checked_language(code: object) -> str:
    """Return a language code that the user gave, or refuse it."""
    if not isinstance(code, str) or code not in LANGUAGES:
        raise SurtoError(
            N_("unknown language '{code}'", code=code), hint=suggest(code, LANGUAGES, N_("languages"))
        )
    return code


def printable(text: str) -> str:
    """Return the text with a space for each unprintable character, so that it cannot steer a terminal.

    Those are all that fail `str.isprintable`: control characters such as tabs and newlines, and also no-break
    spaces and invisible formatting characters.
    """
    return "".join(c if c.isprintable() else " " for c in text)


def did_you_mean(name: object, known: Iterable[str]) -> Message | None:
    """Return a hint with the known name that is closest to an unknown one, or None if none is close."""
    by_case = {k.casefold(): k for k in known}
    close = difflib.get_close_matches(str(name).casefold(), by_case, n=1)
    return N_("Did you mean '{name}'?", name=by_case[close[0]]) if close else None


def suggest(name: object, known: Iterable[str], kind: Message = _CHOICES) -> Message:
    """Return a hint for an unknown name: the likeliest known name, or else all of them.

    `kind` is a plural noun for the known names, such as `N_("compartments")`. Names that differ only in
    letter case are listed once.
    """
    if not (names := {k.casefold(): k for k in known}.values()):
        return verbatim("")
    return did_you_mean(name, names) or N_("The {kind} are: {names}.", kind=kind, names=", ".join(names))


def _underline(text: str, span: Span | None) -> list[str]:
    """Return the text, shortened around the span if it is long, and a line of carets under the span."""
    start, stop = span or (0, 0)
    if len(text) > _QUOTE_WIDTH:
        cut = max(0, start - _QUOTE_WIDTH // 2)
        before, after = "..." * (cut > 0), "..." * (cut + _QUOTE_WIDTH < len(text))
        text = before + text[cut : cut + _QUOTE_WIDTH] + after
        start, stop = start - cut + len(before), min(stop - cut + len(before), len(text))
    return [text] if span is None else [text, " " * start + "^" * max(1, stop - start)]
