"""A sweep of the equations beside the peers; and tau-leaping beside exact runs, in speed and in bias."""

import warnings
from functools import partial

import numpy as np
from cases import CASES, SWEPT, best, town_error
from ensembles import printed_by, scenario
from reporting import duration, heading, ratio
from scipy.integrate import solve_ivp

import surto

TAUS = {
    "tau, tolerance 0.3": {"tolerance": 0.3},
    "tau": {},
    "tau, tolerance 0.03": {"tolerance": 0.03},
    "tau, dt 1": {"dt": 1},
    "tau, dt 0.1": {"dt": 0.1},
}

INFECTION = "S -> {}: 0.3 * S * I / N"
LARGE_MODELS = {
    "decay": (["I -> R: 0.1 * I"], {"I": 8e9, "R": 0}, 100, lambda i, r: [-0.1 * i, 0.1 * i]),
    "growth": (["I -> 2 I: 0.1 * I"], {"I": 1e6}, 100, lambda i: [0.1 * i]),
    "four stages": (
        [f"{a} -> {b}: 0.2 * {a}" for a, b in zip("IABC", "ABCR", strict=True)],
        {"I": 8e9, "A": 0, "B": 0, "C": 0, "R": 0},
        80,
        lambda *x: -0.2 * np.diff([0, *x[:4], 0]),
    ),
    "SIR": (
        [INFECTION.format("I"), "I -> R: 0.1 * I"],
        {"S": 8e9, "I": 1e6, "R": 0},
        200,
        lambda s, i, r: -np.diff([0, 0.3 * s * i / (s + i + r), 0.1 * i, 0]),
    ),
    "SEIR": (
        [INFECTION.format("E"), "E -> I: 0.2 * E", "I -> R: 0.1 * I"],
        {"S": 8e9, "E": 0, "I": 1e6, "R": 0},
        260,
        lambda s, e, i, r: -np.diff([0, 0.3 * s * i / (s + e + i + r), 0.2 * e, 0.1 * i, 0]),
    ),
}
"""Transitions, initial counts, the end, and the equations, whose solution is the mean at these sizes."""


def sweep(python: str) -> None:
    heading(f"town: one solve at 1e-8, of a sweep of {len(SWEPT):,}; and its largest error, in people")
    call = partial(surto.sweep, scenario(CASES["town"]), {"beta": SWEPT}, tolerance=1e-8)
    curves = call().data
    error = town_error(lambda k: np.column_stack([curves[name].values[k] for name in "SIR"]))
    ours, alone = (best(partial(call, threads=threads), 15) / len(SWEPT) for threads in (None, 1))
    peers = printed_by(python, "ode_peers.py", str(error))
    rows = {"surto": [(1e-8, ours, error)], "surto, one core": [(1e-8, alone, error)]}
    for label, trials in (
        rows | {peer: [each.values() for each in both] for peer, both in peers.items()}
    ).items():
        for tolerance, seconds, off in trials:
            print(f"  {label:<32} at {tolerance:.1e} {duration(seconds):>10} {off:10.1e}")
    same, equal = (min(both[k]["seconds"] for both in peers.values()) for k in (0, 1))
    ratio("the fastest peer at equal accuracy / surto", equal / ours, least=50)
    ratio("the same / surto on one core", equal / alone)
    ratio("the fastest peer at 1e-8 / surto", same / ours)


def tau() -> None:
    heading("covid-rio: one run, of 4,000 with every path kept")
    call = partial(surto.simulate, "covid-rio", runs=4000, seed=1)
    exact, leaping = (best(partial(call, method=method), 4) / 4000 for method in ("ssa", "tau"))
    print(f"  ssa {duration(exact)}, tau {duration(leaping)}")
    ratio("ssa / tau", exact / leaping, least=5)


def bias() -> None:
    warnings.filterwarnings("ignore", "dt = .* is too large")
    runs = 100_000
    for name in ("covid-rio", "town"):
        heading(f"{name}, {runs:,} runs: ssa's values, and then each tau's less those, ± a standard error")
        print(
            f"  {'':<20}{'a run':>9}"
            + "".join(f"{each:>24}" for each in ("major", "its size", "peak", "peak time"))
        )
        exact = _outcomes(name, runs, "ssa", 0, {"method": "ssa"}, np.zeros((4, 2)))
        for seed, (label, options) in enumerate(TAUS.items(), 1):
            _outcomes(name, runs, label, seed, options | {"method": "tau"}, exact)
    bias_of_means()


def bias_of_means(runs: int = 4000) -> None:
    heading(f"tau, {runs:,} runs: the largest relative error of a daily mean count that is 100,000 or more")
    for name, (transitions, initial, end, equations) in LARGE_MODELS.items():
        model = {"compartments": list(initial), "transitions": dict(zip("abcd", transitions, strict=False))}
        plain = surto.Scenario(model=model | {"infected": ["I"]}, initial=initial, time={"end": end})
        halves = {f"initial.{key}": [count / 2] * 2 for key, count in initial.items()}
        grouped = plain.replace({"groups.labels": ["a", "b"]} | halves)
        days, start = np.arange(end + 1), list(initial.values())
        exact = solve_ivp(lambda t, x, f=equations: f(*x), (0, end), start, t_eval=days, rtol=1e-11).y
        for label, each in (("plain", plain), ("two groups", grouped)):
            data = surto.simulate(each, runs=runs, seed=1, method="tau").data[list(initial)]
            counts = (data.sum("group") if each is grouped else data).to_array().values
            is_large = exact >= 1e5
            errors = counts.mean(axis=1)[is_large] / exact[is_large] - 1
            noise = counts.std(axis=1)[is_large] / exact[is_large] / np.sqrt(runs)
            worst = np.abs(errors).argmax()
            print(f"  {name:<12}{label:<12}{errors[worst]:+9.4%} ± {noise[worst]:.4%}", flush=True)


def _outcomes(name: str, runs: int, label: str, seed: int, options: dict, less: np.ndarray) -> np.ndarray:
    surto.simulate(name, runs=2, **options)
    found = []
    seconds = best(
        lambda: found.append(surto.simulate(name, runs=runs, seed=seed, keep="outcomes", **options)), 1
    )
    data = found[0].data
    major = data.major.values
    samples = [major, *(data[each].values[major] for each in ("final_size", "peak", "peak_time"))]
    means = np.array([(each.mean(), each.std() / np.sqrt(len(each))) for each in samples])
    cells = (
        f"{mean - other:.7g} ± {np.hypot(error, its):.2g}"
        for (mean, error), (other, its) in zip(means, less, strict=True)
    )
    print(
        f"  {label:<20}{duration(seconds / runs):>9}" + "".join(f"{cell:>24}" for cell in cells), flush=True
    )
    return means
