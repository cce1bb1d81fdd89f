"""Jensen's method where only a few states matter at the end, and their chances may be tiny."""

import math

import numpy as np

from surto.compiler.jit import kernel
from surto.compiler.records import row_of

_RESCALE = 16  # ticks
_HOPELESS = -5000.0  # the log of a chance


@kernel
def carry(
    laws: np.ndarray,
    sources: np.ndarray,
    inflows: np.ndarray,
    stays: np.ndarray,
    ticks: float,
    wanted: np.ndarray,
    out: np.ndarray,
) -> float:
    """Move laws[0] on by a Poisson number of ticks. The wanted states' chances are out·exp(what it gives).

    At a tick state i keeps the share stays[i], and gets inflows[:, i] of sources[:, i]. Those rows come in
    pairs. Nothing is subtracted, and the series goes on until its rest is negligible beside what it found.
    """
    scale, top, found = 0.0, -math.inf, 0.0
    log_ticks, n = math.log(ticks), 0
    while True:
        old, new = row_of(laws, n & 1), row_of(laws, 1 - (n & 1))
        log_weight = n * log_ticks - ticks - math.lgamma(n + 1.0)
        if n % _RESCALE == 0:
            mass = 0.0
            for i in range(len(stays)):
                mass += old[i]
            scale += math.log(mass)
            rest = log_weight - math.log1p(-ticks / (n + 1.0)) if n > ticks else 0.0
            if scale + rest < max(top + math.log(found) - 30.0, _HOPELESS):
                return top
            for i in range(len(stays)):
                old[i] = old[i] / mass if old[i] > 1e-200 * mass else 0.0  # denormals are slow

        here = 0.0
        for k in range(len(wanted)):
            here += old[wanted[k]]
        if here > 0.0:
            level = max(top, scale + log_weight + math.log(here))
            kept, added = math.exp(top - level), math.exp(scale + log_weight + math.log(here) - level)
            for k in range(len(wanted)):
                out[k] = kept * out[k] + added * (old[wanted[k]] / here)
            top, found = level, kept * found + added

        for i in range(len(stays)):
            new[i] = old[i] * stays[i]
        for j in range(0, len(sources), 2):
            for i in range(len(stays)):
                flow = inflows[j, i] * old[np.int64(sources[j, i])]
                new[i] += flow + inflows[j + 1, i] * old[np.int64(sources[j + 1, i])]
        n += 1
