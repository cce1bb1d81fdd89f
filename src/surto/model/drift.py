"""Parameters that wander at random: each is multiplied by exp(x), where x is an autoregressive process."""

from dataclasses import dataclass

import numpy as np

from surto.model.expression import Call, Expression, Name


@dataclass(frozen=True, eq=False)
class Drift:
    """The drift of one parameter. At each of `times`, x becomes persistence·x + normal(0, sd).

    x is 0 at the start. The factor exp(x) enters the parameter's formula as the constant named `factor`. A
    system gives that constant the value 1, so whatever does not follow the drift sees the median parameter.
    """

    parameter: str
    sd: float
    persistence: float
    times: np.ndarray
    """The times of the steps, which lie strictly between the start and the end."""

    @property
    def factor(self) -> str:
        """The name of the constant exp(x). It holds a space, and so cannot clash with a user's name."""
        return f"{self.parameter} drift"

    def applied_to(self, tree: Expression) -> Expression:
        """Return a parameter's formula, multiplied by the drift's factor."""
        return Call("*", (tree, Name(self.factor)))

    def steps_at(self, times: np.ndarray) -> np.ndarray:
        """Return whether x takes a step at each of these times."""
        return np.isin(times, self.times)
