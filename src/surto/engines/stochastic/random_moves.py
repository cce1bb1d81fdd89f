"""Who is moved, when a move takes a fraction: each person, with that chance."""

import numpy as np

from surto.compiler.jit import kernel
from surto.compiler.random_streams import uniform
from surto.compiler.random_variates import MOST_TRIALS, binomial
from surto.compiler.records import part_of, row_of
from surto.engines.stochastic.run_record import STREAM


@kernel
def choose(runs: np.ndarray, rows: np.ndarray, people: np.ndarray, chance: float) -> None:
    """people[k], of the run in row rows[k], becomes the number chosen."""
    for k in range(len(rows)):
        left, people[k] = people[k], 0.0
        while left > 0.0:
            people[k] += binomial(min(left, MOST_TRIALS), chance, part_of(row_of(runs, rows[k]), STREAM))
            left -= MOST_TRIALS


@kernel
def offsets(runs: np.ndarray, rows: np.ndarray, found: np.ndarray) -> None:
    for k in range(len(rows)):
        found[k] = uniform(part_of(row_of(runs, rows[k]), STREAM))
