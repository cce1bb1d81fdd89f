"""The negative-binomial likelihood of one count, whose variance is mean + mean²/size.

P(count) = Γ(count + size) / (Γ(size)·count!) · (size / (size + mean))^size · (mean / (size + mean))^count
"""

import math

from surto.compiler.jit import helper

MIN_MEAN = 1e-10
"""Added to every mean, so that a count where the model has none is very unlikely, and not impossible."""


@helper
def log_coefficient(count: float, size: float) -> float:
    """Return log(Γ(count + size) / (Γ(size)·count!)).

    For a large size, from 300 on, the two log-gammas nearly cancel, so their difference comes from Stirling's
    series: log Γ(x) ≈ (x − ½)·log x − x + ½·log 2π + 1/(12x) − 1/(360x³).
    """
    if size < 300.0:
        return math.lgamma(count + size) - math.lgamma(size) - math.lgamma(count + 1.0)
    total = count + size
    series = (1.0 / total - 1.0 / size) / 12.0 - (1.0 / total**3 - 1.0 / size**3) / 360.0
    log_ratio = (size - 0.5) * math.log1p(count / size) + count * (math.log(total) - 1.0) + series
    return log_ratio - math.lgamma(count + 1.0)


@helper
def log_pmf(count: float, mean: float, size: float, coefficient: float) -> float:
    """Return log P(count). `coefficient` is `log_coefficient(count, size)`, which many means can share."""
    return coefficient - size * math.log1p(mean / size) - count * math.log1p(size / mean)


@helper
def score(count: float, mean: float, size: float) -> tuple[float, float]:
    """Return the first derivative of log P(count) with respect to log(mean), and minus the second.

    With p = size / (size + mean), they are p·(count − mean) and mean·p²·(1 + count/size). Far from the data
    that curvature vanishes, which would ask for an endless step. It is therefore kept at or above half of its
    expected value, mean·p.
    """
    p = size / (size + mean)
    return p * (count - mean), mean * p * max(p * (1.0 + count / size), 0.5)
