"""One scenario at many values."""

import json
import os
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np
import pandas as pd

from surto import limits
from surto.analysis import simulate as simulating
from surto.analysis.sweep_points import Points
from surto.analysis.sweep_runner import Sweeping, curve_bytes
from surto.datasets import names, transmission
from surto.datasets.sweep import OWN
from surto.engines.ode.solver import METHODS as CURVE_METHODS
from surto.engines.ode.solver import SolverOptions
from surto.errors import Key, SurtoError
from surto.execution import unfinished
from surto.execution.arguments import Progress, choice, issue_warnings, progress_callback, whole
from surto.execution.executor import Executor
from surto.execution.ode_solution import check_controls, given_controls
from surto.execution.threads import threads_of
from surto.results import SweepResult
from surto.scenario.scenario import ScenarioLike, as_scenario
from surto.scenario.sweeps import labels, read_axes

Values = Mapping[str, Any] | Sequence[Mapping[str, Any]]

_REPORTED = 10  # points of each kind of trouble that get a warning of their own
# Points that share so few random streams are probably draws, whose runs are meant to be pooled.
_MANY_POINTS, _FEW_RUNS = 10, 5


def sweep(
    scenario: ScenarioLike,
    values: Values | None = None,
    *,
    method: str | None = None,
    runs: int | None = None,
    seed: int | None = None,
    independent: bool = False,
    keep: str = "paths",
    threads: int | None = None,
    dt: float | None = None,
    tolerance: float | None = None,
    scheduler: Any = None,
    checkpoint: str | os.PathLike[str] | None = None,
    progress: Progress | None = None,
) -> SweepResult:
    """Solve or simulate the scenario at each of many values. The swept keys are dimensions of the result.

    >>> sweep("town", {"beta": [1, 2, 3], "initial.I": [1, 10]})
    >>> sweep("town", [{"beta": 100, "gamma": 1}, {"beta": 5, "gamma": 5}], runs=1000)

    Args:
        values: lists by dotted key, for their product; or a list of cases. By default, the scenario's own.
        method: one of `solve` or of `simulate`. By default "auto"; or "ssa", with `runs` or individuals.
        runs: the number of stochastic runs at each point.
        seed: by default every point uses the same random numbers, so that the differences between points
            hold less Monte Carlo noise.
        independent: give each point its own random stream, derived from the seed. Use this to pool runs
            over the points, as when the points are draws of the parameters. It needs stochastic runs.
        keep: "paths", or "outcomes", which leaves out the curves; with runs, as in `simulate`.
        threads, dt, tolerance, scheduler, checkpoint, progress: as in `solve` and `simulate`.

    A point that fails is NaN, and is named in a warning.
    """
    watch = progress_callback(progress)
    options: dict[str, Any] = {"method": method, "runs": runs, "seed": seed, "threads": threads, "dt": dt}
    options |= {"scheduler": scheduler, "checkpoint": checkpoint, "independent": independent}
    result = Sweep(scenario, values, keep=keep, tolerance=tolerance, **options).run(watch)
    issue_warnings(json.loads(result.data.attrs["warnings"]))
    return result


class Sweep:
    """Checked, and ready to run. With no `keep` it keeps the richest that a command should."""

    def __init__(self, scenario: object, values: object, keep: str | None = None, **options: Any) -> None:
        self._scenario, self._is_own = as_scenario(scenario), values is None
        self._executor = Executor(options.pop("scheduler", None), options.pop("checkpoint", None))
        self._has_seed = options.get("seed") is not None
        self._places: dict[Key, str] = {}
        with self._locating():
            self._points = Points(self._scenario, read_axes(self._table(values)))
        self._places = {place: name for name, place in self._points.places.items()}
        independent = options.pop("independent", False)
        how, keep = self._options(keep, **options)
        _check_independent(independent, how)
        self._record = how.record if isinstance(how, simulating.SimulationOptions) else given_controls(how)
        self._record |= {"method": how.method, "keep": keep} | ({"independent": 1} if independent else {})
        streams = np.arange(self._points.size) if independent else None
        with self._locating():
            threads = threads_of(options.get("threads"))
            self._work = Sweeping(self._points, how, keep, threads, streams=streams)

    def run(self, progress: Progress) -> SweepResult:
        points, work = self._points, self._work
        with self._locating(), self._executor as executor:
            job = ["sweep", [axis.columns for axis in points.axes], self._record | {"seed": None}]
            seed = executor.seed_for(self._scenario, job, int(self._record.get("seed", 0)), self._has_seed)
            self._record |= {"seed": seed} if "seed" in self._record else {}
            rows = work.run(progress, executor, seed)
        rows[OWN + "failed"] = ((), np.isin(np.arange(points.size), list(work.errors)))
        taken = {*work.stack.labels["compartment"], *points.places}

        def named(name: str) -> str:
            return name if name.removeprefix(OWN) in taken else name.removeprefix(OWN)

        dims = [axis.name or named(OWN + "case") for axis in points.axes]
        variables = {
            named(name): ((*dims, *inner), values.reshape(*points.shape, *values.shape[1:]))
            for name, (inner, values) in rows.items()
        }
        coords = {dim: each for dim, each in work.stack.labels.items() if dim == "time" or _uses(rows, dim)}
        coords |= {"run": pd.RangeIndex(self._record["runs"])} if _uses(rows, "run") else {}
        for dim, axis in zip(dims, points.axes, strict=True):
            coords |= {} if axis.name else {dim: np.arange(1, len(axis) + 1)}
            coords |= {name: (dim, labels(values)) for name, values in axis.columns.items()}
        failures = {row: [f"{error.cause}; the point is left out"] for row, error in work.errors.items()}
        messages = [*self._reports(failures, "fail"), *self._reports(work.warnings, "have warnings")]
        messages += self._shared_stream_warnings() + self._r0_warnings(rows[OWN + "R0"][1])
        messages += [] if "runs" in self._record else unfinished.sweep_warning(rows, self._scenario.system)
        record = {
            "warnings": json.dumps(messages),
            "swept": json.dumps({dim: [*axis.columns] for dim, axis in zip(dims, points.axes, strict=True)}),
            "errors": json.dumps({row: error.cause for row, error in sorted(work.errors.items())}),
            "compartments": " ".join(work.stack.labels["compartment"]),
            "infected": " ".join(work.stack.infected),
        }
        return SweepResult(
            names.dataset(self._scenario, variables, coords, kind="sweep", **record, **self._record)
        )

    def _table(self, values: object) -> Mapping[str, Any]:
        table = self._scenario.values.get("sweep") if values is None else values
        if table is None:
            hint = 'Give it a [sweep] table; or values, as in --vary beta=0.3,0.4 or {"beta": [0.3, 0.4]}.'
            raise SurtoError("the scenario has nothing to sweep", hint=hint)
        if not isinstance(table, Mapping | list | tuple):
            raise SurtoError(
                f'the values must be a mapping such as {{"beta": [0.3, 0.4]}}, not {table!r:.40}'
            )
        return table if isinstance(table, Mapping) else {"cases": table}

    def _options(
        self,
        keep: str | None,
        method: str | None = None,
        runs: int | None = None,
        seed: int | None = None,
        threads: int | None = None,
        **steps: float | None,
    ) -> tuple[SolverOptions | simulating.SimulationOptions, str]:
        system, points = self._scenario.system, self._points.size
        method = ("ssa" if runs is not None or system.individuals else "auto") if method is None else method
        if choice("method", method, (*CURVE_METHODS, *simulating.METHODS)) in simulating.METHODS:
            runs = simulating.RUNS if runs is None else whole("runs", runs, 1, limits.RUNS)
            keep = simulating.richest_keep(self._scenario, runs, points) if keep is None else keep
            choice("keep", keep, ("paths", "outcomes", "totals"))
            return simulating.check_options(runs, seed, method, keep, threads, **steps), keep
        if runs is not None or seed is not None:
            cause = f"the method '{method}' solves the equations, and takes no runs or seed"
            raise SurtoError(cause, hint="For a stochastic sweep give runs, with ssa, direct or tau.")
        if keep is None:
            keep = "paths" if curve_bytes(system, points, "paths") <= simulating.COMMAND_PATHS else "outcomes"
        return check_controls(method, steps), choice("keep", keep, ("paths", "outcomes"))

    def _r0_warnings(self, r0: np.ndarray) -> list[str]:
        """Say why the first point that lacks an R0 has none."""
        lacking = (row for row in np.flatnonzero(np.isnan(r0)).tolist() if row not in self._work.errors)
        row = next(lacking, None) if self._work.stack.infected else None
        return [] if row is None else self._reports({row: transmission.r0_warnings(self._points.at(row))}, "")

    def _shared_stream_warnings(self) -> list[str]:
        runs, points = self._record.get("runs"), self._points.size
        if runs is None or runs > _FEW_RUNS or points < _MANY_POINTS or "independent" in self._record:
            return []
        return [
            f"all {points:,} points use the same random numbers, and each has only {runs} "
            f"run{'s' * (runs > 1)}, so a share or a mean over the points depends heavily on the seed; "
            "to give each point its own random stream, sweep with independent=True (--independent)"
        ]

    def _reports(self, messages: Mapping[int, list[str]], trouble: str) -> list[str]:
        rows = sorted(messages)
        found = [
            f"at {self._points.label(row)}: {each}" for row in rows[:_REPORTED] for each in messages[row]
        ]
        return found + [f"{len(rows) - _REPORTED:,} more points {trouble}"] * (len(rows) > _REPORTED)

    @contextmanager
    def _locating(self) -> Iterator[None]:
        """An error in a swept key points at the file's [sweep], if that is where it came from."""
        if not self._is_own:
            yield
            return
        with self._scenario.locating():
            try:
                yield
            except SurtoError as error:
                error.key = ("sweep", self._places[error.key]) if error.key in self._places else error.key
                raise


def _check_independent(independent: object, how: SolverOptions | simulating.SimulationOptions) -> None:
    if not isinstance(independent, bool):
        raise SurtoError(f"independent must be True or False, not {independent!r:.40}")
    if independent and not isinstance(how, simulating.SimulationOptions):
        raise SurtoError(
            "independent gives each point its own random stream, but this sweep has no stochastic runs",
            hint="Give runs too, as in runs=1 or --runs 1; or leave independent out.",
        )


def _uses(variables: Mapping[str, Any], dim: str) -> bool:
    return any(dim in dims for dims, _ in variables.values())
