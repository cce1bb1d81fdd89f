"""A wide table, which has a column for each time, as a row for each of its counts."""

from collections.abc import Iterator
from typing import NamedTuple

from surto.io import agency_terms
from surto.io.column_detection import SAMPLE, Layout, labels_of
from surto.io.dates import spelling
from surto.io.file_rows import Row
from surto.io.table import NUMBER, Table, are_periods, kind_of


class Melted(NamedTuple):
    rows: Iterator[Row]
    layout: Layout
    names: list[str]
    totals: list[str]
    """The cells of its column Total, if it has one."""
    total_line: int | None
    """That of its row Total, if the others were left out for it."""


def dated_columns(table: Table) -> list[int]:
    """Those of a wide table; and none, of any other."""
    is_time = str.isdecimal if are_periods(table.columns) else spelling
    found = [k for k, name in enumerate(table.columns) if is_time(name)]
    return found if len(found) >= max(2, len(table.columns) // 4) else []


def melt(table: Table, given: Iterator[Row], dated: list[int], adds_all: bool) -> Melted:
    names = table.columns
    for k in range(dated[0], dated[-1]):
        if k not in dated and not agency_terms.is_total(names[k]):
            raise table.error(
                f"'{names[k]}' is not a date, like the headings beside it", line=table.header_line
            )
    years = [k for k in range(dated[0]) if agency_terms.YEAR.search(agency_terms.spaced(names[k]))][:1]

    def has_counts(cells: list[str]) -> bool:
        is_filled = any(cells[k].strip() and kind_of(cells[k]) in (NUMBER, None) for k in dated)
        return is_filled and cells != names and not any(agency_terms.is_total(cells[k]) for k in years)

    rows = [row for row in given if has_counts(row[1])]
    if not rows:
        raise table.error("these rows have no counts")
    labels = [
        k for k in labels_of(table, [cells for _, cells in rows[:SAMPLE]]) if k < dated[0] and k not in years
    ]
    wholes, total_line = [row for row in rows if any(agency_terms.is_total(row[1][k]) for k in labels)], None
    if len(wholes) == 1 and len(rows) > 1 and not adds_all:
        rows, total_line = wholes, wholes[0][0]
    summed = [k for k in range(dated[-1], len(names)) if agency_terms.fold(names[k]) == "total"][:1]
    return Melted(
        (
            (line, [names[k], cells[k], *(cells[j] for j in labels + years)])
            for line, cells in rows
            for k in dated
        ),
        Layout(0, [2 + len(labels)] * len(years), 1, list(range(2, 2 + len(labels)))),
        ["the headings", "the cells", *(names[k] for k in labels)],
        [cells[k] for _, cells in rows for k in summed],
        total_line,
    )
