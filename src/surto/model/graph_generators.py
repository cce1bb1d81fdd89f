"""The edges of regular and random graphs. They are arrays from the start, so a million nodes take seconds."""

from array import array
from collections.abc import Iterator

import numpy as np

Ends = tuple[np.ndarray, np.ndarray]


def complete(nodes: int) -> Ends:
    origins, targets = np.triu_indices(nodes, 1)
    return origins, targets


def lattice(nodes: int, columns: int, periodic: bool) -> Ends:
    """Each node is joined to the four beside it. A side of one or two nodes has nothing to wrap."""
    grid, origins, targets = np.arange(nodes, dtype=np.int32).reshape(-1, columns), [], []
    for lines in (grid, grid.T):
        kept = len(lines) - (not periodic or len(lines) < 3)
        origins.append(lines[:kept].ravel())
        targets.append(np.roll(lines, -1, axis=0)[:kept].ravel())
    return np.concatenate(origins), np.concatenate(targets)


def random_graph(nodes: int, degree: float, random: np.random.Generator) -> Ends:
    """Erdős and Rényi's, with a fixed number of edges. Pair k is the k-th below the matrix's diagonal."""
    pairs = random.choice(nodes * (nodes - 1) // 2, round(nodes * degree / 2), replace=False, shuffle=False)
    rows = ((1 + np.sqrt(1 + 8.0 * pairs)) / 2).astype(np.int64)
    rows -= rows * (rows - 1) // 2 > pairs  # the root may round up
    return rows.astype(np.int32), (pairs - rows * (rows - 1) // 2).astype(np.int32)


def small_world(nodes: int, degree: int, rewiring: float, random: np.random.Generator) -> Ends:
    """Watts and Strogatz's. An end that finds no free node in a hundred tries stays where it was."""
    origins = np.repeat(np.arange(nodes), degree // 2)
    targets = (origins + np.tile(np.arange(1, degree // 2 + 1), nodes)) % nodes

    def pairs(a: np.ndarray, b: np.ndarray) -> np.ndarray:
        return np.minimum(a, b) * nodes + np.maximum(a, b)

    loose = np.flatnonzero(random.random(len(origins)) < rewiring)
    for _ in range(100):
        if not len(loose):
            break
        taken, drawn = np.sort(pairs(origins, targets)), random.integers(nodes, size=len(loose))
        wanted, first = np.unique(pairs(origins[loose], drawn), return_index=True)
        is_free = taken[np.searchsorted(taken, wanted) % len(taken)] != wanted
        done = first[is_free & (drawn != origins[loose])[first]]
        targets[loose[done]] = drawn[done]
        loose = np.delete(loose, done)
    return origins, targets


def scale_free(nodes: int, degree: int, random: np.random.Generator) -> Ends:
    """Barabási and Albert's, from a complete graph. An end picked at random is a node picked by degree."""

    def draws() -> Iterator[float]:
        while True:
            yield from random.random(4096).tolist()

    links, marks = degree // 2, draws()
    ends = array("i", np.column_stack(complete(links + 1)).ravel().tolist())
    for node in range(links + 1, nodes):
        chosen, size = dict[int, None](), len(ends)
        while len(chosen) < links:
            chosen[ends[int(next(marks) * size)]] = None
        for other in chosen:
            ends.extend((node, other))
    found = np.frombuffer(ends, np.intc)
    return found[::2], found[1::2]
