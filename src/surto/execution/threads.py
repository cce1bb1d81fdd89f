"""Batches of runs on all the cores, merged in their own order."""

import os
import threading
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor
from typing import TypeVar

from surto import limits
from surto.execution.arguments import Progress, whole
from surto.waiting import awaited

T = TypeVar("T")


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def threads_of(threads: object) -> int:
    return cores() if threads is None else whole("threads", threads, 1, limits.THREADS)


def in_batches(
    work: Callable[[range, Callable[[float], None]], T],
    merge: Callable[[T], None],
    runs: int,
    size: int,
    threads: int,
    progress: Progress,
) -> None:
    """`work(batch, watch)` runs in the pool, and tells `watch` how many runs' worth it has done.

    `merge` and `progress` run in the caller's thread. Only a few batches are held at a time.
    """
    stop = threading.Event()
    under_way: dict[int, float] = {}
    merged = 0

    def job(batch: range) -> T:
        def watch(done: float) -> None:
            if stop.is_set():
                raise CancelledError
            under_way[batch.start] = done

        watch(0)
        found = work(batch, watch)
        watch(len(batch))
        return found

    def report() -> None:
        progress((merged + sum(under_way.copy().values())) / runs)

    pool = ThreadPoolExecutor(threads)
    batches: Iterator[range] = (range(first, min(first + size, runs)) for first in range(0, runs, size))
    pending: deque[tuple[range, Future[T]]] = deque()
    try:
        while merged < runs:
            while len(pending) < 3 * threads and (batch := next(batches, None)):
                pending.append((batch, pool.submit(job, batch)))
            batch, future = pending.popleft()
            merge(awaited(future, report))
            merged = batch.stop
            del under_way[batch.start]
            report()
    finally:
        stop.set()
        pool.shutdown(wait=False, cancel_futures=True)
