"""Builds the graph of a [network]: from a file, rows, a networkx graph, a sparse matrix, or a generator."""

import math
import numbers
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any
from weakref import WeakValueDictionary

import numpy as np

from surto import limits
from surto.errors import Key, SurtoError
from surto.io.edge_list import Edges, edges_from_rows, negative_weight, read_edges, unused_weights
from surto.locale import N_, Message, join
from surto.model import graph_generators
from surto.model.contact_graph import Graph
from surto.scenario.labels import row_error
from surto.scenario.schema import FindFile, NetworkTable
from surto.scenario.value_checks import EdgeSource

EDGE_OPTIONS = ("edge_columns", "weight", "directed", "decimal", "nodes")
"""The keys of [network] that say how its `edges` are read."""

_GENERATORS: dict[str, tuple[Callable[..., Any], tuple[str, ...]]] = {
    "complete": (graph_generators.complete, ()),
    "lattice": (graph_generators.lattice, ("columns", "periodic")),
    "random": (graph_generators.random_graph, ("degree", "seed")),
    "small-world": (graph_generators.small_world, ("degree", "rewiring", "seed")),
    "scale-free": (graph_generators.scale_free, ("degree", "seed")),
}
"""For each kind of `graph`, the function that generates its edges, and the keys that it takes."""

_GENERATED: WeakValueDictionary[tuple[object, ...], Graph] = WeakValueDictionary()
"""The generated graphs that are still in use, so that the points of a sweep can share one."""

_edges_error = partial(row_error, ("network", "edges"))


def check_keys(table: NetworkTable) -> None:
    """Refuse a table with both `edges` and `graph`, or neither, or with a key that its kind does not take."""
    if (table.edges is None) == (table.graph is None):
        hint = N_('For example: edges = "edges.csv"; or graph = "random" with degree = 10.')
        raise SurtoError(N_("a network needs either edges or a graph"), key=("network",), hint=hint)
    options = _GENERATORS[table.graph][1] if table.graph else EDGE_OPTIONS
    allowed = {"edges", "graph", "contact", "infected", "nodes", *options}
    for key in (key for key, value in table if value is not None and key not in allowed):
        cause = N_("a network that has its edges takes no {key}", key=key)
        cause = N_("the graph '{kind}' takes no {key}", kind=table.graph, key=key) if table.graph else cause
        raise SurtoError(cause, key=("network", key))
    if table.graph and isinstance(table.nodes, list):
        cause = N_("network.nodes must be a number, for a generated graph")
        raise SurtoError(cause, key=("network", "nodes"))
    if table.edges and not isinstance(table.nodes, list | None):
        raise SurtoError(N_("network.nodes must be a list of labels, beside edges"), key=("network", "nodes"))


def graph_from_edges(
    source: EdgeSource, table: NetworkTable, find_file: FindFile
) -> tuple[Graph, tuple[Message, ...]]:
    """Return the graph of `network.edges`, and notes on how it was read. Both are cached in `source`."""
    options = repr([getattr(table, key) for key in EDGE_OPTIONS])
    if options not in source.graphs:
        source.graphs[options] = _read_graph(source.value, table, find_file)
    return source.graphs[options]


def _read_graph(value: object, table: NetworkTable, find_file: FindFile) -> tuple[Graph, tuple[Message, ...]]:
    """Build the graph from any form of edges, and return it with notes on how the edges were read.

    `value` is a file's name, a list of rows, a sparse matrix, a networkx graph, or a mapping, which is a
    packed graph as a saved result holds it. Only a file takes all the `EDGE_OPTIONS`, and a packed graph
    takes none.
    """
    allowed = ("weight", "directed", "nodes") if isinstance(value, list) else ("weight", "directed")
    for key in () if isinstance(value, str) else EDGE_OPTIONS:
        if getattr(table, key) is not None and (key not in allowed or isinstance(value, Mapping)):
            raise SurtoError(N_("network.{key} is for edges in a file", key=key), key=("network", key))
    if isinstance(value, Mapping):
        try:
            return Graph.unpacked(value), ()
        except (KeyError, TypeError, ValueError):
            raise _edges_error(N_("a file's name, or a list of edges, is expected")) from None
    if isinstance(value, str):
        if table.edge_columns and len(table.edge_columns) != 2:
            raise SurtoError(N_("edge_columns must name two columns"), key=("network", "edge_columns"))
        path = find_file(("network", "edges"), value)
        edges = read_edges(path, table.edge_columns, table.weight, table.decimal, table.nodes)
    elif isinstance(value, list):
        edges = _from_rows(value, table)
    else:
        edges = _from_matrix(value, table) if hasattr(value, "tocoo") else _from_networkx(value, table)
    _check_size(edges.nodes, len(edges.origins))
    directed = bool(edges.directed if table.directed is None else table.directed)
    graph = Graph.from_edges(edges.nodes, edges.origins, edges.targets, edges.weights, directed, edges.labels)
    notes = list(edges.notes)
    if graph.loops:
        notes.append(N_("self-loops are left out: the network has {count:,}", count=graph.loops))
    if graph.repeats:
        rule = N_("count once") if edges.weights is None else N_("add their weights to it")
        if not directed:
            rule = N_("{rule} (a to b is b to a, unless network.directed is true)", rule=rule)
        notes.append(N_("repeats of an edge {rule}: the network has {n:,}", rule=rule, n=graph.repeats))
    return graph, tuple(notes)


def _from_rows(rows: list[Any], table: NetworkTable) -> Edges:
    """Read rows that are all [node, node], or all [node, node, weight]. `weight = false` ignores weights.

    The cells are turned into text, with a decimal point, so that the reader of files can parse them.
    """
    for line, row in enumerate(rows, 1):
        if not isinstance(row, list) or len(row) not in (2, 3) or len(row) != len(rows[0]):
            hint = N_("Each has two nodes; or each has two nodes and a weight.")
            raise _edges_error(N_("an edge is expected, not {value}", value=repr(row)[:40]), hint, line)
    width = len(rows[0]) if rows else 2
    if table.weight and width == 2:
        raise SurtoError(N_("the edges have no third item, for a weight"), key=("network", "weight"))
    texts = ((line, list(map(str, row))) for line, row in enumerate(rows, 1))
    return edges_from_rows(
        texts, range(2 if table.weight is False else width), table.nodes, _edges_error, "point"
    )


def _from_matrix(matrix: Any, table: NetworkTable) -> Edges:
    """Read a SciPy sparse adjacency matrix. A symmetric one is undirected by default.

    Each positive entry [origin, target] is an edge. An undirected edge is in the matrix twice, so only the
    upper triangle is kept. The edges have no weights if all are 1, or if `weight` is false.
    """
    if len(matrix.shape) != 2 or matrix.shape[0] != matrix.shape[1]:
        raise _edges_error(N_("the matrix is not square: its shape is {shape}", shape=matrix.shape))
    if isinstance(table.weight, str) or matrix.dtype.kind not in "biuf":
        raise _edges_error(N_("a matrix's weights are its own entries, which must be real numbers"))
    matrix = matrix.tocsr().astype(float)
    matrix.sum_duplicates()
    entries = matrix.tocoo()
    _check_weights(entries.data, entries.row, entries.col, range(matrix.shape[0]))
    is_symmetric = not (matrix != matrix.T).nnz
    kept = (entries.data > 0) & ((entries.row <= entries.col) | (not is_symmetric) | bool(table.directed))
    weights = None if table.weight is False or (entries.data[kept] == 1).all() else entries.data[kept]
    return Edges(None, matrix.shape[0], entries.row[kept], entries.col[kept], weights, not is_symmetric)


def _from_networkx(graph: Any, table: NetworkTable) -> Edges:
    """Read a networkx graph. Nodes 0 to n − 1 keep their numbers, and weights are used only on request.

    Any other nodes are labelled by their text. `network.weight` names the attribute that holds the weights,
    or is true for "weight". If that key is left out and the edges have weights other than 1, a note says that
    they are not used.
    """
    if table.directed and not graph.is_directed():
        hint = N_("Give it a DiGraph.")
        raise SurtoError(N_("the graph is not directed"), key=("network", "directed"), hint=hint)
    nodes = list(graph)
    is_numbered = all(isinstance(x, numbers.Integral) for x in nodes) and {*nodes} == {*range(len(nodes))}
    labels = None if is_numbered else list(map(str, nodes))
    if labels and len(set(labels)) < len(labels):
        raise _edges_error(N_("two nodes have the same label, as text"))
    index_of = {node: node if is_numbered else k for k, node in enumerate(nodes)}
    rows = list(graph.edges(data=table.weight if isinstance(table.weight, str) else "weight"))
    origins, targets = (np.array([index_of[row[k]] for row in rows], np.int32) for k in (0, 1))
    weights, notes = None, tuple[Message, ...]()
    if table.weight:
        for origin, target, weight in (row for row in rows if not isinstance(row[2], numbers.Real)):
            edge = N_("the edge from '{origin}' to '{target}'", origin=str(origin), target=str(target))
            if weight is None:
                raise _edges_error(N_("{edge} has no attribute {name}", edge=edge, name=repr(table.weight)))
            raise _edges_error(N_("{edge} has the weight {weight}", edge=edge, weight=repr(weight)[:40]))
        weights = np.array([row[2] for row in rows], float)
        _check_weights(weights, origins, targets, labels or range(len(nodes)))
    elif table.weight is None and any(row[2] not in (None, 1) for row in rows):
        notes = (unused_weights(N_("the attribute")),)
    return Edges(labels, len(nodes), origins, targets, weights, graph.is_directed(), notes)


def _check_weights(weights: np.ndarray, origins: np.ndarray, targets: np.ndarray, labels: Sequence) -> None:
    """Refuse a weight that is negative or not finite."""
    for k in np.flatnonzero(~((weights >= 0) & (weights < np.inf))):
        raise _edges_error(negative_weight(labels[origins[k]], labels[targets[k]], weights[k]))


def _check_size(nodes: int, edges: float) -> None:
    """Refuse a network with no nodes, or with more nodes or edges than the limits allow."""
    if not 0 < nodes <= limits.INDIVIDUALS or edges > limits.EDGES:
        size = N_("the network has {nodes:,} nodes and {edges:,.0f} edges", nodes=nodes, edges=edges)
        limit = N_("it may have 1 to {n:,}, and up to {most:,}", n=limits.INDIVIDUALS, most=limits.EDGES)
        raise SurtoError(join("; ", [size, limit]), key=("network",))


def generated_graph(table: NetworkTable, nodes: int, number: Callable[[object, Key], float]) -> Graph:
    """Return a graph of the kind that `network.graph` names. `number` evaluates the options of that kind.

    The number of edges is estimated first, so that too large a graph is refused before it is built. A lattice
    is square and periodic by default. `degree` is the mean number of neighbours, which must be even except in
    a random graph, and `rewiring` is the chance that an edge of a small world is moved. The seed is 0 by
    default. An equal graph that is still in use is shared.
    """
    kind = str(table.graph)

    def option(name: str, default: float | None, most: float, step: int = 0) -> float:
        """Evaluate the key `name`, which is required if `default` is None, and lies from `step` to `most`.

        A `step` of 0 allows any number, 1 a whole number, and 2 an even number.
        """
        written, key = getattr(table, name), ("network", name)
        if written is None and default is None:
            raise SurtoError(N_("the graph '{kind}' needs a {key}", kind=kind, key=name), key=("network",))
        value = number(default if written is None else written, key)
        if not step <= value <= most or (step and value % step):
            wanted = (N_("a number"), N_("a whole number"), N_("an even number"))[step]
            fields = {"key": name, "wanted": wanted, "least": step, "most": most, "value": value}
            cause = N_("network.{key} must be {wanted} from {least} to {most:,}, not {value:g}", **fields)
            raise SurtoError(cause, key=key)
        return value

    _check_size(nodes, 0)
    options: tuple[float, ...] = ()
    edges = nodes * (nodes - 1) / 2
    if kind == "lattice":
        columns, edges = int(option("columns", math.isqrt(nodes), nodes, 1)), 2 * nodes
        if nodes % columns or (table.columns is None and columns**2 != nodes):
            hint = N_("Give network.columns, a width that divides their number.")
            cause = N_("{n:,} nodes do not fill a lattice", n=nodes)
            raise SurtoError(cause, key=("network", "graph"), hint=hint)
        options = (columns, table.periodic is not False)
    elif kind != "complete":
        degree = option("degree", None, nodes - 1, 0 if kind == "random" else 2)
        options, edges = (degree if kind == "random" else int(degree),), nodes * degree / 2
        options += (option("rewiring", 0.1, 1),) if kind == "small-world" else ()
        if (table.seed or 0) < 0:
            raise SurtoError(N_("network.seed cannot be negative"), key=("network", "seed"))
    _check_size(nodes, edges)
    if (graph := _GENERATED.get(cache_key := (kind, nodes, options, table.seed))) is None:
        generate, keys = _GENERATORS[kind]
        random = [np.random.default_rng(table.seed or 0)] if "seed" in keys else []
        graph = _GENERATED[cache_key] = Graph.from_edges(nodes, *generate(nodes, *options, *random))
    return graph
