"""Branch-free operations, as numba intrinsics that take floats and SIMD packs alike.

The result is a pack if any argument is one. `to_bits` and `from_bits` view a float as a uint64 and back.
"""

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core.cgutils import get_or_insert_function
from numba.extending import intrinsic

from surto.compiler.simd import WIDTH, cast_to, result_type

_FLOAT, _WORD, _BOOLEAN = types.float64, types.uint64, types.boolean


def _lowered(result: Any, emit: Callable[..., Any], *operands: tuple[Any, Any]) -> Any:
    """Return an intrinsic's signature and code generator.

    Each operand is a pair: its numba type, and the element type to cast it to. `emit(builder, *values)`
    writes the instructions, and `result` is the element type of their value.

    If any operand is a SIMD pack, all the operands are cast to packs, and the result is one too.
    """
    operand_types = [kind for kind, _ in operands]

    def codegen(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        cast = (
            cast_to(context, builder, arg, kind, result_type(element, *operand_types))
            for arg, (kind, element) in zip(args, operands, strict=True)
        )
        return emit(builder, *cast)

    return result_type(result, *operand_types)(*operand_types), codegen


def _unary(name: str, emit: Callable[..., Any], operand: Any = _FLOAT, result: Any = _FLOAT) -> Any:
    """Return a numba intrinsic called `name` of one argument, which may be a number or a SIMD pack.

    `emit(builder, x)` writes its LLVM instructions. `operand` and `result` are the element types.
    """

    def typer(typing: Any, x: Any) -> Any:
        return _lowered(result, emit, (x, operand))

    typer.__name__ = name
    return intrinsic(typer)


def _binary(name: str, emit: Callable[..., Any]) -> Any:
    """Return a numba intrinsic called `name` of two arguments, each a float or a SIMD pack of floats.

    `emit(builder, x, y)` writes its LLVM instructions.
    """

    def typer(typing: Any, x: Any, y: Any) -> Any:
        return _lowered(_FLOAT, emit, (x, _FLOAT), (y, _FLOAT))

    typer.__name__ = name
    return intrinsic(typer)


def _call(builder: Any, name: str, *args: Any) -> Any:
    """Emit a call to an external function whose result has the type of its first argument."""
    kind = ir.FunctionType(args[0].type, [arg.type for arg in args])
    return builder.call(get_or_insert_function(builder.module, kind, name), args)


def _is_pack(value: Any) -> bool:
    return isinstance(value.type, ir.VectorType)


def llvm_function(name: str) -> Callable[..., Any]:
    """Return an emitter that calls LLVM's intrinsic `name`, in its scalar or its vector form.

    An emitter takes an LLVM builder and values, and writes instructions. LLVM's names end in the type, as in
    llvm.sqrt.f64 for a float and llvm.sqrt.v8f64 for a pack of 8.
    """
    return lambda builder, *args: _call(builder, f"llvm.{name}.{f'v{WIDTH}' * _is_pack(args[0])}f64", *args)


def _libm(name: str) -> Callable[..., Any]:
    """Return an emitter that calls the C library's function `name`, once for each lane of a pack."""

    def emit(builder: Any, *args: Any) -> Any:
        if not _is_pack(args[0]):
            return _call(builder, name, *args)
        result = args[0]
        for lane in map(ir.IntType(32), range(WIDTH)):
            value = _call(builder, name, *(builder.extract_element(arg, lane) for arg in args))
            result = builder.insert_element(result, value, lane)
        return result

    return emit


def _bitcast(element: Any) -> Callable[..., Any]:
    """Return an emitter that reinterprets the bits of each lane as the LLVM type `element`."""
    return lambda builder, x: builder.bitcast(x, ir.VectorType(element, WIDTH) if _is_pack(x) else element)


def _choose(sign: str) -> Callable[..., Any]:
    """Return an emitter of `x if x < y else y`, with the comparison `sign` in place of <."""
    return lambda builder, x, y: builder.select(builder.fcmp_ordered(sign, x, y), x, y)


sqrt = _unary("sqrt", llvm_function("sqrt"))
floor = _unary("floor", llvm_function("floor"))
ceil = _unary("ceil", llvm_function("ceil"))
absolute = _unary("absolute", llvm_function("fabs"))
exp = _unary("exp", _libm("exp"))
log = _unary("log", _libm("log"))
log1p = _unary("log1p", _libm("log1p"))
tanh = _unary("tanh", _libm("tanh"))
power = _binary("power", _libm("pow"))
to_bits = _unary("to_bits", _bitcast(ir.IntType(64)), result=_WORD)
from_bits = _unary("from_bits", _bitcast(ir.DoubleType()), operand=_WORD)
# These are min and max, except that they return the second argument if either one is NaN.
smaller = _binary("smaller", _choose("<"))
larger = _binary("larger", _choose(">"))
# spread(x, like) returns x, broadcast to a pack if `like` is one.
spread = _binary("spread", lambda builder, x, like: x)


@intrinsic
def fma(typing: Any, x: Any, y: Any, z: Any) -> Any:
    """Return x·y + z, as one fused instruction where the processor has it."""
    return _lowered(_FLOAT, llvm_function("fmuladd"), (x, _FLOAT), (y, _FLOAT), (z, _FLOAT))


@intrinsic
def select(typing: Any, test: Any, yes: Any, no: Any) -> Any:
    """Return `yes if test else no`, lane by lane. Both alternatives are always computed."""
    return _lowered(_FLOAT, ir.IRBuilder.select, (test, _BOOLEAN), (yes, _FLOAT), (no, _FLOAT))


@intrinsic
def lanes_where(typing: Any, test: Any) -> Any:
    """Return an integer in which bit k is set if `test`, a SIMD pack of booleans, holds in lane k."""

    def codegen(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.zext(builder.bitcast(args[0], ir.IntType(WIDTH)), ir.IntType(64))

    return types.int64(test), codegen


@intrinsic
def first_lane(typing: Any, lanes: Any) -> Any:
    """Return the lowest lane of a bit mask that is not 0. `lanes & (lanes - 1)` is the mask without it."""
    zero_is_undefined = ir.IntType(1)(1)
    return types.int64(types.int64), lambda context, builder, _, args: builder.cttz(*args, zero_is_undefined)
