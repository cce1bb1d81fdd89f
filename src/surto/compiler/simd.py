"""A numba type for SIMD: a pack holds one number from each of `WIDTH` lanes.

Its operators are LLVM's vector instructions, so code on packs is vectorised for every model and on
every processor, with no reliance on the loop vectoriser. A plain number beside a pack stands for
that number in each lane.
"""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import lower_builtin, models, register_model, type_callable

WIDTH = 8

_ELEMENTS = {types.float64: ir.DoubleType(), types.uint64: ir.IntType(64), types.boolean: ir.IntType(1)}


def empty_lanes(packs: int, fields: int) -> np.ndarray:
    """Zeros [pack, field, lane], which begin on a cache line."""
    size = packs * fields * WIDTH
    space = np.zeros(size + 8)
    return space[-space.ctypes.data % 64 // 8 :][:size].reshape(packs, fields, WIDTH)


class Pack(types.Type):
    def __init__(self, element: Any) -> None:
        self.element = element
        super().__init__(f"pack_{element}")


@register_model(Pack)
class _PackModel(models.PrimitiveModel):
    def __init__(self, manager: Any, pack: Pack) -> None:
        super().__init__(manager, pack, ir.VectorType(_ELEMENTS[pack.element], WIDTH))


def common(element: Any, *operands: Any) -> Any:
    """The type of a result: a pack of `element` if any operand is a pack, and else `element` itself."""
    return Pack(element) if any(isinstance(operand, Pack) for operand in operands) else element


def convert(context: Any, builder: Any, value: Any, source: Any, target: Any) -> Any:
    """Cast a plain number to `target`, into every lane if that is a pack."""
    if isinstance(source, Pack):
        return value
    if not isinstance(target, Pack):
        return context.cast(builder, value, source, target)
    blank = ir.Constant(context.get_value_type(target), ir.Undefined)
    first = builder.insert_element(
        blank, context.cast(builder, value, source, target.element), ir.IntType(32)(0)
    )
    return builder.shuffle_vector(first, blank, ir.Constant(ir.VectorType(ir.IntType(32), WIDTH), None))


def _define(op: Any, emit: Callable[..., Any], elements: tuple[Any, ...], result: Any = None) -> None:
    def pack_among(*operands: Any) -> Any:
        packs = {operand for operand in operands if isinstance(operand, Pack)}
        return packs.pop() if len(packs) == 1 else None

    def typer(left: Any, right: Any) -> Any:
        pack = pack_among(left, right)
        return Pack(result or pack.element) if pack is not None and pack.element in elements else None

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        pack = pack_among(*signature.args)
        return emit(
            builder,
            *(convert(context, builder, *each, pack) for each in zip(args, signature.args, strict=True)),
        )

    type_callable(op)(lambda context: typer)
    for operands in ((Pack, Pack), (Pack, types.Number), (types.Number, Pack)):
        lower_builtin(op, *operands)(lower)


def _add(builder: Any, left: Any, right: Any) -> Any:
    return (builder.fadd if isinstance(left.type.element, ir.DoubleType) else builder.add)(left, right)


def _comparison(sign: str) -> Callable[..., Any]:
    compare = ir.IRBuilder.fcmp_unordered if sign == "!=" else ir.IRBuilder.fcmp_ordered
    return lambda builder, left, right: compare(builder, sign, left, right)


_FLOATS, _WORDS, _BITS = (types.float64,), (types.uint64,), (types.uint64, types.boolean)
for _name, _emit, _elements in (
    ("add", _add, _FLOATS + _WORDS),
    ("sub", ir.IRBuilder.fsub, _FLOATS),
    ("mul", ir.IRBuilder.fmul, _FLOATS),
    ("truediv", ir.IRBuilder.fdiv, _FLOATS),
    ("and", ir.IRBuilder.and_, _BITS),
    ("or", ir.IRBuilder.or_, _BITS),
    ("xor", ir.IRBuilder.xor, _BITS),
    ("lshift", ir.IRBuilder.shl, _WORDS),
    ("rshift", ir.IRBuilder.lshr, _WORDS),
):
    _define(getattr(operator, f"__{_name}__"), _emit, _elements)
    _define(getattr(operator, f"__i{_name}__"), _emit, _elements)
for _name, _sign in {"lt": "<", "le": "<=", "gt": ">", "ge": ">=", "eq": "==", "ne": "!="}.items():
    _define(getattr(operator, _name), _comparison(_sign), _FLOATS, types.boolean)
