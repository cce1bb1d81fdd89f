"""Discrete-time simulation of agents who walk at random in a square.

Within a step, every hazard keeps its value from the state at the step's start. An agent changes compartment
at most once, by the term that fires first, and then all the agents move.

The agents or pairs that share a hazard are laid end to end, each one unit long, and a Poisson process runs
along them. So a random draw is made only where something fires, and its fractional part says when in the
step.

In these functions `cls` is a class of agents (see `individuals.run_arrays`), c is its compartment, and `span`
is the step's length. A *source type* is a source compartment with one behaviour, across all groups. `values`
is [group, k], as `individuals.rules` lays it out. `listed` is the number of pending changes, and a function
that may add to them returns the new number.
"""

import math

import numpy as np

from surto.compiler.jit import helper, inline, kernel
from surto.compiler.model_functions import TIMED
from surto.compiler.primitives import floor, larger, sqrt
from surto.compiler.random_streams import WORDS, exponential, uniform
from surto.compiler.records import Record, fields, pack_of, prefetch, row_of, subrecord
from surto.engines.agents.cell_list import (
    AHEAD,
    candidate,
    candidates,
    fill,
    has_neighbour,
    is_near,
    width_for,
)
from surto.engines.agents.population import change_class, draw_dwell, select_run, sort_by_band, take_snapshots
from surto.engines.agents.random_walk import walk
from surto.engines.individuals.rules import ENDS_DWELL, SPONTANEOUS, RuleTable
from surto.engines.individuals.run_arrays import Agents, Domain, Snapshots
from surto.engines.individuals.run_state import (
    advance_slot,
    apply_event,
    divisor,
    finish_step,
    recount_prevalence,
    totals,
    try_evaluate,
)
from surto.engines.stochastic.run_record import STATE, STOP, STREAM, TIME

SORT_ABOVE, SORT_EVERY = 20_000, 32
"""A class of more than SORT_ABOVE agents is sorted by position once in SORT_EVERY steps."""
CELL_COST = 1 / 400
"""The cost of clearing and summing a cell, relative to that of testing the pairs that fire in nine cells.

If P pairs would fire in the whole square, the total cost is least with √(P/CELL_COST) cells.
"""


@inline
def term_hazards(
    run: Record, rules: RuleTable, values: np.ndarray, c: int, source: int, hazards: np.ndarray
) -> float:
    """Fill hazards[term] for the terms that act on compartment c, and return their sum.

    A term is one part of a transition's rate. Its hazard is values[term], from one group's row of
    coefficients, over its divisor, such as N. `source` is the compartment that must be met, or a negative
    code for no contact. A term with another source, or whose divisor is 0, gets 0.
    """
    summed = 0.0
    for term in range(rules.first_term[c], rules.first_term[c + 1]):
        denominator = divisor(run, rules, term) if rules.sources[term] == source else 0.0
        hazards[term] = values[term] / denominator if denominator > 0.0 else 0.0
        summed += hazards[term]
    return summed


@inline
def propose(
    agents: Agents,
    listed: int,
    index: int,
    cls: int,
    fraction: float,
    term: int,
    selector: float,
    hazards: np.ndarray,
) -> int:
    """Choose which term (part of a transition's rate) fires, and list that change for an agent.

    The hazards from `term` onwards are laid end to end, and the one that covers `selector` is chosen. The
    agent is at `index`, in the class `cls`, and the term fires at this `fraction` of the step. `listed` is
    the number of pending changes, and the new number is returned.
    """
    while selector >= hazards[term]:
        selector, term = selector - hazards[term], term + 1
    return list_change(agents, listed, index, cls, fraction, term)


@inline
def list_change(agents: Agents, listed: int, index: int, cls: int, fraction: float, term: int) -> int:
    """List an agent's change at this fraction of the step, unless it has an earlier one already.

    The agent is at `index`, in the class `cls`, and `term` is the part of a transition's rate that fires.
    pending_row[index] is 1 more than the agent's row in the list, or 0 if it has none. `listed` is the number
    of rows in use, and the new number is returned.
    """
    row = agents.pending_row[index] - 1
    if row < 0:
        row, agents.pending_row[index], listed = listed, listed + 1, listed + 1
    elif fraction >= agents.pending_time[row]:
        return listed
    agents.pending[row, 0], agents.pending[row, 1], agents.pending[row, 2] = index, cls, term
    agents.pending_time[row] = fraction
    return listed


@inline
def draw_selector(hazard: float, stream: Record) -> float:
    """Return a uniform draw below `hazard`, by a margin that keeps rounding from passing the last term."""
    return uniform(stream) * hazard * (1.0 - 1e-12)


@helper
def draw_spontaneous(
    run: Record, agents: Agents, domain: Domain, rules: RuleTable, values: np.ndarray, span: float
) -> int:
    """List the changes of this step that need no contact: spontaneous events, and the ends of dwell times.

    This starts the list of pending changes. It also advances each group's dwell-time clocks, once all the
    group's behaviours have read them.

    Return the number of changes listed. `span` is the step's length, and values[group, term] holds the
    hazards' coefficients. A class is the agents of one group, behaviour and compartment. Its agents are laid
    end to end, one unit each, and a Poisson process runs along them: the whole part of `at` is the agent, and
    the rest is the fraction of the step. Only an agent's first event counts, so the process restarts at the
    next agent. A dwell time ends when its compartment's clock, the integral of the hazard, passes the agent's
    `dwell_ends`.
    """
    stream, starts, hazards, listed = subrecord(run, STREAM), agents.starts, domain.hazards, 0
    for cls in range(len(starts) - 2):
        block, c = divmod(cls, len(rules.dwell_shapes) - 1)
        group, first, size = block // domain.behaviours, rules.first_term[c], starts[cls + 1] - starts[cls]
        hazard = term_hazards(run, rules, values[group], c, SPONTANEOUS, hazards) if size else 0.0
        at = exponential(stream) / (hazard * span) if hazard > 0.0 else math.inf
        while at < size:
            index, fraction = starts[cls] + int(at), at - floor(at)
            selector = draw_selector(hazard, stream)
            listed = propose(agents, listed, index, cls, fraction, first, selector, hazards)
            at = floor(at) + 1.0 + exponential(stream) / (hazard * span)
        if rules.dwell_shapes[c]:
            hazard = term_hazards(run, rules, values[group], c, ENDS_DWELL, hazards)
            clock = agents.clocks[group, c]
            for index in range(starts[cls], starts[cls + 1] if hazard > 0.0 else 0):
                if agents.dwell_ends[index] < clock + hazard * span:
                    fraction = (agents.dwell_ends[index] - clock) / (hazard * span)
                    selector = draw_selector(hazard, stream)
                    listed = propose(agents, listed, index, cls, fraction, first, selector, hazards)
            if block % domain.behaviours == domain.behaviours - 1:
                agents.clocks[group, c] += hazard * span
    return listed


@helper
def confirm_contacts(
    agents: Agents,
    domain: Domain,
    rows: int,
    cls: int,
    first: int,
    hazard: float,
    stream: Record,
    listed: int,
) -> int:
    """List a change for each pair in the first `rows` of `domain.fired` that is within the contact radius.

    A row holds an agent of the class `cls`, a source's position in the cell list, and the fraction of the
    step at which they fire. The first loop replaces that position by the source's index, and starts the loads
    from memory for all the pairs, so that they overlap. The term that fires is drawn from `domain.hazards`,
    which begin at `first` for this class and sum to `hazard`. `listed` is the number of pending changes, and
    the new number is returned.
    """
    x, y, fired = agents.x, agents.y, domain.fired
    for row in range(rows):
        other = fired[row, 1] = domain.cells.members[int(fired[row, 1])]
        prefetch(x, other)
        prefetch(y, other)
        prefetch(agents.pending_row, int(fired[row, 0]))
    for row in range(rows):
        index, other = int(fired[row, 0]), int(fired[row, 1])
        if is_near(x[other] - x[index], y[other] - y[index], domain.radius, domain.has_walls):
            selector = draw_selector(hazard, stream)
            listed = propose(agents, listed, index, cls, fired[row, 2], first, selector, domain.hazards)
    return listed


@helper
def expose_class(
    agents: Agents,
    domain: Domain,
    width: int,
    cls: int,
    first: int,
    hazard: float,
    span: float,
    stream: Record,
    listed: int,
) -> int:
    """Draw the contacts between the agents of the class `cls` and the sources in the cell list.

    An agent's candidates are the sources in the nine cells around it, in a grid of `width` cells a side. Each
    pair of an agent and a candidate fires at the same `hazard` over the step `span`, which includes any
    factors of distancing. The pairs are laid end to end, one unit each, and a Poisson process runs along
    them: the whole part of `at` is the candidate, and the rest is the fraction of the step.

    Only the pairs that fire have their distance tested, by `confirm_contacts`, whenever `fired` is full and
    at the end. `first` is the class's first term. `listed` is the number of pending changes, and the new
    number is returned.
    """
    x, y, cells, fired, rows = agents.x, agents.y, domain.cells, domain.fired, 0
    at, last = exponential(stream) / (hazard * span), agents.starts[cls + 1]
    for index in range(np.uint64(agents.starts[cls]), np.uint64(last)):
        soon = np.uint64(min(np.int64(index) + AHEAD, last - 1))
        prefetch(cells.starts, int(y[soon] * width + 1.0) * width + int(x[soon] * width))
        around = candidates(cells, width, x[index], y[index])
        while at < around:
            member = candidate(cells, width, x[index], y[index], int(at))
            prefetch(cells.members, member)
            fired[rows, 0], fired[rows, 1], fired[rows, 2] = index, member, at - floor(at)
            at, rows = floor(at) + 1.0 + exponential(stream) / (hazard * span), rows + 1
            if rows == len(fired):
                listed, rows = confirm_contacts(agents, domain, rows, cls, first, hazard, stream, listed), 0
        at -= around
    return confirm_contacts(agents, domain, rows, cls, first, hazard, stream, listed) if rows else listed


@inline
def count_sources(agents: Agents, domain: Domain, rules: RuleTable, source_type: int) -> int:
    """Return the number of agents of one source type, or 0 if its compartment infects nobody.

    A source type is behaviour·compartments + compartment, where the behaviour is 1 for distancing. It has one
    class of agents in each group, and the last class, of the absent, is left out.
    """
    starts, compartments, sources = agents.starts, len(rules.dwell_shapes) - 1, 0
    if rules.infects[source_type % compartments]:
        for cls in range(source_type, len(starts) - 2, domain.behaviours * compartments):
            sources += starts[cls + 1] - starts[cls]
    return sources


@helper
def draw_pair_contacts(
    run: Record,
    agents: Agents,
    domain: Domain,
    rules: RuleTable,
    values: np.ndarray,
    span: float,
    listed: int,
) -> int:
    """List the changes by contact, where each neighbouring source adds its own hazard.

    The cell list holds one source type at a time, and is filled only if some class is at risk from it.
    Distancing scales a pair's hazard by the exposure factor once for each of the two who practises it.

    A source type is a compartment with one behaviour, across all groups, and a `block` is group·behaviours +
    (1 if distancing). `values` is [group, k], with the exposure factor last, and `span` is the step's length.
    A `width` of 0 means that the cell list is not filled yet. Its size comes from `expected`, a rough count
    of the pairs that would fire in the whole square (see CELL_COST). `listed` is the number of pending
    changes, and the new number is returned.
    """
    starts, compartments = agents.starts, len(rules.dwell_shapes) - 1
    source_types = domain.behaviours * compartments
    for source_type in range(source_types if domain.radius > 0.0 else 0):
        (is_distancing, source), width = divmod(source_type, compartments), 0
        sources = count_sources(agents, domain, rules, source_type)
        for cls in range(len(starts) - 2 if sources else 0):
            (block, c), size = divmod(cls, compartments), starts[cls + 1] - starts[cls]
            group_values, is_exposed = values[block // domain.behaviours], size > 0 and rules.at_risk[c]
            hazard = term_hazards(run, rules, group_values, c, source, domain.hazards) if is_exposed else 0.0
            exposure = group_values[-1]
            scaled_span = span * (exposure if is_distancing else 1.0)
            scaled_span *= exposure if block % domain.behaviours else 1.0
            if hazard * scaled_span > 0.0:
                if not width:
                    expected = min(hazard * scaled_span, 1.0) * sources * run[STATE + c]
                    width = width_for(domain.cells, domain.radius, sqrt(expected / CELL_COST))
                    fill(domain.cells, width, agents.x, agents.y, starts, source_type, source_types)
                first, stream = rules.first_term[c], subrecord(run, STREAM)
                listed = expose_class(agents, domain, width, cls, first, hazard, scaled_span, stream, listed)
    return listed


@inline
def transition_hazards(
    rules: RuleTable, values: np.ndarray, first: int, source: int
) -> tuple[int, float, float]:
    """Sum the contact terms of the transition whose terms begin at `first`.

    Return where its terms end, its hazard from this source, and the sum of its hazards from all sources.

    A term is one part of a transition's rate, and values[term] is its hazard for one group. A source is the
    compartment that a term must meet; a term that needs no contact has a negative one.
    """
    term, hazard, max_hazard = first, 0.0, 0.0
    while term < len(rules.transitions) and rules.transitions[term] == rules.transitions[first]:
        hazard += values[term] if rules.sources[term] == source else 0.0
        max_hazard += values[term] if rules.sources[term] >= 0 else 0.0
        term += 1
    return term, hazard, max_hazard


@helper
def run_trials(
    agents: Agents,
    domain: Domain,
    width: int,
    cls: int,
    term: int,
    hazard: float,
    max_hazard: float,
    stream: Record,
    listed: int,
) -> int:
    """Give each agent of a class one trial against the sources in the cell list.

    The hazards are for a whole step. A trial is an exponential threshold, and succeeds if that is below
    `hazard` and a source is near. Only thresholds below `max_hazard` are drawn, so the draws depend neither
    on `hazard` nor on the cells.

    The agents of the class `cls` are laid end to end, each `max_hazard` long, so that one exponential draw
    skips all whose thresholds are higher. A success lists `term` as a change at the fraction threshold/hazard
    of the step. The cell list has `width` cells a side. `listed` is the number of pending changes, and the
    new number is returned.
    """
    index, last = agents.starts[cls], agents.starts[cls + 1]
    gap = exponential(stream) / max_hazard
    while gap < last - index:
        index, threshold = index + int(gap), (gap - floor(gap)) * max_hazard
        if threshold < hazard and has_neighbour(
            domain.cells, width, agents.x, agents.y, index, domain.radius, domain.has_walls
        ):
            listed = list_change(agents, listed, index, cls, threshold / hazard, term)
        index, gap = index + 1, exponential(stream) / max_hazard
    return listed


@helper
def draw_any_neighbour(
    run: Record,
    agents: Agents,
    domain: Domain,
    rules: RuleTable,
    values: np.ndarray,
    span: float,
    listed: int,
) -> int:
    """Give each agent one trial of each transition, at the hazard of its most infectious neighbour.

    The cell list holds one source type at a time. The random stream is rewound for each type, so that an
    agent meets them all with the same threshold. The earliest success is then that of the highest hazard.

    A source type is a compartment with one behaviour, across all groups, and a `block` is group·behaviours +
    (1 if distancing). Distancing scales the hazard by the exposure factor, the last of values[group, k], once
    for each of the two who practises it. `max_hazard` covers every source type, so that each pass makes the
    same draws. A `width` of 0 means that the cell list is not filled yet, and CELL_COST explains its size.
    `span` is the step's length. `listed` is the number of pending changes, and the new number is returned.
    """
    starts, compartments = agents.starts, len(rules.dwell_shapes) - 1
    stream, source_types = subrecord(run, STREAM), domain.behaviours * compartments
    saved_stream = fields(stream, 0, WORDS)
    for source_type in range(source_types if domain.radius > 0.0 else 0):
        (is_distancing, source), width = divmod(source_type, compartments), 0
        sources = count_sources(agents, domain, rules, source_type)
        if not sources:
            continue
        stream[0] = saved_stream
        for cls in range(len(starts) - 2):
            block, c = divmod(cls, compartments)
            group_values, term = values[block // domain.behaviours], rules.first_term[c]
            exposure = group_values[-1]
            scaled_span = span * (exposure if block % domain.behaviours else 1.0)
            while term < rules.first_term[c + 1] and starts[cls] < starts[cls + 1]:
                after, hazard, max_hazard = transition_hazards(rules, group_values, term, source)
                hazard *= scaled_span * (exposure if is_distancing else 1.0)
                max_hazard *= scaled_span * larger(exposure, 1.0)
                if hazard > 0.0 and not width:
                    expected = min(hazard, 1.0) * sources * run[STATE + c]
                    width = width_for(domain.cells, domain.radius, sqrt(expected / CELL_COST))
                    fill(domain.cells, width, agents.x, agents.y, starts, source_type, source_types)
                if max_hazard > 0.0:
                    listed = run_trials(agents, domain, width, cls, term, hazard, max_hazard, stream, listed)
                term = after
    return listed


@helper
def apply_changes(
    run: Record, agents: Agents, domain: Domain, rules: RuleTable, listed: int, t: float, events: np.ndarray
) -> None:
    """Make the pending changes at time t, and count them in events[group, kind].

    Each of the first `listed` rows of `agents.pending` holds an agent's index, its class and the term that
    fires. A class is (group·behaviours + behaviour)·compartments + compartment, and a death leads to the last
    class, of the absent. The agent's `pending_row` is cleared for the next step. The agent eight rows ahead
    is prefetched, which changes no result.
    """
    compartments = len(rules.dwell_shapes) - 1
    for row in range(listed):
        soon = agents.pending[min(row + 8, listed - 1), 0]
        prefetch(agents.x, soon)
        prefetch(agents.y, soon)
        prefetch(agents.ids, soon)
        prefetch(agents.pending_row, soon)
        index, old, term = agents.pending[row, 0], agents.pending[row, 1], agents.pending[row, 2]
        (block, c), target, agents.pending_row[index] = divmod(old, compartments), rules.targets[term], 0
        new = len(agents.starts) - 2 if target == compartments else old - c + target
        new_index = change_class(agents, np.int64(index), old, new)
        draw_dwell(agents, new_index, new, domain, rules, subrecord(run, STREAM))
        apply_event(run, rules, c, target, t)
        events[block // domain.behaviours, rules.transitions[term]] += 1


@helper
def move_all(
    k: int, agents: Agents, domain: Domain, values: np.ndarray, span: float, is_recorded: bool
) -> None:
    """Move the agents of run k by one step of their random walks.

    Those who can have no more contacts move only if snapshots are being recorded. They have random streams of
    their own, so that recording does not change the run.

    A row of values[group, k] ends with each compartment's step length, and then distancing's factors on
    movement and on exposure. The standard deviation of a move grows as the square root of the time `span`. It
    is measured in sides of the square, and is capped at 1,000 of them.
    """
    compartments = len(domain.is_relevant)
    for cls in range(len(agents.starts) - 2):
        (block, c), first, last = divmod(cls, compartments), agents.starts[cls], agents.starts[cls + 1]
        group_values = values[block // domain.behaviours]
        movement = group_values[-2] if block % domain.behaviours else 1.0
        step = group_values[c - compartments - 2] * movement * sqrt(span) / domain.side
        if first < last and step > 0.0 and (domain.is_relevant[c] or is_recorded):
            streams = pack_of(domain.lanes, 2 * k + (not domain.is_relevant[c]))
            x, y = agents.x[first:last], agents.y[first:last]
            walk(x, y, min(step, 1e3), domain.has_walls, streams, domain.packs, domain.normals)


@inline
def is_at_rest(run: Record, rules: RuleTable) -> bool:
    """Return whether nothing can happen, because every term lacks either its actors or its sources.

    A term is one part of a transition's rate. Its actors are the people in the compartment c that it acts on,
    and its sources are those whom they must meet. A negative source means that it needs no contact.
    """
    for c in range(len(rules.dwell_shapes) - 1):
        for term in range(rules.first_term[c], rules.first_term[c + 1] if run[STATE + c] else 0):
            if rules.sources[term] < 0 or run[STATE + rules.sources[term]]:
                return False
    return True


@kernel
def advance(
    runs: np.ndarray,
    batch: Agents,
    domain: Domain,
    snapshots: Snapshots,
    rules: RuleTable,
    events: np.ndarray,
    times: np.ndarray,
    values: np.ndarray,
    p: np.ndarray,
    max_people: float,
    budget: int,
) -> bool:
    """Do about `budget` units of work, and return whether all the runs have stopped.

    A step costs one unit for each agent, and 100 more. Steps end on the grid start + n·dt, and a break in the
    schedule cuts a step in two. Coefficients that depend on t are taken at the step's midpoint. Events are
    counted in events[run, time, group, kind]. `max_people` is not used, since the arrays have room for all
    who will arrive.

    A step lists each agent's earliest change, applies those changes at its end, and then moves the agents.
    Its end is rounded by `domain.rounding`, and a time within 1e-4·dt of a grid point or of the run's STOP
    counts as on it, so that rounding makes no sliver of a step. Large classes of agents are sorted by
    position now and then, for the processor's cache. A run in which nothing more can happen goes straight to
    its STOP, unless the schedule moves people or snapshots are still due. values[group, k] holds the
    coefficients, and p[group, constant] the constants that give them.
    """
    for k in range(len(runs)):
        run, agents = row_of(runs, k), select_run(batch, k)
        recount_prevalence(run, rules)
        while run[TIME] < run[STOP]:
            if budget < 0:
                return False
            budget -= len(agents.x) + 100
            t, before = run[TIME], totals(run)
            is_recorded = k == 0 and snapshots.taken[0] < len(snapshots.times)
            if not (domain.has_moves or is_recorded) and is_at_rest(run, rules):
                run[TIME] = run[STOP]
                break
            end = domain.start + domain.dt * (floor((t - domain.start) / domain.dt + 1e-4) + 1.0)
            end = np.rint(end * domain.rounding) / domain.rounding
            end = run[STOP] if end > run[STOP] - 1e-4 * domain.dt else end
            if TIMED and not try_evaluate(run, 0.5 * (t + end), p, values):
                break
            if is_recorded:
                take_snapshots(agents, snapshots, domain, len(domain.is_relevant), end)
            for cls in range(0 if agents.steps[0] % SORT_EVERY else len(agents.starts) - 2):
                size = agents.starts[cls + 1] - agents.starts[cls]
                if domain.is_relevant[cls % len(domain.is_relevant)] and size > SORT_ABOVE:
                    sort_by_band(agents, cls, domain.cells)
            agents.steps[0] += 1
            listed = draw_spontaneous(run, agents, domain, rules, values, end - t)
            if domain.saturates:
                listed = draw_any_neighbour(run, agents, domain, rules, values, end - t, listed)
            else:
                listed = draw_pair_contacts(run, agents, domain, rules, values, end - t, listed)
            apply_changes(run, agents, domain, rules, listed, end, events[k, advance_slot(run, times, end)])
            move_all(k, agents, domain, values, end - t, is_recorded)
            finish_step(run, end, before, p)
    return True
