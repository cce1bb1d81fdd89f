"""The check of each kind of value in a scenario. It gives the plain value, or says what it must be."""

import datetime
import numbers
import os
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

from pydantic import PlainValidator

from surto.errors import Key, SurtoError
from surto.io.toml import Ambiguous
from surto.scenario import sweeps

LARGEST = 1e300


@dataclass(frozen=True, eq=False, repr=False)
class Many:
    """In the place of a number: an array, with one for each point of a sweep."""

    numbers: Any


class Given:
    """A network's edges as they were given, and the graphs that have been made of them."""

    def __init__(self, value: Any) -> None:
        self.value, self.made = value, dict[str, Any]()

    def __repr__(self) -> str:
        return repr(self.value) if isinstance(self.value, str) else f"<{type(self.value).__name__}>"


def as_edges(value: Any) -> Given:
    if isinstance(value, Given):
        return value
    if hasattr(value, "tocoo") or hasattr(value, "is_directed") or isinstance(value, Mapping):
        return Given(value)
    if hasattr(value, "itertuples"):  # whose columns keep their own types
        value = list(value.itertuples(index=False))
    if not isinstance(listed := as_listed(value), str | list):
        raise ValueError("must be a file's name, a list of edges, a networkx graph or a sparse matrix")
    return Given(listed)


def as_weight(value: object) -> object:
    if not isinstance(value, str | int) or value == "":
        raise ValueError("must be a column's name in quotes, its position, or false")
    return value


def as_quantity(value: object) -> Any:
    if isinstance(value, str | Many):
        return value
    if isinstance(value, datetime.date):
        raise ValueError("must be a number, such as the time since the origin")
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise ValueError("must be a number, or an expression in quotes")
    number = int(value) if isinstance(value, numbers.Integral) else float(value)
    if not abs(number) < LARGEST:
        raise ValueError("must be a finite number below 1e300")
    return number


def as_by_stratum(value: object, depth: int = 2) -> Any:
    """Or a list, or a table by label; with patches and groups, of more of those."""
    value = as_listed(value)
    if isinstance(value, list) and depth:
        return [as_by_stratum(each, depth - 1) for each in value]
    if isinstance(value, Mapping) and depth:
        return {str(name): as_by_stratum(each, depth - 1) for name, each in value.items()}
    return as_quantity(value)


def as_listed(value: Any) -> Any:
    """A path as text, pandas' tables as tables by label, and arrays as lists."""
    if isinstance(value, os.PathLike):
        return str(value)
    if hasattr(value, "to_dict") and hasattr(value, "index"):
        is_plain = hasattr(value.index, "step")
        value = value.to_numpy() if is_plain else value.T.to_dict()
    if isinstance(value, Mapping):
        return {str(name): as_listed(each) for name, each in value.items()}
    return sweeps.plain(value)


def as_labels(value: object) -> list[str]:
    listed = sweeps.plain(value)
    listed = listed if isinstance(listed, list) else [listed]
    if not listed or not all(type(each) in (str, int) and each != "" for each in listed):
        raise ValueError('must be a list of labels, such as ["0-4", "5-9"]')
    if len({*map(str, listed)}) < len(listed):
        raise ValueError("must list each label once")
    return list(map(str, listed))


def check_marks(count: object, key: Key) -> None:
    for each in count.values() if isinstance(count, Mapping) else count if isinstance(count, list) else ():
        check_marks(each, key)
    if isinstance(count, Ambiguous):
        cause = f"{count:.3f} could be a decimal, or have a thousands mark"
        raise SurtoError(cause, key=key, hint=f"Write {1000 * count:.0f} or {count:g}.")


def as_date(value: object) -> datetime.date | None:
    if isinstance(value, datetime.datetime) and value.time() == datetime.time():
        return value.date()
    if value is None or type(value) is datetime.date:
        return value
    try:
        return datetime.date.fromisoformat(value)  # type: ignore[arg-type]
    except (TypeError, ValueError):
        raise ValueError("must be a date such as 2020-03-05") from None


def as_moment(value: object) -> float | str | datetime.date | None:
    return as_date(value) if isinstance(value, datetime.date) else as_quantity(value)


def one_or_more(check: Callable[[object], Any]) -> PlainValidator:
    def validate(value: object) -> Any:
        listed = sweeps.plain(value)
        if listed == []:
            raise ValueError("must hold at least one value")
        return [check(each) for each in listed] if isinstance(listed, list) else check(value)

    return PlainValidator(validate)


def one_of(*choices: str) -> PlainValidator:
    def validate(value: object) -> object:
        if value not in choices:
            *others, last = (f'"{each}"' for each in choices)
            raise ValueError(f"must be {', '.join(others)} or {last}")
        return value

    return PlainValidator(validate)


def as_data(value: Any) -> str | dict[str, list[Any]]:
    """Columns hold what JSON can: a date as text, and None for a missing count."""

    def cell(each: Any) -> Any:
        return None if each != each else each.isoformat() if isinstance(each, datetime.date) else each

    if isinstance(value, str | os.PathLike):
        return str(value)
    columns = sweeps.plain(value) if isinstance(value, Mapping) else None
    if not columns or not all(isinstance(column, list) for column in columns.values()):
        raise ValueError("must be a file's name, or a table of columns such as { time = [1, 2], I = [3, 8] }")
    return {str(name): list(map(cell, column)) for name, column in columns.items()}


def as_column(value: object) -> object:
    if type(value) not in (str, int):
        raise ValueError("must be a column's name in quotes, or its position")
    return value


def as_observes(value: object) -> object:
    if isinstance(value, Mapping) and value and all(type(each) in (str, int) for each in value.values()):
        return {str(name): column for name, column in value.items()}
    if not isinstance(value, str):
        raise ValueError('must name a column for a compartment or a transition, as in { I = "in_bed" }')
    return value


def as_positive(value: object, most: float = LARGEST) -> Any:
    """One number, or one for each thing that is observed."""
    if isinstance(value, Mapping):
        return {
            str(name): as_positive(None if isinstance(x, Mapping) else x, most) for name, x in value.items()
        }
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or not 0 < float(value) <= most:
        raise ValueError("must be a number above 0" + f", up to {most:g}" * (most < LARGEST))
    return float(value)


def as_dotted(value: object) -> dict[str, Any]:
    if not isinstance(value, Mapping):
        raise ValueError("must be a table by dotted key")
    return dict(sweeps.flattened(value))


def undotted(value: Any) -> Any:
    """TOML reads space.step = 0.5 as a table within a table."""
    if isinstance(value, Mapping) and isinstance(value.get("space"), Mapping):
        return {name: x for name, x in value.items() if name != "space"} | {
            f"space.{name}": x for name, x in value["space"].items()
        }
    return value
