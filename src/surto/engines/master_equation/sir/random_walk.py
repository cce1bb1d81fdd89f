"""SIR as a random walk.

Row k holds the states after k infections. There an event is an infection with chance p = b·s/(b·s + γ),
so the recoveries within the row are geometric, with mean x = γ/(b·s), whatever came before. The *free*
walk goes on past I = 0. It bounds the real one from above, and its cumulants are sums over rows.
"""

import math
from dataclasses import dataclass

import numpy as np

ROWS = 128
"""In a tile: the rows that are swept together."""


@dataclass(frozen=True)
class Walk:
    """Infections come at contact·S·I, and recoveries at recovery·I."""

    susceptible: int
    infectious: int
    contact: float
    recovery: float

    @property
    def balance(self) -> float:
        """The S at which infections and recoveries are equally likely."""
        return self.recovery / self.contact

    def recoveries(self, k: float) -> float:
        """Their mean before row k. It and `variance` are close enough to plan with."""
        return -self.balance * math.log1p(-k / (self.susceptible + 0.5))

    def variance(self, k: float) -> float:
        top = self.susceptible + 0.5
        return self.recoveries(k) + self.balance**2 * k / (top * (top - k))

    def level(self, k: float) -> float:
        """The free walk's mean I on entering row k."""
        return self.infectious + k - self.recoveries(k)

    def danger(self, first: int, last: int) -> float:
        """A bound on the chance that the outbreak ends from row `first` to before row `last`.

        By Doob's inequality it is at most the greatest E[exp(−λ·I)] of the free walk over those rows, for
        any λ > 0. The logarithm of that is convex in the row, so the two ends suffice.
        """
        steepest = math.log1p(0.9 * (self.susceptible - last) / self.balance)  # or the mean is infinite
        normal = min(self.level(k) / self.variance(k) for k in (first, last))
        slopes = (share * max(min(normal, steepest), 0) for share in (1, 0.8, 0.5))
        return math.exp(
            min(0, *(max(self._log_transform(k, each) for k in (first, last)) for each in slopes))
        )

    def _log_transform(self, k: int, slope: float) -> float:
        """Each row gives a factor s/(s − pole). I is lowest just before the infection that ends row k − 1."""
        pole = self.balance * math.expm1(slope)
        top, bottom = self.susceptible + 1, self.susceptible - k + 1
        rows = math.lgamma(top) - math.lgamma(bottom) - math.lgamma(top - pole) + math.lgamma(bottom - pole)
        return rows - slope * (self.infectious + k - 1)


@dataclass(frozen=True)
class Arrivals:
    """The paths that enter a row. moments[n, j] is E[T^n / n!; first + j recoveries so far], at time T."""

    first: int
    moments: np.ndarray

    def trimmed(self, least: float) -> tuple["Arrivals", float]:
        """Without the chances below `least` at either end; and their sum."""
        chances = self.moments[0]
        kept = chances > least
        start = stop = 0
        if kept.any():
            start, stop = int(kept.argmax()), len(kept) - int(kept[::-1].argmax())
        dropped = float(np.abs(chances[:start]).sum() + np.abs(chances[stop:]).sum())
        return Arrivals(self.first + start, self.moments[:, start:stop]), dropped
