"""How the kernels of this package are called, and the codes that they take."""

from functools import cache
from pathlib import Path
from typing import Any

from surto.compiler.cache import called

NORMAL, POISSON, NEGATIVE_BINOMIAL = range(3)

LEAST_MEAN = 1e-10
"""Added to every mean, so that a count where the model has none is very unlikely, and not impossible."""

# What a climber keeps from step to step.
DAMPING, GROWTH, PROMISE, FIELDS = range(4)


def call(file: str, function: str, *args: Any) -> Any:
    return called(_path(file), function, *args)


@cache
def _path(file: str) -> Path:
    return Path(__file__).with_stem(file)
