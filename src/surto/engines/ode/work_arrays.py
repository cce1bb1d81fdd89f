"""Reusable work arrays for SciPy's LSODA solvers.

SciPy 1.17 takes a reference to a solver's two work arrays at every step and never releases it, so the arrays
outlive the solver. One of them holds the Jacobian, and a solution needs new solvers after every break.
Each solver therefore borrows a pair of arrays from a pool, and they are shrunk to nothing between loans.
"""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
from scipy.integrate import LSODA

# It grows to one pair for each solver that runs at the same time. A list's pop and append are atomic.
_POOL: list[tuple[np.ndarray, np.ndarray]] = []


@contextmanager
def pooled_work_arrays(solver: LSODA) -> Iterator[None]:
    """Lend work arrays to a solver that has taken no step yet. The solver cannot be used afterwards.

    SciPy never releases a solver's real and integer work arrays (rwork and iwork). They are therefore swapped
    for copies from a pool, whose memory is freed on exit by shrinking them to nothing.
    """
    try:
        integrator = solver._lsoda_solver._integrator
        originals = integrator.rwork, integrator.iwork
        is_known_layout = all(integrator.call_args[4 + k] is array for k, array in enumerate(originals))
    except (AttributeError, LookupError):
        is_known_layout = False
    if not is_known_layout:  # These attributes are private, so another release of SciPy may lack them.
        yield
        return

    try:
        borrowed = _POOL.pop()
    except IndexError:
        borrowed = np.empty(0, originals[0].dtype), np.empty(0, originals[1].dtype)
    # The leaked references would fail NumPy's check. No view is left dangling: dense output takes a copy.
    for array, original in zip(borrowed, originals, strict=True):
        array.resize(original.shape, refcheck=False)
        array[:] = original
    integrator.rwork, integrator.iwork = integrator.call_args[4:6] = borrowed  # SciPy holds them twice.
    try:
        yield
    finally:
        vars(solver).clear()  # The solver refers to itself, and would wait for the garbage collector.
        for array in borrowed:
            array.resize(0, refcheck=False)
        _POOL.append(borrowed)
