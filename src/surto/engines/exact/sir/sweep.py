"""The final size and the duration of SIR, row by row."""

import math

import numpy as np

from surto import limits
from surto.engines.exact.ending import EPSILON, Ending, from_sizes
from surto.engines.exact.sir import middle, wavefront
from surto.engines.exact.sir.walk import ROWS, Arrivals, Walk
from surto.engines.exact.work import OutOfReach, Work, call, count

_WHOLE_UP_TO = 3000  # people: nothing is neglected, so the rarest sizes keep their digits too
_NEGLIGIBLE, _NOTHING = 1e-18, 1e-250
_SDS = 8.3  # where a normal density is negligible
_SLICE = 2**19  # steps between returns to Python
_CELL_SECONDS = 0.5e-9


def ending(walk: Walk, settled: int, threshold: float, work: Work) -> Ending:
    """`settled` more cases count in the final size, but infect nobody."""
    people = walk.susceptible + walk.infectious
    if people > limits.EXACT_SIR_POPULATION:
        raise OutOfReach(f"the outbreak can reach {count(people)} people, and the limit of exact is 10^9")
    whole = people <= _WHOLE_UP_TO
    spreads = walk.contact * people > 1e-30 * walk.recovery
    breaks = middle.plan(walk) if spreads and not whole else []
    expected = _cells(walk, breaks) if spreads and not whole else ROWS * (people + 2 * ROWS)
    work.check(f"a band of {count(expected)} states", expected * _CELL_SECONDS)

    least = _NOTHING if whole else _NEGLIGIBLE
    arrivals = Arrivals(0, np.array([[1.0], [0.0], [0.0]]))
    row, rows, absorbed, dropped, steps, swept = 0, [], [], 0.0, 0, 0
    while arrivals.moments.size and row <= walk.susceptible:
        if breaks and row == breaks[0]:
            arrivals, lost = middle.cross(walk, arrivals, breaks)
            row, dropped = breaks[-1], dropped + lost
        before = arrivals
        arrivals, ended, lost, taken = _tile(walk, row, arrivals, least, work, min(swept / expected, 1))
        rows.append(row + np.arange(ROWS))
        absorbed.append(ended)
        row, dropped, swept = row + ROWS, dropped + lost, swept + ROWS * taken
        # Rounding gathers along a path, which crosses the tile and takes its recoveries there.
        steps += ROWS + (arrivals.first - before.first if arrivals.moments.size else taken)

    ended = np.concatenate(absorbed, axis=1) * [[1], [1], [2]]
    kept = ended[0] > _NOTHING
    sizes = np.concatenate(rows)[kept] + walk.infectious + settled
    rounding = EPSILON * (4 * steps + 1e3 * len(breaks) + 20 * math.sqrt(people) * bool(breaks))
    return from_sizes(sizes, ended[:, kept], threshold, dropped, rounding)


def _tile(
    walk: Walk, row: int, arrivals: Arrivals, least: float, work: Work, done: float
) -> tuple[Arrivals, np.ndarray, float, int]:
    """What leaves the tile, what ends in each of its rows, the probability dropped, and the steps taken."""
    infection = walk.contact * np.maximum(walk.susceptible - row - np.arange(ROWS)[::-1], 0)
    stay = 1 / (infection + walk.recovery)
    space = np.zeros(wavefront.SIZE + 8)
    front = space[None, -space.ctypes.data % 64 // 8 :]  # on a cache line
    front[0, wavefront.INFECTION :][: ROWS + 1] = np.append(infection * stay, 1)
    front[0, wavefront.RECOVERY :][:ROWS] = walk.recovery * stay
    front[0, wavefront.STAY :][:ROWS] = stay

    infected, width = walk.infectious + row - arrivals.first, arrivals.moments.shape[1]
    last = infected + 2 * ROWS - 1  # by then every row has reached I = 0
    drift = walk.recovery * ROWS / max(infection[ROWS // 2], 1e-9 * walk.recovery)
    parts: list[np.ndarray] = []
    absorbed, start, step, dropped, left = np.zeros((3, ROWS)), 0, 0, 0.0, 1.0
    while step < last and (step < width or left > ROWS * least):
        steps = min(max(width + ROWS + int(1.3 * drift) - step, ROWS + int(drift / 4)), last - step, _SLICE)
        moments = np.zeros((3, steps))
        moments[:, : max(width - step, 0)] = arrivals.moments[:, step : step + steps]
        call("sir/wavefront", "advance", front, infected - step, moments, absorbed)
        step, left = step + steps, float(front[0, wavefront.CHANCE :][:ROWS].sum())
        if parts or moments[0].max() > least:
            parts.append(moments)
        else:
            start, dropped = step, dropped + float(moments[0].sum())
        work.watch(done)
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
