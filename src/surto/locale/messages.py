"""Marks text for translation, and fills in its named fields as `str.format` does.

A field that holds a number gets the language's separators, and one that holds a `Message` is translated too.
Any other value, such as a name that the user chose, is inserted as it is.
"""

import string
from collections.abc import Iterable, Mapping
from typing import Any

from surto.locale.catalogue import active_language, catalogue, localise_digits, use_language


class Message(str):
    """English text that remembers its template and values, so that it can be translated later.

    String operations such as `+` return plain text, which cannot be translated. To build a longer message,
    pass this one as a field of another, or use `join`.
    """

    template: str
    values: dict[str, str | float]

    def __new__(cls, template: str, values: Mapping[str, object]) -> "Message":
        """Fill in the template in English, whichever language is active, and keep it with its values."""
        plain = {name: _plain(value) for name, value in values.items()}
        with use_language("en"):
            message = super().__new__(cls, _FORMATTER.vformat(template, (), plain))
        message.template, message.values = template, plain
        return message

    def __reduce__(self) -> tuple[object, ...]:
        return Message, (self.template, self.values)


def N_(template: str, /, **values: object) -> Message:
    """Return a message in English, which `translate` can later give in another language."""
    return Message(template, values)


def _(template: str, /, **values: object) -> str:
    """Return a phrase in the active language."""
    return _filled(catalogue(active_language()).gettext(template), values)


def pgettext(context: str, template: str, /, **values: object) -> str:
    """Return a phrase in the active language, where the same English has several meanings."""
    return _filled(catalogue(active_language()).pgettext(context, template), values)


def ngettext(singular: str, plural: str, count: int, /, **values: object) -> str:
    """Return the form of a phrase that suits `count`, which is also available as a field."""
    return _filled(catalogue(active_language()).ngettext(singular, plural, count), {"count": count, **values})


def translate(text: str) -> str:
    """Return a `Message` in the active language. Plain text, such as a user's own words, is unchanged."""
    return _(text.template, **text.values) if isinstance(text, Message) else text


def verbatim(text: str) -> Message:
    """Return a message that is the same in every language, such as a list of names or a library's error."""
    return Message("{text}", {"text": text})


def join(separator: str, texts: Iterable[str]) -> Message:
    """Join messages as `str.join` would, so that each can still be translated.

    The template is "{text0}", "{text1}" and so on with the separator between, which must hold no braces.
    """
    values = {f"text{k}": text for k, text in enumerate(texts)}
    return Message(separator.join(f"{{{name}}}" for name in values), values)


class _Formatter(string.Formatter):
    def get_field(self, field_name: str, args: Any, kwargs: Mapping[str, Any]) -> tuple[object, str]:
        """Look up a plain name only. A template may come from a saved file, and must not reach attributes."""
        return kwargs[field_name], field_name

    def format_field(self, value: object, format_spec: str) -> str:
        """Format a field in the active language: translate a `Message`, and give a number its marks."""
        text = format(translate(value) if isinstance(value, str) else value, format_spec)
        return localise_digits(text) if isinstance(value, int | float) else text


_FORMATTER = _Formatter()


def _filled(template: str, values: Mapping[str, object]) -> str:
    """Fill in the named fields of a template that is already translated."""
    return _FORMATTER.vformat(template, (), {name: _plain(value) for name, value in values.items()})


def _plain(value: Any) -> str | float:
    """Reduce a field's value to text or a Python number, which can be pickled and saved as JSON."""
    value = value.item() if getattr(value, "ndim", None) == 0 else value  # This unwraps a NumPy scalar.
    return value if isinstance(value, str | int | float) else str(value)
