"""Crosses the rows in which an SIR outbreak almost surely cannot end, in *stretches* of thousands of rows.

A row multiplies the characteristic function of the recoveries by p/(1 − q·z), where p = 1 − q is the
probability of an infection. The distribution is smooth, so some thirty frequencies hold it. In each row, the
time spent adds a source term to the next moment of time: the visits to each state over its total rate, which
is formed on a coarse grid. Divided by the product of the factors so far, every term is a smooth function of
the row. Its sum over a stretch is therefore that of the polynomial through a few Chebyshev nodes.
"""

import math
from functools import cache
from itertools import pairwise

import numpy as np
from numpy.polynomial import chebyshev

from surto.engines.master_equation.sir.random_walk import ROWS, Arrivals, SIRWalk

_MAX_EXTINCTION = 1e-14
"""The probability of ending within a stretch that may be neglected."""
_LOG_TAIL = 38.0
"""The window of recoveries leaves out a probability of at most e^−38 on each side."""
_BANDWIDTH = 9.5
"""The highest angular frequency that is kept, times the standard deviation of the recoveries."""
_MAX_GROWTH = 1.5
"""The factor by which the variance, the mean of I and 1/S may change within a stretch."""
_NODES = 14
_GRID_POINTS = 96


def plan_stretches(walk: SIRWalk) -> list[int]:
    """Return the rows that bound the stretches, or an empty list if no rows can safely be crossed.

    Row k holds the states after k infections. A stretch is a run of rows in which the outbreak almost surely
    cannot end, and which is crossed at once with Fourier transforms. The stretches begin once the
    distribution of I is smooth, far above 0, and so wide that a sweep would cost more. The thresholds for
    those are heuristics.

    x is the mean number of recoveries in row 0, which has the fewest. Each row shrinks the squared modulus of
    the characteristic function at the highest frequency by at least 1 + 4·x·(1 + x), so `smooth` holds that
    modulus below e^−50. The rows tried are multiples of ROWS, and about a sixteenth apart once they are
    large.
    """
    first = ROWS
    while first < walk.susceptible and walk.mean_infectious(first) > 0:
        sd, x = math.sqrt(walk.variance(first)), walk.rho / walk.susceptible
        smooth = first * math.log1p(4 * x * (1 + x)) > 100 and sd > 20
        if smooth and first * sd > 4e4 and walk.mean_infectious(first) > 8 * sd and _stretch_end(walk, first):
            boundaries = [first]
            while last := _stretch_end(walk, boundaries[-1]):
                boundaries.append(last)
            return boundaries
        first += ROWS * (1 + first // (16 * ROWS))
    return []


def _stretch_end(walk: SIRWalk, first: int) -> int:
    """Return the row at which a long, safe stretch from row `first` ends, or 0 if there is none.

    Row k holds the states after k infections. A stretch is safe if the outbreak almost surely cannot end in
    it, and if the variance of I, its mean and 1/S each change by at most the factor `_MAX_GROWTH`. The length
    starts at the most that S and the row's own growth allow, and shrinks by 15% until it is safe. The end is
    rounded down so that the remaining rows make whole tiles of ROWS rows, which is how they are swept.
    """
    rows = min((walk.susceptible - first) * (1 - 1 / _MAX_GROWTH), first * (_MAX_GROWTH - 1))
    mean, variance = walk.mean_infectious(first), walk.variance(first)
    while rows >= ROWS:
        last = first + int(rows)
        last -= (last - walk.susceptible - 1) % ROWS
        if (
            last - first >= ROWS // 2
            and walk.variance(last) <= _MAX_GROWTH * variance
            and 1 / _MAX_GROWTH <= walk.mean_infectious(last) / mean <= _MAX_GROWTH
            and walk.extinction_bound(first, last) <= _MAX_EXTINCTION
        ):
            return last
        rows *= 0.85
    return 0


def cross_stretches(walk: SIRWalk, arrivals: Arrivals, boundaries: list[int]) -> tuple[Arrivals, float]:
    """Carry the arrivals from the first boundary to the last. Also return a bound on the probability's error.

    Each stretch has a periodic window of recoveries that moves with their mean, and Bernstein's inequality
    bounds what lies outside it. The spectrum falls many times over from one frequency to the next, so the
    last frequency that is kept outweighs all those that are left out.

    Row k holds the states after k infections. The `boundaries` are the rows from `plan_stretches`, and the
    arrivals are the moments of time of the paths that enter a row, by their number of recoveries. The window
    is `period` recoveries long, from `origin` on, and its spectrum is kept at `count` angular frequencies.
    Between stretches, `values` holds the moments on a coarse grid. The last transform restores every whole
    number of recoveries, and what is negative or below 1e-15 of the highest probability is dropped as noise.
    """
    error, values = 0.0, arrivals.moments
    recoveries = arrivals.first + np.arange(values.shape[1], dtype=float)
    for first, last in pairwise(boundaries):
        variance = walk.variance(last)
        half_width = math.sqrt(2 * _LOG_TAIL * variance)
        period = _fft_length(2 * half_width + _LOG_TAIL * (1 + walk.rho / (walk.susceptible - last)))
        origin = math.floor(walk.mean_recoveries(first) - half_width)
        count = math.ceil(_BANDWIDTH / math.sqrt(variance) * period / (2 * math.pi)) + 1
        count = min(count, _GRID_POINTS // 2)
        angles = 2 * math.pi / period * np.arange(count)

        inside = slice(*np.searchsorted(recoveries, [origin, origin + period]))
        error += float(np.abs(values[0, : inside.start]).sum() + np.abs(values[0, inside.stop :]).sum())
        if first == boundaries[0]:
            spectrum = np.fft.rfft(values[:, inside], period)[:, :count]
            spectrum *= np.exp(-1j * angles * (recoveries[inside.start] - origin))
        else:
            spectrum = values[:, inside] @ np.exp(-1j * np.outer(recoveries[inside] - origin, angles))

        spectrum, origin = _cross_stretch(walk, first, last, spectrum, angles, origin)
        truncation = 2 * float(abs(spectrum[0, -1]))
        error += walk.extinction_bound(first, last) + truncation + 2 * math.exp(-_LOG_TAIL)
        values = np.fft.irfft(spectrum, period if last == boundaries[-1] else _GRID_POINTS)
        recoveries = origin + period / _GRID_POINTS * np.arange(_GRID_POINTS)
    arrivals, noise = Arrivals(origin, np.maximum(values, 0)).trimmed(1e-15 * values[0].max())
    return arrivals, error + noise + float(np.maximum(-values[0], 0).sum())


def _cross_stretch(
    walk: SIRWalk, first: int, last: int, spectrum: np.ndarray, angles: np.ndarray, origin: int
) -> tuple[np.ndarray, int]:
    """Return the spectrum of the arrivals at row `last`, and its origin, from those at row `first`.

    A spectrum [n, frequency] is the Fourier transform of `Arrivals.moments` at these `angles`, with the
    recoveries counted from its origin. `transfer` [node, frequency] is the product of the rows' factors up to
    each node, centred on the mean `shifts` of their recoveries. A source term is multiplied by
    `inverse`, which undoes the factors of the rows before its own.

    Row k holds the states after k infections. A node is one of the few rows at which terms are evaluated, and
    `sums` adds a term up over the rows as far as each node. A row's factor is 1/(1 + x·(1 − z)), where x is
    its mean number of recoveries and z = exp(−i·angle). `waits` [node, grid point] is the mean time between
    infections, 1/(contact·S·I). Times moment n − 1, it is the source term of moment n.
    """
    offsets, sums = _partial_sums(last - first)
    rows = (first + offsets)[:, None]
    susceptible = walk.susceptible - rows
    x = walk.rho / susceptible
    # This is log(1 + x·(1 − z)), which NumPy's complex logarithm would round too coarsely.
    versine = 2 * np.sin(angles / 2) ** 2
    logs = 0.5 * np.log1p(2 * x * (1 + x) * versine) + 1j * np.arctan2(x * np.sin(angles), 1 + x * versine)
    shifts = sums @ x
    transfer = np.exp(-(sums @ (logs - 1j * x * angles)))
    inverse = np.exp(-logs) / transfer

    grid = 2 * math.pi / angles[1] / _GRID_POINTS * np.arange(_GRID_POINTS)
    infectious = (walk.infectious - origin + rows - shifts) - grid
    # The window may reach past I = 0, where it holds only rounding error, so I is kept away from 0.
    waits = 1 / (walk.contact * susceptible * np.maximum(infectious, 0.5 * math.sqrt(walk.variance(first))))
    at_last, moment = spectrum.copy(), spectrum[0]
    for n in (1, 2):
        source = np.fft.rfft(waits * np.fft.irfft(moment * transfer, _GRID_POINTS))[:, : len(angles)]
        moment = spectrum[n] + sums @ (source * inverse)
        at_last[n] = moment[-1]
    shift, fraction = divmod(float(shifts[-1, 0]), 1)
    return at_last * transfer[-1] * np.exp(-1j * angles * fraction), origin + int(shift)


def _partial_sums(rows: int) -> tuple[np.ndarray, np.ndarray]:
    """Return nodes from −1 to rows − 1, and the matrix that sums a smooth function from row 0 to each node.

    The matrix takes the function's values at the nodes, and applies the Euler–Maclaurin formula.

    The sum to node −1 is empty. The others are the integral from there, plus the change since there in f/2 +
    f′/12 − f‴/720. The function f is taken to be the polynomial through the Chebyshev nodes.
    """
    nodes, integral, derivative = _chebyshev_operators()
    derivative = derivative * 2 / rows
    end_terms = np.eye(_NODES) / 2 + derivative / 12 - derivative @ derivative @ derivative / 720
    return (nodes + 1) * rows / 2 - 1, integral * rows / 2 + end_terms - end_terms[0]


@cache
def _chebyshev_operators() -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the Chebyshev nodes on [−1, 1], and the matrices that integrate from −1 and differentiate.

    Each matrix takes a polynomial's values at the nodes, and gives its integral or derivative at the nodes.
    """
    nodes = chebyshev.chebpts2(_NODES)
    series = np.linalg.inv(chebyshev.chebvander(nodes, _NODES - 1))
    integral, derivative = chebyshev.chebint(series, lbnd=-1), chebyshev.chebder(series)
    return nodes, chebyshev.chebval(nodes, integral).T, chebyshev.chebval(nodes, derivative).T


def _fft_length(minimum: float) -> int:
    """Round up to a power of 2 times a number of at most 16, which is a quick length for the FFT."""
    unit = 1 << max(0, int(minimum).bit_length() - 4)
    return math.ceil(minimum / unit) * unit
