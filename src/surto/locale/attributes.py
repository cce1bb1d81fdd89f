"""Keeps messages translatable in a dataset's attributes, and so in a saved result.

The attribute `NAME` holds the English. Beside it, `NAME_messages` is a JSON list with the template and the
values of each message. Text that is not listed there, as in an older file, stays in English.
"""

import json
from collections.abc import Iterator, Mapping
from contextlib import suppress
from typing import Any

from surto.locale.messages import Message

_SUFFIX = "_messages"


def message_attributes(name: str, value: object) -> dict[str, str]:
    """Return the dataset attributes that record a message, or a list or dict of messages, under `name`.

    The attribute `name` holds the English: a single text as it is, and anything else as JSON. If there are
    any `Message`s, the attribute `NAME_messages` lists their templates and values as JSON, so that
    `read_messages` can make them translatable again.
    """
    attributes = {name: str(value) if isinstance(value, str) else json.dumps(value)}
    if messages := dict.fromkeys(_messages_in(value)):
        attributes[name + _SUFFIX] = json.dumps([_encoded(message) for message in messages])
    return attributes


def read_messages(attrs: Mapping[str, Any], name: str, is_json: bool = True) -> Any:
    """Return the value that `message_attributes` recorded under `name`, with its messages translatable.

    `is_json` says how the attribute was written: True for a list or a dict, which is stored as JSON, and
    False for a single text, which is stored as it is. Each text is replaced by the `Message` with the same
    English in the attribute `NAME_messages`. It stays plain if there is none, or if that attribute is missing
    or damaged.
    """
    known: dict[str, Message] = {}
    with suppress(ValueError, LookupError, TypeError, AttributeError):  # It may have been edited.
        known = {message: message for message in map(_decoded, json.loads(attrs[name + _SUFFIX]))}

    def restored(value: Any) -> Any:
        if isinstance(value, dict):
            return {key: restored(each) for key, each in value.items()}
        return list(map(restored, value)) if isinstance(value, list) else known.get(value, value)

    return restored(json.loads(attrs[name]) if is_json else attrs[name])


def _messages_in(value: object) -> Iterator[Message]:
    """Yield each `Message` in a value, searching nested lists, tuples and the values of dicts."""
    if isinstance(value, Message):
        yield value
    elif isinstance(value, dict | list | tuple):
        for each in value.values() if isinstance(value, dict) else value:
            yield from _messages_in(each)


def _encoded(value: object) -> object:
    """Turn a `Message` into [template, values] for JSON, and likewise any message among those values."""
    if not isinstance(value, Message):
        return value
    return [value.template, {name: _encoded(each) for name, each in value.values.items()}]


def _decoded(value: Any) -> Any:
    """Undo `_encoded`: a list [template, values] becomes a `Message`, and anything else is unchanged."""
    if not isinstance(value, list):
        return value
    return Message(value[0], {name: _decoded(each) for name, each in value[1].items()})
