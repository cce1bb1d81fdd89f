"""Exact distributions: beside single runs of a peer, beside a plain sweep, and as the population grows."""

import sys

import numba
import numpy as np
from cases import CASES, best
from ensembles import scenario, timed_peers
from reporting import duration, heading, peak_memory, ratio

import surto

ENDING = ["final_size", "duration"]


def rio(people: int = 17_366_189, r0: float = 2.83) -> surto.Scenario:
    return scenario(CASES["Rio"]._replace(S=people - 1, I=1, beta=r0 / 14))


def seconds(outbreak: surto.Scenario, repeats: int = 3) -> float:
    """The whole public call: the distribution of the final size, and the mean and the sd of the duration."""
    return best(lambda: surto.exact(outbreak, parts=ENDING), repeats)


def against_peer(python: str) -> None:
    heading("Rio: the whole distribution, beside one run")
    ((name, peer),) = timed_peers(python, "Rio", only="rebop ").items()
    ours = seconds(rio(), 5)
    print(f"  surto {duration(ours)}; {name} {duration(peer['seconds'])}")
    ratio("the distribution / a run", ours / peer["seconds"], most=10)
    code = f"from surto import *; exact({rio()!r})"
    ratio("peak memory, GB", peak_memory([sys.executable, "-c", code]) / 1e9, most=1)


@numba.njit(error_model="numpy")
def plain_sweep(people: int, beta: float, gamma: float) -> tuple[np.ndarray, float]:
    """The distribution of the size and the mean duration, from every state; denormals are flushed."""
    visits, distribution, mean = np.zeros(people + 2), np.zeros(people + 1), 0.0
    visits[1] = 1
    for cases in range(1, people + 1):
        each = beta * (people - cases) / people + gamma
        down, here = gamma / each, 0.0
        for i in range(cases, 0, -1):
            here = down * here + visits[i]
            if here < 1e-200:
                here = 0.0
            mean += here / (each * i)
            visits[i + 1] = (1 - down) * here
        distribution[cases], visits[1] = down * here, 0
    return distribution, mean


def against_plain_sweep() -> None:
    heading("10,000 people: beside a plain compiled sweep")
    outbreak, args = rio(10**4), (10**4, 2.83 / 14, 1 / 14)
    plain, ours = best(lambda: plain_sweep(*args), 7), seconds(outbreak, 30)
    means = plain_sweep(*args)[1], surto.exact(outbreak, parts=ENDING).summary()["duration"]["mean"]
    print(f"  the sweep {duration(plain)}, surto {duration(ours)}; durations {means[0]:.9f}, {means[1]:.9f}")
    ratio("the sweep / surto", plain / ours, least=10)


def with_population() -> None:
    for r0 in (2.83, 1.0):
        heading(f"the distribution in other populations, at R0 = {r0}")
        before = None
        for people in (10**5, 10**6, 10**7, 10**8):
            taken = seconds(rio(people, r0), 3 if people < 10**8 else 1)
            print(f"  {people:>14,} {duration(taken):>10}")
            if before:
                ratio("time, for ten times the people", taken / before, most=12)
            before = taken


def other_models() -> None:
    heading("other models")
    for name in ("seir", "siqr"):
        outbreak = surto.load(name).replace({"initial.S": 499, "initial.I": 1})
        print(f"  {name}, 500 people: the size and the duration {duration(seconds(outbreak))}")
    print(f"  the village: every part {duration(best(lambda: surto.exact('measles-ilha-grande')))}")


def everything(python: str) -> None:
    against_peer(python)
    against_plain_sweep()
    with_population()
    other_models()
