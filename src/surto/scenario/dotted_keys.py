"""Dotted keys, which reach any value of a scenario."""

from collections.abc import Mapping
from typing import Any

from surto.errors import Key, SurtoError, suggest
from surto.model.compartment_model import CompartmentModel
from surto.scenario.schema import ScenarioTable


def find(dotted: str, values: Mapping[str, Any], model: CompartmentModel) -> Key:
    """A bare name means a parameter. An intervention's name gives way to its position, from 1."""
    key = tuple(part.strip() for part in dotted.split("."))
    if len(key) == 1 and (key[0] in values["parameters"] or key[0] not in ScenarioTable.model_fields):
        if key[0] in model.compartments:
            hint = f"Did you mean 'initial.{dotted}'?"
            raise SurtoError(f"'{dotted}' is a compartment, not a parameter", hint=hint)
        return ("parameters", *key)
    if key[1:] and key[0] in values["parameters"] and key[0] not in ScenarioTable.model_fields:
        return ("parameters", *key)
    if key[0] == "sweep" and key[1:]:
        return ("sweep", ".".join(key[1:]))
    if key[0] == "fit" and key[2:]:  # the names within its tables may have dots of their own
        return (*key[:2], ".".join(key[2:]))
    if key[0] != "interventions" or not key[1:]:
        return key
    listed = values.get("interventions")
    tables = listed if isinstance(listed, list) else []
    known = [str(each.get("name") or n) if isinstance(each, dict) else "" for n, each in enumerate(tables, 1)]
    for position, name in enumerate(known, 1):
        if key[1] in (name, str(position)):
            return ("interventions", str(position), *key[2:])
    if key[2:]:  # a misspelt name must not add an intervention
        hint = suggest(key[1], known, "interventions")
        hint += f" To add one, give its whole table: interventions.{key[1]} = {{ ... }}"
        raise SurtoError(f"there is no intervention '{key[1]}'", place=dotted, hint=hint.strip())
    return ("interventions", str(len(tables) + 1))


def value_at(values: Mapping[str, Any], key: Key, default: Any) -> Any:
    holder: Any = values
    for part in key:
        if isinstance(holder, list):
            holder = {str(position): item for position, item in enumerate(holder, 1)}
        if not isinstance(holder, dict) or part not in holder:
            return default
        holder = holder[part]
    return holder


def change(values: dict[str, Any], dotted: str, value: Any, model: CompartmentModel) -> Key:
    """Put a value in the tables, and give its key."""
    key, value = find(dotted, values, model), copied(value)
    if key[0] == "model" and key[1:] and not isinstance(values["model"], dict):
        values["model"] = model.to_table(defaults=False)
    if key[0] == "interventions" and len(key) == 2:
        name = dotted.split(".")[1].strip()
        value = {"name": name} | value if isinstance(value, dict) and not name.isdigit() else value
        tables = values["interventions"] = list(values.get("interventions") or ())
        tables[int(key[1]) - 1 : int(key[1])] = [value]
        return key
    holder: Any = values
    for depth, part in enumerate(key):
        slot: Any = part
        if isinstance(holder, list) and part.isdecimal() and 1 <= int(part) <= len(holder):
            slot = int(part) - 1
        elif not isinstance(holder, dict):
            hint = f"Its items are numbered 1 to {len(holder)}." if isinstance(holder, list) else ""
            raise SurtoError(f"'{'.'.join(key[:depth])}' is not a table", key=key, hint=hint)
        if depth == len(key) - 1:
            holder[slot] = value
        else:
            holder = holder.setdefault(slot, {}) if isinstance(holder, dict) else holder[slot]
    return key


def copied(value: Any) -> Any:
    if type(value) in (int, float, str):
        return value
    if isinstance(value, Mapping):
        return {name: copied(inner) for name, inner in value.items()}
    return [copied(inner) for inner in value] if isinstance(value, list | tuple) else value
