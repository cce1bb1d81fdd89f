"""Reads [sweep]: the axes along which a scenario's values are varied."""

import datetime
import json
import math
from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from surto import limits
from surto.errors import SurtoError
from surto.locale import N_, join, verbatim

UNCHANGED = object()
"""Stands for the scenario's own value, in the column of a key that one of the listed cases does not name."""

_FORMS = N_('Give a list such as [0.5, 1, 2], or FROM:TO:POINTS such as "0.5:2:16" or "0.1:100:7:log".')


@dataclass(frozen=True)
class Axis:
    """One dimension of a sweep: a key with its values, or a list of cases that each change several keys.

    Attributes:
        name: The dotted key, or None for a list of cases.
        columns: The values along the axis, for each key that it changes.
    """

    name: str | None
    columns: Mapping[str, list[Any]]

    def __len__(self) -> int:
        return len(next(iter(self.columns.values())))


def flattened(table: Mapping[Any, Any], within: str = "") -> Iterator[tuple[str, Any]]:
    """Yield a table's values by their dotted keys, since TOML reads `initial.I = 5` as a nested table."""
    for name, value in table.items():
        if isinstance(value, Mapping) and value:
            yield from flattened(value, f"{within}{name}.")
        else:
            yield f"{within}{name}", plain(value)


def plain(value: Any) -> Any:
    """Convert arrays, tuples, ranges and NumPy's scalars to the lists and numbers that a file would hold."""
    if hasattr(value, "tolist"):
        value = np.asarray(value)
        return (value.astype("datetime64[D]") if value.dtype.kind == "M" else value).tolist()
    if isinstance(value, range) and len(value) > limits.POINTS:
        size, most = len(value), limits.POINTS
        raise SurtoError(N_("a range of {n:,} values is too long; the limit is {most:,}", n=size, most=most))
    if isinstance(value, list | tuple | range):
        return [item if type(item) in (int, float) else plain(item) for item in value]
    return {name: plain(item) for name, item in value.items()} if isinstance(value, Mapping) else value


def read_axes(table: Mapping[str, Any]) -> list[Axis]:
    """Return the axes of a sweep. Any list of cases comes first, and the others keep their order.

    Each entry of the table is a dotted key with a list of values, or with a range "FROM:TO:POINTS". The entry
    `cases` may instead list tables, each of which changes several keys at once.
    """
    axes = []
    for name, entry in flattened(table):
        values = _range(entry, name) if isinstance(entry, str) else entry
        if not isinstance(values, list) or not values:
            cause = N_("the sweep needs a list of values for {key}, not {x}", key=name, x=str(entry)[:40])
            raise SurtoError(cause, key=("sweep", name), hint=_FORMS)
        is_cases = name == "cases" and any(isinstance(value, Mapping) for value in values)
        axes.append(Axis(None, _cases(values)) if is_cases else Axis(name, {name: _distinct(values, name)}))
    if not axes:
        hint = join(": ", ["beta = ...", _FORMS])
        raise SurtoError(N_("the sweep has no values"), key=("sweep",), hint=hint)
    return sorted(axes, key=lambda axis: axis.name is not None)


def labels(values: list[Any]) -> np.ndarray:
    """Return the coordinates of an axis: its values if they are all numbers, and else their texts."""
    if set(map(type, values)) <= {int, float} and (numbers := np.array(values)).dtype != object:
        return numbers
    return np.array([label(value) for value in values])


def label(value: object) -> str:
    """Return the text that stands for one value of a sweep in its results."""
    if value is UNCHANGED:
        return ""
    if isinstance(value, str | datetime.date):
        return str(value)
    return json.dumps(value, default=str, ensure_ascii=False)


def _distinct(values: list[Any], name: str) -> list[Any]:
    """Return the values of the key `name` unchanged, after checking that none is repeated."""
    texts = labels(values)
    if len(np.unique(texts)) < len(texts):
        twice = Counter(map(str, texts)).most_common(1)[0][0]
        cause = N_("the sweep lists {key} = {value} twice", key=name, value=twice)
        raise SurtoError(cause, key=("sweep", name))
    return values


def _cases(listed: list[Any]) -> dict[str, list[Any]]:
    """Turn a list of cases into a column for each key that any of them names.

    A case is a table of the changes that make one point. Where it leaves a key out, the column holds
    `UNCHANGED`.
    """
    cases = [dict(_case_changes(case)) for case in listed if isinstance(case, Mapping)]
    if len(cases) < len(listed) or not any(cases):
        hint = verbatim("cases = [{ beta = 1, gamma = 0.2 }, { beta = 5, gamma = 5 }]")
        cause = N_("each case must be a table of keys and values")
        raise SurtoError(cause, key=("sweep", "cases"), hint=hint)
    keys = dict.fromkeys(key for case in cases for key in case)
    return {key: [case.get(key, UNCHANGED) for case in cases] for key in keys}


def _case_changes(case: Mapping[Any, Any]) -> Iterator[tuple[str, Any]]:
    """Flatten a case to dotted keys. "interventions.NAME" keeps its table, and so can add an intervention."""
    for name, value in case.items():
        is_intervention = str(name).startswith("interventions.") and str(name).count(".") == 1
        yield from [(name, value)] if is_intervention else flattened({name: value})


def iso_date(text: str) -> datetime.date | None:
    """Return the date that a text gives as year-month-day, or None if it is no such date."""
    try:
        return datetime.date.fromisoformat(text) if text.count("-") == 2 else None
    except ValueError:
        return None


def _range(text: str, name: str) -> list[Any] | str:
    """Expand "FROM:TO:POINTS" or "FROM:TO:POINTS:log" to a list, and return any other text unchanged.

    The values are evenly spaced, or with "log" in a constant ratio, and include both ends. Without "log", the
    ends may both be dates, and the values are then rounded to days. Numbers are rounded to 14 digits, so that
    a value such as 0.3 can be selected. `name` is the swept key, for errors.
    """
    fields = [field.strip() for field in text.split(":")]
    is_log, days = fields[-1] == "log", [date.toordinal() for date in map(iso_date, fields[:2]) if date]
    numbers = [*map(str, days), *fields[2:]] if days[1:] else fields[: len(fields) - is_log]
    try:
        first, last, points = map(float, numbers)
    except ValueError:
        return text
    if not (points.is_integer() and 2 <= points <= limits.POINTS):
        cause = N_(
            "the range {text} needs a whole number of points, from 2 to {n:,}", text=text, n=limits.POINTS
        )
    elif not math.isfinite(last - first) or (is_log and min(first, last) <= 0):
        cause = N_("the range {text} needs finite ends", text=text)
        cause = N_("the range {text} needs finite ends, above 0", text=text) if is_log else cause
    elif days:
        return [datetime.date.fromordinal(round(day)) for day in np.linspace(first, last, int(points))]
    else:
        values = (np.geomspace if is_log else np.linspace)(first, last, int(points))
        return [float(f"{value:.14g}") for value in values]
    raise SurtoError(cause, key=("sweep", name), hint=_FORMS)
