"""The command from outside: how long it takes to start, and how much memory it needs."""

import os
import subprocess
import sys
import tempfile
import time
from functools import partial

from cases import best
from reporting import duration, heading, peak_memory, ratio

SURTO = [sys.executable, "-m", "surto"]


def start_up() -> None:
    heading("surto run measles-ilha-grande")
    with tempfile.TemporaryDirectory() as folder:

        def call(*command: str) -> None:
            environment = os.environ | {"SURTO_CACHE_DIR": f"{folder}/cache"}
            environment.pop("PYTHONDONTWRITEBYTECODE", None)  # an installed package has its bytecode
            subprocess.run(command, check=True, cwd=folder, env=environment, stdout=subprocess.DEVNULL)

        importing = partial(call, sys.executable, "-c", "import numba, xarray, matplotlib.pyplot")
        running = partial(call, *SURTO, "run", "measles-ilha-grande")
        first = best(running, 1)
        # In turn, so that a slow spell of the machine falls on both.
        imports, second = map(
            min, zip(*((best(importing, 1), best(running, 1)) for _ in range(7)), strict=True)
        )
        helped = best(lambda: call(*SURTO, "--help"))
    print(f"  importing numba, xarray and pyplot {duration(imports)}; --help {duration(helped)}")
    print(f"  the first run {duration(first)}; the second {duration(second)}")
    ratio("first run / imports", first / imports, most=10)
    ratio("second run / imports", second / imports, most=2.5)


def many_runs() -> None:
    heading("ten million village runs, keeping their outcomes")
    start = time.perf_counter()
    memory = peak_memory([*SURTO, "simulate", "measles-ilha-grande", "--runs", "1e7", "--keep", "outcomes"])
    print(f"  {duration(time.perf_counter() - start)}")
    ratio("peak memory, GB", memory / 1e9, most=1)
