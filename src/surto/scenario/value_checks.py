"""The validators of a scenario's values, which `schema` attaches to its keys.

Each `as_...` function returns the value as plain Python data, or raises a `ValueError` whose argument is a
`Message` that begins "must be". `invalid_value` completes that sentence with the key and the value.
"""

import datetime
import numbers
import os
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from pydantic import PlainValidator

from surto.errors import Key, SurtoError
from surto.io.toml import AmbiguousNumber
from surto.locale import N_, Message, verbatim
from surto.model.contact_graph import Graph
from surto.scenario.sweeps import flattened, plain

LARGEST = 1e300
"""Every number in a scenario must be smaller than this in magnitude."""

QUANTITY_RULE = N_("must be a number, or an expression in quotes")


@dataclass(frozen=True, eq=False, repr=False)
class PointValues:
    """An array that stands in place of one number, with an entry for each point of a sweep or a fit."""

    numbers: np.ndarray


class EdgeSource:
    """The value of `network.edges` as the user gave it, with a cache of the graphs that were built from it.

    Changed copies of a scenario share this object, so the edges are read once for each set of options.
    """

    def __init__(self, value: object) -> None:
        self.value, self.graphs = value, dict[str, tuple[Graph, tuple[Message, ...]]]()

    def __repr__(self) -> str:
        return repr(self.value) if isinstance(self.value, str) else f"<{type(self.value).__name__}>"


def invalid_value(key: Key, error: ValueError, value: object, hint: Message | None = None) -> SurtoError:
    """Return the error "KEY must be ..., not VALUE", from the `error` that a validator raised."""
    rule = error.args[0] if error.args and isinstance(error.args[0], Message) else verbatim(str(error))
    cause = N_("{key} {rule}, not {value}", key=".".join(key), rule=rule, value=str(value)[:40])
    return SurtoError(cause, key=key, hint=hint)


def as_edges(value: object) -> EdgeSource:
    """Accept a path, rows, a data frame, a sparse matrix, a networkx graph or a packed `Graph`."""
    if isinstance(value, EdgeSource):
        return value
    if hasattr(value, "tocoo") or hasattr(value, "is_directed") or isinstance(value, Mapping):
        return EdgeSource(value)
    if hasattr(value, "itertuples"):  # Unlike an array, tuples let each column keep its own type.
        value = list(value.itertuples(index=False))
    if not isinstance(edges := as_plain_data(value), str | list):
        raise ValueError(N_("must be a file's name, a list of edges, a networkx graph or a sparse matrix"))
    return EdgeSource(edges)


def as_weight(value: object) -> str | int:
    """Accept the name or the position of the column of edge weights, or a bool."""
    if not isinstance(value, str | int) or value == "":
        raise ValueError(N_("must be a column's name in quotes, its position, or false"))
    return value


def as_quantity(value: object) -> float | str | PointValues:
    """Accept a finite number, or the text of an expression, which is parsed later."""
    if isinstance(value, str | PointValues):
        return value
    if isinstance(value, datetime.date):
        raise ValueError(N_("must be a number, such as the time since the origin"))
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise ValueError(QUANTITY_RULE)
    number = int(value) if isinstance(value, numbers.Integral) else float(value)
    if not abs(number) < LARGEST:
        raise ValueError(N_("must be a finite number below 1e300"))
    return number


def as_by_stratum(value: object, depth: int = 2) -> object:
    """Accept a quantity, or lists or tables of them nested up to `depth` deep: by patch, and by group."""
    value = as_plain_data(value)
    if isinstance(value, list) and depth:
        return [as_by_stratum(item, depth - 1) for item in value]
    if isinstance(value, Mapping) and depth:
        return {label: as_by_stratum(item, depth - 1) for label, item in value.items()}
    return as_quantity(value)


def as_step_length(value: object) -> object:
    """Accept one quantity, or a table with a quantity for each compartment."""
    return as_by_stratum(value, 1) if isinstance(value, Mapping) else as_quantity(value)


def as_nodes(value: object) -> object:
    """Accept the labels of a network's nodes, or their number."""
    return as_labels(value) if isinstance(plain(value), list) else as_quantity(value)


def as_plain_data(value: Any) -> object:
    """Convert a path to text, an array to lists, and a pandas object to tables by label.

    A pandas object with the default index has no labels, so it becomes lists. That index is a `RangeIndex`,
    which is known by its attribute `step`.
    """
    if isinstance(value, os.PathLike):
        return str(value)
    if hasattr(value, "to_dict") and hasattr(value, "index"):
        value = value.to_numpy() if hasattr(value.index, "step") else value.T.to_dict()
    if isinstance(value, Mapping):
        return {str(label): as_plain_data(item) for label, item in value.items()}
    return plain(value)


def as_list(value: Any) -> list[Any]:
    """Return a list as it is, and any other value as a list of one."""
    return value if isinstance(value, list) else [value]


def as_labels(value: object) -> list[str]:
    """Accept one label or a list of distinct labels. Whole numbers become text."""
    labels = as_list(plain(value))
    if not labels or not all(type(label) in (str, int) and label != "" for label in labels):
        raise ValueError(N_('must be a list of labels, such as ["0-4", "5-9"]'))
    if len({*map(str, labels)}) < len(labels):
        raise ValueError(N_("must list each label once"))
    return list(map(str, labels))


def check_unambiguous(count: object, key: Key) -> None:
    """Refuse a count written like 10.000, which may mean ten thousand. Lists and tables are searched too."""
    for item in count.values() if isinstance(count, Mapping) else count if isinstance(count, list) else ():
        check_unambiguous(item, key)
    if isinstance(count, AmbiguousNumber):
        cause = N_("{number} could be a decimal, or have a thousands mark", number=f"{count:.3f}")
        hint = N_("Write {large} or {small}.", large=f"{1000 * count:.0f}", small=f"{count:g}")
        raise SurtoError(cause, key=key, hint=hint)


def negative_count(name: str, count: float, key: Key) -> SurtoError:
    """Return the error for a negative number of people at `key`, which the message calls `name`."""
    return SurtoError(N_("{key} is negative ({count:g}); a count cannot be", key=name, count=count), key=key)


def percent_hint(share: float) -> Message | None:
    """Return a hint for a share that looks like a percentage, or else None."""
    hint = N_("For {percent}%, write {share}.", percent=f"{share:g}", share=f"{share / 100:g}")
    return hint if 1 < share <= 100 else None


def as_date(value: object) -> datetime.date | None:
    """Accept a date, a datetime at midnight, ISO text, or None."""
    if isinstance(value, datetime.datetime) and value.time() == datetime.time():
        return value.date()
    if value is None or type(value) is datetime.date:
        return value
    try:
        return datetime.date.fromisoformat(value)  # type: ignore[arg-type]
    except (TypeError, ValueError):
        raise ValueError(N_("must be a date such as 2020-03-05")) from None


def as_moment(value: object) -> object:
    """Accept a point in time: a date, or a quantity."""
    return as_date(value) if isinstance(value, datetime.date) else as_quantity(value)


def one_or_more(check: Callable[[object], object]) -> PlainValidator:
    """Return a validator that applies `check` to a single value, or to each item of a list."""

    def validate(value: object) -> object:
        items = plain(value)
        if items == []:
            raise ValueError(N_("must hold at least one value"))
        return list(map(check, items)) if isinstance(items, list) else check(value)

    return PlainValidator(validate)


def one_of(*choices: str) -> PlainValidator:
    """Return a validator that accepts only these words."""

    def validate(value: object) -> object:
        if value not in choices:
            *others, last = (f'"{choice}"' for choice in choices)
            raise ValueError(N_("must be {others} or {last}", others=", ".join(others), last=last))
        return value

    return PlainValidator(validate)


def as_data(value: object) -> str | dict[str, list[object]]:
    """Accept a fit's data: a path, or columns by name. For JSON, dates become text and NaN None."""

    def for_json(cell: object) -> object:
        return None if cell != cell else cell.isoformat() if isinstance(cell, datetime.date) else cell

    if isinstance(value, str | os.PathLike):
        return str(value)
    columns = plain(value) if isinstance(value, Mapping) else None
    if not columns or not all(isinstance(column, list) for column in columns.values()):
        rule = N_("must be a file's name, or a table of columns such as {{ time = [1, 2], I = [3, 8] }}")
        raise ValueError(rule)
    return {str(name): list(map(for_json, column)) for name, column in columns.items()}


def as_column(value: object) -> object:
    """Accept the name or the position of a column."""
    if type(value) not in (str, int):
        raise ValueError(N_("must be a column's name in quotes, or its position"))
    return value


def as_observes(value: object) -> object:
    """Accept the name of what a fit observes, or a table from such names to the data's columns."""
    if isinstance(value, Mapping) and value and all(type(column) in (str, int) for column in value.values()):
        return {str(name): column for name, column in value.items()}
    if not isinstance(value, str):
        raise ValueError(N_('must name a column for a compartment or a transition, as in {{ I = "in_bed" }}'))
    return value


def as_positive(value: object, most: float = LARGEST) -> object:
    """Accept a number above 0 and up to `most`, or a table with such a number for each observed series."""
    if isinstance(value, Mapping):
        return {str(k): as_positive(None if isinstance(x, Mapping) else x, most) for k, x in value.items()}
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or not 0 < float(value) <= most:
        bounded = N_("must be a number above 0, up to {most:g}", most=most)
        raise ValueError(bounded if most < LARGEST else N_("must be a number above 0"))
    return float(value)


def as_dotted(value: object) -> dict[str, Any]:
    """Accept a table, and flatten the tables within it to dotted keys."""
    if not isinstance(value, Mapping):
        raise ValueError(N_("must be a table by dotted key"))
    return dict(flattened(value))


def flatten_space(value: object) -> object:
    """Restore a key such as `space.step` in an intervention's changes, which TOML reads as a nested table."""
    if isinstance(value, Mapping) and isinstance(value.get("space"), Mapping):
        others = {name: change for name, change in value.items() if name != "space"}
        return others | {f"space.{name}": change for name, change in value["space"].items()}
    return value
