"""What is estimated. The search sees a point of the unit cube, whose faces are the bounds."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from surto import limits
from surto.errors import Key, SurtoError, suggest
from surto.model.parser import normal
from surto.model.reproduction import basic_numbers
from surto.model.system import System
from surto.scenario import dotted_keys
from surto.scenario.quantities import Uneven, since
from surto.scenario.resolved import ResolvedScenario
from surto.scenario.sweeps import iso_date
from surto.scenario.value_checks import LARGEST, Many

SIZE, REPORTING = "fit.size", "fit.reporting"

_TIMES = ("start", "end", "at", "times")


@dataclass(frozen=True)
class FreeParameter:
    """The cube is even in log(value + shift); or in the value, where it can be negative.

    For a size it is even in log(1/value + shift), so that the Poisson limit is no endless plateau.
    """

    key: str
    place: Key
    low: float
    high: float
    own: float
    """The scenario's value, which is the first start."""
    shift: float = 0.0
    is_asked: bool = True

    @property
    def is_size(self) -> bool:
        return self.place[:2] == ("fit", "size")

    @property
    def is_time(self) -> bool:
        return self.place[0] == "time" or (self.place[0] == "interventions" and self.place[2] in _TIMES)

    def _even(self, value: Any) -> Any:
        return value if self.low < 0 else np.log((1 / value if self.is_size else value) + self.shift)

    @cached_property
    def ends(self) -> tuple[float, float]:
        return float(self._even(self.low)), float(self._even(self.high))

    def share(self, value: float) -> float:
        low, high = self.ends
        return float((self._even(min(max(value, self.low), self.high)) - low) / (high - low))

    def log_slope(self, value: np.ndarray) -> np.ndarray:
        """Of the value against the share, but for a constant."""
        return 0 * value if self.low < 0 else self._even(value) + (2 * np.log(value) if self.is_size else 0)


class ParameterSpace:
    def __init__(self, scenario: ResolvedScenario, unknowns: list[FreeParameter]) -> None:
        self.scenario, self.unknowns = scenario.without("fit"), unknowns
        self._bare = self.scenario.without("sweep") if "sweep" in scenario.values else self.scenario
        self.keys = [each.key for each in unknowns]
        numbers = [(each.low, each.high, each.shift, *each.ends) for each in unknowns]
        self._numbers = tuple(np.reshape(numbers, (-1, 5)).T.copy())
        self._is_size = np.array([each.is_size for each in unknowns], bool)
        self.own = np.array([each.share(each.own) for each in unknowns])

    def __len__(self) -> int:
        return len(self.unknowns)

    def values(self, points: np.ndarray) -> np.ndarray:
        """[..., unknown]"""
        low, high, shift, first, last = self._numbers
        even = first + points * (last - first)
        found = np.where(low < 0, even, np.exp(even) - shift)
        found = np.where(self._is_size, 1 / np.maximum(found, 1 / high), found)
        return np.where(points <= 0, low, np.where(points >= 1, high, found))

    def along(self, axis: int, shares: np.ndarray) -> np.ndarray:
        return self.values(shares[:, None])[:, axis]

    def changes(self, values: np.ndarray) -> dict[str, Any]:
        """Of the scenario, from values[unknown, ...]."""
        return {each.key: x for each, x in zip(self.unknowns, values, strict=True) if each.place[0] != "fit"}

    def at(self, point: np.ndarray) -> ResolvedScenario:
        return self.scenario.replace(self.changes(self.values(point).tolist()))

    def together(self, values: np.ndarray) -> tuple[System, np.ndarray]:
        """The system of values[point, unknown], and which points are sound. It may raise `Uneven`."""
        return self._bare.batched_system(
            {key: Many(x) for key, x in self.changes(values.T).items()}, len(values)
        )

    def r0(self, points: np.ndarray) -> np.ndarray:
        with np.errstate(all="ignore"):  # for the points that are not sound
            try:
                system, sound = self.together(self.values(points))
                return np.where(sound, basic_numbers(system), np.nan)
            except Uneven:
                return np.array([self._r0_alone(point) for point in points])

    def _r0_alone(self, point: np.ndarray) -> float:
        try:
            return basic_numbers(self.at(point).system)[0]
        except SurtoError:
            return math.nan


def read_unknowns(scenario: ResolvedScenario, table: Mapping[str, Any]) -> list[FreeParameter]:
    if "estimate" not in table:
        hint = "Give each key's bounds: estimate = { beta = [0.1, 5] }. With estimate = {}, nothing is."
        raise SurtoError("[fit] does not say what to estimate", key=("fit",), hint=hint)
    if len(table["estimate"]) > limits.ESTIMATES:
        cause = f"there are {len(table['estimate'])} keys to estimate; the limit is {limits.ESTIMATES}"
        raise SurtoError(cause, key=("fit", "estimate"))
    found: dict[Key, FreeParameter] = {}
    for key, bounds in table["estimate"].items():
        try:
            unknown = _unknown(scenario, key, bounds)
            if unknown.place in found:
                raise SurtoError(f"it is the same as {found[unknown.place].key}")
        except SurtoError as error:
            cause = f"{key} cannot be estimated: {error.cause}"
            raise SurtoError(cause, key=("fit", "estimate", key), hint=error.hint) from None
        found[unknown.place] = unknown
    return list(found.values())


def _unknown(scenario: ResolvedScenario, key: str, bounds: Any) -> FreeParameter:
    place, system = _place(scenario, key), scenario.system
    if not isinstance(bounds, list) or len(bounds) != 2:
        raise SurtoError(
            f"it needs two bounds, not {bounds!r:.40}", hint="Give the least and the greatest: [0.1, 5]"
        )
    low, high = (_number(scenario, each) for each in bounds)
    if not low < high or high - low < 1e-9 * abs(high):
        raise SurtoError(f"its bounds, {bounds[0]} and {bounds[1]}, do not rise", hint="Put the least first.")
    is_share = place[:2] == ("fit", "reporting") or place[-2:] in (
        ("move", "fraction"),
        ("commuting", "share"),
    )
    if (low < 0 and (is_share or place[0] == "initial" or "scale" in place[2:])) or (is_share and high > 1):
        raise SurtoError("its bounds must " + ("lie from 0 to 1" if is_share else "not be negative"))
    if place[:2] == ("fit", "size") and low <= 0:
        raise SurtoError("its bounds must be above 0")

    own = dotted_keys.value_at(scenario.values, place, None)
    if place[0] == "parameters" and len(place) == 2:
        own = system.constants.get(normal(place[1]))
        if own is None:
            hint = "Estimate a parameter within its formula."
            raise SurtoError("its formula changes with the time or the state", hint=hint)
    elif place[0] == "initial" and not scenario.stratum_values:
        own = system.initial[system.model.compartments.index(normal(place[1]))]
    if isinstance(own, list | dict | np.ndarray) and place[0] != "fit":
        hint = f"Name one of its values ({key}.LABEL), or estimate a factor on them all."
        raise SurtoError("it differs between groups or patches", hint=hint)
    try:
        own = _number(scenario, own)
    except SurtoError:
        own = math.sqrt(low * high) if low > 0 else (low + high) / 2
    shift = (own if 0 < own < high else high) / 4 if low == 0 else 0.0
    return FreeParameter(key, place, low, high, own, shift)


def _place(scenario: ResolvedScenario, key: str) -> Key:
    place = dotted_keys.find(key, scenario.values, scenario.model)
    names = {"parameters": scenario.parameters, "initial": scenario.model.compartments}.get(place[0])
    if names is not None and (len(place) == 2 or (scenario.stratum_values and place[2:])):
        if normal(place[1]) in map(normal, names):
            return place
        kind = "parameter" if place[0] == "parameters" else "compartment"
        hint = suggest(place[1], names, f"{kind}s")
        if key == "R0":
            hint = 'R0 and its interval follow from the others. To bound it, use it: beta = "R0 * gamma".'
        elif f"fit.{key}" in (SIZE, REPORTING):
            hint = f"Did you mean 'fit.{key}'?"
        raise SurtoError(f"there is no {kind} '{place[1]}'", hint=hint)
    if place[0] == "patches" and place[2:] in (("rate",), ("scale",), ("share",)):
        return place
    if place == ("time", "start") or ".".join(place[:2]) in (SIZE, REPORTING):
        return place
    if place[0] == "interventions" and place[2:]:
        own = dotted_keys.value_at(scenario.values, place, None)
        if isinstance(own, list):
            raise SurtoError("it is a list", hint=f"Name one of its items, from 1: {key}.1")
        if own is None or isinstance(own, dict | bool) or place[2] in ("name", "when", "interpolate"):
            raise SurtoError("the intervention has no such number", hint="Give it a value there first.")
        return place
    hint = (
        f"A fit takes parameters, initial values, interventions, travel, time.start, {REPORTING} and {SIZE}."
    )
    raise SurtoError("it is no number of the model", hint=hint)


def _number(scenario: ResolvedScenario, value: Any) -> float:
    if (date := iso_date(str(value))) is not None:
        if "origin" not in scenario.time:
            raise SurtoError(f"{date} is a date, but there is no time.origin")
        return since(scenario.time["origin"], date, scenario.time["unit"])
    if isinstance(value, bool) or not isinstance(value, int | float) or not abs(value) < LARGEST:
        raise SurtoError(f"the bound {value!r:.40} is not a finite number")
    return float(value)
