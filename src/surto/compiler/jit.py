"""The decorators with which kernels are written, and the call of a kernel from Python.

A kernel is compiled at its first call with each model and each set of argument types. It releases the GIL
while it runs, and cannot allocate: its caller passes in every array. There is no fast-math, so a result does
not depend on how LLVM happens to schedule a lane.

To mypy, a compiled function returns `Any`. A kernel file may therefore turn off `warn_return_any`.
"""

import threading
from collections.abc import Callable
from concurrent.futures import Future
from functools import partial
from typing import Any

from surto.compiler.entry_point import EntryPoint, describe
from surto.compiler.language.functions import Helper, Inline
from surto.compiler.program import Program
from surto.waiting import awaited, started

Real = Any
"""A float, or a SIMD pack of floats. The same source compiles for both."""

Reals = tuple[Real, ...]

Compiled = Callable[..., Any]
"""A function that is compiled to machine code."""

inline: Callable[[Compiled], Compiled] = Inline
"""Marks a function whose body is copied into each kernel function that calls it."""

helper: Callable[[Compiled], Compiled] = Helper
"""Marks a function that is compiled apart from its callers. Only other compiled code can call it.

A helper that reads nothing of the model is compiled once, and serves every model.
"""

linked: dict[tuple[Any, ...], Future[EntryPoint]] = {}
"""The machine code that this process has loaded, by the kernel, the model and the types of the arguments."""

_lock = threading.Lock()


class Kernel:
    """A function in the kernel language that Python can call.

    Its arguments are numbers, NumPy arrays, and tuples or named tuples of those. It returns a number or None.
    """

    def __init__(self, function: Compiled) -> None:
        self._source = Inline(function)

    def __call__(self, *args: object) -> Any:
        """Run a kernel that reads nothing of the model."""
        return self._run(None, *args)

    def for_model(self, program: Program | None) -> Compiled:
        """Return the kernel with a model linked in."""
        return partial(self._run, program)

    def bound(self, program: Program | None, *args: object) -> Callable[[], Any]:
        """Return a call with these arguments, which costs less each time than `for_model`.

        The call keeps the arrays alive, and sees later changes to their contents.
        """
        words: list[Any] = []
        entry = self._entry_point(program, describe(args, words))
        call = partial(entry.call, entry.pack(*words))
        vars(call)["kept_alive"] = args, entry
        return call

    def _run(self, program: Program | None, *args: object) -> Any:
        words: list[Any] = []
        entry = self._entry_point(program, describe(args, words))
        return entry.call(entry.pack(*words))

    def _entry_point(self, program: Program | None, signature: tuple[Any, ...]) -> EntryPoint:
        """Return the machine code. It is compiled once, and in a thread, so that Ctrl-C works meanwhile."""
        key = (self, program, signature)
        if (future := linked.get(key)) is None:
            with _lock:
                future = linked[key] = linked.get(key) or started(
                    EntryPoint, self._source, program, signature
                )
        return future.result() if future.done() else awaited(future)


kernel = Kernel
"""Marks a function that Python can call."""
