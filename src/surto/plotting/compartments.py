"""How compartments are shared among panels, and their colours and labels."""

import json
from itertools import chain, cycle

import xarray as xr

from surto.datasets import names
from surto.locale import _
from surto.plotting import theme
from surto.plotting.labels import shortened

_MAX_PANELS = 4
_MAX_LEGEND_ENTRIES = 14


def panels(data: xr.Dataset) -> list[list[str]]:
    """List the series of each panel. Each population, such as hosts, vectors or a reservoir, has its own.

    The fourth panel also takes any further populations, and the first takes the scenario's outputs.
    """
    populations = _populations(data)
    by_panel = [*populations[: _MAX_PANELS - 1], list(chain(*populations[_MAX_PANELS - 1 :]))]
    by_panel[0] = by_panel[0] + [name for name in names.series(data) if name not in chain(*populations)]
    return [series for series in by_panel if series]


def count_label(data: xr.Dataset) -> str:
    """Name the vertical axis: "People", or "Count" if there are several populations, such as vectors."""
    return _("Count") if _populations(data) else _("People")


def prevalence_title(data: xr.Dataset) -> str:
    """Title the panel of prevalence, naming the compartments if they belong to several populations."""
    infected = names.infected(data)
    if sum(any(name in population for name in infected) for population in _populations(data)) <= 1:
        return _("Infected")
    return _("Infected: {names}", names=shortened([" + ".join(infected)], 36)[0])


def colours(data: xr.Dataset) -> dict[str, str]:
    """Give each series the colour that it has in every panel."""
    return dict(zip(names.series(data), cycle(theme.PALETTE)))


def legend_entries(data: xr.Dataset, lines: theme.Legend, width: int = 18) -> theme.Legend:
    """Turn the lines of some series, by name, into entries with labels of at most `width` characters.

    All the series of `data` are shortened together, so that a label is the same in every panel. If there are
    too many entries, the last one counts those left out.
    """
    labels = dict(zip(names.series(data), shortened(names.series(data), width), strict=True))
    return theme.first_entries({labels[name]: line for name, line in lines.items()}, _MAX_LEGEND_ENTRIES)


def _populations(data: xr.Dataset) -> list[list[str]]:
    """List the compartments of each population. The list is empty if the model has only one."""
    return list(json.loads(data.attrs.get("population_compartments", "{}")).values())
