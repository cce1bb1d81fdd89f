"""Keeps users' text from being run as a formula when a spreadsheet opens a CSV file."""

import re
from typing import TypeVar

import pandas as pd

_Cell = TypeVar("_Cell")

# A line break or a tab could begin a new cell, and UTF-8 cannot hold a surrogate.
_CONTROL = re.compile(r"[\x00-\x1f\x7f-\x9f\u2028\u2029\ud800-\udfff]")
# Where the decimal mark is a comma, a spreadsheet begins a new cell at each semicolon.
_FORMULA = re.compile(r'(?:^|(?<=;))(?=[\s"]*[-=+@\uff0d\uff1d\uff0b\uff20])')
_NEGATIVE_NUMBER = re.compile(r"-(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?", re.ASCII)


def safe_cell(value: _Cell) -> _Cell | str:
    """Return the value with an apostrophe before any text that a spreadsheet would take for a formula.

    That is text that begins with =, +, - or @, at the start or after a semicolon, where some spreadsheets
    begin a new cell. Control characters become spaces. A value that is not text is unchanged, and so is text
    that is just a negative number.
    """
    if not isinstance(value, str) or _NEGATIVE_NUMBER.fullmatch(value):
        return value
    return _FORMULA.sub("'", _CONTROL.sub(" ", value))


def safe_table(frame: pd.DataFrame) -> pd.DataFrame:
    """Return a copy of the table with `safe_cell` applied to its cells, its index and its headings."""
    frame = frame.copy(deep=False)
    for position, (_, column) in enumerate(list(frame.items())):
        if _needs_change(column):
            frame.isetitem(position, column.map(safe_cell))
    index = frame.index
    if any(map(_needs_change, getattr(index, "levels", [index]))):
        levels = [index.get_level_values(k).map(safe_cell) for k in range(index.nlevels)]
        index = pd.MultiIndex.from_arrays(levels) if index.nlevels > 1 else levels[0]
    frame.index = index.set_names([safe_cell(name) for name in index.names])
    frame.columns = frame.columns.map(safe_cell)
    return frame


def _needs_change(values: pd.Series | pd.Index) -> bool:
    """Return whether `safe_cell` would change any of the values."""
    if values.dtype.kind != "O":
        return False
    return any(isinstance(value, str) and safe_cell(value) != value for value in values.unique())
