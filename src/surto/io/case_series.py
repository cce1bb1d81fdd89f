"""A series of case counts, from a table as an agency publishes it. What is not clear is never guessed."""

import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from itertools import chain, islice

import numpy as np

from surto.errors import SurtoError
from surto.io import agency_terms, counts
from surto.io.aggregation import Rows, doubts
from surto.io.column_detection import SAMPLE, choose
from surto.io.numbers import DECIMALS, decimal_mark, read_number
from surto.io.row_buffers import Gathered, Texts
from surto.io.table import DATE, NUMBER, TEXT, Table, kind_of
from surto.io.timeline import Clock, read_times
from surto.io.wide_tables import dated_columns, melt


@dataclass(frozen=True)
class Request:
    value: str | None = None
    time: str | None = None
    where: Mapping[str, Sequence[str]] = field(default_factory=dict)
    cumulative: bool | None = None
    sum: bool = False
    line_list: bool = False
    dates: str | None = None
    decimal: str | None = None
    year: int | None = None


@dataclass(frozen=True)
class Series:
    clock: Clock
    times: np.ndarray
    """Day numbers, if the clock has dates."""
    cases: np.ndarray
    reported: np.ndarray
    """The new counts, before corrections are taken from earlier ones."""
    periods: np.ndarray
    cumulative: bool
    understood: dict[str, str]
    notes: list[str]
    warnings: list[str]
    whole: "Series | None" = None
    """If a cut-off left rows out of this series: the series of all the rows, which is only for display."""


CutOff = Callable[[Clock], float]
"""Gives the last time, on the data's own clock, whose rows may be used."""


def read_series(table: Table, request: Request, cut_off: CutOff | None = None) -> Series:
    """Read the table's series. With a cut-off, it is made from the rows up to that time alone."""
    return _Reader(table, request).series(cut_off)


def with_whole(series: Series, read_whole: Callable[[], Series]) -> Series:
    """Attach the series of all the rows. A fault in the rows after the cut-off is only a warning."""
    try:
        return replace(series, whole=read_whole())
    except SurtoError as error:
        warning = f"the counts after the cut-off are not shown, because {error.cause}"
        return replace(series, warnings=[*series.warnings, warning])


class _Reader:
    def __init__(self, table: Table, request: Request) -> None:
        self._table, self._request = table, request
        self._totals: list[str] = []  # the cells of a wide table's column Total
        where: dict[int, list[str]] = {}
        for name, values in request.where.items():
            where.setdefault(table.column(name, "--where"), []).extend(values)
        chosen = [f"{table.columns[k]} = {' or '.join(map(repr, each))}" for k, each in where.items()]
        self._understood = {"file": table.form, "rows": ", ".join(chosen) or "all"}

        rows = table.rows(where)
        if (dated := dated_columns(table)) and request.time is None:
            if request.value is not None or request.line_list:
                hint = f"Choose its rows with --where, such as --where '{table.columns[0]}=...'."
                raise table.error(
                    "the table has a column for each time: it takes no --value or --line-list", hint
                )
            rows, self._layout, self._names, self._totals, line = melt(table, rows, dated, request.sum)
            self._understood |= {"rows": f"the total, on line {line}"} if line else {}
        else:
            first = list(islice(rows, SAMPLE))
            sample = [[cell.strip() for cell in cells] for _, cells in first]
            sample = [cells for cells in sample if {NUMBER, DATE} & set(map(kind_of, cells))] or sample
            self._layout = choose(table, sample, request.time, request.value, request.line_list)
            rows, self._names = chain(first, rows), table.columns
        self._rows, self._is_list = Gathered(rows, self._layout), self._layout.value is None
        self._heading = "" if self._layout.value is None else self._names[self._layout.value]
        self._is_summed = bool(self._totals) or any(map(agency_terms.is_total, self._rows.times.code))

    def series(self, cut_off: CutOff | None) -> Series:
        times, self._clock = self._times()
        last = cut_off(self._clock) if cut_off else np.inf
        if not ((times <= last).any() and (times > last).any()):
            return self._series(times, np.inf, self._request.cumulative)
        series = self._series(times, last, self._request.cumulative)
        return with_whole(series, lambda: self._series(times, np.inf, series.cumulative))

    def _series(self, times: np.ndarray, last: float, cumulative: bool | None) -> Series:
        """Make a series from the rows whose times are no later than `last`."""
        self._notes, self._warnings = list[str](), list[str]()
        clock, dated, chosen = self._clock, np.isfinite(times), times <= last
        values = np.ones(len(times)) if self._is_list else self._values(chosen, dated)
        stated = self._check_undated(dated, values)
        distinct, slots = np.unique(times[chosen], return_inverse=True)
        totals, parts = np.bincount(slots, values[chosen]), np.bincount(slots)
        is_cumulative = False
        if self._is_list and np.isfinite(last):
            # The list goes on after the cut-off, so the periods since its last case had no cases.
            if (final := clock.last_period(distinct[-1], last)) > distinct[-1]:
                distinct, totals = np.append(distinct, final), np.append(totals, 0.0)
        elif not self._is_list:
            self._check_parts(chosen, slots, values[chosen], distinct)
            distinct, is_cumulative = self._evened(distinct), self._is_cumulative(totals, cumulative)
            if is_cumulative:  # or a part that is absent would pass for a correction
                totals[parts < np.maximum.accumulate(parts)] = np.nan
            elif len(stated) == 1 and abs((found := np.nansum(values) - stated[0]) - stated[0]) > 1e-6 * abs(
                found
            ):
                self._warnings.append(
                    f"the table's total is {stated[0]:,.12g}, but its rows make {found:,.12g}"
                )

        times, new = self._on_a_grid(distinct, totals)
        new, periods = counts.from_cumulative(new) if is_cumulative else (new, np.isfinite(new).astype(int))
        cases = counts.corrected(new)
        self._warnings += counts.cautions(clock, times, new, cases, is_cumulative)
        self._warnings += counts.stray_cases(clock, times, new) if self._is_list else ()
        if is_cumulative and new[0]:
            self._notes.append(f"The first count, {new[0]:,.12g}, holds all the cases up to then.")
        kind = "cumulative counts, turned into new ones" if is_cumulative else "new counts"
        self._understood["counts"] = "one case a row" if self._is_list else f"{self._heading}: {kind}"
        said = (dict(self._understood), self._notes, self._warnings)
        return Series(clock, times, cases, new, periods, is_cumulative, *said)

    def _times(self) -> tuple[np.ndarray, Clock]:
        rows, heading = self._rows, self._names[self._layout.time]
        texts, within = list(rows.times.code), list(rows.within.code)
        pairs = rows.times.codes().astype(np.int64) * len(within) + rows.within.codes()
        pairs, which = np.unique(pairs, return_inverse=True)
        cells = [(texts[k // len(within)].strip(), within[k % len(within)].strip()) for k in pairs.tolist()]
        titles = re.sub(r"\d+[-/.]\d+[-/.]\d+", "", " ".join(self._table.titles))  # not the day of an update
        in_titles = set(re.findall(r"\b(?:19|20)\d\d\b", titles))
        year = self._request.year or (int(in_titles.pop()) if len(in_titles) == 1 else None)
        with self._pointing(rows.times):
            times, clock = read_times(cells, heading, self._request.dates, year)
        self._understood["time"] = f"{heading}: {clock.form}"
        return times[which], clock

    def _values(self, chosen: np.ndarray, dated: np.ndarray) -> np.ndarray:
        """Return every row's number. Only the chosen rows must have a valid one."""
        texts, codes = list(self._rows.values.code), self._rows.values.codes()
        used = np.unique(codes[chosen]).tolist()
        with self._pointing(self._rows.values):
            given, elsewhere = self._request.decimal, list(chain.from_iterable(self._table.head))
            try:
                self._mark = DECIMALS[given] if given else decimal_mark([texts[k] for k in used], elsewhere)
            except SurtoError:  # The rows after a cut-off may settle what those before it leave open.
                self._mark = decimal_mark([texts[k] for k in np.unique(codes[dated])], elsewhere)
            numbers = [self._number(text) for text in texts]
            for text in (texts[k].strip() for k in used if numbers[k] is None):
                hint = "Write a count, or leave the cell empty."
                raise SurtoError(f"'{text}' in '{self._heading}' is not a number", quote=text, hint=hint)
        return np.array(numbers, float)[codes]

    def _number(self, text: str) -> float | None:
        return 0.0 if self._is_summed and agency_terms.fold(text) == "-" else read_number(text, self._mark)

    def _check_undated(self, dated: np.ndarray, values: np.ndarray) -> list[float]:
        """A row with no time must be a note or a total, or say that its time is unknown. Gives the totals."""
        rows, heading = self._rows, self._names[self._layout.time]
        if not dated.any():
            raise self._table.error(f"'{heading}' has no times in these rows")
        texts, codes, stated = list(rows.times.code), rows.times.codes(), list[float]()
        undated = max(0, sum(self._number(text) or 0 for text in self._totals) - np.nansum(values[dated]))
        undated *= bool(self._totals)
        is_below = rows.lines > rows.lines[dated].max()
        is_among = ~is_below & (rows.lines > rows.lines[dated].min())
        is_note = rows.is_alone & is_below if self._is_list else np.isnan(values)
        for code in np.unique(codes[~dated]).tolist():
            text, own = agency_terms.fold(texts[code]), (codes == code) & ~dated
            if agency_terms.is_total(text):
                stated += values[own].tolist()
            elif text in agency_terms.MISSING or agency_terms.UNKNOWN.fullmatch(text):
                undated += values[own & ~is_note].sum()
            elif text != agency_terms.fold(heading) and (
                (own & ~is_note).any() or re.fullmatch(r"\d\S*( \S+)?", text)
            ):
                hint = "Correct it, or leave the cell empty; or name another column with --time."
                raise self._table.error(
                    f"'{texts[code].strip()}' is not a time", hint, rows.times.first_line[code]
                )
            else:
                self._check_same_header(own & is_among)
        if undated > 1e-6:
            period = self._clock.period or "time"
            self._warnings.append(f"{undated:,.12g} more have no {period}, and are left out")
        return stated

    def _check_same_header(self, chosen: np.ndarray) -> None:
        """Among the data, a row with a word in the place of its count must be the header again."""
        rows, texts = self._rows, list(self._rows.values.code)
        for code, line in zip(rows.values.codes()[chosen], rows.lines[chosen], strict=True):
            if kind_of(texts[code]) == TEXT and agency_terms.fold(texts[code]) != agency_terms.fold(
                self._heading
            ):
                cause = f"another table seems to begin here, with '{texts[code].strip()}' over its counts"
                raise self._table.error(cause, "Give each table a file of its own.", line)

    def _check_parts(
        self, dated: np.ndarray, slots: np.ndarray, values: np.ndarray, times: np.ndarray
    ) -> None:
        parts, rows = np.bincount(slots), self._rows
        if parts.max() == 1:
            return
        varied = {self._names[k]: label for k, label in rows.labels.items() if len(label.values) > 1}
        span = f"{parts.min():,} to {parts.max():,}" if np.ptp(parts) else f"{parts.max():,}"
        added = f"{span} rows for each time" + f", over {', '.join(varied)}" * bool(varied)
        if self._request.sum:
            self._notes.append(f"Added up {added}.")
            return
        texts = list(rows.times.code)
        seen = {texts[code] for code in np.unique(rows.times.codes()[dated]).tolist()}
        for doubt in doubts(Rows(slots, values, rows.identities[dated], rows.lines[dated]), varied, seen):
            slot = parts.argmax() if doubt.slot is None else doubt.slot
            cause = f"{self._clock.label(times[slot])} has {parts[slot]:,} rows, {doubt.cause}"
            hint = f"Choose among them with --where{doubt.example}; or give --sum to add them all."
            raise self._table.error(cause, hint, doubt.line)
        self._warnings.append(f"added up {added}: check that none of them holds another")

    def _evened(self, times: np.ndarray) -> np.ndarray:
        even = self._clock.evened(times)
        if (moved := even != times).any():
            self._notes.append(f"Moved to the weekday of the others: {self._clock.some(times[moved])}.")
        return even

    def _is_cumulative(self, totals: np.ndarray, given: bool | None) -> bool:
        titles = " ".join(self._table.titles)
        found, doubt = counts.is_running_total(totals, given, self._heading, titles)
        self._warnings += [doubt] * bool(doubt)
        return found

    def _on_a_grid(self, times: np.ndarray, totals: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        known = times[np.isfinite(totals)]
        if not len(known):
            raise self._table.error(f"'{self._heading}' has no counts in these rows")
        inside = (known[0] <= times) & (times <= known[-1])
        if not inside.all():
            self._notes.append(f"Left out at the ends, with no count: {self._clock.some(times[~inside])}.")
        grid = self._clock.grid(times[inside], dense=self._is_list)
        found = np.full(len(grid), 0.0 if self._is_list else np.nan)
        found[np.searchsorted(grid, times[inside])] = totals[inside]
        return grid, found

    @contextmanager
    def _pointing(self, column: Texts) -> Iterator[None]:
        """Give an error the line of the cell that it quotes."""
        try:
            yield
        except SurtoError as error:
            raise self._table.error(error.cause, error.hint, column.line_of(error.quote)) from None
