"""The Discrete Stochastic Model Test Suite of Evans, Gillespie and Wilkinson (2008), and its rule.

At each time, Z = √n·(mean − μ)/σ should lie within ±3. The variance about μ should lie within 5 standard
errors of σ², where those come from the sample's own fourth moment, since some cases have heavy tails.

The allowance for chance is fixed beforehand, at a false-alarm rate of ALARM for each of its two parts:

- No point of any case is beyond `limit`, which is Bonferroni's bound for all the points.
- The share of a case's points that break the rule has a mean of at most OUTSIDE, and lies in [0, 1] however
  its times are correlated. Cases have their own seeds, so Chernoff's bound holds for the sum of those shares.
"""

import math
import os
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import optimize, stats

import surto
from surto.execution.threads import cores, in_batches

from distributions import ALARM
from scenarios import simulator_for

CASES = range(1, 40)
ALGORITHMS = ("direct", "lanes", "leaps")
OUTSIDE = 2 * stats.norm.sf(3) + 2 * stats.norm.sf(5)


class Score(NamedTuple):
    points: int
    outside: int
    worst_mean: float
    worst_variance: float


def folder():
    return Path(os.environ.get("SURTO_TEST_DATA", "no data"), "dsmts")


def score(case, algorithm, runs, changes=None):
    """Simulate one case of the suite, and compare the means and variances with the published ones."""
    name = f"{case:05}"
    scenario = surto.load(folder() / name / f"{name}-sbml-l3v1.xml").replace(
        {"time.end": 50, **(changes or {})}
    )
    table, system = pd.read_csv(folder() / name / f"{name}-results.csv"), scenario._resolved.system
    variables = [column.removesuffix("-mean") for column in table if column.endswith("-mean")]
    mean, sd = (table[[f"{each}-{kind}" for each in variables]].values.T for kind in ("mean", "sd"))
    simulator, sums = simulator_for(system, algorithm, case), []

    def work(batch, progress):
        events, paths = simulator.arrays(len(batch))
        simulator.run(batch.start, events, paths, 0, progress)
        series = dict(zip(scenario.model.compartments, paths, strict=True)) | system.series(paths)
        gaps = np.array([series[each] for each in variables]) - mean[:, None]
        squares = gaps * gaps
        return [each.sum(axis=1) / runs for each in (gaps, squares, squares * squares)]

    in_batches(work, sums.append, runs, 1250, cores(), lambda share: None)
    (first, second, fourth), varies = np.sum(sums, axis=0), sd > 0
    assert not second[~varies].any(), f"case {name} varies where it should not"
    z = np.abs(first[varies]) / sd[varies] * math.sqrt(runs)
    y = np.abs(second - sd**2)[varies] / np.sqrt((fourth - second**2)[varies] / runs)
    return Score(len(z), int(((z > 3) | (y > 5)).sum()), z.max(), y.max())


def limit(scores):
    """Return Bonferroni's bound on the standard score of any point."""
    return stats.norm.isf(ALARM / (4 * sum(each.points for each in scores)))


def allowance(scores):
    """Return Chernoff's bound on the sum of the cases' shares of points that break the rule."""
    mean = OUTSIDE * len(scores)
    return optimize.brentq(lambda k: k - mean + k * math.log(mean / k) - math.log(ALARM), mean, 100)


def passes(scores):
    worst = max(max(each.worst_mean, each.worst_variance) for each in scores)
    return worst < limit(scores) and sum(each.outside / each.points for each in scores) < allowance(scores)
