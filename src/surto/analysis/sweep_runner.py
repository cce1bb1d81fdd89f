"""Computes the points of a sweep, on threads or on a cluster. A point that fails does not stop the others.

ODE points that differ only in numbers are solved together, each in one SIMD lane of the batched solver. Any
other point, and any that the batched solver gives up on, is solved or simulated by itself. With a cluster
or a checkpoint, the points are cut into chunks, and each chunk is run as a small sweep of its own.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from surto.analysis.simulate import check_work, simulation_warnings
from surto.analysis.sweep_arrays import Labels, SweepArrays
from surto.analysis.sweep_points import Column, SweepPoints
from surto.compiler.program import lower
from surto.datasets import ensemble, names
from surto.datasets.outbreaks import fault_of
from surto.datasets.sweep import CLASH_PREFIX
from surto.engines.ode.batched import allocate_outputs, can_batch, integrate_many
from surto.engines.ode.solver import TOLERANCE, SolverOptions
from surto.errors import SurtoError, WorkStopped, plain_error
from surto.execution import unfinished
from surto.execution.accumulators import Variables, bytes_needed
from surto.execution.arguments import Progress, check_memory, progress_between
from surto.execution.ensemble import SimulationOptions, run_ensemble
from surto.execution.executor import LOCAL_EXECUTOR, Executor
from surto.execution.ode_solution import solution_variables, solve_with_warnings
from surto.execution.threads import in_batches
from surto.locale import N_, Message, join
from surto.model.reproduction import THRESHOLDS, thresholds
from surto.model.system import System
from surto.scenario.quantities import NotBatchable
from surto.scenario.resolved import ResolvedScenario, from_json
from surto.scenario.sweeps import Axis

_JOB_VALUES = 2**21  # A job holds about this many numbers at most.
_FEW_POINTS = 64  # With fewer points, a cluster shares out the runs of each point.
_UNBATCHED_JOB_SIZE = 8  # A job has this many points if they are solved one by one.

Options = SolverOptions | SimulationOptions

Job = Callable[[np.ndarray, Progress], None]
"""A function that computes and stores the points in some rows, and reports the fraction that is done."""

Chunk = tuple[str, dict[str, Column], np.ndarray | None]
"""Points for a worker: a scenario as JSON, the columns of their values, and any random streams' numbers."""

ChunkResult = tuple[Labels, Variables, dict[int, SurtoError], dict[int, list[Message]]]
"""A chunk's coordinates, variables, errors and warnings. A checkpoint can read only a plain tuple."""


class SweepRunner:
    """Plans the jobs of a sweep and runs them. The constructor checks all that it can before the work.

    Args:
        points: The points to compute.
        options: The options of the ODE solver, or of the stochastic runs.
        keep: What to keep of each point, as in `sweep`.
        threads: The number of threads.
        is_chunk: Whether this is a chunk of a larger sweep, so that it is no error if every point fails.
        streams: The number of each point's own random stream. Without it, all points share the seed.

    Attributes:
        arrays: The results so far.
        errors: The error of each point that failed, by row.
        warnings: The warnings of each point that has any, by row.
    """

    def __init__(
        self,
        points: SweepPoints,
        options: Options,
        keep: str,
        threads: int,
        is_chunk: bool = False,
        streams: np.ndarray | None = None,
    ) -> None:
        self._is_chunk, self._runs_executor, self._streams = is_chunk, LOCAL_EXECUTOR, streams
        self._points, self._options, self._keep, self._threads = points, options, keep, threads
        self.errors: dict[int, SurtoError] = {}
        self.warnings: dict[int, list[Message]] = {}
        self._jobs: list[tuple[Job, np.ndarray]] = []
        # If all points share one system, the batched solver writes paths and events straight into the result.
        self._common_system: System | None = None
        self._result_buffers: tuple[np.ndarray, np.ndarray] | None = None
        self._check_memory(points.scenario.system)
        systems = (system for rows in points.batchable_sets() for system in self._plan_jobs(rows))
        self.arrays = SweepArrays(points.size, systems)
        self._raise_if_all_failed()
        self._check_memory(replace(points.scenario.system, times=self.arrays.times))

    def run(self, progress: Progress, executor: Executor = LOCAL_EXECUTOR, seed: int = 0) -> Variables:
        """Compute every point, and return each variable as [point, ...]. `seed` is that of any runs.

        The threads or the cluster share out the points. If a stochastic sweep has few points, those are taken
        in turn, and the runs of each are shared out instead. Few means under four for each thread with a
        plain executor, which has no cluster or checkpoint, and otherwise under `_FEW_POINTS`.
        """
        threads, jobs = self._threads, self._jobs
        if isinstance(self._options, SimulationOptions):
            is_few = self._points.size < (4 * threads if executor.is_plain else _FEW_POINTS)
            threads, self._runs_executor = (1, executor) if is_few else (threads, LOCAL_EXECUTOR)
            self._options = replace(self._options, threads=self._threads // threads, seed=seed)
        if executor.is_plain:
            self._run_on_threads(threads, progress)
        elif self._runs_executor is LOCAL_EXECUTOR:
            self._run_in_chunks(executor, progress)
        else:  # The executor merges each point's runs in this thread.
            for done, (job, rows) in enumerate(jobs):
                job(rows, progress_between(progress, done / len(jobs), (done + 1) / len(jobs)))
        self._raise_if_all_failed()
        # The thresholds go first, so that the order does not depend on which kind of job ended first.
        variables, first = self.arrays.variables(list(self.errors)), [CLASH_PREFIX + x for x in THRESHOLDS]
        return dict(sorted(variables.items(), key=lambda item: item[0] not in first))

    def _run_on_threads(self, threads: int, progress: Progress) -> None:
        """Run the planned jobs in a pool of threads. Each job stores its own results.

        If all points share one system, the arrays of paths and events are allocated first, so that the
        batched ODE solver can write straight into the result.
        """
        if self._common_system:
            self._result_buffers = allocate_outputs(self._common_system, self._points.size)
            self.arrays.adopt(_path_variables(self._common_system, *self._result_buffers))

        def run_job(batch: range, job_progress: Progress) -> None:
            job, rows = self._jobs[batch.start]
            job(rows, job_progress)

        in_batches(run_job, lambda nothing: None, len(self._jobs), 1, threads, progress)

    def _run_in_chunks(self, executor: Executor, progress: Progress) -> None:
        """Cut the points into chunks, have the executor run `_run_chunk` on each, and store the results.

        A chunk's points differ only in numbers. An ODE chunk has 1/256 of the sweep's points, or fewer if
        their estimated memory would pass 128 MiB, but at least `_UNBATCHED_JOB_SIZE`. A stochastic chunk has
        1/4096 of them, and at least one. The last chunk of a set may be shorter.
        """
        points, options, system = self._points, self._options, self._points.scenario.system
        size = min(points.size // 256, 2**25 // ode_sweep_bytes(system, 1, self._keep) * 4)
        size = max(size, _UNBATCHED_JOB_SIZE) if isinstance(options, SolverOptions) else points.size // 4096
        chunks = [chunk for rows in points.batchable_sets() for chunk in _split(rows, max(1, size))]

        def serialise(rows: np.ndarray) -> Chunk | None:
            """Return the task for a worker, or None if none of these points is valid."""
            valid = next((row for row in rows if row not in self.errors and not self._check_point(row)), None)
            streams = None if self._streams is None else self._streams[rows]
            return None if valid is None else (*points.serialised(rows, points.scenario_at(valid)), streams)

        def merge(index: int, result: ChunkResult | None) -> None:
            """Store a chunk's result, and renumber its errors and warnings by the sweep's own rows."""
            rows = chunks[index]
            if not result:  # After a resume from a checkpoint, these errors have yet to be found again.
                self.errors |= {row: self.errors.get(row) or self._check_point(row) for row in rows.tolist()}
                return
            labels, variables, errors, warnings = result
            self.arrays.put_labelled(rows, labels, variables)
            self.errors |= {int(rows[k]): error for k, error in errors.items()}
            self.warnings |= {int(rows[k]): messages for k, messages in warnings.items()}

        executor.run_tasks(
            _run_chunk, (options, self._keep), chunks, merge, self._threads, progress, serialise
        )

    def _plan_jobs(self, rows: np.ndarray) -> Iterator[System]:
        """Add the jobs for a set of points that differ only in numbers, and yield the systems they have.

        `rows` are the points' numbers. One system stands for all if they can be batched; otherwise each valid
        point yields its own. `SweepArrays` takes its coordinates from these systems.

        Each point is in two jobs: one computes its thresholds, such as R0, and the other solves or simulates
        it. A batched job is sized so that a rough estimate of the numbers it holds stays within
        `_JOB_VALUES`. If the set's system cannot be built, all its points get an error and no job.
        """
        job: Job = self._compute_separately
        job_size = 1 if isinstance(self._options, SimulationOptions) else _UNBATCHED_JOB_SIZE
        thresholds_job_size = _UNBATCHED_JOB_SIZE
        try:
            system = self._points.batched_system(rows[:1])[0]
            thresholds_job_size = max(1, _JOB_VALUES // (50 * system.change.size + len(system.breaks)))
            if self._options.method == "auto" and can_batch(system):
                job, job_size = self._solve_batch, self._batch_size(system)
                is_common = len(rows) == self._points.size and self._keep == "paths"
                self._common_system = system if is_common else None
            yield system
        except (
            SurtoError
        ) as error:  # A bad number is marked and not raised, so this fault is the whole set's.
            self.errors |= dict.fromkeys(rows.tolist(), self._check_point(rows[0]) or error)
            return
        except NotBatchable:
            yield from (self._points.scenario_at(row).system for row in rows if not self._check_point(row))
        # The thresholds hold the GIL, so they follow the first job, which computes without it meanwhile.
        first, *others = ((job, batch) for batch in _split(rows, job_size))
        self._jobs += [
            first,
            *((self._compute_thresholds, x) for x in _split(rows, thresholds_job_size)),
            *others,
        ]

    def _check_point(self, row: int) -> SurtoError | None:
        """Build a point's scenario and record any error. Return the point's error, if it has one."""
        try:
            self._points.scenario_at(row)
        except SurtoError as error:
            self.errors[int(row)] = error
        return self.errors.get(row)

    def _batch_size(self, system: System) -> int:
        """Return the number of points in a job of the batched ODE solver.

        It aims at two jobs for each thread, with 64 to 4,096 points in each. A job has fewer if it would
        hold over `_JOB_VALUES` numbers. A point is estimated to hold a number for each compartment and
        transition at each recorded time, 16 more such rows, and the compiled rates' constants at each break
        (a time at which a rate jumps or bends, or people are moved).
        """
        times = len(system.times) if self._keep == "paths" else 2
        per_point = (times + 16) * sum(system.change.shape) + len(system.breaks) * lower(system)[0].constants
        shared_out = max(64, -(-self._points.size // (2 * self._threads)))
        return max(1, min(_JOB_VALUES // per_point, shared_out, 4096))

    def _compute_thresholds(self, rows: np.ndarray, progress: Progress) -> None:
        """Store R0 and the other threshold quantities of these points, all at once if they can be batched."""
        try:
            batches = [(rows, self._points.batched_system(rows)[0])]
        except NotBatchable:
            valid = (row for row in rows if not self._check_point(row))
            batches = [(np.array([row]), self._points.scenario_at(row).system) for row in valid]
        for batch, system in batches:
            with np.errstate(all="ignore"):  # A batch may include invalid points.
                variables = {CLASH_PREFIX + name: ((), values) for name, values in thresholds(system).items()}
            self.arrays.put(batch, system, variables)

    def _solve_batch(self, rows: np.ndarray, progress: Progress) -> None:
        """Solve these points with the batched ODE solver, and then separately any that it left unsolved.

        `rows` are the points' numbers. Unless paths are kept, only the first and last times are recorded.
        `out` is where the solver writes: paths, events, and the position in them of the first point. Those
        arrays are the result's own if all points share one system, and are otherwise new.
        """
        assert isinstance(self._options, SolverOptions)
        try:
            system, is_valid = self._points.batched_system(rows)
        except NotBatchable:
            self._compute_separately(rows, progress)
            return
        recorded = system if self._keep == "paths" else replace(system, times=system.times[[0, -1]])
        buffers, tolerance = self._result_buffers, self._options.tolerance or TOLERANCE
        out = (*buffers, int(rows[0])) if buffers else (*allocate_outputs(recorded, len(rows)), 0)
        with np.errstate(all="ignore"):  # A batch may include invalid points.
            batch = integrate_many(recorded, is_valid, tolerance, out, partial(progress, 0.0)).solutions()
        variables: Variables = {CLASH_PREFIX + "final_state": (("compartment",), batch.final_state)}
        if system.model.infected:
            variables |= {name: ((), getattr(batch, name)) for name in names.ODE_OUTCOMES}
            variables |= unfinished.of_states(
                system, batch.final_state, batch.final_size, batch.peak
            ).variables()
        if self._keep == "paths" and not buffers:
            variables |= _path_variables(system, *out[:2])
        self.arrays.put(rows, system, variables)
        self._compute_separately(rows[~batch.solved], progress)

    def _compute_separately(self, rows: np.ndarray, progress: Progress) -> None:
        """Solve or simulate these points one by one, and record the error of any that fails.

        `rows` are the points' numbers. `WorkStopped`, a failure of the cluster or the checkpoint, is no
        point's fault and ends the sweep.
        """
        for done, row in enumerate(rows.tolist()):
            try:
                self._compute_point(row, progress_between(progress, done / len(rows), (done + 1) / len(rows)))
            except WorkStopped:
                raise
            except SurtoError as error:
                self.errors[row] = error.with_traceback(None)

    def _compute_point(self, row: int, progress: Progress) -> None:
        """Solve or simulate one point, and store its variables, its warnings and its "so far" flags.

        `row` is the point's number. A flag says that the time span ended before the final size, the peak or
        the probability of a major outbreak was settled. The last is so if many runs are undecided: still
        going at the end, and below the outbreak threshold.
        """
        scenario, options = self._points.scenario_at(row), self._options
        system, flags = scenario.system, Variables()
        if isinstance(options, SimulationOptions):
            check_work(scenario, options)
            warnings = simulation_warnings(system, options)
            if self._streams is not None:
                options = replace(options, seed=_seed_of_stream(options.seed, int(self._streams[row])))
            variables, attrs = run_ensemble(scenario, options, progress, self._runs_executor)
            undecided = unfinished.ensemble_warning(scenario, variables, attrs, options.runs)
            if system.model.infected:
                flags = unfinished.of_runs(scenario, variables, attrs | {"runs": options.runs}).variables()
            variables, warnings = _with_statistics(scenario, variables, options.runs), warnings + undecided
            variables[CLASH_PREFIX + "outbreak_probability_so_far"] = ((), bool(undecided))
        else:
            solution, warnings = solve_with_warnings(scenario, options, progress)
            variables = solution_variables(system, solution)
            if self._keep != "paths":
                variables = {name: (dims, x) for name, (dims, x) in variables.items() if "time" not in dims}
            variables[CLASH_PREFIX + "final_state"] = (("compartment",), solution.states[-1])
            if system.model.infected:
                flags = unfinished.of_solution(system, solution).variables()
        if warnings:
            self.warnings[row] = warnings
        one_row = {name: (dims, np.asarray(values)[None]) for name, (dims, values) in variables.items()}
        self.arrays.put(np.array([row]), system, one_row | flags)

    def _raise_if_all_failed(self) -> None:
        """Raise the first point's error if every point has failed, unless this is a chunk of a sweep.

        If there are several points, the hint gains a note that all failed. A hint that begins "Did you mean"
        is left alone, since a misspelt name needs no further explanation.
        """
        if len(self.errors) < self._points.size or self._is_chunk:
            return
        error = self.errors[0]
        if not error.hint.startswith("Did") and self._points.size > 1:
            note = N_("No point of the sweep can be done; this is its first.")
            error.hint = join(" ", [error.hint, note]) if error.hint else note
        raise error

    def _check_memory(self, system: System) -> None:
        """Refuse the sweep if its results would not fit in memory, were each point of this system's size."""
        points, options, keep = self._points.size, self._options, self._keep
        hint = N_("Use fewer values or a larger time.step.")
        if keep == "paths":
            hint = N_("Set keep to outcomes, or use fewer values or a larger time.step.")
        if isinstance(options, SimulationOptions):
            needed = bytes_needed(system, options.runs, keep, self._threads, points)
            size = N_("{points:,} points of {runs:,} runs", points=points, runs=options.runs)
            if keep == "outcomes":
                hint = N_("Set keep to totals, or use fewer values or a larger time.step.")
        else:
            needed, size = ode_sweep_bytes(system, points, keep), N_("{points:,} points", points=points)
        what = N_("the {keep} of a sweep of {size} at {n:,} times", keep=keep, size=size, n=len(system.times))
        check_memory(needed, what, hint)


def ode_sweep_bytes(system: System, points: int, keep: str) -> int:
    """Estimate the bytes of memory that an ODE sweep of this many points needs.

    Each point is allowed 200 bytes for its single values, a float for each compartment and transition, and
    its path if paths are kept. Three more paths are allowed as room to solve one point.
    """
    state_bytes = 8 * sum(system.change.shape)
    return points * (200 + state_bytes + system.path_bytes * (keep == "paths")) + 3 * system.path_bytes


def _split(rows: np.ndarray, size: int) -> list[np.ndarray]:
    """Cut rows into consecutive slices of this size. The last may be shorter."""
    return [rows[k : k + size] for k in range(0, len(rows), size)]


def _run_chunk(shared: tuple[Options, str], chunk: Chunk | None, progress: Progress) -> ChunkResult | None:
    """Run a chunk as a sweep of its own on one thread, perhaps in a worker. `shared` is (options, keep).

    The chunk is a scenario as JSON, the columns of its points' values, and any random streams' numbers; or
    None if none of its points is valid. This returns the coordinates, the variables, and the errors and
    warnings by each point's position in the chunk.
    """
    if not chunk:
        return None
    (options, keep), (scenario_json, columns, streams) = shared, chunk
    points = SweepPoints(from_json(scenario_json), [Axis(None, columns)])
    runner = SweepRunner(points, options, keep, 1, is_chunk=True, streams=streams)
    variables = runner.run(progress, seed=getattr(options, "seed", 0))
    errors = {row: plain_error(error) for row, error in runner.errors.items()}
    return runner.arrays.labels, variables, errors, runner.warnings


def _seed_of_stream(seed: int, stream: int) -> int:
    """Return a 63-bit seed that depends only on the sweep's seed and the stream's number.

    Adding the two would not do: sweeps with consecutive seeds would then share nearly all their streams.
    """
    return int(np.random.SeedSequence(seed, spawn_key=(stream,)).generate_state(1, np.uint64)[0]) >> 1


def _path_variables(system: System, paths: np.ndarray, events: np.ndarray) -> Variables:
    """Name the batched solver's paths[compartment, point, time] and events[point, time, transition]."""
    variables = {name: (("time",), path) for name, path in zip(system.model.compartments, paths, strict=True)}
    return {**variables, "events": (("time", "transition"), events)}


def _with_statistics(scenario: ResolvedScenario, variables: Variables, runs: int) -> Variables:
    """Return the variables that a sweep keeps of one point's ensemble, with the statistics for its summary.

    The sample of runs and the scenario's outputs are dropped. The statistics have the same form whatever was
    kept: they are computed here from a variable that has each run, and copied from one that is already
    reduced.

    It adds "final_state" [compartment, statistic], summed over any strata. A model with infected compartments
    also gets "statistics" [outcome, outbreak, statistic], the share of major outbreaks, the outbreak
    threshold, and whether that threshold fails to tell major from minor.
    """
    kept = {
        name: (dims, values)
        for name, (dims, values) in variables.items()
        if "sample" not in dims and name not in scenario.system.outputs
    }
    final_state = [
        ensemble.statistics(values[:, -1].reshape(runs, -1).sum(axis=1))
        if "run" in dims
        else values[0, :, -1]
        for dims, values in (variables[name] for name in scenario.model.compartments)
    ]
    kept[CLASH_PREFIX + "final_state"] = (("compartment", "statistic"), np.array(final_state))
    if not scenario.model.infected:
        return kept
    major = variables["major"][1]
    statistics = [
        [ensemble.statistics(values[chosen]) for chosen in ensemble.by_outbreak(major)]
        if "run" in dims
        else values
        for dims, values in (variables[name] for name in names.OUTCOMES)
    ]
    return kept | {
        CLASH_PREFIX + "statistics": (("outcome", "outbreak", "statistic"), np.array(statistics)),
        CLASH_PREFIX + "outbreak_probability": ((), np.sum(major) / runs),
        CLASH_PREFIX + "outbreak_threshold": ((), scenario.outbreak_threshold),
        CLASH_PREFIX + "has_threshold_fault": ((), fault_of(scenario) is not None),
    }
