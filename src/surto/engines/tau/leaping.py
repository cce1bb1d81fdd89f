"""Tau-leaping for a well-mixed population: the events of a whole step are drawn at once.

With a fixed step this is the Euler-multinomial chain. Otherwise the step is as long as the tolerance allows,
and the expected number of each transition's events comes from a classical Runge-Kutta step of order 4. A
transition that changes a small count is then *critical*: it fires one event at a time, and that event ends
the step. The others are the *bulk*. Where all transitions are critical, the events are exact.

In these functions `critical` holds 1 or 0 for each transition, and `event_counts` describes `work`.
"""

import math

import numpy as np

from surto.compiler.jit import Reals, inline, kernel
from surto.compiler.model_functions import (
    CHANGES_PREVALENCE,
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
from surto.compiler.records import Record, fields, row_of, subrecord
from surto.compiler.tuples import dot, least, minus, pick, plus, product, scaled, total
from surto.engines.ssa.gillespie_step import gillespie_step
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
    P,
)
from surto.engines.stochastic.thinning import are_valid, commit_step, is_active
from surto.engines.tau.event_counts import (
    COUNTS,
    CRITICAL,
    ENTRIES,
    MEANS,
    MIN_CHANGE,
    draw_counts,
    fixed_step_end,
    is_close,
    turnover,
)

Parabola = tuple[Reals, Reals, Reals, float]
"""(a, b, c, span): the rates are a + b·u + c·u² when the fraction u of the span has passed."""


@inline
def mean_rates(parabola: Parabola, begin: float, end: float) -> Reals:
    """Return the mean of each rate between two times, which are counted from the start of the step.

    The parabola (a, b, c, span) gives the rates a + b·u + c·u² at the fraction u of the span. Between the
    fractions u and v, their mean is a + b·(u + v)/2 + c·(u² + u·v + v²)/3.
    """
    constant, linear, quadratic, span = parabola
    u, v = begin / span, end / span
    return plus(
        constant, plus(scaled(linear, 0.5 * (u + v)), scaled(quadratic, (u * u + u * v + v * v) / 3.0))
    )


@inline
def mark_critical(run: Record, work: Record, rates_now: Reals, tolerance: float) -> Reals:
    """Return 1 for each critical transition, which must fire one event at a time, and 0 for the others.

    A transition is critical if it changes a watched compartment (one that can affect the outbreak) whose
    count is below MIN_CHANGE/tolerance. A row of ENTRIES is (transition, watched compartment, change). The
    marks are built in the record `work`, and `rates_now` only gives them their length.
    """
    work[CRITICAL] = scaled(rates_now, 0.0)
    for k in range(len(ENTRIES)):
        if run[STATE + ENTRIES[k, 1]] * tolerance < MIN_CHANGE:
            work[CRITICAL + ENTRIES[k, 0]] = 1.0
    return fields(work, CRITICAL, TRANSITIONS)


@inline
def longest_step(
    run: Record, work: Record, rates_now: Reals, bulk: Reals, p: Record, tolerance: float
) -> float:
    """Return the length of an adaptive step, or 0 if it would hold too few events to be worth a leap.

    `bulk` is `rates_now` with 0 for the critical transitions, which fire one event at a time. At the bulk
    rates, at most the fraction `tolerance` of any watched compartment may turn over. The step also ends by
    the run's STOP, and within four mean waits for a critical event.

    The step is then halved while a rate changes too fast or has a pulse within it, or while a trigger's test
    could change within the expected events plus four Poisson standard deviations. It is given up once it
    expects no more than one event. p is the model's constants, and `work` is working memory.
    """
    t, x = run[TIME], fields(run, STATE, COMPARTMENTS)
    span = smaller(tolerance / turnover(subrecord(run, STATE), work, bulk, 0.0), run[STOP] - t)
    # The first critical event ends the step, so there is no use in looking much further than that.
    span = smaller(4.0 / total(minus(rates_now, bulk)), span)
    while span * total(bulk) > 1.0 and t + span > t:
        expected = span * total(bulk)
        steady = is_close(rates_now, rates(t + span, changed(x, scaled(bulk, span)), p), span, tolerance)
        if TIMED:
            low, high = bounds(t, t + span, x, 0.0, p)
            steady &= is_close(low, high, span, 0.5 * tolerance)
        if steady and not may_cross(x, expected + 4.0 * sqrt(expected), p):
            return span
        span *= 0.5
    return 0.0


@inline
def tally(run: Record, events: np.ndarray, times: np.ndarray, t: float, counts: Reals) -> None:
    """Add the counts to events[time, kind], in the output step that holds the time t."""
    while times[int(run[SLOT])] < t:
        run[SLOT] += 1.0
    for j in range(TRANSITIONS):
        events[int(run[SLOT]), j] += int(counts[j])


@inline
def sample_peak(run: Record, start: float, stop: float, infected: float, counts: Reals) -> float:
    """Update the run's peak from counts[transition] between two times, and return the prevalence at `stop`.

    Prevalence is treated as a Brownian bridge from `infected`, whose maximum above its start is (rise +
    √(rise² + 2·variance·E))/2 for a unit exponential E. `rise` is the net change, and `variance` is the sum
    of the squared deviations of the events' jumps from their mean. Nothing is drawn if the run's peak is at
    least three standard deviations above both ends. The new peak's time divides the interval in the ratio of
    the climb to the fall.
    """
    rises = product(counts, RISE)
    rise = total(rises)
    variance = larger(dot(rises, RISE) - rise * rise / dot(counts, CHANGES_PREVALENCE), 0.0)
    max_rise = larger(rise, 0.0)
    if infected + max_rise + 3.0 * sqrt(variance) > run[PEAK]:
        root = sqrt(rise * rise + 2.0 * variance * exponential(subrecord(run, SIDE_STREAM)))
        max_rise = larger(floor(0.5 * (rise + root)), max_rise)
        if infected + max_rise > run[PEAK] and max_rise > 0.0:
            run[PEAK] = infected + max_rise
            run[PEAK_TIME] = start + (stop - start) * max_rise / (2.0 * max_rise - rise)
    return infected + rise


@inline
def split_at_outputs(
    run: Record, work: Record, events: np.ndarray, times: np.ndarray, stop: float, parabola: Parabola
) -> None:
    """Record the events of a step that fall before each output time within it, and update the peak.

    The step runs from the run's TIME to `stop`, and its events are COUNTS in the record `work`. They are
    spread over it in proportion to their rates on the `parabola`, the rates' expected course: `tilt` is the
    mean rate up to the output time `cut`, over the mean rate up to `stop`. The early events go in
    events[time, kind], and COUNTS keeps those after the last such output time. The draws come from the side
    stream, so that the run does not depend on the output times.
    """
    start, infected = run[TIME], prevalence(fields(run, STATE, COMPARTMENTS))
    while True:
        slot, counts = int(run[SLOT]), fields(work, COUNTS, TRANSITIONS)
        cut = smaller(times[slot], stop)
        if cut < stop:
            to_cut = mean_rates(parabola, start - run[TIME], cut - run[TIME])
            to_stop = mean_rates(parabola, start - run[TIME], stop - run[TIME])
            for j in range(TRANSITIONS):
                tilt = larger(to_cut[j], 0.0) / to_stop[j] if to_stop[j] > 0.0 else 1.0
                p_early = smaller(tilt * (cut - start) / (stop - start), 1.0)
                early = quick_binomial(counts[j], p_early, subrecord(run, SIDE_STREAM))
                events[slot, j] += int(early)
                work[COUNTS + j] -= early
            counts = minus(counts, fields(work, COUNTS, TRANSITIONS))
        start, infected = cut, sample_peak(run, start, cut, infected, counts)
        if cut == stop:
            return
        run[SLOT] += 1.0


@inline
def plan_fixed(run: Record, work: Record, rates_now: Reals, start: float, dt: float) -> float:
    """Put each transition's expected events over a fixed step in `work` (MEANS), and return the step's end.

    Steps end on the grid start + k·dt, or at the run's STOP. A run in which nothing more can happen goes
    straight to its STOP.
    """
    t = run[TIME]
    stop = run[STOP] if total(rates_now) == 0.0 and not TIMED else fixed_step_end(t, start, dt, run[STOP])
    work[MEANS] = scaled(rates_now, stop - t)
    return stop


@inline
def rates_ahead(run: Record, flows: Reals, critical: Reals, span: float, p: Record) -> Reals:
    """Return the rates after the time `span`, if the transitions that are not critical go at `flows`.

    This is one Runge-Kutta stage from the run's present state. `critical` is 1 for each transition that fires
    one event at a time, and so stays still within the step. p is the model's constants.
    """
    counts = scaled(minus(flows, product(flows, critical)), span)
    return rates(run[TIME] + span, changed(fields(run, STATE, COMPARTMENTS), counts), p)


@inline
def rate_parabola(run: Record, rates_now: Reals, critical: Reals, span: float, p: Record) -> Parabola:
    """Return the expected course of the rates over a step, as a parabola.

    The parabola goes through the stages of the classical Runge-Kutta method, so its integral is that method's
    step. The midpoint rule would not do: at the default tolerance, its relative error grows by 0.18% each
    time that a count falls by a factor of e.

    The result (a, b, c, span) gives the rates a + b·u + c·u² at the fraction u of the step. It equals the
    first stage at u = 0, the mean of the second and third at 1/2, and the fourth at 1. So b = 4·to_middle −
    to_end, and c = to_end − b. The transitions marked 1 in `critical` do not move the state in the stages.
    """
    second = rates_ahead(run, rates_now, critical, 0.5 * span, p)
    third = rates_ahead(run, second, critical, 0.5 * span, p)
    to_end = minus(rates_ahead(run, third, critical, span, p), rates_now)
    to_middle = minus(scaled(plus(second, third), 0.5), rates_now)
    linear = minus(scaled(to_middle, 4.0), to_end)
    return rates_now, linear, minus(to_end, linear), span


@inline
def plan_adaptive(run: Record, work: Record, parabola: Parabola, critical: Reals) -> tuple[float, bool]:
    """Plan an adaptive step. Return its end, and whether a critical event ends it.

    `critical` is 1 for each transition that fires one event at a time, and the `parabola` is the rates'
    expected course over the longest step allowed. The step ends at the first critical event, which comes when
    their integrated hazard reaches a unit exponential threshold. The hazard's trend is that of the line with
    the parabola's start and mean. If it never reaches the threshold, the wait is NaN or inf and the whole
    span is taken. MEANS, in `work`, gets the other transitions' expected events up to the step's end.
    """
    t, rates_now, span = run[TIME], parabola[0], parabola[3]
    derivatives = scaled(minus(mean_rates(parabola, 0.0, span), rates_now), 2.0 / span)
    # The critical hazard is taken to be linear in time, so hazard·wait + trend·wait²/2 = threshold.
    hazard, trend, wait = total(product(rates_now, critical)), total(product(derivatives, critical)), math.inf
    if total(critical) > 0.0:
        threshold = exponential(subrecord(run, STREAM))
        wait = 2.0 * threshold / (hazard + sqrt(hazard * hazard + 2.0 * trend * threshold))
    taken = smaller(wait, span)
    means = scaled(mean_rates(parabola, 0.0, taken), taken)
    work[MEANS] = minus(means, product(means, critical))
    return run[STOP] if taken >= run[STOP] - t else smaller(t + taken, run[STOP]), wait < span


@kernel
def advance(
    runs: np.ndarray,
    events: np.ndarray,
    times: np.ndarray,
    max_people: float,
    budget: int,
    scratch: np.ndarray,
    dt: float,
    tolerance: float,
) -> bool:
    """Take up to `budget` steps, and return whether all the runs have stopped.

    Events are counted in events[run, time, kind], and `scratch` holds the working record. With dt = 0 the
    step adapts to the `tolerance`, and Gillespie's step is taken wherever a leap is not worthwhile.

    `runs` holds the runs' records. An adaptive leap draws the `bulk`
    transitions all at once. The `critical` ones change a small count, so at most one of them fires, at the
    leap's end, chosen by the rates there. After a leap is refused, STRIDE counts down seven exact steps
    before the next try. Invalid rates also lead to Gillespie's step, which records the fault.
    """
    work = row_of(scratch, 0)
    for k in range(len(runs)):
        run, run_events, p = row_of(runs, k), events[k], subrecord(row_of(runs, k), P)
        while is_active(run, max_people):
            if budget == 0:
                return False
            budget -= 1
            run[STEPS] += 1.0
            t, x = run[TIME], fields(run, STATE, COMPARTMENTS)
            rates_now = rates(t, x, p)
            valid, critical, ends_in_event = are_valid(run, rates_now, 0.0), rates_now, False
            if dt > 0.0 and valid:
                parabola = (rates_now, scaled(rates_now, 0.0), scaled(rates_now, 0.0), dt)
                stop = plan_fixed(run, work, rates_now, times[0], dt)
            else:
                critical = mark_critical(run, work, rates_now, tolerance)
                bulk, span = minus(rates_now, product(rates_now, critical)), 0.0
                if valid and run[STRIDE] <= 1.0 and total(bulk) > 0.0:
                    span = longest_step(run, work, rates_now, bulk, p, tolerance)
                    run[STRIDE] = 1.0 if span > 0.0 else 8.0  # Take exact steps before the next try.
                if span == 0.0:
                    run[STRIDE] -= 1.0
                    t, fired = gillespie_step(run)
                    tally(run, run_events, times, t, fired)
                    continue
                parabola = rate_parabola(run, rates_now, critical, span, p)
                stop, ends_in_event = plan_adaptive(run, work, parabola, critical)

            draw_counts(subrecord(run, STATE), subrecord(run, STREAM), work, dt > 0.0)
            after = changed(x, fields(work, COUNTS, TRANSITIONS))
            split_at_outputs(run, work, run_events, times, stop, parabola)
            counts = fields(work, COUNTS, TRANSITIONS)
            if ends_in_event:
                weights = product(rates(stop, after, p), critical)
                fired = pick(weights, uniform(subrecord(run, STREAM)) * total(weights))
                after, counts = changed(after, fired), plus(counts, fired)
            tally(run, run_events, times, stop, counts)
            commit_step(run, stop, x, after, least(after) >= 0.0)
    return True
