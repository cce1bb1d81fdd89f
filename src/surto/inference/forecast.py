"""Bands for the counts, from draws of the parameters, of the process and of the reporting."""

from dataclasses import dataclass

import numpy as np

from surto.datasets.ensemble import statistics
from surto.execution.arguments import Progress
from surto.inference.likelihood import Likelihood

RUNS = 10  # at each draw of the parameters
_REPORTS = 3  # of each run


@dataclass(frozen=True)
class Bands:
    """Each is over the statistics, and then over the rows or the measures."""

    reported: np.ndarray
    true: np.ndarray
    total: np.ndarray
    """Of the events that are reported after the data."""
    failed: int


def bands(likelihood: Likelihood, points: np.ndarray, seed: int, watch: Progress) -> Bands | None:
    """None if the model fails at most of the points."""
    rows, seeds = likelihood.rows, np.random.default_rng([seed, 4]).integers(2**63, size=len(points)).tolist()
    done: list[int] = []

    def work(k: int, heed: Progress) -> tuple[np.ndarray, ...]:
        true = likelihood.futures(points[k], RUNS, seeds[k], heed)
        done.append(k)
        random, again = np.random.default_rng([seeds[k], 5]), np.repeat(true, _REPORTS, axis=0)
        return (
            true,
            likelihood.reported(points[k], true, random, False),
            likelihood.reported(points[k], again, random, True),
        )

    found = likelihood.problem.each(work, len(points), lambda: watch(len(done) / len(points)))
    sound = [each for each in found if each is not None]
    if 2 * len(sound) <= len(points):
        return None
    true, reported, steady = (np.concatenate(each).astype(float) for each in zip(*sound, strict=True))
    totals = np.full((len(reported), len(rows.measures)), np.nan)
    for k, measure in enumerate(rows.measures):
        if measure.of_events and (ahead := (rows.measure == k) & (rows.last > rows.present)).any():
            totals[:, k] = reported[:, ahead].sum(axis=1)
    return Bands(statistics(steady), statistics(true), statistics(totals), len(points) - len(sound))
