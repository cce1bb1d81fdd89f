"""Finds the times at which a rate may jump, bend or pulse. A solver stops at each, and so steps over none."""

import numpy as np

from surto.compiler.jit import Reals, kernel
from surto.compiler.model_functions import may_switch


@kernel
def find_breaks(start: float, end: float, resolution: float, p: Reals, breaks: np.ndarray) -> int:
    """Fill `breaks` with those times in order, each at most `resolution` late, and return their number.

    The last break is always `end`. A window slides along the time span. It doubles where interval arithmetic
    rules out a switch, and halves where it cannot, until it is narrow enough to count as a break. A result of
    len(breaks) means that the array was too short.
    """
    count, t, width, finest = 0, start, end - start, resolution
    previous = start
    while t < end and count < len(breaks) - 1:
        ahead = min(t + width, end)
        if not may_switch(t, ahead, p):
            t, width = ahead, 2.0 * width
        elif width > finest:
            width *= 0.5
        else:
            breaks[count] = ahead
            count += ahead < end
            # Bounds may be too loose to clear a stretch, as for t − t < 0, so the strides across it grow.
            finest = 2.0 * finest if t - previous <= 16.0 * finest else resolution
            t, previous, width = ahead, ahead, finest
    breaks[count] = end
    return count + 1
