"""Places agents in the square, changes their class, and takes snapshots of them.

`individuals.run_arrays` describes how the agents are sorted by class.
"""

import numpy as np

from surto.compiler.jit import helper, inline, kernel
from surto.compiler.random_streams import uniform
from surto.compiler.random_variates import binomial, unit_gamma
from surto.compiler.records import Record, row_of, subrecord
from surto.engines.agents.cell_list import Cells, cell_along
from surto.engines.individuals.rules import RuleTable
from surto.engines.individuals.run_arrays import Agents, Domain, Snapshots
from surto.engines.stochastic.run_record import STREAM

BANDS = 128
"""The number of horizontal bands by which `sort_by_band` orders a class."""


@inline
def select_run(batch: Agents, k: int) -> Agents:
    """Return views of the arrays of run k. The working memory is shared with the other runs."""
    state = (batch.x[k], batch.y[k], batch.ids[k], batch.dwell_ends[k], batch.starts[k], batch.clocks[k])
    return Agents(*state, batch.pending_row, batch.pending, batch.pending_time, batch.steps[k:])


@inline
def swap(agents: Agents, a: int, b: int) -> None:
    """Exchange the agents at two indices. Only the one at `b` may have a pending change, which follows it.

    A pending change is one that is listed for the present step. pending_row[index] is 1 more than its row in
    `agents.pending`, or 0 for none, and that row's first column is the agent's index.
    """
    x, y, ids, ends, rows = agents.x, agents.y, agents.ids, agents.dwell_ends, agents.pending_row
    x[a], x[b], y[a], y[b], ids[a], ids[b] = x[b], x[a], y[b], y[a], ids[b], ids[a]
    if len(ends):
        ends[a], ends[b] = ends[b], ends[a]
    if rows[b]:
        agents.pending[rows[b] - 1, 0], rows[a], rows[b] = a, rows[b], 0


@inline
def draw_dwell(
    agents: Agents, index: int, cls: int, domain: Domain, rules: RuleTable, stream: Record
) -> None:
    """Draw when the dwell time ends for an agent who has just entered a class, if its compartment has one.

    The class `cls` is (group·behaviours + behaviour)·compartments + compartment, and the last class, of the
    absent, has no dwell time. The end is a reading of the clock of that group and compartment, the integral
    of the rate at which dwell times there end. It lies ahead by a gamma draw of mean 1.
    """
    block, c = divmod(cls, len(rules.dwell_shapes) - 1)
    if cls < len(agents.starts) - 2 and rules.dwell_shapes[c]:
        clock = agents.clocks[block // domain.behaviours, c]
        agents.dwell_ends[index] = clock + unit_gamma(rules.dwell_shapes[c], stream)


@inline
def change_class(agents: Agents, index: int, old: int, new: int) -> int:
    """Move an agent from class `old` to class `new`, by one swap at each boundary. Return its new index.

    Agents are sorted by class, and class n begins at starts[n]. The agent is swapped to the edge of its
    class, and the boundary is shifted past it, until it is in the new class. Only one of the two loops runs.
    """
    starts = agents.starts
    for cls in range(old, new):
        starts[cls + 1] -= 1
        swap(agents, index, starts[cls + 1])
        index = starts[cls + 1]
    for cls in range(old, new, -1):
        swap(agents, index, starts[cls])
        index = starts[cls]
        starts[cls] += 1
    return index


@inline
def reorder(values: np.ndarray, first: int, order: np.ndarray, scratch: np.ndarray) -> None:
    """Move values[first + k] to values[first + order[k]] for every k, by way of `scratch`."""
    for k in range(len(order)):
        scratch[order[k]] = values[first + k]
    for k in range(len(order)):
        values[first + k] = scratch[k]


@helper
def sort_by_band(agents: Agents, cls: int, cells: Cells) -> None:
    """Sort the agents of a class by horizontal band, so that a pass over them reads the cell list in order.

    This is a counting sort, in place, for the sake of the processor's cache. It overwrites `cells.starts`,
    `cells.members` and `agents.pending_time` as working memory.
    """
    first, size = agents.starts[cls], agents.starts[cls + 1] - agents.starts[cls]
    ends, order, y = cells.starts, cells.members[:size], agents.y[first:]
    for band in range(BANDS + 1):
        ends[band] = 0
    for k in range(size):
        ends[cell_along(y[k], BANDS) + 1] += 1
    for band in range(BANDS):
        ends[band + 1] += ends[band]
    for k in range(size):
        order[k] = ends[cell_along(y[k], BANDS)]
        ends[cell_along(y[k], BANDS)] += 1
    reorder(agents.x, first, order, agents.pending_time)
    reorder(agents.y, first, order, agents.pending_time)
    reorder(agents.ids, first, order, agents.pending_time)
    if len(agents.dwell_ends):
        reorder(agents.dwell_ends, first, order, agents.pending_time)


@kernel
def start(runs: np.ndarray, batch: Agents, domain: Domain, rules: RuleTable, counts: np.ndarray) -> None:
    """Create each run's agents from counts[group, compartment], at independent uniform positions.

    Each agent practises distancing with the domain's probability. Those yet to arrive get their positions
    too.

    Agents are sorted by class, which is (group·behaviours + 1 if distancing)·compartments + compartment.
    `starts` first takes each class's size, and is then summed to give where each begins. The last class, of
    the absent, takes the rest of the arrays.
    """
    compartments = counts.shape[1]
    for k in range(len(runs)):
        agents, stream = select_run(batch, k), subrecord(row_of(runs, k), STREAM)
        starts = agents.starts
        for group in range(len(counts)):
            for c in range(compartments):
                distancing = binomial(counts[group, c], domain.distancing, stream)
                cls = group * domain.behaviours * compartments + c
                starts[cls + 1] = counts[group, c] - distancing
                if domain.behaviours > 1:
                    starts[cls + compartments + 1] = distancing
        for cls in range(len(starts) - 1):
            starts[cls + 1] = starts[cls + 1] + starts[cls] if cls < len(starts) - 2 else len(agents.x)
            for index in range(starts[cls], starts[cls + 1]):
                agents.x[index], agents.y[index] = uniform(stream), uniform(stream)
                agents.ids[index] = index
                draw_dwell(agents, index, cls, domain, rules, stream)


@kernel
def shift(
    runs: np.ndarray,
    rows: np.ndarray,
    batch: Agents,
    domain: Domain,
    rules: RuleTable,
    move: tuple[int, int],
    people: np.ndarray,
    next_arrival: np.ndarray,
) -> None:
    """Move people[row, group] agents of the run rows[row], chosen uniformly, between two compartments.

    `move` is (source, target), in which the number of compartments stands for outside the population.
    next_arrival[run] is the index of the first agent who has not arrived, so that none of the dead comes
    back.

    Agents are sorted by class, which is block·compartments + compartment. A block is group·behaviours, plus 1
    for those who practise distancing, and the last class holds the absent. An agent is picked from both of
    its group's blocks and keeps its behaviour, while one who arrives draws a behaviour.
    """
    (source, target), compartments = move, len(rules.dwell_shapes) - 1
    for row in range(len(rows)):
        agents, stream = select_run(batch, rows[row]), subrecord(row_of(runs, rows[row]), STREAM)
        starts, absent = agents.starts, len(agents.starts) - 2
        for group in range(people.shape[1]):
            for _ in range(people[row, group]):
                block, old, index = group * domain.behaviours, absent, len(agents.x) - 1
                if source == compartments:  # The dead come before those yet to arrive.
                    block += uniform(stream) < domain.distancing
                    index = next_arrival[rows[row]]
                    next_arrival[rows[row]] += 1
                else:
                    old = block * compartments + source
                    not_distancing = eligible = starts[old + 1] - starts[old]
                    if domain.behaviours > 1:
                        eligible += starts[old + compartments + 1] - starts[old + compartments]
                    index = int(uniform(stream) * eligible)
                    if index >= not_distancing:
                        block, old, index = block + 1, old + compartments, index - not_distancing
                    index += starts[old]
                new = absent if target == compartments else block * compartments + target
                draw_dwell(agents, change_class(agents, index, old, new), new, domain, rules, stream)


@helper
def take_snapshots(
    agents: Agents, snapshots: Snapshots, domain: Domain, compartments: int, before: float
) -> None:
    """Record the agents' present positions and compartments in each snapshot due before the time `before`.

    Only the agents whose permanent number is a multiple of `snapshots.stride` are shown, and none of the
    absent, who are the last class. Positions are scaled from the unit square to the side's length.
    """
    while snapshots.taken[0] < len(snapshots.times) and snapshots.times[snapshots.taken[0]] < before:
        frame = snapshots.taken[0]
        snapshots.taken[0] += 1
        for cls in range(len(agents.starts) - 2):
            for index in range(agents.starts[cls], agents.starts[cls + 1]):
                shown, rest = divmod(agents.ids[index], snapshots.stride)
                if not rest:
                    snapshots.positions[frame, shown, 0] = domain.side * agents.x[index]
                    snapshots.positions[frame, shown, 1] = domain.side * agents.y[index]
                    snapshots.states[frame, shown] = cls % compartments


@kernel
def finish(batch: Agents, snapshots: Snapshots, domain: Domain, compartments: int) -> None:
    """Take the snapshots of the batch's first run that remain at its end."""
    take_snapshots(select_run(batch, 0), snapshots, domain, compartments, np.inf)
