"""Tau-leaping with groups or patches: all the strata take each step together.

A fixed step is the Euler-multinomial chain. In an adaptive step, the expected numbers of events come from
Heun's Runge-Kutta method of order 3: they are a quarter of the rates at the start, plus three quarters of the
rates two thirds of the way through. Order 4 would cost one more pass over the contacts of all the strata.

An adaptive step never passes an output time, and is ten times shorter while few are infected. Where it would
hold too few events to repay a pass over the strata, `ssa.stratified.event_loop` takes exact events instead.

The model's constants are p[stratum, constant]. `buffers` is working memory, of shape
[2, stratum, compartment], and buffers[1] must be zero between steps. Transitions from `local_kinds`
onwards are migrations.
"""

import math

import numpy as np

from surto.compiler.jit import Reals, helper, inline, kernel
from surto.compiler.language.model_constant import model_constant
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
from surto.compiler.records import Record, fields, row_of, subrecord
from surto.compiler.tuples import dot, least, plus, scaled, total
from surto.engines.ssa.stratified.event_loop import constants, take_events
from surto.engines.stochastic.run_record import SLOT, SLOT_END, STATE, STEPS, STOP, STREAM, STRIDE, TIME
from surto.engines.stochastic.thinning import commit_step, is_active
from surto.engines.strata.mixing import Mixing, destination, mix, spread_over_routes
from surto.engines.strata.recorder import select_run, update_patch, write_slots
from surto.engines.strata.run_arrays import StrataState, constants_of_run
from surto.engines.tau.event_counts import (
    COUNTS,
    MEANS,
    MIN_CHANGE,
    draw_counts,
    fixed_step_end,
    is_close,
    turnover,
)

ZERO_RATES = model_constant(lambda program: (0.0,) * len(program.rates))


@helper
def plan_step(
    run: Record,
    strata: StrataState,
    mixing: Mixing,
    p: np.ndarray,
    tolerance: float,
    ahead: np.ndarray,
    start_rates: np.ndarray,
) -> float:
    """Return the end of an adaptive step, or the present time if no leap should be taken.

    No leap is taken if a rate is invalid. At most the fraction `tolerance` of any watched compartment may
    turn over, in each stratum and in the totals. The step is ten times shorter while the number infected is
    above 0 but below MIN_CHANGE/tolerance. It is then shortened so that equal steps reach `last`, the next
    output time or the run's STOP.

    The step is halved while a rate changes too fast with t, or while a trigger's test could change within the
    expected events plus four Poisson standard deviations. It is given up when it expects no more than 10
    events plus half an event for each stratum, since exact events are then taken to be cheaper than a pass
    over the strata.

    start_rates[stratum, transition] receives the present rates. ahead[stratum, compartment] first sums each
    count's rate of change, with arriving migrants, and then becomes the state a third of the way through the
    step: the first stage of Heun's method of order 3. Transitions from `local_kinds` onwards are migrations,
    and p is [stratum, constant].
    """
    x, t, work, totals = strata.x, run[TIME], row_of(strata.scratch, 1), fields(run, STATE, COMPARTMENTS)
    flat, summed_rates, fastest = row_of(ahead, 0), ZERO_RATES, 0.0
    local_kinds = TRANSITIONS - len(mixing.travellers)
    for i in range(ahead.size):
        flat[i] = 0.0
    for stratum in range(len(x)):
        rates_now = rates(t, fields(row_of(x, stratum), 0, COMPARTMENTS), constants(p, stratum))
        if not (least(rates_now) >= 0.0 and total(rates_now) < math.inf):
            return t
        row_of(start_rates, stratum)[0] = rates_now
        drift, summed_rates = row_of(ahead, stratum), plus(summed_rates, rates_now)
        drift[0] = changed(fields(drift, 0, COMPARTMENTS), rates_now)
        fastest = larger(turnover(row_of(x, stratum), work, rates_now, MIN_CHANGE / tolerance), fastest)
        for k in range(len(mixing.travellers)):
            leaving = work[MEANS + local_kinds + k]
            spread_over_routes(mixing, stratum, leaving, flat, mixing.travellers[k], COMPARTMENTS)
    overall = turnover(subrecord(run, STATE), work, summed_rates, MIN_CHANGE / tolerance)
    span = tolerance / larger(overall, fastest)
    span *= 0.1 if 0.0 < prevalence(totals) * tolerance < MIN_CHANGE else 1.0
    slot = int(run[SLOT])
    last = smaller(strata.times[slot + (strata.times[slot] <= t)], run[STOP])
    span = (last - t) / larger(math.ceil((last - t) / span), 1.0)
    while span * total(summed_rates) > 10.0 + 0.5 * len(x) and t + span > t:
        low = high = ZERO_RATES
        for stratum in range(len(x) if TIMED else 0):
            state = fields(row_of(x, stratum), 0, COMPARTMENTS)
            lower, upper = bounds(t, t + span, state, 0.0, constants(p, stratum))
            low, high = plus(low, lower), plus(high, upper)
        reach = span * total(summed_rates) + 4.0 * sqrt(span * total(summed_rates))
        if is_close(low, high, span, 0.5 * tolerance) and not may_cross(totals, reach, constants(p, 0)):
            for stratum in range(len(x)):
                for c in range(COMPARTMENTS):
                    ahead[stratum, c] = larger(x[stratum, c] + span / 3.0 * ahead[stratum, c], 0.0)
            return last if t + 1.5 * span > last else t + span
        span *= 0.5
    return t


@inline
def flows_at(t: float, strata: StrataState, p: np.ndarray, states: np.ndarray, stratum: int) -> Reals:
    """Return a stratum's flows in the ODE. Unlike `rates`, they do not stop where a mean count is below 1.

    The flows are each transition's rate at time t in states[stratum, compartment], with the constants
    p[stratum]. `derivative` writes them to a scratch record, after the compartments' derivatives.
    """
    derivative(t, states[stratum], 0.0, constants(p, stratum), strata.scratch[0])
    return fields(row_of(strata.scratch, 0), COMPARTMENTS, TRANSITIONS)


@helper
def look_ahead(
    run: Record, strata: StrataState, mixing: Mixing, p: np.ndarray, span: float, buffers: np.ndarray
) -> None:
    """Replace the state a third of the way through the step, in buffers[0], by the state at two thirds.

    This is the second stage of Heun's Runge-Kutta method of order 3: from the state at the start, go two
    thirds of the step `span` at the rates of change of the one-third state, but not below 0. That state's
    exposures must be up to date. `buffers` is [2, stratum, compartment]. buffers[1] sums the rates of change,
    and is zero before and after. Transitions from `local_kinds` onwards are migrations, whose flows also
    arrive in other strata.
    """
    ahead, drifts, work = buffers[0], buffers[1], row_of(strata.scratch, 1)
    local_kinds = TRANSITIONS - len(mixing.travellers)
    for stratum in range(len(ahead)):
        flows, drift = flows_at(run[TIME] + span / 3.0, strata, p, ahead, stratum), row_of(drifts, stratum)
        drift[0], work[MEANS] = changed(fields(drift, 0, COMPARTMENTS), flows), flows
        for k in range(len(mixing.travellers)):
            leaving, compartment = work[MEANS + local_kinds + k], mixing.travellers[k]
            spread_over_routes(mixing, stratum, leaving, row_of(drifts, 0), compartment, COMPARTMENTS)
    for stratum in range(len(ahead)):
        for c in range(COMPARTMENTS):
            ahead[stratum, c] = larger(strata.x[stratum, c] + 2.0 * span / 3.0 * drifts[stratum, c], 0.0)
            drifts[stratum, c] = 0.0  # `leap` counts the arriving migrants here.


@inline
def send_migrants(
    mixing: Mixing, stratum: int, people: float, compartment: int, arrivals: np.ndarray, stream: Record
) -> None:
    """Divide the people who leave a stratum among its routes, and add them to arrivals[stratum, compartment].

    This is a multinomial draw. Up to two people for each route are drawn one by one, and more by binomials.

    The routes hold cumulative shares, so a route's binomial probability is its share of what the earlier
    routes left. A migrant stays in the same group of the new patch.
    """
    (starts, targets, cumulative), groups = mixing.routes, mixing.contacts.shape[1]
    patch, previous = stratum // groups, 0.0
    if people <= 2.0 * (starts[patch + 1] - starts[patch]):
        for _ in range(int(people)):
            arrivals[destination(mixing, stratum, uniform(stream)), compartment] += 1.0
        return
    for link in range(starts[patch], starts[patch + 1]):
        if people > 0.0:
            sent = quick_binomial(people, (cumulative[link] - previous) / (1.0 - previous), stream)
            arrivals[stratum + (targets[link] - patch) * groups, compartment] += sent
            people, previous = people - sent, cumulative[link]


@helper
def leap(
    run: Record,
    strata: StrataState,
    mixing: Mixing,
    p: np.ndarray,
    stop: float,
    buffers: np.ndarray,
    start_rates: np.ndarray,
) -> None:
    """Draw and apply every stratum's events in one step, and move the run to the step's end, `stop`.

    A fixed step, for which `start_rates` is empty, uses the present rates. An adaptive step uses the weights
    of Heun's Runge-Kutta method of order 3: 1/4 of start_rates[stratum, transition], and 3/4 of the flows two
    thirds of the way through, in the state that `look_ahead` left in buffers[0]. p is the constants [stratum,
    constant]. Invalid rates end the run with a fault. Events are counted in stratum 0 unless they are kept
    `by_stratum`.

    Transitions from `local_kinds` onwards are migrations out of the compartments `mixing.travellers`.
    Migrants wait in buffers[1] until every stratum's events are drawn, so that nobody acts twice in a step.
    That array is zeroed as they arrive, ready for the next step.

    Last, each patch's prevalence is recorded, and the strata are summed into the totals that the run's record
    keeps. A stratum's row holds its exposures to infection after its counts. Those are not people, so their
    sums are set to 0, lest they count towards the limit on the population. If a fixed step finds every rate 0
    and none depends on t, nothing more can happen: the run goes straight to its STOP, and the output times on
    the way are written.
    """
    is_fixed = len(start_rates) == 0
    x, ahead, arrivals, t, stream = strata.x, buffers[0], buffers[1], run[TIME], subrecord(run, STREAM)
    work, by_stratum = row_of(strata.scratch, 1), len(strata.prevalence) == 0
    local_kinds = TRANSITIONS - len(mixing.travellers)
    before, events, total_rate = fields(run, STATE, COMPARTMENTS), strata.events[int(run[SLOT])], 0.0
    for stratum in range(len(x)):
        state = row_of(x, stratum)
        if is_fixed:
            rates_now = rates(t, fields(state, 0, COMPARTMENTS), constants(p, stratum))
        else:
            late = flows_at(t + 2.0 * (stop - t) / 3.0, strata, p, ahead, stratum)
            early = fields(row_of(start_rates, stratum), 0, TRANSITIONS)
            rates_now = plus(scaled(early, 0.25), scaled(late, 0.75))
        if not total(rates_now) < math.inf or (is_fixed and least(rates_now) < 0.0):
            commit_step(run, t, before, before, False)
            return
        total_rate += total(rates_now)
        if total(rates_now) == 0.0:
            continue
        work[MEANS] = scaled(rates_now, stop - t)
        draw_counts(state, stream, work, is_fixed)
        counts = fields(work, COUNTS, TRANSITIONS)
        state[0] = changed(fields(state, 0, COMPARTMENTS), counts)
        strata.cases[stratum] += dot(counts, CASES)
        for j in range(local_kinds):
            events[stratum * by_stratum, j] += int(work[COUNTS + j])
        for k in range(len(mixing.travellers)):
            leaving = work[COUNTS + local_kinds + k]
            send_migrants(mixing, stratum, leaving, mixing.travellers[k], arrivals, stream)

    after, groups = scaled(before, 0.0), mixing.contacts.shape[1]
    for patch in range(len(strata.patches)):
        infected = 0.0
        for stratum in range(patch * groups, (patch + 1) * groups):
            for c in mixing.travellers:
                x[stratum, c], arrivals[stratum, c] = x[stratum, c] + arrivals[stratum, c], 0.0
            after = plus(after, fields(row_of(x, stratum), 0, COMPARTMENTS))
            infected += prevalence(x[stratum])
        update_patch(strata.patches, patch, infected, stop)
    work[0] = after  # A tuple cannot be edited, so the totals go through the working record.
    for c in range(mixing.weights.shape[1], COMPARTMENTS):
        work[c] = 0.0  # These columns are exposures, not people.
    if total_rate == 0.0 and is_fixed and not TIMED:
        stop = run[STOP]
        write_slots(run, strata, stop)
    commit_step(run, stop, before, fields(work, 0, COMPARTMENTS), True)


@kernel
def step_fixed(
    runs: np.ndarray,
    batch: StrataState,
    first: int,
    mixing: Mixing,
    all_p: np.ndarray,
    max_people: float,
    budget: int,
    buffers: np.ndarray,
    dt: float,
) -> bool:
    """Take steps of length dt, and return whether all the runs have stopped.

    A step spends one unit of `budget` for each stratum. `first` is the index in the paths of the batch's
    first run.

    Before each step, the present state is written at the output times before the step's end; one within
    1e-9·dt of the end counts as the end. `mix` then computes the true exposures to infection. `all_p` is as
    in `constants_of_run`, `buffers` is working memory for `leap`, and an empty array in place of the starting
    rates tells `leap` that the step is fixed.
    """
    for k in range(len(runs)):
        run, strata, p = row_of(runs, k), select_run(batch, k, first), constants_of_run(all_p, k)
        while is_active(run, max_people):
            if budget <= 0:
                return False
            budget -= len(strata.x)
            run[STEPS] += 1.0
            stop = fixed_step_end(run[TIME], strata.times[0], dt, run[STOP])
            write_slots(run, strata, stop - 1e-9 * dt)
            stop = smaller(stop, strata.times[int(run[SLOT])])  # If it is sooner, that is by rounding.
            mix(mixing, strata.x, strata.residents, strata.places, strata.exposure, 1.0)
            leap(run, strata, mixing, p, stop, buffers, strata.scratch[:0])
    return True


@kernel
def step_adapting(
    runs: np.ndarray,
    batch: StrataState,
    first: int,
    mixing: Mixing,
    all_p: np.ndarray,
    max_people: float,
    budget: int,
    buffers: np.ndarray,
    start_rates: np.ndarray,
    tolerance: float,
    log: tuple[np.ndarray, ...],
) -> bool:
    """Take steps that adapt to the `tolerance`, and return whether all the runs have stopped.

    A leap is a step of Heun's method of order 3, so `mix` computes the exposures to infection three times: at
    the start, and for the states in buffers[0] at one third and at two thirds. That overwrites the exact
    method's bounds, so SLOT_END is set to −inf to have them rebuilt. Where a leap is not worth taking, STRIDE
    is set so that about 30 exact steps, plus 3 for each stratum, come before the next try.

    A leap spends two units of `budget` for each stratum, and an exact step spends one unit. `first` is the
    index in the paths of the batch's first run, and `all_p` is as in `constants_of_run`. `buffers` and
    `start_rates` are working memory, and `log` is only passed on to `take_events`.
    """
    for k in range(len(runs)):
        run, strata, p = row_of(runs, k), select_run(batch, k, first), constants_of_run(all_p, k)
        while is_active(run, max_people):
            if budget <= 0:
                return False
            if run[STRIDE] > 1.0:
                allowed = min(budget, int(run[STRIDE]) - 1)
                taken = allowed - take_events(run, strata, mixing, p, max_people, allowed, log)
                budget, run[STRIDE] = budget - taken, run[STRIDE] - taken
                continue
            budget, run[SLOT_END] = budget - 2 * len(strata.x), -math.inf
            run[STEPS] += 1.0
            mix(mixing, strata.x, strata.residents, strata.places, strata.exposure, 1.0)
            stop = plan_step(run, strata, mixing, p, tolerance, buffers[0], start_rates)
            if stop == run[TIME]:
                run[STRIDE] = 30.0 + 3.0 * len(strata.x)
                continue
            write_slots(run, strata, stop)
            mix(mixing, buffers[0], strata.residents, strata.places, strata.exposure, 1.0)
            look_ahead(run, strata, mixing, p, stop - run[TIME], buffers)
            mix(mixing, buffers[0], strata.residents, strata.places, strata.exposure, 1.0)
            leap(run, strata, mixing, p, stop, buffers, start_rates)
    return True
