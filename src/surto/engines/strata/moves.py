"""Applies the schedule's moves, and scheduled migration, to a population with groups or patches."""

from collections.abc import Callable

import numpy as np

from surto.engines.moves import Mover
from surto.model.schedule import Move, Value
from surto.model.stratum_model import stratum_model_of
from surto.model.system import System

StratumDraw = Callable[[np.ndarray, np.ndarray | None, float], np.ndarray]
"""draw(rows, people, probability) returns binomial draws from people[row, stratum], by each row's stream.

With None for the people, it returns one uniform draw for each row.
"""


class StratifiedMover(Mover):
    """Changes states[row, stratum, compartment], and counts the people in `moved[row, stratum, move]`.

    With no random `draw`, as in the deterministic solution, each move takes its expected number of people.
    """

    def __init__(self, system: System, states: np.ndarray, t: Value, draw: StratumDraw | None = None) -> None:
        super().__init__(system, states, t)
        assert system.structure
        self._structure, self._stratum_draw = system.structure, draw
        self.moved = np.zeros((*states.shape[:2], len(system.schedule.moves)))

    def scheduled(self, rows: Value = True) -> None:
        """Make the moves and then the migration that are due in these rows, which must all be at one time.

        `rows` is a mask over the runs or points. Migration is due if that time is one of the structure's
        departures.
        """
        super().scheduled(rows)
        due, times = np.flatnonzero(np.broadcast_to(rows, len(self._states))), self._structure.departures
        if len(due) and len(times):
            t = np.broadcast_to(self._t, len(self._states))[due[0]]
            if times[min(np.searchsorted(times, t), len(times) - 1)] == t:
                states = self._states[due]
                self._structure.migrate(t, states)
                self._states[due] = states

    def _totals(self) -> np.ndarray:
        """Return the counts [row, compartment] summed over the strata, on which the triggers are tested."""
        return padded_totals(self._system, self._states)

    def _make(self, index: int, move: Move, rows: Value) -> None:
        """Make the schedule's move number `index` in the rows of a mask, and add the people to `moved`.

        The structure divides a count of people among the strata. In a stochastic run, it is given a uniform
        draw for each row, with which to share whole people. A fraction is then a binomial draw in each
        stratum that the move applies to, which are those with an expected number above 0.
        """
        due, draw = np.flatnonzero(np.broadcast_to(rows, len(self._states))), self._stratum_draw
        people = self._structure.people(move, self._states[due], draw and (lambda: draw(due, None, 0.0)))
        if draw and move.is_fraction:
            people = draw(due, self._states[due, :, move.source] * (people > 0), move.amount)
        self._states[due] += people[..., None] * move.change(self._states.shape[2])
        self.moved[due, :, index] += people


def padded_totals(system: System, states: np.ndarray) -> np.ndarray:
    """Return states[row, stratum, compartment] summed over the strata, for testing the triggers' conditions.

    The result is padded with zeros for the exposures, so that each row is a state of the stratum model.
    """
    totals = np.zeros((len(states), len(stratum_model_of(system).system.initial)))
    totals[:, : states.shape[2]] = states.sum(axis=1)
    return totals
