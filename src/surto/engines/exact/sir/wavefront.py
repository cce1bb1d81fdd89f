"""Sweeps a tile of rows. Each row is one recovery behind the row before, so all can step at once."""

import numpy as np

from surto.engines.exact.sir.walk import ROWS
from surto.kernels.jit import kernel
from surto.kernels.primitives import fma, larger, select
from surto.kernels.records import part_of, row_of

# The fields of the front. Each has a lane for each row, the last row first, and one for the arrivals.
STRIDE = ROWS + 8
CHANCE, FIRST, SECOND, INFECTION, RECOVERY, STAY, RECIPROCAL = (k * STRIDE for k in range(7))
BLOCK = 256
HALF = BLOCK // 2 + ROWS
SIZE = RECIPROCAL + 2 * HALF

FLOOR = 1e-290  # added everywhere, so that no value becomes denormal, and slow


@kernel
def advance(front: np.ndarray, infected: int, moments: np.ndarray, absorbed: np.ndarray) -> None:
    """Take a step for each column of `moments`: the arrivals, which become what leaves the tile.

    `infected` is the I of the first of them. absorbed[n, row] gets E[T^n / n!; the end is in that row].
    """
    lanes = row_of(front, 0)
    for step in range(moments.shape[1]):
        within = step % BLOCK
        if within == 0:
            # A lane's I is 2 below the lane's before, and falls by 1 a step: even and odd steps share 1/I.
            for parity in range(2):
                for j in range(HALF):
                    level = float(infected - step - parity + 2 * (ROWS - 1 - j))
                    lanes[RECIPROCAL + parity * HALF + j] = select(level > 0.0, 1.0 / larger(level, 1.0), 0.0)
        reciprocal = part_of(lanes, RECIPROCAL + (within & 1) * HALF + (within >> 1))
        for n in range(3):
            lanes[n * STRIDE + ROWS] = moments[n, step]

        for j in range(ROWS):
            p, q, stay = lanes[INFECTION + j + 1], lanes[RECOVERY + j], lanes[STAY + j] * reciprocal[j]
            chance = fma(p, lanes[CHANCE + j + 1], fma(q, lanes[CHANCE + j], FLOOR))
            first = fma(p, lanes[FIRST + j + 1], fma(q, lanes[FIRST + j], fma(stay, chance, FLOOR)))
            half_second = fma(p, lanes[SECOND + j + 1], fma(q, lanes[SECOND + j], fma(stay, first, FLOOR)))
            lanes[CHANCE + j], lanes[FIRST + j], lanes[SECOND + j] = chance, first, half_second

        past = step - infected
        if 0 <= past < 2 * ROWS and past & 1 == 0:
            for n in range(3):
                lane = n * STRIDE + ROWS - 1 - (past >> 1)
                absorbed[n, past >> 1], lanes[lane] = lanes[lane], 0.0
        for n in range(3):
            moments[n, step] = lanes[INFECTION] * lanes[n * STRIDE]
