"""Reads a table by place, and as it stood on any date. Each place's rows go through `SeriesReader`."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from surto.errors import SurtoError
from surto.io.agency_terms import MISSING, fold
from surto.io.case_series import ReadOptions, Series, SeriesReader
from surto.io.panel import ALL, Panel, by_place, by_week, listed
from surto.io.table import Table
from surto.locale import N_, Message, join

_LONGEST_DELAY = 400
"""A report that took more periods than this is taken to have taken that many."""


class PanelReader:
    """Holds a table's rows, from which `read` makes the panel that was known on a date.

    Attributes:
        clock: The time scale of the rows.
        versions: The distinct dates on which rows were published, in order. It is empty with no `version`.
    """

    def __init__(self, table: Table, options: ReadOptions) -> None:
        self._reader, self._options, self._error = SeriesReader(table, options), options, table.error
        self._times, self.clock = self._reader.row_times()
        self._has_count = self._reader.settle_numbers(self._times)
        self._warnings: list[Message] = []
        self._is_usable = np.ones(len(self._times), bool)
        self._place, self._places = self._read_places()
        self._known, self.versions = self._times, np.empty(0)
        """[row]: the time from which each row was known."""
        if options.version is not None or options.reported is not None:
            self._known = self._read_second_dates()
        if options.version is not None:
            self.versions = np.unique(self._known[self._is_usable & np.isfinite(self._known)])

    def read(self, as_of: float = np.inf, last: float = np.inf) -> Panel:
        """Return what was known at the time `as_of`, of the times up to `last`. No other row counts."""
        as_of = as_of if self._options.reported is None else min(as_of, last)
        is_known = self._is_usable & ~(self._known > as_of)
        present = min(as_of, np.nanmax(self._known[self._is_usable], initial=-np.inf))
        if len(self.versions):
            is_known &= self._is_latest(is_known)
            present = np.max(self.versions[self.versions <= as_of], initial=-np.inf)
        rows = np.flatnonzero(is_known & ~(self._times > min(last, present)))
        has_counts = np.bincount(self._place[rows], self._has_count[rows], len(self._places)) > 0
        if not has_counts.any() and np.isfinite(min(as_of, last)):
            cause = N_("no count is known by {time}", time=self.clock.label(min(as_of, last)))
            raise self._error(cause, N_("Give a later date."))
        rows = rows[np.argsort(self._place[rows], kind="stable")]
        groups = np.split(rows, np.searchsorted(self._place[rows], range(1, len(self._places))))
        chosen = np.flatnonzero(has_counts) if has_counts.any() else [np.bincount(self._place).argmax()]
        panel = self._aligned(
            self._each_series({self._places[k]: groups[k] for k in chosen}), min(present, last)
        )
        if empty := [self._places[k] for k in np.unique(self._place[rows]) if not has_counts[k]]:
            panel.notes.append(N_("Left out, with no count: {places}.", places=listed(empty)))
        if self._options.reported is not None:
            panel = replace(panel, delays=self._delays(panel, [groups[k] for k in chosen]))
        if len(self.versions) or np.isfinite(as_of):
            day = present if len(self.versions) else as_of
            rows_taken = join(
                "; ", [panel.understood["rows"], N_("as known on {time}", time=self.clock.label(day))]
            )
            panel = replace(panel, understood=panel.understood | {"rows": rows_taken}).finished_by(day)
        return by_week(panel, self._options.weeks) if self._options.period == "week" else panel

    def _read_places(self) -> tuple[np.ndarray, list[str]]:
        """Return the index of each row's place, and the places in order. Rows that name none are left out."""
        if self._options.by is None:
            return np.zeros(len(self._times), int), [ALL]
        column, name = self._reader.extra_column("by")
        spellings: dict[str, str] = {}  # Each place keeps its first spelling, whatever the later ones' case.
        cells = (" ".join(cell.split()) for cell in column.code)
        places, index = np.unique([spellings.setdefault(x.casefold(), x) for x in cells], return_inverse=True)
        place = index[column.codes()]
        self._is_usable &= places[place] != ""
        if not (self._is_usable & np.isfinite(self._times)).any():
            raise self._error(N_("'{column}' is empty in these rows", column=name))
        if count := int((~self._is_usable & self._has_count).sum()):
            self._warnings.append(
                N_("{count:,} rows have no {column}, and are left out", count=count, column=name)
            )
        return place, places.tolist()

    def _read_second_dates(self) -> np.ndarray:
        """Return when each row was published or reported. A row with a count must have a version."""
        role = "version" if self._options.version is not None else "reported"
        column, name = self._reader.extra_column(role)
        known, clock = self._reader.times_in(column, name)
        if bool(clock.period) != bool(self.clock.period):
            raise self._error(
                N_("'{column}' and the times must both be dates, or both plain numbers", column=name)
            )
        is_lost = np.isnan(known) & self._has_count
        texts = list(column.code)
        for code in np.unique(column.codes()[is_lost]).tolist():
            if role == "version" or fold(texts[code]) not in MISSING:
                cause = N_("'{text}' in '{column}' is not a time", text=texts[code].strip(), column=name)
                raise self._error(cause, N_("Write dates as 2020-03-05."), column.first_line[code])
        if is_lost.any():
            warning = N_(
                "{count:,} rows have no {column}, and are left out", count=is_lost.sum(), column=name
            )
            self._warnings.append(warning)
        self._is_usable &= ~is_lost
        if role == "version":  # A version that names a week or a month is complete only at its end.
            return np.asarray(known + {"week": 6, "month": 30}.get(clock.period or "", 0))
        if (is_early := known < self._times).any():
            cause = N_(
                "{count:,} rows have '{column}' before their own time", count=is_early.sum(), column=name
            )
            if is_early.sum() > (known > self._times).sum():
                raise self._error(cause, N_("Give --time the earlier date, and --reported the later."))
            self._warnings.append(N_("{cause}, and are taken as reported at once", cause=cause))
        return np.where(is_early, self._times, known)

    @cached_property
    def _by_cell(self) -> tuple[np.ndarray, np.ndarray]:
        """The rows in order of place, time, labels and version; and a number for all but the version."""
        keys = (self._reader.label_hashes, self._times, self._place)
        order = np.lexsort((self._known, *keys))
        is_new = np.any([key[order][1:] != key[order][:-1] for key in keys], axis=0)
        return order, np.append(0, np.cumsum(is_new))

    def _is_latest(self, is_known: np.ndarray) -> np.ndarray:
        """Return which rows have the latest version, among those known of one place, time and labels."""
        order, cells = self._by_cell
        latest = np.full(cells[-1] + 1, -np.inf)
        np.fmax.at(latest, cells[is_known[order]], self._known[order][is_known[order]])
        is_latest = np.empty(len(order), bool)
        is_latest[order] = self._known[order] == latest[cells]
        return is_latest

    def _each_series(self, groups: dict[str, np.ndarray]) -> dict[str, Series]:
        """Read each place's rows. The place with the most counts settles whether all are running totals."""
        found: dict[str, Series] = {}
        cumulative = self._options.cumulative
        for place in sorted(groups, key=lambda place: -np.nansum(self._reader.counts[groups[place]])):
            try:
                found[place] = self._reader.series_of(groups[place], self._times, cumulative)
            except SurtoError as error:
                error.cause = error.cause if place == ALL else join(": ", [place, error.cause])
                raise
            cumulative = found[place].cumulative
        return {place: found[place] for place in groups}

    def _aligned(self, found: dict[str, Series], present: float) -> Panel:
        """Put the places' series on one grid. In a line list, each place has zeros up to the `present`."""
        first, is_dense = next(iter(found.values())), self._reader.is_dense
        known = [series.times[np.isfinite(series.reported)] for series in found.values()]
        times = np.unique(np.concatenate(known))
        if is_dense:
            times = np.union1d(times, self.clock.last_period(times[-1], present))
        times = self.clock.fill_gaps(times, times, is_dense)[0]
        cases, reported = np.full((2, len(found), len(times)), 0.0 if is_dense else np.nan)
        periods = np.full(cases.shape, int(is_dense))
        for k, (series, own) in enumerate(zip(found.values(), known, strict=True)):
            columns, has_count = np.searchsorted(times, own), np.isfinite(series.reported)
            cases[k, columns], reported[k, columns] = series.cases[has_count], series.reported[has_count]
            periods[k, columns] = np.diff(columns, prepend=columns[0] - 1) if series.cumulative else 1
        notes = by_place([(place, note) for place, series in found.items() for note in series.notes])
        warnings = by_place([(place, text) for place, series in found.items() for text in series.warnings])
        understood = first.understood
        if self._options.by is not None:
            understood = understood | {"places": N_("by {column}", column=self._reader.extra_column("by")[1])}
        fields = first.cumulative, understood, notes, [*self._warnings, *warnings], self._reader.is_line_list
        return Panel(self.clock, times, list(found), cases, reported, periods, *fields)

    def _delays(self, panel: Panel, groups: list[np.ndarray]) -> np.ndarray:
        """Return the cases [place, time, delay] of each place's rows."""
        rows, place = np.concatenate(groups), np.repeat(np.arange(len(groups)), list(map(len, groups)))
        is_used = self._has_count[rows]
        rows, place = rows[is_used], place[is_used]
        began, known = (
            np.searchsorted(panel.times, x[rows], "right") - 1 for x in (self._times, self._known)
        )
        delay = np.minimum(known - began, _LONGEST_DELAY)
        delays = np.zeros((*panel.cases.shape, delay.max() + 1), np.float32)
        np.add.at(delays, (place, began, delay), self._reader.counts[rows])
        return delays
