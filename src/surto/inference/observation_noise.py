"""How the counts that are reported scatter about those of the model."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy.special import gammaln, xlog1py, xlogy

from surto.errors import SurtoError, suggest
from surto.inference.kernels import calls
from surto.inference.parameters import REPORTING, SIZE, FreeParameter

_CODES = {"poisson": calls.POISSON, "negative-binomial": calls.NEGATIVE_BINOMIAL}


class Noise:
    """`means` are of the reported counts. `sizes` matter only to the negative binomial."""

    def __init__(
        self, table: Mapping[str, Any], kind: str, names: list[str], unknowns: list[FreeParameter]
    ) -> None:
        self.kind, self.code = kind, _CODES.get(kind, calls.NORMAL)
        self._reporting, self._size = (
            _Setting(key, table.get(key.split(".")[1]), names, unknowns) for key in (REPORTING, SIZE)
        )

    def reporting(self, values: np.ndarray) -> np.ndarray:
        """[..., measure], from the unknowns' values[..., unknown]."""
        return self._reporting.at(values)

    def sizes(self, values: np.ndarray) -> np.ndarray:
        return self._size.at(values)

    def log_chances(
        self,
        counts: np.ndarray,
        measures: np.ndarray,
        means: np.ndarray,
        sizes: np.ndarray,
        least: float = 0.0,
    ) -> np.ndarray:
        """Of all the counts, at each of means[point, count] and sizes[point, measure]. See the kernel."""
        out = np.empty(len(means))
        given = (counts, measures, np.ascontiguousarray(means), np.array(sizes, order="C"))
        calls.call("count_likelihoods", "log_chances", self.code, *given, float(least), out)
        return out

    def variance(self, means: np.ndarray, sizes: np.ndarray) -> np.ndarray:
        return means if self.kind == "poisson" else means + means**2 / sizes


def log_binomial(seen: Any, there: np.ndarray, chance: Any) -> np.ndarray:
    """Of seeing so many of those that there are, each with this chance."""
    missed = np.maximum(there - seen, 0)
    ways = gammaln(seen + missed + 1) - gammaln(seen + 1) - gammaln(missed + 1)
    return np.where(there >= seen, ways + xlogy(seen, chance) + xlog1py(missed, -chance), -np.inf)


def unasked_size(
    table: Mapping[str, Any], names: list[str], unknowns: list[FreeParameter], most: float
) -> list[FreeParameter]:
    """The negative binomial's size, unless every measure has one that is given or estimated."""
    given, places = table.get("size", {}), [each.place for each in unknowns]
    if not isinstance(given, dict) or ("fit", "size") in places:
        return []
    if all(name in given or ("fit", "size", name) in places for name in names):
        return []
    return [FreeParameter(SIZE, ("fit", "size"), 0.01, 1e4 * most, 3.0, is_asked=False)]


class _Setting:
    """A measure's own value comes before the common one, and of each an estimate before a given number."""

    def __init__(self, key: str, given: Any, names: list[str], unknowns: list[FreeParameter]) -> None:
        place = tuple(key.split("."))
        own = given if isinstance(given, dict) else {}
        estimated = {each.place[2:]: k for k, each in enumerate(unknowns) if each.place[:2] == place}
        for name in (name for name in [*own, *(each[0] for each in estimated if each)] if name not in names):
            hint = suggest(name, names, "things observed")
            raise SurtoError(f"{key}.{name} is of nothing that is observed", key=place, hint=hint)
        self._fixed = np.array([own.get(name, given if isinstance(given, float) else 1.0) for name in names])
        common = estimated.get((), -1)
        self._source = np.array([estimated.get((name,), -1 if name in own else common) for name in names])

    def at(self, values: np.ndarray) -> np.ndarray:
        if not values.shape[-1]:
            return np.broadcast_to(self._fixed, (*values.shape[:-1], len(self._fixed)))
        return np.where(self._source < 0, self._fixed, values[..., self._source])
