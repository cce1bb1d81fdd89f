"""Where people start in a space, how they change class, and whom a move takes."""

import numpy as np

from surto.compiler.jit import helper, inline, kernel
from surto.compiler.random_streams import uniform
from surto.compiler.random_variates import binomial, unit_gamma
from surto.compiler.records import Record, part_of, row_of
from surto.engines.agents.cell_list import Cells, line_of
from surto.engines.individuals.rules import Rules
from surto.engines.individuals.run_arrays import Crowd, Film, Square
from surto.engines.stochastic.run_record import STREAM

BANDS = 128


@inline
def of_run(crowds: Crowd, k: int) -> Crowd:
    own = (crowds.x[k], crowds.y[k], crowds.people[k], crowds.due[k], crowds.starts[k], crowds.clocks[k])
    return Crowd(*own, crowds.marks, crowds.pending, crowds.moments, crowds.steps[k:])


@inline
def swap(crowd: Crowd, a: int, b: int) -> None:
    x, y, people, due, marks = crowd.x, crowd.y, crowd.people, crowd.due, crowd.marks
    x[a], x[b], y[a], y[b], people[a], people[b] = x[b], x[a], y[b], y[a], people[b], people[a]
    if len(due):
        due[a], due[b] = due[b], due[a]
    if marks[b]:  # the person at `a` has no mark
        crowd.pending[marks[b] - 1, 0], marks[a], marks[b] = a, marks[b], 0


@inline
def begin_stay(crowd: Crowd, place: int, kind: int, square: Square, rules: Rules, stream: Record) -> None:
    block, c = divmod(kind, len(rules.shapes) - 1)
    if kind < len(crowd.starts) - 2 and rules.shapes[c]:
        crowd.due[place] = crowd.clocks[block // square.kinds, c] + unit_gamma(rules.shapes[c], stream)


@inline
def reclass(crowd: Crowd, place: int, old: int, new: int) -> int:
    """One swap at each boundary on the way. Gives the new place."""
    starts = crowd.starts
    for each in range(old, new):
        starts[each + 1] -= 1
        swap(crowd, place, starts[each + 1])
        place = starts[each + 1]
    for each in range(old, new, -1):
        swap(crowd, place, starts[each])
        place = starts[each]
        starts[each] += 1
    return place


@inline
def reorder(values: np.ndarray, first: int, order: np.ndarray, room: np.ndarray) -> None:
    for k in range(len(order)):
        room[order[k]] = values[first + k]
    for k in range(len(order)):
        values[first + k] = room[k]


@helper
def tidy(crowd: Crowd, kind: int, cells: Cells) -> None:
    """Put a class in the order of bands across the square, so that a pass over it reads the cells in turn."""
    first, size = crowd.starts[kind], crowd.starts[kind + 1] - crowd.starts[kind]
    ends, order, y = cells.starts, cells.members[:size], crowd.y[first:]
    for band in range(BANDS + 1):
        ends[band] = 0
    for k in range(size):
        ends[line_of(y[k], BANDS) + 1] += 1
    for band in range(BANDS):
        ends[band + 1] += ends[band]
    for k in range(size):
        order[k] = ends[line_of(y[k], BANDS)]
        ends[line_of(y[k], BANDS)] += 1
    reorder(crowd.x, first, order, crowd.moments)
    reorder(crowd.y, first, order, crowd.moments)
    reorder(crowd.people, first, order, crowd.moments)
    if len(crowd.due):
        reorder(crowd.due, first, order, crowd.moments)


@kernel
def start(runs: np.ndarray, crowds: Crowd, square: Square, rules: Rules, counts: np.ndarray) -> None:
    """From counts[group, compartment]. Those yet to arrive have their places too."""
    compartments = counts.shape[1]
    for k in range(len(runs)):
        crowd, stream = of_run(crowds, k), part_of(row_of(runs, k), STREAM)
        starts = crowd.starts
        for group in range(len(counts)):
            for c in range(compartments):
                apart, kind = (
                    binomial(counts[group, c], square.distancing, stream),
                    group * square.kinds * compartments + c,
                )
                starts[kind + 1] = counts[group, c] - apart
                if square.kinds > 1:
                    starts[kind + compartments + 1] = apart
        for kind in range(len(starts) - 1):
            starts[kind + 1] = starts[kind + 1] + starts[kind] if kind < len(starts) - 2 else len(crowd.x)
            for place in range(starts[kind], starts[kind + 1]):
                crowd.x[place], crowd.y[place], crowd.people[place] = uniform(stream), uniform(stream), place
                begin_stay(crowd, place, kind, square, rules, stream)


@kernel
def shift(
    runs: np.ndarray,
    rows: np.ndarray,
    crowds: Crowd,
    square: Square,
    rules: Rules,
    move: tuple[int, int],
    people: np.ndarray,
    unseen: np.ndarray,
) -> None:
    """So many people[row, group], chosen evenly, from a source to a target.

    `unseen` [run] is the first person who has not arrived, so that none of the dead comes back.
    """
    (source, target), compartments = move, len(rules.shapes) - 1
    for row in range(len(rows)):
        crowd, stream = of_run(crowds, rows[row]), part_of(row_of(runs, rows[row]), STREAM)
        starts, away = crowd.starts, len(crowd.starts) - 2
        for group in range(people.shape[1]):
            for _ in range(people[row, group]):
                block, old, place = group * square.kinds, away, len(crowd.x) - 1
                if source == compartments:  # the dead are put before those yet to arrive
                    block += uniform(stream) < square.distancing
                    place = unseen[rows[row]]
                    unseen[rows[row]] += 1
                else:
                    old = block * compartments + source
                    free = among = starts[old + 1] - starts[old]
                    if square.kinds > 1:
                        among += starts[old + compartments + 1] - starts[old + compartments]
                    place = int(uniform(stream) * among)
                    if place >= free:
                        block, old, place = block + 1, old + compartments, place - free
                    place += starts[old]
                new = away if target == compartments else block * compartments + target
                begin_stay(crowd, reclass(crowd, place, old, new), new, square, rules, stream)


@helper
def shoot(crowd: Crowd, film: Film, square: Square, compartments: int, before: float) -> None:
    """The frames that are due before a time."""
    while film.taken[0] < len(film.times) and film.times[film.taken[0]] < before:
        frame = film.taken[0]
        film.taken[0] += 1
        for kind in range(len(crowd.starts) - 2):
            for place in range(crowd.starts[kind], crowd.starts[kind + 1]):
                shown, rest = divmod(crowd.people[place], film.stride)
                if not rest:
                    film.positions[frame, shown, 0] = square.side * crowd.x[place]
                    film.positions[frame, shown, 1] = square.side * crowd.y[place]
                    film.states[frame, shown] = kind % compartments


@kernel
def finish(crowds: Crowd, film: Film, square: Square, compartments: int) -> None:
    shoot(of_run(crowds, 0), film, square, compartments, np.inf)
