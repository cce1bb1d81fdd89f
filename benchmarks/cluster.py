"""Two one-thread Dask workers beside two local threads."""

from functools import partial

from cases import best
from distributed import Client, LocalCluster
from reporting import duration, heading, ratio

import surto

SECONDS = 30


def against_threads() -> None:
    heading(f"about {SECONDS} s of town's runs, keeping their totals")
    call = partial(surto.simulate, "town", seed=1, keep="totals", threads=2)
    runs = int(SECONDS * 40_000 / best(partial(call, runs=40_000), 2))
    options = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    with LocalCluster(**options) as cluster, Client(cluster) as client:
        call(runs=10_000, scheduler=client)  # each worker imports surto, and loads its kernels
        found = []
        here, there = (
            best(lambda where=where: found.append(call(runs=runs, scheduler=where).data), 1)
            for where in (None, cluster.scheduler_address)
        )
    same = "identical" if found[0].identical(found[1]) else "NOT the same"
    print(f"  {runs:,} runs: threads {duration(here)}, workers {duration(there)}; the results are {same}")
    ratio("workers / threads", there / here, most=1.15)
