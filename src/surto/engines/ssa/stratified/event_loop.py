"""Exact simulation with groups or patches. An event's cost grows with the logarithm of the number of strata.

The method is rejection sampling. Each place has a *cap* a little above each source's share (see
`strata.mixing` for these terms), and the exposures in `strata.x` are computed from the caps. That gives each
stratum an upper bound on its total rate. A sum tree picks a candidate stratum by those bounds, and the true
rates accept or reject the candidate. An event changes only its own stratum's bound, unless a share leaves the
range below its cap.

The model's constants are p[stratum, constant]. The run's own STATE holds the totals over the strata.
"""

import math

import numpy as np

from surto.compiler.jit import Reals, helper, inline, kernel
from surto.compiler.model_functions import (
    CASES,
    COMPARTMENTS,
    CONSTANTS,
    ORDINALS,
    TIMED,
    TRANSITIONS,
    bounds,
    changed,
    prevalence,
    rates,
)
from surto.compiler.primitives import larger, smaller
from surto.compiler.random_streams import exponential, uniform
from surto.compiler.records import Record, fields, row_of, subrecord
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
from surto.engines.stochastic.thinning import adapt_window, commit_step, is_active
from surto.engines.strata.mixing import (
    CAP,
    DIVISOR,
    NUMERATOR,
    SHARE,
    Mixing,
    contribution,
    destination,
    mix,
    recount_place,
    share_of,
)
from surto.engines.strata.outcomes import PREVALENCE
from surto.engines.strata.recorder import select_run, update_patch, write_slots
from surto.engines.strata.run_arrays import StrataState, constants_of_run

SLACK = 1.15
"""A cap is set to this multiple of its share. It is set again if it is not between 1 and SLACK² times it."""


@inline
def constants(p: np.ndarray, stratum: int) -> Reals:
    """Return a stratum's row of the model's constants p[stratum, constant], as a tuple."""
    return fields(row_of(p, stratum), 0, CONSTANTS)


@helper
def rate_bound(x: Record, p: Record, t: float, horizon: float) -> float:
    """Return an upper bound on a stratum's total rate from t to the horizon, or NaN if a rate is invalid.

    x and p are the stratum's state and constants. The exposures in x are upper bounds already, so only the
    change with t needs bounding here.
    """
    state, parameters = fields(x, 0, COMPARTMENTS), fields(p, 0, CONSTANTS)
    rates_now = rates(t, state, parameters)
    if not (least(rates_now) >= 0.0 and total(rates_now) < math.inf):
        return math.nan
    return total(bounds(t, horizon, state, 0.0, parameters)[1]) if TIMED else total(rates_now)


@inline
def update_bound(
    tree: np.ndarray, x: np.ndarray, p: np.ndarray, stratum: int, t: float, horizon: float
) -> None:
    """Recompute a stratum's bound on its total rate from t to the horizon, and the sums above it in the tree.

    x[stratum] is its state and p[stratum] its constants. In the sum tree, node 1 is the root, node n has the
    sibling n ^ 1 and the parent n >> 1, and the strata's leaves start at node len(x).
    """
    node, subtotal = len(x) + stratum, rate_bound(row_of(x, stratum), row_of(p, stratum), t, horizon)
    tree[node] = subtotal
    while node > 1:
        subtotal += tree[node ^ 1]
        node >>= 1
        tree[node] = subtotal


@helper
def rebuild_bounds(run: Record, strata: StrataState, mixing: Mixing, p: np.ndarray) -> None:
    """Recompute every cap, every rate bound and the tree. They hold until the time that is put in SLOT_END.

    If rates depend on t, that is the end of a window with about two candidate events for each stratum.

    A cap is SLACK times the share of a source of infection in a place (see `strata.mixing`), and the
    exposures computed from the caps bound each stratum's total rate. Those bounds are the leaves of the tree,
    in which node n holds the sum of nodes 2n and 2n + 1.
    """
    x, tree, t = strata.x, strata.tree, run[TIME]
    run[SLOT_END] = smaller(t + run[WINDOW], run[STOP]) if TIMED else run[STOP]
    mix(mixing, x, strata.residents, strata.places, strata.exposure, SLACK)
    for stratum in range(len(x)):
        tree[len(x) + stratum] = rate_bound(row_of(x, stratum), row_of(p, stratum), t, run[SLOT_END])
    for node in range(len(x) - 1, 0, -1):
        tree[node] = tree[2 * node] + tree[2 * node + 1]
    if TIMED:
        adapt_window(run, tree[1], 4.0 + 2.0 * len(x))


@helper
def update_cap(
    run: Record, strata: StrataState, mixing: Mixing, p: np.ndarray, patch: int, met: int, source: int
) -> None:
    """Reset a source's cap in one place, and update the exposures and rate bounds of its visitors.

    The place is the people of group `met` who are present in `patch`, and the source is a compartment that
    infects. The cap is an upper bound on the source's share there, and becomes SLACK times that share. Every
    group of every patch that visits the place is exposed to the `rise` in the cap, by the weight of the visit
    and its contacts in each layer. `column` is where the source's exposures start in a row of x. An exposure
    is kept from falling below 0 by rounding.
    """
    (starts, homes, weights), (layers, groups, _), x = mixing.visitors, mixing.contacts.shape, strata.x
    cap = SLACK * recount_place(mixing, strata.residents, strata.places, patch, met, source)
    rise = cap - strata.places[patch * groups + met, source, CAP]
    column = mixing.weights.shape[1] + source * layers
    strata.places[patch * groups + met, source, CAP] = cap
    for link in range(starts[patch], starts[patch + 1]):
        for group in range(groups):
            stratum = homes[link] * groups + group
            for layer in range(layers):
                increase = weights[link] * mixing.contacts[layer, met, group] * rise
                x[stratum, column + layer] = larger(x[stratum, column + layer] + increase, 0.0)
            update_bound(strata.tree, x, p, stratum, run[TIME], run[SLOT_END])


@inline
def true_state(strata: StrataState, mixing: Mixing, stratum: int) -> Reals:
    """Return a stratum's counts, and its exposures from the true shares rather than from the caps.

    An exposure sums the share of a source of infection over the patches visited and the groups `met`,
    weighted by the visits and by the contacts in one layer (see `strata.mixing`). Those in `strata.x` come
    from caps, which are upper bounds on the shares, and so cannot decide whether a candidate event is
    accepted.
    """
    (starts, visited, weights), (layers, groups, _) = mixing.visits, mixing.contacts.shape
    state, patch = row_of(strata.scratch, 0), stratum // groups
    state[0] = fields(row_of(strata.x, stratum), 0, COMPARTMENTS)
    for source in range(len(mixing.sources)):
        for layer in range(layers):
            exposure = 0.0
            for link in range(starts[patch], starts[patch + 1]):
                for met in range(groups):
                    share = strata.places[visited[link] * groups + met, source, SHARE]
                    exposure += weights[link] * mixing.contacts[layer, met, stratum - patch * groups] * share
            state[mixing.weights.shape[1] + source * layers + layer] = exposure
    return fields(state, 0, COMPARTMENTS)


@inline
def propagate(run: Record, strata: StrataState, mixing: Mixing, p: np.ndarray, stratum: int) -> None:
    """Carry a change in a stratum's counts to the places that its people visit, and to the rate bounds.

    A place is one group's people who are present in a patch. The share of each source of infection there is a
    numerator over a divisor, as in I/N, and both are updated by the change in this stratum's contribution.
    Other strata's bounds rest on the place's cap, so they are touched only if the share has passed the cap,
    or has fallen below cap/SLACK².
    """
    (starts, visited, weights), groups = mixing.visits, mixing.contacts.shape[1]
    residents, places, patch = strata.residents, strata.places, stratum // groups
    for source in range(len(mixing.sources)):
        numerator, divisor = contribution(mixing, strata.x, stratum, source)
        d_numerator = numerator - residents[stratum, source, NUMERATOR]
        d_divisor = divisor - residents[stratum, source, DIVISOR]
        residents[stratum, source, NUMERATOR], residents[stratum, source, DIVISOR] = numerator, divisor
        for link in range(starts[patch], starts[patch + 1] if d_numerator or d_divisor else 0):
            place = stratum + (visited[link] - patch) * groups
            places[place, source, NUMERATOR] += weights[link] * d_numerator
            places[place, source, DIVISOR] += weights[link] * d_divisor
            share = share_of(mixing, source, places[place, source, NUMERATOR], places[place, source, DIVISOR])
            places[place, source, SHARE] = share
            if not share <= places[place, source, CAP] <= SLACK * SLACK * share:
                update_cap(run, strata, mixing, p, visited[link], stratum - patch * groups, source)
    update_bound(strata.tree, strata.x, p, stratum, run[TIME], run[SLOT_END])


@inline
def choose_stratum(tree: np.ndarray, leaves: int, selector: float) -> int:
    """Return the stratum whose leaf covers `selector`, a uniform draw between 0 and the total in tree[1].

    A subtree of weight 0 is never entered, even where rounding would lead there.

    In this sum tree, node n has the children 2n and 2n + 1, and the strata are the nodes from `leaves`
    onwards.
    """
    node = 1
    while node < leaves:
        node *= 2
        is_right = (selector >= tree[node]) & (tree[node + 1] > 0.0)
        selector, node = selector - is_right * tree[node], node + is_right
    return node - leaves


@helper
def take_events(
    run: Record,
    strata: StrataState,
    mixing: Mixing,
    p: np.ndarray,
    max_people: float,
    budget: int,
    log: tuple[np.ndarray, ...],
) -> int:
    """Advance one run by up to `budget` candidate events, and return the budget that is left.

    The first `local_kinds` transitions act within a stratum. The others are migrations: a person leaves one
    stratum and arrives in another, and no event is counted. `log` is (times, codes), where a code is
    stratum·kinds + kind; nothing is logged if its arrays are empty.

    Candidates arrive at the rate tree[1], the sum of the strata's bounds, which hold until the time in
    SLOT_END. A stratum is picked by its bound, and its true rates then pick a transition or reject the
    candidate (`kind` is −1). Rates that exceed the bound by more than a rounding margin of 1e-6 are a fault.
    So is a total that is not finite, unless rates depend on t and the window is still above 1e-15 of the
    time. Events are counted in stratum 0 unless they are kept `by_stratum`. p is [stratum, constant].
    """
    x, tree, stream, groups = strata.x, strata.tree, subrecord(run, STREAM), mixing.contacts.shape[1]
    local_kinds, by_stratum = TRANSITIONS - len(mixing.travellers), len(strata.prevalence) == 0
    while budget > 0 and is_active(run, max_people):
        budget -= 1
        run[STEPS] += 1.0
        if run[TIME] >= run[SLOT_END]:
            rebuild_bounds(run, strata, mixing, p)
        t, before, horizon = run[TIME], fields(run, STATE, COMPARTMENTS), run[SLOT_END]
        if not tree[1] < math.inf:  # A shorter window may have a finite bound.
            may_retry = TIMED and tree[1] == math.inf and horizon - t > 1e-15 * larger(abs(t), abs(run[STOP]))
            run[SLOT_END] = -math.inf
            commit_step(run, t, before, before, may_retry)
            continue
        t = smaller(t + exponential(stream) / tree[1], horizon)
        if strata.times[int(run[SLOT])] < t:
            write_slots(run, strata, t)
        if t == horizon:
            commit_step(run, t, before, before, True)
            continue

        stratum = choose_stratum(tree, len(x), uniform(stream) * tree[1])
        rates_now = rates(t, true_state(strata, mixing, stratum), constants(p, stratum))
        bound = tree[len(x) + stratum]
        valid = least(rates_now) >= 0.0 and total(rates_now) <= bound * (1.0 + 1e-6)
        fired = pick(rates_now, uniform(stream) * bound if valid else math.inf)
        kind = int(dot(fired, ORDINALS)) - 1
        after = changed(before, fired) if kind < local_kinds else before
        commit_step(run, t, before, after, valid)
        if kind < 0:
            continue
        if kind < local_kinds:
            strata.events[int(run[SLOT]), stratum * by_stratum, kind] += 1
            strata.cases[stratum] += dot(fired, CASES)
            if len(log[0]):
                entry = int(run[LOGGED])
                log[0][entry], log[1][entry] = t, stratum * strata.events.shape[2] + kind
                run[LOGGED] += 1.0
        for arrives in range(1 + (kind >= local_kinds)):
            stratum = destination(mixing, stratum, uniform(stream)) if arrives else stratum
            state = row_of(x, stratum)
            infected = strata.patches[stratum // groups, PREVALENCE] - prevalence(x[stratum])
            if arrives:
                state[mixing.travellers[kind - local_kinds]] += 1.0
            else:
                state[0] = changed(fields(state, 0, COMPARTMENTS), fired)
            update_patch(strata.patches, stratum // groups, infected + prevalence(x[stratum]), t)
            propagate(run, strata, mixing, p, stratum)
    return budget


@kernel
def advance(
    runs: np.ndarray,
    batch: StrataState,
    first: int,
    mixing: Mixing,
    all_p: np.ndarray,
    max_people: float,
    budget: int,
    log: tuple[np.ndarray, ...],
) -> bool:
    """Take up to `budget` steps, and return whether all the runs have stopped.

    `first` is the index in the paths of the batch's first run. `take_events` describes the log.

    `runs` holds the runs' records and `batch` their strata's arrays. `all_p` is as in `constants_of_run`.
    """
    for k in range(len(runs)):
        run, strata, p = row_of(runs, k), select_run(batch, k, first), constants_of_run(all_p, k)
        budget = take_events(run, strata, mixing, p, max_people, budget, log)
        if budget == 0:
            return False
    return True
