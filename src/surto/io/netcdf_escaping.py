"""Percent-encoding for the names and the text that a NetCDF file cannot hold.

Users' labels become the names of variables and dimensions, as in the swept key `initial.I.Rio/RJ`. What had
to be encoded is listed in an attribute, so that a name with a percent sign of its own is never misread.
"""

import json
import re
import unicodedata
from collections.abc import Callable, Hashable
from urllib.parse import unquote

import numpy as np
import xarray as xr

_ATTRIBUTE = "escaped"
_MAX_NAME_BYTES = 255
_BAD_IN_TEXT = r"[\x00\ud800-\udfff]"
# NetCDF's rules for a name, and the prefix that NetCDF-4 keeps for itself.
_BAD_IN_NAME = r"[/\x00-\x1f\x7f\ud800-\udfff]|\A[^\w\x80-\U0010ffff]| \Z|\A_(?=nc4_non_coord_)"


def escape(data: xr.Dataset) -> xr.Dataset:
    """Return the dataset in a form that NetCDF can hold. Most datasets need no change.

    Invalid names are replaced, and characters that text cannot have are percent-encoded. So that `unescape`
    can undo it, a JSON attribute records the original "names", and which variables ("labels") and
    "attributes" had their text encoded.
    """
    names = _stored_names(data)
    data = data.rename(names)
    labels = [name for name, variable in data.variables.items() if _has_bad_text(variable.values)]
    attributes = [name for name, value in data.attrs.items() if _is_bad_text(value)]
    if not (names or labels or attributes):
        return data
    data = _with_text_changed(data, labels, attributes, lambda text: _encoded(text, _BAD_IN_TEXT))
    originals = {stored: name for name, stored in names.items()}
    record = {"names": originals, "labels": labels, "attributes": attributes}
    return data.assign_attrs({_ATTRIBUTE: json.dumps(record)})


def unescape(data: xr.Dataset) -> xr.Dataset:
    """Undo `escape`, on as much of the dataset as another program has kept."""
    if _ATTRIBUTE not in data.attrs:
        return data
    data = data.copy()
    record = json.loads(data.attrs.pop(_ATTRIBUTE))
    labels = [name for name in record["labels"] if name in data.variables]
    attributes = [name for name in record["attributes"] if name in data.attrs]
    data = _with_text_changed(data, labels, attributes, lambda text: unquote(text, errors="surrogatepass"))
    present = {*data.variables, *data.dims}
    return data.rename({stored: name for stored, name in record["names"].items() if stored in present})


def _stored_names(data: xr.Dataset) -> dict[str, str]:
    """Return a distinct, valid name for each of the names that NetCDF cannot hold.

    The characters at fault are percent-encoded. A name cannot be empty or begin with "%", so it may gain an
    underscore. It is cut to 10 bytes under the limit, which leaves room for a suffix such as "~2" if it is
    already taken.
    """
    names = [str(name) for name in dict.fromkeys([*data.variables, *data.dims])]
    taken, renamed = set(names), {}
    for name in names:
        bad = _BAD_IN_NAME
        if not unicodedata.is_normalized("NFC", name):  # NetCDF looks names up in this form.
            bad += r"|[^\x00-\x7f]"
        if name in data.coords and name not in data.dims:  # A file lists these with spaces between them.
            bad += r"|\s"
        if not re.search(bad, name) and 0 < len(name.encode()) <= _MAX_NAME_BYTES:
            continue
        stem = _encoded(name, bad)
        if not stem or stem.startswith("%"):
            stem = "_" + stem
        stem = stem.encode()[: _MAX_NAME_BYTES - 10].decode(errors="ignore").rstrip(" ")
        stored, copies = stem, 1
        while stored in taken:
            copies += 1
            stored = f"{stem}~{copies}"
        taken.add(stored)
        renamed[name] = stored
    return renamed


def _encoded(text: str, pattern: str) -> str:
    """Percent-encode, as UTF-8, each match of the pattern and each percent sign."""

    def encode(match: re.Match[str]) -> str:
        return "".join(f"%{byte:02X}" for byte in match[0].encode(errors="surrogatepass"))

    return re.sub(f"%|{pattern}", encode, text)


def _is_bad_text(value: object) -> bool:
    """Return whether the value is text with a null or a surrogate, which NetCDF cannot store."""
    return isinstance(value, str) and re.search(_BAD_IN_TEXT, value) is not None


def _has_bad_text(values: np.ndarray) -> bool:
    return values.dtype.kind in "OU" and any(map(_is_bad_text, values.ravel().tolist()))


def _with_text_changed(
    data: xr.Dataset, labels: list[Hashable], attributes: list[str], change: Callable[[str], str]
) -> xr.Dataset:
    """Apply `change` to every string in the variables named in `labels`, and to the named attributes."""
    for name in labels:
        variable = data.variables[name]
        texts = np.array([change(text) for text in variable.values.ravel().tolist()], object)
        changed = {name: (variable.dims, texts.reshape(variable.shape), variable.attrs)}
        data = data.assign_coords(changed) if name in data.coords else data.assign(changed)
    return data.assign_attrs({name: change(data.attrs[name]) for name in attributes})
