"""Reads a series of case counts from a table, as a health agency publishes it.

What the table leaves ambiguous is never guessed: the error names the option that settles it.
"""

import copy
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from itertools import chain, islice

import numpy as np

from surto.errors import SurtoError
from surto.io import counts
from surto.io.agency_terms import MISSING, UNKNOWN, fold, is_total
from surto.io.aggregation import label_objections, row_objections
from surto.io.column_detection import SAMPLE_ROWS, detect_layout
from surto.io.dates import PERIOD_NAMES
from surto.io.numbers import DECIMALS, decimal_mark, read_number
from surto.io.row_buffers import CodedColumn, RowBuffer
from surto.io.table import TEXT, Table, has_data, join_with, kind_of
from surto.io.timeline import Clock, read_times
from surto.io.wide_tables import dated_columns, melt
from surto.locale import N_, Message, join


@dataclass(frozen=True)
class ReadOptions:
    """The options of `read_cases`, after they have been checked."""

    value: str | None
    time: str | None
    where: Mapping[str, Sequence[str]]
    cumulative: bool | None
    sum: bool
    line_list: bool
    dates: str | None
    decimal: str | None
    year: int | None
    weeks: str | None = None
    period: str | None = None
    by: str | None = None
    version: str | None = None
    reported: str | None = None


@dataclass(frozen=True)
class Series:
    """Case counts over time. Each array has an item for each time, and NaN marks a missing count."""

    clock: Clock
    times: np.ndarray
    """Increasing times. They are day numbers (`date.toordinal`) if the clock has dates."""
    cases: np.ndarray
    """The new cases, after negative corrections are taken from earlier counts."""
    reported: np.ndarray
    """The new counts as they were reported, which may be negative."""
    periods: np.ndarray
    """How many periods each count covers: 0 if it is missing, and over 1 after a gap in running totals."""
    cumulative: bool
    """Whether the source held running totals."""
    understood: dict[str, Message]
    """How the source was interpreted, under the keys "file", "rows", "time" and "counts"."""
    notes: list[Message]
    warnings: list[Message]
    whole: "Series | None" = None
    """If a cut-off left rows out of this series: the series of all the rows, which is only for display."""
    is_line_list: bool = False
    delays: np.ndarray | None = None
    """[time, delay]: the cases by the periods until their report, as in a `Panel`."""


CutOff = Callable[[Clock], float]
"""Gives the last time, on the data's own clock, whose rows may be used."""


def build_series(
    clock: Clock,
    times: np.ndarray,
    values: np.ndarray,
    is_cumulative: bool,
    understood: dict[str, Message],
    warnings: list[Message],
) -> Series:
    """Make a series from the value at each time, and add the warnings about its gaps and corrections.

    `values` holds new counts, or running totals if `is_cumulative`, with NaN for a gap. A correction is a
    negative new count, and is taken from the earlier counts. `understood` says in words how the source was
    read, and `warnings` holds those that arose in reading it.
    """
    new, periods = values, np.isfinite(values).astype(int)
    if is_cumulative:
        new, periods = counts.from_cumulative(values)
    cases = counts.redistribute_negatives(new)
    warnings = [*warnings, *counts.count_warnings(clock, times, new, cases, is_cumulative)]
    return Series(clock, times, cases, new, periods, is_cumulative, understood, [], warnings)


def attach_whole(series: Series, read_whole: Callable[[], Series]) -> Series:
    """Return a series that ends at a cut-off, with the series of all the rows attached for display.

    `read_whole` makes the series of all the rows. If it fails, the fault lies in rows that are not used, so
    it is only a warning.
    """
    try:
        return replace(series, whole=read_whole())
    except SurtoError as error:
        warning = N_("the counts after the cut-off are not shown, because {cause}", cause=error.cause)
        return replace(series, warnings=[*series.warnings, warning])


class SeriesReader:
    """Chooses a table's columns and buffers the rows that `where` selects. `read` then makes the series."""

    def __init__(self, table: Table, options: ReadOptions) -> None:
        """Read the selected rows into a buffer, in which each row has one time and one count.

        A wide table, whose headings are times, is reshaped to that form unless the user named a time column.
        In any other table the columns are detected from the first rows. A line list has a row for each case,
        and so no column of counts.
        """
        self._table, self._options = table, options
        self._row_totals: list[str] = []  # These are the cells of a wide table's Total column.
        where: dict[int, list[str]] = {}
        for name, values in options.where.items():
            where.setdefault(table.column(name, "--where"), []).extend(values)
        tests = [join(" = ", [table.columns[k], join_with(N_("or"), map(repr, where[k]))]) for k in where]
        self._understood = {"file": table.description, "rows": join(", ", tests) or N_("all")}

        named = {option: getattr(options, option) for option in ("by", "version", "reported")}
        extras = {
            option: table.column(name, f"--{option}") for option, name in named.items() if name is not None
        }
        rows = table.rows(where)
        if (dated := dated_columns(table)) and options.time is None:
            if options.value is not None or options.line_list:
                cause = N_("the table has a column for each time: it takes no --value or --line-list")
                hint = N_("Choose its rows with --where, such as --where '{key}=...'.", key=table.columns[0])
                raise table.error(cause, hint)
            rows, layout, self._names, self._row_totals, line = melt(table, rows, dated, options.sum, extras)
            if line:
                self._understood["rows"] = N_("the total, on line {line}", line=line)
        else:
            first = list(islice(rows, SAMPLE_ROWS))
            sample = [[cell.strip() for cell in cells] for _, cells in first]
            sample = list(filter(has_data, sample)) or sample
            layout = detect_layout(table, sample, options.time, options.value, options.line_list, extras)
            rows, self._names = chain(first, rows), table.columns
        self._rows, self.is_line_list = RowBuffer(rows, layout), layout.value is None
        self._time_name, self._extras = self._names[layout.time], layout.extras
        self._settled_mark = options.decimal and DECIMALS[options.decimal]
        if self.is_line_list and options.version is not None:
            hint = N_("If that column says when each case was reported, give it to --reported.")
            raise table.error(N_("a line list takes no version"), hint)
        self._value_name = "" if layout.value is None else self._names[layout.value]
        self._has_totals = bool(self._row_totals) or any(map(is_total, self._rows.times.code))

    def read(self, cut_off: CutOff | None) -> Series:
        """Return the table's series. With a cut-off, it is made from the rows up to that time alone.

        `cut_off` gives the last time to use. If rows lie on both sides of it, the series of all the rows is
        attached for display. If none is early enough, the cut-off is ignored.
        """
        times, _ = self.row_times()
        last = cut_off(self._clock) if cut_off else np.inf
        if not ((times <= last).any() and (times > last).any()):
            return self._series(times, np.inf, self._options.cumulative)
        series = self._series(times, last, self._options.cumulative)
        return attach_whole(series, lambda: self._series(times, np.inf, series.cumulative))

    @property
    def is_dense(self) -> bool:
        """Whether a period with no row had no cases. Otherwise its count is missing."""
        return self.is_line_list or self._options.reported is not None

    @property
    def label_hashes(self) -> np.ndarray:
        """A hash for each row, which is equal for rows with the same labels."""
        return self._rows.label_hashes

    def extra_column(self, option: str) -> tuple[CodedColumn, str]:
        """Return the cells and the heading of the column of "by", "version" or "reported"."""
        return self._rows.columns[self._extras[option]], self._names[self._extras[option]]

    def times_in(self, column: CodedColumn, name: str) -> tuple[np.ndarray, Clock]:
        """Return the time in each row of another column, or NaN if it has none, and their clock."""
        cells, options = [(text.strip(), "") for text in column.code], self._options
        with self._locating(column):
            times, clock = read_times(cells, name, options.dates, options.year, options.weeks)
        return times[column.codes()], clock

    def settle_numbers(self, times: np.ndarray) -> np.ndarray:
        """Settle the decimal mark for all rows and set their `counts`. Returns which have a time and a count.

        A cell that cannot be read is taken for a count here, so that it is an error if its row is used.
        """
        self.counts, dated, texts = np.ones(len(times)), np.isfinite(times), self._rows.values.texts
        if self.is_line_list:
            return np.asarray(dated)
        codes, elsewhere = self._rows.values.codes(), list(chain.from_iterable(self._table.head))
        with self._locating(self._rows.values):
            mark = self._settled_mark or decimal_mark([texts[k] for k in np.unique(codes[dated])], elsewhere)
        self._mark = self._settled_mark = mark
        numbers = [self._number(text) for text in texts]
        self.counts = np.array([0.0 if number is None else number for number in numbers])[codes]
        return np.asarray(dated & ~np.isnan(self.counts))

    def series_of(self, rows: np.ndarray, times: np.ndarray, cumulative: bool | None) -> Series:
        """Return the series of some rows, given every row's time. `settle_numbers` must have been called."""
        part = copy.copy(self)
        part._rows = self._rows.select(rows)
        if len(rows) < len(times):  # The totals of a wide table's rows cover all of them.
            part._row_totals = []
        return part._series(times[rows], np.inf, cumulative)

    def _series(self, row_times: np.ndarray, last: float, cumulative: bool | None) -> Series:
        """Make a series from the rows whose times are no later than `last`, adding up those of each time.

        `row_times` holds each row's time, or NaN if it has none. `cumulative` says whether the counts are
        running totals, or is None to detect that. A line list, in which each row is one case, is never
        cumulative. The notes and the warnings start empty on each call, since one reader may make two series.
        """
        self._notes, self._warnings = list[Message](), list[Message]()
        clock, dated, used = self._clock, np.isfinite(row_times), row_times <= last
        values = np.ones(len(row_times)) if self.is_line_list else self._row_values(used, dated)
        stated_totals = self._check_undated(dated, values)
        times, time_indices = np.unique(row_times[used], return_inverse=True)
        sums, row_counts = np.bincount(time_indices, values[used]), np.bincount(time_indices)
        if self.is_line_list:
            is_cumulative, description = False, N_("one case a row")
            # If the list goes on after the cut-off, the periods since its last case had no cases.
            if np.isfinite(last) and (final := clock.last_period(times[-1], last)) > times[-1]:
                times, sums = np.append(times, final), np.append(sums, 0.0)
        else:
            self._check_summable(used, time_indices, values[used], times)
            times, titles = self._align_weekdays(times), " ".join(self._table.titles)
            is_cumulative, warnings = counts.detect_cumulative(sums, cumulative, self._value_name, titles)
            self._warnings += warnings
            kind = N_("cumulative counts, turned into new ones") if is_cumulative else N_("new counts")
            description = join(": ", [self._value_name, kind])
            if is_cumulative:  # A time that lacks some of its rows must not pass for a negative correction.
                sums[row_counts < np.maximum.accumulate(row_counts)] = np.nan
            elif len(stated_totals) == 1:
                self._check_total(stated_totals[0], np.nansum(values) - stated_totals[0])

        times, sums = self._on_grid(times, sums)
        understood = self._understood | {"counts": description}
        series = build_series(clock, times, sums, is_cumulative, understood, self._warnings)
        if self.is_line_list:
            series.warnings.extend(counts.stray_case_warnings(clock, times, series.reported))
        if is_cumulative and (first := series.reported[0]):
            note = N_("The first count, {count:,.12g}, holds all the cases up to then.", count=first)
            self._notes.append(note)
        return replace(series, notes=self._notes, is_line_list=self.is_line_list)

    def row_times(self) -> tuple[np.ndarray, Clock]:
        """Return each row's time, or NaN if it has none, and the clock, which says what the times mean.

        A time is read from its cell together with `within`, the year or year-month that other columns of its
        row give. The codes of those two are packed into one integer, so that each distinct pair is parsed
        only once. Times that still have no year take it from the options, or else from the titles above the
        table if those name just one year.
        """
        rows = self._rows
        texts, within = list(rows.times.code), list(rows.within.code)
        pairs = rows.times.codes().astype(np.int64) * len(within) + rows.within.codes()
        pairs, pair_of_row = np.unique(pairs, return_inverse=True)
        cells = [(texts[k // len(within)].strip(), within[k % len(within)].strip()) for k in pairs.tolist()]
        # A whole date in a title is that of an update, and need not be in the year of the data.
        titles = re.sub(r"\d+[-/.]\d+[-/.]\d+", "", " ".join(self._table.titles))
        title_years = set(re.findall(r"\b(?:19|20)\d\d\b", titles))
        year = self._options.year or (int(title_years.pop()) if len(title_years) == 1 else None)
        with self._locating(rows.times):
            times, clock = read_times(cells, self._time_name, self._options.dates, year, self._options.weeks)
        self._clock = clock
        self._understood["time"] = join(": ", [self._time_name, clock.form])
        return times[pair_of_row], clock

    def _row_values(self, used: np.ndarray, dated: np.ndarray) -> np.ndarray:
        """Settle the decimal mark, and return each row's number, or NaN if it has none.

        `used` marks the rows whose times are within the cut-off, and `dated` all the rows that have a time.
        Text that is neither a number nor a missing value is an error only in a used row.
        """
        texts, codes = list(self._rows.values.code), self._rows.values.codes()
        used_codes = np.unique(codes[used]).tolist()
        with self._locating(self._rows.values):
            elsewhere = list(chain.from_iterable(self._table.head))
            try:
                self._mark = self._settled_mark or decimal_mark([texts[k] for k in used_codes], elsewhere)
            except SurtoError:  # The rows after a cut-off may settle what those before it leave open.
                self._mark = decimal_mark([texts[k] for k in np.unique(codes[dated])], elsewhere)
            numbers = [self._number(text) for text in texts]
            for text in (texts[k].strip() for k in used_codes if numbers[k] is None):
                cause = N_("'{text}' in '{column}' is not a number", text=text, column=self._value_name)
                raise SurtoError(cause, quote=text, hint=N_("Write a count, or leave the cell empty."))
        return np.array(numbers, float).take(codes)

    def _number(self, text: str) -> float | None:
        """Parse a count as `read_number` does, except that a dash means zero in a table that has totals."""
        return 0.0 if self._has_totals and fold(text) == "-" else read_number(text, self._mark)

    def _check_undated(self, dated: np.ndarray, values: np.ndarray) -> list[float]:
        """Check the rows that have no time, and return the values of those that are labelled as totals.

        `dated` marks the rows that have a time, and `values` holds each row's count. Any other undated row
        must be a note, repeat the header, or say that its time is unknown. A note is a row with no count; or
        in a line list, a single cell below the last dated row. But a time cell of one or two words that
        begins with a digit is taken for a mistyped time, even in a note.

        Cases of unknown time are counted in a warning, with any that only a wide table's Total column
        includes.
        """
        rows, error = self._rows, self._table.error
        if not dated.any():
            raise error(N_("'{column}' has no times in these rows", column=self._time_name))
        texts, codes, stated_totals, undated = list(rows.times.code), rows.times.codes(), list[float](), 0.0
        if self._row_totals:
            total = sum(self._number(text) or 0 for text in self._row_totals)
            undated = max(0, total - np.nansum(values[dated]))
        is_below = rows.lines > rows.lines[dated].max()
        is_among = ~is_below & (rows.lines > rows.lines[dated].min())
        is_note = rows.is_single_cell & is_below if self.is_line_list else np.isnan(values)
        for code in np.unique(codes[~dated]).tolist():
            text, has_text = fold(texts[code]), (codes == code) & ~dated
            is_data = has_text & ~is_note
            if is_total(text):
                stated_totals += values[has_text].tolist()
            elif text in MISSING or UNKNOWN.fullmatch(text):
                undated += values[is_data].sum()
            elif text != fold(self._time_name) and (is_data.any() or re.fullmatch(r"\d\S*( \S+)?", text)):
                cause = N_("'{text}' is not a time", text=texts[code].strip())
                hint = N_("Correct it, or leave the cell empty; or name another column with --time.")
                raise error(cause, hint, rows.times.first_line[code])
            else:
                self._check_same_header(has_text & is_among)
        if undated > 1e-6:
            unit = PERIOD_NAMES[self._clock.period] if self._clock.period else N_("time")
            warning = N_("{count:,.12g} more have no {unit}, and are left out", count=undated, unit=unit)
            self._warnings.append(warning)
        return stated_totals

    def _check_same_header(self, selected: np.ndarray) -> None:
        """Refuse a second table in the file, which shows itself by a different word over its counts.

        `selected` is a mask of the undated rows that lie between dated ones. Such a row may have a word in
        the place of its count only if that word repeats the heading of the counts.
        """
        rows, texts = self._rows, list(self._rows.values.code)
        for code, line in zip(rows.values.codes()[selected], rows.lines[selected], strict=True):
            if kind_of(text := texts[code].strip()) == TEXT and fold(text) != fold(self._value_name):
                cause = N_("another table seems to begin here, with '{text}' over its counts", text=text)
                raise self._table.error(cause, N_("Give each table a file of its own."), line)

    def _check_summable(
        self, used: np.ndarray, time_indices: np.ndarray, values: np.ndarray, times: np.ndarray
    ) -> None:
        """Refuse to add up the rows of a time if that may count cases twice, unless the user asked for it.

        `used` is a mask over all the rows. Each used row has a value, and an index into the distinct `times`.

        The first objection, such as a total beside its parts, is raised. If there is none, the sum gets a
        warning, and with the option `sum` it gets only a note.
        """
        row_counts, rows = np.bincount(time_indices), self._rows
        fewest, most = row_counts.min(), row_counts.max()
        if most == 1:
            return
        added = N_("{count:,} rows for each time", count=most)
        if fewest < most:
            added = N_("{fewest:,} to {most:,} rows for each time", fewest=fewest, most=most)
        if labels := {self._names[k]: label for k, label in rows.labels.items() if len(label.values) > 1}:
            added = N_("{rows}, over {columns}", rows=added, columns=", ".join(labels))
        if self._options.sum or self._options.reported is not None:
            self._notes.append(N_("Added up {rows}.", rows=added))
            return
        texts = list(rows.times.code)
        time_cells = {texts[code] for code in np.unique(rows.times.codes()[used]).tolist()}
        in_rows = row_objections(time_indices, values, rows.label_hashes[used], rows.lines[used])
        for reason, example, time_index, line in chain(label_objections(labels, time_cells), in_rows):
            k = row_counts.argmax() if time_index is None else time_index
            time = self._clock.label(times[k])
            cause = N_("{time} has {count:,} rows, {reason}", time=time, count=row_counts[k], reason=reason)
            hint = N_("Choose among them with --where{how}; or give --sum to add them all.", how=example)
            raise self._table.error(cause, hint, line)
        self._warnings.append(N_("added up {rows}: check that none of them holds another", rows=added))

    def _check_total(self, stated: float, summed: float) -> None:
        """Warn if the total that the table states differs from the sum of its other rows."""
        if abs(summed - stated) > 1e-6 * abs(summed):
            totals = {"stated": stated, "summed": summed}
            warning = N_("the table's total is {stated:,.12g}, but its rows make {summed:,.12g}", **totals)
            self._warnings.append(warning)

    def _align_weekdays(self, times: np.ndarray) -> np.ndarray:
        """Move the stray dates of a weekly series to its usual weekday, with a note of those that move."""
        aligned = self._clock.align_weekdays(times)
        if moved := self._clock.list_times(times[aligned != times]):
            self._notes.append(N_("Moved to the weekday of the others: {times}.", times=moved))
        return aligned

    def _on_grid(self, times: np.ndarray, sums: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return regular times from the first count to the last, and the sum at each.

        A time with no row has no cases in a line list. In a table of counts, its count is missing (NaN).
        """
        known = times[np.isfinite(sums)]
        if not len(known):
            raise self._table.error(N_("'{column}' has no counts in these rows", column=self._value_name))
        inside = (known[0] <= times) & (times <= known[-1])
        if left_out := self._clock.list_times(times[~inside]):
            self._notes.append(N_("Left out at the ends, with no count: {times}.", times=left_out))
        return self._clock.fill_gaps(times[inside], sums[inside], dense=self.is_dense)

    @contextmanager
    def _locating(self, column: CodedColumn) -> Iterator[None]:
        """Give an error in the block the line of the cell, in this column, that it quotes."""
        try:
            yield
        except SurtoError as error:
            raise self._table.error(error.cause, error.hint, column.line_of(error.quote)) from None
