"""Reads [space]: the square in which individuals move at random, and infect those within a radius."""

from collections.abc import Mapping

import numpy as np

from surto import limits
from surto.errors import SurtoError, suggest
from surto.locale import N_
from surto.model.expression import Expression, Number, evaluate, names
from surto.model.individual_terms import TermReader
from surto.model.individuals import Space
from surto.model.parser import normalise_name
from surto.model.system import System
from surto.scenario.network import individual_terms
from surto.scenario.quantities import Quantities, round_times
from surto.scenario.schema import SpaceTable
from surto.scenario.value_checks import as_list, percent_hint

_OTHERS = "others"
"""The key of `space.step` that stands for every compartment that is not named."""


class SpaceReader:
    """Checks a [space] table against a system that is otherwise complete."""

    def __init__(self, table: SpaceTable, system: System, quantities: Quantities) -> None:
        self._table, self._system, self._quantities = table, system, quantities

    def space(self) -> Space:
        """Return the space, with its defaults filled in.

        `contact` is the rule that turns the model's rates into those between neighbours. The default,
        "matched", divides them by the probability that two people are neighbours, so the radius cannot then
        be 0.
        """
        table, system, contact = self._table, self._system, self._table.contact or "matched"
        side, dt = self._positive(table.side, "side"), self._positive(table.dt, "dt")
        radius = self._positive(table.radius, "radius", may_be_zero=contact != "matched")
        if 0 < radius < 1e-9 * side:
            raise SurtoError(N_("space.radius is under a billionth of the side"), key=("space", "radius"))
        if dt < 1e-9 * max(system.end - system.start, abs(system.start), abs(system.end)):
            cause = N_("space.dt = {dt} is too small: the limit is 10^9 steps", dt=f"{dt:g}")
            raise SurtoError(cause, key=("space", "dt"))
        self._check_population()
        share, movement, exposure = self._distancing()
        return Space(
            terms=individual_terms(system, "space"),
            contact=contact,
            side=side,
            radius=radius,
            has_walls=table.boundary == "walls",
            dt=dt,
            steps=self._step_lengths(),
            distancing=share,
            movement=movement,
            exposure=exposure,
            snapshots=self._snapshot_times(),
        )

    def _distancing(self) -> tuple[float, Expression, Expression]:
        """Return the share of people who distance, and the factors on their movement and exposure."""
        if not (table := self._table.distancing):
            return 0.0, Number(1.0), Number(1.0)
        share = self._positive(table.share, "distancing", "share", may_be_zero=True)
        if share > 1:
            key = ("space", "distancing", "share")
            raise SurtoError(N_("a share cannot be above 1"), key=key, hint=percent_hint(share))
        movement = self._formula(table.movement, "distancing", "movement")
        return share, movement, self._formula(table.exposure, "distancing", "exposure")

    def _positive(self, value: object, *subkey: str, may_be_zero: bool = False) -> float:
        """Evaluate the constant at a key within [space], which must be above 0 unless it `may_be_zero`."""
        key = ("space", *subkey)
        number: float = self._quantities.number(value, key)
        if number < 0:
            raise SurtoError(N_("{key} is negative ({value:g})", key=".".join(key), value=number), key=key)
        if not (number or may_be_zero):
            raise SurtoError(N_("{key} must be above 0", key=".".join(key)), key=key)
        return number

    def _formula(self, value: object, *subkey: str) -> Expression:
        """Parse a value that may vary with t, by group or by an intervention, but not with the state.

        If it uses only constants, it is also checked to be finite and not negative.
        """
        key, constants = ("space", *subkey), self._system.constants
        tree, dotted = self._quantities.formula(value, key), ".".join(key)
        if TermReader(self._system).follows_state(tree):
            raise SurtoError(N_("{key} cannot depend on the compartments", key=dotted), key=key)
        if all(use.name in constants for use in names(tree)):
            for number in np.ravel(evaluate(tree, constants)):
                if number < 0:
                    raise SurtoError(N_("{key} is negative ({value:g})", key=dotted, value=number), key=key)
                if not number < np.inf:
                    raise SurtoError(N_("{key} is not finite ({value:g})", key=dotted, value=number), key=key)
        return tree

    def _step_lengths(self) -> tuple[Expression, ...]:
        """Return the formula of the step length in each compartment."""
        step, compartments, key = self._table.step, self._system.model.compartments, ("space", "step")
        if not isinstance(step, Mapping):
            return (self._formula(step, "step"),) * len(compartments)
        steps = {normalise_name(name): self._formula(value, "step", name) for name, value in step.items()}
        for name in (name for name in steps if name not in (*compartments, _OTHERS)):
            cause = N_("unknown compartment '{name}' in {where}", name=name, where="space.step")
            raise SurtoError(cause, key=key, hint=suggest(name, [*compartments, _OTHERS], N_("keys")))
        for name in (name for name in compartments if name not in steps and _OTHERS not in steps):
            hint = N_("Give it one; or give all the rest one, as in others = 0.02.")
            raise SurtoError(N_("space.step has no value for {name}", name=name), key=key, hint=hint)
        return tuple(steps[name if name in steps else _OTHERS] for name in compartments)

    def _snapshot_times(self) -> np.ndarray:
        """Return the times at which everybody's position is recorded, in order and without repeats."""
        key, span = ("space", "snapshots"), self._system.times[[0, -1]]
        moments = [] if self._table.snapshots is None else as_list(self._table.snapshots)
        times = np.unique(
            round_times(np.array([self._quantities.moment(moment, key) for moment in moments]), *span)
        )
        for time in times[(times < round_times(span[0], *span)) | (times > round_times(span[1], *span))]:
            raise SurtoError(N_("the snapshot at {time:g} is outside the time span", time=time), key=key)
        return times

    def _check_population(self) -> None:
        """Refuse a population that, with its arrivals, has no bound or is above the limit.

        An arrival is a move with no source compartment. One that fires on a condition has no bound, unless it
        fires only once.
        """
        system, most = self._system, limits.INDIVIDUALS
        for move in (move for move in system.schedule.triggers if move.source is None and not move.once):
            cause = N_("'{name}' may bring people into the space without end", name=move.name)
            raise SurtoError(cause, key=("interventions",), hint=N_("Give it once = true, or times."))
        if (people := system.initial.sum() + system.arrivals) > most:
            cause = N_("the space has {people:,.0f} people; the limit is {most:,}", people=people, most=most)
            raise SurtoError(cause, key=("initial",))
