"""A cell list: points of the unit square, in the order of their cells. Each is a radius wide, or more."""

from typing import Any, NamedTuple

import numpy as np

from surto.compiler.jit import inline
from surto.compiler.primitives import floor, smaller
from surto.compiler.records import prefetch

AHEAD = 48  # points; a large grid is not in the cache, so it is asked for early


class Cells(NamedTuple):
    starts: np.ndarray
    """[cell + 1]: where its points begin in `members`."""
    members: np.ndarray
    homes: np.ndarray
    """[place]: its cell."""


def empty_cells(points: int) -> Cells:
    return Cells(np.empty(3 * points + 16, np.uint32), *np.empty((2, points), np.uint32))


@inline
def width_for(cells: Cells, radius: float, wanted: float) -> int:
    """The cells along a side, for about so many in all. With under three, a neighbour would come twice."""
    width = int(min((1.0 - 1e-9) / radius, np.sqrt(min(wanted, len(cells.starts) - 2.0))))
    return width if width >= 3 else 1


@inline
def line_of(position: float, width: int) -> int:
    return min(int(position * width), width - 1)


@inline
def fill(
    cells: Cells, width: int, x: np.ndarray, y: np.ndarray, starts: np.ndarray, first: int, stride: int
) -> None:
    """With the places of the classes first, first + stride, ... The last of `starts` ends no such class."""
    ends, total = cells.starts, np.uint32(0)
    for cell in range(width * width + 1):
        ends[cell] = 0
    for each in range(first, len(starts) - 2, stride):
        homes = cells.homes[starts[each] : starts[each + 1]]
        across, up, last = x[starts[each] :], y[starts[each] :], width - 1.0
        for k in range(len(homes)):  # in floats, which every processor has vectors of
            homes[k] = np.int32(
                smaller(floor(up[k] * width), last) * width + smaller(floor(across[k] * width), last)
            )
        for k in range(len(homes)):
            prefetch(ends, homes[min(k + AHEAD, len(homes) - 1)])
            ends[homes[k]] += np.uint32(1)
    for cell in range(width * width + 1):
        total += ends[cell]
        ends[cell] = total
    for each in range(first, len(starts) - 2, stride):
        for place in range(np.uint64(starts[each]), np.uint64(starts[each + 1])):
            own = cells.homes[place]
            prefetch(ends, cells.homes[min(np.int64(place) + AHEAD, starts[each + 1] - 1)])
            ends[own] -= np.uint32(1)
            cells.members[ends[own]] = place


@inline
def stretch(starts: np.ndarray, width: int, row: int, column: int) -> tuple[Any, Any]:
    """The first member and their number, in a cell and the two beside it. They may wrap round the row."""
    base = row * width
    if 0 < column < width - 1:
        first = np.int64(starts[np.uint64(base + column - 1)])
        return first, np.int64(starts[np.uint64(base + column + 2)]) - first
    first, after = (
        np.int64(starts[base + (column + width - 1) % width]),
        np.int64(starts[base + (column + 2) % width]),
    )
    return first, np.int64(starts[base + width]) - first + after - np.int64(starts[base])


@inline
def rows_around(row: int, width: int) -> tuple[int, int]:
    return (row if row else width) - 1, row + 1 if row + 1 < width else 0


@inline
def candidates(cells: Cells, width: int, x: float, y: float) -> int:
    """How many lie in the nine cells around a point."""
    row, column = line_of(y, width), line_of(x, width)
    below, above = rows_around(row, width)
    found = stretch(cells.starts, width, row, column)[1]
    if width > 1:
        found += (
            stretch(cells.starts, width, below, column)[1] + stretch(cells.starts, width, above, column)[1]
        )
    return found


@inline
def candidate(cells: Cells, width: int, x: float, y: float, index: int) -> Any:
    """Where one of those is in `members`."""
    row, column = line_of(y, width), line_of(x, width)
    first, found = stretch(cells.starts, width, row, column)
    for other in rows_around(row, width):
        if index >= found:
            index, row = index - found, other
            first, found = stretch(cells.starts, width, row, column)
    begin, end = np.int64(cells.starts[row * width]), np.int64(cells.starts[row * width + width])
    return first + index - (end - begin) * (first + index >= end)


@inline
def is_near(across: float, up: float, radius: float, has_walls: bool) -> bool:
    if not has_walls:
        across, up = across - floor(across + 0.5), up - floor(up + 0.5)
    return across * across + up * up < radius * radius


@inline
def has_neighbour(
    cells: Cells, width: int, x: np.ndarray, y: np.ndarray, place: int, radius: float, has_walls: bool
) -> bool:
    """Return whether any member of the cells is within the radius of the point at `place`."""
    for index in range(candidates(cells, width, x[place], y[place])):
        other = cells.members[candidate(cells, width, x[place], y[place], index)]
        if is_near(x[other] - x[place], y[other] - y[place], radius, has_walls):
            return True
    return False
