"""Sweeps a tile of rows. Each row is one recovery behind the row before, so all can step at once."""

import numpy as np

from surto.compiler.jit import kernel
from surto.compiler.primitives import fma, larger, select
from surto.compiler.records import fields, pack_of, part_of, row_of
from surto.compiler.simd import WIDTH
from surto.engines.master_equation.sir.random_walk import ROWS

DEPTH = ROWS // WIDTH
ROW_OF = np.arange(ROWS).reshape(WIDTH, DEPTH).T
"""[pack, lane]. A row follows that in the same lane of the pack before, so a step shifts only the last."""

# The fields of a pack of rows. INFECTION is the chance of one in the row before.
CHANCE, FIRST, SECOND, INFECTION, RECOVERY, STAY, FIELDS = range(7)
# After the packs: the last one's moments, moved on by a lane; each lane's first row; and values of 1/I.
BEFORE = DEPTH * FIELDS
OFFSET = BEFORE + 3
RECIPROCAL = OFFSET + 1
MOVED = WIDTH - 1
BLOCK = 128
HALF = BLOCK // 2 + DEPTH
SIZE = RECIPROCAL + 2 * HALF

FLOOR = 1e-290  # added everywhere, so that no value becomes denormal, and slow


def empty() -> np.ndarray:
    space = np.zeros((SIZE + 1) * WIDTH)
    front = space[-space.ctypes.data % 64 // 8 :][: SIZE * WIDTH].reshape(1, SIZE, WIDTH)  # on a cache line
    front[0, OFFSET] = ROW_OF[0]
    return front


@kernel
def advance(
    front: np.ndarray, infected: int, onward: float, moments: np.ndarray, absorbed: np.ndarray
) -> None:
    """Take a step for each column of `moments`: the arrivals, which become what leaves the tile.

    `infected` is the I of the first of them, and `onward` the chance of an infection in the last row.
    absorbed[n, row] gets E[T^n / n!; the outbreak ends in that row].
    """
    packs, lanes = pack_of(front, 0), row_of(front, 0)
    for step in range(moments.shape[1]):
        within = step % BLOCK
        if within == 0:
            # A row's I is 2 above that of the row before, and falls by 1 a step: steps share their 1/I.
            for parity in range(2):
                for j in range(HALF):
                    level = 2.0 * packs[OFFSET] + float(infected - step - parity + 2 * (j - BLOCK // 2))
                    packs[RECIPROCAL + parity * HALF + j] = select(level > 0.0, 1.0 / larger(level, 1.0), 0.0)
        reciprocal = part_of(packs, RECIPROCAL + (within & 1) * HALF + BLOCK // 2 - (within >> 1))
        for n in range(3):
            lanes[(BEFORE + n) * WIDTH] = moments[n, step]
            lanes[(BEFORE + n) * WIDTH + 1] = fields(lanes, (BEFORE - FIELDS + n) * WIDTH, MOVED)

        for k in range(DEPTH - 1, -1, -1):
            chance, first, half_second, p, q, stay = fields(packs, k * FIELDS, FIELDS)
            before = fields(packs, (k - 1) * FIELDS if k else BEFORE, 3)
            stay *= reciprocal[k]
            chance = fma(p, before[0], fma(q, chance, FLOOR))
            first = fma(p, before[1], fma(q, first, fma(stay, chance, FLOOR)))
            half_second = fma(p, before[2], fma(q, half_second, fma(stay, first, FLOOR)))
            packs[k * FIELDS] = (chance, first, half_second)

        past = step - infected
        if 0 <= past < 2 * ROWS and past & 1 == 0:
            lane, pack = divmod(past >> 1, DEPTH)
            for n in range(3):
                place = (pack * FIELDS + n) * WIDTH + lane
                absorbed[n, past >> 1], lanes[place] = lanes[place], 0.0
        for n in range(3):
            moments[n, step] = onward * lanes[(BEFORE - FIELDS + n + 1) * WIDTH - 1]
