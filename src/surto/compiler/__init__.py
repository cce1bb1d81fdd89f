"""Turns a model's rate expressions into machine code, and holds the arithmetic that all kernels share.

A model passes through three stages. `program` lowers its rates to a list of operations, `code_generation`
writes those as the Python functions that `model_functions` declares, and `cache` joins that source to an
engine's kernel and compiles the two with numba.

Kernels are written with the decorators of `jit`, the SIMD type of `simd`, the array views of `records`, the
operations of `primitives` and `tuples`, and the draws of `random_streams` and `random_variates`. The
generated source also calls `elementary_functions` and `interval_arithmetic`.
"""
