"""Takes a batch of runs through the schedule, whichever engine simulates them.

The schedule's breaks cut the time span into pieces, within which the rates' constants do not change. A kernel
advances the runs within one piece, in slices of work that are short enough to be interrupted. People are
moved in Python, at the breaks and whenever a kernel stops a run because a trigger's condition has changed.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Generic, Protocol, TypeVar

import numpy as np

from surto import limits
from surto.compiler.jit import Kernel
from surto.compiler.program import FIRST_DRIFT, Program
from surto.compiler.random_streams import seeded
from surto.engines.moves import Mover
from surto.engines.stochastic import drift, random_moves, run_record
from surto.engines.strata.moves import StratifiedMover
from surto.engines.strata.piecewise_constants import PiecewiseConstants
from surto.errors import SurtoError
from surto.locale import N_
from surto.model.system import System, unbounded_growth

_SLICE = 4_000_000  # Steps times their cost between returns to Python, which is tens of milliseconds.

Work = TypeVar("Work")
"""The type of an engine's work arrays for one batch."""

RunProgress = Callable[[float], None]
"""Called between slices with the number of runs done, counting fractions. It may raise, to stop the work."""


@dataclass(frozen=True)
class RunPlan:
    """The compiled model and its schedule, which all the batches of an engine share."""

    system: System
    """The system that a run's record describes. For a stratified engine, it is that of a single stratum."""
    program: Program
    breaks: np.ndarray
    """The times that bound the pieces, from the start to the end."""
    constants: np.ndarray | list[np.ndarray] | PiecewiseConstants
    """Each piece's constants: [constant], [stratum, constant] or [run, stratum, constant]."""

    @cached_property
    def piece_field(self) -> int:
        """The index of the field of a run's record that holds the piece of the schedule that the run is in.

        The kernels know only the fields before it. Each trigger's status comes after it.
        """
        return run_record.STATE + sum(self.system.model.change.shape) + self.program.constants

    @cached_property
    def drift_fields(self) -> slice:
        """The fields of a run's record that hold the factors of its drifting parameters."""
        first = self.piece_field - self.program.constants + FIRST_DRIFT
        return slice(first, first + len(self.system.drift))

    def step_budget(self, cost_per_rate: int) -> int:
        """Return how many steps a kernel may take before it returns to Python, where it can be interrupted.

        A step's cost is a rough estimate: a quarter for each operation in the program, plus `cost_per_rate`
        for each transition. A kernel that does more for each transition passes a higher number.
        """
        return _SLICE // (len(self.program.steps) // 4 + len(self.program.rates) * cost_per_rate)

    @cached_property
    def idle_record(self) -> np.ndarray:
        """The kernels' part of the record of a run that has stopped at the start."""
        record = self.starting_records(0, 0, 1)[0, : self.piece_field]
        record[run_record.STOP] = record[run_record.TIME]
        record[-self.program.constants :] = self.constants[0].reshape(-1, self.program.constants)[0]
        return record

    def starting_records(self, seed: int, first: int, count: int) -> np.ndarray:
        """Return the records [run, field] of `count` runs, with the random streams of run `first` onwards.

        Each run is at the start, in the initial state and with no fault; `run_record` describes the fields.
        Its two random streams depend only on the seed and its number in the ensemble. The WINDOW over which
        rates that depend on t are bounded starts at 1/64 of the time span, which is only a first guess.
        """
        system = self.system
        record = np.zeros(self.piece_field + 1 + len(system.schedule.triggers))
        record[[run_record.TIME, run_record.PEAK_TIME, run_record.CLEARED]] = system.start
        record[[run_record.STRIDE, run_record.SLOT]] = 1
        record[run_record.SLOT_END] = system.times[1]
        record[run_record.FAULT] = np.inf
        record[run_record.PEAK] = system.initial_prevalence
        record[run_record.WINDOW] = (system.end - system.start) / 64
        record[run_record.STATE : run_record.STATE + len(system.initial)] = system.initial
        record[self.drift_fields] = 1
        runs, numbers = np.tile(record, (count, 1)), np.arange(count)
        runs[:, run_record.RUN] = numbers
        runs[:, run_record.STREAM : run_record.STATE] = seeded(seed, first + numbers, streams=2)
        return runs


class BatchEngine(Protocol[Work]):
    """What a batch asks of its engine. `engine.Engine` implements and describes each member."""

    system: System
    logs_moves: bool
    caches_rates: bool

    def allocate(self, batch: "Batch[Work]") -> Work: ...
    def kernel_arguments(self, batch: "Batch[Work]", piece: int) -> tuple[object, ...]: ...
    def states(self, batch: "Batch[Work]", rows: np.ndarray) -> np.ndarray: ...
    def move_people(self, batch: "Batch[Work]", rows: np.ndarray, move: int, people: np.ndarray) -> None: ...
    def store_states(
        self, batch: "Batch[Work]", rows: np.ndarray, states: np.ndarray, moved: np.ndarray
    ) -> np.ndarray: ...
    def rate_error(self, batch: "Batch[Work]", row: int, t: float, piece_start: float) -> SurtoError: ...


@dataclass
class Batch(Generic[Work]):
    """Consecutive runs, with the arrays that they fill. Making one allocates the engine's work arrays."""

    engine: BatchEngine[Work]
    plan: RunPlan
    first_run: int
    """The number of the first run in the ensemble."""
    runs: np.ndarray
    """[run, field]: the records that `run_record` lays out."""
    events: np.ndarray
    """[run, time, *dims, kind]: the events in each output step. The kinds are transitions, then moves."""
    paths: np.ndarray
    """[compartment, run, time, *dims]. The batch's runs start at index `offset`."""
    offset: int
    log: tuple[np.ndarray, np.ndarray]
    """The time and the code of every event. Both are empty if no log is kept."""
    progress: RunProgress
    seed: int
    piece_count: int | None = None
    """The runs pause after this many pieces. By default they go on to the end."""
    stratum_events: np.ndarray = field(init=False)
    """[run, time, stratum, kind]: a view of `events`, which has a single stratum if only totals are kept."""
    work: Work = field(init=False)

    def __post_init__(self) -> None:
        self.stratum_events = self.events.reshape(*self.events.shape[:2], -1, self.events.shape[-1])
        self.work = self.engine.allocate(self)

    @property
    def states(self) -> np.ndarray:
        """[run, compartment]: a view of the counts in the records, which are totals over any strata."""
        return self.runs[:, run_record.STATE : run_record.STATE + len(self.plan.system.initial)]

    @property
    def drift_factors(self) -> np.ndarray:
        """[run, drift]: a view of the factors of the drifting parameters, which are among the constants."""
        return self.runs[:, self.plan.drift_fields]

    def constants(self, piece: int) -> np.ndarray:
        """Return a piece's constants [run, stratum, constant], with a single run if they all share them."""
        table = self.plan.constants[piece]
        if table.ndim == 3:
            table = table[self.first_run : self.first_run + len(self.runs)]
        else:
            table = table.reshape(1, -1, table.shape[-1])
        if drifts := len(self.plan.system.drift):
            table = np.broadcast_to(table, (len(self.runs), *table.shape[1:])).copy()
            table[..., FIRST_DRIFT : FIRST_DRIFT + drifts] = self.drift_factors[:, None]
        return table

    def run_kernel(
        self,
        kernel: Kernel,
        *extra: object,
        budget: int | None = None,
        max_population: float = limits.GROWN_POPULATION,
        arguments: Callable[[int], tuple[object, ...]] | None = None,
    ) -> None:
        """Advance all the runs to the end, or to the pause after `piece_count` pieces, by a compiled kernel.

        A piece is the time between two breaks of the schedule. The kernel is called as `kernel(runs,
        *engine.kernel_arguments(...), max_population, budget, *extra)`. It takes about `budget` steps, and
        returns whether every run has stopped. Between calls, the runs are checked and progress is reported.
        The default budget is that for a kernel that leaps. `arguments(piece)`, if given, takes the place of
        the engine's.

        The field STOP is set to the end of the piece, and a kernel brings it forward if a trigger's test
        changes. People are moved wherever a run reaches its STOP. A run that grows past `max_population` is
        left where it is, so that another kernel can take it on.
        """
        plan, runs = self.plan, self.runs
        start, span = plan.system.start, plan.system.end - plan.system.start
        pieces, times, stops = (runs[:, k] for k in (plan.piece_field, run_record.TIME, run_record.STOP))
        work_limits = float(max_population), plan.step_budget(8) if budget is None else budget
        arguments, stops[:] = arguments or partial(self.engine.kernel_arguments, self), times
        for piece in range(len(plan.constants))[int(pieces.min()) : self.piece_count]:
            rows, piece_end = np.flatnonzero(pieces == piece), plan.breaks[piece + 1]
            count = plan.program.constants
            runs[:, plan.piece_field - count : plan.piece_field] = self.constants(piece)[:, 0, :count]
            advance = kernel.bound(plan.program, runs, *arguments(piece), *work_limits, *extra)
            while len(rows):  # The runs that a trigger stopped early go round again.
                stops[rows] = piece_end
                done = False
                while not done:
                    done = advance()
                    self._check_runs(piece)
                    self.progress(float(np.sum(times - start) / span))
                rows = rows[times[rows] >= stops[rows]]
                at_break = times[rows] >= piece_end
                self.apply_moves(at_break, rows)
                self._step_drift(rows[at_break], piece_end)
                pieces[rows[at_break]] += 1
                rows = rows[~at_break]

    def apply_moves(self, at_break: bool | np.ndarray, rows: np.ndarray | None = None) -> None:
        """Make the schedule's moves of people that are due in the runs `rows`, or in all the runs.

        Scheduled moves and migration act only where `at_break`, a bool or a mask over `rows`, says that the
        run is at a break of the schedule. Triggers are tested in every row. The runs' counts, peaks and
        events are then brought up to date, and so is CLEARED, since a move may remove the last infected
        person. An engine that keeps its rates between calls is told to compute them again, by a SLOT_END of
        −inf.
        """
        engine, plan, runs, system = self.engine, self.plan, self.runs, self.engine.system
        rows = np.arange(len(runs)) if rows is None else rows
        if engine.caches_rates:
            runs[rows, run_record.SLOT_END] = -np.inf
        migrates = system.structure and len(system.structure.departures)
        if not len(rows) or not (system.schedule.moves or migrates):
            return
        states, t = engine.states(self, rows), runs[rows, run_record.TIME]
        status = runs[rows, plan.piece_field + 1 :]
        was_infected = self.states[rows] @ plan.system.model.roles.carries > 0
        if system.structure:
            mover: Mover = StratifiedMover(system, states, t, partial(self._draw, rows))
        else:
            mover = Mover(system, states[:, 0], t, partial(self._binomial, rows))
        mover.uniforms, mover.on_move = partial(self._draw, rows), partial(engine.move_people, self, rows)
        mover.scheduled(at_break)
        if plan.program.tests:
            mover.triggered(status, plan.program, self.constants(0)[0, 0])
        moved = mover.moved.reshape(*states.shape[:2], -1).astype(np.int64)
        totals = engine.store_states(self, rows, states, moved)
        if system.schedule.moves:
            self.states[rows], runs[rows, plan.piece_field + 1 :] = totals, status
            runs[rows[was_infected], run_record.CLEARED] = t[was_infected]
            self._update_peaks(rows, t, totals @ plan.system.model.is_infected)
            self._record_moves(rows, t, moved)

    def _step_drift(self, rows: np.ndarray, t: float) -> None:
        """Make any steps of the drifting parameters that are due at time t, in the runs `rows`."""
        for index, each in enumerate(self.plan.system.drift):
            step = int(np.searchsorted(each.times, t))
            if step < len(each.times) and each.times[step] == t:
                x = np.log(self.drift_factors[rows, index])
                x = drift.stepped(x, each, index, step, self.seed, self.first_run + rows)
                self.drift_factors[rows, index] = np.exp(x)

    def _update_peaks(self, rows: np.ndarray, t: np.ndarray, prevalence: np.ndarray) -> None:
        """Make prevalence[k] at t[k] the peak of the run in rows[k], if it is above the peak so far."""
        is_higher = prevalence > self.runs[rows, run_record.PEAK]
        self.runs[rows[is_higher], run_record.PEAK] = prevalence[is_higher]
        self.runs[rows[is_higher], run_record.PEAK_TIME] = t[is_higher]

    def _record_moves(self, rows: np.ndarray, t: np.ndarray, moved: np.ndarray) -> None:
        """Count each person in moved[row, stratum, move] as an event, and add them to any log.

        Row k is the run in rows[k], at the time t[k]. The moves are the last kinds of event, after the
        transitions. A log gets an entry for each person, with the code stratum·kinds + kind, unless the
        engine has logged the moves itself.
        """
        strata, kinds = self.stratum_events.shape[2:]
        first_move, (log_times, log_codes) = kinds - moved.shape[2], self.log
        counts = moved if strata == moved.shape[1] else moved.sum(axis=1, keepdims=True)
        self.stratum_events[rows, np.searchsorted(self.plan.system.times, t), :, first_move:] += counts
        if len(log_times) and not self.engine.logs_moves:
            for k, stratum, move in np.argwhere(moved):
                position = int(self.runs[rows[k], run_record.LOGGED])
                entries = slice(position, position + moved[k, stratum, move])
                log_times[entries], log_codes[entries] = t[k], stratum * kinds + first_move + move
                self.runs[rows[k], run_record.LOGGED] = entries.stop

    def _binomial(self, rows: np.ndarray, people: np.ndarray, probability: float) -> np.ndarray:
        """Replace people[k] with a binomial draw from the stream of the run in rows[k], and return them."""
        random_moves.choose(self.runs, rows, people, float(probability))
        return people

    def _draw(
        self, rows: np.ndarray, due: np.ndarray, people: np.ndarray | None = None, probability: float = 0.0
    ) -> np.ndarray:
        """Draw from the random streams of the runs in rows[due], where `due` holds indices into `rows`.

        With people[run, stratum], return how many of them are chosen, each with this probability. With no
        `people`, return one uniform draw for each run.
        """
        if people is None:
            uniforms = np.empty(len(due))
            random_moves.offsets(self.runs, rows[due], uniforms)
            return uniforms
        chosen = self._binomial(np.repeat(rows[due], people.shape[1]), people.flatten(), probability)
        return chosen.reshape(people.shape)

    def _check_runs(self, piece: int) -> None:
        """Raise an error if a run met an impossible rate, grew without bound, or took too many steps.

        `piece` is the present piece of the schedule, whose interventions are needed to name the rate at
        fault.
        """
        runs, times = self.runs, self.runs[:, run_record.TIME]
        if (faulty := runs[:, run_record.FAULT] < np.inf).any():
            row = int(faulty.argmax())
            raise self.engine.rate_error(self, row, runs[row, run_record.FAULT], self.plan.breaks[piece])
        if (grown := self.states.sum(axis=1) > limits.GROWN_POPULATION).any():
            raise unbounded_growth(times[grown.argmax()])
        if (slow := (runs[:, run_record.STEPS] > limits.STEPS) & (times < self.plan.system.end)).any():
            t = times[slow.argmax()]
            cause = N_("a run took {steps:,} steps, the limit, to reach t = {t:.6g}", steps=limits.STEPS, t=t)
            hint = N_("Look for a rate that is far too high, or shorten the time span.")
            raise SurtoError(cause, key=("time", "end"), hint=hint)
