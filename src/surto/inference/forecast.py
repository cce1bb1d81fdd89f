"""Predictive bands for the counts, from draws of the parameters, of the process and of the reporting."""

from dataclasses import dataclass

import numpy as np

from surto.datasets.ensemble import statistics
from surto.execution.arguments import Progress
from surto.inference.likelihood import SeriesLikelihood

RUNS_PER_DRAW = 10
_REPORTS_PER_RUN = 3


@dataclass(frozen=True)
class Bands:
    """Statistics of simulated counts. `reported` and `true` are over [statistic, row]."""

    reported: np.ndarray
    true: np.ndarray
    total: np.ndarray
    """[statistic, observable]: the sum of the events that are reported after the data, or else NaN."""
    failed: int
    """The number of draws of the parameters at which the model failed."""


def predictive_bands(
    likelihood: SeriesLikelihood, points: np.ndarray, seed: int, progress: Progress
) -> Bands | None:
    """Simulate the counts at each draw of the parameters. Returns None if at least half of the draws fail.

    `points[draw, axis]` are the draws, and each has `RUNS_PER_DRAW` runs of the model. The bands of the
    reported counts come from `_REPORTS_PER_RUN` "smooth" reports of each run, in which the counts of a series
    share part of their noise. The totals of the events after `rows.present`, the end of the fitted data, need
    noise that is independent between counts, so they come from a separate report of each run.
    """
    rows, seeds = likelihood.rows, np.random.default_rng([seed, 4]).integers(2**63, size=len(points)).tolist()
    done: list[int] = []

    def simulate(k: int, run_progress: Progress) -> list[np.ndarray]:
        """Return true counts, independent reports of them for the totals, and smooth ones for the bands."""
        true = likelihood.simulate_true(points[k], RUNS_PER_DRAW, seeds[k], run_progress)
        done.append(k)
        rng, repeated = np.random.default_rng([seeds[k], 5]), np.repeat(true, _REPORTS_PER_RUN, axis=0)
        independent = likelihood.simulate_reported(points[k], true, rng, smooth=False)
        return [true, independent, likelihood.simulate_reported(points[k], repeated, rng, smooth=True)]

    no_counts: list[np.ndarray] = []
    results = likelihood.problem.map(
        simulate, len(points), no_counts, lambda: progress(len(done) / len(points))
    )
    results = [result for result in results if result]
    if 2 * len(results) <= len(points):
        return None
    true, independent, smooth = (np.vstack(arrays).astype(float) for arrays in zip(*results, strict=True))
    totals = np.full((len(independent), len(rows.observables)), np.nan)
    for k, observable in enumerate(rows.observables):
        if observable.counts_events and (ahead := (rows.observable == k) & (rows.last > rows.present)).any():
            totals[:, k] = independent[:, ahead].sum(axis=1)
    return Bands(statistics(smooth), statistics(true), statistics(totals), len(points) - len(results))
