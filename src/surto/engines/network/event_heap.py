"""Each node's next event, in a heap with four children to a parent."""

from typing import NamedTuple

import numpy as np

from surto.compiler.jit import helper, inline

ABSENT = -1


class Heap(NamedTuple):
    times: np.ndarray
    """Infinite past the last entry, for four places or more."""
    nodes: np.ndarray
    places: np.ndarray
    """[node]"""
    size: np.ndarray
    """One number."""


def empty_heap(nodes: int) -> Heap:
    places = np.full(nodes, ABSENT, np.int32)
    return Heap(np.full(nodes + 5, np.inf), np.empty(nodes, np.int32), places, np.zeros(1, np.int64))


@inline
def clear(heap: Heap) -> None:
    for place in range(heap.size[0]):
        heap.times[place], heap.places[heap.nodes[place]] = np.inf, ABSENT
    heap.size[0] = 0


@inline
def time_of(heap: Heap, node: int) -> float:
    place = heap.places[node]
    return np.inf if place == ABSENT else heap.times[place]


@inline
def put(heap: Heap, node: int, time: float) -> None:
    place = heap.places[node]
    if place == ABSENT:
        place = heap.size[0]
        heap.size[0] += 1
    sift(heap.times, heap.nodes, heap.places, heap.size[0], place, node, time)


@inline
def drop(heap: Heap, node: int) -> None:
    place, last = heap.places[node], heap.size[0] - 1
    if place != ABSENT:
        time = heap.times[last]
        heap.places[node], heap.times[last], heap.size[0] = ABSENT, np.inf, last
        if place < last:
            sift(heap.times, heap.nodes, heap.places, last, place, heap.nodes[last], time)


@helper
def sift(
    times: np.ndarray, nodes: np.ndarray, places: np.ndarray, size: int, place: int, node: int, time: float
) -> None:
    """Unsigned indices spare the test for one that counts from the end."""
    at, one, two = np.uint64(place), np.uint64(1), np.uint64(2)
    while at > 0 and time < times[(at - one) >> two]:
        parent = (at - one) >> two
        times[at], nodes[at], places[np.uint32(nodes[parent])] = times[parent], nodes[parent], at
        at = parent
    while (at << two) + one < np.uint64(size):
        first = (at << two) + one
        a, b, c, d = times[first], times[first + one], times[first + two], times[first + two + one]
        left, right = first + np.uint64(b < a), first + two + np.uint64(d < c)
        child = left + (right - left) * np.uint64(min(c, d) < min(a, b))
        if not times[child] < time:
            break
        times[at], nodes[at], places[np.uint32(nodes[child])] = times[child], nodes[child], at
        at = child
    times[at], nodes[at], places[np.uint32(node)] = time, node, at
