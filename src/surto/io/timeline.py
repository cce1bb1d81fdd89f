"""From the cells of a time column to the times of a series."""

import datetime
import math
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from surto import limits
from surto.errors import SurtoError
from surto.io import agency_terms
from surto.io.dates import read_dates, spelling
from surto.io.numbers import decimal_mark, marks_of, read_number

_WRAPS = [{1, last} for last in (12, 28, 29, 30, 31, 52, 53)]
_SERIAL_ZERO = datetime.date(1899, 12, 30).toordinal()  # of spreadsheets


@dataclass(frozen=True)
class Clock:
    period: str | None
    """"day", "week" or "month"; None for plain numbers."""
    form: str

    def label(self, time: float) -> str:
        return datetime.date.fromordinal(int(time)).isoformat() if self.period else f"{time:g}"

    def some(self, times: np.ndarray) -> str:
        return ", ".join(map(self.label, times[:3])) + ", ..." * (len(times) > 3)

    def last_period(self, time: float, limit: float) -> float:
        """Step on from `time` by whole periods, and return the last time that is no later than `limit`."""
        if self.period == "month":
            return datetime.date.fromordinal(int(limit)).replace(day=1).toordinal()
        step = 7 if self.period == "week" else 1
        return time + step * math.floor((limit - time) / step)

    def evened(self, times: np.ndarray) -> np.ndarray:
        """In a weekly series of distinct times, a rare date on another weekday goes to the usual one."""
        if self.period != "day" or len(times) < 10 or np.median(np.diff(times)) != 7:
            return times
        off = (times - np.bincount(times.astype(int) % 7).argmax() + 3) % 7 - 3
        even = times - off
        even += 7 * np.sign(off) * np.isin(even, times[off == 0])  # to the other side, if the nearer is taken
        return even if (off != 0).mean() <= 0.1 and (np.diff(even) > 0).all() else times

    def grid(self, times: np.ndarray, dense: bool) -> np.ndarray:
        """Distinct, rising times, with those that are missing among them. `dense`: each single period."""
        if len(times) < 2:
            return times
        if self.period:
            days = np.datetime64("0000-12-31") + times.astype(int)
            months = days.astype("datetime64[M]")
            for shift in (0, 1) if self.period == "month" or (not dense and len(times) > 2) else ():
                if (days == (months + shift).astype("datetime64[D]") - shift).all():  # the first or last days
                    every = (np.arange(months[0], months[-1] + 1) + shift).astype("datetime64[D]") - shift
                    return times[0] + (every - days[0]).astype(float)
        gaps = np.diff(times)
        step = gaps.min() if (gaps % 1).any() else math.gcd(*map(int, gaps))
        if self.period == "week" or dense:
            step = min(step, 7 if self.period == "week" else 1)
        elif self.period and step not in (1, 7) and (gaps != step).any():
            step = 1 if step % 7 else 7
        places = (times - times[0]) / step
        if np.abs(places - places.round()).max() > 1e-6 or places[-1] > limits.SERIES_TIMES:
            return times
        every = np.round(times[0] + step * np.arange(round(places[-1]) + 1), 12)
        every[places.round().astype(int)] = times
        return every


def read_times(
    cells: list[tuple[str, str]], heading: str, order: str | None, year: int | None
) -> tuple[np.ndarray, Clock]:
    """Day numbers or plain numbers, and NaN for what is no time.

    Each pair is a time's cell, and the year or year-month that its row gives. They are in the file's order.
    """
    name, texts = agency_terms.spaced(heading), [text for text, _ in cells]
    numbers, borrows_year = [text for text in texts if marks_of(text)], False
    if 2 * sum(bool(spelling(text)) for text in texts) <= len(numbers) and numbers:
        mark = decimal_mark(numbers, ["0.5"])
        values = np.array([read_number(text, mark) for text in texts], float)
        known = values[np.isfinite(values)]
        whole = len(known) > 0 and not (known % 1).any()
        if whole and known.min() > 30_000 and known.max() < 60_000:
            return values + _SERIAL_ZERO, Clock("day", "a spreadsheet's day numbers")
        is_week = agency_terms.WEEK.search(name)
        has_years = any(own for _, own in cells)
        borrows_year = not has_years and bool(year and (is_week or agency_terms.MONTH.search(name)))
        if not whole or not (has_years or borrows_year):
            _check_no_wrap(texts, np.array([{a, b} in _WRAPS for a, b in pairwise(values)], bool), values)
            return values, Clock(None, "plain numbers")
        texts = [
            text if math.isnan(value) else f"week {value:.0f}" if is_week else f"{own or year}-{value:02.0f}"
            for (text, own), value in zip(cells, values, strict=True)
        ]
    texts = [
        f"{text} {own}" if own and _lacks_year(text) else text
        for text, (_, own) in zip(texts, cells, strict=True)
    ]
    if not any(map(spelling, texts)):
        raise SurtoError(f"'{texts[0]}' is not a date", quote=texts[0], hint="Write dates as 2020-03-05.")
    dates, period, form = read_dates(dict.fromkeys(texts), heading, order, year)
    days = np.array([dates[text].toordinal() if text in dates else math.nan for text in texts], float)
    if borrows_year or any(map(_lacks_year, texts)):
        _check_no_wrap([text for text, _ in cells], np.abs(np.diff(days)) > 330, days)
        form += f", in {year}"
    return days, Clock(period, form)


def _lacks_year(text: str) -> bool:
    return (found := spelling(text)) is not None and found.year is None


def _check_no_wrap(texts: list[str], turns: np.ndarray, times: np.ndarray) -> None:
    """`turns` says which steps go between the calendar's two ends. One against the others is a new year."""
    steps = np.sign(np.diff(times))
    for k in np.flatnonzero(turns)[:1]:
        if (steps == steps[k]).sum() == 1 and (steps == -steps[k]).any():
            hint = "Write whole dates, or add a column with the year."
            cause = f"the times start again at '{texts[k + 1]}', and do not say in which year or month"
            raise SurtoError(cause, quote=texts[k + 1], hint=hint)
