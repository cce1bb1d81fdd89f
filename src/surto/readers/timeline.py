"""From the cells of a time column to the times of a series."""

import datetime
import math
from dataclasses import dataclass

import numpy as np

from surto import limits
from surto.errors import SurtoError
from surto.readers import words
from surto.readers.dates import read_dates, spelling
from surto.readers.numbers import decimal_mark, marks_of, read_number

_SERIAL_ZERO = datetime.date(1899, 12, 30).toordinal()  # of spreadsheets


@dataclass(frozen=True)
class Clock:
    period: str | None
    """"day", "week" or "month"; None for plain numbers."""
    form: str

    def label(self, time: float) -> str:
        return datetime.date.fromordinal(int(time)).isoformat() if self.period else f"{time:g}"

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
    """Of pairs of a time's cell and its year's: day numbers or plain numbers, and NaN for what is no time."""
    name, texts = words.spaced(heading), [text for text, _ in cells]
    numbers = [text for text in texts if marks_of(text)]
    years = [int(own) if own.strip().isdecimal() else year for _, own in cells]
    if 2 * sum(bool(spelling(text)) for text in texts) <= len(numbers):
        mark = decimal_mark(numbers, ["0.5"])
        values = np.array([read_number(text, mark) for text in texts], float)
        known = values[np.isfinite(values)]
        whole = len(known) > 0 and not (known % 1).any()
        if whole and known.min() > 30_000 and known.max() < 60_000:
            return values + _SERIAL_ZERO, Clock("day", "a spreadsheet's day numbers")
        is_week, is_month = words.WEEK.search(name), words.MONTH.search(name)
        if not (whole and (is_week or is_month) and any(years)):
            return values, Clock(None, "plain numbers")
        texts = [
            text if math.isnan(value) else f"week {value:.0f}" if is_week else f"{own}-{value:02.0f}"
            for text, value, own in zip(texts, values, years, strict=True)
        ]
    # With a year of their own they are other texts, so that one reading of the day's place serves for all.
    texts = [
        f"{text} {own}" if own and own != year and (found := spelling(text)) and found.year is None else text
        for text, own in zip(texts, years, strict=True)
    ]
    if not any(map(spelling, texts)):
        raise SurtoError(f"'{texts[0]}' is not a date", quote=texts[0], hint="Write dates as 2020-03-05.")
    dates, period, form = read_dates(dict.fromkeys(texts), heading, order, year)
    days = [dates[text].toordinal() if text in dates else math.nan for text in texts]
    return np.array(days, float), Clock(period, form)
