"""Gamma, binomial and Poisson draws.

A sampler cannot loop on a pack, or a lane's stream would depend on its neighbours. So each
is split: a branch-free attempt that settles most lanes, and a scalar finish for the others.
"""

import math

from surto.compiler.elementary_functions import cos, positive_log
from surto.compiler.jit import Real, helper, inline
from surto.compiler.primitives import absolute, exp, floor, larger, log, log1p, select, smaller, sqrt
from surto.compiler.random_streams import exponential, uniform
from surto.compiler.records import Record

UNSETTLED = -1.0
MOST_TRIALS = 2.0**26  # the exact samplers keep eight digits up to here

_FEW = 2.0  # the variance below which a binomial is inverted term by term
_WIDE = 1e4  # the variance from which `quick_binomial` makes no check
_FAR = 4.0  # the normal deviate past which the expansion is not trusted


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


@helper
def unit_gamma(shape: float, stream: Record) -> float:
    """Of mean 1. A shape below 1 is drawn at one more, and scaled down."""
    boost = exp(-exponential(stream) / shape) if shape < 1.0 else 1.0
    return boost * finish_gamma(shape + (shape < 1.0), normal(stream), uniform(stream), stream) / shape


@inline
def _quantile(n: Real, p: Real, z: Real) -> tuple[Real, Real]:
    """A number whose floor is the binomial quantile at Φ(z), and a bound on its error.

    This is the Cornish-Fisher expansion for a lattice. The bound holds wherever `try_binomial`
    relies on it; the tests check that against the exact distribution function.
    """
    pq, zz = p * (1.0 - p), z * z
    sd = sqrt(n * pq)
    inverse = 1.0 / sd
    skew = (2.0 + 2.0 * p + (1.0 - 2.0 * p) * zz) * (1.0 / 6.0)
    kurtosis = (14.0 * pq - 2.0 - (1.0 + 2.0 * pq) * zz) * z * (1.0 / 72.0)
    error = (4.0 + zz * (2.0 + zz)) * (1.0 / 80.0) * (inverse * inverse) + 1e-15 * n
    return n * p + sd * z + skew + kurtosis * inverse, error


@inline
def try_binomial(n: Real, p: Real, z: Real, u: Real) -> Real:
    """A binomial draw by inversion, of the normal z or (if few are expected) the uniform u; or UNSETTLED."""
    guess, error = _quantile(n, p, z)
    k = floor(guess - error)
    clear = (
        (n * p * (1.0 - p) >= _FEW)
        & (absolute(z) <= _FAR)
        & (k == floor(guess + error))
        & (k >= 0.0)
        & (k <= n)
    )
    none = u <= 1.0 - n * smaller(p, 1.0 - p)  # at most the chance that the rarer outcome never comes
    return select(none, select(p > 0.5, n, 0.0), select(clear, k, UNSETTLED))


@helper
def finish_binomial(n: float, p: float, z: float, u: float) -> float:
    """The same inversion, on the exact distribution function. The lower tail keeps its digits."""
    if n * p * (1.0 - p) < _FEW:
        mirrored = p > 0.5
        p = smaller(p, 1.0 - p)
        k, odds = 0.0, p / (1.0 - p)
        chance = below = exp(n * log1p(-p))
    else:
        mirrored = z > 0.0
        p, z = 1.0 - p if mirrored else p, -absolute(z)
        u = 0.5 * math.erfc(-z * math.sqrt(0.5))
        k, odds = larger(floor(_quantile(n, p, z)[0]), 0.0), p / (1.0 - p)
        ways = math.lgamma(n + 1.0) - math.lgamma(k + 1.0) - math.lgamma(n - k + 1.0)
        chance = below = term = exp(ways + k * log(p) + (n - k) * log1p(-p))
        i = k
        while term > 1e-17 * below:
            term *= i / ((n - i + 1.0) * odds)
            below += term
            i -= 1.0
    # chance is P(K = k), and below is P(K ≤ k).
    while k > 0.0 and below - chance >= u:
        below -= chance
        chance *= k / ((n - k + 1.0) * odds)
        k -= 1.0
    while below < u and k < n and chance > 0.0:
        k += 1.0
        chance *= odds * (n - k + 1.0) / k
        below += chance
    return n - k if mirrored else k


@helper
def binomial(n: float, p: float, stream: Record) -> float:
    if n == 0.0 or p <= 0.0 or p >= 1.0:
        return n if p >= 1.0 else 0.0
    if n * p * (1.0 - p) < _FEW:
        return finish_binomial(n, p, 0.0, uniform(stream))
    z = normal(stream)
    k = try_binomial(n, p, z, 1.0)
    return finish_binomial(n, p, z, 1.0) if k == UNSETTLED else k


@helper
def quick_binomial(n: float, p: float, stream: Record) -> float:
    """For approximate methods. A wide law comes from the expansion alone: 1 draw in 10^4 may be 1 off."""
    if n * p * (1.0 - p) < _WIDE:
        return binomial(n, p, stream)
    return floor(_quantile(n, p, normal(stream))[0])


@helper
def poisson(mean: float, stream: Record) -> float:
    """For approximate methods. Arrivals at rate 1 in the time `mean`; one gamma draw passes most of them."""
    count = 0.0
    while mean > 12.0:
        passed = floor(smaller(mean, 1e15))
        time = finish_gamma(passed, normal(stream), uniform(stream), stream)
        if time > mean or passed == 1e15:  # so many end any run
            return count + quick_binomial(passed - 1.0, mean / time, stream)
        count, mean = count + passed, mean - time
    while mean > 0.0:
        mean -= exponential(stream)
        count += 1.0 if mean > 0.0 else 0.0
    return count
