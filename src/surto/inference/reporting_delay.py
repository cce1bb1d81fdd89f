"""The delay from a case to its report, and so the share of the recent cases that has been reported.

Recent cases can show only short delays (right truncation). So the delay is estimated backwards in time: among
the cases that are old enough to show it, the hazard at d is the share of those reported by d that took
exactly d. The product of 1 − hazard over the longer delays is the distribution function (the chain ladder).
"""

from typing import NamedTuple

import numpy as np

from surto.locale import N_, Message

INCOMPLETE = N_(
    "the last days of a line list are usually incomplete, and then look like a fall; "
    "if it has the date of each report, give that column to --reported"
)
CORRECTED = N_("The latest counts are corrected for the cases that are still to be reported.")

LEAST_SHARE = 0.01
"""A count that is less complete than this says nothing."""

_WINDOW = 8
"""The weeks, or the longer periods, of completely reported cases from which the delay is estimated."""
_POOLED_CASES = 50
"""How many cases the delays of all the places together are worth, beside one place's own."""
_WEEKDAY_CASES = 50
"""How many cases the hazard of all weekdays together is worth, beside that of one weekday."""
_REPLICATES = 60
_CHANGE = 0.3
"""An allowance for reporting having become faster or slower of late: the sd of the log odds of a report."""


class Completeness(NamedTuple):
    """How complete the counts [place, time] are."""

    share: np.ndarray
    """The count so far, as a share of what it will be in the end."""
    log_sd: np.ndarray
    """The uncertainty of that share, as the sd of its logarithm."""


def completeness(delays: np.ndarray, is_daily: bool) -> Completeness:
    """Return the share reported so far, from the cases [place, time, delay] up to the present.

    Daily cases have a distribution for each weekday, since reports often wait for an office to open. The
    uncertainty comes from a Bayesian bootstrap of the times, which allows for reports that come in batches.
    """
    recent = _recent(delays, is_daily)
    pooled = _POOLED_CASES * recent.sum(axis=0) / max(recent.sum(), 1) * (len(delays) > 1)
    weights = np.random.default_rng(0).exponential(size=(1 + _REPLICATES, recent.shape[1]))
    weights[0] = 1
    share, log_sd, ages = np.ones(delays.shape[:2]), np.zeros(delays.shape[:2]), np.arange(recent.shape[2])
    cycle = 7 if is_daily else 1
    for place, own in enumerate(recent):
        shares = _distributions(own + pooled, weights, cycle)[:, ages % cycle, ages]
        share[place, -1 - ages], log_sd[place, -1 - ages] = shares[0], np.log(shares[1:] + 1e-3).std(axis=0)
    return Completeness(share, np.hypot(log_sd, _CHANGE * (1 - share)))


def delay_distribution(delays: np.ndarray, is_daily: bool) -> np.ndarray:
    """Return the probability of each delay, in periods from 0, over all the places."""
    recent = _recent(delays, is_daily).sum(axis=0)
    return np.asarray(np.diff(_distributions(recent, np.ones((1, len(recent))), 1)[0, 0], prepend=0))


def delay_warnings(delays: np.ndarray, is_daily: bool) -> list[Message]:
    """Warn if the list is so young, or so small, that it may not yet show the usual delays."""
    probabilities = delay_distribution(delays, is_daily)
    usual = np.searchsorted(np.cumsum(probabilities), 0.9)
    if delays[:, : max(delays.shape[1] - 2 * usual, 0)].sum() >= 20:
        return []
    return [
        N_("few cases are old enough to show how long reports take, so more may be missing than it seems")
    ]


def _recent(delays: np.ndarray, is_daily: bool) -> np.ndarray:
    """Return the latest times of delays[place, time, delay], without the delays that none of those has.

    The window grows until it has 200 cases. Only one case in 1,000 may take longer than it allows for.
    """
    by_delay, by_age = delays.sum(axis=(0, 1)), delays.sum(axis=(0, 2))[::-1]
    longest = np.searchsorted(np.cumsum(by_delay), 0.999 * by_delay.sum())
    length = max(longest + _WINDOW * (7 if is_daily else 1), np.searchsorted(np.cumsum(by_age), 200) + 1)
    recent = delays[:, -length:].astype(float)
    return recent[..., : min(np.flatnonzero(recent.any(axis=(0, 1))).max(initial=0) + 1, recent.shape[1])]


def _distributions(cases: np.ndarray, weights: np.ndarray, cycle: int) -> np.ndarray:
    """Return the distribution function [replicate, age % cycle, delay], given cases[time, delay].

    weights[replicate, time] are those of the bootstrap. A time's age is its distance from the present.
    """
    ages = np.arange(len(cases))[::-1]
    is_seen = ages[:, None] >= np.arange(cases.shape[1])
    by_class = weights[:, None] * (ages % cycle == np.arange(cycle)[:, None])
    exactly, by_then = (by_class @ (is_seen * x) for x in (cases, np.cumsum(cases, axis=1)))
    common = exactly.sum(axis=1, keepdims=True) / np.maximum(by_then.sum(axis=1, keepdims=True), 1e-9)
    hazard = np.clip((exactly + _WEEKDAY_CASES * common) / (by_then + _WEEKDAY_CASES), 0, 1)
    later = np.cumprod(1 - hazard[..., :0:-1], axis=-1)[..., ::-1]
    return np.concatenate([later, np.ones((*later.shape[:2], 1))], axis=-1)
