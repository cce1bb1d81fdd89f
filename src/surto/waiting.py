"""Waiting that Ctrl-C can end."""

from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor, wait
from typing import Any, TypeVar

T = TypeVar("T")


def started(function: Callable[..., T], *args: Any, **keywords: Any) -> Future[T]:
    """Begin a call in a thread of its own, since Ctrl-C cannot reach Python inside LLVM or HDF5."""
    pool = ThreadPoolExecutor(1)
    future = pool.submit(function, *args, **keywords)
    pool.shutdown(wait=False)
    return future


def awaited(future: Future[T], meanwhile: Callable[[], None] = lambda: None) -> T:
    while not wait([future], timeout=0.1).done:
        meanwhile()
    return future.result()


def interruptibly(function: Callable[..., T], *args: Any, **keywords: Any) -> T:
    return awaited(started(function, *args, **keywords))
