"""Expands gamma-distributed dwell times into Erlang stages, by the linear chain trick.

A dwell time of shape k becomes k compartments in a row, each of which is left k times as fast. The result is
an ordinary Markov model, so the engines for compartments need not know about dwell times.
"""

from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise

import numpy as np

from surto import limits
from surto.errors import SurtoError
from surto.locale import N_
from surto.model.compartment_model import altered
from surto.model.expression import Call, Expression, Name, Number, added, substituted
from surto.model.individual_terms import TermReader
from surto.model.schedule import Move
from surto.model.strata import Structure
from surto.model.system import System, cached_on_system
from surto.model.transition import Transition

_WHY_TERMS = N_("it takes from a compartment that has a dwell time")


class Stages:
    """A system in which stages replace the dwell times, with the maps to and from the original system.

    `system` is the staged system. Each compartment's first stage keeps the compartment's index, and the later
    stages come after all of those. A stage is named like "I 2", which cannot clash with a user's name.
    """

    def __init__(self, original: System) -> None:
        """Build the staged system, or raise a `SurtoError` if it has too many compartments or transitions.

        owners[stage] is the original compartment of each stage. `_state_map[stage, compartment]` and
        `_event_map[staged event, event]` are the masks that add results up again. The events are the
        transitions, and then the scheduled moves.
        """
        self._original, model = original, original.model
        self._dwell_times = {dwell.compartment: dwell for dwell in original.dwell_times}
        owners, self._names = list(range(len(model.compartments))), list(model.compartments)
        self._stages_of = [[k] for k in owners]
        for k, dwell in self._dwell_times.items():
            self._stages_of[k] += range(len(owners), len(owners) + dwell.stages - 1)
            owners += [k] * (dwell.stages - 1)
            self._names[k] = f"{model.compartments[k]} 1"
            self._names += [f"{model.compartments[k]} {stage}" for stage in range(2, dwell.stages + 1)]
        self._counts = [added([Name(self._names[k]) for k in stages]) for stages in self._stages_of]
        self._sums = dict(zip(model.compartments, self._counts, strict=True))
        """For each original compartment, the expression that adds up its stages."""

        events, transitions = zip(*self._transitions(), strict=True)
        if len(owners) > limits.COMPARTMENTS or len(events) > limits.TRANSITIONS:
            cause = N_(
                "the stages make {compartments} compartments and {transitions} transitions; "
                "the limits are {max_compartments} and {max_transitions}",
                compartments=len(owners),
                transitions=len(events),
                max_compartments=limits.COMPARTMENTS,
                max_transitions=limits.TRANSITIONS,
            )
            raise SurtoError(cause, key=("stays",))
        numbered_moves = enumerate(original.schedule.moves, start=len(model.transition_texts))
        moves = [(event, staged) for event, move in numbered_moves for staged in self._moves(move)]
        self._state_map = np.equal.outer(owners, range(len(self._stages_of)))
        self._event_map = np.equal.outer([*events, *(k for k, _ in moves)], range(len(original.change)))
        staged_model = altered(
            model,
            transitions,
            compartments=tuple(self._names),
            transition_texts={f"{each.name} {k}": each.text for k, each in enumerate(transitions)},
            infected=self._stage_names(model.infected),
            susceptible=self._stage_names(model.susceptible),
            is_infected=model.is_infected[owners],
            roles=model.roles.of_stages(owners),
            cases=self._event_map[: len(events)] @ original.cases,
        )
        self.system = replace(
            original,
            model=staged_model,
            varying={name: substituted(tree, self._sums) for name, tree in original.varying.items()},
            initial=self.padded(original.initial),
            schedule=replace(original.schedule, moves=tuple(move for _, move in moves)),
            structure=self._structure(original.structure) if original.structure else None,
            dwell_times=(),
            outputs=(),
        )

    def states(self, values: np.ndarray, axis: int = -1) -> np.ndarray:
        """Add up the stages of each compartment. The axis may hold several strata, one after another."""
        return _aggregated(values, self._state_map, axis)

    def events(self, values: np.ndarray) -> np.ndarray:
        """Add up counts[..., staged event] by original event, without the passages from stage to stage."""
        return _aggregated(values, self._event_map, -1)

    def padded(self, states: np.ndarray) -> np.ndarray:
        """Turn states[..., compartment] into [..., stage], with everybody in a first stage."""
        return np.asarray(states @ np.eye(len(self._stages_of), len(self._names)))

    def _stage_names(self, compartments: tuple[str, ...]) -> tuple[str, ...]:
        indices = map(self._original.model.compartments.index, compartments)
        return tuple(self._names[stage] for k in indices for stage in self._stages_of[k])

    def _transitions(self) -> Iterator[tuple[int, Transition]]:
        """Yield each staged transition, after the index of the original transition that it counts as.

        A transition that takes from no compartment with a dwell time only has each compartment in its rate
        replaced by the sum of its stages. One that ends a dwell time leaves from the last stage, at k times
        the rate per person if there are k stages, which keeps the mean time. Any other leaves from every
        stage.

        The passages from one stage to the next come last, with the index -1. Their rate per person is the sum
        of those that end the dwell time, so that every stage lasts equally long on average.
        """
        reader, model = TermReader(self._original), self._original.model
        extra, unit = len(self._names) - len(self._stages_of), np.eye(len(self._names), dtype=int).tolist()

        def between(transition: Transition, source: int, target: int | None, rate: Expression) -> Transition:
            """Return a copy that takes one person from the stage `source` to `target`, if there is one."""
            gives = [0] * len(unit) if target is None else unit[target]
            return replace(transition, takes=tuple(unit[source]), gives=tuple(gives), rate=rate)

        exit_rates: dict[int, list[Expression]] = {k: [] for k in self._dwell_times}
        for j, transition in enumerate(model.transitions):
            if not any(transition.takes[k] for k in self._dwell_times):
                yield j, transition.widened(extra, substituted(transition.rate, self._sums))
                continue
            if transition.saturates:
                yield from ((j, between(transition, *flow)) for flow in self._saturating(transition))
                continue
            terms = reader.of(j, _WHY_TERMS)
            actor, dwell = terms[0].actor, self._dwell_times.get(terms[0].actor)
            sources = self._stages_of[actor]
            if dwell and j in dwell.transitions:
                factor, sources = Number(dwell.stages), sources[-1:]
                terms = [replace(term, coefficient=Call("*", (factor, term.coefficient))) for term in terms]
                exit_rates[actor] += [term.coefficient for term in terms]
            for stage in sources:
                rate = added([term.rate(Name(self._names[stage]), self._counts) for term in terms])
                yield j, between(transition, stage, terms[0].target, rate)
        for k, dwell in self._dwell_times.items():
            for stage, next_stage in pairwise(self._stages_of[k]):
                rate = Call("*", (added(exit_rates[k]), Name(self._names[stage])))
                yield -1, between(model.transitions[dwell.transitions[0]], stage, next_stage, rate)

    def _saturating(self, transition: Transition) -> Iterator[tuple[int, int | None, Expression]]:
        """Yield a saturating transition's source, target and rate, for each stage of those at risk.

        Such a transition follows the contact rule "any-neighbour", so its rate cannot be split into terms. It
        is proportional to the compartment that loses a person, however, so one stage can take that
        compartment's place. Every other compartment becomes the sum of its stages.
        """
        change = transition.change
        actor, target = int(change.argmin()), int(change.argmax()) if change.max() > 0 else None
        name = self._original.model.compartments[actor]
        for stage in self._stages_of[actor]:
            yield stage, target, substituted(transition.rate, self._sums | {name: Name(self._names[stage])})

    def _moves(self, move: Move) -> list[Move]:
        """Return the staged version of an intervention's move, and then an idle move for each later stage.

        The first takes people from all the stages of its source. An idle move is never due, and only gives
        the results an event under which to count the people who were taken from its stage.
        """
        later = () if move.source is None else tuple(self._stages_of[move.source][1:])
        idle = (replace(move, name=f"{move.name} {k}", source=k, times=np.empty(0), when=None) for k in later)
        return [replace(move, when=move.when and substituted(move.when, self._sums), stages=later), *idle]

    def _structure(self, structure: Structure) -> Structure:
        """Return the structure by stage. Every stage of a migrating compartment migrates.

        Migration of a fixed count from a compartment with several stages is refused with a `SurtoError`.
        """
        if migration := structure.migration:
            migrants = tuple(stage for k in migration.compartments for stage in self._stages_of[k])
            if migration.rate is None and migrants != migration.compartments:
                cause = N_("migration takes a count from a compartment that is in stages")
                raise SurtoError(cause, key=("patches", "migration"), hint=N_("Give it a rate instead."))
            rate = migration.rate and substituted(migration.rate, self._sums)
            migration = replace(migration, compartments=migrants, rate=rate)
        return replace(structure, initial=self.padded(structure.initial), migration=migration)


stages_of = cached_on_system(Stages)
"""Returns the `Stages` of a system that has dwell times. They are built once for each system."""


def staged_system(system: System) -> System:
    """Return the system as a Markov chain on compartments: with stages if it has dwell times, or as it is."""
    return stages_of(system).system if system.dwell_times else system


def _aggregated(values: np.ndarray, mapping: np.ndarray, axis: int) -> np.ndarray:
    """Multiply each block of `len(mapping)` values along an axis by mapping[staged, original]."""
    values = np.moveaxis(values, axis, -1)
    sums = values.reshape(-1, len(mapping)) @ mapping.astype(values.dtype)
    length = values.shape[-1] // len(mapping) * mapping.shape[1]
    return np.asarray(np.moveaxis(sums.reshape(*values.shape[:-1], length), -1, axis))
