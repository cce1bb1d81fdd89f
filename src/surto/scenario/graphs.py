"""The graph of a [network]: from a file, rows, a networkx graph, a sparse matrix, or a generator."""

import math
import numbers
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any
from weakref import WeakValueDictionary

import numpy as np

from surto import limits
from surto.errors import Key, SurtoError
from surto.io.edge_list import Edges, gathered, negative_weight, read_edges, unused_weights
from surto.model import graph_generators
from surto.model.contact_graph import Graph
from surto.scenario.schema import NetworkTable
from surto.scenario.value_checks import Given

Locate = Callable[[Key, str], Path]

OF_EDGES = ("edge_columns", "weight", "directed", "decimal", "nodes")

_KEY = ("network", "edges")
_TAKES = {
    "complete": (),
    "lattice": ("columns", "periodic"),
    "random": ("degree", "seed"),
    "small-world": ("degree", "rewiring", "seed"),
    "scale-free": ("degree", "seed"),
}
_GENERATED: WeakValueDictionary[tuple[Any, ...], Graph] = WeakValueDictionary()


def check_keys(table: NetworkTable) -> None:
    if (table.edges is None) == (table.graph is None):
        hint = 'For example: edges = "edges.csv"; or graph = "random" with degree = 10.'
        raise SurtoError("a network needs either edges or a graph", key=("network",), hint=hint)
    taken = {"edges", "graph", "contact", "infected", "nodes", *_TAKES.get(table.graph or "", OF_EDGES)}
    for name in (name for name, value in table if value is not None and name not in taken):
        whose = f"the graph '{table.graph}'" if table.graph else "a network that has its edges"
        raise SurtoError(f"{whose} takes no {name}", key=("network", name))
    if table.nodes is not None and isinstance(table.nodes, list) == bool(table.graph):
        wanted = "a number, for a generated graph" if table.graph else "a list of labels, beside edges"
        raise SurtoError(f"network.nodes must be {wanted}", key=("network", "nodes"))


def given_graph(table: NetworkTable, locate: Locate) -> tuple[Graph, tuple[str, ...]]:
    """With notes on how it was read. A changed copy of the scenario reads nothing again."""
    given: Given = table.edges
    options = repr([getattr(table, name) for name in OF_EDGES])
    if options not in given.made:
        given.made[options] = _made(given.value, table, locate)
    return given.made[options]


def _made(value: Any, table: NetworkTable, locate: Locate) -> tuple[Graph, tuple[str, ...]]:
    is_file, is_rows = isinstance(value, str), isinstance(value, list)
    barred = (
        () if is_file else ("edge_columns", "decimal") if is_rows else ("edge_columns", "decimal", "nodes")
    )
    for name in (name for name in OF_EDGES if getattr(table, name) is not None):
        if name in barred or isinstance(value, Mapping):
            raise SurtoError(f"network.{name} is for edges in a file", key=("network", name))
    if isinstance(value, Mapping):
        try:
            return Graph.unpacked(value), ()
        except (KeyError, TypeError, ValueError):
            raise _blame("a file's name, or a list of edges, is expected", "", 0) from None
    if is_file:
        if table.edge_columns and len(table.edge_columns) != 2:
            raise SurtoError("edge_columns must name two columns", key=("network", "edge_columns"))
        edges = read_edges(locate(_KEY, value), table.edge_columns, table.weight, table.decimal, table.nodes)
    else:
        edges = (_of_rows if is_rows else _of_matrix if hasattr(value, "tocoo") else _of_networkx)(
            value, table
        )
    _check_size(edges.nodes, len(edges.origins))
    directed = bool(edges.directed if table.directed is None else table.directed)
    graph = Graph.of(edges.nodes, edges.origins, edges.targets, edges.weights, directed, edges.labels)
    rule = "count once" if edges.weights is None else "add their weights to it"
    rule += "" if directed else " (a to b is b to a, unless network.directed is true)"
    notes = [f"self-loops are left out: the network has {graph.loops:,}"] * bool(graph.loops)
    notes += [f"repeats of an edge {rule}: the network has {graph.repeats:,}"] * bool(graph.repeats)
    return graph, (*edges.notes, *notes)


def _blame(cause: str, hint: str, line: int) -> SurtoError:
    return SurtoError(f"network.edges{f', row {line}' * bool(line)}: {cause}", key=_KEY, hint=hint)


def _of_rows(rows: list[Any], table: NetworkTable) -> Edges:
    for line, row in enumerate(rows, 1):
        if not isinstance(row, list) or len(row) not in (2, 3) or len(row) != len(rows[0]):
            hint = "Each has two nodes; or each has two nodes and a weight."
            raise _blame(f"an edge is expected, not {row!r:.40}", hint, line)
    width = len(rows[0]) if rows else 2
    if table.weight and width == 2:
        raise SurtoError("the edges have no third item, for a weight", key=("network", "weight"))
    texts = ((line, list(map(str, row))) for line, row in enumerate(rows, 1))
    return gathered(texts, range(2 if table.weight is False else width), table.nodes, _blame, "point")


def _of_matrix(matrix: Any, table: NetworkTable) -> Edges:
    if len(matrix.shape) != 2 or matrix.shape[0] != matrix.shape[1]:
        raise _blame(f"the matrix is not square: its shape is {matrix.shape}", "", 0)
    if isinstance(table.weight, str) or matrix.dtype.kind not in "biuf":
        raise _blame("a matrix's weights are its own entries, which must be real numbers", "", 0)
    matrix = matrix.tocsr().astype(float)
    matrix.sum_duplicates()
    entries = matrix.tocoo()
    _check_weights(entries.data, entries.row, entries.col, range(matrix.shape[0]))
    is_symmetric = not (matrix != matrix.T).nnz
    kept = (entries.data > 0) & ((entries.row <= entries.col) | (not is_symmetric) | bool(table.directed))
    weights = None if table.weight is False or (entries.data[kept] == 1).all() else entries.data[kept]
    return Edges(None, matrix.shape[0], entries.row[kept], entries.col[kept], weights, not is_symmetric)


def _of_networkx(graph: Any, table: NetworkTable) -> Edges:
    if table.directed and not graph.is_directed():
        raise SurtoError("the graph is not directed", key=("network", "directed"), hint="Give it a DiGraph.")
    nodes = list(graph)
    is_numbered = all(isinstance(x, numbers.Integral) for x in nodes) and {*nodes} == {*range(len(nodes))}
    labels = None if is_numbered else list(map(str, nodes))
    if labels and len(set(labels)) < len(labels):
        raise _blame("two nodes have the same label, as text", "", 0)
    places = {node: node if is_numbered else k for k, node in enumerate(nodes)}
    rows = list(graph.edges(data=table.weight if isinstance(table.weight, str) else "weight"))
    origins, targets = (np.array([places[row[k]] for row in rows], np.int32) for k in (0, 1))
    weights, notes = None, ()
    if table.weight:
        for origin, target, value in (row for row in rows if not isinstance(row[2], numbers.Real)):
            found = f"no attribute {table.weight!r}" if value is None else f"the weight {value!r:.40}"
            raise _blame(f"the edge from '{origin}' to '{target}' has {found}", "", 0)
        weights = np.array([row[2] for row in rows], float)
        _check_weights(weights, origins, targets, labels or range(len(nodes)))
    elif table.weight is None and any(row[2] not in (None, 1) for row in rows):
        notes = (unused_weights("the attribute"),)  # type: ignore[assignment]
    return Edges(labels, len(nodes), origins, targets, weights, graph.is_directed(), notes)


def _check_weights(weights: np.ndarray, origins: np.ndarray, targets: np.ndarray, labels: Any) -> None:
    for k in np.flatnonzero(~((weights >= 0) & (weights < np.inf)))[:1]:
        raise _blame(negative_weight(labels[origins[k]], labels[targets[k]], weights[k]), "", 0)


def _check_size(nodes: int, edges: float) -> None:
    if not 0 < nodes <= limits.INDIVIDUALS or edges > limits.EDGES:
        cause = f"the network has {nodes:,} nodes and {edges:,.0f} edges; "
        cause += f"it may have 1 to {limits.INDIVIDUALS:,}, and up to {limits.EDGES:,}"
        raise SurtoError(cause, key=("network",))


def generated_graph(table: NetworkTable, nodes: int, number: Callable[[Any, Key], float]) -> Graph:
    kind = str(table.graph)

    def within(name: str, default: float | None, most: float, multiple: int = 0) -> float:
        given, key = getattr(table, name), ("network", name)
        if given is None and default is None:
            raise SurtoError(f"the graph '{kind}' needs a {name}", key=("network",))
        value = number(default if given is None else given, key)
        if not multiple <= value <= most or (multiple and value % multiple):
            wanted = ("a number", "a whole number", "an even number")[multiple]
            raise SurtoError(
                f"network.{name} must be {wanted} from {multiple} to {most:,}, not {value:g}", key=key
            )
        return value

    _check_size(nodes, 0)
    options: tuple[Any, ...] = ()
    edges: float = nodes * (nodes - 1) / 2
    if kind == "lattice":
        columns, edges = int(within("columns", math.isqrt(nodes), nodes, 1)), 2 * nodes
        if nodes % columns or (table.columns is None and columns**2 != nodes):
            hint = "Give network.columns, a width that divides their number."
            raise SurtoError(f"{nodes:,} nodes do not fill a lattice", key=("network", "graph"), hint=hint)
        options = (columns, table.periodic is not False)
    elif kind != "complete":
        degree = within("degree", None, nodes - 1, 0 if kind == "random" else 2)
        options, edges = (degree if kind == "random" else int(degree),), nodes * degree / 2
        options += (within("rewiring", 0.1, 1),) if kind == "small-world" else ()
        if (table.seed or 0) < 0:
            raise SurtoError("network.seed cannot be negative", key=("network", "seed"))
    _check_size(nodes, edges)
    if (graph := _GENERATED.get(key := (kind, nodes, options, table.seed))) is None:
        make = getattr(graph_generators, kind.replace("-", "_").replace("random", "random_graph"))
        random = [np.random.default_rng(table.seed or 0)] * ("seed" in _TAKES[kind])
        graph = _GENERATED[key] = Graph.of(nodes, *make(nodes, *options, *random))
    return graph
