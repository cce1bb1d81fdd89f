"""The program of a stratified system, and each stratum's constants in each piece of the schedule."""

import numpy as np

from surto.compiler.program import lower
from surto.model.schedule import Schedule
from surto.model.stratum_model import stratum_model_of
from surto.model.system import System


class PiecewiseConstants:
    """A lazy sequence of arrays [stratum, constant], one for each piece (interval between two breaks).

    `starts` are the times at which the pieces begin. The constants change only at the interventions' breaks,
    so all the pieces in a period between two of those share an array. Only the latest array is kept.
    """

    def __init__(self, system: System, starts: np.ndarray) -> None:
        """Lower the model of one stratum once, for all the periods between the interventions' changes.

        `edges` are the times at which those periods begin, and `_periods` is the period of each piece. Each
        of `_columns` is one constant, as a number or an array that broadcasts to [period, stratum]. The mean
        size of a stratum stands for the population when the model is lowered.
        """
        edges = Schedule(system.schedule.effects).breaks(system.start, system.end)[:-1]
        self._periods = np.searchsorted(edges, starts, "right") - 1
        self._shape = (len(edges), system.stratum_count)
        mean_size = system.initial.sum() / system.stratum_count
        self.program, self._columns = lower(stratum_model_of(system).system.at(edges[:, None]), mean_size)
        self._latest = (-1, np.empty(0))

    def __len__(self) -> int:
        return len(self._periods)

    def __getitem__(self, piece: int) -> np.ndarray:
        """Return a piece's constants [stratum, constant], reusing the last table within a period."""
        period, table = self._latest
        if period != self._periods[piece]:
            period, table = self._periods[piece], np.empty((self._shape[1], len(self._columns)))
            for k, column in enumerate(self._columns):
                table[:, k] = np.broadcast_to(column, self._shape)[period] if np.ndim(column) else column
            self._latest = period, table
        return table
