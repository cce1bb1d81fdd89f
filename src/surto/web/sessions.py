"""What the server remembers of each open page."""

import threading
from collections import OrderedDict

from surto.web.view import View
from surto.web.workers import Job, WorkerPool

_MAX_SESSIONS = 200
_COMPILE_SECONDS = 30.0  # A replaced job may finish compiling, since its kernel will serve the next job too.


class Session:
    """One open page, with at most one current job in each of the slots "read", "view" and "download"."""

    def __init__(self, pool: WorkerPool) -> None:
        self._pool, self._lock = pool, threading.Lock()
        self._jobs: dict[str, tuple[str, Job]] = {}
        self.pinned: View | None = None
        self.latest: View | None = None
        self.last_moved = ""
        """The key of the slider that moved last."""

    def job(self, slot: str, token: str, task: str, *arguments: object) -> Job:
        """Return the slot's job if it has the same token and request, or else stop it and start a new one.

        The request is the name of a `task` in `tasks.py`, with its arguments. The caller changes the `token`
        to have the same request done again. The new job waits for the old one to end.
        """
        with self._lock:
            last_token, last = self._jobs.get(slot, (None, None))
            if last and (last_token, last.request) == (token, (task, arguments)):
                return last
            if last:
                last.is_replaced = True
                last.stop(_COMPILE_SECONDS)
            self._jobs[slot] = token, self._pool.start(Job(task, *arguments), after=last)
            return self._jobs[slot][1]

    def cancel(self, slot: str) -> None:
        """Stop the slot's job, and any earlier jobs that it is waiting for.

        A worker that has not stopped within half a second is killed.
        """
        with self._lock:
            _, job = self._jobs.get(slot, (None, None))
        while job:
            job.stop(0.5)
            job = job.after


class Sessions:
    """The most recent sessions by id, which share one pool of workers. A new id gets a new session."""

    def __init__(self) -> None:
        self._pool, self._lock = WorkerPool(), threading.Lock()
        self._sessions: OrderedDict[str, Session] = OrderedDict()

    def __getitem__(self, session_id: str) -> Session:
        """Return the session with this id, or a new one. Beyond the limit, the longest unused is dropped."""
        with self._lock:
            session = self._sessions.setdefault(session_id, Session(self._pool))
            self._sessions.move_to_end(session_id)
            if len(self._sessions) > _MAX_SESSIONS:
                self._sessions.popitem(last=False)
            return session
