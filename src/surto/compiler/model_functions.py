"""Declares the constants and functions that are generated for each model, and that kernels may use.

A kernel imports these names so that it reads and lints as ordinary Python. They have no values here: `cache`
drops the import, and puts the source from `code_generation` before the kernel's own.

Throughout, x is the state, p is the program's constants, and `counts` has a number of events for each
transition. All three are tuples of floats, or of SIMD packs.
"""

from collections.abc import Callable

import numpy as np

from surto.compiler.jit import Real, Reals

COMPARTMENTS: int
TRANSITIONS: int
CONSTANTS: int
TESTS: int
"""The number of values that `tests` returns. It is 0 if the scenario has no triggers."""
TIMED: bool
"""Whether any rate depends on t."""
CHANGE: tuple[tuple[int, ...], ...]
"""The stoichiometry [transition][compartment]: what one event adds to each compartment."""
WATCHED: tuple[bool, ...]
"""Whether each compartment is in the infected subsystem, is a transition's source, or is read by a rate."""
RISE: tuple[float, ...]
"""What one event of each transition adds to prevalence."""
CASES: tuple[float, ...]
"""What one event of each transition adds to the final size."""

rates: Callable[[Real, Reals, Reals], Reals]
"""rates(t, x, p) returns each transition's rate, which is 0 if x lacks the individuals that it consumes."""

bounds: Callable[[Real, Real, Reals, Real, Reals], tuple[Reals, Reals]]
"""bounds(t0, t1, x, reach, p) returns lower and upper bounds on the rates.

They hold at every time in [t0, t1], and in every state that lies within `reach` events of x.
"""

changed: Callable[[Reals, Reals], Reals]
"""changed(x, counts) returns the state after those events."""

prevalence: Callable[[Reals | np.ndarray], Real]
"""prevalence(x) returns the sum of the infected compartments."""

carriers: Callable[[Reals | np.ndarray], Real]
"""carriers(x) returns the sum over the infected subsystem. An outbreak is not over while it is above 0."""

derivative: Callable[[float, np.ndarray, float, Reals, np.ndarray], None]
"""derivative(t, y, lowest, p, out) writes the right-hand side of the ODEs, dy/dt, into `out`.

y holds the state, and then each transition's cumulative flow. Compartments below `lowest` count as `lowest`.
"""

may_switch: Callable[[float, float, Reals], bool]
"""may_switch(t0, t1, p) says whether a function of time alone may jump, bend or pulse in [t0, t1]."""

tests: Callable[[Reals | np.ndarray, Reals], Reals]
"""tests(x, p) returns 1 or 0 for each trigger's condition, and then for each comparison within those."""

crosses: Callable[[Reals | np.ndarray, Reals | np.ndarray, Reals], Real]
"""crosses(x, y, p) says whether any of the `tests` differs between the states x and y."""

may_cross: Callable[[Reals, Real, Reals], Real]
"""may_cross(x, reach, p) says whether any of the `tests` may change within `reach` events of x."""
