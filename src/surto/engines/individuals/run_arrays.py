"""The arrays of a batch of runs of individuals. Those over [run] are each run's own; the rest are reused."""

from typing import NamedTuple

import numpy as np

from surto.engines.agents.cell_list import Cells
from surto.engines.network.event_heap import Heap
from surto.model.contact_graph import Rows

EXIT, BY, DRAWN, SINCE, NODE_FIELDS = range(5)
"""A node's next event of its own; the source of an earlier contact or -1, and when drawn; its last change."""

FREE = 255  # a node that has no compartment yet
BLOCK = 512  # walkers whose steps are drawn at once


class Web(NamedTuple):
    states: np.ndarray
    """[run, node]"""
    ever: np.ndarray
    """[run, node]: whether it has been infected."""
    due: np.ndarray
    """[run, node]: the reading of its compartment's clock at which its stay ends. Empty with no stays."""
    clocks: np.ndarray
    """[run, compartment]: the integral of the rate at which stays end, up to the time in its last field."""
    outward: Rows
    inward: Rows
    nodes: np.ndarray
    heap: Heap
    ceilings: np.ndarray
    """[compartment, source]: of the sum of its terms. The last two columns are ENDS_STAY and SPONTANEOUS."""
    floors: np.ndarray
    """[term]: the least divisor for which the ceilings hold. Empty where no divisor can change."""
    is_fickle: bool
    """Whether a contact can change a source."""


class Film(NamedTuple):
    """Of the first run of a batch: every `stride`-th person, at these times."""

    times: np.ndarray
    positions: np.ndarray
    """[time, person, axis]"""
    states: np.ndarray
    taken: np.ndarray
    """One number."""
    stride: int


class Crowd(NamedTuple):
    """People are kept in the order of their class: group, distancing or not, and compartment. Last are the
    dead, and those yet to arrive."""

    x: np.ndarray
    """[run, place], as a share of the side."""
    y: np.ndarray
    people: np.ndarray
    """[run, place]: who is there."""
    due: np.ndarray
    """[run, place], as in a `Web`."""
    starts: np.ndarray
    """[run, class]: its first place."""
    clocks: np.ndarray
    """[run, group, compartment]"""
    marks: np.ndarray
    """[place]: 1 more than its row in the next two, if that person changes in this step; or else 0."""
    pending: np.ndarray
    """[row]: a place, its class and a term."""
    moments: np.ndarray
    """[row]: how far through the step that term fires."""
    steps: np.ndarray
    """[run]: how many it has taken."""


class Square(NamedTuple):
    side: float
    radius: float
    """As a share of the side."""
    has_walls: bool
    saturates: bool
    """Whether the contact rule is "any-neighbour"."""
    start: float
    dt: float
    rounding: float
    """The power of ten at which times are rounded."""
    distancing: float
    kinds: int
    """2 with distancing, and else 1."""
    matters: np.ndarray
    """[compartment]: whether its people can ever again take part in a contact."""
    has_moves: bool
    lanes: np.ndarray
    """Two packs of streams for each run: for those who matter, and for the others."""
    packs: np.ndarray
    """Room for the normal draws of a block, along each axis."""
    normals: np.ndarray
    """The same memory, [axis, draw]."""
    hazards: np.ndarray
    """[term]"""
    cells: Cells
    fired: np.ndarray
    """[row]: a place, a candidate, and how far through the step it fires."""
