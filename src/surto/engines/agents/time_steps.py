"""Steps of people who walk in a square.

In a step every hazard runs from the state at its start. A person changes once at most, by whichever fires
first; and then all move. The people or the pairs that share a hazard lie end to end, each one unit long, and
a Poisson process runs along them. So a draw is made only where something fires, and says when in the step.
"""

import math

import numpy as np

from surto.compiler.jit import helper, inline, kernel
from surto.compiler.model_functions import TIMED
from surto.compiler.primitives import floor, larger, sqrt
from surto.compiler.random_streams import WORDS, exponential, uniform
from surto.compiler.records import Record, fields, pack_of, part_of, prefetch, row_of
from surto.engines.agents.cell_list import (
    AHEAD,
    candidate,
    candidates,
    fill,
    has_neighbour,
    is_near,
    width_for,
)
from surto.engines.agents.population import begin_stay, of_run, reclass, shoot, tidy
from surto.engines.agents.random_walk import walk
from surto.engines.individuals.rules import ENDS_STAY, SPONTANEOUS, Rules
from surto.engines.individuals.run_arrays import Crowd, Film, Square
from surto.engines.stochastic.run_record import STATE, STOP, STREAM, TIME

from ..individuals.run_state import count, divisor, is_evaluated, settle, slot_of, take_level, totals

LARGE, TIDIED = 20_000, 32  # a class of so many is put in order once in so many steps
CELL_COST = 1 / 400  # of clearing and summing a cell, over that of the candidates that fire in nine


@inline
def weigh(run: Record, rules: Rules, values: np.ndarray, c: int, source: int, hazards: np.ndarray) -> float:
    """The hazard of each of a compartment's terms from one source, and their sum."""
    found = 0.0
    for term in range(rules.firsts[c], rules.firsts[c + 1]):
        present = divisor(run, rules, term) if rules.sources[term] == source else 0.0
        hazards[term] = values[term] / present if present > 0.0 else 0.0
        found += hazards[term]
    return found


@inline
def propose(
    crowd: Crowd,
    listed: int,
    place: int,
    kind: int,
    moment: float,
    term: int,
    mark: float,
    hazards: np.ndarray,
) -> int:
    """The term is that at `mark` along the hazards, from this one. Gives the new number of those listed."""
    while mark >= hazards[term]:
        mark, term = mark - hazards[term], term + 1
    return enlist(crowd, listed, place, kind, moment, term)


@inline
def enlist(crowd: Crowd, listed: int, place: int, kind: int, moment: float, term: int) -> int:
    """List a person's change, unless an earlier one is listed. Return the new number of those listed."""
    row = crowd.marks[place] - 1
    if row < 0:
        row, crowd.marks[place], listed = listed, listed + 1, listed + 1
    elif moment >= crowd.moments[row]:
        return listed
    crowd.pending[row, 0], crowd.pending[row, 1], crowd.pending[row, 2], crowd.moments[row] = (
        place,
        kind,
        term,
        moment,
    )
    return listed


@inline
def mark_on(hazard: float, stream: Record) -> float:
    """Short of the end by more than rounding."""
    return uniform(stream) * hazard * (1.0 - 1e-12)


@helper
def on_their_own(
    run: Record, crowd: Crowd, square: Square, rules: Rules, values: np.ndarray, span: float
) -> int:
    stream, starts, hazards, listed = part_of(run, STREAM), crowd.starts, square.hazards, 0
    for kind in range(len(starts) - 2):
        block, c = divmod(kind, len(rules.shapes) - 1)
        group, first, size = block // square.kinds, rules.firsts[c], starts[kind + 1] - starts[kind]
        hazard = weigh(run, rules, values[group], c, SPONTANEOUS, hazards) if size else 0.0
        at = exponential(stream) / (hazard * span) if hazard > 0.0 else math.inf
        while at < size:
            place, moment = starts[kind] + int(at), at - floor(at)
            listed = propose(crowd, listed, place, kind, moment, first, mark_on(hazard, stream), hazards)
            at = floor(at) + 1.0 + exponential(stream) / (hazard * span)
        if rules.shapes[c]:
            hazard, clock = weigh(run, rules, values[group], c, ENDS_STAY, hazards), crowd.clocks[group, c]
            for place in range(starts[kind], starts[kind + 1] if hazard > 0.0 else 0):
                if crowd.due[place] < clock + hazard * span:
                    moment = (crowd.due[place] - clock) / (hazard * span)
                    listed = propose(
                        crowd, listed, place, kind, moment, first, mark_on(hazard, stream), hazards
                    )
            if block % square.kinds == square.kinds - 1:
                crowd.clocks[group, c] += hazard * span
    return listed


@helper
def confirm(
    crowd: Crowd, square: Square, rows: int, kind: int, first: int, hazard: float, stream: Record, listed: int
) -> int:
    """Of the candidates that have fired, only neighbours count. Many at a time, so that loads overlap."""
    x, y, fired = crowd.x, crowd.y, square.fired
    for row in range(rows):
        other = fired[row, 1] = square.cells.members[int(fired[row, 1])]
        prefetch(x, other)
        prefetch(y, other)
        prefetch(crowd.marks, int(fired[row, 0]))
    for row in range(rows):
        place, other = int(fired[row, 0]), int(fired[row, 1])
        if is_near(x[other] - x[place], y[other] - y[place], square.radius, square.has_walls):
            mark = mark_on(hazard, stream)
            listed = propose(crowd, listed, place, kind, fired[row, 2], first, mark, square.hazards)
    return listed


@helper
def expose(
    crowd: Crowd,
    square: Square,
    width: int,
    kind: int,
    first: int,
    hazard: float,
    span: float,
    stream: Record,
    listed: int,
) -> int:
    """One class to the sources in the cells, each of which is a candidate with the same hazard."""
    x, y, cells, fired, rows = crowd.x, crowd.y, square.cells, square.fired, 0
    at, last = exponential(stream) / (hazard * span), crowd.starts[kind + 1]
    for place in range(np.uint64(crowd.starts[kind]), np.uint64(last)):
        soon = np.uint64(min(np.int64(place) + AHEAD, last - 1))
        prefetch(cells.starts, int(y[soon] * width + 1.0) * width + int(x[soon] * width))
        around = candidates(cells, width, x[place], y[place])
        while at < around:
            member = candidate(cells, width, x[place], y[place], int(at))
            prefetch(cells.members, member)
            fired[rows, 0], fired[rows, 1], fired[rows, 2] = place, member, at - floor(at)
            at, rows = floor(at) + 1.0 + exponential(stream) / (hazard * span), rows + 1
            if rows == len(fired):
                listed, rows = confirm(crowd, square, rows, kind, first, hazard, stream, listed), 0
        at -= around
    return confirm(crowd, square, rows, kind, first, hazard, stream, listed) if rows else listed


@inline
def count_sources(crowd: Crowd, square: Square, rules: Rules, sort: int) -> int:
    """Count the sources of one sort in all groups. A sort is a compartment, with distancing or without."""
    starts, compartments, sources = crowd.starts, len(rules.shapes) - 1, 0
    if rules.infects[sort % compartments]:
        for kind in range(sort, len(starts) - 2, square.kinds * compartments):
            sources += starts[kind + 1] - starts[kind]
    return sources


@helper
def by_contact(
    run: Record, crowd: Crowd, square: Square, rules: Rules, values: np.ndarray, span: float, listed: int
) -> int:
    starts, compartments = crowd.starts, len(rules.shapes) - 1
    for sort in range(square.kinds * compartments if square.radius > 0.0 else 0):
        (apart, source), width = divmod(sort, compartments), 0
        sources = count_sources(crowd, square, rules, sort)
        for kind in range(len(starts) - 2 if sources else 0):
            (block, c), size = divmod(kind, compartments), starts[kind + 1] - starts[kind]
            own = values[block // square.kinds]
            hazard = weigh(run, rules, own, c, source, square.hazards) if size and rules.at_risk[c] else 0.0
            felt = span * (own[-1] if apart else 1.0) * (own[-1] if block % square.kinds else 1.0)
            if hazard * felt > 0.0:
                if not width:
                    fired = min(hazard * felt, 1.0) * sources * run[STATE + c]
                    width = width_for(square.cells, square.radius, sqrt(fired / CELL_COST))
                    fill(square.cells, width, crowd.x, crowd.y, starts, sort, square.kinds * compartments)
                first, stream = rules.firsts[c], part_of(run, STREAM)
                listed = expose(crowd, square, width, kind, first, hazard, felt, stream, listed)
    return listed


@inline
def weigh_transition(rules: Rules, values: np.ndarray, first: int, source: int) -> tuple[int, float, float]:
    """Sum the contact terms of the transition whose terms begin at `first`.

    Return where its terms end, its hazard from this source, and the sum of its hazards from all sources.
    """
    term, hazard, ceiling = first, 0.0, 0.0
    while term < len(rules.kinds) and rules.kinds[term] == rules.kinds[first]:
        hazard += values[term] if rules.sources[term] == source else 0.0
        ceiling += values[term] if rules.sources[term] >= 0 else 0.0
        term += 1
    return term, hazard, ceiling


@helper
def hold_trials(
    crowd: Crowd,
    square: Square,
    width: int,
    kind: int,
    term: int,
    hazard: float,
    ceiling: float,
    stream: Record,
    listed: int,
) -> int:
    """Give each person of a class one trial against the sources in the cells. Hazards are for a whole step.

    A person's trial is an exponential threshold, which succeeds if it is below the hazard and a source is
    near. Only thresholds below the ceiling are drawn, so the draws do not depend on the hazard or the cells.
    """
    place, last = crowd.starts[kind], crowd.starts[kind + 1]
    gap = exponential(stream) / ceiling
    while gap < last - place:
        place, threshold = place + int(gap), (gap - floor(gap)) * ceiling
        if threshold < hazard and has_neighbour(
            square.cells, width, crowd.x, crowd.y, place, square.radius, square.has_walls
        ):
            listed = enlist(crowd, listed, place, kind, threshold / hazard, term)
        place, gap = place + 1, exponential(stream) / ceiling
    return listed


@helper
def by_any_neighbour(
    run: Record, crowd: Crowd, square: Square, rules: Rules, values: np.ndarray, span: float, listed: int
) -> int:
    """Give each person one trial of each transition, at the hazard of their most infectious neighbour.

    The cells hold one sort of source at a time. The random stream is rewound for each sort, so that a person
    meets them all with the same threshold. The earliest success is then that of the highest hazard.
    """
    starts, compartments = crowd.starts, len(rules.shapes) - 1
    stream, sorts = part_of(run, STREAM), square.kinds * compartments
    rewound = fields(stream, 0, WORDS)
    for sort in range(sorts if square.radius > 0.0 else 0):
        (apart, source), width = divmod(sort, compartments), 0
        sources = count_sources(crowd, square, rules, sort)
        if not sources:
            continue
        stream[0] = rewound
        for kind in range(len(starts) - 2):
            block, c = divmod(kind, compartments)
            own, term = values[block // square.kinds], rules.firsts[c]
            exposure = own[-1]
            felt = span * (exposure if block % square.kinds else 1.0)
            while term < rules.firsts[c + 1] and starts[kind] < starts[kind + 1]:
                after, hazard, ceiling = weigh_transition(rules, own, term, source)
                hazard *= felt * (exposure if apart else 1.0)
                ceiling *= felt * larger(exposure, 1.0)
                if hazard > 0.0 and not width:
                    fired = min(hazard, 1.0) * sources * run[STATE + c]
                    width = width_for(square.cells, square.radius, sqrt(fired / CELL_COST))
                    fill(square.cells, width, crowd.x, crowd.y, starts, sort, sorts)
                if ceiling > 0.0:
                    listed = hold_trials(crowd, square, width, kind, term, hazard, ceiling, stream, listed)
                term = after
    return listed


@helper
def change(
    run: Record, crowd: Crowd, square: Square, rules: Rules, listed: int, t: float, events: np.ndarray
) -> None:
    """events[group, kind]"""
    compartments = len(rules.shapes) - 1
    for row in range(listed):
        soon = crowd.pending[min(row + 8, listed - 1), 0]
        prefetch(crowd.x, soon)
        prefetch(crowd.y, soon)
        prefetch(crowd.people, soon)
        prefetch(crowd.marks, soon)
        place, old, term = crowd.pending[row, 0], crowd.pending[row, 1], crowd.pending[row, 2]
        (block, c), target, crowd.marks[place] = divmod(old, compartments), rules.targets[term], 0
        new = len(crowd.starts) - 2 if target == compartments else old - c + target
        begin_stay(crowd, reclass(crowd, np.int64(place), old, new), new, square, rules, part_of(run, STREAM))
        count(run, rules, c, target, t)
        events[block // square.kinds, rules.kinds[term]] += 1


@helper
def move_all(k: int, crowd: Crowd, square: Square, values: np.ndarray, span: float, is_filmed: bool) -> None:
    """Those who no longer matter move only for a film, and by streams of their own."""
    compartments = len(square.matters)
    for kind in range(len(crowd.starts) - 2):
        (block, c), first, last = divmod(kind, compartments), crowd.starts[kind], crowd.starts[kind + 1]
        own = values[block // square.kinds]
        step = (
            own[c - compartments - 2] * (own[-2] if block % square.kinds else 1.0) * sqrt(span) / square.side
        )
        if first < last and step > 0.0 and (square.matters[c] or is_filmed):
            streams, x, y = pack_of(square.lanes, 2 * k + (not square.matters[c])), crowd.x, crowd.y
            walk(
                x[first:last],
                y[first:last],
                min(step, 1e3),
                square.has_walls,
                streams,
                square.packs,
                square.normals,
            )


@inline
def is_at_rest(run: Record, rules: Rules) -> bool:
    """Whether no term has the people that it needs."""
    for c in range(len(rules.shapes) - 1):
        for term in range(rules.firsts[c], rules.firsts[c + 1] if run[STATE + c] else 0):
            if rules.sources[term] < 0 or run[STATE + rules.sources[term]]:
                return False
    return True


@kernel
def advance(
    runs: np.ndarray,
    crowds: Crowd,
    square: Square,
    film: Film,
    rules: Rules,
    events: np.ndarray,
    times: np.ndarray,
    values: np.ndarray,
    p: np.ndarray,
    most_people: float,
    budget: int,
) -> bool:
    """Do about `budget` of work, and say whether all the runs have stopped. A break cuts a step in two."""
    for k in range(len(runs)):
        run, crowd = row_of(runs, k), of_run(crowds, k)
        take_level(run, rules)
        while run[TIME] < run[STOP]:
            if budget < 0:
                return False
            budget -= len(crowd.x) + 100
            t, before, is_filmed = run[TIME], totals(run), k == 0 and film.taken[0] < len(film.times)
            if not (square.has_moves or is_filmed) and is_at_rest(run, rules):
                run[TIME] = run[STOP]
                break
            end = square.start + square.dt * (floor((t - square.start) / square.dt + 1e-4) + 1.0)
            end = np.rint(end * square.rounding) / square.rounding
            end = run[STOP] if end > run[STOP] - 1e-4 * square.dt else end
            if TIMED and not is_evaluated(run, 0.5 * (t + end), p, values):
                break
            if is_filmed:
                shoot(crowd, film, square, len(square.matters), end)
            for kind in range(0 if crowd.steps[0] % TIDIED else len(crowd.starts) - 2):
                if (
                    square.matters[kind % len(square.matters)]
                    and crowd.starts[kind + 1] - crowd.starts[kind] > LARGE
                ):
                    tidy(crowd, kind, square.cells)
            crowd.steps[0] += 1
            listed = on_their_own(run, crowd, square, rules, values, end - t)
            if square.saturates:
                listed = by_any_neighbour(run, crowd, square, rules, values, end - t, listed)
            else:
                listed = by_contact(run, crowd, square, rules, values, end - t, listed)
            change(run, crowd, square, rules, listed, end, events[k, slot_of(run, times, end)])
            move_all(k, crowd, square, values, end - t, is_filmed)
            settle(run, end, before, p)
    return True
