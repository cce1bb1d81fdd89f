"""Compiles and runs the numba kernels of this package."""

from pathlib import Path
from typing import Any

from surto.compiler.cache import compiled
from surto.compiler.program import Program
from surto.waiting import interruptibly


def run_kernel(
    file: str, name: str, *args: object, program: Program | None = None, slow: bool = False
) -> Any:
    """Run the kernel `name` of a file such as "chain/tarjan", and return its result.

    A kernel that evaluates the model's rates needs the model's `program`. A call that may be `slow` runs in
    another thread, so that Ctrl-C does not have to wait for it.
    """
    kernel = compiled(program, Path(__file__).parent / f"{file}.py", name, *args)
    return interruptibly(kernel, *args) if slow else kernel(*args)
