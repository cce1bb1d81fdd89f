"""Checks whether the rows that share a time can be added up without counting any case twice."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from surto.io.agency_terms import OTHER_EVENT, fold, is_code
from surto.io.row_buffers import LabelColumn
from surto.locale import N_, Message


class Objection(NamedTuple):
    """A reason not to add up the rows that share a time."""

    reason: Message
    """The end of a sentence that begins "2020-03-05 has 3 rows, "."""
    example: str = ""
    """A --where condition that would settle the matter, in brackets, for the hint."""
    time_index: int | None = None
    """The time at fault, if there is a particular one."""
    line: int = 0


def label_objections(labels: Mapping[str, LabelColumn], times: set[str]) -> Iterator[Objection]:
    """Yield the signs, in the label columns, of a total beside its parts or of different kinds of event.

    `labels` holds the columns by name, and `times` holds the time cells of the rows in use. A named total
    comes before an empty label, and a column of codes before any other column.

    The different kinds of event are those of `OTHER_EVENT`, such as deaths or tests beside cases.
    """
    mixed = {name: label.aggregate for name, label in labels.items() if label.is_mixed(times)}
    for name in sorted(mixed, key=lambda name: (not mixed[name], not is_code(name))):
        reason = N_(
            "which may be a total and its parts: {column} is {value} in some. Cases would be counted twice",
            column=name,
            value=f"'{mixed[name]}'" if mixed[name] else N_("empty"),
        )
        yield Objection(reason, N_(" (--where '{test}' takes just those)", test=f"{name}={mixed[name]}"))
    for name, label in labels.items():
        kinds = sorted(label.values, key=lambda value: bool(OTHER_EVENT.search(fold(value))))
        if OTHER_EVENT.search(fold(kind := kinds[-1])):
            reason = N_("which may count different things: {name} is '{kind}' in some", name=name, kind=kind)
            yield Objection(reason, N_(" (--where '{test}' takes one kind)", test=f"{name}={kinds[0]}"))


def row_objections(
    time_indices: np.ndarray, values: np.ndarray, label_hashes: np.ndarray, lines: np.ndarray
) -> Iterator[Objection]:
    """Yield an objection if two rows have the same time and labels, or if one row is the sum of the others.

    Each array has an item for each row: which of the distinct times it has, its count, a hash that is equal
    for rows with the same labels, and its line in the file. Only one pair of equal rows is reported.
    """
    order = np.lexsort((label_hashes, time_indices))
    is_repeat = (np.diff(time_indices[order]) == 0) & (np.diff(label_hashes[order]) == 0)
    for k in np.flatnonzero(is_repeat)[:1]:
        reason = N_("and no label tells this one from line {line}", line=lines[order[k]])
        yield Objection(reason, "", time_indices[order[k]], lines[order[k + 1]])
    if _holds_a_total(time_indices, np.nan_to_num(values)):
        yield Objection(N_("and one of them is the total of the others. Cases would be counted twice"))


def _holds_a_total(time_indices: np.ndarray, values: np.ndarray) -> bool:
    """Return whether the largest count of a time equals the sum of its others, at over 80% of the times.

    Each row has a count in `values`, and the number of its time in `time_indices`. Only times with three or
    more positive counts are tested. The tolerance is 1% of the sum of all that time's rows, since agencies'
    totals are often a little off.
    """
    largest, sums = np.zeros(time_indices.max() + 1), np.bincount(time_indices, values)
    np.maximum.at(largest, time_indices, values)
    tested = np.bincount(time_indices, values > 0) > 2
    return bool(tested.any() and (np.abs(2 * largest - sums) <= 0.01 * sums)[tested].mean() > 0.8)
