"""The log-likelihood of counts, given their means; and its slopes, given those of the means."""

import math

import numpy as np

from surto.compiler.jit import helper, kernel
from surto.compiler.primitives import larger
from surto.inference.kernels.calls import LEAST_MEAN, NEGATIVE_BINOMIAL, NORMAL, POISSON


@helper
def log_ways(count: float, size: float) -> float:
    """Of Γ(count + size) / (Γ(size)·count!). For a large size Stirling's series keeps the digits."""
    if size < 300.0:
        return math.lgamma(count + size) - math.lgamma(size) - math.lgamma(count + 1.0)
    both = count + size
    series = (1.0 / both - 1.0 / size) / 12.0 - (1.0 / both**3 - 1.0 / size**3) / 360.0
    rise = (size - 0.5) * math.log1p(count / size) + count * (math.log(both) - 1.0) + series
    return rise - math.lgamma(count + 1.0)


@kernel
def log_chances(
    kind: int,
    counts: np.ndarray,
    own: np.ndarray,
    means: np.ndarray,
    sizes: np.ndarray,
    least: float,
    out: np.ndarray,
) -> None:
    """out[point], from means[point, row] and sizes[point, own[row]]; −inf where a mean is NaN.

    Normal errors have the variance that suits them best, and their squares add up to at least `least`.
    """
    for point in range(len(out)):
        out[point] = least if kind == NORMAL else 0.0
    for row in range(len(counts)):
        count, size, ways = counts[row], math.nan, -math.lgamma(counts[row] + 1.0)
        for point in range(len(out)):
            mean = larger(LEAST_MEAN, means[point, row] + LEAST_MEAN)
            if kind == NORMAL:
                out[point] += (means[point, row] - count) ** 2
            elif kind == POISSON:
                out[point] += ways + count * math.log(mean) - mean
            else:
                if sizes[point, own[row]] != size:
                    size = sizes[point, own[row]]
                    ways = log_ways(count, size)
                out[point] += ways - size * math.log1p(mean / size) - count * math.log1p(size / mean)
    for point in range(len(out)):
        if kind == NORMAL:
            out[point] = -0.5 * len(counts) * (math.log(2.0 * math.pi * out[point] / len(counts)) + 1.0)
        if out[point] != out[point]:
            out[point] = -math.inf


@helper
def derivatives(centre: float, a: float, b: float, near: float, far: float) -> tuple[float, float]:
    """From the values at two distances. A side on which the model fails is done without."""
    a, b = (a - centre) / near, (b - centre) / far
    if not abs(a + b) < math.inf:
        return a if abs(a) < math.inf else b if abs(b) < math.inf else 0.0, 0.0
    second = 2.0 * (a - b) / (near - far)
    return a - 0.5 * second * near, second


@helper
def score(kind: int, count: float, mean: float, size: float) -> tuple[float, float]:
    """The slope and the curvature of a count's log-likelihood in the log of its mean."""
    if kind == POISSON:
        return count - mean, mean
    share = size / (size + mean)
    # Far from the data the true curvature vanishes, and would ask for a step without end.
    return share * (count - mean), mean * share * max(share * (1.0 + count / size), 0.5)


@kernel
def slopes(
    kind: int,
    counts: np.ndarray,
    own: np.ndarray,
    means: np.ndarray,
    sizes: np.ndarray,
    heights: np.ndarray,
    distances: np.ndarray,
    is_size: np.ndarray,
    work: np.ndarray,
    slope: np.ndarray,
    curvature: np.ndarray,
) -> None:
    """Gauss and Newton's, into the zeroed slope[point, axis] and curvature[point, axis, axis].

    The means, sizes and heights are over each point's stencil: itself, and then distances[side, point, axis]
    along each axis. The curvature is in the means for normal errors, and else in their logarithms.
    """
    axes = len(is_size)
    for point in range(len(slope)):
        centre = point * (2 * axes + 1)
        precision = 2.0 * math.pi * math.exp(2.0 * heights[centre] / len(counts) + 1.0)
        for row in range(len(counts)):
            count, mean = counts[row], means[centre, row]
            rise, weight, scale = precision * (count - mean), precision, 1.0
            if kind != NORMAL:
                mean = larger(LEAST_MEAN, mean + LEAST_MEAN)
                rise, weight = score(kind, count, mean, sizes[centre, own[row]])
                scale = 1.0 / mean
            for i in range(axes):
                a, b, near, far = (
                    centre + 1 + i,
                    centre + 1 + axes + i,
                    distances[0, point, i],
                    distances[1, point, i],
                )
                if is_size[i]:
                    work[i] = (rise - score(NEGATIVE_BINOMIAL, count, mean, sizes[a, own[row]])[0]) / near
                else:
                    work[i] = (
                        scale * derivatives(means[centre, row], means[a, row], means[b, row], near, far)[0]
                    )
                    slope[point, i] += rise * work[i]
            for i in range(axes):
                for j in range(axes):
                    share = (
                        weight
                        if not (is_size[i] or is_size[j])
                        else 0.0
                        if is_size[i] and is_size[j]
                        else 1.0
                    )
                    curvature[point, i, j] += share * work[i] * work[j]

        is_near = True
        for i in range(axes):
            if is_size[i]:
                a, b, near, far = (
                    centre + 1 + i,
                    centre + 1 + axes + i,
                    distances[0, point, i],
                    distances[1, point, i],
                )
                slope[point, i], second = derivatives(heights[centre], heights[a], heights[b], near, far)
                curvature[point, i, i] = max(-second, 8.0 * abs(slope[point, i]))
            is_near &= slope[point, i] ** 2 <= curvature[point, i, i]
        for i in range(axes):  # how a size moves the best of the others helps only near the top
            for j in range(axes):
                if is_size[i] != is_size[j] and not is_near:
                    curvature[point, i, j] = 0.0
