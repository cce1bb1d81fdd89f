"""The distribution of the generation time, which links the rate of growth to the reproduction number."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import gammainc, gammaincinv, logsumexp

from surto.errors import SurtoError
from surto.execution.arguments import positive
from surto.locale import N_, Message

_MEAN, _SD = 4.7, 2.9  # These are a usual serial interval for COVID-19.
_LONGEST = 1000


@dataclass(frozen=True)
class GenerationTime:
    """The distribution of the days from one infection to the next.

    It is one day plus a gamma-distributed time, shared between whole days by linear interpolation, as in Cori
    and others (2013).
    """

    mean: float
    sd: float
    is_given: bool

    @classmethod
    def checked(cls, mean: object, sd: object) -> "GenerationTime":
        """Check the user's mean and sd in days. The default sd is in proportion to the mean."""
        days = _MEAN if mean is None else positive("generation_time", mean)
        spread = days * _SD / _MEAN if sd is None else positive("generation_sd", sd)
        if not 1 < days <= _LONGEST or not days / 100 <= spread <= 3 * days:
            cause = N_(
                "the generation time cannot have a mean of {mean:g} days and an sd of {sd:g}",
                mean=days,
                sd=spread,
            )
            hint = N_("Give a mean above 1 and up to 1,000, and an sd from a hundredth to three times that.")
            raise SurtoError(cause, hint=hint)
        return cls(days, spread, mean is not None)

    @property
    def warnings(self) -> list[Message]:
        """The warning that Rt rests on the default, if it does."""
        warning = N_(
            "Rt assumes a generation time of {mean:g} days, as for COVID-19; give your "
            "disease's with --generation-time",
            mean=self.mean,
        )
        return [] if self.is_given else [warning]

    def probabilities(self, days: int) -> np.ndarray:
        """Return the probability of each generation time from 1 to `days`."""
        shape, scale, k = (
            ((self.mean - 1) / self.sd) ** 2,
            self.sd**2 / (self.mean - 1),
            np.arange(-1.0, days + 1),
        )
        x = np.maximum(k, 0) / scale
        integral = k * gammainc(shape, x) - shape * scale * gammainc(shape + 1, x)  # That of the gamma's CDF.
        return np.asarray(np.maximum(np.diff(integral, 2), 0))

    @cached_property
    def weights(self) -> np.ndarray:
        """The `probabilities` without the last thousandth, scaled to add up to 1."""
        last = gammaincinv(((self.mean - 1) / self.sd) ** 2, 0.999) * self.sd**2 / (self.mean - 1)
        weights = self.probabilities(int(last) + 2)
        return np.asarray(weights / weights.sum())

    def log_rt(self, growth: np.ndarray) -> np.ndarray:
        """Return log Rt at each daily rate of growth, by the equation of Euler and Lotka."""
        return np.asarray(np.interp(growth, *self._table))

    def growth(self, log_rt: np.ndarray) -> np.ndarray:
        """Return the daily rate of growth at each log Rt."""
        return np.asarray(np.interp(log_rt, *self._table[::-1]))

    @cached_property
    def _table(self) -> tuple[np.ndarray, np.ndarray]:
        growth = np.sinh(np.linspace(-7, 7, 2001)) / 100
        days = np.arange(1, len(self.weights) + 1)
        return growth, -logsumexp(-np.outer(growth, days), b=self.weights, axis=1)
