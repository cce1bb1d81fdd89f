"""Runs batches of work on a pool of threads, and merges their results in order."""

import os
import threading
from collections import deque
from collections.abc import Callable
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor
from typing import TypeVar

from surto import limits
from surto.execution.arguments import Progress, whole_number
from surto.waiting import awaited

T = TypeVar("T")


def cores() -> int:
    """Return the number of cores that this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def checked_threads(threads: object) -> int:
    """Return the number of threads that was asked for, or one for each core if it is None."""
    return cores() if threads is None else whole_number("threads", threads, 1, limits.THREADS)


def in_batches(
    work: Callable[[range, Callable[[float], None]], T],
    merge: Callable[[T], None],
    count: int,
    size: int,
    threads: int,
    progress: Progress,
) -> None:
    """Split range(count) into batches of `size`, work on them in a pool, and merge their results in order.

    `work(batch, report)` runs in the pool, and now and then tells `report` how many of its items are done.
    That call raises once the job has failed or been interrupted. `merge` and `progress` run in the caller's
    thread. At most three batches for each thread are held at a time.
    """
    stopped = threading.Event()
    done_in_batch: dict[int, float] = {}
    merged = 0

    def run_batch(batch: range) -> T:
        def report(done: float) -> None:
            if stopped.is_set():
                raise CancelledError
            done_in_batch[batch.start] = done

        report(0)
        result = work(batch, report)
        report(len(batch))
        return result

    def report_total() -> None:
        progress((merged + sum(done_in_batch.copy().values())) / count)

    pool = ThreadPoolExecutor(threads)
    batches = (range(first, min(first + size, count)) for first in range(0, count, size))
    pending: deque[tuple[range, Future[T]]] = deque()
    try:
        while merged < count:
            while len(pending) < 3 * threads and (batch := next(batches, None)):
                pending.append((batch, pool.submit(run_batch, batch)))
            batch, future = pending.popleft()
            merge(awaited(future, report_total))
            merged = batch.stop
            del done_in_batch[batch.start]
            report_total()
    finally:
        stopped.set()
        pool.shutdown(wait=False, cancel_futures=True)
