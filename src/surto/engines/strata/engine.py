"""The base of the stochastic engines for groups and patches."""

import numpy as np

from surto.engines.stochastic import run_record
from surto.engines.stochastic.batch import Batch, RunPlan
from surto.engines.stochastic.engine import BATCH_BYTES, Counts, Engine, EngineOptions
from surto.engines.strata.mixing import mixing_buffers, mixing_of
from surto.engines.strata.moves import padded_totals
from surto.engines.strata.outcomes import blank_patches, note_patches, outcomes_of
from surto.engines.strata.piecewise_constants import PiecewiseConstants
from surto.engines.strata.run_arrays import StrataState
from surto.errors import SurtoError
from surto.model.stratum_model import stratum_model_of
from surto.model.system import System


class StratifiedEngine(Engine[StrataState]):
    """Keeps each stratum's counts in work arrays, and only their totals in the runs' records.

    The kernels are compiled for the model of a single stratum, and write the paths as they go. The code of a
    logged event is stratum·kinds + kind.
    """

    log_type = np.int64
    caches_rates = True

    def __init__(self, system: System, options: EngineOptions) -> None:
        super().__init__(system, options)
        assert system.structure
        self._structure, self._mixing = system.structure, mixing_of(stratum_model_of(system))

    def make_plan(self, breaks: np.ndarray) -> RunPlan:
        """Return the plan for the model of one stratum, with each piece's constants [stratum, constant]."""
        pieces = PiecewiseConstants(self.system, breaks[:-1])
        return RunPlan(stratum_model_of(self.system).system, pieces.program, breaks, pieces)

    def batch_size(self, runs: int) -> int:
        """Return an eighth of the runs, but at most 1,024 and no more than fit in memory."""
        return min(self.runs_in_memory, -(-runs // 8), 1024)

    @property
    def runs_in_memory(self) -> int:
        """The number of runs that fit in twice BATCH_BYTES, which is at least 1.

        A run needs its outputs, which are smaller if only totals are kept, and its work arrays, which are put
        at roughly 100 bytes for each compartment of each stratum.
        """
        strata = self.system.stratum_count
        path_bytes = self.system.path_bytes // (1 if self.dims else strata)
        run_bytes = path_bytes + 100 * strata * self.compartment_count
        return max(1, 2 * BATCH_BYTES // run_bytes)

    @property
    def event_nanoseconds(self) -> float:
        """The time of one event in the event loop, which walks the visits and the groups of one stratum."""
        structure = self._structure
        terms = (
            len(structure.visits.origins) / structure.patches * structure.groups * len(self._mixing.sources)
        )
        return float(50 + 10 * np.log2(len(structure)) + 2 * self.transition_count + 2 * terms)

    def allocate(self, batch: Batch[StrataState]) -> StrataState:
        """Return the arrays of a new batch, which `StrataState` describes, in the initial state.

        They are stored in `batch.work` at once, because `set_states` writes to them there.
        """
        system, runs, strata = self.system, len(batch.runs), self.system.stratum_count
        batch.runs[:, run_record.SLOT] = 0  # These kernels also write the paths at the start.
        states, sources, places, scratch = mixing_buffers(stratum_model_of(system), runs)
        batch.work = StrataState(
            x=states,
            residents=sources,
            places=places,
            exposure=scratch[0],
            tree=np.zeros((runs, 2 * strata)),
            patches=blank_patches(system, runs),
            cases=np.zeros((runs, strata)),
            events=batch.stratum_events,
            paths=batch.paths.reshape(*batch.paths.shape[:3], -1),
            prevalence=np.zeros((0 if self.dims else len(system.times), strata)),
            times=system.times,
            scratch=np.zeros((2, run_record.tau_fields(self.compartment_count, self.transition_count))),
        )
        self.set_states(
            batch, np.broadcast_to(system.initial_by_stratum, (runs, *system.initial_by_stratum.shape))
        )
        return batch.work

    def kernel_arguments(self, batch: Batch[StrataState], piece: int) -> tuple[object, ...]:
        """Return the arguments that the kernel takes after the records, within one piece of the schedule.

        They are the work arrays, the index in the paths of the batch's first run, the mixing arrays, and the
        piece's constants [run, stratum, constant].
        """
        return batch.work, batch.offset, self._mixing, batch.constants(piece)

    def states(self, batch: Batch[StrataState], rows: np.ndarray | slice) -> np.ndarray:
        return self._counts(batch)[rows]

    def set_states(self, batch: Batch[StrataState], states: np.ndarray) -> None:
        """Give all the runs the counts [run, stratum, compartment], and update their records.

        Each run's record takes the totals, and each patch's record its prevalence. A SLOT_END of −inf makes
        the kernel compute its bounds on the rates again.
        """
        field = batch.work
        self._counts(batch)[:], batch.states[:] = states, padded_totals(self.system, states)
        batch.runs[:, run_record.SLOT_END] = -np.inf
        note_patches(self.system, field.patches, states, batch.runs[:, [run_record.TIME]])

    def store_states(
        self, batch: Batch[StrataState], rows: np.ndarray, states: np.ndarray, moved: np.ndarray
    ) -> np.ndarray:
        """Store states[row, stratum, compartment] for the runs `rows`, after the schedule has moved people.

        The patches' records are updated, and any of moved[row, stratum, move] who count as cases are added to
        the cases. Returns the totals [row, compartment], padded with zeros for the exposures.
        """
        system, field = self.system, batch.work
        patches = field.patches[rows]
        note_patches(system, patches, states, batch.runs[rows, run_record.TIME, None])
        self._counts(batch)[rows], field.patches[rows] = states, patches
        field.cases[rows] += moved @ system.cases[len(system.model.cases) :]
        return padded_totals(system, states)

    def rate_error(self, batch: Batch[StrataState], row: int, t: float, piece_start: float) -> SurtoError:
        """Return the error that names the impossible rate of one run at time t, and its stratum."""
        system = self.system.drifted(batch.drift_factors[row])
        return stratum_model_of(system).bad_rate(t, piece_start, self._counts(batch)[row], True)

    def collect(self, batch: Batch[StrataState]) -> Counts:
        """Complete the paths of a finished batch, and return its final sizes and outcomes by patch and group.

        The kernels have written every output time but the last, which must wait for the moves at that time.
        If the paths hold only totals (there are no `dims`), each stratum's prevalence, summed over the runs,
        is returned too.
        """
        system, field, states = self.system, batch.work, self._counts(batch)
        if not self.dims:
            field.prevalence[-1] += (states @ system.model.is_infected).sum(axis=0)
            states = states.sum(axis=1, keepdims=True)
        field.paths[:, batch.offset : batch.offset + len(batch.runs), -1] = np.moveaxis(states, 2, 0)
        final_size = (field.cases.sum(axis=1) + system.initial_cases).astype(np.int64)
        stratum_outcomes = outcomes_of(system, field.patches, field.cases)
        return Counts(final_size, stratum_outcomes, None if self.dims else field.prevalence)

    def decode_log(self, codes: np.ndarray) -> dict[str, np.ndarray]:
        """Split the codes, stratum·kinds + kind, into columns for the strata's axes and the transition."""
        indices = np.unravel_index(codes, (*self._structure.shape, len(self.system.change)))
        columns = zip((*self.dims, "transition"), indices, strict=True)
        return {f"event_{dim}": index.astype(np.int32) for dim, index in columns}

    def _counts(self, batch: Batch[StrataState]) -> np.ndarray:
        """Return a view of the counts [run, stratum, compartment], without the mixing terms after them."""
        field = batch.work
        return field.x[: len(batch.runs), :, : len(self.system.initial)]
