"""The work that surto and its peers are timed on, and the stopwatch. Both environments import this."""

import time
from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.integrate import solve_ivp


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

SWEPT = np.linspace(2, 3, 10_000)
"""The town's values of beta."""


def town_error(states: Callable[[int], np.ndarray]) -> float:
    """The largest, in people, of states(k)[time, compartment] at twenty of the swept values."""
    return max(float(np.abs(states(k) - _town_curve(k)).max()) for k in range(0, len(SWEPT), 500))


@cache
def _town_curve(k: int) -> np.ndarray:
    town = CASES["town"]

    def slope(t: float, y: np.ndarray) -> list[float]:
        infection = SWEPT[k] * y[0] * y[1] / town.population
        return [-infection, infection - town.gamma * y[1], town.gamma * y[1]]

    times = np.linspace(0, town.end, town.steps + 1)
    return solve_ivp(slope, (0, town.end), town[:3], "DOP853", times, rtol=1e-13, atol=1e-13).y.T


def best(call: Callable[[], object], repeats: int = 3) -> float:
    """The least of several times, in seconds: whatever else the machine does only adds to them."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        call()
        times.append(time.perf_counter() - start)
    return min(times)
