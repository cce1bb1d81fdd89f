"""From a scenario's tables to numbers: parameters in order, the initial state and the output times."""

import datetime
import math
from collections.abc import Container
from graphlib import CycleError, TopologicalSorter

import numpy as np

from surto import limits
from surto.errors import Key, SurtoError, suggest
from surto.model.expression import Expression, Number, evaluate, names
from surto.model.model import Model, check_name
from surto.model.parser import normal, parse
from surto.model.system import System
from surto.scenario.schema import ScenarioTable, TimeTable

DAYS_IN = {"hour": 1 / 24, "day": 1.0, "week": 7.0, "month": 365.25 / 12, "year": 365.25}


def days_in(unit: str) -> float | None:
    return DAYS_IN.get(unit.lower().removesuffix("s"))


class Resolver:
    """Works out one scenario, and notes on the way which parameters it uses."""

    def __init__(self, table: ScenarioTable, model: Model) -> None:
        self._table, self._model = table, model
        self._given = {normal(name): value for name, value in table.parameters.items()}
        self._known = [*self._given, *model.compartments, "t", *(["N"] * ("N" not in self._given))]
        self._constants: dict[str, float] = {}
        self._varying: dict[str, Expression] = {}
        self._used = model._uses()

        self._needs = self._resolve_parameters()
        for each in model._transitions:
            self._check_known(each.rate, each.text, each.key, f"transition '{each.name}'")
        initial = self._initial()
        self.system = System(model, self._constants, self._varying, initial, *self._times(table.time))
        self.threshold = self._threshold(initial)

    def check_used(self, may_be_idle: Container[str]) -> None:
        used = set(self._used)
        for name in reversed(self._needs):  # each parameter comes before those that it uses
            if name in used or name in may_be_idle:
                used |= self._needs[name]
        for name in self._given:
            if name not in used and name not in may_be_idle:
                hint = suggest(
                    name, sorted(used - {"t", "N", *self._model.compartments}), "parameters in use"
                )
                if name in ScenarioTable.model_fields:
                    hint = (
                        "Move it to the top of the file: below a [table] line, a key belongs to that table."
                    )
                elif name == "R0":
                    hint = 'R0 is computed from the model. To set it, use it: beta = "R0 * gamma".'
                raise SurtoError(
                    f"parameter '{name}' is not used by anything", key=("parameters", name), hint=hint
                )

    def _resolve_parameters(self) -> dict[str, set[str]]:
        trees = {}
        for name, value in self._given.items():
            key = ("parameters", name)
            check_name(name, key)
            if name in self._model.compartments:
                hint = "Its starting value belongs in [initial]."
                raise SurtoError(
                    f"'{name}' is a compartment, so it cannot be a parameter", key=key, hint=hint
                )
            trees[name] = _parse(value, key)
            self._check_known(trees[name], str(value), key, f"parameter '{name}'")
        needs = {name: {use.name for use in names(tree)} for name, tree in trees.items()}
        try:
            order = TopologicalSorter({name: sorted(uses) for name, uses in needs.items()}).static_order()
            needs = {name: needs[name] for name in order if name in trees}
        except CycleError as error:
            circle = error.args[1][::-1]
            raise SurtoError(
                f"parameters are defined in a circle: {' -> '.join(circle)}", key=("parameters", circle[0])
            ) from None
        for name, uses in needs.items():
            if uses <= self._constants.keys():
                self._constants[name] = _finite(evaluate(trees[name], self._constants), ("parameters", name))
            else:
                self._varying[name] = trees[name]
        return needs

    def _check_known(self, tree: Expression, text: str, key: Key, where: str) -> None:
        for use in names(tree):
            if use.name in self._given or use.name in self._known:
                continue
            if key[0] == "model" and isinstance(self._table.model, str):
                raise self._missing(use.name)
            hint = suggest(use.name, self._known, "known names")
            raise SurtoError(
                f"unknown name '{use.name}' in {where}", key=key, quote=text, span=use.span, hint=hint
            )

    def _missing(self, name: str) -> SurtoError:
        """A built-in model lacks a parameter: perhaps it is there, misspelt."""
        cause = f"the model '{self._table.model}' needs the parameter '{name}'"
        wanted = self._used.union(*self._needs.values())
        for spare in self._given:
            if spare not in wanted and suggest(spare, [name]).startswith("Did"):
                return SurtoError(
                    f"{cause}, and has no '{spare}'",
                    key=("parameters", spare),
                    hint=f"Did you mean '{name}'?",
                )
        return SurtoError(cause, key=("parameters",), hint=f"Add it to [parameters]: {name} = ...")

    def _number(self, value: float | str, key: Key) -> float:
        """A value that is fixed before the run: a number, or an expression of constant parameters."""
        tree = _parse(value, key)
        for use in names(tree):
            if use.name not in self._constants:
                cause = f"unknown name '{use.name}' in {'.'.join(key)}"
                hint = suggest(use.name, self._constants, "constant parameters")
                if use.name in self._known:
                    cause = f"{'.'.join(key)} cannot depend on '{use.name}'"
                    hint = "It may use only parameters that are constant; N too, if [parameters] declares it."
                raise SurtoError(cause, key=key, quote=str(value), span=use.span, hint=hint)
            self._used.add(use.name)
        return _finite(evaluate(tree, self._constants), key)

    def _initial(self) -> np.ndarray:
        counts = dict.fromkeys(self._model.compartments, 0.0)
        for given, value in self._table.initial.items():
            name, key = normal(given), ("initial", given)
            if name not in counts:
                raise SurtoError(
                    f"unknown compartment '{name}' in [initial]",
                    key=key,
                    hint=suggest(name, counts, "compartments"),
                )
            counts[name] = self._number(value, key)
            if counts[name] < 0:
                raise SurtoError(f"initial.{name} is negative ({counts[name]:g}); a count cannot be", key=key)
        if sum(counts.values()) > limits.POPULATION:
            cause = f"the population is {sum(counts.values()):.15g}; the limit is 10^12"
            raise SurtoError(cause, key=("initial", max(counts, key=counts.__getitem__)))
        return np.array(list(counts.values()))

    def _times(self, time: TimeTable) -> tuple[np.ndarray, float]:
        if time.origin is not None and days_in(time.unit) is None:
            cause = f"dates need a unit of known length, not '{time.unit}'"
            raise SurtoError(cause, key=("time", "unit"), hint=suggest(time.unit, DAYS_IN, "units"))
        start, end = (self._moment(time, name) for name in ("start", "end"))
        step = self._number(time.step, ("time", "step"))
        if end <= start:
            raise SurtoError(
                f"time.end ({end:g}) must come after time.start ({start:g})", key=("time", "end")
            )
        if step <= 0:
            raise SurtoError(f"time.step must be above 0, not {step:g}", key=("time", "step"))
        steps = (end - start) / step
        if steps > limits.OUTPUT_TIMES:
            cause = f"there would be {steps:.3g} output times; the limit is {limits.OUTPUT_TIMES:,}"
            raise SurtoError(
                cause, key=("time", "step"), hint="Use a larger time.step, or an earlier time.end."
            )
        if min(step, end - start) < 1e-9 * max(abs(start), abs(end)):
            cause = "time.start is too far from 0 for such short steps to be told apart"
            raise SurtoError(cause, key=("time", "start"), hint="Count time from nearer the start.")
        times = start + step * np.arange(max(1, math.ceil(steps * (1 - 1e-12))) + 1)
        # So that the fourth point of a step of 0.1 can be selected as 0.3.
        times = times.round(min(14 - math.ceil(math.log10(max(abs(start), abs(end)))), 300))
        times[0], times[-1] = start, end
        return times, step

    def _moment(self, time: TimeTable, name: str) -> float:
        value, key = getattr(time, name), ("time", name)
        if isinstance(value, str) and (date := _iso_date(value)):
            value = date  # which would otherwise pass for a subtraction
        if not isinstance(value, datetime.date):
            return self._number(value, key)
        if time.origin is None:
            raise SurtoError(
                f"time.{name} is a date, but there is no time.origin",
                key=key,
                hint="Add the date of t = 0: origin = 2020-03-05",
            )
        return (value - time.origin).days / (days_in(time.unit) or 1)

    def _threshold(self, initial: np.ndarray) -> float:
        given, key = self._table.outbreak_threshold, ("outbreak_threshold",)
        if given is None:
            susceptible = initial[np.isin(self._model.compartments, self._model.susceptible)].sum()
            # Rounded, since 1000^(2/3) comes out just under 100.
            return max(10.0, round(float(susceptible) ** (2 / 3), 6))
        threshold = self._number(given, key)
        if threshold < 0:
            raise SurtoError(f"outbreak_threshold is negative ({threshold:g})", key=key)
        return threshold


def _iso_date(text: str) -> datetime.date | None:
    try:
        return datetime.date.fromisoformat(text) if text.count("-") == 2 else None
    except ValueError:
        return None


def _parse(value: float | str, key: Key) -> Expression:
    if not isinstance(value, str):
        return Number(float(value))
    try:
        return parse(value)
    except SurtoError as error:
        error.key = key
        raise


def _finite(value: float, key: Key) -> float:
    if not math.isfinite(value):
        cause = f"{'.'.join(key)} is {'not a number (NaN)' if math.isnan(value) else 'infinite'}"
        raise SurtoError(
            cause,
            key=key,
            hint="Look for a division by zero, or the log or square root of a negative number.",
        )
    return float(value)
