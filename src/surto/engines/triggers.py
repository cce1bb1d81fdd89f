"""The triggers' tests, by the same code that stops an engine at them. No rounding can set the two apart."""

import numpy as np

from surto.compiler.jit import Reals, kernel
from surto.compiler.model_functions import TESTS, tests


@kernel
def test_each(states: np.ndarray, p: Reals, found: np.ndarray) -> None:
    for row in range(len(states)):
        values = tests(states[row], p)
        for k in range(TESTS):
            found[row, k] = values[k] != 0.0
