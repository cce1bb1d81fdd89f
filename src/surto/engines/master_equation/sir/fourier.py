"""Crosses the rows in which the outbreak cannot end, many thousands at a time.

A row multiplies the characteristic function of the recoveries by p/(1 − q·z). The law is smooth, so some
thirty frequencies hold it. Time adds a source to the next moment in each row: the visits over their total
rate, formed on a coarse grid. Divided by the product so far, every term is a smooth function of the row,
so a sum over a stretch of rows is that of the polynomial through a few of them.
"""

import math
from functools import cache
from itertools import pairwise

import numpy as np
from numpy.polynomial import chebyshev

from surto.engines.master_equation.sir.random_walk import ROWS, Arrivals, Walk

_DANGER = 1e-14  # the chance of an end that a stretch may neglect
_TAIL = 38.0  # a window leaves out e^−38 on each side
_BAND = 9.5  # the highest frequency, times the sd
_GROWTH = 1.5  # of the variance, of I and of 1/S within a stretch
_NODES = 14
_POINTS = 96


def plan(walk: Walk) -> list[int]:
    """The rows between the stretches; none if there is no safe middle. A whole number of tiles is left."""
    first = ROWS
    while first < walk.susceptible and walk.level(first) > 0:
        sd, x = math.sqrt(walk.variance(first)), walk.balance / walk.susceptible
        smooth = first * math.log1p(4 * x * (1 + x)) > 100 and sd > 20
        # While the band is narrow, a sweep costs less.
        if smooth and first * sd > 4e4 and walk.level(first) > 8 * sd and _next_break(walk, first):
            breaks = [first]
            while following := _next_break(walk, breaks[-1]):
                breaks.append(following)
            return breaks
        first += ROWS * (1 + first // (16 * ROWS))
    return []


def _next_break(walk: Walk, first: int) -> int:
    rows = min((walk.susceptible - first) * (1 - 1 / _GROWTH), first * (_GROWTH - 1))
    level, variance = walk.level(first), walk.variance(first)
    while rows >= ROWS:
        last = first + int(rows)
        last -= (last - walk.susceptible - 1) % ROWS
        if (
            last - first >= ROWS // 2
            and walk.variance(last) <= _GROWTH * variance
            and 1 / _GROWTH <= walk.level(last) / level <= _GROWTH
            and walk.danger(first, last) <= _DANGER
        ):
            return last
        rows *= 0.85
    return 0


def cross(walk: Walk, arrivals: Arrivals, breaks: list[int]) -> tuple[Arrivals, float]:
    """From the first break to the last. Also gives a bound on the probability that is misplaced."""
    dropped, values = 0.0, arrivals.moments
    places = arrivals.first + np.arange(values.shape[1], dtype=float)
    for first, last in pairwise(breaks):
        # The window moves with the mean. Bernstein's inequality bounds what lies outside it.
        variance = walk.variance(last)
        reach = math.sqrt(2 * _TAIL * variance)
        period = _easy_size(2 * reach + _TAIL * (1 + walk.balance / (walk.susceptible - last)))
        origin = math.floor(walk.recoveries(first) - reach)
        count = min(math.ceil(_BAND / math.sqrt(variance) * period / (2 * math.pi)) + 1, _POINTS // 2)
        angles = 2 * math.pi / period * np.arange(count)

        inside = slice(*np.searchsorted(places, [origin, origin + period]))
        dropped += float(np.abs(values[0, : inside.start]).sum() + np.abs(values[0, inside.stop :]).sum())
        if first == breaks[0]:
            spectrum = np.fft.rfft(values[:, inside], period)[:, :count]
            spectrum *= np.exp(-1j * angles * (places[inside.start] - origin))
        else:
            spectrum = values[:, inside] @ np.exp(-1j * np.outer(places[inside] - origin, angles))

        spectrum, origin = _stretch(walk, first, last, spectrum, angles, origin)
        # The spectrum falls many times over from one frequency to the next, so its last outweighs the rest.
        dropped += walk.danger(first, last) + 2 * float(abs(spectrum[0, -1])) + 2 * math.exp(-_TAIL)
        values = np.fft.irfft(spectrum, period if last == breaks[-1] else _POINTS)
        places = origin + period / _POINTS * np.arange(_POINTS)
    arrivals, noise = Arrivals(origin, np.maximum(values, 0)).trimmed(1e-15 * values[0].max())
    return arrivals, dropped + noise + float(np.maximum(-values[0], 0).sum())


def _stretch(
    walk: Walk, first: int, last: int, spectrum: np.ndarray, angles: np.ndarray, origin: int
) -> tuple[np.ndarray, int]:
    """The spectrum of the arrivals at row `last`, and its origin, from those at row `first`."""
    offsets, sums = _partial_sums(last - first)
    rows = (first + offsets)[:, None]
    susceptible = walk.susceptible - rows
    x = walk.balance / susceptible
    # log(1 + x·(1 − z)), which NumPy's complex logarithm would round too coarsely.
    versine = 2 * np.sin(angles / 2) ** 2
    factors = 0.5 * np.log1p(2 * x * (1 + x) * versine) + 1j * np.arctan2(x * np.sin(angles), 1 + x * versine)
    shifts = sums @ x
    through = np.exp(-(sums @ (factors - 1j * x * angles)))
    undone = np.exp(-factors) / through

    infected = (walk.infectious - origin + rows - shifts) - 2 * math.pi / angles[1] / _POINTS * np.arange(
        _POINTS
    )
    # The window may reach past I = 0, where there is only rounding to divide.
    stays = 1 / (walk.contact * susceptible * np.maximum(infected, 0.5 * math.sqrt(walk.variance(first))))
    ends, moment = spectrum.copy(), spectrum[0]
    for n in (1, 2):
        source = np.fft.rfft(stays * np.fft.irfft(moment * through, _POINTS))[:, : len(angles)]
        moment = spectrum[n] + sums @ (source * undone)
        ends[n] = moment[-1]
    whole, fraction = divmod(float(shifts[-1, 0]), 1)
    return ends * through[-1] * np.exp(-1j * angles * fraction), origin + int(whole)


def _partial_sums(rows: int) -> tuple[np.ndarray, np.ndarray]:
    """Nodes from −1 to rows − 1, and the matrix from a function's values there to its sums from row 0 on.

    This is the formula of Euler and Maclaurin.
    """
    nodes, integral, slope = _calculus()
    slope = slope * 2 / rows
    ends = np.eye(_NODES) / 2 + slope / 12 - slope @ slope @ slope / 720
    return (nodes + 1) * rows / 2 - 1, integral * rows / 2 + ends - ends[0]


@cache
def _calculus() -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Chebyshev's nodes on [−1, 1], and the matrices that integrate from −1 and that differentiate."""
    nodes = chebyshev.chebpts2(_NODES)
    series = np.linalg.inv(chebyshev.chebvander(nodes, _NODES - 1))
    integral, slope = chebyshev.chebint(series, lbnd=-1), chebyshev.chebder(series)
    return nodes, chebyshev.chebval(nodes, integral).T, chebyshev.chebval(nodes, slope).T


def _easy_size(least: float) -> int:
    """A length with only small factors, for the FFT."""
    unit = 1 << max(0, int(least).bit_length() - 4)
    return math.ceil(least / unit) * unit
