"""The kernel of `bridges`: uniformisation where only a few end states matter, and may be very improbable."""

import math

import numpy as np

from surto.compiler.jit import kernel
from surto.compiler.records import row_of

_STEPS_PER_RESCALE = 16
_LOWEST_LOG_PROBABILITY = -5000.0


@kernel
def propagate(
    buffers: np.ndarray,
    sources: np.ndarray,
    inflows: np.ndarray,
    self_loops: np.ndarray,
    mean_steps: float,
    ends: np.ndarray,
    out: np.ndarray,
) -> float:
    """Advance the distribution buffers[0] by a Poisson number of steps, and return a logarithmic scale.

    The probabilities of the states `ends` are then out·exp(scale), and `out` must be zeros on entry. At each
    step state i keeps the fraction self_loops[i] of its probability, and gains the fractions inflows[:, i] of
    the states sources[:, i]. Those rows are taken in pairs.

    Tiny results keep their relative accuracy: nothing is subtracted, the distribution is rescaled so that it
    does not underflow, and the series goes on until its tail is below e^−30 times the sum so far.

    The number of steps has the mean `mean_steps`. The two rows of `buffers` take turns to hold the
    distribution, divided by exp(log_scale). Past the mean, a geometric series bounds the Poisson tail. The
    series also ends once all that is left is below exp(_LOWEST_LOG_PROBABILITY). The scale is −inf if no end
    was reached by then.
    """
    log_scale, out_scale, out_total = 0.0, -math.inf, 0.0
    log_mean, n = math.log(mean_steps), 0
    while True:
        old, new = row_of(buffers, n & 1), row_of(buffers, 1 - (n & 1))
        log_weight = n * log_mean - mean_steps - math.lgamma(n + 1.0)
        if n % _STEPS_PER_RESCALE == 0:
            mass = 0.0
            for i in range(len(self_loops)):
                mass += old[i]
            log_scale += math.log(mass)
            log_tail = log_weight - math.log1p(-mean_steps / (n + 1.0)) if n > mean_steps else 0.0
            if log_scale + log_tail < max(out_scale + math.log(out_total) - 30.0, _LOWEST_LOG_PROBABILITY):
                return out_scale
            for i in range(len(self_loops)):
                old[i] = old[i] / mass if old[i] > 1e-200 * mass else 0.0  # Denormals are slow.

        at_ends = 0.0
        for k in range(len(ends)):
            at_ends += old[ends[k]]
        if at_ends > 0.0:
            new_scale = max(out_scale, log_scale + log_weight + math.log(at_ends))
            kept = math.exp(out_scale - new_scale)
            added = math.exp(log_scale + log_weight + math.log(at_ends) - new_scale)
            for k in range(len(ends)):
                out[k] = kept * out[k] + added * (old[ends[k]] / at_ends)
            out_scale, out_total = new_scale, kept * out_total + added

        for i in range(len(self_loops)):
            new[i] = old[i] * self_loops[i]
        for j in range(0, len(sources), 2):
            for i in range(len(self_loops)):
                flow = inflows[j, i] * old[np.int64(sources[j, i])]
                new[i] += flow + inflows[j + 1, i] * old[np.int64(sources[j + 1, i])]
        n += 1
