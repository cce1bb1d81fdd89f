"""How functions are compiled.

There is no fast-math: a result must not depend on how LLVM happens to schedule a lane. There is no
reference counting either, so kernels allocate nothing: their callers pass in every array.
"""

from collections.abc import Callable
from typing import Any

from numba import njit

Real = Any
"""A float, or a pack of floats: the same source compiles for both."""

Reals = tuple[Real, ...]

_OPTIONS = {"error_model": "numpy", "no_cfunc_wrapper": True, "_nrt": False}


def helper(function: Callable[..., Any]) -> Callable[..., Any]:
    """For calls from compiled code only."""
    return njit(no_cpython_wrapper=True, **_OPTIONS)(function)


def inline(function: Callable[..., Any]) -> Callable[..., Any]:
    """A helper that is always inlined."""
    return njit(no_cpython_wrapper=True, forceinline=True, **_OPTIONS)(function)


def kernel(function: Callable[..., Any]) -> Any:
    """For calls from Python; it releases the GIL."""
    return njit(nogil=True, **_OPTIONS)(function)
