"""The engine for people who move in a square."""

import math
from typing import NamedTuple

import numpy as np

from surto.compiler.random_streams import WORDS, seeded
from surto.compiler.simd import WIDTH, empty_lanes
from surto.engines.agents import population, time_steps
from surto.engines.agents.cell_list import empty_cells
from surto.engines.individuals.engine import STEP_BUDGET, IndividualEngine
from surto.engines.individuals.run_arrays import BLOCK, Agents, Domain, Snapshots
from surto.engines.stochastic.batch import Batch
from surto.engines.stochastic.engine import EngineOptions, EngineVariables, Tallies
from surto.engines.stochastic.workload import Workload
from surto.model.individuals import Space
from surto.model.system import System


class SpaceWork(NamedTuple):
    """The work arrays of one batch."""

    crowds: Agents
    square: Domain
    film: Snapshots
    next_arrival: np.ndarray
    """[run]: the first person who has not yet arrived."""


class SpaceEngine(IndividualEngine[SpaceWork]):
    """Simulates agents in fixed time steps.

    Every `stride`-th person of run 0 is recorded at the `snapshot_times`. That does not change the run.
    """

    def __init__(self, system: System, options: EngineOptions) -> None:
        """Choose the snapshots' times, and find the compartments whose agents can still have contacts.

        Only those agents need to be moved. Each pass of the loop adds the compartments that are one event or
        move further from a contact, so one pass for each compartment finds them all.
        """
        super().__init__(system, options)
        assert isinstance(system.individuals, Space)
        self._space, rules = system.individuals, self._rules
        self.snapshot_times, self.stride = self._space.snapshots if options.by_person else np.empty(0), 1
        # The compartments that take part in contacts, and those from which events or moves can lead to one.
        self._can_meet = (rules.infects | rules.at_risk)[:-1]
        for _ in self._can_meet:
            leading = ((system.change > 0) & self._can_meet).any(axis=1)
            self._can_meet = self._can_meet | (system.change[leading] < 0).any(axis=0)

    def advance(self, batch: Batch[SpaceWork]) -> None:
        """Run the kernel in `time_steps.py`, with no limit on the population, since arrivals have room."""
        batch.run_kernel(time_steps.advance, budget=STEP_BUDGET, max_population=np.inf)

    def nanoseconds(self, work: Workload) -> float:
        """Everybody moves at each step, for as long as anything happens."""
        active = np.mean(np.cumsum(work.by_interval[::-1]) > 0.5)
        steps = active * (self.system.end - self.system.start) / self._space.dt
        return float(steps * (500 + 2.5 * self._people) + 50 * work.total)

    def populate(self, batch: Batch[SpaceWork]) -> SpaceWork:
        """Return the arrays of a new batch, with every agent in its initial compartment at a random position.

        `Agents` describes the arrays. There is a class of agents for each group, behaviour (distancing or
        not) and compartment. `starts` has two more entries: for the class of the absent, and for its end.
        Those who will arrive later come after the initial population.
        """
        system, runs, people = self.system, len(batch.runs), self._people
        square = self._new_square(batch.first_run, runs)
        classes = system.stratum_count * square.behaviours * self.compartment_count
        crowds = Agents(
            x=np.empty((runs, people)),
            y=np.empty((runs, people)),
            ids=np.empty((runs, people), np.int32),
            dwell_ends=np.zeros((runs, people * bool(system.dwell_times))),
            starts=np.zeros((runs, classes + 2), np.int64),
            clocks=np.zeros((runs, system.stratum_count, self.compartment_count)),
            pending_row=np.zeros(people, np.int32),
            pending=np.empty((people, 3), np.int32),
            pending_time=np.empty(people),
            steps=np.zeros(runs, np.int64),
        )
        population.start(
            batch.runs,
            crowds,
            square,
            self._rules,
            np.array(system.initial_by_stratum, float),
        )
        next_arrival = np.full(runs, int(system.initial.sum()))
        return SpaceWork(crowds, square, self._new_snapshots(batch.first_run), next_arrival)

    def kernel_arguments(self, batch: Batch[SpaceWork], piece: int) -> tuple[object, ...]:
        """Return the agents, the square and the snapshots, and then the base class's arguments."""
        return batch.work.crowds, batch.work.square, batch.work.film, *super().kernel_arguments(batch, piece)

    def move_people(self, batch: Batch[SpaceWork], rows: np.ndarray, move: int, people: np.ndarray) -> None:
        """Apply the schedule's move of this index to people[k, group] random agents of the run in rows[k]."""
        crowds, square, _, next_arrival = batch.work
        sides, counts = self._source_and_target(move), people.reshape(len(rows), -1).astype(np.int64)
        population.shift(batch.runs, rows, crowds, square, self._rules, sides, counts, next_arrival)

    def tallies(self, batch: Batch[SpaceWork]) -> Tallies:
        """Take the snapshots that are left, and return them all. Only the batch of run 0 has any."""
        crowds, square, film, _ = batch.work
        if not len(film.times):
            return {}
        population.finish(crowds, film, square, self.compartment_count)
        return {"position": film.positions, "state": film.states}

    def variables(self, tallies: Tallies, runs: int) -> EngineVariables:
        """Return any snapshots of run 0, which are the recorded people's positions and compartments."""
        if not tallies:
            return {}
        return {
            "snapshot": (("snapshot",), self.snapshot_times),
            "axis": (("axis",), ["x", "y"]),
            "position": (("snapshot", "person", "axis"), tallies["position"]),
            "state": (("snapshot", "person"), tallies["state"]),
        }

    def _new_snapshots(self, first_run: int) -> Snapshots:
        """Return blank snapshots of every `stride`-th person, with no times unless the batch begins at run 0.

        A person who is absent from a snapshot keeps the position NaN and the state −1.
        """
        times = self.snapshot_times if first_run == 0 else np.empty(0)
        shape = (len(times), -(-self._people // self.stride))
        positions, states = np.full((*shape, 2), np.nan), np.full(shape, -1, np.int16)
        return Snapshots(times, positions, states, np.zeros(1, np.int64), self.stride)

    def _new_square(self, first_run: int, runs: int) -> Domain:
        """Return the space's settings and scratch arrays, with each run's SIMD random streams for walking.

        `Domain` describes each field. The batch has `runs` runs, from number `first_run` in the ensemble.
        Each has two packs of WIDTH streams: for the agents who can still have contacts, and for the others.
        `rounding` keeps 14 significant digits of the largest time, and `fired` lets 128 contacts be tested at
        a time.
        """
        system, space = self.system, self._space
        lanes, packs = empty_lanes(2 * runs, WORDS), empty_lanes(2 * BLOCK // WIDTH, 1)
        words = seeded(self.options.seed, np.arange(first_run, first_run + runs), streams=2 + 2 * WIDTH)
        lanes[:] = words[:, 2 * WORDS :].reshape(
            lanes.shape
        )  # The first two streams are in the run's record.
        return Domain(
            side=space.side,
            radius=space.radius / space.side,
            has_walls=space.has_walls,
            saturates=space.saturates,
            start=system.start,
            dt=space.dt,
            rounding=10.0 ** (14 - math.ceil(math.log10(max(abs(system.start), abs(system.end))))),
            distancing=space.distancing,
            behaviours=1 + (space.distancing > 0),
            is_relevant=self._can_meet,
            has_moves=bool(system.schedule.moves),
            lanes=lanes,
            packs=packs,
            normals=packs.reshape(2, BLOCK),
            hazards=np.zeros(len(self._rules.sources)),
            fired=np.empty((128, 3)),
            cells=empty_cells(self._people),
        )
