"""The kernel of `lattice`: each state passes its probability, and the moments of time, to its successors."""

import math

import numpy as np

from surto.compiler.jit import Reals, kernel
from surto.compiler.model_functions import COMPARTMENTS, TRANSITIONS, carriers, rates
from surto.compiler.primitives import floor
from surto.compiler.records import fields, row_of
from surto.compiler.tuples import least, total

NEGLIGIBLE = 1e-25


@kernel
def sweep(
    first_line: int,
    stop_line: int,
    shape: np.ndarray,
    corner: np.ndarray,
    basis: np.ndarray,
    offsets: np.ndarray,
    p: Reals,
    ring: np.ndarray,
    scratch: np.ndarray,
    ended: np.ndarray,
    dropped: np.ndarray,
) -> bool:
    """Sweep some lines of the box. Return False at an invalid rate, and leave that state in scratch[1].

    A state with total rate r is held for an exponential time with mean h = 1/r. That turns the moments
    (m0, m1, m2) with which it is reached into (m0, m1 + h·m0, m2 + h·(m1 + h·m0)), and each transition takes
    the fraction rate/r of those.

    Point y of the box of this `shape` stands for the state corner + y·basis, whose last entry is the cases so
    far. A line is the points that differ only along the last axis, and those in range(first_line, stop_line)
    are swept. `scratch` is two rows as long as a state. The counts are whole numbers but for rounding error,
    so they are rounded, and count as negative only below −0.25.

    Args:
        offsets: [transition]: how far an event moves a point's flat index.
        p: The model's constants.
        ring: A ring buffer over flat indices, whose length is a power of 2. For each point ahead it holds
            m_n = E[T^n / n!; the state is reached], where T is the time of arrival.
        ended: [final size, 4]: accumulates the three moments of the outbreaks that end, and then the
            probability of stopping in a state where infection stays for ever.
        dropped: Its one entry accumulates the probability that is neglected.
    """
    base, state, along = row_of(scratch, 0), row_of(scratch, 1), row_of(basis, len(shape) - 1)
    mask = len(ring) - 1
    for line in range(first_line, stop_line):
        for i in range(COMPARTMENTS + 1):
            base[i] = corner[i]
        rest = line
        for axis in range(len(shape) - 2, -1, -1):
            rest, coordinate = divmod(rest, shape[axis])
            for i in range(COMPARTMENTS + 1):
                base[i] += coordinate * basis[axis, i]
        low, high = 0.0, shape[-1] - 1.0  # This narrows to the part of the line with no negative count.
        for i in range(COMPARTMENTS + 1):
            if along[i] > 0.0:
                low = max(low, (-0.25 - base[i]) / along[i])
            elif along[i] < 0.0:
                high = min(high, (-0.25 - base[i]) / along[i])
            elif base[i] < -0.25:
                high = -1.0

        for coordinate in range(math.ceil(low), math.floor(high) + 1):
            point = line * shape[-1] + coordinate
            here = row_of(ring, point & mask)
            probability, first_moment, half_second = fields(here, 0, 3)
            if probability == 0.0:
                continue
            here[0] = (0.0, 0.0, 0.0)
            if probability < NEGLIGIBLE:
                dropped[0] += probability
                continue
            for i in range(COMPARTMENTS + 1):
                state[i] = floor(base[i] + coordinate * along[i] + 0.5)
            x, end = fields(state, 0, COMPARTMENTS), row_of(ended, int(state[COMPARTMENTS]))
            if carriers(x) == 0.0:
                end[0] = (end[0] + probability, end[1] + first_moment, end[2] + half_second)
                continue
            current_rates = rates(0.0, x, p)
            if not (least(current_rates) >= 0.0 and total(current_rates) < math.inf):
                return False
            if total(current_rates) == 0.0:
                end[3] += probability
                continue
            holding_time = 1.0 / total(current_rates)
            first_moment += holding_time * probability
            half_second += holding_time * first_moment
            for j in range(TRANSITIONS):
                jump, target = current_rates[j] * holding_time, row_of(ring, (point + offsets[j]) & mask)
                target[0] = (
                    target[0] + jump * probability,
                    target[1] + jump * first_moment,
                    target[2] + jump * half_second,
                )
    return True
