"""From reported numbers to new cases, and what a user should be told of that."""

from collections.abc import Iterator

import numpy as np

from surto.io import agency_terms
from surto.io.timeline import Clock


def is_running_total(totals: np.ndarray, given: bool | None, heading: str, titles: str) -> tuple[bool, str]:
    """And the reason to doubt it, if there is one."""
    steps, name = np.diff(totals[np.isfinite(totals)]), agency_terms.spaced(heading)
    rises, falls = int((steps > 0).sum()), int((steps < 0).sum())
    if given and falls > max(2, rises / 3):
        return True, f"the counts fall {falls:,} times, so they may not be cumulative"
    if given is not None or agency_terms.NEW.search(name):
        return bool(given), ""
    if agency_terms.CUMULATIVE.search(name):  # though "total" may as well be that of each day
        if "mul" in name or -steps[steps < 0].sum() <= 0.25 * steps[steps > 0].sum():
            return True, ""
        return False, f"{heading} falls too much for a running total, and is read as new counts"
    is_doubtful = (rises >= 5 and falls <= 0.05 * rises) or "umul" in agency_terms.fold(titles)
    return (
        False,
        "the counts are read as new ones; if they are running totals, give --cumulative" * is_doubtful,
    )


def from_cumulative(totals: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The rises, and how many periods each covers. That after a gap holds the gap's cases too."""
    known = np.flatnonzero(np.isfinite(totals))
    new, periods = np.full(len(totals), np.nan), np.zeros(len(totals), int)
    new[known], periods[known] = np.diff(totals[known], prepend=0), np.diff(known, prepend=known[0] - 1)
    return new, periods


def corrected(new: np.ndarray) -> np.ndarray:
    """A negative count becomes 0, and is taken from all before it, in proportion. Whole ones stay whole."""
    if not (new < 0).any():
        return new
    known, found = np.isfinite(new), new.copy()
    totals = np.maximum(np.cumsum(new[known]), 0)
    kept = np.divide(totals[1:], totals[:-1], out=np.ones(len(totals) - 1), where=totals[1:] < totals[:-1])
    totals[:-1] *= np.cumprod(kept[::-1])[::-1]
    totals = totals if (new[known] % 1).any() else np.round(totals)
    found[known] = np.diff(np.minimum.accumulate(totals[::-1])[::-1], prepend=0)  # whatever the rounding
    return found


def cautions(
    clock: Clock, times: np.ndarray, new: np.ndarray, cases: np.ndarray, is_cumulative: bool
) -> Iterator[str]:
    """`cases` is `new`, corrected."""
    if (gaps := np.isnan(new)).any():
        where = f"{gaps.sum():,} of the times ({clock.some(times[gaps])})"
        yield (
            f"the count is missing, and not zero, at {where}" + "; the next holds their cases" * is_cumulative
        )
    if (negative := new < 0).any():
        yield (
            f"negative corrections of {-new[negative].sum():,.12g} in all ({clock.some(times[negative])}) "
            "are taken from the counts before them, in proportion"
        )
    if (excess := np.nansum(cases) - np.nansum(new)) > 1e-6:
        yield f"{excess:,.12g} of that had no earlier cases to be taken from"


def stray_cases(clock: Clock, times: np.ndarray, new: np.ndarray) -> Iterator[str]:
    """Of a line list."""
    filled = np.flatnonzero(new)
    if len(filled) > 10 and 2 * np.diff(filled).max() > len(new):
        first, last = map(clock.label, times[filled[np.diff(filled).argmax() :][:2]])
        yield f"no case lies between {first} and {last}: look for a wrong year"
