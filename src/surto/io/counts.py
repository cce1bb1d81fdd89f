"""Turns reported numbers into new cases, and words the warnings about gaps and corrections.

Every array has an item for each time of a series. NaN marks a missing count.
"""

from collections.abc import Iterator

import numpy as np

from surto.io.agency_terms import CUMULATIVE, NEW, fold, spaced
from surto.io.timeline import Clock
from surto.locale import N_, Message


def detect_cumulative(
    values: np.ndarray, declared: bool | None, heading: str, titles: str
) -> tuple[bool, list[Message]]:
    """Return whether the values are running totals, and a warning if there is evidence to the contrary.

    What the user `declared` decides, or else the column's `heading`. A word such as "new" there means new
    counts. A word with "mul" in it (cumulative, acumulado, kumuliert) means running totals, and so does
    "total" or "cum" if the falls add up to at most a quarter of the rises.

    Counts that merely keep rising, or a mention in the `titles` above the table, only give a warning. So do
    declared running totals that often fall. All the thresholds are heuristics.
    """
    steps, name = np.diff(values[np.isfinite(values)]), spaced(heading)
    rises, falls = int((steps > 0).sum()), int((steps < 0).sum())
    if declared and falls > max(2, rises / 3):
        return True, [N_("the counts fall {count:,} times, so they may not be cumulative", count=falls)]
    if declared is not None or NEW.search(name):
        return bool(declared), []
    if CUMULATIVE.search(name):
        # Unlike "cumulative", "total" may also mean each day's total, so the counts must mostly rise.
        if "mul" in name or -steps[steps < 0].sum() <= 0.25 * steps[steps > 0].sum():
            return True, []
        warning = N_("{name} falls too much for a running total, and is read as new counts", name=heading)
        return False, [warning]
    if (rises >= 5 and falls <= 0.05 * rises) or "umul" in fold(titles):
        return False, [N_("the counts are read as new ones; if they are running totals, give --cumulative")]
    return False, []


def from_cumulative(totals: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the increments of running totals, and the number of periods that each increment covers.

    The increment after a gap includes the gap's cases. A time within a gap has NaN and 0 periods.
    """
    known = np.flatnonzero(np.isfinite(totals))
    new, periods = np.full(len(totals), np.nan), np.zeros(len(totals), int)
    new[known], periods[known] = np.diff(totals[known], prepend=0), np.diff(known, prepend=known[0] - 1)
    return new, periods


def redistribute_negatives(new: np.ndarray) -> np.ndarray:
    """Return the counts with each negative one set to 0, and taken from all earlier counts in proportion.

    Where the running total falls, all the totals before it are scaled by the same ratio. The totals are
    rounded if the counts were whole numbers, so that the counts stay whole.
    """
    if not (new < 0).any():
        return new
    known, cases = np.isfinite(new), new.copy()
    totals = np.maximum(np.cumsum(new[known]), 0)
    ratios = np.divide(totals[1:], totals[:-1], out=np.ones(len(totals) - 1), where=totals[1:] < totals[:-1])
    totals[:-1] *= np.cumprod(ratios[::-1])[::-1]
    totals = totals if (new[known] % 1).any() else np.round(totals)
    # The running minimum keeps a rounding error from making a total fall.
    cases[known] = np.diff(np.minimum.accumulate(totals[::-1])[::-1], prepend=0)
    return cases


def count_warnings(
    clock: Clock, times: np.ndarray, new: np.ndarray, cases: np.ndarray, is_cumulative: bool
) -> Iterator[Message]:
    """Yield warnings about missing and negative counts.

    `new` holds the new counts as reported at the `times`, and `cases` holds them after each negative one has
    been taken from earlier counts. `is_cumulative` says that they came from running totals, in which the
    count after a gap includes the gap's cases.
    """
    if (gaps := np.isnan(new)).any():
        warning = N_(
            "the count is missing, and not zero, at {count:,} of the times ({times})",
            count=gaps.sum(),
            times=clock.list_times(times[gaps]),
        )
        yield N_("{warning}; the next holds their cases", warning=warning) if is_cumulative else warning
    if (negative := new < 0).any():
        yield N_(
            "negative corrections of {count:,.12g} in all ({times}) "
            "are taken from the counts before them, in proportion",
            count=-new[negative].sum(),
            times=clock.list_times(times[negative]),
        )
    if (excess := np.nansum(cases) - np.nansum(new)) > 1e-6:
        yield N_("{count:,.12g} of that had no earlier cases to be taken from", count=excess)


def stray_case_warnings(clock: Clock, times: np.ndarray, new: np.ndarray) -> Iterator[Message]:
    """Yield a warning if one gap between a line list's cases takes up over half of its time span.

    Such a gap suggests a mistyped year. `new` holds the number of cases at each of the regular `times`. The
    test is made only if more than ten times have cases.
    """
    filled = np.flatnonzero(new)
    if len(filled) > 10 and 2 * np.diff(filled).max() > len(new):
        first, last = map(clock.label, times[filled[np.diff(filled).argmax() :][:2]])
        yield N_("no case lies between {first} and {last}: look for a wrong year", first=first, last=last)
