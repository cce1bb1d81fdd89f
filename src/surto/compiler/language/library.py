"""The built-in functions of Python, `math` and NumPy that a kernel may call."""

import math
from collections.abc import Callable
from functools import partial, reduce
from typing import Any, NamedTuple

import numpy as np

from surto.compiler import primitives
from surto.compiler.language.arrays import Array, narrowed, whole, widened
from surto.compiler.language.values import (
    BOOL,
    FLOAT,
    INT,
    UINT,
    Type,
    cast,
    choose,
    divide_whole,
    type_of,
)


class Range(NamedTuple):
    """What `range` returns in a kernel."""

    start: Any
    stop: Any
    step: Any


def _range(*args: Any) -> Range:
    for arg in args:
        whole(arg)
    return Range(0, args[0], 1) if len(args) == 1 else Range(args[0], args[1], args[2] if args[2:] else 1)


def _converter(dtype: type) -> Callable[[Any], Any]:
    """Return the function that converts a number to a narrow NumPy integer."""
    return lambda x: widened(narrowed(x, np.dtype(dtype)), np.dtype(dtype))


def _to_int(x: Any) -> Any:
    return cast(x, Type(INT))


FUNCTIONS: dict[Any, Callable[..., Any]] = {
    range: _range,
    len: lambda x: x.shape[0] if isinstance(x, Array) else len(x),
    bool: partial(cast, target=Type(BOOL)),
    int: _to_int,
    float: partial(cast, target=Type(FLOAT)),
    abs: lambda x: primitives.absolute(x) if type_of(x).kind == FLOAT else choose(x < 0, -x, x),
    min: lambda *xs: reduce(lambda least, x: choose(x < least, x, least), xs),
    max: lambda *xs: reduce(lambda most, x: choose(x > most, x, most), xs),
    divmod: divide_whole,
    np.int64: _to_int,
    np.uint64: partial(cast, target=Type(UINT)),
    np.int32: _converter(np.int32),
    np.uint32: _converter(np.uint32),
    np.sqrt: primitives.sqrt,
    np.rint: primitives.llvm_function("rint"),
    math.sqrt: primitives.sqrt,
    math.floor: lambda x: _to_int(primitives.floor(x)),
    math.ceil: lambda x: _to_int(primitives.ceil(x)),
    math.isnan: lambda x: x != x,
    **{
        getattr(math, name): primitives.libm_function(name)
        for name in ("exp", "expm1", "log", "log1p", "lgamma", "erfc")
    },
}
"""What a kernel calls in place of each function."""
