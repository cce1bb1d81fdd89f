"""Exact event-driven simulation on a contact network (a next-reaction method).

On entering a compartment, a node draws its *exit*: the time of its next event that needs no contact. A source
then knows how long it will be one, and draws the first contact along each edge within that time. A node at
risk keeps only its earliest event, in a heap. Waiting times are memoryless, so any that a change makes stale
is drawn again. Where a hazard varies, candidates are drawn at an upper bound and thinned: each is accepted
with probability (true hazard)/(bound). The bounds hold until the run's HORIZON, when all events are drawn
again.

In these functions `run` is the record of run k, and c is a compartment.
"""

import math

import numpy as np

from surto import limits
from surto.compiler.jit import helper, inline, kernel
from surto.compiler.model_functions import TIMED, bounds
from surto.compiler.random_streams import exponential, uniform
from surto.compiler.random_variates import unit_gamma
from surto.compiler.records import Record, prefetch, row_of, subrecord
from surto.compiler.tuples import total
from surto.engines.individuals.rules import ENDS_DWELL, HORIZON, SPONTANEOUS, RuleTable
from surto.engines.individuals.run_arrays import (
    CHANGED_AT,
    DRAWN_AT,
    EXIT,
    INFECTOR,
    NODE_FIELDS,
    NetworkState,
)
from surto.engines.individuals.run_state import (
    advance_slot,
    apply_event,
    constants,
    divisor,
    finish_step,
    recount_prevalence,
    totals,
    try_evaluate,
)
from surto.engines.network.event_heap import clear, drop, put, time_of
from surto.engines.stochastic.run_record import FAULT, LOGGED, STEPS, STOP, STREAM, TIME, WINDOW

SLACK = 0.8
"""The bounds allow for a divisor to fall to this fraction of itself. Below that, all is drawn again."""
MAX_EXCESS = 1e3
"""A window is halved until (summed bounds − 2·summed present coefficients)·window is below this."""


@inline
def dwell_end(node: int, k: int, net: NetworkState) -> float:
    """Return the time at which a node's dwell time ends, or inf if its compartment's clock is not running.

    A compartment's clock is the integral of the rate at which dwell times there end. For run k, `dwell_ends`
    holds the reading at which the node leaves, and `clocks` holds each clock as it was read at the time in
    its last column. The rest of the dwell time passes at the present rate.
    """
    c = net.states[k, node]
    rate, clocks = net.max_rates[c, ENDS_DWELL], net.clocks
    return clocks[k, -1] + max(net.dwell_ends[k, node] - clocks[k, c], 0.0) / rate if rate > 0.0 else math.inf


@inline
def draw_exit(node: int, t: float, run: Record, k: int, net: NetworkState) -> None:
    """Draw a node's EXIT: its next spontaneous event after t, or the end of its dwell time if sooner.

    A spontaneous event needs no contact. It is a candidate, drawn at the upper bound on its hazard, which
    `choose_term` may reject later. `run` is the record of run k.
    """
    rate = net.max_rates[net.states[k, node], SPONTANEOUS]
    time = t + exponential(subrecord(run, STREAM)) / rate if rate > 0.0 else math.inf
    net.nodes[node, EXIT] = min(time, dwell_end(node, k, net))


@inline
def draw_contacts(node: int, t: float, run: Record, k: int, net: NetworkState) -> int:
    """Draw a source's first contact with each neighbour, from t until its exit. Return the edges visited.

    A contact is queued if it comes before the neighbour's present event. The edges are laid end to end, each
    as long as its expected number of contacts, so that one exponential draw skips all the edges that have
    none.

    The source is `node`, in run k, and its exit is its next event that needs no contact. Nothing is drawn
    past the run's HORIZON, when the upper bounds on the hazards expire. `gap` is what is left of the
    exponential draw.
    """
    (starts, others, weights), states, stream = net.outward, net.states[k], subrecord(run, STREAM)
    span, source, gap = min(net.nodes[node, EXIT], run[HORIZON]) - t, states[node], exponential(stream)
    for edge in range(np.uint64(starts[node]), np.uint64(starts[node + 1])):
        other = np.uint32(others[edge])
        hazard = net.max_rates[states[other], source] * (weights[edge] if len(weights) else 1.0)
        if gap >= hazard * span:
            gap -= hazard * span
            continue
        time, gap = t + gap / hazard, exponential(stream)
        if time < time_of(net.heap, other):
            net.nodes[other, INFECTOR], net.nodes[other, DRAWN_AT] = node, t
            put(net.heap, other, time)
    return starts[node + 1] - starts[node]


@inline
def queue_next(node: int, t: float, run: Record, k: int, net: NetworkState, is_at_risk: bool) -> int:
    """Queue a node's next event: its exit, or an earlier contact, drawn anew from each neighbouring source.

    Return the number of edges visited.

    The exit is the node's next event that needs no contact, and a contact counts only if it comes before the
    source's own exit. Contacts are drawn from time t, and only if the node `is_at_risk` in its compartment.
    INFECTOR gets the source, or −1. If nothing comes before the run's HORIZON, when all is drawn again, the
    node leaves the heap. `run` is the record of run k.
    """
    (starts, others, weights), states = net.inward, net.states[k]
    first, last = (starts[node], starts[node + 1]) if is_at_risk else (0, 0)
    earliest, net.nodes[node, INFECTOR] = net.nodes[node, EXIT], -1.0
    for edge in range(first, last):
        other = others[edge]
        hazard = net.max_rates[states[node], states[other]] * (weights[edge] if len(weights) else 1.0)
        if hazard > 0.0:
            time = t + exponential(subrecord(run, STREAM)) / hazard
            if time < min(earliest, net.nodes[other, EXIT]):
                earliest, net.nodes[node, INFECTOR], net.nodes[node, DRAWN_AT] = time, other, t
    if earliest < run[HORIZON]:
        put(net.heap, node, earliest)
    else:
        drop(net.heap, node)
    return last - first


@helper
def open_window(run: Record, net: NetworkState, rules: RuleTable, values: np.ndarray, p: np.ndarray) -> None:
    """Compute the upper bounds on the hazards, and the HORIZON until which they hold.

    If coefficients depend on t, the window is halved until their bounds are tight enough, and `values` is
    left holding those bounds. If no window is short enough, the run ends with a FAULT.

    The bounds go in net.max_rates[compartment, source], summed over the terms. A term's hazard is its
    coefficient, values[0, term], over a divisor such as N. If divisors can change, a contact term's bound
    allows its divisor to fall to SLACK times its present value, which is kept in `net.min_divisors`. Tight
    enough means that the summed bounds exceed twice the present coefficients by less than MAX_EXCESS/window.
    The shortest window is 1e-14 of the time, near the resolution of a float.
    """
    t, run[HORIZON] = run[TIME], run[STOP]
    if TIMED:
        if not try_evaluate(run, t, p, values):
            return
        window, present = run[WINDOW], 0.0
        for term in range(values.shape[1]):
            present += values[0, term]
        while True:
            run[HORIZON] = min(t + window, run[STOP])
            highest = bounds(t, run[HORIZON], totals(run), 0.0, constants(p, 0))[1]
            is_shortest = window < 1e-14 * max(abs(t), abs(run[STOP]))
            if (total(highest) - 2.0 * present) * window < MAX_EXCESS or is_shortest:
                break
            window *= 0.5
        row_of(values, 0)[0] = highest
        if is_shortest:
            run[FAULT], run[TIME] = t, run[STOP]
            return
    for c in range(len(net.max_rates)):
        for source in range(net.max_rates.shape[1]):
            net.max_rates[c, source] = 0.0
        for term in range(rules.first_term[c], rules.first_term[c + 1]):
            min_divisor = divisor(run, rules, term)
            if len(net.min_divisors) and rules.sources[term] >= 0:
                min_divisor = net.min_divisors[term] = SLACK * min_divisor
            hazard = values[0, term] / min_divisor if min_divisor > 0.0 else 0.0
            net.max_rates[c, rules.sources[term]] += hazard


@helper
def draw_all(run: Record, k: int, net: NetworkState, rules: RuleTable) -> int:
    """Empty the heap, and draw every node's exit and contacts anew. Return the nodes and edges visited.

    A node's exit is its next event that needs no contact. All the exits are drawn first, since a source makes
    contacts only until its exit. `run` is the record of run k, and its prevalence is recounted in case the
    schedule has moved people.
    """
    t, states, work = run[TIME], net.states[k], 0
    clear(net.heap)
    recount_prevalence(run, rules)
    for node in range(len(states)):
        net.nodes[node, INFECTOR], net.nodes[node, CHANGED_AT] = -1.0, t
        draw_exit(node, t, run, k, net)
        if net.nodes[node, EXIT] < run[HORIZON]:
            put(net.heap, node, net.nodes[node, EXIT])
    for node in range(len(states)):
        if rules.infects[states[node]]:
            work += draw_contacts(node, t, run, k, net)
    return work + len(states)


@inline
def advance_clocks(t: float, k: int, net: NetworkState) -> None:
    """Bring the dwell-time clocks of run k forward to time t.

    A compartment's clock is the integral of the rate at which dwell times there end. The last column of
    `clocks` is the time of the reading.
    """
    for c in range(len(net.max_rates)):
        net.clocks[k, c] += net.max_rates[c, ENDS_DWELL] * (t - net.clocks[k, -1])
    net.clocks[k, -1] = t


@inline
def choose_term(
    c: int, source: int, run: Record, net: NetworkState, rules: RuleTable, values: np.ndarray
) -> int:
    """Return the term that a candidate event fires, or −1 if thinning rejects the candidate.

    Each term with this actor c and this source is chosen with probability (its hazard)/(their joint bound).

    A term is one part of a transition's rate, with the hazard values[0, term]/divisor for a node in
    compartment c. `source` is the compartment of the neighbour who made the contact, or a negative code for
    an event that needs none.
    """
    selector = uniform(subrecord(run, STREAM)) * net.max_rates[c, source]
    for term in range(rules.first_term[c], rules.first_term[c + 1]):
        if rules.sources[term] == source:
            selector -= values[0, term] / divisor(run, rules, term)
            if selector < 0.0:
                return term
    return -1


@inline
def prefetch_next(net: NetworkState) -> None:
    """Start to load the data of the root's children, one of which is likely to have the next event.

    In a large graph, the speed is limited by memory latency.

    The root of the heap is the present event, and its children are at positions 1 to 4. For each child, this
    asks for both ends of its working record, its position in the heap, and two places early in its list of
    neighbours. It changes no result.
    """
    for position in range(1, min(net.heap.size[0], 5)):
        node = np.uint32(net.heap.nodes[position])
        prefetch(net.nodes, node * NODE_FIELDS)
        prefetch(net.nodes, node * NODE_FIELDS + CHANGED_AT)
        prefetch(net.heap.positions, node)
        prefetch(net.outward.others, net.outward.starts[node])
        prefetch(net.outward.others, net.outward.starts[node] + 10)


@kernel
def advance(
    runs: np.ndarray,
    net: NetworkState,
    rules: RuleTable,
    events: np.ndarray,
    times: np.ndarray,
    values: np.ndarray,
    p: np.ndarray,
    max_people: float,
    budget: int,
    log: tuple[np.ndarray, ...],
) -> bool:
    """Do about `budget` units of work, and return whether all the runs have stopped.

    A unit is one visit to a node or an edge, and an event costs 20 more. Events are counted in events[run,
    time, 0, kind]. `log` is (times, codes), where a code is ((infector + 1)·nodes + node)·kinds + kind;
    nothing is logged if its arrays are empty. `max_people` is not used, since a network cannot grow.

    The earliest event in the heap is a candidate, which `choose_term` accepts or rejects. A contact is stale,
    and so rejected, if its infector has changed compartment since it was drawn. A node that changes, or whose
    own exit was rejected, draws a new exit (its next event that needs no contact) and its contacts.

    Everything is drawn again at the run's HORIZON, when the bounds on the hazards expire. The horizon is
    brought forward to the present if the run stops, or if a divisor such as N falls below what the bounds
    allow. values[0, term] holds the hazards' coefficients, and p[0] the constants that give them.
    """
    size = net.states.shape[1]
    for k in range(len(runs)):
        run, states = row_of(runs, k), net.states[k]
        while run[TIME] < run[STOP] and run[STEPS] <= limits.STEPS:
            if budget < 0:
                return False
            if run[TIME] >= run[HORIZON]:
                open_window(run, net, rules, values, p)
                budget -= draw_all(run, k, net, rules) if run[TIME] < run[STOP] else 0
                continue
            if not net.heap.times[0] < run[HORIZON]:
                run[TIME] = run[HORIZON]
                advance_clocks(run[TIME], k, net)
                continue
            prefetch_next(net)
            t, node = net.heap.times[0], np.int64(net.heap.nodes[0])
            budget, c, infector = budget - 20, np.int64(states[node]), int(net.nodes[node, INFECTOR])
            run[STEPS] += 1.0
            if TIMED and not try_evaluate(run, t, p, values):
                break
            if infector >= 0:
                is_stale = net.sources_change and net.nodes[infector, CHANGED_AT] > net.nodes[node, DRAWN_AT]
                term = -1 if is_stale else choose_term(c, np.int64(states[infector]), run, net, rules, values)
            else:
                source = ENDS_DWELL if dwell_end(node, k, net) <= t else SPONTANEOUS
                term = choose_term(c, source, run, net, rules, values)

            before = totals(run)
            if term >= 0:
                apply_event(run, rules, c, rules.targets[term], t)
                events[k, advance_slot(run, times, t), 0, rules.transitions[term]] += 1
                if len(log[0]):
                    code = ((infector + 1) * size + node) * events.shape[3] + rules.transitions[term]
                    log[0][int(run[LOGGED])], log[1][int(run[LOGGED])] = t, code
                    run[LOGGED] += 1.0
                c = rules.targets[term]
                states[node], net.nodes[node, CHANGED_AT] = c, t
                net.ever_infected[k, node] |= rules.carries[c]
                if rules.dwell_shapes[c]:
                    clock = net.clocks[k, c] + net.max_rates[c, ENDS_DWELL] * (t - net.clocks[k, -1])
                    net.dwell_ends[k, node] = clock + unit_gamma(
                        rules.dwell_shapes[c], subrecord(run, STREAM)
                    )
            if term >= 0 or infector < 0:
                draw_exit(node, t, run, k, net)
                budget -= draw_contacts(node, t, run, k, net) if rules.infects[c] else 0
            budget -= queue_next(node, t, run, k, net, rules.at_risk[c])
            finish_step(run, t, before, p)

            must_redraw = run[TIME] >= run[STOP]
            for term in range(len(net.min_divisors)):
                must_redraw |= divisor(run, rules, term) < net.min_divisors[term]
            if must_redraw:
                run[HORIZON] = t
                advance_clocks(t, k, net)
    return True
