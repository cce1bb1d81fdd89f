"""The kernel of the lattice: each state hands its chance, and the moments of its time, to its successors."""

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
    first: int,
    stop: int,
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
    """Sweep these lines along the last axis. False at an impossible rate, with its state in scratch[1].

    `ring` holds E[T^n / n!; the state is reached] for the points ahead. ended[size] gathers those three,
    and then the chance of a state in which infection stays for ever.
    """
    base, state, along = row_of(scratch, 0), row_of(scratch, 1), row_of(basis, len(shape) - 1)
    mask = len(ring) - 1
    for line in range(first, stop):
        for i in range(COMPARTMENTS + 1):
            base[i] = corner[i]
        rest = line
        for axis in range(len(shape) - 2, -1, -1):
            rest, place = divmod(rest, shape[axis])
            for i in range(COMPARTMENTS + 1):
                base[i] += place * basis[axis, i]
        low, high = 0.0, shape[-1] - 1.0  # where no count is negative
        for i in range(COMPARTMENTS + 1):
            if along[i] > 0.0:
                low = max(low, (-0.25 - base[i]) / along[i])
            elif along[i] < 0.0:
                high = min(high, (-0.25 - base[i]) / along[i])
            elif base[i] < -0.25:
                high = -1.0

        for place in range(math.ceil(low), math.floor(high) + 1):
            point = line * shape[-1] + place
            here = row_of(ring, point & mask)
            chance, first_moment, half_second = fields(here, 0, 3)
            if chance == 0.0:
                continue
            here[0] = (0.0, 0.0, 0.0)
            if chance < NEGLIGIBLE:
                dropped[0] += chance
                continue
            for i in range(COMPARTMENTS + 1):
                state[i] = floor(base[i] + place * along[i] + 0.5)
            x, end = fields(state, 0, COMPARTMENTS), row_of(ended, int(state[COMPARTMENTS]))
            if carriers(x) == 0.0:
                end[0] = (end[0] + chance, end[1] + first_moment, end[2] + half_second)
                continue
            now = rates(0.0, x, p)
            if not (least(now) >= 0.0 and total(now) < math.inf):
                return False
            if total(now) == 0.0:
                end[3] += chance
                continue
            stay = 1.0 / total(now)
            first_moment += stay * chance
            half_second += stay * first_moment
            for j in range(TRANSITIONS):
                share, there = now[j] * stay, row_of(ring, (point + offsets[j]) & mask)
                there[0] = (
                    there[0] + share * chance,
                    there[1] + share * first_moment,
                    there[2] + share * half_second,
                )
    return True
