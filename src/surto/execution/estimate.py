"""Estimates how long an ensemble will take, before any run is made."""

import math
from functools import cached_property

from surto.engines.registry import choose_engine
from surto.engines.stochastic.engine import EngineOptions
from surto.engines.stochastic.workload import Workload, workload_of
from surto.errors import SurtoError
from surto.execution.arguments import Progress, whole_people_system
from surto.execution.ensemble import SimulationOptions
from surto.locale import N_, Message
from surto.scenario.resolved import ResolvedScenario

_NANOSECONDS_PER_OUTPUT = 4  # For one compartment or kind of event, at one time of one run.
_NANOSECONDS_PER_BREAK = 100  # For one stratum of one run.
_NANOSECONDS_PER_BATCH_BREAK = 100_000


class WorkEstimate:
    """The time that a scenario's runs take on a nominal core, which `stochastic.workload` describes."""

    def __init__(self, scenario: ResolvedScenario, progress: Progress) -> None:
        """`progress` follows the rough ODE solution on which the estimate rests."""
        self._scenario, self._progress = scenario, progress

    @cached_property
    def _workload(self) -> Workload:
        return workload_of(self._scenario.system, self._progress)

    def core_seconds(self, options: SimulationOptions) -> float:
        """Return the time of all the runs, summed over the cores.

        It is NaN if the scenario cannot be solved or simulated by this method. The error is left to the work
        itself.
        """
        keeps_paths = options.keep in ("paths", "events")
        try:
            system = whole_people_system(self._scenario)
            engine_options = EngineOptions(0, keeps_paths, False, None, **options.step_control)
            engine = choose_engine(options.method, system).build(system, engine_options)
            run = engine.nanoseconds(self._workload) * self._share_of_major_outbreaks
        except SurtoError:
            return math.nan
        outputs = engine.system.path_bytes / 8 / (1 if keeps_paths else system.stratum_count)
        run += (
            _NANOSECONDS_PER_OUTPUT * outputs
            + _NANOSECONDS_PER_BREAK * len(system.stochastic_breaks) * system.stratum_count
        )
        run += _NANOSECONDS_PER_BATCH_BREAK * len(system.stochastic_breaks) / engine.batch_size(options.runs)
        return 1e-9 * run * options.runs * (2 if options.keep == "events" else 1)

    @cached_property
    def _share_of_major_outbreaks(self) -> float:
        """The chance that a run follows the ODE solution, and does not end at once. It errs upwards."""
        system = self._scenario.system
        is_plain = not (
            system.schedule or system.structure or system.individuals or system.varying or system.can_grow
        )
        chance = self._scenario.thresholds["branching_outbreak_probability"] if is_plain else math.nan
        return chance if chance > 0.1 else 1.0


def rough_duration(seconds: float) -> Message:
    """Return a time to one or two digits, in the unit that suits it."""
    if seconds < 95:
        return N_(
            "{count} seconds", count=max(2, int(round(seconds, -1) if seconds > 15 else round(seconds)))
        )
    if seconds < 5400:
        return N_(
            "{count} minutes", count=int(round(seconds / 60, -1) if seconds > 900 else round(seconds / 60))
        )
    if seconds < 48 * 3600:
        return N_("{count} hours", count=round(seconds / 3600))
    return N_("{count:,} days", count=round(seconds / 86400))
