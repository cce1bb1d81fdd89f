"""The keys of a scenario that a fit can estimate, and that a compiled model can leave free."""

from collections.abc import Sequence

import numpy as np

from surto.errors import Key, SurtoError, suggest
from surto.locale import N_
from surto.model.expression import evaluate, names
from surto.model.parser import normalise_name
from surto.scenario import dotted_keys
from surto.scenario.drift import RANGES
from surto.scenario.quantities import parsed, time_since
from surto.scenario.resolved import ResolvedScenario
from surto.scenario.sweeps import iso_date
from surto.scenario.value_checks import LARGEST

SIZE, REPORTING = "fit.size", "fit.reporting"


def free_values(scenario: ResolvedScenario, keys: Sequence[str]) -> dict[str, float]:
    """Return the scenario's own value of each key, after checking that a compiled model can leave it free."""
    if not isinstance(keys, list | tuple | np.ndarray) or not all(isinstance(key, str) for key in keys):
        raise SurtoError(
            N_('free must be a list of keys, such as ["beta"], not {value}', value=repr(keys)[:40])
        )
    values, seen = dict[str, float](), dict[Key, str]()
    for key in map(str, keys):
        try:
            path = dotted_keys.find(key, scenario.values, scenario.model)
            if path[0] not in ("parameters", "initial", "interventions", "patches"):
                hint = N_("Parameters, initial values, interventions and travel can be free.")
                raise SurtoError(N_("it is no number of the model"), hint=hint)
            if estimable_path(scenario, key) in seen:
                raise SurtoError(N_("it is the same as {key}", key=seen[path]))
            values[key], seen[path] = _own_number(scenario, own_value(scenario, key, path)), key
        except SurtoError as error:
            raise SurtoError(
                N_("{key} cannot be free: {cause}", key=key, cause=error.cause), hint=error.hint
            ) from None
    return values


def _own_number(scenario: ResolvedScenario, value: object) -> float:
    """Return the number that a scenario has for a key: a plain one, a date, or a formula of its constants."""
    if value is None:
        raise SurtoError(N_("the scenario has no number there"))
    if isinstance(value, str) and iso_date(value) is None:
        tree, constants = parsed(value, ()), scenario.system.constants
        if any(np.ndim(constants.get(use.name, ())) for use in names(tree)):
            raise SurtoError(N_("its formula is not one constant number"))
        return float(evaluate(tree, constants))
    return as_number(scenario, value)


def own_value(scenario: ResolvedScenario, key: str, path: Key) -> object:
    """Return what the scenario has at the path of a key, with a parameter or an initial count evaluated.

    It is an error if that changes during a run, or differs between strata.
    """
    system = scenario.system
    value = dotted_keys.value_at(scenario.values, path, None)
    if path[0] == "parameters" and len(path) == 2:
        value = system.constants.get(normalise_name(path[1]))
        if value is None:
            hint = N_("Estimate a parameter within its formula.")
            raise SurtoError(N_("its formula changes with the time or the state"), hint=hint)
    elif path[0] == "initial" and not scenario.stratum_values:
        value = system.initial[system.model.compartments.index(normalise_name(path[1]))]
    if isinstance(value, list | dict | np.ndarray) and path[0] != "fit":
        hint = N_("Name one of its values ({key}.LABEL), or estimate a factor on them all.", key=key)
        raise SurtoError(N_("it differs between groups or patches"), hint=hint)
    return value


def estimable_path(scenario: ResolvedScenario, key: str) -> Key:
    """Return the path in the scenario of a dotted key, if that names a number which a fit can estimate.

    Those are a parameter or an initial count (or its value in one group or patch), a rate, scale or share of
    travel between patches, a drift's sd or persistence, `time.start`, `fit.size`, `fit.reporting`, and a
    number that an intervention already has. Any other key is an error.
    """
    path = dotted_keys.find(key, scenario.values, scenario.model)
    names = {"parameters": scenario.parameters, "initial": scenario.model.compartments}.get(path[0])
    if names is not None and (len(path) == 2 or (scenario.stratum_values and path[2:])):
        if normalise_name(path[1]) in map(normalise_name, names):
            return path
        cause, kind = N_("there is no parameter '{name}'", name=path[1]), N_("parameters")
        if path[0] == "initial":
            cause, kind = N_("there is no compartment '{name}'", name=path[1]), N_("compartments")
        hint = suggest(path[1], names, kind)
        if key == "R0":
            hint = N_('R0 and its interval follow from the others. To bound it, use it: beta = "R0 * gamma".')
        elif f"fit.{key}" in (SIZE, REPORTING):
            hint = N_("Did you mean '{name}'?", name=f"fit.{key}")
        raise SurtoError(cause, hint=hint)
    is_travel = path[0] == "patches" and path[2:] in (("rate",), ("scale",), ("share",))
    if is_travel or path == ("time", "start") or ".".join(path[:2]) in (SIZE, REPORTING):
        return path
    if path[0] == "drift":
        if len(path) == 3 and path[1] in scenario.values.get("drift", ()) and path[2] in RANGES:
            return path
        hint = N_("Give the parameter a [drift], and then estimate drift.NAME.sd or drift.NAME.persistence.")
        raise SurtoError(N_("it is no number of the model"), hint=hint)
    if path[0] == "interventions" and path[2:]:
        value = dotted_keys.value_at(scenario.values, path, None)
        if isinstance(value, list):
            raise SurtoError(N_("it is a list"), hint=N_("Name one of its items, from 1: {key}.1", key=key))
        if value is None or isinstance(value, dict | bool) or path[2] in ("name", "when", "interpolate"):
            hint = N_("Give it a value there first.")
            raise SurtoError(N_("the intervention has no such number"), hint=hint)
        return path
    hint = N_(
        "A fit takes parameters, initial values, interventions, travel, drift, time.start, "
        "fit.reporting and fit.size."
    )
    raise SurtoError(N_("it is no number of the model"), hint=hint)


def as_number(scenario: ResolvedScenario, value: object) -> float:
    """Return a finite number as a float, or a date as the time since the scenario's origin."""
    if (date := iso_date(str(value))) is not None:
        if "origin" not in scenario.time:
            raise SurtoError(N_("{date} is a date, but there is no time.origin", date=date))
        return time_since(scenario.time["origin"], date, scenario.time["unit"])
    if isinstance(value, bool) or not isinstance(value, int | float) or not abs(value) < LARGEST:
        raise SurtoError(N_("the bound {value} is not a finite number", value=repr(value)[:40]))
    return float(value)
