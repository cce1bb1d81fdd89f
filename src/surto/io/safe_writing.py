"""Writes files atomically, and never over a file that surto did not write.

Each file is written in a temporary folder beside its destination, flushed to disk, and then renamed.
"""

import hashlib
import json
import os
import tempfile
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path

from surto.errors import SurtoError, os_reason
from surto.locale import N_

Writer = Callable[[Path], object]
"""Writes one file, at the path that it is given."""

MANIFEST = ".surto-files.json"
"""The file in an output folder that lists the hash of each file that surto wrote there."""


def path_of(name: object) -> Path:
    """Check that a user's argument is the name of a file, and return its path with any ~ expanded."""
    if not isinstance(name, str | os.PathLike):
        raise SurtoError(N_("a file's name is expected, not {type}", type=type(name).__name__))
    return Path(os.path.expanduser(name))  # noqa: PTH111


def check_file(path: Path, is_own: Callable[[Path], bool]) -> None:
    """Refuse a path that cannot be written, or that holds a file which `is_own` does not know as surto's."""
    with _reporting_errors(path):
        if os.path.lexists(path) and not (path.is_file() and is_own(path)):
            cause = N_("this exists, and is not a result that surto wrote")
            raise SurtoError(cause, place=str(path), hint=N_("Choose another name, or move it away."))
        _check_writable(path.parent)


def write_file(path: Path, write: Writer, is_own: Callable[[Path], bool]) -> None:
    """Write one file atomically. `check_file` is applied before writing, and again just before renaming.

    `write` writes the content to the temporary path that it is given. `is_own` says whether an existing file
    is surto's, and so may be replaced.
    """
    check_file(path, is_own)
    target = Path(os.path.realpath(path))  # A symbolic link keeps pointing at its file.
    with _reporting_errors(path), _staging(target.parent) as staging:
        write(staging / target.name)
        _flush(staging / target.name)
        check_file(path, is_own)
        (staging / target.name).replace(target)


def check_folder(folder: Path, names: Iterable[str]) -> None:
    """Refuse to write these files if any exists and is not, unchanged, one that surto wrote there."""
    with _reporting_errors(folder):
        _check_writable(folder)
        known = _read_manifest(folder)
        for name in names:
            if os.path.lexists(folder / name) and not _is_listed(folder / name, known):
                cause = N_("surto did not write this file, or it has been changed since")
                hint = N_("Choose another --out, or move it away.")
                raise SurtoError(cause, place=str(folder / name), hint=hint)


def write_folder(folder: Path, writers: Mapping[str, Writer], outdated: Iterable[str] = ()) -> None:
    """Write files by name into a folder, and update its manifest. None moves in until all are written.

    The manifest lists the hash of each file that surto wrote there, and no other file is ever replaced. Each
    of the `writers` writes its file to the path that it is given. The files named in `outdated` are removed,
    if surto wrote them and is not writing them again.
    """
    with _reporting_errors(folder), _staging(folder) as staging:
        written = {}
        for name, write in writers.items():
            write(staging / name)
            _flush(staging / name)
            written[name] = [_hash(staging / name)]
        check_folder(folder, writers)
        known = _read_manifest(folder)
        stale = [name for name in outdated if name not in writers and _is_listed(folder / name, known)]
        # Both versions count as ours while the files move, so that a crash leaves none unlisted.
        _write_manifest(staging, known | {name: written[name] + known.get(name, []) for name in written})
        for name in writers:
            (staging / name).replace(folder / name)
        for name in stale:
            (folder / name).unlink()
        listed = {name: hashes for name, hashes in (known | written).items() if name not in stale}
        _write_manifest(staging, listed)


def _check_writable(folder: Path) -> None:
    """Refuse a folder unless it, or its nearest ancestor that exists, is a writable folder."""
    existing = next(path for path in (folder, *folder.absolute().parents) if os.path.lexists(path))
    if not existing.is_dir():
        hint = N_("Choose another place for the output.")
        raise SurtoError(N_("this is not a folder"), place=str(existing), hint=hint)
    if not os.access(existing, os.W_OK):
        raise SurtoError(N_("cannot write here: permission denied"), place=str(existing))


def _read_manifest(folder: Path) -> dict[str, list[str]]:
    """Return the accepted hashes of each file by name. A missing or damaged manifest lists nothing."""
    try:
        known = json.loads((folder / MANIFEST).read_bytes())["sha256"]
        return {name: list(hashes) for name, hashes in known.items()}
    except (FileNotFoundError, ValueError, KeyError, TypeError, AttributeError):
        return {}


def _write_manifest(staging: Path, known: Mapping[str, list[str]]) -> None:
    """Atomically replace the manifest of the folder that holds the temporary folder `staging`.

    `known` gives, for each file's name, the hashes with which that file counts as surto's own.
    """
    (staging / MANIFEST).write_text(json.dumps({"sha256": known}, indent=1), "utf-8")
    (staging / MANIFEST).replace(staging.parent / MANIFEST)


def _is_listed(path: Path, known: Mapping[str, list[str]]) -> bool:
    """Return whether the path is a regular file with one of the hashes that are listed for its name."""
    return path.name in known and path.is_file() and not path.is_symlink() and _hash(path) in known[path.name]


def _hash(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _flush(path: Path) -> None:
    """Make the system write a file to the disk, so that a crash after its renaming cannot leave it empty."""
    with path.open("rb+") as file:
        os.fsync(file.fileno())


@contextmanager
def _staging(folder: Path) -> Iterator[Path]:
    """Provide a temporary folder inside `folder`, so that a rename from it stays on one file system."""
    folder.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(prefix=".surto-", dir=folder, ignore_cleanup_errors=True) as staging:
        yield Path(staging)


@contextmanager
def _reporting_errors(place: Path) -> Iterator[None]:
    """Turn an `OSError` in the block into a `SurtoError` that names this place."""
    try:
        yield
    except OSError as error:
        raise SurtoError(N_("cannot write: {reason}", reason=os_reason(error)), place=str(place)) from None
