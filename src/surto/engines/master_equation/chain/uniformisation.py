"""The kernels of Jensen's method: a chain that jumps at the ticks of one Poisson clock, or stays."""

import math

import numpy as np

from surto.compiler.jit import kernel
from surto.compiler.records import row_of

NEGLIGIBLE = 1e-22
FLOOR = 1e-280  # added everywhere, so that no value becomes denormal, and slow


@kernel
def tick(
    laws: np.ndarray,
    window: np.ndarray,
    sources: np.ndarray,
    inflows: np.ndarray,
    totals: np.ndarray,
    pace: float,
    sinks: np.ndarray,
    reach: np.ndarray,
    weights: np.ndarray,
    mixed: np.ndarray,
    sunk: np.ndarray,
) -> None:
    """Move laws[window[2]], which is 0 outside window[0]:window[1], on by a tick for each row of `sunk`.

    State i is entered from sources[:, i], at inflows[:, i]; two of those rows are taken at a time. The
    state sinks[k, 0] gives its chance to column sinks[k, 1] of `sunk`; column 0 gets what is dropped. If
    there are weights, `mixed` gathers each law times weights[tick, 0], and what sinks times
    weights[tick, 1]. States i to j lead only to states reach[i, 0] to reach[j, 1].
    """
    for step in range(len(sunk)):
        old, new = row_of(laws, window[2]), row_of(laws, 1 - window[2])
        first, stop = window[0], window[1]
        now, later = (weights[step, 0], weights[step, 1]) if len(weights) else (0.0, 0.0)
        for k in range(len(sinks)):
            i = sinks[k, 0]
            sunk[step, sinks[k, 1]] += old[i]
            if later:
                mixed[i] += later * old[i]
            old[i] = 0.0
        while first < stop and min(old[first], old[stop - 1]) < NEGLIGIBLE:
            i = first if old[first] < NEGLIGIBLE else stop - 1
            sunk[step, 0], old[i] = sunk[step, 0] + old[i], 0.0
            first, stop = (first + 1, stop) if i == first else (first, stop - 1)
        if first == stop:
            window[0] = window[1] = 0
            return
        if now > NEGLIGIBLE:
            for i in range(np.uint64(first), np.uint64(stop)):
                mixed[i] += now * old[np.int64(i)]

        low, high = reach[first, 0], reach[stop - 1, 1] + 1
        for i in range(low, high):
            new[i] = FLOOR + old[i] * (1.0 - pace * totals[np.uint64(i)])
        for j in range(0, len(sources), 2):
            for i in range(np.uint64(low), np.uint64(high)):
                flow = inflows[j, i] * old[np.int64(sources[j, i])]
                new[np.int64(i)] += pace * (flow + inflows[j + 1, i] * old[np.int64(sources[j + 1, i])])
        for i in range(first, stop):
            old[i] = 0.0
        window[0], window[1], window[2] = low, high, 1 - window[2]


@kernel
def mix(series: np.ndarray, means: np.ndarray, out: np.ndarray) -> None:
    """out[k] is the mean of series[n], for n of a Poisson law with means[k]. The last term holds for ever."""
    for k in range(len(means)):
        mean, total, found = means[k], 0.0, 0.0
        for direction in (1, -1):
            n, weight = math.floor(mean), 1.0
            while n >= 0 and weight > 1e-18:
                if direction > 0 or n < math.floor(mean):
                    total, found = total + weight, found + weight * series[min(n, len(series) - 1)]
                weight *= mean / (n + 1) if direction > 0 else n / max(mean, 1.0)
                n += direction
        out[k] = found / total
