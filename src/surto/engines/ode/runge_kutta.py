"""The kernel that integrates one system by any explicit Runge-Kutta method.

k[stage, equation] holds dy/dt at each stage of the current step. The last stage lies at the step's end. A
place within a step is given as θ, the fraction of the step that lies before it. `solver_state` describes
`record` and `work`, and `tableaus` describes the coefficients.
"""

import math

import numpy as np

from surto import limits
from surto.compiler.jit import helper, kernel
from surto.compiler.primitives import floor, larger, power, smaller
from surto.compiler.records import Record, row_of
from surto.engines.ode import solver_state as at
from surto.engines.ode.rhs import Equations


@helper
def stage_value(
    y: np.ndarray, h: float, weights: np.ndarray, k: np.ndarray, stages: int, out: np.ndarray
) -> None:
    """Set out = y + h·Σ weights[s]·k[s], summed over the first `stages` stages."""
    for i in range(len(y)):
        change = 0.0
        for stage in range(stages):
            change += weights[stage] * k[stage, i]
        out[i] = y[i] + h * change


@helper
def interpolate(
    y: np.ndarray, h: float, theta: float, dense: np.ndarray, k: np.ndarray, out: np.ndarray
) -> None:
    """Set `out` to the dense output at the fraction `theta` of a step of length h from y.

    k[stage, equation] holds dy/dt at the step's stages. The weight of a stage is the polynomial Σ
    dense[stage, m]·θ^(m + 1), which is evaluated by Horner's rule.
    """
    for i in range(len(y)):
        out[i] = y[i]
    for stage in range(len(k)):
        weight = 0.0
        for m in range(3, -1, -1):
            weight = (weight + dense[stage, m]) * theta
        for i in range(len(y)):
            out[i] += h * weight * k[stage, i]


@helper
def relative_error(work: np.ndarray, h: float, weights: np.ndarray, k: np.ndarray, floor: float) -> float:
    """Return the step's largest estimated error, each relative to its value's magnitude plus its floor.

    The error of an equation is h·Σ weights[stage]·k[stage], where k holds dy/dt at the stages. Its magnitude
    is the larger of those at the step's two ends. A value above 0 has its own floor, in the row FLOORS of
    `work`, and any other value has `floor`.
    """
    now, new = work[at.NOW], work[at.NEXT]
    worst = 0.0
    for i in range(len(now)):
        error = 0.0
        for stage in range(len(k)):
            error += h * weights[stage] * k[stage, i]
        scale = larger(abs(now[i]), abs(new[i])) + (work[at.FLOORS, i] if now[i] > 0.0 else floor)
        worst = larger(worst, abs(error) / scale)
    return worst


@helper
def is_stiff(work: np.ndarray, h: float, k: np.ndarray, equations: Equations) -> bool:
    """Return whether h·|λ| > 0.8, where λ is the Jacobian's dominant eigenvalue.

    Dormand and Prince's last two stages share a time, so the ratio of the differences in their derivatives
    and in their states estimates |λ|.

    Those are the last two rows of k[stage, equation], and the rows TRIAL and NEXT of `work`. A true result is
    taken as a sign that stability, rather than accuracy, limits the step h.
    """
    rhs_change = state_change = 0.0
    for i in range(equations.compartments):
        rhs_change += abs(k[len(k) - 1, i] - k[len(k) - 2, i])
        state_change += abs(work[at.NEXT, i] - work[at.TRIAL, i])
    return h * rhs_change > 0.8 * state_change


@helper
def first_crossing(
    work: np.ndarray, h: float, peak_at: float, dense: np.ndarray, k: np.ndarray, equations: Equations
) -> float:
    """Return the θ at which a trigger's test first changes, or inf. The row NEXT becomes the state at that θ.

    θ is a fraction of the step of length h, which goes from the row NOW of `work` to the row NEXT. `dense`
    and k give the states in between, as in `interpolate`. The tests are the triggers' conditions and the
    comparisons in them.

    Evenly spaced probes bracket the change, and bisection refines it. The peak of prevalence, at θ =
    `peak_at` (0 if there is none), is probed too, since a threshold just under it is exceeded only briefly.
    """
    now, new, trial = work[at.NOW], work[at.NEXT], work[at.TRIAL]
    low, high = 0.0, 1.0 if equations.tests_differ(now, new) else math.inf
    for probe in range(at.PROBES):
        theta = probe / at.PROBES if probe else peak_at
        interpolate(now, h, theta, dense, k, trial)
        if theta < high and equations.tests_differ(now, trial):
            high = theta
    while high < math.inf and high - low > 1e-14:
        theta = 0.5 * (low + high)
        interpolate(now, h, theta, dense, k, trial)
        low, high = (low, theta) if equations.tests_differ(now, trial) else (theta, high)
    if high < 1.0:
        interpolate(now, h, high, dense, k, new)
    return high


@helper
def update_peak(record: Record, t: float, infected: float, growth: float) -> None:
    """Record the prevalence `infected` at time t, and its derivative `growth`, if it is the highest yet."""
    if infected > record[at.PEAK]:
        record[at.PEAK] = (infected, t, growth)


@helper
def stop_at_fault(record: Record, work: np.ndarray, t: float, y: np.ndarray) -> int:
    """Record the time and the state at which a rate was impossible, and return BAD_RATE."""
    record[at.FAULT_TIME] = t
    for i in range(len(y)):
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
    equations: Equations,
    out: np.ndarray,
    budget: int,
) -> int:
    """Try up to `budget` steps, and fill out[time, equation] at each of the output `times` that they pass.

    No step crosses one of the `breaks`. a, c, error_weights and dense are the arrays of a `Tableau`.

    `records` [1, field] and `work` [row, equation] hold the solution's progress, as `solver_state` describes.
    k[stage, equation] receives dy/dt at the stages, and `equations` are the ODEs. An accepted step also
    updates the peak, and is cut short where a trigger's test changes.

    The rule CONTINUOUS scales the step by the fifth root of tolerance / error, with a safety factor of 0.9,
    and by no less than 0.2 and no more than 5. An adaptive method counts as having gone negative only below
    −1000 times the error floor. The thresholds for STIFF are heuristics.

    Returns:
        ARRIVED at the last break, or where a trigger's test changes. BAD_RATE if a rate is negative or not
        finite. UNBOUNDED if the population passes its limit. STIFF if an implicit method would be faster.
        BUSY if the budget ran out first.
    """
    record = row_of(records, 0)
    now, new, trial, scratch = work[at.NOW], work[at.NEXT], work[at.TRIAL], work[at.SCRATCH]
    last, rule = len(k) - 1, record[at.RULE]
    # The fixed-step methods are the textbook's, so their negative values are not clipped.
    lowest = -math.inf if rule == at.FIXED else 0.0
    needs_rhs = True
    for _ in range(budget):
        t, h, stop = record[at.TIME], record[at.STEP], breaks[int(record[at.NEXT_BREAK])]
        latest = larger(t, stop - record[at.MARGIN])
        if needs_rhs:
            record[at.EVALUATIONS] += 1.0
            needs_rhs = False
            if not equations.rhs(t, now, lowest, k[0]):
                return stop_at_fault(record, work, t, now)
        if record[at.NEGATIVE_SINCE] == math.inf and equations.has_negative_flow(t, now, k[0], scratch):
            return stop_at_fault(record, work, t, now)

        target = t + h
        if rule == at.FIXED:  # Multiplying keeps the grid from drifting, and from shifting at a break.
            target = times[0] + (floor((t - times[0]) / h + 1e-5) + 1.0) * h  # 1e-5 allows for rounding.
        if target > stop - 1e-9 * h:  # This leaves no sliver of a step before the break.
            target = stop
        dt = target - t
        must_accept = rule == at.FIXED or h <= record[at.MIN_STEP]

        finite = True
        for stage in range(1, last + 1):
            y, when = new if stage == last else trial, smaller(t + c[stage] * dt, latest)
            stage_value(now, dt, a[stage], k, stage, y)
            finite &= equations.rhs(when, y, lowest, k[stage])
            if must_accept and not finite:
                return stop_at_fault(record, work, when, y)
        record[at.EVALUATIONS] += last

        if rule != at.FIXED:
            error = relative_error(work, dt, error_weights, k, record[at.FLOOR]) if finite else math.inf
            excess = error / record[at.TOLERANCE]
            if rule == at.CONTINUOUS:
                proposed = dt * smaller(larger(0.9 * power(excess, -0.2), 0.2), 5.0)
            else:
                proposed = 0.5 * smaller(h, dt) if excess > 1.0 else h
                proposed = 2.0 * h if error < record[at.DOUBLE_BELOW] else proposed
            if excess > 1.0 or target < stop:  # A step that a break cut short says nothing about the next.
                record[at.STEP] = smaller(larger(proposed, record[at.MIN_STEP]), record[at.MAX_STEP])
            if excess > 1.0 and not must_accept:
                continue
            record[at.FORCED_STEPS] += 1.0 if excess > 1.0 else 0.0
            if rule == at.CONTINUOUS:
                record[at.STIFF_STEPS] *= 0.99  # The count remembers about the last hundred steps.
                record[at.STIFF_STEPS] += 1.0 if is_stiff(work, dt, k, equations) else 0.0

        # Bisect for a maximum of prevalence. Euler's path is straight, so it has none within a step.
        peak_at = 0.0
        if last > 1 and equations.prevalence(k[0]) > 0.0 and equations.prevalence(k[last]) < 0.0:
            peak_at, stride = 0.5, 0.25
            while stride > 1e-13:
                interpolate(now, dt, peak_at, dense, k, trial)
                equations.rhs(smaller(t + peak_at * dt, latest), trial, lowest, scratch)
                peak_at += stride if equations.prevalence(scratch) > 0.0 else -stride
                stride *= 0.5
        crossing = first_crossing(work, dt, peak_at, dense, k, equations) if equations.has_tests else math.inf
        if crossing < 1.0:
            target = smaller(t + crossing * dt, target)

        slot = int(record[at.NEXT_OUTPUT])
        while slot < len(times) and times[slot] <= target:
            interpolate(now, dt, (times[slot] - t) / dt, dense, k, out[slot])
            slot += 1
        record[at.NEXT_OUTPUT] = slot

        if 0.0 < peak_at < crossing:
            interpolate(now, dt, peak_at, dense, k, trial)
            update_peak(record, t + peak_at * dt, equations.prevalence(trial), 0.0)
        update_peak(record, target, equations.prevalence(new), equations.prevalence(k[last]))

        if crossing < 1.0:
            equations.rhs(smaller(target, latest), new, lowest, k[last])
        equations.after_step(t, target - t, (now, new, k[0], k[last]), last > 1, work[at.FLOORS])

        people = minimum = 0.0
        for i in range(len(now)):
            now[i], k[0, i] = new[i], k[last, i]
        for i in range(equations.compartments):
            people, minimum = people + now[i], smaller(minimum, now[i])
        if minimum < (0.0 if rule == at.FIXED else -record[at.FLOOR] * 1e3):
            record[at.NEGATIVE_SINCE] = smaller(record[at.NEGATIVE_SINCE], target)
        record[at.TIME] = target
        record[at.STEPS] += 1.0
        if people > limits.GROWN_POPULATION and record[at.NEGATIVE_SINCE] == math.inf:
            return at.UNBOUNDED
        if target == stop:
            record[at.NEXT_BREAK] += 1.0
            needs_rhs = True
        if target == breaks[-1] or crossing <= 1.0:
            return at.ARRIVED
        # An implicit method's steps are slower, so it pays only if very many stiff steps remain.
        if record[at.STIFF_STEPS] > 50.0 and times[-1] - target > 2e5 * record[at.STEP]:
            return at.STIFF
    return at.BUSY
