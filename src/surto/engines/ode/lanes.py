"""Dormand and Prince's method on many points at once: one in each SIMD lane, with a step of its own.

It takes plain problems only. A lane that meets anything odd gives up, and its point goes to `stepper`.
"""

import math

import numpy as np

from surto import limits
from surto.engines.ode import layout as at
from surto.engines.ode.tableaus import DORMAND_PRINCE
from surto.kernels.contract import COMPARTMENTS, CONSTANTS, TRANSITIONS, derivative, prevalence
from surto.kernels.jit import Real, inline, kernel
from surto.kernels.packs import WIDTH
from surto.kernels.primitives import absolute, first_lane, fma, lanes_where, larger, select, smaller, sqrt
from surto.kernels.records import Record, lane_of, pack_of, part_of

A, C, ERROR, DENSE = DORMAND_PRINCE.a, DORMAND_PRINCE.c, DORMAND_PRINCE.error, DORMAND_PRINCE.dense
LAST = len(C) - 1
SIZE = COMPARTMENTS + TRANSITIONS

# After the lane's own fields and its constants, rows as long as the state and the flows together.
P = at.LANE_STATE + SIZE
BOOKED, NEXT, TRIAL, SPARE, K = range(P + CONSTANTS, P + CONSTANTS + 5 * SIZE, SIZE)
POLYNOMIAL = K + len(C) * SIZE  # four rows: the step's change, by powers of its share

MOST_TRIES = 1e5  # steps; a point that needs more is probably stiff


@inline
def slope(pack: Record, t: Real, state: int, out: int) -> None:
    latest = smaller(t, pack[at.LANE_LATEST])
    derivative(latest, part_of(pack, state), 0.0, part_of(pack, P), part_of(pack, out))


@inline
def weighed(pack: Record, weights: np.ndarray, stages: int, i: int) -> Real:
    found = weights[0] * pack[K + i]
    for stage in range(1, stages):
        if weights[stage] != 0.0:
            found = fma(weights[stage], pack[K + stage * SIZE + i], found)
    return found


@inline
def take_stage(pack: Record, t: Real, h: Real, stage: int) -> None:
    state = NEXT if stage == LAST else TRIAL
    for i in range(SIZE if stage == LAST else COMPARTMENTS):
        pack[state + i] = fma(h, weighed(pack, A[stage], stage, i), pack[at.LANE_STATE + i])
    slope(pack, fma(C[stage], h, t), state, K + stage * SIZE)


@inline
def relative_error(pack: Record, h: Real, infected: np.ndarray) -> Real:
    """As in `stepper`; but NaN if any flow is not finite."""
    worst = unsound = 0.0 * h
    for i in range(SIZE):
        now, floor = pack[at.LANE_STATE + i], pack[at.LANE_FLOOR]
        if infected[i]:
            floor = select(now > 0.0, at.DEEPEST, floor)
        error = absolute(weighed(pack, ERROR, LAST + 1, i))
        worst = larger(worst, error / (larger(absolute(now), absolute(pack[NEXT + i])) + floor))
        unsound = fma(0.0, error, unsound)
    return fma(h, worst, unsound)


@inline
def between(record: Record, theta: Real, i: int) -> Real:
    value = record[POLYNOMIAL + 3 * SIZE + i]
    for power in range(2, -1, -1):
        value = fma(value, theta, record[POLYNOMIAL + power * SIZE + i])
    return fma(value, theta, record[at.LANE_STATE + i])


@inline
def note_level(pack: Record, counts: Real, t: Real, level: Real, rising: Real) -> None:
    higher = counts & (level > pack[at.LANE_PEAK])
    pack[at.LANE_PEAK] = select(higher, level, pack[at.LANE_PEAK])
    pack[at.LANE_PEAK_TIME] = select(higher, t, pack[at.LANE_PEAK_TIME])
    pack[at.LANE_PEAK_SLOPE] = select(higher, rising, pack[at.LANE_PEAK_SLOPE])


@inline
def note_crest(pack: Record, turns: Real, t: Real, h: Real) -> None:
    """Bisection, and a chord across the last interval."""
    low, width = 0.0 * h, 1.0
    rising, falling = prevalence(part_of(pack, K)), prevalence(part_of(pack, K + LAST * SIZE))
    for _ in range(14):
        width *= 0.5
        for i in range(COMPARTMENTS):
            pack[TRIAL + i] = between(pack, low + width, i)
        slope(pack, fma(low + width, h, t), TRIAL, SPARE)
        middle = prevalence(part_of(pack, SPARE))
        low = select(middle > 0.0, low + width, low)
        rising, falling = select(middle > 0.0, middle, rising), select(middle > 0.0, falling, middle)
    crest = low + width * rising / (rising - falling)
    for i in range(COMPARTMENTS):
        pack[TRIAL + i] = between(pack, crest, i)
    note_level(pack, turns, fma(crest, h, t), prevalence(part_of(pack, TRIAL)), 0.0 * h)


@inline
def write(lane: Record, point: int, times: np.ndarray, paths: np.ndarray, events: np.ndarray) -> None:
    """The outputs that lie within the step. What is below 0 is smaller than the error."""
    slot, t, target = int(lane[at.LANE_SLOT]), lane[at.LANE_TIME], lane[at.LANE_TARGET]
    density = 1.0 / (target - t)
    while slot < len(times) and times[slot] <= target:
        theta = (times[slot] - t) * density
        for i in range(COMPARTMENTS):
            paths[i, point, slot] = larger(between(lane, theta, i), 0.0)
        for j in range(TRANSITIONS):
            flow = between(lane, theta, COMPARTMENTS + j)
            events[point, slot, j] = larger(flow - lane[BOOKED + j], 0.0)
            lane[BOOKED + j] = flow
        slot += 1
    lane[at.LANE_SLOT] = slot
    lane[at.LANE_DUE] = times[slot] if slot < len(times) else math.inf


@inline
def is_odd(pack: Record) -> Real:
    level = prevalence(part_of(pack, at.LANE_STATE))
    odd = ((level > 0.0) & (level < 1e3 * at.DEEPEST)) | (pack[at.LANE_TRIES] > MOST_TRIES)
    people = 0.0 * level
    for i in range(COMPARTMENTS):
        people += pack[at.LANE_STATE + i]
        odd |= pack[at.LANE_STATE + i] < -1e3 * pack[at.LANE_FLOOR]
    for j in range(COMPARTMENTS, SIZE):
        odd |= pack[K + j] < 0.0
    return odd | (people > limits.GROWN_POPULATION)


@kernel
def advance(
    lanes: np.ndarray,
    fresh: bool,
    infected: np.ndarray,
    control: tuple[float, float, float],
    times: np.ndarray,
    paths: np.ndarray,
    events: np.ndarray,
    budget: int,
) -> bool:
    """Try up to `budget` steps of packs, and say whether every lane has come to its stop, or given up.

    `fresh` says that a piece begins. The control is the tolerance, and the least and greatest step.
    """
    tolerance, least, greatest = control
    for index in range(len(lanes) if fresh else 0):
        pack = pack_of(lanes, index)
        slope(pack, pack[at.LANE_TIME], at.LANE_STATE, K)
    for index in range(len(lanes)):
        pack = pack_of(lanes, index)
        while True:
            t, step, stop = pack[at.LANE_TIME], pack[at.LANE_STEP], pack[at.LANE_STOP]
            going = (t < stop) & (pack[at.LANE_GAVE_UP] == 0.0)
            if not lanes_where(going):
                break
            if budget == 0:
                return False
            budget -= 1
            target = select(t + step > stop - 1e-9 * step, stop, t + step)
            h = target - t
            # Written out, so that each stage's weights are constants.
            take_stage(pack, t, h, 1)
            take_stage(pack, t, h, 2)
            take_stage(pack, t, h, 3)
            take_stage(pack, t, h, 4)
            take_stage(pack, t, h, 5)
            take_stage(pack, t, h, LAST)

            excess = relative_error(pack, h, infected) * (1.0 / tolerance)
            good = going & (excess <= 1.0)
            root = sqrt(sqrt(larger(1e-30, excess)))  # the power −3/16 is near −1/5, and needs no logarithm
            wanted = h * smaller(larger(0.9 * sqrt(sqrt(root)) / root, 0.2), 5.0)
            kept = select(good, target, t) == stop  # a step that a break cut short says nothing of the next
            pack[at.LANE_STEP] = select(kept, step, smaller(wanted, greatest))
            pack[at.LANE_TRIES] += select(going, 1.0, 0.0)

            for i in range(SIZE):
                pack[POLYNOMIAL + i] = h * pack[K + i]
                for power in range(1, 4):
                    pack[POLYNOMIAL + power * SIZE + i] = h * weighed(pack, DENSE[:, power], LAST + 1, i)
            pack[at.LANE_TARGET] = target
            due = lanes_where(good & (pack[at.LANE_DUE] <= target))
            while due:
                point = index * WIDTH + first_lane(due)
                write(lane_of(lanes, point), point, times, paths, events)
                due &= due - 1

            rising = prevalence(part_of(pack, K + LAST * SIZE))
            turns = good & (prevalence(part_of(pack, K)) > 0.0) & (rising < 0.0)
            if lanes_where(turns):
                note_crest(pack, turns, t, h)
            note_level(pack, good, target, prevalence(part_of(pack, NEXT)), rising)

            odd = is_odd(pack) | (pack[at.LANE_STEP] < least)
            for i in range(SIZE):
                pack[at.LANE_STATE + i] = select(good, pack[NEXT + i], pack[at.LANE_STATE + i])
                pack[K + i] = select(good, pack[K + LAST * SIZE + i], pack[K + i])
            pack[at.LANE_TIME] = select(good, target, t)
            pack[at.LANE_GAVE_UP] = select(going & odd, 1.0, pack[at.LANE_GAVE_UP])
    return True
