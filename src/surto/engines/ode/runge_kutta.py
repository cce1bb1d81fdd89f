"""One loop for every explicit Runge-Kutta method. k[stage] holds the slopes of the current step."""

import math

import numpy as np

from surto import limits
from surto.compiler.jit import Reals, helper, kernel
from surto.compiler.model_functions import TESTS
from surto.compiler.primitives import floor, larger, power, smaller
from surto.compiler.records import Record, row_of
from surto.engines.ode import solver_state as at

from .rhs import differs, flows_backwards, held, level, note_step, size, slope


@helper
def combine(
    y: np.ndarray, h: float, weights: np.ndarray, k: np.ndarray, stages: int, out: np.ndarray
) -> None:
    for i in range(size(y)):
        change = 0.0
        for stage in range(stages):
            change += weights[stage] * k[stage, i]
        out[i] = y[i] + h * change


@helper
def between(y: np.ndarray, h: float, theta: float, dense: np.ndarray, k: np.ndarray, out: np.ndarray) -> None:
    for i in range(size(y)):
        out[i] = y[i]
    for stage in range(len(k)):
        weight = 0.0
        for m in range(3, -1, -1):
            weight = (weight + dense[stage, m]) * theta
        for i in range(size(y)):
            out[i] += h * weight * k[stage, i]


@helper
def relative_error(work: np.ndarray, h: float, weights: np.ndarray, k: np.ndarray, floor: float) -> float:
    now, new = work[at.NOW], work[at.NEXT]
    worst = 0.0
    for i in range(size(now)):
        error = 0.0
        for stage in range(len(k)):
            error += h * weights[stage] * k[stage, i]
        scale = larger(abs(now[i]), abs(new[i])) + (work[at.FLOORS, i] if now[i] > 0.0 else floor)
        worst = larger(worst, abs(error) / scale)
    return worst


@helper
def is_stiff(work: np.ndarray, h: float, k: np.ndarray, p: Reals) -> bool:
    """Whether h·λ is large. Dormand and Prince's last two stages share a time, so they measure λ."""
    rise = run = 0.0
    for i in range(held(p)):
        rise += abs(k[len(k) - 1, i] - k[len(k) - 2, i])
        run += abs(work[at.NEXT, i] - work[at.TRIAL, i])
    return h * rise > 0.8 * run


@helper
def first_crossing(
    work: np.ndarray, h: float, crest: float, dense: np.ndarray, k: np.ndarray, p: Reals
) -> float:
    """The share of the step after which a trigger's test first differs, or inf. NEXT becomes the state then.

    The crest of prevalence is looked at too, since a level just under it is passed only briefly.
    """
    now, new, trial = work[at.NOW], work[at.NEXT], work[at.TRIAL]
    low, high = 0.0, 1.0 if differs(now, new, p) else math.inf
    for probe in range(at.PROBES):
        theta = probe / at.PROBES if probe else crest
        between(now, h, theta, dense, k, trial)
        if theta < high and differs(now, trial, p):
            high = theta
    while high < math.inf and high - low > 1e-14:
        theta = 0.5 * (low + high)
        between(now, h, theta, dense, k, trial)
        low, high = (low, theta) if differs(now, trial, p) else (theta, high)
    if high < 1.0:
        between(now, h, high, dense, k, new)
    return high


@helper
def note_level(record: Record, t: float, height: float, rising: float) -> None:
    if height > record[at.PEAK]:
        record[at.PEAK] = (height, t, rising)


@helper
def stop_at_fault(record: Record, work: np.ndarray, t: float, y: np.ndarray) -> int:
    record[at.FAULT_TIME] = t
    for i in range(size(y)):
        work[at.FAULT, i] = y[i]
    return at.BAD_RATE


@kernel
def advance(
    records: np.ndarray,
    work: np.ndarray,
    k: np.ndarray,
    a: np.ndarray,
    c: np.ndarray,
    error_weights: np.ndarray,
    dense: np.ndarray,
    times: np.ndarray,
    breaks: np.ndarray,
    p: Reals,
    out: np.ndarray,
    budget: int,
) -> int:
    """Try up to `budget` steps, filling out[time]. Gives one of the reasons in `layout`."""
    record = row_of(records, 0)
    now, new, trial, spare = work[at.NOW], work[at.NEXT], work[at.TRIAL], work[at.SLOPE]
    last, rule = len(k) - 1, record[at.RULE]
    # The fixed-step methods are shown as they are, negative values and all.
    lowest = -math.inf if rule == at.FIXED else 0.0
    fresh = True
    for _ in range(budget):
        t, h, stop = record[at.TIME], record[at.STEP], breaks[int(record[at.PIECE])]
        latest = larger(t, stop - record[at.MARGIN])
        if fresh:
            record[at.EVALUATIONS] += 1.0
            fresh = False
            if not slope(t, now, lowest, p, k[0]):
                return stop_at_fault(record, work, t, now)
        if record[at.NEGATIVE_SINCE] == math.inf and flows_backwards(t, now, k[0], p, spare):
            return stop_at_fault(record, work, t, now)

        target = t + h
        if rule == at.FIXED:  # by multiplication, so that the grid neither drifts nor shifts at a break
            target = times[0] + (floor((t - times[0]) / h + 1e-5) + 1.0) * h
        if target > stop - 1e-9 * h:
            target = stop
        taken = target - t
        at_least = rule == at.FIXED or h <= record[at.LEAST_STEP]

        finite = True
        for stage in range(1, last + 1):
            y, when = new if stage == last else trial, smaller(t + c[stage] * taken, latest)
            combine(now, taken, a[stage], k, stage, y)
            finite &= slope(when, y, lowest, p, k[stage])
            if at_least and not finite:
                return stop_at_fault(record, work, when, y)
        record[at.EVALUATIONS] += last

        if rule != at.FIXED:
            error = relative_error(work, taken, error_weights, k, record[at.FLOOR]) if finite else math.inf
            excess = error / record[at.TOLERANCE]
            if rule == at.SMOOTH:
                wanted = taken * smaller(larger(0.9 * power(excess, -0.2), 0.2), 5.0)
            else:
                wanted = 0.5 * smaller(h, taken) if excess > 1.0 else h
                wanted = 2.0 * h if error < record[at.DOUBLE_BELOW] else wanted
            if excess > 1.0 or target < stop:  # a step that a break cut short says nothing of the next
                record[at.STEP] = smaller(larger(wanted, record[at.LEAST_STEP]), record[at.GREATEST_STEP])
            if excess > 1.0 and not at_least:
                continue
            record[at.FORCED] += 1.0 if excess > 1.0 else 0.0
            if rule == at.SMOOTH:
                record[at.STIFF_STEPS] *= 0.99
                record[at.STIFF_STEPS] += 1.0 if is_stiff(work, taken, k, p) else 0.0

        # Euler's path is straight between its steps, so its peak lies on one.
        crest = 0.0
        if last > 1 and level(k[0], p) > 0.0 and level(k[last], p) < 0.0:
            crest, reach = 0.5, 0.25
            while reach > 1e-13:
                between(now, taken, crest, dense, k, trial)
                slope(smaller(t + crest * taken, latest), trial, lowest, p, spare)
                crest += reach if level(spare, p) > 0.0 else -reach
                reach *= 0.5
        cut = first_crossing(work, taken, crest, dense, k, p) if TESTS else math.inf
        if cut < 1.0:
            target = smaller(t + cut * taken, target)

        slot = int(record[at.SLOT])
        while slot < len(times) and times[slot] <= target:
            between(now, taken, (times[slot] - t) / taken, dense, k, out[slot])
            slot += 1
        record[at.SLOT] = slot

        if 0.0 < crest < cut:
            between(now, taken, crest, dense, k, trial)
            note_level(record, t + crest * taken, level(trial, p), 0.0)
        note_level(record, target, level(new, p), level(k[last], p))

        if cut < 1.0:
            slope(smaller(target, latest), new, lowest, p, k[last])
        note_step(t, target - t, (now, new, k[0], k[last]), last > 1, work[at.FLOORS], p)

        people = fewest = 0.0
        for i in range(size(now)):
            now[i], k[0, i] = new[i], k[last, i]
        for i in range(held(p)):
            people, fewest = people + now[i], smaller(fewest, now[i])
        if fewest < (0.0 if rule == at.FIXED else -record[at.FLOOR] * 1e3):
            record[at.NEGATIVE_SINCE] = smaller(record[at.NEGATIVE_SINCE], target)
        record[at.TIME] = target
        record[at.STEPS] += 1.0
        if people > limits.GROWN_POPULATION and record[at.NEGATIVE_SINCE] == math.inf:
            return at.GROWN
        if target == stop:
            record[at.PIECE] += 1.0
            fresh = True
        if target == breaks[-1] or cut <= 1.0:
            return at.ARRIVED
        # Stiff, and with so many steps to go that an implicit method repays its slower ones.
        if record[at.STIFF_STEPS] > 50.0 and times[-1] - target > 2e5 * record[at.STEP]:
            return at.STIFF
    return at.BUSY
