"""A numba type for SIMD: a pack holds one number from each of `WIDTH` lanes.

A lane is one independent computation, such as a stochastic run or a point of a sweep. A pack's operators are
LLVM's vector instructions, so code on packs is vectorised for every model and on every processor, with no
reliance on the loop vectoriser. A plain number beside a pack stands for that number in each lane.
"""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import lower_builtin, models, register_model, type_callable

WIDTH = 8
"""The number of lanes in a pack."""

_ELEMENTS = {types.float64: ir.DoubleType(), types.uint64: ir.IntType(64), types.boolean: ir.IntType(1)}


def empty_lanes(packs: int, fields: int) -> np.ndarray:
    """Return an array of zeros [pack, field, lane] that begins on a 64-byte cache line.

    A line holds 8 floats, so the buffer has 8 to spare, and the floats before its first boundary are skipped.
    """
    size = packs * fields * WIDTH
    buffer = np.zeros(size + 8)
    return buffer[-buffer.ctypes.data % 64 // 8 :][:size].reshape(packs, fields, WIDTH)


class Pack(types.Type):
    """The numba type of `WIDTH` elements, which are float64, uint64 or boolean."""

    def __init__(self, element: Any) -> None:
        self.element = element
        super().__init__(f"pack_{element}")


@register_model(Pack)
class _PackModel(models.PrimitiveModel):
    """Tells numba to represent a pack as an LLVM vector."""

    def __init__(self, manager: Any, pack: Pack) -> None:
        super().__init__(manager, pack, ir.VectorType(_ELEMENTS[pack.element], WIDTH))


def result_type(element: Any, *operands: Any) -> Any:
    """Return the type of a pack of `element` if any operand's type is a pack, and otherwise `element`."""
    return Pack(element) if any(isinstance(operand, Pack) for operand in operands) else element


def cast_to(context: Any, builder: Any, value: Any, source: Any, target: Any) -> Any:
    """Emit a cast from the type `source` to `target`. A plain number fills every lane of a target pack.

    A value that is a pack already is returned as it is. A number is put into lane 0, and a shuffle whose
    indices are all 0 copies it to the others.
    """
    if isinstance(source, Pack):
        return value
    if not isinstance(target, Pack):
        return context.cast(builder, value, source, target)
    blank = ir.Constant(context.get_value_type(target), ir.Undefined)
    scalar = context.cast(builder, value, source, target.element)
    first = builder.insert_element(blank, scalar, ir.IntType(32)(0))
    return builder.shuffle_vector(first, blank, ir.Constant(ir.VectorType(ir.IntType(32), WIDTH), None))


def _define_operator(
    op: Any, emit: Callable[..., Any], elements: tuple[Any, ...], result: Any = None
) -> None:
    """Teach numba a binary operator on two packs, or on a pack and a number.

    `emit(builder, left, right)` writes the instruction, and `elements` are the element types that it accepts.
    The result is a pack of `result`, which by default is the operands' element type.
    """

    def pack_among(*operands: Any) -> Any:
        """Return the one pack type among the operands' types, or None if there is none or they differ."""
        packs = {operand for operand in operands if isinstance(operand, Pack)}
        return packs.pop() if len(packs) == 1 else None

    def typer(left: Any, right: Any) -> Any:
        pack = pack_among(left, right)
        return Pack(result or pack.element) if pack is not None and pack.element in elements else None

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        pack = pack_among(*signature.args)
        operands = zip(args, signature.args, strict=True)
        return emit(builder, *(cast_to(context, builder, value, kind, pack) for value, kind in operands))

    type_callable(op)(lambda context: typer)
    for operands in ((Pack, Pack), (Pack, types.Number), (types.Number, Pack)):
        lower_builtin(op, *operands)(lower)


def _add(builder: Any, left: Any, right: Any) -> Any:
    """Emit the addition of two packs of floats, or of integers."""
    return (builder.fadd if isinstance(left.type.element, ir.DoubleType) else builder.add)(left, right)


def _comparison(sign: str) -> Callable[..., Any]:
    """Return the emitter of a float comparison. As in Python, only != is true of NaN."""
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
    _define_operator(getattr(operator, f"__{_name}__"), _emit, _elements)
    _define_operator(getattr(operator, f"__i{_name}__"), _emit, _elements)
for _name, _sign in {"lt": "<", "le": "<=", "gt": ">", "ge": ">=", "eq": "==", "ne": "!="}.items():
    _define_operator(getattr(operator, _name), _comparison(_sign), _FLOATS, types.boolean)
