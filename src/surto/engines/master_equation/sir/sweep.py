"""The final size and the duration of SIR, by a sweep of the rows of its random walk, one tile at a time."""

import math
import threading
from collections.abc import Callable
from concurrent.futures import CancelledError
from dataclasses import dataclass, field

import numpy as np

from surto import limits
from surto.engines.master_equation.budget import Budget, TooExpensive, amount
from surto.engines.master_equation.final_outcomes import EPSILON, FinalOutcomes, outcomes_by_size
from surto.engines.master_equation.kernel_calls import run_kernel
from surto.engines.master_equation.sir import fourier, wavefront
from surto.engines.master_equation.sir.random_walk import ROWS, Arrivals, SIRWalk
from surto.locale import N_
from surto.waiting import awaited, started

_SMALL_POPULATION = 3000
"""Up to this many people the cutoff is `_TINY`, so that the rarest sizes keep their digits too."""
_NEGLIGIBLE, _TINY = 1e-18, 1e-250
_BAND_SDS = 8.3
"""A normal density is negligible this many standard deviations from its mean."""
_STEPS_PER_CALL = 2**19
_SECONDS_PER_STATE = 0.5e-9
_STATES_FOR_TWO_THREADS = 10**8


def final_outcomes(walk: SIRWalk, past_cases: int, threshold: float, budget: Budget) -> FinalOutcomes:
    """Return the outcomes of an SIR outbreak. `past_cases` count in the final size, but infect nobody.

    In a large population, only the band of states whose probability is not negligible is swept. If `fourier`
    can cross the middle rows, only the rows before and after those are swept.

    Row k holds the states after k infections. An outbreak that ends there has k new cases, and is major if
    its final size is above `threshold`. The sweep starts with probability 1 at no recoveries and time 0. The
    allowance for rounding is a heuristic: 4 epsilons for each event along a path, and more for the Fourier
    transforms if there are any.
    """
    people = walk.susceptible + walk.infectious
    if people > limits.EXACT_SIR_POPULATION:
        n = amount(people)
        raise TooExpensive(N_("the outbreak can reach {n} people, and the limit of exact is 10^9", n=n))
    is_banded = people > _SMALL_POPULATION and walk.contact * people > 1e-30 * walk.recovery
    boundaries = fourier.plan_stretches(walk) if is_banded else []
    states = _band_states(walk, boundaries) if is_banded else ROWS * (people + 2 * ROWS)
    budget.check(N_("a band of {count} states", count=amount(states)), states * _SECONDS_PER_STATE)

    start = Arrivals(0, np.array([[1.0], [0.0], [0.0]]))
    early = _Sweep(walk, 0, start, _TINY if people <= _SMALL_POPULATION else _NEGLIGIBLE)
    stop = boundaries[0] if boundaries else math.inf
    early.run(stop, lambda swept: budget.progress(min(swept / states, 1)))
    late, dropped = [], 0.0
    if boundaries and early.arrivals.moments.size:
        arrivals, dropped = fourier.cross_stretches(walk, early.arrivals, boundaries)
        late = _sweep_last_rows(walk, boundaries[-1], arrivals, states, budget)

    tile_rows, tile_moments = zip(*(tile for sweep in (early, *late) for tile in sweep.ended), strict=True)
    rows, row_index = np.unique(np.concatenate(tile_rows), return_inverse=True)
    moments = np.concatenate(tile_moments, axis=1) * [[1], [1], [2]]  # This takes away the factorials.
    absorbed = np.array([np.bincount(row_index, moment) for moment in moments])
    kept = absorbed[0] > _TINY
    steps = early.path_steps + max((sweep.path_steps for sweep in late), default=0)
    rounding = EPSILON * (4 * steps + 1e3 * len(boundaries) + 20 * math.sqrt(people) * bool(boundaries))
    dropped += sum(sweep.dropped for sweep in (early, *late))
    sizes = rows[kept] + walk.infectious + past_cases
    return outcomes_by_size(sizes, absorbed[:, kept], threshold, dropped, rounding)


@dataclass
class _Sweep:
    """Carries the `arrivals` at `row` from tile to tile, and drops the probabilities below `cutoff`."""

    walk: SIRWalk
    row: int
    arrivals: Arrivals
    cutoff: float
    ended: list[tuple[np.ndarray, np.ndarray]] = field(default_factory=list)
    """The outbreaks that have ended: for each finished tile, its rows' numbers and an array [n, row].

    For n = 0, 1 and 2, the array holds E[T^n / n!] over only the outbreaks that end in that row, where T is
    the duration. So its first line is the probability of ending there.
    """
    dropped: float = 0.0
    swept: int = 0
    """The number of states that have been visited."""
    path_steps: int = 0
    """The infections and recoveries along one path, which is the way that rounding error accumulates."""

    def run(self, stop: float, progress: Callable[[int], None]) -> None:
        """Sweep until row `stop`, or until no probability is left. `progress` is told the states swept.

        Row k holds the states after k infections. The rows are taken in whole tiles of ROWS rows, and the
        last row is the one with no susceptibles.
        """
        while self.arrivals.moments.size and self.row < min(stop, self.walk.susceptible + 1):
            self._sweep_tile(progress)

    def _sweep_tile(self, progress: Callable[[int], None]) -> None:
        """Move the arrivals on by one tile, and record the outbreaks that end in it.

        Each step of the kernel takes one more recovery in every row. The steps go on until all the arrivals
        have entered and hardly any probability is left in the tile, or until every row has reached I = 0.
        `drift` is about the number of recoveries within the tile, and sets the steps of each call.

        A tile is ROWS successive rows, and row k holds the states after k infections. The arrivals are the
        moments of time of the paths that enter the first row, by their number of recoveries. `front` is the
        kernel's state, which `wavefront` describes. Each row runs one recovery behind the row before, so the
        last row reaches I = 0 within `last` steps, and its output lags by ROWS − 1 recoveries. Leading
        batches of output that stay below the cutoff are dropped. The multiples of `drift` are heuristics,
        which only size the batches.
        """
        walk, arrivals = self.walk, self.arrivals
        infection = walk.contact * np.maximum(walk.susceptible - self.row - np.arange(ROWS), 0)
        holding = 1 / (infection + walk.recovery)
        onward = np.append(1, infection * holding)
        front = wavefront.new_front()
        fields = front[0, : wavefront.BEFORE].reshape(wavefront.DEPTH, wavefront.FIELDS, -1).swapaxes(0, 1)
        by_row = (onward, walk.recovery * holding, holding)
        fields[wavefront.INFECTION :] = [values[wavefront.ROW_OF] for values in by_row]

        infectious, width = walk.infectious + self.row - arrivals.first, arrivals.moments.shape[1]
        last = infectious + 2 * ROWS - 1
        drift = walk.recovery * ROWS / max(infection[ROWS // 2], 1e-9 * walk.recovery)
        batches: list[np.ndarray] = []
        absorbed, skipped, step, dropped, inside = np.zeros((3, ROWS)), 0, 0, 0.0, 1.0
        while step < last and (step < width or inside > ROWS * self.cutoff):
            wanted = max(width + ROWS + int(1.3 * drift) - step, ROWS + int(drift / 4))
            steps = min(wanted, last - step, _STEPS_PER_CALL)
            moments = np.zeros((3, steps))
            moments[:, : max(width - step, 0)] = arrivals.moments[:, step : step + steps]
            run_kernel(wavefront.advance, front, infectious - step, onward[-1], moments, absorbed)
            step, inside = step + steps, float(fields[wavefront.PROBABILITY].sum())
            if batches or moments[0].max() > self.cutoff:
                batches.append(moments)
            else:
                skipped, dropped = step, dropped + float(moments[0].sum())
            progress(self.swept)
        leaving = batches[0] if len(batches) == 1 else np.concatenate([np.empty((3, 0)), *batches], axis=1)
        self.arrivals, trimmed = Arrivals(arrivals.first + skipped - (ROWS - 1), leaving).trimmed(self.cutoff)
        self.ended.append((self.row + np.arange(ROWS), absorbed))
        self.dropped += dropped + trimmed + inside
        recoveries = self.arrivals.first - arrivals.first if self.arrivals.moments.size else step
        self.path_steps += ROWS + recoveries
        self.row, self.swept = self.row + ROWS, self.swept + ROWS * step


def _sweep_last_rows(
    walk: SIRWalk, row: int, arrivals: Arrivals, states: float, budget: Budget
) -> list[_Sweep]:
    """Sweep from a row to the end, and return the finished sweeps. `states` estimates the work.

    The sweep is linear, so two threads can each take some of a large set of arrivals. Those with few
    recoveries have the most rows to go, so the first 28% cost about as much as the rest.

    Row k holds the states after k infections, and the `arrivals` are the paths that enter `row`, by their
    number of recoveries. The calling thread takes the first share and reports the progress.
    """
    if states < _STATES_FOR_TWO_THREADS:
        sweep = _Sweep(walk, row, arrivals, _NEGLIGIBLE)
        sweep.run(math.inf, lambda swept: budget.progress(min(swept / states, 1)))
        return [sweep]
    cut = int(0.28 * arrivals.moments.shape[1])
    foreground = _Sweep(walk, row, Arrivals(arrivals.first, arrivals.moments[:, :cut]), _NEGLIGIBLE)
    background = _Sweep(walk, row, Arrivals(arrivals.first + cut, arrivals.moments[:, cut:]), _NEGLIGIBLE)
    cancelled = threading.Event()

    def stop_if_cancelled(swept: int) -> None:
        """Serve as the background sweep's progress callback, and stop it if the caller has left."""
        if cancelled.is_set():
            raise CancelledError

    future = started(background.run, math.inf, stop_if_cancelled)
    try:
        foreground.run(math.inf, lambda swept: budget.progress(min(2 * swept / states, 1)))
        awaited(future)
    finally:
        cancelled.set()
    return [foreground, background]


def _band_states(walk: SIRWalk, boundaries: list[int]) -> float:
    """Estimate the states that are swept, from the width of the band in the rows outside the stretches.

    Row k holds the states after k infections. Its band is the positive values of I within `_BAND_SDS`
    standard deviations of the mean. The stretches, from the first of the `boundaries` to the last, are
    crossed without a sweep. The width is sampled at rows ever further apart, and 2·ROWS is added to it for
    the steps in which the kernel's diagonal front enters and leaves a tile.
    """
    states, end = 0.0, walk.susceptible
    for start, stop in ((0, boundaries[0]), (boundaries[-1], end)) if boundaries else ((0, end),):
        row, width = start, 1.0
        while width > 0 and row <= stop:
            half_width = _BAND_SDS * math.sqrt(walk.variance(min(row + ROWS, end)))
            width = min(walk.mean_infectious(row) + half_width, 2 * half_width, walk.infectious + row)
            rows = max(ROWS, (row - start) // 4)
            states, row = states + rows * (max(width, 0) + 2 * ROWS), row + rows
    return states
