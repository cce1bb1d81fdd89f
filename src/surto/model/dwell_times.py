"""Gamma-distributed stays, and their Erlang stages: k in a row, each left k times as fast."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from surto import limits
from surto.errors import SurtoError
from surto.model.compartment_model import Transition, altered
from surto.model.expression import Call, Expression, Name, Number, added, substituted
from surto.model.individual_terms import Terms
from surto.model.schedule import Move

if TYPE_CHECKING:
    from surto.model.system import System


@dataclass(frozen=True)
class DwellTime:
    """Its mean is one over the sum of its transitions' rates, and it ends by each in proportion."""

    compartment: int
    shape: float
    transitions: tuple[int, ...]

    @property
    def stages(self) -> int:
        return min(max(round(self.shape), 1), limits.STAGES)


class Stages:
    """`system` has the stages. A first stage keeps its compartment's place, and the others come last."""

    def __init__(self, whole: "System") -> None:
        self._whole, model = whole, whole.model
        self._stays = {stay.compartment: stay for stay in whole.dwell_times}
        owners, self._names = list(range(len(model.compartments))), list(model.compartments)
        self._of = [[k] for k in owners]
        for stay in whole.dwell_times:
            k, name = stay.compartment, model.compartments[stay.compartment]
            self._of[k] += range(len(owners), len(owners) + stay.stages - 1)
            owners += [k] * (stay.stages - 1)
            self._names[k] = f"{name} 1"  # no compartment has a space
            self._names += [f"{name} {stage}" for stage in range(2, stay.stages + 1)]
        self._counts = [added([Name(self._names[k]) for k in each]) for each in self._of]
        self._sums = dict(zip(model.compartments, self._counts, strict=True))

        kinds, transitions = zip(*self._transitions(), strict=True)
        if len(owners) > limits.COMPARTMENTS or len(kinds) > limits.TRANSITIONS:
            cause = f"the stages make {len(owners)} compartments and {len(kinds)} transitions; "
            cause += f"the limits are {limits.COMPARTMENTS} and {limits.TRANSITIONS}"
            raise SurtoError(cause, key=("stays",))
        moves = [
            (len(model.transition_texts) + k, x)
            for k, move in enumerate(whole.schedule.moves)
            for x in self._moves(move)
        ]
        self._states = np.equal.outer(owners, range(len(self._of)))
        self._events = np.equal.outer([*kinds, *(k for k, _ in moves)], range(len(whole.change)))
        staged = altered(
            model,
            transitions,
            compartments=tuple(self._names),
            transition_texts={f"{each.name} {k}": each.text for k, each in enumerate(transitions)},
            infected=self._among(model.infected),
            susceptible=self._among(model.susceptible),
            is_infected=model.is_infected[owners],
            roles=model.roles.of_stages(owners),
            cases=self._events[: len(kinds)] @ whole.cases,
        )
        self.system = replace(
            whole,
            model=staged,
            varying={name: substituted(tree, self._sums) for name, tree in whole.varying.items()},
            initial=self.padded(whole.initial),
            schedule=replace(whole.schedule, moves=tuple(move for _, move in moves)),
            structure=self._structure(),
            dwell_times=(),
            outputs=(),
        )

    def states(self, values: np.ndarray, axis: int = -1) -> np.ndarray:
        """Summed by compartment. The axis may hold several parts, one after another."""
        return _summed(values, self._states, axis)

    def events(self, values: np.ndarray) -> np.ndarray:
        """Summed by kind, without the passages from stage to stage."""
        return _summed(values, self._events, -1)

    def _among(self, chosen: tuple[str, ...]) -> tuple[str, ...]:
        places = map(self._whole.model.compartments.index, chosen)
        return tuple(self._names[stage] for k in places for stage in self._of[k])

    def padded(self, states: np.ndarray) -> np.ndarray:
        """Return the states by stage, with everybody at the start of a stay."""
        return states @ np.eye(len(self._of), len(self._names))

    def _transitions(self) -> list[tuple[int, Transition]]:
        """Each with the kind of event that it counts as, or -1."""
        found, terms, model = list[tuple[int, Transition]](), Terms(self._whole), self._whole.model
        pad, unit = (0,) * (len(self._names) - len(self._of)), np.eye(len(self._names), dtype=int).tolist()

        def between(each: Transition, source: int, target: int | None, rate: Expression) -> Transition:
            gives = [0] * len(unit) if target is None else unit[target]
            return replace(each, takes=tuple(unit[source]), gives=tuple(gives), rate=rate)

        paces: dict[int, list[Expression]] = {k: [] for k in self._stays}
        for j, each in enumerate(model.transitions):
            if not any(each.takes[k] for k in self._stays):
                rate = substituted(each.rate, self._sums)
                found.append((j, replace(each, takes=each.takes + pad, gives=each.gives + pad, rate=rate)))
                continue
            if each.saturates:
                found += [(j, between(each, *of_stage)) for of_stage in self._saturating(each)]
                continue
            own = terms.of(j, "it takes from a compartment that has a stay")
            actor, stay = own[0].actor, self._stays.get(own[0].actor)
            ends_stay = stay is not None and j in stay.transitions
            if stay and ends_stay:
                own = [replace(x, coefficient=Call("*", (Number(stay.stages), x.coefficient))) for x in own]
                paces[actor] += [x.coefficient for x in own]
            for stage in self._of[actor][-1:] if ends_stay else self._of[actor]:
                rate = added([x.rate(Name(self._names[stage]), self._counts) for x in own])
                found.append((j, between(each, stage, own[0].target, rate)))
        for k, stay in self._stays.items():
            for stage, after in zip(self._of[k], self._of[k][1:], strict=False):
                rate = Call("*", (added(paces[k]), Name(self._names[stage])))
                found.append((-1, between(model.transitions[stay.transitions[0]], stage, after, rate)))
        return found

    def _saturating(self, each: Transition) -> list[tuple[int, int | None, Expression]]:
        """Return a saturating transition's source, target and rate, for each stage of those at risk."""
        change = np.subtract(each.gives, each.takes)
        actor, target = int(change.argmin()), int(change.argmax()) if change.max() > 0 else None
        name = self._whole.model.compartments[actor]
        return [
            (stage, target, substituted(each.rate, self._sums | {name: Name(self._names[stage])}))
            for stage in self._of[actor]
        ]

    def _moves(self, move: Move) -> list[Move]:
        later = () if move.source is None else tuple(self._of[move.source][1:])
        idle = (replace(move, name=f"{move.name} {k}", source=k, times=np.empty(0), when=None) for k in later)
        return [replace(move, when=move.when and substituted(move.when, self._sums), stages=later), *idle]

    def _structure(self) -> Any:
        if not (structure := self._whole.structure):
            return None
        if migration := structure.migration:
            who = tuple(stage for k in migration.compartments for stage in self._of[k])
            if migration.rate is None and who != migration.compartments:
                cause = "migration takes a count from a compartment that is in stages"
                raise SurtoError(cause, key=("patches", "migration"), hint="Give it a rate instead.")
            rate = migration.rate and substituted(migration.rate, self._sums)
            migration = replace(migration, compartments=who, rate=rate)
        return replace(structure, initial=self.padded(structure.initial), migration=migration)


def _summed(values: np.ndarray, table: np.ndarray, axis: int) -> np.ndarray:
    values = np.moveaxis(values, axis, -1)
    found = values.reshape(-1, len(table)) @ table.astype(values.dtype)
    return np.moveaxis(found.reshape(*values.shape[:-1], -1), -1, axis)
