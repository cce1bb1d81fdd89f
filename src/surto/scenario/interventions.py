"""From a scenario's [[interventions]] to its schedule."""

import re
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from surto import limits
from surto.errors import Key, SurtoError, suggest
from surto.model.compartment_model import CompartmentModel
from surto.model.condition import parse_condition
from surto.model.expression import Expression, names
from surto.model.individuals import STEP
from surto.model.parser import normal
from surto.model.schedule import Effect, Move, Schedule, Value
from surto.model.strata import CONTACTS, layer_control
from surto.scenario.quantities import Quantities, Uneven, parsed, tidy
from surto.scenario.schema import InterventionTable, MoveTable
from surto.scenario.stratum_values import StratumValues
from surto.scenario.value_checks import Many

_TIMINGS = ("at", "every", "when")
_MOST_TIMES = 10**7  # of one move, over all the points that are worked out together


def read_schedule(
    tables: Sequence[InterventionTable],
    model: CompartmentModel,
    parameters: Collection[str],
    quantities: Quantities,
    span: tuple[float, float],
    parts: StratumValues | None,
    has_space: bool,
) -> Schedule:
    if len(tables) > limits.INTERVENTIONS:
        cause = f"there are {len(tables):,} interventions; the limit is {limits.INTERVENTIONS}"
        raise SurtoError(cause, key=("interventions",), hint="One can hold lists of times and values.")
    effects, moves, taken = list[Effect](), list[Move](), set(model.transition_texts)
    for position, table in enumerate(tables, 1):
        reader = _Reader(table, position, quantities, span, parts)
        reader.check_name(taken)
        reader.check_keys()
        taken.add(reader.name)
        if table.move:
            moves.append(reader.move(table.move, model))
        elif table.reset:
            moves += reader.resets(table.reset, model)
        else:
            effects += reader.effects(parameters, has_space)
    # So that a scale multiplies the value that is set, whichever of them the file has first.
    return Schedule(tuple(sorted(effects, key=lambda effect: not effect.replaces)), tuple(moves))


class _Reader:
    def __init__(
        self,
        table: InterventionTable,
        position: int,
        quantities: Quantities,
        span: tuple[float, float],
        parts: StratumValues | None,
    ) -> None:
        self._parts = parts
        self._table, self._quantities, self._span = table, quantities, span
        self._key = ("interventions", str(position))
        self.name = f"intervention {position}" if table.name is None else table.name
        self._called = self.name if table.name is None else f"intervention '{table.name}'"

    def check_name(self, taken: Collection[str]) -> None:
        if not re.fullmatch(r"\w[\w\u0300-\u036f -]*", self.name) or self.name.isdigit():
            hint = "Use letters, digits, spaces, _ and -, with at least one letter."
            raise self._error("has a name that a dotted key cannot hold", "name", hint=hint)
        if self.name in taken:
            cause = "has the name of a transition, or of another intervention"
            raise self._error(cause, "name", hint="Choose another name.")

    def check_keys(self) -> None:
        table = self._table
        given = [name for name, value in table if value is not None]
        timings = [name for name in _TIMINGS if name in given]
        for name in (name for name in ("groups", "patches") if name in given and not self._parts):
            raise self._error(f"names {name}, and the scenario has no [{name}]", name)
        moves = bool(table.move or table.reset)
        if not moves and not table.scale and not table.set:
            raise self._error("does nothing", hint="Give it a scale, a set or a move.")
        if not moves:
            kind, barred = (
                "changes parameters",
                ["start"] * ("times" in given) + [*_TIMINGS, "once", "at_start"],
            )
            hint = "That holds from start, or the first of its times, to end. A parameter can also follow "
            hint += 'the state: beta = "where(I > 500, 0.2, 0.5)".'
            if "interpolate" in given and "times" not in given:
                raise self._error("has no times to interpolate between", "interpolate")
        elif not timings:
            raise self._error("does not say when it moves people", hint="Give it at, every or when.")
        else:
            kind = f"is a move with '{timings[0]}'"
            barred = ["scale", "set", "times", "interpolate", *timings[1:]]
            barred += {"at": ["start", "end", "once"], "every": ["once"], "when": []}[timings[0]]
            barred += ["at_start"] * (timings[0] != "when") + ["reset"] * bool(table.move)
            hint = "Remove that, or give it an [[interventions]] table of its own."
        for extra in barred:
            if extra in given:
                raise self._error(f"{kind}, so it takes no '{extra}'", extra, hint=hint)

    def effects(self, parameters: Collection[str], has_space: bool) -> Iterator[Effect]:
        table, quantities = self._table, self._quantities
        times = _stacked([self._start()]) if table.times is None else self._times("times")
        end, only = self._end(times[0]), None
        if self._parts and (tiers := self._tiers()):
            only = f"{self.name} acts"
            quantities.by_stratum[only] = np.isin(np.arange(self._parts.size), np.concatenate(tiers)).astype(
                float
            )
        for field in ("set", "scale"):
            for given, series in (getattr(table, field) or {}).items():
                is_step = has_space and given in ("step", "space.step") and given not in parameters
                name = STEP if is_step else self._changed(field, given, parameters)
                if isinstance(series, list) and len(series) != len(table.times or ()):
                    cause = f"has {len(series)} values of {given} for {len(table.times or ())} times"
                    hint = "Give one for each of its times, as in times = [30, 60]."
                    raise self._error(cause, field, given, hint=hint)
                listed = series if isinstance(series, list) else [series] * len(times)
                values = _stacked([quantities.number(each, (*self._key, field, given)) for each in listed])
                if field == "scale" and quantities.fails(values.min(axis=0) < 0):
                    raise self._error(f"scales {given} by {values.min():g}, which is negative", field, given)
                linear = table.interpolate == "linear"
                yield Effect(self.name, name, field == "set", times, values, end, linear, only)

    def _changed(self, field: str, given: str, parameters: Collection[str]) -> str:
        """A parameter, or the dial of a layer of contacts."""
        groups = self._parts and self._parts.groups
        layers = list(dict.fromkeys([*groups.layers, CONTACTS])) if groups else []
        if normal(given) in parameters and (given not in layers or given == CONTACTS):
            return normal(given)
        if given not in layers:
            hint = suggest(given, [*parameters, *layers], "parameters" + " and layers" * bool(layers))
            cause = f"changes '{given}', which is not a parameter" + " or a layer of contacts" * bool(layers)
            raise self._error(cause, field, given, hint=hint)
        if normal(given) in parameters:
            raise self._error(
                f"changes '{given}', both a parameter and a layer", field, given, hint="Rename one."
            )
        if field == "set":
            raise self._error(f"sets the layer '{given}', which can only be scaled", field, given)
        return layer_control(given)

    def _tiers(self) -> tuple[np.ndarray, ...]:
        table = self._table
        if not self._parts or (table.patches is None and table.groups is None):
            return ()
        return self._parts.tiers(table.patches, table.groups, self._key)

    def move(self, move: MoveTable, model: CompartmentModel) -> Move:
        source, target = (
            self._compartment(*side, model) for side in (("from", move.source), ("to", move.to))
        )
        if source == target:
            hint = 'Give from and to, such as { from = "S", to = "R" }; or just one, to arrive or to leave.'
            raise self._error("moves nobody to another compartment", "move", hint=hint)
        amount, tiers = self._amount(move), self._tiers()
        return Move(
            self.name, source, target, amount, move.fraction is not None, tiers=tiers, **self._timing(model)
        )

    def resets(self, given: Mapping[str, Any], model: CompartmentModel) -> list[Move]:
        trees, moves = list[tuple[int, Expression]](), list[Move]()
        known = [*model.compartments, "N", "t", *self._quantities.constants]
        for name, value in given.items():
            if normal(name) not in model.compartments:
                hint = suggest(name, model.compartments, "compartments")
                raise self._error(f"resets '{name}', which is no compartment", "reset", name, hint=hint)
            k, tree = model.compartments.index(normal(name)), parsed(value, (*self._key, "reset", name))
            for use in (use for use in names(tree) if use.name not in known):
                hint = suggest(use.name, known, "names that it can")
                raise self._error(f"cannot use '{use.name}' to reset {name}", "reset", name, hint=hint)
            if isinstance(value, Many):
                raise Uneven
            self._quantities.used.update(use.name for use in names(tree))
            trees.append((k, tree))
            moves += [
                Move(f"{self.name} {name} {way}", source, target, 0.0, False, np.empty(0))
                for way, source, target in (("in", None, k), ("out", k, None))
            ]
        return [replace(moves[0], resets=tuple(trees), **self._timing(model)), *moves[1:]]

    def _timing(self, model: CompartmentModel) -> dict[str, Any]:
        table = self._table
        if table.when is None:
            return {"times": self._repeats() if table.at is None else self._times("at")}
        found = {"times": np.empty(0), "when": self._condition(model), "start": (start := self._start())}
        return found | {
            "end": self._end(start),
            "once": bool(table.once),
            "at_start": table.at_start is not False,
        }

    def _compartment(self, side: str, name: str | None, model: CompartmentModel) -> int | None:
        if name is not None and normal(name) not in model.compartments:
            hint = suggest(name, model.compartments, "compartments")
            raise self._error(
                f"moves people {side} '{name}', which is no compartment", "move", side, hint=hint
            )
        return None if name is None else model.compartments.index(normal(name))

    def _amount(self, move: MoveTable) -> Value:
        if (move.fraction is None) == (move.count is None):
            raise self._error("needs either a fraction or a count of people to move", "move")
        field, most = ("fraction", 1.0) if move.count is None else ("count", limits.POPULATION)
        amount = self._quantities.number(getattr(move, field), (*self._key, "move", field))
        if self._quantities.fails((amount < 0) | (amount > most)):
            hint = f"For {amount:g}%, write {amount / 100:g}." * (field == "fraction" and 1 < amount <= 100)
            cause = f"moves a {field} of {amount:g}; it must be from 0 to {most:g}"
            raise self._error(cause, "move", field, hint=hint)
        if field == "fraction" and move.source is None:
            raise self._error("has no 'from' to take a fraction of", "move", hint="Give it one, or a count.")
        return amount

    def _condition(self, model: CompartmentModel) -> Expression:
        try:
            tree = parse_condition(self._table.when, model, self._quantities.constants)
        except SurtoError as error:
            error.key = (*self._key, "when")
            if error.span and error.quote[slice(*error.span)] == "t":
                error.hint = "Give the intervention a start and an end: the condition counts between them."
            raise
        self._quantities.used.update(use.name for use in names(tree))
        return tree

    def _repeats(self) -> np.ndarray:
        first, last = self._span
        period = self._quantities.number(self._table.every, (*self._key, "every"))
        if self._quantities.fails(period <= 0):
            raise self._error(f"repeats every {period:g}; that must be above 0", "every")
        start, end = self._start(), self._end(self._start())
        start = first + period if self._table.start is None else start
        # Up to the first that comes after the run, if the intervention's own end leaves room for it.
        start = start + period * np.maximum(np.floor((first - start) / period), 0)
        steps = (np.minimum(end, last) - start) / period
        if self._quantities.fails(steps > limits.BREAKS):
            raise self._error(f"repeats {steps:.3g} times; the limit is {limits.BREAKS:,}", "every")
        count = int(np.max(np.where(self._quantities.sound, steps, 0), initial=0)) + 3
        if count * np.size(steps) > _MOST_TIMES:
            raise Uneven
        times = self._tidied(start + np.multiply.outer(np.arange(count), period + 0 * steps))
        wanted = (times < end) & ((times <= last) | (end < np.inf))
        return np.where(wanted, times, np.inf) if times.ndim > 1 else times[wanted]

    def _times(self, field: str) -> np.ndarray:
        given = getattr(self._table, field)
        times = _stacked(
            [self._moment(each, field) for each in (given if isinstance(given, list) else [given])]
        )
        backwards = times[1:] <= times[:-1]
        if self._quantities.fails(backwards.any(axis=0)):
            earlier, later = given[backwards.argmax() :][:2]
            raise self._error(f"has {later} after {earlier}, but its times must increase", field)
        return times

    def _start(self) -> Value:
        return -np.inf if self._table.start is None else self._moment(self._table.start, "start")

    def _end(self, start: Value) -> Value:
        table = self._table
        end = np.inf if table.end is None else self._moment(table.end, "end")
        if self._quantities.fails(end < start):
            first = table.start if table.times is None else np.ravel(table.times)[0]
            raise self._error(f"ends ({table.end}) before it starts ({first})", "end")
        return end

    def _moment(self, value: object, field: str) -> Value:
        return self._tidied(self._quantities.moment(value, (*self._key, field)))

    def _tidied(self, times: Value) -> Value:
        """A time that is within rounding of an output time falls on it."""
        times = tidy(times, *self._span)
        for edge in self._span:
            times = np.where(times == tidy(edge, *self._span), edge, times)
        return times[()]

    def _error(self, cause: str, *key: str, hint: str = "") -> SurtoError:
        where: Key = (*self._key, *key)
        return SurtoError(f"{self._called} {cause}", key=where, hint=hint)


def _stacked(values: list[Any]) -> np.ndarray:
    return np.array(np.broadcast_arrays(*values) if any(map(np.ndim, values)) else values, float)
