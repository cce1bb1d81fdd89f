"""A structure's program, and each part's constants from one break to the next."""

from copy import copy
from typing import Any

import numpy as np

from surto.compiler.program import lower
from surto.model.schedule import Schedule
from surto.model.system import System


class Pieces:
    """pieces[k] is an array [part, constant]. Only the breaks of interventions change it."""

    def __init__(self, system: System, starts: np.ndarray) -> None:
        edges = Schedule(system.schedule.effects).breaks(system.start, system.end)[:-1]
        self._which, self._shape = (
            np.searchsorted(edges, starts, "right") - 1,
            (len(edges), system.stratum_count),
        )
        self.program, self._columns = lower(
            system.stratum_model.system.at(edges[:, None]), system.initial.sum() / system.stratum_count
        )
        self._last = (-1, np.empty(0))

    def __len__(self) -> int:
        return len(self._which)

    def __getitem__(self, piece: int | slice) -> Any:
        if isinstance(piece, slice):
            some = copy(self)
            some._which = self._which[piece]
            return some
        which, table = self._last
        if which != self._which[piece]:
            which, table = self._which[piece], np.empty((self._shape[1], len(self._columns)))
            for k, column in enumerate(self._columns):
                table[:, k] = np.broadcast_to(column, self._shape)[which] if np.ndim(column) else column
            self._last = which, table
        return table
