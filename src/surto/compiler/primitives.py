"""Branch-free operations that take floats and packs alike."""

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core.cgutils import get_or_insert_function
from numba.extending import intrinsic

from surto.compiler.simd import WIDTH, common, convert

_FLOAT, _WORD, _TRUTH = types.float64, types.uint64, types.boolean


def _lowered(result: Any, emit: Callable[..., Any], *operands: tuple[Any, Any]) -> Any:
    """An intrinsic's signature and code. Each operand is its type, and the element that it is cast to."""
    given = [each for each, _ in operands]

    def codegen(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        cast = (
            convert(context, builder, arg, kind, common(element, *given))
            for arg, (kind, element) in zip(args, operands, strict=True)
        )
        return emit(builder, *cast)

    return common(result, *given)(*given), codegen


def _unary(name: str, emit: Callable[..., Any], takes: Any = _FLOAT, gives: Any = _FLOAT) -> Any:
    def typer(typing: Any, x: Any) -> Any:
        return _lowered(gives, emit, (x, takes))

    typer.__name__ = name
    return intrinsic(typer)


def _binary(name: str, emit: Callable[..., Any]) -> Any:
    def typer(typing: Any, x: Any, y: Any) -> Any:
        return _lowered(_FLOAT, emit, (x, _FLOAT), (y, _FLOAT))

    typer.__name__ = name
    return intrinsic(typer)


def _call(builder: Any, name: str, *args: Any) -> Any:
    kind = ir.FunctionType(args[0].type, [arg.type for arg in args])
    return builder.call(get_or_insert_function(builder.module, kind, name), args)


def _is_pack(value: Any) -> bool:
    return isinstance(value.type, ir.VectorType)


def llvm(name: str) -> Callable[..., Any]:
    return lambda builder, *args: _call(builder, f"llvm.{name}.{f'v{WIDTH}' * _is_pack(args[0])}f64", *args)


def _libm(name: str) -> Callable[..., Any]:
    """The C library's function, lane by lane."""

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
    return lambda builder, x: builder.bitcast(x, ir.VectorType(element, WIDTH) if _is_pack(x) else element)


def _choose(sign: str) -> Callable[..., Any]:
    return lambda builder, x, y: builder.select(builder.fcmp_ordered(sign, x, y), x, y)


sqrt = _unary("sqrt", llvm("sqrt"))
floor = _unary("floor", llvm("floor"))
ceil = _unary("ceil", llvm("ceil"))
absolute = _unary("absolute", llvm("fabs"))
exp = _unary("exp", _libm("exp"))
log = _unary("log", _libm("log"))
log1p = _unary("log1p", _libm("log1p"))
tanh = _unary("tanh", _libm("tanh"))
power = _binary("power", _libm("pow"))
to_bits = _unary("to_bits", _bitcast(ir.IntType(64)), gives=_WORD)
from_bits = _unary("from_bits", _bitcast(ir.DoubleType()), takes=_WORD)
# Where either argument is NaN, these two give the second.
smaller = _binary("smaller", _choose("<"))
larger = _binary("larger", _choose(">"))
# The first argument, as a pack if the second is one.
spread = _binary("spread", lambda builder, x, like: x)


@intrinsic
def fma(typing: Any, x: Any, y: Any, z: Any) -> Any:
    """x·y + z, in one instruction where the processor has it."""
    return _lowered(_FLOAT, llvm("fmuladd"), (x, _FLOAT), (y, _FLOAT), (z, _FLOAT))


@intrinsic
def select(typing: Any, test: Any, yes: Any, no: Any) -> Any:
    return _lowered(_FLOAT, ir.IRBuilder.select, (test, _TRUTH), (yes, _FLOAT), (no, _FLOAT))


@intrinsic
def lanes_where(typing: Any, test: Any) -> Any:
    """A set of lanes: an integer with the bit of each lane in which the test holds."""

    def codegen(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.zext(builder.bitcast(args[0], ir.IntType(WIDTH)), ir.IntType(64))

    return types.int64(test), codegen


@intrinsic
def first_lane(typing: Any, lanes: Any) -> Any:
    """The lowest of a set of lanes; `lanes & (lanes - 1)` is the set without it."""
    return types.int64(types.int64), lambda context, builder, signature, args: builder.cttz(
        args[0], ir.IntType(1)(1)
    )
