"""A model as tables, so that one kernel serves every model whose rates do not depend on t."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from surto.compiler.program import Program, Step, lower
from surto.engines.stochastic import run_record
from surto.errors import SurtoError
from surto.model.compartment_model import Transition, altered
from surto.model.expression import Expression, apply
from surto.model.individuals import STEP, Space
from surto.model.strata import CONTACTS, layer_control
from surto.model.system import System

LEVEL, HORIZON = run_record.STACKED, run_record.SLOT_END
"""Fields of a run's record: its prevalence, and until when its draws hold."""

SPONTANEOUS, ENDS_STAY = -1, -2
"""In the place of a source."""

_IDLE = Program((Step("p", (0,)),), (0,), ((0,),), ((0,),), (False,), (False,), (0,), 1, (), ())


class Rules(NamedTuple):
    """The terms are in the order of their actors. One compartment more than the model's holds the dead."""

    firsts: np.ndarray
    """[compartment + 1]: where its terms begin."""
    sources: np.ndarray
    targets: np.ndarray
    kinds: np.ndarray
    heads: np.ndarray
    """[term, compartment]: the weights of its divisor, and last a number to add."""
    shapes: np.ndarray
    """[compartment + 1]: of its stay; or 0."""
    infected: np.ndarray
    carries: np.ndarray
    """Whether it is in the infected subsystem."""
    unlisted: np.ndarray
    """The compartments of that subsystem that prevalence does not count."""
    infects: np.ndarray
    """Whether it is the source of any contact."""
    at_risk: np.ndarray


class Values:
    """values[group, k] are the terms' coefficients; in a space, then the steps and distancing's factors."""

    def __init__(self, system: System) -> None:
        people, model = system.individuals, system.model
        assert people
        self._system, self.terms = system, sorted(people.hazards, key=lambda term: term.actor)
        trees = [self._steered(term.coefficient, term.source is not None) for term in self.terms]
        self._owners = [model.transitions[term.transition] for term in self.terms]
        nobody = (0,) * len(model.compartments)
        if isinstance(people, Space):
            for step in people.steps:
                for effect in (each for each in system.schedule.effects if each.parameter == STEP):
                    step = effect.steer(step)
                trees.append(step)
            trees += [people.movement, people.exposure]
        listed = [Transition("", "", nobody, nobody, tree) for tree in trees]
        listing = altered(model, listed, cases=np.zeros(len(trees), int))
        self._listing = replace(system, model=listing, structure=None, individuals=None, dwell_times=())
        self._lowered = lower(self._listing)[0]
        self.program = self._lowered if self._lowered.timed or self._lowered.tests else _IDLE

    def constants(self, moment: float) -> np.ndarray:
        """[group, constant], for the program."""
        return self._by_group(lower(self._listing.at(moment))[1])

    def at(self, t: float, moment: float) -> np.ndarray:
        """`moment` is when the piece began."""
        unread: list[Any] = [0.0] * len(self._system.initial)
        return self._by_group(
            self._listing.at(moment).interpret(np.asarray(t), unread, unread[0], np.asarray, apply)
        )

    def is_timed(self, term: int) -> bool:
        steps, stack = self._lowered.steps, [self._lowered.rates[term]]
        while stack and steps[stack[-1]].op != "t":
            step = steps[stack.pop()]
            stack += () if step.op in ("p", "x") else step.args
        return bool(stack)

    def fault(self, t: float, moment: float) -> SurtoError:
        """Of the first value that is impossible at t; or else, none has a bound near t."""
        values, structure = self.at(t, moment), self._system.structure
        for group, k in np.argwhere(~((values >= 0) & (values < np.inf)))[:1]:
            kind = "negative" if values[group, k] < 0 else "not finite"
            where = f"is {kind} at t = {t:.6g}" + (f", in {structure.called(group)}" if structure else "")
            if k >= len(self.terms):
                return SurtoError(f"the step, or a factor of distancing, {where}", key=("space",))
            each = self._owners[k]
            return SurtoError(f"the rate of transition '{each.name}' {where}", key=each.key, quote=each.text)
        cause = f"the rates have no finite bound near t = {t:.6g}"
        return SurtoError(cause, key=("model",), hint="Look for a division by zero.")

    def rules(self) -> Rules:
        system, terms = self._system, self.terms
        count, shapes = len(system.initial), np.zeros(len(system.initial) + 1)
        shapes[[stay.compartment for stay in system.dwell_times]] = [
            stay.shape for stay in system.dwell_times
        ]
        ending = {j for stay in system.dwell_times for j in stay.transitions}
        sources = np.array(
            [x.source if x.source is not None else -1 - (x.transition in ending) for x in terms]
        )
        heads = np.array([x.heads or (0,) * (count + 1) for x in terms], float)
        declared = np.sum(system.constants.get("N", 0.0) * np.ones(system.stratum_count))
        heads[:, -1] = np.where(heads.any(axis=1), heads[:, -1] * declared, 1.0)
        actors, every = np.array([x.actor for x in terms]), np.arange(count + 1)
        return Rules(
            np.searchsorted(actors, np.arange(count + 2)),
            sources,
            np.array([count if x.target is None else x.target for x in terms]),
            np.array([x.transition for x in terms]),
            heads,
            shapes,
            np.append(system.model.is_infected, 0).astype(float),
            np.append(system.model.roles.carries, False),
            np.flatnonzero(system.model.roles.carries & ~system.model.is_infected),
            np.isin(every, sources),
            np.isin(every, actors[sources >= 0]),
        )

    def _steered(self, tree: Expression, is_contact: bool) -> Expression:
        for effect in self._system.schedule.effects if is_contact else ():
            if effect.parameter == layer_control(CONTACTS):
                tree = effect.steer(tree)
        return tree

    def _by_group(self, columns: list[np.ndarray] | tuple[np.ndarray, ...]) -> np.ndarray:
        found = np.empty((self._system.stratum_count, len(columns)))
        for k, column in enumerate(columns):
            found[:, k] = column
        return found
