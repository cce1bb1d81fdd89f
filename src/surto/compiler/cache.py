"""Keeps machine code on disk between processes.

A file is named by a hash of the IR that it was compiled from, so it can never be out of date. It begins with
a checksum of that hash and the code, because damaged code could crash or give wrong numbers. A cache that is
read-only, damaged or in use by another process only costs time.
"""

import hashlib
import os
import tempfile
from collections.abc import Callable
from contextlib import suppress
from itertools import count
from pathlib import Path

import platformdirs

from surto import limits

_PREFIX = "kernel-"  # No file without this prefix is ever deleted.
_CHECKSUM_BYTES = 32
_WRITES_PER_TRIM = 16
_writes = count()


def cached(source: str, compile_source: Callable[[], bytes]) -> bytes:
    """Return the code that was saved for this source. If there is none, compile it and try to save it."""
    key = hashlib.sha256(source.encode()).digest()
    folder = Path(os.environ.get("SURTO_CACHE_DIR") or platformdirs.user_cache_dir("surto"))
    path = folder / f"{_PREFIX}{key.hex()[:40]}.o"
    with suppress(OSError):
        content = path.read_bytes()
        code = content[_CHECKSUM_BYTES:]
        if content[:_CHECKSUM_BYTES] == _checksum(key, code):
            with suppress(OSError):
                os.utime(path)  # This marks it as recently used.
            return code
    code = compile_source()
    with suppress(OSError):
        _write_atomically(path, _checksum(key, code) + code)
        if next(_writes) % _WRITES_PER_TRIM == 0:
            trim(folder, limits.CACHE_BYTES)
    return code


def trim(folder: Path, max_bytes: int) -> None:
    """Delete the files that were used least recently, until the rest take no more than `max_bytes`."""
    files = []
    for path in folder.glob(f"{_PREFIX}*"):
        with suppress(OSError):  # Another process may be trimming too.
            status = path.stat()
            files.append((status.st_mtime, status.st_size, path))
    kept = 0
    for _, size, path in sorted(files, reverse=True):
        kept += size
        if kept > max_bytes:
            with suppress(OSError):
                path.unlink()


def _checksum(key: bytes, code: bytes) -> bytes:
    return hashlib.sha256(key + code).digest()


def _write_atomically(path: Path, content: bytes) -> None:
    """Write a temporary file and rename it, so that no other process can read half of the content."""
    path.parent.mkdir(parents=True, exist_ok=True)
    handle, name = tempfile.mkstemp(prefix=_PREFIX, dir=path.parent)
    try:
        with os.fdopen(handle, "wb") as file:
            file.write(content)
        Path(name).replace(path)
    finally:
        with suppress(OSError):
            Path(name).unlink()
