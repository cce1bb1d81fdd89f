"""The compiled loops of a smooth trend: Newton's method and the covariances, with banded matrices.

A symmetric or lower triangular matrix is stored as band[i, k], which is its entry in row i and column i − k.
"""

import math

import numpy as np

from surto.compiler.jit import helper, kernel
from surto.engines.negative_binomial import log_coefficient, log_pmf


@helper
def _factorise(precision: np.ndarray, diagonal: np.ndarray, factor: np.ndarray) -> None:
    """Fill in the Cholesky factor of the precision plus a diagonal matrix."""
    for i in range(len(factor)):
        reach = min(i, factor.shape[1] - 1)
        for k in range(reach, -1, -1):
            total = precision[i, k] + (diagonal[i] if k == 0 else 0.0)
            for m in range(1, reach - k + 1):
                total -= factor[i, k + m] * factor[i - k, m]
            factor[i, k] = math.sqrt(total) if k == 0 else total / factor[i - k, 0]


@helper
def _solve(factor: np.ndarray, x: np.ndarray) -> None:
    """Replace x by the inverse of the factorised matrix times x."""
    size, width = len(x), factor.shape[1]
    for i in range(size):
        for k in range(1, min(i + 1, width)):
            x[i] -= factor[i, k] * x[i - k]
        x[i] /= factor[i, 0]
    for i in range(size - 1, -1, -1):
        x[i] /= factor[i, 0]
        for k in range(1, min(i + 1, width)):
            x[i - k] -= factor[i, k] * x[i]


@helper
def _multiply(precision: np.ndarray, x: np.ndarray, out: np.ndarray) -> None:
    for i in range(len(x)):
        out[i] = precision[i, 0] * x[i]
        for k in range(1, min(i + 1, precision.shape[1])):
            out[i] += precision[i, k] * x[i - k]
            out[i - k] += precision[i, k] * x[i]


@kernel
def find_mode(
    precision: np.ndarray,
    counts: np.ndarray,
    exposure: np.ndarray,
    size: float,
    trend: np.ndarray,
    factor: np.ndarray,
    work: np.ndarray,
) -> float:
    """Move the log trend to its posterior mode, and return Laplace's log marginal likelihood.

    That lacks the prior's own normalising constant, and is NaN after a failure. The counts are negative
    binomial with the mean exposure·exp(trend). `factor` gets the Cholesky factor of the posterior precision,
    and work[0] the counts' own part of that. `work` is [2, time].
    """
    curvature, step = work[0], work[1]
    for _ in range(100):
        _multiply(precision, trend, step)
        for i in range(len(trend)):
            count, mean = counts[i], exposure[i] * math.exp(trend[i])
            share = size / (size + mean)
            curvature[i] = mean * share * share * (1.0 + count / size) if count == count else 0.0
            step[i] = (share * (count - mean) if count == count else 0.0) - step[i]
        _factorise(precision, curvature, factor)
        _solve(factor, step)
        largest = 0.0
        for i in range(len(trend)):
            largest = max(largest, abs(step[i]) if counts[i] == counts[i] else 0.0)
        for i in range(len(trend)):
            trend[i] += step[i] / max(largest / 1.5, 1.0)
        if not largest > 2e-3:
            break
    _multiply(precision, trend, step)
    total = 0.0
    for i in range(len(trend)):
        total -= 0.5 * trend[i] * step[i] + math.log(factor[i, 0])
        if counts[i] == counts[i]:
            mean = exposure[i] * math.exp(trend[i]) + 1e-300
            total += log_pmf(counts[i], mean, size, log_coefficient(counts[i], size))
    return total


@kernel
def solve(factor: np.ndarray, x: np.ndarray) -> None:
    """Replace x by the posterior covariance times x."""
    _solve(factor, x)


@kernel
def draw(factor: np.ndarray, normals: np.ndarray) -> None:
    """Give each row of standard normal draws the posterior covariance."""
    for x in normals:
        for i in range(len(x) - 1, -1, -1):
            x[i] /= factor[i, 0]
            for k in range(1, min(i + 1, factor.shape[1])):
                x[i - k] -= factor[i, k] * x[i]


@kernel
def variances(factor: np.ndarray, weights: np.ndarray, covariance: np.ndarray, out: np.ndarray) -> None:
    """Set out[r] to the posterior variance of Σ_k weights[r, k]·trend[i − k], for the last len(out) times i.

    `covariance` gets the band of the posterior covariance, by the recursion of Takahashi.
    """
    size, width = len(factor), factor.shape[1]
    for j in range(size - 1, -1, -1):
        stop = min(j + width, size)
        for i in range(stop - 1, j - 1, -1):
            total = 1.0 / factor[j, 0] if i == j else 0.0
            for m in range(j + 1, stop):
                total -= factor[m, m - j] * covariance[max(i, m), abs(i - m)]
            covariance[i, i - j] = total / factor[j, 0]
    for r in range(len(out)):
        i, total = size - len(out) + r, 0.0
        for a in range(weights.shape[1]):
            for b in range(a, weights.shape[1]):
                total += (1.0 if a == b else 2.0) * weights[r, a] * weights[r, b] * covariance[i - a, b - a]
        out[r] = total
