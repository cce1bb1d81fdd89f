"""Compile an engine for one model, once.

The engine's files and the model's source are joined into one module, which is named by a hash of
all that its machine code depends on, and kept in the user's cache folder with numba's files beside
it. A read-only, corrupt or contended cache only costs time.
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
from numba.core.registry import cpu_target

from surto.compiler.code_generation import generate
from surto.compiler.program import Program
from surto.waiting import awaited, started

_PACKAGE = Path(__file__).parent.parent
_NAMES = r"(?:\([^)]*\)|.*)\n"
_CONTRACT_IMPORT = re.compile(rf"^from surto\.compiler\.model_functions import {_NAMES}", re.MULTILINE)
_PART_IMPORT = re.compile(rf"^from (\.\.?)([\w.]+) import {_NAMES}", re.MULTILINE)

_compiled: dict[tuple[Program | None, Path, str, tuple[str, ...]], Future[Any]] = {}
_lock = threading.Lock()


def compiled(
    program: Program | None, engine: Path, function: str, *args: Any, instead: tuple[str, ...] = ()
) -> Any:
    """The kernel `function` of the file `engine`, ready for arguments of these types.

    An engine imports its other model-dependent parts relatively (`from .peaks import ...`), and
    shares one namespace with them. One that asks nothing of the model needs no program.
    `instead` names one of those parts, and another file to take its place.
    """
    key = (program, engine, function, instead)
    with _lock:
        if key not in _compiled:
            _compiled[key] = started(_load, *key, tuple(map(numba.typeof, args)))
    future = _compiled[key]
    return future.result() if future.done() else awaited(future)


def called(engine: Path, function: str, *args: Any) -> Any:
    """The result of a kernel that asks nothing of the model."""
    return compiled(None, engine, function, *args)(*args)


def _load(
    program: Program | None, engine: Path, function: str, instead: tuple[str, ...], signature: tuple[Any, ...]
) -> Any:
    source = (generate(program) + "\n\n" if program else "") + _joined(engine, set(), instead)
    name = f"surto_{engine.stem}_{function}_{_digest((_environment() + source).encode())[:32]}"
    path = (
        Path(os.environ.get("SURTO_CACHE_DIR") or platformdirs.user_cache_dir("surto")) / name / "kernel.py"
    )

    # The module runs from the text at hand, never from the file, which is there for numba and for people.
    module = sys.modules[name] = types.ModuleType(name)
    exec(compile(source, path, "exec"), vars(module))
    kernel = getattr(module, function)
    try:
        _compile_with_cache(kernel, signature, path, source)
    except Exception:  # whatever is wrong with the cache, compiling without it gives the same code
        if not kernel.signatures:
            exec(compile(source, path, "exec"), vars(module))
            kernel = getattr(module, function)
            kernel.compile(signature)
    kernel.disable_compile()
    return kernel


def _compile_with_cache(kernel: Any, signature: tuple[Any, ...], path: Path, source: str) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    if not path.exists() or path.read_bytes() != source.encode():
        _write(path, source.encode())
    kernel.enable_caching()
    # numba does not check its machine code, and a damaged file could crash or give wrong numbers.
    folder, seal = Path(kernel.stats.cache_path), path.with_name("checksum")
    if not seal.exists() or seal.read_bytes() != _checksum(folder):
        for file in folder.glob("*.nb[ic]"):
            file.unlink(missing_ok=True)
    kernel.compile(signature)
    if kernel.stats.cache_misses:
        _write(seal, _checksum(folder))


def _joined(path: Path, seen: set[Path], instead: tuple[str, ...]) -> str:
    path = path.with_stem(instead[1]) if path.stem in instead else path
    if path in seen:
        return ""
    seen.add(path)
    text = _CONTRACT_IMPORT.sub("", path.read_text("utf-8"))
    return _PART_IMPORT.sub(
        lambda match: _joined(
            path.parents[len(match[1]) - 1] / f"{match[2].replace('.', '/')}.py", seen, instead
        ),
        text,
    )


@cache
def _environment() -> str:
    patterns = ("compiler/*.py", "engines/**/*.py", "inference/kernels/*.py", "limits.py")
    sources = sorted(file for pattern in patterns for file in _PACKAGE.glob(pattern))
    machine = cpu_target.target_context.codegen().magic_tuple()
    versions = (sys.version, numba.__version__, llvmlite.__version__, np.__version__, machine)
    return repr(versions) + _digest(b"".join(file.read_bytes() for file in sources))


def _checksum(folder: Path) -> bytes:
    return _digest(b"".join(file.read_bytes() for file in sorted(folder.glob("*.nb[ic]")))).encode()


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()


def _write(path: Path, content: bytes) -> None:
    handle, name = tempfile.mkstemp(dir=path.parent)
    try:
        with os.fdopen(handle, "wb") as file:
            file.write(content)
        Path(name).replace(path)
    finally:
        with suppress(OSError):
            Path(name).unlink()
