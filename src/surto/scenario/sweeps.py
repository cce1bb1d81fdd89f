"""A [sweep] table: the axes along which a scenario's values change."""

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

KEPT = object()
"""In a case that does not name a key, which then keeps the scenario's own value."""

_FORMS = 'Give a list such as [0.5, 1, 2], or FROM:TO:POINTS such as "0.5:2:16" or "0.1:100:7:log".'


@dataclass(frozen=True)
class Axis:
    """A key with its values, or the listed cases with each key that they name."""

    name: str | None
    """None for cases."""
    columns: Mapping[str, list[Any]]

    def __len__(self) -> int:
        return len(next(iter(self.columns.values())))


def flattened(table: Mapping[Any, Any], within: str = "") -> Iterator[tuple[str, Any]]:
    """TOML reads initial.I = [1, 5] as a table in a table."""
    for name, value in table.items():
        if isinstance(value, Mapping) and value:
            yield from flattened(value, f"{within}{name}.")
        else:
            yield f"{within}{name}", plain(value)


def plain(value: Any) -> Any:
    """Arrays, ranges and NumPy's numbers as the lists and numbers that a file would hold."""
    if hasattr(value, "tolist"):
        value = np.asarray(value)
        return (value.astype("datetime64[D]") if value.dtype.kind == "M" else value).tolist()
    if isinstance(value, range) and len(value) > limits.POINTS:
        raise SurtoError(f"a range of {len(value):,} values is too long; the limit is {limits.POINTS:,}")
    if isinstance(value, list | tuple | range):
        return [each if type(each) in (int, float) else plain(each) for each in value]
    return {name: plain(each) for name, each in value.items()} if isinstance(value, Mapping) else value


def read_axes(table: Mapping[str, Any]) -> list[Axis]:
    axes = []
    for name, given in flattened(table):
        values = _range(given, name) if isinstance(given, str) else given
        if not isinstance(values, list) or not values:
            cause = f"the sweep needs a list of values for {name}, not {str(given)[:40]}"
            raise SurtoError(cause, key=("sweep", name), hint=_FORMS)
        is_cases = name == "cases" and any(isinstance(each, Mapping) for each in values)
        axes.append(Axis(None, _cases(values)) if is_cases else Axis(name, {name: _distinct(values, name)}))
    if not axes:
        raise SurtoError("the sweep has no values", key=("sweep",), hint=f"beta = ...: {_FORMS}")
    return sorted(axes, key=lambda axis: axis.name is not None)


def labels(values: list[Any]) -> np.ndarray:
    """Numbers if they all are, and else text."""
    if all(kind in (int, float) for kind in set(map(type, values))):
        found = np.array(values)
        if found.dtype != object:
            return found
    return np.array([label(value) for value in values])


def label(value: Any) -> str:
    if value is KEPT:
        return ""
    if isinstance(value, str | datetime.date):
        return str(value)
    return json.dumps(value, default=str, ensure_ascii=False)


def _distinct(values: list[Any], name: str) -> list[Any]:
    texts = labels(values)
    if len(np.unique(texts)) < len(texts):
        twice = Counter(map(str, texts)).most_common(1)[0][0]
        raise SurtoError(f"the sweep lists {name} = {twice} twice", key=("sweep", name))
    return values


def _cases(listed: list[Any]) -> dict[str, list[Any]]:
    cases = [dict(_of_case(each)) for each in listed if isinstance(each, Mapping)]
    if len(cases) < len(listed) or not any(cases):
        hint = "cases = [{ beta = 1, gamma = 0.2 }, { beta = 5, gamma = 5 }]"
        raise SurtoError("each case must be a table of keys and values", key=("sweep", "cases"), hint=hint)
    keys = dict.fromkeys(key for case in cases for key in case)
    return {key: [case.get(key, KEPT) for case in cases] for key in keys}


def _of_case(case: Mapping[Any, Any]) -> Iterator[tuple[str, Any]]:
    """The one key "interventions.NAME" keeps its table whole, and so can add an intervention."""
    for name, value in case.items():
        is_whole = str(name).startswith("interventions.") and str(name).count(".") == 1
        yield from [(name, value)] if is_whole else flattened({name: value})


def iso_date(text: str) -> datetime.date | None:
    try:
        return datetime.date.fromisoformat(text) if text.count("-") == 2 else None
    except ValueError:
        return None


def _range(text: str, name: str) -> list[Any] | str:
    parts = [part.strip() for part in text.split(":")]
    is_log, days = parts[-1] == "log", [date.toordinal() for date in map(iso_date, parts[:2]) if date]
    numbers = [*map(str, days), *parts[2:]] if days[1:] else parts[: len(parts) - is_log]
    try:
        first, last, points = map(float, numbers)
    except ValueError:
        return text
    if not (points.is_integer() and 2 <= points <= limits.POINTS):
        cause = f"the range {text} needs a whole number of points, from 2 to {limits.POINTS:,}"
    elif not math.isfinite(last - first) or (is_log and min(first, last) <= 0):
        cause = f"the range {text} needs finite ends" + ", above 0" * is_log
    elif days:
        return [datetime.date.fromordinal(round(day)) for day in np.linspace(first, last, int(points))]
    else:
        values = (np.geomspace if is_log else np.linspace)(first, last, int(points))
        return [float(f"{value:.14g}") for value in values]  # so that 0.3 can be selected
    raise SurtoError(cause, key=("sweep", name), hint=_FORMS)
