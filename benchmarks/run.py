"""Prints every benchmark, or those named: python benchmarks/run.py PEERS_PYTHON [NAME ...]"""

import os
import platform
import sys
from functools import partial

import cluster
import command
import ensembles
import exact
import explorer
import forecasts
import individuals
import new_models
import populations
import previous
import what_if
from llvmlite import binding

import surto

import fits

if __name__ == "__main__":
    python, *chosen = sys.argv[1:]
    benchmarks = {
        "peers": partial(ensembles.against_peers, python),
        "compile": new_models.against_roadrunner,
        "compiled": new_models.against_odeint,
        "lanes": ensembles.against_scalar_loop,
        "population": ensembles.with_population,
        "exact": partial(exact.everything, python),
        "sweep": partial(what_if.sweep, python),
        "tau": what_if.tau,
        "bias": what_if.bias,
        "fit": fits.against_scipy,
        "coverage": fits.coverage,
        "forecast": partial(forecasts.everything, python),
        "structure": partial(populations.everything, python),
        "strata": partial(populations.against_rebop, python),
        "agents": individuals.agents,
        "network": partial(individuals.network, python),
        "cluster": cluster.against_threads,
        "explorer": explorer.slider,
        "start": command.start_up,
        "memory": command.many_runs,
        "previous": previous.against_commit,
    }
    if unknown := set(chosen) - benchmarks.keys():
        sys.exit(f"There is no benchmark '{unknown.pop()}'. They are: {', '.join(benchmarks)}.")
    machine = f"{os.cpu_count()} cores of {binding.get_host_cpu_name()}"
    print(f"surto {surto.__version__}, Python {platform.python_version()}, {machine}")
    for name in chosen or benchmarks:
        benchmarks[name]()
