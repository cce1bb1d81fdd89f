"""Priors, as a scenario writes them. Each is cut off at its key's bounds."""

import re
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from scipy.special import xlog1py, xlogy

from surto.errors import SurtoError, suggest
from surto.inference.likelihood import Objective
from surto.inference.parameters import ParameterSpace

Density = Callable[..., np.ndarray]

# The arguments, the least and the greatest value, and the log of the density but for a constant.
_LAWS: dict[str, tuple[tuple[str, ...], float, float, Density]] = {
    "uniform": (("low", "high"), -np.inf, np.inf, lambda x, a, b: np.log((a <= x) & (x <= b), dtype=float)),
    "loguniform": (("low", "high"), 0, np.inf, lambda x, a, b: np.log(((a <= x) & (x <= b)) / x)),
    "normal": (("mean", "sd"), -np.inf, np.inf, lambda x, mean, sd: -0.5 * ((x - mean) / sd) ** 2),
    "halfnormal": (("sd",), 0, np.inf, lambda x, sd: -0.5 * (x / sd) ** 2),
    "lognormal": (
        ("meanlog", "sdlog"),
        0,
        np.inf,
        lambda x, m, sd: -0.5 * ((np.log(x) - m) / sd) ** 2 - np.log(x),
    ),
    "exponential": (("rate",), 0, np.inf, lambda x, rate: -rate * x),
    "gamma": (("shape", "rate"), 0, np.inf, lambda x, shape, rate: xlogy(shape - 1, x) - rate * x),
    "beta": (("a", "b"), 0, 1, lambda x, a, b: xlogy(a - 1, x) + xlog1py(b - 1, -x)),
}
_SIGNED = ("mean", "meanlog", "low", "high")


class Priors:
    """With none given: even in the value; or, for a size that nobody asked for, even in the cube."""

    def __init__(self, space: ParameterSpace, given: Mapping[str, Any]) -> None:
        self._space, self._laws = space, dict[int, Density]()
        for key, text in given.items():
            where = ("fit", "priors", key)
            if key not in space.keys:
                hint = suggest(key, space.keys, "estimated keys")
                raise SurtoError(f"{key} has a prior, but is not estimated", key=where, hint=hint)
            k = space.keys.index(key)
            self._laws[k] = _law(key, text, where)
            if not np.isfinite(self._laws[k](space.along(k, np.linspace(0, 1, 10_001)))).sum() > 1:
                raise SurtoError(
                    f"the prior of {key} gives no chance to anything within its bounds", key=where
                )

    def at(self, points: np.ndarray) -> np.ndarray:
        """The log of the density over the cube."""
        values, found = self._space.values(points), np.zeros(len(points))
        for k, unknown in enumerate(self._space.unknowns):
            if k in self._laws:
                found += self._laws[k](values[:, k])
            if k in self._laws or unknown.is_asked:
                found += unknown.log_slope(values[:, k])
        return np.where(np.isfinite(found), found, -np.inf)


class Posterior(Objective):
    def __init__(self, likelihood: Objective, priors: Priors) -> None:
        self._likelihood, self._priors, self.is_quick = likelihood, priors, likelihood.is_quick

    def at(self, points: np.ndarray) -> np.ndarray:
        found = self._priors.at(points)
        if (possible := found > -np.inf).any():
            found[possible] += self._likelihood.at(points[possible])
        return found


def _law(key: str, text: Any, where: tuple[str, ...]) -> Density:
    forms = {name: f"{name}({', '.join(law[0])})" for name, law in _LAWS.items()}
    written = re.fullmatch(r"\s*([\w -]+?)\s*\((.*)\)\s*", text) if isinstance(text, str) else None
    name = re.sub(r"[ _-]", "", written[1].lower()) if written else ""
    if not written or name not in _LAWS:
        hint = f"The priors are: {', '.join(forms.values())}."
        raise SurtoError(
            f"the prior of {key}, {text!r:.40}, is not one that surto knows", key=where, hint=hint
        )
    names, least, most, density = _LAWS[name]
    try:
        given = dict(zip(names, map(float, written[2].split(",")), strict=True))
    except ValueError:
        raise SurtoError(f"the prior of {key} must be {forms[name]}, with numbers", key=where) from None
    for argument, value in given.items():
        if not np.isfinite(value) or (value <= 0 and argument not in _SIGNED):
            cause = f"the prior of {key} needs a finite {argument}" + " above 0" * (argument not in _SIGNED)
            raise SurtoError(cause, key=where)
    return lambda x: np.where((least <= x) & (x <= most), density(x, *given.values()), -np.inf)
