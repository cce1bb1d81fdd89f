"""The times at which a rate may jump, bend or pulse. A solver stops at each, and so steps over none."""

import numpy as np

from surto.compiler.jit import Reals, kernel
from surto.compiler.model_functions import may_switch


@kernel
def find_breaks(start: float, end: float, resolution: float, p: Reals, breaks: np.ndarray) -> int:
    """Fill in the breaks, each at most `resolution` late, and give their number. The last is the end."""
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
            # Bounds can be too loose to clear a whole stretch, as for t − t < 0. Cross it in growing strides.
            finest = 2.0 * finest if t - previous <= 16.0 * finest else resolution
            t, previous, width = ahead, ahead, finest
    breaks[count] = end
    return count + 1
