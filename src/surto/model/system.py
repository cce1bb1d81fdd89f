"""A model with its numbers, checked: all that an engine needs to know."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property, reduce
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np

from surto import limits
from surto.errors import SurtoError
from surto.model.compartment_model import CompartmentModel
from surto.model.dwell_times import DwellTime, Stages
from surto.model.expression import Expression, apply, evaluate, fold
from surto.model.individuals import Network, Space
from surto.model.schedule import Move, Schedule, Value
from surto.model.strata import Structure

if TYPE_CHECKING:
    from surto.model.stratum_model import StratumModel

T = TypeVar("T")


@dataclass(frozen=True, eq=False)
class System:
    """Or many points of a sweep at once: `initial` then has a row for each, and a number may be an array."""

    model: CompartmentModel
    constants: Mapping[str, Value]
    """As they are with no intervention."""
    varying: Mapping[str, Expression]
    """The parameters that depend on t, the state or a dial, each after those that it uses."""
    initial: np.ndarray
    times: np.ndarray
    """The output times: `step` apart from the start, and then the end."""
    step: float
    schedule: Schedule = field(default_factory=Schedule)
    moment: Value = None
    structure: Structure | None = None
    """With one, `initial` holds totals, a constant may be an array by part, and `part` has the rates."""
    dwell_times: tuple[DwellTime, ...] = ()
    individuals: Space | Network | None = None
    """With them, `model` is that of as many contacts in a population that mixes evenly."""
    outputs: tuple[str, ...] = ()
    """The parameters whose series are kept with the compartments'."""
    notes: tuple[str, ...] = ()
    """On how its model was read."""
    disease_free: np.ndarray | None = None
    """The model's `disease_free`, [point or part, compartment]. It is NaN for populations that it omits."""

    @cached_property
    def stages(self) -> Stages:
        return Stages(self)

    @property
    def staged(self) -> "System":
        """As a Markov chain on compartments."""
        return self.stages.system if self.dwell_times else self

    @cached_property
    def stratum_model(self) -> "StratumModel":
        from surto.model.stratum_model import StratumModel  # which is made of systems

        return StratumModel(self)

    @property
    def stratum_count(self) -> int:
        return 1 if self.structure is None else len(self.structure)

    @property
    def by_stratum(self) -> np.ndarray:
        """The initial state, [part, compartment]."""
        return self.initial[None] if self.structure is None else self.structure.initial

    @property
    def people_by_stratum(self) -> np.ndarray:
        """[part]: the members at the start of the populations whose cases are counted, or else everybody."""
        counted = self.model.roles.is_counted
        return self.by_stratum[:, counted].sum(axis=1) if counted.any() else self.by_stratum.sum(axis=1)

    @property
    def warnings(self) -> tuple[str, ...]:
        own = (x for each in (self.structure, self.individuals) for x in getattr(each, "warnings", ()))
        return (*self.notes, *own, *self._mixed_total())

    def _mixed_total(self) -> list[str]:
        """Warn of a rate that reads N, where N adds water or a tally of cases to the people."""
        model, roles = self.model, self.model.roles
        if not model.infected or "N" in (*self.constants, *self.varying, *model.compartments):
            return []
        others = model.names_of(~roles.is_host)
        graph, infections = model.flow_graph, np.flatnonzero(roles.infections(model.change).any(axis=1))
        if not others or all(graph.counts[j] == graph.reads[j] for j in infections):
            return []
        hosts = " + ".join(model.names_of(roles.is_host))
        return [
            f"N is the sum of all the compartments, so the rate of infection counts {', '.join(others)} "
            f'among the people; if that is not meant, add N = "{hosts}" to [parameters]'
        ]

    def at(self, t: Value) -> "System":
        """With the interventions that are in force from t on. By default they are those of the start."""
        return replace(self, moment=t) if self.schedule else self

    @property
    def breaks(self) -> np.ndarray:
        found = self.schedule.breaks(self.start, self.end, self.initial.shape[:-1])
        return found if self.structure is None else np.union1d(found, self.structure.departures)

    @property
    def event_names(self) -> list[str]:
        """What a result counts: the transitions, and then the moves, of which each person is an event."""
        return [*self.model.transition_texts, *(move.name for move in self.schedule.moves)]

    @cached_property
    def change(self) -> np.ndarray:
        """[event, compartment]"""
        moves = [move.change(len(self.model.compartments)) for move in self.schedule.moves]
        return np.vstack([self.model.change, *moves]) if moves else self.model.change

    @cached_property
    def cases(self) -> np.ndarray:
        """[event]: what each adds to the final size."""
        moved = self.change[len(self.model.cases) :] @ self.model.roles.is_case
        return np.concatenate([self.model.cases, np.maximum(moved, 0)])

    @property
    def path_bytes(self) -> int:
        """Of one curve or run: its compartments and events at every output time."""
        return 8 * len(self.times) * sum(self.change.shape) * self.stratum_count

    @property
    def imports(self) -> list[str]:
        """The moves that bring infection."""
        adds = dict(zip(self.event_names, self.change @ self.model.roles.carries, strict=True))
        return [move.name for move in self.schedule.moves if adds[move.name] > 0]

    @property
    def arrivals(self) -> float:
        """The most that moves bring in, if each trigger fires once."""
        moves = (move for move in self.schedule.moves if move.source is None)
        return sum(
            math.ceil(x.amount) * (1 if x.when else len(x.times_within(self.start, self.end))) for x in moves
        )

    def imports_after(self, t: float) -> Value:
        """Whether one of those is scheduled for later."""
        moves = (move for move in self.schedule.moves if move.name in self.imports)
        later = ((move.amount > 0) & ((t < move.times) & (move.times < np.inf)).any(axis=0) for move in moves)
        return reduce(np.logical_or, later, np.False_)

    @property
    def opening(self) -> np.ndarray:
        """The mean state after the moves that are scheduled for the very start; of each part, if any."""
        if self.structure is not None:
            states = self.structure.initial[None]
            for move in (move for move in self.schedule.moves if move.is_due(self.start)):
                states = states + self.structure.people(move, states)[..., None] * move.change(
                    states.shape[2]
                )
            return states[0]
        states = np.atleast_2d(self.initial)
        for move in self.schedule.moves:
            if move.resets:
                states = np.where(
                    np.reshape(move.is_due(self.start), (-1, 1)), self.reset(move, states, self.start), states
                )
            people = move.people(states) * move.is_due(self.start)
            states = states + np.multiply.outer(people, move.change(states.shape[1]))
        return states.reshape(self.initial.shape)

    def reset(self, move: Move, states: np.ndarray, t: Value) -> np.ndarray:
        """What its resets make of states[row, compartment]. They all read the state before any."""
        values = {"t": t, "N": states.sum(axis=1), **self.constants}
        values |= dict(zip(self.model.compartments, states.T, strict=True))
        found = states.copy()
        for compartment, tree in move.resets:
            found[:, compartment] = evaluate(tree, values)
        return found

    def series(self, paths: Any) -> dict[str, np.ndarray]:
        """The outputs, from each compartment's path[..., time]."""
        if not self.outputs:
            return {}
        values = {"t": self.times, "N": sum(paths), **self.constants, **self.schedule.controls(self.times)}
        values |= {
            name: path.astype(float) for name, path in zip(self.model.compartments, paths, strict=True)
        }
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
        """Each transition's rate in any arithmetic: see `fold`. `total` is the default meaning of N."""
        assert self.structure is None
        values = {"t": t, "N": total} | dict(zip(self.model.compartments, state, strict=True))
        controls = self.schedule.controls(self.start if self.moment is None else self.moment)
        values |= {name: constant(value) for name, value in {**self.constants, **controls}.items()}
        for name, tree in self.varying.items():
            values[name] = fold(tree, values, literal or constant, call)
        return [fold(each.rate, values, literal or constant, call) for each in self.model.transitions]

    def rates(self, t: float, state: np.ndarray) -> np.ndarray:
        """The rate expressions as written, at one state."""
        values: list[Any] = list(state)
        return np.array(self.interpret(t, values, reduce(np.add, values), np.float64, apply), dtype=float)

    def rate_table(self, t: float, states: np.ndarray) -> np.ndarray:
        """Return the rate expressions as written, [..., transition], at states[..., compartment]."""
        counts = list(np.moveaxis(states, -1, 0))
        rates = self.interpret(np.float64(t), counts, reduce(np.add, counts), np.asarray, apply)
        return np.stack(np.broadcast_arrays(counts[0], *rates)[1:], axis=-1)

    @property
    def initial_prevalence(self) -> Value:
        return self.initial @ self.model.is_infected

    @property
    def initial_cases(self) -> Value:
        """What the final size counts before any event."""
        return self.initial @ self.model.roles.is_case

    def bad_rate(self, t: float | None, state: np.ndarray, whole: bool) -> SurtoError:
        """The error for an engine that met an impossible rate. `whole`: the state counts individuals.

        With no `t`, the state is one that the chain can reach.
        """
        at = (
            "in a state that can be reached, where " if t is None else f"at t = {t:.6g}, where "
        ) + ", ".join(
            f"{name} = {value:.6g}" for name, value in zip(self.model.compartments, state, strict=True)
        )
        worst = []
        for each, rate in zip(self.model.transitions, self.rates(t or 0.0, state), strict=True):
            can_fire = np.all(state >= each.takes) if whole else np.all(state[np.array(each.takes) > 0] > 0)
            if can_fire and not 0 <= rate < np.inf:
                worst.append((rate if rate < 0 else -np.inf, each, rate))
        if not worst:
            return SurtoError(
                f"the rates have no finite bound {at}", key=("model",), hint="Look for a division by zero."
            )
        _, each, rate = min(worst, key=lambda found: found[0])
        kind = f"negative ({rate:.6g})" if rate < 0 else "infinite" if rate > 0 else "not a number (NaN)"
        hint = (
            "A rate cannot be below 0: check its parameters, or wrap it in max(0, ...)."
            if rate < 0
            else "Look for a division by zero, or the log or square root of a negative number."
        )
        return SurtoError(
            f"the rate of transition '{each.name}' is {kind} {at}", key=each.key, quote=each.text, hint=hint
        )


def whole_people(count: Value) -> Value:
    """Round a count to the nearest whole number. One above 0 stays so, or an outbreak would be lost."""
    return np.maximum(np.round(count), count > 0)


class UnboundedGrowth(SurtoError):
    pass


def unbounded_growth(t: float) -> SurtoError:
    return UnboundedGrowth(
        f"the model grows without bound: its population passes {limits.GROWN_POPULATION:.0e} by t = {t:.6g}",
        key=("model",),
        hint="Give it deaths or a carrying capacity, or an earlier time.end.",
    )
