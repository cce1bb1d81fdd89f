"""Describes one table of a result: how it is built, when it exists, and how its CSV file is known."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import pandas as pd
import xarray as xr

from surto.io.csv_escaping import safe_table

NAMES = r"[\w,\u0300-\u036f]+"
"""In a `header`, any list of names that the user chose."""


@dataclass(frozen=True)
class DataTable:
    """A table that `to_pandas` can give."""

    build: Callable[[xr.Dataset], pd.DataFrame]
    file: str | None = None
    """Its name in an output folder, or None to leave it to the NetCDF file."""
    header: str | None = None
    """A pattern for the first line of its CSV file. `save` replaces an existing file only if that matches."""
    exists: Callable[[xr.Dataset], bool] = lambda data: True
    rows: Callable[[xr.Dataset], float] = lambda data: 0
    """Its length, where it may be too long for a spreadsheet, worked out without building it."""


def has(name: str) -> Callable[[xr.Dataset], bool]:
    """Return a test of whether a dataset has this variable or coordinate."""
    return lambda data: name in data.variables


def write_csv(frame: pd.DataFrame, path: Path) -> None:
    """Write a table as CSV, in which no text can be taken for a formula.

    The file is UTF-8. It has a byte-order mark where a spreadsheet would otherwise garble a name such as β.
    """
    frame = safe_table(frame)
    levels = getattr(frame.index, "levels", [frame.index])
    texts = [
        *frame.columns,
        *frame.index.names,
        *(text for level in levels if level.inferred_type == "string" for text in level),
        *(text for name in frame if frame[name].dtype.kind == "O" for text in frame[name].unique()),
    ]
    encoding = "utf-8" if "".join(map(str, texts)).isascii() else "utf-8-sig"
    has_index = frame.index.nlevels > 1 or frame.index.name is not None
    frame.to_csv(path, index=has_index, encoding=encoding, lineterminator="\n")
