"""Ensembles of exact stochastic runs."""

import os
import secrets
from dataclasses import replace

import pandas as pd

from surto import limits
from surto.engines.ode.solver import Controls, integrate
from surto.engines.stochastic.simulator import Simulator
from surto.errors import SurtoError
from surto.model.system import System, UnboundedGrowth
from surto.results.names import dataset
from surto.results.result import Result
from surto.scenario.files import as_scenario
from surto.scenario.scenario import Scenario
from surto.studies.arguments import Progress, check_memory, choice, counted, watcher, whole
from surto.studies.keeping import EVENT_BYTES, KEEPS, Paths, Reduced, bytes_needed
from surto.studies.pool import cores, in_batches

METHODS = ("ssa", "direct")
RUNS = 1000

_LIGHTER = {
    "events": "Ask for fewer runs, or set keep to paths.",
    "paths": "Set keep to outcomes or totals, ask for fewer runs, or use a larger time.step.",
    "outcomes": "Set keep to totals, ask for fewer runs, or use a larger time.step.",
    "totals": "Use a larger time.step.",
}
_COMMAND_PATHS = 256 * 2**20  # bytes: a command writes what it keeps, and more would surprise


def simulate(
    scenario: Scenario | str | os.PathLike[str],
    *,
    runs: int = RUNS,
    seed: int | None = None,
    method: str = "ssa",
    keep: str = "paths",
    threads: int | None = None,
    progress: Progress | None = None,
) -> Result:
    """Simulate the scenario's Markov chain, exactly, many times.

    Args:
        seed: run k depends on it and on k alone. By default one is drawn, and recorded in the result.
        method: "ssa", or "direct", the slower textbook loop.
        keep: "paths" (everything), "outcomes" (each run's outcomes, and bands over time), "totals" (bands,
            moments and histograms, in constant memory) or, with "direct", "events" (each event too).
        threads: by default, one for each core. They do not change the result.
        progress: called now and then with the share of the work that is done; it may raise, to stop it.
    """
    scenario, watch = as_scenario(scenario), watcher(progress)
    runs, threads = check_options(scenario, runs, seed, method, keep, threads)
    seed = secrets.randbelow(2**32) if seed is None else int(seed)

    with scenario._locating():
        system = counted(scenario._system)
        _check_growth(system, watch)
        simulator = Simulator(system, seed, "direct" if method == "direct" else None)
        size, threshold = simulator.batch_size(runs), scenario.outbreak_threshold
        keeper: Paths | Reduced
        if keep in ("outcomes", "totals"):
            keeper = Reduced(simulator, runs, threshold, each_run=keep == "outcomes")
            in_batches(keeper.work, keeper.merge, runs, size, threads, watch)
        else:
            keeper, part = Paths(simulator, runs, threshold), 0.5 if keep == "events" else 1.0
            in_batches(keeper.work, keeper.merge, runs, size, threads, lambda share: watch(part * share))
            if keep == "events":
                check_memory(EVENT_BYTES * int(keeper.events.sum()), "every event", _LIGHTER[keep])
                keeper.start_log()
                in_batches(
                    keeper.work, keeper.merge, runs, size, threads, lambda share: watch(0.5 + share / 2)
                )

    record = {"runs": runs, "seed": seed, "keep": keep, "outbreak_threshold": threshold, "warnings": "[]"}
    data = dataset(scenario, keeper.variables(), kind="ensemble", method=method, **record, **keeper.attrs)
    return Result(data.assign_coords(run=pd.RangeIndex(runs)) if "run" in data.dims else data)


def check_options(
    scenario: Scenario, runs: object, seed: object, method: str, keep: str, threads: object
) -> tuple[int, int]:
    """Gives the runs and the threads."""
    runs = whole("runs", runs, 1, limits.RUNS)
    threads = cores() if threads is None else whole("threads", threads, 1, limits.THREADS)
    if seed is not None:
        whole("seed", seed, 0, 2**63 - 1)
    choice("method", method, METHODS)
    if choice("keep", keep, KEEPS) == "events" and method != "direct":
        raise SurtoError(f"the method '{method}' cannot keep every event", hint="The method 'direct' can.")
    needed = bytes_needed(scenario._system, runs, keep, threads)
    check_memory(
        needed, f"the {keep} of {runs:,} runs at {len(scenario._system.times):,} times", _LIGHTER[keep]
    )
    return runs, threads


def richest_keep(scenario: Scenario, runs: int) -> str:
    """What a command keeps, unless it is told."""
    for keep, room in (("paths", min(_COMMAND_PATHS, limits.memory())), ("outcomes", limits.memory() // 2)):
        if bytes_needed(scenario._system, runs, keep, cores()) <= room:
            return keep
    return "totals"


def _check_growth(system: System, watch: Progress) -> None:
    """The curve shows at once what the runs would take hours to reach. Its other faults may not be theirs."""
    if system.can_grow:
        ends = replace(system, times=system.times[[0, -1]])
        try:
            integrate(ends, Controls(tolerance=1e-6), lambda share: watch(0.0))
        except SurtoError as error:
            if isinstance(error, UnboundedGrowth):
                raise
