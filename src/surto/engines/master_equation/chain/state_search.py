"""The kernel that lists the reachable states, breadth first."""

import math

import numpy as np

from surto.compiler.jit import Reals, kernel
from surto.compiler.model_functions import COMPARTMENTS, TRANSITIONS, rates
from surto.compiler.primitives import to_bits
from surto.compiler.records import fields, row_of
from surto.compiler.tuples import least, total

ENTRIES = COMPARTMENTS + 1


@kernel
def search(
    states: np.ndarray,
    steps: np.ndarray,
    cap: float,
    p: Reals,
    table: np.ndarray,
    targets: np.ndarray,
    speeds: np.ndarray,
) -> int:
    """List them from states[0]. Their last entry counts cases, up to `cap`. `table` is a zeroed hash table.

    Gives their number; 0 if there is no room; or −1 − k if state k has an impossible rate.
    """
    size, mask = 0, len(table) - 1
    k = -1  # the start is entered as if a transition led to it
    while k < size:
        now = rates(0.0, fields(row_of(states, max(k, 0)), 0, COMPARTMENTS), p)
        if not (least(now) >= 0.0 and total(now) < math.inf):
            return -1 - max(k, 0)
        for j in range(TRANSITIONS if k >= 0 else 1):
            if size == len(states):
                return 0
            new = row_of(states, size)
            if k >= 0:
                targets[k, j], speeds[k, j] = -1, abs(now[j])
                if now[j] == 0.0:
                    continue
                for i in range(COMPARTMENTS + 1):
                    new[i] = states[k, i] + steps[j, i]
            new[COMPARTMENTS] = min(new[COMPARTMENTS], cap)

            key = np.uint64(0)
            for i in range(COMPARTMENTS + 1):
                key = (key ^ to_bits(new[i] + 2.0**52)) * np.uint64(0x9E3779B97F4A7C15)
                key ^= key >> np.uint64(29)
            slot = np.int64(key >> np.uint64(16)) & mask
            while table[slot] and fields(row_of(states, table[slot] - 1), 0, ENTRIES) != fields(
                new, 0, ENTRIES
            ):
                slot = (slot + 1) & mask
            if not table[slot]:
                size += 1
                table[slot] = size
            if k >= 0:
                targets[k, j] = table[slot] - 1
        k += 1
    return size
