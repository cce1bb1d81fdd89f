"""Dormand and Prince's method on many points at once: one in each SIMD lane, with a step of its own.

It takes plain problems only. A lane that meets anything odd gives up, and its point goes to `stepper`.
"""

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
from surto.compiler.records import Record, lane_of, pack_of, part_of
from surto.compiler.simd import WIDTH
from surto.engines.ode import solver_state as at
from surto.engines.ode.solver_state import Outputs
from surto.engines.ode.tableaus import DORMAND_PRINCE

# As tuples, so that each weight is a constant in the machine code.
A, DENSE = (tuple(map(tuple, rows.tolist())) for rows in (DORMAND_PRINCE.a, DORMAND_PRINCE.dense.T))
C, ERROR = (tuple(row.tolist()) for row in (DORMAND_PRINCE.c, DORMAND_PRINCE.error))
LAST = len(C) - 1
SIZE = COMPARTMENTS + TRANSITIONS

# After the lane's own fields and its constants, rows as long as the state and the flows together.
P = at.LANE_STATE + SIZE
BOOKED, NEXT, TRIAL, SPARE, K = range(P + CONSTANTS, P + CONSTANTS + 5 * SIZE, SIZE)
POLYNOMIAL = (
    K + len(C) * SIZE
)  # three rows: with the first stage, the mean slope by powers of the share taken

GROUP = 4  # packs that take each stage together, so that the processor overlaps their chains of operations
MOST_TRIES = 1e5  # steps; a point that needs more is probably stiff
ROOT_BIAS = np.uint64(13 * 1023 << 48)


@inline
def slope(pack: Record, share: Real, state: int, out: int) -> None:
    t = smaller(fma(share, pack[at.LANE_TAKEN], pack[at.LANE_TIME]), pack[at.LANE_LATEST])
    derivative(t, part_of(pack, state), 0.0, part_of(pack, P), part_of(pack, out))


@inline
def term(weight: float, value: Real, others: Real) -> Real:
    return fma(weight, value, others) if weight != 0.0 else others


@inline
def weighed(pack: Record, w: Reals, i: int) -> Real:
    """Over the seven stages. It is written out, since LLVM would keep a loop and its tests for 0."""
    k = part_of(pack, K + i)
    early = term(w[3], k[3 * SIZE], term(w[2], k[2 * SIZE], term(w[1], k[SIZE], w[0] * k[0])))
    return term(w[6], k[6 * SIZE], term(w[5], k[5 * SIZE], term(w[4], k[4 * SIZE], early)))


@inline
def aim(pack: Record) -> bool:
    """Choose the next step's end, and say whether any lane is still going. The others take a step of 0."""
    t, step, stop = pack[at.LANE_TIME], pack[at.LANE_STEP], pack[at.LANE_STOP]
    target = select(pack[at.LANE_GAVE_UP] == 0.0, select(t + step > stop - 1e-9 * step, stop, t + step), t)
    pack[at.LANE_TARGET] = (target, target - t)
    return lanes_where(target > t) != 0


@inline
def take_stage(lanes: np.ndarray, packs: range, stage: int, weights: Reals) -> None:
    state = NEXT if stage == LAST else TRIAL
    for index in packs:
        pack = pack_of(lanes, index)
        for i in range(SIZE if stage == LAST else COMPARTMENTS):
            pack[state + i] = fma(pack[at.LANE_TAKEN], weighed(pack, weights, i), pack[at.LANE_STATE + i])
        slope(pack, C[stage], state, K + stage * SIZE)


@inline
def judge(pack: Record, infected: np.ndarray, tolerance: float, greatest: float) -> None:
    """The error is that of `stepper`. A lane whose step fails gets its own time as its target."""
    h, target = pack[at.LANE_TAKEN], pack[at.LANE_TARGET]
    worst = unsound = 0.0 * h
    for i in range(SIZE):
        now, floor = pack[at.LANE_STATE + i], pack[at.LANE_FLOOR]
        if i < COMPARTMENTS:
            floor = select(now > 0.0, smaller(floor, infected[i]), floor)
        error = absolute(weighed(pack, ERROR, i))
        worst = larger(worst, error / (larger(absolute(now), absolute(pack[NEXT + i])) + floor))
        unsound += error
    excess = smaller(fma(h * (1.0 / tolerance), worst, 0.0 * unsound), 1e30)  # also for NaN
    # A float's bits rise as its logarithm, so this is excess^(3/16), up to 6% high: near the fifth root.
    bits = to_bits(larger(excess, 1e-30))
    wanted = h * smaller(larger(0.93 / from_bits((bits >> 3) + (bits >> 4) + ROOT_BIAS), 0.2), 5.0)
    reached = pack[at.LANE_TARGET] = select(excess <= 1.0, target, pack[at.LANE_TIME])
    # A step that a break cut short says nothing of the next.
    pack[at.LANE_STEP] = select(reached == pack[at.LANE_STOP], pack[at.LANE_STEP], smaller(wanted, greatest))
    pack[at.LANE_TRIES] += select(h > 0.0, 1.0, 0.0)


@inline
def fit_polynomial(pack: Record) -> None:
    for i in range(SIZE):
        pack[POLYNOMIAL + i] = weighed(pack, DENSE[1], i)
        pack[POLYNOMIAL + SIZE + i] = weighed(pack, DENSE[2], i)
        pack[POLYNOMIAL + 2 * SIZE + i] = weighed(pack, DENSE[3], i)


@inline
def between(pack: Record, theta: Real, i: int) -> Real:
    by = part_of(pack, POLYNOMIAL + i)
    mean = fma(fma(fma(by[2 * SIZE], theta, by[SIZE]), theta, by[0]), theta, pack[K + i])
    return fma(mean, theta * pack[at.LANE_TAKEN], pack[at.LANE_STATE + i])


@inline
def write(lanes: np.ndarray, index: int, times: np.ndarray, out: Outputs) -> None:
    """The next output of each lane in which one is due. What is below 0 is smaller than the error."""
    pack, (paths, events, first) = pack_of(lanes, index), out
    due = pack[at.LANE_DUE] <= pack[at.LANE_TARGET]
    theta = (pack[at.LANE_DUE] - pack[at.LANE_TIME]) / pack[at.LANE_TAKEN]
    for i in range(COMPARTMENTS):
        pack[SPARE + i] = larger(between(pack, theta, i), 0.0)
    for j in range(COMPARTMENTS, SIZE):
        flow = between(pack, theta, j)
        pack[SPARE + j] = larger(flow - pack[BOOKED + j], 0.0)
        pack[BOOKED + j] = select(due, flow, pack[BOOKED + j])
    waiting = lanes_where(due)
    while waiting:
        place = index * WIDTH + first_lane(waiting)
        waiting &= waiting - 1
        lane = lane_of(lanes, place)
        point, slot = np.uint64(first + place), np.uint64(int(lane[at.LANE_SLOT]))
        for i in range(COMPARTMENTS):
            paths[i, point, slot] = lane[SPARE + i]
        for j in range(TRANSITIONS):
            events[point, slot, j] = lane[SPARE + COMPARTMENTS + j]
        lane[at.LANE_DUE] = times[slot + np.uint64(1)]
    pack[at.LANE_SLOT] += select(due, 1.0, 0.0)


@inline
def note_level(pack: Record, counts: Real, t: Real, level: Real, rising: Real) -> None:
    higher = counts & (level > pack[at.LANE_PEAK])
    if lanes_where(higher):
        pack[at.LANE_PEAK] = select(higher, level, pack[at.LANE_PEAK])
        pack[at.LANE_PEAK_TIME] = select(higher, t, pack[at.LANE_PEAK_TIME])
        pack[at.LANE_PEAK_SLOPE] = select(higher, rising, pack[at.LANE_PEAK_SLOPE])


@inline
def note_crest(pack: Record, turns: Real) -> None:
    """Bisection, and a chord across the last interval."""
    low, width = 0.0 * pack[at.LANE_TAKEN], 1.0
    rising, falling = prevalence(part_of(pack, K)), prevalence(part_of(pack, K + LAST * SIZE))
    for _ in range(14):
        width *= 0.5
        for i in range(COMPARTMENTS):
            pack[TRIAL + i] = between(pack, low + width, i)
        slope(pack, low + width, TRIAL, SPARE)
        middle = prevalence(part_of(pack, SPARE))
        low = select(middle > 0.0, low + width, low)
        rising, falling = select(middle > 0.0, middle, rising), select(middle > 0.0, falling, middle)
    crest = low + width * rising / (rising - falling)
    for i in range(COMPARTMENTS):
        pack[TRIAL + i] = between(pack, crest, i)
    when = fma(crest, pack[at.LANE_TAKEN], pack[at.LANE_TIME])
    note_level(pack, turns, when, prevalence(part_of(pack, TRIAL)), 0.0)


@inline
def land(pack: Record, least: float) -> None:
    good = pack[at.LANE_TARGET] > pack[at.LANE_TIME]
    level, rising = prevalence(part_of(pack, NEXT)), prevalence(part_of(pack, K + LAST * SIZE))
    turns = good & (prevalence(part_of(pack, K)) > 0.0) & (rising < 0.0)
    if lanes_where(turns):
        fit_polynomial(pack)
        note_crest(pack, turns)
    note_level(pack, good, pack[at.LANE_TARGET], level, rising)

    people, fewest, slowest = 0.0 * level, 0.0 * level, 0.0 * level
    for i in range(COMPARTMENTS):
        people, fewest = people + pack[NEXT + i], smaller(fewest, pack[NEXT + i])
    for j in range(COMPARTMENTS, SIZE):
        slowest = smaller(slowest, pack[K + j])
    odd = (fewest < -1e3 * pack[at.LANE_FLOOR]) | (people > limits.GROWN_POPULATION) | (slowest < 0.0)
    odd = good & (odd | ((level > 0.0) & (level < 1e3 * at.DEEPEST)))
    odd |= (pack[at.LANE_STEP] < least) | (pack[at.LANE_TRIES] > MOST_TRIES)
    pack[at.LANE_GAVE_UP] = select(odd, 1.0, pack[at.LANE_GAVE_UP])
    for i in range(SIZE):
        pack[at.LANE_STATE + i] = select(good, pack[NEXT + i], pack[at.LANE_STATE + i])
        pack[K + i] = select(good, pack[K + LAST * SIZE + i], pack[K + i])
    pack[at.LANE_TIME] = pack[at.LANE_TARGET]


@kernel
def advance(
    lanes: np.ndarray,
    fresh: bool,
    infected: np.ndarray,
    control: tuple[float, float, float],
    times: np.ndarray,
    out: Outputs,
    budget: int,
) -> bool:
    """Try about `budget` steps of packs, and say whether every lane has come to its stop, or given up.

    `fresh` says that a piece begins. `infected` has DEEPEST for those compartments, and inf for the others.
    The control is the tolerance, and the least and greatest step. The times end with inf.
    """
    tolerance, least, greatest = control
    for index in range(len(lanes) if fresh else 0):
        slope(pack_of(lanes, index), 0.0, at.LANE_STATE, K)
    for first in range(0, len(lanes), GROUP):
        packs, going = range(first, min(first + GROUP, len(lanes))), False
        for index in packs:
            going |= aim(pack_of(lanes, index))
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
                judge(pack_of(lanes, index), infected, tolerance, greatest)
            for index in packs:
                pack = pack_of(lanes, index)
                if lanes_where(pack[at.LANE_DUE] <= pack[at.LANE_TARGET]):
                    fit_polynomial(pack)
                    write(lanes, index, times, out)
            going = False
            for index in packs:
                pack = pack_of(lanes, index)
                while lanes_where(pack[at.LANE_DUE] <= pack[at.LANE_TARGET]):
                    write(lanes, index, times, out)
                land(pack, least)
                going |= aim(pack)
    return True
