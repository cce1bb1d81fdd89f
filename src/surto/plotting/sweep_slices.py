"""Takes a sweep apart for its figures: slices along the swept dimensions, and the labels of their values.

A dimension is either one swept key, or a list of cases that each set several keys.
"""

from typing import NamedTuple

import numpy as np
import xarray as xr

from surto.datasets import sweep
from surto.locale import _, localise_digits
from surto.plotting.labels import shortened
from surto.scenario import dotted_keys
from surto.scenario.resolved import from_json
from surto.scenario.sweeps import iso_date, label
from surto.tables.formatting import list_separator, setting, short_key

_MAX_DIMENSIONS = 3


class Slice(NamedTuple):
    """A sweep along some of its dimensions, with the others held at one value each."""

    data: xr.Dataset
    held: str
    """The end of a label that gives the held values, such as ", at gamma = 0.1". It may be empty."""


def drawn_dims(data: xr.Dataset) -> list[str]:
    """List the swept dimensions to draw: the first three with several values, or else the very first."""
    dims = list(sweep.swept(data))
    return [dim for dim in dims if data.sizes[dim] > 1][:_MAX_DIMENSIONS] or dims[:1]


def slice_along(data: xr.Dataset, *dims: str) -> Slice:
    """Return the sweep along `dims` alone, with a label that says where the other dimensions are held.

    Each other dimension is held at its value nearest to the scenario's own, or else at its first. A dimension
    that lists cases, each of which sets several keys, is judged by its first key. A numeric parameter is
    compared by its computed value, since the scenario may give it as an expression.
    """
    scenario, held = from_json(data.attrs["scenario"]), {}
    for dim, (key, *_others) in sweep.swept(data).items():
        if dim not in dims:
            path = dotted_keys.find(key, scenario.values, scenario.model)
            value = dotted_keys.value_at(scenario.values, path, None)
            value = scenario.system.constants.get(key, value) if is_numeric(data, dim) else value
            held[dim] = _nearest(data[key].values, value)
    settings = "; ".join(
        f"{dim_label(data, dim)} = {value_labels(data, dim)[k]}"
        if is_single_key(data, dim)
        else _("case {number}", number=k + 1)
        for dim, k in held.items()
    )
    return Slice(data.isel(held), _(", at {values}", values=shortened([settings], 43)[0]) if held else "")


def _nearest(values: np.ndarray, target: object) -> int:
    """Return the index of the nearest number or date. Any other value must match, or the index is 0."""
    if values.dtype.kind in "if" and isinstance(target, int | float):
        return int(np.argmin(np.nan_to_num(np.abs(values - target), nan=np.inf)))
    texts = [label(value) for value in (target, *values.tolist())]
    days = np.array([date.toordinal() for date in map(iso_date, texts) if date])
    is_dated = len(days) == len(texts)
    return int(np.argmin(np.abs(days[1:] - days[0]) if is_dated else [x != texts[0] for x in texts[1:]]))


def is_single_key(data: xr.Dataset, dim: str) -> bool:
    """Tell whether a dimension is one swept key, and not a list of cases."""
    return sweep.swept(data)[dim] == [dim]


def is_numeric(data: xr.Dataset, dim: str) -> bool:
    """Tell whether a dimension is one key whose values are all finite numbers."""
    return is_single_key(data, dim) and data[dim].dtype.kind in "if" and bool(np.isfinite(data[dim]).all())


def positions(data: xr.Dataset, dim: str) -> np.ndarray:
    """Return where a dimension's values go on an axis: at themselves if numeric, and else at 1, 2, 3..."""
    return data[dim].values if is_numeric(data, dim) else np.arange(1, data.sizes[dim] + 1)


def dim_label(data: xr.Dataset, dim: str) -> str:
    """Return the key or keys of a dimension, shortened so as to differ from the other dimensions."""
    keys_by_dim = sweep.swept(data)
    labels = shortened((", ".join(map(short_key, keys)) for keys in keys_by_dim.values()), 40)
    return labels[list(keys_by_dim).index(dim)]


def value_labels(data: xr.Dataset, dim: str) -> np.ndarray:
    """Return a short, distinct label for each value or case of a dimension."""
    columns = (_distinct_texts(data[key].values) for key in sweep.swept(data)[dim])
    return np.array(shortened(map(list_separator().join, zip(*columns, strict=True)), 24))


def _distinct_texts(values: np.ndarray) -> list[str]:
    """Write the values of a swept key, with more digits than usual if that is needed to tell them apart.

    Numbers are tried with 7 significant digits and more, up to the 17 that tell any two floats apart.
    """
    texts = list(map(setting, values))
    for digits in range(7, 18) if values.dtype.kind in "if" else ():
        if len(set(texts)) >= len(np.unique(values)):
            break
        texts = [localise_digits(f"{value:.{digits}g}") for value in values]
    return texts
