"""Evaluates the values that are fixed before a run: numbers, expressions of constants, and dates."""

import datetime
import math
import re
from functools import lru_cache
from typing import Any

import numpy as np

from surto.errors import Key, SurtoError, suggest
from surto.locale import N_
from surto.model.expression import Expression, Number, evaluate, names
from surto.model.parser import parse
from surto.model.schedule import Value
from surto.scenario.schema import TimeTable
from surto.scenario.sweeps import iso_date
from surto.scenario.value_checks import LARGEST, PointValues

DAYS_IN = {"hour": 1 / 24, "day": 1.0, "week": 7.0, "month": 365.25 / 12, "year": 365.25}

_LIKE_A_DATE = re.compile(r"(19|20)\d\d([-/.])\d\d?\2\d\d?|[0-3]?\d([-/.])[0-3]?\d\3(19|20)?\d\d")

_parse = lru_cache(maxsize=4096)(parse)  # A fit resolves the same scenario at each of its steps.


def days_in(unit: str) -> float | None:
    """Return the length of a time unit in days, or None if it is unknown. The unit may be in the plural."""
    return DAYS_IN.get(unit.lower().removesuffix("s"))


def time_since(origin: datetime.date, date: datetime.date, unit: str) -> float:
    """Return the time from `origin` to `date`, in the given unit. An unknown unit counts as a day."""
    return (date - origin).days / (days_in(unit) or 1)


class NotBatchable(Exception):
    """The points of a batch differ in more than their numbers, so the caller must take them one at a time."""


class Quantities:
    """Evaluates a scenario's numbers, expressions and dates, and records which parameters they use.

    It can work on a batch of points. A value that uses a `PointValues` is then an array [point], and
    a check that fails at some points raises nothing, but clears their entries in `valid`.

    Attributes:
        constants: The parameters that are the same at all times and in all strata. The caller fills it.
        by_stratum: The constant parameters that differ between strata, each an array [stratum].
        known: Every name that a formula may use.
        used: The names that have been used so far.
        valid: Whether each point has passed every check so far. Its shape is () unless there is a batch.
    """

    def __init__(self, time: TimeTable, known: list[str], used: set[str], shape: tuple[int, ...]) -> None:
        self._time, self.known, self.used = time, dict.fromkeys(known), used
        self.constants: dict[str, Value] = {}
        self.by_stratum: dict[str, np.ndarray] = {}
        self.valid = np.ones(shape, bool)

    def fails(self, is_wrong: bool | np.bool_ | np.ndarray) -> bool:
        """Return whether the caller should raise an error, given the outcome of a check.

        In a batch, `is_wrong` may be an array [point]. The points at fault are then cleared in `valid`, and
        the result is False, so that the others can go on.
        """
        if isinstance(is_wrong, np.ndarray) and is_wrong.ndim:
            self.valid &= ~is_wrong
            return False
        return bool(is_wrong)

    def number(self, value: object, key: Key) -> Value:
        """Evaluate a number, or an expression that may use only `constants`. Errors point at `key`."""
        tree = parsed(value, key)
        for use in names(tree):
            if use.name not in self.constants:
                cause = N_("unknown name '{name}' in {where}", name=use.name, where=".".join(key))
                hint = suggest(use.name, self.constants, N_("constant parameters"))
                if use.name in self.known:
                    cause = N_("{key} cannot depend on '{name}'", key=".".join(key), name=use.name)
                    hint = N_(
                        "It may use only parameters that are constant; N too, if [parameters] declares it."
                    )
                if use.name in self.by_stratum:
                    hint = N_("It may use only parameters that are the same in every group and patch.")
                raise SurtoError(cause, key=key, quote=str(value), span=use.span, hint=hint)
            self.used.add(use.name)
        return self.value_of(tree, key)

    def value_of(self, tree: Expression, key: Key) -> Value:
        """Evaluate an expression tree of constants, which must come out finite.

        In a batch, a point whose value is NaN or at least `LARGEST` in magnitude is marked invalid instead.
        Every invalid point gets the placeholder 1.
        """
        value = tree.value if isinstance(tree, Number) else evaluate(tree, self.constants)
        if isinstance(value, np.ndarray) and value.ndim:
            self.valid &= np.abs(value) < LARGEST
            return np.where(self.valid, value, 1.0)
        if not math.isfinite(value):
            cause = N_("{key} is infinite", key=".".join(key))
            cause = N_("{key} is not a number (NaN)", key=".".join(key)) if math.isnan(value) else cause
            hint = N_("Look for a division by zero, or the log or square root of a negative number.")
            raise SurtoError(cause, key=key, hint=hint)
        return float(value)

    def moment(self, value: object, key: Key) -> Value:
        """Evaluate a point in time. A date counts from `time.origin`, in the scenario's unit.

        Text that looks like a date is never evaluated, since it would pass for a subtraction or a division.
        """
        if isinstance(value, str):
            value = iso_date(value) or value
        if isinstance(value, str) and _LIKE_A_DATE.fullmatch(value.strip()):
            cause = N_("{key} is '{value}', which is not a valid date", key=".".join(key), value=value)
            hint = N_("Write a day of the calendar as year-month-day: 2020-06-03.")
            raise SurtoError(cause, key=key, hint=hint)
        if not isinstance(value, datetime.date):
            return self.number(value, key)
        if self._time.origin is None:
            cause = N_("{key} is a date, but there is no time.origin", key=".".join(key))
            raise SurtoError(cause, key=key, hint=N_("Add the date of t = 0: origin = 2020-03-05"))
        return time_since(self._time.origin, value, self._time.unit)

    def formula(self, value: object, key: Key) -> Expression:
        """Parse an expression that may use any known name, t included, and record the names that it uses."""
        tree = parsed(value, key)
        self.check_known(tree, str(value), key)
        self.used.update(use.name for use in names(tree))
        return tree

    def check_known(self, tree: Expression, text: str, key: Key) -> None:
        """Refuse a tree that uses an unknown name. The error underlines that name in `text`."""
        for use in (use for use in names(tree) if use.name not in self.known):
            where = N_("transition '{name}'", name=key[-1]) if key[0] == "model" else ".".join(key)
            where = N_("parameter '{name}'", name=key[-1]) if key[0] == "parameters" else where
            cause = N_("unknown name '{name}' in {where}", name=use.name, where=where)
            hint = suggest(use.name, self.known, N_("known names"))
            raise SurtoError(cause, key=key, quote=text, span=use.span, hint=hint)


def parsed(value: Any, key: Key) -> Expression:
    """Return the expression tree of a number, a `PointValues` or a text. A syntax error points at `key`."""
    if not isinstance(value, str):
        return Number(value.numbers if isinstance(value, PointValues) else float(value))  # type: ignore[arg-type]
    try:
        return _parse(value)
    except SurtoError as error:
        error.key = key
        raise


def round_times(times: Value, start: float, end: float) -> Value:
    """Round times so that three steps of 0.1 make 0.3.

    They keep the decimal places that give 14 significant digits to the larger in magnitude of `start` and
    `end`. The cap of 300 places keeps the power of ten within a float's range.
    """
    return np.round(times, min(14 - math.ceil(math.log10(max(abs(start), abs(end)))), 300))
