"""Runs the kernels of this package."""

from typing import Any

from surto.compiler.jit import Kernel
from surto.compiler.program import Program
from surto.waiting import interruptibly


def run_kernel(kernel: Kernel, *args: object, program: Program | None = None, slow: bool = False) -> Any:
    """Run a kernel, and return its result.

    A kernel that evaluates the model's rates needs the model's `program`. A call that may be `slow` runs in
    another thread, so that Ctrl-C does not have to wait for it.
    """
    call = kernel.bound(program, *args)
    return interruptibly(call) if slow else call()
