"""The keys of a scenario, and the type of each."""

import datetime
from collections.abc import Mapping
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
from surto.model.compartment_model import CompartmentModel, builtin
from surto.model.model import Model, compartment_model
from surto.scenario import sweeps, value_checks

FORMAT = 1
LIKELIHOODS = ("negative-binomial", "poisson", "least-squares", "exact")


Quantity = Annotated[float | str, PlainValidator(value_checks.as_quantity)]
ByPart = Annotated[Any, PlainValidator(value_checks.as_by_stratum)]
Listed = Annotated[Any, PlainValidator(value_checks.as_listed)]
Labelled = Annotated[Any, PlainValidator(value_checks.as_labels)]
Moment = Annotated[float | str | datetime.date, PlainValidator(value_checks.as_moment)]


class _Table(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True)


class ModelTable(_Table):
    """`CompartmentModel` checks the values."""

    compartments: Any
    transitions: Any
    infected: Any = ()
    susceptible: Any = None
    infections: Any = None
    disease_free: Any = None


class TimeTable(_Table):
    start: Moment = 0
    end: Moment
    step: Quantity = 1
    unit: StrictStr = "day"
    origin: Annotated[datetime.date | None, PlainValidator(value_checks.as_date)] = None


Series = Annotated[Any, value_checks.one_or_more(value_checks.as_quantity)]
Moments = Annotated[Any, value_checks.one_or_more(value_checks.as_moment)]


Changes = Annotated[dict[StrictStr, Series], BeforeValidator(value_checks.undotted)]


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
    interpolate: Annotated[str, value_checks.one_of("step", "linear")] | None = None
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
    decimal: Annotated[str, value_checks.one_of("point", "comma")] | None = None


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
    layout: Annotated[str, value_checks.one_of("ring", "line", "grid", "complete")] | None = None
    columns: StrictInt | None = None
    mobility: Listed = None
    mobility_columns: Labelled = None
    migration: MigrationTable | None = None
    commuting: CommutingTable | None = None


class DistancingTable(_Table):
    share: Quantity
    movement: Quantity = 0
    exposure: Quantity = 1


Contact = Annotated[str, value_checks.one_of("matched", "per-pair", "any-neighbour")]


class SpaceTable(_Table):
    radius: Quantity
    step: Annotated[
        Any,
        PlainValidator(
            lambda x: (
                value_checks.as_by_stratum(x, 1) if isinstance(x, Mapping) else value_checks.as_quantity(x)
            )
        ),
    ]
    side: Quantity = 1
    dt: Quantity = 1
    boundary: Annotated[str, value_checks.one_of("periodic", "walls")] | None = None
    contact: Contact | None = None
    distancing: DistancingTable | None = None
    snapshots: Moments | None = None


class NetworkTable(_Table):
    edges: Annotated[Any, PlainValidator(value_checks.as_edges)] = None
    edge_columns: Labelled = None
    weight: Annotated[Any, PlainValidator(value_checks.as_weight)] = None
    directed: StrictBool | None = None
    decimal: Annotated[str, value_checks.one_of("point", "comma")] | None = None
    graph: (
        Annotated[str, value_checks.one_of("lattice", "random", "small-world", "scale-free", "complete")]
        | None
    ) = None
    nodes: Annotated[
        Any,
        PlainValidator(
            lambda x: (
                value_checks.as_labels(x)
                if isinstance(sweeps.plain(x), list)
                else value_checks.as_quantity(x)
            )
        ),
    ] = None
    degree: Quantity | None = None
    rewiring: Quantity | None = None
    columns: Quantity | None = None
    periodic: StrictBool | None = None
    seed: StrictInt | None = None
    contact: Contact | None = None
    infected: Labelled = None


class DwellTimeTable(_Table):
    shape: Quantity


class FitTable(_Table):
    """What they mean for the model is checked by the fit, so that a changed model can still be simulated."""

    data: Annotated[Any, PlainValidator(value_checks.as_data)] = None
    observes: Annotated[Any, PlainValidator(value_checks.as_observes)] = None
    final_size: Annotated[Any, PlainValidator(value_checks.as_quantity)] = None
    start: Moment | None = None
    end: Moment | None = None
    time_marks: Annotated[str, value_checks.one_of("start", "end")] | None = None
    likelihood: Annotated[str, value_checks.one_of(*LIKELIHOODS)] | None = None
    process: Annotated[str, value_checks.one_of("ode", "stochastic")] | None = None
    particles: Annotated[Any, PlainValidator(value_checks.as_quantity)] = None
    reporting: Annotated[Any, PlainValidator(lambda value: value_checks.as_positive(value, 1))] = None
    size: Annotated[Any, PlainValidator(lambda value: value_checks.as_positive(value))] = None
    estimate: Annotated[Any, PlainValidator(value_checks.as_dotted)] = None
    priors: Annotated[Any, PlainValidator(value_checks.as_dotted)] = None
    # The options of `read_cases`:
    time: Annotated[Any, PlainValidator(value_checks.as_column)] = None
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
    stays: dict[StrictStr, DwellTimeTable] | None = None


def as_given(table: Any) -> Any:
    """Plain tables and lists, without the keys that were left out."""
    if isinstance(table, _Table):
        fields = type(table).model_fields
        return {fields[name].alias or name: as_given(value) for name, value in table if value is not None}
    if isinstance(table, dict) and any(isinstance(each, _Table) for each in table.values()):
        return {name: as_given(each) for name, each in table.items()}
    return [as_given(each) for each in table] if isinstance(table, list) else table


def read_table(values: Mapping[str, Any]) -> tuple[ScenarioTable, CompartmentModel]:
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
        value_checks.check_marks(count, key)
    for name in ("parameters", "initial") if not (table.groups or table.patches) else ():
        for key, value in (
            ((name, k), x) for k, x in getattr(table, name).items() if isinstance(x, list | dict)
        ):
            cause = f"{'.'.join(key)} must be a number, or an expression in quotes, not {value!s:.40}"
            raise SurtoError(cause, key=key, hint="A list or a table is for [groups] or [patches].")
    if isinstance(table.model, Model | CompartmentModel):
        return table, compartment_model(table.model)
    if isinstance(table.model, str):
        return table, builtin(table.model)
    if not isinstance(table.model, Mapping):
        raise SurtoError('model must be a built-in name such as "sir", or a [model] table', key=("model",))
    return table, CompartmentModel(**dict(_validate(ModelTable, table.model, ("model",))))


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
            ("stays",): DwellTimeTable,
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
