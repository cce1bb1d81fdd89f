"""The kernel language: a small subset of Python, and its translation to LLVM's intermediate form (IR).

`translator` walks a function's syntax tree. It evaluates each expression with Python's own operators, but on
the objects of `values` and `arrays`, which write instructions into the `emitter` instead of computing. So a
function without a decorator simply runs while the kernel is compiled, and may loop over a model's rates.
`control_flow` joins the branches and closes the loops, `functions` makes the calls, and `library` has the
built-in functions. docs/development.md lists what the language allows.
"""
