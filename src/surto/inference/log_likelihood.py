"""The public `Likelihood`, which offers a fit's log-likelihood as a function, for one's own algorithms."""

import os
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from surto.errors import SurtoError
from surto.execution.arguments import checked_seed, issue_warnings, number_array
from surto.execution.threads import checked_threads
from surto.inference.ode_likelihood import ODELikelihood
from surto.inference.setup import set_up
from surto.locale import N_
from surto.results import Result
from surto.scenario.scenario import ScenarioLike, as_scenario


class Likelihood:
    """The log-likelihood of a scenario's [fit] table, as a function of the keys that it estimates.

    It is the function that `fit` maximises, with no prior. It goes on beyond the bounds, and is −inf wherever
    the values are invalid or the model fails. The variance of least squares, and a negative binomial's size
    that is neither given nor listed in `estimate`, take the value that fits best at each point.

    Args:
        scenario: A `Scenario` with a [fit] table, the path of such a file, or the name of an example.
        data: The counts, in place of the table's own, as for `fit`.
        seed: The seed of a particle filter, which gives a new estimate at each call. By default one is drawn.
        threads: The number of threads for many points, by default one for each core.

    Attributes:
        keys: The keys of `fit.estimate`, in their order.
        values: The scenario's own values of those keys.
        bounds: Their bounds, [key, 2].

    Raises:
        SurtoError: If the [fit] table or the data cannot be used.

    Examples:
        >>> loglik = surto.Likelihood("boarding-school")
        >>> loglik.keys, round(loglik([1.73, 0.54]), 1)
        (['beta', 'gamma'], -60.8)
    """

    def __init__(
        self,
        scenario: ScenarioLike,
        data: str | os.PathLike[str] | Result | pd.DataFrame | pd.Series | Mapping[str, object] | None = None,
        *,
        seed: int | None = None,
        threads: int | None = None,
    ) -> None:
        resolved, self._threads = as_scenario(scenario), checked_threads(threads)
        with resolved.locating(), np.errstate(all="ignore"):
            setup = self._setup = set_up(resolved, data, checked_seed(seed), self._threads, lambda: None)
            self._likelihood, listed = (
                setup.likelihood,
                [p for p in setup.problem.space.parameters if p.is_requested],
            )
            self._hides_size = len(listed) < len(setup.problem.space)
            if self._hides_size and not isinstance(self._likelihood, ODELikelihood):
                cause = N_("with a filter, the negative binomial's size must be given or estimated")
                hint = N_('Give size in [fit], or add it to estimate: "fit.size" = [1, 1000]')
                raise SurtoError(cause, key=("fit",), hint=hint)
        self.keys, self.values = [p.key for p in listed], np.array([p.guess for p in listed])
        self.bounds = np.array([(p.low, p.high) for p in listed]).reshape(-1, 2)
        issue_warnings(setup.warnings)

    def __call__(self, values: ArrayLike) -> Any:
        """Return the log-likelihood.

        Args:
            values: A number for each of `keys`; or values[point, key], to take many points together.

        Returns:
            A number, or an array [point].

        Raises:
            SurtoError: If the values have the wrong shape.

        Examples:
            >>> surto.Likelihood("eyam")([[0.0196, 3.2], [0.0212, 3.39]]).round(2).tolist()
            [-40.52, -40.96]
        """
        points = number_array("values", values, self.keys, 2)
        with np.errstate(all="ignore"):
            logs = self._likelihood.log_likelihood(self._padded(np.atleast_2d(points)), self._hides_size)
        return logs if points.ndim == 2 else float(logs[0])

    def gradient(self, values: ArrayLike) -> np.ndarray:
        """Return the gradient of the log-likelihood with respect to the values.

        With the ODEs it comes from the sensitivities of the solution, and with an exact likelihood from
        finite differences.

        Args:
            values: A number for each of `keys`; or values[point, key].

        Returns:
            An array of the same shape. It is NaN at a point where the log-likelihood is −inf.

        Raises:
            SurtoError: If the values have the wrong shape, or the likelihood is that of a particle filter.

        Examples:
            >>> surto.Likelihood("boarding-school").gradient([1.5, 0.5]).round().tolist()
            [45.0, -18.0]
        """
        points = number_array("values", values, self.keys, 2)
        gradients = np.full(np.atleast_2d(points).shape, np.nan)
        with np.errstate(all="ignore"):
            for k, point in enumerate(self._padded(np.atleast_2d(points))):
                gradients[k] = self._likelihood.gradient(point, self._hides_size)[: len(self.keys)]
        return gradients.reshape(points.shape)

    def __repr__(self) -> str:
        return f"<log-likelihood of {', '.join(self.keys) or 'no keys'}>"

    def __reduce__(self) -> tuple[object, ...]:
        """Pickle the scenario and the data. A copy's particle filter draws a seed of its own."""
        return _rebuilt, (self._setup.scenario, self._setup.loaded_data, self._threads)

    def _padded(self, values: np.ndarray) -> np.ndarray:
        """Return values[point, key] with a last column for a size that is not among the keys."""
        return np.column_stack([values, np.ones(len(values))]) if self._hides_size else values


def _rebuilt(scenario: Any, data: Any, threads: int) -> Likelihood:
    return Likelihood(scenario, data, threads=threads)
