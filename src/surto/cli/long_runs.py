"""Stochastic runs that would take long: `run` shortens them, and `simulate` says how long they will take."""

import math
from dataclasses import replace
from typing import Any

from surto.analysis.simulate import check_options
from surto.execution.arguments import Progress
from surto.execution.ensemble import SimulationOptions
from surto.execution.estimate import WorkEstimate, rough_duration
from surto.execution.threads import cores
from surto.locale import N_, Message, join
from surto.scenario.resolved import ResolvedScenario
from surto.scenario.sweeps import read_axes

LONG_SECONDS = 30.0
"""`run` shortens exact runs that would take longer than this."""

_NOTABLE_SECONDS = 10.0  # From this time on, a command prints its estimate. Shortened runs aim below it.
_NOMINAL_CORES = 2  # The choice of `run` rests on these, so that a seed gives the same on every machine.
_WORTHWHILE = 3.0  # An approximation must be this many times as fast as exact runs.
_FEWEST_RUNS = 2


def checked(options: dict[str, Any]) -> SimulationOptions:
    """Return a command's complete keywords for `simulate` as its checked options."""
    names = ("runs", "seed", "method", "keep", "threads", "dt", "tolerance")
    return check_options(**{name: options[name] for name in names if name in options})


class Ensembles:
    """All the ensembles that a command simulates: the scenario, a baseline, and the points of a sweep."""

    def __init__(self, scenario: ResolvedScenario, averted: bool, sweeps: bool, progress: Progress) -> None:
        """A sweep's points are taken to cost what the scenario does. A baseline may cost far more."""
        points = math.prod(map(len, read_axes(scenario.values["sweep"]))) if sweeps else 0
        self._parts = [(WorkEstimate(scenario, progress), 1 + points)]
        if averted and (baseline := scenario.doing_nothing()):
            self._parts.append((WorkEstimate(baseline, progress), 1))

    def core_seconds(self, options: SimulationOptions) -> float:
        """Return the time of all the ensembles, summed over the cores, or NaN if it cannot be estimated."""
        return sum(count * estimate.core_seconds(options) for estimate, count in self._parts)

    def core_seconds_by_tau(self, options: SimulationOptions) -> float:
        """Return that time by tau-leaping, or NaN if every event is kept, which leaps cannot do."""
        return math.nan if options.keep == "events" else self.core_seconds(replace(options, method="tau"))


def notice(estimate: Ensembles, options: SimulationOptions) -> Message | None:
    """Return how long the runs will take, with a hint on how to shorten them, or None if they are quick."""
    share = 1 / min(options.threads, cores(), options.runs)
    seconds = estimate.core_seconds(options) * share
    if not seconds > _NOTABLE_SECONDS:
        return None
    told = N_("{runs:,} runs will take roughly {time}.", runs=options.runs, time=rough_duration(seconds))
    by_tau = estimate.core_seconds_by_tau(options) * share
    hint = N_("For an answer sooner, ask for fewer --runs.")
    if by_tau * _WORTHWHILE < seconds:
        hint = N_(
            "With --method tau, which is approximate, they take roughly {time}; or ask for fewer --runs.",
            time=rough_duration(by_tau),
        )
    return join(" ", [told, hint])


def shortened(
    estimate: Ensembles, options: SimulationOptions, may_drop_runs: bool
) -> tuple[SimulationOptions, Message | None]:
    """Return options that shorten runs of over LONG_SECONDS, and the note that says so.

    Tau-leaping is used if it is much faster. If that is not enough, and `may_drop_runs`, there are fewer
    runs: 1, 2 or 5 times a power of ten. The note is None if nothing was changed.
    """
    share = 1 / _NOMINAL_CORES
    exact = seconds = estimate.core_seconds(options) * share
    if not exact > LONG_SECONDS:
        return options, None
    chosen, by_tau = options, estimate.core_seconds_by_tau(options) * share
    if by_tau * _WORTHWHILE < exact:
        chosen, seconds = replace(options, method="tau"), by_tau
    if seconds > _NOTABLE_SECONDS and may_drop_runs:
        affordable = max(options.runs * _NOTABLE_SECONDS / seconds, _FEWEST_RUNS)
        power = 10 ** math.floor(math.log10(affordable))
        chosen = replace(chosen, runs=max(k * power for k in (1, 2, 5) if k * power <= affordable))
    if chosen == options:
        return options, None
    fields = {"runs": options.runs, "time": rough_duration(exact), "chosen": chosen.runs}
    if chosen.method == options.method:
        return chosen, N_(
            "{runs:,} exact runs would take roughly {time}, so only {chosen:,} are made; see --runs.",
            **fields,
        )
    if chosen.runs == options.runs:
        return chosen, N_(
            "{runs:,} exact runs would take roughly {time}, so they are made by tau-leaping, which is "
            "approximate; --method ssa keeps them exact.",
            runs=options.runs,
            time=fields["time"],
        )
    return chosen, N_(
        "{runs:,} exact runs would take roughly {time}, so {chosen:,} are made by tau-leaping, which is "
        "approximate; --method ssa keeps them exact.",
        **fields,
    )
