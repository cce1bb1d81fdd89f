"""The final size and the duration of SIR, row by row."""

import math
import threading
from collections.abc import Callable
from concurrent.futures import CancelledError
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from surto import limits
from surto.engines.master_equation.budget import Budget, TooExpensive, call, count
from surto.engines.master_equation.final_outcomes import EPSILON, FinalOutcomes, from_sizes
from surto.engines.master_equation.sir import fourier, wavefront
from surto.engines.master_equation.sir.random_walk import ROWS, Arrivals, Walk
from surto.waiting import awaited, started

_WHOLE_UP_TO = 3000  # people: nothing is neglected, so the rarest sizes keep their digits too
_NEGLIGIBLE, _NOTHING = 1e-18, 1e-250
_SDS = 8.3  # where a normal density is negligible
_SLICE = 2**19  # steps between returns to Python
_CELL_SECONDS = 0.5e-9
_SHARED_FROM = 10**8  # states


def ending(walk: Walk, settled: int, threshold: float, work: Budget) -> FinalOutcomes:
    """`settled` more cases count in the final size, but infect nobody."""
    people = walk.susceptible + walk.infectious
    if people > limits.EXACT_SIR_POPULATION:
        raise TooExpensive(f"the outbreak can reach {count(people)} people, and the limit of exact is 10^9")
    whole = people <= _WHOLE_UP_TO
    spreads = walk.contact * people > 1e-30 * walk.recovery
    breaks = fourier.plan(walk) if spreads and not whole else []
    expected = _cells(walk, breaks) if spreads and not whole else ROWS * (people + 2 * ROWS)
    work.check(f"a band of {count(expected)} states", expected * _CELL_SECONDS)

    least = _NOTHING if whole else _NEGLIGIBLE
    start = Arrivals(0, np.array([[1.0], [0.0], [0.0]]))
    passes = [_Pass(walk, 0, start, least)]
    passes[0].run(breaks[0] if breaks else math.inf, lambda swept: work.watch(min(swept / expected, 1)))
    dropped = 0.0
    if breaks and passes[0].arrivals.moments.size:
        arrivals, dropped = fourier.cross(walk, passes[0].arrivals, breaks)
        passes += _last_window(walk, breaks[-1], arrivals, expected, work)

    rows, which = np.unique(
        np.concatenate([row for each in passes for row in each.rows]), return_inverse=True
    )
    absorbed = np.concatenate([ended for each in passes for ended in each.absorbed], axis=1) * [[1], [1], [2]]
    ended = np.array([np.bincount(which, moment) for moment in absorbed])
    kept = ended[0] > _NOTHING
    steps = passes[0].steps + max((each.steps for each in passes[1:]), default=0)
    rounding = EPSILON * (4 * steps + 1e3 * len(breaks) + 20 * math.sqrt(people) * bool(breaks))
    dropped += sum(each.dropped for each in passes)
    return from_sizes(rows[kept] + walk.infectious + settled, ended[:, kept], threshold, dropped, rounding)


@dataclass
class _Pass:
    """Carries the arrivals from tile to tile, and keeps what ends in each."""

    walk: Walk
    row: int
    arrivals: Arrivals
    least: float
    rows: list[np.ndarray] = field(default_factory=list)
    absorbed: list[np.ndarray] = field(default_factory=list)
    dropped: float = 0.0
    steps: int = 0
    """Along a path, which is how rounding gathers: it crosses each tile, and takes its recoveries there."""

    def run(self, stop: float, watch: Callable[[int], None]) -> None:
        swept = 0
        while self.arrivals.moments.size and self.row < min(stop, self.walk.susceptible + 1):
            leaving, ended, lost, taken = _tile(
                self.walk, self.row, self.arrivals, self.least, partial(watch, swept)
            )
            self.rows.append(self.row + np.arange(ROWS))
            self.absorbed.append(ended)
            self.steps += ROWS + (leaving.first - self.arrivals.first if leaving.moments.size else taken)
            self.arrivals, self.row, self.dropped = leaving, self.row + ROWS, self.dropped + lost
            swept += ROWS * taken


def _last_window(walk: Walk, row: int, arrivals: Arrivals, cells: float, work: Budget) -> list[_Pass]:
    """The sweep is linear, so two threads can each take a part of the arrivals, at about equal cost."""
    if cells < _SHARED_FROM:
        alone = _Pass(walk, row, arrivals, _NEGLIGIBLE)
        alone.run(math.inf, lambda swept: work.watch(min(swept / cells, 1)))
        return [alone]
    cut = int(0.28 * arrivals.moments.shape[1])  # those with few recoveries have the most rows to go
    ours = _Pass(walk, row, Arrivals(arrivals.first, arrivals.moments[:, :cut]), _NEGLIGIBLE)
    theirs = _Pass(walk, row, Arrivals(arrivals.first + cut, arrivals.moments[:, cut:]), _NEGLIGIBLE)
    stopped = threading.Event()

    def heed(swept: int) -> None:
        if stopped.is_set():
            raise CancelledError

    other = started(theirs.run, math.inf, heed)
    try:
        ours.run(math.inf, lambda swept: work.watch(min(2 * swept / cells, 1)))
        awaited(other)
    finally:
        stopped.set()
    return [ours, theirs]


def _tile(
    walk: Walk, row: int, arrivals: Arrivals, least: float, watch: Callable[[], None]
) -> tuple[Arrivals, np.ndarray, float, int]:
    """What leaves the tile, what ends in each of its rows, the probability dropped, and the steps taken."""
    infection = walk.contact * np.maximum(walk.susceptible - row - np.arange(ROWS), 0)
    stay = 1 / (infection + walk.recovery)
    onward = np.append(1, infection * stay)
    front = wavefront.empty()
    packs = front[0, : wavefront.BEFORE].reshape(wavefront.DEPTH, wavefront.FIELDS, -1).swapaxes(0, 1)
    packs[wavefront.INFECTION :] = [each[wavefront.ROW_OF] for each in (onward, walk.recovery * stay, stay)]

    infected, width = walk.infectious + row - arrivals.first, arrivals.moments.shape[1]
    last = infected + 2 * ROWS - 1  # by then every row has reached I = 0
    drift = walk.recovery * ROWS / max(infection[ROWS // 2], 1e-9 * walk.recovery)
    parts: list[np.ndarray] = []
    absorbed, start, step, dropped, left = np.zeros((3, ROWS)), 0, 0, 0.0, 1.0
    while step < last and (step < width or left > ROWS * least):
        steps = min(max(width + ROWS + int(1.3 * drift) - step, ROWS + int(drift / 4)), last - step, _SLICE)
        moments = np.zeros((3, steps))
        moments[:, : max(width - step, 0)] = arrivals.moments[:, step : step + steps]
        call("sir/wavefront", "advance", front, infected - step, onward[-1], moments, absorbed)
        step, left = step + steps, float(packs[wavefront.CHANCE].sum())
        if parts or moments[0].max() > least:
            parts.append(moments)
        else:
            start, dropped = step, dropped + float(moments[0].sum())
        watch()
    joined = parts[0] if len(parts) == 1 else np.concatenate([np.empty((3, 0)), *parts], axis=1)
    leaving, lost = Arrivals(arrivals.first + start - (ROWS - 1), joined).trimmed(least)
    return leaving, absorbed, dropped + lost + left, step


def _cells(walk: Walk, breaks: list[int]) -> float:
    """About how many states the sweep will visit."""
    cells = 0.0
    for row, stop in ((0, breaks[0]), (breaks[-1], walk.susceptible)) if breaks else ((0, walk.susceptible),):
        start, width = row, 1.0
        while width > 0 and row <= stop:
            reach = _SDS * math.sqrt(walk.variance(min(row + ROWS, walk.susceptible)))
            width = min(walk.level(row) + reach, 2 * reach, walk.infectious + row)
            rows = max(ROWS, (row - start) // 4)
            cells, row = cells + rows * (max(width, 0) + 2 * ROWS), row + rows
    return cells
