"""Moves and scheduled migration, in a structure."""

from collections.abc import Callable

import numpy as np

from surto.engines.moves import Mover
from surto.model.schedule import Move, Value
from surto.model.system import System

Chance = Callable[[np.ndarray, np.ndarray | None, float], np.ndarray]
"""For some rows: how many of people[row, part] are chosen at this chance; with none, a uniform draw."""


class StratifiedMover(Mover):
    """Changes states[row, part, compartment], and counts the people in `moved[row, part, move]`."""

    def __init__(self, system: System, states: np.ndarray, t: Value, chance: Chance | None = None) -> None:
        super().__init__(system, states, t)
        assert system.structure
        self._structure, self._chance = system.structure, chance
        self.moved = np.zeros((*states.shape[:2], len(system.schedule.moves)))

    def scheduled(self, rows: Value = True) -> None:
        """Those rows are at one time."""
        super().scheduled(rows)
        due, times = np.flatnonzero(np.broadcast_to(rows, len(self._states))), self._structure.departures
        if len(due) and len(times):
            t = np.broadcast_to(self._t, len(self._states))[due[0]]
            if times[min(np.searchsorted(times, t), len(times) - 1)] == t:
                states = self._states[due]
                self._structure.migrate(t, states)
                self._states[due] = states

    def _totals(self) -> np.ndarray:
        return padded_totals(self._system, self._states)

    def _make(self, index: int, move: Move, rows: Value) -> None:
        due, chance = np.flatnonzero(np.broadcast_to(rows, len(self._states))), self._chance
        people = self._structure.people(move, self._states[due], chance and (lambda: chance(due, None, 0.0)))
        if chance and move.is_fraction:
            people = chance(due, self._states[due, :, move.source] * (people > 0), move.amount)
        self._states[due] += people[..., None] * move.change(self._states.shape[2])
        self.moved[due, :, index] += people


def padded_totals(system: System, states: np.ndarray) -> np.ndarray:
    """A state of the part's model, on which conditions are tested."""
    found = np.zeros((len(states), len(system.stratum_model.system.initial)))
    found[:, : states.shape[2]] = states.sum(axis=1)
    return found
