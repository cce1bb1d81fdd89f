"""The work that surto and its peers are timed on, and the stopwatch. Both environments import this."""

import time
from collections.abc import Callable
from typing import NamedTuple


class Case(NamedTuple):
    """An SIR outbreak, recorded at `steps` + 1 times."""

    S: int
    I: int  # noqa: E741
    R: int
    beta: float
    gamma: float
    end: float
    steps: int

    @property
    def population(self) -> int:
        return self.S + self.I + self.R


CASES = {
    "village": Case(220, 1, 233, 6 / 9.5, 1 / 9.5, 200, 200),
    "town": Case(9995, 5, 0, 2.5, 1, 40, 200),
    "Rio": Case(17_366_179, 10, 0, 2.83 / 14, 1 / 14, 500, 500),
}


def best(call: Callable[[], object], repeats: int = 3) -> float:
    """The least of several times, in seconds: whatever else the machine does only adds to them."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        call()
        times.append(time.perf_counter() - start)
    return min(times)
