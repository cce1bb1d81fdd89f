"""Where a listed chain stops, when, and after how many cases."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from surto.engines.master_equation.budget import Budget, TooExpensive
from surto.engines.master_equation.chain.linear_solver import Numbers, Solver, in_any_numbers
from surto.engines.master_equation.chain.state_graph import StateGraph, closed, components, within_class
from surto.engines.master_equation.chain_structure import ChainStructure, rank
from surto.engines.master_equation.final_outcomes import FinalOutcomes

UNSETTLED = 1e-12
"""How much a quasi-stationary law may still change, judged by its last changes."""

_REMAINDER = 1e-13
_LAYERS_SECONDS, _LAYER_SECONDS = 2.0, 5e-5


@dataclass(frozen=True)
class Outbreak:
    """A graph whose states tell major outbreaks from minor ones; unless the threshold is NaN."""

    graph: StateGraph
    threshold: float

    @cached_property
    def over(self) -> np.ndarray:
        """The states from which nobody can ever be infected again."""
        graph = self.graph
        active = graph.has_infection
        while not graph.structure.is_closed:
            counts = graph.structure.system.model.cases > 0
            waking = ~active & ((graph.targets >= 0) & (active[graph.targets] | counts)).any(axis=1)
            if not waking.any():
                break
            active |= waking
        return ~active

    @cached_property
    def classes(self) -> np.ndarray:
        return components(self.graph.stopped(self.over))

    @cached_property
    def ends(self) -> np.ndarray:
        """Where it is over, and the classes in which it never is."""
        return closed(self.graph.stopped(self.over), self.classes)

    @cached_property
    def reinfects(self) -> np.ndarray:
        """The states of the classes in which cases can follow each other without end."""
        targets = self.graph.stopped(self.over)[:, self.graph.structure.system.model.cases > 0]
        circling = within_class(targets, self.classes).any(axis=1)
        return np.bincount(self.classes, circling)[self.classes] > 0

    @cached_property
    def kinds(self) -> np.ndarray:
        """[outbreak, state]: the ends of all, major and minor outbreaks."""
        cases = self.graph.cases
        return np.array(
            [self.ends, self.ends & (cases > self.threshold), self.ends & (cases <= self.threshold)]
        )

    @property
    def has_duration(self) -> bool:
        """False where it may become certain only later that the last case was the last."""
        targets = self.graph.targets[~self.over & ~self.graph.has_infection]
        return not self.over[targets[targets >= 0]].any()

    def start(self, numbers: Numbers) -> np.ndarray:
        return numbers.of(self.graph.certain())


def time_moments(
    solver: Solver, start: np.ndarray, ends: np.ndarray, kinds: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The logarithms of E[T^k; kind], over [k, kind], for the time T to the end; and the stays."""
    numbers = solver.numbers
    stays = [solver.solve(start)]
    for k in (1, 2):
        stays.append(solver.solve(np.where(ends, numbers.zero, numbers.times(stays[-1], numbers.of(k)))))
    return _gathered(numbers, stays, kinds), stays[0]


def ending(outbreak: Outbreak, work: Budget, with_law: bool) -> FinalOutcomes:
    return in_any_numbers(lambda numbers: _ending(outbreak, numbers, work, with_law))


def _ending(outbreak: Outbreak, numbers: Numbers, work: Budget, with_law: bool) -> FinalOutcomes:
    graph, ends, kinds = outbreak.graph, outbreak.ends, outbreak.kinds
    solver = Solver(graph, ends, numbers, work)
    times, stays = time_moments(solver, outbreak.start(numbers), ends, kinds)
    times[1:, (kinds & ~outbreak.over).any(axis=1)] = np.inf
    rounding = graph.rounding * (1 + numbers.logs * float(np.abs(numbers.log(stays).max())))
    remainder = 0.0
    chances: np.ndarray
    if graph.structure.state_tells_cases:
        sizes, which = np.unique(graph.cases[ends], return_inverse=True)
        chances = np.bincount(which, np.exp(numbers.log(stays[ends])))
        powers = [numbers.times(stays, numbers.of(graph.cases**k)) for k in range(3)]
    else:
        # X is the cases so far. An infection makes it X + c, and its square X² + 2·c·X + c².
        weights = graph.structure.system.model.cases
        initial = graph.structure.system.initial_cases
        sources = [numbers.times(outbreak.start(numbers), numbers.of(initial**k)) for k in (1, 2)]
        first = solver.solve(_infecting(outbreak, numbers, stays, weights, sources[0]))
        squares = _infecting(outbreak, numbers, stays, weights**2, sources[1])
        powers = [stays, first, solver.solve(_infecting(outbreak, numbers, first, 2 * weights, squares))]
        del solver
        sizes, chances, remainder = _layers(outbreak, work) if with_law else (np.empty(0), np.empty(0), 1.0)
    size_moments = _gathered(numbers, powers, kinds)
    size_moments[1:, (kinds & outbreak.reinfects).any(axis=1)] = np.inf
    durations = times if outbreak.has_duration else None
    return FinalOutcomes(sizes.astype(np.int64), chances, size_moments, durations, 0.0, rounding, remainder)


def _gathered(numbers: Numbers, moments: list[np.ndarray], kinds: np.ndarray) -> np.ndarray:
    return numbers.log(np.array([[numbers.plus.reduce(each[kind]) for kind in kinds] for each in moments]))


def _infecting(
    outbreak: Outbreak, numbers: Numbers, stays: np.ndarray, weights: np.ndarray, into: np.ndarray
) -> np.ndarray:
    """Add the flow along each transition, times its weight, at the states that it leads to."""
    graph = outbreak.graph
    for j in np.flatnonzero(weights):
        sources = np.flatnonzero((graph.targets[:, j] >= 0) & ~outbreak.ends)
        flows = numbers.times(stays[sources], numbers.of(weights[j] * graph.rates[sources, j]))
        numbers.plus.at(into, graph.targets[sources, j], flows)
    return into


def _layers(outbreak: Outbreak, work: Budget) -> tuple[np.ndarray, np.ndarray, float]:
    """The law of the size, case by case, for a fixed amount of work; and the chance of a larger one."""

    def compute(numbers: Numbers) -> tuple[np.ndarray, np.ndarray, float]:
        graph, system = outbreak.graph, outbreak.graph.structure.system
        weights = system.model.cases
        solver = Solver(graph, outbreak.ends, numbers, work, cut=weights > 0)
        stops, endless = (
            np.flatnonzero(outbreak.ends & (outbreak.reinfects == each)) for each in (False, True)
        )
        ahead = [outbreak.start(numbers)] + [np.full(len(graph), numbers.zero) for _ in range(weights.max())]
        cost = solver.seconds + 20 * len(graph) * numbers.seconds + _LAYER_SECONDS
        layers = max(int(min(_LAYERS_SECONDS, work.seconds / 8) / cost), 20)
        chances: list[float] = []
        left, unending = 1.0, 0.0
        while len(chances) < layers and left > _REMAINDER:
            stays = solver.solve(ahead.pop(0))
            for jump in np.unique(weights[weights > 0]):
                _infecting(outbreak, numbers, stays, weights == jump, ahead[jump - 1])
            ahead.append(np.full(len(graph), numbers.zero))
            chances.append(_chance(numbers, stays[stops]))
            unending += _chance(numbers, stays[endless])
            left = sum(_chance(numbers, mass) for mass in ahead[:-1])
            work.watch(len(chances) / layers)
        sizes = system.initial_cases + np.arange(len(chances))
        return sizes, np.array(chances), left + unending

    return in_any_numbers(compute)


def _chance(numbers: Numbers, values: np.ndarray) -> float:
    return float(np.exp(numbers.log(numbers.plus.reduce(values))))


def peak_sweeps(structure: ChainStructure) -> float:
    """About what `peak_law` costs: a solve for each level, as dear as a level is wide where states recur."""
    people, dimensions = structure.people, rank(structure.ordering[1])
    width = (people / 2) ** min(dimensions - 1, 10) if dimensions > 1 else 0
    return people * (1.5 * len(structure.change) + width)


def peak_law(outbreak: Outbreak, work: Budget) -> tuple[np.ndarray, np.ndarray]:
    """The peaks, and the chance [outbreak, peak] of each together with the kind of outbreak."""
    graph, levels = outbreak.graph, outbreak.graph.prevalence
    highest = np.zeros(outbreak.classes.max() + 1)
    np.maximum.at(highest, outbreak.classes, levels)
    # A closed class visits all its states.
    levels = np.where(outbreak.ends, highest[outbreak.classes], levels)
    ends, rounds = np.flatnonzero(outbreak.ends), len(np.unique(levels))
    size = f"the peak over {graph.size}"

    def compute(numbers: Numbers) -> tuple[np.ndarray, np.ndarray]:
        solver = Solver(graph, outbreak.ends, numbers, work, levels=levels)
        work.check(size, rounds * solver.seconds / 2)
        peaks, chances = [], []
        for level, stopped in solver.by_level(outbreak.start(numbers), ends):
            peaks.append(level)
            chances.append(np.exp(numbers.log(stopped)) @ kinds)
            work.watch(len(peaks) / rounds)
        law = np.transpose(chances)
        return np.array(peaks, np.int64)[law[0] > 0], law[:, law[0] > 0]

    kinds = outbreak.kinds[:, ends].T.astype(float)
    return in_any_numbers(compute)


def first_passage(graph: StateGraph, reached: np.ndarray, work: Budget) -> np.ndarray:
    """The logarithms of E[T^k; it happens], for the time T at which one of these states is first met."""
    targets = graph.stopped(reached)
    ends = closed(targets, components(targets))

    def compute(numbers: Numbers) -> np.ndarray:
        start = numbers.of(graph.certain())
        return time_moments(Solver(graph, ends, numbers, work), start, ends, reached[None])[0]

    return in_any_numbers(compute)


def quasi_stationary(graph: StateGraph, work: Budget) -> tuple[np.ndarray, float]:
    """The law of the states given that infection has long persisted, and the log of the mean time then left.

    It is found by inverse iteration, which is quickest just where extinction is slowest.
    """
    outbreak = Outbreak(graph, 0)
    if not outbreak.reinfects.any():
        raise TooExpensive("from this state infection cannot persist, as it can in SIS or SIRS", hint="")
    if (outbreak.ends & ~outbreak.over).any():
        raise TooExpensive("infection may never die out, so there is no quasi-stationary law", hint="")

    def compute(numbers: Numbers) -> tuple[np.ndarray, float]:
        solver = Solver(graph, outbreak.ends, numbers, work)
        rounds = int(min(work.seconds / (solver.seconds + 30 * len(graph) * numbers.seconds + 1e-4), 20_000))
        law = outbreak.reinfects / outbreak.reinfects.sum()
        mass, before = numbers.of(law), np.inf
        for done in range(rounds):
            stays = np.where(outbreak.ends, numbers.zero, solver.solve(mass))
            time = float(numbers.log(numbers.plus.reduce(stays)))
            mass = stays - time if numbers.logs else stays / stays.sum()
            previous, law = law, np.exp(mass) if numbers.logs else mass
            change = float(np.abs(law - previous).sum())
            # The changes fall geometrically, so those to come sum to change·ratio/(1 − ratio).
            if change < 1e-14 * (1 + numbers.logs * abs(time)) or (
                done and change**2 < UNSETTLED * (before - change)
            ):
                return law, time
            before = change
            work.watch(done / rounds)
        raise TooExpensive(f"the quasi-stationary law of {graph.size} would take too long to settle")

    return in_any_numbers(compute)
