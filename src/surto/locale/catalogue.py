"""The active language, with its gettext catalogue and its way of writing numbers."""

import gettext
import io
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache
from pathlib import Path

LANGUAGES = {"en": "English", "pt": "Português"}
"""Each language's own name, by its code. The source is written in English, which needs no catalogue."""

_active = ContextVar("language", default="en")


def active_language() -> str:
    """Return the code of the language that `_` translates into."""
    return _active.get()


@contextmanager
def use_language(code: str) -> Iterator[None]:
    """Make a language the active one within the block, in this thread only."""
    token = _active.set(code)
    try:
        yield
    finally:
        _active.reset(token)


def localise_digits(number: str) -> str:
    """Rewrite a formatted number such as "1,234.5" with the active language's separators."""
    return number.translate(_separators(active_language()))


@cache
def catalogue(code: str) -> gettext.NullTranslations:
    """Load a language's catalogue. It is compiled in memory, so no binary file can fall out of date."""
    if code == "en":
        return gettext.NullTranslations()
    from babel.messages import mofile, pofile  # Babel is imported late, so English never waits for it.

    compiled = io.BytesIO()
    with (Path(__file__).parent / code / "LC_MESSAGES" / "surto.po").open("rb") as file:
        mofile.write_mo(compiled, pofile.read_po(file))
    return gettext.GNUTranslations(io.BytesIO(compiled.getvalue()))


@cache
def _separators(code: str) -> dict[int, str]:
    """Return the `str.translate` table from English's thousands and decimal marks to a language's own."""
    if code == "en":
        return {}
    from babel.numbers import get_decimal_symbol, get_group_symbol

    return {ord(","): get_group_symbol(code), ord("."): get_decimal_symbol(code)}
