"""Runs tasks in worker processes, so that a task can always be stopped and its memory can be capped.

The server sends a worker (task name, arguments). The worker replies with any number of ("share", progress)
and ("value", result), and then ("end", (state, error)).
"""

import gc
import itertools
import multiprocessing
import os
import queue
import signal
import threading
import time
import warnings
from contextlib import suppress
from ctypes import c_byte
from multiprocessing.connection import Connection
from typing import Any

import surto

MAX_SECONDS, MAX_BYTES = 120, 4 * 2**30
WORKERS, MAX_WAITING = max(2, min((os.cpu_count() or 1) // 2, 4)), 100

_Ending = tuple[str, surto.SurtoError | None]

_job_numbers = itertools.count()


class _Stopped(BaseException):
    """Raised from the progress callback when the server asks a task to stop."""


def _serve(pipe: Connection, stop: c_byte) -> None:
    """Run a worker process: do one task after another, until the server closes the pipe.

    Each request is the name of a function in `tasks.py`, with its arguments. The replies are ("share",
    progress) and ("value", result), and last ("end", (state, error)). `stop` is a shared flag that the server
    sets to end a task at its next report of progress.
    """
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # The server ends its workers.
    os.environ["OPENBLAS_NUM_THREADS"] = "1"  # Each of its threads reserves memory.
    warnings.simplefilter("ignore")  # A result records its own warnings.
    gc.set_threshold(1_000_000)  # Importing and compiling make millions of objects that live to the end.
    with suppress(ImportError, ValueError, OSError):  # Not every system can limit memory.
        import resource

        resource.setrlimit(resource.RLIMIT_DATA, (MAX_BYTES, MAX_BYTES))
    from surto.web import tasks

    def progress(share: float) -> None:
        if stop.value:
            raise _Stopped
        pipe.send(("share", share))

    with suppress(EOFError, OSError):  # The server has gone.
        while True:
            name, arguments = pipe.recv()
            try:
                for value in getattr(tasks, name)(*arguments, progress):
                    pipe.send(("value", value))
                pipe.send(("end", ("done", None)))
            except _Stopped:
                pipe.send(("end", ("cancelled", None)))
            except surto.SurtoError as error:
                pipe.send(("end", ("refused", _picklable(error))))
            except MemoryError:
                pipe.send(("end", ("too large", None)))


def _picklable(error: surto.SurtoError) -> surto.SurtoError:
    """Copy an error as the base class, which can cross the pipe. It is translated when it is shown."""
    details = {name: getattr(error, name) for name in ("hint", "key", "place", "quote", "span")}
    return surto.SurtoError(error.cause, **details)


class _Worker:
    """A worker process, with its pipe and its stop flag. The flag has no lock, which could die with it."""

    def __init__(self) -> None:
        context = multiprocessing.get_context("spawn")
        (self.pipe, child_end), self.stop = context.Pipe(), context.RawValue("b")
        self.process = context.Process(target=_serve, args=(child_end, self.stop), daemon=True)
        self.process.start()
        child_end.close()

    def kill(self) -> None:
        self.process.kill()
        self.process.join()


class Job:
    """One request for a task, with its latest `value` and the `share` of its current step that is done.

    `state` is "working", and then "done", "refused" (with an `error`), "cancelled", "too slow", "too large",
    "busy" or "failed".
    """

    def __init__(self, task: str, *arguments: object) -> None:
        self.request, self.number = (task, arguments), next(_job_numbers)
        self.value: Any = None
        self.after: Job | None = None
        """The job that must end before this one starts."""
        self.error: surto.SurtoError | None = None
        self.share, self.state = 0.0, "working"
        self.ended, self.kill_at, self.is_replaced = threading.Event(), float("inf"), False

    def stop(self, grace: float) -> None:
        """Ask the job to stop. Its worker is killed if it has not done so after `grace` seconds."""
        self.kill_at = min(self.kill_at, time.monotonic() + grace)

    @property
    def is_stopped(self) -> bool:
        """Whether the job has been asked to stop. It may still be running."""
        return self.kill_at < float("inf")

    def end(self, state: str, error: surto.SurtoError | None = None) -> None:
        """Record how the job ended, and wake the threads that wait for it."""
        self.state, self.error = state, error
        self.ended.set()


class WorkerPool:
    """A few worker processes. One starts at once, and the others (None until then) when they are needed."""

    def __init__(self) -> None:
        self._idle: queue.LifoQueue[_Worker | None] = queue.LifoQueue()  # The last one used is the warmest.
        for worker in [None] * (WORKERS - 1) + [_Worker()]:
            self._idle.put(worker)
        self._queue_slots = threading.Semaphore(MAX_WAITING)

    def start(self, job: Job, after: Job | None = None) -> Job:
        """Queue a job, to start once `after` has ended. If too many are waiting, it ends as "busy"."""
        if self._queue_slots.acquire(blocking=False):
            job.after = after
            threading.Thread(target=self._supervise, args=(job,), daemon=True).start()
        else:
            job.end("busy")
        return job

    def _supervise(self, job: Job) -> None:
        """See one job through, in a thread of its own: wait for its turn and a worker, and end it."""
        if job.after:
            job.after.ended.wait()
        job.after = None
        worker = self._idle.get()
        ending: _Ending = "failed", None
        try:
            if job.is_stopped:
                ending = "cancelled", None
            else:
                worker = worker if worker and worker.process.is_alive() else _Worker()
                ending = self._run_on(job, worker)
        except (EOFError, OSError):  # The worker died, and has printed why.
            pass
        finally:
            self._idle.put(worker)
            self._queue_slots.release()
            job.end(*ending)

    def _run_on(self, job: Job, worker: _Worker) -> _Ending:
        """Send a job to a worker, record its replies, and return the state in which it ends, with any error.

        A request to stop is passed on through the worker's flag, which is refreshed at least every 20 ms
        while no reply comes. The worker is killed after `MAX_SECONDS`, or when a stopped job's grace has run
        out. Each new value begins another step of the task, so the `share` that is done returns to 0.
        """
        worker.stop.value = 0
        worker.pipe.send(job.request)
        deadline = time.monotonic() + MAX_SECONDS
        while time.monotonic() < min(deadline, job.kill_at):
            worker.stop.value = job.is_stopped
            if not worker.pipe.poll(0.02):
                continue
            kind, content = worker.pipe.recv()
            if kind == "end":
                return content[0], content[1]
            if kind == "value":
                job.value = content
            job.share = content if kind == "share" else 0.0
        worker.kill()
        return "cancelled" if job.is_stopped else "too slow", None
