"""Ensembles of stochastic runs."""

import os
from dataclasses import replace
from typing import Any

import pandas as pd
import xarray as xr

from surto import limits
from surto.datasets import transmission
from surto.datasets.names import trajectory_dataset
from surto.engines.ode.solver import check_step
from surto.errors import SurtoError
from surto.execution import averted as averting
from surto.execution import unfinished
from surto.execution.accumulators import KEEPS, bytes_needed
from surto.execution.arguments import (
    Progress,
    check_memory,
    checked_seed,
    choice,
    issue_warnings,
    positive,
    progress_between,
    progress_callback,
    whole,
)
from surto.execution.ensemble import LIGHTER, SimulationOptions, sample
from surto.execution.executor import Executor
from surto.execution.threads import cores, threads_of
from surto.model.reproduction import quickest_rate
from surto.model.system import System
from surto.results import EnsembleResult
from surto.scenario.resolved import ResolvedScenario
from surto.scenario.scenario import ScenarioLike, as_scenario

METHODS = ("ssa", "direct", "tau")
RUNS = 1000

COMMAND_PATHS = 256 * 2**20  # bytes: a command writes what it keeps, and more would surprise


def simulate(
    scenario: ScenarioLike,
    *,
    runs: int = RUNS,
    seed: int | None = None,
    method: str = "ssa",
    keep: str = "paths",
    threads: int | None = None,
    dt: float | None = None,
    tolerance: float | None = None,
    averted: bool = False,
    scheduler: Any = None,
    checkpoint: str | os.PathLike[str] | None = None,
    progress: Progress | None = None,
) -> EnsembleResult:
    """Simulate the scenario's Markov chain many times.

    Args:
        seed: run k depends on it and on k alone. By default one is drawn, and recorded in the result.
        method: "ssa" or "direct", the slower textbook loop, which are exact; or "tau", which is not.
            A [space] or a [network] needs none.
        keep: "paths" (everything), "outcomes" (each run's outcomes, and bands over time), "totals" (bands,
            moments and histograms, in constant memory) or "events" (each event too: with "direct", or on
            a network, where it says who infected whom).
        threads: by default, one for each core. They do not change the result.
        dt: a fixed step for "tau". By default its step adapts.
        tolerance: the share of a compartment that may turn over in a step that adapts. By default, 0.1.
        averted: also simulate it without its interventions, and count the infections that they avert.
        scheduler: a Dask scheduler's address, or a client, to do the work there. The result is the same.
        checkpoint: a file that keeps the finished work, so that the same call goes on from there.
        progress: called now and then with the share of the work that is done; it may raise, to stop it.
    """
    scenario, watch = as_scenario(scenario), progress_callback(progress)
    sampling = check_options(runs, seed, method, keep, threads, dt, tolerance)
    check_work(scenario, sampling)
    idle = averting.baseline(scenario, averted)
    with Executor(scheduler, checkpoint) as executor:
        if keep == "events" and not executor.is_plain:
            raise SurtoError(
                "every event cannot be kept with a scheduler or a checkpoint", hint=LIGHTER[keep]
            )
        job = ["simulate", sampling.record | {"seed": None}, bool(idle)]
        sampling = replace(sampling, seed=executor.seed_for(scenario, job, sampling.seed, seed is not None))
        variables, record = sample(
            scenario, sampling, progress_between(watch, 0, 0.5) if idle else watch, executor, True
        )
        if idle:
            lighter = replace(sampling, keep="totals" if keep == "totals" else "outcomes")
            both = (variables, sample(idle, lighter, progress_between(watch, 0.5, 1), executor)[0])
            acting, without = (xr.Variable(*each["final_size"]) for each in both)
            record |= averting.record(acting, without, sampling.runs)
    record |= sampling.record | {"outbreak_threshold": scenario.outbreak_threshold}
    warnings = [*warnings_of(scenario.system, sampling), *transmission.r0_warnings(scenario)]
    record |= issue_warnings(
        warnings + unfinished.ensemble_warning(scenario, variables, record, sampling.runs)
    )
    data = trajectory_dataset(scenario, variables, kind="ensemble", **record)
    return EnsembleResult(
        data.assign_coords(run=pd.RangeIndex(sampling.runs)) if "run" in data.dims else data
    )


def warnings_of(system: System, sampling: SimulationOptions) -> list[str]:
    raised = [
        f"initial.{name} is only {value:.3g}, and the runs start with 1"
        for name, counts in zip(system.model.compartments, system.by_stratum.T, strict=True)
        for value in counts[(counts > 0) & (counts < 0.5)][:1]
    ]
    return [*system.warnings, *raised, *_long_steps(system, sampling)]


def _long_steps(system: System, sampling: SimulationOptions) -> list[str]:
    """A fixed step is too long if one infected person's event is expected more than once within it."""
    if "dt" not in sampling.leaping or not system.model.infected:
        return []
    dt, pace = sampling.leaping["dt"], quickest_rate(system)
    if not dt * pace > 1:
        return []
    advice = f"an infected person's quickest event takes about {1 / pace:.3g}; use a tenth of that, or no dt"
    return [f"dt = {dt:g} is too large for tau: {advice}"]


def check_options(
    runs: object,
    seed: object,
    method: str,
    keep: str,
    threads: object,
    dt: object = None,
    tolerance: object = None,
) -> SimulationOptions:
    choice("method", method, METHODS)
    choice("keep", keep, KEEPS)
    given = {"dt": dt, "tolerance": tolerance}
    leaping = {name: positive(name, value) for name, value in given.items() if value is not None}
    if leaping and method != "tau":
        cause = f"the method '{method}' is exact, and takes no {' or '.join(leaping)}"
        raise SurtoError(cause, hint="It is for the method tau.")
    if len(leaping) > 1:
        raise SurtoError("tau takes a fixed dt, or a tolerance to which its step adapts; not both")
    if leaping.get("tolerance", 0) > 0.5:
        raise SurtoError(f"the tolerance of tau is a share of a compartment, up to 0.5, not {tolerance}")
    runs = whole("runs", runs, 1, limits.RUNS)
    return SimulationOptions(runs, checked_seed(seed), method, keep, threads_of(threads), leaping)


def check_work(scenario: ResolvedScenario, sampling: SimulationOptions) -> None:
    system, runs, keep = scenario.system, sampling.runs, sampling.keep
    _check_method(system, sampling)
    if "dt" in sampling.leaping:
        check_step(system, sampling.leaping["dt"])
    needed = bytes_needed(system, runs, keep, sampling.threads)
    check_memory(needed, f"the {keep} of {runs:,} runs at {len(system.times):,} times", LIGHTER[keep])


def _check_method(system: System, sampling: SimulationOptions) -> None:
    method, table = sampling.method, system.individuals and system.individuals.table
    if (table and method == "tau") or (table == "space" and method == "direct"):
        hint = "Leave the method out: individuals have an engine of their own."
        raise SurtoError(f"the method '{method}' cannot take a [{table}]", hint=hint)
    if sampling.keep != "events" or table == "network":
        return
    if table or system.dwell_times:
        raise SurtoError(f"every event cannot be kept with [{table or 'stays'}]", hint="Set keep to paths.")
    if method != "direct":
        raise SurtoError(f"the method '{method}' cannot keep every event", hint="The method 'direct' can.")


def richest_keep(scenario: ResolvedScenario, runs: int, points: int = 1) -> str:
    """What a command keeps, unless it is told."""
    for keep, room in (("paths", min(COMMAND_PATHS, limits.memory())), ("outcomes", limits.memory() // 2)):
        if bytes_needed(scenario.system, runs, keep, cores(), points) <= room:
            return keep
    return "totals"
