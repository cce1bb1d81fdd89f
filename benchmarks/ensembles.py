"""Exact stochastic runs: beside the peers, beside a scalar loop, and as the population grows."""

import json
import subprocess
import sys
from pathlib import Path
from typing import Any

import numba
import numpy as np
from cases import CASES, Case, best
from llvmlite import binding
from reporting import duration, heading, peak_memory, ratio

import surto

RUNS = {"village": 50_000, "town": 10_000, "Rio": 512}
TARGETS = {"village": 50, "town": 30, "Rio": 100}


def scenario(case: Case) -> surto.Scenario:
    return surto.Scenario(
        model="sir",
        parameters={"beta": case.beta, "gamma": case.gamma},
        initial={"S": case.S, "I": case.I, "R": case.R},
        time={"end": case.end, "step": case.end / case.steps},
    )


def per_run(case: Case, runs: int, threads: int | None = None, repeats: int = 5) -> float:
    """The whole public call, with every path kept."""
    outbreak = scenario(case)
    surto.simulate(outbreak, runs=2)
    return best(lambda: surto.simulate(outbreak, runs=runs, seed=1, threads=threads), repeats) / runs


def printed_by(python: str, script: str, *args: str) -> Any:
    """The JSON that a script prints in the peers' environment."""
    command = [python, str(Path(__file__).with_name(script)), *args]
    printed = subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True).stdout
    return json.loads(printed.splitlines()[-1])


def timed_peers(python: str, case: str, only: str = "") -> dict[str, dict[str, float]]:
    return printed_by(python, "peers.py", case, only)


def against_peers(python: str) -> None:
    for name, case in CASES.items():
        heading(f"{name}: one run of an ensemble")
        peers = timed_peers(python, name)
        ours, alone = per_run(case, RUNS[name]), per_run(case, RUNS[name], threads=1)
        mean = surto.simulate(scenario(case), runs=RUNS[name], seed=1).summary()["final_state"]["S"]["mean"]
        rows = {
            "surto": {"seconds": ours, "mean_S": mean},
            "surto, one core": {"seconds": alone, "mean_S": mean},
        }
        for label, found in (rows | peers).items():
            print(f"  {label:<26}{duration(found['seconds']):>10}   mean last S {found['mean_S']:,.0f}")
        bare = peers.pop("rebop, no result built")["seconds"]
        fastest = min(found["seconds"] for found in peers.values())
        ratio("the fastest peer / surto", fastest / ours, least=TARGETS[name])
        ratio("the fastest peer / surto on one core", fastest / alone)
        ratio("rebop with no result built / surto", bare / ours)


@numba.njit(error_model="numpy")
def scalar_gillespie(case: Case, runs: int, generator: np.random.Generator) -> np.ndarray:
    """What a careful person would write for SIR alone."""
    out = np.empty((runs, case.steps + 1, 3), np.int64)
    contact, step = case.beta / (case.S + case.I + case.R), case.end / case.steps
    for run in range(runs):
        s, i, r, t, slot = case.S, case.I, case.R, 0.0, 0
        while slot <= case.steps:
            infection = contact * s * i
            total = infection + case.gamma * i
            t -= np.log(generator.random()) / total
            while slot <= case.steps and slot * step < t:
                out[run, slot, 0], out[run, slot, 1], out[run, slot, 2] = s, i, r
                slot += 1
            if generator.random() * total < infection:
                s, i = s - 1, i + 1
            else:
                i, r = i - 1, r + 1
    return out


def against_scalar_loop() -> None:
    wide = binding.get_host_cpu_features().get("avx512f", False)
    heading(f"lanes on one core ({'with' if wide else 'without'} AVX-512): town")
    case, runs = CASES["town"], 4000
    scalar = best(lambda: scalar_gillespie(case, runs, np.random.default_rng(1))) / runs
    lanes = per_run(case, runs, threads=1)
    print(f"  a scalar numba loop {duration(scalar)}, surto {duration(lanes)}")
    ratio("scalar loop / lanes", scalar / lanes, least=3 if wide else 1.5)


def with_population() -> None:
    heading("Rio's outbreak in other populations: one run, and the peak memory of 64")
    before = None
    for population in (10**6, 10**7, 10**8, 10**9, 8 * 10**9):
        case = CASES["Rio"]._replace(S=population - 10, end=730, steps=730)
        seconds = per_run(case, 256, repeats=3)
        memory = peak_memory(
            [sys.executable, "-c", f"from surto import *; simulate({scenario(case)!r}, runs=64)"]
        )
        print(f"  {population:>14,} {duration(seconds):>10} {memory / 1e6:6.0f} MB")
        if before:
            growth = (seconds / before[1]) ** (1 / np.log10(population / before[0]))
            ratio("time, for ten times the people", growth, most=4)
        before = population, seconds
