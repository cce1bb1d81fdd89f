"""Pieces of work on a Dask cluster. The scheduler needs no surto, and the workers no files."""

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

_PATIENCE = 5  # seconds


@cache
def release() -> str:
    """The version, and a hash of the source: two checkouts of one version may differ."""
    files = sorted(Path(__file__).parent.parent.rglob("*.py"), key=Path.as_posix)
    source = "".join(file.read_text("utf-8") for file in files)
    return f"{__version__} ({hashlib.sha256(source.encode()).hexdigest()[:8]})"


def _on_a_worker() -> Callable[..., Any]:
    """A nested function travels whole, so it runs where surto is missing, or is another."""

    def work(ours: str, shared: bytes = b"", task: bytes = b"") -> tuple[str, Any]:
        try:
            from surto.execution.cluster import release

            theirs = f"surto {release()}"
        except ImportError:
            theirs = "no surto, or an older one"
        if theirs != f"surto {ours}" or not task:
            return theirs, None
        function, given = pickle.loads(shared)
        return theirs, pickle.dumps(function(given, pickle.loads(task), lambda share: None))

    return work


class Cluster:
    """`scheduler` is an address, or a client, which then stays open."""

    def __init__(self, scheduler: object) -> None:
        self._dask = import_optional("distributed", "a scheduler", "cluster", "'dask[distributed]'")
        self._is_own, self._work, self._looked = isinstance(scheduler, str), _on_a_worker(), time.monotonic()
        if not scheduler or not isinstance(scheduler, str | self._dask.Client):
            hint = "Give an address such as tcp://host:8786, or a Dask client."
            raise WorkStopped(f"{scheduler!r:.60} is no scheduler", hint=hint)
        self._client: Any = scheduler
        self._place = scheduler if isinstance(scheduler, str) else "scheduler"
        if self._is_own:
            try:
                self._client = self._dask.Client(scheduler, timeout=_PATIENCE, set_as_default=False)
            except Exception as error:  # each protocol has its own
                hint = "Check the address, such as tcp://host:8786, and that `dask scheduler` runs there."
                cause = "no scheduler answers" if isinstance(error, OSError) else f"cannot connect: {error}"
                raise WorkStopped(cause, place=self._place, hint=hint) from None
        try:
            with self._explaining():
                self._threads, self._has_warned = sum(self._client.nthreads().values()), False
                for worker, found in self._client.run(self._work, release(), on_error="ignore").items():
                    self._check(found[0], f"the worker {worker}")
        except BaseException:
            self.close()
            raise

    def close(self) -> None:
        if self._is_own:
            with suppress(Exception):  # the scheduler may be gone
                self._client.close(timeout=_PATIENCE)

    @property
    def threads(self) -> int:
        """Workers may come and go."""
        if time.monotonic() > self._looked + _PATIENCE:
            with self._explaining():
                self._threads, self._looked = sum(self._client.nthreads().values()), time.monotonic()
            if not self._threads and not self._has_warned:
                self._has_warned = True
                warnings.warn("the scheduler has no workers; waiting for some", _Waiting, stacklevel=2)
        return self._threads

    def submitter(self, function: Callable[..., Any], given: Any) -> Callable[[Any], Any]:
        """What all the tasks share is a task too, so that it is sent once and outlives any worker."""
        with self._explaining():
            shared = self._client.submit(
                bytes, pickle.dumps((function, given)), key=f"surto-given-{uuid.uuid4()}"
            )

        def submit(task: Any) -> Any:
            with self._explaining():
                return self._client.submit(
                    self._work, release(), shared, pickle.dumps(task), key=f"surto-{uuid.uuid4()}"
                )

        return submit

    def result(self, future: Any, meanwhile: Callable[[], None]) -> Any:
        finished = threading.Event()
        future.add_done_callback(lambda _: finished.set())
        while not (future.done() or finished.wait(0.2)):
            meanwhile()
            with self._explaining():
                _ = self.threads
        with self._explaining():
            theirs, piece = future.result()
        self._check(theirs, "a worker")
        return pickle.loads(piece)

    def _check(self, theirs: str, who: str) -> None:
        if theirs != f"surto {release()}":
            cause = f"{who} has {theirs}, and this is surto {release()}"
            raise WorkStopped(cause, place=self._place, hint="Install the same surto everywhere.")

    @contextmanager
    def _explaining(self) -> Iterator[None]:
        try:
            if self._client.status != "running":
                raise CancelledError
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", "Sending large graph")
                yield
        except self._dask.KilledWorker:
            cause = "a piece of the work has ended every worker that took it"
            raise WorkStopped(cause, place=self._place, hint="Look at the workers' memory limit.") from None
        except (OSError, CancelledError, self._dask.client.ClosedClientError):
            raise WorkStopped("the connection to the scheduler is lost", place=self._place) from None


class _Waiting(UserWarning):
    """Not a SurtoWarning, which a command holds back until the work is done."""
