"""The keys of a scenario, and the type of each."""

import datetime
import numbers
import os
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Annotated, Any

from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    PlainValidator,
    StrictBool,
    StrictInt,
    StrictStr,
    ValidationError,
)

from surto.errors import Key, SurtoError, suggest
from surto.model.model import Model, builtin
from surto.readers.toml import Ambiguous
from surto.scenario import sweeps

FORMAT = 1
LARGEST = 1e300
LIKELIHOODS = ("negative-binomial", "poisson", "least-squares", "exact")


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


def _edges(value: Any) -> Given:
    if isinstance(value, Given):
        return value
    if hasattr(value, "tocoo") or hasattr(value, "is_directed") or isinstance(value, Mapping):
        return Given(value)
    if hasattr(value, "itertuples"):  # whose columns keep their own types
        value = list(value.itertuples(index=False))
    if not isinstance(listed := _listed(value), str | list):
        raise ValueError("must be a file's name, a list of edges, a networkx graph or a sparse matrix")
    return Given(listed)


def _weight(value: object) -> object:
    if not isinstance(value, str | int) or value == "":
        raise ValueError("must be a column's name in quotes, its position, or false")
    return value


def _quantity(value: object) -> Any:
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


def _by_part(value: object, depth: int = 2) -> Any:
    """Or a list, or a table by label; with patches and groups, of more of those."""
    value = _listed(value)
    if isinstance(value, list) and depth:
        return [_by_part(each, depth - 1) for each in value]
    if isinstance(value, Mapping) and depth:
        return {str(name): _by_part(each, depth - 1) for name, each in value.items()}
    return _quantity(value)


def _listed(value: Any) -> Any:
    """A path as text, pandas' tables as tables by label, and arrays as lists."""
    if isinstance(value, os.PathLike):
        return str(value)
    if hasattr(value, "to_dict") and hasattr(value, "index"):
        is_plain = hasattr(value.index, "step")
        value = value.to_numpy() if is_plain else value.T.to_dict()
    if isinstance(value, Mapping):
        return {str(name): _listed(each) for name, each in value.items()}
    return sweeps.plain(value)


def _labels(value: object) -> list[str]:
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


def _one_or_more(check: Callable[[object], Any]) -> PlainValidator:
    def validate(value: object) -> Any:
        listed = sweeps.plain(value)
        if listed == []:
            raise ValueError("must hold at least one value")
        return [check(each) for each in listed] if isinstance(listed, list) else check(value)

    return PlainValidator(validate)


def _one_of(*choices: str) -> PlainValidator:
    def validate(value: object) -> object:
        if value not in choices:
            *others, last = (f'"{each}"' for each in choices)
            raise ValueError(f"must be {', '.join(others)} or {last}")
        return value

    return PlainValidator(validate)


def _data(value: Any) -> str | dict[str, list[Any]]:
    """Columns hold what JSON can: a date as text, and None for a missing count."""

    def cell(each: Any) -> Any:
        return None if each != each else each.isoformat() if isinstance(each, datetime.date) else each

    if isinstance(value, str | os.PathLike):
        return str(value)
    columns = sweeps.plain(value) if isinstance(value, Mapping) else None
    if not columns or not all(isinstance(column, list) for column in columns.values()):
        raise ValueError("must be a file's name, or a table of columns such as { time = [1, 2], I = [3, 8] }")
    return {str(name): list(map(cell, column)) for name, column in columns.items()}


def _column(value: object) -> object:
    if type(value) not in (str, int):
        raise ValueError("must be a column's name in quotes, or its position")
    return value


def _observes(value: object) -> object:
    if isinstance(value, Mapping) and value and all(type(each) in (str, int) for each in value.values()):
        return {str(name): column for name, column in value.items()}
    if not isinstance(value, str):
        raise ValueError('must name a column for a compartment or a transition, as in { I = "in_bed" }')
    return value


def _positive(value: object, most: float = LARGEST) -> Any:
    """One number, or one for each thing that is observed."""
    if isinstance(value, Mapping):
        return {
            str(name): _positive(None if isinstance(x, Mapping) else x, most) for name, x in value.items()
        }
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or not 0 < float(value) <= most:
        raise ValueError("must be a number above 0" + f", up to {most:g}" * (most < LARGEST))
    return float(value)


def _dotted(value: object) -> dict[str, Any]:
    if not isinstance(value, Mapping):
        raise ValueError("must be a table by dotted key")
    return dict(sweeps.flattened(value))


Quantity = Annotated[float | str, PlainValidator(_quantity)]
ByPart = Annotated[Any, PlainValidator(_by_part)]
Listed = Annotated[Any, PlainValidator(_listed)]
Labelled = Annotated[Any, PlainValidator(_labels)]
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


Series = Annotated[Any, _one_or_more(_quantity)]
Moments = Annotated[Any, _one_or_more(_moment)]


def _undotted(value: Any) -> Any:
    """TOML reads space.step = 0.5 as a table within a table."""
    if isinstance(value, Mapping) and isinstance(value.get("space"), Mapping):
        return {name: x for name, x in value.items() if name != "space"} | {
            f"space.{name}": x for name, x in value["space"].items()
        }
    return value


Changes = Annotated[dict[StrictStr, Series], BeforeValidator(_undotted)]


class MoveTable(_Table):
    source: StrictStr | None = Field(None, alias="from")
    to: StrictStr | None = None
    fraction: Quantity | None = None
    count: Quantity | None = None


class InterventionTable(_Table):
    name: StrictStr | None = None
    start: Moment | None = None
    end: Moment | None = None
    times: Moments | None = None
    interpolate: Annotated[str, _one_of("step", "linear")] | None = None
    scale: Changes | None = None
    set: Changes | None = None
    at: Moments | None = None
    every: Quantity | None = None
    when: StrictStr | None = None
    once: StrictBool | None = None
    at_start: StrictBool | None = None
    move: MoveTable | None = None
    reset: dict[StrictStr, Quantity] | None = None
    groups: Labelled = None
    patches: Labelled = None


class PlacesTable(_Table):
    count: StrictInt | None = None
    labels: Labelled = None
    populations: Listed = None
    population_columns: Labelled = None
    decimal: Annotated[str, _one_of("point", "comma")] | None = None


class GroupsTable(PlacesTable):
    contacts: Listed = None
    balance: StrictBool | None = None


class MigrationTable(_Table):
    compartments: Labelled = None
    rate: Quantity | None = None
    count: Quantity | None = None
    every: Quantity | None = None
    scale: Quantity | None = None


class CommutingTable(_Table):
    share: Quantity


class PatchesTable(PlacesTable):
    layout: Annotated[str, _one_of("ring", "line", "grid", "complete")] | None = None
    columns: StrictInt | None = None
    mobility: Listed = None
    mobility_columns: Labelled = None
    migration: MigrationTable | None = None
    commuting: CommutingTable | None = None


class DistancingTable(_Table):
    share: Quantity
    movement: Quantity = 0
    exposure: Quantity = 1


Contact = Annotated[str, _one_of("matched", "per-pair")]


class SpaceTable(_Table):
    radius: Quantity
    step: Annotated[Any, PlainValidator(lambda x: _by_part(x, 1) if isinstance(x, Mapping) else _quantity(x))]
    side: Quantity = 1
    dt: Quantity = 1
    boundary: Annotated[str, _one_of("periodic", "walls")] | None = None
    contact: Contact | None = None
    distancing: DistancingTable | None = None
    snapshots: Moments | None = None


class NetworkTable(_Table):
    edges: Annotated[Any, PlainValidator(_edges)] = None
    edge_columns: Labelled = None
    weight: Annotated[Any, PlainValidator(_weight)] = None
    directed: StrictBool | None = None
    decimal: Annotated[str, _one_of("point", "comma")] | None = None
    graph: Annotated[str, _one_of("lattice", "random", "small-world", "scale-free", "complete")] | None = None
    nodes: Annotated[
        Any, PlainValidator(lambda x: _labels(x) if isinstance(sweeps.plain(x), list) else _quantity(x))
    ] = None
    degree: Quantity | None = None
    rewiring: Quantity | None = None
    columns: Quantity | None = None
    periodic: StrictBool | None = None
    seed: StrictInt | None = None
    contact: Contact | None = None
    infected: Labelled = None


class StayTable(_Table):
    shape: Quantity


class FitTable(_Table):
    """What they mean for the model is checked by the fit, so that a changed model can still be simulated."""

    data: Annotated[Any, PlainValidator(_data)] = None
    observes: Annotated[Any, PlainValidator(_observes)] = None
    final_size: Annotated[Any, PlainValidator(_quantity)] = None
    start: Moment | None = None
    end: Moment | None = None
    time_marks: Annotated[str, _one_of("start", "end")] | None = None
    likelihood: Annotated[str, _one_of(*LIKELIHOODS)] | None = None
    process: Annotated[str, _one_of("ode", "stochastic")] | None = None
    particles: Annotated[Any, PlainValidator(_quantity)] = None
    reporting: Annotated[Any, PlainValidator(lambda value: _positive(value, 1))] = None
    size: Annotated[Any, PlainValidator(lambda value: _positive(value))] = None
    estimate: Annotated[Any, PlainValidator(_dotted)] = None
    priors: Annotated[Any, PlainValidator(_dotted)] = None
    # The options of `read_cases`:
    time: Annotated[Any, PlainValidator(_column)] = None
    where: dict[StrictStr, Any] | None = None
    cumulative: StrictBool | None = None
    sum: StrictBool | None = None
    line_list: StrictBool | None = None
    dates: StrictStr | None = None
    decimal: StrictStr | None = None
    year: StrictInt | None = None
    sheet: StrictStr | None = None


class ScenarioTable(_Table):
    format: StrictInt = FORMAT
    title: StrictStr = ""
    model: Any
    outbreak_threshold: Quantity | None = None
    round_counts: StrictBool | None = None
    parameters: dict[StrictStr, ByPart] = {}
    initial: dict[StrictStr, ByPart]
    time: TimeTable
    interventions: list[InterventionTable] | None = None
    sweep: dict[StrictStr, Any] | None = None
    fit: FitTable | None = None
    groups: GroupsTable | None = None
    patches: PatchesTable | None = None
    outputs: list[StrictStr] | None = None
    space: SpaceTable | None = None
    network: NetworkTable | None = None
    stays: dict[StrictStr, StayTable] | None = None


def as_given(table: Any) -> Any:
    """Plain tables and lists, without the keys that were left out."""
    if isinstance(table, _Table):
        fields = type(table).model_fields
        return {fields[name].alias or name: as_given(value) for name, value in table if value is not None}
    if isinstance(table, dict) and any(isinstance(each, _Table) for each in table.values()):
        return {name: as_given(each) for name, each in table.items()}
    return [as_given(each) for each in table] if isinstance(table, list) else table


def read_table(values: Mapping[str, Any]) -> tuple[ScenarioTable, Model]:
    version = values.get("format", FORMAT)
    if type(version) is int and version != FORMAT:
        hint = "Upgrade surto to read it." if version > FORMAT else ""
        raise SurtoError(
            f"the scenario has format {version}, and this surto reads format {FORMAT}",
            key=("format",),
            hint=hint,
        )
    if isinstance(network := values.get("network"), Mapping) and "infected" in network:
        values = {"initial": {}, **values}
    table = _validate(ScenarioTable, values, ())
    counts: dict[Key, Any] = {("initial", name): count for name, count in values["initial"].items()}
    for position, each in enumerate(values.get("interventions") or (), 1):
        counts["interventions", str(position), "move"] = (each.get("move") or {}).get("count")
    for key, count in counts.items():
        check_marks(count, key)
    for name in ("parameters", "initial") if not (table.groups or table.patches) else ():
        for key, value in (
            ((name, k), x) for k, x in getattr(table, name).items() if isinstance(x, list | dict)
        ):
            cause = f"{'.'.join(key)} must be a number, or an expression in quotes, not {value!s:.40}"
            raise SurtoError(cause, key=key, hint="A list or a table is for [groups] or [patches].")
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
    key = (*within, *(str(part + 1 if isinstance(part, int) else part) for part in found["loc"]))
    dotted = ".".join(key)
    if found["type"] == "extra_forbidden":
        inner: dict[Key, type[_Table]] = {
            ("time",): TimeTable,
            ("fit",): FitTable,
            ("groups",): GroupsTable,
            ("patches",): PatchesTable,
            ("patches", "migration"): MigrationTable,
            ("patches", "commuting"): CommutingTable,
            ("space",): SpaceTable,
            ("space", "distancing"): DistancingTable,
            ("network",): NetworkTable,
            ("stays",): StayTable,
            ("interventions",): InterventionTable,
            ("interventions", "move"): MoveTable,
        }
        fields = inner.get(
            key[:-1:2] if key[0] in ("interventions", "stays") else key[:-1], schema
        ).model_fields
        hint = suggest(key[-1], [field.alias or name for name, field in fields.items()], "keys")
        if key[:-1] and key[-1] in ScenarioTable.model_fields:
            hint = "Move it to the top of the file: below a [table] line, a key belongs to that table."
        raise SurtoError(f"unknown key '{dotted}'", key=key, hint=hint)
    if found["type"] == "missing":
        raise SurtoError(
            f"'{dotted}' is missing", key=key, hint="`surto new my.toml` writes a complete scenario."
        )
    wanted = {
        "string_type": "must be text in quotes",
        "int_type": "must be a whole number",
        "bool_type": "must be true or false",
        "list_type": "must be a list" + f" of tables, each under a line [[{dotted}]]" * (dotted != "outputs"),
    }.get(found["type"], "must be a table" + ", such as { shape = 3 }" * (key[0] == "stays"))
    if found["type"] == "value_error":
        wanted = str(found["ctx"]["error"])
    raise SurtoError(f"{dotted} {wanted}, not {str(found['input'])[:40]}", key=key)
