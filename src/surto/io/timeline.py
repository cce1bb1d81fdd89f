"""Turns the cells of a time column into the times of a series, and finds their regular grid."""

import datetime
import math
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from surto import limits
from surto.errors import SurtoError
from surto.io.agency_terms import MONTH, WEEK, spaced
from surto.io.dates import parse_date, read_dates
from surto.io.numbers import decimal_mark, possible_marks, read_number
from surto.locale import N_, Message

_WRAPS = [{1, last} for last in (12, 28, 29, 30, 31, 52, 53)]
"""The pairs of neighbouring numbers between which a count of months, days or weeks starts again."""
_SPREADSHEET_EPOCH = datetime.date(1899, 12, 30).toordinal()


@dataclass(frozen=True)
class Clock:
    """The time scale of a series. If it has a period, times are day numbers, as from `date.toordinal`."""

    period: str | None
    """What one time cell names: "day", "week" or "month"; or None for plain numbers."""
    form: Message
    """How the times were written, in words."""

    def label(self, time: float) -> str:
        """Write a time as an ISO 8601 date, or as a plain number."""
        return datetime.date.fromordinal(int(time)).isoformat() if self.period else f"{time:g}"

    def list_times(self, times: np.ndarray) -> str:
        """List the first three times for a message, with an ellipsis if there are more."""
        return ", ".join(map(self.label, times[:3])) + ", ..." * (len(times) > 3)

    def last_period(self, time: float, limit: float) -> float:
        """Step on from `time` by whole periods, and return the last time that is no later than `limit`.

        For months, that is the first day of the month of `limit`. Plain numbers go in steps of 1.
        """
        if self.period == "month":
            return datetime.date.fromordinal(int(limit)).replace(day=1).toordinal()
        step = 7 if self.period == "week" else 1
        return time + step * math.floor((limit - time) / step)

    def align_weekdays(self, times: np.ndarray) -> np.ndarray:
        """Move the stray dates of a weekly series to its usual weekday. The times are distinct and sorted.

        A series is weekly if it has at least ten dates, with a median gap of 7 days. `offsets` holds each
        date's distance from the commonest weekday, from -3 to 3 days. Nothing moves if over a tenth of the
        dates are stray, or if they would not stay distinct and in order.
        """
        if self.period != "day" or len(times) < 10 or np.median(np.diff(times)) != 7:
            return times
        offsets = (times - np.bincount(times.astype(int) % 7).argmax() + 3) % 7 - 3
        aligned = times - offsets
        # If the nearer usual weekday is taken, the date goes to the one on its other side.
        aligned += 7 * np.sign(offsets) * np.isin(aligned, times[offsets == 0])
        return aligned if (offsets != 0).mean() <= 0.1 and (np.diff(aligned) > 0).all() else times

    def fill_gaps(
        self, times: np.ndarray, values: np.ndarray, dense: bool = False
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return a regular grid through distinct, increasing times, and the value at each of its times.

        The added times have NaN. With `dense`, as for a list with a row for each case, the grid has every
        single period, and the added times have 0. Times that fit no grid are returned as they are.
        """
        grid = self._grid(times, dense) if len(times) > 1 else times
        filled = np.full(len(grid), 0.0 if dense else np.nan)
        filled[np.searchsorted(grid, times)] = values
        return grid, filled

    def _grid(self, times: np.ndarray, dense: bool) -> np.ndarray:
        """Return two or more times together with those that are missing between them.

        Months give a monthly grid. So do three or more dates that are all the first days of months, or all
        the last days, unless `dense` asks for every single period. Otherwise the step is the greatest common
        divisor of the gaps, or the smallest gap if some are fractions. It is at most a week for weeks, or
        else at most 1 if `dense`, and unevenly spaced dates get a step of a day or a week.

        Times that miss the grid, or would need more than `limits.SERIES_TIMES` steps, are unchanged.
        """
        if self.period == "month" or (self.period and not dense and len(times) > 2):
            days = np.datetime64("0000-12-31") + times.astype(int)  # This date has the day number 0.
            months = days.astype("datetime64[M]")
            for shift in (0, 1):  # A month's last day is one day before the first day of the next.
                if (days == (months + shift).astype("datetime64[D]") - shift).all():
                    monthly = (np.arange(months[0], months[-1] + 1) + shift).astype("datetime64[D]") - shift
                    return np.asarray(times[0] + (monthly - days[0]).astype(float))
        gaps = np.diff(times)
        step = gaps.min() if (gaps % 1).any() else math.gcd(*map(int, gaps))
        if self.period == "week" or dense:
            step = min(step, 7 if self.period == "week" else 1)
        elif self.period and step not in (1, 7) and (gaps != step).any():
            step = 1 if step % 7 else 7
        positions = (times - times[0]) / step
        if np.abs(positions - positions.round()).max() > 1e-6 or positions[-1] > limits.SERIES_TIMES:
            return times
        grid: np.ndarray = np.round(times[0] + step * np.arange(round(positions[-1]) + 1), 12)
        grid[positions.round().astype(int)] = times
        return grid


def read_times(
    cells: list[tuple[str, str]], heading: str, order: str | None, year: int | None, weeks: str | None = None
) -> tuple[np.ndarray, Clock]:
    """Return the time of each cell, or NaN if it holds none, and the clock of those times.

    Each pair is a time cell, and the year or year-month that its row gives (or ""), in the file's order.
    `year` serves for times that have none, and `order` is one of `dates.ORDERS`. `weeks` is "iso" or "cdc". A
    numeric column holds a spreadsheet's serial dates, or weeks, months or days of a known year, or else plain
    numbers.

    Whole numbers between 30,000 and 60,000 are taken for serial dates, which puts them in 1982 to 2064.
    Weeks, months and days are rewritten as text with their year, and parsed like any date. If one year serves
    for all the rows, a jump of over 330 days may mean that they run into another year, which is refused.
    """
    name, texts = spaced(heading), [text for text, _ in cells]
    numbers, borrows_year = [text for text in texts if possible_marks(text)], False
    if 2 * sum(bool(parse_date(text)) for text in texts) <= len(numbers) and numbers:
        mark = decimal_mark(numbers, ["0.5"])  # The made-up cell is evidence for a decimal point.
        values = np.array([read_number(text, mark) for text in texts], float)
        known = values[np.isfinite(values)]
        are_integers = len(known) > 0 and not (known % 1).any()
        if are_integers and known.min() > 30_000 and known.max() < 60_000:
            return values + _SPREADSHEET_EPOCH, Clock("day", N_("a spreadsheet's day numbers"))
        is_week, has_years = weeks or WEEK.search(name), any(within for _, within in cells)
        borrows_year = not has_years and bool(year and (is_week or MONTH.search(name)))
        if not are_integers or not (has_years or borrows_year):
            _check_no_wrap(texts, np.array([{a, b} in _WRAPS for a, b in pairwise(values)], bool), values)
            return values, Clock(None, N_("plain numbers"))
        for k in np.flatnonzero(~np.isnan(values)).tolist():
            texts[k] = f"week {values[k]:.0f}" if is_week else f"{cells[k][1] or year}-{values[k]:02.0f}"
    for k, (_, within) in enumerate(cells):
        if within and _lacks_year(texts[k]):
            texts[k] += f" {within}"
    if not any(map(parse_date, texts)):
        hint = N_("Write dates as 2020-03-05.")
        raise SurtoError(N_("'{text}' is not a date", text=texts[0]), quote=texts[0], hint=hint)
    dates, period, form = read_dates(dict.fromkeys(texts), heading, order, year, weeks)
    days = np.array([dates[text].toordinal() if text in dates else math.nan for text in texts], float)
    if borrows_year or any(map(_lacks_year, texts)):
        _check_no_wrap([text for text, _ in cells], np.abs(np.diff(days)) > 330, days)
        form = N_("{form}, in {year}", form=form, year=year)
    return days, Clock(period, form)


def _lacks_year(text: str) -> bool:
    """Return whether the text is a date with no year, such as "5 March"."""
    return (fields := parse_date(text)) is not None and fields.year is None


def _check_no_wrap(texts: list[str], is_wrap: np.ndarray, times: np.ndarray) -> None:
    """Refuse times that run on into a new year or month without naming it, such as weeks 51, 52, 1, 2.

    `is_wrap` marks the steps that go between the two ends of a year or a month. The first such step is a
    fault if it is the only step in its direction, and others go the opposite way.
    """
    steps = np.sign(np.diff(times))
    for k in np.flatnonzero(is_wrap)[:1]:
        if (steps == steps[k]).sum() == 1 and (steps == -steps[k]).any():
            text = texts[k + 1]
            cause = N_("the times start again at '{text}', and do not say in which year or month", text=text)
            raise SurtoError(cause, quote=text, hint=N_("Write whole dates, or add a column with the year."))
