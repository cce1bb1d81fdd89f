"""Dotted keys, such as "initial.I" or "interventions.lockdown.end", which reach any value of a scenario."""

from collections.abc import Mapping
from typing import Any

from surto.errors import Key, SurtoError, suggest
from surto.locale import N_, join
from surto.model.compartment_model import CompartmentModel, builtin
from surto.model.model import Model, compartment_model
from surto.scenario.schema import ScenarioTable


def find(dotted: str, values: Mapping[str, Any], model: CompartmentModel) -> Key:
    """Return the full path that a dotted key means in a scenario's values. The value need not exist yet.

    A key that begins with a parameter's name means that parameter, and so does any bare name that is no top-
    level key. Within [sweep] and the tables of [fit], the rest of the key stays whole, since their own keys
    are dotted. An intervention's name is replaced by its position, counted from 1, and "interventions.NAME"
    with an unknown name gets the position after the last.
    """
    key = tuple(name.strip() for name in dotted.split("."))
    parameters = values["parameters"]
    is_parameter, is_top_level = (
        isinstance(parameters, Mapping) and key[0] in parameters,
        key[0] in ScenarioTable.model_fields,
    )
    if len(key) == 1 and (is_parameter or not is_top_level):
        if key[0] in model.compartments:
            hint = N_("Did you mean '{name}'?", name=f"initial.{dotted}")
            raise SurtoError(N_("'{name}' is a compartment, not a parameter", name=dotted), hint=hint)
        return ("parameters", *key)
    if is_parameter and not is_top_level:
        return ("parameters", *key)
    if key[0] == "sweep" and key[1:]:
        return ("sweep", ".".join(key[1:]))
    if key[0] == "fit" and key[2:]:  # The names within its tables may have dots of their own.
        return (*key[:2], ".".join(key[2:]))
    if key[0] != "interventions" or not key[1:]:
        return key
    tables = values["interventions"] if isinstance(values.get("interventions"), list) else []
    known = [str(x.get("name") or k) if isinstance(x, dict) else "" for k, x in enumerate(tables, 1)]
    for position, name in enumerate(known, 1):
        if key[1] in (name, str(position)):
            return ("interventions", str(position), *key[2:])
    if key[2:]:  # A misspelt name must not add an intervention.
        to_add = N_("To add one, give its whole table: interventions.{name} = {{ ... }}", name=key[1])
        hint = join(" ", filter(None, [suggest(key[1], known, N_("interventions")), to_add]))
        raise SurtoError(N_("there is no intervention '{name}'", name=key[1]), place=dotted, hint=hint)
    return ("interventions", str(len(tables) + 1))


def value_at(values: Mapping[str, Any], key: Key, default: object) -> Any:
    """Return the value at a path, or `default` if there is none. A list's items are numbered from 1."""
    value: object = values
    for name in key:
        if isinstance(value, list):
            value = {str(position): item for position, item in enumerate(value, 1)}
        if not isinstance(value, dict) or name not in value:
            return default
        value = value[name]
    return value


def with_changes(
    values: Mapping[str, Any], changes: Mapping[str, object], model: CompartmentModel
) -> tuple[dict[str, Any], list[Key]]:
    """Return a copy of a scenario's values with new ones at some dotted keys, and the path of each key."""
    copy = _copied(values)
    return copy, [_assign(copy, str(dotted), _copied(value), model) for dotted, value in changes.items()]


def _assign(values: dict[str, Any], dotted: str, value: object, model: CompartmentModel) -> Key:
    """Put a value at a dotted key in place, creating any tables on the way, and return its path.

    A key within `model` first turns a built-in model into its table. "interventions.NAME" replaces that whole
    intervention, or adds one, and NAME is its name unless it is a number or the value has its own. The items
    of a list are numbered from 1.
    """
    key = find(dotted, values, model)
    if key[0] == "model" and key[1:]:
        values["model"] = _model_table(values["model"])
    if key[0] == "interventions" and len(key) == 2:
        name = dotted.split(".")[1].strip()
        value = {"name": name} | value if isinstance(value, dict) and not name.isdigit() else value
        tables = values["interventions"] = list(values.get("interventions") or ())
        tables[int(key[1]) - 1 : int(key[1])] = [value]
        return key
    parent: Any = values
    for depth, name in enumerate(key):
        slot: str | int = name
        if isinstance(parent, list) and name.isdecimal() and 1 <= int(name) <= len(parent):
            slot = int(name) - 1
        elif not isinstance(parent, dict):
            hint = N_("Its items are numbered 1 to {n}.", n=len(parent)) if isinstance(parent, list) else None
            raise SurtoError(N_("'{key}' is not a table", key=".".join(key[:depth])), key=key, hint=hint)
        if depth == len(key) - 1:
            parent[slot] = value
        else:
            parent = parent.setdefault(slot, {}) if isinstance(parent, dict) else parent[slot]
    return key


def _model_table(model: object) -> object:
    """Return the [model] table of a built-in name or of a model object. Anything else is unchanged."""
    if isinstance(model, str):
        model = builtin(model)
    return (
        compartment_model(model).to_table(defaults=False)
        if isinstance(model, Model | CompartmentModel)
        else model
    )


def _copied(value: object) -> Any:
    """Copy nested mappings and sequences as dicts and lists. Other objects, such as graphs, are shared."""
    if type(value) in (int, float, str):
        return value
    if isinstance(value, Mapping):
        return {name: _copied(item) for name, item in value.items()}
    return [_copied(item) for item in value] if isinstance(value, list | tuple) else value
