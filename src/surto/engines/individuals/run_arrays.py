"""The arrays that the kernels keep for a batch of runs of agents, or of runs on a network.

An array with a run axis holds each run's own state. The others are settings, or working memory that the runs
use in turn.

A dwell time is measured on its compartment's *clock*, the integral over time of the rate at which dwell times
there end. It lasts a gamma-distributed interval of mean 1 on that clock, so it follows any change in the
rate.
"""

from typing import NamedTuple

import numpy as np

from surto.engines.agents.cell_list import Cells
from surto.engines.network.event_heap import Heap
from surto.model.contact_graph import Rows

EXIT, INFECTOR, DRAWN_AT, CHANGED_AT, NODE_FIELDS = range(5)
"""The fields of a node's working record.

EXIT is the time of its next event that needs no contact. INFECTOR is the neighbour whose contact is due
before that, or −1, and DRAWN_AT is when that contact was drawn. CHANGED_AT is when the node last changed
compartment, or when all the events were last drawn.
"""

UNASSIGNED = 255
"""The state of a node that has no compartment yet."""
BLOCK = 512
"""The number of agents whose random steps are drawn at once."""


class NetworkState(NamedTuple):
    """The state of a batch of runs on a contact network."""

    states: np.ndarray
    """[run, node]: its compartment."""
    ever_infected: np.ndarray
    """[run, node]: whether it has ever been infected."""
    dwell_ends: np.ndarray
    """[run, node]: the clock reading at which its dwell time ends. Empty if the model has no dwell times."""
    clocks: np.ndarray
    """[run, compartment + 1]: each compartment's clock, as read at the time in the last column."""
    outward: Rows
    """For each node, the neighbours that it can infect."""
    inward: Rows
    """For each node, the neighbours that can infect it."""
    nodes: np.ndarray
    """[node, field]: the working records."""
    heap: Heap
    max_rates: np.ndarray
    """[compartment, source]: an upper bound on the summed hazard of the terms with that actor and source.

    The negative codes of the terms that need no contact index the last two columns.
    """
    min_divisors: np.ndarray
    """[term]: the least divisor for which those bounds hold. Empty if no divisor can change."""
    sources_change: bool
    """Whether a contact can change a source, which makes the contacts already drawn from it stale."""


class Snapshots(NamedTuple):
    """The positions and compartments of every `stride`-th agent in a batch's first run, at chosen times."""

    times: np.ndarray
    positions: np.ndarray
    """[time, person, axis]"""
    states: np.ndarray
    """[time, person]"""
    taken: np.ndarray
    """[1]: the number of snapshots taken so far."""
    stride: int


class Agents(NamedTuple):
    """The state of a batch of runs of agents in a square.

    Agents are kept sorted by *class*, so an agent's index in these arrays changes as the run goes on. A class
    is block·compartments + compartment, and a *block* is group·behaviours + (1 if distancing, else 0). One
    last class holds the dead, and then those who have yet to arrive.
    """

    x: np.ndarray
    """[run, index]: a coordinate, as a fraction of the square's side. So is y."""
    y: np.ndarray
    ids: np.ndarray
    """[run, index]: the agent's permanent number."""
    dwell_ends: np.ndarray
    """[run, index]: the clock reading at which its dwell time ends. Empty if the model has no dwell times."""
    starts: np.ndarray
    """[run, class + 1]: the agents of class n have the indices from starts[n] up to starts[n + 1]."""
    clocks: np.ndarray
    """[run, group, compartment]"""
    pending_row: np.ndarray
    """[index]: 1 more than the agent's row in `pending` if it changes in this step, and else 0."""
    pending: np.ndarray
    """[row, 3]: the changes of this step, each an agent's index, its class and the term that fires."""
    pending_time: np.ndarray
    """[row]: the fraction of the step at which that term fires."""
    steps: np.ndarray
    """[run]: the number of steps taken."""


class Domain(NamedTuple):
    """The settings of the square in which agents move, and the working memory of a step."""

    side: float
    radius: float
    """The contact radius, as a fraction of the side."""
    has_walls: bool
    """Whether the edges reflect. If not, the square wraps round as a torus."""
    saturates: bool
    """Whether the contact rule is "any-neighbour"."""
    start: float
    dt: float
    rounding: float
    """A power of ten. The end of each step is rounded to a multiple of its reciprocal."""
    distancing: float
    """The probability that an agent practises distancing."""
    behaviours: int
    """The number of behaviours: 2 if some agents practise distancing, and else 1."""
    is_relevant: np.ndarray
    """[compartment]: whether its agents can ever again take part in a contact."""
    has_moves: bool
    """Whether the schedule moves people between compartments."""
    lanes: np.ndarray
    """Two packs of random streams for each run: to move the agents who can have contacts, and the others."""
    packs: np.ndarray
    """Working memory for the normal draws of BLOCK agents, as SIMD packs."""
    normals: np.ndarray
    """The same memory, viewed as [axis, draw]."""
    hazards: np.ndarray
    """[term]: working memory for the hazards of one class."""
    cells: Cells
    fired: np.ndarray
    """[row, 3]: contacts whose distance is still to be tested: agent, source, and fraction of the step."""
