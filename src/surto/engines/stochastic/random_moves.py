"""Random draws for the schedule's moves. Each comes from the stream of the run that it acts on."""

import numpy as np

from surto.compiler.jit import kernel
from surto.compiler.random_streams import uniform
from surto.compiler.random_variates import MAX_TRIALS, binomial
from surto.compiler.records import row_of, subrecord
from surto.engines.stochastic.run_record import STREAM


@kernel
def choose(runs: np.ndarray, rows: np.ndarray, people: np.ndarray, probability: float) -> None:
    """Replace people[k] by a draw from Binomial(people[k], probability), for the run in row rows[k].

    A count that is too large for the exact sampler is drawn in several pieces.
    """
    for k in range(len(rows)):
        left, people[k] = people[k], 0.0
        while left > 0.0:
            people[k] += binomial(
                min(left, MAX_TRIALS), probability, subrecord(row_of(runs, rows[k]), STREAM)
            )
            left -= MAX_TRIALS


@kernel
def offsets(runs: np.ndarray, rows: np.ndarray, out: np.ndarray) -> None:
    """Fill out[k] with a uniform draw from the stream of the run in row rows[k].

    The moves use these draws to share whole people among strata, and to choose among a dwell time's stages.
    """
    for k in range(len(rows)):
        out[k] = uniform(subrecord(row_of(runs, rows[k]), STREAM))
