"""Tasks run in processes of their own, so that one can always be stopped, and its memory capped."""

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
from typing import Any

SECONDS, BYTES = 120, 4 * 2**30
WORKERS, MOST_WAITING = max(2, min((os.cpu_count() or 1) // 2, 4)), 100

_numbers = itertools.count()


class _Stopped(BaseException):
    pass


def _serve(pipe: Any, stop: Any) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the server ends its workers
    os.environ["OPENBLAS_NUM_THREADS"] = "1"  # each of its threads reserves memory
    warnings.simplefilter("ignore")  # a result records its own
    gc.set_threshold(1_000_000)
    with suppress(ImportError, ValueError, OSError):  # not every system can
        import resource

        resource.setrlimit(resource.RLIMIT_DATA, (BYTES, BYTES))
    import surto
    from surto.web import tasks

    def progress(share: float) -> None:
        if stop.value:
            raise _Stopped
        pipe.send(("share", share))

    with suppress(EOFError, OSError):  # the server has gone
        while True:
            name, arguments = pipe.recv()
            try:
                for value in getattr(tasks, name)(*arguments, progress):
                    pipe.send(("value", value))
                pipe.send(("end", ("done", "")))
            except _Stopped:
                pipe.send(("end", ("cancelled", "")))
            except surto.SurtoError as error:
                pipe.send(("end", ("refused", str(error))))
            except MemoryError:
                pipe.send(("end", ("too large", "")))


class _Worker:
    def __init__(self) -> None:
        context = multiprocessing.get_context("spawn")
        (self.pipe, theirs), self.stop = context.Pipe(), context.RawValue("b")  # a lock could die with it
        self.process = context.Process(target=_serve, args=(theirs, self.stop), daemon=True)
        self.process.start()
        theirs.close()

    def kill(self) -> None:
        self.process.kill()
        self.process.join()


class Job:
    """`state` is "working", "done", "refused", "cancelled", "too slow", "too large", "busy" or "failed"."""

    def __init__(self, task: str, *arguments: Any) -> None:
        self.request, self.number = (task, arguments), next(_numbers)
        self.value: Any = None
        self.after: Job | None = None
        """The job that must end before this one starts."""
        self.share, self.state, self.error = 0.0, "working", ""
        self.ended, self.kill_at, self.is_replaced = threading.Event(), float("inf"), False

    def stop(self, grace: float) -> None:
        """Its worker is killed if it takes longer than this to notice."""
        self.kill_at = min(self.kill_at, time.monotonic() + grace)

    @property
    def is_stopped(self) -> bool:
        return self.kill_at < float("inf")

    def end(self, state: str, error: str = "") -> None:
        self.state, self.error = state, error
        self.ended.set()


class Workers:
    def __init__(self) -> None:
        self._idle: queue.LifoQueue[_Worker | None] = queue.LifoQueue()  # the last one used is the warmest
        for worker in [None] * (WORKERS - 1) + [_Worker()]:
            self._idle.put(worker)
        self._places = threading.Semaphore(MOST_WAITING)

    def start(self, job: Job, after: Job | None = None) -> Job:
        if self._places.acquire(blocking=False):
            job.after = after
            threading.Thread(target=self._attend, args=(job,), daemon=True).start()
        else:
            job.end("busy")
        return job

    def _attend(self, job: Job) -> None:
        if job.after:
            job.after.ended.wait()
        job.after = None
        worker, ending = self._idle.get(), ("failed", "")
        try:
            if job.is_stopped:
                ending = "cancelled", ""
            else:
                worker = worker if worker and worker.process.is_alive() else _Worker()
                ending = self._follow(job, worker)
        except (EOFError, OSError):  # it died, and has printed why
            pass
        finally:
            self._idle.put(worker)
            self._places.release()
            job.end(*ending)

    def _follow(self, job: Job, worker: _Worker) -> tuple[str, str]:
        worker.stop.value = 0
        worker.pipe.send(job.request)
        deadline = time.monotonic() + SECONDS
        while time.monotonic() < min(deadline, job.kill_at):
            worker.stop.value = job.is_stopped
            if not worker.pipe.poll(0.02):
                continue
            kind, content = worker.pipe.recv()
            if kind == "end":
                return content
            if kind == "value":
                job.value = content
            job.share = content if kind == "share" else 0.0
        worker.kill()
        return "cancelled" if job.is_stopped else "too slow", ""
