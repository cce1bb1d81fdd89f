"""Tells when the time span ends before the outbreak does, so that its outcomes are only values so far."""

from typing import NamedTuple

import numpy as np
import xarray as xr

from surto.datasets.names import Attributes
from surto.datasets.outbreaks import ENOUGH_MAJOR_RUNS, cut_short, fault_of, is_undecided
from surto.datasets.sweep import CLASH_PREFIX
from surto.engines.ode.solver import Solution
from surto.execution.accumulators import Variables
from surto.locale import N_, Message
from surto.model.stages import staged_system
from surto.model.stratum_model import stratum_model_of
from surto.model.system import System
from surto.scenario.resolved import ResolvedScenario

_NEGLIGIBLE = 0.01  # An outcome is unfinished if more than this fraction of it is still to come.


class Unfinished(NamedTuple):
    """Whether the final size and the peak would grow if the time span were longer, as booleans [point]."""

    final_size: np.ndarray
    peak: np.ndarray

    def outcomes(self) -> list[str]:
        """Return the names of a single solution's unfinished outcomes."""
        return ["final_size"] * int(self.final_size[0]) + ["peak", "peak_time"] * int(self.peak[0])

    def variables(self) -> Variables:
        """Return the flags as a sweep's variables, "final_size_so_far" and "peak_so_far"."""
        return {f"{CLASH_PREFIX}{name}_so_far": ((), flags) for name, flags in self._asdict().items()}


def of_solution(system: System, solution: Solution) -> Unfinished:
    """Return whether one ODE solution's final size and peak would still grow after its time span."""
    return of_states(system, np.atleast_2d(solution.finest.states[-1]), solution.final_size, solution.peak)


def of_states(
    system: System, states: np.ndarray, final_size: np.ndarray | float, peak: np.ndarray | float
) -> Unfinished:
    """Return which outcomes are unfinished, by extrapolating from the rates at the end of the time span.

    `states` is the final state as [point, compartment], or as [stratum, compartment] for one point with
    strata. A compartment that has a dwell time is split into its stages.

    The final size is unfinished if the infection is still growing, or if the cases to come are not
    negligible. Those are the incidence divided by the infection's rate of decay, and at most the incidence
    times one more time span. The peak is unfinished if prevalence is at its highest and rising, or if the
    infection is growing and nothing replenishes the susceptible.

    `flows[point, transition]` are the rates just before the end, and are 0 out of an empty compartment.
    `growth` is the relative rate of change of the compartments that carry the infection. The infection is
    growing, or prevalence rising, if it would gain more than the share `_NEGLIGIBLE` in one more time span.
    """
    system = staged_system(system)
    model, span, roles = system.model, system.end - system.start, system.model.roles
    rate_system, columns = system, states
    if system.structure:
        rate_system, columns = stratum_model_of(system).system, stratum_model_of(system).extended(states)
    before_end = np.nextafter(system.end, system.start)
    with np.errstate(all="ignore"):
        flows = rate_system.at(before_end).rate_table(before_end, columns)[:, : len(model.cases)]
        is_empty = (states <= 0) @ (model.change < 0).T
        flows = np.where(is_empty, 0, np.nan_to_num(flows))
        if system.structure:
            states, flows = states.sum(axis=0, keepdims=True), flows.sum(axis=0, keepdims=True)
        derivatives = flows @ model.change

        growth = np.nan_to_num((derivatives @ roles.carries) / (states @ roles.carries))
        is_growing = growth * span > _NEGLIGIBLE
        cases_to_come = (flows @ model.cases) / np.maximum(-growth, 1 / span)
        is_at_peak = states @ model.is_infected >= (1 - _NEGLIGIBLE) * peak
        is_rising = is_at_peak & ((derivatives @ model.is_infected) * span > _NEGLIGIBLE * peak)
    more_cases = is_growing | (cases_to_come > _NEGLIGIBLE * final_size)
    higher_peak = is_rising | (is_growing & (not roles.is_renewed(model.change)))
    return Unfinished(more_cases, higher_peak)


def _needs_warning(so_far: Unfinished, system: System) -> np.ndarray:
    """Return whether each point needs a warning. That the cases of an endemic infection go on needs none.

    `so_far` says which outcomes would still grow after the end. An infection counts as endemic if the model
    replenishes the susceptible, and then only an unfinished peak is warned of.
    """
    is_endemic = system.model.roles.is_renewed(system.model.change)
    return so_far.peak if is_endemic else so_far.peak | so_far.final_size


def sweep_warning(variables: Variables, system: System) -> list[Message]:
    """Return the warning for the ODE solutions of a sweep, if any of them needs one.

    A solution needs it if the outbreak is not over at the end. `variables` are the sweep's, and hold the
    flags of `Unfinished.variables` for each point; without those there is no warning.
    """
    if f"{CLASH_PREFIX}peak_so_far" not in variables:
        return []
    so_far = Unfinished(*(variables[f"{CLASH_PREFIX}{name}_so_far"][1] for name in Unfinished._fields))
    count = _needs_warning(so_far, system).sum()
    warning = N_(
        "the outbreak is not over at the end for {count:,} of the {points:,} points, so their outcomes are "
        "only values so far; use a later time.end",
        count=count,
        points=len(so_far.peak),
    )
    return [warning] if count else []


def solution_warning(so_far: Unfinished, system: System) -> list[Message]:
    """Return a warning if a single ODE solution ends before its outbreak does, or else an empty list.

    `so_far` says whether its final size and its peak would still grow.
    """
    if not _needs_warning(so_far, system)[0]:
        return []
    if so_far.peak[0]:
        warning = N_(
            "the outbreak is still rising at the end, t = {t:g}, so the final size and the peak are only "
            "values so far; use a later time.end",
            t=system.end,
        )
    else:
        warning = N_(
            "the outbreak is not over at the end, t = {t:g}, so the final size is only the value so far; "
            "use a later time.end",
            t=system.end,
        )
    return [warning]


def of_runs(scenario: ResolvedScenario, variables: Variables, attrs: Attributes) -> Unfinished:
    """Return which outcomes are unfinished in the runs at one point of a sweep.

    It judges the runs that the sweep's table describes: the major outbreaks if there are enough of them and
    the outbreak threshold is meaningful, and otherwise all the runs.
    """
    needed = {name: variables[name] for name in ("major", "censored", "peak_time")}
    runs = xr.Dataset(needed, {"time": scenario.system.times}, attrs)
    outcomes = cut_short(runs, bool(runs["major"].sum() >= ENOUGH_MAJOR_RUNS) and not fault_of(scenario))
    return Unfinished(*(np.array([name in outcomes]) for name in Unfinished._fields))


def ensemble_warning(
    scenario: ResolvedScenario, variables: Variables, attrs: Attributes, runs: int
) -> list[Message]:
    """Return the warning for runs that were censored before they could become major, if they are many.

    A run is censored if its outbreak is still going at the end. "major" and "censored" hold a flag for each
    run, or only counts, and then the attribute "undecided" counts the censored runs that are not major. They
    are many if counting them as major would take the outbreak probability out of its confidence interval.
    There is no warning if the outbreak threshold is passed from the start or cannot be reached (`fault_of`).
    """
    if "major" not in variables:
        return []
    (dims, is_major), censored = variables["major"], variables["censored"][1]
    major = int(np.sum(is_major))
    undecided = int(np.sum(censored & ~is_major)) if dims else attrs["undecided"]
    if not is_undecided(major, undecided, runs) or fault_of(scenario):
        return []
    warning = N_(
        "the outbreak probability is only the share so far: {undecided:,} of the {runs:,} runs were still "
        "going below the threshold at the end (censored), so it lies between {low:.3g}% and {high:.3g}%; "
        "use a later time.end",
        undecided=undecided,
        runs=runs,
        low=100 * major / runs,
        high=100 * (major + undecided) / runs,
    )
    return [warning]
