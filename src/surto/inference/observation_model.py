"""The observation model: how reported counts scatter about the model's true counts.

A reported count has the mean `reporting` × the true count. Its distribution is negative-binomial (see
`engines/negative_binomial.py`), Poisson, normal for least squares, or binomial for the exact likelihoods.
"""

import numpy as np
from scipy.special import gammaln, xlog1py, xlogy

from surto.engines.negative_binomial import MIN_MEAN
from surto.errors import SurtoError, suggest
from surto.inference.kernels.count_likelihoods import (
    NEGATIVE_BINOMIAL,
    NORMAL,
    POISSON,
    log_likelihoods,
)
from surto.inference.parameters import FreeParameter
from surto.locale import N_
from surto.scenario.free_keys import REPORTING, SIZE
from surto.scenario.scenario import Table


class ObservationParameter:
    """The reporting fraction or the negative binomial's size, with a value for each named observable.

    An observable's own value takes precedence over the common one, and at each of those two levels an
    estimate takes precedence over a number in the [fit] table. The default is 1.
    """

    def __init__(self, key: str, table: Table, names: list[str], free: list[FreeParameter]) -> None:
        """Work out whether each observable's value is fixed or estimated, and refuse names not observed.

        `key` is "fit.reporting" or "fit.size", whose setting in the [fit] `table` is a number or a table by
        name. `names` are the observables, and `free` the estimated parameters in the order of their axes.
        `axes` maps the rest of such a parameter's path to its axis: () for the common value, or (name,) for
        one observable's.
        """
        path = tuple(key.split("."))
        setting = table.get(path[1])
        by_name = setting if isinstance(setting, dict) else {}
        axes = {parameter.path[2:]: k for k, parameter in enumerate(free) if parameter.path[:2] == path}
        for name in [*by_name, *(suffix[0] for suffix in axes if suffix)]:
            if name not in names:
                cause = N_("{key}.{name} is of nothing that is observed", key=key, name=name)
                raise SurtoError(cause, key=path, hint=suggest(name, names, N_("things observed")))
        common, common_axis = setting if isinstance(setting, float) else 1.0, axes.get((), -1)
        self._fixed = np.array([by_name.get(name, common) for name in names])
        self._axis = np.array([axes.get((name,), -1 if name in by_name else common_axis) for name in names])
        """The free parameter that gives each observable its value, or −1 if the value is fixed."""

    def at(self, values: np.ndarray) -> np.ndarray:
        """Return its value [..., observable], given the free parameters' values[..., axis]."""
        if not values.shape[-1]:
            return np.broadcast_to(self._fixed, (*values.shape[:-1], len(self._fixed)))
        return np.where(self._axis < 0, self._fixed, values[..., self._axis])


class ObservationModel:
    """The noise that `fit.likelihood` names as `kind`, with the parameters of the observables in `names`."""

    def __init__(self, table: Table, kind: str, names: list[str], free: list[FreeParameter]) -> None:
        """Choose the kernels' code for the distribution. The exact likelihoods do not use that code."""
        self.kind = kind
        self.distribution = {"poisson": POISSON, "negative-binomial": NEGATIVE_BINOMIAL}.get(kind, NORMAL)
        self.reporting = ObservationParameter(REPORTING, table, names, free)
        self.size = ObservationParameter(SIZE, table, names, free)

    def log_likelihood(
        self,
        counts: np.ndarray,
        observable: np.ndarray,
        means: np.ndarray,
        sizes: np.ndarray,
        floor: float = 0,
    ) -> np.ndarray:
        """Return the log-likelihood of all counts[row] at each point, or −inf where a mean is NaN.

        means[point, row] are those of the reported counts. Only the negative binomial uses sizes[point,
        observable[row]], and only least squares uses `floor`, which it adds to the sum of squares.
        """
        out = np.empty(len(means))
        arrays = (counts, observable, np.ascontiguousarray(means), np.array(sizes, order="C"))
        log_likelihoods(self.distribution, *arrays, float(floor), out)
        return out

    def slopes(self, counts: np.ndarray, means: np.ndarray, sizes: np.ndarray, floor: float) -> np.ndarray:
        """Return the derivative of `log_likelihood` with respect to each of means[row], given sizes[row]."""
        if self.distribution == NORMAL:
            return np.asarray(len(counts) * (counts - means) / (((counts - means) ** 2).sum() + floor))
        means = np.maximum(means, 0) + MIN_MEAN
        return np.asarray((counts - means) / self.variance(means, sizes))

    def is_valid(self, values: np.ndarray) -> np.ndarray:
        """Return whether each of values[point, axis] has sizes above 0, and fractions from 0 to 1."""
        sizes, fractions = self.size.at(values), self.reporting.at(values)
        return np.asarray(((sizes > 0) & (sizes < np.inf) & (fractions >= 0) & (fractions <= 1)).all(axis=-1))

    def variance(self, means: np.ndarray, sizes: np.ndarray) -> np.ndarray:
        """Return the variance of counts with these means: the mean if Poisson, and else mean + mean²/size."""
        return means if self.kind == "poisson" else means + means**2 / sizes


def binomial_log_pmf(seen: np.ndarray | int, true: np.ndarray, probability: np.ndarray) -> np.ndarray:
    """Return the log-probability of seeing `seen` of `true` people, if each is seen with this probability."""
    missed = np.maximum(true - seen, 0)
    coefficient = gammaln(seen + missed + 1) - gammaln(seen + 1) - gammaln(missed + 1)
    logs = coefficient + xlogy(seen, probability) + xlog1py(missed, -probability)
    return np.where(true >= seen, logs, -np.inf)


def implicit_size(
    table: Table, names: list[str], free: list[FreeParameter], largest: float
) -> list[FreeParameter]:
    """Return the negative binomial's size as one more free parameter, unless every observable has a size.

    An observable in `names` has a size if the [fit] `table` fixes one or `free` estimates one. The new size
    lies from 0.01 to 10,000 times the `largest` count, and its search starts at 3. At that upper bound the
    variance, mean + mean²/size, is that of Poisson counts in effect.
    """
    sizes, paths = table.get("size", {}), [parameter.path for parameter in free]
    if not isinstance(sizes, dict) or ("fit", "size") in paths:
        return []
    if all(name in sizes or ("fit", "size", name) in paths for name in names):
        return []
    return [FreeParameter(SIZE, ("fit", "size"), 0.01, 1e4 * largest, 3.0, is_requested=False)]
