"""The kernel that runs the Dormand-Prince method on many points at once: one in each SIMD lane.

Each lane has its own step length. The kernel handles only easy problems: a lane that meets anything unusual
gives up, and the caller solves its point with `solver.integrate`. `lane_state` describes a lane's fields. A
place within a step is given as θ, the fraction of the step that lies before it.
"""

from typing import Any

import numpy as np

from surto import limits
from surto.compiler.jit import Real, Reals, inline, kernel
from surto.compiler.model_functions import COMPARTMENTS, CONSTANTS, TRANSITIONS, derivative, prevalence
from surto.compiler.primitives import (
    absolute,
    first_lane,
    fma,
    from_bits,
    lanes_where,
    larger,
    select,
    smaller,
    to_bits,
)
from surto.compiler.records import Record, lane_of, pack_of, prefetch, subrecord, width_of
from surto.engines.ode import lane_state as at
from surto.engines.ode.solver_state import INFECTED_FLOOR
from surto.engines.ode.tableaus import DORMAND_PRINCE

# The coefficients are tuples, so that each weight is a constant in the machine code.
A, DENSE = (tuple(map(tuple, rows.tolist())) for rows in (DORMAND_PRINCE.a, DORMAND_PRINCE.dense.T))
C, ERROR = (tuple(row.tolist()) for row in (DORMAND_PRINCE.c, DORMAND_PRINCE.error))
LAST = len(C) - 1
SIZE = COMPARTMENTS + TRANSITIONS

# The constants start at field P, and the work rows of SIZE fields follow. REPORTED holds the cumulative flows
# at the last output, NEXT the values at the step's end, and TRIAL those of a stage. K has a row of dy/dt for
# each stage, and POLYNOMIAL has the three rows of `fit_polynomial`.
P = at.STATE + SIZE
REPORTED, NEXT, TRIAL, SCRATCH, K = (P + CONSTANTS + k * SIZE for k in range(5))
POLYNOMIAL = K + len(C) * SIZE

GROUP = 4  # This many packs take each stage together, so that the processor can overlap their operations.
MAX_TRIES = 1e5  # A point that needs more steps than this is probably stiff.
ROOT_BIAS = np.uint64(13 * 1023 << 48)  # This is 13/16 of the exponent's bias, which `control_step` restores.


@inline
def rhs(pack: Record, theta: Real, state: int, out: int) -> None:
    """Evaluate dy/dt at `theta`, reading the row at field `state` and writing the row at field `out`.

    `theta` is a fraction of each lane's current step. The time is held to LATEST, just before the next break,
    so that the rates have not yet switched.
    """
    t = smaller(fma(theta, pack[at.DT], pack[at.TIME]), pack[at.LATEST])
    derivative(t, subrecord(pack, state), 0.0, subrecord(pack, P), subrecord(pack, out))


@inline
def add_term(weight: float, value: Real, others: Real) -> Real:
    """Return weight·value + others. The weight is a constant, so a term with weight 0 compiles to nothing."""
    return fma(weight, value, others) if weight != 0.0 else others


@inline
def weighted_sum(pack: Record, w: Reals, i: int) -> Real:
    """Return Σ w[stage]·k[stage, i] over the seven stages, where k[stage, i] is dy/dt of equation i.

    The sum is written out, since LLVM would keep a loop and its tests for 0.
    """
    k = subrecord(pack, K + i)
    early = add_term(w[3], k[3 * SIZE], add_term(w[2], k[2 * SIZE], add_term(w[1], k[SIZE], w[0] * k[0])))
    return add_term(w[6], k[6 * SIZE], add_term(w[5], k[5 * SIZE], add_term(w[4], k[4 * SIZE], early)))


@inline
def choose_target(pack: Record) -> bool:
    """Set each lane's TARGET and DT, and return whether any lane has a step to take.

    A lane that has reached its stop, or has given up, takes a step of length 0.

    TARGET is the time at which the step ends, and DT is its length. A step that would pass the stop, or leave
    only a sliver before it, ends at the stop.
    """
    t, step, stop = pack[at.TIME], pack[at.STEP], pack[at.STOP]
    target = select(pack[at.GAVE_UP] == 0.0, select(t + step > stop - 1e-9 * step, stop, t + step), t)
    pack[at.TARGET] = (target, target - t)
    return lanes_where(target > t) != 0


@inline
def take_stage(lanes: np.ndarray, packs: range, stage: int, weights: Reals) -> None:
    """Compute one stage's values and dy/dt in each of the packs. Only the last stage needs the flows.

    `packs` are indices into lanes[pack, field, lane], and `weights` is the stage's row of the Butcher
    tableau. The last stage lies at the step's end, so its values go to the row NEXT, with the cumulative
    flows.
    """
    state = NEXT if stage == LAST else TRIAL
    for index in packs:
        pack = pack_of(lanes, index)
        for i in range(SIZE if stage == LAST else COMPARTMENTS):
            pack[state + i] = fma(pack[at.DT], weighted_sum(pack, weights, i), pack[at.STATE + i])
        rhs(pack, C[stage], state, K + stage * SIZE)


@inline
def control_step(pack: Record, floors: np.ndarray, tolerance: float, max_step: float) -> None:
    """Accept or reject each lane's step, and choose the length of its next one.

    The error is measured as in `runge_kutta.relative_error`. A lane rejects its step by setting its TARGET
    back to its TIME.

    floors[compartment] lowers the lane's error floor for a count that is above 0. `excess` is the error over
    the tolerance. The step is scaled by a safety factor of 0.93 over roughly the fifth root of that, and by
    no less than 0.2 and no more than 5. The term 0·error_sum makes the excess NaN if any error is not finite,
    so that the step is rejected.
    """
    h, target = pack[at.DT], pack[at.TARGET]
    worst = error_sum = 0.0 * h
    for i in range(SIZE):
        now, floor = pack[at.STATE + i], pack[at.FLOOR]
        if i < COMPARTMENTS:
            floor = select(now > 0.0, smaller(floor, floors[i]), floor)
        error = absolute(weighted_sum(pack, ERROR, i))
        worst = larger(worst, error / (larger(absolute(now), absolute(pack[NEXT + i])) + floor))
        error_sum += error
    excess = smaller(fma(h * (1.0 / tolerance), worst, 0.0 * error_sum), 1e30)  # NaN too becomes 1e30.
    # A float's bits grow as its logarithm, so the shifts give excess^(3/16), up to 6% high, for a fifth root.
    bits = to_bits(larger(excess, 1e-30))
    proposed = h * smaller(larger(0.93 / from_bits((bits >> 3) + (bits >> 4) + ROOT_BIAS), 0.2), 5.0)
    reached = pack[at.TARGET] = select(excess <= 1.0, target, pack[at.TIME])
    # A step that a break cut short says nothing about the next.
    pack[at.STEP] = select(reached == pack[at.STOP], pack[at.STEP], smaller(proposed, max_step))
    pack[at.TRIES] += select(h > 0.0, 1.0, 0.0)


@inline
def fit_polynomial(pack: Record) -> None:
    """Compute the coefficients c₁, c₂ and c₃ that `interpolate` needs for the current step."""
    for i in range(SIZE):
        pack[POLYNOMIAL + i] = weighted_sum(pack, DENSE[1], i)
        pack[POLYNOMIAL + SIZE + i] = weighted_sum(pack, DENSE[2], i)
        pack[POLYNOMIAL + 2 * SIZE + i] = weighted_sum(pack, DENSE[3], i)


@inline
def interpolate(pack: Record, theta: Real, i: int) -> Real:
    """Return the dense output of equation i: y + θh·(k₀ + c₁θ + c₂θ² + c₃θ³).

    θ is a fraction of the step, h is its length, and y and k₀ are the value and the derivative at its start.
    `fit_polynomial` must have computed the c's.
    """
    c = subrecord(pack, POLYNOMIAL + i)
    mean = fma(fma(fma(c[2 * SIZE], theta, c[SIZE]), theta, c[0]), theta, pack[K + i])
    return fma(mean, theta * pack[at.DT], pack[at.STATE + i])


@inline
def write_output(lanes: np.ndarray, index: int, times: np.ndarray, out: at.Outputs) -> None:
    """Write the next output of each lane of the pack `index` whose step has reached that output's time.

    The events are the flows since the last output. A negative value is smaller than the error, and becomes 0.

    `out` holds the paths, the events, and the index in those of the first lane's point. `times` is the output
    times, followed by inf. All the lanes are interpolated together, and then those that are due are copied
    out one by one: `waiting` has a bit for each. `fit_polynomial` must have been called for this step.
    """
    pack, (paths, events, first) = pack_of(lanes, index), out
    due = pack[at.DUE] <= pack[at.TARGET]
    theta = (pack[at.DUE] - pack[at.TIME]) / pack[at.DT]
    for i in range(COMPARTMENTS):
        pack[SCRATCH + i] = larger(interpolate(pack, theta, i), 0.0)
    for j in range(COMPARTMENTS, SIZE):
        flow = interpolate(pack, theta, j)
        pack[SCRATCH + j] = larger(flow - pack[REPORTED + j], 0.0)
        pack[REPORTED + j] = select(due, flow, pack[REPORTED + j])
    waiting = lanes_where(due)
    while waiting:
        place = index * width_of(lanes) + first_lane(waiting)
        waiting &= waiting - 1
        lane = lane_of(lanes, place)
        point, slot = np.uint64(first + place), np.uint64(int(lane[at.NEXT_OUTPUT]))
        for i in range(COMPARTMENTS):
            paths[i, point, slot] = lane[SCRATCH + i]
            prefetch(paths[i, point], slot + 8)
        prefetch(events[point, slot], 16)  # The lanes write to more places than a processor can foresee.
        for j in range(TRANSITIONS):
            events[point, slot, j] = lane[SCRATCH + COMPARTMENTS + j]
        lane[at.DUE] = times[slot + np.uint64(1)]
    pack[at.NEXT_OUTPUT] += select(due, 1.0, 0.0)


@inline
def update_peak(pack: Record, mask: Real, t: Real, infected: Real, growth: Real) -> None:
    """Record a new peak in each SIMD lane that `mask` selects, if its prevalence is the highest so far.

    `infected` is the prevalence at time t, and `growth` its derivative. Both are stored, with the time.
    """
    higher = mask & (infected > pack[at.PEAK])
    if lanes_where(higher):
        pack[at.PEAK] = select(higher, infected, pack[at.PEAK])
        pack[at.PEAK_TIME] = select(higher, t, pack[at.PEAK_TIME])
        pack[at.PEAK_GROWTH] = select(higher, growth, pack[at.PEAK_GROWTH])


@inline
def locate_peak(pack: Record, has_peak: Real) -> None:
    """Find and record the maximum of prevalence within the step, in the lanes where `has_peak` holds.

    It bisects on the sign of the derivative, and finishes with a secant across the last interval.

    The 14 halvings leave an interval from `low` to low + width, in fractions of the step, and `rising` and
    `falling` are the derivative of prevalence at its ends. `fit_polynomial` must have been called.
    """
    low, width = 0.0 * pack[at.DT], 1.0
    rising, falling = prevalence(subrecord(pack, K)), prevalence(subrecord(pack, K + LAST * SIZE))
    for _ in range(14):
        width *= 0.5
        for i in range(COMPARTMENTS):
            pack[TRIAL + i] = interpolate(pack, low + width, i)
        rhs(pack, low + width, TRIAL, SCRATCH)
        middle = prevalence(subrecord(pack, SCRATCH))
        low = select(middle > 0.0, low + width, low)
        rising, falling = select(middle > 0.0, middle, rising), select(middle > 0.0, falling, middle)
    peak_at = low + width * rising / (rising - falling)
    for i in range(COMPARTMENTS):
        pack[TRIAL + i] = interpolate(pack, peak_at, i)
    when = fma(peak_at, pack[at.DT], pack[at.TIME])
    update_peak(pack, has_peak, when, prevalence(subrecord(pack, TRIAL)), 0.0)


@inline
def finish_step(pack: Record, min_step: float) -> None:
    """Move each lane whose step was accepted to the step's end, and update its peak.

    A lane gives up if a compartment is clearly negative, a flow is negative, or the population passes its
    limit. It also gives up if prevalence is about to underflow, or if its steps are too short or too many.

    Clearly negative means below −1000 times the error floor, as in `runge_kutta.advance`. The last stage's
    dy/dt becomes the first of the next step.
    """
    accepted = pack[at.TARGET] > pack[at.TIME]
    infected, growth = prevalence(subrecord(pack, NEXT)), prevalence(subrecord(pack, K + LAST * SIZE))
    has_peak = accepted & (prevalence(subrecord(pack, K)) > 0.0) & (growth < 0.0) & (pack[at.PEAK] < np.inf)
    if lanes_where(has_peak):
        fit_polynomial(pack)
        locate_peak(pack, has_peak)
    update_peak(pack, accepted, pack[at.TARGET], infected, growth)

    people, minimum, min_flow = 0.0 * infected, 0.0 * infected, 0.0 * infected
    for i in range(COMPARTMENTS):
        people, minimum = people + pack[NEXT + i], smaller(minimum, pack[NEXT + i])
    for j in range(COMPARTMENTS, SIZE):
        min_flow = smaller(min_flow, pack[K + j])
    failed = (minimum < -1e3 * pack[at.FLOOR]) | (people > limits.GROWN_POPULATION) | (min_flow < 0.0)
    failed = accepted & (failed | ((infected > 0.0) & (infected < 1e3 * INFECTED_FLOOR)))
    failed |= (pack[at.STEP] < min_step) | (pack[at.TRIES] > MAX_TRIES)
    pack[at.GAVE_UP] = select(failed, 1.0, pack[at.GAVE_UP])
    for i in range(SIZE):
        pack[at.STATE + i] = select(accepted, pack[NEXT + i], pack[at.STATE + i])
        pack[K + i] = select(accepted, pack[K + LAST * SIZE + i], pack[K + i])
    pack[at.TIME] = pack[at.TARGET]


@inline
def advance_lanes(
    lanes: np.ndarray,
    is_new_piece: bool,
    floors: np.ndarray,
    control: tuple[float, float, float],
    times: np.ndarray,
    out: at.Outputs,
    budget: int,
) -> bool:
    """Advance the lanes, and return whether every one has reached its stop or given up.

    Each lane solves one point by the Dormand-Prince method, and a pack is the lanes of one SIMD vector. The
    packs go in groups of GROUP, and each group is taken to its stops before the next one starts.

    Args:
        lanes: The block [pack, field, lane].
        is_new_piece: Whether the constants or the state have changed, so that dy/dt must be evaluated afresh.
        floors: Each compartment's greatest error floor: tiny in the infected subsystem, and inf elsewhere.
        control: The tolerance, the shortest step and the longest step.
        times: The output times, followed by inf.
        out: Where the paths and the events are written.
        budget: About how many steps to try, summed over the packs, before returning to Python.
    """
    tolerance, min_step, max_step = control
    for index in range(len(lanes) if is_new_piece else 0):
        rhs(pack_of(lanes, index), 0.0, at.STATE, K)
    for first in range(0, len(lanes), GROUP):
        packs, going = range(first, min(first + GROUP, len(lanes))), False
        for index in packs:
            going |= choose_target(pack_of(lanes, index))
        while going:
            if budget <= 0:
                return False
            budget -= GROUP
            take_stage(lanes, packs, 1, A[1])
            take_stage(lanes, packs, 2, A[2])
            take_stage(lanes, packs, 3, A[3])
            take_stage(lanes, packs, 4, A[4])
            take_stage(lanes, packs, 5, A[5])
            take_stage(lanes, packs, LAST, A[LAST])
            for index in packs:
                control_step(pack_of(lanes, index), floors, tolerance, max_step)
            for index in packs:
                pack = pack_of(lanes, index)
                if lanes_where(pack[at.DUE] <= pack[at.TARGET]):
                    fit_polynomial(pack)
                    write_output(lanes, index, times, out)
            going = False
            for index in packs:
                pack = pack_of(lanes, index)
                while lanes_where(pack[at.DUE] <= pack[at.TARGET]):
                    write_output(lanes, index, times, out)
                finish_step(pack, min_step)
                going |= choose_target(pack)
    return True


@kernel
def advance(args: tuple[Any, ...]) -> bool:
    """Make `advance_lanes` callable from Python, with a tuple of its arguments."""
    return advance_lanes(*args)
