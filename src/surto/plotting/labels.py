"""Shortens a user's labels for a figure, so that different labels stay different."""

from collections import defaultdict
from collections.abc import Iterable

from surto.errors import printable


def shortened(labels: Iterable[object], width: int) -> list[str]:
    """Fit each label into `width` characters, keeping them all distinct.

    A long label loses its middle. Labels that would then look alike show the place where they differ
    instead, and any that still look alike are numbered.
    """
    full = [printable(str(label)) for label in labels]
    short = [_without_middle(label, width) for label in full]
    alike: dict[str, list[int]] = defaultdict(list)
    for position, text in enumerate(short):
        alike[text].append(position)
    for positions in (group for group in alike.values() if len(group) > 1):
        shared = _shared_start([full[position] for position in positions])
        for position in positions:
            short[position] = _from_difference(full[position], shared, width)
    return _numbered(short, width)


def _shared_start(labels: list[str]) -> int:
    """Count the characters with which all the labels begin.

    What the first and the last in sorted order share, all those between them share too.
    """
    first, last = min(labels), max(labels)
    return next((k for k, (a, b) in enumerate(zip(first, last, strict=False)) if a != b), len(first))


def _without_middle(label: str, width: int) -> str:
    """Replace the middle of a label that is too long with an ellipsis."""
    if len(label) <= width:
        return label
    tail = label[-(width // 2) :]
    words = tail.partition(" ")[2] or tail  # The end reads better without a part of a word.
    return f"{label[: width - len(tail) - 1].rstrip()}…{words}"


def _from_difference(label: str, shared: int, width: int) -> str:
    """Shorten a label to its start, an ellipsis, and the text from the word in which it differs from others.

    `shared` is the number of characters with which they all begin. The start takes a quarter of the `width`.
    No more than that is shown of the word before the difference, so that the difference itself stays in
    sight.
    """
    if len(label) <= width:
        return label
    head = width // 4
    word = max(label.rfind(separator, 0, shared) for separator in " ._") + 1
    start = word if shared - word <= head else shared - head
    text = label if start <= head else f"{label[:head].rstrip()}…{label[start:]}"
    return text if len(text) <= width else text[: width - 1].rstrip() + "…"


def _numbered(labels: list[str], width: int) -> list[str]:
    """Add " (2)", " (3)" and so on to each repeat of a label, skipping any result that is already a label.

    A label is cut as needed, so that with its number it still fits in `width` characters.
    """
    taken, seen, numbers, distinct = set(labels), set(), defaultdict[str, int](lambda: 1), []
    for label in labels:
        text = label
        while label in seen and text in taken:
            numbers[label] += 1
            suffix = f" ({numbers[label]})"
            text = label[: width - len(suffix)] + suffix
        seen.add(label)
        taken.add(text)
        distinct.append(text)
    return distinct
