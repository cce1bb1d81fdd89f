"""`System`: a model together with its checked numbers, which is all that an engine needs to know."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, reduce
from typing import Any, TypeVar

import numpy as np

from surto import limits
from surto.errors import SurtoError
from surto.locale import N_, Message, join
from surto.model.compartment_model import CompartmentModel
from surto.model.drift import Drift
from surto.model.dwell_times import DwellTime
from surto.model.expression import Expression, apply, evaluate, fold
from surto.model.individuals import Network, Space
from surto.model.schedule import Move, Schedule, Value
from surto.model.strata import Structure

T = TypeVar("T")


@dataclass(frozen=True, eq=False)
class System:
    """A model with its parameters, initial state, output times, interventions and population structure.

    One system may stand for many points of a sweep. `initial` then has a row for each point, and any `Value`
    may be an array over the points.

    Two simpler systems are derived from this one: `staged_system` in stages.py has no dwell times, and
    `stratum_model_of` in stratum_model.py gives the rates within one stratum.
    """

    model: CompartmentModel
    constants: Mapping[str, Value]
    """The parameters that are plain numbers, with the values that they have under no intervention."""
    varying: Mapping[str, Expression]
    """The parameters that depend on t, the state or an intervention, each after those that it uses."""
    initial: np.ndarray
    """[compartment], or [point, compartment]. With strata it holds the totals over them all."""
    times: np.ndarray
    """The output times: `step` apart from the start, and then the end."""
    step: float
    schedule: Schedule = field(default_factory=Schedule)
    moment: Value = None
    """The time whose interventions are in force in `interpret`, or None for the start. `at` sets it."""
    structure: Structure | None = None
    """The groups and patches, if any. A constant may then be an array over the strata."""
    dwell_times: tuple[DwellTime, ...] = ()
    individuals: Space | Network | None = None
    """The space or network, if any. `model` is then the well-mixed model with the same number of contacts."""
    outputs: tuple[str, ...] = ()
    """The parameters whose values over time are reported beside the compartments."""
    notes: tuple[Message, ...] = ()
    """Warnings about how the model was read, as from an SBML file."""
    disease_free: np.ndarray | None = None
    """The model's `disease_free` counts, [point or stratum, compartment]; NaN for omitted populations."""
    drift: tuple[Drift, ...] = ()
    """The parameters that wander at random. Each has a factor among the `constants`, which is 1 there."""

    @property
    def stratum_count(self) -> int:
        return 1 if self.structure is None else len(self.structure)

    @property
    def initial_by_stratum(self) -> np.ndarray:
        """The initial state as [stratum, compartment]. A system with no structure has one stratum."""
        return self.initial[None] if self.structure is None else self.structure.initial

    @property
    def people_by_stratum(self) -> np.ndarray:
        """[stratum]: the initial size of the populations whose cases are counted, or else of everybody."""
        counted = self.model.roles.is_counted
        states = self.initial_by_stratum
        return np.asarray((states[:, counted] if counted.any() else states).sum(axis=1))

    @property
    def warnings(self) -> tuple[Message, ...]:
        """Everything about the scenario itself that the user should be warned of."""
        of_strata = self.structure.warnings if self.structure else ()
        of_individuals = self.individuals.warnings if self.individuals else ()
        return (*self.notes, *of_strata, *of_individuals, *self._warnings_about_n())

    def _warnings_about_n(self) -> list[Message]:
        """Return a warning if a rate of infection reads the default N, and N adds water or a tally to people.

        The default N is the sum of all the compartments. The flow graph's `counts` differ from its `reads`
        only for a rate that uses it.
        """
        model, roles = self.model, self.model.roles
        if not model.infected or "N" in (*self.constants, *self.varying, *model.compartments):
            return []
        others = model.names_of(~roles.is_host)
        graph, infections = model.flow_graph, np.flatnonzero(roles.infections(model.change).any(axis=1))
        if not others or all(graph.counts[j] == graph.reads[j] for j in infections):
            return []
        warning = N_(
            "N is the sum of all the compartments, so the rate of infection counts {others} "
            'among the people; if that is not meant, add N = "{hosts}" to [parameters]',
            others=", ".join(others),
            hosts=" + ".join(model.names_of(roles.is_host)),
        )
        return [warning]

    def at(self, t: Value) -> "System":
        """Return the system with the interventions in force from t until the schedule next changes."""
        return replace(self, moment=t) if self.schedule else self

    @property
    def breaks(self) -> np.ndarray:
        """The times that cut the span into pieces: its ends, and each intervention or migration."""
        times = self.schedule.breaks(self.start, self.end, self.initial.shape[:-1])
        if self.structure is None:
            return times
        return np.union1d(times, np.clip(self.structure.departures, self.start, self.end))

    @property
    def stochastic_breaks(self) -> np.ndarray:
        """The `breaks`, together with the times at which a drifting parameter takes a step."""
        steps = [drift.times[(self.start < drift.times) & (drift.times < self.end)] for drift in self.drift]
        return np.asarray(reduce(np.union1d, steps, self.breaks))

    def drifted(self, factors: Sequence[Value] | np.ndarray) -> "System":
        """Return the system with the factor of each drift, in order, set to a number or an array."""
        named = {drift.factor: factor for drift, factor in zip(self.drift, factors, strict=True)}
        return replace(self, constants={**self.constants, **named}) if named else self

    @property
    def event_names(self) -> list[str]:
        """The events that a result counts: the transitions, and then the moves, with one event a person."""
        return [*self.model.transition_texts, *(move.name for move in self.schedule.moves)]

    @cached_property
    def change(self) -> np.ndarray:
        """[event, compartment]: the net change that one event makes."""
        moves = [move.change(len(self.model.compartments)) for move in self.schedule.moves]
        return np.vstack([self.model.change, *moves]) if moves else self.model.change

    @cached_property
    def cases(self) -> np.ndarray:
        """[event]: what one event adds to the final size."""
        moved = self.change[len(self.model.cases) :] @ self.model.roles.is_case
        return np.concatenate([self.model.cases, np.maximum(moved, 0)])

    @property
    def path_bytes(self) -> int:
        """The bytes that one solution or run needs for its compartments and events at every output time.

        Each value is a float of 8 bytes, and `change` has the shape [event, compartment].
        """
        return 8 * len(self.times) * sum(self.change.shape) * self.stratum_count

    @property
    def imports(self) -> list[str]:
        """The names of the moves that add people to the infected subsystem."""
        adds = dict(zip(self.event_names, self.change @ self.model.roles.carries, strict=True))
        return [move.name for move in self.schedule.moves if adds[move.name] > 0]

    @property
    def arrivals(self) -> float:
        """The most people that moves can bring in from outside, if each trigger fires once."""
        return sum(
            math.ceil(move.amount) * (1 if move.when else len(move.times_within(self.start, self.end)))
            for move in self.schedule.moves
            if move.source is None
        )

    def imports_after(self, t: float) -> Value:
        """Return whether a move that imports infection is scheduled after t, for each point."""
        moves = (move for move in self.schedule.moves if move.name in self.imports)
        later = ((move.amount > 0) & ((t < move.times) & (move.times < np.inf)).any(axis=0) for move in moves)
        return reduce(np.logical_or, later, np.False_)

    @property
    def initial_after_moves(self) -> np.ndarray:
        """The expected state after the moves that are scheduled for the very start.

        It has the shape of `initial`, or [stratum, compartment] if there is a structure.
        """
        if self.structure is not None:
            states = self.structure.initial[None]
            for move in (move for move in self.schedule.moves if move.is_due(self.start)):
                people = self.structure.people(move, states)
                states = states + people[..., None] * move.change(states.shape[2])
            return np.asarray(states[0])
        states = np.atleast_2d(self.initial)
        for move in self.schedule.moves:
            is_due = move.is_due(self.start)
            if move.resets:
                states = np.where(np.reshape(is_due, (-1, 1)), self.reset(move, states, self.start), states)
            people = move.people(states) * is_due
            states = states + np.multiply.outer(people, move.change(states.shape[1]))
        return states.reshape(self.initial.shape)

    def reset(self, move: Move, states: np.ndarray, t: Value) -> np.ndarray:
        """Return states[row, compartment] after a move's resets at time t.

        A reset sets one compartment to the value of an expression. All the expressions read the state as it
        was before any reset.
        """
        values = {"t": t, "N": states.sum(axis=1), **self.constants}
        values |= dict(zip(self.model.compartments, states.T, strict=True))
        after = states.copy()
        for compartment, tree in move.resets:
            after[:, compartment] = evaluate(tree, values)
        return after

    def series(self, paths: np.ndarray | Sequence[np.ndarray]) -> dict[str, np.ndarray]:
        """Return the parameters named in `outputs`, each [..., time], from paths[compartment, ..., time]."""
        if not self.outputs:
            return {}
        values = {"t": self.times, "N": sum(paths), **self.constants, **self.schedule.controls(self.times)}
        values |= zip(self.model.compartments, (path.astype(float) for path in paths), strict=True)
        for name, tree in self.varying.items():
            values[name] = evaluate(tree, values)
        return {name: values[name] + np.zeros(paths[0].shape) for name in self.outputs}

    @property
    def start(self) -> float:
        return float(self.times[0])

    @property
    def end(self) -> float:
        return float(self.times[-1])

    @property
    def can_grow(self) -> bool:
        """Whether some transition increases the sum of the compartments."""
        return bool((self.model.change.sum(axis=1) > 0).any())

    def interpret(
        self,
        t: T,
        state: list[T],
        total: T,
        constant: Callable[[float], T],
        call: Callable[..., T],
        literal: Callable[[float], T] | None = None,
    ) -> list[T]:
        """Return each transition's rate, computed in any arithmetic, such as arrays or compiled code.

        Args:
            t: The time, in that arithmetic.
            state: The count of each compartment.
            total: The value of N, unless the scenario defines N itself.
            constant: Converts the value of a parameter or a control into that arithmetic.
            call: Gives the meaning of each operation, as in `fold`.
            literal: Converts a number that is written in an expression. By default `constant` does.
        """
        assert self.structure is None
        values = {"t": t, "N": total} | dict(zip(self.model.compartments, state, strict=True))
        controls = self.schedule.controls(self.start if self.moment is None else self.moment)
        values |= {name: constant(value) for name, value in {**self.constants, **controls}.items()}
        for name, tree in self.varying.items():
            values[name] = fold(tree, values, literal or constant, call)
        return [fold(each.rate, values, literal or constant, call) for each in self.model.transitions]

    def rates(self, t: float, state: np.ndarray) -> np.ndarray:
        """Return the rates [transition] at one state, as written, even where a source is empty."""
        values: list[Any] = list(state)
        return np.array(self.interpret(t, values, reduce(np.add, values), np.float64, apply), dtype=float)

    def rate_table(self, t: float, states: np.ndarray) -> np.ndarray:
        """Return the rate expressions as written, [..., transition], at states[..., compartment].

        "As written" means that a rate is not set to 0 where the compartment that it takes from is empty. The
        first count is broadcast with the rates only to give constant ones the shape of the states.
        """
        counts = list(np.moveaxis(states, -1, 0))
        rates = self.interpret(np.float64(t), counts, reduce(np.add, counts), np.asarray, apply)
        return np.stack(np.broadcast_arrays(counts[0], *rates)[1:], axis=-1)

    @property
    def initial_prevalence(self) -> Value:
        return self.initial @ self.model.is_infected

    @property
    def initial_cases(self) -> Value:
        """The cases that the final size counts before any event."""
        return self.initial @ self.model.roles.is_case

    def bad_rate(self, t: float | None, state: np.ndarray, is_discrete: bool) -> SurtoError:
        """Return the error for an engine that met a negative, infinite or undefined rate.

        Among the transitions that can fire, it blames the first whose rate is +inf or NaN, or else the most
        negative.

        Args:
            t: The time of the fault, or None for a state that the Markov chain can reach at any time.
            state: The count of each compartment at the fault.
            is_discrete: Whether the counts are whole individuals, so that an event needs all that it takes.
        """
        counts = zip(self.model.compartments, state, strict=True)
        listed = join(", ", (N_("{name} = {count:.6g}", name=name, count=count) for name, count in counts))
        if t is None:
            at = N_("in a state that can be reached, where {counts}", counts=listed)
        else:
            at = N_("at t = {t:.6g}, where {counts}", t=t, counts=listed)
        faults = []
        for transition, rate in zip(self.model.transitions, self.rates(t or 0.0, state), strict=True):
            takes = np.array(transition.takes)
            can_fire = np.all(state >= takes) if is_discrete else np.all(state[takes > 0] > 0)
            if can_fire and not 0 <= rate < np.inf:
                faults.append((rate if rate < 0 else -np.inf, transition, rate))
        if not faults:
            cause = N_("the rates have no finite bound {at}", at=at)
            return SurtoError(cause, key=("model",), hint=N_("Look for a division by zero."))
        _, transition, rate = min(faults, key=lambda fault: fault[0])
        if rate < 0:
            fault = N_("is negative ({rate:.6g})", rate=rate)
            hint = N_("A rate cannot be below 0: check its parameters, or wrap it in max(0, ...).")
        else:
            fault = N_("is infinite") if rate > 0 else N_("is not a number (NaN)")
            hint = N_("Look for a division by zero, or the log or square root of a negative number.")
        cause = N_("the rate of transition '{name}' {fault} {at}", name=transition.name, fault=fault, at=at)
        return SurtoError(cause, key=transition.key, quote=transition.text, hint=hint)


def cached_on_system(derive: Callable[[System], T]) -> Callable[[System], T]:
    """Return a function that calls `derive` once for each system, and then gives the same result.

    It is `cached_property` for modules that import this one. The result is kept in the system's own
    `__dict__`, so it is freed with the system, and a copy made by `dataclasses.replace` starts without it.
    """

    def cached(system: System) -> T:
        cache: dict[str, T] = vars(system)
        if derive.__name__ not in cache:
            cache[derive.__name__] = derive(system)
        return cache[derive.__name__]

    return cached


def whole_people(count: Value) -> Value:
    """Round a count to a whole number. A positive count gives at least 1, so that no outbreak is lost."""
    return np.maximum(np.round(count), count > 0)


class UnboundedGrowth(SurtoError):
    """The population has passed `limits.GROWN_POPULATION`."""


def unbounded_growth(t: float) -> SurtoError:
    """Return the error for a population that had passed the limit by time t."""
    cause = N_(
        "the model grows without bound: its population passes {limit:.0e} by t = {t:.6g}",
        limit=limits.GROWN_POPULATION,
        t=t,
    )
    hint = N_("Give it deaths or a carrying capacity, or an earlier time.end.")
    return UnboundedGrowth(cause, key=("model",), hint=hint)
