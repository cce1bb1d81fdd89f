"""Results in NetCDF-4 files. docs/results.md describes the format."""

import io
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from surto.errors import SurtoError
from surto.results import names
from surto.waiting import interruptibly

_CHUNK = 2**17  # values


def write(data: xr.Dataset, path: Path) -> None:
    encoding = {
        name: _encoding(variable) for name, variable in data.variables.items() if variable.size > 10_000
    }
    # Built in memory, since HDF5 meets a full disk with a crash at exit, and it compresses well.
    image = io.BytesIO()
    interruptibly(data.drop_encoding().to_netcdf, image, engine="h5netcdf", encoding=encoding)
    path.write_bytes(image.getbuffer())


def write_groups(groups: dict[str, xr.Dataset], path: Path) -> None:
    image = io.BytesIO()
    interruptibly(xr.DataTree.from_dict(groups).to_netcdf, image, engine="h5netcdf")
    path.write_bytes(image.getbuffer())


def is_own(path: Path) -> bool:
    try:
        with _opened(path) as data:
            return _is_marked(data)
    except SurtoError:
        return False


def read(path: Path) -> xr.Dataset:
    with _opened(path) as data:
        if not _is_marked(data):
            raise SurtoError("this NetCDF file is not a result that surto saved", place=str(path))
        if data.attrs["format"] != names.FORMAT:
            cause = (
                f"the result has format {data.attrs['format']}, and this surto reads format {names.FORMAT}"
            )
            raise SurtoError(cause, place=str(path), hint="Upgrade surto to read it.")
        try:
            loaded = data.load().drop_encoding()
        except OSError:
            raise SurtoError("the file is damaged", place=str(path)) from None
    loaded.attrs = {
        key: value.item() if isinstance(value, np.generic) else value for key, value in data.attrs.items()
    }
    return loaded


def _opened(path: Path) -> xr.Dataset:
    try:
        path.open("rb").close()
    except OSError as error:
        raise SurtoError(f"cannot read the file: {error.strerror}", place=str(path)) from None
    try:
        return xr.open_dataset(path, engine="h5netcdf", decode_times=False, decode_timedelta=False)
    except Exception:  # HDF5 reports damage with many kinds of error
        hint = "surto.open reads the .nc files that save writes; surto.load reads scenarios."
        raise SurtoError(
            "this is not a NetCDF-4 file, or it is damaged", place=str(path), hint=hint
        ) from None


def _is_marked(data: xr.Dataset) -> bool:
    subject = "title" if str(data.attrs.get("kind")) == "cases" else "scenario"
    return (
        str(data.attrs.get("creator")) == names.CREATOR and {"format", "kind", subject} <= data.attrs.keys()
    )


def _encoding(variable: xr.Variable) -> dict[str, Any]:
    chunks, room = list[int](), _CHUNK
    for length in reversed(variable.shape):
        chunks.insert(0, min(length, room))
        room = max(1, room // length)
    return {"zlib": True, "complevel": 1, "shuffle": True, "chunksizes": tuple(chunks)}
