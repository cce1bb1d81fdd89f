"""Sparse elimination of states with no subtraction, after Grassmann, Taksar and Heyman.

A pivot is the sum of the rates that still leave its state, not the diagonal less what came back, so every
result keeps its digits however rare extinction is. With `logs`, every number stands as its logarithm.

The states are sorted by class. Only transitions within a class fill in; those between classes are passed
on as in a sweep. Column i of L and row i of U share the indices index[starts[i]:starts[i + 1]].
"""

import math

import numpy as np

from surto.compiler.jit import inline, kernel


@inline
def plus(x: float, y: float, logs: bool) -> float:
    if not logs:
        return x + y
    high, low = max(x, y), min(x, y)
    return high + math.log1p(math.exp(low - high)) if low > high - 40.0 else high


@inline
def times(x: float, y: float, logs: bool) -> float:
    return x + y if logs else x * y


@inline
def over(x: float, y: float, logs: bool) -> float:
    return x - y if logs else x / y


@inline
def pattern(
    k: int, edges: np.ndarray, earlier: np.ndarray, parent: np.ndarray, seen: np.ndarray, out: np.ndarray
) -> int:
    """The columns of row k of L, as out[top:], each before its parent in the elimination tree. Gives top."""
    top, seen[k] = len(out), k
    for edge in range(edges[k], edges[k + 1]):
        i, length = earlier[edge], 0
        while seen[i] != k:
            if parent[i] < 0:
                parent[i] = k
            out[length], seen[i] = i, k
            i, length = parent[i], length + 1
        while length:
            top, length = top - 1, length - 1
            out[top] = out[length]
    return top


@kernel
def survey(
    edges: np.ndarray,
    earlier: np.ndarray,
    scratch: np.ndarray,
    places: np.ndarray,
    index: np.ndarray,
    most: int,
) -> bool:
    """Add each column's entries to `places`; with an `index`, write them there. False past `most` entries.

    earlier[edges[k]:edges[k + 1]] are the states before k, in its class, that it leads to or comes from.
    """
    parent, seen, row = scratch[0], scratch[1], scratch[2]
    for k in range(len(places)):
        top = pattern(k, edges, earlier, parent, seen, row)
        most -= len(row) - top
        if most < 0:
            return False
        for entry in range(top, len(row)):
            if len(index):
                index[places[row[entry]]] = k
            places[row[entry]] += 1
    return True


@kernel
def factor(
    k: int,
    budget: int,
    logs: bool,
    targets: np.ndarray,
    rates: np.ndarray,
    labels: np.ndarray,
    edges: np.ndarray,
    earlier: np.ndarray,
    scratch: np.ndarray,
    places: np.ndarray,
    starts: np.ndarray,
    index: np.ndarray,
    lower: np.ndarray,
    upper: np.ndarray,
    pivots: np.ndarray,
    exits: np.ndarray,
    work: np.ndarray,
) -> int:
    """Eliminate from row k on, for about `budget` operations. Gives the next row."""
    zero = -math.inf if logs else 0.0
    parent, seen, row = scratch[0], scratch[1], scratch[2]
    while k < len(pivots) and budget > 0:
        for j in range(targets.shape[1]):
            there = targets[k, j]
            if there >= 0 and labels[there] == labels[k]:
                work[there] = plus(work[there], rates[k, j], logs)
            else:
                exits[k] = plus(exits[k], rates[k, j], logs)
        for entry in range(pattern(k, edges, earlier, parent, seen, row), len(row)):
            i = row[entry]
            share, work[i] = over(work[i], pivots[i], logs), zero
            lower[places[i]] = share
            places[i] += 1
            if share != zero:
                exits[k] = plus(exits[k], times(share, exits[i], logs), logs)
                for place in range(np.uint64(starts[i]), np.uint64(starts[i + 1])):
                    work[index[place]] = plus(work[index[place]], times(share, upper[place], logs), logs)
            budget -= starts[i + 1] - starts[i]
        pivot, work[k] = exits[k], zero
        for place in range(starts[k], starts[k + 1]):
            upper[place], work[index[place]] = work[index[place]], zero
            pivot = plus(pivot, upper[place], logs)
        pivots[k] = pivot
        k, budget = k + 1, budget - 10
    return k


@kernel
def substitute(
    mass: np.ndarray,
    stays: np.ndarray,
    ceiling: float,
    logs: bool,
    levels: np.ndarray,
    targets: np.ndarray,
    rates: np.ndarray,
    labels: np.ndarray,
    starts: np.ndarray,
    index: np.ndarray,
    lower: np.ndarray,
    upper: np.ndarray,
    pivots: np.ndarray,
) -> None:
    """Let `mass` flow, and write the time that it spends in each state that it reaches.

    What comes to a level above the ceiling waits there, in `mass`. Levels must then rise within a class.
    """
    zero = -math.inf if logs else 0.0
    k = 0
    while k < len(mass):
        if mass[k] == zero and starts[k] == starts[k + 1]:
            k += 1
            continue
        first = stop = k
        while k < len(mass) and labels[k] == labels[first]:
            k += 1
            stop += levels[k - 1] <= ceiling
        for i in range(first, stop):
            stays[i], mass[i] = over(mass[i], pivots[i], logs), zero
            for place in range(np.uint64(starts[i]), np.uint64(starts[i + 1])):
                if index[place] < stop:
                    mass[index[place]] = plus(mass[index[place]], times(stays[i], upper[place], logs), logs)
        for i in range(stop - 1, first - 1, -1):
            stay = stays[i]
            for place in range(np.uint64(starts[i]), np.uint64(starts[i + 1])):
                if index[place] < stop:
                    stay = plus(stay, times(stays[index[place]], lower[place], logs), logs)
            stays[i] = stay
            for j in range(targets.shape[1]):
                there = targets[i, j]
                if there >= stop:
                    mass[there] = plus(mass[there], times(stay, rates[i, j], logs), logs)
