"""Reshapes a wide table, which has a column for each time, into a long one with a row for each count."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

from surto.io.agency_terms import YEAR, fold, is_total, spaced
from surto.io.column_detection import SAMPLE_ROWS, Layout, label_columns
from surto.io.dates import parse_date
from surto.io.file_rows import Row
from surto.io.table import NUMBER, Table, are_period_headings, kind_of
from surto.locale import N_


class LongTable(NamedTuple):
    """A wide table in long form. Each row holds a time, a count, the labels, and the year if there is one."""

    rows: Iterator[Row]
    layout: Layout
    names: list[str]
    row_totals: list[str]
    """The cells of the wide table's Total column, if it has one."""
    total_line: int | None
    """The line of the wide table's Total row, if that row alone was taken."""


def dated_columns(table: Table) -> list[int]:
    """Return the columns whose headings are times, or none if they are too few for a wide table.

    A wide table has a column for each time. It needs at least two, and about a quarter of all its columns.
    """
    is_time = str.isdecimal if are_period_headings(table.columns) else parse_date
    dated = [k for k, name in enumerate(table.columns) if is_time(name)]
    return dated if len(dated) >= max(2, len(table.columns) // 4) else []


def melt(
    table: Table, selected: Iterator[Row], dated: list[int], sum_all: bool, extras: Mapping[str, int]
) -> LongTable:
    """Reshape the selected rows of a wide table, whose times are the headings of the `dated` columns.

    If just one of several rows is labelled as a total, it is taken alone, unless `sum_all` is set or there
    are `extras`, which are as in `Layout`.

    The result has a row for each count: its time, the count, the labels to the left of the times, and the
    year if a column there gives it. The `Layout` holds those positions. Between the times, only a heading of
    a total is allowed.
    """
    names = table.columns
    for k in range(dated[0], dated[-1]):
        if k not in dated and not is_total(names[k]):
            cause = N_("'{text}' is not a date, like the headings beside it", text=names[k])
            raise table.error(cause, line=table.header_line)
    years = [k for k in range(dated[0]) if YEAR.search(spaced(names[k]))][:1]

    def has_counts(cells: list[str]) -> bool:
        """Return False for a note, a repeat of the header, or a total over the years."""
        is_filled = any(cells[k].strip() and kind_of(cells[k]) in (NUMBER, None) for k in dated)
        return is_filled and cells != names and not any(is_total(cells[k]) for k in years)

    rows = [row for row in selected if has_counts(row[1])]
    if not rows:
        raise table.error(N_("these rows have no counts"))
    sample = [cells for _, cells in rows[:SAMPLE_ROWS]]
    labels = [k for k in label_columns(table, sample) if k < dated[0] and k not in (*years, *extras.values())]
    total_rows, total_line = [row for row in rows if any(is_total(row[1][k]) for k in labels)], None
    if len(total_rows) == 1 and len(rows) > 1 and not (sum_all or extras):
        rows, total_line = total_rows, total_rows[0][0]
    total_columns = [k for k in range(dated[-1], len(names)) if fold(names[k]) == "total"][:1]
    kept = [*labels, *years, *extras.values()]
    moved = {option: 2 + kept.index(k) for option, k in extras.items()}
    return LongTable(
        ((line, [names[k], cells[k], *(cells[j] for j in kept)]) for line, cells in rows for k in dated),
        Layout(0, [2 + len(labels)] * len(years), 1, list(range(2, 2 + len(labels))), moved),
        [N_("the headings"), N_("the cells"), *(names[k] for k in kept)],
        [cells[k] for _, cells in rows for k in total_columns],
        total_line,
    )
