"""Runs tasks on a Dask cluster.

Tasks and results travel as pickled bytes, so the scheduler needs no surto and the workers need no files. The
workers must have the same release of surto, which is checked on connecting and again with every task.
"""

import hashlib
import pickle
import threading
import time
import uuid
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any

from surto._version import __version__
from surto.errors import WorkStopped, import_optional
from surto.locale import N_, Message

_TIMEOUT_SECONDS = 5


@cache
def release() -> str:
    """Return the version with a hash of the source, since two checkouts of one version may differ."""
    files = sorted(Path(__file__).parent.parent.rglob("*.py"), key=Path.as_posix)
    source = "".join(file.read_text("utf-8") for file in files)
    return f"{__version__} ({hashlib.sha256(source.encode()).hexdigest()[:8]})"


def _worker_function() -> Callable[..., tuple[str | None, bytes | None]]:
    """Return the function that workers run.

    A nested function is pickled with its code, so it also runs where surto is missing or is another release.
    It returns the worker's release, or None, and the task's pickled result if the releases agree.

    `shared` is the pickled function with the arguments that all the tasks share, and `task` is the pickled
    task. Called with no task, it only reports the release.
    """

    def work(client_release: str, shared: bytes = b"", task: bytes = b"") -> tuple[str | None, bytes | None]:
        try:
            from surto.execution.cluster import release

            worker_release = release()
        except ImportError:
            return None, None
        if worker_release != client_release or not task:
            return worker_release, None
        function, arguments = pickle.loads(shared)
        return worker_release, pickle.dumps(function(arguments, pickle.loads(task), lambda share: None))

    return work


class Cluster:
    """A connection to a Dask scheduler. `scheduler` is an address, or a client, which is then left open."""

    def __init__(self, scheduler: object) -> None:
        """Connect if `scheduler` is an address, and check that each worker has this release of surto.

        It raises `WorkStopped` if the scheduler is neither an address nor a client, if it cannot be reached,
        or if a worker has another release.
        """
        self._dask = import_optional("distributed", N_("a scheduler"), "cluster", "'dask[distributed]'")
        self._owns_client, self._work = isinstance(scheduler, str), _worker_function()
        self._counted_at = time.monotonic()
        if not scheduler or not isinstance(scheduler, str | self._dask.Client):
            hint = N_("Give an address such as tcp://host:8786, or a Dask client.")
            raise WorkStopped(N_("{value} is no scheduler", value=f"{scheduler!r:.60}"), hint=hint)
        self._client: Any = scheduler
        self._place = scheduler if isinstance(scheduler, str) else "scheduler"
        if self._owns_client:
            try:
                self._client = self._dask.Client(scheduler, timeout=_TIMEOUT_SECONDS, set_as_default=False)
            except Exception as error:  # Each network protocol has errors of its own.
                hint = N_("Check the address, such as tcp://host:8786, and that `dask scheduler` runs there.")
                cause = N_("cannot connect: {reason}", reason=str(error))
                cause = N_("no scheduler answers") if isinstance(error, OSError) else cause
                raise WorkStopped(cause, place=self._place, hint=hint) from None
        try:
            with self._explaining():
                self._threads, self._has_warned = sum(self._client.nthreads().values()), False
                for worker, reply in self._client.run(self._work, release(), on_error="ignore").items():
                    self._check_release(reply[0], N_("the worker {address}", address=worker))
        except BaseException:
            self.close()
            raise

    def close(self) -> None:
        """Close the client if it was opened here. A client that the user gave is left open."""
        if self._owns_client:
            with suppress(Exception):  # The scheduler may be gone.
                self._client.close(timeout=_TIMEOUT_SECONDS)

    @property
    def threads(self) -> int:
        """The workers' threads in all. They are counted again now and then, since workers come and go."""
        if time.monotonic() > self._counted_at + _TIMEOUT_SECONDS:
            with self._explaining():
                self._threads, self._counted_at = sum(self._client.nthreads().values()), time.monotonic()
            if not self._threads and not self._has_warned:
                self._has_warned = True
                warnings.warn(N_("the scheduler has no workers; waiting for some"), _Waiting, stacklevel=2)
        return self._threads

    def submitter(self, function: Callable[..., object], shared: object) -> Callable[[object], Any]:
        """Return a function that submits `function(shared, task, progress)` and returns its future.

        What the tasks share is submitted as a task too, so that it is sent once and outlives any worker.
        """
        with self._explaining():
            sent = self._client.submit(
                bytes, pickle.dumps((function, shared)), key=f"surto-given-{uuid.uuid4()}"
            )

        def submit(task: object) -> Any:
            with self._explaining():
                key = f"surto-{uuid.uuid4()}"
                return self._client.submit(self._work, release(), sent, pickle.dumps(task), key=key)

        return submit

    def result(self, future: Any, meanwhile: Callable[[], None]) -> Any:
        """Wait for a task and return its result. Until then, call `meanwhile` and check the connection."""
        finished = threading.Event()
        future.add_done_callback(lambda _: finished.set())
        while not (future.done() or finished.wait(0.2)):
            meanwhile()
            with self._explaining():
                _ = self.threads  # This warns if no workers are left.
        with self._explaining():
            worker_release, pickled = future.result()
        self._check_release(worker_release, N_("a worker"))
        return pickle.loads(pickled)

    def _check_release(self, worker_release: str | None, worker: Message) -> None:
        """Raise `WorkStopped` unless a worker has this release of surto. `worker` names it in the message.

        `worker_release` is None if the worker could not import surto's `release`.
        """
        if worker_release != release():
            theirs = f"surto {worker_release}" if worker_release else N_("no surto, or an older one")
            cause = N_(
                "{worker} has {theirs}, and this is surto {ours}",
                worker=worker,
                theirs=theirs,
                ours=release(),
            )
            raise WorkStopped(cause, place=self._place, hint=N_("Install the same surto everywhere."))

    @contextmanager
    def _explaining(self) -> Iterator[None]:
        """Turn Dask's errors for a lost connection or a task that kills workers into `WorkStopped`.

        A client that is no longer running counts as a lost connection. Dask's warning about sending a large
        graph is silenced.
        """
        try:
            if self._client.status != "running":
                raise CancelledError
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", "Sending large graph")
                yield
        except self._dask.KilledWorker:
            cause = N_("a piece of the work has ended every worker that took it")
            hint = N_("Look at the workers' memory limit.")
            raise WorkStopped(cause, place=self._place, hint=hint) from None
        except (OSError, CancelledError, self._dask.client.ClosedClientError):
            raise WorkStopped(N_("the connection to the scheduler is lost"), place=self._place) from None


class _Waiting(UserWarning):
    """A warning that is shown at once. A command would hold a `SurtoWarning` back until the work is done."""
