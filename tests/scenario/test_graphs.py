"""Where a network's edges come from."""

import gzip
import json
import pickle
from pathlib import Path

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse

import surto
from surto.model import contact_graph as graphs

from distributions import has_mean

EXPECTED = {("01", "2"): 1.5, ("2", "7"): 1200.0, ("01", "7"): 3.0}


def on(**network):
    return surto.Scenario(
        model="sir", parameters={"beta": 2, "gamma": 1}, initial={"I": 1}, time={"end": 9}, network=network
    )


def edges_of(scenario):
    graph = scenario._resolved.system.individuals.graph
    (starts, others, weights), labels = graph.outward, graph.labels or range(graph.nodes)
    return {
        tuple((list if graph.directed else sorted)([labels[a], labels[others[k]]])): weights[k]
        if len(weights)
        else 1
        for a in range(graph.nodes)
        for k in range(starts[a], starts[a + 1])
    }


def as_networkx(scenario):
    graph = nx.empty_graph(scenario._resolved.system.individuals.graph.nodes)
    graph.add_edges_from(edges_of(scenario))
    return graph


@pytest.mark.parametrize(
    ("text", "keys"),
    [
        ("source,target,w\n01,2,1.5\n2,7,1200\n7,01,3\n", {}),
        (
            "Ties, 2013\n\nW;Target;SOURCE\r\n1,5;2;01\r\n\r\n1.200,0;7;2\r\n3;01;7\r\nSource: us, 2015\r\n",
            {},
        ),
        (",from,to,w\n0,7,01,3.0\n1,2,7,1200.0\n2,01,2,1.5\n", {}),
        ('"a" "b" "w"\n"1" "01" "2" 1.5\n"2" "2" "7" 1200\n"3" "7" "01" 3\n', {}),
        ("# a comment\n01 2 1.5\n2 7 1200\n7 01 3\n", {"weight": 3}),
        ("01\t2\t1.5\n2\t7\t1200\n7\t01\t3", {"weight": True}),
        ("day,one,other,w\n9,01,2,1.5\n9,2,7,1200\n9,7,01,3\n", {"edge_columns": ["one", "other"]}),
    ],
)
def test_an_edge_list_is_read_however_it_was_saved(text, keys):
    Path("plain.csv").write_bytes(text.encode("utf-16"))
    Path("packed.gz").write_bytes(gzip.compress(text.encode()))
    for name in ("plain.csv", "packed.gz"):
        assert edges_of(on(edges=name, **{"weight": "w"} | keys)) == EXPECTED


@pytest.mark.parametrize("header", ["", "source target\n", "Pessoa 1,Pessoa 2\n"])
def test_names_are_nodes_and_a_header_is_none(header):
    separator = "," if "," in header else " "
    Path("e.txt").write_text(header + "Ana Bia\nBia Caio\nCaio Davi\n".replace(" ", separator))
    assert list(edges_of(on(edges="e.txt"))) == [("Ana", "Bia"), ("Bia", "Caio"), ("Caio", "Davi")]


def test_rows_networkx_and_matrices_give_one_graph():
    rows = [[*pair, weight] for pair, weight in EXPECTED.items()]
    graph = nx.Graph()
    graph.add_weighted_edges_from(rows, "seconds")
    for network in ({"edges": rows}, {"edges": pd.DataFrame(rows)}, {"edges": graph, "weight": "seconds"}):
        assert edges_of(on(**network)) == EXPECTED
    matrix = nx.to_scipy_sparse_array(graph, weight="seconds")
    assert edges_of(on(edges=matrix)) == {(0, 1): 1.5, (1, 2): 1200, (0, 2): 3}
    assert edges_of(on(edges=sparse.tril(matrix), weight=False)) == {(1, 0): 1, (2, 1): 1, (2, 0): 1}
    assert edges_of(on(edges=nx.DiGraph([(1, 0), (1, 2)]))) == {(1, 0): 1, (1, 2): 1}
    assert on(edges=rows, nodes=["2", "7", "01", "alone"])._resolved.system.initial.tolist() == [3, 1, 0]


def test_loops_are_left_out_and_repeats_merged_with_a_note():
    rows = [["a", "b", 1], ["b", "a", 2], ["b", "b", 5], ["b", "c", 0]]
    assert edges_of(on(edges=rows)) == {("a", "b"): 3}
    assert edges_of(on(edges=rows, weight=False)) == {("a", "b"): 1, ("b", "c"): 1}
    assert edges_of(on(edges=rows, directed=True)) == {("a", "b"): 1, ("b", "a"): 2}
    with pytest.warns(UserWarning) as caught:
        loops, repeats = surto.simulate(on(edges=rows), runs=1).summary()["warnings"]
    assert "self-loops" in loops and "add their weights" in repeats and len(caught) == 2
    assert "'weight' is not used" in on(edges=nx.karate_club_graph())._resolved.system.warnings[0]


@pytest.mark.parametrize(
    ("text", "keys", "message"),
    [
        ("a,b,w\n1,2,3\n2,3,-1\n", {"weight": "w"}, r"e.csv:3: .* from '2' to '3' is negative"),
        ("a,b,w\n1,2,3\n2,3,\n", {"weight": "w"}, "e.csv:3: the weight is missing"),
        ("a,b,w\n1,2,3\n2,3,x\n", {"weight": "w"}, "e.csv:3: the weight is 'x'"),
        ("a,b,w\n1,2,1.234\n", {"weight": "w"}, "(?s)e.csv:2: .*could be a decimal.*decimal = "),
        ("a,b,seconds\n1,2,3\n", {"weight": "second"}, "(?s)no column 'second'.*seconds"),
        ("a,b\n1,2\n3\n", {}, "e.csv:3: this row has 1 of the 2"),
        ("a,b\n1,2\n3,\n", {}, "e.csv:3: an edge lacks one of its ends"),
        ("a,b\n1,2\n2,3\n", {"nodes": [1, 2]}, "e.csv:3: the node '3' is not among"),
        ("a,b\n1,2\n", {"infected": ["3"]}, "no node '3'"),
        ("a,b\n1,2\n", {"infected": ["1", "2"]}, r"names 2 nodes, and \[initial\] has 1"),
        ("0,1,1,0\n1,0,1,1\n1,1,0,1\n0,1,1,0\n", {}, "any two of the 4 columns"),
        ("source,target\n", {}, "holds no edges"),
        ("a,b\n1,2\n", {"degree": 3}, "takes no degree"),
    ],
)
def test_a_bad_edge_list_is_refused_at_its_line(text, keys, message):
    Path("e.csv").write_text(text)
    with pytest.raises(surto.SurtoError, match=message):
        on(edges="e.csv", **keys)


@pytest.mark.parametrize(
    ("network", "message"),
    [
        ({"edges": sparse.csr_array([[0, -1], [1, 0]])}, "from '0' to '1' is negative"),
        ({"edges": sparse.csr_array([[0, 1, 1], [1, 0, 1]])}, "not square"),
        ({"edges": nx.path_graph(3), "weight": "w"}, "has no attribute 'w'"),
        ({"edges": [[1, 2], [3]]}, "row 2: an edge is expected"),
        (
            {
                "edges": {
                    "directed": False,
                    "labels": [],
                    "counts": "AQAAAA==",
                    "targets": "BwAAAA==",
                    "weights": "",
                }
            },
            "is expected",
        ),
        ({}, "either edges or a graph"),
        ({"graph": "random", "nodes": 9}, "needs a degree"),
        ({"graph": "random", "degree": 2}, "has no size"),
        ({"graph": "scale-free", "nodes": 9, "degree": 3}, "an even number from 2 to 8"),
        ({"graph": "lattice", "nodes": 10}, "do not fill a lattice"),
        ({"graph": "complete", "nodes": 10**6}, "up to 100,000,000"),
    ],
)
def test_a_bad_graph_is_refused(network, message):
    with pytest.raises(surto.SurtoError, match=message):
        on(**network)


def test_a_population_must_match_the_graph():
    for changes in ({"initial.S": 5}, {"initial.R": 3}):
        with pytest.raises(surto.SurtoError, match=r"has \d people, and the network 3 nodes"):
            on(edges=nx.path_graph(3)).replace(changes)


@given(
    kind=st.sampled_from(["random", "small-world", "scale-free"]),
    nodes=st.integers(7, 40),
    degree=st.sampled_from([2, 4, 6]),
    seed=st.integers(0, 9),
)
def test_a_generated_graph_is_simple_and_has_its_edges(kind, nodes, degree, seed):
    graph = on(graph=kind, nodes=nodes, degree=degree, seed=seed)._resolved.system.individuals.graph
    missing = (degree // 2 + 1) * degree // 4 if kind == "scale-free" else 0
    assert (graph.loops, graph.repeats, graph.edges) == (0, 0, nodes * degree // 2 - missing)


def test_the_generators_have_their_known_shapes():
    for periodic in (True, False):
        ours = as_networkx(on(graph="lattice", nodes=20, columns=5, periodic=periodic))
        assert nx.is_isomorphic(ours, nx.grid_2d_graph(4, 5, periodic=periodic))
    graphs = {
        kind: on(graph=kind, nodes=20_000, degree=6) for kind in ("random", "small-world", "scale-free")
    }
    degrees = {kind: each._resolved.system.individuals.graph.degrees for kind, each in graphs.items()}
    assert has_mean((degrees["random"] - 6) ** 2, 6) and has_mean(degrees["random"][:5000], 6)
    for k in (4, 10, 30):  # Barabási and Albert's degree distribution, with 3 links a node
        assert has_mean(degrees["scale-free"] >= k, 12 / (k * (k + 1)))
    theirs = list(
        nx.clustering(nx.watts_strogatz_graph(20_000, 6, 0.1, seed=1), range(0, 20_000, 5)).values()
    )
    ours = nx.clustering(as_networkx(graphs["small-world"]), range(0, 20_000, 5))
    assert has_mean(list(ours.values()), np.mean(theirs), np.std(theirs) / len(theirs) ** 0.5)


def test_a_scenario_and_its_result_outlive_the_file():
    Path("e.csv").write_text("source,target,w\n01,2,1.5\n2,7,1200\n7,01,3\n")
    scenario = on(edges="e.csv", weight="w", infected=["1"])
    Path("e.csv").unlink()
    result = surto.simulate(pickle.loads(pickle.dumps(scenario)).replace({"beta": 3}), runs=5, seed=1)
    result.save("runs.nc")
    graphs._PACKED.clear()
    opened = surto.open("runs.nc")
    recorded = surto.Scenario(**json.loads(opened.data.attrs["scenario"]))
    assert edges_of(recorded) == EXPECTED and recorded == scenario.replace({"beta": 3})
    assert opened.summary() == result.summary() and opened.data.infection_probability.sel(node="01") == 1


def test_nodes_that_differ_only_in_case_get_a_note():
    assert (
        "'Bia' and 'bia' differ only"
        in on(edges=[["Ana", "Bia"], ["bia", "Eva"]])._resolved.system.warnings[0]
    )
