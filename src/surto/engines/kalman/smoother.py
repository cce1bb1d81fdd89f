"""The fixed-interval smoother of Bryson and Frazier, which needs no inverse of a covariance.

That matters here, since ODEs that conserve people and have no noise of their own make it singular.
"""

import numpy as np

from surto.engines.kalman.kernel import History
from surto.engines.kalman.plan import Knots


def smooth(knots: Knots, history: History, last: int) -> tuple[np.ndarray, np.ndarray]:
    """Return how the first series' state at each knot changes, given the counts up to the knot `last`.

    The results are the changes [knot, state] to the filtered states, on the log scale, and the covariances
    [knot, state, state]. `gradient` and `curvature` are the first derivative and minus the second of the
    later counts' log-likelihood, with respect to the filtered state.
    """
    covariances, size = history.covariances[0, : last + 1].copy(), history.states.shape[2]
    changes, gradient, curvature = np.zeros((last + 1, size)), np.zeros(size), np.zeros((size, size))
    for knot in range(last, -1, -1):
        covariance, kept = covariances[knot], knots.kept[knot]
        changes[knot] = covariance @ gradient
        covariance -= covariance @ curvature @ covariance
        gradient, curvature = kept * gradient, np.outer(kept, kept) * curvature
        for row in knots.rows[knots.starts[knot] : knots.starts[knot + 1]][::-1]:
            h, gain, (slope, bend, *_) = history.updates[0, row]
            passed = np.eye(size) - bend * np.outer(gain, h)
            gradient = slope * h + gradient @ passed
            curvature = bend * np.outer(h, h) + passed.T @ curvature @ passed
        jacobian = history.jacobians[0, knot]
        gradient, curvature = gradient @ jacobian, jacobian.T @ curvature @ jacobian
    return changes, covariances
