"""When it makes sense to speak of major and minor outbreaks, and to summarise runs by their quantiles."""

import numpy as np
import xarray as xr

from surto.datasets import names, sweep
from surto.datasets.ensemble import wilson
from surto.errors import SurtoError
from surto.model.system import System, whole_people
from surto.scenario.resolved import ResolvedScenario, from_json

FEW_RUNS = 5
"""Up to this many runs are shown one by one, and never as a median, a band or a histogram."""

ENOUGH_MAJOR_RUNS = 10
"""The fewest major outbreaks that tables and figures describe apart from the other runs."""

_IN_THE_INTERVAL = 0.025  # A larger share of censored runs reaches into the middle 95%.


def threshold_fault(data: xr.Dataset) -> str | None:
    """Say why the outbreak threshold cannot tell major outbreaks from minor ones.

    Args:
        data: an ensemble, an exact result or a sweep. A sweep has a fault only if all its points have it.

    Returns:
        "passed" if the initial cases already exceed the threshold. "unreachable" if nobody can be infected
        twice, nobody is born or arrives, and the threshold is at least the number who could be infected.
        Otherwise None.
    """
    if not names.infected(data):
        return None
    scenario = from_json(data.attrs["scenario"])
    if "swept" not in data.attrs:
        return fault_of(scenario)
    values, faults = sweep.values_of(data), set()
    for point in np.flatnonzero(sweep.variable(data, "failed").values.ravel() == 0):
        try:
            faults.add(fault_of(scenario.replace({key: each.item(point) for key, each in values.items()})))
        except SurtoError:  # A swept table or file is recorded only as text, so the point cannot be rebuilt.
            return None
        if None in faults or len(faults) > 1:
            return None
    return faults.pop() if faults else None


def cut_short(data: xr.Dataset, major_only: bool) -> list[str]:
    """Return the outcomes of an ensemble whose middle 95% holds values that its end cut short.

    That is so if over 2.5% of the runs are affected, among all of them or, if `major_only`, the major ones. A
    censored run, one that was still going at the end, affects the final size and the duration. It affects the
    peak and its time too if it peaked in the last 5% of the time span, and so is taken to be rising.

    An ensemble that kept only totals has counts in place of each run's flags, so its peak is not judged. Its
    "undecided" runs are those that are censored and minor.
    """
    censored, runs, times = data["censored"].values, data.attrs["runs"], data["time"].values
    if not censored.ndim:
        minor = data.attrs.get("undecided", 0) * major_only
        among = data["major"].values if major_only else runs
        return ["final_size", "duration"] * bool(censored - minor > _IN_THE_INTERVAL * among)
    chosen = data["major"].values if major_only else slice(None)
    is_rising = censored & (data["peak_time"].values >= times[-1] - 0.05 * np.ptp(times))
    found = ["final_size", "duration"] * bool(censored[chosen].mean() > _IN_THE_INTERVAL)
    return found + ["peak", "peak_time"] * bool(is_rising[chosen].mean() > _IN_THE_INTERVAL)


def undecided_runs(data: xr.Dataset) -> int | None:
    """Count the runs of an ensemble that were censored below the threshold, if that was recorded.

    They were still going at the end with too few cases to be major, so they might yet have become so.
    """
    if "run" in data["censored"].dims:
        return int((data["censored"].values & ~data["major"].values).sum())
    return data.attrs.get("undecided")


def is_undecided(major: int, undecided: int, runs: int) -> bool:
    """Return whether runs that might yet have become major distort the share of major outbreaks.

    Of the `runs`, `major` passed the outbreak threshold, and `undecided` were still going below it at the
    end. Those distort the share if counting them as major would take it out of its 95% confidence interval.
    """
    return bool((major + undecided) / runs > wilson(major / runs, runs)[1])


def two_groups(values: np.ndarray) -> tuple[np.ndarray, np.ndarray] | None:
    """Return the lower and the upper group, if a gap that holds next to no run parts the values in two.

    `values` has one outcome of each run, and there must be at least 50. The gap is the widest between sorted
    values that are `within` places apart, which is 1% of the runs. Each side keeps at `least` 2.5% of the
    runs, and 10 of them, so as to reach into the middle 95%. The gap must be over a quarter as wide as that
    interval, and over 4 for integers. It must also be wider than the middle half of either group, which the
    gaps in a long tail are not. This is a heuristic, and no statistical test.
    """
    ordered, least, within = np.sort(values), max(len(values) // 40, 10), max(len(values) // 100, 1)
    lows, highs = ordered[least - 1 : -least - within + 1], ordered[least - 1 + within : -least + 1]
    if len(values) < 50 or not len(lows):
        return None
    k, middle = int((highs - lows).argmax()), np.ptp(np.quantile(ordered, [0.025, 0.975]))
    # Small whole numbers always have gaps between them.
    if highs[k] - lows[k] <= max(middle / 4, 4 * (values.dtype.kind == "i")):
        return None
    is_low = ordered < (lows[k] + highs[k]) / 2
    groups = ordered[is_low], ordered[~is_low]
    return groups if all(np.ptp(np.quantile(x, [0.25, 0.75])) < highs[k] - lows[k] for x in groups) else None


def fault_of(scenario: ResolvedScenario) -> str | None:
    """Say why a scenario's outbreak threshold cannot tell major outbreaks from minor ones, or return None.

    It is "passed" if the initial cases already exceed it, and "unreachable" if the initial cases and
    everybody who could still become a case together do not.
    """
    system, threshold = scenario.system, scenario.outbreak_threshold
    counts = whole_people(system.initial_by_stratum).sum(axis=0)  # as the runs start
    initial_cases = counts @ system.model.roles.is_case
    if initial_cases > threshold:
        return "passed"
    at_risk = _at_risk(system)
    if at_risk is not None and initial_cases + counts @ at_risk <= threshold:
        return "unreachable"
    return None


def _at_risk(system: System) -> np.ndarray | None:
    """Mark the compartments whose people can still become cases, or return None if cases have no bound.

    The cases so far plus the people at risk bound the final size, provided that no event raises that sum.

    Starting from none, the compartments that such events take people from are marked until no such event is
    left. If one is left with no new compartment to mark, as with births or reinfection, there is no bound.
    """
    at_risk = np.zeros(len(system.model.compartments), bool)
    while (raises_the_sum := system.cases + system.change @ at_risk > 0).any():
        sources = (system.change[raises_the_sum] < 0).any(axis=0)
        if not (sources & ~at_risk).any():
            return None
        at_risk |= sources
    return at_risk
