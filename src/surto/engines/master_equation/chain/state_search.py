"""The kernel that lists the reachable states of a chain, by breadth-first search."""

import math

import numpy as np

from surto.compiler.jit import Reals, kernel
from surto.compiler.model_functions import COMPARTMENTS, TRANSITIONS, rates
from surto.compiler.primitives import to_bits
from surto.compiler.records import fields, row_of
from surto.compiler.tuples import differ, least, total

ENTRIES = COMPARTMENTS + 1


@kernel
def search(
    states: np.ndarray,
    steps: np.ndarray,
    case_cap: float,
    p: Reals,
    hash_table: np.ndarray,
    targets: np.ndarray,
    edge_rates: np.ndarray,
) -> int:
    """Fill `states` with all that can be reached from states[0], and record the transitions between them.

    The search is breadth-first, with `states` as its queue. Each successor is built in the first free row,
    and is kept only if the hash table lacks it. For the hash, adding 2^52 puts a count in the low bits of its
    float. The multiplier, 2^64 over the golden ratio, and the shifts then mix those bits.

    Args:
        states: [state, compartment + 1]. The last entry counts the cases so far, up to `case_cap`.
        steps: [transition, compartment + 1]: what an event adds to a state.
        p: The model's constants.
        hash_table: Zeros on entry, with a power of 2 as its length. It maps a state to its index plus 1, by
            linear probing.
        targets: [state, transition]: receives the state that follows, or −1 where the rate is 0.
        edge_rates: [state, transition]: receives the rates.

    Returns:
        The number of states; 0 if the arrays are too short; or −1 − k if state k has an invalid rate.
    """
    size, mask = 0, len(hash_table) - 1
    k = -1  # The first round enters the initial state, as if a transition led to it.
    while k < size:
        current_rates = rates(0.0, fields(row_of(states, max(k, 0)), 0, COMPARTMENTS), p)
        if not (least(current_rates) >= 0.0 and total(current_rates) < math.inf):
            return -1 - max(k, 0)
        for j in range(TRANSITIONS if k >= 0 else 1):
            if size == len(states):
                return 0
            candidate = row_of(states, size)
            if k >= 0:
                targets[k, j], edge_rates[k, j] = -1, abs(current_rates[j])
                if current_rates[j] == 0.0:
                    continue
                for i in range(COMPARTMENTS + 1):
                    candidate[i] = states[k, i] + steps[j, i]
            candidate[COMPARTMENTS] = min(candidate[COMPARTMENTS], case_cap)

            key = np.uint64(0)
            for i in range(COMPARTMENTS + 1):
                key = (key ^ to_bits(candidate[i] + 2.0**52)) * np.uint64(0x9E3779B97F4A7C15)
                key ^= key >> np.uint64(29)
            slot = np.int64(key >> np.uint64(16)) & mask
            entries = fields(candidate, 0, ENTRIES)
            while hash_table[slot] and differ(
                fields(row_of(states, hash_table[slot] - 1), 0, ENTRIES), entries
            ):
                slot = (slot + 1) & mask
            if not hash_table[slot]:
                size += 1
                hash_table[slot] = size
            if k >= 0:
                targets[k, j] = hash_table[slot] - 1
        k += 1
    return size
