"""Data for fits, and the boarding school's likelihoods with no code of surto's."""

import numpy as np
from scipy import stats
from scipy.integrate import odeint

import surto

IN_BED = np.array([3, 8, 26, 76, 225, 298, 258, 233, 189, 128, 68, 29, 14, 4])


def sir(beta, gamma, times, susceptible=762, infected=1):
    """Return S and I at the times, of which the first is the start."""

    def rhs(x, t):
        infections = beta * x[0] * x[1] / (susceptible + infected)
        return -infections, infections - gamma * x[1]

    return odeint(rhs, [susceptible, infected], times, rtol=1e-11, atol=1e-11).T


def school_log_likelihood(kind, beta, gamma, size=None):
    """Return the log-likelihood of the boarding school's counts, by SciPy alone."""
    mean = sir(beta, gamma, np.arange(15))[1, 1:]
    if kind == "least-squares":
        return stats.norm.logpdf(IN_BED, mean, np.sqrt(np.mean((IN_BED - mean) ** 2))).sum()
    if kind == "poisson":
        return stats.poisson.logpmf(IN_BED, mean).sum()
    return stats.nbinom.logpmf(IN_BED, size, size / (size + mean)).sum()


def school(changes=None, **fit):
    """Return the boarding-school example with some dotted keys, and some keys of [fit], changed."""
    return surto.load("boarding-school").replace({f"fit.{k}": v for k, v in fit.items()} | (changes or {}))


def town(until=60, time=None, interventions=(), **fit):
    """Return an SIR town of 100,020 people, whose new infections are fitted by least squares."""
    return surto.Scenario(
        model="sir",
        parameters={"beta": 0.4, "gamma": 0.2},
        initial={"S": 100_000, "I": 20},
        time={"end": until} | (time or {}),
        interventions=list(interventions),
        fit={"observes": "infection", "likelihood": "least-squares", "estimate": {}} | fit,
    )


def new_cases(times, beta=0.4, gamma=0.2, infected=20):
    """Return the town's new infections between each of the times and the next."""
    return -np.diff(sir(beta, gamma, np.append(0, times), 100_000, infected)[0, 1:])


def values(result, side="value"):
    """Return a fit's estimates by key, or the "low" or "high" ends of their intervals."""
    return {key: each[side] for key, each in result.summary()["estimates"].items()}
