"""The log-likelihood of counts with normal, Poisson or negative-binomial noise, and its derivatives."""

import math

import numpy as np

from surto.compiler.jit import helper, kernel
from surto.compiler.primitives import larger
from surto.engines import negative_binomial
from surto.engines.negative_binomial import MIN_MEAN

NORMAL, POISSON, NEGATIVE_BINOMIAL = range(3)
"""The codes of the distributions of a reported count."""


@kernel
def log_likelihoods(
    distribution: int,
    counts: np.ndarray,
    observable: np.ndarray,
    means: np.ndarray,
    sizes: np.ndarray,
    min_squares: float,
    out: np.ndarray,
) -> None:
    """Fill out[point] with the log-likelihood of all counts[row], or with −inf where a mean is NaN.

    A count has the mean means[point, row] and the size sizes[point, observable[row]]. Normal errors take
    their maximum-likelihood variance, from a sum of squares to which `min_squares` is added.

    `distribution` is NORMAL, POISSON or NEGATIVE_BINOMIAL, and the size is that of the negative binomial.
    Except for normal errors, `MIN_MEAN` is added to each mean, so that no count is impossible. `coefficient`
    is the term that does not depend on the mean, and is computed again only when the size changes.
    """
    for point in range(len(out)):
        out[point] = min_squares if distribution == NORMAL else 0.0
    for row in range(len(counts)):
        count, size, coefficient = counts[row], math.nan, -math.lgamma(counts[row] + 1.0)
        for point in range(len(out)):
            mean = larger(MIN_MEAN, means[point, row] + MIN_MEAN)
            if distribution == NORMAL:
                out[point] += (means[point, row] - count) ** 2
            elif distribution == POISSON:
                out[point] += coefficient + count * math.log(mean) - mean
            else:
                if sizes[point, observable[row]] != size:
                    size = sizes[point, observable[row]]
                    coefficient = negative_binomial.log_coefficient(count, size)
                out[point] += negative_binomial.log_pmf(count, mean, size, coefficient)
    for point in range(len(out)):
        if distribution == NORMAL:
            out[point] = -0.5 * len(counts) * (math.log(2.0 * math.pi * out[point] / len(counts)) + 1.0)
        if math.isnan(out[point]):
            out[point] = -math.inf


@helper
def derivatives(centre: float, at_near: float, at_far: float, near: float, far: float) -> tuple[float, float]:
    """Return the first and second derivatives of a function, from its values at the offsets 0, near and far.

    Those values are `centre`, `at_near` and `at_far`, and the derivatives are those at 0 of the parabola
    through them. If the model fails at one offset, so that its value is not finite, the other gives a one-
    sided first derivative, and the second is 0.
    """
    a, b = (at_near - centre) / near, (at_far - centre) / far
    if not abs(a + b) < math.inf:
        return a if abs(a) < math.inf else b if abs(b) < math.inf else 0.0, 0.0
    second = 2.0 * (a - b) / (near - far)
    return a - 0.5 * second * near, second


@kernel
def gauss_newton(
    distribution: int,
    counts: np.ndarray,
    observable: np.ndarray,
    means: np.ndarray,
    sizes: np.ndarray,
    log_likelihood: np.ndarray,
    offsets: np.ndarray,
    is_size: np.ndarray,
    jacobian: np.ndarray,
    gradient: np.ndarray,
    curvature: np.ndarray,
) -> None:
    """Fill the zeroed gradient[point, axis] and curvature[point, axis, axis] by the Gauss-Newton method.

    The first index of `means`, `sizes` and `log_likelihood` runs through each point's stencil: the point, and
    then its neighbours at offsets[side, point, axis]. The mean is linearised for normal errors, and otherwise
    its logarithm is. A negative binomial's size does not move the means, so its own derivatives are finite
    differences of the log-likelihood. `jacobian[axis]` is work space for one count's derivatives.

    A row is one count. Its `score` is the derivative of its log-likelihood with respect to the linearised
    quantity, and its `weight` stands for minus the second derivative. Along a size's axis (`is_size`), the
    curvature is at least 8 times the gradient's magnitude, which keeps a Newton step along that axis alone
    within 1/8 of the unit cube. A point is near the optimum if on every axis gradient² ≤ curvature, that is,
    if such a step is within one standard error.
    """
    axes = len(is_size)
    for point in range(len(gradient)):
        centre = point * (2 * axes + 1)
        near, far = centre + 1, centre + 1 + axes  # These index the two neighbours along axis 0.
        precision = 2.0 * math.pi * math.exp(2.0 * log_likelihood[centre] / len(counts) + 1.0)  # 1 / variance
        for row in range(len(counts)):
            count, mean = counts[row], means[centre, row]
            score, weight, scale = precision * (count - mean), precision, 1.0
            if distribution != NORMAL:
                mean = larger(MIN_MEAN, mean + MIN_MEAN)
                score, weight, scale = count - mean, mean, 1.0 / mean
            if distribution == NEGATIVE_BINOMIAL:
                score, weight = negative_binomial.score(count, mean, sizes[centre, observable[row]])
            for i in range(axes):
                to_near, to_far = offsets[0, point, i], offsets[1, point, i]
                if is_size[i]:  # Minus the derivative of the score gives the mixed terms of the curvature.
                    near_score = negative_binomial.score(count, mean, sizes[near + i, observable[row]])[0]
                    jacobian[i] = (score - near_score) / to_near
                else:
                    at_near, at_far = means[near + i, row], means[far + i, row]
                    jacobian[i] = scale * derivatives(means[centre, row], at_near, at_far, to_near, to_far)[0]
                    gradient[point, i] += score * jacobian[i]
            for i in range(axes):
                for j in range(axes):
                    size_axes = int(is_size[i]) + int(is_size[j])
                    factor = weight if size_axes == 0 else 1.0 if size_axes == 1 else 0.0
                    curvature[point, i, j] += factor * jacobian[i] * jacobian[j]

        is_near_optimum = True
        for i in range(axes):
            if is_size[i]:
                to_near, to_far = offsets[0, point, i], offsets[1, point, i]
                at_near, at_far = log_likelihood[near + i], log_likelihood[far + i]
                first, second = derivatives(log_likelihood[centre], at_near, at_far, to_near, to_far)
                gradient[point, i], curvature[point, i, i] = first, max(-second, 8.0 * abs(first))
            is_near_optimum &= gradient[point, i] ** 2 <= curvature[point, i, i]
        for i in range(axes):  # The mixed terms of a size and another parameter help only near the optimum.
            for j in range(axes):
                if is_size[i] != is_size[j] and not is_near_optimum:
                    curvature[point, i, j] = 0.0
