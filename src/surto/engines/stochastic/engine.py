"""The interface between the driver and a stochastic engine."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from typing import Generic, cast

import numpy as np

from surto.compiler.program import lower_pieces
from surto.engines.stochastic import run_record
from surto.engines.stochastic.batch import Batch, RunPlan, Work
from surto.engines.stochastic.paths import trace
from surto.engines.stochastic.workload import Workload
from surto.errors import SurtoError
from surto.model.system import System

BATCH_BYTES = 16 * 2**20

Tallies = dict[str, np.ndarray]
"""Arrays that are summed over the runs, such as how often each node of a network was infected."""

EngineVariables = dict[str, tuple[tuple[str, ...], object]]
"""Variables for a result's dataset, each as its dimensions and its values."""


@dataclass(frozen=True)
class EngineOptions:
    """What an engine is told besides the system."""

    seed: int
    by_stratum: bool = True
    """Whether paths and events are kept for each stratum, or only as totals."""
    by_person: bool = False
    """Whether to keep what describes single people: a space's snapshots, or a network's nodes."""
    pauses: np.ndarray | None = None
    """Further times at which the runs must be able to stop, besides the schedule's breaks."""
    dt: float = 0.0
    """A fixed time step. With 0, the step adapts."""
    tolerance: float = 0.1
    """The share of a compartment that may turn over in a step that adapts."""


@dataclass(frozen=True)
class Counts:
    """What an engine counted in a finished batch, besides the paths and the events."""

    final_size: np.ndarray
    """[run]"""
    stratum_outcomes: dict[str, tuple[str, np.ndarray]] = field(default_factory=dict)
    """The outcomes of each patch or group: that dimension's name, and values [run, patch or group]."""
    prevalence: np.ndarray | None = None
    """[time, stratum]: the sum over the runs, if there are strata but the paths hold only totals."""
    tallies: Tallies = field(default_factory=dict)


class Engine(ABC, Generic[Work]):
    """One algorithm, set up for one system. Threads share it, so whatever changes belongs in `batch.work`.

    A subclass must supply `advance`. The other methods suit a population that mixes evenly, whose whole state
    is in the runs' records. `StratifiedEngine` and `IndividualEngine` override them for other populations.
    """

    log_type: type = np.int16
    """The type of the codes in a log of events."""
    logs_moves = False
    """Whether `move_people` logs the moves itself."""
    caches_rates = False
    """Whether the kernel trusts its rates until the time in the field SLOT_END, which each stop resets."""

    def __init__(self, system: System, options: EngineOptions) -> None:
        self.system, self.options = system, options
        self.dims = system.structure.dims if system.structure and options.by_stratum else ()
        breaks = system.stochastic_breaks
        self.plan = self.make_plan(breaks if options.pauses is None else np.union1d(breaks, options.pauses))
        self.transition_count, self.compartment_count = self.plan.system.model.change.shape

    @abstractmethod
    def advance(self, batch: Batch[Work]) -> None:
        """Simulate the batch, by passing the engine's kernel to `batch.run_kernel`."""

    def make_plan(self, breaks: np.ndarray) -> RunPlan:
        """Lower the model to the program that is compiled, with its constants for each piece.

        A piece is the time between two successive `breaks`, which run from the start to the end.
        """
        program, constants = lower_pieces(self.system, breaks[:-1])
        return RunPlan(self.system, program, breaks, constants)

    def batch_size(self, runs: int) -> int:
        """Return the number of runs in each batch of an ensemble of `runs`.

        It must not depend on the threads, since floating-point sums over runs are merged batch by batch.
        There should be many batches, to keep every core busy, but long ones, to keep the SIMD lanes full.

        So a batch is a sixteenth of the runs, but no fewer than twice the lanes or half the runs, whichever
        is less. Above all it holds at most 2,048 runs, and its outputs fit in BATCH_BYTES if one run's do.
        """
        balanced = max(runs // 16, min(-(-runs // 2), 2 * run_record.LANES))
        return min(max(1, BATCH_BYTES // self.system.path_bytes), balanced, 2048)

    def nanoseconds(self, work: Workload) -> float:
        """Return the time of one run on a nominal core. By default it is that of the direct method."""
        return work.total * (16 + 0.9 * len(self.plan.program.steps)) * (2 if self.plan.program.timed else 1)

    def allocate(self, batch: Batch[Work]) -> Work:
        """Return the work arrays of a new batch, in their initial state. By default there are none."""
        return cast(Work, None)

    def kernel_arguments(self, batch: Batch[Work], piece: int) -> tuple[object, ...]:
        """Return the arguments that the kernel takes after the records, within one piece of the schedule.

        By default they are events[run, time, kind] and the output times. The constants are in the records.
        """
        return batch.events, batch.plan.system.times

    def states(self, batch: Batch[Work], rows: np.ndarray | slice) -> np.ndarray:
        """Return the counts [row, stratum, compartment] of some runs."""
        return batch.states[rows][:, None]

    def set_states(self, batch: Batch[Work], states: np.ndarray) -> None:
        """Give all the runs the counts [run, stratum, compartment]. Only a `ParticleSet` needs this."""
        batch.states[:] = states[:, 0]

    def move_people(self, batch: Batch[Work], rows: np.ndarray, move: int, people: np.ndarray) -> None:
        """Apply the schedule's move of this index to people[row] or people[row, stratum], as it is made.

        Only an engine that follows single people has anything to do.
        """
        return

    def store_states(
        self, batch: Batch[Work], rows: np.ndarray, states: np.ndarray, moved: np.ndarray
    ) -> np.ndarray:
        """Take note of states[row, stratum, compartment] after moved[row, stratum, move] people were moved.

        Returns the totals [row, compartment] for the runs' records.
        """
        return np.asarray(states.sum(axis=1))

    def rate_error(self, batch: Batch[Work], row: int, t: float, piece_start: float) -> SurtoError:
        """Return the error that names the rate which became impossible in one run at time t.

        `row` is the run's row in the batch. `piece_start` is the latest break of the schedule, which decides
        the interventions that are in force.
        """
        return (
            self.system.drifted(batch.drift_factors[row]).at(piece_start).bad_rate(t, batch.states[row], True)
        )

    def collect(self, batch: Batch[Work]) -> Counts:
        """Fill in the paths of a finished batch, and return its final sizes and any other counts.

        By default the kernels only count events, so `paths.trace` rebuilds the paths from the initial state.
        For each of the schedule's moves, it is given the change that one person makes to each compartment and
        to the final size.
        """
        system, final_size = self.system, np.empty(len(batch.runs), np.int64)
        moves = np.column_stack([system.change, system.cases])[self.transition_count :]
        initial = tuple(system.initial.tolist()), float(system.initial_cases)
        args = (batch.events, *initial, moves.astype(float, order="C"), batch.paths, batch.offset, final_size)
        trace.for_model(self.plan.program)(*args)
        return Counts(final_size)

    def variables(self, tallies: Tallies, runs: int) -> EngineVariables:
        """Return the variables that describe single people, from the tallies of all the runs."""
        return {}

    def decode_log(self, codes: np.ndarray) -> dict[str, np.ndarray]:
        """Return a result's columns for a log of events. By default a code is the kind of the event."""
        return {"event_transition": codes}
