"""Turns kernels and a model's rates into machine code, and holds the arithmetic that all kernels share.

`program` lowers a model's rates to a list of operations, and `listing` shows that list. A kernel is written
in the Python subset of `language`, with the decorators of `jit`. It reads the model through
`model_functions`, which has `operations` write the model's instructions. `entry_point` translates a kernel
into two LLVM modules, the engine's and the model's. `linker` compiles each that `cache` does not have, and
links the two.

`derivatives` differentiates the rates, and `formulas` computes a program's constants from the parameters.
Kernels also use the SIMD layout of `simd`, the array views of `records`, the operations of `primitives`,
`tuples`, `elementary_functions` and `interval_arithmetic`, and the draws of `random_streams` and
`random_variates`.
"""
