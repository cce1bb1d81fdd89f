"""This checkout beside an earlier commit, on the work of the other benchmarks.

Each version runs in a process of its own, and they take turns, so that a slow spell falls on both.
The pair of times with the median ratio is reported.
"""

import os
import subprocess
import sys
import tempfile
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path

from cases import CASES, SWEPT, best
from reporting import duration, heading, ratio

ROOT = Path(__file__).parents[1]
ROUNDS = 11


def work() -> dict[str, Callable[[], object]]:
    import individuals
    from ensembles import scenario
    from populations import RATES, ages, country

    import surto

    simulate, rio, town = (
        partial(surto.simulate, seed=1, threads=1),
        scenario(CASES["Rio"]),
        scenario(CASES["town"]),
    )
    groups = surto.Scenario(
        model="seir", parameters=RATES, initial={"I": 10}, time={"end": 365}, groups=ages()[1]
    )
    towns = country(1000, "commuting", 300, 0.02).replace({"time.end": 20, "time.step": 20})
    seir = surto.Scenario(
        model="seir", parameters=RATES | {"beta": 0.5}, initial={"S": 300, "I": 1}, time={"end": 9}
    )
    sizes = partial(surto.exact, parts=["final_size"])
    return {
        "village runs": partial(simulate, scenario(CASES["village"]), runs=20_000),
        "town runs": partial(simulate, town, runs=2000),
        "Rio's runs": partial(simulate, rio, runs=128),
        "direct": partial(simulate, town, runs=200, method="direct"),
        "tau": partial(simulate, rio, runs=2000, method="tau"),
        "solve": lambda: [surto.solve(town) for _ in range(30)],
        "sweep": partial(surto.sweep, town, {"beta": SWEPT}, tolerance=1e-8, threads=1),
        "exact SIR": partial(sizes, rio),
        "exact SEIR": partial(sizes, seir),
        "exact village": partial(surto.exact, "measles-ilha-grande"),
        "fit": lambda: [surto.fit("boarding-school", intervals=False) for _ in range(10)],
        "16 ages, dt 1": partial(simulate, groups, runs=200, method="tau", dt=1),
        "1,000 towns, ssa": partial(simulate, towns, runs=4),
        "557 towns, solve": partial(surto.solve, country(557, "commuting")),
        "557 towns, tau": partial(simulate, country(557, "commuting"), runs=1, method="tau"),
        "ring-of-towns": partial(simulate, "ring-of-towns", runs=64),
        "agents": partial(simulate, individuals.crowd(30_000), runs=1),
        "network": partial(simulate, individuals.on_graph(graph="random", nodes=10**5, degree=10), runs=4),
    }


def _serve() -> None:
    """Print the names of the work, and then the time of each one that is read from standard input."""
    warnings.simplefilter("ignore")
    calls = work()
    print("\t".join(calls), flush=True)
    for line in sys.stdin:
        print(best(calls[line.strip()], 1), flush=True)


def _ask(process: subprocess.Popen, name: str) -> float:
    print(name, file=process.stdin, flush=True)
    return float(process.stdout.readline())


def against_commit() -> None:
    """The commit is that of the variable BASELINE, or else the one before this."""
    commit = os.environ.get("BASELINE", "HEAD~1")
    heading(f"the time of this checkout over that of {commit}")
    with tempfile.TemporaryDirectory() as folder:
        archive = subprocess.run(
            ["git", "archive", commit, "src"], cwd=ROOT, check=True, stdout=subprocess.PIPE
        )
        subprocess.run(["tar", "-x", "-C", folder], input=archive.stdout, check=True)
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
        start = partial(subprocess.Popen, [sys.executable, __file__], **pipes)
        with start() as new, start(env=os.environ | {"PYTHONPATH": f"{folder}/src"}) as old:
            names, _ = (process.stdout.readline().strip().split("\t") for process in (new, old))
            for name in names:
                pairs = [(_ask(new, name), _ask(old, name)) for _ in range(ROUNDS)]
                ours, theirs = sorted(pairs, key=lambda pair: pair[0] / pair[1])[ROUNDS // 2]
                ratio(f"{name}: {duration(ours)}, {duration(theirs)}", ours / theirs, most=1.1)


if __name__ == "__main__":
    _serve()
