"""Reads [drift]: the parameters that wander at random."""

from collections.abc import Collection
from dataclasses import replace
from typing import Any

import numpy as np

from surto import limits
from surto.errors import Key, SurtoError, suggest
from surto.locale import N_
from surto.model.drift import Drift
from surto.model.expression import names
from surto.model.parser import normalise_name
from surto.model.system import System
from surto.scenario.quantities import NotBatchable, Quantities, round_times
from surto.scenario.schema import DriftTable, ScenarioTable

RANGES = {"sd": (0.0, 3.0), "persistence": (0.0, 1.0)}
"""The numbers of a drift that a fit can estimate, each with its least and its greatest value."""


def read_drift(
    table: ScenarioTable, parameters: Collection[str], quantities: Quantities, span: tuple[float, float]
) -> tuple[Drift, ...]:
    """Check [drift], and return an entry for each parameter. `span` is the scenario's start and end."""
    found = []
    for written, entry in (table.drift or {}).items():
        name, key = normalise_name(written), ("drift", written)
        if name not in parameters:
            cause = N_("[drift] has '{name}', which is no parameter", name=written)
            raise SurtoError(cause, key=key, hint=suggest(name, parameters, N_("parameters")))
        if name == "N":
            raise SurtoError(N_("N cannot drift"), key=key, hint=N_("Let a rate drift in its place."))
        sd, persistence = (_number(entry, field, written, quantities) for field in RANGES)
        found.append(Drift(name, sd, persistence, _step_times(entry, written, quantities, span)))
    return tuple(found)


def check_reaches_rates(system: System) -> None:
    """Refuse the drift of a parameter that no rate reads. The system must have no strata."""
    read = {use.name for transition in system.model.transitions for use in names(transition.rate)}
    for name, tree in reversed(list(system.varying.items())):
        read |= {use.name for use in names(tree)} if name in read else set()
    for drift in (drift for drift in system.drift if drift.factor not in read):
        cause = N_("no rate uses '{name}', so its drift would change nothing", name=drift.parameter)
        raise SurtoError(cause, key=("drift", drift.parameter))


def with_drift_value(system: System, key: Key, value: float) -> System:
    """Return the system with another value at a key such as ("drift", "beta", "sd"), without resolving it."""
    changes: dict[str, Any] = {key[2]: _checked(key, value)}
    name = normalise_name(key[1])
    return replace(
        system, drift=tuple(replace(x, **changes) if x.parameter == name else x for x in system.drift)
    )


def _number(entry: DriftTable, field: str, name: str, quantities: Quantities) -> float:
    """Return the sd or the persistence of a drift, if it lies in its range."""
    key = ("drift", name, field)
    if np.ndim(value := quantities.number(getattr(entry, field), key)):
        raise NotBatchable
    return _checked(key, value)


def _checked(key: Key, value: float) -> float:
    low, high = RANGES[key[2]]
    if not low <= value <= high:
        fields = {"key": ".".join(key), "low": low, "high": high, "value": value}
        hint = N_("It is on the log scale: with 0.1, a step changes the parameter by about 10%.")
        cause = N_("{key} must be from {low:g} to {high:g}, not {value:g}", **fields)
        raise SurtoError(cause, key=key, hint=hint if key[2] == "sd" else None)
    return float(value)


def _step_times(
    entry: DriftTable, name: str, quantities: Quantities, span: tuple[float, float]
) -> np.ndarray:
    """Return the times of a drift's steps, which are `every` apart from the start."""
    key, (start, end) = ("drift", name, "every"), span
    if np.ndim(every := quantities.number(entry.every, key)):
        raise NotBatchable
    if not every > 0:
        raise SurtoError(N_("{key} must be above 0, not {value:g}", key=".".join(key), value=every), key=key)
    if (steps := (end - start) / every) > limits.BREAKS:
        fields = {"name": name, "steps": steps, "limit": limits.BREAKS}
        cause = N_("the drift of '{name}' would take {steps:.3g} steps; the limit is {limit:,}", **fields)
        raise SurtoError(cause, key=key, hint=N_("Give it a longer time between steps, with every."))
    times = round_times(start + every * np.arange(1, steps + 1), start, end)
    return np.asarray(times[times < round_times(end, start, end)])
