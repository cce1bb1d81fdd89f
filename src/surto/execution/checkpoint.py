"""A checkpoint: one file, to which each finished piece of a job is added.

After a first line and a line of JSON, a record is its stage, index, length and hash, and then its bytes.
A record that was cut short, or whose hash fails, is simply worked out again.
"""

import hashlib
import io
import json
import os
import pickle
import struct
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from surto.errors import SurtoError, WorkStopped
from surto.execution.cluster import release
from surto.io.safe_writing import write_file

_MARK = b"surto checkpoint\n"
_RECORD = struct.Struct("<QQQ16s")
_ALLOWED = {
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
        """Dask has errors pickled with their tracebacks, by a function of its own."""
        return (SurtoError, (value.cause,), vars(value)) if isinstance(value, SurtoError) else NotImplemented


class _Unpickler(pickle.Unpickler):
    """Of arrays and plain data alone, so that a file from elsewhere can run no code."""

    def find_class(self, module: str, name: str) -> Any:
        if name not in _ALLOWED.get(module, ()):
            raise pickle.UnpicklingError
        return super().find_class(module, name)


class Checkpoint:
    """`job` tells its work from any other. `seed` is the file's own, unless that is new or one `is_given`."""

    def __init__(self, path: Path, job: str, seed: int, is_given: bool) -> None:
        self._path, self._places = path, dict[tuple[int, int], int]()
        wanted = {
            "release": release(),
            "job": hashlib.sha256(job.encode(errors="replace")).hexdigest(),
            "seed": seed,
        }
        if not os.path.lexists(path):
            content = _MARK + json.dumps(wanted).encode() + b"\n"
            write_file(path, lambda target: target.write_bytes(content), lambda existing: False)
        with self._explaining("open"):
            self._file = path.open("r+b", buffering=0)
            try:
                self._lock()
                self.seed = self._checked(wanted, is_given)
                self._scan()
            except BaseException:
                self.close()
                raise

    def close(self) -> None:
        self._file.close()

    def read(self, stage: int, index: int) -> tuple[Any] | None:
        """The piece, if it is there whole."""
        if (stage, index) not in self._places:
            return None
        with self._explaining("read"):
            self._file.seek(self._places[stage, index])
            *_, size, digest = _RECORD.unpack(self._file.read(_RECORD.size))
            content = self._file.read(size)
        if _hash(stage, index, content) != digest:
            return None
        try:
            return (_Unpickler(io.BytesIO(content)).load(),)
        except Exception:  # damage shows as any kind of error
            return None

    def write(self, stage: int, index: int, piece: Any) -> None:
        _Pickler(image := io.BytesIO()).dump(piece)
        content = image.getvalue()
        left = memoryview(_RECORD.pack(stage, index, len(content), _hash(stage, index, content)) + content)
        with self._explaining("write", "Make room, and the same command goes on from where it stopped."):
            self._file.seek(0, os.SEEK_END)
            while left:
                left = left[self._file.write(left) :]

    def _lock(self) -> None:
        if sys.platform != "win32":
            import fcntl

            try:
                fcntl.flock(self._file, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                raise WorkStopped("another job is using this checkpoint", place=str(self._path)) from None
            except OSError:
                pass  # a cluster's shared disk may have no locks

    def _checked(self, wanted: dict[str, Any], is_given: bool) -> int:
        hint = "Choose another name for the checkpoint, or delete this one."
        try:
            found = json.loads(self._file.readline(1000)) if self._file.readline(len(_MARK)) == _MARK else {}
            differs, seed = [key for key in wanted if found[key] != wanted[key]], int(found["seed"])
        except (ValueError, KeyError, TypeError):
            cause, hint = "this exists, and is not a checkpoint of surto's", "Choose another name."
        else:
            if not differs or (differs == ["seed"] and not is_given):
                return seed
            whose = {"release": "another release of surto", "job": "another scenario, or other options"}
            cause = f"this is the checkpoint of {whose.get(differs[0], f'a job with the seed {seed}')}"
        raise WorkStopped(cause, place=str(self._path), hint=hint)

    def _scan(self) -> None:
        place, end = self._file.tell(), os.fstat(self._file.fileno()).st_size
        while place + _RECORD.size <= end:
            self._file.seek(place)
            stage, index, size, _ = _RECORD.unpack(self._file.read(_RECORD.size))
            if place + _RECORD.size + size > end:
                break
            self._places[stage, index], place = place, place + _RECORD.size + size
        self._file.truncate(place)

    @contextmanager
    def _explaining(self, verb: str, hint: str = "") -> Iterator[None]:
        try:
            yield
        except OSError as error:
            cause = f"cannot {verb} the checkpoint: {error.strerror}"
            raise WorkStopped(cause, place=str(self._path), hint=hint) from None


def _hash(stage: int, index: int, content: bytes) -> bytes:
    return hashlib.sha256(f"{stage} {index} ".encode() + content).digest()[:16]
