"""Prior distributions, as a scenario writes them, and the posterior. A key's bounds truncate its prior.

The log-densities are written out because `logpdf` in `scipy.stats` costs ten times as much for each call,
which adds about 20% to an MCMC run. The tests hold every one of them to `scipy.stats`.
"""

import re
from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np
from scipy.special import xlog1py, xlogy

from surto.errors import SurtoError, suggest
from surto.inference.likelihood import Objective
from surto.inference.parameters import ParameterSpace
from surto.locale import N_


class _Family(NamedTuple):
    """A family of distributions: its arguments' names, its log-density up to a constant, and its support."""

    arguments: tuple[str, ...]
    log_density: Callable[..., np.ndarray]
    low: float = 0
    high: float = np.inf


_FAMILIES = {
    "uniform": _Family(
        ("low", "high"), lambda x, a, b: np.log((a <= x) & (x <= b), dtype=float), low=-np.inf
    ),
    "loguniform": _Family(("low", "high"), lambda x, a, b: np.log(((a <= x) & (x <= b)) / x)),
    "normal": _Family(("mean", "sd"), lambda x, mean, sd: -0.5 * ((x - mean) / sd) ** 2, low=-np.inf),
    "halfnormal": _Family(("sd",), lambda x, sd: -0.5 * (x / sd) ** 2),
    "lognormal": _Family(
        ("meanlog", "sdlog"), lambda x, m, sd: -0.5 * ((np.log(x) - m) / sd) ** 2 - np.log(x)
    ),
    "exponential": _Family(("rate",), lambda x, rate: -rate * x),
    "gamma": _Family(("shape", "rate"), lambda x, shape, rate: xlogy(shape - 1, x) - rate * x),
    "beta": _Family(("a", "b"), lambda x, a, b: xlogy(a - 1, x) + xlog1py(b - 1, -x), high=1),
}
_SIGNED_ARGUMENTS = ("mean", "meanlog", "low", "high")


class Priors:
    """The joint prior of the free parameters, from the texts in `fit.priors`.

    A parameter with no prior is uniform in its value. A size that the user did not ask to estimate is instead
    uniform in its coordinate of the cube.
    """

    def __init__(self, space: ParameterSpace, texts: Mapping[str, object]) -> None:
        self._space, self._by_axis = space, dict[int, Callable[[np.ndarray], np.ndarray]]()
        for key, text in texts.items():
            path = ("fit", "priors", key)
            if key not in space.keys:
                hint = suggest(key, space.keys, N_("estimated keys"))
                raise SurtoError(N_("{key} has a prior, but is not estimated", key=key), key=path, hint=hint)
            axis = space.keys.index(key)
            prior = self._by_axis[axis] = parse_prior(key, text)
            if not np.isfinite(prior(space.values_along(axis, np.linspace(0, 1, 10_001)))).sum() > 1:
                cause = N_("the prior of {key} gives no chance to anything within its bounds", key=key)
                raise SurtoError(cause, key=path)

    def log_density(self, points: np.ndarray) -> np.ndarray:
        """Return the log-density over the cube at each point, up to a constant. It includes the Jacobian."""
        values, total = self._space.values(points), np.zeros(len(points))
        for axis, parameter in enumerate(self._space.parameters):
            if axis in self._by_axis:
                total += self._by_axis[axis](values[:, axis])
            if axis in self._by_axis or parameter.is_requested:
                total += parameter.log_jacobian(values[:, axis])
        return np.where(np.isfinite(total), total, -np.inf)


class Posterior(Objective):
    """The log-prior plus the log-likelihood, which is not computed at points that the prior rules out."""

    def __init__(self, likelihood: Objective, priors: Priors) -> None:
        self._likelihood, self._priors, self.is_cheap = likelihood, priors, likelihood.is_cheap

    def log_density(self, points: np.ndarray) -> np.ndarray:
        total = self._priors.log_density(points)
        if (is_possible := total > -np.inf).any():
            total[is_possible] += self._likelihood.log_density(points[is_possible])
        return total


def parse_prior(key: str, text: object) -> Callable[[np.ndarray], np.ndarray]:
    """Return the log-density, up to a constant, of a key's prior that is written like "gamma(2, 4)"."""
    path = ("fit", "priors", key)
    forms = {name: f"{name}({', '.join(family.arguments)})" for name, family in _FAMILIES.items()}
    match = re.fullmatch(r"\s*([\w -]+?)\s*\((.*)\)\s*", text) if isinstance(text, str) else None
    if not match or (name := re.sub(r"[ _-]", "", match[1].lower())) not in _FAMILIES:
        cause = N_("the prior of {key}, {text}, is not one that surto knows", key=key, text=repr(text)[:40])
        hint = N_("The priors are: {forms}.", forms=", ".join(forms.values()))
        raise SurtoError(cause, key=path, hint=hint)
    names, log_density, low, high = _FAMILIES[name]
    try:
        arguments = dict(zip(names, map(float, match[2].split(",")), strict=True))
    except ValueError:
        cause = N_("the prior of {key} must be {form}, with numbers", key=key, form=forms[name])
        raise SurtoError(cause, key=path) from None
    for name, value in arguments.items():
        if name not in _SIGNED_ARGUMENTS and not 0 < value < np.inf:
            cause = N_("the prior of {key} needs a finite {name} above 0", key=key, name=name)
            raise SurtoError(cause, key=path)
        if not np.isfinite(value):
            raise SurtoError(N_("the prior of {key} needs a finite {name}", key=key, name=name), key=path)
    return lambda x: np.where((low <= x) & (x <= high), log_density(x, *arguments.values()), -np.inf)
