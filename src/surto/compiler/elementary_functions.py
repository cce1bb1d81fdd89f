"""Elementary functions as polynomials, which vectorise. The C library's take one lane at a time."""

import math

import numpy as np

from surto.compiler.jit import Real
from surto.compiler.primitives import floor, fma, from_bits, larger, select, smaller, to_bits

_ROOT_HALF = np.float64(math.sqrt(0.5)).view(np.uint64)
_TO_ONE = np.float64(1).view(np.uint64) - _ROOT_HALF
_MANTISSA = np.uint64(2**52 - 1)
_TWO_TO_52 = np.float64(2**52).view(np.uint64)
_LOG_2 = math.log(2)
_LOG_2_HIGH, _LOG_2_LOW = 6.93147180369123816490e-01, 1.90821492927058770002e-10  # The first has 32 bits.
# Chebyshev fit to (2·atanh(s)/s − 2)/s², as a polynomial in s², for |s| ≤ 3 − 2√2.
_L0, _L1, _L2, _L3, _L4, _L5, _L6 = (
    0.666666666666667,
    0.39999999999899505,
    0.28571428625975487,
    0.2222221113479508,
    0.18182889125261723,
    0.15331721600556042,
    0.14616449685043406,
)

# π as a sum of three floats. The first two have so few bits that their multiples are exact up to 2^26.
_PI_HIGH, _PI_MIDDLE, _PI_LOW = (3.1415926218032837, 3.1786509424591713e-08, 1.2246467991473532e-16)
# The Taylor coefficients of r³, r⁵, ... in sin r.
_S1, _S2, _S3, _S4, _S5, _S6, _S7, _S8, _S9, _S10 = (
    (-1) ** k / math.factorial(2 * k + 1) for k in range(1, 11)
)


def positive_log(x: Real) -> Real:
    """Return log(x) to within 2 ulp, for a positive x that is not subnormal. At 0 it gives about −709.

    The float's bits give its exponent and its mantissa. Adding `_TO_ONE` first carries a mantissa of √2 or
    more into the exponent. The exponent's 11 bits become a float when they are put into the low bits of 2^52,
    from which 2^52 and the format's bias of 1023 are then taken. `_L0` to `_L6` are a polynomial fit to the
    rest of atanh's series.
    """
    # x = 2^exponent · m, with m in [√½, √2); log m = 2·atanh((m − 1)/(m + 1)).
    bits = to_bits(x) + _TO_ONE
    exponent = from_bits((bits >> 52) | _TWO_TO_52) - (2.0**52 + 1023.0)
    m = from_bits((bits & _MANTISSA) + _ROOT_HALF)
    s = (m - 1.0) / (m + 1.0)
    z = s * s
    zz = z * z
    series = fma(fma(fma(_L6, zz, fma(_L5, z, _L4)), zz, fma(_L3, z, _L2)), zz, fma(_L1, z, _L0))
    return fma(s, fma(z, series, 2.0), exponent * _LOG_2)


def moderate_exp(x: Real) -> Real:
    """Return exp(x) to within 2 ulp, for |x| up to 700.

    It is 2^k · exp(r), where k is the whole number nearest to x/log 2, and exp(r) is its Taylor series.
    Adding 2^52 and the format's bias of 1023 leaves k in the low bits, from which a shift makes it an
    exponent.
    """
    k = floor(fma(x, 1 / _LOG_2, 0.5))
    r = x - k * _LOG_2_HIGH - k * _LOG_2_LOW
    series = 1 / math.factorial(13)
    for power in range(12, -1, -1):
        series = fma(series, r, 1 / math.factorial(power))
    return series * from_bits(to_bits(k + (2.0**52 + 1023.0)) << 52)


def sin(x: Real) -> Real:
    """Return sin(x), as (−1)^k · sin(x − k·π) for the whole number k that is nearest to x/π."""
    half_turns = floor(fma(x, 1 / math.pi, 0.5))
    return _reduced_sine(x, half_turns, half_turns)


def cos(x: Real) -> Real:
    """Return cos(x), as (−1)^(k + 1) · sin(x − (k + ½)·π) for k = floor(x/π)."""
    half_turns = floor(x * (1 / math.pi))
    return _reduced_sine(x, half_turns + 0.5, half_turns + 1.0)


def _reduced_sine(x: Real, half_turns: Real, flips: Real) -> Real:
    """Return (−1)^flips · sin(x − half_turns·π), where that difference lies within ±π/2.

    π is subtracted in three parts, which keeps the digits of the difference r. The sine is then its Taylor
    series up to r^21, whose coefficients `_S1` to `_S10` are summed in two chains that can run side by side.
    """
    r = x - half_turns * _PI_HIGH - half_turns * _PI_MIDDLE - half_turns * _PI_LOW
    z = r * r
    zz = z * z
    odd = fma(fma(fma(fma(_S9, zz, _S7), zz, _S5), zz, _S3), zz, _S1)
    even = fma(fma(fma(fma(_S10, zz, _S8), zz, _S6), zz, _S4), zz, _S2)
    # The sine is clipped, so that rounding cannot make 1 + cos(x) a negative rate.
    sine = larger(-1.0, smaller(1.0, fma(r * z, fma(even, z, odd), r)))
    return select(flips == 2.0 * floor(0.5 * flips), sine, 0.0 - sine)
