"""Which nodes start in each compartment, and which of them a move takes."""

import numpy as np

from surto.compiler.jit import inline, kernel
from surto.compiler.random_streams import uniform
from surto.compiler.random_variates import unit_gamma
from surto.compiler.records import Record, part_of, row_of
from surto.engines.individuals.rules import Rules
from surto.engines.individuals.run_arrays import FREE, Web
from surto.engines.stochastic.run_record import LOGGED, STREAM, TIME


@inline
def seat(node: int, c: int, run: Record, k: int, w: Web, rules: Rules) -> None:
    w.states[k, node] = c
    w.ever[k, node] |= rules.carries[c]
    if rules.shapes[c]:
        w.due[k, node] = w.clocks[k, c] + unit_gamma(rules.shapes[c], part_of(run, STREAM))


@kernel
def start(runs: np.ndarray, w: Web, rules: Rules, counts: np.ndarray, commonest: int) -> None:
    """The nodes that are FREE take the counts, at random. The others have their compartments already."""
    for k in range(len(runs)):
        run, states = row_of(runs, k), w.states[k]
        for c in range(len(counts)):
            left = 0 if c == commonest else counts[c]
            while left:
                node = int(uniform(part_of(run, STREAM)) * len(states))
                if states[node] == FREE:
                    states[node], left = c, left - 1
        for node in range(len(states)):
            seat(node, commonest if states[node] == FREE else states[node], run, k, w, rules)


@kernel
def shift(
    runs: np.ndarray,
    rows: np.ndarray,
    w: Web,
    rules: Rules,
    move: tuple[int, int, int, int],
    people: np.ndarray,
    log: tuple[np.ndarray, ...],
) -> None:
    """So many people[row, 0], chosen evenly. A move is its source, target and kind, and how many kinds."""
    source, target, kind, kinds = move
    for row in range(len(rows)):
        k, left = rows[row], people[row, 0]
        run, states, among = row_of(runs, k), w.states[k], 0
        for node in range(len(states) if left else 0):
            among += states[node] == source
        for node in range(len(states) if left else 0):
            if states[node] == source:
                if uniform(part_of(run, STREAM)) * among < left:
                    seat(node, target, run, k, w, rules)
                    left -= 1
                    if len(log[0]):
                        log[0][int(run[LOGGED])], log[1][int(run[LOGGED])] = run[TIME], node * kinds + kind
                        run[LOGGED] += 1.0
                among -= 1
