"""A contact network in compressed sparse row (CSR) form, and its encoding in a saved result."""

import base64
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple
from weakref import WeakValueDictionary

import numpy as np

from surto import limits

_PACKED_DTYPES = {"counts": "<i4", "targets": "<i4", "weights": "<f8"}
_PACKED: WeakValueDictionary[tuple[object, ...], "Graph"] = WeakValueDictionary()
"""The living graphs by their packed form, so that a result reuses the graph that it was made on."""


class Rows(NamedTuple):
    """Adjacency lists in CSR form: the neighbours of node k are others[starts[k]:starts[k + 1]]."""

    starts: np.ndarray
    others: np.ndarray
    weights: np.ndarray
    """The weight of each entry of `others`. It is empty if the graph is unweighted."""


@dataclass(frozen=True, eq=False)
class Graph:
    """A contact network, which may be directed and weighted."""

    outward: Rows
    """For each node, the nodes that it can infect."""
    inward: Rows
    """For each node, the nodes that can infect it. It is `outward` itself if the graph is undirected."""
    directed: bool
    labels: Sequence[str] | None
    """The nodes' names, or None if they are numbered from 0."""
    loops: int
    """How many edges of the input joined a node to itself, and were dropped."""
    repeats: int
    """How many edges of the input repeated an earlier one."""

    @classmethod
    def from_edges(
        cls,
        nodes: int,
        origins: np.ndarray,
        targets: np.ndarray,
        weights: np.ndarray | None = None,
        directed: bool = False,
        labels: Sequence[str] | None = None,
    ) -> "Graph":
        """Build a graph of `nodes` nodes, in which edge k runs from the node origins[k] to targets[k].

        Loops and edges of weight 0 are dropped. Repeated edges count once or, if there are weights[edge],
        their weights add up. Unless the graph is `directed`, an edge and its reverse are the same edge.
        `labels` are the nodes' names.
        """
        from scipy import sparse  # slow to import

        kept = origins != targets
        loops, values = len(kept) - int(kept.sum()), kept if weights is None else weights
        kept = kept & (values > 0)
        origins, targets = (ends[kept].astype(np.int32, copy=False) for ends in (origins, targets))
        if not directed:
            origins, targets = np.minimum(origins, targets), np.maximum(origins, targets)
        matrix = sparse.csr_array((values[kept], (origins, targets)), shape=(nodes, nodes))
        repeats = len(origins) - matrix.nnz

        def rows(matrix: sparse.csr_array) -> Rows:
            matrix.sort_indices()
            data = np.empty(0) if weights is None else matrix.data.astype(float, copy=False)
            return Rows(matrix.indptr.astype(np.int64), matrix.indices.astype(np.int32, copy=False), data)

        outward = rows(matrix if directed else matrix + matrix.T)
        return cls(outward, rows(matrix.T.tocsr()) if directed else outward, directed, labels, loops, repeats)

    @property
    def nodes(self) -> int:
        return len(self.outward.starts) - 1

    @property
    def edges(self) -> int:
        """The number of edges. An undirected one is listed at both its ends, but counts once."""
        return len(self.outward.others) // (1 if self.directed else 2)

    @property
    def degrees(self) -> np.ndarray:
        """[node]: its in-degree, which is the number of nodes that can infect it."""
        return np.diff(self.inward.starts)

    @cached_property
    def mean_strength(self) -> float:
        """The mean weighted degree."""
        _, others, weights = self.outward
        return float(weights.sum() if len(weights) else len(others)) / self.nodes

    @cached_property
    def packed(self) -> dict[str, Any]:
        """The graph as a table for a saved result, with arrays in base64. docs/networks.md has the format.

        `counts` is the number of edges listed at each node, and `targets` and `weights` describe those edges
        in order. An undirected edge is listed once, at its lower node. The graph is also recorded in
        `_PACKED`, so that `unpacked` need not rebuild it while it is still in memory.
        """
        starts, targets, weights = self.outward
        origins = np.repeat(np.arange(self.nodes, dtype=np.int32), np.diff(starts))
        kept = self.directed | (origins < targets)
        counts = np.bincount(origins[kept], minlength=self.nodes)
        arrays = (counts, targets[kept], weights[kept[: len(weights)]])
        table: dict[str, Any] = {"directed": self.directed, "labels": list(self.labels or ())}
        for (name, dtype), values in zip(_PACKED_DTYPES.items(), arrays, strict=True):
            table[name] = base64.b64encode(values.astype(dtype).tobytes()).decode()
        _PACKED[_key(table)] = self
        return table

    @classmethod
    def unpacked(cls, table: Mapping[str, Any]) -> "Graph":
        """Return the graph of a table that `packed` gave.

        Raises:
            KeyError, TypeError, ValueError: If the table is not such a table.
        """
        if known := _PACKED.get(_key(table)):
            return known
        counts, targets, weights = (
            np.frombuffer(base64.b64decode(table[name], validate=True), dtype)
            for name, dtype in _PACKED_DTYPES.items()
        )
        nodes, labels = len(counts), list(map(str, table["labels"]))
        if not (
            0 < nodes <= limits.INDIVIDUALS
            and counts.sum() == len(targets)
            and ((targets >= 0) & (targets < nodes)).all()
            and len(weights) in (0, len(targets))
            and np.isfinite(weights).all()
            and len(labels) in (0, nodes)
        ):
            raise ValueError
        origins, directed = np.repeat(np.arange(nodes), counts), bool(table["directed"])
        edge_weights = weights if len(weights) else None
        return cls.from_edges(nodes, origins, targets, edge_weights, directed, labels or None)


def _key(table: Mapping[str, Any]) -> tuple[object, ...]:
    """Return the contents of a packed table in hashable form."""
    return bool(table["directed"]), tuple(table["labels"]), *(table[name] for name in _PACKED_DTYPES)
