"""Finds the times at which a rate may jump, bend or pulse. A solver stops at each, and so steps over none."""

import numpy as np

from surto.compiler.jit import kernel
from surto.compiler.model_functions import may_switch


@kernel
def find_breaks(start: float, end: float, resolution: float, p: np.ndarray, breaks: np.ndarray) -> int:
    """Fill `breaks` with the times at which a rate may jump, bend or pulse, and return their number.

    The times are in order, from after `start` up to `end`, which is always the last. `p` holds the model's
    constants. A result of len(breaks) means that the array was too short.

    A window slides along the time span. It doubles where interval arithmetic rules out a switch, and halves
    where it cannot. Once it is no wider than `finest`, its end counts as a break. That width is `resolution`,
    but it doubles with each break that comes within 16 such widths of the one before.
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
