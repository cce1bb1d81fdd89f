"""Calls the kernels of this package, and holds the constants that they share with their callers."""

from functools import cache
from pathlib import Path

from surto.compiler.cache import called

NORMAL, POISSON, NEGATIVE_BINOMIAL = range(3)
"""The codes of the distributions of a reported count."""

MIN_MEAN = 1e-10
"""Added to every mean, so that a count where the model has none is very unlikely, and not impossible."""

DAMPING, DAMPING_GROWTH, PREDICTED_GAIN, STATE_FIELDS = range(4)
"""The columns of the state that each Levenberg-Marquardt search keeps between steps, and their number."""


def call_kernel(file: str, function: str, *args: object) -> int:
    """Run a kernel of this package, compiling it if need be, and return its result, if it has one.

    `file` is the name of a module beside this one, without ".py", and `function` is the kernel's name in it.
    """
    result: int = called(_path(file), function, *args)
    return result


@cache
def _path(file: str) -> Path:
    """Return the path of the module of this package that has the name `file`."""
    return Path(__file__).with_stem(file)
