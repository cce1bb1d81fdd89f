"""The time that a chain spends in each state: one factorisation, and any number of starting laws."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np

from surto import limits
from surto.engines.master_equation.budget import Budget, call, count
from surto.engines.master_equation.chain.state_graph import StateGraph, components, within_class
from surto.engines.master_equation.chain_structure import ChainStructure, independent, rank

T = TypeVar("T")

_SLICE = 10**8  # operations between returns to Python
_ENTRY_BYTES = 20


@dataclass(frozen=True)
class Numbers:
    """An arithmetic with no subtraction: on plain floats, or on logarithms where floats would overflow."""

    logs: bool
    zero: float
    plus: Any
    times: Any
    seconds: float
    """Of an addition and a multiplication."""

    def of(self, values: Any) -> Any:
        with np.errstate(divide="ignore"):
            return np.log(values, dtype=float) if self.logs else np.array(values, float)

    def log(self, values: Any) -> Any:
        if not self.logs and not np.all(values < 1e290):
            raise OverflowError
        with np.errstate(divide="ignore"):
            return values if self.logs else np.log(values)


PLAIN = Numbers(False, 0.0, np.add, np.multiply, 1e-9)
LOGS = Numbers(True, -np.inf, np.logaddexp, np.add, 2e-8)


def in_any_numbers(compute: Callable[[Numbers], T]) -> T:
    try:
        with np.errstate(over="ignore", invalid="ignore"):
            return compute(PLAIN)
    except OverflowError:
        return compute(LOGS)


def check_fill(structure: ChainStructure, work: Budget) -> None:
    """Refuse from the shape of the classes alone: nested dissection of a grid has a known cost."""
    dimensions = rank(structure.ordering[1])
    if dimensions > 1 and not structure.grows:
        side = structure.states ** (1 / rank(structure.change))
        entries = structure.states * (20 if dimensions == 2 else 3 * side ** (dimensions - 2))
        operations = 3 * structure.states * side ** (2 * dimensions - 3)
        size = f"solving for up to {count(structure.states)} states that recur"
        work.check(size, operations * PLAIN.seconds, entries * _ENTRY_BYTES)


class Solver:
    """The chain stops in the states `ends`, and is left by the transitions `cut`.

    Times are expected values. For a state in `ends`, they are the chance of stopping there.
    """

    def __init__(
        self,
        graph: StateGraph,
        ends: np.ndarray,
        numbers: Numbers,
        work: Budget,
        levels: np.ndarray | None = None,
        cut: np.ndarray | None = None,
    ) -> None:
        self.numbers = numbers
        targets = graph.stopped(ends)
        if cut is not None:
            targets[:, cut] = -1
        labels = components(targets)
        self.recurs = bool(labels.max() + 1 < len(graph))
        keys = (
            [] if not self.recurs else [levels] if levels is not None else _dissection(graph, targets, labels)
        )
        order = self._order = np.lexsort([*keys, labels])
        position = self._position = np.full(len(graph) + 1, -1, np.int32)
        position[order] = np.arange(len(graph))
        self._levels = np.zeros(len(graph)) if levels is None else levels[order]
        rates = graph.rates[order] * ~ends[order, None]
        self._chain = (position[targets[order]], numbers.of(rates), labels[order])
        self._factors = self._factorise(graph.size, numbers.of(ends[order]), work)
        self.seconds = (2 * len(self._factors[1]) + 3 * targets.size) * numbers.seconds
        """Of one solve."""

    def solve(self, mass: np.ndarray) -> np.ndarray:
        stays = np.full(len(mass), self.numbers.zero)
        self._flow(mass[self._order], stays, np.inf)
        return stays[self._position[:-1]]

    def by_level(self, mass: np.ndarray, ends: np.ndarray) -> Iterator[tuple[float, np.ndarray]]:
        """Each level, and the chance of stopping at each of `ends` with that as the highest met."""
        mass, stays, places = mass[self._order], np.full(len(mass), self.numbers.zero), self._position[ends]
        for level in np.unique(self._levels):
            self._flow(mass, stays, level)
            yield level, stays[places]
            stays[places] = self.numbers.zero

    def _flow(self, mass: np.ndarray, stays: np.ndarray, ceiling: float) -> None:
        args = (mass, stays, ceiling, self.numbers.logs, self._levels, *self._chain, *self._factors)
        call("chain/elimination", "substitute", *args, long=self.seconds > 0.2)

    def _factorise(self, size: str, exits: np.ndarray, work: Budget) -> tuple[np.ndarray, ...]:
        numbers, (targets, rates, labels) = self.numbers, self._chain
        states = len(labels)
        starts, index = np.zeros(states + 1, np.int64), np.empty(0, np.uint32)
        if not self.recurs:
            leaving = np.where(targets == np.arange(states)[:, None], numbers.zero, rates)
            return (
                starts,
                index,
                np.empty(0),
                np.empty(0),
                numbers.plus(numbers.plus.reduce(leaving, axis=1), exits),
            )

        sources, transitions = np.nonzero(within_class(targets, labels))
        pairs = np.sort([sources, targets[sources, transitions]], axis=0)
        edges = np.append(0, np.cumsum(np.bincount(pairs[1], minlength=states)))
        earlier = pairs[0][np.argsort(pairs[1], kind="stable")]

        def survey(places: np.ndarray, most: int) -> bool:
            args = (edges, earlier, np.full((3, states), -1), places, index, most)
            return call("chain/elimination", "survey", *args, long=states > 10**4)

        # Columns of one length cost the least for their number, which bounds the entries that are affordable.
        most = min(limits.memory() / _ENTRY_BYTES, (work.seconds / numbers.seconds * states) ** 0.5)
        counts, size = np.zeros(states, np.int64), f"solving for {size} that recur"
        operations = float(counts @ counts.astype(float)) if survey(counts, int(most)) else np.inf
        work.check(size, operations * numbers.seconds)
        starts[1:] = np.cumsum(counts)
        index = np.empty(starts[-1], np.uint32)
        survey(starts[:-1].copy(), len(index))

        factors = (starts, index, np.empty(len(index)), np.empty(len(index)), np.empty(states))
        spare = (exits, np.full(states, numbers.zero))
        args = (*self._chain, edges, earlier, np.full((3, states), -1), starts[:-1].copy(), *factors, *spare)
        row, done, budget = 0, 0, int(_SLICE * PLAIN.seconds / numbers.seconds)
        while row < states:
            row, done = call("chain/elimination", "factor", row, budget, numbers.logs, *args), done + budget
            work.watch(min(done / (operations + 10 * states), 1))
        return factors


def _dissection(graph: StateGraph, targets: np.ndarray, labels: np.ndarray) -> list[np.ndarray]:
    """Sort keys for nested dissection: a plane of states comes after the halves that it separates."""
    within = within_class(targets, labels).any(axis=0)
    change = graph.structure.system.model.change[within]
    axes = independent(change, list(range(change.shape[1])))
    if len(axes) == 1:
        return [graph.states[:, axes[0]]]
    places = (graph.states[:, axes] // np.abs(change[:, axes]).max(axis=0)).astype(np.int64) + 1
    coarseness = (np.log2(places & -places).astype(np.int64) * len(axes) + np.arange(len(axes))).max(axis=1)
    boxes = places >> (coarseness // len(axes) + 1)[:, None]
    return [*places.T, *boxes.T, coarseness]
