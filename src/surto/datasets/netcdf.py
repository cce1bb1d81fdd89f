"""Results in NetCDF-4 files. docs/results.md describes the format."""

import io
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from surto.datasets import names
from surto.errors import SurtoError, os_reason
from surto.io import checksum
from surto.io.netcdf_escaping import escape, unescape
from surto.locale import N_
from surto.waiting import interruptibly

_CHUNK = 2**17  # values
_COMPRESSED_ABOVE = 10_000  # values
_RESTORE = N_("Restore it from a copy, or compute the result again.")


def write(data: xr.Dataset, path: Path) -> None:
    """Save a result's dataset, with checksums."""
    stored = escape(data.drop_encoding())
    _write(stored, _encodings(stored), path)


def write_groups(groups: dict[str, xr.Dataset], path: Path) -> None:
    """Save several datasets as the groups of one file, for ArviZ."""
    stored = {f"/{name}": escape(data) for name, data in groups.items()}
    _write(xr.DataTree.from_dict(stored), {name: _encodings(data) for name, data in stored.items()}, path)


def is_own(path: Path) -> bool:
    """Return whether the file is a result that surto saved, even one that has since been damaged."""
    try:
        with _opened(path) as data:
            return _is_marked(data)
    except _ChecksumError:
        with path.open("rb") as file:
            return checksum.has_mark(file)
    except SurtoError:
        return False


def read(path: Path) -> xr.Dataset:
    """Load a saved result. Raise a SurtoError if the file is not one, or is damaged.

    Attributes that come back as NumPy scalars become Python's, and what `write` escaped is restored.
    """
    with _opened(path) as data:
        if not _is_marked(data):
            raise SurtoError(N_("this NetCDF file is not a result that surto saved"), place=str(path))
        if data.attrs["format"] != names.FORMAT:
            formats = {"theirs": data.attrs["format"], "ours": names.FORMAT}
            cause = N_("the result has format {theirs}, and this surto reads format {ours}", **formats)
            raise SurtoError(cause, place=str(path), hint=N_("Upgrade surto to read it."))
        loaded = data.load().drop_encoding()
        loaded.attrs = {
            key: value.item() if isinstance(value, np.generic) else value for key, value in data.attrs.items()
        }
        return unescape(loaded)


class _ChecksumError(SurtoError):
    """A file's bytes are not those that surto wrote."""


def _write(data: xr.Dataset | xr.DataTree, encoding: dict[Any, Any], path: Path) -> None:
    # Built in memory, since HDF5 meets a full disk with a crash at exit, and it compresses well.
    """Write the data as NetCDF-4, and then a checksum of those bytes. `encoding` is as xarray takes it."""
    image = io.BytesIO()
    interruptibly(data.to_netcdf, image, engine="h5netcdf", encoding=encoding)
    with path.open("wb") as file:
        file.write(image.getbuffer())
        file.write(checksum.trailer(image.getbuffer()))


@contextmanager
def _opened(path: Path) -> Iterator[xr.Dataset]:
    """Verify the file's checksum and open it. Any failure to read it becomes a SurtoError."""
    try:
        with path.open("rb") as file:
            state = checksum.verify(file)
    except OSError as error:
        cause = N_("cannot read the file: {reason}", reason=os_reason(error))
        raise SurtoError(cause, place=str(path)) from None
    if state == "damaged":
        cause = N_("the file is damaged: its contents do not match the checksum that was saved with them")
        raise _ChecksumError(cause, place=str(path), hint=_RESTORE)
    try:
        data = xr.open_dataset(path, engine="h5netcdf", decode_times=False, decode_timedelta=False)
    except Exception:  # HDF5 reports damage with many kinds of error
        hint = N_("surto.open reads the .nc files that save writes; surto.load reads scenarios.")
        cause = N_("this is not a NetCDF-4 file, or it is damaged")
        raise SurtoError(cause, place=str(path), hint=hint) from None
    try:
        with data:
            yield data
    except (SurtoError, MemoryError):
        raise
    except Exception:
        raise SurtoError(N_("the file is damaged"), place=str(path), hint=_RESTORE) from None


def _is_marked(data: xr.Dataset) -> bool:
    """Return whether the attributes are those of a result. Case counts have a title, and no scenario."""
    attrs = data.attrs
    has_subject = "scenario" in attrs or "title" in attrs
    return str(attrs.get("creator")) == names.CREATOR and {"format", "kind"} <= attrs.keys() and has_subject


def _encodings(data: xr.Dataset) -> dict[Any, dict[str, Any]]:
    return {name: _encoding(variable) for name, variable in data.variables.items()}


def _encoding(variable: xr.Variable) -> dict[str, Any]:
    """Return HDF5's filters for a variable. They apply only to arrays of numbers.

    Every NetCDF reader verifies the Fletcher-32 checksums, and xarray keeps them when it saves a copy.

    A chunk holds at most `_CHUNK` values, and takes as much as fits of the last dimensions first. Only a
    variable of over `_COMPRESSED_ABOVE` values is compressed.
    """
    if not variable.ndim or not variable.size or variable.dtype.kind not in "biuf":
        return {}
    chunks, room = list[int](), _CHUNK
    for length in reversed(variable.shape):
        chunks.insert(0, min(length, room))
        room = max(1, room // length)
    compression = {"zlib": True, "complevel": 1, "shuffle": True} if variable.size > _COMPRESSED_ABOVE else {}
    return {"fletcher32": True, "chunksizes": tuple(chunks), **compression}
