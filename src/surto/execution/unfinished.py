"""Tells when the time span ends before the outbreak does, so that its outcomes are only values so far."""

from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from surto.datasets.outbreaks import ENOUGH_MAJOR_RUNS, cut_short, fault_of, is_undecided
from surto.datasets.sweep import OWN
from surto.engines.ode.solver import Solution
from surto.execution.accumulators import Variables
from surto.model.system import System
from surto.scenario.resolved import ResolvedScenario

_MATTERS = 0.01  # an outcome is unfinished if it has more than this share still to come


class Unfinished(NamedTuple):
    """For each point, whether its outcomes would grow with a later end."""

    final_size: np.ndarray
    peak: np.ndarray

    def outcomes(self) -> list[str]:
        """Return the names of a single solution's unfinished outcomes."""
        return ["final_size"] * int(self.final_size[0]) + ["peak", "peak_time"] * int(self.peak[0])

    def variables(self) -> Variables:
        """Return what a sweep keeps of this, with a value for each point."""
        return {f"{OWN}{name}_so_far": ((), each) for name, each in self._asdict().items()}


def of_solution(system: System, solution: Solution) -> Unfinished:
    """Return which outcomes of one solution are unfinished."""
    return of_states(system, np.atleast_2d(solution.finest.states[-1]), solution.final_size, solution.peak)


def of_states(system: System, states: np.ndarray, final_size: Any, peak: Any) -> Unfinished:
    """Judge by the rates at the last states[point or part, compartment], which hold any stages."""
    system = system.staged
    model, span, roles = system.model, system.end - system.start, system.model.roles
    local, columns = (
        (system.stratum_model.system, system.stratum_model.extended(states))
        if system.structure
        else (system, states)
    )
    before_end = np.nextafter(system.end, system.start)
    with np.errstate(all="ignore"):
        flows = local.at(before_end).rate_table(before_end, columns)[:, : len(model.cases)]
        is_empty = (states <= 0) @ (model.change < 0).T
        flows = np.where(is_empty, 0, np.nan_to_num(flows))
        if system.structure:
            states, flows = states.sum(axis=0, keepdims=True), flows.sum(axis=0, keepdims=True)
        slopes = flows @ model.change

        growth = np.nan_to_num((slopes @ roles.carries) / (states @ roles.carries))
        is_growing = growth * span > _MATTERS
        to_come = (flows @ model.cases) / np.maximum(-growth, 1 / span)
        is_at_peak = states @ model.is_infected >= (1 - _MATTERS) * peak
        is_rising = is_at_peak & ((slopes @ model.is_infected) * span > _MATTERS * peak)
    more_cases = is_growing | (to_come > _MATTERS * final_size)
    higher_peak = is_rising | (is_growing & (not roles.is_renewed(model.change)))
    return Unfinished(more_cases, higher_peak)


def _misleads(found: Unfinished, system: System) -> np.ndarray:
    """Return whether each point needs a warning. That the cases of an endemic infection go on needs none."""
    return found.peak | (found.final_size & (not system.model.roles.is_renewed(system.model.change)))


def sweep_warning(variables: Variables, system: System) -> list[str]:
    """Return the warning for the solutions of a sweep, if any of them needs one."""
    if f"{OWN}peak_so_far" not in variables:
        return []
    found = _misleads(
        Unfinished(*(variables[f"{OWN}{name}_so_far"][1] for name in Unfinished._fields)), system
    )
    return [
        f"the outbreak is not over at the end for {found.sum():,} of the {len(found):,} points, so their "
        "outcomes are only values so far; use a later time.end"
    ] * bool(found.any())


def solution_warning(found: Unfinished, system: System) -> list[str]:
    """Return the warning for a single solution, if it needs one."""
    if not _misleads(found, system)[0]:
        return []
    state, outcomes = (
        ("still rising", "the final size and the peak are only values")
        if found.peak[0]
        else ("not over", "the final size is only the value")
    )
    end = system.end
    return [f"the outbreak is {state} at the end, t = {end:g}, so {outcomes} so far; use a later time.end"]


def of_runs(scenario: ResolvedScenario, variables: Variables, attrs: dict[str, Any]) -> Unfinished:
    """Return which outcomes are unfinished in the runs that a sweep's table describes at one point."""
    needed = {name: variables[name] for name in ("major", "censored", "peak_time")}
    runs = xr.Dataset(needed, {"time": scenario.system.times}, attrs)
    found = cut_short(runs, bool(runs["major"].sum() >= ENOUGH_MAJOR_RUNS) and not fault_of(scenario))
    return Unfinished(*(np.array([name in found]) for name in Unfinished._fields))


def ensemble_warning(
    scenario: ResolvedScenario, variables: Variables, attrs: dict[str, Any], runs: int
) -> list[str]:
    """Return the warning for runs that were censored before they could become major, if they are many."""
    if "major" not in variables:
        return []
    (dims, is_major), censored = variables["major"], variables["censored"][1]
    major = int(np.sum(is_major))
    undecided = int(np.sum(censored & ~is_major)) if dims else attrs["undecided"]
    if not is_undecided(major, undecided, runs) or fault_of(scenario):
        return []
    return [
        f"the outbreak probability is only the share so far: {undecided:,} of the {runs:,} runs were still "
        f"going below the threshold at the end (censored), so it lies between {100 * major / runs:.3g}% and "
        f"{100 * (major + undecided) / runs:.3g}%; use a later time.end"
    ]
