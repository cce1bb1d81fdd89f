"""Exact events on a network.

A node draws its own next event on entering a compartment. A source then knows how long it will be one, and
draws the first contact along each edge within that time; a node at risk keeps the earliest. Waiting times
have no memory, so whatever a change makes stale is drawn afresh. Where a hazard varies, draws are made at a
ceiling, and each is accepted with the true hazard's share of that.
"""

import math

import numpy as np

from surto import limits
from surto.compiler.jit import helper, inline, kernel
from surto.compiler.model_functions import TIMED, bounds
from surto.compiler.random_streams import exponential, uniform
from surto.compiler.random_variates import unit_gamma
from surto.compiler.records import Record, part_of, prefetch, row_of
from surto.compiler.tuples import total
from surto.engines.individuals.rules import ENDS_STAY, HORIZON, SPONTANEOUS, Rules
from surto.engines.individuals.run_arrays import BY, DRAWN, EXIT, NODE_FIELDS, SINCE, Web
from surto.engines.network.event_heap import clear, drop, put, time_of
from surto.engines.stochastic.run_record import FAULT, LOGGED, STEPS, STOP, STREAM, TIME, WINDOW

from ..individuals.run_state import (
    constants,
    count,
    divisor,
    is_evaluated,
    settle,
    slot_of,
    take_level,
    totals,
)

SLACK = 0.8  # the share of itself to which a divisor may fall before all is drawn afresh
LOOSE = 1e3  # candidates of each node within a window, above which a shorter one is sought


@inline
def stay_end(node: int, k: int, w: Web) -> float:
    c = w.states[k, node]
    rate = w.ceilings[c, ENDS_STAY]
    return w.clocks[k, -1] + max(w.due[k, node] - w.clocks[k, c], 0.0) / rate if rate > 0.0 else math.inf


@inline
def draw_exit(node: int, t: float, run: Record, k: int, w: Web) -> None:
    rate = w.ceilings[w.states[k, node], SPONTANEOUS]
    time = t + exponential(part_of(run, STREAM)) / rate if rate > 0.0 else math.inf
    w.nodes[node, EXIT] = min(time, stay_end(node, k, w))


@inline
def offer(node: int, t: float, run: Record, k: int, w: Web) -> int:
    """A source's contacts until its exit. The edges lie end to end, each as long as its expected contacts,
    so that one draw passes all those that have none. Gives the work done."""
    (starts, others, weights), states, stream = w.outward, w.states[k], part_of(run, STREAM)
    span, source, left = min(w.nodes[node, EXIT], run[HORIZON]) - t, states[node], exponential(stream)
    for edge in range(np.uint64(starts[node]), np.uint64(starts[node + 1])):
        other = np.uint32(others[edge])
        hazard = w.ceilings[states[other], source] * (weights[edge] if len(weights) else 1.0)
        if left >= hazard * span:
            left -= hazard * span
            continue
        time, left = t + left / hazard, exponential(stream)
        if time < time_of(w.heap, other):
            w.nodes[other, BY], w.nodes[other, DRAWN] = node, t
            put(w.heap, other, time)
    return starts[node + 1] - starts[node]


@inline
def queue_next(node: int, t: float, run: Record, k: int, w: Web, is_at_risk: bool) -> int:
    """Its exit, or an earlier contact from any of its sources. Gives the work done."""
    (starts, others, weights), states = w.inward, w.states[k]
    first, last = (starts[node], starts[node + 1]) if is_at_risk else (0, 0)
    earliest, w.nodes[node, BY] = w.nodes[node, EXIT], -1.0
    for edge in range(first, last):
        other = others[edge]
        hazard = w.ceilings[states[node], states[other]] * (weights[edge] if len(weights) else 1.0)
        if hazard > 0.0:
            time = t + exponential(part_of(run, STREAM)) / hazard
            if time < min(earliest, w.nodes[other, EXIT]):
                earliest, w.nodes[node, BY], w.nodes[node, DRAWN] = time, other, t
    if earliest < run[HORIZON]:
        put(w.heap, node, earliest)
    else:
        drop(w.heap, node)
    return last - first


@helper
def open_window(run: Record, w: Web, rules: Rules, values: np.ndarray, p: np.ndarray) -> None:
    """The ceilings, and the horizon up to which they hold."""
    t, run[HORIZON] = run[TIME], run[STOP]
    if TIMED:
        if not is_evaluated(run, t, p, values):
            return
        window, now = run[WINDOW], 0.0
        for term in range(values.shape[1]):
            now += values[0, term]
        while True:
            run[HORIZON] = min(t + window, run[STOP])
            highest = bounds(t, run[HORIZON], totals(run), 0.0, constants(p, 0))[1]
            is_least = window < 1e-14 * max(abs(t), abs(run[STOP]))
            if (total(highest) - 2.0 * now) * window < LOOSE or is_least:
                break
            window *= 0.5
        row_of(values, 0)[0] = highest
        if is_least:
            run[FAULT], run[TIME] = t, run[STOP]
            return
    for c in range(len(w.ceilings)):
        for source in range(w.ceilings.shape[1]):
            w.ceilings[c, source] = 0.0
        for term in range(rules.firsts[c], rules.firsts[c + 1]):
            least = divisor(run, rules, term)
            if len(w.floors) and rules.sources[term] >= 0:
                least = w.floors[term] = SLACK * least
            w.ceilings[c, rules.sources[term]] += values[0, term] / least if least > 0.0 else 0.0


@helper
def draw_all(run: Record, k: int, w: Web, rules: Rules) -> int:
    t, states, work = run[TIME], w.states[k], 0
    clear(w.heap)
    take_level(run, rules)
    for node in range(len(states)):
        w.nodes[node, BY], w.nodes[node, SINCE] = -1.0, t
        draw_exit(node, t, run, k, w)
        if w.nodes[node, EXIT] < run[HORIZON]:
            put(w.heap, node, w.nodes[node, EXIT])
    for node in range(len(states)):
        if rules.infects[states[node]]:
            work += offer(node, t, run, k, w)
    return work + len(states)


@inline
def wind_clocks(t: float, k: int, w: Web) -> None:
    for c in range(len(w.ceilings)):
        w.clocks[k, c] += w.ceilings[c, ENDS_STAY] * (t - w.clocks[k, -1])
    w.clocks[k, -1] = t


@inline
def chosen_term(c: int, source: int, run: Record, w: Web, rules: Rules, values: np.ndarray) -> int:
    """-1 if the candidate is rejected."""
    mark = uniform(part_of(run, STREAM)) * w.ceilings[c, source]
    for term in range(rules.firsts[c], rules.firsts[c + 1]):
        if rules.sources[term] == source:
            mark -= values[0, term] / divisor(run, rules, term)
            if mark < 0.0:
                return term
    return -1


@inline
def look_ahead(w: Web) -> None:
    """The next event is likely one of the root's children, and in a large graph memory sets the pace."""
    for place in range(1, min(w.heap.size[0], 5)):
        node = np.uint32(w.heap.nodes[place])
        prefetch(w.nodes, node * NODE_FIELDS)
        prefetch(w.nodes, node * NODE_FIELDS + SINCE)
        prefetch(w.heap.places, node)
        prefetch(w.outward.others, w.outward.starts[node])
        prefetch(w.outward.others, w.outward.starts[node] + 10)


@kernel
def advance(
    runs: np.ndarray,
    w: Web,
    rules: Rules,
    events: np.ndarray,
    times: np.ndarray,
    values: np.ndarray,
    p: np.ndarray,
    most_people: float,
    budget: int,
    log: tuple[np.ndarray, ...],
) -> bool:
    """Do about `budget` of work, and say whether all the runs have stopped. An empty log is not kept."""
    size = w.states.shape[1]
    for k in range(len(runs)):
        run, states = row_of(runs, k), w.states[k]
        while run[TIME] < run[STOP] and run[STEPS] <= limits.STEPS:
            if budget < 0:
                return False
            if run[TIME] >= run[HORIZON]:
                open_window(run, w, rules, values, p)
                budget -= draw_all(run, k, w, rules) if run[TIME] < run[STOP] else 0
                continue
            if not w.heap.times[0] < run[HORIZON]:
                run[TIME] = run[HORIZON]
                wind_clocks(run[TIME], k, w)
                continue
            look_ahead(w)
            t, node = w.heap.times[0], np.int64(w.heap.nodes[0])
            budget, c, by = budget - 20, np.int64(states[node]), int(w.nodes[node, BY])
            run[STEPS] += 1.0
            if TIMED and not is_evaluated(run, t, p, values):
                break
            if by >= 0:
                is_stale = w.is_fickle and w.nodes[by, SINCE] > w.nodes[node, DRAWN]
                term = -1 if is_stale else chosen_term(c, np.int64(states[by]), run, w, rules, values)
            else:
                source = ENDS_STAY if stay_end(node, k, w) <= t else SPONTANEOUS
                term = chosen_term(c, source, run, w, rules, values)

            before = totals(run)
            if term >= 0:
                count(run, rules, c, rules.targets[term], t)
                events[k, slot_of(run, times, t), 0, rules.kinds[term]] += 1
                if len(log[0]):
                    code = ((by + 1) * size + node) * events.shape[3] + rules.kinds[term]
                    log[0][int(run[LOGGED])], log[1][int(run[LOGGED])] = t, code
                    run[LOGGED] += 1.0
                c = rules.targets[term]
                states[node], w.nodes[node, SINCE] = c, t
                w.ever[k, node] |= rules.carries[c]
                if rules.shapes[c]:
                    now = w.clocks[k, c] + w.ceilings[c, ENDS_STAY] * (t - w.clocks[k, -1])
                    w.due[k, node] = now + unit_gamma(rules.shapes[c], part_of(run, STREAM))
            if term >= 0 or by < 0:
                draw_exit(node, t, run, k, w)
                budget -= offer(node, t, run, k, w) if rules.infects[c] else 0
            budget -= queue_next(node, t, run, k, w, rules.at_risk[c])
            settle(run, t, before, p)

            is_over = run[TIME] >= run[STOP]
            for term in range(len(w.floors)):
                is_over |= divisor(run, rules, term) < w.floors[term]
            if is_over:
                run[HORIZON] = t
                wind_clocks(t, k, w)
    return True
