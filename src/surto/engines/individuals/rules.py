"""Turns a model into tables of per-person hazards, which the kernels for agents and networks read.

Each transition's rate is a sum of *terms*. A term gives every person in one compartment, its *actor*, the
hazard coefficient/divisor of going to a target compartment. A contact term gives that hazard for each
neighbour in its *source* compartment. Because these are tables rather than generated code, one compiled
kernel serves every model that has no trigger and no t in its rates.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from surto.compiler.program import Program, Step, lower, operands
from surto.engines.stochastic import run_record
from surto.errors import SurtoError
from surto.locale import N_
from surto.model.compartment_model import altered
from surto.model.expression import Expression, apply
from surto.model.individuals import STEP, Space
from surto.model.strata import CONTACTS, layer_control
from surto.model.system import System
from surto.model.transition import Transition

PREVALENCE, HORIZON = run_record.STACK_SIZE, run_record.SLOT_END
"""Two fields of a run's record, reused for its prevalence and for the time until which its draws hold."""

SPONTANEOUS, ENDS_DWELL = -1, -2
"""The source of a term that needs no contact: it has an exponential wait, or it ends a dwell time."""

_PLACEHOLDER = Program((Step("p", (0,)),), (0,), ((0,),), ((0,),), (False,), (False,), (0,), 1, (), ())
"""The program that is compiled where the kernels need nothing from the model, so that all such share it."""


class RuleTable(NamedTuple):
    """A model's terms, sorted by actor, and the roles of its compartments.

    The compartment axis has one more entry than the model's, for the dead.
    """

    first_term: np.ndarray
    """[compartment + 1]: the terms whose actor is c are range(first_term[c], first_term[c + 1])."""
    sources: np.ndarray
    """[term]: a compartment, or a negative code for a term that needs no contact."""
    targets: np.ndarray
    """[term]: the compartment that the person goes to."""
    transitions: np.ndarray
    """[term]: the transition that it belongs to."""
    divisors: np.ndarray
    """[term, compartment]: each compartment's weight in the divisor. The last column is a constant to add."""
    dwell_shapes: np.ndarray
    """[compartment]: the shape of its gamma-distributed dwell time, or 0 if it has none."""
    infected: np.ndarray
    """[compartment]: 1 if prevalence counts it, and else 0."""
    carries: np.ndarray
    """[compartment]: whether it is in the infected subsystem."""
    uncounted: np.ndarray
    """The indices of the compartments in that subsystem that prevalence does not count."""
    infects: np.ndarray
    """[compartment]: whether it is the source of any contact term."""
    at_risk: np.ndarray
    """[compartment]: whether it is the actor of any contact term."""


class TermValues:
    """Evaluates values[group, k], the numbers of the terms that may vary with time and group.

    The first columns are the coefficients of the terms. In a space, they are followed by each compartment's
    step length, and then by distancing's factors on movement and on exposure.

    The expressions are made the rates of a dummy model, so that the ordinary compiler can evaluate them. In
    the methods, `piece_start` is the time at which the present piece of the schedule began.
    """

    def __init__(self, system: System) -> None:
        """Gather the expressions, with the interventions applied, and lower them as a dummy model's rates.

        The dummy's transitions take and give `nobody`, so that each rate is just the expression's value. The
        kernels need the program only if it has a t or a trigger. Otherwise a placeholder stands in, which
        lets all such models share one compiled kernel.
        """
        individuals, model = system.individuals, system.model
        assert individuals
        self._system, self.terms = system, sorted(individuals.hazards, key=lambda term: term.actor)
        contacts = layer_control(CONTACTS)
        expressions = [
            term.coefficient if term.source is None else self._controlled(term.coefficient, contacts)
            for term in self.terms
        ]
        if isinstance(individuals, Space):
            expressions += [self._controlled(step, STEP) for step in individuals.steps]
            expressions += [individuals.movement, individuals.exposure]
        nobody = (0,) * len(model.compartments)
        transitions = [Transition("", "", nobody, nobody, expression) for expression in expressions]
        dummy = altered(model, transitions, cases=np.zeros(len(transitions), int))
        self._dummy = replace(system, model=dummy, structure=None, individuals=None, dwell_times=())
        self._lowered = lower(self._dummy)[0]
        self.program = self._lowered if self._lowered.timed or self._lowered.tests else _PLACEHOLDER

    def constants(self, piece_start: float) -> np.ndarray:
        """Return the constants [group, constant] from which the compiled program computes the values.

        They hold in the piece of the schedule that begins at `piece_start`.
        """
        return self._by_group(lower(self._dummy.at(piece_start))[1])

    def at(self, t: float, piece_start: float) -> np.ndarray:
        """Return values[group, k] at time t, under the interventions in force from `piece_start`.

        The columns are those that the class's docstring lists. None depends on the counts, so a state of
        zeros is passed.
        """
        system = self._dummy.at(piece_start)
        unused_state: list[float | np.ndarray] = [0.0] * len(system.initial)
        return self._by_group(system.interpret(np.asarray(t), unused_state, 0.0, np.asarray, apply))

    def is_timed(self, term: int) -> bool:
        """Return whether a term's coefficient depends on t between two breaks of the schedule.

        This is a depth-first search for t among the program's steps from which the coefficient is computed.
        """
        steps, stack = self._lowered.steps, [self._lowered.rates[term]]
        while stack and steps[stack[-1]].op != "t":
            stack += operands(steps[stack.pop()])
        return bool(stack)

    def fault(self, t: float, piece_start: float) -> SurtoError:
        """Return the error for the first value that is invalid at t, or else for rates that have no bound.

        A value is invalid if it is negative or not finite. The first columns are the terms' coefficients, and
        any others belong to a space. `piece_start` decides the interventions that are in force.
        """
        values, structure = self.at(t, piece_start), self._system.structure
        for group, k in np.argwhere(~((values >= 0) & (values < np.inf)))[:1]:
            if values[group, k] < 0:
                problem = N_("is negative at t = {t:.6g}", t=t)
            else:
                problem = N_("is not finite at t = {t:.6g}", t=t)
            if structure:
                problem = N_("{cause}, in {stratum}", cause=problem, stratum=structure.stratum_label(group))
            if k >= len(self.terms):
                cause = N_("the step, or a factor of distancing, {problem}", problem=problem)
                return SurtoError(cause, key=("space",))
            transition = self._system.model.transitions[self.terms[k].transition]
            cause = N_("the rate of transition '{name}' {problem}", name=transition.name, problem=problem)
            return SurtoError(cause, key=transition.key, quote=transition.text)
        cause = N_("the rates have no finite bound near t = {t:.6g}", t=t)
        return SurtoError(cause, key=("model",), hint=N_("Look for a division by zero."))

    def rules(self) -> RuleTable:
        """Return the tables of the terms, which do not change during a run. `RuleTable` describes each.

        A term gives each person in its `actor` compartment a hazard, for each neighbour in its `source`
        compartment if it has one. The dead are one more compartment. A term's `heads` are the weights in its
        divisor, of each compartment and last of a declared N. The last becomes a constant: that weight times
        N summed over the groups, or 1 for a term with no divisor.
        """
        system, terms, model = self._system, self.terms, self._system.model
        dead = len(system.initial)
        compartments, dwell_shapes = np.arange(dead + 1), np.zeros(dead + 1)
        for dwell in system.dwell_times:
            dwell_shapes[dwell.compartment] = dwell.shape
        codes = {j: ENDS_DWELL for dwell in system.dwell_times for j in dwell.transitions}
        sources = np.array(
            [
                codes.get(term.transition, SPONTANEOUS) if term.source is None else term.source
                for term in terms
            ]
        )
        divisors = np.array([term.heads or (0,) * (dead + 1) for term in terms], float)
        declared_size = np.sum(system.constants.get("N", 0.0) * np.ones(system.stratum_count))
        divisors[:, -1] = np.where(divisors.any(axis=1), divisors[:, -1] * declared_size, 1.0)
        actors = np.array([term.actor for term in terms])
        return RuleTable(
            first_term=np.searchsorted(actors, np.arange(dead + 2)),
            sources=sources,
            targets=np.array([dead if term.target is None else term.target for term in terms]),
            transitions=np.array([term.transition for term in terms]),
            divisors=divisors,
            dwell_shapes=dwell_shapes,
            infected=np.append(model.is_infected, 0).astype(float),
            carries=np.append(model.roles.carries, False),
            uncounted=np.flatnonzero(model.roles.carries & ~model.is_infected),
            infects=np.isin(compartments, sources),
            at_risk=np.isin(compartments, actors[sources >= 0]),
        )

    def _controlled(self, expression: Expression, control: str) -> Expression:
        """Return the expression with every intervention on this control applied to it.

        A control is the name by which an intervention acts on something other than a parameter, such as all
        contacts or the agents' step.
        """
        for effect in self._system.schedule.effects:
            if effect.parameter == control:
                expression = effect.applied_to(expression)
        return expression

    def _by_group(self, columns: Sequence[float | np.ndarray]) -> np.ndarray:
        """Stack columns, each a number or an array [group], into a table [group, column]."""
        table = np.empty((self._system.stratum_count, len(columns)))
        for k, column in enumerate(columns):
            table[:, k] = column
        return table
