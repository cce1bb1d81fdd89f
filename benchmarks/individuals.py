"""Agents beside NumPy and cKDTree, and a network beside EoN."""

import math
import sys
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
from cases import best
from ensembles import printed_by
from reporting import duration, heading, peak_memory, ratio
from scipy import sparse
from scipy.spatial import cKDTree

import surto

SEEDS = 100


def crowd(people: int) -> surto.Scenario:
    """moving-agents, at the same density."""
    length = 0.002 * math.sqrt(1e5 / people)
    counts = {"initial.S": people - people // 10, "initial.I": people // 10}
    return surto.load("moving-agents").replace(counts | {"space.radius": length, "space.step": length})


def _by_kd_tree(people: int, length: float = 0.002) -> tuple[int, int]:
    """The peak and the final size. Only the infected are in the tree, and only the susceptible ask it."""
    random, peak = np.random.default_rng(1), 0
    places, state = random.random((people, 2)), (np.arange(people) < people // 10).astype(np.int8)
    for _ in range(500):
        healthy, ill = np.flatnonzero(state == 0), np.flatnonzero(state == 1)
        near = cKDTree(places[ill], boxsize=1).query_ball_point(places[healthy], length, return_length=True)
        state[healthy[random.random(len(healthy)) > 0.95**near]] = 1
        state[ill[random.random(len(ill)) < 0.01]] = 2
        places, peak = (places + length * random.standard_normal(places.shape)) % 1, max(peak, len(ill))
    return peak, int((state > 0).sum())


def agents() -> None:
    heading("moving agents, a tenth infected, 500 steps: one run, on one core")
    calls = [partial(surto.simulate, crowd(people), runs=1, seed=1) for people in (10**5, 10**6)]
    ours, found = calls[0]().data, []
    small, large = np.min([[best(call, 1) for call in calls] for _ in range(3)], axis=0)
    peer = best(lambda: found.append(_by_kd_tree(10**5)), 2)
    print(f"  surto, 10^5: {duration(small)}; peak {ours.peak.item():,}, size {ours.final_size.item():,}")
    print(f"  NumPy and cKDTree: {duration(peer)}; peak {found[0][0]:,}, size {found[0][1]:,}")
    print(f"  surto, 10^6: {duration(large)}")
    ratio("NumPy and cKDTree / surto", peer / small, least=20)
    ratio("10^6 / 10^5", large / small, most=15)
    least, most = (peak_memory([sys.executable, __file__, "agents", str(n)]) for n in (1000, 10**6))
    ratio("bytes for each of 10^6, above those of 1,000", (most - least) / 10**6, most=200)


def on_graph(**network: object) -> surto.Scenario:
    return surto.Scenario(
        model="sir",
        parameters={"beta": 0.3, "gamma": 1},
        initial={"I": SEEDS},
        time={"end": 50, "step": 0.25},
        network=network | {"contact": "per-pair"},
    )


def network(python: str) -> None:
    heading("SIR on a random graph of 10^5 nodes and mean degree 10: one run")
    nodes, random = 10**5, np.random.default_rng(1)
    edges = np.unique(np.sort(random.integers(nodes, size=(5 * nodes, 2))), axis=0)
    edges = edges[edges[:, 0] != edges[:, 1]]
    matrix = sparse.coo_array((np.ones(len(edges)), edges.T), (nodes, nodes))
    with tempfile.TemporaryDirectory() as folder:
        np.save(Path(folder, "edges.npy"), edges)
        np.savetxt(Path(folder, "edges.csv"), edges, "%d", ",")
        peer = printed_by(python, "eon_peer.py", str(Path(folder, "edges.npy")), str(nodes), str(SEEDS))
        loads = {"a sparse matrix": matrix + matrix.T, "a CSV file": Path(folder, "edges.csv")}
        loading = {name: best(partial(on_graph, edges=given), 2) for name, given in loads.items()}
    call = partial(surto.simulate, on_graph(edges=matrix + matrix.T), runs=64, seed=1)
    size, ours, alone = call().data.final_size.mean(), best(call) / 64, best(partial(call, threads=1), 3) / 64
    print(f"  surto {duration(ours)}, on one core {duration(alone)}; mean size {size:,.0f}")
    print(f"  EoN's fast_SIR {duration(peer['seconds'])}; mean size {peer['size']:,.0f}")
    shown = ", ".join(f"surto from {name} {duration(seconds)}" for name, seconds in loading.items())
    print(f"  loading, apart: {shown}; networkx {duration(peer['loading'])}")
    ratio("EoN / surto", peer["seconds"] / ours, least=100)
    ratio("EoN / surto on one core", peer["seconds"] / alone)
    ratio("GB for 10^6 nodes", peak_memory([sys.executable, __file__, "network", str(10**6)]) / 1e9, most=1)


if __name__ == "__main__":
    size = int(sys.argv[2])
    if sys.argv[1] == "agents":
        surto.simulate(crowd(size), runs=1, seed=1)
    else:
        surto.simulate(on_graph(graph="random", nodes=size, degree=10), runs=4, seed=1)
