"""Explicit Runge-Kutta methods, as data.

Every method gets one stage more than the textbook's: the slope at the step's end. It is the next
step's first stage, so it costs nothing, and it gives the solution between steps.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True, eq=False)
class Tableau:
    a: np.ndarray
    """[stage, earlier stage]. The last row holds the weights of the step itself."""
    c: np.ndarray
    error: np.ndarray
    """The weights of the error estimate; all 0 in a method without one."""
    dense: np.ndarray
    """[stage, power]: y(t + θh) = y + h·Σ dense[i, m]·θ^(m + 1)·k_i."""


def _tableau(
    rows: Sequence[Sequence[float]], embedded: Sequence[float] = (), bulge: Sequence[float] = ()
) -> Tableau:
    """Between steps: Hermite's cubic, raised to fourth order by θ²(1 − θ)²·`bulge` where that is given."""
    stages = len(rows) + 1
    a = np.array([[*row, *[0.0] * (stages - len(row))] for row in ([], *rows)])
    b, first, last = a[-1], np.eye(stages)[0], np.eye(stages)[-1]
    if len(rows) == 1:
        dense = np.outer(b, [1, 0, 0, 0])  # Euler's polygon
    else:
        dense = np.outer(b, [0, 3, -2, 0]) + np.outer(first, [1, -2, 1, 0]) + np.outer(last, [0, -1, 1, 0])
    if bulge:
        dense += np.outer(bulge, [0, 1, -2, 1])
    return Tableau(a, a.sum(axis=1), b - embedded if embedded else np.zeros(stages), dense)


EULER = _tableau([[1]])

MIDPOINT = _tableau([[1 / 2], [0, 1]])

RK4 = _tableau([[1 / 2], [0, 1 / 2], [0, 0, 1], [1 / 6, 1 / 3, 1 / 3, 1 / 6]])

# As Fehlberg gave it, the fourth-order solution goes on.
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
    bulge=[-13 / 18, 0, 1664 / 855, -2197 / 342, 27 / 10, 0, 5 / 2],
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
    bulge=[
        -12715105075 / 11282082432,
        0,
        87487479700 / 32700410799,
        -10690763975 / 1880347072,
        701980252875 / 199316789632,
        -1453857185 / 822651844,
        69997945 / 29380423,
    ],
)
