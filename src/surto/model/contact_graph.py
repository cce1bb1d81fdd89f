"""A contact network, as sparse rows."""

import base64
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple
from weakref import WeakValueDictionary

import numpy as np

from surto import limits

_TYPES = {"counts": "<i4", "targets": "<i4", "weights": "<f8"}
_PACKED: WeakValueDictionary[tuple[Any, ...], "Graph"] = WeakValueDictionary()
"""So that a result finds the graph that it was made on, and builds no second one."""


class Rows(NamedTuple):
    """The neighbours of node k are others[starts[k]:starts[k + 1]]."""

    starts: np.ndarray
    others: np.ndarray
    weights: np.ndarray
    """Empty if every one is 1."""


@dataclass(frozen=True, eq=False)
class Graph:
    outward: Rows
    inward: Rows
    directed: bool
    labels: Sequence[str] | None
    """With none, the nodes are numbered from 0."""
    loops: int
    repeats: int
    """Like `loops`, how many it was given."""

    @classmethod
    def of(
        cls,
        nodes: int,
        origins: np.ndarray,
        targets: np.ndarray,
        weights: np.ndarray | None = None,
        directed: bool = False,
        labels: Sequence[str] | None = None,
    ) -> "Graph":
        """Loops and weights of 0 are dropped. Repeated edges count once, or their weights add up."""
        from scipy import sparse  # slow to import

        kept = origins != targets
        loops, values = len(kept) - int(kept.sum()), kept if weights is None else weights
        kept = kept & (values > 0)
        origins, targets = (each[kept].astype(np.int32, copy=False) for each in (origins, targets))
        if not directed:
            origins, targets = np.minimum(origins, targets), np.maximum(origins, targets)
        matrix = sparse.csr_array((values[kept], (origins, targets)), shape=(nodes, nodes))
        repeats = len(origins) - matrix.nnz

        def rows(matrix: Any) -> Rows:
            matrix.sort_indices()
            given = np.empty(0) if weights is None else matrix.data.astype(float, copy=False)
            return Rows(matrix.indptr.astype(np.int64), matrix.indices.astype(np.int32, copy=False), given)

        outward = rows(matrix if directed else matrix + matrix.T)
        return cls(outward, rows(matrix.T.tocsr()) if directed else outward, directed, labels, loops, repeats)

    @property
    def nodes(self) -> int:
        return len(self.outward.starts) - 1

    @property
    def edges(self) -> int:
        return len(self.outward.others) // (1 if self.directed else 2)

    @property
    def degrees(self) -> np.ndarray:
        """How many can infect each node."""
        return np.diff(self.inward.starts)

    @cached_property
    def mean_strength(self) -> float:
        """The mean weighted degree."""
        _, others, weights = self.outward
        return float(weights.sum() if len(weights) else len(others)) / self.nodes

    @cached_property
    def packed(self) -> dict[str, Any]:
        """As a saved result holds it: docs/networks.md has the format."""
        starts, targets, weights = self.outward
        origins = np.repeat(np.arange(self.nodes, dtype=np.int32), np.diff(starts))
        kept = self.directed | (origins < targets)
        arrays = (
            np.bincount(origins[kept], minlength=self.nodes),
            targets[kept],
            weights[kept[: len(weights)]],
        )
        found: dict[str, Any] = {"directed": self.directed, "labels": list(self.labels or ())}
        for (name, kind), values in zip(_TYPES.items(), arrays, strict=True):
            found[name] = base64.b64encode(values.astype(kind).tobytes()).decode()
        _PACKED[_key(found)] = self
        return found

    @classmethod
    def unpacked(cls, table: Mapping[str, Any]) -> "Graph":
        """Raises KeyError, TypeError or ValueError if the table is not one that `packed` gave."""
        if known := _PACKED.get(_key(table)):
            return known
        counts, targets, weights = (
            np.frombuffer(base64.b64decode(table[name], validate=True), kind) for name, kind in _TYPES.items()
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
        origins, given = np.repeat(np.arange(nodes), counts), weights if len(weights) else None
        return cls.of(nodes, origins, targets, given, bool(table["directed"]), labels or None)


def _key(table: Mapping[str, Any]) -> tuple[Any, ...]:
    return bool(table["directed"]), tuple(table["labels"]), *(table[name] for name in _TYPES)
