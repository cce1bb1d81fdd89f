"""Exact distributions and statistical checks that share no code with surto.

Each check raises a false alarm with probability ALARM. The seeds are fixed, so none is flaky.
"""

import numpy as np
from scipy import sparse, stats
from scipy.integrate import solve_ivp

ALARM = 1e-5
Z = stats.norm.isf(ALARM / 2)


def forward(start, moves, end, forcing=lambda t: 1.0):
    """Return the states and their probabilities at `end`, by the forward Kolmogorov equation.

    moves(state) gives pairs of a rate and the next state. The first one's rate is multiplied by forcing(t).
    """
    index, states, entries = {start: 0}, [start], ([], [])
    for here, state in enumerate(states):
        for j, (rate, target) in enumerate(moves(*state)):
            if rate > 0:
                if target not in index:
                    index[target] = len(states)
                    states.append(target)
                entries[j > 0].extend([(rate, index[target], here), (-rate, here, here)])
    forced, plain = (
        sparse.csr_array((rates, (rows, columns)), shape=(len(states),) * 2)
        for rates, rows, columns in (zip(*part, strict=True) for part in entries)
    )
    first = np.eye(1, len(states))[0]
    solution = solve_ivp(
        lambda t, p: forcing(t) * (forced @ p) + plain @ p,
        (0, end),
        first,
        t_eval=[end],
        rtol=1e-8,
        atol=1e-12,
    )
    return np.array(states), np.maximum(solution.y[:, -1], 0)


def fit(values, probabilities):
    """Return the p-value of a chi-square test of counts against probabilities[count], pooling rare counts."""
    size = max(len(probabilities), int(np.max(values)) + 1)
    seen = np.bincount(np.asarray(values, int), minlength=size)
    expected = np.pad(probabilities, (0, size - len(probabilities))) * len(values) / np.sum(probabilities)
    least = max(25, len(values) / 30)
    groups, group, filled = np.zeros(size, int), 0, 0.0
    for k in range(size):
        groups[k] = group
        filled += expected[k]
        if filled >= least and expected[k + 1 :].sum() >= 25:
            group, filled = group + 1, 0.0
    assert group > 0, "the distribution has a single cell, so there is nothing to test"
    return stats.chisquare(np.bincount(groups, seen), np.bincount(groups, expected)).pvalue


def alike(ours, theirs):
    """Return the p-value of a two-sample Kolmogorov-Smirnov test. Ties only make the test lenient."""
    return stats.ks_2samp(ours, theirs, method="asymp").pvalue


def has_mean(values, mean, error=0.0):
    """Return whether the sample's mean agrees with `mean`, whose own standard error is `error`."""
    values = np.asarray(values, float)
    return abs(values.mean() - mean) <= Z * np.hypot(values.std(ddof=1) / np.sqrt(len(values)), error)


def has_sd(values, sd):
    return has_mean((np.asarray(values) - float(np.mean(values))) ** 2, sd**2)
