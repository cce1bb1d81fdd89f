"""Tau-leaping: all the parts take each step together.

A fixed step is the Euler-multinomial chain. In an adaptive step, the expected numbers of events come from
Heun's Runge-Kutta method of order 3: they are a quarter of the rates at the start, plus three quarters of the
rates two thirds of the way through. Order 4 would cost one more pass over the contacts of all the parts.

An adaptive step ends at an output time. It is ten times shorter while few are infected; and where it would
hold fewer events than there are parts, the events are exact.
"""

import math

import numpy as np

from surto.compiler.jit import Reals, helper, inline, kernel
from surto.compiler.model_functions import (
    CASES,
    COMPARTMENTS,
    TIMED,
    TRANSITIONS,
    bounds,
    changed,
    derivative,
    may_cross,
    prevalence,
    rates,
)
from surto.compiler.primitives import larger, smaller, sqrt
from surto.compiler.random_streams import uniform
from surto.compiler.random_variates import quick_binomial
from surto.compiler.records import Record, fields, part_of, row_of
from surto.compiler.tuples import dot, least, plus, scaled, total
from surto.engines.stochastic.run_record import SLOT, SLOT_END, STATE, STEPS, STOP, STREAM, STRIDE, TIME
from surto.engines.strata.mixing import Mixing, destination, mix, spread_over_routes
from surto.engines.strata.run_arrays import Field

from ..ssa.stratified import constants, take_events
from ..stochastic.thinning import arrive, is_going
from ..strata.recorder import note_level, of_run, write_slots
from .event_counts import COUNTS, FEW, MEANS, draw, fixed_stop, is_close, turnover

NOTHING = (0.0,) * TRANSITIONS


@helper
def plan(
    run: Record, f: Field, m: Mixing, p: np.ndarray, tolerance: float, ahead: np.ndarray, opening: np.ndarray
) -> float:
    """Return the end of an adaptive step, or the present time if a leap is not worth taking.

    `opening` receives each part's rates, and `ahead` the state a third of the way through the step.
    """
    x, t, work, totals = f.x, run[TIME], row_of(f.spare, 1), fields(run, STATE, COMPARTMENTS)
    flat, everything, pace, own_kinds = row_of(ahead, 0), NOTHING, 0.0, TRANSITIONS - len(m.travellers)
    for i in range(ahead.size):
        flat[i] = 0.0
    for part in range(len(x)):
        now = rates(t, fields(row_of(x, part), 0, COMPARTMENTS), constants(p, part))
        if not (least(now) >= 0.0 and total(now) < math.inf):
            return t
        row_of(opening, part)[0] = now
        drift, everything = row_of(ahead, part), plus(everything, now)
        drift[0] = changed(fields(drift, 0, COMPARTMENTS), now)
        pace = larger(turnover(row_of(x, part), work, now, FEW / tolerance), pace)
        for k in range(len(m.travellers)):
            spread_over_routes(m, part, work[MEANS + own_kinds + k], flat, m.travellers[k], COMPARTMENTS)
    span = tolerance / larger(turnover(part_of(run, STATE), work, everything, FEW / tolerance), pace)
    span *= 0.1 if 0.0 < prevalence(totals) * tolerance < FEW else 1.0
    slot = int(run[SLOT])
    last = smaller(f.times[slot + (f.times[slot] <= t)], run[STOP])
    span = (last - t) / larger(math.ceil((last - t) / span), 1.0)
    while span * total(everything) > 10.0 + 0.5 * len(x) and t + span > t:
        low = high = NOTHING
        for part in range(len(x) if TIMED else 0):
            own = bounds(t, t + span, fields(row_of(x, part), 0, COMPARTMENTS), 0.0, constants(p, part))
            low, high = plus(low, own[0]), plus(high, own[1])
        reach = span * total(everything) + 4.0 * sqrt(span * total(everything))
        if is_close(low, high, span, 0.5 * tolerance) and not may_cross(totals, reach, constants(p, 0)):
            for part in range(len(x)):
                for c in range(COMPARTMENTS):
                    ahead[part, c] = larger(x[part, c] + span / 3.0 * ahead[part, c], 0.0)
            return last if t + 1.5 * span > last else t + span
        span *= 0.5
    return t


@inline
def flows_at(t: float, f: Field, p: np.ndarray, states: np.ndarray, part: int) -> Reals:
    """Return a part's flows in the equations. Unlike `rates`, they go on where a mean count is under 1."""
    derivative(t, states[part], 0.0, constants(p, part), f.spare[0])
    return fields(row_of(f.spare, 0), COMPARTMENTS, TRANSITIONS)


@helper
def look_ahead(run: Record, f: Field, m: Mixing, p: np.ndarray, span: float, room: np.ndarray) -> None:
    """Replace the state a third of the way through the step, in room[0], by the state at two thirds."""
    ahead, drifts, work = room[0], room[1], row_of(f.spare, 1)
    own_kinds = TRANSITIONS - len(m.travellers)
    for part in range(len(ahead)):
        flows, drift = flows_at(run[TIME] + span / 3.0, f, p, ahead, part), row_of(drifts, part)
        drift[0], work[MEANS] = changed(fields(drift, 0, COMPARTMENTS), flows), flows
        for k in range(len(m.travellers)):
            leaving = work[MEANS + own_kinds + k]
            spread_over_routes(m, part, leaving, row_of(drifts, 0), m.travellers[k], COMPARTMENTS)
    for part in range(len(ahead)):
        for c in range(COMPARTMENTS):
            ahead[part, c] = larger(f.x[part, c] + 2.0 * span / 3.0 * drifts[part, c], 0.0)
            drifts[part, c] = 0.0  # `leap` counts its arrivals here


@inline
def send(m: Mixing, part: int, people: float, compartment: int, arrivals: np.ndarray, stream: Record) -> None:
    """A multinomial draw over the routes; one by one, if they are fewer than those."""
    (starts, targets, running), groups = m.routes, m.contacts.shape[1]
    patch, before = part // groups, 0.0
    if people <= 2.0 * (starts[patch + 1] - starts[patch]):
        for _ in range(int(people)):
            arrivals[destination(m, part, uniform(stream)), compartment] += 1.0
        return
    for link in range(starts[patch], starts[patch + 1]):
        if people > 0.0:
            sent = quick_binomial(people, (running[link] - before) / (1.0 - before), stream)
            arrivals[part + (targets[link] - patch) * groups, compartment] += sent
            people, before = people - sent, running[link]


@helper
def leap(
    run: Record, f: Field, m: Mixing, p: np.ndarray, stop: float, room: np.ndarray, opening: np.ndarray
) -> None:
    """Draw and apply the events of one step. `opening` is as `plan` left it, or empty for a fixed step."""
    is_fixed = len(opening) == 0
    x, ahead, arrivals, t, stream = f.x, room[0], room[1], run[TIME], part_of(run, STREAM)
    work, own_kinds, is_wide = row_of(f.spare, 1), TRANSITIONS - len(m.travellers), len(f.prevalence) == 0
    before, events, pace = fields(run, STATE, COMPARTMENTS), f.events[int(run[SLOT])], 0.0
    for part in range(len(x)):
        state = row_of(x, part)
        if is_fixed:
            now = rates(t, fields(state, 0, COMPARTMENTS), constants(p, part))
        else:
            late = flows_at(t + 2.0 * (stop - t) / 3.0, f, p, ahead, part)
            now = plus(scaled(fields(row_of(opening, part), 0, TRANSITIONS), 0.25), scaled(late, 0.75))
        if not total(now) < math.inf or (is_fixed and least(now) < 0.0):
            arrive(run, t, before, before, False, constants(p, 0))
            return
        pace += total(now)
        if total(now) == 0.0:
            continue
        work[MEANS] = scaled(now, stop - t)
        draw(state, stream, work, is_fixed)
        counts = fields(work, COUNTS, TRANSITIONS)
        state[0] = changed(fields(state, 0, COMPARTMENTS), counts)
        f.cases[part] += dot(counts, CASES)
        for j in range(own_kinds):
            events[part * is_wide, j] += int(work[COUNTS + j])
        for k in range(len(m.travellers)):
            send(m, part, work[COUNTS + own_kinds + k], m.travellers[k], arrivals, stream)

    after, groups = scaled(before, 0.0), m.contacts.shape[1]
    for patch in range(len(f.patches)):
        level = 0.0
        for part in range(patch * groups, (patch + 1) * groups):
            for c in m.travellers:
                x[part, c], arrivals[part, c] = x[part, c] + arrivals[part, c], 0.0
            after, level = plus(after, fields(row_of(x, part), 0, COMPARTMENTS)), level + prevalence(x[part])
        note_level(f.patches, patch, level, stop)
    work[0] = after
    for c in range(m.weights.shape[1], COMPARTMENTS):
        work[c] = 0.0
    if pace == 0.0 and is_fixed and not TIMED:
        stop = run[STOP]
        write_slots(run, f, stop)
    arrive(run, stop, before, fields(work, 0, COMPARTMENTS), True, constants(p, 0))


@kernel
def step_fixed(
    runs: np.ndarray,
    field: Field,
    first: int,
    m: Mixing,
    p: np.ndarray,
    most_people: float,
    budget: int,
    room: np.ndarray,
    dt: float,
) -> bool:
    """Take steps for up to `budget` parts, and say whether all the runs have stopped."""
    for k in range(len(runs)):
        run, f = row_of(runs, k), of_run(field, k, first)
        while is_going(run, most_people):
            if budget <= 0:
                return False
            budget -= len(f.x)
            run[STEPS] += 1.0
            stop = fixed_stop(run[TIME], f.times[0], dt, run[STOP])
            write_slots(run, f, stop - 1e-9 * dt)
            stop = smaller(stop, f.times[int(run[SLOT])])  # which differ only by rounding
            mix(m, f.x, f.own, f.places, f.felt, 1.0)
            leap(run, f, m, p, stop, room, f.spare[:0])
    return True


@kernel
def step_adapting(
    runs: np.ndarray,
    field: Field,
    first: int,
    m: Mixing,
    p: np.ndarray,
    most_people: float,
    budget: int,
    room: np.ndarray,
    opening: np.ndarray,
    tolerance: float,
    log: tuple[np.ndarray, ...],
) -> bool:
    for k in range(len(runs)):
        run, f = row_of(runs, k), of_run(field, k, first)
        while is_going(run, most_people):
            if budget <= 0:
                return False
            if run[STRIDE] > 1.0:
                allowed = min(budget, int(run[STRIDE]) - 1)
                taken = allowed - take_events(run, f, m, p, most_people, allowed, log)
                budget, run[STRIDE] = budget - taken, run[STRIDE] - taken
                continue
            budget, run[SLOT_END] = budget - 2 * len(f.x), -math.inf
            run[STEPS] += 1.0
            mix(m, f.x, f.own, f.places, f.felt, 1.0)
            stop = plan(run, f, m, p, tolerance, room[0], opening)
            if stop == run[TIME]:
                run[STRIDE] = 30.0 + 3.0 * len(f.x)
                continue
            write_slots(run, f, stop)
            mix(m, room[0], f.own, f.places, f.felt, 1.0)
            look_ahead(run, f, m, p, stop - run[TIME], room)
            mix(m, room[0], f.own, f.places, f.felt, 1.0)
            leap(run, f, m, p, stop, room, opening)
    return True
