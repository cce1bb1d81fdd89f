"""Rows that share a time are added up, unless something shows that they may not be parts of one whole."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from surto.io import agency_terms
from surto.io.row_buffers import Label

_TWICE = "Cases would be counted twice"


class Rows(NamedTuple):
    """Each array has an item for each row that has a time."""

    slots: np.ndarray
    """Which of the distinct times it has."""
    values: np.ndarray
    identities: np.ndarray
    lines: np.ndarray


class Doubt(NamedTuple):
    cause: str
    """It goes on from: this time has several rows."""
    example: str = ""
    """Of a condition that would settle it."""
    slot: int | None = None
    line: int = 0


def doubts(rows: Rows, labels: Mapping[str, Label], times: set[str]) -> Iterator[Doubt]:
    mixed = {name: label.whole for name, label in labels.items() if label.is_mixed(times)}
    for name in sorted(
        mixed, key=lambda name: (not mixed[name], not agency_terms.CODE.search(agency_terms.spaced(name)))
    ):
        what = f"'{mixed[name]}'" if mixed[name] else "empty"
        cause = f"which may be a total and its parts: {name} is {what} in some. {_TWICE}"
        yield Doubt(cause, f" (--where '{name}={mixed[name]}' takes just those)")
    for name, label in labels.items():
        values = sorted(
            label.values, key=lambda value: bool(agency_terms.OTHER_EVENT.search(agency_terms.fold(value)))
        )
        if agency_terms.OTHER_EVENT.search(agency_terms.fold(values[-1])):
            cause = f"which may count different things: {name} is '{values[-1]}' in some"
            yield Doubt(cause, f" (--where '{name}={values[0]}' takes one kind)")
    order = np.lexsort((rows.identities, rows.slots))
    for twin in np.flatnonzero((np.diff(rows.slots[order]) == 0) & (np.diff(rows.identities[order]) == 0))[
        :1
    ]:
        first, second = rows.lines[order[twin : twin + 2]]
        yield Doubt(f"and no label tells this one from line {first}", "", rows.slots[order[twin]], second)
    if _holds_a_total(rows.slots, np.nan_to_num(rows.values)):
        yield Doubt(f"and one of them is the total of the others. {_TWICE}")


def _holds_a_total(slots: np.ndarray, values: np.ndarray) -> bool:
    """At most times that have three counts or more; to 1%, since agencies' totals are often a little off."""
    largest, sums = np.zeros(slots.max() + 1), np.bincount(slots, values)
    np.maximum.at(largest, slots, values)
    telling = np.bincount(slots, values > 0) > 2
    return bool(telling.any() and (np.abs(2 * largest - sums) <= 0.01 * sums)[telling].mean() > 0.8)
