"""The numba decorators with which every kernel is compiled.

Fast-math is off, so that a result does not depend on how LLVM happens to schedule a lane. Reference counting
is off too, so kernels cannot allocate: their callers pass in every array.

To mypy, a compiled function returns `Any`. A kernel file may therefore turn off `warn_return_any`.
"""

from collections.abc import Callable
from typing import Any

from numba import njit

Real = Any
"""A float, or a SIMD pack of floats. The same source compiles for both."""

Reals = tuple[Real, ...]

Compiled = Callable[..., Any]
"""A function that numba compiles."""

_OPTIONS = {"error_model": "numpy", "no_cfunc_wrapper": True, "_nrt": False}

helper: Callable[[Compiled], Compiled] = njit(no_cpython_wrapper=True, **_OPTIONS)
"""Compiles a function that only other compiled code can call."""

inline: Callable[[Compiled], Compiled] = njit(no_cpython_wrapper=True, forceinline=True, **_OPTIONS)
"""Compiles a helper that is always inlined into its caller."""

kernel: Callable[[Compiled], Any] = njit(nogil=True, **_OPTIONS)
"""Compiles a function that Python can call. It releases the GIL while it runs."""
