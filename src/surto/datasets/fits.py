"""Reading a fit's dataset: the names of its quantities, and its times as dates."""

import xarray as xr

from surto.datasets import names

MODEL_R0 = "model.R0"
"""The label of the model's own R0 among the quantities, since a parameter may be called R0 too."""


def quantities(data: xr.Dataset) -> list[str]:
    """Return the names of a fit's quantities: its estimated keys, and the model's R0 if it is recorded.

    The model's R0 is stored as `MODEL_R0`, and is returned as plain "R0" unless a key has that name.
    """
    labels = data["quantity"].values.tolist()
    return ["R0" if each == MODEL_R0 and "R0" not in labels else each for each in labels]


def moment(data: xr.Dataset, time: float) -> str | float:
    """Return a time as an ISO date if the scenario has an origin, or else as a number."""
    date = names.dates(data, time)
    return float(time) if date is None else str(date.astype("datetime64[D]"))
