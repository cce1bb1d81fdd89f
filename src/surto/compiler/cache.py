"""Compiles a kernel for one model, and caches the machine code in memory and on disk.

The model's generated source and the kernel's files are joined as text into one module. The module is named by
a hash of everything that its machine code depends on, and is kept in the user's cache folder with numba's
files beside it. A cache that is read-only, corrupt or in use by another process only costs time.
"""

import hashlib
import os
import re
import sys
import tempfile
import threading
import types
from concurrent.futures import Future
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import llvmlite
import numba
import numpy as np
import platformdirs
from numba.core.dispatcher import Dispatcher
from numba.core.registry import cpu_target

from surto.compiler.code_generation import generate
from surto.compiler.jit import Compiled
from surto.compiler.program import Program
from surto.waiting import awaited, started

_PACKAGE = Path(__file__).parent.parent
_IMPORTED_NAMES = r"(?:\([^)]*\)|.*)\n"
_MODEL_IMPORT = re.compile(rf"^from surto\.compiler\.model_functions import {_IMPORTED_NAMES}", re.MULTILINE)
_RELATIVE_IMPORT = re.compile(rf"^from (\.\.?)([\w.]+) import {_IMPORTED_NAMES}", re.MULTILINE)

_compiled: dict[tuple[Program | None, Path, str, tuple[str, ...]], Future[Compiled]] = {}
_lock = threading.Lock()


def compiled(
    program: Program | None, engine: Path, function: str, *args: object, instead: tuple[str, ...] = ()
) -> Compiled:
    """Return a kernel that is compiled for a model. It is compiled once, in a thread, so that Ctrl-C works.

    Args:
        program: The model's program, or None for a kernel that uses nothing from `model_functions`.
        engine: The kernel's file. Each file that it imports relatively (`from .rhs import ...`) is pasted in
            place of the import, so all those files and the generated source share one namespace.
        function: The name of the kernel in that file.
        *args: Example arguments. The first call fixes the types that the kernel accepts.
        instead: The stem of one of the joined files, and the stem of a file to use in its place.
    """
    key = (program, engine, function, instead)
    with _lock:
        if key not in _compiled:
            _compiled[key] = started(_load, *key, tuple(map(numba.typeof, args)))
    future = _compiled[key]
    return future.result() if future.done() else awaited(future)


def called(engine: Path, function: str, *args: object) -> Any:
    """Compile and call a kernel that uses nothing from `model_functions`, and return its result.

    `function` is the kernel's name in the file `engine`, and `args` are its arguments.
    """
    return compiled(None, engine, function, *args)(*args)


def _load(
    program: Program | None, engine: Path, function: str, instead: tuple[str, ...], signature: tuple[Any, ...]
) -> Dispatcher:
    """Run the joined source as a new module, and return its kernel, compiled for this signature alone.

    The source is that generated for `program`, followed by the file `engine` with its relative imports pasted
    in. `function` and `instead` are as in `compiled`, and `signature` holds the arguments' numba types.

    The module runs from the text in memory. Its file in the cache is only for numba and for people to read.
    If the cache fails before the kernel is compiled, the source is run again, which gives a fresh kernel with
    caching off.
    """
    source = (generate(program) + "\n\n" if program else "") + _joined_source(engine, set(), instead)
    name = f"surto_{engine.stem}_{function}_{_digest((_environment() + source).encode())[:32]}"
    path = Path(os.environ.get("SURTO_CACHE_DIR") or platformdirs.user_cache_dir("surto"), name, "kernel.py")
    module = sys.modules[name] = types.ModuleType(name)
    exec(compile(source, path, "exec"), vars(module))
    kernel = getattr(module, function)
    try:
        _compile_with_cache(kernel, signature, path, source)
    except Exception:  # Whatever is wrong with the cache, compiling without it gives the same code.
        if not kernel.signatures:
            exec(compile(source, path, "exec"), vars(module))
            kernel = getattr(module, function)
            kernel.compile(signature)
    kernel.disable_compile()
    return kernel


def _compile_with_cache(kernel: Dispatcher, signature: tuple[Any, ...], path: Path, source: str) -> None:
    """Load the kernel's machine code from the folder of `path`, or compile it and save it there.

    numba does not check the code that it loads, and a damaged file could crash or give wrong numbers. Its
    files are therefore deleted unless they match the checksum that was saved with them.

    `path` is first made to hold `source`, since numba caches only a function whose file exists.
    """
    path.parent.mkdir(parents=True, exist_ok=True)
    if not path.exists() or path.read_bytes() != source.encode():
        _write_atomically(path, source.encode())
    kernel.enable_caching()
    folder, checksum_file = Path(kernel.stats.cache_path), path.with_name("checksum")
    if not checksum_file.exists() or checksum_file.read_bytes() != _checksum(folder):
        for file in folder.glob("*.nb[ic]"):
            file.unlink(missing_ok=True)
    kernel.compile(signature)
    if kernel.stats.cache_misses:
        _write_atomically(checksum_file, _checksum(folder))


def _joined_source(path: Path, seen: set[Path], instead: tuple[str, ...]) -> str:
    """Return a file's text without its import of `model_functions`, and with its relative imports pasted in.

    A file is pasted only once: `seen` collects those that have been. `instead` is empty, or holds the stem of
    a file and the stem of another in the same folder, which is read in its place.
    """
    path = path.with_stem(instead[1]) if path.stem in instead else path
    if path in seen:
        return ""
    seen.add(path)

    def imported_source(match: re.Match[str]) -> str:
        """Return the joined text of the file that an import names, by its leading dots and its module."""
        dots, module = match.groups()
        return _joined_source(path.parents[len(dots) - 1] / f"{module.replace('.', '/')}.py", seen, instead)

    return _RELATIVE_IMPORT.sub(imported_source, _MODEL_IMPORT.sub("", path.read_text("utf-8")))


@cache
def _environment() -> str:
    """Return a fingerprint of the versions, the processor, and every file that a kernel might import."""
    patterns = ("compiler/*.py", "engines/**/*.py", "inference/kernels/*.py", "limits.py")
    sources = sorted(file for pattern in patterns for file in _PACKAGE.glob(pattern))
    machine = cpu_target.target_context.codegen().magic_tuple()
    versions = (sys.version, numba.__version__, llvmlite.__version__, np.__version__, machine)
    return repr(versions) + _digest(b"".join(file.read_bytes() for file in sources))


def _checksum(folder: Path) -> bytes:
    """Return a hash of numba's index and machine-code files in a folder."""
    return _digest(b"".join(file.read_bytes() for file in sorted(folder.glob("*.nb[ic]")))).encode()


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()


def _write_atomically(path: Path, content: bytes) -> None:
    """Write a temporary file and rename it, so that no other process can read half of the content."""
    handle, name = tempfile.mkstemp(dir=path.parent)
    try:
        with os.fdopen(handle, "wb") as file:
            file.write(content)
        Path(name).replace(path)
    finally:
        with suppress(OSError):
            Path(name).unlink()
