"""Groups and patches: beside epydemix, and as the patches grow in number."""

import json
import os
import sys
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from cases import best
from ensembles import printed_by
from reporting import duration, heading, peak_memory, ratio
from scipy.spatial import cKDTree

import surto
from surto.compiler import jit

RATES = {"beta": 0.03, "sigma": 0.25, "gamma": 0.2}
COUPLINGS = {"commuting": {"share": 0.33}, "migration": {"scale": 0.05}}
STUDIES = {
    "solve": surto.solve,
    "tau, dt 1": partial(surto.simulate, runs=1, seed=1, method="tau", dt=1),
    "tau": partial(surto.simulate, runs=1, seed=1, method="tau"),
}


def ages() -> tuple[str, dict[str, list]]:
    folder = Path(os.environ.get("SURTO_TEST_DATA", ""), "contacts")
    if folder.is_dir():
        people = pd.read_csv(folder / "population_BRA_2020.csv").population
        contacts = pd.read_csv(folder / "prem2021_BRA_all.csv", index_col=0).to_numpy()
        return "Brazil", {"populations": people.tolist(), "contacts": contacts.tolist()}
    age = np.arange(16)
    people = 17_000_000 - 500_000 * age
    contacts = (0.5 + 3 * np.exp(-np.abs(age - age[:, None]))) * people / people.mean()
    return "a made-up country", {"populations": people.tolist(), "contacts": contacts.tolist()}


def against_epydemix(python: str) -> None:
    name, groups = ages()
    heading(f"SEIR in 16 ages of {name}, 365 daily steps: one run")
    peer = printed_by(python, "epydemix_peer.py", json.dumps(groups | {"parameters": RATES}))
    country = surto.Scenario(
        model="seir", parameters=RATES, initial={"I": 10}, time={"end": 365}, groups=groups
    )
    call = partial(surto.simulate, country, runs=500, seed=1, method="tau", dt=1)
    recovered = call().summary()["final_state"]["R"]["mean"]
    ours, alone = best(call) / 500, best(partial(call, threads=1)) / 500
    print(f"  surto {duration(ours)}, on one core {duration(alone)}; mean last R {recovered:,.0f}")
    print(f"  epydemix {duration(peer['seconds'])}; mean last R {peer['recovered']:,.0f}")
    ratio("epydemix / surto", peer["seconds"] / ours, least=100)
    ratio("epydemix / surto on one core", peer["seconds"] / alone)


def against_rebop(python: str) -> None:
    name, groups = ages()
    two = {"populations": [4_000_000, 2_000_000], "contacts": [[12, 4], [8, 8]]}
    for label, table, runs, least in (("two groups", two, 512, 100), (f"16 ages of {name}", groups, 64, 50)):
        heading(f"SEIR in {label}, {sum(table['populations']):,} people: one exact run")
        outbreak = surto.Scenario(
            model="seir",
            parameters=RATES,
            initial={"I": 10},
            time={"end": 365, "step": 1},
            groups=table | {"balance": False},
        )
        call = partial(surto.simulate, outbreak, runs=runs, seed=1)
        data = call().data
        events, peak = float(data.events.sum()) / runs, data.isel(run=0, time=int(data.peak_time[0]))
        # The country's whole run would take rebop many minutes, so it is timed on a stretch at the peak.
        start, span = (data.isel(run=0, time=0), 365) if table is two else (peak, 0.05)
        state = {name: start[name].values.tolist() for name in "SEIR"}
        given = table | {"parameters": RATES, "state": state, "span": span}
        theirs = events * printed_by(python, "rebop_peer.py", json.dumps(given))["seconds"]
        ours, alone = best(call) / runs, best(partial(call, threads=1), 1) / runs
        single = best(partial(call, runs=1))
        print(f"  surto {duration(ours)}, on one core {duration(alone)}, a lone run {duration(single)}")
        print(f"  rebop {duration(theirs)} for its {events:,.0f} events")
        ratio("rebop / surto", theirs / ours, least=least)
        ratio("rebop / surto on one core", theirs / alone)
        ratio("rebop / a lone run, in one SIMD lane", theirs / single)


def country(towns: int, coupling: str, mean: int = 38_000, seeded: float = 0.0) -> surto.Scenario:
    """Towns of lognormal sizes, of which 8% travel: to the 8 nearest, and to 2 picked by their size."""
    random = np.random.default_rng(1)
    people = np.ceil(mean * random.lognormal(-0.72, 1.2, towns)).astype(int) + 20
    places = random.random((towns, 2))
    hubs = random.choice(towns, (towns, 2), p=people / people.sum())
    targets = np.hstack([cKDTree(places).query(places, 9)[1][:, 1:], hubs])
    flows = [[str(a + 1), str(b + 1), 0.008 * people[a]] for a in range(towns) for b in sorted({*targets[a]})]
    infected = np.ceil(seeded * people).tolist() if seeded else {str(people.argmax() + 1): 20}
    return surto.Scenario(
        model="seir",
        parameters=RATES | {"beta": 0.5},
        initial={"I": infected},
        time={"end": 365},
        patches={"populations": people.tolist(), "mobility": flows, coupling: COUPLINGS[coupling]},
    )


def _ring(towns: int) -> surto.Scenario:
    patches = {"count": towns, "layout": "ring", "migration": {"rate": 0.02}}
    return surto.Scenario(
        model="seir",
        parameters=RATES | {"beta": 0.5},
        initial={"S": 294, "I": 6},
        time={"end": 1},
        patches=patches,
    )


def event_cost() -> None:
    kinds = {
        "a ring, with migration": _ring,
        "commuting towns": partial(country, coupling="commuting", mean=300, seeded=0.02),
    }
    for name, make in kinds.items():
        heading(f"an event of the event loop in {name}, on one core: about 2 million of them")
        costs, compiled = {}, 0
        for towns in (10, 100, 1_000, 10_000):
            scenario = make(towns).replace({"time.end": 20, "time.step": 20})
            call = partial(surto.simulate, scenario, runs=10_000 // towns, seed=1, threads=1, method="direct")
            events, compiled = int(call().data.events.sum()), compiled or len(jit.linked)
            costs[towns] = best(call, 3) / events
            print(f"  {towns:>8,} patches {costs[towns] * 1e9:6.0f} ns", flush=True)
        ratio("10,000 patches / 10; their logarithms give 4", costs[10_000] / costs[10], most=4)
        ratio("kernels compiled after the first", len(jit.linked) - compiled, most=0)


def many_patches() -> None:
    for coupling in COUPLINGS:
        heading(f"a year of SEIR in 557 and 5,570 towns, with {coupling}")
        pair = country(557, coupling), country(5570, coupling)
        for name, study in STUDIES.items():
            study(pair[0])
            rounds = [[best(partial(study, each), 1) for each in pair] for _ in range(3)]
            small, large = np.min(rounds, axis=0)
            memory = peak_memory([sys.executable, __file__, coupling, name])
            print(f"  {name}: {duration(small)} and {duration(large)}")
            ratio("5,570 / 557", large / small, most=12)
            ratio("GB", memory / 1e9, most=2)


def bias() -> None:
    heading("tau among 30 commuting towns: the mean of 2,000 runs, less that by ssa, ± its standard error")
    scenario, exact = country(30, "commuting", 10_000).replace({"time.step": 5}), None
    for seed, options in enumerate(({}, {"method": "tau"}, {"method": "tau", "dt": 1})):
        data = surto.simulate(scenario, runs=2000, seed=seed, keep="outcomes", **options).data
        data["arrival"] = data.arrival_time.mean("patch")
        found = data[["final_size", "peak", "peak_time", "arrival"]].to_dataframe()
        exact = found if exact is None else exact
        off, error = found.mean() / exact.mean() - 1, np.hypot(found.sem(), exact.sem()) / exact.mean()
        if options:
            print(f"  {options}: " + ", ".join(f"{k} {off[k]:+.2%} ± {error[k]:.2%}" for k in found))


def everything(python: str) -> None:
    against_epydemix(python)
    event_cost()
    many_patches()
    bias()


if __name__ == "__main__":
    STUDIES[sys.argv[2]](country(5570, sys.argv[1]))
