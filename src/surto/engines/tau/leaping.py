"""Tau-leaping: the events of a whole step are drawn at once.

With a fixed step this is the Euler-multinomial chain. Otherwise the step is as long as the tolerance allows,
and the expected number of each transition's events comes from a classical Runge-Kutta step of order 4. A
transition that changes a small count is then *single*: it fires one event at a time, and that event ends the
step. Where all transitions are single, the events are exact.
"""

import math

import numpy as np

from surto.compiler.jit import Reals, inline, kernel
from surto.compiler.model_functions import (
    COMPARTMENTS,
    RISE,
    TIMED,
    TRANSITIONS,
    bounds,
    changed,
    may_cross,
    prevalence,
    rates,
)
from surto.compiler.primitives import floor, larger, smaller, sqrt
from surto.compiler.random_streams import exponential, uniform
from surto.compiler.random_variates import quick_binomial
from surto.compiler.records import Record, fields, part_of, row_of
from surto.compiler.tuples import dot, least, minus, pick, plus, product, scaled, total
from surto.engines.stochastic.run_record import (
    PEAK,
    PEAK_TIME,
    SIDE_STREAM,
    SLOT,
    STATE,
    STEPS,
    STOP,
    STREAM,
    STRIDE,
    TIME,
)

from ..ssa.gillespie_step import one_event
from ..stochastic.thinning import arrive, is_going, is_sound
from .event_counts import COUNTS, FEW, MEANS, SINGLE, TERMS, draw, fixed_stop, is_close, turnover

MATTERS = tuple(float(rise != 0.0) for rise in RISE)

RateCurve = tuple[Reals, Reals, Reals, float]
"""(a, b, c, span): the rates are a + b·u + c·u² when the fraction u of the span has passed."""


@inline
def mean_rates(curve: RateCurve, begin: float, end: float) -> Reals:
    """Return the mean of each rate between two times, which are counted from the start of the step."""
    constant, linear, quadratic, span = curve
    u, v = begin / span, end / span
    return plus(
        constant, plus(scaled(linear, 0.5 * (u + v)), scaled(quadratic, (u * u + u * v + v * v) / 3.0))
    )


@inline
def mark_singles(run: Record, work: Record, now: Reals, tolerance: float) -> Reals:
    work[SINGLE] = scaled(now, 0.0)
    for k in range(len(TERMS)):
        if run[STATE + TERMS[k, 1]] * tolerance < FEW:
            work[SINGLE + TERMS[k, 0]] = 1.0
    return fields(work, SINGLE, TRANSITIONS)


@inline
def longest_step(run: Record, work: Record, now: Reals, bulk: Reals, p: Reals, tolerance: float) -> float:
    """Shorter also where a rate is steep or has a pulse, and near a trigger. 0: not worth a leap."""
    t, x = run[TIME], fields(run, STATE, COMPARTMENTS)
    span = smaller(tolerance / turnover(part_of(run, STATE), work, bulk, 0.0), run[STOP] - t)
    # One single event ends the step, so there is no use in looking much further than that.
    span = smaller(4.0 / total(minus(now, bulk)), span)
    while span * total(bulk) > 1.0 and t + span > t:
        expected = span * total(bulk)
        steady = is_close(now, rates(t + span, changed(x, scaled(bulk, span)), p), span, tolerance)
        if TIMED:
            low, high = bounds(t, t + span, x, 0.0, p)
            steady &= is_close(low, high, span, 0.5 * tolerance)
        if steady and not may_cross(x, expected + 4.0 * sqrt(expected), p):
            return span
        span *= 0.5
    return 0.0


@inline
def tally(run: Record, events: np.ndarray, times: np.ndarray, t: float, counts: Reals) -> None:
    while times[int(run[SLOT])] < t:
        run[SLOT] += 1.0
    for j in range(TRANSITIONS):
        events[int(run[SLOT]), j] += int(counts[j])


@inline
def note_stretch(run: Record, start: float, stop: float, level: float, counts: Reals) -> float:
    """Draw the highest prevalence among these events, as of a Brownian bridge. Gives that at their end."""
    moves = product(counts, RISE)
    rise = total(moves)
    variance = larger(dot(moves, RISE) - rise * rise / dot(counts, MATTERS), 0.0)
    top = larger(rise, 0.0)
    if level + top + 3.0 * sqrt(variance) > run[PEAK]:
        reach = sqrt(rise * rise + 2.0 * variance * exponential(part_of(run, SIDE_STREAM)))
        top = larger(floor(0.5 * (rise + reach)), top)
        if level + top > run[PEAK] and top > 0.0:
            run[PEAK], run[PEAK_TIME] = level + top, start + (stop - start) * top / (2.0 * top - rise)
    return level + rise


@inline
def split(
    run: Record, work: Record, events: np.ndarray, times: np.ndarray, stop: float, curve: RateCurve
) -> None:
    """Book the events of a step that fall before each output time within it. COUNTS keeps the others.

    The events are spread over the step in proportion to their rates on the `curve`.
    """
    start, level = run[TIME], prevalence(fields(run, STATE, COMPARTMENTS))
    while True:
        slot, counts = int(run[SLOT]), fields(work, COUNTS, TRANSITIONS)
        cut = smaller(times[slot], stop)
        if cut < stop:
            to_cut = mean_rates(curve, start - run[TIME], cut - run[TIME])
            to_stop = mean_rates(curve, start - run[TIME], stop - run[TIME])
            for j in range(TRANSITIONS):
                tilt = larger(to_cut[j], 0.0) / to_stop[j] if to_stop[j] > 0.0 else 1.0
                chance = smaller(tilt * (cut - start) / (stop - start), 1.0)
                early = quick_binomial(counts[j], chance, part_of(run, SIDE_STREAM))
                events[slot, j] += int(early)
                work[COUNTS + j] -= early
            counts = minus(counts, fields(work, COUNTS, TRANSITIONS))
        start, level = cut, note_stretch(run, start, cut, level, counts)
        if cut == stop:
            return
        run[SLOT] += 1.0


@inline
def plan_fixed(run: Record, work: Record, now: Reals, start: float, dt: float) -> float:
    """Fill MEANS, and give the step's end."""
    t = run[TIME]
    stop = run[STOP] if total(now) == 0.0 and not TIMED else fixed_stop(t, start, dt, run[STOP])
    work[MEANS] = scaled(now, stop - t)
    return stop


@inline
def rates_ahead(run: Record, flows: Reals, single: Reals, span: float, p: Reals) -> Reals:
    """Return the rates after the time `span`, if the transitions that are not single go at `flows`."""
    counts = scaled(minus(flows, product(flows, single)), span)
    return rates(run[TIME] + span, changed(fields(run, STATE, COMPARTMENTS), counts), p)


@inline
def rate_curve(run: Record, now: Reals, single: Reals, span: float, p: Reals) -> RateCurve:
    """Return the expected course of the rates over a step, as a parabola.

    The parabola goes through the stages of the classical Runge-Kutta method, so its integral is that method's
    step. The midpoint rule would not do: at the default tolerance, its relative error grows by 0.18% each
    time that a count falls by a factor of e.
    """
    second = rates_ahead(run, now, single, 0.5 * span, p)
    third = rates_ahead(run, second, single, 0.5 * span, p)
    to_end = minus(rates_ahead(run, third, single, span, p), now)
    to_middle = minus(scaled(plus(second, third), 0.5), now)
    linear = minus(scaled(to_middle, 4.0), to_end)
    return now, linear, minus(to_end, linear), span


@inline
def plan_adaptive(run: Record, work: Record, curve: RateCurve, single: Reals) -> tuple[float, bool]:
    """Fill MEANS. Return the step's end, and whether a single event ends it."""
    t, now, span = run[TIME], curve[0], curve[3]
    slopes = scaled(minus(mean_rates(curve, 0.0, span), now), 2.0 / span)
    # The first single event, of a hazard that changes linearly: hazard·wait + bend·wait²/2 = mark.
    hazard, bend, wait = total(product(now, single)), total(product(slopes, single)), math.inf
    if total(single) > 0.0:
        mark = exponential(part_of(run, STREAM))
        wait = 2.0 * mark / (hazard + sqrt(hazard * hazard + 2.0 * bend * mark))
    taken = smaller(wait, span)
    means = scaled(mean_rates(curve, 0.0, taken), taken)
    work[MEANS] = minus(means, product(means, single))
    return run[STOP] if taken >= run[STOP] - t else smaller(t + taken, run[STOP]), wait < span


@kernel
def advance(
    runs: np.ndarray,
    events: np.ndarray,
    times: np.ndarray,
    p: Reals,
    most_people: float,
    budget: int,
    scratch: np.ndarray,
    dt: float,
    tolerance: float,
) -> bool:
    """Take up to `budget` steps, and say whether all the runs have stopped. With dt = 0 the step adapts."""
    work = row_of(scratch, 0)
    for k in range(len(runs)):
        run, booked = row_of(runs, k), events[k]
        while is_going(run, most_people):
            if budget == 0:
                return False
            budget -= 1
            run[STEPS] += 1.0
            t, x = run[TIME], fields(run, STATE, COMPARTMENTS)
            now = rates(t, x, p)
            sound, single, ends_in_one = is_sound(run, now, 0.0), now, False
            if dt > 0.0 and sound:
                curve = (now, scaled(now, 0.0), scaled(now, 0.0), dt)
                stop = plan_fixed(run, work, now, times[0], dt)
            else:
                single = mark_singles(run, work, now, tolerance)
                bulk, span = minus(now, product(now, single)), 0.0
                if sound and run[STRIDE] <= 1.0 and total(bulk) > 0.0:
                    span = longest_step(run, work, now, bulk, p, tolerance)
                    run[STRIDE] = 1.0 if span > 0.0 else 8.0  # exact events, before the next try
                if span == 0.0:
                    run[STRIDE] -= 1.0
                    t, fired = one_event(run, p)
                    tally(run, booked, times, t, fired)
                    continue
                curve = rate_curve(run, now, single, span, p)
                stop, ends_in_one = plan_adaptive(run, work, curve, single)

            draw(part_of(run, STATE), part_of(run, STREAM), work, dt > 0.0)
            after = changed(x, fields(work, COUNTS, TRANSITIONS))
            split(run, work, booked, times, stop, curve)
            counts = fields(work, COUNTS, TRANSITIONS)
            if ends_in_one:
                weights = product(rates(stop, after, p), single)
                fired = pick(weights, uniform(part_of(run, STREAM)) * total(weights))
                after, counts = changed(after, fired), plus(counts, fired)
            tally(run, booked, times, stop, counts)
            arrive(run, stop, x, after, least(after) >= 0.0, p)
    return True
