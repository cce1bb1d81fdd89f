"""Runs in a space."""

import math
from pathlib import Path
from typing import Any

import numpy as np

from surto.compiler.cache import called
from surto.compiler.random_streams import WORDS, seeded
from surto.compiler.simd import WIDTH, empty_lanes
from surto.engines.agents.cell_list import empty_cells
from surto.engines.individuals.batch import IndividualBatch
from surto.engines.individuals.run_arrays import BLOCK, Crowd, Film, Square
from surto.engines.individuals.simulator import IndividualSimulator
from surto.model.individuals import Space
from surto.model.system import System

_POPULATION = Path(__file__).with_stem("population")


class SpaceSimulator(IndividualSimulator):
    """Run 0 is filmed at the times `frames`, every `stride`-th person. A film does not change the run."""

    def __init__(self, system: System, seed: int, by_stratum: bool = True) -> None:
        super().__init__(system, seed, by_stratum)
        assert isinstance(system.individuals, Space)
        self.space, rules = system.individuals, self._rules
        self.frames, self.stride = np.empty(0), 1
        self._matters = (rules.infects | rules.at_risk)[:-1]
        for _ in self._matters:  # and those from whom an event or a move leads there
            leading = ((system.change > 0) & self._matters).any(axis=1)
            self._matters = self._matters | (system.change[leading] < 0).any(axis=0)

    def _go(
        self, first: int, runs: np.ndarray, log: tuple[np.ndarray, np.ndarray], batch_of: Any
    ) -> tuple[IndividualBatch, dict[str, np.ndarray]]:
        system, rules, people = self.system, self._rules, self._people
        square, film, shape = self._square(first, len(runs)), self._film(first), (len(runs), people)
        crowds = Crowd(
            x=np.empty(shape),
            y=np.empty(shape),
            people=np.empty(shape, np.int32),
            due=np.zeros((len(runs), people * bool(system.dwell_times))),
            starts=np.zeros(
                (len(runs), system.stratum_count * square.kinds * self._compartments + 2), np.int64
            ),
            clocks=np.zeros((len(runs), system.stratum_count, self._compartments)),
            marks=np.zeros(people, np.int32),
            pending=np.empty((people, 3), np.int32),
            moments=np.empty(people),
            steps=np.zeros(len(runs), np.int64),
        )
        called(_POPULATION, "start", runs, crowds, square, rules, np.array(system.by_stratum, float))
        unseen = np.full(len(runs), int(system.initial.sum()))

        def shift(rows: np.ndarray, index: int, moved: np.ndarray) -> None:
            called(_POPULATION, "shift", runs, rows, crowds, square, rules, self._sides(index), moved, unseen)

        batch = batch_of((crowds, square, film, rules), shift)
        batch.advance("agents/time_steps", np.inf)
        if not len(film.times):
            return batch, {}
        called(_POPULATION, "finish", crowds, film, square, self._compartments)
        return batch, {"position": film.positions, "state": film.states}

    def described(self, tallies: dict[str, np.ndarray], runs: int) -> dict[str, Any]:
        if not tallies:
            return {}
        return {
            "snapshot": (("snapshot",), self.frames),
            "axis": (("axis",), ["x", "y"]),
            "position": (("snapshot", "person", "axis"), tallies["position"]),
            "state": (("snapshot", "person"), tallies["state"]),
        }

    def _film(self, first: int) -> Film:
        times = self.frames if first == 0 else np.empty(0)
        shape = (len(times), -(-self._people // self.stride))
        positions, states = np.full((*shape, 2), np.nan), np.full(shape, -1, np.int16)
        return Film(times, positions, states, np.zeros(1, np.int64), self.stride)

    def _square(self, first: int, runs: int) -> Square:
        system, space = self.system, self.space
        lanes, packs = empty_lanes(2 * runs, WORDS), empty_lanes(2 * BLOCK // WIDTH, 1)
        words = seeded(self.seed, np.arange(first, first + runs), streams=2 + 2 * WIDTH)
        lanes[:] = words[:, 2 * WORDS :].reshape(lanes.shape)  # after the two streams of the run's record
        return Square(
            side=space.side,
            radius=space.radius / space.side,
            has_walls=space.has_walls,
            saturates=space.saturates,
            start=system.start,
            dt=space.dt,
            rounding=10.0 ** (14 - math.ceil(math.log10(max(abs(system.start), abs(system.end))))),
            distancing=space.distancing,
            kinds=1 + (space.distancing > 0),
            matters=self._matters,
            has_moves=bool(system.schedule.moves),
            lanes=lanes,
            packs=packs,
            normals=packs.reshape(2, BLOCK),
            hazards=np.zeros(len(self._rules.sources)),
            fired=np.empty((128, 3)),
            cells=empty_cells(self._people),
        )
