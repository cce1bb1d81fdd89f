"""Files are written whole or not at all, and never over what surto did not write."""

import hashlib
import json
import os
import shutil
import tempfile
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path

from surto.errors import SurtoError

Writer = Callable[[Path], object]

MANIFEST = ".surto-files.json"
"""In an output folder: the hash of each file that surto wrote there."""


def path_of(given: object) -> Path:
    if not isinstance(given, str | os.PathLike):
        raise SurtoError(f"a file's name is expected, not {type(given).__name__}")
    return Path(os.path.expanduser(given))  # noqa: PTH111


def check_file(path: Path, is_own: Callable[[Path], bool]) -> None:
    with _explaining(path):
        if os.path.lexists(path) and not (path.is_file() and is_own(path)):
            hint = "Choose another name, or move it away."
            raise SurtoError("this exists, and is not a result that surto wrote", place=str(path), hint=hint)
        _check_writable(path.parent)


def write_file(path: Path, write: Writer, is_own: Callable[[Path], bool]) -> None:
    check_file(path, is_own)
    target = Path(os.path.realpath(path))  # a link keeps pointing at its file
    with _explaining(path), _staging(target.parent) as stage:
        write(stage / target.name)
        _flush(stage / target.name)
        check_file(path, is_own)
        (stage / target.name).replace(target)


def check_folder(folder: Path, names: Iterable[str]) -> None:
    """Refuse now what `write_folder` would refuse after the work."""
    with _explaining(folder):
        _check_writable(folder)
        known = _manifest(folder)
        for name in names:
            if os.path.lexists(folder / name) and not _is_listed(folder / name, known):
                cause = "surto did not write this file, or it has been changed since"
                raise SurtoError(
                    cause, place=str(folder / name), hint="Choose another --out, or move it away."
                )


def write_folder(folder: Path, writers: Mapping[str, Writer], outdated: Iterable[str] = ()) -> None:
    """Write all the files aside, then move them in. Of `outdated`, those that surto wrote are removed."""
    with _explaining(folder), _staging(folder) as stage:
        written = {}
        for name, write in writers.items():
            write(stage / name)
            _flush(stage / name)
            written[name] = [_hash(stage / name)]
        check_folder(folder, writers)
        known = _manifest(folder)
        stale = [name for name in outdated if name not in writers and _is_listed(folder / name, known)]
        # Both versions count as ours while the files move, so that a crash leaves none disowned.
        _record(stage, known | {name: written[name] + known.get(name, []) for name in written})
        for name in writers:
            (stage / name).replace(folder / name)
        for name in stale:
            (folder / name).unlink()
        _record(stage, {name: hashes for name, hashes in (known | written).items() if name not in stale})


def _check_writable(folder: Path) -> None:
    existing = next(each for each in (folder, *folder.absolute().parents) if os.path.lexists(each))
    if not existing.is_dir():
        raise SurtoError(
            "this is not a folder", place=str(existing), hint="Choose another place for the output."
        )
    if not os.access(existing, os.W_OK):
        raise SurtoError("cannot write here: permission denied", place=str(existing))


def _manifest(folder: Path) -> dict[str, list[str]]:
    try:
        known = json.loads((folder / MANIFEST).read_bytes())["sha256"]
        return {name: list(hashes) for name, hashes in known.items()}
    except (FileNotFoundError, ValueError, KeyError, TypeError, AttributeError):
        return {}


def _record(stage: Path, known: Mapping[str, list[str]]) -> None:
    (stage / MANIFEST).write_text(json.dumps({"sha256": known}, indent=1), "utf-8")
    (stage / MANIFEST).replace(stage.parent / MANIFEST)


def _is_listed(path: Path, known: Mapping[str, list[str]]) -> bool:
    return path.name in known and path.is_file() and not path.is_symlink() and _hash(path) in known[path.name]


def _hash(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _flush(path: Path) -> None:
    with path.open("rb+") as file:
        os.fsync(file.fileno())


@contextmanager
def _staging(folder: Path) -> Iterator[Path]:
    folder.mkdir(parents=True, exist_ok=True)
    stage = Path(tempfile.mkdtemp(prefix=".surto-", dir=folder))
    try:
        yield stage
    finally:
        shutil.rmtree(stage, ignore_errors=True)


@contextmanager
def _explaining(place: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        cause = os.strerror(error.errno) if error.errno else str(error)
        raise SurtoError(f"cannot write: {cause}", place=str(place)) from None
