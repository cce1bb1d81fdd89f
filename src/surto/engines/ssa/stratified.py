"""Exact events, each at a cost that grows with the logarithm of the number of parts.

Each place has a cap a little above each source's share. The caps give each part a ceiling on its rates,
and a tree of sums picks a candidate by those. The true rates then accept it or not. An event changes only its
own part's ceiling, until a share leaves the range below its cap.
"""

import math

import numpy as np

from surto.compiler.jit import Reals, helper, inline, kernel
from surto.compiler.model_functions import (
    CASES,
    COMPARTMENTS,
    CONSTANTS,
    TIMED,
    TRANSITIONS,
    bounds,
    changed,
    prevalence,
    rates,
)
from surto.compiler.primitives import larger, smaller
from surto.compiler.random_streams import exponential, uniform
from surto.compiler.records import Record, fields, part_of, row_of
from surto.compiler.tuples import dot, least, pick, total
from surto.engines.stochastic.run_record import (
    LOGGED,
    SLOT,
    SLOT_END,
    STATE,
    STEPS,
    STOP,
    STREAM,
    TIME,
    WINDOW,
)
from surto.engines.strata.mixing import (
    BOTTOM,
    CAP,
    SHARE,
    TOP,
    Mixing,
    destination,
    emitted,
    gather,
    mix,
    ratio,
)
from surto.engines.strata.outcomes import LEVEL
from surto.engines.strata.run_arrays import Field

from ..stochastic.thinning import adapt_window, arrive, is_going
from ..strata.recorder import note_level, of_run, write_slots

SLACK = 1.15
KINDS = tuple(map(float, range(1, TRANSITIONS + 1)))


@inline
def constants(p: np.ndarray, part: int) -> Reals:
    return fields(row_of(p, part), 0, CONSTANTS)


@helper
def ceiling(x: Record, p: Record, t: float, horizon: float) -> float:
    """NaN where a rate is impossible."""
    state, given = fields(x, 0, COMPARTMENTS), fields(p, 0, CONSTANTS)
    now = rates(t, state, given)
    if not (least(now) >= 0.0 and total(now) < math.inf):
        return math.nan
    return total(bounds(t, horizon, state, 0.0, given)[1]) if TIMED else total(now)


@inline
def reweigh(tree: np.ndarray, x: np.ndarray, p: np.ndarray, part: int, t: float, horizon: float) -> None:
    node, weight = len(x) + part, ceiling(row_of(x, part), row_of(p, part), t, horizon)
    tree[node] = weight
    while node > 1:
        weight += tree[node ^ 1]
        node >>= 1
        tree[node] = weight


@helper
def rebuild(run: Record, f: Field, m: Mixing, p: np.ndarray) -> None:
    """Every cap and ceiling. With t in the rates they hold for a window of a few candidates a part."""
    x, tree, t = f.x, f.tree, run[TIME]
    run[SLOT_END] = smaller(t + run[WINDOW], run[STOP]) if TIMED else run[STOP]
    mix(m, x, f.own, f.places, f.felt, SLACK)
    for part in range(len(x)):
        tree[len(x) + part] = ceiling(row_of(x, part), row_of(p, part), t, run[SLOT_END])
    for node in range(len(x) - 1, 0, -1):
        tree[node] = tree[2 * node] + tree[2 * node + 1]
    if TIMED:
        adapt_window(run, tree[1], 4.0 + 2.0 * len(x))


@helper
def recap(run: Record, f: Field, m: Mixing, p: np.ndarray, patch: int, met: int, source: int) -> None:
    (starts, homes, weights), (layers, groups, _), x = m.guests, m.contacts.shape, f.x
    cap = SLACK * gather(m, f.own, f.places, patch, met, source)
    rise, first = cap - f.places[patch * groups + met, source, CAP], m.weights.shape[1] + source * layers
    f.places[patch * groups + met, source, CAP] = cap
    for link in range(starts[patch], starts[patch + 1]):
        for group in range(groups):
            part = homes[link] * groups + group
            for layer in range(layers):
                more = weights[link] * m.contacts[layer, met, group] * rise
                x[part, first + layer] = larger(x[part, first + layer] + more, 0.0)
            reweigh(f.tree, x, p, part, run[TIME], run[SLOT_END])


@inline
def true_state(f: Field, m: Mixing, part: int) -> Reals:
    (starts, visited, weights), (layers, groups, _) = m.visits, m.contacts.shape
    state, patch = row_of(f.spare, 0), part // groups
    state[0] = fields(row_of(f.x, part), 0, COMPARTMENTS)
    for source in range(len(m.counted)):
        for layer in range(layers):
            found = 0.0
            for link in range(starts[patch], starts[patch + 1]):
                for met in range(groups):
                    share = f.places[visited[link] * groups + met, source, SHARE]
                    found += weights[link] * m.contacts[layer, met, part - patch * groups] * share
            state[m.weights.shape[1] + source * layers + layer] = found
    return fields(state, 0, COMPARTMENTS)


@inline
def pass_on(run: Record, f: Field, m: Mixing, p: np.ndarray, part: int) -> None:
    """A change in a part's counts, to the places that its people visit."""
    (starts, visited, weights), groups, own, places = m.visits, m.contacts.shape[1], f.own, f.places
    patch = part // groups
    for source in range(len(m.counted)):
        top, bottom = emitted(m, f.x, part, source)
        up, down = top - own[part, source, TOP], bottom - own[part, source, BOTTOM]
        own[part, source, TOP], own[part, source, BOTTOM] = top, bottom
        for link in range(starts[patch], starts[patch + 1] if up or down else 0):
            place = part + (visited[link] - patch) * groups
            places[place, source, TOP] += weights[link] * up
            places[place, source, BOTTOM] += weights[link] * down
            share = ratio(m, source, places[place, source, TOP], places[place, source, BOTTOM])
            places[place, source, SHARE] = share
            if not share <= places[place, source, CAP] <= SLACK * SLACK * share:
                recap(run, f, m, p, visited[link], part - patch * groups, source)
    reweigh(f.tree, f.x, p, part, run[TIME], run[SLOT_END])


@inline
def chosen_part(tree: np.ndarray, parts: int, mark: float) -> int:
    node = 1
    while node < parts:
        node *= 2
        is_right = (mark >= tree[node]) & (tree[node + 1] > 0.0)
        mark, node = mark - is_right * tree[node], node + is_right
    return node - parts


@helper
def take_events(
    run: Record,
    f: Field,
    m: Mixing,
    p: np.ndarray,
    most_people: float,
    budget: int,
    log: tuple[np.ndarray, ...],
) -> int:
    """Up to `budget` candidates. Gives the number left."""
    x, tree, stream, groups = f.x, f.tree, part_of(run, STREAM), m.contacts.shape[1]
    own_kinds, is_wide = TRANSITIONS - len(m.travellers), len(f.prevalence) == 0
    while budget > 0 and is_going(run, most_people):
        budget -= 1
        run[STEPS] += 1.0
        if run[TIME] >= run[SLOT_END]:
            rebuild(run, f, m, p)
        t, before, horizon = run[TIME], fields(run, STATE, COMPARTMENTS), run[SLOT_END]
        if not tree[1] < math.inf:  # a shorter window may have a bound
            may_retry = TIMED and tree[1] == math.inf and horizon - t > 1e-15 * larger(abs(t), abs(run[STOP]))
            run[SLOT_END] = -math.inf
            arrive(run, t, before, before, may_retry, constants(p, 0))
            continue
        t = smaller(t + exponential(stream) / tree[1], horizon)
        if f.times[int(run[SLOT])] < t:
            write_slots(run, f, t)
        if t == horizon:
            arrive(run, t, before, before, True, constants(p, 0))
            continue

        part = chosen_part(tree, len(x), uniform(stream) * tree[1])
        now, most = rates(t, true_state(f, m, part), constants(p, part)), tree[len(x) + part]
        sound = least(now) >= 0.0 and total(now) <= most * (1.0 + 1e-6)
        fired = pick(now, uniform(stream) * most if sound else math.inf)
        kind = int(dot(fired, KINDS)) - 1
        arrive(run, t, before, changed(before, fired) if kind < own_kinds else before, sound, constants(p, 0))
        if kind < 0:
            continue
        if kind < own_kinds:
            f.events[int(run[SLOT]), part * is_wide, kind] += 1
            f.cases[part] += dot(fired, CASES)
            if len(log[0]):
                log[0][int(run[LOGGED])], log[1][int(run[LOGGED])] = t, part * f.events.shape[2] + kind
                run[LOGGED] += 1.0
        for arrives in range(1 + (kind >= own_kinds)):
            part = destination(m, part, uniform(stream)) if arrives else part
            state = row_of(x, part)
            level = f.patches[part // groups, LEVEL] - prevalence(x[part])
            if arrives:
                state[m.travellers[kind - own_kinds]] += 1.0
            else:
                state[0] = changed(fields(state, 0, COMPARTMENTS), fired)
            note_level(f.patches, part // groups, level + prevalence(x[part]), t)
            pass_on(run, f, m, p, part)
    return budget


@kernel
def advance(
    runs: np.ndarray,
    field: Field,
    first: int,
    m: Mixing,
    p: np.ndarray,
    most_people: float,
    budget: int,
    log: tuple[np.ndarray, ...],
) -> bool:
    """Take up to `budget` steps, and say whether all the runs have stopped. An empty log is not kept."""
    for k in range(len(runs)):
        budget = take_events(row_of(runs, k), of_run(field, k, first), m, p, most_people, budget, log)
        if budget == 0:
            return False
    return True
