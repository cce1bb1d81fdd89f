"""Waiting that Ctrl-C can end. LLVM and HDF5 cannot be interrupted, so their work gets a thread."""

from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor, wait
from typing import TypeVar

T = TypeVar("T")


def started(function: Callable[..., T], *args: object, **keywords: object) -> Future[T]:
    """Begin a call in a thread of its own, and return its future."""
    pool = ThreadPoolExecutor(1)
    future = pool.submit(function, *args, **keywords)
    pool.shutdown(wait=False)
    return future


def awaited(future: Future[T], meanwhile: Callable[[], None] = lambda: None) -> T:
    """Return a future's result. While it is not done, call `meanwhile` ten times a second."""
    while not wait([future], timeout=0.1).done:
        meanwhile()
    return future.result()


def interruptibly(function: Callable[..., T], *args: object, **keywords: object) -> T:
    """Call a function in another thread and wait for its result, so that Ctrl-C ends the wait at once."""
    return awaited(started(function, *args, **keywords))
