"""The public `simulate`, and the checks on its options, which `sweep` and the commands share."""

import os
from dataclasses import replace

import pandas as pd
import xarray as xr

from surto import limits
from surto.datasets import transmission
from surto.datasets.names import trajectory_dataset
from surto.engines.ode.solver import check_step
from surto.engines.registry import METHODS, choose_engine, methods_taking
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
    whole_number,
)
from surto.execution.ensemble import MEMORY_HINTS, SimulationOptions, run_ensemble
from surto.execution.executor import Executor
from surto.execution.threads import checked_threads, cores
from surto.locale import N_, Message
from surto.model.reproduction import quickest_rate
from surto.model.system import System
from surto.results import EnsembleResult
from surto.scenario.resolved import ResolvedScenario
from surto.scenario.scenario import ScenarioLike, as_scenario

RUNS = 1000

COMMAND_PATHS = 256 * 2**20
"""The most bytes of paths that a command keeps by default, since it writes them all to disk."""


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
    scheduler: object = None,
    checkpoint: str | os.PathLike[str] | None = None,
    progress: Progress | None = None,
) -> EnsembleResult:
    """Make many stochastic (Monte Carlo) runs of the scenario's Markov chain.

    Args:
        scenario: A `Scenario`, the path of a scenario file, or the name of an example.
        runs: The number of runs; by default, 1,000.
        seed: The seed of the random numbers. Run k depends only on the seed and on k. By default a seed is
            drawn, and is recorded in the result.
        method: "ssa" is exact simulation (Gillespie), and "direct" is its slower textbook form. "tau" is
            tau-leaping, which is approximate. A [space] or a [network] needs no method.
        keep: What the result holds. "paths" is every run at every output time. "outcomes" is each run's
            outcomes, and bands over time. "totals" is bands, moments and histograms, in constant memory.
            "events" is the paths and every single event; it needs "direct", or a network, where it also says
            who infected whom.
        threads: The number of threads, by default one for each core. It does not change the result.
        dt: A fixed step for "tau". By default the step adapts.
        tolerance: The share of a compartment that may turn over in a step of "tau" that adapts. It is 0.1 by
            default, and at most 0.5.
        averted: Whether to simulate the scenario without its interventions too, and count the infections
            that they avert.
        scheduler: A Dask scheduler's address, or a client, to do the work there. The result is the same.
        checkpoint: A file that keeps the finished work, so that the same call can resume from there.
        progress: A function that is called now and then with the share of the work that is done. It may
            raise an exception, to stop the work.

    Returns:
        The ensemble of runs.

    Raises:
        SurtoError: If an option is invalid, the method does not support the scenario, a count of people is
            not whole, the result would not fit in memory, or a rate becomes impossible during a run.

    Examples:
        >>> result = surto.simulate("sir", runs=20, seed=1)
        >>> result.data["I"].dims
        ('run', 'time')
        >>> result.data["final_size"].shape
        (20,)
    """
    scenario, progress = as_scenario(scenario), progress_callback(progress)
    options = check_options(runs, seed, method, keep, threads, dt, tolerance)
    check_work(scenario, options)
    baseline = averting.baseline(scenario, averted)
    with Executor(scheduler, checkpoint) as executor:
        if keep == "events" and not executor.is_plain:
            cause = N_("every event cannot be kept with a scheduler or a checkpoint")
            raise SurtoError(cause, hint=MEMORY_HINTS[keep])
        job = ["simulate", options.record | {"seed": None}, bool(baseline)]
        options = replace(
            options, seed=executor.open_checkpoint(scenario, job, options.seed, seed is not None)
        )
        first_stage = progress_between(progress, 0, 0.5) if baseline else progress
        variables, attrs = run_ensemble(scenario, options, first_stage, executor, by_person=True)
        if baseline:
            without_paths = replace(options, keep="totals" if keep == "totals" else "outcomes")
            baseline_runs = run_ensemble(
                baseline, without_paths, progress_between(progress, 0.5, 1), executor
            )[0]
            sizes, baseline_sizes = (xr.Variable(*x["final_size"]) for x in (variables, baseline_runs))
            attrs |= averting.attributes(sizes, baseline_sizes, options.runs)
    attrs |= options.record | {"outbreak_threshold": scenario.outbreak_threshold}
    warnings = [*simulation_warnings(scenario.system, options), *transmission.r0_warnings(scenario)]
    attrs |= issue_warnings(warnings + unfinished.ensemble_warning(scenario, variables, attrs, options.runs))
    data = trajectory_dataset(scenario, variables, kind="ensemble", **attrs)
    return EnsembleResult(data.assign_coords(run=pd.RangeIndex(options.runs)) if "run" in data.dims else data)


def simulation_warnings(system: System, options: SimulationOptions) -> list[Message]:
    """Return the warnings that are known before any run: the system's own, and those on rounding and dt.

    Runs start from whole people, and a positive count below 0.5 becomes 1 rather than 0. That is reported
    once for each compartment, at the first stratum where it happens.
    """
    rounded_up = [
        N_("initial.{name} is only {count:.3g}, and the runs start with 1", name=name, count=count)
        for name, counts in zip(system.model.compartments, system.initial_by_stratum.T, strict=True)
        for count in counts[(counts > 0) & (counts < 0.5)][:1]
    ]
    return [*system.warnings, *rounded_up, *_step_warnings(system, options)]


def _step_warnings(system: System, options: SimulationOptions) -> list[Message]:
    """Warn of a fixed step within which one infected person's event is expected more than once."""
    dt = options.step_control.get("dt")
    if dt is None or not system.model.infected or not dt * (rate := quickest_rate(system)) > 1:
        return []
    warning = N_(
        "dt = {dt} is too large for {method}: an infected person's quickest event takes about {wait:.3g}; "
        "use a tenth of that, or no dt",
        dt=f"{dt:g}",
        method=options.method,
        wait=1 / rate,
    )
    return [warning]


def check_options(
    runs: object,
    seed: object,
    method: str,
    keep: str,
    threads: object,
    dt: object = None,
    tolerance: object = None,
) -> SimulationOptions:
    """Check the options of `simulate` as far as they do not depend on the scenario, and fill in defaults."""
    choice("method", method, METHODS)
    choice("keep", keep, KEEPS)
    steps = {name: positive(name, x) for name, x in (("dt", dt), ("tolerance", tolerance)) if x is not None}
    if refused := [name for name in steps if method not in methods_taking(name)]:
        option = N_("dt or tolerance") if len(refused) > 1 else refused[0]
        cause = N_("the method '{method}' is exact, and takes no {option}", method=method, option=option)
        if method in (*methods_taking("dt"), *methods_taking("tolerance")):
            cause = N_("the method '{method}' takes no {name}", method=method, name=option)
        hint = N_("It is for the method {methods}.", methods=", ".join(methods_taking(refused[0])))
        raise SurtoError(cause, hint=hint)
    if len(steps) > 1:
        raise SurtoError(
            N_("{method} takes a fixed dt, or a tolerance to which its step adapts; not both", method=method)
        )
    if steps.get("tolerance", 0) > 0.5:
        cause = N_(
            "the tolerance of {method} is a share of a compartment, up to 0.5, not {value}",
            method=method,
            value=str(tolerance),
        )
        raise SurtoError(cause)
    runs = whole_number("runs", runs, 1, limits.RUNS)
    return SimulationOptions(runs, checked_seed(seed), method, keep, checked_threads(threads), steps)


def check_work(scenario: ResolvedScenario, options: SimulationOptions) -> None:
    """Refuse a job that no engine of the method supports, or that needs too many steps or too much memory."""
    system, runs, keep = scenario.system, options.runs, options.keep
    choose_engine(options.method, system, keep_events=keep == "events")
    if "dt" in options.step_control:
        check_step(system, options.step_control["dt"])
    what = N_("the {keep} of {runs:,} runs at {times:,} times", keep=keep, runs=runs, times=len(system.times))
    check_memory(bytes_needed(system, runs, keep, options.threads), what, MEMORY_HINTS[keep])


def richest_keep(scenario: ResolvedScenario, runs: int, points: int = 1) -> str:
    """Return a command's default for `keep`: the most detailed one that fits comfortably in memory.

    Paths may take `COMMAND_PATHS` bytes, and outcomes half of `limits.memory()`. `points` is the number of a
    sweep's points, each of which has this many runs.
    """
    for keep, limit in (("paths", min(COMMAND_PATHS, limits.memory())), ("outcomes", limits.memory() // 2)):
        if bytes_needed(scenario.system, runs, keep, cores(), points) <= limit:
            return keep
    return "totals"
