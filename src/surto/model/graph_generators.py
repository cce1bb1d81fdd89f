"""The edges of regular and random graphs. They are arrays from the start, so a million nodes take seconds."""

from array import array
from collections.abc import Iterator

import numpy as np

Edges = tuple[np.ndarray, np.ndarray]
"""The two end nodes of each undirected edge, as two arrays."""


def complete(nodes: int) -> Edges:
    """Return an edge between every pair of nodes."""
    origins, targets = np.triu_indices(nodes, 1)
    return origins, targets


def lattice(nodes: int, columns: int, periodic: bool) -> Edges:
    """Return a square lattice of `nodes` nodes in rows of `columns`, each joined to the four beside it.

    If `periodic`, the opposite borders are joined too, except along a side of only one or two nodes, where
    that would make a loop or repeat an edge.
    """
    grid, origins, targets = np.arange(nodes, dtype=np.int32).reshape(-1, columns), [], []
    for lines in (grid, grid.T):
        kept = len(lines) - (not periodic or len(lines) < 3)
        origins.append(lines[:kept].ravel())
        targets.append(np.roll(lines, -1, axis=0)[:kept].ravel())
    return np.concatenate(origins), np.concatenate(targets)


def random_graph(nodes: int, degree: float, random: np.random.Generator) -> Edges:
    """Return an Erdős–Rényi graph G(n, m), with the number of edges that gives this mean degree.

    Edges are drawn as indices into the adjacency matrix's lower triangle, counted row by row. Row r begins at
    the index r·(r − 1)/2, so solving that quadratic gives an index's row, and the remainder is its column.
    """
    pairs = random.choice(nodes * (nodes - 1) // 2, round(nodes * degree / 2), replace=False, shuffle=False)
    rows = ((1 + np.sqrt(1 + 8.0 * pairs)) / 2).astype(np.int64)
    rows -= rows * (rows - 1) // 2 > pairs  # the root may round up
    return rows.astype(np.int32), (pairs - rows * (rows - 1) // 2).astype(np.int32)


def small_world(nodes: int, degree: int, rewiring: float, random: np.random.Generator) -> Edges:
    """Return a Watts–Strogatz graph: a ring lattice whose edges are each rewired with probability `rewiring`.

    In the ring, each node is joined to the degree // 2 nearest on either side. Rewiring gives an edge a new,
    uniform target, and makes no loop or repeated edge. All the pending edges draw at once, and those that
    clash draw again. An edge that finds no free node in a hundred tries is left as it was.
    """
    origins = np.repeat(np.arange(nodes), degree // 2)
    targets = (origins + np.tile(np.arange(1, degree // 2 + 1), nodes)) % nodes

    def edge_keys(a: np.ndarray, b: np.ndarray) -> np.ndarray:
        """Return a number that identifies each edge between a and b, whichever way round it is."""
        return np.asarray(np.minimum(a, b) * nodes + np.maximum(a, b))

    pending = np.flatnonzero(random.random(len(origins)) < rewiring)
    for _ in range(100):
        if not len(pending):
            break
        taken, drawn = np.sort(edge_keys(origins, targets)), random.integers(nodes, size=len(pending))
        wanted, first = np.unique(edge_keys(origins[pending], drawn), return_index=True)
        is_free = taken[np.searchsorted(taken, wanted) % len(taken)] != wanted
        done = first[is_free & (drawn != origins[pending])[first]]
        targets[pending[done]] = drawn[done]
        pending = np.delete(pending, done)
    return origins, targets


def scale_free(nodes: int, degree: int, random: np.random.Generator) -> Edges:
    """Return a Barabási–Albert graph, grown from a complete graph by preferential attachment.

    Each new node joins degree // 2 others. Picking a uniform end of an edge picks a node in proportion to its
    degree.
    """

    def draws() -> Iterator[float]:
        """Yield uniform numbers without end. They are drawn in blocks, which is quicker than one by one."""
        while True:
            yield from random.random(4096).tolist()

    links, uniforms = degree // 2, draws()
    ends = array("i", np.column_stack(complete(links + 1)).ravel().tolist())
    for node in range(links + 1, nodes):
        chosen, size = dict[int, None](), len(ends)
        while len(chosen) < links:
            chosen[ends[int(next(uniforms) * size)]] = None
        for other in chosen:
            ends.extend((node, other))
    flat = np.frombuffer(ends, np.intc)
    return flat[::2], flat[1::2]
