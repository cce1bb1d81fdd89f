"""Conditions the filter's state on one count.

The count depends on the state through one number: η, the logarithm of its mean, whose prior is normal. The
posterior of η under the exact negative-binomial likelihood is integrated numerically, and replaced by the
normal distribution with the same mean and variance (assumed-density filtering). So zeros and small counts
need no special treatment, and the result is a likelihood of the counts themselves.
"""

import math

import numpy as np

from surto.compiler.jit import helper
from surto.engines.kalman.plan import Layout
from surto.engines.negative_binomial import log_coefficient, log_pmf

OUTLIER_SIZE = 1.0
"""The negative binomial's size for a count that is an outlier, which makes its sd as large as its mean."""

_NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(7)
_LOG_WEIGHTS = np.log(_WEIGHTS / _WEIGHTS.sum()) + _NODES**2 / 2


@helper
def _posterior(count: float, size: float, mean: float, variance: float) -> tuple[float, float, float]:
    """Return the count's log-probability, and the posterior mean and variance of η − `mean`.

    Newton's method finds the mode, from the one that a normal likelihood of the count's logarithm would give.
    Gauss-Hermite quadrature about the mode then gives the integrals.
    """
    information = 1.0 / (1.0 / (count + 0.5) + 1.0 / size)
    mode = variance * information / (1.0 + variance * information) * (math.log(count + 0.5) - mean)
    mode, precision = min(mode, 0.0) if count == 0.0 else mode, 1.0
    for _ in range(60):
        expected = math.exp(mean + mode)
        share = size / (size + expected)
        precision = 1.0 / variance + expected * share * share * (1.0 + count / size)
        step = (share * (count - expected) - mode / variance) / precision
        mode += min(max(step, -1.0), 1.0)
        if step * step * precision < 1e-8:
            break
    sd, coefficient = 1.0 / math.sqrt(precision), log_coefficient(count, size)
    peak = log_pmf(count, math.exp(mean + mode), size, coefficient) - 0.5 * mode * mode / variance
    total, first, second = 0.0, 0.0, 0.0
    for k in range(len(_NODES)):
        offset = mode + sd * _NODES[k]
        density = (
            log_pmf(count, math.exp(mean + offset), size, coefficient) - 0.5 * offset * offset / variance
        )
        weight = math.exp(density - peak + _LOG_WEIGHTS[k])
        total, first, second = total + weight, first + weight * _NODES[k], second + weight * _NODES[k] ** 2
    first, second = first / total, second / total
    return (
        peak + math.log(total * sd / math.sqrt(variance)),
        mode + sd * first,
        (second - first**2) / precision,
    )


@helper
def score_count(
    count: float, size: float, outliers: float, mean: float, variance: float
) -> tuple[float, float, float]:
    """Return the count's log-probability, its derivative in η's prior `mean`, and minus the second.

    With the probability `outliers`, the count has a negative binomial of the size `OUTLIER_SIZE` in its
    place.
    """
    variance = max(variance, 1e-12)
    log_probability, shift, spread = _posterior(count, size, mean, variance)
    if outliers > 0.0 and size > OUTLIER_SIZE:
        log_other, other_shift, other_spread = _posterior(count, OUTLIER_SIZE, mean, variance)
        highest = max(log_probability, log_other)
        usual = (1.0 - outliers) * math.exp(log_probability - highest)
        other = outliers * math.exp(log_other - highest)
        share, gap = other / (usual + other), other_shift - shift
        log_probability, shift = highest + math.log(usual + other), shift + share * gap
        spread += share * (other_spread - spread) + share * (1.0 - share) * gap * gap
    return log_probability, shift / variance, (variance - spread) / (variance * variance)


@helper
def displace(layout: Layout, state: np.ndarray, change: np.ndarray) -> None:
    """Add a change on the log scale to the state.

    The change conserves a closed population only to first order. So each population's total is then set to
    what the first order gives, by a correction that falls mostly on its largest compartment.
    """
    for i in range(layout.first_drift, len(state)):
        state[i] += change[i]
    for i in range(layout.compartments, layout.first_drift):
        state[i] *= math.exp(change[i])
    for population in range(layout.populations):
        before, rise = 0.0, 0.0
        for i in range(layout.compartments):
            if layout.population[i] == population:
                before, rise = before + state[i], rise + state[i] * change[i]
                state[i] *= math.exp(change[i])
        wanted = before * math.exp(rise / before)
        for _ in range(8 if before > 1e-100 else 0):
            total, squares = 0.0, 0.0
            for i in range(layout.compartments):
                member = state[i] if layout.population[i] == population else 0.0
                total, squares = total + member, squares + member * member
            if abs(total - wanted) < 1e-9 * wanted:
                break
            rate = math.log(wanted / total) * total / squares
            for i in range(layout.compartments):
                if layout.population[i] == population:
                    state[i] *= math.exp(rate * state[i])
