"""Runs an ensemble of stochastic runs, on threads, on a cluster or from a checkpoint.

The runs are simulated in batches, and consecutive batches make up a chunk, which is one task. The bounds of
both follow from the job alone and the chunks are merged in order, so floating-point sums never vary.
"""

import operator
from dataclasses import dataclass, replace
from functools import lru_cache, partial, reduce
from typing import Any

import numpy as np

from surto.engines.agents.engine import SpaceEngine
from surto.engines.ode.solver import SolverOptions, integrate
from surto.engines.registry import choose_engine
from surto.engines.stochastic.batch import RunProgress
from surto.engines.stochastic.engine import EngineOptions
from surto.engines.stochastic.simulator import Simulator
from surto.errors import SurtoError, plain_error
from surto.execution.accumulators import (
    EVENT_BYTES,
    Accumulator,
    PathAccumulator,
    SavedChunk,
    SummaryAccumulator,
    Sums,
    Variables,
)
from surto.execution.arguments import Progress, check_memory, progress_between, whole_people_system
from surto.execution.executor import LOCAL_EXECUTOR, Executor
from surto.execution.threads import in_batches
from surto.locale import N_
from surto.model.system import System, UnboundedGrowth
from surto.scenario.resolved import ResolvedScenario, from_json

MEMORY_HINTS = {
    "events": N_("Ask for fewer runs, or set keep to paths."),
    "paths": N_("Set keep to outcomes or totals, ask for fewer runs, or use a larger time.step."),
    "outcomes": N_("Set keep to totals, ask for fewer runs, or use a larger time.step."),
    "totals": N_("Use a larger time.step."),
}
"""How to use less memory, for each value of `keep`."""


@dataclass(frozen=True)
class SimulationOptions:
    """The options of `simulate`, after they have been checked."""

    runs: int
    seed: int
    method: str
    keep: str
    threads: int
    step_control: dict[str, float]
    """The "dt" or the "tolerance", if one was given."""

    @property
    def record(self) -> dict[str, Any]:
        """The options that affect the result, as its attributes."""
        recorded = {"method": self.method, "runs": self.runs, "seed": self.seed, "keep": self.keep}
        return recorded | self.step_control

    def __hash__(self) -> int:
        """Hash the options by their text, so that they can key a cache although `step_control` is a dict."""
        return hash(repr(self))


class _Ensemble:
    """A job's simulator, and the sizes of its batches and chunks."""

    def __init__(self, scenario: ResolvedScenario, options: SimulationOptions, by_person: bool) -> None:
        """Build the engine, and choose the runs in a batch (one call of the engine) and a chunk (one task).

        `by_person` keeps a network's nodes or a space's snapshots. Patches and groups are kept apart only if
        the paths are kept.
        """
        self._keep, self._threshold = options.keep, scenario.outbreak_threshold
        system, self._keeps_paths = whole_people_system(scenario), options.keep in ("paths", "events")
        engine_options = EngineOptions(
            options.seed, self._keeps_paths, by_person, None, **options.step_control
        )
        self.engine = choose_engine(options.method, system).build(system, engine_options)
        self._simulator = Simulator(system, self.engine)
        self._batch_size = self.engine.batch_size(options.runs)
        # Aim for hundreds of chunks, to share out. Each has up to 64 batches, to dwarf the cost of a task,
        # and more only to keep the number of chunks in the thousands.
        batches = -(-options.runs // self._batch_size)
        self.chunk_size = self._batch_size * max(1, min(batches // 128, 64), batches // 4096)

    def accumulator(self, runs: range) -> Accumulator:
        """Return an empty store for these runs: of whole paths or of summaries, as `keep` asks."""
        if self._keeps_paths:
            return PathAccumulator(self._simulator, runs, self._threshold)
        return SummaryAccumulator(self._simulator, runs, self._threshold, self._keep == "outcomes")

    def run_chunk(self, accumulator: Accumulator, chunk: range, progress: RunProgress) -> Sums:
        """Simulate a chunk batch by batch, and return the sums over its runs."""

        def run_batch(first: int) -> Sums:
            batch = range(first, min(first + self._batch_size, chunk.stop))
            return accumulator.run_batch(batch, lambda done: progress(first - chunk.start + done))

        return reduce(operator.add, map(run_batch, chunk[:: self._batch_size]))


def run_ensemble(
    scenario: ResolvedScenario,
    options: SimulationOptions,
    progress: Progress,
    executor: Executor = LOCAL_EXECUTOR,
    by_person: bool = False,
) -> tuple[Variables, dict[str, Any]]:
    """Simulate an ensemble, and return its dataset's variables and attributes.

    `by_person` adds a network's nodes or a space's snapshots. To keep every event, the runs are made twice:
    once to count the events, and once more to fill a log of that size.
    """
    runs, threads, logs_events = options.runs, options.threads, options.keep == "events"
    with scenario.locating():
        _check_growth(whole_people_system(scenario), progress)
        ensemble = _Ensemble(scenario, options, by_person)
        accumulator, size = ensemble.accumulator(range(runs)), ensemble.chunk_size
        run_chunk = partial(ensemble.run_chunk, accumulator)
        run_on_threads = partial(in_batches, run_chunk, accumulator.merge, runs, size, threads)
        if executor.is_plain:
            run_on_threads(progress_between(progress, 0, 0.5) if logs_events else progress)
        else:
            job, firsts = (scenario.to_json(), options, by_person), range(0, runs, size)
            executor.run_tasks(
                _chunk_task,
                job,
                firsts,
                lambda k, saved: accumulator.load(k * size, saved),
                threads,
                progress,
            )
        if logs_events:
            assert isinstance(accumulator, PathAccumulator)
            check_memory(
                EVENT_BYTES * int(accumulator.events.sum()), N_("every event"), MEMORY_HINTS["events"]
            )
            accumulator.start_log()
            run_on_threads(progress_between(progress, 0.5, 1))
    people = ensemble.engine.variables(accumulator.sums.tallies, runs) if by_person else {}
    return accumulator.variables() | people, accumulator.attrs


def _chunk_task(job: tuple[str, SimulationOptions, bool], first: int, progress: Progress) -> SavedChunk:
    """Simulate the chunk that starts at run `first`, from nothing but picklable arguments.

    A chunk is the consecutive runs that make one task. `job` is the scenario as JSON, the options, and
    `by_person` as in `run_ensemble`. The result is for `Accumulator.load`. An error is raised again in a form
    that can be pickled.
    """
    try:
        ensemble = _rebuilt_ensemble(*job)
        chunk = range(first, min(first + ensemble.chunk_size, job[1].runs))
        accumulator = ensemble.accumulator(chunk)
        return accumulator.save(
            ensemble.run_chunk(accumulator, chunk, lambda done: progress(done / len(chunk)))
        )
    except SurtoError as error:
        raise plain_error(error) from None


@lru_cache(maxsize=2)
def _rebuilt_ensemble(scenario_json: str, options: SimulationOptions, by_person: bool) -> _Ensemble:
    """Build a job's simulator from its scenario as JSON. The cache lets a process's tasks share it."""
    return _Ensemble(from_json(scenario_json), options, by_person)


def space_snapshots(scenario: ResolvedScenario, seed: int, times: np.ndarray, max_people: int) -> Variables:
    """Simulate run 0 of a space again, and return snapshots of about `max_people` at most, at these times.

    A space is a scenario whose people have positions. To stay within `max_people`, the snapshots hold only
    every `stride`-th person.
    """
    engine = SpaceEngine(whole_people_system(scenario), EngineOptions(seed, by_stratum=False))
    engine.snapshot_times, engine.stride = times, int(scenario.system.initial.sum()) // (max_people + 1) + 1
    simulator = Simulator(engine.system, engine)
    return engine.variables(simulator.run(0, *simulator.arrays(1), 0, lambda done: None).tallies, 1)


def _check_growth(system: System, progress: Progress) -> None:
    """Refuse a model that grows without bound: the ODE solution shows at once what runs take hours to reach.

    Any other error of the solver is ignored, since the runs may never meet it.
    """
    if system.can_grow:
        ends_only = replace(system, times=system.times[[0, -1]])
        try:
            integrate(ends_only, SolverOptions(tolerance=1e-6), lambda share: progress(0.0))
        except SurtoError as error:
            if isinstance(error, UnboundedGrowth):
                raise
