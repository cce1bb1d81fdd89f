"""Prior distributions, as a scenario writes them, and the posterior. A key's bounds truncate its prior."""

import re
from collections.abc import Callable, Mapping

import numpy as np

from surto.errors import SurtoError, suggest
from surto.inference.likelihood import Objective
from surto.inference.parameters import ParameterSpace
from surto.locale import N_

_TINY = np.finfo(float).tiny

_FAMILIES: dict[str, tuple[tuple[str, ...], str, Callable[..., tuple[float, ...]]]] = {
    "uniform": (("low", "high"), "uniform", lambda low, high: (low, high - low)),
    "loguniform": (("low", "high"), "loguniform", lambda low, high: (max(low, _TINY), high)),
    "normal": (("mean", "sd"), "norm", lambda mean, sd: (mean, sd)),
    "halfnormal": (("sd",), "halfnorm", lambda sd: (0, sd)),
    "lognormal": (("meanlog", "sdlog"), "lognorm", lambda meanlog, sdlog: (sdlog, 0, np.exp(meanlog))),
    "exponential": (("rate",), "expon", lambda rate: (0, 1 / rate)),
    "gamma": (("shape", "rate"), "gamma", lambda shape, rate: (shape, 0, 1 / rate)),
    "beta": (("a", "b"), "beta", lambda a, b: (a, b)),
}
"""For each family: its arguments, its name in `scipy.stats`, and the shapes, location and scale for that."""

_SIGNED_ARGUMENTS = ("mean", "meanlog", "low", "high")


class Priors:
    """The joint prior of the free parameters, from the texts in `fit.priors`.

    A parameter with no prior is uniform in its value. A size that the user did not ask to estimate is instead
    uniform in its coordinate of the cube.
    """

    def __init__(self, space: ParameterSpace, texts: Mapping[str, object]) -> None:
        """Parse `texts`, which maps estimated keys to priors such as "gamma(2, 4)".

        It refuses a prior of a key that is not estimated, and one whose density is positive at fewer than two
        points of a fine grid between the key's bounds.
        """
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
        """Return the log-density over the cube at each point, up to a constant. It includes the Jacobian.

        The Jacobian turns a density of the parameters' values into one of points[point, axis] of the unit
        cube. It is left out for a size that has no prior and was not asked for, which is thus uniform in the
        cube.
        """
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
    """Return the log-density of a key's prior that is written like "gamma(2, 4)".

    Case, spaces, hyphens and underscores in the family's name are ignored. Every argument must be finite, and
    above 0 unless it is a location or a bound. `key` serves only in the errors.
    """
    from scipy import stats  # This import is slow, and a fit without priors does not need it.

    path = ("fit", "priors", key)
    forms = {name: f"{name}({', '.join(family[0])})" for name, family in _FAMILIES.items()}
    match = re.fullmatch(r"\s*([\w -]+?)\s*\((.*)\)\s*", text) if isinstance(text, str) else None
    if not match or (name := re.sub(r"[ _-]", "", match[1].lower())) not in _FAMILIES:
        cause = N_("the prior of {key}, {text}, is not one that surto knows", key=key, text=repr(text)[:40])
        hint = N_("The priors are: {forms}.", forms=", ".join(forms.values()))
        raise SurtoError(cause, key=path, hint=hint)
    names, scipy_name, convert = _FAMILIES[name]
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
    log_density: Callable[[np.ndarray], np.ndarray] = getattr(stats, scipy_name)(*convert(**arguments)).logpdf
    return log_density
