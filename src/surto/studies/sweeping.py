"""Works through a sweep's points on all the cores. One that fails is noted, and the others go on."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from surto.engines.ode.solver import TOLERANCE, Controls
from surto.engines.ode.together import integrate_many, outputs, suits_lanes
from surto.errors import SurtoError
from surto.kernels.program import lower
from surto.model.reproduction import thresholds
from surto.model.system import System
from surto.results import ensemble, names
from surto.results.sweep import OWN
from surto.scenario.quantities import Uneven
from surto.scenario.scenario import Scenario
from surto.studies.arguments import Progress, check_memory, part_of
from surto.studies.keeping import Variables, bytes_needed
from surto.studies.points import Points
from surto.studies.pool import in_batches
from surto.studies.simulate import Sampling, check_work, doubts_of, sample
from surto.studies.solve import curve, curve_variables
from surto.studies.stacking import Stack

_BATCH_VALUES = 2**21
_ALONE = 8  # points in a batch, where each is solved by itself


Job = Callable[[np.ndarray, Progress], None]
"""Works on some points, and says now and then what share of them is done."""


class Sweeping:
    """Making one checks all that can be checked before the work."""

    def __init__(self, points: Points, how: Controls | Sampling, keep: str, threads: int) -> None:
        self._points, self._how, self._keep, self._threads = points, how, keep, threads
        self.errors: dict[int, SurtoError] = {}
        self.doubts: dict[int, list[str]] = {}
        self._jobs: list[tuple[Job, np.ndarray]] = []
        self._shared: System | None = None
        self._whole: tuple[np.ndarray, np.ndarray] | None = None
        self._check_memory(points.scenario._system)
        self.stack = Stack(points.size, (system for rows in points.groups() for system in self._plan(rows)))
        self._check_any()
        self._check_memory(replace(points.scenario._system, times=self.stack.labels["time"]))

    def run(self, progress: Progress) -> Variables:
        """Each variable with a row for each point."""
        threads = self._threads
        if isinstance(self._how, Sampling):  # the cores share the points; or, if those are few, their runs
            threads = threads if self._points.size >= 4 * threads else 1
            self._how = replace(self._how, threads=self._threads // threads)
        if self._shared:  # by all the points, so the lanes can write straight into the result
            self._whole = outputs(self._shared, self._points.size)
            self.stack.adopt(_curves(self._shared, *self._whole))

        def work(index: range, watch: Progress) -> None:
            job, rows = self._jobs[index.start]
            job(rows, watch)

        in_batches(work, lambda nothing: None, len(self._jobs), 1, threads, progress)
        self._check_any()
        return self.stack.variables(list(self.errors))

    def _plan(self, rows: np.ndarray) -> Iterator[System]:
        """Share a group out into jobs, and give each layout that it has."""
        job: Job = self._one_by_one
        size, at_once = 1 if isinstance(self._how, Sampling) else _ALONE, _ALONE
        try:
            system = self._points.together(rows[:1])[0]
            at_once = max(1, _BATCH_VALUES // (50 * system.change.size + len(system.breaks)))
            if isinstance(self._how, Controls) and self._how.method == "auto" and suits_lanes(system):
                job, size = self._in_lanes, self._lanes_size(system)
                self._shared = system if len(rows) == self._points.size and self._keep == "paths" else None
            yield system
        except SurtoError as error:  # so the fault lies in nothing that tells these points apart
            self.errors |= dict.fromkeys(rows.tolist(), self._fault(rows[0]) or error)
            return
        except Uneven:
            yield from (self._points.at(row)._system for row in rows if not self._fault(row))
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
                (row, self._points.at(row[0])._system) for row in rows[:, None] if not self._fault(row[0])
            ]
        for some, system in parts:
            with np.errstate(all="ignore"):  # for the points that are not sound
                found = {OWN + name: ((), np.atleast_1d(each)) for name, each in thresholds(system).items()}
            self.stack.put(some, system, found)

    def _one_by_one(self, rows: np.ndarray, watch: Progress) -> None:
        for done, row in enumerate(rows.tolist()):
            try:
                self._alone(row, part_of(watch, done / len(rows), (done + 1) / len(rows)))
            except SurtoError as error:
                self.errors[row] = error.with_traceback(None)

    def _in_lanes(self, rows: np.ndarray, watch: Progress) -> None:
        assert isinstance(self._how, Controls)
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
        if self._keep == "paths" and not self._whole:
            variables |= _curves(system, *out[:2])
        self.stack.put(rows, system, variables)
        self._one_by_one(rows[~found.solved], watch)

    def _alone(self, row: int, watch: Progress) -> None:
        scenario = self._points.at(row)
        system = scenario._system
        if isinstance(self._how, Sampling):
            check_work(scenario, self._how)
            doubts = doubts_of(system, self._how)
            variables = _with_statistics(scenario, sample(scenario, self._how, watch)[0], self._how.runs)
        else:
            solution, doubts = curve(scenario, self._how, watch)
            variables = curve_variables(system, solution)
            if self._keep != "paths":
                variables = {name: each for name, each in variables.items() if "time" not in each[0]}
            variables[OWN + "final_state"] = (("compartment",), solution.states[-1])
        if doubts:
            self.doubts[row] = doubts
        rows = {name: (dims, np.asarray(values)[None]) for name, (dims, values) in variables.items()}
        self.stack.put(np.array([row]), system, rows)

    def _check_any(self) -> None:
        if len(self.errors) < self._points.size:
            return
        error = self.errors[0]
        if not error.hint.startswith("Did") and self._points.size > 1:
            error.hint = f"{error.hint} No point of the sweep can be done; this is its first.".strip()
        raise error

    def _check_memory(self, system: System) -> None:
        points, how, keep = self._points.size, self._how, self._keep
        if isinstance(how, Sampling):
            needed = bytes_needed(system, how.runs, keep, self._threads, points)
            what = f"{points:,} points of {how.runs:,} runs"
            lighter = {"paths": "Set keep to outcomes, or use", "outcomes": "Set keep to totals, or use"}
        else:
            needed, what = curve_bytes(system, points, keep), f"{points:,} points"
            lighter = {"paths": "Set keep to outcomes, or use"}
        hint = f"{lighter.get(keep, 'Use')} fewer values or a larger time.step."
        check_memory(needed, f"the {keep} of a sweep of {what} at {len(system.times):,} times", hint)


def _curves(system: System, paths: np.ndarray, events: np.ndarray) -> Variables:
    found = {name: (("time",), path) for name, path in zip(system.model.compartments, paths, strict=True)}
    return {**found, "events": (("time", "transition"), events)}


def curve_bytes(system: System, points: int, keep: str) -> int:
    row = 8 * sum(system.change.shape)
    return points * (200 + row + system.path_bytes * (keep == "paths")) + 3 * system.path_bytes


def _with_statistics(scenario: Scenario, variables: Variables, runs: int) -> Variables:
    """An ensemble's variables; and what a summary needs, in one form whatever was kept."""
    found = {name: each for name, each in variables.items() if "sample" not in each[0]}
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
    }
