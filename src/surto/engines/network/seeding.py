"""Assigns compartments to nodes, at the start of a run and when the schedule moves people."""

import numpy as np

from surto.compiler.jit import inline, kernel
from surto.compiler.random_streams import uniform
from surto.compiler.random_variates import unit_gamma
from surto.compiler.records import Record, row_of, subrecord
from surto.engines.individuals.rules import RuleTable
from surto.engines.individuals.run_arrays import UNASSIGNED, NetworkState
from surto.engines.stochastic.run_record import LOGGED, STREAM, TIME


@inline
def assign(node: int, c: int, run: Record, k: int, net: NetworkState, rules: RuleTable) -> None:
    """Put a node of run k in compartment c, and draw its dwell time there if it has one.

    The dwell time is a gamma draw of mean 1 on the compartment's clock, the integral of the rate at which
    dwell times there end. The clock must be up to date. The node is marked as ever infected if c is in the
    infected subsystem.
    """
    net.states[k, node] = c
    net.ever_infected[k, node] |= rules.carries[c]
    if rules.dwell_shapes[c]:
        net.dwell_ends[k, node] = net.clocks[k, c] + unit_gamma(rules.dwell_shapes[c], subrecord(run, STREAM))


@kernel
def start(runs: np.ndarray, net: NetworkState, rules: RuleTable, counts: np.ndarray, commonest: int) -> None:
    """Give each run's unassigned nodes their compartments at random, with counts[c] of them in compartment c.

    The other nodes have theirs already. Nodes are drawn by rejection for each compartment but the
    `commonest`, which takes all that remain.
    """
    for k in range(len(runs)):
        run, states = row_of(runs, k), net.states[k]
        for c in range(len(counts)):
            left = 0 if c == commonest else counts[c]
            while left:
                node = int(uniform(subrecord(run, STREAM)) * len(states))
                if states[node] == UNASSIGNED:
                    states[node], left = c, left - 1
        for node in range(len(states)):
            assign(node, commonest if states[node] == UNASSIGNED else states[node], run, k, net, rules)


@kernel
def shift(
    runs: np.ndarray,
    rows: np.ndarray,
    net: NetworkState,
    rules: RuleTable,
    move: tuple[int, int, int, int],
    people: np.ndarray,
    log: tuple[np.ndarray, ...],
) -> None:
    """Move people[row, 0] nodes of the run rows[row], chosen uniformly by selection sampling.

    `move` is (source compartment, target compartment, its kind of event, the number of kinds). Each node that
    moves is logged with the code node·kinds + kind, unless the log's arrays are empty.

    Selection sampling takes each node of the source compartment in turn, with the probability (number left to
    move)/(number not yet visited).
    """
    source, target, kind, kinds = move
    for row in range(len(rows)):
        k, left = rows[row], people[row, 0]
        run, states, unvisited = row_of(runs, k), net.states[k], 0
        for node in range(len(states) if left else 0):
            unvisited += states[node] == source
        for node in range(len(states) if left else 0):
            if states[node] == source:
                if uniform(subrecord(run, STREAM)) * unvisited < left:
                    assign(node, target, run, k, net, rules)
                    left -= 1
                    if len(log[0]):
                        log[0][int(run[LOGGED])], log[1][int(run[LOGGED])] = run[TIME], node * kinds + kind
                        run[LOGGED] += 1.0
                unvisited -= 1
