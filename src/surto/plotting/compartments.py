"""How compartments are shared among panels, and their colours and labels."""

import json
from itertools import cycle
from typing import Any

import xarray as xr

from surto.datasets import names
from surto.plotting import axes as look
from surto.plotting.labels import shortened

_PANELS = 4
_NAMED = 14  # A legend names this many compartments, and counts the rest.


def panels(data: xr.Dataset) -> list[list[str]]:
    """List the series of each panel. Each population, such as hosts, vectors or a reservoir, has its own.

    The fourth panel also takes any further populations, and the first takes the scenario's outputs.
    """
    populations = _populations(data)
    found = [*populations[: _PANELS - 1], [name for each in populations[_PANELS - 1 :] for name in each]]
    found[0] = found[0] + [name for name in names.series(data) if not any(name in each for each in found)]
    return [each for each in found if each]


def count_label(data: xr.Dataset) -> str:
    """Name the vertical axis, which does not count only people if there are several populations."""
    return "Count" if _populations(data) else "People"


def infected_span_populations(data: xr.Dataset) -> bool:
    """Tell whether prevalence adds up compartments of more than one population."""
    return sum(any(name in each for name in names.infected(data)) for each in _populations(data)) > 1


def prevalence_title(data: xr.Dataset) -> str:
    """Title the panel of prevalence, naming what it adds up where that is not all of one population."""
    if not infected_span_populations(data):
        return "Infected"
    (added,) = shortened([" + ".join(names.infected(data))], 36)
    return f"Infected: {added}"


def colours(data: xr.Dataset) -> dict[str, str]:
    """Give each series the colour that it has in every panel."""
    return dict(zip(names.series(data), cycle(look.PALETTE)))


def legend_entries(data: xr.Dataset, lines: dict[str, Any], width: int = 18) -> dict[str, Any]:
    """Turn the lines of some series, by name, into entries of a legend."""
    labels = dict(zip(names.series(data), shortened(names.series(data), width), strict=True))
    return look.first_entries({labels[name]: line for name, line in lines.items()}, _NAMED)


def _populations(data: xr.Dataset) -> list[list[str]]:
    return list(json.loads(data.attrs.get("population_compartments", "{}")).values())
