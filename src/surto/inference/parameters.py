"""The free parameters of a fit, and the map from the unit cube to their values.

Optimisers and samplers see a "point", with a coordinate from 0 to 1 on an "axis" for each free parameter.
The faces of the cube are the parameters' bounds. "Values" are the same parameters in the scenario's units.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from surto import limits
from surto.engines.compiled_model import CompiledModel
from surto.errors import Key, SurtoError
from surto.locale import N_
from surto.model.reproduction import basic_reproduction_numbers
from surto.model.system import System
from surto.scenario.drift import RANGES, with_drift_value
from surto.scenario.free_keys import as_number, estimable_path, own_value
from surto.scenario.quantities import NotBatchable
from surto.scenario.resolved import ResolvedScenario
from surto.scenario.scenario import Table


@dataclass(frozen=True)
class FreeParameter:
    """A number that is estimated between the bounds `low` and `high`.

    Its coordinate in the cube is linear in log(value + shift), or in the value itself if that can be
    negative. For a negative binomial's size it is linear in log(1/value + shift), so that the Poisson limit
    of large sizes does not make a long flat stretch of the likelihood.
    """

    key: str
    """The dotted key, as the user wrote it."""
    path: Key
    low: float
    high: float
    guess: float
    """The scenario's own value, from which the first search starts."""
    shift: float = 0.0
    is_requested: bool = True
    """False for a size that is estimated although `fit.estimate` does not list it."""

    @property
    def is_size(self) -> bool:
        """Whether it is the negative binomial's size, for all the series or for one."""
        return self.path[:2] == ("fit", "size")

    @property
    def is_time(self) -> bool:
        """Whether it is a moment, which may be shown as a date: the start, or a time of an intervention."""
        if self.path[0] == "interventions":
            return self.path[2] in ("start", "end", "at", "times")
        return self.path[0] == "time"

    def _transform(self, value: float | np.ndarray) -> float | np.ndarray:
        """Map a value to the scale on which its coordinate in the unit cube is linear.

        That is the value itself if it can be negative, log(1/value + shift) for a negative binomial's size,
        and else log(value + shift).
        """
        return value if self.low < 0 else np.log((1 / value if self.is_size else value) + self.shift)

    @cached_property
    def transformed_bounds(self) -> tuple[float, float]:
        """The two bounds on the scale of `_transform`, where the coordinate is 0 and where it is 1."""
        return float(self._transform(self.low)), float(self._transform(self.high))

    def coordinate(self, value: float) -> float:
        """Return the coordinate in the cube of a value, which is first clipped to the bounds."""
        low, high = self.transformed_bounds
        return float((self._transform(min(max(value, self.low), self.high)) - low) / (high - low))

    def log_jacobian(self, value: np.ndarray) -> float | np.ndarray:
        """Return log |d value / d coordinate|, up to a constant.

        It turns a density of the value into one of the coordinate in the unit cube. The derivative is
        constant on a linear scale, value + shift on a logarithmic one, and (1/value + shift)·value² for a
        size.
        """
        return 0.0 if self.low < 0 else self._transform(value) + (2 * np.log(value) if self.is_size else 0)


class ParameterSpace:
    """Turns points of the unit cube into the free parameters' values, and into scenarios that have them."""

    def __init__(self, scenario: ResolvedScenario, parameters: list[FreeParameter]) -> None:
        """Gather the parameters' bounds and transforms into arrays [axis], and drop the [fit] table.

        `guess` is the point of the scenario's own values. `model` takes the axes `in_model`, which are all
        but those of the observation model and of drift. `_at_0` and `_at_1` are the bounds on the transformed
        scale, on which a coordinate is linear.
        """
        self.scenario, self.parameters = scenario.without("fit"), parameters
        self.in_model = np.flatnonzero(
            [parameter.path[0] not in ("fit", "drift") for parameter in parameters]
        )
        self._of_drift = [k for k, parameter in enumerate(parameters) if parameter.path[0] == "drift"]
        self.model = CompiledModel(self.scenario.without("sweep"), [parameters[k].key for k in self.in_model])
        self.keys = [parameter.key for parameter in parameters]
        self.is_size = np.array([parameter.is_size for parameter in parameters], bool)
        self.guess = np.array([parameter.coordinate(parameter.guess) for parameter in parameters])
        transforms = [(p.low, p.high, p.shift, *p.transformed_bounds) for p in parameters]
        self.low, self.high, self._shift, self._at_0, self._at_1 = np.reshape(transforms, (-1, 5)).T.copy()

    def __len__(self) -> int:
        return len(self.parameters)

    def values(self, points: np.ndarray) -> np.ndarray:
        """Return the values[..., axis] at points[..., axis]. A face of the cube gives its bound exactly.

        It inverts `FreeParameter.coordinate`. A coordinate is linear in the value if that can be negative, in
        log(1/value + shift) for a negative binomial's size, and else in log(value + shift).
        """
        transformed = self._at_0 + points * (self._at_1 - self._at_0)
        values = np.where(self.low < 0, transformed, np.exp(transformed) - self._shift)
        values = np.where(self.is_size, 1 / np.maximum(values, 1 / self.high), values)
        return np.asarray(np.where(points <= 0, self.low, np.where(points >= 1, self.high, values)))

    def values_along(self, axis: int, coordinates: np.ndarray) -> np.ndarray:
        """Return one parameter's value at each of these coordinates."""
        return self.values(coordinates[:, None])[:, axis]

    def scenario_with(self, values: np.ndarray) -> ResolvedScenario:
        """Return the scenario with the free parameters set to values[axis], in the scenario's units."""
        return self.scenario.replace(
            {self.keys[k]: float(values[k]) for k in (*self.in_model, *self._of_drift)}
        )

    def system_with(self, values: np.ndarray) -> System:
        """Return the system with the free parameters set to values[axis]."""
        system = self.model.system_at(values[self.in_model])
        for k in self._of_drift:
            system = with_drift_value(system, self.parameters[k].path, float(values[k]))
        return system

    def scenario_at(self, point: np.ndarray) -> ResolvedScenario:
        """Return the scenario with the free parameters' values at a point of the unit cube."""
        return self.scenario_with(self.values(point))

    def r0(self, points: np.ndarray) -> np.ndarray:
        """Return the basic reproduction number at each point, or NaN where the scenario is not valid."""
        with np.errstate(all="ignore"):
            try:
                system, is_valid = self.model.systems(self.values(points)[:, self.in_model])
                return np.where(is_valid, basic_reproduction_numbers(system), np.nan)
            except NotBatchable:
                return np.array([self._single_r0(point) for point in points])

    def _single_r0(self, point: np.ndarray) -> float:
        """Return R0 at one point of the unit cube, or NaN if the scenario is not valid there."""
        try:
            return float(basic_reproduction_numbers(self.system_with(self.values(point)))[0])
        except SurtoError:
            return math.nan


def read_free_parameters(scenario: ResolvedScenario, table: Table) -> list[FreeParameter]:
    """Return the parameters that `fit.estimate` lists, after checking each key and its bounds."""
    if "estimate" not in table:
        hint = N_(
            "Give each key's bounds: estimate = {{ beta = [0.1, 5] }}. With estimate = {{}}, nothing is."
        )
        raise SurtoError(N_("[fit] does not say what to estimate"), key=("fit",), hint=hint)
    if (count := len(table["estimate"])) > (limit := limits.ESTIMATES):
        cause = N_("there are {count} keys to estimate; the limit is {limit}", count=count, limit=limit)
        raise SurtoError(cause, key=("fit", "estimate"))
    by_path: dict[Key, FreeParameter] = {}
    for key, bounds in table["estimate"].items():
        try:
            parameter = _free_parameter(scenario, key, bounds)
            if parameter.path in by_path:
                raise SurtoError(N_("it is the same as {key}", key=by_path[parameter.path].key))
        except SurtoError as error:
            cause = N_("{key} cannot be estimated: {cause}", key=key, cause=error.cause)
            raise SurtoError(cause, key=("fit", "estimate", key), hint=error.hint) from None
        by_path[parameter.path] = parameter
    return list(by_path.values())


def _free_parameter(scenario: ResolvedScenario, key: str, bounds: object) -> FreeParameter:
    """Return the free parameter for one entry of `fit.estimate`.

    Its guess is the scenario's value. If the scenario has no plain number there, it is the middle of the
    bounds: their geometric mean if both are positive. The search works on log(value + shift), so a lower
    bound of 0 needs a shift to keep that finite. The shift is a quarter of the guess, or of the upper bound
    if the guess is not between the bounds.
    """
    path = estimable_path(scenario, key)
    low, high = _checked_bounds(scenario, path, bounds)
    guess = own_value(scenario, key, path)
    try:
        guess = as_number(scenario, guess)
    except SurtoError:
        guess = math.sqrt(low * high) if low > 0 else (low + high) / 2
    shift = (guess if 0 < guess < high else high) / 4 if low == 0 else 0.0
    return FreeParameter(key, path, low, high, guess, shift)


def _checked_bounds(scenario: ResolvedScenario, path: Key, bounds: object) -> tuple[float, float]:
    """Return the two bounds as numbers, if they rise and lie in the range that `path` allows.

    Dates become times. Bounds that differ by less than a billionth of the upper one count as equal.
    """
    if not isinstance(bounds, list) or len(bounds) != 2:
        cause = N_("it needs two bounds, not {value}", value=repr(bounds)[:40])
        raise SurtoError(cause, hint=N_("Give the least and the greatest: [0.1, 5]"))
    low, high = (as_number(scenario, bound) for bound in bounds)
    if not low < high or high - low < 1e-9 * abs(high):
        cause = N_("its bounds, {low} and {high}, do not rise", low=str(bounds[0]), high=str(bounds[1]))
        raise SurtoError(cause, hint=N_("Put the least first."))
    is_fraction = path[:2] == ("fit", "reporting")
    is_fraction |= path[-2:] in (("move", "fraction"), ("commuting", "share"))
    if is_fraction and (low < 0 or high > 1):
        raise SurtoError(N_("its bounds must lie from 0 to 1"))
    if low < 0 and (path[0] == "initial" or "scale" in path[2:]):
        raise SurtoError(N_("its bounds must not be negative"))
    if path[0] == "drift" and not RANGES[path[2]][0] <= low < high <= RANGES[path[2]][1]:
        least, most = RANGES[path[2]]
        raise SurtoError(N_("its bounds must lie from {low:g} to {high:g}", low=least, high=most))
    if path[:2] == ("fit", "size") and low <= 0:
        raise SurtoError(N_("its bounds must be above 0"))
    return low, high
