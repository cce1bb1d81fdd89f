"""Exact gamma and binomial draws.

A rejection sampler cannot loop on a pack, or a lane's stream would depend on its neighbours. So each
is split: a branch-free attempt that settles most lanes, and a scalar finish for the others.
"""

import math

import numpy as np

from surto.kernels.elementary import cos, positive_log
from surto.kernels.jit import Real, helper, inline
from surto.kernels.primitives import absolute, exp, floor, larger, log1p, select, smaller, sqrt
from surto.kernels.records import Record
from surto.kernels.streams import exponential, uniform

UNSETTLED = -1.0

_INVERT_BELOW = 10.0  # the mean from which the hat of BTRS holds
_LOG_ROOT_TWO_PI = 0.5 * math.log(2 * math.pi)
_STIRLING_ERRORS = np.array(
    [0.0] + [math.lgamma(x) - (x - 0.5) * math.log(x) + x - _LOG_ROOT_TWO_PI for x in range(1, 32)]
)


@inline
def normal(stream: Record) -> Real:
    return sqrt(2.0 * exponential(stream)) * cos(math.pi * uniform(stream))


@inline
def try_gamma(shape: Real, z: Real, u: Real) -> Real:
    """Marsaglia and Tsang's proposal from a normal z, if a squeeze accepts it; shape ≥ 1."""
    d = shape - 1.0 / 3.0
    y = z / sqrt(9.0 * d)
    w = 1.0 + y
    # The log of the chance to accept is 3d·(log(1 + y) − y + y²/2 − y³/3) ≥ −3d·y⁴/(4·min(1, 1 + y)).
    return select(0.75 * d * (y * y) * (y * y) < (1.0 - u) * smaller(w, 1.0), d * w * w * w, UNSETTLED)


@helper
def finish_gamma(shape: float, z: float, u: float, stream: Record) -> float:
    d = shape - 1.0 / 3.0
    while True:
        y = z / sqrt(9.0 * d)
        if y > -1.0 and positive_log(u) < 3.0 * d * (log1p(y) - y * (1.0 - y * (0.5 - y / 3.0))):
            return d * (1.0 + y) * (1.0 + y) * (1.0 + y)
        z, u = normal(stream), uniform(stream)


@inline
def _propose(n: Real, p: Real, u: Real, v: Real) -> tuple[Real, Real]:
    """Hörmann's BTRS (1993), for p ≤ ½ and n·p ≥ 10: a count k, and a height under the hat.

    Accept k if the height is at most P(k)/P(mode).
    """
    sd = sqrt(n * p * (1.0 - p))
    b = 1.15 + 2.53 * sd
    a = 0.0248 * b + (0.01 * p - 0.0873)
    u = u - 0.5
    edge = 0.5 - absolute(u)
    k = floor((2.0 * a / edge + b) * u + (n * p + 0.5))
    return k, v * (2.83 * b + 5.1) * sd * (edge * edge) / (b * (a + b * (edge * edge)))


@inline
def _squeeze(n: Real, p: Real, k: Real) -> tuple[Real, Real]:
    """Bounds on log(P(k)/P(mode)), from Kachitvichyanukul and Schmeiser (1988)."""
    variance = n * p * (1.0 - p)
    gap = absolute(k - floor((n + 1.0) * p))
    inverse = 1.0 / variance
    middle = -0.5 * gap * gap * inverse
    slack = gap * inverse * (((gap * (1.0 / 3.0) + 0.625) * gap + 1.0 / 6.0) * inverse + 0.5)
    slack = select(gap < 0.5 * variance - 1.0, slack, math.inf)
    return middle - slack, middle + slack


@inline
def try_binomial(n: Real, p: Real, u: Real, v: Real) -> Real:
    """A binomial draw from two uniforms, or UNSETTLED: then pass the same four to `finish_binomial`."""
    rarer = smaller(p, 1.0 - p)
    k, height = _propose(n, rarer, u, v)
    settled = (n * rarer >= _INVERT_BELOW) & (positive_log(height) <= _squeeze(n, rarer, k)[0])
    none = u <= 1.0 - n * rarer  # at most P(0), so inversion would give 0
    k = select(none, 0.0, k)
    return select(settled | none, select(p > 0.5, n - k, k), UNSETTLED)


@helper
def finish_binomial(n: float, p: float, u: float, v: float, stream: Record) -> float:
    rarer = smaller(p, 1.0 - p)
    if n * rarer < _INVERT_BELOW:
        k, odds = 0.0, rarer / (1.0 - rarer)
        chance = exp(n * log1p(-rarer))
        while u > chance > 0.0 and k < n:
            u -= chance
            k += 1.0
            chance *= odds * (n - k + 1.0) / k
    else:
        while True:
            k, height = _propose(n, rarer, u, v)
            if 0.0 <= k <= n:
                height = positive_log(height)
                low, high = _squeeze(n, rarer, k)
                if height <= low or (height <= high and height <= _log_ratio_to_mode(n, rarer, k)):
                    break
            u, v = uniform(stream), uniform(stream)
    return n - k if p > 0.5 else k


@inline
def binomial(n: float, p: float, stream: Record) -> float:
    if n == 0.0 or p <= 0.0:
        return 0.0
    return finish_binomial(n, smaller(p, 1.0), uniform(stream), uniform(stream), stream)


@inline
def _log_ratio_to_mode(n: float, p: float, k: float) -> float:
    """log(P(k)/P(mode)) by Stirling's formula, arranged so that no large terms cancel."""
    m = floor((n + 1.0) * p)
    return (
        (m + 0.5) * positive_log((m + 1.0) / (k + 1.0))
        + (n - m + 0.5) * positive_log((n - m + 1.0) / (n - k + 1.0))
        + (k - m) * positive_log((n - k + 1.0) * p / ((k + 1.0) * (1.0 - p)))
        + (_stirling_error(m + 1.0) + _stirling_error(n - m + 1.0))
        - (_stirling_error(k + 1.0) + _stirling_error(n - k + 1.0))
    )


@inline
def _stirling_error(x: float) -> float:
    if x < len(_STIRLING_ERRORS):
        return _STIRLING_ERRORS[int(larger(x, 0.0))]
    r = 1.0 / x
    rr = r * r
    return r * (1.0 / 12.0 - rr * (1.0 / 360.0 - rr * (1.0 / 1260.0 - rr * (1.0 / 1680.0))))
