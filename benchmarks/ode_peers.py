"""Times the peers on some of the town's sweep, in their own environment, and prints JSON.

Each is given the loosest tolerance at which it is as accurate as is asked for on the command line.
"""

import json
import sys
from collections.abc import Callable
from importlib.metadata import version

import numpy as np
import roadrunner
from cases import CASES, SWEPT, best, town_error
from peers import sbml
from scipy.integrate import odeint

TOWN = CASES["town"]
Solver = Callable[[float], np.ndarray]
"""Gives states[time, compartment] for a beta."""


def with_odeint(tolerance: float) -> Solver:
    times = np.linspace(0, TOWN.end, TOWN.steps + 1)

    def slope(y: np.ndarray, t: float, contact: float, gamma: float) -> tuple[float, float, float]:
        s, i, _ = y.tolist()
        return -contact * s * i, contact * s * i - gamma * i, gamma * i

    return lambda beta: odeint(
        slope, TOWN[:3], times, args=(beta / TOWN.population, TOWN.gamma), rtol=tolerance, atol=tolerance
    )


def with_roadrunner(tolerance: float, stiff: bool) -> Solver:
    runner = roadrunner.RoadRunner(sbml(TOWN))
    runner.integrator.stiff = stiff
    runner.integrator.relative_tolerance = runner.integrator.absolute_tolerance = tolerance
    runner.timeCourseSelections = ["S", "I", "R"]

    def solve(beta: float) -> np.ndarray:
        runner.reset()
        runner["contact"] = beta / TOWN.population
        return runner.simulate(0, TOWN.end, TOWN.steps + 1)

    return solve


PEERS = {
    f"odeint, SciPy {version('scipy')}": with_odeint,
    f"libRoadRunner {version('libroadrunner')}, BDF": lambda tolerance: with_roadrunner(tolerance, True),
    f"libRoadRunner {version('libroadrunner')}, Adams": lambda tolerance: with_roadrunner(tolerance, False),
}


def measure(build: Callable[[float], Solver], tolerance: float) -> dict[str, float]:
    solve, some = build(tolerance), SWEPT[::20].tolist()
    seconds = best(lambda: [solve(beta) for beta in some], 5) / len(some)
    return {"tolerance": tolerance, "seconds": seconds, "error": town_error(lambda k: solve(SWEPT[k]))}


def as_accurate(build: Callable[[float], Solver], error: float) -> dict[str, float]:
    for tolerance in 10 ** np.arange(-6, -13, -0.25):
        solve = build(tolerance)
        if town_error(lambda k, solve=solve: solve(SWEPT[k])) <= error:
            break
    return measure(build, tolerance)


if __name__ == "__main__":
    error = float(sys.argv[1])
    found = {peer: [measure(build, 1e-8), as_accurate(build, error)] for peer, build in PEERS.items()}
    print(json.dumps(found))
