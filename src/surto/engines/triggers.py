"""Evaluates the triggers' conditions with the same compiled code that stops an engine at them.

Rounding therefore cannot make an engine and `moves` disagree on whether a condition holds.
"""

import numpy as np

from surto.compiler.jit import kernel
from surto.compiler.model_functions import TESTS, tests


@kernel
def evaluate_tests(states: np.ndarray, p: np.ndarray, out: np.ndarray) -> None:
    """Fill out[row, test] with whether each test holds in states[row, compartment].

    The tests are the triggers' conditions, and the comparisons within them. `p` holds the model's constants.
    """
    for row in range(len(states)):
        values = tests(states[row], p)
        for k in range(TESTS):
            out[row, k] = values[k] != 0.0
