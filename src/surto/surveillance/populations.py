"""The size of each place: from a number, a mapping, a data frame or a file."""

import numbers
import os
import re
from collections.abc import Mapping

import numpy as np
import pandas as pd

from surto.errors import SurtoError
from surto.execution.arguments import positive
from surto.io.agency_terms import matched_places, place_key, spaced
from surto.io.frame_rows import FrameRows
from surto.io.numbers import decimal_mark, read_number
from surto.io.panel import ALL, by_place, listed
from surto.io.safe_writing import path_of
from surto.io.table import NUMBER, Table, column_kinds, open_table
from surto.locale import N_, Message

_HEADING = re.compile(r"\b(pop|habitantes|inhabitants|residents|people|einwohner)")


def read_populations(population: object, places: list[str]) -> dict[str, float] | None:
    """Return the population of each of the data's `places` that has one."""
    if population is None:
        return None
    if isinstance(population, numbers.Real):
        if len(places) > 1:
            hint = N_("Give a file with a row for each place.")
            raise SurtoError(N_("one population cannot serve {count:,} places", count=len(places)), hint=hint)
        return {places[0]: positive("population", population)}
    if isinstance(population, Mapping | pd.Series):
        sizes = {str(name): positive(f"population[{name!r}]", x) for name, x in population.items()}
        return {place: sizes[name] for place, name in matched_places(places, sizes).items()}
    if isinstance(population, pd.DataFrame):
        return _from_table(Table(FrameRows(population)), places)
    if not isinstance(population, str | os.PathLike):
        cause = N_(
            "population must be a number, a mapping, a data frame or a file, not {value}",
            value=repr(population)[:40],
        )
        raise SurtoError(cause)
    with open_table(path_of(population), None, lambda done: None) as table:
        return _from_table(table, places)


def checked_populations(
    places: list[str], known: Mapping[str, float] | None, counts: np.ndarray, warnings: list[Message]
) -> np.ndarray:
    """Return each place's population, or NaN. One that is missing, or below a count, gets a warning."""
    sizes = np.array([(known or {}).get(place, np.nan) for place in places])
    if known is not None and (missing := [places[k] for k in np.flatnonzero(np.isnan(sizes))]):
        warnings.append(
            N_("there is no population for {places}, so their cases stand in for it", places=listed(missing))
        )
    is_small = (counts > sizes[:, None]).any(axis=1)
    warning = N_("a count is above the population, so that population is not used; is it in thousands?")
    warnings += by_place([(places[k], warning) for k in np.flatnonzero(is_small)])
    return np.where(is_small, np.nan, sizes)


def _from_table(table: Table, places: list[str]) -> dict[str, float]:
    """Read a table whose places are in the column that names the most of them. A place may repeat its row."""
    rows, wanted = list(table.rows({})), set(map(place_key, places))
    columns = list(zip(*(cells for _, cells in rows), strict=True))
    matches = [len(wanted & set(map(place_key, set(cells)))) for cells in columns]
    names = int(np.argmax(matches)) if any(matches) else None
    if names is None and places != [ALL]:
        raise table.error(N_("no column names any of the places, such as '{place}'", place=places[0]))
    numeric = [k for k, kind in enumerate(column_kinds(table.head)) if kind == NUMBER and k != names]
    sizes = [k for k in numeric if _HEADING.search(spaced(table.columns[k]))] or numeric
    if len(sizes) != 1:
        raise table.error(
            N_("it is not clear which column holds the populations"),
            N_("Call just one of them 'population'."),
        )
    try:
        mark = decimal_mark(list(set(columns[sizes[0]])), [cell for cells in table.head for cell in cells])
    except SurtoError as error:
        raise table.error(error.cause, N_("Write the populations as plain digits.")) from None
    found: dict[str, float] = {}
    place_of = {
        name: place
        for place, name in matched_places(places, [ALL] if names is None else columns[names]).items()
    }
    for line, cells in rows:
        place, text = ALL if names is None else cells[names], cells[sizes[0]].strip()
        size = read_number(text, mark)
        if place not in place_of or (size is not None and np.isnan(size)):
            continue
        if size is None or not size > 0:
            raise table.error(N_("'{text}' is not a population", text=text), line=line)
        if found.setdefault(place_of[place], size) != size:
            raise table.error(
                N_("'{place}' has more than one population", place=place),
                N_("Give one row for each place."),
                line,
            )
    return found
