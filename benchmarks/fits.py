"""A fit beside the same one by SciPy; and how often the intervals cover the truth."""

import warnings
from functools import partial

import numpy as np
from cases import best
from reporting import duration, heading, ratio
from scipy.integrate import odeint
from scipy.optimize import minimize
from scipy.special import gammaln

import surto
from surto.compiler import jit
from surto.inference.levenberg_marquardt import roberts_sequence

IN_BED = np.array([3, 8, 26, 76, 225, 298, 258, 233, 189, 128, 68, 29, 14, 4.0])
DAYS = np.arange(15.0)
BOUNDS = np.log([[0.1, 5], [0.05, 2], [0.01, 3e6]])
OUTBREAKS = 200


def _slopes(x: np.ndarray, t: float, beta: float, gamma: float) -> tuple[float, float]:
    infections = beta * x[0] * x[1] / 763
    return -infections, infections - gamma * x[1]


def _misfit(logs: np.ndarray, likelihood: str) -> float:
    beta, gamma, *rest = np.exp(logs)
    mean = np.maximum(odeint(_slopes, [762, 1], DAYS, args=(beta, gamma))[1:, 1], 1e-10)
    if likelihood == "least-squares":
        return ((mean - IN_BED) ** 2).sum()
    if likelihood == "poisson":
        return (mean - IN_BED * np.log(mean)).sum()
    size = rest[0]
    ways = gammaln(IN_BED + size) - gammaln(size)
    return -(ways + size * np.log(size / (size + mean)) + IN_BED * np.log(mean / (size + mean))).sum()


def _by_scipy(likelihood: str, method: str, starts: int) -> np.ndarray:
    """From the same starts: the scenario's values, and the best of 128 points spread within the bounds."""
    axes = 2 + (likelihood == "negative-binomial")
    points = [np.log([1.5, 0.5, 3])[:axes]]
    if starts > 1:
        spread = BOUNDS[:2, 0] + roberts_sequence(16 * starts, 2) * np.ptp(BOUNDS[:2], axis=1)
        others = [np.append(each, points[0][2:]) for each in spread]
        points += sorted(others, key=lambda each: _misfit(each, likelihood))[: starts - 1]
    found = [minimize(_misfit, each, (likelihood,), method, bounds=BOUNDS[:axes]) for each in points]
    return np.exp(min(found, key=lambda each: each.fun).x)


def against_scipy() -> None:
    school = surto.load("boarding-school")
    surto.fit(school, intervals=False)
    compiled = len(jit.linked)
    for likelihood in ("negative-binomial", "poisson", "least-squares"):
        heading(f"boarding-school, {likelihood}: the point estimate")
        scenario = school.replace({"fit.likelihood": likelihood})
        for starts, label in ((8, "the default 8 starts"), (1, "one start")):
            calls = {"surto": partial(surto.fit, scenario, starts=starts, intervals=False)}
            calls |= {
                name: partial(_by_scipy, likelihood, name, starts) for name in ("L-BFGS-B", "Nelder-Mead")
            }
            ours = calls["surto"]().data.estimate.values
            off = max(np.abs(calls[name]() / ours - 1).max() for name in list(calls)[1:])
            rounds = [
                [best(call, 8 if name == "surto" else 1) for name, call in calls.items()] for _ in range(5)
            ]
            times = np.min(rounds, axis=0)
            shown = ", ".join(f"{name} {duration(each)}" for name, each in zip(calls, times, strict=True))
            print(f"  {label}: {shown}; the estimates agree to {off:.0e}")
            ratio("the faster of SciPy's / surto", times[1:].min() / times[0], least=20 if starts > 1 else 10)
    ratio("kernels compiled after the first fit", len(jit.linked) - compiled, most=0)


def _covered(label: str, scenario: surto.Scenario, truth: dict[str, float], outbreaks: list[dict]) -> None:
    hits = []
    for data in outbreaks:
        summary = surto.fit(scenario, data, draws=0, seed=1).summary()
        found = summary["estimates"] | {"R0": summary["R0_interval"]}
        hits.append([found[key]["low"] <= value <= found[key]["high"] for key, value in truth.items()])
    shares = ", ".join(f"{key} {share:.1%}" for key, share in zip(truth, np.mean(hits, axis=0), strict=True))
    print(f"  {label:<44}{shares}", flush=True)


def coverage() -> None:
    heading(f"95% intervals that cover the truth, of {OUTBREAKS} outbreaks each (a standard error is 1.5%)")
    warnings.simplefilter("ignore", UserWarning)
    random, school = np.random.default_rng(1), surto.load("boarding-school")
    truth = {"beta": 1.7, "gamma": 0.5, "R0": 3.4}
    mean = odeint(_slopes, [762, 1], DAYS, args=(1.7, 0.5), rtol=1e-10)[1:, 1]
    distributions = {
        "negative-binomial": lambda: random.negative_binomial(12, 12 / (12 + mean)),
        "poisson": lambda: random.poisson(mean),
        "least-squares": lambda: mean + random.normal(0, 0.7, len(mean)).clip(-mean),
    }
    for name, draw in distributions.items():
        outbreaks = [{"day": DAYS[1:], "in_bed": draw()} for _ in range(OUTBREAKS)]
        _covered(
            f"school, 14 days in bed, {name}", school.replace({"fit.likelihood": name}), truth, outbreaks
        )

    estimate = {"beta": [0.1, 2], "initial.I": [1, 1000], "fit.reporting": [0.01, 1]}
    city = surto.Scenario(
        model="sir",
        parameters={"beta": 0.4, "gamma": 0.2},
        initial={"S": 100_000, "I": 20},
        time={"end": 80},
        fit={"observes": "infection", "estimate": estimate},
    )
    mean = 0.3 * surto.solve(city).data.events.values[1:, 0]
    outbreaks = [
        {"day": range(1, 81), "cases": random.negative_binomial(10, 10 / (10 + mean))}
        for _ in range(OUTBREAKS)
    ]
    truth = {"initial.I": 20, "fit.reporting": 0.3, "R0": 2}
    _covered("city, 80 days of cases, negative-binomial", city, truth, outbreaks)

    village = surto.load("eyam").replace({"initial.S": 80, "beta": 0.08, "gamma": 3.2, "time.step": 0.5})
    village = village.replace({"fit.estimate": {"beta": [0.002, 1], "gamma": [0.1, 50]}, "time.end": 3})
    runs = surto.simulate(village, runs=OUTBREAKS, seed=1).data
    outbreaks = [
        {"time": runs.time.values, "susceptible": s, "infected": i}
        for s, i in zip(runs.S.values, runs.I.values, strict=True)
    ]
    _covered(
        "village, stochastic, exact", village, {"beta": 0.08, "gamma": 3.2, "R0": 0.08 * 87 / 3.2}, outbreaks
    )
