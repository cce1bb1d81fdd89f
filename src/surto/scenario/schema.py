"""The keys of a scenario file and the type of each, as a pydantic class for each table.

docs/scenarios.md says what the keys mean. Only their form is checked here, and which tables can go together.
"""

import datetime
from collections.abc import Callable, Mapping
from itertools import product
from pathlib import Path
from typing import Annotated, Any, TypeVar, get_args

import pydantic
from pydantic import BeforeValidator, Field, PlainValidator, StrictBool, StrictInt, StrictStr

from surto.errors import Key, SurtoError, suggest
from surto.locale import N_, Message
from surto.model.compartment_model import CompartmentModel, builtin
from surto.model.model import Model, compartment_model
from surto.scenario import value_checks as checks
from surto.scenario.value_checks import one_of

FORMAT = 1
"""The version of the file format that this surto reads and writes."""

STRUCTURE_TABLES = ("groups", "patches", "space", "network", "stays")
"""The tables that take a scenario beyond a well-mixed Markov model."""

MOVE_TO_TOP = N_("Move it to the top of the file: below a [table] line, a key belongs to that table.")

_RESERVED = {
    "space": ("snapshot", "person", "axis", "position", "state"),
    "network": ("node", "degree", "infection_probability", "event_node", "event_infector"),
}

FindFile = Callable[[Key, str], Path]
"""Returns the path of a file, from the key that names it and the name as it was written."""

Quantity = Annotated[float | str, PlainValidator(checks.as_quantity)]
OptionalQuantity = Annotated[float | str | None, PlainValidator(checks.as_quantity)]
Series = Annotated[object, checks.one_or_more(checks.as_quantity)]
ByStratum = Annotated[object, PlainValidator(checks.as_by_stratum)]
FileOrData = Annotated[object, PlainValidator(checks.as_plain_data)]
LabelList = Annotated[list[str] | None, PlainValidator(checks.as_labels)]
Moment = Annotated[float | str | datetime.date, PlainValidator(checks.as_moment)]
Moments = Annotated[Any, checks.one_or_more(checks.as_moment)]
Changes = Annotated[dict[StrictStr, Series], BeforeValidator(checks.flatten_space)]
DecimalMark = Annotated[str, one_of("point", "comma")]
ContactRule = Annotated[str, one_of("matched", "per-pair", "any-neighbour")]


class _Table(pydantic.BaseModel):
    model_config = pydantic.ConfigDict(extra="forbid", frozen=True)


class ModelTable(_Table):
    """[model]. Only its keys are checked here, since `CompartmentModel` checks their values."""

    compartments: object
    transitions: object
    infected: object = ()
    susceptible: object = None
    infections: object = None
    disease_free: object = None


class TimeTable(_Table):
    """[time]: the time span, and the spacing of the output."""

    start: Moment = 0
    end: Moment
    step: Quantity = 1
    unit: StrictStr = "day"
    origin: Annotated[datetime.date | None, PlainValidator(checks.as_date)] = None


class MoveTable(_Table):
    """The `move` of an intervention: how many people go from which compartment to which."""

    source: StrictStr | None = Field(None, alias="from")
    to: StrictStr | None = None
    fraction: Quantity | None = None
    count: Quantity | None = None


class InterventionTable(_Table):
    """One of the [[interventions]]: a change of parameters, a move of people, or a reset of counts."""

    name: StrictStr | None = None
    start: Moment | None = None
    end: Moment | None = None
    times: Moments | None = None
    interpolate: Annotated[str, one_of("step", "linear")] | None = None
    scale: Changes | None = None
    set: Changes | None = None
    at: Moments | None = None
    every: Quantity | None = None
    when: StrictStr | None = None
    once: StrictBool | None = None
    at_start: StrictBool | None = None
    move: MoveTable | None = None
    reset: dict[StrictStr, Quantity] | None = None
    groups: LabelList = None
    patches: LabelList = None


class PlacesTable(_Table):
    """The keys that [groups] and [patches] have in common."""

    count: StrictInt | None = None
    labels: LabelList = None
    populations: FileOrData = None
    population_columns: LabelList = None
    decimal: DecimalMark | None = None


class GroupsTable(PlacesTable):
    """[groups]: age groups or other groups, with their contact matrix."""

    contacts: FileOrData = None
    balance: StrictBool | None = None


class MigrationTable(_Table):
    """[patches.migration]: people who move to another patch and stay there."""

    compartments: LabelList = None
    rate: Quantity | None = None
    count: Quantity | None = None
    every: Quantity | None = None
    scale: Quantity | None = None


class CommutingTable(_Table):
    """[patches.commuting]: the share of a commuter's contacts that are made away from home."""

    share: Quantity


class PatchesTable(PlacesTable):
    """[patches]: towns or other places, with the routes and the travel between them."""

    layout: Annotated[str, one_of("ring", "line", "grid", "complete")] | None = None
    columns: StrictInt | None = None
    mobility: FileOrData = None
    mobility_columns: LabelList = None
    migration: MigrationTable | None = None
    commuting: CommutingTable | None = None


class DistancingTable(_Table):
    """[space.distancing]: a share of the people, and the factors on their movement and their exposure."""

    share: Quantity
    movement: Quantity = 0
    exposure: Quantity = 1


class SpaceTable(_Table):
    """[space]: the square in which individuals move and meet."""

    radius: Quantity
    step: Annotated[object, PlainValidator(checks.as_step_length)]
    side: Quantity = 1
    dt: Quantity = 1
    boundary: Annotated[str, one_of("periodic", "walls")] | None = None
    contact: ContactRule | None = None
    distancing: DistancingTable | None = None
    snapshots: Moments | None = None


class NetworkTable(_Table):
    """[network]: a contact network, either given by its `edges` or generated as a kind of `graph`."""

    edges: Annotated[checks.EdgeSource | None, PlainValidator(checks.as_edges)] = None
    edge_columns: LabelList = None
    weight: Annotated[str | int | None, PlainValidator(checks.as_weight)] = None
    directed: StrictBool | None = None
    decimal: DecimalMark | None = None
    graph: Annotated[str, one_of("lattice", "random", "small-world", "scale-free", "complete")] | None = None
    nodes: Annotated[Any, PlainValidator(checks.as_nodes)] = None
    degree: Quantity | None = None
    rewiring: Quantity | None = None
    columns: Quantity | None = None
    periodic: StrictBool | None = None
    seed: StrictInt | None = None
    contact: ContactRule | None = None
    infected: LabelList = None


class DwellTimeTable(_Table):
    """One entry of [stays]: the shape of a gamma-distributed dwell time."""

    shape: Quantity


class DriftTable(_Table):
    """The settings in [drift] that make one parameter change at random over time."""

    sd: Quantity
    every: Quantity = 1
    persistence: Quantity = 1


class FitTable(_Table):
    """[fit]. Only a fit checks these keys against the model, so a changed model can still be simulated."""

    data: Annotated[object, PlainValidator(checks.as_data)] = None
    observes: Annotated[object, PlainValidator(checks.as_observes)] = None
    final_size: OptionalQuantity = None
    start: Moment | None = None
    end: Moment | None = None
    time_marks: Annotated[str, one_of("start", "end")] | None = None
    likelihood: Annotated[str, one_of("negative-binomial", "poisson", "least-squares", "exact")] | None = None
    process: Annotated[str, one_of("ode", "stochastic")] | None = None
    particles: OptionalQuantity = None
    reporting: Annotated[object, PlainValidator(lambda value: checks.as_positive(value, 1))] = None
    size: Annotated[object, PlainValidator(lambda value: checks.as_positive(value))] = None
    estimate: Annotated[object, PlainValidator(checks.as_dotted)] = None
    priors: Annotated[object, PlainValidator(checks.as_dotted)] = None
    # The rest are the options of `read_cases`.
    time: Annotated[object, PlainValidator(checks.as_column)] = None
    where: dict[StrictStr, object] | None = None
    cumulative: StrictBool | None = None
    sum: StrictBool | None = None
    line_list: StrictBool | None = None
    dates: StrictStr | None = None
    decimal: StrictStr | None = None
    year: StrictInt | None = None
    sheet: StrictStr | None = None
    period: StrictStr | None = None
    weeks: StrictStr | None = None
    as_of: Moment | None = None
    version: Annotated[object, PlainValidator(checks.as_column)] = None
    reported: Annotated[object, PlainValidator(checks.as_column)] = None


class ScenarioTable(_Table):
    """The top level of a scenario file."""

    format: StrictInt = FORMAT
    title: StrictStr = ""
    model: object
    outbreak_threshold: Quantity | None = None
    round_counts: StrictBool | None = None
    parameters: dict[StrictStr, ByStratum] = {}
    initial: dict[StrictStr, ByStratum]
    time: TimeTable
    interventions: list[InterventionTable] | None = None
    sweep: dict[StrictStr, object] | None = None
    fit: FitTable | None = None
    groups: GroupsTable | None = None
    patches: PatchesTable | None = None
    outputs: list[StrictStr] | None = None
    space: SpaceTable | None = None
    network: NetworkTable | None = None
    stays: dict[StrictStr, DwellTimeTable] | None = None
    drift: dict[StrictStr, DriftTable] | None = None


_T = TypeVar("_T", bound=_Table)


def plain_values(table: object) -> Any:
    """Convert a validated table back to dicts and lists, without the keys whose value is None."""
    if isinstance(table, _Table):
        fields = type(table).model_fields
        return {fields[name].alias or name: plain_values(value) for name, value in table if value is not None}
    if isinstance(table, dict) and any(isinstance(value, _Table) for value in table.values()):
        return {name: plain_values(value) for name, value in table.items()}
    return list(map(plain_values, table)) if isinstance(table, list) else table


def read_table(values: Mapping[str, Any]) -> tuple[ScenarioTable, CompartmentModel]:
    """Validate a scenario's raw values, and return them with the model that they name or define.

    [initial] may be left out if the network lists its `infected` nodes. A count written like 10.000 is
    refused as ambiguous, and so are lists or tables of values where there are no groups or patches.
    """
    version = values.get("format", FORMAT)
    if type(version) is int and version != FORMAT:
        cause = N_("the scenario has format {n}, and this surto reads format {own}", n=version, own=FORMAT)
        hint = N_("Upgrade surto to read it.") if version > FORMAT else None
        raise SurtoError(cause, key=("format",), hint=hint)
    if isinstance(network := values.get("network"), Mapping) and "infected" in network:
        values = {"initial": {}, **values}
    table = _validate(ScenarioTable, values, ())
    # These counts are checked raw, because validation makes an `AmbiguousNumber` a plain float.
    for name, count in values["initial"].items():
        checks.check_unambiguous(count, ("initial", name))
    for position, intervention in enumerate(values.get("interventions") or (), 1):
        count = (intervention.get("move") or {}).get("count")
        checks.check_unambiguous(count, ("interventions", str(position), "move"))
    for section in () if table.groups or table.patches else ("parameters", "initial"):
        for name, value in getattr(table, section).items():
            if isinstance(value, list | dict):
                hint = N_("A list or a table is for [groups] or [patches].")
                raise checks.invalid_value((section, name), ValueError(checks.QUANTITY_RULE), value, hint)
    if isinstance(table.model, Model | CompartmentModel):
        return table, compartment_model(table.model)
    if isinstance(table.model, str):
        return table, builtin(table.model)
    if not isinstance(table.model, Mapping):
        cause = N_('model must be a built-in name such as "sir", or a [model] table')
        raise SurtoError(cause, key=("model",))
    return table, CompartmentModel(**dict(_validate(ModelTable, table.model, ("model",))))


def check_compatible(table: ScenarioTable, model: CompartmentModel) -> None:
    """Refuse tables that cannot go together, and compartment names that a space or a network reserves."""
    present = [name for name in STRUCTURE_TABLES if getattr(table, name)]
    if present and any(intervention.reset for intervention in table.interventions or ()):
        cause = N_("a scenario with [{table}] cannot have a reset", table=present[0])
        raise SurtoError(cause, key=(present[0],), hint=N_("Use a move."))
    if table.outputs and (table.groups or table.patches):
        cause = N_("a scenario with [{table}] cannot have outputs", table=present[0])
        raise SurtoError(cause, key=("outputs",))
    for name, others in (
        ("space", ("patches", "network", "drift")),
        ("network", ("patches", "groups", "drift")),
    ):
        for other in (other for other in others if name in present and getattr(table, other)):
            cause = N_("a scenario cannot have both [{table}] and [{other}]", table=name, other=other)
            raise SurtoError(cause, key=(name,))
    if table.space and table.groups and table.groups.contacts is not None:
        cause = N_("in a [space], distance decides who meets whom, so its groups take no contacts")
        raise SurtoError(cause, key=("groups", "contacts"))
    for name, compartment in product(present, model.compartments):
        if compartment in _RESERVED.get(name, ()):
            raise reserved_name(compartment, N_("where there is a [{table}]", table=name))


def reserved_name(name: str, where: Message) -> SurtoError:
    """Return the error for a compartment that has the name of a variable in the results."""
    cause = N_("the name '{name}' is reserved {where}: results use it", name=name, where=where)
    return SurtoError(cause, key=("model", "compartments"), hint=N_("Choose another name."))


def _validate(schema: type[_T], values: Mapping[str, Any], within: Key) -> _T:
    """Validate the table at the key `within`, and reword pydantic's first complaint as a `SurtoError`.

    An unknown key is reported before any other fault, with a suggestion from the fields of the table that
    holds it. The items of a list are numbered from 1.
    """
    try:
        return schema.model_validate(values)
    except pydantic.ValidationError as failure:
        # A misspelt key is reported both as unknown and as missing. The first is the more useful.
        fault = min(failure.errors(), key=lambda error: error["type"] != "extra_forbidden")
    key = (*within, *(str(step + 1 if isinstance(step, int) else step) for step in fault["loc"]))
    dotted = ".".join(key)
    if fault["type"] == "extra_forbidden":
        fields = schema.model_fields
        # The second step of these keys is a position or a name of the user's, and not a field.
        for name in key[:-1:2] if key[0] in ("interventions", "stays", "drift") else key[len(within) : -1]:
            fields = _table_in(fields[name].annotation).model_fields
        hint = suggest(key[-1], [field.alias or name for name, field in fields.items()], N_("keys"))
        hint = MOVE_TO_TOP if key[:-1] and key[-1] in ScenarioTable.model_fields else hint
        raise SurtoError(N_("unknown key '{key}'", key=dotted), key=key, hint=hint)
    if fault["type"] == "missing":
        hint = N_("`surto new my.toml` writes a complete scenario.")
        raise SurtoError(N_("'{key}' is missing", key=dotted), key=key, hint=hint)
    if fault["type"] == "value_error":
        raise checks.invalid_value(key, fault["ctx"]["error"], fault["input"])
    table = N_("must be a table, such as {{ shape = 3 }}") if key[0] == "stays" else N_("must be a table")
    tables = N_("must be a list of tables, each under a line [[{key}]]", key=dotted)
    rules = {
        "string_type": N_("must be text in quotes"),
        "int_type": N_("must be a whole number"),
        "bool_type": N_("must be true or false"),
        "list_type": N_("must be a list") if dotted == "outputs" else tables,
    }
    raise checks.invalid_value(key, ValueError(rules.get(fault["type"], table)), fault["input"])


def _table_in(annotation: object) -> Any:
    """Return the table class within a type such as `list[InterventionTable] | None`, if there is one."""
    is_table = isinstance(annotation, type) and issubclass(annotation, _Table)
    return annotation if is_table else next(filter(None, map(_table_in, get_args(annotation))), None)
