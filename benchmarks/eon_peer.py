"""Times EoN's fast_SIR on the edges in a .npy file, and prints JSON."""

import json
import sys
import time

import EoN
import networkx as nx
import numpy as np
from cases import best

if __name__ == "__main__":
    edges, nodes, seeds = np.load(sys.argv[1]).tolist(), int(sys.argv[2]), int(sys.argv[3])
    began, graph, sizes = time.perf_counter(), nx.empty_graph(nodes), []
    graph.add_edges_from(edges)
    loading = time.perf_counter() - began
    seconds = best(lambda: sizes.append(EoN.fast_SIR(graph, 0.3, 1.0, rho=seeds / nodes)[3][-1]), 3)
    print(json.dumps({"seconds": seconds, "loading": loading, "size": float(np.mean(sizes))}))
