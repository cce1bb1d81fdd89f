"""Arithmetic on whole tuples, such as a model's rates. It unrolls, and so stays in registers."""

from collections.abc import Callable
from functools import reduce
from itertools import accumulate
from typing import Any

from llvmlite import ir
from numba import types
from numba.core.cgutils import unpack_tuple
from numba.extending import intrinsic

from surto.compiler.simd import common, convert


def _lowered(emit: Callable[..., Any], *given: Any, to_tuple: bool = True) -> Any:
    """An intrinsic's signature and code. `emit` gets a list for each tuple among the operands."""
    element = common(types.float64, *(getattr(each, "dtype", each) for each in given))
    result = types.UniTuple(element, len(given[0])) if to_tuple else element

    def codegen(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        operands = [
            [convert(context, builder, item, kind.dtype, element) for item in unpack_tuple(builder, arg)]
            if isinstance(kind, types.UniTuple)
            else convert(context, builder, arg, kind, element)
            for arg, kind in zip(args, given, strict=True)
        ]
        value = emit(builder, *operands)
        return context.make_tuple(builder, result, value) if to_tuple else value

    return result(*given), codegen


def _itemwise(name: str, op: Callable[..., Any]) -> Any:
    def typer(typing: Any, xs: Any, ys: Any) -> Any:
        return _lowered(
            lambda builder, xs, ys: [op(builder, x, y) for x, y in zip(xs, ys, strict=True)], xs, ys
        )

    typer.__name__ = name
    return intrinsic(typer)


plus = _itemwise("plus", ir.IRBuilder.fadd)
minus = _itemwise("minus", ir.IRBuilder.fsub)
product = _itemwise("product", ir.IRBuilder.fmul)


@intrinsic
def scaled(typing: Any, xs: Any, factor: Any) -> Any:
    return _lowered(lambda builder, xs, factor: [builder.fmul(x, factor) for x in xs], xs, factor)


@intrinsic
def total(typing: Any, xs: Any) -> Any:
    return _lowered(lambda builder, xs: reduce(builder.fadd, xs), xs, to_tuple=False)


@intrinsic
def dot(typing: Any, xs: Any, ys: Any) -> Any:
    return _lowered(
        lambda builder, xs, ys: reduce(builder.fadd, map(builder.fmul, xs, ys)), xs, ys, to_tuple=False
    )


@intrinsic
def running_total(typing: Any, xs: Any) -> Any:
    return _lowered(lambda builder, xs: list(accumulate(xs, builder.fadd)), xs)


@intrinsic
def least(typing: Any, xs: Any) -> Any:
    def emit(builder: Any, xs: Any) -> Any:
        return reduce(lambda x, y: builder.select(builder.fcmp_ordered("<", x, y), x, y), xs)

    return _lowered(emit, xs, to_tuple=False)


@intrinsic
def pick(typing: Any, weights: Any, mark: Any) -> Any:
    """With the weights laid end to end: 1 for the one that covers `mark`, and 0 for the others.

    A mark past their total, or NaN, picks none.
    """

    def emit(builder: Any, weights: Any, mark: Any) -> Any:
        one, zero = ir.Constant(mark.type, 1.0), ir.Constant(mark.type, 0.0)
        passed, chosen = None, []
        for edge in accumulate(weights, builder.fadd):
            below = builder.fcmp_ordered("<", mark, edge)
            here = below if passed is None else builder.and_(below, builder.not_(passed))
            passed = below if passed is None else builder.or_(below, passed)
            chosen.append(builder.select(here, one, zero))
        return chosen

    return _lowered(emit, weights, mark)


@intrinsic(prefer_literal=True)
def floats_at(typing: Any, array: Any, first: Any, count: Any) -> Any:
    """`count` successive items of a contiguous array, from a flat index, as a tuple of floats."""
    if not isinstance(count, types.IntegerLiteral) or array.layout != "C":
        return None
    result = types.UniTuple(types.float64, count.literal_value)

    def codegen(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        start = builder.gep(context.make_array(array)(context, builder, args[0]).data, [args[1]])
        items = (builder.load(builder.gep(start, [args[1].type(k)])) for k in range(len(result)))
        return context.make_tuple(
            builder, result, [context.cast(builder, x, array.dtype, types.float64) for x in items]
        )

    return result(array, types.int64, count), codegen
