"""Values that are fixed before a run: numbers, expressions of constant parameters, and dates."""

import datetime
import math
import re
from functools import lru_cache
from typing import Any

import numpy as np

from surto.errors import Key, SurtoError, suggest
from surto.model.expression import Expression, Number, evaluate, names
from surto.model.parser import parse
from surto.model.schedule import Value
from surto.scenario.schema import TimeTable
from surto.scenario.sweeps import iso_date
from surto.scenario.value_checks import LARGEST, Many

DAYS_IN = {"hour": 1 / 24, "day": 1.0, "week": 7.0, "month": 365.25 / 12, "year": 365.25}

_LIKE_A_DATE = re.compile(r"(19|20)\d\d([-/.])\d\d?\2\d\d?|[0-3]?\d([-/.])[0-3]?\d\3(19|20)?\d\d")

_parse = lru_cache(maxsize=4096)(parse)  # a fit works the same scenario out at each of its steps


def days_in(unit: str) -> float | None:
    return DAYS_IN.get(unit.lower().removesuffix("s"))


def since(origin: datetime.date, date: datetime.date, unit: str) -> float:
    return (date - origin).days / (days_in(unit) or 1)


class Uneven(Exception):
    """The points differ too much to be worked out together."""


class Quantities:
    """Works out values, and notes on the way which parameters they use.

    Where a scenario holds `Many` numbers, a value may be an array over the points. A check that fails
    for some of those raises nothing, and marks them as not `sound`.
    """

    def __init__(self, time: TimeTable, known: list[str], used: set[str], shape: tuple[int, ...]) -> None:
        self._time, self._known = time, known
        self.constants: dict[str, Value] = {}
        self.by_stratum: dict[str, np.ndarray] = {}
        """The constants that differ between groups or patches."""
        self.used = used
        self.sound = np.ones(shape, bool)

    def fails(self, fault: Any) -> bool:
        if isinstance(fault, np.ndarray) and fault.ndim:
            self.sound &= ~fault
            return False
        return bool(fault)

    def number(self, value: object, key: Key) -> Value:
        tree = parsed(value, key)
        for use in names(tree):
            if use.name not in self.constants:
                cause = f"unknown name '{use.name}' in {'.'.join(key)}"
                hint = suggest(use.name, self.constants, "constant parameters")
                if use.name in self._known:
                    cause = f"{'.'.join(key)} cannot depend on '{use.name}'"
                    hint = "It may use only parameters that are constant; N too, if [parameters] declares it."
                if use.name in self.by_stratum:
                    hint = "It may use only parameters that are the same in every group and patch."
                raise SurtoError(cause, key=key, quote=str(value), span=use.span, hint=hint)
            self.used.add(use.name)
        return self.value_of(tree, key)

    def value_of(self, tree: Expression, key: Key) -> Value:
        value = tree.value if isinstance(tree, Number) else evaluate(tree, self.constants)
        if isinstance(value, np.ndarray) and value.ndim:
            self.sound &= np.abs(value) < LARGEST
            return np.where(self.sound, value, 1.0)
        if not math.isfinite(value):
            cause = f"{'.'.join(key)} is {'not a number (NaN)' if math.isnan(value) else 'infinite'}"
            hint = "Look for a division by zero, or the log or square root of a negative number."
            raise SurtoError(cause, key=key, hint=hint)
        return float(value)

    def moment(self, value: object, key: Key) -> Value:
        if isinstance(value, str) and (date := iso_date(value)):
            value = date  # which would otherwise pass for a subtraction
        if isinstance(value, str) and _LIKE_A_DATE.fullmatch(value.strip()):  # or for a division
            hint = "Write a day of the calendar as year-month-day: 2020-06-03."
            raise SurtoError(f"{'.'.join(key)} is '{value}', which is not a valid date", key=key, hint=hint)
        if not isinstance(value, datetime.date):
            return self.number(value, key)
        if self._time.origin is None:
            raise SurtoError(
                f"{'.'.join(key)} is a date, but there is no time.origin",
                key=key,
                hint="Add the date of t = 0: origin = 2020-03-05",
            )
        return since(self._time.origin, value, self._time.unit)


def parsed(value: Any, key: Key) -> Expression:
    if not isinstance(value, str):
        return Number(value.numbers if isinstance(value, Many) else float(value))
    try:
        return _parse(value)
    except SurtoError as error:
        error.key = key
        raise


def tidy(times: Any, start: float, end: float) -> Any:
    """Times in a span, rounded so that three steps of 0.1 make 0.3."""
    return np.round(times, min(14 - math.ceil(math.log10(max(abs(start), abs(end)))), 300))
