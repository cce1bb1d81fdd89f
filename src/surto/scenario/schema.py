"""The keys of a scenario, and the type of each."""

import datetime
import numbers
from collections.abc import Mapping
from typing import Annotated, Any

from pydantic import BaseModel, ConfigDict, PlainValidator, StrictInt, StrictStr, ValidationError

from surto.errors import Key, SurtoError, suggest
from surto.model.model import Model, builtin
from surto.readers.toml import Ambiguous

FORMAT = 1

_UNSUPPORTED = ("interventions", "sweep", "groups", "patches", "space", "network", "fit")


def _quantity(value: object) -> float | str:
    if isinstance(value, str):
        return value
    if isinstance(value, datetime.date):
        raise ValueError("must be a number, such as the time since the origin")
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise ValueError("must be a number, or an expression in quotes")
    number = int(value) if isinstance(value, numbers.Integral) else float(value)
    if not abs(number) < 1e300:
        raise ValueError("must be a finite number below 1e300")
    return number


def _date(value: object) -> datetime.date | None:
    if isinstance(value, datetime.datetime) and value.time() == datetime.time():
        return value.date()
    if value is None or type(value) is datetime.date:
        return value
    try:
        return datetime.date.fromisoformat(value)  # type: ignore[arg-type]
    except (TypeError, ValueError):
        raise ValueError("must be a date such as 2020-03-05") from None


def _moment(value: object) -> float | str | datetime.date | None:
    return _date(value) if isinstance(value, datetime.date) else _quantity(value)


Quantity = Annotated[float | str, PlainValidator(_quantity)]
Moment = Annotated[float | str | datetime.date, PlainValidator(_moment)]


class _Table(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True)


class ModelTable(_Table):
    """`Model` checks the values."""

    compartments: Any
    transitions: Any
    infected: Any = ()
    susceptible: Any = None
    infections: Any = None


class TimeTable(_Table):
    start: Moment = 0
    end: Moment
    step: Quantity = 1
    unit: StrictStr = "day"
    origin: Annotated[datetime.date | None, PlainValidator(_date)] = None


class ScenarioTable(_Table):
    format: StrictInt = FORMAT
    title: StrictStr = ""
    model: Any
    outbreak_threshold: Quantity | None = None
    parameters: dict[StrictStr, Quantity] = {}
    initial: dict[StrictStr, Quantity]
    time: TimeTable


def read_table(values: Mapping[str, Any]) -> tuple[ScenarioTable, Model]:
    version = values.get("format", FORMAT)
    if type(version) is int and version != FORMAT:
        hint = "Upgrade surto to read it." if version > FORMAT else ""
        raise SurtoError(
            f"the scenario has format {version}, and this surto reads format {FORMAT}",
            key=("format",),
            hint=hint,
        )
    for name in _UNSUPPORTED:
        if name in values:
            raise SurtoError(f"this version of surto does not support [{name}]", key=(name,))
    table = _validate(ScenarioTable, values, ())
    for name, count in values["initial"].items():
        if isinstance(count, Ambiguous):
            raise SurtoError(
                f"{count:.3f} could be a decimal, or have a thousands mark",
                key=("initial", name),
                hint=f"Write {1000 * count:.0f} or {count:g}.",
            )
    if isinstance(table.model, Model):
        return table, table.model
    if isinstance(table.model, str):
        return table, builtin(table.model)
    if not isinstance(table.model, Mapping):
        raise SurtoError('model must be a built-in name such as "sir", or a [model] table', key=("model",))
    return table, Model(**dict(_validate(ModelTable, table.model, ("model",))))


def _validate(schema: type[_Table], values: Mapping[str, Any], within: Key) -> Any:
    try:
        return schema.model_validate(values)
    except ValidationError as failure:
        # A misspelt key is both unknown and missing; the first says more.
        found = min(failure.errors(), key=lambda each: each["type"] != "extra_forbidden")
    key = (*within, *map(str, found["loc"]))
    dotted = ".".join(key)
    if found["type"] == "extra_forbidden":
        fields = (TimeTable if key[:-1] == ("time",) else schema).model_fields
        hint = suggest(key[-1], fields, "keys")
        if key[:-1] and key[-1] in ScenarioTable.model_fields:
            hint = "Move it to the top of the file: below a [table] line, a key belongs to that table."
        raise SurtoError(f"unknown key '{dotted}'", key=key, hint=hint)
    if found["type"] == "missing":
        raise SurtoError(
            f"'{dotted}' is missing", key=key, hint="`surto new my.toml` writes a complete scenario."
        )
    wanted = {"string_type": "must be text in quotes", "int_type": "must be a whole number"}.get(
        found["type"], "must be a table"
    )
    if found["type"] == "value_error":
        wanted = str(found["ctx"]["error"])
    raise SurtoError(f"{dotted} {wanted}, not {str(found['input'])[:40]}", key=key)
