"""The SIMD kernel of `sweep`, which takes a tile of rows as a diagonal wavefront.

A state depends on the one with a recovery fewer in its row, and on the one with as many recoveries in the row
before. Keeping each row one recovery behind the row before therefore lets all the rows step at once.

The *front* is an array of SIMD packs. Each of the first DEPTH groups of FIELDS packs describes WIDTH rows:

- PROBABILITY, FIRST and SECOND are E[T^n / n!; the row's current state is reached], for n = 0, 1 and 2.
- INFECTION is the probability that an event in the row before is an infection.
- RECOVERY is the probability that an event in this row is a recovery.
- HOLDING is the mean time for which a state is held, times its I.

After those come three packs at BEFORE with the last group's moments, moved on by one lane; a pack at OFFSET
with each lane's first row; and at RECIPROCAL a table of 1/I, which is refilled every BLOCK steps.
"""

import numpy as np

from surto.compiler.jit import kernel
from surto.compiler.primitives import fma, larger, select
from surto.compiler.records import fields, pack_of, row_of, subrecord
from surto.compiler.simd import WIDTH
from surto.engines.master_equation.sir.random_walk import ROWS

DEPTH = ROWS // WIDTH
ROW_OF = np.arange(ROWS).reshape(WIDTH, DEPTH).T
"""[group, lane]: its row. A lane holds consecutive rows, so only the last group's values change lanes."""

PROBABILITY, FIRST, SECOND, INFECTION, RECOVERY, HOLDING, FIELDS = range(7)
BEFORE = DEPTH * FIELDS
OFFSET = BEFORE + 3
RECIPROCAL = OFFSET + 1
MOVED = WIDTH - 1
BLOCK = 128
HALF = BLOCK // 2 + DEPTH
SIZE = RECIPROCAL + 2 * HALF

FLOOR = 1e-290
"""This is added at every step so that no value becomes denormal, which would be slow."""


def new_front() -> np.ndarray:
    """Return an empty front [1, pack, lane], aligned on a cache line.

    The front is the kernel's state for one tile of rows, as the module's docstring lays out. It is all zeros
    but for the pack OFFSET, which has each lane's first row. One spare pack is allocated, so that the front
    can start on a multiple of 64 bytes.
    """
    space = np.zeros((SIZE + 1) * WIDTH)
    front = space[-space.ctypes.data % 64 // 8 :][: SIZE * WIDTH].reshape(1, SIZE, WIDTH)
    front[0, OFFSET] = ROW_OF[0]
    return front


@kernel
def advance(
    front: np.ndarray, infectious: int, onward: float, moments: np.ndarray, absorbed: np.ndarray
) -> None:
    """Take a step for each column of `moments`, and replace its arrivals with what leaves the last row.

    A tile is ROWS successive rows, and a row holds the states with one number of infections. A step takes one
    more recovery in every row, each of which runs one recovery behind the row before. A state is reached by
    an infection from the row before (probability p), or by a recovery in its own (probability q). Its mean
    holding time then adds `holding` times each moment of the time T to the next moment. The groups of rows go
    last to first, so that each reads the old values of the one before.

    Row r reaches I = 0 at step infectious + 2·r. Its moments are then moved to `absorbed`, and cleared so
    that they pass nothing on. The module's docstring lays out the front.

    Args:
        front: The state of the tile, which is kept between calls.
        infectious: The I of the arrivals in the first column.
        onward: The probability that an event in the last row is an infection.
        moments: [n, step]: E[T^n / n!] of the paths that enter the first row at each step.
        absorbed: [n, row]: receives E[T^n / n!; the outbreak ends in that row] when the row reaches I = 0.
    """
    packs, lanes = pack_of(front, 0), row_of(front, 0)
    for step in range(moments.shape[1]):
        within = step % BLOCK
        if within == 0:
            # A row's I is 2 above that of the row before, and falls by 1 a step: steps share their 1/I.
            for parity in range(2):
                for j in range(HALF):
                    count = 2.0 * packs[OFFSET] + float(infectious - step - parity + 2 * (j - BLOCK // 2))
                    packs[RECIPROCAL + parity * HALF + j] = select(count > 0.0, 1.0 / larger(count, 1.0), 0.0)
        reciprocal = subrecord(packs, RECIPROCAL + (within & 1) * HALF + BLOCK // 2 - (within >> 1))
        for n in range(3):
            lanes[(BEFORE + n) * WIDTH] = moments[n, step]
            lanes[(BEFORE + n) * WIDTH + 1] = fields(lanes, (BEFORE - FIELDS + n) * WIDTH, MOVED)

        for k in range(DEPTH - 1, -1, -1):
            probability, first, half_second, p, q, holding = fields(packs, k * FIELDS, FIELDS)
            before = fields(packs, (k - 1) * FIELDS if k else BEFORE, 3)
            holding *= reciprocal[k]
            probability = fma(p, before[0], fma(q, probability, FLOOR))
            first = fma(p, before[1], fma(q, first, fma(holding, probability, FLOOR)))
            half_second = fma(p, before[2], fma(q, half_second, fma(holding, first, FLOOR)))
            packs[k * FIELDS] = (probability, first, half_second)

        past = step - infectious
        if 0 <= past < 2 * ROWS and past & 1 == 0:
            lane, pack = divmod(past >> 1, DEPTH)
            for n in range(3):
                index = (pack * FIELDS + n) * WIDTH + lane
                absorbed[n, past >> 1], lanes[index] = lanes[index], 0.0
        for n in range(3):
            moments[n, step] = onward * lanes[(BEFORE - FIELDS + n + 1) * WIDTH - 1]
