"""The kernels of Jensen's method: a chain that jumps at the ticks of one Poisson clock, or stays."""

import math

import numpy as np

from surto.kernels.jit import kernel

NEGLIGIBLE = 1e-22


@kernel
def tick(
    laws: np.ndarray,
    window: np.ndarray,
    targets: np.ndarray,
    rates: np.ndarray,
    pace: float,
    sinks: np.ndarray,
    reach: np.ndarray,
    weights: np.ndarray,
    mixed: np.ndarray,
    sunk: np.ndarray,
) -> None:
    """Move laws[window[2]], which is 0 outside window[0]:window[1], on by a tick for each row of `sunk`.

    A state whose entry of `sinks` is not 0 gives its chance to that column of `sunk`; column 0 gets what
    is dropped. If there are weights, `mixed` gathers each law times weights[tick, 0], and what sinks times
    weights[tick, 1]. States i to j lead only to states reach[i, 0] to reach[j, 1].
    """
    for step in range(len(sunk)):
        old, new = laws[window[2]], laws[1 - window[2]]
        first, last, dropped = -1, -1, 0.0
        now, later = (weights[step, 0], weights[step, 1]) if len(weights) else (0.0, 0.0)
        for i in range(np.uint64(window[0]), np.uint64(window[1])):
            chance = old[i]
            old[i] = 0.0
            if chance < NEGLIGIBLE:
                dropped += chance
            elif sinks[i]:
                sunk[step, sinks[i]] += chance
                if later:
                    mixed[i] += later * chance
            else:
                last = int(np.int64(i))
                first = last if first < 0 else first
                if now:
                    mixed[i] += now * chance
                unit, staying = chance * pace, chance
                for j in range(targets.shape[1]):
                    new[targets[i, j]] += unit * rates[i, j]
                    staying -= unit * rates[i, j]
                new[i] += staying
        sunk[step, 0] = dropped
        window[0], window[1] = (reach[first, 0], reach[last, 1] + 1) if first >= 0 else (0, 0)
        window[2] = 1 - window[2]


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
