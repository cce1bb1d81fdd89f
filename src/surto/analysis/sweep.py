"""The public call `sweep`, which solves or simulates one scenario at many values of its keys."""

import json
import os
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from surto import limits
from surto.analysis import simulate as simulating
from surto.analysis.sweep_points import SweepPoints
from surto.analysis.sweep_runner import Options, SweepRunner, ode_sweep_bytes
from surto.datasets import names, transmission
from surto.datasets.sweep import CLASH_PREFIX
from surto.engines import registry
from surto.engines.ode.solver import METHODS as ODE_METHODS
from surto.engines.ode.solver import SolverOptions
from surto.errors import Key, SurtoError
from surto.execution import unfinished
from surto.execution.accumulators import Variables
from surto.execution.arguments import Progress, choice, issue_warnings, progress_callback, whole_number
from surto.execution.executor import Executor
from surto.execution.ode_solution import checked_solver_options, drift_warnings, solver_attributes
from surto.execution.threads import checked_threads
from surto.locale import N_, Message
from surto.locale.attributes import message_attributes, read_messages
from surto.results import SweepResult
from surto.scenario.scenario import ScenarioLike, as_scenario
from surto.scenario.sweeps import labels, read_axes

_MAX_NAMED_POINTS = 10  # Warnings name this many failed points, and as many that have warnings.
# Points that share so few random streams are probably parameter draws, whose runs are meant to be pooled.
_MANY_POINTS, _FEW_RUNS = 10, 5


def sweep(
    scenario: ScenarioLike,
    values: Mapping[str, object] | Sequence[Mapping[str, object]] | None = None,
    *,
    method: str | None = None,
    runs: int | None = None,
    seed: int | None = None,
    independent: bool = False,
    keep: str = "paths",
    threads: int | None = None,
    dt: float | None = None,
    tolerance: float | None = None,
    scheduler: object = None,
    checkpoint: str | os.PathLike[str] | None = None,
    progress: Progress | None = None,
) -> SweepResult:
    """Solve or simulate the scenario at each of many values of its keys.

    Args:
        scenario: A `Scenario`, the path of a scenario file, or the name of an example.
        values: A list of values for each dotted key, to try every combination of them. A list may be given
            as text, "FROM:TO:POINTS" or "FROM:TO:POINTS:log". Or a list of cases, each of which maps keys to
            values. By default, the scenario's own [sweep] table.
        method: A method of `solve` or of `simulate`. The default is "ssa" if `runs` is given or the scenario
            has a [space] or a [network], and otherwise "auto".
        runs: The number of stochastic runs at each point. A stochastic method makes 1,000 by default.
        seed: The seed of the stochastic runs. By default one is drawn, and kept in the result.
        independent: Whether each point has its own random stream, derived from the seed. Use this to pool
            runs over the points, as when the points are draws of the parameters. It needs stochastic runs.
            By default all points use the same random numbers, so that the differences between points hold
            less Monte Carlo noise.
        keep: "paths" keeps everything. For the ODEs, "outcomes" leaves out the values over time. For
            stochastic runs, "outcomes" and "totals" are as in `simulate`.
        threads: The number of threads. By default there is one for each core.
        dt: The method's step, as in `solve` or `simulate`.
        tolerance: The method's tolerance, as in `solve` or `simulate`.
        scheduler: A Dask scheduler's address, or a client, to do the work there.
        checkpoint: A file that keeps the finished work, so that the same call can resume from it.
        progress: A function that is called now and then with the fraction of the work that is done. It may
            raise an exception to stop the work.

    Returns:
        A result with a dimension for each swept key, or the dimension "case" for a list of cases. The values
        of a point that fails are NaN, and a warning reports it.

    Raises:
        SurtoError: If the scenario, the values or an option is invalid, or if every point fails.

    Examples:
        >>> grid = surto.sweep("town", {"beta": [2, 3, 4], "initial.I": [1, 10]})
        >>> grid.data.peak.dims, grid.data.peak.shape
        (('beta', 'initial.I'), (3, 2))
        >>> cases = surto.sweep("town", [{"beta": 100, "gamma": 1}, {"beta": 5, "gamma": 5}], runs=20, seed=1)
        >>> cases.data.final_size.dims
        ('case', 'run')
    """
    progress = progress_callback(progress)
    options: dict[str, object] = {"method": method, "runs": runs, "seed": seed, "threads": threads, "dt": dt}
    options |= {"scheduler": scheduler, "checkpoint": checkpoint, "independent": independent}
    result = Sweep(scenario, values, keep=keep, tolerance=tolerance, **options).run(progress)
    issue_warnings(read_messages(result.data.attrs, "warnings"))
    return result


class Sweep:
    """A sweep whose arguments have been checked, so that a command can refuse it before any other work.

    The arguments are those of `sweep`. If `keep` is None, it is the richest choice that is small enough for
    a command to write.
    """

    def __init__(self, scenario: object, values: object, keep: str | None = None, **keywords: Any) -> None:
        self._scenario, self._uses_sweep_table = as_scenario(scenario), values is None
        self._executor = Executor(keywords.pop("scheduler", None), keywords.pop("checkpoint", None))
        self._has_seed = keywords.get("seed") is not None
        self._swept_names: dict[Key, str] = {}
        with self._locating():
            self._points = SweepPoints(self._scenario, read_axes(self._sweep_table(values)))
        self._swept_names = {key: name for name, key in self._points.keys.items()}
        independent = keywords.pop("independent", False)
        options, keep = self._checked_options(keep, **keywords)
        _check_independent(independent, options)
        self._attrs = solver_attributes(options) if isinstance(options, SolverOptions) else options.record
        self._attrs |= {"method": options.method, "keep": keep} | ({"independent": 1} if independent else {})
        streams = np.arange(self._points.size) if independent else None
        with self._locating():
            threads = checked_threads(keywords.get("threads"))
            self._runner = SweepRunner(self._points, options, keep, threads, streams=streams)

    def run(self, progress: Progress) -> SweepResult:
        """Compute every point. Warnings are recorded in the result, and the caller must show them.

        The checkpoint's description of the job omits the seed, so that a call with no seed can resume with
        the one that the checkpoint recorded. The variable "failed" marks each point that has an error.
        """
        with self._locating(), self._executor as executor:
            job = ["sweep", [axis.columns for axis in self._points.axes], self._attrs | {"seed": None}]
            seed = executor.open_checkpoint(
                self._scenario, job, int(self._attrs.get("seed", 0)), self._has_seed
            )
            self._attrs |= {"seed": seed} if "seed" in self._attrs else {}
            by_point = self._runner.run(progress, executor, seed)
        by_point[CLASH_PREFIX + "failed"] = (
            (),
            np.isin(np.arange(self._points.size), list(self._runner.errors)),
        )
        return SweepResult(self._dataset(by_point))

    def _dataset(self, by_point: Variables) -> xr.Dataset:
        """Build the result's dataset, in which the axis of points is unfolded into the swept dimensions.

        `by_point` holds each variable as [point, ...]. An axis with no name is a list of cases, and becomes
        the dimension "case", numbered from 1. The sweep's own variables, such as R0, arrive with
        `CLASH_PREFIX` before their names, and lose it unless a compartment or a swept key has the same name.
        """
        points, arrays = self._points, self._runner.arrays
        taken = {*arrays.labels["compartment"], *points.keys}

        def public_name(name: str) -> str:
            return name if name.removeprefix(CLASH_PREFIX) in taken else name.removeprefix(CLASH_PREFIX)

        axes = {axis.name or public_name(CLASH_PREFIX + "case"): axis for axis in points.axes}
        variables = {
            public_name(name): ((*axes, *dims), values.reshape(*points.shape, *values.shape[1:]))
            for name, (dims, values) in by_point.items()
        }
        used = {"time", *(dim for dims, _ in by_point.values() for dim in dims)}
        coords: dict[str, object] = {dim: values for dim, values in arrays.labels.items() if dim in used}
        coords |= {"run": pd.RangeIndex(self._attrs["runs"])} if "run" in used else {}
        for dim, axis in axes.items():
            coords |= {} if axis.name else {dim: np.arange(1, len(axis) + 1)}
            coords |= {name: (dim, labels(values)) for name, values in axis.columns.items()}
        attrs = message_attributes("warnings", self._warnings(by_point)) | {
            "swept": json.dumps({dim: list(axis.columns) for dim, axis in axes.items()}),
            # There may be millions of errors, so they are stored in English alone.
            "errors": json.dumps({row: error.cause for row, error in sorted(self._runner.errors.items())}),
            "compartments": " ".join(arrays.labels["compartment"]),
            "infected": " ".join(arrays.infected),
        }
        return names.dataset(self._scenario, variables, coords, kind="sweep", **attrs, **self._attrs)

    def _sweep_table(self, values: object) -> Mapping[str, object]:
        """Return the `values` argument in the form of a [sweep] table, or the scenario's table for None."""
        table = self._scenario.values.get("sweep") if values is None else values
        if table is None:
            hint = N_(
                'Give it a [sweep] table; or values, as in --vary beta=0.3,0.4 or {{"beta": [0.3, 0.4]}}.'
            )
            raise SurtoError(N_("the scenario has nothing to sweep"), hint=hint)
        if not isinstance(table, Mapping | list | tuple):
            raise SurtoError(
                N_('the values must be a mapping such as {{"beta": [0.3, 0.4]}}, not {x:.40}', x=repr(table))
            )
        return table if isinstance(table, Mapping) else {"cases": table}

    def _checked_options(
        self,
        keep: str | None,
        method: str | None = None,
        runs: int | None = None,
        seed: int | None = None,
        threads: int | None = None,
        **controls: float | None,
    ) -> tuple[Options, str]:
        """Return the options of the ODE solver or of the runs, and `keep`, with the defaults of `sweep`.

        `controls` are dt and tolerance. A `keep` of None becomes the most detailed choice that is small
        enough for a command to write.
        """
        system, points = self._scenario.system, self._points.size
        method = ("ssa" if runs is not None or system.individuals else "auto") if method is None else method
        if choice("method", method, (*ODE_METHODS, *simulating.METHODS)) in simulating.METHODS:
            runs = simulating.RUNS if runs is None else whole_number("runs", runs, 1, limits.RUNS)
            keep = simulating.richest_keep(self._scenario, runs, points) if keep is None else keep
            choice("keep", keep, ("paths", "outcomes", "totals"))
            return simulating.check_options(runs, seed, method, keep, threads, **controls), keep
        if runs is not None or seed is not None:
            cause = N_("the method '{method}' solves the equations, and takes no runs or seed", method=method)
            *others, last = registry.METHODS
            hint = N_("For a stochastic sweep give runs, with {a} or {b}.", a=", ".join(others), b=last)
            raise SurtoError(cause, hint=hint)
        if keep is None:
            is_small = ode_sweep_bytes(system, points, "paths") <= simulating.COMMAND_PATHS
            keep = "paths" if is_small else "outcomes"
        return checked_solver_options(method, **controls), choice("keep", keep, ("paths", "outcomes"))

    def _warnings(self, by_point: Variables) -> list[Message]:
        """Return all the sweep's warnings. The first few points are named, and the others are counted."""
        points, errors, warnings = self._points, self._runner.errors, self._runner.warnings
        messages = [
            points.naming_point(row, N_("{cause}; the point is left out", cause=errors[row].cause))
            for row in sorted(errors)[:_MAX_NAMED_POINTS]
        ]
        if len(errors) > _MAX_NAMED_POINTS:
            messages.append(N_("{count:,} more points fail", count=len(errors) - _MAX_NAMED_POINTS))
        for row in sorted(warnings)[:_MAX_NAMED_POINTS]:
            messages += [points.naming_point(row, warning) for warning in warnings[row]]
        if len(warnings) > _MAX_NAMED_POINTS:
            messages.append(
                N_("{count:,} more points have warnings", count=len(warnings) - _MAX_NAMED_POINTS)
            )
        messages += self._shared_stream_warnings() + self._r0_warnings(by_point[CLASH_PREFIX + "R0"][1])
        if "runs" not in self._attrs:
            system = self._scenario.system
            messages += unfinished.sweep_warning(by_point, system) + drift_warnings(system)
        return messages

    def _r0_warnings(self, r0: np.ndarray) -> list[Message]:
        """Say why there is no R0 at the first point that lacks one, among those that did not fail."""
        lacking = (row for row in np.flatnonzero(np.isnan(r0)).tolist() if row not in self._runner.errors)
        if not self._runner.arrays.infected or (row := next(lacking, None)) is None:
            return []
        warnings = transmission.r0_warnings(self._points.scenario_at(row))
        return [self._points.naming_point(row, warning) for warning in warnings]

    def _shared_stream_warnings(self) -> list[Message]:
        """Warn if many points share the random numbers of only a few runs.

        Such points are probably draws of the parameters, whose runs the user means to pool. Pooling them
        would not average out the Monte Carlo noise.
        """
        runs, points = self._attrs.get("runs"), self._points.size
        if runs is None or runs > _FEW_RUNS or points < _MANY_POINTS or "independent" in self._attrs:
            return []
        warning = N_(
            "all {points:,} points use the same random numbers, and each has only {runs}, so a share or a "
            "mean over the points depends heavily on the seed; to give each point its own random stream, "
            "sweep with independent=True (--independent)",
            points=points,
            runs=N_("1 run") if runs == 1 else N_("{count:,} runs", count=runs),
        )
        return [warning]

    @contextmanager
    def _locating(self) -> Iterator[None]:
        """Make an error in a swept key point at the file's [sweep] table, if the values came from there."""
        if not self._uses_sweep_table:
            yield
            return
        with self._scenario.locating():
            try:
                yield
            except SurtoError as error:
                if error.key in self._swept_names:
                    error.key = ("sweep", self._swept_names[error.key])
                raise


def _check_independent(independent: object, options: Options) -> None:
    """Refuse an `independent` that is not a boolean, or that is True for a sweep of the ODEs."""
    if not isinstance(independent, bool):
        raise SurtoError(N_("independent must be True or False, not {value:.40}", value=repr(independent)))
    if independent and isinstance(options, SolverOptions):
        raise SurtoError(
            N_("independent gives each point its own random stream, but this sweep has no stochastic runs"),
            hint=N_("Give runs too, as in runs=1 or --runs 1; or leave independent out."),
        )
