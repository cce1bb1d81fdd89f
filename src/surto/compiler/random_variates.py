"""Normal, gamma, binomial and Poisson draws.

A sampler cannot loop on a SIMD pack, or a lane's stream would depend on its neighbours. So the gamma and
binomial samplers are split in two: a branch-free `try_` function settles most lanes, and a scalar `finish_`
function takes the same random numbers and settles each of the others.
"""

import math

from surto.compiler.elementary_functions import cos, moderate_exp, positive_log
from surto.compiler.jit import Real, helper, inline
from surto.compiler.primitives import (
    absolute,
    exp,
    floor,
    lanes_where,
    larger,
    log,
    log1p,
    select,
    smaller,
    sqrt,
)
from surto.compiler.random_streams import exponential, uniform
from surto.compiler.records import Record

UNSETTLED = -1.0  # A `try_` function returns this where the draw needs its `finish_` function.
MAX_TRIALS = 2.0**26  # The exact binomial samplers keep eight digits up to this many trials.

_SMALL_VARIANCE = 2.0  # Below this variance, a binomial is inverted term by term from 0.
_SMALL_MEAN = 16.0  # Below this mean, `try_binomials` inverts term by term.
_LARGE_VARIANCE = 1e4  # From this variance on, `quick_binomial` does not check the expansion's error.
_MAX_DEVIATE = 4.0  # The Cornish-Fisher expansion is not trusted for a normal deviate beyond this.


def normal(stream: Record) -> Real:
    """Return a standard normal draw, by the Box-Muller transform."""
    return sqrt(2.0 * exponential(stream)) * cos(math.pi * uniform(stream))


def try_gamma(shape: Real, z: Real, u: Real) -> Real:
    """Return a Gamma(shape, 1) draw from a normal z and a uniform u, or UNSETTLED. The shape is at least 1.

    The draw is Marsaglia and Tsang's proposal d·(1 + y)³, with d = shape − 1/3 and y = z/√(9d), if a squeeze
    accepts it. The squeeze is a lower bound on the log acceptance probability: 3d·(log(1 + y) − y + y²/2 −
    y³/3) ≥ −3d·y⁴/(4·min(1, 1 + y)). It is compared with u − 1, which is at least log u, so no logarithm is
    needed. `finish_gamma` completes an UNSETTLED draw.
    """
    d = shape - 1.0 / 3.0
    y = z / sqrt(9.0 * d)
    w = 1.0 + y
    return select(0.75 * d * (y * y) * (y * y) < (1.0 - u) * smaller(w, 1.0), d * w * w * w, UNSETTLED)


@helper
def finish_gamma(shape: float, z: float, u: float, stream: Record) -> float:
    """Return a Gamma(shape, 1) draw by Marsaglia and Tsang's rejection method, trying z and u first.

    The shape is at least 1, z is a normal draw and u a uniform one. The method proposes d·(1 + y)³, and
    accepts it if log u < 3d·(log(1 + y) − y + y²/2 − y³/3). After a rejection, new z and u come from the
    stream.
    """
    d = shape - 1.0 / 3.0
    while True:
        y = z / sqrt(9.0 * d)
        if y > -1.0 and positive_log(u) < 3.0 * d * (log1p(y) - y * (1.0 - y * (0.5 - y / 3.0))):
            return d * (1.0 + y) * (1.0 + y) * (1.0 + y)
        z, u = normal(stream), uniform(stream)


@helper
def unit_gamma(shape: float, stream: Record) -> float:
    """Return a gamma draw of mean 1. A shape below 1 is drawn at shape + 1, and multiplied by U^(1/shape)."""
    boost = exp(-exponential(stream) / shape) if shape < 1.0 else 1.0
    return boost * finish_gamma(shape + (shape < 1.0), normal(stream), uniform(stream), stream) / shape


def _quantile(n: Real, p: Real, z: Real) -> tuple[Real, Real]:
    """Return a number whose floor is the Binomial(n, p) quantile at Φ(z), and a bound on that number's error.

    Φ is the standard normal distribution function. The number is the Cornish-Fisher expansion for a lattice
    distribution, up to the term in 1/sd. `skew` is (1 − 2p)·(z² − 1)/6, plus the continuity correction of ½.

    The bound has a part in 1/variance, the order of the first term that is left out, and a part in n for
    rounding. It holds wherever `try_binomial` relies on it, which the tests check against the exact
    distribution function.
    """
    pq, zz = p * (1.0 - p), z * z
    sd = sqrt(n * pq)
    inverse = 1.0 / sd
    skew = (2.0 + 2.0 * p + (1.0 - 2.0 * p) * zz) * (1.0 / 6.0)
    kurtosis = (14.0 * pq - 2.0 - (1.0 + 2.0 * pq) * zz) * z * (1.0 / 72.0)
    error = (4.0 + zz * (2.0 + zz)) * (1.0 / 80.0) * (inverse * inverse) + 1e-15 * n
    return n * p + sd * z + skew + kurtosis * inverse, error


def try_binomial(n: Real, p: Real, z: Real, u: Real) -> Real:
    """Return a Binomial(n, p) draw by inversion, or UNSETTLED if `finish_binomial` must complete it.

    u is a uniform draw and z a standard normal one. If less than one of the rarer outcome is expected, u
    settles the draw where it shows that this outcome never occurs. If the variance is not small, z settles it
    where the error of the approximate quantile at Φ(z) cannot change the integer part.
    """
    guess, error = _quantile(n, p, z)
    k = floor(guess - error)
    is_certain = (
        (n * p * (1.0 - p) >= _SMALL_VARIANCE)
        & (absolute(z) <= _MAX_DEVIATE)
        & (k == floor(guess + error))
        & (k >= 0.0)
        & (k <= n)
    )
    is_extreme = u <= 1.0 - n * smaller(p, 1.0 - p)  # This is at most P(the rarer outcome never occurs).
    return select(is_extreme, select(p > 0.5, n, 0.0), select(is_certain, k, UNSETTLED))


@inline
def try_binomials(n: Real, p: Real, u: Real, v: Real) -> tuple[Real, Real]:
    """Return a pack of Binomial(n, p) draws, and the normal deviates that finish those left UNSETTLED.

    u and v are uniform draws. This settles far more draws than `try_binomial` where few of the rarer outcome
    are expected: it then inverts u term by term, in all those lanes at once. The loop draws nothing, so no
    lane depends on another. In the other lanes, u and v make a normal deviate for `try_binomial`.
    """
    rarer = smaller(p, 1.0 - p)
    is_small, z, count = n * rarer < _SMALL_MEAN, 0.0 * u, 0.0 * u
    if lanes_where(is_small):
        q = 1.0 - rarer
        log_q = positive_log(q) - ((q - 1.0) + rarer) / q  # The second term restores what q lost in rounding.
        pmf = moderate_exp(select(is_small, n * log_q, 0.0))
        odds, k, rest = rarer / q, 0.0, u - pmf
        while lanes_where((rest > 0.0) & (pmf > 0.0) & (k < n)):
            count += select((rest > 0.0) & (pmf > 0.0) & (k < n), 1.0, 0.0)
            pmf *= odds * (n - k) * (1.0 / (k + 1.0))
            rest, k = rest - pmf, k + 1.0
        count = select(p > 0.5, n - count, count)
    if lanes_where(not is_small):
        z = sqrt(-2.0 * positive_log(u)) * cos(math.pi * v)
        count = select(is_small, count, try_binomial(n, p, z, 1.0))
    return count, z


@helper
def finish_binomial(n: float, p: float, z: float, u: float) -> float:
    """Return a Binomial(n, p) draw by inverting the exact distribution function.

    u is a uniform draw and z a standard normal one, and only one of them is used. If the variance is small,
    the search starts from 0 and inverts u. Otherwise it inverts the normal probability Φ(z), and starts from
    the approximate quantile k, for which it sums P(K ≤ k) downwards until the terms are lost to rounding. It
    then steps k down or up, by the ratio of successive probabilities.

    The distribution is mirrored where needed, by counting failures, so that the sum is always over the lower
    tail, which keeps its precision.
    """
    if n * p * (1.0 - p) < _SMALL_VARIANCE:
        mirrored = p > 0.5
        p = smaller(p, 1.0 - p)
        k, odds = 0.0, p / (1.0 - p)
        pmf = cdf = exp(n * log1p(-p))
    else:
        mirrored = z > 0.0
        p, z = 1.0 - p if mirrored else p, -absolute(z)
        u = 0.5 * math.erfc(-z * math.sqrt(0.5))
        k, odds = larger(floor(_quantile(n, p, z)[0]), 0.0), p / (1.0 - p)
        log_choose = math.lgamma(n + 1.0) - math.lgamma(k + 1.0) - math.lgamma(n - k + 1.0)
        pmf = cdf = term = exp(log_choose + k * log(p) + (n - k) * log1p(-p))
        i = k
        while term > 1e-17 * cdf:
            term *= i / ((n - i + 1.0) * odds)
            cdf += term
            i -= 1.0
    # From here on, pmf is P(K = k) and cdf is P(K ≤ k).
    while k > 0.0 and cdf - pmf >= u:
        cdf -= pmf
        pmf *= k / ((n - k + 1.0) * odds)
        k -= 1.0
    while cdf < u and k < n and pmf > 0.0:
        k += 1.0
        pmf *= odds * (n - k + 1.0) / k
        cdf += pmf
    return n - k if mirrored else k


@helper
def binomial(n: float, p: float, stream: Record) -> float:
    """Return an exact Binomial(n, p) draw.

    A small variance needs only a uniform draw, and any other only a normal one. The 0.0 and 1.0 stand in for
    the draw that is not needed.
    """
    if n == 0.0 or p <= 0.0 or p >= 1.0:
        return n if p >= 1.0 else 0.0
    if n * p * (1.0 - p) < _SMALL_VARIANCE:
        return finish_binomial(n, p, 0.0, uniform(stream))
    z = normal(stream)
    k = try_binomial(n, p, z, 1.0)
    return finish_binomial(n, p, z, 1.0) if k == UNSETTLED else k


@helper
def quick_binomial(n: float, p: float, stream: Record) -> float:
    """Return a Binomial(n, p) draw for the approximate methods.

    If the variance is large, the draw comes from `_quantile` unchecked, and 1 draw in 10^4 may be off by 1.
    """
    if n * p * (1.0 - p) < _LARGE_VARIANCE:
        return binomial(n, p, stream)
    return floor(_quantile(n, p, normal(stream))[0])


@helper
def poisson(mean: float, stream: Record) -> float:
    """Return a Poisson draw for the approximate methods.

    It counts the arrivals of a unit-rate process in the time `mean`. While more than 12 are expected, one
    gamma draw gives the time of arrival number floor(mean), and so skips most of them. If that time
    overshoots, the earlier arrivals are uniform before it, so the number that came in time is binomial. The
    last few arrivals are drawn one by one. A mean of 1e15 or more gives about 1e15.
    """
    count = 0.0
    while mean > 12.0:
        arrivals = floor(smaller(mean, 1e15))
        time = finish_gamma(arrivals, normal(stream), uniform(stream), stream)
        if time > mean or arrivals == 1e15:  # So many events end any run.
            return count + quick_binomial(arrivals - 1.0, mean / time, stream)
        count, mean = count + arrivals, mean - time
    while mean > 0.0:
        mean -= exponential(stream)
        count += 1.0 if mean > 0.0 else 0.0
    return count
