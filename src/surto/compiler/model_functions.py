"""What an engine may ask of a model.

An engine imports these names, so that it reads and lints as ordinary Python. When it is compiled,
`cache` puts the source generated for one model in place of that import.

x is the state, p the constants, and `counts` a number of events for each transition: all tuples of floats.
"""

from collections.abc import Callable

import numpy as np

from surto.compiler.jit import Real, Reals

COMPARTMENTS: int
TRANSITIONS: int
CONSTANTS: int
TESTS: int
TIMED: bool
"""Whether any rate depends on t."""
CHANGE: tuple[tuple[int, ...], ...]
"""What each transition does to each compartment."""
WATCHED: tuple[bool, ...]
"""Whether each compartment is infected, is taken from, or is read by a rate."""
RISE: tuple[float, ...]
"""What each transition does to prevalence."""
CASES: tuple[float, ...]
"""What each transition adds to the final size."""

rates: Callable[[Real, Reals, Reals], Reals]
"""rates(t, x, p): 0 for a transition that lacks the individuals it takes."""

bounds: Callable[[Real, Real, Reals, Real, Reals], tuple[Reals, Reals]]
"""bounds(t0, t1, x, reach, p): the least and greatest rates over [t0, t1], within `reach` events of x."""

changed: Callable[[Reals, Reals], Reals]
"""changed(x, counts): the state after those events."""

prevalence: Callable[[Reals | np.ndarray], Real]
"""prevalence(x)"""

carriers: Callable[[Reals | np.ndarray], Real]
"""carriers(x): all that the infected subsystem holds. An outbreak is not over while it is above 0."""

derivative: Callable[[float, np.ndarray, float, Reals, np.ndarray], None]
"""derivative(t, y, lowest, p, out): y is the state and then each transition's flow so far.

Compartments below `lowest` are read as `lowest`.
"""

may_switch: Callable[[float, float, Reals], bool]
"""may_switch(t0, t1, p): whether a function of time alone may jump, bend or centre a pulse in [t0, t1]."""

tests: Callable[[Reals | np.ndarray, Reals], Reals]
"""tests(x, p): 1 or 0 for each trigger's condition, and then for each comparison within those."""

crosses: Callable[[Reals | np.ndarray, Reals | np.ndarray, Reals], Real]
"""crosses(x, y, p): whether any test differs between two states."""

may_cross: Callable[[Reals, Real, Reals], Real]
"""may_cross(x, reach, p): whether any may, within `reach` events of x."""
