"""What the server remembers of each open page."""

import threading
from collections import OrderedDict
from typing import Any

from surto.web.workers import Job, Workers

_MOST = 200
_TO_COMPILE = 30.0  # seconds: a kernel that is being compiled will serve the next job too


class Visit:
    def __init__(self, workers: Workers) -> None:
        self._workers, self._lock = workers, threading.Lock()
        self._jobs: dict[str, tuple[Any, Job]] = {}
        self.pinned: dict[str, Any] | None = None
        self.latest: dict[str, Any] | None = None
        self.moved = ""
        """The key of the slider that moved last."""

    def job(self, slot: str, occasion: Any, task: str, *arguments: Any) -> Job:
        """The slot's job, if it is of the same occasion and request; or else a new one in its place."""
        with self._lock:
            before, last = self._jobs.get(slot, (None, None))
            if last and (before, last.request) == (occasion, (task, arguments)):
                return last
            if last:
                last.is_replaced = True
                last.stop(_TO_COMPILE)
            self._jobs[slot] = occasion, self._workers.start(Job(task, *arguments), after=last)
            return self._jobs[slot][1]

    def cancel(self, slot: str) -> None:
        with self._lock:
            _, job = self._jobs.get(slot, (None, None))
        while job:
            job.stop(0.5)
            job = job.after


class Visits:
    def __init__(self) -> None:
        self._workers, self._lock = Workers(), threading.Lock()
        self._visits: OrderedDict[str, Visit] = OrderedDict()

    def __getitem__(self, name: str) -> Visit:
        with self._lock:
            self._visits.setdefault(name, Visit(self._workers))
            self._visits.move_to_end(name)
            if len(self._visits) > _MOST:
                self._visits.popitem(last=False)
            return self._visits[name]
