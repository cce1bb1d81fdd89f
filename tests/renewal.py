"""Outbreaks with a known Rt, simulated by a renewal process that shares no code with surto."""

import numpy as np
import pandas as pd
from scipy import stats

WEEKDAYS = np.array([1.3, 1.25, 1.15, 1.1, 1.0, 0.7, 0.5])


def generation_weights(mean, sd, days=40):
    """Return the probabilities of 1 to `days`: a day plus a gamma time, shared by its nearest days."""
    times = 1 + stats.gamma.ppf(
        (np.arange(200_000) + 0.5) / 200_000, ((mean - 1) / sd) ** 2, scale=sd**2 / (mean - 1)
    )
    return np.array([np.maximum(1 - np.abs(times - day), 0).mean() for day in range(1, days + 1)])


WEIGHTS = generation_weights(4.7, 2.9)


def course(kind, days, rng):
    """Return Rt on each day: a wave, sudden steps, or a random walk."""
    t = np.arange(days)
    if kind == "wave":
        return 1.03 + 0.25 * np.sin(2 * np.pi * (t / rng.uniform(60, 110) + rng.random()))
    if kind == "steps":
        return np.select([t < rng.integers(25, 45), t < rng.integers(70, 95)], [1.35, 0.8], 1.15)
    x = np.zeros(days)
    for day in t[1:]:
        x[day] = 0.97 * x[day - 1] + 0.03 * rng.normal()
    return 1.03 * np.exp(x)


def outbreak(rt, rng, start=200, size=20, weekdays=WEEKDAYS):
    """Return daily reported cases, which are negative binomial about infections times a weekday factor."""
    infections = [start] * len(WEIGHTS)
    for value in rt:
        infections.append(rng.poisson(value * WEIGHTS @ infections[: -len(WEIGHTS) - 1 : -1]))
    dates = pd.date_range("2024-01-01", periods=len(rt))
    means = np.array(infections[len(WEIGHTS) :]) * weekdays[dates.day_of_week]
    return pd.DataFrame({"date": dates, "cases": rng.negative_binomial(size, size / (size + means))})
