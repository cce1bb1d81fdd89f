"""A series of case counts, from a table as an agency publishes it. What is not clear is never guessed."""

import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from itertools import chain, islice

import numpy as np

from surto.errors import SurtoError
from surto.readers import counts, words
from surto.readers.gathering import Gathered, Texts
from surto.readers.layout import Layout, choose, dated_columns, labels_of
from surto.readers.numbers import DECIMALS, decimal_mark, read_number
from surto.readers.parts import Rows, doubts
from surto.readers.sources import Row
from surto.readers.table import DATE, NUMBER, Table, kind_of
from surto.readers.timeline import Clock, read_times

_SAMPLE = 2000  # rows, from which the columns are chosen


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
    understood: dict[str, str]
    notes: list[str]
    warnings: list[str]


def read_series(table: Table, request: Request) -> Series:
    return _Reader(table, request).series()


class _Reader:
    def __init__(self, table: Table, request: Request) -> None:
        self._table, self._request = table, request
        self._notes: list[str] = []
        self._warnings: list[str] = []
        self._dash_is_zero, self._stated_total = False, list[str]()
        where: dict[int, list[str]] = {}
        for name, values in request.where.items():
            where.setdefault(table.column(name, "--where"), []).extend(values)
        chosen = [f"{table.columns[k]} = {' or '.join(map(repr, each))}" for k, each in where.items()]
        self._understood = {"file": table.form, "rows": ", ".join(chosen) or "all"}

        rows = table.rows(where)
        if (dated := dated_columns(table)) and request.time is None:
            rows, self._layout, self._names = self._melted(list(rows), dated)
        else:
            first = list(islice(rows, _SAMPLE))
            sample = [[cell.strip() for cell in cells] for _, cells in first]
            sample = [cells for cells in sample if {NUMBER, DATE} & set(map(kind_of, cells))] or sample
            self._layout = choose(table, sample, request.time, request.value, request.line_list)
            rows, self._names = chain(first, rows), table.columns
        self._rows = Gathered(rows, self._layout)

    def series(self) -> Series:
        times, self._clock = self._times()
        values = np.ones(len(times)) if self._layout.value is None else self._values(np.isfinite(times))
        kept = self._dated(times, values)
        distinct, slots = np.unique(times[kept], return_inverse=True)
        totals, parts = np.bincount(slots, values[kept]), np.bincount(slots)
        if self._layout.value is not None and parts.max() > 1:
            self._check_parts(kept, slots, values[kept], distinct)
        if np.isnan(totals).all():
            raise self._table.error(f"'{self._value_name}' has no counts in these rows")
        is_cumulative = self._is_cumulative(totals)
        if is_cumulative:  # or a part that is absent would pass for a correction
            totals[parts < np.maximum.accumulate(parts)] = np.nan

        if self._layout.value is not None:
            distinct = self._evened(distinct)
        known = distinct[np.isfinite(totals)]
        inside = (known[0] <= distinct) & (distinct <= known[-1])
        if not inside.all():
            self._notes.append(f"Left out at the ends, with no count: {self._some(distinct[~inside])}.")
        grid = self._clock.grid(distinct[inside], dense=self._layout.value is None)
        new = np.full(len(grid), 0.0 if self._layout.value is None else np.nan)
        new[np.searchsorted(grid, distinct[inside])] = totals[inside]
        new, periods = counts.from_cumulative(new) if is_cumulative else (new, np.isfinite(new).astype(int))
        cases = counts.corrected(new)
        self._remark(grid, new, cases, is_cumulative)
        kind = "cumulative counts, turned into new ones" if is_cumulative else "new counts"
        self._understood["counts"] = (
            "one case a row" if self._layout.value is None else f"{self._value_name}: {kind}"
        )
        return Series(self._clock, grid, cases, new, periods, self._understood, self._notes, self._warnings)

    @property
    def _value_name(self) -> str:
        return "" if self._layout.value is None else self._names[self._layout.value]

    def _melted(self, rows: list[Row], dated: list[int]) -> tuple[Iterator[Row], Layout, list[str]]:
        """A wide table, as a row for each of its counts."""
        table, names = self._table, self._table.columns
        if self._request.value is not None or self._request.line_list:
            hint = f"Choose its rows with --where, such as --where '{names[0]}=...'."
            raise table.error(
                "the table has a column for each time, so it takes no --value or --line-list", hint
            )
        rows = [row for row in rows if row[1] != names and any(row[1][k].strip() for k in dated)]
        rows = [row for row in rows if any(kind_of(row[1][k]) in (NUMBER, None) for k in dated)]
        if not rows:
            raise table.error("these rows have no counts")
        labels = [k for k in labels_of(table, [cells for _, cells in rows[:_SAMPLE]]) if k < dated[0]]
        totals = [row for row in rows if any(words.TOTAL.fullmatch(words.fold(row[1][k])) for k in labels)]
        if len(totals) == 1 and len(rows) > 1 and not self._request.sum:
            rows, self._understood["rows"] = totals, f"the total, on line {totals[0][0]}"
        for k in range(dated[0], dated[-1]):
            if k not in dated and not words.TOTAL.fullmatch(words.fold(names[k])):
                raise table.error(
                    f"'{names[k]}' is not a date, like the headings beside it", line=table.header_line
                )
        for k in (k for k in range(dated[-1], len(names)) if words.fold(names[k]) == "total"):
            self._dash_is_zero, self._stated_total = True, [cells[k] for _, cells in rows]
        melted = (
            (line, [names[k], cells[k], *(cells[j] for j in labels)]) for line, cells in rows for k in dated
        )
        layout = Layout(0, None, 1, list(range(2, 2 + len(labels))))
        return melted, layout, ["the headings", "the cells", *(names[k] for k in labels)]

    def _times(self) -> tuple[np.ndarray, Clock]:
        rows, heading = self._rows, self._names[self._layout.time]
        texts, years = list(rows.times.code), list(rows.years.code)
        pairs, which = np.unique(
            rows.times.codes().astype(np.int64) * len(years) + rows.years.codes(), return_inverse=True
        )
        cells = [(texts[pair // len(years)].strip(), years[pair % len(years)]) for pair in pairs.tolist()]
        in_titles = set(re.findall(r"\b(?:19|20)\d\d\b", " ".join(self._table.titles)))
        year = self._request.year or (int(in_titles.pop()) if len(in_titles) == 1 else None)
        with self._pointing(rows.times):
            times, clock = read_times(cells, heading, self._request.dates, year)
        self._understood["time"] = f"{heading}: {clock.form}"
        return times[which], clock

    def _values(self, dated: np.ndarray) -> np.ndarray:
        texts, codes = list(self._rows.values.code), self._rows.values.codes()
        used = np.unique(codes[dated]).tolist()
        with self._pointing(self._rows.values):
            elsewhere = (cell for cells in self._table.head for cell in cells)
            given = self._request.decimal
            self._mark = DECIMALS[given] if given else decimal_mark([texts[k] for k in used], elsewhere)
            numbers = [self._number(text) for text in texts]
            for text in (texts[k].strip() for k in used if numbers[k] is None):
                hint = "Write a count, or leave the cell empty."
                raise SurtoError(f"'{text}' in '{self._value_name}' is not a number", quote=text, hint=hint)
        return np.array(numbers, float)[codes]

    def _number(self, text: str) -> float | None:
        return 0.0 if self._dash_is_zero and words.fold(text) == "-" else read_number(text, self._mark)

    def _dated(self, times: np.ndarray, values: np.ndarray) -> np.ndarray:
        """Which rows have a time. Any other must be a note or a total, or say that its time is unknown."""
        rows, dated = self._rows, np.isfinite(times)
        texts, codes, undated = list(rows.times.code), rows.times.codes(), 0.0
        last = rows.lines[dated].max(initial=0)
        for code in np.unique(codes[~dated]).tolist():
            text, own = words.fold(texts[code]), (codes == code) & ~dated
            is_note = (
                (rows.is_alone & (rows.lines > last)) if self._layout.value is None else np.isnan(values)
            )
            if words.TOTAL.fullmatch(text) or text == words.fold(self._names[self._layout.time]):
                continue
            if text in words.MISSING or words.UNKNOWN.fullmatch(text):
                undated += values[own & ~is_note].sum()
            elif (own & ~is_note).any() or (text[:1].isdigit() and len(text.split()) < 3):
                hint = "Correct it, or leave the cell empty; or name another column with --time."
                raise self._table.error(
                    f"'{texts[code].strip()}' is not a time", hint, rows.times.first_line[code]
                )
        if not dated.any():
            raise self._table.error(f"'{self._names[self._layout.time]}' has no times in these rows")
        stated = sum(self._number(text) or 0 for text in self._stated_total)
        undated += max(0, stated - np.nansum(values[dated]))
        if undated > 1e-6:
            self._warnings.append(
                f"{undated:,.12g} more have no {self._clock.period or 'time'}, and are left out"
            )
        return dated

    def _check_parts(
        self, kept: np.ndarray, slots: np.ndarray, values: np.ndarray, times: np.ndarray
    ) -> None:
        parts, rows = np.bincount(slots), self._rows
        varied = {self._names[k]: label for k, label in rows.labels.items() if len(label.values) > 1}
        span = f"{parts.min():,} to {parts.max():,}" if np.ptp(parts) else f"{parts.max():,}"
        over = f", over {', '.join(varied)}" * bool(varied)
        self._notes.append(f"Added up {span} rows for each time{over}.")
        texts = list(rows.times.code)
        dated = {texts[code] for code in np.unique(rows.times.codes()[kept]).tolist()}
        found = doubts(Rows(slots, values, rows.identities[kept], rows.lines[kept]), varied, dated)
        if not self._request.sum and (doubt := next(found, None)):
            slot = parts.argmax() if doubt.slot is None else doubt.slot
            cause = f"{self._clock.label(times[slot])} has {parts[slot]:,} rows, {doubt.cause}"
            example = f", such as --where '{doubt.example}'" * bool(doubt.example)
            hint = f"Choose among them with --where{example}; or give --sum to add them all."
            raise self._table.error(cause, hint, doubt.line)

    def _evened(self, times: np.ndarray) -> np.ndarray:
        even = self._clock.evened(times)
        if (moved := even != times).any():
            self._notes.append(f"Moved to the weekday of the others: {self._some(times[moved])}.")
        return even

    def _some(self, times: np.ndarray) -> str:
        return ", ".join(map(self._clock.label, times[:3])) + ", ..." * (len(times) > 3)

    def _is_cumulative(self, totals: np.ndarray) -> bool:
        given, steps = self._request.cumulative, np.diff(totals[np.isfinite(totals)])
        if self._layout.value is None:
            return False
        rises, falls = int((steps > 0).sum()), int((steps < 0).sum())
        if given and falls > 0.25 * (rises + falls) and falls > 2:
            self._warnings.append(f"the counts fall {falls:,} times, so they may not be cumulative")
        if given is not None:
            return given
        name = words.spaced(self._value_name)
        is_named = words.CUMULATIVE.search(name) and not words.NEW.search(name)
        if is_named and (falls <= 0.1 * rises or "mul" in name):
            return True
        if rises >= 8 and falls <= 0.05 * rises:
            self._warnings.append(
                "the counts hardly ever fall, yet are read as new ones; for running totals give --cumulative"
            )
        return False

    def _remark(self, times: np.ndarray, new: np.ndarray, cases: np.ndarray, is_cumulative: bool) -> None:
        if is_cumulative and new[0]:
            self._notes.append(f"The first count, {new[0]:,.12g}, holds all the cases up to then.")
        if (gaps := np.isnan(new)).any():
            rest = "; the next count holds their cases" if is_cumulative else ", and not zero"
            self._warnings.append(
                f"{gaps.sum():,} of the times are missing ({self._some(times[gaps])}){rest}"
            )
        if (negative := new < 0).any():
            self._warnings.append(
                f"{negative.sum():,} of the counts are negative corrections ({self._some(times[negative])}), "
                f"{new[negative].sum():,.12g} in all: each is taken from the latest counts before it"
            )
        if (excess := np.nansum(cases) - np.nansum(new)) > 1e-6:
            self._warnings.append(f"{excess:,.12g} of that had no earlier cases to be taken from")
        if self._layout.value is None:
            filled = np.flatnonzero(new)
            if len(filled) > 10 and 2 * np.diff(filled).max() > len(new):
                ends = times[filled[np.diff(filled).argmax() :][:2]]
                between = " and ".join(map(self._clock.label, ends))
                self._warnings.append(f"no case lies between {between}: look for a wrong year")

    @contextmanager
    def _pointing(self, column: Texts) -> Iterator[None]:
        """Give an error the line of the cell that it quotes."""
        try:
            yield
        except SurtoError as error:
            raise self._table.error(error.cause, error.hint, column.line_of(error.quote)) from None
