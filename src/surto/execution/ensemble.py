"""An ensemble's runs, in chunks whose bounds follow from the job alone. So its sums never vary."""

from dataclasses import dataclass, replace
from functools import lru_cache, partial, reduce
from typing import Any

import numpy as np

from surto.engines.agents.simulator import SpaceSimulator
from surto.engines.network.simulator import NetworkSimulator
from surto.engines.ode.solver import SolverOptions, integrate
from surto.engines.stochastic.dwell_times import StagedSimulator
from surto.engines.stochastic.simulator import Simulator
from surto.engines.strata.simulator import StratifiedSimulator
from surto.errors import SurtoError, plain_error
from surto.execution.accumulators import EVENT_BYTES, Paths, Reduced, Variables
from surto.execution.arguments import Progress, check_memory, counted, progress_between
from surto.execution.executor import HERE, Executor
from surto.execution.threads import in_batches
from surto.model.individuals import Space
from surto.model.system import System, UnboundedGrowth
from surto.scenario.resolved import ResolvedScenario, from_json

LIGHTER = {
    "events": "Ask for fewer runs, or set keep to paths.",
    "paths": "Set keep to outcomes or totals, ask for fewer runs, or use a larger time.step.",
    "outcomes": "Set keep to totals, ask for fewer runs, or use a larger time.step.",
    "totals": "Use a larger time.step.",
}


@dataclass(frozen=True)
class SimulationOptions:
    """The options, checked."""

    runs: int
    seed: int
    method: str
    keep: str
    threads: int
    leaping: dict[str, float]
    """Of "tau": its dt or its tolerance, if one was given."""

    @property
    def record(self) -> dict[str, Any]:
        return {"method": self.method, "runs": self.runs, "seed": self.seed, "keep": self.keep} | self.leaping

    def __hash__(self) -> int:
        return hash(repr(self))


class _Ensemble:
    """`by_person` asks for nodes and snapshots too."""

    def __init__(self, scenario: ResolvedScenario, sampling: SimulationOptions, by_person: bool) -> None:
        self._sampling, self._threshold = sampling, scenario.outbreak_threshold
        self.simulator = _simulator(counted(scenario), sampling)
        if isinstance(self.simulator, SpaceSimulator) and by_person:
            self.simulator.frames = self.simulator.space.snapshots
        self._size = self.simulator.batch_size(sampling.runs)
        # Hundreds of chunks, to share out; of many batches, to dwarf a task's cost; but never very many.
        batches = -(-sampling.runs // self._size)
        self.chunk = self._size * max(1, min(batches // 128, 64), batches // 4096)

    def keeper(self, runs: range) -> Any:
        keep = self._sampling.keep
        if keep in ("outcomes", "totals"):
            return Reduced(self.simulator, runs, self._threshold, each_run=keep == "outcomes")
        return Paths(self.simulator, runs, self._threshold)

    def work(self, keeper: Any, chunk: range, watch: Progress) -> Any:
        """`watch` is told how many runs' worth is done."""

        def batch(first: int) -> Any:
            return keeper.work(
                range(first, min(first + self._size, chunk.stop)),
                lambda done: watch(first - chunk.start + done),
            )

        return reduce(keeper.added, map(batch, chunk[:: self._size]))


def sample(
    scenario: ResolvedScenario,
    sampling: SimulationOptions,
    watch: Progress,
    executor: Executor = HERE,
    by_person: bool = False,
) -> tuple[Variables, dict[str, Any]]:
    """The variables of an ensemble, and their attributes."""
    runs, is_logged = sampling.runs, sampling.keep == "events"
    with scenario.locating():
        _check_growth(counted(scenario), watch)
        ensemble = _Ensemble(scenario, sampling, by_person)
        keeper, size = ensemble.keeper(range(runs)), ensemble.chunk
        chunks: tuple[Any, Any, int, int, int] = (
            partial(ensemble.work, keeper),
            keeper.merge,
            runs,
            size,
            sampling.threads,
        )
        if executor.is_plain:
            in_batches(*chunks, progress_between(watch, 0, 0.5) if is_logged else watch)
        else:
            shared, firsts = (scenario.to_json(), sampling, by_person), range(0, runs, size)
            executor.each(
                _piece,
                shared,
                firsts,
                lambda k, piece: keeper.absorb(k * size, piece),
                sampling.threads,
                watch,
            )
        if is_logged:
            check_memory(EVENT_BYTES * int(keeper.events.sum()), "every event", LIGHTER["events"])
            keeper.start_log()
            in_batches(*chunks, progress_between(watch, 0.5, 1))
    described = ensemble.simulator.described(keeper.tallies, runs) if by_person else {}
    return keeper.variables() | described, keeper.attrs


def _piece(shared: tuple[str, SimulationOptions, bool], first: int, watch: Progress) -> Any:
    try:
        ensemble = _rebuilt(*shared)
        chunk = range(first, min(first + ensemble.chunk, shared[1].runs))
        keeper = ensemble.keeper(chunk)
        return keeper.piece(ensemble.work(keeper, chunk, lambda done: watch(done / len(chunk))))
    except SurtoError as error:
        raise plain_error(error) from None


@lru_cache(maxsize=2)
def _rebuilt(scenario: str, sampling: SimulationOptions, by_person: bool) -> _Ensemble:
    return _Ensemble(from_json(scenario), sampling, by_person)


def _simulator(system: System, sampling: SimulationOptions) -> Simulator:
    by_stratum = sampling.keep in ("paths", "events")
    if system.individuals:
        kind = SpaceSimulator if isinstance(system.individuals, Space) else NetworkSimulator
        return kind(system, sampling.seed, by_stratum)
    if system.dwell_times:
        return StagedSimulator(system, _simulator(system.staged, sampling))
    plain: Any = partial(StratifiedSimulator, by_stratum=by_stratum) if system.structure else Simulator
    return plain(
        system, sampling.seed, None if sampling.method == "ssa" else sampling.method, **sampling.leaping
    )


def film(scenario: ResolvedScenario, seed: int, times: np.ndarray, most_people: int) -> Variables:
    """Run 0 of a space again, with its positions at these times."""
    simulator = SpaceSimulator(counted(scenario), seed, by_stratum=False)
    simulator.frames, simulator.stride = times, int(scenario.system.initial.sum()) // (most_people + 1) + 1
    outcomes = simulator.run(0, *simulator.arrays(1), 0, lambda done: None)
    return simulator.described(outcomes.tallies, 1)


def _check_growth(system: System, watch: Progress) -> None:
    """The curve shows at once what the runs would take hours to reach. Its other faults may not be theirs."""
    if system.can_grow:
        ends = replace(system, times=system.times[[0, -1]])
        try:
            integrate(ends, SolverOptions(tolerance=1e-6), lambda share: watch(0.0))
        except SurtoError as error:
            if isinstance(error, UnboundedGrowth):
                raise
