"""The command from outside: how long it takes to start, and how much memory it needs."""

import os
import shutil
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

        def on_an_empty_cache() -> None:
            shutil.rmtree(f"{folder}/cache", ignore_errors=True)
            running()

        # In turn, so that a slow spell of the machine falls on both.
        calls = (importing, on_an_empty_cache, running)
        imports, first, second = map(
            min, zip(*([best(each, 1) for each in calls] for _ in range(7)), strict=True)
        )
        helped = best(lambda: call(*SURTO, "--help"))
    print(f"  importing numba, xarray and pyplot {duration(imports)}; --help {duration(helped)}")
    print(f"  the first run {duration(first)}; the second {duration(second)}")
    ratio("first run / imports", first / imports, most=4)
    ratio("second run / imports", second / imports, most=1.8)


def many_runs() -> None:
    heading("ten million village runs, keeping their outcomes")
    start = time.perf_counter()
    memory = peak_memory([*SURTO, "simulate", "measles-ilha-grande", "--runs", "1e7", "--keep", "outcomes"])
    print(f"  {duration(time.perf_counter() - start)}")
    ratio("peak memory, GB", memory / 1e9, most=1)
