"""A checkpoint: one file, to which the result of each finished task of a job is appended.

The file starts with a line that marks it, and a line of JSON with the release of surto, a hash of the job and
its seed. Each record after that has a header (stage, index, length and hash) and then the pickled result.
If a record was cut short or its hash fails, its task is simply done again.
"""

import hashlib
import io
import json
import os
import pickle
import struct
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from surto.errors import SurtoError, WorkStopped, os_reason
from surto.execution.cluster import release
from surto.io.safe_writing import write_file
from surto.locale import N_, Message

_MARK = b"surto checkpoint\n"
_RECORD = struct.Struct("<QQQ16s")
_ALLOWED_CLASSES = {
    "numpy": ("dtype", "ndarray"),
    "numpy._core.multiarray": ("_reconstruct", "scalar"),
    "numpy._core.numeric": ("_frombuffer",),
    "surto.locale.messages": ("Message",),
    "surto.errors": ("SurtoError",),
    "surto.datasets.histogram": ("Histogram",),
    "surto.datasets.moments": ("Moments",),
    "surto.execution.accumulators": ("Sums",),
}


class _Pickler(pickle.Pickler):
    def reducer_override(self, value: Any) -> Any:
        """Pickle errors plainly. Dask would add their tracebacks, by a function that cannot be loaded."""
        return (SurtoError, (value.cause,), vars(value)) if isinstance(value, SurtoError) else NotImplemented


class _Unpickler(pickle.Unpickler):
    """Loads only arrays and plain data, so that a file from elsewhere can run no code."""

    def find_class(self, module: str, name: str) -> Any:
        """Return the class or function that the pickle names, only if it is in `_ALLOWED_CLASSES`."""
        if name not in _ALLOWED_CLASSES.get(module, ()):
            raise pickle.UnpicklingError
        return super().find_class(module, name)


class Checkpoint:
    """An open and locked checkpoint file, which is created if it does not exist.

    `job` is text that tells this job from any other, and a file that belongs to another is refused. The
    attribute `seed` is the file's seed. If the user gave a seed (`is_given`), the two must agree.
    """

    def __init__(self, path: Path, job: str, seed: int, is_given: bool) -> None:
        """Create the file if need be, then open it, lock it, check its header and find its records.

        `_positions` maps a task's (stage, index) to the offset of its record. The last argument of
        `write_file` forbids replacing a file that has appeared meanwhile.
        """
        self._path, self._positions = path, dict[tuple[int, int], int]()
        job_hash = hashlib.sha256(job.encode(errors="replace")).hexdigest()
        header: dict[str, object] = {"release": release(), "job": job_hash, "seed": seed}
        if not os.path.lexists(path):
            content = _MARK + json.dumps(header).encode() + b"\n"
            write_file(path, lambda target: target.write_bytes(content), lambda existing: False)
        with self._explaining(lambda reason: N_("cannot open the checkpoint: {reason}", reason=reason)):
            self._file = path.open("r+b", buffering=0)
            try:
                self._lock()
                self.seed = self._check_header(header, is_given)
                self._index_records()
            except BaseException:
                self.close()
                raise

    def close(self) -> None:
        self._file.close()

    def read(self, stage: int, index: int) -> tuple[Any] | None:
        """Return a task's result in a tuple, as it may be None itself. Return None if it is not intact.

        The task is number `index` of the job's `stage`, which counts the calls of `Executor.run_tasks`. A
        result is not intact if it was never written, fails its hash, or cannot be unpickled.
        """
        if (stage, index) not in self._positions:
            return None
        with self._explaining(lambda reason: N_("cannot read the checkpoint: {reason}", reason=reason)):
            self._file.seek(self._positions[stage, index])
            *_, size, digest = _RECORD.unpack(self._file.read(_RECORD.size))
            content = self._file.read(size)
        if _hash(stage, index, content) != digest:
            return None
        try:
            return (_Unpickler(io.BytesIO(content)).load(),)
        except Exception:  # Damage can show as any kind of error.
            return None

    def write(self, stage: int, index: int, result: object) -> None:
        """Append the result of task number `index` of the job's `stage` to the file, as one record.

        A record is a header (stage, index, length and hash) and the pickled result. The file is unbuffered,
        so one write may take only a part, and the rest is written in a loop.
        """
        _Pickler(image := io.BytesIO()).dump(result)
        content = image.getvalue()
        left = memoryview(_RECORD.pack(stage, index, len(content), _hash(stage, index, content)) + content)
        hint = N_("Make room, and the same command goes on from where it stopped.")
        with self._explaining(
            lambda reason: N_("cannot write the checkpoint: {reason}", reason=reason), hint
        ):
            self._file.seek(0, os.SEEK_END)
            while left:
                left = left[self._file.write(left) :]

    def _lock(self) -> None:
        """Keep other jobs out of the file, where the system has locks."""
        if sys.platform != "win32":
            import fcntl

            try:
                fcntl.flock(self._file, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                cause = N_("another job is using this checkpoint")
                raise WorkStopped(cause, place=str(self._path)) from None
            except OSError:
                pass  # A cluster's shared disk may have no locks.

    def _check_header(self, expected: dict[str, object], is_given: bool) -> int:
        """Return the file's seed, or raise an error if the file is not the checkpoint of this job.

        The file must start with `_MARK`, and a line of JSON with the `expected` release, job and seed. The
        seed may differ if the user gave none (`is_given` is false), and the file's seed is then adopted.
        """
        hint = N_("Choose another name for the checkpoint, or delete this one.")
        try:
            header = json.loads(self._file.readline(1000)) if self._file.readline(len(_MARK)) == _MARK else {}
            differing, seed = [key for key in expected if header[key] != expected[key]], int(header["seed"])
        except (ValueError, KeyError, TypeError):
            cause, hint = N_("this exists, and is not a checkpoint of surto's"), N_("Choose another name.")
        else:
            if not differing or (differing == ["seed"] and not is_given):
                return seed
            cause = {
                "release": N_("this is the checkpoint of another release of surto"),
                "job": N_("this is the checkpoint of another scenario, or other options"),
                "seed": N_("this is the checkpoint of a job with the seed {seed}", seed=str(seed)),
            }[differing[0]]
        raise WorkStopped(cause, place=str(self._path), hint=hint)

    def _index_records(self) -> None:
        """Note where each record starts, and cut off a last record that is incomplete."""
        position, end = self._file.tell(), os.fstat(self._file.fileno()).st_size
        while position + _RECORD.size <= end:
            self._file.seek(position)
            stage, index, size, _ = _RECORD.unpack(self._file.read(_RECORD.size))
            if position + _RECORD.size + size > end:
                break
            self._positions[stage, index], position = position, position + _RECORD.size + size
        self._file.truncate(position)

    @contextmanager
    def _explaining(self, cause: Callable[[object], Message], hint: Message | None = None) -> Iterator[None]:
        """Turn an error of the operating system into one of ours, whose `cause` is made from its reason."""
        try:
            yield
        except OSError as error:
            raise WorkStopped(cause(os_reason(error)), place=str(self._path), hint=hint) from None


def _hash(stage: int, index: int, content: bytes) -> bytes:
    """Return the 16-byte checksum of a record, which covers its stage and index as well as its content."""
    return hashlib.sha256(f"{stage} {index} ".encode() + content).digest()[:16]
