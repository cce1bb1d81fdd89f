"""The SIR chain as a random walk, and the estimates with which its sweep is planned.

Row k holds the states after k infections. An event there is an infection with probability
p = b·s/(b·s + γ), where b is the contact rate and s the susceptibles left. So the recoveries within a row are
geometric, with mean x = γ/(b·s), whatever came before. The *free* walk goes on past I = 0. Its probabilities
bound those of the real walk from above, and its cumulants are sums over rows.
"""

import math
from dataclasses import dataclass

import numpy as np

ROWS = 128
"""The number of rows in a *tile*, which are swept together."""


@dataclass(frozen=True)
class SIRWalk:
    """An outbreak from these initial counts. Infections come at contact·S·I, and recoveries at recovery·I."""

    susceptible: int
    infectious: int
    contact: float
    recovery: float

    @property
    def rho(self) -> float:
        """The relative removal rate, which is the S at which infection and recovery are equally likely."""
        return self.recovery / self.contact

    def mean_recoveries(self, row: float) -> float:
        """Return the approximate mean number of recoveries before infection number `row`.

        It is that of the free walk, in which events go on even after I has reached 0. With s susceptibles
        left, the recoveries before the next infection have the mean rho/s, where rho = recovery/contact. The
        sum of that over the infections is replaced by an integral, and the 0.5 is the shift of the midpoint
        rule. That is close enough to plan with.
        """
        return -self.rho * math.log1p(-row / (self.susceptible + 0.5))

    def variance(self, row: float) -> float:
        """Return the approximate variance of the recoveries before infection number `row`, and so of I then.

        As in `mean_recoveries`, events go on after I has reached 0. With s susceptibles left, the recoveries
        before the next infection are geometric, with the variance x + x², where x = recovery/(contact·s). The
        sum of x² is replaced by an integral, and the 0.5 is the shift of the midpoint rule.
        """
        upper = self.susceptible + 0.5
        return self.mean_recoveries(row) + self.rho**2 * row / (upper * (upper - row))

    def mean_infectious(self, row: float) -> float:
        """Return the approximate mean I just after infection number `row`, if events went on past I = 0.

        It is negative where the mean number of recoveries exceeds the cases so far.
        """
        return self.infectious + row - self.mean_recoveries(row)

    def extinction_bound(self, first: int, last: int) -> float:
        """Bound the probability that the outbreak ends after `first` or more infections, but under `last`.

        A row is a number of infections so far, and the free walk is the chain with events going on past I =
        0. By Doob's inequality the probability is at most the greatest E[exp(−λ·I)] of the free walk over
        those rows, for any tilt λ > 0. The logarithm of that is convex in the row, so the two ends suffice.

        Every tilt gives a valid bound, so three are tried and the least bound is kept. They are at or below
        mean/variance, which is the best tilt for a normal I. The expectation is infinite once rho·(exp(λ) −
        1) reaches the susceptibles left, and the factor 0.9 keeps short of that.
        """
        max_tilt = math.log1p(0.9 * (self.susceptible - last) / self.rho)
        normal_tilt = min(self.mean_infectious(row) / self.variance(row) for row in (first, last))
        tilts = (fraction * max(min(normal_tilt, max_tilt), 0) for fraction in (1, 0.8, 0.5))
        log_bounds = (max(self._log_laplace(row, tilt) for row in (first, last)) for tilt in tilts)
        return math.exp(min(0, *log_bounds))

    def _log_laplace(self, row: int, tilt: float) -> float:
        """Return log E[exp(−tilt·I)] just before infection number `row`, if events went on past I = 0.

        I is lowest just before an infection. The geometric number of recoveries while s susceptibles are left
        gives a factor s/(s − pole), and the product of those factors is a ratio of gamma functions.
        """
        pole = self.rho * math.expm1(tilt)
        high, low = self.susceptible + 1, self.susceptible - row + 1
        log_ratio = math.lgamma(high) - math.lgamma(low) - math.lgamma(high - pole) + math.lgamma(low - pole)
        return log_ratio - tilt * (self.infectious + row - 1)


@dataclass(frozen=True)
class Arrivals:
    """The paths that enter a row, at time T. moments[n, j] is E[T^n / n!; first + j recoveries so far]."""

    first: int
    moments: np.ndarray

    def trimmed(self, cutoff: float) -> tuple["Arrivals", float]:
        """Trim probabilities of at most `cutoff` from both ends. Return the rest, and the sum trimmed.

        Only the columns of `moments` before the first probability above the cutoff, and after the last, are
        cut.
        """
        probabilities = self.moments[0]
        kept = probabilities > cutoff
        start, stop = (int(kept.argmax()), len(kept) - int(kept[::-1].argmax())) if kept.any() else (0, 0)
        dropped = float(np.abs(probabilities[:start]).sum() + np.abs(probabilities[stop:]).sum())
        return Arrivals(self.first + start, self.moments[:, start:stop]), dropped
