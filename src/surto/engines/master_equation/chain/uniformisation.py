"""The kernels of `forward`: steps of a uniformised chain, and Poisson mixtures of their results."""

import math

import numpy as np

from surto.compiler.jit import kernel
from surto.compiler.records import row_of

NEGLIGIBLE = 1e-22
FLOOR = 1e-280
"""This is added at every step so that no value becomes denormal, which would be slow."""


@kernel
def take_steps(
    buffers: np.ndarray,
    window: np.ndarray,
    sources: np.ndarray,
    inflows: np.ndarray,
    totals: np.ndarray,
    mean_step: float,
    sinks: np.ndarray,
    reach: np.ndarray,
    weights: np.ndarray,
    mixture: np.ndarray,
    absorbed: np.ndarray,
) -> None:
    """Advance a distribution by one step for each row of `absorbed`.

    At a step, each transition is made with the probability rate·mean_step, and otherwise the state is kept.

    Args:
        buffers: [2, state]: the rows take turns to hold the distribution.
        window: (first, stop, row): the distribution is buffers[row], and is 0 outside first:stop. Negligible
            states are trimmed from both ends of that range, and `stop` becomes 0 when nothing is left.
        sources: [k, state]: the states from which each state is entered. Two rows are taken at a time.
        inflows: [k, state]: the rates of those transitions.
        totals: [state]: the total rate of leaving.
        mean_step: The reciprocal of the clock rate.
        sinks: Rows of (state, column): that state's probability is moved to that column of `absorbed`.
        reach: [state, 2]: the states from i to j lead only to those from reach[i, 0] to reach[j, 1].
        weights: [step, 2]: the Poisson probabilities of exactly, and of at least, that many steps. It may be
            empty, and then `mixture` is not used.
        mixture: [state]: accumulates each step's distribution times the first weight, and what is absorbed
            times the second.
        absorbed: [step, column]: receives what is absorbed. Column 0 receives what is dropped as negligible.
    """
    for step in range(len(absorbed)):
        old, new = row_of(buffers, window[2]), row_of(buffers, 1 - window[2])
        first, stop = window[0], window[1]
        pmf, tail = (weights[step, 0], weights[step, 1]) if len(weights) else (0.0, 0.0)
        for k in range(len(sinks)):
            i = sinks[k, 0]
            absorbed[step, sinks[k, 1]] += old[i]
            if tail:
                mixture[i] += tail * old[i]
            old[i] = 0.0
        while first < stop and min(old[first], old[stop - 1]) < NEGLIGIBLE:
            i = first if old[first] < NEGLIGIBLE else stop - 1
            absorbed[step, 0], old[i] = absorbed[step, 0] + old[i], 0.0
            first, stop = (first + 1, stop) if i == first else (first, stop - 1)
        if first == stop:
            window[0] = window[1] = 0
            return
        if pmf > NEGLIGIBLE:
            for i in range(np.uint64(first), np.uint64(stop)):
                mixture[i] += pmf * old[np.int64(i)]

        low, high = reach[first, 0], reach[stop - 1, 1] + 1
        for i in range(low, high):
            new[i] = FLOOR + old[i] * (1.0 - mean_step * totals[np.uint64(i)])
        for j in range(0, len(sources), 2):
            for i in range(np.uint64(low), np.uint64(high)):
                flow = inflows[j, i] * old[np.int64(sources[j, i])]
                new[np.int64(i)] += mean_step * (flow + inflows[j + 1, i] * old[np.int64(sources[j + 1, i])])
        for i in range(first, stop):
            old[i] = 0.0
        window[0], window[1], window[2] = low, high, 1 - window[2]


@kernel
def poisson_mix(series: np.ndarray, means: np.ndarray, out: np.ndarray) -> None:
    """Set out[k] to the expectation of series[n], where n is Poisson with mean means[k].

    Beyond its end the series keeps its last value. The sum runs from the mode outwards in both directions.

    The weights are relative to that of the mode, stop at 1e-18 of it, and are normalised at the end.
    """
    for k in range(len(means)):
        mean, total_weight, weighted = means[k], 0.0, 0.0
        for direction in (1, -1):
            n, weight = math.floor(mean), 1.0
            while n >= 0 and weight > 1e-18:
                if direction > 0 or n < math.floor(mean):
                    total_weight += weight
                    weighted += weight * series[min(n, len(series) - 1)]
                weight *= mean / (n + 1) if direction > 0 else n / max(mean, 1.0)
                n += direction
        out[k] = weighted / total_weight
