"""An indexed priority queue of each node's next event: a min-heap with four children to a parent."""

from typing import NamedTuple

import numpy as np

from surto.compiler.jit import helper, inline

ABSENT = -1


class Heap(NamedTuple):
    """The heap's arrays. The earliest event is at position 0."""

    times: np.ndarray
    """[position]: the event's time. At least four entries past the last event hold inf."""
    nodes: np.ndarray
    """[position]: the event's node."""
    positions: np.ndarray
    """[node]: the position of its event, or ABSENT."""
    size: np.ndarray
    """[1]: the number of events."""


def empty_heap(nodes: int) -> Heap:
    """Return an empty heap with room for an event of each node.

    `times` is padded with inf, so that `sift` can read all four children of any position with no test.
    """
    positions = np.full(nodes, ABSENT, np.int32)
    return Heap(np.full(nodes + 5, np.inf), np.empty(nodes, np.int32), positions, np.zeros(1, np.int64))


@inline
def clear(heap: Heap) -> None:
    """Remove every event."""
    for position in range(heap.size[0]):
        heap.times[position], heap.positions[heap.nodes[position]] = np.inf, ABSENT
    heap.size[0] = 0


@inline
def time_of(heap: Heap, node: int) -> float:
    """Return the time of a node's event, or inf if it has none."""
    position = heap.positions[node]
    return np.inf if position == ABSENT else heap.times[position]


@inline
def put(heap: Heap, node: int, time: float) -> None:
    """Insert a node's event, or change its time."""
    position = heap.positions[node]
    if position == ABSENT:
        position = heap.size[0]
        heap.size[0] += 1
    sift(heap.times, heap.nodes, heap.positions, heap.size[0], position, node, time)


@inline
def drop(heap: Heap, node: int) -> None:
    """Remove a node's event, if it has one.

    The heap's last event fills the gap, and is sifted into place.
    """
    position, last = heap.positions[node], heap.size[0] - 1
    if position != ABSENT:
        time = heap.times[last]
        heap.positions[node], heap.times[last], heap.size[0] = ABSENT, np.inf, last
        if position < last:
            sift(heap.times, heap.nodes, heap.positions, last, position, heap.nodes[last], time)


@helper
def sift(
    times: np.ndarray,
    nodes: np.ndarray,
    positions: np.ndarray,
    size: int,
    position: int,
    node: int,
    time: float,
) -> None:
    """Store a node's event in the heap, starting at `position` and sifting up or down to restore the order.

    The indices are unsigned, which spares the test for a negative index at each access.

    The arrays are those of a `Heap` of `size` events. Position n has the parent (n − 1)/4, rounded down, and
    the children 4n + 1 to 4n + 4. The earliest child is found by arithmetic rather than by branches, and a
    missing child has the time inf.
    """
    at, one, two = np.uint64(position), np.uint64(1), np.uint64(2)
    while at > 0 and time < times[(at - one) >> two]:
        parent = (at - one) >> two
        times[at], nodes[at], positions[np.uint32(nodes[parent])] = times[parent], nodes[parent], at
        at = parent
    while (at << two) + one < np.uint64(size):
        first = (at << two) + one
        a, b, c, d = times[first], times[first + one], times[first + two], times[first + two + one]
        left, right = first + np.uint64(b < a), first + two + np.uint64(d < c)
        child = left + (right - left) * np.uint64(min(c, d) < min(a, b))
        if not times[child] < time:
            break
        times[at], nodes[at], positions[np.uint32(nodes[child])] = times[child], nodes[child], at
        at = child
    times[at], nodes[at], positions[np.uint32(node)] = time, node, at
