"""Works through a sweep's points on all the cores. One that fails is noted, and the others go on."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from surto.analysis.simulate import check_work, warnings_of
from surto.analysis.sweep_arrays import Stack
from surto.analysis.sweep_points import Points
from surto.compiler.program import lower
from surto.datasets import ensemble, names
from surto.datasets.outbreaks import fault_of
from surto.datasets.sweep import OWN
from surto.engines.ode.batched import can_batch, integrate_many, outputs
from surto.engines.ode.solver import TOLERANCE, SolverOptions
from surto.errors import SurtoError, WorkStopped, plain_error
from surto.execution import unfinished
from surto.execution.accumulators import Variables, bytes_needed
from surto.execution.arguments import Progress, check_memory, progress_between
from surto.execution.ensemble import SimulationOptions, sample
from surto.execution.executor import HERE, Executor
from surto.execution.ode_solution import curve, curve_variables
from surto.execution.threads import in_batches
from surto.model.reproduction import thresholds
from surto.model.system import System
from surto.scenario.quantities import Uneven
from surto.scenario.resolved import ResolvedScenario, from_json
from surto.scenario.sweeps import Axis

_BATCH_VALUES = 2**21
_FEW = 64  # points, below which a cluster shares out each one's runs
_ALONE = 8  # points in a batch, where each is solved by itself


Job = Callable[[np.ndarray, Progress], None]
"""Works on some points, and says now and then what share of them is done."""


class Sweeping:
    """Making one checks all that can be checked before the work.

    `streams` gives the number of each point's own random stream. Without it, all points share the seed.
    """

    def __init__(
        self,
        points: Points,
        how: SolverOptions | SimulationOptions,
        keep: str,
        threads: int,
        is_whole: bool = True,
        streams: np.ndarray | None = None,
    ) -> None:
        self._is_whole, self._executor, self._streams = is_whole, HERE, streams
        self._points, self._how, self._keep, self._threads = points, how, keep, threads
        self.errors: dict[int, SurtoError] = {}
        self.warnings: dict[int, list[str]] = {}
        self._jobs: list[tuple[Job, np.ndarray]] = []
        self._shared: System | None = None
        self._whole: tuple[np.ndarray, np.ndarray] | None = None
        self._check_memory(points.scenario.system)
        self.stack = Stack(points.size, (system for rows in points.groups() for system in self._plan(rows)))
        self._check_any()
        self._check_memory(replace(points.scenario.system, times=self.stack.labels["time"]))

    def run(self, progress: Progress, executor: Executor = HERE, seed: int = 0) -> Variables:
        """Each variable with a row for each point."""
        threads, points = self._threads, self._points.size
        if isinstance(
            self._how, SimulationOptions
        ):  # the cores share the points; or, if those are few, their runs
            is_few = points < (4 * threads if executor.is_plain else _FEW)
            threads, self._executor = (1, executor) if is_few else (threads, HERE)
            self._how = replace(self._how, threads=self._threads // threads, seed=seed)
        if not executor.is_plain and self._executor is HERE:
            return self._in_pieces(executor, progress)
        if not executor.is_plain:  # whose pieces are merged in this thread
            for done, (job, rows) in enumerate(self._jobs):
                job(rows, progress_between(progress, done / len(self._jobs), (done + 1) / len(self._jobs)))
            return self._gathered()
        if self._shared:  # by all the points, so the lanes can write straight into the result
            self._whole = outputs(self._shared, self._points.size)
            self.stack.adopt(_curves(self._shared, *self._whole))

        def work(index: range, watch: Progress) -> None:
            job, rows = self._jobs[index.start]
            job(rows, watch)

        in_batches(work, lambda nothing: None, len(self._jobs), 1, threads, progress)
        return self._gathered()

    def _gathered(self) -> Variables:
        self._check_any()
        return self.stack.variables(list(self.errors))

    def _in_pieces(self, executor: Executor, progress: Progress) -> Variables:
        """Each task is a small sweep of its own."""
        points, how, system = self._points, self._how, self._points.scenario.system
        size = min(points.size // 256, 2**25 // curve_bytes(system, 1, self._keep) * 4)
        size = max(1, points.size // 4096) if isinstance(how, SimulationOptions) else max(size, _ALONE)
        tasks = [rows[k : k + size] for rows in points.groups() for k in range(0, len(rows), size)]

        def prepared(rows: np.ndarray) -> Any:
            sound = next((row for row in rows if row not in self.errors and not self._fault(row)), None)
            streams = None if self._streams is None else self._streams[rows]
            return sound is not None and (*points.apart(rows, points.at(sound)), streams)

        def merge(index: int, piece: Any) -> None:
            rows = tasks[index]
            if not piece:
                self.errors |= {row: self.errors.get(row) or self._fault(row) for row in rows.tolist()}
                return
            labels, variables, errors, warnings = piece
            self.stack.put_labelled(rows, labels, variables)
            self.errors |= {int(rows[k]): error for k, error in errors.items()}
            self.warnings |= {int(rows[k]): each for k, each in warnings.items()}

        executor.each(_piece, (how, self._keep), tasks, merge, self._threads, progress, prepared)
        return self._gathered()

    def _plan(self, rows: np.ndarray) -> Iterator[System]:
        """Share a group out into jobs, and give each layout that it has."""
        job: Job = self._one_by_one
        size, at_once = 1 if isinstance(self._how, SimulationOptions) else _ALONE, _ALONE
        try:
            system = self._points.together(rows[:1])[0]
            at_once = max(1, _BATCH_VALUES // (50 * system.change.size + len(system.breaks)))
            if isinstance(self._how, SolverOptions) and self._how.method == "auto" and can_batch(system):
                job, size = self._in_lanes, self._lanes_size(system)
                self._shared = system if len(rows) == self._points.size and self._keep == "paths" else None
            yield system
        except SurtoError as error:  # so the fault lies in nothing that tells these points apart
            self.errors |= dict.fromkeys(rows.tolist(), self._fault(rows[0]) or error)
            return
        except Uneven:
            yield from (self._points.at(row).system for row in rows if not self._fault(row))
        for each, length in ((self._thresholds, at_once), (job, size)):
            self._jobs += [(each, rows[k : k + length]) for k in range(0, len(rows), length)]

    def _fault(self, row: int) -> SurtoError | None:
        try:
            self._points.at(row)
        except SurtoError as error:
            self.errors[int(row)] = error
        return self.errors.get(row)

    def _lanes_size(self, system: System) -> int:
        times = len(system.times) if self._keep == "paths" else 2
        values = (times + 16) * sum(system.change.shape) + len(system.breaks) * lower(system)[0].constants
        shared_out = max(64, -(-self._points.size // (4 * self._threads)))
        return max(1, min(_BATCH_VALUES // values, shared_out, 4096))

    def _thresholds(self, rows: np.ndarray, watch: Progress) -> None:
        try:
            parts = [(rows, self._points.together(rows)[0])]
        except Uneven:
            parts = [
                (row, self._points.at(row[0]).system) for row in rows[:, None] if not self._fault(row[0])
            ]
        for some, system in parts:
            with np.errstate(all="ignore"):  # for the points that are not sound
                found = {OWN + name: ((), each) for name, each in thresholds(system).items()}
            self.stack.put(some, system, found)

    def _one_by_one(self, rows: np.ndarray, watch: Progress) -> None:
        for done, row in enumerate(rows.tolist()):
            try:
                self._alone(row, progress_between(watch, done / len(rows), (done + 1) / len(rows)))
            except WorkStopped:
                raise
            except SurtoError as error:
                self.errors[row] = error.with_traceback(None)

    def _in_lanes(self, rows: np.ndarray, watch: Progress) -> None:
        assert isinstance(self._how, SolverOptions)
        try:
            system, sound = self._points.together(rows)
        except Uneven:
            self._one_by_one(rows, watch)
            return
        shown = system if self._keep == "paths" else replace(system, times=system.times[[0, -1]])
        out = (*self._whole, int(rows[0])) if self._whole else (*outputs(shown, len(rows)), 0)
        with np.errstate(all="ignore"):  # for the points that are not sound
            found = integrate_many(
                shown, sound, self._how.tolerance or TOLERANCE, out, partial(watch, 0.0)
            ).solutions()
        variables: Variables = {OWN + "final_state": (("compartment",), found.final_state)}
        if system.model.infected:
            variables |= {name: ((), getattr(found, name)) for name in names.CURVE_OUTCOMES}
            variables |= unfinished.of_states(
                system, found.final_state, found.final_size, found.peak
            ).variables()
        if self._keep == "paths" and not self._whole:
            variables |= _curves(system, *out[:2])
        self.stack.put(rows, system, variables)
        self._one_by_one(rows[~found.solved], watch)

    def _alone(self, row: int, watch: Progress) -> None:
        scenario = self._points.at(row)
        system, flags = scenario.system, Variables()
        if isinstance(self._how, SimulationOptions):
            check_work(scenario, self._how)
            warnings = warnings_of(system, self._how)
            how = self._how
            if self._streams is not None:
                how = replace(how, seed=_seed_of_stream(how.seed, int(self._streams[row])))
            variables, attrs = sample(scenario, how, watch, self._executor)
            undecided = unfinished.ensemble_warning(scenario, variables, attrs, how.runs)
            if system.model.infected:
                flags = unfinished.of_runs(scenario, variables, attrs | {"runs": how.runs}).variables()
            variables, warnings = _with_statistics(scenario, variables, how.runs), warnings + undecided
            variables[OWN + "outbreak_probability_so_far"] = ((), bool(undecided))
        else:
            solution, warnings = curve(scenario, self._how, watch)
            variables = curve_variables(system, solution)
            if self._keep != "paths":
                variables = {name: each for name, each in variables.items() if "time" not in each[0]}
            variables[OWN + "final_state"] = (("compartment",), solution.states[-1])
            if system.model.infected:
                flags = unfinished.of_solution(system, solution).variables()
        if warnings:
            self.warnings[row] = warnings
        rows = {name: (dims, np.asarray(values)[None]) for name, (dims, values) in variables.items()}
        self.stack.put(np.array([row]), system, rows | flags)

    def _check_any(self) -> None:
        if len(self.errors) < self._points.size or not self._is_whole:
            return
        error = self.errors[0]
        if not error.hint.startswith("Did") and self._points.size > 1:
            error.hint = f"{error.hint} No point of the sweep can be done; this is its first.".strip()
        raise error

    def _check_memory(self, system: System) -> None:
        points, how, keep = self._points.size, self._how, self._keep
        if isinstance(how, SimulationOptions):
            needed = bytes_needed(system, how.runs, keep, self._threads, points)
            what = f"{points:,} points of {how.runs:,} runs"
            lighter = {"paths": "Set keep to outcomes, or use", "outcomes": "Set keep to totals, or use"}
        else:
            needed, what = curve_bytes(system, points, keep), f"{points:,} points"
            lighter = {"paths": "Set keep to outcomes, or use"}
        hint = f"{lighter.get(keep, 'Use')} fewer values or a larger time.step."
        check_memory(needed, f"the {keep} of a sweep of {what} at {len(system.times):,} times", hint)


def _piece(shared: tuple[SolverOptions | SimulationOptions, str], task: Any, watch: Progress) -> Any:
    if not task:
        return None
    how, keep = shared
    scenario, columns, streams = task
    points = Points(from_json(scenario), [Axis(None, columns)])
    work = Sweeping(points, how, keep, 1, is_whole=False, streams=streams)
    variables = work.run(watch, seed=getattr(how, "seed", 0))
    return work.stack.labels, variables, {k: plain_error(x) for k, x in work.errors.items()}, work.warnings


def _seed_of_stream(seed: int, stream: int) -> int:
    """Return a 63-bit seed that depends only on the sweep's seed and the stream's number.

    Adding the two would not do: sweeps with consecutive seeds would then share nearly all their streams.
    """
    return int(np.random.SeedSequence(seed, spawn_key=(stream,)).generate_state(1, np.uint64)[0]) >> 1


def _curves(system: System, paths: np.ndarray, events: np.ndarray) -> Variables:
    found = {name: (("time",), path) for name, path in zip(system.model.compartments, paths, strict=True)}
    return {**found, "events": (("time", "transition"), events)}


def curve_bytes(system: System, points: int, keep: str) -> int:
    row = 8 * sum(system.change.shape)
    return points * (200 + row + system.path_bytes * (keep == "paths")) + 3 * system.path_bytes


def _with_statistics(scenario: ResolvedScenario, variables: Variables, runs: int) -> Variables:
    """An ensemble's variables; and what a summary needs, in one form whatever was kept."""
    found = {
        name: each
        for name, each in variables.items()
        if "sample" not in each[0] and name not in scenario.system.outputs
    }
    ends = [
        ensemble.statistics(values[:, -1].reshape(runs, -1).sum(axis=1))
        if "run" in dims
        else values[0, :, -1]
        for dims, values in map(variables.__getitem__, scenario.model.compartments)
    ]
    found[OWN + "final_state"] = (("compartment", "statistic"), np.array(ends))
    if not scenario.model.infected:
        return found
    major = variables["major"][1]
    table = [
        [ensemble.statistics(values[chosen]) for chosen in ensemble.by_outbreak(major)]
        if "run" in dims
        else values
        for dims, values in map(variables.__getitem__, names.OUTCOMES)
    ]
    return found | {
        OWN + "statistics": (("outcome", "outbreak", "statistic"), np.array(table)),
        OWN + "outbreak_probability": ((), np.sum(major) / runs),
        OWN + "outbreak_threshold": ((), scenario.outbreak_threshold),
        OWN + "has_threshold_fault": ((), fault_of(scenario) is not None),
    }
