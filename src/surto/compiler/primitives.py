"""Branch-free operations on floats and SIMD packs alike. The result is a pack if any argument is one."""

from collections.abc import Callable
from typing import Any

from surto.compiler.language.emitter import current
from surto.compiler.language.values import (
    BOOL,
    FLOAT,
    INT,
    UINT,
    Type,
    call_external,
    cast,
    choose,
    instruction,
    promoted,
    type_of,
)
from surto.compiler.simd import WIDTH


def llvm_function(name: str) -> Callable[..., Any]:
    """Return a function of floats that calls LLVM's intrinsic `name`, in its scalar or its vector form."""

    def call(*args: Any) -> Any:
        values = promoted(*args, least=FLOAT)
        result = values[0].type
        return call_external(f"llvm.{name}.{f'v{WIDTH}' * result.is_pack}f64", result, *values)

    return call


def libm_function(name: str) -> Callable[..., Any]:
    """Return a function of floats that calls the C library's function `name`, once for each lane."""

    def call_once(*values: Any) -> Any:
        result = call_external(name, Type(FLOAT), *values)
        # No kernel reads errno, so LLVM may drop or share the call.
        current().unit.declarations[name] += " nounwind willreturn memory(none)"
        return result

    def call(*args: Any) -> Any:
        values = promoted(*args, least=FLOAT)
        result = values[0]
        if not result.type.is_pack:
            return call_once(*values)
        for lane in range(WIDTH):
            value = call_once(*(instruction(Type(FLOAT), f"extractelement {x}, i32 {lane}") for x in values))
            result = instruction(result.type, f"insertelement {result}, {value}, i32 {lane}")
        return result

    return call


sqrt, floor, ceil, absolute = map(llvm_function, ("sqrt", "floor", "ceil", "fabs"))
exp, log, log1p, tanh, power = map(libm_function, ("exp", "log", "log1p", "tanh", "pow"))

fma = llvm_function("fmuladd")
"""fma(x, y, z) returns x·y + z, as one fused instruction where the processor has it."""


def _reinterpreted(x: Any, source: int, target: int) -> Any:
    is_pack = type_of(x).is_pack
    result = Type(target, is_pack)
    return instruction(result, f"bitcast {cast(x, Type(source, is_pack))} to {result.llvm}")


def to_bits(x: Any) -> Any:
    """Return the bits of a float, as an unsigned integer."""
    return _reinterpreted(x, FLOAT, UINT)


def from_bits(bits: Any) -> Any:
    """Return the float that has these bits."""
    return _reinterpreted(bits, UINT, FLOAT)


def select(test: Any, yes: Any, no: Any) -> Any:
    """Return the float `yes if test else no`, lane by lane. Both alternatives are always computed."""
    return choose(test, *promoted(yes, no, least=FLOAT))


def smaller(x: Any, y: Any) -> Any:
    """Return the smaller of two floats, or the second if either is NaN."""
    x, y = promoted(x, y, least=FLOAT)
    return choose(x < y, x, y)


def larger(x: Any, y: Any) -> Any:
    """Return the larger of two floats, or the second if either is NaN."""
    x, y = promoted(x, y, least=FLOAT)
    return choose(x > y, x, y)


def spread(x: Any, like: Any) -> Any:
    """Return x as a float, which fills a pack if `like` is one."""
    return cast(x, Type(FLOAT, type_of(x).is_pack or type_of(like).is_pack))


def lanes_where(test: Any) -> Any:
    """Return an integer in which bit k is set if `test`, a SIMD pack of booleans, holds in lane k.

    A plain boolean counts as lane 0.
    """
    if not type_of(test).is_pack:
        return cast(test, Type(INT))
    bits = instruction(Type(INT), f"bitcast {cast(test, Type(BOOL, True))} to i{WIDTH}")
    return instruction(Type(INT), f"zext i{WIDTH} {bits.name} to i64")


def first_lane(lanes: Any) -> Any:
    """Return the lowest lane of a bit mask that is not 0. `lanes & (lanes - 1)` is the mask without it."""
    return call_external("llvm.cttz.i64", Type(INT), cast(lanes, Type(INT)), cast(True, Type(BOOL)))
