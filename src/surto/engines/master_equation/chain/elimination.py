"""Kernels for sparse LU factorisation of a generator, by the method of Grassmann, Taksar and Heyman.

A pivot is the sum of the rates that still leave its state, rather than the diagonal less what came back.
With no subtraction, every result keeps its digits however rare extinction is. With `logs`, every number is
held as its logarithm.

The states are sorted by communicating class. Only the transitions within a class are factorised, and those
between classes pass probability forward in `substitute`. The pattern of non-zeros is made symmetric: column
i of L and row i of U have the indices index[starts[i]:starts[i + 1]], and their values are at the same
positions of `lower` and `upper`. The states before k in its class that k leads to, or comes from, are
earlier[edges[k]:edges[k + 1]].
"""

import math

import numpy as np

from surto.compiler.jit import inline, kernel


@inline
def add(x: float, y: float, logs: bool) -> float:
    """Return x + y, or with `logs` log(exp(x) + exp(y)), in which a term below e^−40 of the other is lost."""
    if not logs:
        return x + y
    high, low = max(x, y), min(x, y)
    return high + math.log1p(math.exp(low - high)) if low > high - 40.0 else high


@inline
def multiply(x: float, y: float, logs: bool) -> float:
    """Return x·y, or with `logs` the logarithm of the product of two numbers held as logarithms."""
    return x + y if logs else x * y


@inline
def divide(x: float, y: float, logs: bool) -> float:
    """Return x/y, or with `logs` the logarithm of the quotient of two numbers held as logarithms."""
    return x - y if logs else x / y


@inline
def row_pattern(
    k: int, edges: np.ndarray, earlier: np.ndarray, parent: np.ndarray, seen: np.ndarray, out: np.ndarray
) -> int:
    """Write the non-zero columns of row k of L to out[first:], and return `first`.

    They are found by climbing the elimination tree `parent` from each earlier neighbour of k, and each comes
    before its parent. The tree is built on the way, so the rows must be taken in order. seen[i] is the last
    row that visited i.

    L is the lower triangular factor, and the earlier neighbours of k are earlier[edges[k]:edges[k + 1]]. Each
    climb is gathered at the start of `out`, and then moved to just before `first`.
    """
    first, seen[k] = len(out), k
    for edge in range(edges[k], edges[k + 1]):
        i, length = earlier[edge], 0
        while seen[i] != k:
            if parent[i] < 0:
                parent[i] = k
            out[length], seen[i] = i, k
            i, length = parent[i], length + 1
        while length:
            first, length = first - 1, length - 1
            out[first] = out[length]
    return first


@kernel
def symbolic_factor(
    edges: np.ndarray,
    earlier: np.ndarray,
    scratch: np.ndarray,
    cursors: np.ndarray,
    index: np.ndarray,
    max_entries: int,
) -> bool:
    """Find the pattern of the factors. Give up, and return False, if L has more than `max_entries` entries.

    Each entry adds 1 to its column's cursor, so with an empty `index` and cursors of 0 this counts the
    entries. Otherwise each entry's row is also written to `index` at the cursor. `scratch` [3, state] must be
    −1 on entry.

    L is the lower triangular factor, and U has the transposed pattern. The states before k that are linked
    with it are earlier[edges[k]:edges[k + 1]].
    """
    parent, seen, row = scratch[0], scratch[1], scratch[2]
    for k in range(len(cursors)):
        first = row_pattern(k, edges, earlier, parent, seen, row)
        max_entries -= len(row) - first
        if max_entries < 0:
            return False
        for entry in range(first, len(row)):
            if len(index):
                index[cursors[row[entry]]] = k
            cursors[row[entry]] += 1
    return True


@kernel
def numeric_factor(
    k: int,
    operations: int,
    logs: bool,
    targets: np.ndarray,
    rates: np.ndarray,
    classes: np.ndarray,
    edges: np.ndarray,
    earlier: np.ndarray,
    scratch: np.ndarray,
    cursors: np.ndarray,
    starts: np.ndarray,
    index: np.ndarray,
    lower: np.ndarray,
    upper: np.ndarray,
    pivots: np.ndarray,
    exits: np.ndarray,
    dense: np.ndarray,
) -> int:
    """Factorise from row k on, for about this many `operations`, and return the next row to do.

    Each row's rates are scattered into `dense`, and its earlier states are eliminated in turn: a rate into
    state i is shared among the ways out of i. What is left is the row of U.

    The chain is targets[state, transition] (−1 for none), rates[state, transition] and each state's
    communicating class. The factors go into `lower`, `upper` and `pivots`, in the layout that the module's
    docstring gives with `edges`, `earlier`, `starts` and `index`. A pivot is the sum of the rates that still
    leave its state, so nothing is subtracted. With `logs`, all numbers are logarithms. Each row counts as 10
    operations besides its eliminations.

    Args:
        scratch: [3, state]: −1 before the first call, and kept between calls.
        cursors: [state]: the next free position in each column of `lower`.
        exits: [state]: any extra rate of leaving the chain. It becomes the rate of leaving the class,
            directly or through eliminated states.
        dense: [state]: a work row, which is zero on entry and on return.
    """
    zero = -math.inf if logs else 0.0
    parent, seen, row = scratch[0], scratch[1], scratch[2]
    while k < len(pivots) and operations > 0:
        for j in range(targets.shape[1]):
            target = targets[k, j]
            if target >= 0 and classes[target] == classes[k]:
                dense[target] = add(dense[target], rates[k, j], logs)
            else:
                exits[k] = add(exits[k], rates[k, j], logs)
        for entry in range(row_pattern(k, edges, earlier, parent, seen, row), len(row)):
            i = row[entry]
            ratio, dense[i] = divide(dense[i], pivots[i], logs), zero
            lower[cursors[i]] = ratio
            cursors[i] += 1
            if ratio != zero:
                exits[k] = add(exits[k], multiply(ratio, exits[i], logs), logs)
                for slot in range(np.uint64(starts[i]), np.uint64(starts[i + 1])):
                    dense[index[slot]] = add(dense[index[slot]], multiply(ratio, upper[slot], logs), logs)
            operations -= starts[i + 1] - starts[i]
        pivot, dense[k] = exits[k], zero
        for slot in range(starts[k], starts[k + 1]):
            upper[slot], dense[index[slot]] = dense[index[slot]], zero
            pivot = add(pivot, upper[slot], logs)
        pivots[k] = pivot
        k, operations = k + 1, operations - 10
    return k


@kernel
def substitute(
    mass: np.ndarray,
    occupation: np.ndarray,
    ceiling: float,
    logs: bool,
    levels: np.ndarray,
    targets: np.ndarray,
    rates: np.ndarray,
    classes: np.ndarray,
    starts: np.ndarray,
    index: np.ndarray,
    lower: np.ndarray,
    upper: np.ndarray,
    pivots: np.ndarray,
) -> None:
    """Let `mass` flow through the chain, and write the time that it spends in each state to `occupation`.

    Each class in turn is solved by forward substitution with U and back substitution with L, and its outflow
    is added to the mass of later states. Mass that reaches a level above the `ceiling` waits there, in
    `mass`, for a later call. For that, the states of a class must be sorted by level.

    `mass`, `occupation` and `levels` are [state], and a level is what the caller limits, such as prevalence.
    The chain and its LU factors are as in `numeric_factor`. With `logs`, the masses, times, rates and factors
    are logarithms. A class is the states from `first` to before k, of which those before `stop` are not above
    the ceiling.
    """
    zero = -math.inf if logs else 0.0
    k = 0
    while k < len(mass):
        if mass[k] == zero and starts[k] == starts[k + 1]:
            k += 1
            continue
        first = stop = k
        while k < len(mass) and classes[k] == classes[first]:
            k += 1
            stop += levels[k - 1] <= ceiling
        for i in range(first, stop):
            time = divide(mass[i], pivots[i], logs)
            occupation[i], mass[i] = time, zero
            for slot in range(np.uint64(starts[i]), np.uint64(starts[i + 1])):
                if index[slot] < stop:
                    mass[index[slot]] = add(mass[index[slot]], multiply(time, upper[slot], logs), logs)
        for i in range(stop - 1, first - 1, -1):
            time = occupation[i]
            for slot in range(np.uint64(starts[i]), np.uint64(starts[i + 1])):
                if index[slot] < stop:
                    time = add(time, multiply(occupation[index[slot]], lower[slot], logs), logs)
            occupation[i] = time
            for j in range(targets.shape[1]):
                target = targets[i, j]
                if target >= stop:
                    mass[target] = add(mass[target], multiply(time, rates[i, j], logs), logs)
