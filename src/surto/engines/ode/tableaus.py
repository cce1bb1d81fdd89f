"""The Butcher tableaus of the explicit Runge-Kutta methods.

Every method ends with a stage at the step's end, which is added if the textbook's has none. It is also the
next step's first stage ("first same as last"), so it costs nothing, and it gives the solution between steps.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True, eq=False)
class Tableau:
    """The coefficients of a method, in Butcher's notation."""

    a: np.ndarray
    """[stage, earlier stage]. The last row holds the weights of the step itself."""
    c: np.ndarray
    """The time of each stage, as a fraction of the step."""
    error: np.ndarray
    """The weights of the error estimate. They are all 0 in a method that has none."""
    dense: np.ndarray
    """The dense output [stage, power]: y(t + θh) = y + h·Σ dense[i, m]·θ^(m + 1)·k_i."""


def _tableau(
    rows: Sequence[Sequence[float]], embedded: Sequence[float] = (), quartic: Sequence[float] = ()
) -> Tableau:
    """Build a tableau from the rows of its matrix, of which the last holds the step's weights.

    `embedded` holds the weights of a second solution, whose difference from the first estimates the error.
    The dense output is the cubic Hermite interpolant. If `quartic` is given, the term
    h·θ²(1 − θ)²·Σ quartic[i]·k_i raises it to fourth order.
    """
    stages = len(rows) + 1
    a = np.array([[*row, *[0.0] * (stages - len(row))] for row in ([], *rows)])
    b, first, last = a[-1], np.eye(stages)[0], np.eye(stages)[-1]
    if len(rows) == 1:
        dense = np.outer(b, [1, 0, 0, 0])  # Euler's method is linear within a step.
    else:  # These are the Hermite basis polynomials, as coefficients of θ, θ², θ³ and θ⁴.
        dense = np.outer(b, [0, 3, -2, 0]) + np.outer(first, [1, -2, 1, 0]) + np.outer(last, [0, -1, 1, 0])
    if quartic:
        dense += np.outer(quartic, [0, 1, -2, 1])
    return Tableau(a, a.sum(axis=1), b - embedded if embedded else np.zeros(stages), dense)


EULER = _tableau([[1]])

MIDPOINT = _tableau([[1 / 2], [0, 1]])

RK4 = _tableau([[1 / 2], [0, 1 / 2], [0, 0, 1], [1 / 6, 1 / 3, 1 / 3, 1 / 6]])

# As in Fehlberg's own method, the step takes the fourth-order solution. The fifth only estimates the error.
FEHLBERG = _tableau(
    [
        [1 / 4],
        [3 / 32, 9 / 32],
        [1932 / 2197, -7200 / 2197, 7296 / 2197],
        [439 / 216, -8, 3680 / 513, -845 / 4104],
        [-8 / 27, 2, -3544 / 2565, 1859 / 4104, -11 / 40],
        [25 / 216, 0, 1408 / 2565, 2197 / 4104, -1 / 5, 0],
    ],
    embedded=[16 / 135, 0, 6656 / 12825, 28561 / 56430, -9 / 50, 2 / 55, 0],
    quartic=[-13 / 18, 0, 1664 / 855, -2197 / 342, 27 / 10, 0, 5 / 2],
)

DORMAND_PRINCE = _tableau(
    [
        [1 / 5],
        [3 / 40, 9 / 40],
        [44 / 45, -56 / 15, 32 / 9],
        [19372 / 6561, -25360 / 2187, 64448 / 6561, -212 / 729],
        [9017 / 3168, -355 / 33, 46732 / 5247, 49 / 176, -5103 / 18656],
        [35 / 384, 0, 500 / 1113, 125 / 192, -2187 / 6784, 11 / 84],
    ],
    embedded=[5179 / 57600, 0, 7571 / 16695, 393 / 640, -92097 / 339200, 187 / 2100, 1 / 40],
    quartic=[
        -12715105075 / 11282082432,
        0,
        87487479700 / 32700410799,
        -10690763975 / 1880347072,
        701980252875 / 199316789632,
        -1453857185 / 822651844,
        69997945 / 29380423,
    ],
)
