"""Arithmetic on whole tuples of floats or packs, such as a model's rates.

Every operation is unrolled, so the values can stay in registers. Sums are taken from left to right.
"""

from collections.abc import Callable
from functools import reduce
from itertools import accumulate
from typing import Any

from llvmlite import ir
from numba import types
from numba.core.cgutils import unpack_tuple
from numba.extending import intrinsic

from surto.compiler.simd import cast_to, result_type


def _lowered(emit: Callable[..., Any], *operand_types: Any, to_tuple: bool = True) -> Any:
    """Return an intrinsic's signature and code generator.

    `emit(builder, *operands)` gets a list for each operand that is a tuple. It returns a list as long as the
    first operand, or a single value if `to_tuple` is false.

    `operand_types` are the operands' numba types. Every item is cast to a float, or to a SIMD pack of floats
    if any operand holds packs.
    """
    element = result_type(types.float64, *(getattr(kind, "dtype", kind) for kind in operand_types))
    result = types.UniTuple(element, len(operand_types[0])) if to_tuple else element

    def codegen(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        operands = [
            [cast_to(context, builder, item, kind.dtype, element) for item in unpack_tuple(builder, arg)]
            if isinstance(kind, types.UniTuple)
            else cast_to(context, builder, arg, kind, element)
            for arg, kind in zip(args, operand_types, strict=True)
        ]
        value = emit(builder, *operands)
        return context.make_tuple(builder, result, value) if to_tuple else value

    return result(*operand_types), codegen


def _itemwise(name: str, op: Callable[..., Any]) -> Any:
    """Return an intrinsic that applies a binary instruction to the matching items of two tuples.

    `name` is the intrinsic's name, and `op(builder, x, y)` writes the LLVM instruction.
    """

    def typer(typing: Any, xs: Any, ys: Any) -> Any:
        return _lowered(lambda builder, xs, ys: [op(builder, *xy) for xy in zip(xs, ys, strict=True)], xs, ys)

    typer.__name__ = name
    return intrinsic(typer)


plus = _itemwise("plus", ir.IRBuilder.fadd)
minus = _itemwise("minus", ir.IRBuilder.fsub)
product = _itemwise("product", ir.IRBuilder.fmul)


@intrinsic
def scaled(typing: Any, xs: Any, factor: Any) -> Any:
    """Return the tuple with each item multiplied by `factor`."""
    return _lowered(lambda builder, xs, factor: [builder.fmul(x, factor) for x in xs], xs, factor)


@intrinsic
def total(typing: Any, xs: Any) -> Any:
    """Return the sum of the items."""
    return _lowered(lambda builder, xs: reduce(builder.fadd, xs), xs, to_tuple=False)


@intrinsic
def dot(typing: Any, xs: Any, ys: Any) -> Any:
    """Return the sum of the products of the matching items."""
    return _lowered(
        lambda builder, xs, ys: reduce(builder.fadd, map(builder.fmul, xs, ys)), xs, ys, to_tuple=False
    )


@intrinsic
def running_total(typing: Any, xs: Any) -> Any:
    """Return the cumulative sums of the items."""
    return _lowered(lambda builder, xs: list(accumulate(xs, builder.fadd)), xs)


@intrinsic
def least(typing: Any, xs: Any) -> Any:
    """Return the smallest item."""

    def emit(builder: Any, xs: Any) -> Any:
        return reduce(lambda x, y: builder.select(builder.fcmp_ordered("<", x, y), x, y), xs)

    return _lowered(emit, xs, to_tuple=False)


@intrinsic
def pick(typing: Any, weights: Any, position: Any) -> Any:
    """Return a one-hot tuple, with 1 for the first weight whose cumulative sum exceeds `position`.

    A position that is not below the total, or is NaN, gives all zeros.
    """

    def emit(builder: Any, weights: Any, position: Any) -> Any:
        one, zero = ir.Constant(position.type, 1.0), ir.Constant(position.type, 0.0)
        is_picked, chosen = None, []
        for edge in accumulate(weights, builder.fadd):
            below = builder.fcmp_ordered("<", position, edge)
            here = below if is_picked is None else builder.and_(below, builder.not_(is_picked))
            is_picked = below if is_picked is None else builder.or_(below, is_picked)
            chosen.append(builder.select(here, one, zero))
        return chosen

    return _lowered(emit, weights, position)


@intrinsic(prefer_literal=True)
def floats_at(typing: Any, array: Any, first: Any, count: Any) -> Any:
    """Return `count` successive items of a contiguous array, from the flat index `first`, as floats.

    The result is a tuple, so `count` must be known at compile time.
    """
    if not isinstance(count, types.IntegerLiteral) or array.layout != "C":
        return None
    result = types.UniTuple(types.float64, count.literal_value)

    def codegen(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        start = builder.gep(context.make_array(array)(context, builder, args[0]).data, [args[1]])
        items = (builder.load(builder.gep(start, [args[1].type(k)])) for k in range(len(result)))
        floats = [context.cast(builder, item, array.dtype, types.float64) for item in items]
        return context.make_tuple(builder, result, floats)

    return result(array, types.int64, count), codegen
