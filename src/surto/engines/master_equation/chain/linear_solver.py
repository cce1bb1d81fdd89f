"""The expected time that a chain spends in each state: one sparse factorisation for any number of starts."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from surto import limits
from surto.engines.master_equation.budget import Budget, amount
from surto.engines.master_equation.chain import elimination
from surto.engines.master_equation.chain.state_graph import StateGraph, communicating_classes, within_class
from surto.engines.master_equation.chain_structure import ChainStructure, independent_columns, rank
from surto.engines.master_equation.kernel_calls import run_kernel
from surto.locale import N_, Message

T = TypeVar("T")

_OPERATIONS_PER_CALL = 10**8
_BYTES_PER_ENTRY = 20


@dataclass(frozen=True)
class Arithmetic:
    """Sums and products of non-negative numbers, which are held either as floats or as their logarithms."""

    in_logs: bool
    zero: float
    add: np.ufunc
    multiply: np.ufunc
    seconds: float
    """The cost of one addition and one multiplication."""

    def encode(self, values: np.ndarray | float) -> np.ndarray:
        """Return a copy of ordinary numbers in this arithmetic's representation."""
        with np.errstate(divide="ignore"):
            return np.asarray(np.log(values, dtype=float)) if self.in_logs else np.array(values, float)

    def log(self, values: np.ndarray) -> np.ndarray:
        """Return the logarithms of encoded values. Raise `OverflowError` if plain floats grew too large.

        The limit of 1e290 is a little short of the largest float. NaN, which an overflow can leave, fails it
        too.
        """
        if not self.in_logs and not np.all(values < 1e290):
            raise OverflowError
        with np.errstate(divide="ignore"):
            return values if self.in_logs else np.log(values)

    def total(self, values: np.ndarray) -> float:
        """Return the sum of encoded values as an ordinary number."""
        return float(np.exp(self.log(self.add.reduce(values))))


_FLOATS = Arithmetic(False, 0.0, np.add, np.multiply, 1e-9)
_LOGARITHMS = Arithmetic(True, -np.inf, np.logaddexp, np.add, 2e-8)


def without_overflow(compute: Callable[[Arithmetic], T]) -> T:
    """Run a computation in plain floats, and again in the slower logarithms if it overflows."""
    try:
        with np.errstate(over="ignore", invalid="ignore"):
            return compute(_FLOATS)
    except OverflowError:
        return compute(_LOGARITHMS)


def check_fill_in(structure: ChainStructure, budget: Budget) -> None:
    """Before any state is listed, refuse a chain whose factorisation would cost too much.

    A communicating class is a grid, and the cost of nested dissection follows from its dimensions and side.

    `dimensions` is the rank of the transitions that can make a state recur, and a grid of one dimension has
    no fill-in. For each state, the factors take about side^(dimensions − 2) entries and side^(2·dimensions −
    3) operations. The multipliers of those are heuristics.
    """
    dimensions, states = rank(structure.ordering[1]), structure.max_states
    if dimensions > 1 and not structure.grows:
        side = states ** (1 / rank(structure.change))
        entries = states * (20 if dimensions == 2 else 3 * side ** (dimensions - 2))
        operations = 3 * states * side ** (2 * dimensions - 3)
        task = N_("solving for up to {count} states that recur", count=amount(states))
        budget.check(task, operations * _FLOATS.seconds, entries * _BYTES_PER_ENTRY)


class OccupationSolver:
    """Solves x·(−Q) = mass, where Q is the generator, for the expected time x in each transient state.

    A terminal state is given an exit at rate 1, so its x is the probability of stopping there. All masses and
    results are encoded in the arithmetic `ops`. Inside, the states are sorted by communicating class, so that
    Q is block triangular and only its diagonal blocks need factorising.

    Args:
        terminal: [state]: whether the chain stops there.
        levels: [state]: the levels for `absorbed_by_level`. They set the order within a class, which is
            otherwise that of nested dissection.
        cut: [transition]: whether it leads out of the chain, rather than to its target.

    Attributes:
        seconds: The estimated cost of one solve.
    """

    def __init__(
        self,
        graph: StateGraph,
        terminal: np.ndarray,
        ops: Arithmetic,
        budget: Budget,
        levels: np.ndarray | None = None,
        cut: np.ndarray | None = None,
    ) -> None:
        """Sort the states and factorise the generator. The class's docstring describes the arguments.

        `order` lists the graph's states in the sorted order, and `position` is its inverse. A terminal state
        loses its transitions, and gets an exit rate of 1.
        """
        self.ops, targets = ops, graph.targets_stopped_at(terminal)
        if cut is not None:
            targets[:, cut] = -1
        classes, keys = communicating_classes(targets), []
        self._has_cycles = bool(classes.max() + 1 < len(graph))
        if self._has_cycles:
            keys = _dissection_keys(graph, targets, classes) if levels is None else [levels]
        order = self._order = np.lexsort([*keys, classes])
        position = self._position = np.full(len(graph) + 1, -1, np.int32)  # The last entry keeps −1 as −1.
        position[order] = np.arange(len(graph))
        self._levels = np.zeros(len(graph)) if levels is None else levels[order]
        rates = graph.rates[order] * ~terminal[order, None]
        self._chain = (position[targets[order]], ops.encode(rates), classes[order])
        self._factors = self._factorise(graph.size_text, ops.encode(terminal[order]), budget)
        self.seconds = (2 * len(self._factors[1]) + 3 * targets.size) * ops.seconds

    def solve(self, mass: np.ndarray) -> np.ndarray:
        """Return the expected time in each transient state, and the probability of each terminal one.

        The chain starts with mass[state]. That and the result [state] are encoded in the arithmetic `ops`.
        """
        occupation = np.full(len(mass), self.ops.zero)
        self._substitute(mass[self._order], occupation, np.inf)
        return occupation[self._position[:-1]]

    def absorbed_by_level(self, mass: np.ndarray, terminal: np.ndarray) -> Iterator[tuple[float, np.ndarray]]:
        """Yield each level, and the probability of stopping with that as the highest level visited.

        There is a probability for each of the states whose indices are in `terminal`.

        The chain starts with mass[state], and the levels are those given to the constructor, in rising order.
        Mass that climbs above a level waits for a later one. The terminal states are cleared after each
        level, so that nothing is reported twice.
        """
        mass, occupation = mass[self._order], np.full(len(mass), self.ops.zero)
        positions = self._position[terminal]
        for level in np.unique(self._levels):
            self._substitute(mass, occupation, level)
            yield level, occupation[positions]
            occupation[positions] = self.ops.zero

    def _substitute(self, mass: np.ndarray, occupation: np.ndarray, ceiling: float) -> None:
        """Run the kernel `substitute`, which changes both arrays. They are in the sorted order.

        `mass` flows through the states whose level is at most `ceiling`, and `occupation` gets the time in
        each.
        """
        args = (mass, occupation, ceiling, self.ops.in_logs, self._levels, *self._chain, *self._factors)
        run_kernel(elimination.substitute, *args, slow=self.seconds > 0.2)

    def _factorise(self, size_text: Message, exits: np.ndarray, budget: Budget) -> tuple[np.ndarray, ...]:
        """Return the LU factors (starts, index, lower, upper, pivots), as `elimination` describes them.

        `exits` is each state's extra exit rate. A first symbolic pass counts the entries, and so the cost,
        which is the sum of the squares of the columns' lengths. That sum is least for equal lengths,
        which bounds the entries that the budget can afford. A second symbolic pass writes their indices.

        A chain with no cycles is already triangular, so it needs only the pivots, which are the rates of
        leaving each state. `size_text` names the number of states in an error message.
        """
        ops, (targets, rates, classes) = self.ops, self._chain
        states = len(classes)
        starts, index = np.zeros(states + 1, np.int64), np.empty(0, np.uint32)
        if not self._has_cycles:
            leaving = np.where(targets == np.arange(states)[:, None], ops.zero, rates)
            return starts, index, np.empty(0), np.empty(0), ops.add(ops.add.reduce(leaving, axis=1), exits)

        sources, transitions = np.nonzero(within_class(targets, classes))
        pairs = np.sort([sources, targets[sources, transitions]], axis=0)
        edges = np.append(0, np.cumsum(np.bincount(pairs[1], minlength=states)))
        earlier = pairs[0][np.argsort(pairs[1], kind="stable")]

        def symbolic(cursors: np.ndarray, max_entries: int) -> bool:
            """Run a symbolic pass, and return False if L has more than `max_entries` entries.

            It advances cursors[column] once for each entry, and fills `index` once that has been allocated.
            """
            args = (edges, earlier, np.full((3, states), -1), cursors, index, max_entries)
            return bool(run_kernel(elimination.symbolic_factor, *args, slow=states > 10**4))

        max_entries = min(limits.memory() / _BYTES_PER_ENTRY, (budget.seconds / ops.seconds * states) ** 0.5)
        lengths = np.zeros(states, np.int64)
        operations = float(lengths @ lengths.astype(float)) if symbolic(lengths, int(max_entries)) else np.inf
        budget.check(N_("solving for {states} that recur", states=size_text), operations * ops.seconds)
        starts[1:] = np.cumsum(lengths)
        index = np.empty(starts[-1], np.uint32)
        symbolic(starts[:-1].copy(), len(index))

        factors = (starts, index, np.empty(len(index)), np.empty(len(index)), np.empty(states))
        pattern = (edges, earlier, np.full((3, states), -1), starts[:-1].copy())
        args = (ops.in_logs, *self._chain, *pattern, *factors, exits, np.full(states, ops.zero))
        row, done, batch = 0, 0, int(_OPERATIONS_PER_CALL * _FLOATS.seconds / ops.seconds)
        while row < states:
            row, done = run_kernel(elimination.numeric_factor, row, batch, *args), done + batch
            budget.progress(min(done / (operations + 10 * states), 1))
        return factors


def _dissection_keys(graph: StateGraph, targets: np.ndarray, classes: np.ndarray) -> list[np.ndarray]:
    """Return keys for `np.lexsort` that order a class by nested dissection, which keeps the factors sparse.

    The states of a class form a grid. A plane of states must come after the two halves that it separates, so
    the main key is the greatest power of 2 that divides any coordinate, with ties broken by the axis. A grid
    of one dimension has no fill-in, and is simply taken in order.

    The grid's axes are independent counts that change within a class. `points` are the coordinates in units
    of the largest change, counted from 1, and points & −points is their greatest power of 2. States with the
    same main key, which is the last, are grouped by the box of the grid that they divide.
    """
    change = graph.structure.system.model.change[within_class(targets, classes).any(axis=0)]
    axes = independent_columns(change, list(range(change.shape[1])))
    if len(axes) == 1:
        return [graph.states[:, axes[0]]]
    points = (graph.states[:, axes] // np.abs(change[:, axes]).max(axis=0)).astype(np.int64) + 1
    coarseness = (np.log2(points & -points).astype(np.int64) * len(axes) + np.arange(len(axes))).max(axis=1)
    boxes = points >> (coarseness // len(axes) + 1)[:, None]
    return [*points.T, *boxes.T, coarseness]
