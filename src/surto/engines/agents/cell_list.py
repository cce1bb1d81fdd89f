"""A cell list, for finding the neighbours of a point in the unit square.

The square is cut into `width` × `width` cells, each at least as wide as the contact radius, so all of a
point's neighbours lie in the nine cells around it. The members of those cells are the point's *candidates*.
Cells are numbered row·width + column, and always wrap round the edges; `is_near` allows for walls.
"""

from typing import Any, NamedTuple

import numpy as np

from surto.compiler.jit import inline
from surto.compiler.primitives import floor, smaller
from surto.compiler.records import prefetch

AHEAD = 48
"""How many points ahead a loop prefetches, since a large grid does not fit in the processor's cache."""


class Cells(NamedTuple):
    """The points of a cell list, sorted by cell."""

    starts: np.ndarray
    """[cell + 1]: the points of cell n are members[starts[n]:starts[n + 1]]."""
    members: np.ndarray
    """The indices of the points."""
    cell_of: np.ndarray
    """[point]: its cell."""


def empty_cells(points: int) -> Cells:
    """Return an unfilled cell list with room for this many points, and about three times as many cells."""
    return Cells(np.empty(3 * points + 16, np.uint32), *np.empty((2, points), np.uint32))


@inline
def width_for(cells: Cells, radius: float, wanted: float) -> int:
    """Return the number of cells along a side, for about `wanted` cells in all, as far as the radius allows.

    A width below 3 becomes 1, because the nine cells around a point would otherwise hold a neighbour twice.

    A cell must be at least as wide as the radius, with a margin of 1e-9 for rounding, and all the cells must
    fit in `cells.starts`.
    """
    width = int(min((1.0 - 1e-9) / radius, np.sqrt(min(wanted, len(cells.starts) - 2.0))))
    return width if width >= 3 else 1


@inline
def cell_along(position: float, width: int) -> int:
    """Return the row or column in which a coordinate between 0 and 1 falls."""
    return min(int(position * width), width - 1)


@inline
def fill(
    cells: Cells, width: int, x: np.ndarray, y: np.ndarray, starts: np.ndarray, first: int, stride: int
) -> None:
    """Fill the cell list, by a counting sort, with the points of the classes first, first + stride, ....

    Class n has the points from starts[n] up to starts[n + 1]. The last class, of absent agents, is always
    left out.

    The grid has `width` cells along a side, and x and y are the points' coordinates in the unit square.
    `ends` first counts each cell's points, and is then summed to give where each cell ends. Placing the
    points counts it back down to where each cell starts.
    """
    ends, total = cells.starts, np.uint32(0)
    for cell in range(width * width + 1):
        ends[cell] = 0
    for cls in range(first, len(starts) - 2, stride):
        cell_of = cells.cell_of[starts[cls] : starts[cls + 1]]
        xs, ys, last = x[starts[cls] :], y[starts[cls] :], width - 1.0
        for k in range(len(cell_of)):  # This uses floats, which every processor can vectorise.
            cell_of[k] = np.int32(
                smaller(floor(ys[k] * width), last) * width + smaller(floor(xs[k] * width), last)
            )
        for k in range(len(cell_of)):
            prefetch(ends, cell_of[min(k + AHEAD, len(cell_of) - 1)])
            ends[cell_of[k]] += np.uint32(1)
    for cell in range(width * width + 1):
        total += ends[cell]
        ends[cell] = total
    for cls in range(first, len(starts) - 2, stride):
        for point in range(np.uint64(starts[cls]), np.uint64(starts[cls + 1])):
            home = cells.cell_of[point]
            prefetch(ends, cells.cell_of[min(np.int64(point) + AHEAD, starts[cls + 1] - 1)])
            ends[home] -= np.uint32(1)
            cells.members[ends[home]] = point


@inline
def row_members(starts: np.ndarray, width: int, row: int, column: int) -> tuple[Any, Any]:
    """Return the first position in `members`, and the number of points, of a cell and the two beside it.

    At an edge of the square, those positions wrap round from the end of the row's points to their start.

    The cell is at (row, column) in a grid of `width` cells a side, and starts[cell] is where its points begin
    in `Cells.members`. The unsigned indices spare the test for a negative index.
    """
    base = row * width
    if 0 < column < width - 1:
        first = np.int64(starts[np.uint64(base + column - 1)])
        return first, np.int64(starts[np.uint64(base + column + 2)]) - first
    first = np.int64(starts[base + (column + width - 1) % width])
    after = np.int64(starts[base + (column + 2) % width])
    return first, np.int64(starts[base + width]) - first + after - np.int64(starts[base])


@inline
def rows_around(row: int, width: int) -> tuple[int, int]:
    """Return the rows below and above a row, wrapping round the edges."""
    return (row if row else width) - 1, row + 1 if row + 1 < width else 0


@inline
def candidates(cells: Cells, width: int, x: float, y: float) -> int:
    """Return the number of members in the nine cells around the point (x, y)."""
    row, column = cell_along(y, width), cell_along(x, width)
    below, above = rows_around(row, width)
    count = row_members(cells.starts, width, row, column)[1]
    if width > 1:
        count += row_members(cells.starts, width, below, column)[1]
        count += row_members(cells.starts, width, above, column)[1]
    return count


@inline
def candidate(cells: Cells, width: int, x: float, y: float, index: int) -> Any:
    """Return the position in `members` of the candidate with this index, among those of the point (x, y).

    The candidates are numbered through the point's own row, then the row below, and then the row above.

    A point's candidates are the members of the nine cells around it, in a grid of `width` cells a side. A
    position past the end of a row's members wraps round to their start, as the cells do at the square's edge.
    """
    row, column = cell_along(y, width), cell_along(x, width)
    first, count = row_members(cells.starts, width, row, column)
    for other in rows_around(row, width):
        if index >= count:
            index, row = index - count, other
            first, count = row_members(cells.starts, width, row, column)
    begin, end = np.int64(cells.starts[row * width]), np.int64(cells.starts[row * width + width])
    return first + index - (end - begin) * (first + index >= end)


@inline
def is_near(dx: float, dy: float, radius: float, has_walls: bool) -> bool:
    """Return whether a displacement is shorter than the radius. With no walls, it is taken on the torus."""
    if not has_walls:
        dx, dy = dx - floor(dx + 0.5), dy - floor(dy + 0.5)
    return dx * dx + dy * dy < radius * radius


@inline
def has_neighbour(
    cells: Cells, width: int, x: np.ndarray, y: np.ndarray, point: int, radius: float, has_walls: bool
) -> bool:
    """Return whether any member of the cells is within the radius of the point with the index `point`."""
    for index in range(candidates(cells, width, x[point], y[point])):
        other = cells.members[candidate(cells, width, x[point], y[point], index)]
        if is_near(x[other] - x[point], y[other] - y[point], radius, has_walls):
            return True
    return False
