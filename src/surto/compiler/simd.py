"""The layout of SIMD data. A *pack* holds one number from each of `WIDTH` lanes.

A lane is one independent computation, such as a stochastic run or a point of a sweep. A pack's operators are
LLVM's vector instructions, so code on packs is vectorised for every model and on every processor, with no
reliance on the loop vectoriser.
"""

import numpy as np

WIDTH = 8
"""The number of lanes in a pack."""


def empty_lanes(packs: int, fields: int) -> np.ndarray:
    """Return an array of zeros [pack, field, lane] that begins on a 64-byte cache line.

    A line holds 8 floats, so the buffer has 8 to spare, and the floats before its first boundary are skipped.
    """
    size = packs * fields * WIDTH
    buffer = np.zeros(size + 8)
    return buffer[-buffer.ctypes.data % 64 // 8 :][:size].reshape(packs, fields, WIDTH)
