"""Reads [[interventions]] into a `Schedule`: effects on parameters, and moves of people."""

import re
from collections.abc import Collection, Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from surto import limits
from surto.errors import SurtoError, suggest
from surto.locale import N_, Message
from surto.model.compartment_model import CompartmentModel
from surto.model.condition import parse_condition
from surto.model.expression import Expression, names
from surto.model.individuals import STEP
from surto.model.parser import normalise_name
from surto.model.schedule import Effect, Move, Schedule, Value
from surto.model.strata import CONTACTS, layer_control
from surto.scenario.quantities import NotBatchable, Quantities, parsed, round_times
from surto.scenario.schema import InterventionTable, MoveTable, ScenarioTable
from surto.scenario.stratum_values import StratumValues
from surto.scenario.value_checks import PointValues, as_list, percent_hint

_TIMINGS = {"at": ["start", "end", "once", "at_start"], "every": ["once", "at_start"], "when": []}
"""The keys that can say when a move happens, each with the other keys that it excludes."""

_MOST_TIMES = 10**7
"""The limit on the times of one repeated move, summed over the points of a batch."""


def read_schedule(
    scenario: ScenarioTable,
    model: CompartmentModel,
    parameters: Collection[str],
    quantities: Quantities,
    span: tuple[float, float],
    strata: StratumValues | None,
) -> Schedule:
    """Check a scenario's interventions, and return their schedule. `span` is the run's start and end.

    `parameters` holds the names of the scenario's parameters, and `strata` its groups and patches, if any.
    """
    tables, most = scenario.interventions or (), limits.INTERVENTIONS
    if len(tables) > most:
        cause = N_("there are {count:,} interventions; the limit is {most}", count=len(tables), most=most)
        raise SurtoError(cause, key=("interventions",), hint=N_("One can hold lists of times and values."))
    effects, moves, taken = list[Effect](), list[Move](), set(model.transition_texts)
    for position, table in enumerate(tables, 1):
        reader = _InterventionReader(table, position, model, quantities, span, strata)
        reader.check_name(taken)
        reader.check_keys()
        taken.add(reader.name)
        if table.move:
            moves.append(reader.move(table.move))
        elif table.reset:
            moves += reader.resets(table.reset)
        else:
            effects += reader.effects(parameters, bool(scenario.space))
    # Each `set` comes before any `scale`, so that a scale multiplies the value that is set.
    return Schedule(tuple(sorted(effects, key=lambda effect: not effect.replaces)), tuple(moves))


class _InterventionReader:
    """Reads one intervention. In a batch, its times and values may have a last axis for the points."""

    def __init__(
        self,
        table: InterventionTable,
        position: int,
        model: CompartmentModel,
        quantities: Quantities,
        span: tuple[float, float],
        strata: StratumValues | None,
    ) -> None:
        self._table, self._model, self._quantities = table, model, quantities
        self._span, self._strata, self._key = span, strata, ("interventions", str(position))
        self.name = f"intervention {position}" if table.name is None else table.name

    def check_name(self, taken: Collection[str]) -> None:
        """Refuse a name that cannot be part of a dotted key, or that is already `taken`."""
        if not re.fullmatch(r"\w[\w\u0300-\u036f -]*", self.name) or self.name.isdigit():
            hint = N_("Use letters, digits, spaces, _ and -, with at least one letter.")
            raise self._error(N_("has a name that a dotted key cannot hold"), "name", hint=hint)
        if self.name in taken:
            fault = N_("has the name of a transition, or of another intervention")
            raise self._error(fault, "name", hint=N_("Choose another name."))

    def check_keys(self) -> None:
        """Refuse keys that do not go together. An intervention either changes parameters or moves people.

        One that moves people, by `move` or `reset`, needs exactly one of `at`, `every` and `when`, and
        `_TIMINGS` lists the keys that each of those excludes. One that changes parameters needs `scale` or
        `set`, and takes none of a move's timing keys, nor `start` together with `times`.
        """
        table = self._table
        keys = [key for key, value in table if value is not None]
        for name in (name for name in ("groups", "patches") if name in keys and not self._strata):
            raise self._error(N_("names {table}, and the scenario has no [{table}]", table=name), name)
        if table.move or table.reset:
            timing, *other_timings = [key for key in _TIMINGS if key in keys] or [""]
            if not timing:
                hint = N_("Give it at, every or when.")
                raise self._error(N_("does not say when it moves people"), hint=hint)
            excluded = ["scale", "set", "times", "interpolate", *other_timings, *_TIMINGS[timing]]
            for key in (key for key in excluded + ["reset"] * bool(table.move) if key in keys):
                fault = N_("is a move with '{timing}', so it takes no '{key}'", timing=timing, key=key)
                hint = N_("Remove that, or give it an [[interventions]] table of its own.")
                raise self._error(fault, key, hint=hint)
            return
        if not table.scale and not table.set:
            raise self._error(N_("does nothing"), hint=N_("Give it a scale, a set or a move."))
        if "interpolate" in keys and "times" not in keys:
            raise self._error(N_("has no times to interpolate between"), "interpolate")
        excluded = ["start"] * ("times" in keys) + [*_TIMINGS, "once", "at_start"]
        for key in (key for key in excluded if key in keys):
            hint = N_(
                "That holds from start, or the first of its times, to end. A parameter can also follow "
                'the state: beta = "where(I > 500, 0.2, 0.5)".'
            )
            raise self._error(N_("changes parameters, so it takes no '{key}'", key=key), key, hint=hint)

    def effects(self, parameters: Collection[str], has_space: bool) -> Iterator[Effect]:
        """Yield an effect for each entry of `set` and of `scale`.

        An entry is one value, or a list with a value for each of the intervention's `times`. If the scenario
        `has_space`, "space.step" means people's step length, and so does "step" unless it is among the
        `parameters`. If the intervention is limited to some groups or patches, a constant "NAME acts" is
        added to the quantities, which is 1 in those strata and 0 elsewhere.
        """
        table, quantities = self._table, self._quantities
        times = _stacked([self._start()]) if table.times is None else self._times("times")
        end, mask, is_linear = self._end(times[0]), None, table.interpolate == "linear"
        if self._strata and (tiers := self._tiers()):
            mask, strata = f"{self.name} acts", np.arange(self._strata.size)
            quantities.by_stratum[mask] = np.isin(strata, np.concatenate(tiers)).astype(float)
        for action in ("set", "scale"):
            for name, series in (getattr(table, action) or {}).items():
                is_step = has_space and name in ("step", "space.step") and name not in parameters
                target = STEP if is_step else self._target(action, name, parameters)
                if isinstance(series, list) and len(series) != (n := len(table.times or ())):
                    fault = N_("has {k} values of {name} for {n} times", k=len(series), name=name, n=n)
                    hint = N_("Give one for each of its times, as in times = [30, 60].")
                    raise self._error(fault, action, name, hint=hint)
                series = series if isinstance(series, list) else [series] * len(times)
                values = _stacked([quantities.number(value, (*self._key, action, name)) for value in series])
                if action == "scale" and quantities.fails(values.min(axis=0) < 0):
                    fault = N_("scales {name} by {by:g}, which is negative", name=name, by=values.min())
                    raise self._error(fault, action, name)
                yield Effect(self.name, target, action == "set", times, values, end, is_linear, mask)

    def _target(self, action: str, name: str, parameters: Collection[str]) -> str:
        """Return the name of what the entry `name` changes. `action` is "set" or "scale".

        That is a parameter, or else the internal parameter that multiplies a layer of the groups' contact
        matrix, such as "school". A layer can only be scaled. "contacts" means all the layers, unless a
        parameter has that name. Any other name that is both a parameter and a layer is refused.
        """
        groups = self._strata and self._strata.groups
        layers = list(dict.fromkeys([*groups.layers, CONTACTS])) if groups else []
        if normalise_name(name) in parameters and (name not in layers or name == CONTACTS):
            return normalise_name(name)
        if not layers:
            fault = N_("changes '{name}', which is not a parameter", name=name)
            raise self._error(fault, action, name, hint=suggest(name, parameters, N_("parameters")))
        if name not in layers:
            fault = N_("changes '{name}', which is not a parameter or a layer of contacts", name=name)
            hint = suggest(name, [*parameters, *layers], N_("parameters and layers"))
            raise self._error(fault, action, name, hint=hint)
        if normalise_name(name) in parameters:
            fault = N_("changes '{name}', both a parameter and a layer", name=name)
            raise self._error(fault, action, name, hint=N_("Rename one."))
        if action == "set":
            fault = N_("sets the layer '{name}', which can only be scaled", name=name)
            raise self._error(fault, action, name)
        return layer_control(name)

    def _tiers(self) -> tuple[np.ndarray, ...]:
        """Return the indices of the strata that the intervention acts on, or () if it acts on all alike.

        There is an array for each group that it lists, in that order of priority, or a single array if it
        lists only patches.
        """
        patches, groups = self._table.patches, self._table.groups
        return self._strata.tiers(patches, groups, self._key) if self._strata and (patches or groups) else ()

    def move(self, move: MoveTable) -> Move:
        """Return the move of people that the table describes."""
        source, target = self._compartment("from", move.source), self._compartment("to", move.to)
        if source == target:
            hint = N_(
                'Give from and to, such as {{ from = "S", to = "R" }}; or just one, to arrive or to leave.'
            )
            raise self._error(N_("moves nobody to another compartment"), "move", hint=hint)
        amount, is_fraction, tiers = self._amount(move), move.fraction is not None, self._tiers()
        return Move(self.name, source, target, amount, is_fraction, tiers=tiers, **self._timing())

    def resets(self, counts: Mapping[str, object]) -> list[Move]:
        """Return the moves that set compartments to new counts, which may be formulas of the state.

        Each compartment gets two moves, to count who arrives and who leaves. The first move of all carries
        the timing and every formula. The moves themselves have an amount of 0 and, but for the first, no
        times. `counts` maps each compartment's name to a number, or to a formula of the compartments, N, t
        and the constants.
        """
        trees, moves, compartments = list[tuple[int, Expression]](), list[Move](), self._model.compartments
        known = [*compartments, "N", "t", *self._quantities.constants]
        for name, value in counts.items():
            if normalise_name(name) not in compartments:
                fault = N_("resets '{name}', which is no compartment", name=name)
                raise self._error(fault, "reset", name, hint=suggest(name, compartments, N_("compartments")))
            k, tree = compartments.index(normalise_name(name)), parsed(value, (*self._key, "reset", name))
            for other in (use.name for use in names(tree) if use.name not in known):
                fault = N_("cannot use '{other}' to reset {name}", other=other, name=name)
                raise self._error(
                    fault, "reset", name, hint=suggest(other, known, N_("names that it can use"))
                )
            if isinstance(value, PointValues):
                raise NotBatchable
            self._quantities.used.update(use.name for use in names(tree))
            trees.append((k, tree))
            moves.append(Move(f"{self.name} {name} in", None, k, 0.0, False, np.empty(0)))
            moves.append(Move(f"{self.name} {name} out", k, None, 0.0, False, np.empty(0)))
        return [replace(moves[0], resets=tuple(trees), **self._timing()), *moves[1:]]

    def _timing(self) -> dict[str, Any]:
        """Return the fields of a `Move` that say when it happens: at fixed times, or on a condition.

        A move on a condition has no times. It can fire from `start` to `end`, only the first time if `once`,
        and at the very start unless `at_start` is false.
        """
        table = self._table
        if table.when is None:
            return {"times": self._repeated_times() if table.at is None else self._times("at")}
        timing = {"times": np.empty(0), "when": self._condition(), "start": (start := self._start())}
        once, at_start = bool(table.once), table.at_start is not False
        return timing | {"end": self._end(start), "once": once, "at_start": at_start}

    def _compartment(self, side: str, name: str | None) -> int | None:
        """Return the index of the compartment on the "from" or the "to" side of a move, if it has one."""
        compartments = self._model.compartments
        if name is not None and normalise_name(name) not in compartments:
            fault = N_("moves people from '{name}', which is no compartment", name=name)
            if side == "to":
                fault = N_("moves people to '{name}', which is no compartment", name=name)
            raise self._error(fault, "move", side, hint=suggest(name, compartments, N_("compartments")))
        return None if name is None else compartments.index(normalise_name(name))

    def _amount(self, move: MoveTable) -> Value:
        """Return the move's fraction or its count, whichever it has."""
        if (move.fraction is None) == (move.count is None):
            raise self._error(N_("needs either a fraction or a count of people to move"), "move")
        key, most = ("fraction", 1.0) if move.count is None else ("count", limits.POPULATION)
        amount = self._quantities.number(getattr(move, key), (*self._key, "move", key))
        if self._quantities.fails((amount < 0) | (amount > most)):
            fault = N_("moves a {key} of {x:g}; it must be from 0 to {most:g}", key=key, x=amount, most=most)
            raise self._error(fault, "move", key, hint=percent_hint(amount))
        if key == "fraction" and move.source is None:
            hint = N_("Give it one, or a count.")
            raise self._error(N_("has no 'from' to take a fraction of"), "move", hint=hint)
        return amount

    def _condition(self) -> Expression:
        """Parse `when`, the condition on the state that triggers a move."""
        try:
            tree = parse_condition(self._table.when, self._model, self._quantities.constants)
        except SurtoError as error:
            error.key = (*self._key, "when")
            if error.span and error.quote[slice(*error.span)] == "t":
                error.hint = N_(
                    "Give the intervention a start and an end: the condition counts between them."
                )
            raise
        self._quantities.used.update(use.name for use in names(tree))
        return tree

    def _repeated_times(self) -> np.ndarray:
        """Return the times of a move with `every`: [time], or in a batch [time, point] padded with infinity.

        The move repeats from `start` until just before `end`. With no `start`, the first comes one period
        into the run. Of the repeats up to the run's start, only the last is kept. If the intervention has an
        end after the run's, up to two times after the run are included too, which show that the move is still
        to come. So the count is the whole periods that fit, plus the first time and those two.
        """
        (first, last), most = self._span, limits.BREAKS
        period = self._quantities.number(self._table.every, (*self._key, "every"))
        if self._quantities.fails(period <= 0):
            raise self._error(N_("repeats every {period:g}; that must be above 0", period=period), "every")
        start, end = self._start(), self._end(self._start())
        start = first + period if self._table.start is None else start
        start = start + period * np.maximum(np.floor((first - start) / period), 0)
        steps = (np.minimum(end, last) - start) / period
        if self._quantities.fails(steps > most):
            raise self._error(N_("repeats {n:.3g} times; the limit is {most:,}", n=steps, most=most), "every")
        count = int(np.max(np.where(self._quantities.valid, steps, 0), initial=0)) + 3
        if count * np.size(steps) > _MOST_TIMES:
            raise NotBatchable
        times: np.ndarray = self._snapped(start + np.multiply.outer(np.arange(count), period + 0 * steps))
        is_kept = (times < end) & ((times <= last) | (end < np.inf))
        return np.where(is_kept, times, np.inf) if times.ndim > 1 else times[is_kept]

    def _times(self, key: str) -> np.ndarray:
        """Return the times that are listed under "times" or "at", which must increase."""
        moments = as_list(getattr(self._table, key))
        times = _stacked([self._moment(moment, key) for moment in moments])
        is_backwards = times[1:] <= times[:-1]
        if self._quantities.fails(is_backwards.any(axis=0)):
            first, second = map(str, moments[is_backwards.argmax() :][:2])
            fault = N_("has {second} after {first}, but its times must increase", first=first, second=second)
            raise self._error(fault, key)
        return times

    def _start(self) -> Value:
        """Return the time of the intervention's `start`, or minus infinity if it has none."""
        return -np.inf if self._table.start is None else self._moment(self._table.start, "start")

    def _end(self, start: Value) -> Value:
        """Return the time of the intervention's `end`, or infinity. It must not come before `start`."""
        table = self._table
        end = np.inf if table.end is None else self._moment(table.end, "end")
        if self._quantities.fails(end < start):
            first = table.start if table.times is None else np.ravel(table.times)[0]
            fault = N_("ends ({end}) before it starts ({start})", end=str(table.end), start=str(first))
            raise self._error(fault, "end")
        return end

    def _moment(self, value: object, key: str) -> Value:
        """Evaluate the time or the date at the intervention's `key`, rounded as the output times are."""
        return self._snapped(self._quantities.moment(value, (*self._key, key)))

    def _snapped(self, times: Value) -> Value:
        """Round times as the output times are, so that one within rounding error of them falls on them.

        The run's start and end are not rounded among the output times, so a time that rounds as one of those
        does becomes exactly that. A single time is returned as a scalar.
        """
        times = round_times(times, *self._span)
        for edge in self._span:
            times = np.where(times == round_times(edge, *self._span), edge, times)
        return times[()]

    def _error(self, fault: Message, *subkey: str, hint: Message | None = None) -> SurtoError:
        """Return the error "intervention NAME FAULT", where `fault` is the rest of the sentence."""
        name = self._key[1] if self._table.name is None else f"'{self.name}'"
        cause = N_("intervention {name} {fault}", name=name, fault=fault)
        return SurtoError(cause, key=(*self._key, *subkey), hint=hint)


def _stacked(values: list[Value]) -> np.ndarray:
    """Stack numbers as an array [value], or as [value, point] if any of them differs between points."""
    return np.array(np.broadcast_arrays(*values) if any(map(np.ndim, values)) else values, float)
